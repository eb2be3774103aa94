"""Rules for the log of Γ(z + m)/Γ(z), as a function of log z."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from ...arrays import Array
from .. import interval as iv
from ..interval import UNDEFINED, Interval
from .gamma import trigamma
from .table import rule

# From here on, five terms of Stirling's series are right to a rounding.
STIRLING_FROM = 16.0
_BERNOULLI = {2: 1 / 6, 4: -1 / 30, 6: 1 / 42, 8: -1 / 30, 10: 5 / 66}
# Past this log z, m/z is lost in rounding for every m allowed, and z² is still a double.
_LOG_FAR = 300.0
# The range of m, besides 0, for which Γ(z + m)/Γ(z) has bounds.
LEAST_RISE, MOST_RISE = 1e-9, 1e15
# Errors allowed in the log of that ratio, relative to its largest term, and in its derivatives.
_POCHHAMMER_ERROR, _SLOPE_ERROR = 1e-13, 2e-12


def stirling(y: Array, order: int) -> Array:
    """The size of the Bernoulli terms in the series for a derivative of log Γ(y)."""
    inverse = 1 / y
    square = inverse * inverse
    total: Any = 0.0
    for n in reversed(_BERNOULLI):
        total = total * square + _BERNOULLI[n] / (n * (n - 1), n, 1)[order]
    return np.asarray(total * inverse ** (order + 1))


def _by_size(near: Any, far: Any, t: Array, m: Array) -> Array:
    """A function of z = eᵗ and m that is 0 at m = 0, by its formulas for small and large z."""
    z = np.exp(np.minimum(t, _LOG_FAR))
    small = z < STIRLING_FROM
    value = near(z) if small.all() else np.where(small, near(z), far(z)) if small.any() else far(z)
    return np.where(m > 0, value, np.where(m == 0, 0 * z, np.nan))


def log_pochhammer(t: Array, m: Array) -> Array:
    """log Γ(z + m) - log Γ(z) at z = eᵗ, for m >= 0, with no cancellation or overflow in z."""
    return _by_size(
        lambda z: special.gammaln(z + m) - special.gammaln(z + 1) + t,
        lambda z: (
            ((z + m - 0.5) * np.log1p(m / z) - m) + m * t + (stirling(z + m, 0) - stirling(z, 0))
        ),
        t,
        m,
    )


def pochhammer_slope(t: Array, m: Array) -> Array:
    """Its derivative in t, z·(ψ(z + m) - ψ(z))."""
    return _by_size(
        lambda z: 1 + z * (special.digamma(z + m) - special.digamma(z + 1)),
        lambda z: z * (np.log1p(m / z) + stirling(z, 1) - stirling(z + m, 1)) + m / (z + m) / 2,
        t,
        m,
    )


def pochhammer_bend(t: Array, m: Array) -> Array:
    """The first derivative less the second, z²·(ψ'(z) - ψ'(z + m))."""

    def far(z: Array) -> Any:
        ratio = z / (z + m)
        return m * ratio + (1 - ratio**2) / 2 + z * z * (stirling(z, 2) - stirling(z + m, 2))

    return _by_size(lambda z: 1 + z * z * (trigamma(z + 1) - trigamma(z + m)), far, t, m)


def _for_usable_rises(m: Interval, bounds: Interval) -> Interval:
    usable = ((m.lo >= LEAST_RISE) & (m.hi <= MOST_RISE)) | (iv.magnitude(m) == 0)
    return iv.unbounded_where(~usable, bounds, UNDEFINED)


def log_pochhammer_bound(t: Interval, m: Interval) -> Interval:
    """It rises with t, and is convex in m."""
    lo, hi = log_pochhammer(t.lo, m.lo), log_pochhammer(t.hi, m.hi)
    lo, hi, _ = iv.outward(lo, hi, _POCHHAMMER_ERROR)
    if m.lo is not m.hi:
        # Its slope in m is ψ(z + m), which is above -1/m.
        fall = 2 * (m.hi - m.lo) / np.maximum(m.lo, LEAST_RISE)
        lo, hi, _ = iv.outward(lo - fall, hi + fall)
    slack = _POCHHAMMER_ERROR * (m.hi + STIRLING_FROM) * np.log(m.hi + STIRLING_FROM)
    return _for_usable_rises(m, Interval(lo - slack, hi + slack))


def between_corners(function: Any) -> Callable[[Interval, Interval], Interval]:
    """Bounds for the slope or the bend, which are monotone in t and in m.

    Each is an average over u of h(u/z), where h(s) = (1 - exp(-ms))/(1 - exp(-s)) is monotone.
    """

    def bound(t: Interval, m: Interval) -> Interval:
        lo, hi = iv.hull_of_corners(function, t, m)
        slack = _SLOPE_ERROR * (1 + hi)
        return _for_usable_rises(m, Interval(lo - slack, hi + slack))

    return bound


# fmt: off
rule(log_pochhammer, log_pochhammer_bound,
     lambda y, t, m: t.apply("pochhammer_slope", m),
     lambda y, t, m: special.digamma(np.exp(t) + m))
rule(pochhammer_slope, between_corners(pochhammer_slope),
     lambda y, t, m: y - t.apply("pochhammer_bend", m),
     lambda y, t, m: np.exp(t) * (np.exp(t) + m).apply("trigamma"))
rule(pochhammer_bend, between_corners(pochhammer_bend))
# fmt: on
