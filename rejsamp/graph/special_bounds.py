"""Values and bounds for the special functions that are not simply monotone or not in SciPy."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from ..arrays import HUGE, TINY, Array
from . import interval as iv
from .interval import FLUSHED, SPECIAL, Interval

_LEAST_NORMAL = 2.0**-1022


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
