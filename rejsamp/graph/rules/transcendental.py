"""Bounds for powers, and for the elementary functions that are not simply monotone."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...arrays import EPS, HUGE, TINY, Array
from ..interval import (
    ALL_NAN,
    JUMP,
    LIBM,
    UNDEFINED,
    Interval,
    absolute,
    flag,
    hull_of_corners,
    one_number,
    outward,
    past_underflow,
    unbounded_where,
    worst,
)


def _fixed_power(a: Interval, p: float) -> Interval:
    """For a base that is not negative, and not zero under a negative power."""
    first, last = (a.lo, a.hi) if p > 0 else (a.hi, a.lo)
    lo = np.minimum(np.power(first, p), HUGE) * (1 - LIBM) - 4 * TINY
    hi = np.power(last, p) * (1 + LIBM)
    return Interval(np.maximum(lo, 0.0), np.where(a.hi > 0.0, hi + 4 * TINY, hi))


def power(a: Interval, b: Interval) -> Interval:
    if (p := one_number(b)) and b.lo.ndim <= a.lo.ndim:
        base = absolute(a) if p % 2 == 0 else a
        least = base.lo.min(initial=1.0)
        if least > 0 or (least == 0 and p > 0):
            return _fixed_power(base, p)
    size = absolute(a)
    lo, hi, _ = outward(*hull_of_corners(np.power, size, b), LIBM)
    lo, hi = np.maximum(lo - 4 * TINY, 0.0), hi + 4 * TINY * ((size.hi > 0) | (b.lo <= 0))
    flaw = flag((size.lo == 0) & (b.lo <= 0) & ((b.lo < 0) | (b.hi > 0)), JUMP)
    signed = a.lo < 0
    if not np.count_nonzero(signed):
        return Interval(lo, hi, flaw)
    whole = (b.lo == b.hi) & (b.lo == np.floor(b.lo))
    odd = signed & whole & (b.lo % 2 == 1)
    # With a fixed fractional exponent the negative part is NaN; a varying one may pass integers.
    passes_integer = np.ceil(b.lo) <= b.hi
    either_sign = (odd & (a.hi >= 0)) | (signed & passes_integer & ~whole)
    lo, hi = np.where(odd | either_sign, -hi, lo), np.where(odd & ~either_sign, -lo, hi)
    flaw = worst(flaw, flag(signed & ~whole, UNDEFINED))
    return Interval(lo, hi, worst(flaw, flag((a.hi < 0) & ~passes_integer, ALL_NAN)))


def _passes(a: Interval, phase: float, period: float) -> Array:
    """Whether the interval may hold ``phase + k·period``."""
    lo, hi = (a.lo - phase) / period, (a.hi - phase) / period
    slack = 8 * EPS * (np.maximum(-lo, hi) + 1)
    passes: Array = ~(np.ceil(lo - slack) > hi + slack)
    return passes


def wave(function: np.ufunc, crest: float) -> Callable[[Interval], Interval]:
    def bound(a: Interval) -> Interval:
        first, last = function(a.lo), function(a.hi)
        lo, hi, _ = past_underflow(outward(np.minimum(first, last), np.maximum(first, last), LIBM))
        return Interval(
            np.where(_passes(a, crest + np.pi, 2 * np.pi), -1.0, np.maximum(lo, -1.0)),
            np.where(_passes(a, crest, 2 * np.pi), 1.0, np.minimum(hi, 1.0)),
        )

    return bound


def tan(a: Interval) -> Interval:
    branch = past_underflow(outward(np.tan(a.lo), np.tan(a.hi), LIBM))
    return unbounded_where(_passes(a, np.pi / 2, np.pi), branch, JUMP)


def arctan2(y: Interval, x: Interval) -> Interval:
    lo, hi, _ = outward(*hull_of_corners(np.arctan2, y, x), LIBM)
    cut = (x.lo <= 0) & (y.lo <= 0) & (y.hi >= 0)
    lo, hi = np.where(cut, -3.1416, lo - 4 * TINY), np.where(cut, 3.1416, hi + 4 * TINY)
    return Interval(lo, hi, flag(cut, JUMP))


def hypot(a: Interval, b: Interval) -> Interval:
    a, b = absolute(a), absolute(b)
    lo, hi, _ = outward(np.hypot(a.lo, b.lo), np.hypot(a.hi, b.hi), LIBM)
    return Interval(np.maximum(lo - TINY, 0.0), hi + TINY)


def log_add(a: Array, b: Array, stretch: float = 1.0) -> Array:
    """``np.logaddexp`` from vectorised parts, with its smaller term times ``stretch``."""
    distance = np.fmax(-np.abs(a - b), -800.0)
    total: Array = np.maximum(a, b) + np.log1p(np.exp(distance)) * stretch
    return total


def logaddexp(a: Interval, b: Interval) -> Interval:
    # Rounding a - b, which matters up to 745, costs the smaller term as many roundings.
    lo, hi, _ = outward(log_add(a.lo, b.lo, 1 - 2e-13), log_add(a.hi, b.hi, 1 + 2e-13))
    return Interval(np.maximum(lo - 4 * TINY, np.maximum(a.lo, b.lo)), hi + 4 * TINY)


def log_subtract(a: Array, b: Array) -> Array:
    """log|exp(a) - exp(b)|."""
    top = np.maximum(a, b)
    return np.where(top == -np.inf, top, top + np.log(-np.expm1(-np.abs(a - b))))


def logsubexp(a: Interval, b: Interval) -> Interval:
    """It grows as its arguments move apart, from -inf where they meet."""
    ends = []
    for one, other in ((a.lo, b.hi), (a.hi, b.lo)):
        top, drop = np.maximum(one, other), np.log(-np.expm1(-np.abs(one - other)))
        ends.append(
            (top + drop * (1 + 2 * LIBM) - 2 * LIBM, top + drop * (1 - 2 * LIBM) + 2 * LIBM)
        )
    meet = (a.lo <= b.hi) & (b.lo <= a.hi)
    lo = np.where(meet, -np.inf, np.where(a.lo > b.hi, ends[0][0], ends[1][0]))
    return outward(lo, np.maximum(ends[0][1], ends[1][1]), 2 * EPS, flag(meet, JUMP))
