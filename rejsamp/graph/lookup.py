"""Functions given by a table: steps, and straight lines between knots."""

from __future__ import annotations

import functools

import numpy as np

from ..arrays import EPS, TINY, Array, step
from .interval import JUMP, UNDEFINED, Interval, exactly, flag, worst


def extremes(values: Array, first: Array, last: Array) -> tuple[Array, Array]:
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
        self._is_finite = np.isfinite(self.values).all()

    def __call__(self, x: Array) -> Array:
        values: Array = step(x, self.knots, self.values)
        return values

    def bound(self, a: Interval) -> Interval:
        first, last = (np.searchsorted(self.knots, end, side="right") for end in (a.lo, a.hi))
        lo, hi = extremes(self.values, first, last)
        jump = flag(lo != hi, JUMP)
        if self._is_finite:
            return Interval(lo, hi, jump)
        return Interval(exactly(lo).lo, exactly(hi).hi, worst(jump, np.isnan(lo) * UNDEFINED))


class Lines(Steps):
    """``np.interp`` on increasing knots, level beyond them."""

    def __call__(self, x: Array) -> Array:
        # Rounding can carry np.interp a hair below a row that is zero.
        return np.asarray(np.clip(np.interp(x, self.knots, self.values), *self._range))

    @functools.cached_property
    def _range(self) -> tuple[float, float]:
        return self.values.min(), self.values.max()

    @functools.cached_property
    def slopes(self) -> Steps:
        with np.errstate(all="ignore"):
            rises = np.diff(self.values)
            slopes = rises / np.diff(self.knots)
        # A slope that underflows keeps its sign, so that it is not taken for an exact zero.
        return Steps(self.knots, np.pad(np.where(slopes == 0, np.sign(rises) * TINY, slopes), 1))

    def is_regular(self) -> bool:
        with np.errstate(all="ignore"):
            finite = np.isfinite(np.r_[np.ptp(self.knots), self._range, self.slopes.values]).all()
            return bool(finite and np.all(np.diff(self.knots) > 0))

    def bound(self, a: Interval) -> Interval:
        top = len(self.knots) - 1
        lo, hi = np.full(a.lo.shape, np.inf), np.full(a.lo.shape, -np.inf)
        # A subnormal slope is off by up to TINY, over the length of its stretch.
        floor = TINY * (2 + self.knots[-1] - self.knots[0])
        places = []
        for end in (a.lo, a.hi):
            after = np.searchsorted(self.knots, end, side="right")
            left, right = self.values[np.maximum(after - 1, 0)], self.values[np.minimum(after, top)]
            least, most = np.minimum(left, right), np.maximum(left, right)
            value, slack = self(end), 8 * EPS * np.maximum(-least, most) + floor
            lo = np.minimum(lo, np.maximum(value - slack, least))
            hi = np.maximum(hi, np.minimum(value + slack, most))
            places.append(after)
        between = places[0] < places[1]
        least, most = extremes(self.values, places[0][between], places[1][between] - 1)
        lo[between], hi[between] = np.minimum(lo[between], least), np.maximum(hi[between], most)
        return Interval(lo, hi)
