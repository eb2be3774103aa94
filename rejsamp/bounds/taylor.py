"""Proven bounds on boxes, between two parallel planes in log space.

A level bound is loose by the first power of a box's size and a tilted one by the second, which
in five dimensions is the difference between millions of boxes and thousands. Inside this file,
arrays have the axes of z first and the boxes last.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..graph import interval as iv
from ..graph.concavity import is_concave
from ..graph.interval import Interval, magnitude
from ..graph.jets import Jet, jet, row_sums
from ..graph.program import Program
from ..graph.relaxation import AffineProgram
from ..graph.tape import Untraceable
from .concave import CORES, Cone, tangent_points
from .enclosure import Expression, is_flawed
from .frame import Frame
from .plain import Bounds, PlainBounds, bounds_by_node, centre_and_radius
from .quadratic import (
    ROUNDING,
    bend_above,
    bend_below,
    greatest,
    padded,
    stacked,
)
from .rows import RowSumBounds
from .undefined import refuse_undefined

# A plane that rises more than this across its box gives a mass by cancellation.
_STEEPEST = 200.0
# A box whose bound is this far above its centre's value is worth a second tangent plane.
_WORTH_A_TANGENT = 5.0
# Unless it is this far below the origin's, which even the widest box's volume cannot make up.
_FAR_BELOW = 300.0
# A bound this far above the origin's value is of a box that spans many scales.
WILD = 1000.0
# With more axes than this, recording the Hessian takes seconds.
_MOST_AXES_FOR_HESSIAN = 24
# Boxes bounded at once, and their rows: more leave the cache, and fewer pay NumPy's overhead.
_MOST_BOXES, _MOST_ELEMENTS = 4096, 2**15


class Planes(NamedTuple):
    """For each box: ``lower <= log f(z) - slope·(z - centre) <= upper``.

    Attributes
    ----------
    top, middle : ndarray
        A level upper bound, and a lower bound at the centre.
    axis_gaps : ndarray
        How much each axis loosens the bounds; infinite where that cannot be told.
    is_noisy : ndarray
        Whether even the centre has no useful bounds, because of rounding or underflow.
    is_flawed : ndarray
        Whether the box may hold a jump, a pole or NaN.
    """

    lower: Array
    upper: Array
    slope: Array
    top: Array
    middle: Array
    axis_gaps: Array
    is_noisy: Array
    is_flawed: Array

    @classmethod
    def level(cls, top: Array, d: int) -> Planes:
        n, (lower, middle) = len(top), np.full((2, len(top)), -np.inf)
        slope, gaps = np.zeros((n, d)), np.full((n, d), np.inf)
        return cls(lower, top.copy(), slope, top, middle, gaps, *np.zeros((2, n), bool))


class _Remainder(NamedTuple):
    """How far log f may lie below and above a plane through the centre, and bounds on itself."""

    below: Array
    above: Array
    axis_gaps: Array
    level: Interval


def log_tilt(rise: Array) -> Array:
    """The log of the mean of exp(rise·u) for u in (-1, 1)."""
    size = np.maximum(np.abs(rise), 1e-300)
    return np.asarray(size + np.log(-np.expm1(-2 * size) / (2 * size)))


class TaylorBounds:
    """Plain intervals, and Taylor's form to first and second order where each is valid.

    Attributes
    ----------
    at_origin : float
        A lower bound on log f at the frame's origin.
    work, n_steps : int
        The arithmetic for one box, and the operations of the graph that it takes.
    """

    def __init__(self, expression: Expression, frame: Frame) -> None:
        self.plain = PlainBounds(expression, frame)
        self.expression, self.frame = self.plain.expression, frame
        tape, value, d = self.expression.tape, self.expression.value, len(frame.origin)
        try:
            sums = row_sums(tape, value, d)
            order = 2 if d <= _MOST_AXES_FOR_HESSIAN else 1
            self._jet = jet(tape, value, frame.directions, order, [s.total for s in sums])
        except Untraceable:
            sums, self._jet = [], Jet(value, [], [])
        self._sums = [RowSumBounds(tape, row_sum, frame) for row_sum in sums]
        self._first = self._jet.gradient + [n for s in sums for n in s.rows.gradient]
        second = self._jet.hessian + [n for s in sums for n in s.rows.hessian]
        polynomials = self.plain.at_centre.outputs
        self._on_points = Program(tape, self.expression.outputs + self._first + polynomials)
        self._on_cells = Program(tape, self.expression.outputs + self._first + second)
        self.is_concave = is_concave(tape, value, iv.exactly(frame.origin[:, None]))
        self.work = self._on_points.work + self._on_cells.work
        self.work += d * (d + 8) * (1 + len(self.plain.parts))
        self.n_steps = len(self._on_points) + len(self._on_cells)
        self.at_origin = float(self.plain.program.bound(iv.exactly(frame.origin[:, None]))[0].lo[0])
        self._cones = self._find_cones() if self.is_concave and self._jet.hessian else []

    def __call__(self, low: Array, high: Array, floor: float = -math.inf) -> Planes:
        """For boxes of z, one a row. Those with a log-mass below ``floor`` may get only a top."""
        if floor == -math.inf or not self._sums or self.is_concave:
            return self._planes(low, high)
        # The derivatives of rows cost ten times their values.
        top, flawed = self.plain(low, high)
        planes = Planes.level(top, low.shape[1])
        rows = np.flatnonzero(flawed | ~(top + np.log(high - low).sum(axis=1) < floor))
        if len(rows):
            for field, values in zip(planes, self._planes(low[rows], high[rows]), strict=True):
                field[rows] = values
        return planes

    def _planes(self, low: Array, high: Array) -> Planes:
        self.expression.density.tally.add(len(low))
        piece = int(np.clip(_MOST_ELEMENTS // self._on_cells.width, 1, _MOST_BOXES))
        pieces = [
            self._piece(low[i : i + piece].T.copy(), high[i : i + piece].T.copy())
            for i in range(0, len(low), piece)
        ]
        return Planes(*map(np.concatenate, zip(*pieces, strict=True)))

    def _is_inside(self, point: Interval) -> Array:
        inner = self.frame.limits.interior()
        return np.asarray(inner.contains(point.lo.T) & inner.contains(point.hi.T))

    def _gradient(self, bounds: Bounds) -> Interval:
        rest = stacked([bounds[n] for n in self._jet.gradient], len(self._jet.gradient))
        return functools.reduce(iv.add, (rows.gradient(bounds) for rows in self._sums), rest)

    def _bends(self, on_cell: Bounds, radius: Array) -> tuple[Array, Array]:
        d = len(radius)
        least = most = stacked([on_cell[n] for n in self._jet.hessian], d, d)
        for rows in self._sums:
            below, above = rows.hessians(on_cell, radius)
            least, most = iv.add(least, below), iv.add(most, above)
        flaws = (on_cell[n].flaw for n in self._first)
        kinks = [flaw.reshape(-1, flaw.shape[-1]).any(axis=0) for flaw in flaws if flaw is not None]
        kinked = functools.reduce(np.logical_or, kinks, np.zeros(1, bool))
        return (
            np.where(kinked, np.inf, bend_below(least, radius)),
            np.where(kinked, np.inf, bend_above(most, radius)),
        )

    def _remainder(
        self, value: Interval, gradient: Interval, slope: Array, on_cell: Bounds, radius: Array
    ) -> _Remainder:
        """By the mean value theorem, and by Taylor's where the gradient does not jump."""
        gradients = self._gradient(on_cell)
        gaps = np.maximum(gradients.hi - slope, slope - gradients.lo) * radius
        swing = gaps.sum(axis=0) * (1 + ROUNDING)
        if not self._jet.hessian:
            return _Remainder(swing, swing, gaps, on_cell[self._jet.value])
        down, up = self._bends(on_cell, radius)
        if self.is_concave:
            up = np.where((up <= 0).all(axis=0), up, 0.0)
        doubt = np.maximum(gradient.hi - slope, slope - gradient.lo) * radius
        rise, bent = magnitude(gradient) * radius, np.maximum(down, 0) + np.maximum(up, 0)
        return _Remainder(
            np.fmin(swing, greatest(doubt, down)),
            np.fmin(swing, greatest(doubt, up)),
            np.where(bent.sum(axis=0) < 2 * swing, bent, gaps),
            padded(value, greatest(rise, down), greatest(rise, up)),
        )

    def _find_cones(self) -> list[Cone]:
        origin, radius = self.frame.origin, self.frame.scale[:, None] * CORES
        low, high = origin[:, None] - radius, origin[:, None] + radius
        point = self.frame.enclose(*[np.repeat(origin[:, None], len(CORES), axis=1)] * 2)
        at_origin = bounds_by_node(self._on_points, point)
        # The cores are bounded a little wide, for the rounding in their ends.
        wider = radius + 2 * np.spacing(np.maximum(-low, high))
        low, high = np.nextafter(low, -np.inf), np.nextafter(high, np.inf)
        known = self.plain.known(at_origin, low, high, wider)
        on_core = bounds_by_node(self._on_cells, self.plain.clipped(low, high)[0], known)
        bend = self._bends(on_core, radius)[1]
        bend[:, is_flawed(on_core[self._jet.value]) | ~self._is_inside(point)] = np.inf
        peak = np.broadcast_to(at_origin[self._jet.value].hi, len(CORES))
        rise = magnitude(self._gradient(at_origin)) * radius
        cones = map(functools.partial(Cone.over, origin), radius.T, peak, rise.T, bend.T)
        return [cone for cone in cones if cone is not None]

    def _under_tangent(self, low: Array, high: Array) -> Array:
        """A level bound on a concave function, from a tangent near the mode's side of each box."""
        z = tangent_points(self.frame, low, high)
        point = self.frame.enclose(z, z)
        at_point = bounds_by_node(self._on_points, point)
        value = at_point[self._jet.value]
        rise = iv.multiply(self._gradient(at_point), iv.outward(low - z, high - z)).hi
        slack = ROUNDING * (magnitude(value) + np.abs(rise).sum(axis=0))
        # Only the part of a box that is within the limits is known to be smooth.
        return np.where(self._is_inside(point), value.hi + rise.sum(axis=0) + slack, np.inf)

    @functools.cached_property
    def _affine(self) -> AffineProgram:
        origin = iv.exactly(self.frame.origin[:, None])
        return AffineProgram(self.expression.tape, self.expression.value, origin)

    def by_affine_arithmetic(self, low: Array, high: Array) -> Array:
        """A level bound, for boxes as columns."""
        centre, radius = centre_and_radius(low, high)
        point = self.frame.enclose(centre, centre)
        steps = self.frame.directions.T[..., None] * radius
        plane = np.concatenate([point.lo[:, None], steps], axis=1)
        box = self.plain.clipped(low, high)[0]
        return self._affine.bound(box, plane, point.hi - point.lo).hi

    def _piece(self, low: Array, high: Array) -> Planes:
        expression, (d, n) = self.expression, low.shape
        centre, radius = centre_and_radius(low, high)
        point = self.frame.enclose(centre, centre)
        box, outside, straddles = self.plain.clipped(low, high)
        # The limits are convex, so from a centre inside them Taylor's form needs nothing beyond.
        centred = self._is_inside(point)

        at_centre = bounds_by_node(self._on_points, point)
        known = self.plain.known(at_centre, low, high, radius)
        on_cell = bounds_by_node(self._on_cells, box, known)
        value, plain = at_centre[expression.value], on_cell[expression.value]
        bottom, top = plain.lo + np.zeros(n), plain.hi + np.zeros(n)
        lower, upper, slope, gaps = bottom, top, np.zeros((d, n)), np.full((d, n), np.inf)

        if self._jet.gradient:
            gradient, smooth = self._gradient(at_centre), ~is_flawed(plain) & ~outside
            slope = np.nan_to_num((gradient.lo + gradient.hi) / 2, posinf=0, neginf=0) + slope
            remainder, valid = (
                self._remainder(value, gradient, slope, on_cell, radius),
                smooth & centred,
            )
            below, above, gaps = (np.where(valid, part, np.inf) for part in remainder[:3])
            lower, upper, _ = padded(value, below, above)
            rise = slope * radius
            climb = np.abs(rise).sum(axis=0) * (1 + 2 * ROUNDING) + ROUNDING * magnitude(value)
            bottom = np.where(valid, np.fmax(bottom, remainder.level.lo), bottom)
            top = np.where(valid, np.fmin(top, remainder.level.hi), top)
            bottom, top = np.fmax(bottom, lower - climb), np.fmin(top, upper + climb)
            for cone in self._cones:
                top = np.fmin(top, cone.top(low, high))
            wide = smooth & ~(centred & (top < value.lo + _WORTH_A_TANGENT))
            wide &= top > self.at_origin - _FAR_BELOW
            if self.is_concave and wide.any():
                top[wide] = np.fmin(top[wide], self._under_tangent(low[:, wide], high[:, wide]))
            wild = ~outside & (top > self.at_origin + WILD)
            if not self.is_concave and wild.any():
                by_planes = self.by_affine_arithmetic(low[:, wild], high[:, wild])
                top[wild] = np.fmin(top[wild], by_planes)
            tilted = (climb < _STEEPEST) & (upper + log_tilt(rise).sum(axis=0) < top)
            lower = np.where(tilted, np.fmax(lower, bottom - climb), bottom)
            upper, slope = np.where(tilted, upper, top), np.where(tilted, slope, 0.0)

        at_points, on_cells = ([b[n] for n in expression.outputs] for b in (at_centre, on_cell))
        zero = np.broadcast_to(outside | expression.zero(on_cells), n)
        unsure = np.broadcast_to(expression.doubtful(at_points), n) & centred
        if unsure.any():
            x = self.frame.to_x(centre.T[unsure])
            refuse_undefined(expression.density, x, expression.density.probe(x))
        empty = zero | ~centred | expression.zero(at_points)
        # An error of 1 in log f, beyond what the size of the value itself explains.
        noisy = ~(value.hi - value.lo < 1 + 1e-9 * np.abs(value.hi)) | (value.hi == np.inf)
        return Planes(
            np.where(zero | straddles | expression.doubtful(on_cells), -np.inf, lower),
            np.where(zero, -np.inf, upper),
            np.where(zero, 0.0, slope).T,
            np.where(zero, -np.inf, top),
            np.where(empty | unsure, -np.inf, value.lo),
            np.where(straddles | np.isnan(gaps), np.inf, gaps).T,
            noisy & ~empty,
            is_flawed(plain) & ~zero,
        )
