"""Rules for the modified Bessel functions of orders 0 and 1, which SciPy computes quickly."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from ...arrays import TINY, Array
from .. import interval as iv
from ..interval import SPECIAL, Interval, monotone
from .table import SUBNORMAL, UNIT, rising, rule

_LEAST_NORMAL = 2.0**-1022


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


# fmt: off
rule(special.i0e, monotone(special.i0e, even=True, falling=True, values=(0.0, 1.0), error=SPECIAL),
     lambda y, x: y * (x.apply("bessel_ratio") - np.sign(x)), name="i0e")
rule(special.k0e, scaled_bessel_k(special.k0e), lambda y, x: y - special.k1e(x), name="k0e")
rule(special.k1e, scaled_bessel_k(special.k1e), lambda y, x: y - special.k0e(x) - y / x,
     name="k1e")
rising(bessel_ratio, lambda y, x: x.apply("bessel_slope"), values=UNIT, error=SPECIAL,
       slack=SUBNORMAL)
rule(bessel_slope, monotone(bessel_slope, even=True, falling=True, values=(0.0, 0.5),
     slack=SPECIAL))
# fmt: on
