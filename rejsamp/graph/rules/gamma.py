"""Rules for the gamma function and its kin."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from ...arrays import EPS, HUGE, TINY, Array
from .. import interval as iv
from ..interval import FLUSHED, JUMP, SPECIAL, UNDEFINED, Interval
from .table import rule, unknown

GAMMALN_ERROR = 1e-14

# Gamma's one minimum on the positive axis: ends that bracket it, and values just below it.
_MINIMUM_AT = (1.461632144, 1.461632146)
_LEAST_GAMMA, _LEAST_GAMMALN = 0.8856031, -0.1214863
# SciPy's gammaln is finite between these. Below the first, its true value is above the third.
_SMALLEST, _LARGEST, _GAMMALN_OF_SMALLEST = 1e-300, 1e305, 690.0
# Beyond this the first term of a polygamma function's series is right to a rounding.
_FIRST_TERM_SUFFICES = 1e17
# Past this exponent zeta is 1 or 0 in doubles. Past this q, two terms of its series suffice.
_STEEPEST_ZETA, _FAR_ZETA = 1100.0, 1e8
# SciPy's sum for zeta underflows term by term.
_ZETA_FLUSHED = 1e-290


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


def hurwitz(s: Array, q: Array) -> Array:
    """ζ(s, q), for s >= 1 and q >= 1."""
    inside = (s >= 1) & (q >= 1)
    s, q = np.minimum(s, _STEEPEST_ZETA), np.where(inside, q, 1.0)
    far = q ** (1 - s) * (1 / (s - 1) + 0.5 / q)
    return np.where(inside, np.where(q > _FAR_ZETA, far, special.zeta(s, q)), np.nan)


def hurwitz_bound(s: Interval, q: Interval) -> Interval:
    """It falls in both arguments."""
    # Elsewhere SciPy's has values, of which nothing is claimed.
    elsewhere = (s.lo < 1) | (q.lo < 1)
    least = np.where(s.hi < _STEEPEST_ZETA, hurwitz(s.hi, np.minimum(q.hi, HUGE)), 0.0)
    lo, hi, _ = iv.outward(np.where(q.hi < np.inf, least, 0.0), hurwitz(s.lo, q.lo), SPECIAL)
    lo, hi = np.maximum(lo - _ZETA_FLUSHED, 0.0), hi + _ZETA_FLUSHED
    pole = iv.flag(s.lo == 1, JUMP)
    return iv.unbounded_where(elsewhere, Interval(lo, hi, pole), UNDEFINED)


# fmt: off
rule(special.gammaln, gammaln_bound, lambda y, x: special.digamma(x), name="gammaln")
rule(special.gamma, gamma_bound, lambda y, x: y * special.digamma(x), name="gamma",
     log=special.gammaln)
rule(gamma_sign, gamma_sign_bound, None, hides_nan=lambda x: True)
rule(special.digamma, digamma_bound, lambda y, x: x.apply("trigamma"), name="digamma")
rule(trigamma, on_positive_axis(trigamma, falling=True),
     lambda y, x: x.apply("tetragamma"))
rule(tetragamma, on_positive_axis(tetragamma))
rule(hurwitz, hurwitz_bound, unknown, lambda y, s, q: -s * (s + 1).apply("hurwitz", q))
# fmt: on
