"""The rule for Bessel's J, which oscillates inside a falling envelope."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import special

from ...arrays import EPS, HUGE, TINY, Array
from .. import interval as iv
from ..interval import SPECIAL, UNDEFINED, Interval
from .bessel import at_any_order
from .table import patched, rule, unknown

HIGHEST_ORDER = 200.0
# Beyond this the phase of SciPy's is not relied on, and the bounds are the envelope alone.
_FAR = 1e8
# SciPy's flushes to zero some way above underflow.
_FLUSHED = 1e-280
_ERROR = 10 * SPECIAL


def _far_out(x: Array, v: Array) -> Any:
    phase = x - (v / 2 + 0.25) * np.pi + (4 * v * v - 1) / 8 / x
    return np.sqrt(2 / np.pi / x) * np.cos(np.minimum(phase, HUGE))


def _near_zero(x: Array, v: Array) -> Any:
    """The first term of the power series, which is never below |J|."""
    return np.exp(np.where(v == 0, 0.0, v * (np.log(x) - math.log(2))) - special.gammaln(v + 1))


def bessel_j(x: Array, v: Array) -> Array:
    """For x >= 0 and an order from 0 to `HIGHEST_ORDER`."""
    x = np.where((x >= 0) & (v >= 0) & (v <= HIGHEST_ORDER), x, np.nan)
    near = np.minimum(x, _FAR)
    quick = {0.0: special.j0, 1.0: special.j1}.get(v.item()) if v.size == 1 else None
    value = quick(near) if quick else at_any_order(lambda x, v: special.jv(v, x), near, v)
    return patched(patched(value, x > _FAR, _far_out, x, v), x * x < EPS, _near_zero, x, v)


def _envelope(x: Array, v: Array) -> Array:
    """A bound on |J| from x on (Watson, Theory of Bessel Functions, 13.74)."""
    modulus = np.sqrt(2 / np.pi / np.sqrt(x - v) / np.sqrt(x + v))
    return np.asarray(np.fmin(modulus * (1 + _ERROR), 1.0))


def bessel_j_bound(x: Interval, order: Interval) -> Interval:
    """Between its ends, give or take what its curvature allows."""
    x, v = iv.restricted(x, 0.0, np.inf, poles=False), order.lo
    low, high = x.lo + 0.0, x.hi + 0.0
    first, last, size = bessel_j(low, v), bessel_j(high, v), _envelope(low, v)
    # Up to here it is monotone, and SciPy's error is relative.
    monotone = high <= np.maximum(v, v == 0)
    slope = _envelope(low, v + 1) + size * v / low
    curvature = slope / low + size * np.maximum(1, (v / low) ** 2)
    sag = np.where(high > _FAR, np.inf, curvature * (high - low) ** 2 / 7)
    lo, hi, _ = iv.outward(np.minimum(first, last), np.maximum(first, last), _ERROR)
    slack = np.where(monotone, _FLUSHED, sag + size * (_ERROR + 4 * EPS * high))
    size = np.fmin(size, _near_zero(high, v) * (1 + 100 * _ERROR) + TINY)
    lo = np.fmax(lo - slack, np.where(monotone, 0.0, -size))
    hi, usable = np.fmin(hi + slack, size), (v >= 0) & (order.hi <= HIGHEST_ORDER)
    varies = v != order.hi
    bounds = Interval(np.where(varies, -1.0, lo), np.where(varies, 1.0, hi), x.flaw)
    return iv.unbounded_where(~usable, bounds, UNDEFINED)


def _partial(y: Any, x: Any, v: Any) -> Any:
    order = v.constant
    if order is None or order.max() > HIGHEST_ORDER - 1:
        unknown()
    higher = x.apply("bessel_j", order + 1)
    if not order.any():
        return -higher
    return (x.apply("bessel_j", order - 1) - higher) / 2 if order.min() >= 1 else v * y / x - higher


rule(bessel_j, bessel_j_bound, _partial, unknown)
