"""The mass that boxes leave out: in holes, beside faces, and beyond the ends of the domain.

Each is extrapolated from the marginal density of one axis at two distances. The boxes that a slice
crosses bound that marginal, and say where on the slice to sample it, so no ridge is passed over.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...arrays import Array, log_sum
from ...bounds.planes import log_tilt
from ...search.remainders import CLEARANCE, NEGLIGIBLE, REGULAR_RATE, Remainder, Trend, far_values
from ...search.ridges import cross_section
from .cells import Boxes
from .envelope import TiltedBoxes

_N_POINTS = 512
# The ratio of the distances of two slices.
_STEP = 256.0
# Slices keep this many of its thicknesses from a hole that is wider than a few doubles.
_HOLE_CLEARANCE = 8.0
# A hole that starts closer to 0 than this is taken to start there.
_NEXT_TO_ZERO = 1e-300
# Two slices have one shape if log f differs between them by a constant, to within this.
_SAME_SHAPE = 1e-3
# The error of a rate that comes from two separate samples.
_RATE_ERROR = 0.03
# A flux that rises faster than this power of the distance is no trend of one part.
_STEEPEST_RISE = 8.0
# A sample needs so many effective points; those within the second of the heaviest, in logs, count.
_FEWEST, _HEAVY = 8, 10.0
# A climb to a crest: its rounds, the moves in each, and the e-folds that their sizes span.
_CLIMBS, _MOVES, _SCALES = 12, 128, 22.0
# The chance that a move is along any one axis.
_MOVING = 0.7


class End(NamedTuple):
    """Mass is left out on ``side`` (±1) of ``anchor``: within ``distance``, or beyond it."""

    axis: int
    anchor: float
    side: float
    distance: float
    is_tail: bool = False


class _Slice(NamedTuple):
    """Points on a slice, and logs of weights whose sum estimates the marginal density."""

    z: Array
    log_weight: Array

    @property
    def log_mass(self) -> float:
        return log_sum(self.log_weight)


def ends(cells: Boxes) -> Iterator[End]:
    """The faces, tails and holes of the axes along which the boxes are not sheared."""
    frame, support = cells.frame, cells.bounds.expression.density.support
    for axis in np.flatnonzero(~frame.is_sheared).tolist():
        own, cut = ((box.low[axis], box.high[axis]) for box in (support, frame.domain))
        for way, own_end, end in zip((-1, 1), own, cut, strict=True):
            if math.isfinite(own_end):
                yield End(axis, end, -way, np.spacing(abs(end)))
            else:
                origin = frame.origin[axis]
                yield End(axis, origin, way, abs(end - origin), is_tail=True)
    for axis in np.unique(cells.hole_axis[cells.holes]).tolist():
        rows = cells.hole_axis == axis
        for low, high in _runs(cells.low[rows, axis], cells.high[rows, axis]):
            # Of a hole that starts at 0 or at a face, that end is the pole.
            is_at_zero = low <= 0 <= high or min(abs(low), abs(high)) < _NEXT_TO_ZERO
            anchor = 0.0 if is_at_zero else low + (high - low) / 2
            distance = max(high - anchor, anchor - low, np.spacing(abs(anchor)))
            yield from (End(axis, anchor, side, distance) for side in (-1, 1))


def _runs(low: Array, high: Array) -> Iterator[tuple[float, float]]:
    """The intervals, with those joined that overlap or touch."""
    order = np.argsort(low)
    low, high = low[order], np.maximum.accumulate(high[order])
    first = np.flatnonzero(np.append(True, low[1:] > high[:-1]))
    yield from zip(low[first].tolist(), high[np.append(first[1:], 0) - 1].tolist(), strict=True)


def _crossing(cells: Boxes, axis: int, at: float) -> tuple[Array, Array]:
    """The boxes that a slice crosses, and the log of the hat's integral over each crossing."""
    rows = np.flatnonzero((cells.low[:, axis] <= at) & (at < cells.high[:, axis]))
    rows = rows[cells.log_hat[rows] > -np.inf]
    low, length = cells.low[rows, axis], cells.high[rows, axis] - cells.low[rows, axis]
    slope = cells.planes.slope[rows, axis]
    share = slope * (at - low - length / 2) - np.log(length) - log_tilt(slope * length / 2)
    return rows, cells.log_hat[rows] + share


def _log_f(cells: Boxes, z: Array) -> Array:
    y = far_values(cells.bounds.expression.density, cells.frame.domain, cells.frame.to_x(z))
    return np.asarray(np.fmax(y, -np.inf))


