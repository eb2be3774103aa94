"""Rules for the incomplete gamma and beta functions and their kin, as logs.

Far into a tail, where SciPy's values underflow, continued fractions converge in a few terms.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import special

from ...arrays import HUGE, Array
from .. import interval as iv
from ..interval import FLUSHED, SPECIAL, UNDEFINED, Interval
from .gamma import GAMMALN_ERROR
from .table import padded, patched, rule, unknown

# The shapes for which there are bounds.
_LEAST_SHAPE, _MOST_SHAPE = 1e-10, 1e18
# Terms of a continued fraction: enough from four standard deviations out.
_TERMS = 40
# SciPy's value is not used below the first of these; nor, for a large shape, below the second.
_UNDERFLOWING, _TAIL, _LARGE_SHAPE = 1e-250, 1e-5, 1e3
# A shape below the first is extreme beside one that is so many times larger; and so are two
# above the last.
_SMALL_SHAPE, _LOPSIDED, _HUGE_SHAPE = 0.3, 300, 1e4
_LEAST_NORMAL = 2.0**-1022
# From here on exp(x) could overflow.
_FAR = 500.0
# SciPy changes to a less accurate method above this order.
HIGHEST_EXPN = 50
# The shapes for which ₁F₁ does not overflow before its asymptotic series takes over, and the error
# allowed for that series, whose terms alternate.
KUMMER_SHAPES, _KUMMER_ERROR = (1e-3, 50.0), 1e-10


def _in_tail(value: Array, shape: Array) -> Array:
    return value < np.where(shape > _LARGE_SHAPE, _TAIL, _UNDERFLOWING)


def _log(value: Array, lost: Array, tail: Any, *args: Array) -> Array:
    """The log of a probability, from the formula for its ``tail`` where the value is ``lost``."""
    return np.minimum(patched(np.log(value), lost, tail, *args), 0.0)


def _upper_fraction(x: Array, a: Array) -> Any:
    """xᵃ·e⁻ˣ/Γ(a, x) (DLMF 8.9.2, contracted)."""
    rest: Any = 0.0
    for k in range(_TERMS, 0, -1):
        rest = k * (k - a) / (x - a + (2 * k + 1) - rest)
    return x - a + 1 - rest


def _upper_tail(x: Array, a: Array) -> Any:
    log = a * np.log(x) - x - special.gammaln(a) - np.log(_upper_fraction(x, a))
    return np.where(x == np.inf, -np.inf, log)


def _lower_tail(x: Array, a: Array) -> Any:
    """DLMF 8.9.1."""
    rest: Any = 0.0
    for k in range(_TERMS, 0, -1):
        rest = (a + k - 1) * x / (a + 2 * k - 1 + k * x / (a + 2 * k - rest))
    return a * np.log(x) - x - special.gammaln(a) - np.log(a - rest)


def log_gammainc(x: Array, a: Array) -> Array:
    value = special.gammainc(a, x)
    return _log(value, _in_tail(value, a), _lower_tail, x, a)


def log_gammaincc(x: Array, a: Array) -> Array:
    value = special.gammaincc(a, x)
    return _log(value, _in_tail(value, a), _upper_tail, x, a)


def _beta_tail(log_x: Array, a: Array, b: Array) -> Any:
    """DLMF 8.17.22."""
    x, rest = np.exp(log_x), np.zeros(1)
    for k in range(_TERMS, -1, -1):
        odd = -(a + k) * (a + b + k) * x / ((a + 2 * k) * (a + 2 * k + 1)) / (1 + rest)
        rest = k * (b - k) * x / ((a + 2 * k - 1) * (a + 2 * k)) / (1 + odd) if k else odd
    log_rest = np.where(x < 0.5, np.log1p(-x), np.log(-np.expm1(log_x)))
    return a * log_x + b * log_rest - np.log(a) - special.betaln(a, b) - np.log1p(rest)


def _log_betainc(x: Array, log_x: Array, a: Array, b: Array) -> Array:
    value = special.betainc(a, b, x)
    lost = _in_tail(value, np.minimum(a, b)) | ((x >= 0) & (x < _LEAST_NORMAL))
    return _log(value, lost, _beta_tail, log_x, a, b)


def log_betainc(x: Array, a: Array, b: Array) -> Array:
    return _log_betainc(x, np.log(x), a, b)


def log_stdtr(t: Array, df: Array) -> Array:
    log_x = -np.logaddexp(0.0, 2 * np.log(np.abs(t)) - np.log(df))
    tail = _log_betainc(np.exp(log_x), log_x, df / 2, np.asarray(0.5)) - math.log(2)
    centre = np.log1p(np.sign(t) * special.betainc(0.5, df / 2, t * t / (df + t * t))) - math.log(2)
    outer = np.where(t < 0, tail, np.log1p(-np.exp(tail)))
    return np.where(t * t < np.minimum(df, 1), centre, outer)


def _betainc_converges(a: Interval, b: Interval) -> Any:
    """Before version 1.12, SciPy cuts its continued fraction short at extreme shapes."""
    if hasattr(special, "betaincc"):
        return True
    least, most = np.minimum(a.lo, b.lo), np.maximum(a.hi, b.hi)
    is_lopsided = (least < _SMALL_SHAPE) & (most > _LOPSIDED * least)
    return ~is_lopsided & (np.minimum(a.hi, b.hi) < _HUGE_SHAPE)


def _of_probability(lo: Array, hi: Array, flaw: Array | None, *shapes: Interval) -> Interval:
    """Bounds on a log-probability, whose terms are as large as log Γ of its shapes.

    Where an end is NaN, nothing is known but that it is a probability.
    """
    size, usable = np.zeros(1), np.ones(1, bool)
    for shape in shapes:
        size, usable = size + shape.hi, usable & (shape.lo >= _LEAST_SHAPE)
    slack = SPECIAL + GAMMALN_ERROR * size * np.log(size + 2)
    lo, hi, _ = padded(lo, hi, None, slack)
    known = usable & (size <= _MOST_SHAPE) & (lo <= hi)
    flaw = iv.worst(flaw, iv.flag(~known, UNDEFINED))
    return Interval(np.where(known, lo, -np.inf), np.where(known, np.minimum(hi, 0.0), 0.0), flaw)


def log_gammainc_bound(x: Interval, a: Interval) -> Interval:
    x = iv.restricted(x, 0.0, np.inf, poles=True)
    return _of_probability(log_gammainc(x.lo, a.hi), log_gammainc(x.hi, a.lo), x.flaw, a)


def log_gammaincc_bound(x: Interval, a: Interval) -> Interval:
    x = iv.restricted(x, 0.0, np.inf, poles=False)
    return _of_probability(log_gammaincc(x.hi, a.lo), log_gammaincc(x.lo, a.hi), x.flaw, a)


def log_betainc_bound(x: Interval, a: Interval, b: Interval) -> Interval:
    x = iv.restricted(x, 0.0, 1.0, poles=True)
    lo, hi = log_betainc(x.lo, a.hi, b.lo), log_betainc(x.hi, a.lo, b.hi)
    return _of_probability(np.where(_betainc_converges(a, b), lo, np.nan), hi, x.flaw, a, b)


def log_stdtr_bound(t: Interval, df: Interval) -> Interval:
    """It rises with t, and moves away from ½ as df grows."""
    lo = log_stdtr(t.lo, np.where(t.lo < 0, df.hi, df.lo))
    hi = log_stdtr(t.hi, np.where(t.hi < 0, df.lo, df.hi))
    converges = _betainc_converges(Interval(df.lo / 2, df.hi / 2), iv.exactly(np.array([0.5])))
    return _of_probability(np.where(converges, lo, np.nan), hi, None, df)


def scaled_expn(x: Array, n: Array) -> Array:
    """Eₙ(x)·eˣ, for a whole n >= 1."""
    n = np.where((n >= 1) & (n <= HIGHEST_EXPN) & (n == np.floor(n)), n, np.nan)
    value = special.expn(np.nan_to_num(n, nan=1.0).astype(int), x) * np.exp(x) + 0 * n
    return patched(value, x > _FAR, lambda x, n: 1 / _upper_fraction(x, 1 - n), x, n)


def scaled_expn_bound(x: Interval, n: Interval) -> Interval:
    x = iv.restricted(x, 0.0, np.inf, poles=True)
    lo, hi, _ = iv.outward(scaled_expn(x.hi, n.lo), scaled_expn(x.lo, n.lo), SPECIAL)
    bounds = Interval(np.clip(lo - FLUSHED, 0.0, HUGE), hi + FLUSHED, x.flaw)
    return iv.unbounded_where((n.lo != n.hi) | np.isnan(lo), bounds, UNDEFINED)


def _expn_partial(y: Any, x: Any, n: Any) -> Any:
    if n.constant is None:
        unknown()
    lower = x.apply("scaled_expn", np.maximum(n.constant - 1, 1))
    return y - np.where(n.constant == 1, 1 / x, lower)


def _kummer_far(x: Array, a: Array, b: Array) -> Any:
    """DLMF 13.7.1."""
    rest: Any = 0.0
    for k in range(_TERMS, 0, -1):
        rest = (k - a) * (b - a + k - 1) / k / x * (1 + rest)
    power = np.where(a == b, 0.0, (a - b) * np.log(x))
    return special.gammaln(b) - special.gammaln(a) + power + np.log1p(rest)


def _is_kummer_shape(shape: Array) -> Array:
    # Each derivative raises b by 1.
    return (shape >= KUMMER_SHAPES[0]) & (shape <= KUMMER_SHAPES[1] + 2)


def log_kummer(x: Array, a: Array, b: Array) -> Array:
    """log(₁F₁(a; b; x)·e⁻ˣ), for x >= 0."""
    usable = _is_kummer_shape(a) & _is_kummer_shape(b) & (x >= 0)
    a, b, near = (np.where(usable, part, 1.0) for part in (a, b, np.minimum(x, _FAR)))
    # SciPy's can be infinite at a tiny x, where two terms of the power series suffice.
    value = np.where(near < _KUMMER_ERROR, 1 + a / b * near, special.hyp1f1(a, b, near))
    log = patched(np.log(value) - near, x > _FAR, _kummer_far, x, a, b)
    return np.where(usable & np.isfinite(value), log, np.nan)


def log_kummer_bound(x: Interval, a: Interval, b: Interval) -> Interval:
    """It is monotone in x, rises with a and falls with b. For x < 0 nothing is claimed."""
    lo = np.minimum(log_kummer(x.lo, a.lo, b.hi), log_kummer(x.hi, a.lo, b.hi))
    hi = np.maximum(log_kummer(x.lo, a.hi, b.lo), log_kummer(x.hi, a.hi, b.lo))
    return iv.unbounded_where(
        np.isnan(lo) | np.isnan(hi), padded(lo, hi, None, _KUMMER_ERROR), UNDEFINED
    )


def _log_gamma_density(x: Any, a: Any) -> Any:
    return (a - 1) * np.log(x) - x - special.gammaln(a)


def _log_beta_density(x: Any, a: Any, b: Any) -> Any:
    return (a - 1) * np.log(x) + (b - 1) * np.log1p(-x) - special.betaln(a, b)


def _log_t_density(t: Any, df: Any) -> Any:
    return -(df + 1) / 2 * np.log1p(t**2 / df) - np.log(df) / 2 - special.betaln(df / 2, 0.5)


# fmt: off
rule(log_gammainc, log_gammainc_bound, lambda y, x, a: np.exp(_log_gamma_density(x, a) - y),
     unknown)
rule(log_gammaincc, log_gammaincc_bound, lambda y, x, a: -np.exp(_log_gamma_density(x, a) - y),
     unknown)
rule(log_betainc, log_betainc_bound, lambda y, x, a, b: np.exp(_log_beta_density(x, a, b) - y),
     unknown, unknown)
rule(log_stdtr, log_stdtr_bound, lambda y, t, df: np.exp(_log_t_density(t, df) - y), unknown)
rule(scaled_expn, scaled_expn_bound, _expn_partial, unknown)
rule(log_kummer, log_kummer_bound,
     lambda y, x, a, b: (a - b) / b * np.exp(x.apply("log_kummer", a, b + 1) - y), unknown, unknown)
# fmt: on
