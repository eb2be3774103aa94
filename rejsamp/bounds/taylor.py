"""Proven bounds on boxes, between two parallel planes in log space.

A level bound is loose by the first power of a box's size and a tilted one by the second, which
in five dimensions is the difference between millions of boxes and thousands. Boxes are rows in
the methods that take them in any number, and columns in those that take one piece.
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
from ..graph.relaxation import AffineProgram
from .concave import ConcaveBounds
from .derivatives import Derivatives
from .enclosure import Expression, is_flawed
from .frame import Frame
from .plain import Bounds, PlainBounds, centre_and_radius
from .planes import STEEPEST, Planes, log_tilt
from .quadratic import ROUNDING, greatest, padded
from .refusals import refuse_undefined

# A box whose bound is this far above its centre's value is worth a second tangent plane, unless
# that is the second below the origin's, which even the widest box's volume cannot make up.
_WORTH_A_TANGENT, _FAR_BELOW = 5.0, 300.0
# A bound this far above the origin's value is of a box that spans many scales.
WILD = 1000.0
# On a side of more widths than this, Taylor's form does not beat a concave function's tangent.
_WIDE = 4.0
# A value is noise if its error exceeds 1 by more than this share of its size.
_RELATIVE_NOISE = 1e-9
# For each axis of a quadratic form: the operations beyond the d of its row of the Hessian.
_AXIS_WORK = 8


class _Remainder(NamedTuple):
    """How far log f may lie below and above a plane through the centre, and bounds on itself."""

    below: Array
    above: Array
    axis_gaps: Array
    level: Interval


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
        self._derivatives = derivatives = Derivatives(self.plain)
        d, origin = len(frame.origin), iv.exactly(frame.origin[:, None])
        self.at_origin = float(self.plain.program.bound(origin)[0].lo[0])
        self.is_concave = is_concave(self.expression.tape, self.expression.value, origin)
        has_tangents = self.is_concave and derivatives.jet.gradient
        self._concave = ConcaveBounds(derivatives) if has_tangents else None
        self.n_steps = len(derivatives.for_points) + len(derivatives.for_boxes)
        self.work = derivatives.for_points.work + d * (d + _AXIS_WORK) * (1 + len(self.plain.parts))
        if not (derivatives.sums and self._concave and self._concave.cores):
            self.work += derivatives.for_boxes.work

    def __call__(self, low: Array, high: Array, floor: float = -math.inf) -> Planes:
        """Boxes with a log-mass below ``floor`` may get only a level bound."""
        if floor == -math.inf or not self._derivatives.sums:
            return self._planes(low, high)
        # The derivatives of rows over a box cost ten times their values, so few boxes get them.
        floors = floor - np.log(high - low).sum(axis=1)
        if self._concave:
            planes, left = self._from_points(self._concave, low, high, floors)
        else:
            top, flawed = self.plain(low, high)
            planes, left = Planes.level(top, low.shape[1]), np.flatnonzero(flawed | ~(top < floors))
        planes.fill(left, self._planes(low[left], high[left]))
        return planes

    def _from_points(
        self, concave: ConcaveBounds, low: Array, high: Array, floors: Array
    ) -> tuple[Planes, Array]:
        """Bounds from cones, cores and tangents; and the boxes for which those will not do."""
        planes = Planes.level(concave.under_cones(low.T, high.T), low.shape[1])
        left, piece = np.flatnonzero(planes.top > floors), self._derivatives.piece
        for core in concave.cores:
            inside = core.holds(low[left], high[left])
            rows, left = left[inside], left[~inside]
            planes.fill(rows, self._planes(low[rows], high[rows], core.bounds))
        self.expression.density.tally.add(len(left))
        for start in range(0, len(left), piece):
            rows = left[start : start + piece]
            tangents = concave.under_tangents(low[rows].T, high[rows].T)
            better = tangents.top < planes.top[rows]
            planes.fill(rows[better], Planes(*(field[better] for field in tangents)))
        is_wide = (high - low > _WIDE * self.frame.scale).any(axis=1) & (planes.top < np.inf)
        return planes, left[(planes.top[left] > floors[left]) & ~is_wide[left]]

    def _planes(self, low: Array, high: Array, on_box: Bounds | None = None) -> Planes:
        """``on_box`` are the bounds over a box that holds all of these, if they are to serve."""
        self.expression.density.tally.add(len(low))
        size = self._derivatives.piece
        pieces = [
            self._piece(low[i : i + size].T.copy(), high[i : i + size].T.copy(), on_box)
            for i in range(0, len(low), size)
        ] or [Planes.level(np.empty(0), low.shape[1])]
        return Planes(*map(np.concatenate, zip(*pieces, strict=True)))

    def _piece(self, low: Array, high: Array, on_box: Bounds | None) -> Planes:
        expression, derivatives, (d, n) = self.expression, self._derivatives, low.shape
        centre, radius = centre_and_radius(low, high)
        _, outside, straddles = self.plain.clipped(low, high)
        # The limits are convex, so from a centre inside them Taylor's form needs nothing beyond.
        at_centre, centred = derivatives.at_points(centre)
        on_box = on_box or derivatives.on_boxes(at_centre, low, high, radius)
        value, plain = at_centre[expression.value], on_box[expression.value]
        bottom, top = plain.lo + np.zeros(n), plain.hi + np.zeros(n)
        lower, upper, slope, gaps = bottom, top, np.zeros((d, n)), np.full((d, n), np.inf)

        if derivatives.jet.gradient:
            gradient, valid = derivatives.gradient(at_centre), centred & ~is_flawed(plain)
            mean = (gradient.lo + gradient.hi) / 2
            slope = np.where(np.isfinite(mean), mean, slope)
            remainder = self._remainder(value, gradient, slope, on_box, radius)
            below, above, gaps = (np.where(valid, part, np.inf) for part in remainder[:3])
            lower, upper, _ = padded(value, below, above)
            rise = slope * radius
            climb = np.abs(rise).sum(axis=0) * (1 + 2 * ROUNDING) + ROUNDING * magnitude(value)
            bottom = np.where(valid, np.fmax(bottom, remainder.level.lo), bottom)
            top = np.where(valid, np.fmin(top, remainder.level.hi), top)
            bottom, top = np.fmax(bottom, lower - climb), np.fmin(top, upper + climb)
            middle = np.where(centred, value.lo, -np.inf)
            top = self._lowered(np.where(outside, -np.inf, top), middle, low, high)
            tilted = (climb < STEEPEST) & (upper + log_tilt(rise).sum(axis=0) < top)
            lower = np.where(tilted, np.fmax(lower, bottom - climb), bottom)
            upper, slope = np.where(tilted, upper, top), np.where(tilted, slope, 0.0)

        at_points, on_boxes = ([b[n] for n in expression.outputs] for b in (at_centre, on_box))
        zero = np.broadcast_to(outside | expression.zero(on_boxes), n)
        unsure = np.broadcast_to(expression.doubtful(at_points), n) & centred
        if unsure.any():
            x = self.frame.to_x(centre.T[unsure])
            refuse_undefined(expression.density, x, expression.density.probe(x))
        empty = zero | ~centred | expression.zero(at_points)
        noisy = ~(value.hi - value.lo < 1 + _RELATIVE_NOISE * np.abs(value.hi))
        return Planes(
            np.where(zero | straddles | expression.doubtful(on_boxes), -np.inf, lower),
            np.where(zero, -np.inf, upper),
            np.where(zero, 0.0, slope).T,
            np.where(zero, -np.inf, top),
            np.where(empty | unsure, -np.inf, value.lo),
            np.where(straddles | np.isnan(gaps), np.inf, gaps).T,
            noisy & ~empty,
            is_flawed(plain) & ~zero,
        )

    def _remainder(
        self, value: Interval, gradient: Interval, slope: Array, on_box: Bounds, radius: Array
    ) -> _Remainder:
        """By the mean value theorem, and by Taylor's where the gradient does not jump."""
        gradients = self._derivatives.gradient(on_box)
        gaps = np.maximum(gradients.hi - slope, slope - gradients.lo) * radius
        swing = gaps.sum(axis=0) * (1 + ROUNDING)
        if not self._derivatives.jet.hessian:
            return _Remainder(swing, swing, gaps, on_box[self.expression.value])
        down, up = self._derivatives.bends(on_box, radius)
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

    def _lowered(self, top: Array, middle: Array, low: Array, high: Array) -> Array:
        """A better level bound on the boxes that are too wide for Taylor's form."""
        if self._concave:
            top = np.fmin(top, self._concave.under_cones(low, high))
            wide = top > np.fmax(middle + _WORTH_A_TANGENT, self.at_origin - _FAR_BELOW)
            if wide.any():
                tangents = self._concave.under_tangents(low[:, wide], high[:, wide])
                top[wide] = np.fmin(top[wide], tangents.top)
        elif (wild := top > self.at_origin + WILD).any():
            top[wild] = np.fmin(top[wild], self.by_affine_arithmetic(low[:, wild], high[:, wild]))
        return top

    @functools.cached_property
    def _affine(self) -> AffineProgram:
        origin = iv.exactly(self.frame.origin[:, None])
        return AffineProgram(self.expression.tape, self.expression.value, origin)

    def by_affine_arithmetic(self, low: Array, high: Array) -> Array:
        """A level bound on one piece."""
        centre, radius = centre_and_radius(low, high)
        point = self.frame.enclose(centre, centre)
        steps = self.frame.directions.T[..., None] * radius
        plane = np.concatenate([point.lo[:, None], steps], axis=1)
        box = self.plain.clipped(low, high)[0]
        return self._affine.bound(box, plane, point.hi - point.lo).hi
