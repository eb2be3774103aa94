"""Estimates of the same bounds from the function's values, for code that intervals cannot bound."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np

from ...arrays import Array
from ...bounds import grids
from ...bounds.probes import Probes
from ...support import Support
from .bounds import AtEdges, OnCells
from .joint import Joint
from .partition import between
from .rows import HIGH, LOW, Boxes, Rows

# Where a cell is probed. The points beside its ends show a peak that lies close to one, and the
# rest are unevenly spaced, so that no period can hide between them.
_FRACTIONS = np.array([0.0, 0.02, 0.27, 0.5, 0.76, 0.98, 1.0])
# Margins on log f: everywhere, and where the support moves within a box, so that no slope is known.
_MARGIN, _MARGIN_WITHOUT_SLOPE = 0.02, 0.7
# With more parameters than this, only two opposite corners of a box are probed.
_MOST_FOR_ALL_CORNERS = 3
_MOST_PEAKS = 32
# So many runs of zeros between integers with mass make a pattern.
_SCATTERED = 3
# Probes start from every octave of the usual scales, and evenly over a finite support.
_OCTAVES = np.outer([-1.3, 1.3], 2.0 ** np.arange(-10, 24)).ravel()
_EVEN = grids.evenly(0, 1, 32)


class Scan(NamedTuple):
    """What a dense scan of one row shows, and what repairs have added.

    Attributes
    ----------
    peaks : ndarray
        The highest local maxima, with their neighbours; and the places of violations.
    period : int
        If the mass lies at scattered integers, the longest step between them; otherwise 1.
    caution : float
        Multiplies the margins. Each repair doubles it.
    """

    peaks: Array
    period: int
    caution: float = 1.0

    @classmethod
    def of(cls, joint: Joint, rows: Rows) -> Scan:
        """Of the first of the rows."""
        low, high = rows.values[LOW:, 0]
        x = grids.dense(Support(np.array(low), np.array(high), joint.integer), 1)
        y = joint.probe(x, np.repeat(rows.parameters[:, :1], len(x), axis=1))
        y = np.where(y < np.inf, y, -np.inf)
        peaks = Probes(x, y).peaks(joint.density.rounding.floor)
        peaks = peaks[np.argsort(-y[peaks])[:_MOST_PEAKS]]
        with_mass = np.flatnonzero(y > -np.inf)
        steps = np.diff(with_mass)
        skips = steps[(steps > 1) & (steps == np.diff(x[with_mass])) & joint.integer]
        period = int(skips.max()) if len(skips) >= _SCATTERED else 1
        return cls(x[np.clip(peaks[:, None] + [-1, 0, 1], 0, len(x) - 1)].ravel(), period)

    def repaired(self, violations: Array) -> Scan:
        return Scan(np.append(self.peaks, violations), self.period, 2 * self.caution)

    def edges(self, boxes: Boxes) -> Iterator[tuple[Array, Array]]:
        """Those from which probes start."""
        low, high = boxes.lo[LOW][:, None], boxes.hi[HIGH][:, None]
        return map(boxes.edges, (_OCTAVES, self.peaks, low + (high - low) * _EVEN))


@attrs.frozen(eq=False)
class ProbedBounds:
    """Values at a box's centre, faces and corners, with margins for how much they bend."""

    joint: Joint
    scan: Scan
    proves = False

    def at_edges(self, x: Array, boxes: Boxes) -> AtEdges:
        centre = self._values(x, boxes.centre.parameters)
        on, doubtful = np.ones(len(x)), np.zeros(len(x), bool)
        box_hi, centre_hi = centre.copy(), centre.copy()
        slope_lo, slope_hi = np.zeros((2, *boxes.centre.parameters.shape))
        wide = np.flatnonzero((boxes.lo[:LOW] < boxes.hi[:LOW]).any(axis=0))
        if len(wide):
            found = self._across(x[wide], centre[wide], boxes.take(wide))
            centre_hi[wide], box_hi[wide], slope_lo[:, wide], slope_hi[:, wide] = found
        return AtEdges(centre, centre_hi, box_hi, slope_lo, slope_hi, on, on, doubtful)

    def _across(self, x: Array, value: Array, boxes: Boxes) -> tuple[Array, Array, Array, Array]:
        centre, ends = boxes.centre.parameters, (boxes.lo[:LOW], boxes.hi[:LOW])
        axes = np.eye(len(centre), dtype=bool)[:, :, None]
        faces = np.array([[self._values(x, np.where(a, e, centre)) for a in axes] for e in ends])
        below, above = boxes.offsets()
        secants = np.array([(value - faces[0]) / below, (faces[1] - value) / above])
        secants[0], secants[1] = (
            np.where(below > 0, secants[0], np.where(above > 0, secants[1], 0.0)),
            np.where(above > 0, secants[1], np.where(below > 0, secants[0], 0.0)),
        )
        # A parabola's slope ranges over twice the difference between its two secants.
        bend = self.scan.caution * np.abs(secants[1] - secants[0]) / 2
        slope_lo, slope_hi = secants.min(axis=0) - bend, secants.max(axis=0) + bend
        most, interaction = np.maximum(value, faces.max(axis=(0, 1))), np.zeros(len(x))
        for corner in _corners(len(centre)):
            seen = self._values(x, np.where(corner, ends[1], ends[0]))
            additive = value + (np.where(corner, faces[1], faces[0]) - value).sum(axis=0)
            most, interaction = np.maximum(most, seen), np.fmax(interaction, seen - additive)
        smooth = np.isfinite(bend).all(axis=0) & np.isfinite(value) & np.isfinite(interaction)
        slope_lo[:, ~smooth], slope_hi[:, ~smooth] = -np.inf, np.inf
        box_hi = np.where(smooth, np.inf, most + self.scan.caution * _MARGIN_WITHOUT_SLOPE)
        centre_hi = value + np.where(smooth, self.scan.caution * interaction, 0.0)
        return centre_hi, box_hi, slope_lo, slope_hi

    def on_cells(self, left: Array, right: Array, boxes: Boxes) -> OnCells:
        x = between(left, right, _FRACTIONS, boxes, np.zeros(len(left), bool))
        x = np.round(x) if self.joint.integer else x
        parameters = np.repeat(boxes.centre.parameters, len(_FRACTIONS), axis=1)
        y = self._values(x.ravel(), parameters).reshape(x.shape).T
        most, at_ends = y.max(axis=0), np.maximum(y[0], y[-1])
        # A concave function stays under each secant outside that secant's own span.
        spans = np.diff(_FRACTIONS)[:, None]
        steps = np.diff(y, axis=0)
        slopes = np.where(np.isfinite(steps), steps / spans, 0.0)
        reach = np.maximum(slopes[:-1] * spans[1:], -slopes[1:] * spans[:-1])
        is_peak = (steps[:-1] > 0) & (steps[1:] <= 0)
        peak = np.where(is_peak, y[1:-1] + self.scan.caution * reach, -np.inf).max(axis=0)
        # Values that fall and rise within a cell may do so again between the probes.
        dip = np.nan_to_num(np.minimum(y[0], y[-1]) - y.min(axis=0), nan=0.0, posinf=1.0)
        margin = self.scan.caution * (_MARGIN + np.minimum(dip, 1.0))
        hi = np.maximum(most, peak)
        bulge = np.where(np.isfinite(at_ends) & (hi < np.inf), hi - at_ends, 0.0) + margin
        # A function may fail, or be guarded, on a pole. What lies beside it is then unknown.
        if not self.joint.integer:
            for end, at, beside in ((left, y[0], y[1]), (right, y[-1], y[-2])):
                singular = (end == 0) | (end == boxes.lo[LOW]) | (end == boxes.hi[HIGH])
                hi = np.where(singular & (at == -np.inf) & (beside > y[len(y) // 2]), np.inf, hi)
        unknown, on = np.full(len(left), np.inf), np.ones(len(left))
        return OnCells(y.min(axis=0), hi + margin, bulge, dip, -unknown, unknown, on)

    def heights(
        self, left: Array, right: Array, cells: OnCells, lift: Array
    ) -> tuple[Array, Array]:
        hat = np.fmax(np.maximum(left, right) + cells.rise, cells.hi)
        return hat, np.minimum(left, right) - cells.fall + self.scan.caution * _MARGIN

    def _values(self, x: Array, parameters: Array) -> Array:
        # So many integers in a row make one probe, lest it fall between those with mass.
        last = self.joint.density.support.high[0]
        ahead = (np.minimum(x + k, last) for k in range(self.scan.period))
        return functools.reduce(np.maximum, (self.joint.probe(k, parameters) for k in ahead))


def _corners(n_parameters: int) -> list[Array]:
    """For each corner that is not a face too, which parameters are at their upper ends."""
    if n_parameters == 1:
        return []
    if n_parameters > _MOST_FOR_ALL_CORNERS:
        return [np.full((n_parameters, 1), upper) for upper in (False, True)]
    return [np.array(c)[:, None] for c in itertools.product((False, True), repeat=n_parameters)]
