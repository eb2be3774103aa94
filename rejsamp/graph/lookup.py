"""Functions given by a table: steps, and straight lines between knots."""

from __future__ import annotations

import functools

import numpy as np

from ..arrays import EPS, TINY, Array, step
from .interval import JUMP, Interval, flag


def _extremes(values: Array, first: Array, last: Array) -> tuple[Array, Array]:
    """The least and greatest of ``values[first : last + 1]``."""
    shape, first, last = first.shape, first.ravel(), last.ravel()
    lo, hi = np.minimum(values[first], values[last]), np.maximum(values[first], values[last])
    wide = np.flatnonzero(last - first > 1)
    if len(wide):
        # reduceat also walks from each range to the next, so they are taken in order.
        wide = wide[np.argsort(first[wide])]
        ends = np.stack([first[wide], last[wide]], axis=1).ravel()
        reached = values[: ends.max() + 1]
        lo[wide] = np.minimum(lo[wide], np.minimum.reduceat(reached, ends)[::2])
        hi[wide] = np.maximum(hi[wide], np.maximum.reduceat(reached, ends)[::2])
    return lo.reshape(shape), hi.reshape(shape)


class Steps:
    """``values[i]`` where ``knots[i - 1] <= x < knots[i]``."""

    def __init__(self, knots: Array, values: Array) -> None:
        self.knots = np.array(knots, dtype=float)
        self.values = np.array(values, dtype=float)

    def __call__(self, x: Array) -> Array:
        values: Array = step(x, self.knots, self.values)
        return values

    def bound(self, a: Interval) -> Interval:
        first, last = (np.searchsorted(self.knots, end, side="right") for end in (a.lo, a.hi))
        lo, hi = _extremes(self.values, first, last)
        return Interval(lo, hi, flag(lo != hi, JUMP))


class Lines(Steps):
    """``np.interp`` on increasing knots, level beyond them."""

    def __call__(self, x: Array) -> Array:
        return np.asarray(np.interp(x, self.knots, self.values))

    @functools.cached_property
    def slopes(self) -> Steps:
        return Steps(self.knots, np.pad(np.diff(self.values) / np.diff(self.knots), 1))

    def bound(self, a: Interval) -> Interval:
        top = len(self.knots) - 1
        lo, hi = np.full(a.lo.shape, np.inf), np.full(a.lo.shape, -np.inf)
        places = []
        for end in (a.lo, a.hi):
            after = np.searchsorted(self.knots, end, side="right")
            left, right = self.values[np.maximum(after - 1, 0)], self.values[np.minimum(after, top)]
            least, most = np.minimum(left, right), np.maximum(left, right)
            value, slack = self(end), 8 * EPS * np.maximum(-least, most) + TINY
            lo = np.minimum(lo, np.maximum(value - slack, least))
            hi = np.maximum(hi, np.minimum(value + slack, most))
            places.append(after)
        between = places[0] < places[1]
        least, most = _extremes(self.values, places[0][between], places[1][between] - 1)
        lo[between], hi[between] = np.minimum(lo[between], least), np.maximum(hi[between], most)
        return Interval(lo, hi)
