"""Rules for two real functions of a point in the complex plane: |Γ| and the Voigt profile."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import special

from ...arrays import HUGE, Array
from .. import interval as iv
from ..interval import SPECIAL, UNDEFINED, Interval
from .pochhammer import STIRLING_FROM, stirling
from .table import padded, patched, rule, unknown

# The real parts for which |Γ| has bounds. From ½ on, the imaginary part of ψ rises along y.
LEAST_REAL_PART, _MOST_REAL_PART = 0.5, 1e15
# Beyond this |z| the Voigt profile is Cauchy's density, to a rounding.
_CAUCHY_FROM = 1e9
# The narrowest Cauchy part for which the profile has bounds.
_LEAST_DAMPING = 1e-100


def _stirling_modulus(y: Array, a: Array) -> Any:
    turn = np.where(y < np.inf, y * np.arctan2(a, y), a)
    series = stirling(a + 1j * np.minimum(y, math.sqrt(HUGE)), 0).real
    growth = np.where(a == 0.5, 0.0, (a - 0.5) * np.log(np.hypot(a, y)))
    return growth + (turn - a) + math.log(2 * math.pi) / 2 + series


def gamma_modulus(y: Array, a: Array) -> Array:
    """log|Γ(a + iy)| + π|y|/2, which grows only as a log."""
    y = np.abs(y)
    near = np.minimum(y, STIRLING_FROM)
    value = special.loggamma(a + 1j * near).real + np.pi / 2 * near
    return patched(value, y > STIRLING_FROM, _stirling_modulus, y, a)


def _for_usable_parts(a: Interval, bounds: Interval) -> Interval:
    return iv.unbounded_where(
        (a.lo < LEAST_REAL_PART) | (a.hi > _MOST_REAL_PART), bounds, UNDEFINED
    )


def gamma_modulus_bound(y: Interval, a: Interval) -> Interval:
    """It rises with |y|, and is convex in a, with a slope above ψ(½) > -2."""
    y = iv.absolute(y)
    slack = SPECIAL * (1 + a.hi) + 2 * (a.hi - a.lo)
    lo, hi = gamma_modulus(y.lo, a.lo), gamma_modulus(y.hi, a.hi)
    return _for_usable_parts(a, padded(lo, hi, None, slack))


def gamma_modulus_slope(y: Array, a: Array) -> Array:
    """Its derivative in |y|."""
    y = np.minimum(np.abs(y), math.sqrt(HUGE))
    return np.asarray(np.pi / 2 - special.digamma(a + 1j * y).imag)


def gamma_modulus_slope_bound(y: Interval, a: Interval) -> Interval:
    """It falls with |y|, and rises with a."""
    y = iv.absolute(y)
    lo, hi = gamma_modulus_slope(y.hi, a.lo), gamma_modulus_slope(y.lo, a.hi)
    return _for_usable_parts(a, padded(lo, hi, None))


def log_voigt(u: Array, a: Array) -> Array:
    """The log of the real part of Faddeeva's w(u + ia), for a > 0."""
    radius = np.hypot(u, a)
    near = special.wofz(np.clip(u, -_CAUCHY_FROM, _CAUCHY_FROM) + 1j * a).real
    far = np.log(a) - 2 * np.log(radius) - math.log(math.pi) / 2
    return np.asarray(np.where(radius > _CAUCHY_FROM, far, np.log(near)))


def _for_usable_damping(a: Interval, bounds: Interval) -> Interval:
    return iv.unbounded_where((a.lo < _LEAST_DAMPING) | (a.hi > math.sqrt(HUGE)), bounds, UNDEFINED)


def log_voigt_bound(u: Interval, a: Interval) -> Interval:
    """It falls with |u|. Its slope in log a is between -1 and 1, as that of Cauchy's density is."""
    u, slack = iv.absolute(u), SPECIAL + np.log(a.hi / a.lo) * (1 + SPECIAL)
    return _for_usable_damping(a, padded(log_voigt(u.hi, a.lo), log_voigt(u.lo, a.lo), None, slack))


def voigt_slope(u: Array, a: Array) -> Array:
    """The derivative of `log_voigt` in u. It cancels for large u, so its error is absolute."""
    w = special.wofz(u + 1j * a)
    return np.asarray(np.clip(2 * (a * w.imag / w.real - u), -1 / a * (u > 0), 1 / a * (u < 0)))


def voigt_slope_bound(u: Interval, a: Interval) -> Interval:
    """It is no steeper than Cauchy's, and falls no faster than the normal's, -2u, does."""
    slack = 2 * (u.hi - u.lo) + 10 * SPECIAL * (1 + iv.magnitude(u))
    slack = np.where((a.lo == a.hi) & (iv.magnitude(u) + a.hi < _CAUCHY_FROM), slack, np.inf)
    steepest = (1 + SPECIAL) / a.lo
    lo = np.fmax(voigt_slope(u.lo, a.lo) - slack, -steepest * (u.hi > 0))
    hi = np.fmin(voigt_slope(u.hi, a.lo) + slack, steepest * (u.lo < 0))
    return _for_usable_damping(a, Interval(lo, hi))


# fmt: off
rule(gamma_modulus, gamma_modulus_bound,
     lambda _, y, a: np.sign(y) * y.apply("gamma_modulus_slope", a), unknown)
rule(gamma_modulus_slope, gamma_modulus_slope_bound)
rule(log_voigt, log_voigt_bound, lambda y, u, a: u.apply("voigt_slope", a), unknown)
rule(voigt_slope, voigt_slope_bound)
# fmt: on
