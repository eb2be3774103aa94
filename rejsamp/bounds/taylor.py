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
from .concave import CORES, Cone, Core, tangent_points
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
# A side of more widths than this is too long for planes to beat a tangent's level bound.
_WIDE = 4.0
# A core serves the boxes inside it if it overstates their bends by no more than this factor.
_MOST_UNEVEN = 5.0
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

    def fill(self, rows: Array, planes: Planes) -> None:
        for field, values in zip(self, planes, strict=True):
            field[rows] = values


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


def _column(a: Interval, i: int) -> Interval:
    lo, hi, flaw = (end if end is None or end.shape[-1] == 1 else end[..., [i]] for end in a)
    return Interval(np.asarray(lo), np.asarray(hi), flaw)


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
        self.n_steps = len(self._on_points) + len(self._on_cells)
        self.at_origin = float(self.plain.program.bound(iv.exactly(frame.origin[:, None]))[0].lo[0])
        self._cones: list[Cone] = []
        self._cores: list[Core] = []
        if self.is_concave and self._jet.hessian:
            self._cones, self._cores = self._around_origin()
        self.work = self._on_points.work + d * (d + 8) * (1 + len(self.plain.parts))
        self.work += 0 if self._sums and self._cores else self._on_cells.work

    def __call__(self, low: Array, high: Array, floor: float = -math.inf) -> Planes:
        """For boxes of z, one a row. Those with a log-mass below ``floor`` may get only a top."""
        if floor == -math.inf or not self._sums:
            return self._planes(low, high)
        # The derivatives of rows over a box cost ten times their values, so few boxes get them.
        if self.is_concave:
            planes, left = self._without_cells(low, high, floor)
        else:
            top, flawed = self.plain(low, high)
            planes = Planes.level(top, low.shape[1])
            left = np.flatnonzero(flawed | ~(top + np.log(high - low).sum(axis=1) < floor))
        planes.fill(left, self._planes(low[left], high[left]))
        return planes

    def _without_cells(self, low: Array, high: Array, floor: float) -> tuple[Planes, Array]:
        """A concave function's bounds from cones, cores and tangents; and the boxes that need more."""
        tops = (cone.top(low.T, high.T) for cone in self._cones)
        planes = Planes.level(
            functools.reduce(np.fmin, tops, np.full(len(low), np.inf)), len(low.T)
        )
        floors = floor - np.log(high - low).sum(axis=1)
        left = np.flatnonzero(planes.top > floors)
        for core in self._cores:
            inside = core.holds(low[left], high[left])
            rows, left = left[inside], left[~inside]
            planes.fill(rows, self._planes(low[rows], high[rows], core.bounds))
        self.expression.density.tally.add(len(left))
        for start in range(0, len(left), self._piece_size):
            rows = left[start : start + self._piece_size]
            tangents = self._under_tangent(low[rows].T, high[rows].T)
            better = tangents.top < planes.top[rows]
            planes.fill(rows[better], Planes(*(field[better] for field in tangents)))
        is_wide = (high - low > _WIDE * self.frame.scale).any(axis=1) & (planes.top < np.inf)
        return planes, left[(planes.top[left] > floors[left]) & ~is_wide[left]]

    @property
    def _piece_size(self) -> int:
        return int(np.clip(_MOST_ELEMENTS // self._on_cells.width, 1, _MOST_BOXES))

    def _planes(self, low: Array, high: Array, on_cell: Bounds | None = None) -> Planes:
        self.expression.density.tally.add(len(low))
        size = self._piece_size
        pieces = [
            self._piece(low[i : i + size].T.copy(), high[i : i + size].T.copy(), on_cell)
            for i in range(0, len(low), size)
        ] or [Planes.level(np.empty(0), low.shape[1])]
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

    def _around_origin(self) -> tuple[list[Cone], list[Core]]:
        """What boxes around the origin show of a concave function."""
        origin, radius = self.frame.origin, self.frame.scale[:, None] * CORES
        point = self.frame.enclose(*[np.repeat(origin[:, None], len(CORES), axis=1)] * 2)
        at_origin = bounds_by_node(self._on_points, point)
        # The cores are bounded a little wide, for the rounding in their ends.
        low = np.nextafter(origin[:, None] - radius, -np.inf)
        high = np.nextafter(origin[:, None] + radius, np.inf)
        wider = radius + 4 * np.spacing(np.maximum(-low, high))
        known = self.plain.known(at_origin, low, high, wider)
        on_core = bounds_by_node(self._on_cells, self.plain.clipped(low, high)[0], known)
        down, up = self._bends(on_core, radius)
        up[:, is_flawed(on_core[self._jet.value]) | ~self._is_inside(point)] = np.inf
        peak = np.broadcast_to(at_origin[self._jet.value].hi, len(CORES))
        rise = magnitude(self._gradient(at_origin)) * radius
        cones = map(functools.partial(Cone.over, origin), radius.T, peak, rise.T, up.T)
        # Measured against the bend of a normal with the frame's scale.
        is_even = (down < _MOST_UNEVEN * CORES**2 / 2).all(axis=0) & (up < np.inf).all(axis=0)
        cores = [
            Core(low[:, i], high[:, i], {n: _column(a, i) for n, a in on_core.items()})
            for i in np.flatnonzero(is_even).tolist()
        ]
        return [cone for cone in cones if cone is not None], cores

    def _under_tangent(self, low: Array, high: Array) -> Planes:
        """Upper bounds on a concave function, from a tangent near the mode's side of each box."""
        z, (centre, radius) = tangent_points(self.frame, low, high), centre_and_radius(low, high)
        point = self.frame.enclose(z, z)
        at_point = bounds_by_node(self._on_points, point)
        value, gradient = at_point[self._jet.value], self._gradient(at_point)
        rise = iv.multiply(gradient, iv.outward(low - z, high - z)).hi
        slack = ROUNDING * (magnitude(value) + np.abs(rise).sum(axis=0))
        usable = self._is_inside(point) & ~is_flawed(value)
        top = np.where(usable, value.hi + rise.sum(axis=0) + slack, np.inf)
        planes = Planes.level(np.fmin(top, np.inf), len(low))
        # The tangent itself, along the sides that are short enough.
        slope = np.where(magnitude(gradient) * radius < _STEEPEST / len(low), gradient.hi, 0.0)
        rest = iv.multiply(
            iv.subtract(gradient, Interval(slope, slope)), iv.outward(low - z, high - z)
        )
        upper = (
            value.hi + (rest.hi + slope * (centre - z)).sum(axis=0) + slack + ROUNDING * _STEEPEST
        )
        tilted = usable & (upper + log_tilt(slope * radius).sum(axis=0) < top)
        planes.upper[tilted], planes.slope[tilted] = upper[tilted], slope.T[tilted]
        return planes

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

    def _piece(self, low: Array, high: Array, on_cell: Bounds | None) -> Planes:
        """``on_cell`` are bounds over a box that holds all of these, if those will do."""
        expression, (d, n) = self.expression, low.shape
        centre, radius = centre_and_radius(low, high)
        point = self.frame.enclose(centre, centre)
        box, outside, straddles = self.plain.clipped(low, high)
        # The limits are convex, so from a centre inside them Taylor's form needs nothing beyond.
        centred = self._is_inside(point)

        at_centre = bounds_by_node(self._on_points, point)
        if on_cell is None:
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
                top[wide] = np.fmin(top[wide], self._under_tangent(low[:, wide], high[:, wide]).top)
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