def _sampled(cells: Boxes, axis: int, at: float) -> _Slice:
    rows, log_hat = _crossing(cells, axis, at)
    if not len(rows):
        return _Slice(cells.low[:0], np.empty(0))
    rng, total = np.random.default_rng(0), log_sum(log_hat)
    weights = np.exp(log_hat - total)
    chosen = rng.choice(len(rows), _N_POINTS, p=weights / weights.sum())
    z, _ = TiltedBoxes.of(cells, rows).draw(chosen, rng)
    z[:, axis] = at
    plane = cells.planes.upper[rows[chosen]] + cells.rise(rows[chosen], z)
    return _Slice(z, np.minimum(_log_f(cells, z) - plane, 0.0) + total - math.log(_N_POINTS))


def _by_crest(cells: Boxes, axis: int, starts: Array) -> _Slice:
    """A slice's mass from its highest point and the width there, for a ridge too thin to sample."""
    rng, z = np.random.default_rng(0), starts[np.argmax(_log_f(cells, starts))]
    box = cells.locate(z[None])[0]
    step = np.where(np.arange(len(z)) == axis, 0.0, cells.high[box] - cells.low[box])
    span = np.maximum(np.ptp(starts, axis=0), step)
    for _ in range(_CLIMBS):
        # Moves along some of the axes, at many scales: the sides of a far box differ vastly.
        sizes = step * np.exp(-_SCALES * rng.random((_MOVES, 1)))
        sizes *= rng.random((_MOVES, len(z))) < _MOVING
        tried = np.vstack([z, z + sizes * rng.standard_normal(sizes.shape)])
        z = tried[np.argmax(_log_f(cells, tried))]
    widths = cross_section(functools.partial(_log_f, cells), z[None], axis, span[None])
    return _Slice(z[None], _log_f(cells, z[None]) + np.log(widths).sum())


def _measured(cells: Boxes, axis: int, at: float, *hints: Array, by_crest: bool = False) -> _Slice:
    """``hints`` are points on the slice, in a part that a sample under a loose hat may miss."""
    sample = _sampled(cells, axis, at)
    if not by_crest and 2 * sample.log_mass - log_sum(2 * sample.log_weight) > math.log(_FEWEST):
        return sample
    starts = np.concatenate([sample.z, *hints])
    return _by_crest(cells, axis, starts) if np.any(_log_f(cells, starts) > -np.inf) else sample


def _rate(cells: Boxes, axis: int, last: _Slice, at: float, distance: Array) -> float:
    """The rate at which the flux falls from the slice at ``at`` to the ``last`` one."""
    heavy = last.z[last.log_weight > last.log_weight.max() - _HEAVY]
    moved = np.where(np.arange(heavy.shape[1]) == axis, at, heavy)
    change = _log_f(cells, moved) - _log_f(cells, heavy)
    if len(heavy) >= _FEWEST and np.ptp(change) < _SAME_SHAPE:
        return Trend.through(distance, np.log(distance) + np.array([change.mean(), 0.0])).rate
    # A crest is compared with a crest: a sample may miss the part that it belongs to.
    first = _measured(cells, axis, at, moved, by_crest=len(last.z) == 1)
    marginals = np.array([first.log_mass, last.log_mass])
    rate = Trend.through(distance, np.log(distance) + marginals).rate
    if rate < -_STEEPEST_RISE:
        # The slices are in different parts, so there is no trend: take the density as level.
        return 1.0
    return 0.0 if abs(rate) < _RATE_ERROR else rate


def remainder(cells: Boxes, end: End, log_mass: float) -> tuple[Remainder, Trend] | None:
    """What lies at an end, and the trend that shows it; None if next to nothing."""
    if end.is_tail:
        distance, slight = end.distance / _STEP ** np.array([2.0, 1.0]), _STEP * NEGLIGIBLE
    else:
        near = max(_HOLE_CLEARANCE * end.distance, CLEARANCE * np.spacing(abs(end.anchor)))
        distance, slight = near * np.array([_STEP, 1.0]), NEGLIGIBLE / _STEP
    at = end.anchor + end.side * distance
    least = log_mass + math.log(slight) - math.log(distance[1])
    if log_sum(_crossing(cells, end.axis, at[1])[1]) < least:
        return None
    last = _measured(cells, end.axis, at[1])
    if not last.log_mass > least:
        return None
    rate = _rate(cells, end.axis, last, at[0], distance)
    # With no pole, the last doubles stand for what lies between them, as all others do.
    if rate > REGULAR_RATE and end.distance < CLEARANCE * np.spacing(abs(end.anchor)):
        return None
    z = last.z[last.log_weight.argmax()].copy()
    if not end.is_tail:
        z[end.axis] = end.anchor
    trend = Trend(distance[1], last.log_mass + math.log(distance[1]), rate)
    return Remainder(cells.frame.to_x(z), trend.log_mass_beyond(end.distance)), trend
