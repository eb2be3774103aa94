"""Rules for the modified Bessel functions of any order, as logs of their scaled forms.

SciPy's overflow or underflow near 0 and fail far out, so there series take over.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from scipy import special

from ...arrays import HUGE, TINY, Array
from .. import interval as iv
from ..interval import FLUSHED, JUMP, SPECIAL, Interval
from .table import padded, patched, rule, unknown

# Once hypot(order, x) is this large, so many terms of Debye's expansion are right to a rounding.
_DEBYE_FROM, _DEBYE_TERMS = 50.0, 11
# The square of a higher order could overflow. Only monotonicity is used beyond it.
_HIGHEST_ORDER = 1e100
# Below this x, three terms of I's power series are right to a rounding.
_SMALL = 1e-3
# SciPy's K is not used beyond these values of itself and of x.
_LARGEST_K, _LEAST_X = 1e290, 1e-290
# Twice the relative rounding error of single precision.
_SINGLE_ROUNDING = 2.0**-23
# More than SciPy's recurrences add to the order before they round it.
_RECURRENCE_STEPS = 100


@functools.cache
def _debye_polynomials() -> Array:
    """Row k has u_k(p)/pᵏ in powers of p² (DLMF 10.41.9)."""
    rows, u = np.zeros((_DEBYE_TERMS, _DEBYE_TERMS)), Polynomial([1.0])
    for k, row in enumerate(rows):
        row[: k + 1] = u.coef[k::2]
        weighted = Polynomial([1, 0, -5]) * u
        u = Polynomial([0, 0, 0.5, 0, -0.5]) * u.deriv() + weighted.integ() / 8
    return rows


def at_any_order(function: Callable[[Array, Array], Array], x: Array, v: Array) -> Array:
    """``function(x, v)``, by a parabola in v just below a whole or half order.

    Older SciPy takes the whole part of twice the order in single precision, and is wrong there.
    """

    def parabola(x: Array, v: Array, centre: Array, step: Array) -> Any:
        below, at, above = (function(x, centre + i * step) for i in (-1, 0, 1))
        t = (v - centre) / step
        return at + t * (above - below) / 2 + t * t * (above + below - 2 * at) / 2

    centre = np.ceil(2 * v) / 2
    step = _SINGLE_ROUNDING * (centre + _RECURRENCE_STEPS)
    return patched(function(x, v), (v < centre) & (v > centre - step), parabola, x, v, centre, step)


def _debye(sign: float, x: Array, v: Array) -> Any:
    """The log of I·e⁻ˣ for a sign of 1, and of K·eˣ for -1 (DLMF 10.41.3-4)."""
    r = np.hypot(v, x)
    angle = np.where(x < v, np.log(v + r) - np.log(x), np.arcsinh(v / x))
    orders, powers = (np.vander(base, _DEBYE_TERMS, True) for base in (sign / r, (v / r) ** 2))
    series = (orders @ _debye_polynomials() * powers).sum(axis=1)
    scale = -math.log(2 * math.pi) if sign > 0 else math.log(math.pi / 2)
    return sign * (v * v / (r + x) - v * angle) + (scale - np.log(r)) / 2 + np.log(series)


def _k_near_zero(x: Array, v: Array) -> Any:
    """Γ(v)(2/x)ᵛ/2 with its first correction, or for a small order with its twin in -v."""
    v, log = np.maximum(v, 1e-30), math.log(2) - np.log(x)
    odd_part = 2 * np.euler_gamma * v + special.zeta(3) * v**3 * (2 / 3)
    skew = np.where(v < _SMALL, odd_part, special.gammaln(1 - v) - special.gammaln(1 + v))
    rest = np.where(v < 0.5, -np.expm1(skew - 2 * v * log), 1 - x * x / 4 / np.maximum(v - 1, 1))
    return special.gammaln(1 + v) + v * log + np.log(rest / (2 * v)) + x


def _i_near_zero(x: Array, v: Array) -> Any:
    q = x * x / 4
    power = np.where(v == 0, 0.0, v * (np.log(x) - math.log(2)))
    return power - special.gammaln(v + 1) + np.log1p(q / (v + 1) * (1 + q / (2 * v + 4))) - x


def log_kve(x: Array, v: Array) -> Array:
    v = np.minimum(np.abs(v), _HIGHEST_ORDER)
    far = (np.hypot(v, x) >= _DEBYE_FROM) & (x >= 0)
    # SciPy's fails at a subnormal order, and K is even in the order.
    order = np.where(far | (v < 1e-30), 0.0, v)
    log = at_any_order(lambda x, v: np.log(special.kve(v, x)), np.where(far, 1.0, x), order)
    near = ~far & (x >= 0) & ((x < _LEAST_X) | ~(np.abs(log) < math.log(_LARGEST_K)))
    log = patched(log, near, _k_near_zero, x, v)
    return patched(log, far, functools.partial(_debye, -1.0), x, v)


def log_ive(x: Array, v: Array) -> Array:
    """For x >= 0. The order's sign is ignored, as is right for an integer."""
    v, x = np.minimum(np.abs(v), _HIGHEST_ORDER), np.where(x < 0, np.nan, x)
    far = np.hypot(v, x) >= _DEBYE_FROM
    order = np.where(far, 0.0, v)
    log = at_any_order(lambda x, v: np.log(special.ive(v, x)), np.where(far, 1.0, x), order)
    log = patched(log, ~far & (x < _SMALL), _i_near_zero, x, v)
    return patched(log, far, functools.partial(_debye, 1.0), x, v)


