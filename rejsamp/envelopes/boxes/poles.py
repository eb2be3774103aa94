"""Locate poles and points of 0/0 that lie along a line, or a plane, across one axis.

Many boxes cross such a line. It is found once, and each of them is then cut straight at it.
"""

from __future__ import annotations

import attrs
import numpy as np

from ...arrays import EPS, Array
from ...bounds.plain import PlainBounds
from ...search.remainders import CLEARANCE, Trend

# A side shorter than this many widths is a sliver, as beside a pole or a point of 0/0.
SLIVER = 1e-6
# The pieces into which a side is cut at each step of a search, and the searches in each round.
_PIECES, _MOST_SEARCHES = 256, 4
# Beyond this many, as for 1/sin x, poles are left to bisection.
_MOST_POLES = 64
# Where lines pass through a box, and the distances, in doubles, at which a pole is probed.
_OFF_CENTRE, _PROBES = 0.382, np.array([2.0**28, 2.0**20])


@attrs.frozen(eq=False)
class Poles:
    """Slivers from ``low`` to ``high`` along ``axis``, in which some box has had no bound."""

    axis: Array
    low: Array
    high: Array

    def with_those_in(self, bounds: PlainBounds, low: Array, high: Array, axis: Array) -> Poles:
        """With the poles of these boxes, each of which has no bound because of one axis."""
        poles, sides = self, (np.arange(len(axis)), axis)
        start, stop = low[sides][:, None], high[sides][:, None]
        untried = np.ones(len(axis), bool)
        for _ in range(min(_MOST_SEARCHES, _MOST_POLES - len(self.axis))):
            meets = (poles.axis == axis[:, None]) & (poles.low <= stop) & (poles.high >= start)
            untried &= ~meets.any(axis=1)
            if not untried.any():
                break
            i = int(untried.argmax())
            first, last = _first_unbounded(bounds, low[i], high[i], axis[i])
            untried &= (axis != axis[i]) | (start[:, 0] != start[i]) | (stop[:, 0] != stop[i])
            if last - first < SLIVER * bounds.frame.scale[axis[i]]:
                poles = Poles(*map(np.append, attrs.astuple(poles), (axis[i], first, last)))
        return poles

    def nearest_ends(self, low: Array, high: Array) -> Array:
        """For each side, the end of a sliver that is inside it, or else nearest; inf for none."""
        nearest = np.full(low.shape, np.inf)
        for axis in np.unique(self.axis):
            ends = np.append(self.low[self.axis == axis], self.high[self.axis == axis])
            distance = np.maximum(low[:, axis, None] - ends, ends - high[:, axis, None])
            nearest[:, axis] = ends[distance.argmin(axis=1)]
        return nearest


NO_POLES = Poles(np.empty(0, np.intp), np.empty(0), np.empty(0))


def improper_pole(bounds: PlainBounds, low: Array, high: Array) -> Array | None:
    """A point of x on a curve along which the density has no integral, if these boxes hold one.

    Lines through boxes with no bound cross such a curve, and there the density is as 1/distance
    or steeper. They miss a pole at a point.
    """
    frame, density, found = bounds.frame, bounds.expression.density, []
    for start, stop in zip(low, high, strict=True):
        for axis, step in enumerate(np.eye(len(start))):
            z = start + _OFF_CENTRE * (stop - start)
            first, second = (np.where(step, end, z) for end in (start, stop))
            z[axis], last = _first_unbounded(bounds, first, second, axis)
            distance = _PROBES * EPS * max(abs(z[axis]), frame.scale[axis])
            if not last - z[axis] < distance[-1] / CLEARANCE:
                continue
            for side in (step, -step):
                x = frame.to_x(z + distance[:, None] * side)
                if frame.domain.interior().contains_all(x):
                    flux = density.exact(x) + np.log(distance)
                    if np.isfinite(flux).all() and Trend.through(distance, flux).is_level:
                        found.append(frame.to_x(z))
    return found[0] if len(np.unique(found, axis=0)) > 1 else None


def _first_unbounded(
    bounds: PlainBounds, low: Array, high: Array, axis: int
) -> tuple[float, float]:
    """The first run of pieces with no bound, narrowed for as long as it shrinks."""
    start, stop = float(low[axis]), float(high[axis])
    lows, highs = np.tile(low, (_PIECES, 1)), np.tile(high, (_PIECES, 1))
    while True:
        edges = _evenly_among_doubles(start, stop)
        n = len(edges) - 1
        lows[:n, axis], highs[:n, axis] = edges[:-1], edges[1:]
        unbounded = bounds(lows[:n], highs[:n])[0] == np.inf
        if not unbounded.any():
            return -np.inf, np.inf
        first = int(unbounded.argmax())
        length = int(np.append(unbounded[first:], False).argmin())
        start, stop = float(edges[first]), float(edges[first + length])
        if 2 * length > n:
            return start, stop


def _evenly_among_doubles(start: float, stop: float) -> Array:
    """Doubles of one sign are ordered as their bits are, so any scale is reached in eight steps."""
    a, b = (int(np.sign(x)) * int(np.float64(abs(x)).view(np.int64)) for x in (start, stop))
    ranks = np.unique([a + (b - a) * i // _PIECES for i in range(_PIECES + 1)])
    return np.asarray(np.sign(ranks) * np.abs(ranks).astype(np.int64).view(np.float64))
