"""Values and bounds for the gamma function and its kin."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from ..arrays import EPS, TINY, Array
from . import interval as iv
from .interval import FLUSHED, JUMP, SPECIAL, UNDEFINED, Interval

GAMMALN_ERROR = 1e-14

# Gamma's one minimum on the positive axis: ends that bracket it, and values just below it.
_MINIMUM_AT = (1.461632144, 1.461632146)
_LEAST_GAMMA, _LEAST_GAMMALN = 0.8856031, -0.1214863
# SciPy's gammaln is finite between these. Below the first, its true value is above the third.
_SMALLEST, _LARGEST, _GAMMALN_OF_SMALLEST = 1e-300, 1e305, 690.0
# Beyond this the first term of a polygamma function's series is right to a rounding.
_FIRST_TERM_SUFFICES = 1e17

# From here on, five terms of Stirling's series are right to a rounding.
_STIRLING_FROM = 16.0
_BERNOULLI = {2: 1 / 6, 4: -1 / 30, 6: 1 / 42, 8: -1 / 30, 10: 5 / 66}
# Past this log z, m/z is lost in rounding for every m allowed, and z² is still a double.
_LOG_FAR = 300.0
# The range of m, besides 0, for which Γ(z + m)/Γ(z) has bounds.
LEAST_RISE, MOST_RISE = 1e-9, 1e15
# Errors allowed in the log of that ratio, relative to its largest term, and in its derivatives.
_POCHHAMMER_ERROR, _SLOPE_ERROR = 1e-13, 2e-12


def _valley(function: Any, a: Interval, least: float, error: float) -> Interval:
    """Gamma or its log on the positive part of ``a``: they fall to one minimum, and rise."""
    first, last = (function(np.minimum(np.maximum(end, TINY), _LARGEST)) for end in a[:2])
    lo = np.where((a.lo < _MINIMUM_AT[1]) & (a.hi > _MINIMUM_AT[0]), least, np.minimum(first, last))
    hi = np.where(a.hi > _LARGEST, np.inf, np.maximum(first, last))
    if a.lo.min(initial=1.0) > _SMALLEST:
        return iv.outward(lo, hi, error)
    lo = np.where(a.hi < _SMALLEST, np.minimum(lo, _GAMMALN_OF_SMALLEST), lo)
    return iv.outward(lo, np.where(a.lo <= 0, np.inf, hi), error, iv.flag(_holds_pole(a), JUMP))


def _holds_pole(a: Interval) -> Array:
    holds: Array = np.ceil(a.lo) <= np.minimum(a.hi, 0)
    return holds


def _from_integer(x: Array) -> Array:
    distance: Array = np.abs(x - np.rint(x))
    return distance


def _positive_gammaln(a: Interval) -> Interval:
    lo, hi, flaw = _valley(special.gammaln, a, _LEAST_GAMMALN, GAMMALN_ERROR)
    return Interval(lo - GAMMALN_ERROR, hi + GAMMALN_ERROR, flaw)


def _reflected_gammaln(a: Interval) -> Interval:
    """On the negative part of ``a``, from |Γ(x)|·Γ(1 - x) = π/|sin πx|."""
    a = Interval(np.minimum(a.lo, 0), np.minimum(a.hi, 0))
    first, last = _from_integer(a.lo), _from_integer(a.hi)
    furthest = np.where(np.ceil(a.lo - 0.5) <= a.hi - 0.5, 0.5, np.maximum(first, last))
    nearest = np.where(_holds_pole(a) | (a.hi > -_SMALLEST), 0.0, np.minimum(first, last))
    lo, hi = (-np.log(d) - np.log(np.sinc(d)) for d in (furthest, nearest))
    mirror = _positive_gammaln(iv.outward(1 - a.hi, 1 - a.lo, 2 * EPS))
    return iv.subtract(iv.outward(lo, hi, 2 * GAMMALN_ERROR), mirror)


def gammaln_bound(a: Interval) -> Interval:
    right = _positive_gammaln(a)
    if a.lo.min(initial=1.0) > 0:
        return right
    left = _reflected_gammaln(a)
    lo = np.minimum(np.where(a.hi > 0, right.lo, np.inf), np.where(a.lo <= 0, left.lo, np.inf))
    return Interval(lo, np.where(a.lo <= 0, left.hi, right.hi), right.flaw)


def gamma_bound(a: Interval) -> Interval:
    right = _valley(special.gamma, a, _LEAST_GAMMA, SPECIAL)
    negative = a.lo < 0
    if not negative.any():
        return right
    logs = _reflected_gammaln(a)
    least, most, _ = iv.outward(np.exp(logs.lo), np.exp(logs.hi), SPECIAL)
    # SciPy's is zero once Γ(1 - x) overflows, which beside a pole is some way above underflow.
    least, most = np.where(least < 1e-290, 0.0, least), most + FLUSHED
    below = gamma_sign(a.lo) < 0
    lo = np.where(negative, np.where(below, -most, least), right.lo)
    hi = np.where(negative, np.where(below, -least, most), right.hi)
    return iv.unbounded_where(negative & _holds_pole(a), Interval(lo, hi, right.flaw), UNDEFINED)


def gamma_sign(x: Array) -> Array:
    """The sign of gamma, and at a pole that on its right."""
    return np.where((x < 0) & (np.floor(x) % 2 == 1), -1.0, 1.0)


def gamma_sign_bound(a: Interval) -> Interval:
    sign = gamma_sign(a.lo)
    changes = (a.lo < 0) & (np.floor(a.lo) != np.floor(a.hi))
    return Interval(
        np.where(changes, -1.0, sign), np.where(changes, 1.0, sign), iv.flag(changes, JUMP)
    )


def digamma_bound(a: Interval) -> Interval:
    """It rises from each pole to the next."""
    lo, hi, _ = iv.outward(special.digamma(a.lo), special.digamma(a.hi), SPECIAL)
    if a.lo.min(initial=1.0) > 0:
        return Interval(lo - GAMMALN_ERROR, hi + GAMMALN_ERROR)
    # SciPy's reflection takes tan πx, whose rounded argument matters beside a pole.
    below, above = (np.where(x < 0, SPECIAL / _from_integer(x) ** 2, GAMMALN_ERROR) for x in a[:2])
    bounds = iv.unbounded_where(a.lo == 0, Interval(lo - below, hi + above), JUMP)
    return iv.unbounded_where((a.lo < 0) & _holds_pole(a), bounds, UNDEFINED)


def on_positive_axis(function: Any, falling: bool = False) -> Callable[[Interval], Interval]:
    """Bounds for a polygamma function, of which nothing is claimed on the negative axis."""
    between_ends = iv.monotone(function, falling=falling, error=SPECIAL, slack=FLUSHED)
    return lambda a: iv.unbounded_where(
        a.lo < 0, iv.unbounded_where(a.lo <= 0, between_ends(a), JUMP), UNDEFINED
    )


def trigamma(x: Array) -> Array:
    # SciPy's zeta takes time in proportion to a negative argument, so that side is reflected.
    z = np.where(x < 0, 1 - x, x)
    right = np.where(z > _FIRST_TERM_SUFFICES, 1 / z, special.zeta(2, z))
    return np.where(x < 0, (np.pi / np.sin(np.pi * _from_integer(x))) ** 2 - right, right)


def tetragamma(x: Array) -> Array:
    series = -2 * special.zeta(3, np.where(x >= 0, x, np.nan))
    return np.where(x > _FIRST_TERM_SUFFICES, -1 / x / x, series)


def _stirling(y: Array, order: int) -> Array:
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
    small = z < _STIRLING_FROM
    value = near(z) if small.all() else np.where(small, near(z), far(z)) if small.any() else far(z)
    return np.where(m > 0, value, np.where(m == 0, 0 * z, np.nan))


def log_pochhammer(t: Array, m: Array) -> Array:
    """log Γ(z + m) - log Γ(z) at z = eᵗ, for m >= 0, with no cancellation or overflow in z."""
    return _by_size(
        lambda z: special.gammaln(z + m) - special.gammaln(z + 1) + t,
        lambda z: (
            ((z + m - 0.5) * np.log1p(m / z) - m) + m * t + (_stirling(z + m, 0) - _stirling(z, 0))
        ),
        t,
        m,
    )


def pochhammer_slope(t: Array, m: Array) -> Array:
    """Its derivative in t, z·(ψ(z + m) - ψ(z))."""
    return _by_size(
        lambda z: 1 + z * (special.digamma(z + m) - special.digamma(z + 1)),
        lambda z: z * (np.log1p(m / z) + _stirling(z, 1) - _stirling(z + m, 1)) + m / (z + m) / 2,
        t,
        m,
    )


def pochhammer_bend(t: Array, m: Array) -> Array:
    """The first derivative less the second, z²·(ψ'(z) - ψ'(z + m))."""

    def far(z: Array) -> Any:
        ratio = z / (z + m)
        return m * ratio + (1 - ratio**2) / 2 + z * z * (_stirling(z, 2) - _stirling(z + m, 2))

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
    slack = _POCHHAMMER_ERROR * (m.hi + _STIRLING_FROM) * np.log(m.hi + _STIRLING_FROM)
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