def _arguments(x: Interval, v: Interval) -> tuple[Interval, Interval]:
    x = iv.restricted(x, 0.0, np.inf, poles=True)
    return Interval(x.lo + 0.0, x.hi + 0.0, x.flaw), iv.absolute(v)


def log_kve_bound(x: Interval, v: Interval) -> Interval:
    """It falls with x and rises with the order."""
    x, v = _arguments(x, v)
    hi = np.where(v.hi > _HIGHEST_ORDER, np.inf, log_kve(x.lo, v.hi))
    return padded(log_kve(x.hi, v.lo), hi, x.flaw)


def log_ive_bound(x: Interval, v: Interval) -> Interval:
    """It falls with the order, and has one peak in x.

    Amos's (1974) bounds on I(v + 1)/I(v) put the peak between v²/2 + v and v² + v, and show that
    the slope in log x is above -1.
    """
    x, v = _arguments(x, v)
    least = np.minimum(log_ive(x.lo, v.hi), log_ive(x.hi, v.hi))
    order = np.minimum(v.lo, _HIGHEST_ORDER)
    before, after = (np.clip(order * (share * order + 1), x.lo, x.hi) for share in (0.499, 1.001))
    rise = np.where(after > before, np.log(after) - np.log(before), 0.0)
    lo, hi, _ = padded(np.where(v.hi > _HIGHEST_ORDER, -np.inf, least), log_ive(after, order), None)
    flaw = iv.worst(x.flaw, iv.flag((x.lo == 0) & (v.lo == 0) & (v.hi > 0), JUMP))
    return Interval(lo, np.minimum(hi + rise, 0.0), flaw)


def _ratio(log: Any, x: Array, above: Array, below: Array, side: float) -> Array:
    """The ratio of a function's values at two orders, rounded down (-1) or up (1) or not (0)."""
    x = np.where(x < 0, np.nan, np.clip(x, TINY, HUGE))
    top, bottom = log(x, above), log(x, below)
    ratio: Array = np.exp(top - bottom + side * SPECIAL * (2 + np.abs(top) + np.abs(bottom)))
    return ratio


def kve_slope(x: Array, v: Array, side: float = 0.0) -> Array:
    """The derivative of `log_kve` in x."""
    v = np.abs(v)
    pole = np.where(x == 0, np.inf, v / x * (1 - side * SPECIAL))
    ratio = _ratio(log_kve, x, v - 1, v, -side)
    return np.asarray(np.minimum(1 - pole - ratio + side * SPECIAL, 0.0))


def kve_slope_bound(x: Interval, v: Interval) -> Interval:
    """It is negative, rises with x since K·eˣ is log-convex, and falls with the order."""
    x, v = _arguments(x, v)
    lo = np.where(v.hi > _HIGHEST_ORDER, -np.inf, kve_slope(x.lo, v.hi, -1.0))
    hi = kve_slope(x.hi, np.minimum(v.lo, _HIGHEST_ORDER), 1.0)
    return iv.outward(lo, hi, flaw=x.flaw)


def ive_ratio(x: Array, v: Array, side: float = 0.0) -> Array:
    """I(v + 1)/I(v), held below Amos's bound where a high order leaves it few digits."""
    v = np.minimum(np.abs(v), _HIGHEST_ORDER)
    most = 1 / ((v + 0.5) / np.abs(x) + np.hypot(1, (v + 0.5) / x)) * (1 + SPECIAL) + FLUSHED
    return np.asarray(np.minimum(_ratio(log_ive, x, v + 1, v, side), np.minimum(most, 1.0)))


def ive_ratio_bound(x: Interval, v: Interval) -> Interval:
    """It rises with x from 0 to 1, and falls with the order."""
    x, v = _arguments(x, v)
    lo = np.where(v.hi > _HIGHEST_ORDER, 0.0, ive_ratio(x.lo, v.hi, -1.0))
    return Interval(np.maximum(lo - TINY, 0.0), ive_ratio(x.hi, v.lo, 1.0) + FLUSHED, x.flaw)


# fmt: off
rule(log_kve, log_kve_bound, lambda y, x, v: x.apply("kve_slope", v), unknown)
rule(log_ive, log_ive_bound, lambda y, x, v: x.apply("ive_ratio", v) + abs(v) / x - 1, unknown)
rule(kve_slope, kve_slope_bound, lambda y, x, v: y * (2 - y) + (v / x) ** 2 + (1 - y) / x, unknown)
rule(ive_ratio, ive_ratio_bound, lambda y, x, v: 1 - y**2 - (2 * abs(v) + 1) * y / x, unknown)
# fmt: on
