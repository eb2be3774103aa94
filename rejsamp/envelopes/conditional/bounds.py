"""Bounds on log f over a range of x and a box of parameters, by interval arithmetic.

The normalising constant drifts across a box, and that alone would make a common hat loose. So the
hat covers log f(x, θ) - s·(θ - θ₀), where θ₀ is the box's centre and the tilt s is near the
gradient of log Z. The tilt is known only once the mass is, so what is recorded here serves any.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from ...arrays import EPS, HUGE, Array
from ...bounds.enclosure import is_flawed
from ...graph.derivative import differentiate
from ...graph.interval import UNDEFINED
from ...graph.program import Program
from ...graph.tape import Tape, Untraceable
from .joint import Joint
from .rows import LOW, Boxes

# Relative to the terms of a bound, for the few roundings in adding them up.
ROUNDING = 8 * EPS


class AtEdges(NamedTuple):
    """What is known of the shape, mask aside, at single values of x. Arrays end in that axis.

    Attributes
    ----------
    centre_lo, centre_hi : ndarray
        Bounds on it at the box's centre.
    box_hi : ndarray
        A bound over the whole box.
    slope_lo, slope_hi : ndarray
        For each parameter, bounds on the derivative over the box; infinite where there is none.
    centre_on, box_on : ndarray
        The mask at the centre and over the box: 0, 1, or ½ if it may be either.
    doubtful : ndarray of bool
        Whether the density may be NaN or negative somewhere in the box, other than at its centre.
    """

    centre_lo: Array
    centre_hi: Array
    box_hi: Array
    slope_lo: Array
    slope_hi: Array
    centre_on: Array
    box_on: Array
    doubtful: Array


class OnCells(NamedTuple):
    """What is known between two edges, over the whole box.

    Attributes
    ----------
    lo, hi : ndarray
        Bounds on the shape. ``hi`` takes the mask into account.
    rise, fall : ndarray
        How far the shape may go above, and below, its value at the left edge.
    slope_lo, slope_hi : ndarray
        Bounds on its derivative in x; infinite where there is none.
    on : ndarray
        The mask.
    """

    lo: Array
    hi: Array
    rise: Array
    fall: Array
    slope_lo: Array
    slope_hi: Array
    on: Array


class Bounds(Protocol):
    """A source of bounds. ``boxes`` has one box for each edge or cell."""

    proves: bool

    @property
    def joint(self) -> Joint: ...

    def at_edges(self, x: Array, boxes: Boxes) -> AtEdges: ...

    def on_cells(self, left: Array, right: Array, boxes: Boxes) -> OnCells: ...

    def heights(
        self, left: Array, right: Array, cells: OnCells, lift: Array
    ) -> tuple[Array, Array]:
        """The hat on cells, and how low it might go were they cut up.

        ``left`` and ``right`` bound the tilted shape at their edges; the tilt is at most ``lift``.
        """


class IntervalBounds:
    """Plain intervals, tightened by the mean-value form in x and in the parameters."""

    proves = True

    def __init__(self, joint: Joint) -> None:
        graph, terms = joint.density.graph, joint.terms
        assert graph is not None
        assert terms is not None
        self.joint, tape = joint, graph.tape
        slopes = [_slope(tape, terms.shape, axis) for axis in np.eye(1 + len(joint.region.lo))]
        mask = tape.constant(1.0) if terms.mask is None else terms.mask
        sign = tape.constant(1.0) if joint.sign is None else joint.sign
        self._at_centres = Program(tape, [terms.shape, mask])
        self._at_edges = Program(tape, [terms.shape, mask, sign, *slopes[1:]])
        self._on_cells = Program(tape, [terms.shape, mask, terms.masked, slopes[0]])

    def at_edges(self, x: Array, boxes: Boxes) -> AtEdges:
        centre = boxes.centre.parameters
        shape, mask = self.joint.bound(self._at_centres, x, x, centre, centre)
        on = (mask.lo + mask.hi) / 2
        if np.array_equal(boxes.lo[:LOW], boxes.hi[:LOW]):
            level = np.zeros(centre.shape)
            return AtEdges(
                shape.lo, shape.hi, shape.hi, level, level, on, on, np.zeros(len(x), bool)
            )
        over, mask, sign, *slopes = self.joint.bound(
            self._at_edges, x, x, boxes.lo[:LOW], boxes.hi[:LOW]
        )
        slope_lo, slope_hi = np.array([s.lo for s in slopes]), np.array([s.hi for s in slopes])
        doubtful = sign.lo < 0
        if over.flaw is not None:
            doubtful |= over.flaw == UNDEFINED
            slope_lo[:, over.flaw > 0], slope_hi[:, over.flaw > 0] = -np.inf, np.inf
        box_on = (mask.lo + mask.hi) / 2
        doubtful &= box_on > 0
        return AtEdges(shape.lo, shape.hi, over.hi, slope_lo, slope_hi, on, box_on, doubtful)

    def on_cells(self, left: Array, right: Array, boxes: Boxes) -> OnCells:
        shape, mask, masked, slope = self.joint.bound(
            self._on_cells, left, right, boxes.lo[:LOW], boxes.hi[:LOW]
        )
        # Across a jump the derivative says nothing of how far the function moves.
        jumps = is_flawed(shape)
        least, most = np.where(jumps, -np.inf, slope.lo), np.where(jumps, np.inf, slope.hi)
        width = (right - left) * (1 + ROUNDING)
        rise, fall = np.maximum(most, 0) * width, np.maximum(-least, 0) * width
        return OnCells(shape.lo, masked.hi, rise, fall, least, most, (mask.lo + mask.hi) / 2)

    def heights(
        self, left: Array, right: Array, cells: OnCells, lift: Array
    ) -> tuple[Array, Array]:
        by_slope = np.fmin(raised(left, cells.rise), raised(right, cells.fall))
        floor = np.fmax(np.fmax(left - cells.fall, right - cells.rise), cells.lo - lift)
        return np.fmin(by_slope, raised(cells.hi, lift)), floor


def raised(value: Array, by: Array) -> Array:
    """``value + by``, rounded up, for ``by`` that is not negative."""
    value = np.maximum(value, -HUGE)
    return np.asarray(value + (by + ROUNDING * (np.abs(value) + by)))


def _slope(tape: Tape, output: int, direction: Array) -> int:
    try:
        return differentiate(tape, [output], direction)[0]
    except Untraceable:
        # To intervals, NaN may be any number.
        return tape.constant(np.nan)
