"""Proven bounds on boxes, between two parallel planes in log space.

A level bound is loose by the first power of a box's size and a tilted one by the second, which
in five dimensions is the difference between millions of boxes and thousands.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import EPS, Array
from ..graph.concavity import is_concave
from ..graph.derivative import differentiate
from ..graph.interval import Interval, magnitude, multiply, outward
from ..graph.polynomial import outermost_polynomials
from ..graph.program import Program
from ..graph.tape import Tape, Untraceable
from .enclosure import Expression, is_flawed
from .frame import Frame
from .undefined import refuse_undefined

# Covers the roundings in sums over up to a few dozen axes.
_ROUNDING = 128 * EPS
# A plane that rises more than this across its box gives a mass by cancellation.
_STEEPEST = 200.0


class Planes(NamedTuple):
    """For each box: ``lower <= log f(z) - slope·(z - centre) <= upper``.

    Attributes
    ----------
    top, middle : ndarray
        A level upper bound, and a lower bound at the centre.
    blame : ndarray
        How much each axis loosens the bounds; infinite where that cannot be told.
    """

    lower: Array
    upper: Array
    slope: Array
    top: Array
    middle: Array
    blame: Array


def log_tilt(rise: Array) -> Array:
    """The log of the mean of exp(rise·u) for u in (-1, 1)."""
    size = np.maximum(np.abs(rise), 1e-300)
    mean: Array = size + np.log(-np.expm1(-2 * size) / (2 * size))
    return mean


def _stack(intervals: list[Interval]) -> Interval:
    ends = np.broadcast_arrays(*(end for interval in intervals for end in interval[:2]))
    return Interval(np.stack(ends[::2]), np.stack(ends[1::2]))


def _bends(hessian: Interval, radius: Array) -> tuple[Array, Array]:
    """b and a with Σ b_i·u_i² <= ½ δ'Hδ <= Σ a_i·u_i², for δ = radius·u."""
    axes = np.arange(len(radius))
    crossed = magnitude(hessian) * radius
    crossed[axes, axes] = 0.0
    crossed = crossed.sum(axis=1)
    lo, hi = hessian.lo[axes, axes] * radius, hessian.hi[axes, axes] * radius
    slack = crossed + _ROUNDING * (crossed + np.maximum(-lo, hi))
    return (lo - slack) * radius / 2, (hi + slack) * radius / 2


def _most(rise: Array, bend: Array) -> Array:
    """The greatest Σ rise_i·u_i + bend_i·u_i² for |u_i| <= 1, where rise >= 0."""
    at_end = rise + bend + _ROUNDING * (rise + np.abs(bend))
    at_vertex = rise * (rise / (-4 * bend)) * (1 + _ROUNDING)
    most: Array = np.where(rise < -2 * bend, at_vertex, at_end).sum(axis=0)
    return most


def _padded(value: Interval, below: Array, above: Array) -> Interval:
    slack = _ROUNDING * magnitude(value)
    return Interval(value.lo - below - slack, value.hi + above + slack)


class _Jet(NamedTuple):
    """Nodes for a value, its derivatives, and its second derivatives row by row."""

    value: int
    gradient: list[int]
    hessian: list[int]


def _jets(tape: Tape, degrees: dict[int, int], directions: Array) -> list[_Jet]:
    values, d = list(degrees), len(directions)
    by_axis = [differentiate(tape, values, direction) for direction in directions]
    jets = [_Jet(value, [row[k] for row in by_axis], []) for k, value in enumerate(values)]
    curved = [jet for jet in jets if degrees[jet.value] > 1]
    try:
        columns = [
            differentiate(tape, [g for jet in curved for g in jet.gradient[: j + 1]], directions[j])
            for j in range(d)
        ]
    except Untraceable:
        return jets
    for k, jet in enumerate(curved):
        pairs = ((min(i, j), max(i, j)) for i in range(d) for j in range(d))
        jet.hessian.extend(columns[j][k * (j + 1) + i] for i, j in pairs)
    return jets


