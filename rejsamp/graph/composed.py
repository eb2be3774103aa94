"""Elementwise functions that others can express, and which so need no rule of their own."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from .composed_special import SPECIAL_FUNCTIONS
from .composed_special import log_abs_gamma as log_abs_gamma
from .rules import softplus, times, undefined_where


def _truth(x: Any) -> Any:
    return x if x.boolean else x != 0


def _weighted(log: Any) -> Any:
    # Zero times a clipped y is zero, unless y is NaN.
    return lambda x, y: np.where(x == 0, 0.0 * np.clip(y, -1, 1), x * log(y))


def _heaviside(x: Any, at_zero: Any) -> Any:
    """As a mask, so that it switches off a factor that is NaN."""
    is_off = x <= 0 if at_zero.constant is not None and not at_zero.constant.any() else x < 0
    return np.where(is_off, 0.0, np.where(x == 0, at_zero, np.sign(x * 1.0)))


def _ignoring_nan(choose: Any) -> Any:
    return lambda a, b: np.where(np.isnan(a), b, np.where(np.isnan(b), a, choose(a, b)))


def _scaled(function: Any, x: Any, power: Any) -> Any:
    """function(power·x)/power, which tends to x with the power."""
    return np.where(power == 0, x, function(power * x) / power)


def _huber(delta: Any, r: Any) -> Any:
    inner = np.minimum(abs(r), delta)
    return np.where(delta < 0, np.inf, inner * (abs(r) - 0.5 * inner))


def _gamma_ratio(above: list[Any], below: list[Any]) -> Any:
    size = sum(map(special.gammaln, above)) - sum(map(special.gammaln, below))
    return math.prod(x.apply("gamma_sign") for x in above + below) * np.exp(size)


def _binom(n: Any, k: Any) -> Any:
    undefined = _is_pole(n + 1)
    value = _gamma_ratio([n + 1], [k + 1, n - k + 1]) * np.exp(undefined_where(undefined))
    # Its zeros are a mask, which switches off a factor that has a pole there.
    return np.where((_is_pole(k + 1) | _is_pole(n - k + 1)) & ~undefined, 0.0, value)


def factorial(n: Any) -> Any:
    return np.where(n < 0, 0.0, special.gamma(n + 1))


def comb(n: Any, k: Any) -> Any:
    size = special.gammaln(n + 1.0) - special.gammaln(k + 1.0) - special.gammaln(n - k + 1.0)
    return np.where((n >= 0) & (k >= 0) & (n - k >= 0), np.exp(size), 0.0)


def perm(n: Any, k: Any) -> Any:
    size = special.gammaln(n + 1.0) - special.gammaln(n - k + 1.0)
    return np.where((n >= 0) & (k >= 0) & (n - k >= 0), np.exp(size), 0.0)


def _is_pole(x: Any) -> Any:
    return (x <= 0) & (x == np.floor(x))


def _poch(z: Any, m: Any) -> Any:
    # Between two poles the ratio is finite, and the reflection formula gives it.
    reflected = (1 - 2 * (m % 2)) * _gamma_ratio([1 - z], [1 - z - m])
    return np.where(_is_pole(z) & _is_pole(z + m), reflected, _gamma_ratio([z + m], [z]))


COMPOSED: dict[Any, Callable[..., Any]] = {
    np.positive: lambda x: x,
    np.conjugate: lambda x: x,
    np.fabs: abs,
    np.reciprocal: lambda x: 1 / x,
    np.float_power: lambda x, p: x.astype(float) ** p,
    np.exp2: lambda x: 2.0**x,
    np.logaddexp2: lambda a, b: times(
        np.logaddexp(times(a, math.log(2)), times(b, math.log(2))), 1 / math.log(2)
    ),
    np.deg2rad: lambda x: times(x, math.pi / 180),
    np.radians: np.deg2rad,
    np.rad2deg: lambda x: times(x, 180 / math.pi),
    np.degrees: np.rad2deg,
    np.heaviside: _heaviside,
    np.signbit: lambda x: x < 0,
    np.copysign: lambda a, b: np.where(b < 0, -abs(a), abs(a)),
    np.fmod: lambda a, b: np.where(a < 0, -(-a % abs(b)), a % abs(b)),
    np.fmax: _ignoring_nan(np.maximum),
    np.fmin: _ignoring_nan(np.minimum),
    np.isfinite: lambda x: abs(x) < np.inf,
    np.isinf: lambda x: abs(x) == np.inf,
    np.greater: lambda a, b: b < a,
    np.greater_equal: lambda a, b: b <= a,
    np.not_equal: lambda a, b: np.logical_not(a == b),
    np.logical_not: lambda a: a == 0,
    np.logical_and: lambda a, b: np.minimum(_truth(a), _truth(b)),
    np.logical_or: lambda a, b: np.maximum(_truth(a), _truth(b)),
    np.logical_xor: lambda a, b: _truth(a) != _truth(b),
    special.log1p: np.log1p,
    special.expm1: np.expm1,
    special.cbrt: np.cbrt,
    special.exp2: np.exp2,
    special.logit: lambda p: np.log(p) - np.log1p(-p),
    special.log_expit: lambda x: -softplus(-x),
    special.xlogy: _weighted(np.log),
    special.xlog1py: _weighted(np.log1p),
    special.betaln: lambda a, b: special.gammaln(a) + special.gammaln(b) - special.gammaln(a + b),
    special.beta: lambda a, b: _gamma_ratio([a, b], [a + b]),
    special.binom: _binom,
    special.poch: _poch,
    special.rgamma: lambda x: _gamma_ratio([], [x]),
    special.loggamma: lambda x: special.gammaln(x) + undefined_where(x < 0),
    special.gammasgn: lambda x: x.apply("gamma_sign"),
    special.exp10: lambda x: 10.0**x,
    special.cosm1: lambda x: -2 * np.sin(0.5 * x) ** 2,
    special.powm1: lambda x, p: np.where(x > 0, np.expm1(p * np.log(x)), x**p - 1),
    special.exprel: lambda x: np.where(x == 0, 1.0, np.expm1(x) / x),
    special.entr: lambda x: np.where(x < 0, -np.inf, -special.xlogy(x, x)),
    special.boxcox: lambda x, power: _scaled(np.expm1, np.log(x), power),
    special.boxcox1p: lambda x, power: _scaled(np.expm1, np.log1p(x), power),
    special.inv_boxcox: lambda y, power: np.exp(_scaled(np.log1p, y, power)),
    special.inv_boxcox1p: lambda y, power: np.expm1(_scaled(np.log1p, y, power)),
    special.huber: _huber,
    **SPECIAL_FUNCTIONS,
}
