"""Values and bounds for the special functions that are not simply monotone or not in SciPy."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from ..arrays import HUGE, TINY, Array
from . import interval as iv
from .interval import SPECIAL, Interval

# Some of SciPy's functions flush subnormal results to zero.
FLUSHED = 1e-307

_GAMMA_IS_LEAST_AT = 1.461632144968362
_LEAST_NORMAL = 2.0**-1022


def _among_poles(a: Interval, bounds: Interval) -> Interval:
    """Nothing is known on the negative axis, where gamma and its kin are NaN at the integers."""
    return iv.unbounded_where(a.lo < 0, bounds, iv.UNDEFINED)


def valley(function: Any, least: float, error: float, slack: float) -> Callable[..., Interval]:
    """Bounds for gamma and its log, which fall to one minimum on the positive axis and rise."""

    def bound(a: Interval) -> Interval:
        first, last = (function(np.clip(end, TINY, 1e305)) for end in (a.lo, a.hi))
        last = np.where(a.hi > 1e305, np.inf, last)
        spans = (a.lo < _GAMMA_IS_LEAST_AT + 1e-9) & (a.hi > _GAMMA_IS_LEAST_AT - 1e-9)
        lo = np.where(spans, least, np.minimum(first, last))
        # SciPy's overflow at subnormal arguments, where the log of gamma is below 745.
        lo = np.where(a.hi < 1e-300, np.minimum(lo, 690.0), lo)
        lo, hi, _ = iv.outward(lo, np.where(a.lo == 0, np.inf, np.maximum(first, last)), error)
        return _among_poles(a, Interval(lo - slack, hi + slack, iv.flag(a.lo == 0, iv.JUMP)))

    return bound


def on_positive_axis(bound: Callable[[Interval], Interval]) -> Callable[[Interval], Interval]:
    return lambda a: _among_poles(a, iv.unbounded_where(a.lo <= 0, bound(a), iv.JUMP))


def gamma_sign(x: Array) -> Array:
    """The sign of gamma, and at a pole that on its right."""
    return np.where((x < 0) & (np.floor(x) % 2 == 1), -1.0, 1.0)


def gamma_sign_bound(a: Interval) -> Interval:
    sign = gamma_sign(a.lo)
    changes = (a.lo < 0) & (np.floor(a.lo) != np.floor(a.hi))
    return Interval(
        np.where(changes, -1.0, sign), np.where(changes, 1.0, sign), iv.flag(changes, iv.JUMP)
    )


def trigamma(x: Array) -> Array:
    # SciPy's zeta takes time in proportion to a negative argument, so that side is reflected.
    z = np.where(x < 0, 1 - x, x)
    right = np.where(z > 1e17, 1 / z, special.zeta(2, z))
    return np.where(x < 0, (np.pi / np.sin(np.pi * (x - np.rint(x)))) ** 2 - right, right)


def tetragamma(x: Array) -> Array:
    return np.where(x > 1e17, -1 / x / x, -2 * special.zeta(3, np.where(x >= 0, x, np.nan)))


def log_ndtr_bound(a: Interval) -> Interval:
    lo, hi, _ = iv.outward(special.log_ndtr(a.lo), special.log_ndtr(a.hi), SPECIAL)
    # SciPy squares x before halving it, and so overflows early.
    return Interval(lo - FLUSHED, np.clip(hi + FLUSHED, -HUGE / 4, 0.0))


def mills(x: Array) -> Array:
    """φ/Φ, the derivative of log Φ."""
    left = math.sqrt(2 / math.pi) / special.erfcx(-x / math.sqrt(2))
    right = np.exp(-x * x / 2) / math.sqrt(2 * math.pi) / special.ndtr(x)
    return np.asarray(np.where(x < 0, left, right))


def bessel_ratio(x: Array) -> Array:
    """I₁/I₀, the derivative of log I₀. It is odd, and concave on the positive axis."""
    x = np.clip(x, -1e300, 1e300)
    return np.asarray(special.i1e(x) / special.i0e(x))


def bessel_slope(x: Array) -> Array:
    """The derivative of I₁/I₀. It cancels for large x, so its error is absolute."""
    ratio = bessel_ratio(x)
    return np.where(np.abs(x) < 1e-8, 0.5, np.clip(1 - ratio / x - ratio**2, 0.0, 0.5))


def scaled_bessel_k(function: Any) -> Callable[[Interval], Interval]:
    """Bounds for K·eˣ, which falls from a pole at 0."""

    def bound(a: Interval) -> Interval:
        a = iv.restricted(a, 0.0, np.inf, poles=True)
        # SciPy halves x, which loses digits if it is subnormal; the least double gives inf or NaN.
        most = np.where(a.lo > TINY, function(a.lo), np.inf) * np.where(a.lo < _LEAST_NORMAL, 2, 1)
        flaw = iv.worst(a.flaw, iv.flag((a.lo <= TINY) & (a.hi >= TINY), iv.UNDEFINED))
        return iv.outward(function(np.maximum(a.hi, _LEAST_NORMAL)), most, SPECIAL, flaw)

    return bound


def expit(x: Array) -> Array:
    return np.asarray(1 / (1 + np.exp(-x)))
