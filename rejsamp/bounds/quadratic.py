"""The range of a quadratic over boxes, and so of the affine and quadratic parts of a graph.

Arrays have the axes of z first and the boxes last.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import EPS, Array
from ..graph import interval as iv
from ..graph.interval import Interval, magnitude
from ..graph.jets import Jet
from ..graph.program import Program
from ..graph.tape import Tape
from .frame import Frame

# Covers the roundings in sums over up to a few dozen axes.
ROUNDING = 128 * EPS


def stacked(intervals: Sequence[Interval], *shape: int) -> Interval:
    """Intervals along new first axes of this shape."""
    each = np.broadcast_shapes(*{end.shape for interval in intervals for end in interval[:2]})
    lo, hi = np.empty((2, len(intervals), *each))
    for i, interval in enumerate(intervals):
        lo[i], hi[i] = interval[:2]
    return Interval(lo.reshape(*shape, *each), hi.reshape(*shape, *each))


def _times(matrix: Array, radius: Array) -> Array:
    return np.asarray(np.einsum("ij...,j...->i...", matrix, radius))


def bends(least: Interval, most: Interval, radius: Array) -> tuple[Array, Array]:
    """(a, b) with -Σ a_i·u_i² <= ½ δ'Hδ <= Σ b_i·u_i² for δ = radius·u, by Gershgorin's discs.

    H lies above some matrix in ``least``, and below some in ``most``.
    """
    axes = np.arange(len(radius))

    def disc(hessian: Interval) -> Array:
        sizes = magnitude(hessian)
        sizes[axes, axes] = 0.0
        return _times(sizes, radius)

    def bend(diagonal: Array, crossed: Array) -> Array:
        own = diagonal * radius
        return np.asarray((own + crossed + ROUNDING * (crossed + np.abs(own))) * radius / 2)

    crossed = disc(least)
    below = bend(-least.lo[axes, axes], crossed)
    return below, bend(most.hi[axes, axes], crossed if most is least else disc(most))


def greatest(rise: Array, bend: Array) -> Array:
    """The greatest Σ rise_i·u_i + bend_i·u_i² for |u_i| <= 1, where rise >= 0."""
    at_end = rise + bend + ROUNDING * (rise + np.abs(bend))
    at_vertex = rise * (rise / (-4 * bend)) * (1 + ROUNDING)
    return np.asarray(np.where(rise < -2 * bend, at_vertex, at_end).sum(axis=0))


def padded(value: Interval, below: Array, above: Array) -> Interval:
    slack = ROUNDING * magnitude(value)
    return Interval(value.lo - below - slack, value.hi + above + slack)


def _at_origin(tape: Tape, frame: Frame, nodes: list[int]) -> list[Interval]:
    """Bounds on nodes at the frame's origin, each of its node's full shape."""
    bounds = Program(tape, nodes).bound(iv.exactly(frame.origin[:, None]))
    return [
        Interval(*(np.broadcast_to(end, (*tape[n].shape, 1)) for end in bound[:2]))
        for n, bound in zip(nodes, bounds, strict=True)
    ]


class AffinePart:
    """An affine node, whose range over a box is its value at the centre ± its slopes' sizes."""

    def __init__(self, tape: Tape, jet: Jet, frame: Frame) -> None:
        self.nodes, d = [jet.value], len(frame.origin)
        self.slopes = stacked(_at_origin(tape, frame, jet.gradient), d)
        self._sizes = np.moveaxis(magnitude(self.slopes)[..., 0], 0, -1) * (1 + ROUNDING)

    def ranges(
        self, at_centre: dict[int, Interval], z: Interval, radius: Array
    ) -> dict[int, Interval]:
        rise = self._sizes @ radius
        return {number: padded(at_centre[number], rise, rise) for number in self.nodes}


class QuadraticPart:
    """A quadratic node, with its gradient.

    Taylor's form at the centre is loose on a box of many widths, unless the Hessian is diagonal.
    There a scalar is held between two sums of parabolas, one for each axis, around the origin.
    """

    def __init__(self, tape: Tape, jet: Jet, frame: Frame) -> None:
        self.nodes, d = [jet.value, *jet.gradient], len(frame.origin)
        self._origin = iv.exactly(frame.origin[:, None])
        self._value, *others = _at_origin(tape, frame, jet.nodes)
        self._gradient, self._hessian = stacked(others[:d], d), stacked(others[d:], d, d)
        self._curvatures = None
        if self._value.lo.size == 1:
            hessian = Interval(*(end.reshape(d, d) for end in self._hessian[:2]))
            self._curvatures = _diagonal_bounds(hessian)

    def ranges(
        self, at_centre: dict[int, Interval], z: Interval, radius: Array
    ) -> dict[int, Interval]:
        value, *gradient = (at_centre[number] for number in self.nodes)
        r = radius.reshape(len(radius), *[1] * (self._value.lo.ndim - 1), -1)
        rise = magnitude(stacked(gradient, len(r))) * r
        below, above = (greatest(rise, bend) for bend in bends(self._hessian, self._hessian, r))
        value = padded(value, below, above)
        if self._curvatures is not None:
            value = iv.intersect(value, *self._by_parabolas(z, *self._curvatures))
        swings = _times(magnitude(self._hessian), r) * (1 + ROUNDING)
        return dict(zip(self.nodes, [value, *map(padded, gradient, swings, swings)], strict=True))

    def _by_parabolas(self, z: Interval, least: Array, most: Array) -> tuple[Array, Array]:
        offset = iv.subtract(z, self._origin)
        slope = Interval(*(end.reshape(-1, 1) for end in self._gradient[:2]))
        above = _highest(slope, most[:, None], offset)
        below = _highest(iv.negative(slope), -least[:, None], offset)
        return padded(self._value, below, above)[:2]


def _diagonal_bounds(hessian: Interval) -> tuple[Array, Array] | None:
    """Diagonal matrices below and above every symmetric one in the interval."""
    size = magnitude(hessian)
    if not np.isfinite(size).all():
        return None
    used, bounds = size.any(axis=0), np.zeros((2, len(size)))
    weight = np.diag(size)[used]
    if not (len(weight) and weight.all()):
        return None
    lo, hi = (end[np.ix_(used, used)] / np.sqrt(np.outer(weight, weight)) for end in hessian[:2])
    values = np.linalg.eigvalsh((lo + hi) / 2)
    doubt = np.linalg.norm(hi - lo) + ROUNDING * len(weight) * np.abs(values).max()
    bounds[:, used] = np.outer([values[0] - doubt, values[-1] + doubt], weight)
    return bounds[0], bounds[1]


def _highest(slope: Interval, curvature: Array, offset: Interval) -> Array:
    """The greatest Σ slope_i·δ_i + ½ curvature_i·δ_i² for δ in ``offset``."""
    vertex = np.where(curvature < 0, -slope.hi / curvature, 0.0)
    candidates = np.stack([offset.lo, offset.hi, np.clip(vertex, offset.lo, offset.hi)])
    rise, bend = slope.hi * candidates, curvature * candidates**2 / 2
    top = (rise + bend + ROUNDING * (np.abs(rise) + np.abs(bend))).max(axis=0)
    # The slope is known only to its rounding, which costs at most so much more.
    top += (slope.hi - slope.lo) * np.maximum(-offset.lo, 0.0) * (1 + ROUNDING)
    return np.asarray(top.sum(axis=0) + ROUNDING * np.abs(top).sum(axis=0))