class TaylorBounds:
    """Plain intervals, and Taylor's form to first and second order where each is valid."""

    def __init__(self, expression: Expression, frame: Frame) -> None:
        self.expression, self.frame = expression, frame
        tape, value = expression.tape, expression.value
        degrees = outermost_polynomials(tape, value)
        try:
            *inner, self._jet = _jets(tape, {**degrees, value: 2}, frame.directions)
        except Untraceable:
            inner, self._jet = [], _Jet(value, [], [])
        self._inner = [jet for jet in inner if jet.hessian or degrees[jet.value] == 1]
        at_points = [n for jet in self._inner for n in (jet.value, *jet.gradient, *jet.hessian)]
        self._on_points = Program(tape, expression.outputs + self._jet.gradient + at_points)
        self._on_cells = Program(tape, expression.outputs + self._jet.gradient + self._jet.hessian)
        self._tangent = Program(tape, [value, *self._jet.gradient])
        d, anywhere = len(frame.centre), frame.centre[:, None]
        self.is_concave = is_concave(tape, value, Interval(anywhere, anywhere))
        self.work = self._on_points.work + self._on_cells.work + d * (d + 8) * (1 + len(inner))
        self.n_steps = len(self._on_points) + len(self._on_cells)

    def __call__(self, low: Array, high: Array) -> Planes:
        self.expression.density.tally.n += len(low)
        piece = min(4096, self._on_cells.piece)
        pieces = [
            self._piece(low[i : i + piece].T.copy(), high[i : i + piece].T.copy())
            for i in range(0, len(low), piece)
        ]
        return Planes(*map(np.concatenate, zip(*pieces, strict=True)))

    def _known(self, at_centre: dict[int, Interval], radius: Array) -> dict[int, Interval]:
        """Exact ranges of the affine and quadratic parts."""
        known, d = {}, len(radius)
        for jet in self._inner:
            value = at_centre[jet.value]
            r = radius.reshape(d, *[1] * (value.lo.ndim - 1), -1)
            rise = magnitude(_stack([at_centre[n] for n in jet.gradient])) * r
            if not jet.hessian:
                reach = rise.sum(axis=0) * (1 + _ROUNDING)
                known[jet.value] = _padded(value, reach, reach)
                continue
            hessian = self._matrix([at_centre[n] for n in jet.hessian], d)
            least, most = _bends(hessian, r)
            known[jet.value] = _padded(value, _most(rise, -least), _most(rise, most))
            reaches = (magnitude(hessian) * r).sum(axis=1) * (1 + _ROUNDING)
            for number, reach in zip(jet.gradient, reaches, strict=True):
                known[number] = _padded(at_centre[number], reach, reach)
        return known

    @staticmethod
    def _matrix(entries: list[Interval], d: int) -> Interval:
        lo, hi, _ = _stack(entries)
        return Interval(lo.reshape(d, d, *lo.shape[1:]), hi.reshape(d, d, *lo.shape[1:]))

    def _near_tangent(self, low: Array, high: Array, centred: Array) -> Array:
        """A level bound from a tangent plane near the mode's side of each box.

        Far out a concave function falls in nearly straight lines, and the plane at the centre of
        a box that spans many scales is high above it by the box's near side.
        """
        if not len(centred):
            return np.empty(0)
        origin, scale = self.frame.origin[:, None], self.frame.scale[:, None]
        nearest = np.clip(origin, low, high)
        stride = 0.5 * scale * np.maximum(np.abs(nearest - origin) / scale, 1.0).max(axis=0)
        z = np.clip(nearest + stride * np.sign(low + high - 2 * origin), low, high)
        z = np.where(np.abs(z - nearest) > (high - low) / 2, low + (high - low) / 2, z)
        point, inner = self.frame.enclose(Interval(z, z)), self.frame.domain.interior()
        value, *slopes = self._tangent.bound(point)
        rise = multiply(_stack(slopes), outward(low - z, high - z)).hi
        top = (
            value.hi + rise.sum(axis=0) + _ROUNDING * (magnitude(value) + np.abs(rise).sum(axis=0))
        )
        # Of a clipped box, only the part in the domain is known to be smooth.
        usable = ~centred | (inner.contains(point.lo.T) & inner.contains(point.hi.T))
        return np.where(usable, top, np.inf)

    def _piece(self, low: Array, high: Array) -> Planes:
        expression, jet, (d, n) = self.expression, self._jet, low.shape
        centre = low + (high - low) / 2
        radius = np.maximum(centre - low, high - centre) * (1 + 2 * EPS)
        inner = self.frame.domain.interior()
        least, greatest = inner.low[:, None], inner.high[:, None]
        point, box = (self.frame.enclose(Interval(*z)) for z in ((centre, centre), (low, high)))
        outside = ((box.hi < least) | (box.lo > greatest)).any(axis=0)
        overhang = np.maximum(least - box.lo, box.hi - greatest)
        straddles = (overhang > 1e-3 * (box.hi - box.lo)).any(axis=0)
        # The domain is convex, so from a centre inside it Taylor's form needs no more of the box.
        # From one outside, it needs the formula to be smooth on all of it.
        centred = np.asarray(((point.lo >= least) & (point.hi <= greatest)).all(axis=0))
        box = Interval(*(np.where(centred, np.clip(end, least, greatest), end) for end in box[:2]))

        at_points = self._on_points.bound(point)
        at_centre = dict(zip(self._on_points.outputs, at_points, strict=True))
        on_cells = self._on_cells.bound(box, self._known(at_centre, radius))
        on_cell = dict(zip(self._on_cells.outputs, on_cells, strict=True))
        value, plain = at_centre[jet.value], on_cell[jet.value]
        bottom, top = plain.lo + np.zeros(n), plain.hi + np.zeros(n)
        lower, upper, slope, blame = bottom, top, np.zeros((d, n)), np.full((d, n), np.inf)

        if jet.gradient:
            smooth = ~is_flawed(plain)
            gradient, gradients = (
                _stack([g[k] for k in jet.gradient]) for g in (at_centre, on_cell)
            )
            slope = np.nan_to_num((gradient.lo + gradient.hi) / 2, posinf=0, neginf=0) + slope
            swing = np.maximum(gradients.hi - slope, slope - gradients.lo) * radius
            below = above = np.where(smooth, swing.sum(axis=0) * (1 + _ROUNDING), np.inf)
            blame = np.where(smooth, swing, np.inf)
            if jet.hessian:
                curved = smooth & ~is_flawed(*(on_cell[k] for k in jet.gradient))
                bends = _bends(self._matrix([on_cell[k] for k in jet.hessian], d), radius)
                down, up = (np.where(curved, bend, np.inf) for bend in (-bends[0], bends[1]))
                if self.is_concave:
                    up = np.where(smooth & ~(up <= 0).all(axis=0), 0.0, up)
                doubt = np.maximum(gradient.hi - slope, slope - gradient.lo) * radius
                below, above = np.fmin(below, _most(doubt, down)), np.fmin(above, _most(doubt, up))
                rise = magnitude(gradient) * radius
                level = _padded(value, _most(rise, down), _most(rise, up))
                bottom, top = np.fmax(bottom, level.lo), np.fmin(top, level.hi)
                bent = np.maximum(down, 0) + np.maximum(up, 0)
                blame = np.where(bent.sum(axis=0) < 2 * blame.sum(axis=0), bent, blame)
            if self.is_concave:
                wide = np.flatnonzero(smooth & ~outside & ~(top < value.lo + 5))
                top[wide] = np.fmin(
                    top[wide], self._near_tangent(low[:, wide], high[:, wide], centred[wide])
                )
            rise = slope * radius
            climb = np.abs(rise).sum(axis=0) * (1 + _ROUNDING)
            lower, upper, _ = _padded(value, below, above)
            padding = _ROUNDING * (climb + magnitude(value))
            bottom, top = (
                np.fmax(bottom, lower - climb - padding),
                np.fmin(top, upper + climb + padding),
            )
            tilted = (climb < _STEEPEST) & (upper + log_tilt(rise).sum(axis=0) < top)
            lower = np.where(tilted, np.fmax(lower, bottom - climb - padding), bottom)
            upper, slope = np.where(tilted, upper, top), np.where(tilted, slope, 0.0)

        zero = outside | expression.zero(on_cells)
        unsure = np.broadcast_to(expression.doubtful(at_points), n) & centred
        if unsure.any():
            x = self.frame.to_x(centre.T[unsure])
            refuse_undefined(expression.density, x, expression.density.probe(x))
        no_middle = zero | unsure | ~centred | expression.zero(at_points)
        return Planes(
            np.where(zero | straddles | expression.doubtful(on_cells), -np.inf, lower),
            np.where(zero, -np.inf, upper),
            np.where(zero, 0.0, slope).T,
            np.where(zero, -np.inf, top),
            np.where(no_middle, -np.inf, value.lo),
            np.where(straddles | np.isnan(blame), np.inf, blame).T,
        )
