"""The twins of the special functions that take an order or a shape. Importing this enters them."""

import functools
from typing import Any

import numpy as np
from graph_oracle import OPERATIONS, NoVerdict, define, inner, within
from mpmath import mp  # type: ignore[import-untyped]
from scipy import interpolate, special

from rejsamp.arrays import Traced
from rejsamp.graph import composed_special
from rejsamp.graph.pieces import piecewise_polynomial

_ELEMENTARY = set(OPERATIONS)


def _in_good_time(function: Any, orders: float = 300, size: float = 1e300) -> Any:
    """NaN at a negative argument; no verdict where mpmath would be slow."""

    def real(x: Any, *shapes: Any) -> Any:
        if abs(x) > size or max(map(abs, shapes)) > orders:
            raise NoVerdict
        if any(0 < abs(shape) < 1e-20 for shape in shapes):
            raise NoVerdict
        return mp.nan if x < 0 else function(x, *shapes)

    return real


def _k(x: Any, v: Any) -> Any:
    if not x:
        raise NoVerdict
    # At a whole order mpmath takes a slow limit. K is smooth in its order.
    with mp.extraprec(mp.prec):
        return mp.besselk(v + mp.ldexp(1, 20 - mp.prec * 2 // 3), x)


def _i(x: Any, v: Any) -> Any:
    return mp.besseli(abs(v), x)


def _scaled_log(function: Any, sign: int) -> Any:
    def real(x: Any, v: Any) -> Any:
        with mp.extraprec(max(0, mp.mag(x)) if x else 0):
            return mp.log(function(x, v) * mp.exp(sign * x))

    return _in_good_time(real)


def _positive_shapes(function: Any, **limits: float) -> Any:
    def real(x: Any, *shapes: Any) -> Any:
        if min(shapes) <= 0:
            raise NoVerdict
        return function(x, *shapes)

    return _in_good_time(real, **limits)


def lower_gamma(x: Any, a: Any) -> Any:
    if x > a:
        return 1 - upper_gamma(x, a)
    return x**a * mp.exp(-x) * mp.rgamma(a + 1) * mp.hyp1f1(1, a + 1, x, maxterms=10**6)


def upper_gamma(x: Any, a: Any) -> Any:
    return mp.gammainc(a, x, mp.inf, regularized=True) if x > a else 1 - lower_gamma(x, a)


def beta(x: Any, a: Any, b: Any) -> Any:
    if not 0 <= x <= 1:
        return mp.nan
    if x > (a + 1) / (a + b + 2):
        return 1 - beta(1 - x, b, a)
    series = mp.hyp2f1(a + b, 1, a + 1, x, maxterms=10**6)
    return x**a * (1 - x) ** b / (a * mp.beta(a, b)) * series


def student(t: Any, df: Any) -> Any:
    tail = _positive_shapes(lambda t, df: beta(df / (df + t * t), df / 2, mp.mpf(0.5)), orders=1e4)
    return tail(-t, df) / 2 if t < 0 else 1 - tail(t, df) / 2


def _faddeeva(u: Any, a: Any) -> Any:
    if not (1e-30 < a < 1e30 and abs(u) < 1e30):
        raise NoVerdict
    with mp.extraprec(500):
        z = mp.mpc(u, a)
        return mp.exp(-z * z) * mp.erfc(-1j * z)


def _of_complex_gamma(function: Any) -> Any:
    def real(y: Any, a: Any) -> Any:
        if not 0 < a < 1e20:
            raise NoVerdict
        with mp.extraprec(max(0, mp.mag(y)) if y else 0):
            return function(mp.mpc(a, abs(y)))

    return real


def _ndtri(p: Any) -> Any:
    if not 0 < p < 1:
        return mp.nan if p < 0 or p > 1 else (2 * p - 1) * mp.inf
    if p > 0.5:
        return -_ndtri(1 - p)
    if p < 1e-320:
        raise NoVerdict
    x = mp.mpf(special.ndtri(float(p)))
    for _ in range(8):
        x -= (mp.ncdf(x) - p) / mp.npdf(x)
    return x


def _zeta(s: Any, q: Any) -> Any:
    if not (1 < s < 300 and 0 < q < 1e30):
        raise NoVerdict
    # By Euler and Maclaurin, since mpmath's own has only an absolute precision.
    n = 30 + int(s)
    far = q + n
    terms = (mp.bernoulli(k) / mp.factorial(k) * mp.rf(s, k - 1) / far**k for k in range(2, 40, 2))
    rest = far ** (1 - s) * (1 / (s - 1) + 1 / (2 * far) + mp.fsum(terms))
    return mp.fsum((q + k) ** -s for k in range(n)) + rest


def _j(x: Any, v: Any) -> Any:
    if v < 0:
        raise NoVerdict
    return mp.besselj(v, x)


def _expn(x: Any, n: Any) -> Any:
    if n < 1 or n != mp.floor(n):
        raise NoVerdict
    if not x:
        return 1 / (n - 1)
    # By the recurrence, since mpmath's own takes a slow limit.
    with mp.extraprec(int(n * max(0, mp.mag(x)))):
        value = mp.e1(x)
        for k in range(1, int(n)):
            value = (mp.exp(-x) - x * value) / k
        return value


def _log_kummer(x: Any, a: Any, b: Any) -> Any:
    with mp.extraprec(max(0, mp.mag(x)) if x else 0):
        return mp.log(mp.hyp1f1(a, b, x)) - x


def _ratio(function: Any, step: int) -> Any:
    return lambda x, v: function(x, abs(v) + step) / function(x, abs(v))


def _log_of(function: Any, **limits: float) -> Any:
    return _positive_shapes(lambda *args: mp.log(function(*args)), **limits)


inner("log_kve", _scaled_log(_k, 1), 2)
inner("log_ive", _scaled_log(_i, -1), 2)
inner("kve_slope", _in_good_time(lambda x, v: 1 - abs(v) / x - _ratio(_k, -1)(x, v), size=1e30), 2)
inner("ive_ratio", _in_good_time(_ratio(_i, 1)), 2)
inner("bessel_j", _in_good_time(_j, orders=200), 2)
inner("log_gammainc", _log_of(lower_gamma, orders=1e4), 2)
inner("log_gammaincc", _log_of(upper_gamma, orders=1e4), 2)
inner("log_betainc", _log_of(beta, orders=1e4), 3)
inner("log_stdtr", lambda t, df: mp.log(student(t, df)), 2)
inner("scaled_expn", _in_good_time(lambda x, n: _expn(x, n) * mp.exp(x), orders=50), 2)
inner("log_kummer", _positive_shapes(_log_kummer, orders=60), 3)
inner("hurwitz", lambda s, q: mp.nan if min(s, q) < 1 else _zeta(s, q), 2)
inner("gamma_modulus", _of_complex_gamma(lambda z: mp.loggamma(z).real + mp.pi * z.imag / 2), 2)
inner("gamma_modulus_slope", _of_complex_gamma(lambda z: mp.pi / 2 - mp.digamma(z).imag), 2)
inner("log_voigt", lambda u, a: mp.log(_faddeeva(u, a).real), 2)
inner("voigt_slope", lambda u, a: 2 * (a * (w := _faddeeva(u, a)).imag / w.real - u), 2)
define(special.ndtri, _ndtri)
define(special.erfcinv, lambda p: -_ndtri(p / 2) / mp.sqrt(2))
define(special.erfinv, lambda x: mp.erfinv(x) if abs(x) <= 1 else mp.nan)


def _with_fixed(function: Any, real: Any, *cases: tuple[float, ...]) -> None:
    """Twins for a function whose last argument is the point, at each of some orders or shapes."""
    for case in cases:
        twin = functools.partial(real, *map(mp.mpf, case))
        name = "_".join([function.__name__, *map(str, case)])
        define(lambda x, case=case: function(*case, x), twin, name=name, covers=function)


def _from_zero(function: Any) -> Any:
    return lambda *args: mp.nan if args[-1] < 0 else function(*args)


def _reflected(function: Any) -> Any:
    """A Bessel function of a negative argument is real only at a whole order."""
    return lambda v, x: function(v, x) if x >= 0 else (-1) ** v * function(v, -x)


def _spherical(n: Any, x: Any) -> Any:
    return mp.sqrt(mp.pi / 2 / x) * mp.besselj(n + 0.5, x) if x else n == 0


_real_k, _real_i = (
    _from_zero(lambda v, x: _k(x, v)),
    _reflected(lambda v, x: mp.besseli(v if v % 1 else abs(v), x)),
)
_real_j = _reflected(mp.besselj)
_lower, _upper = (_from_zero(lambda a, x, f=f: f(x, a)) for f in (lower_gamma, upper_gamma))
_with_fixed(special.kv, _real_k, (-1 / 3,), (70.5,))
_with_fixed(special.kn, _real_k, (2,))
_with_fixed(special.kve, lambda v, x: _real_k(v, x) * mp.exp(x), (2.5,))
_with_fixed(special.iv, _real_i, (0,), (3,), (-0.5,))
_with_fixed(special.ive, lambda v, x: _real_i(v, x) * mp.exp(-abs(x)), (0.3,), (-2,), (60.5,))
_with_fixed(special.jv, _real_j, (0.3,), (-3,), (40,))
_with_fixed(special.j0, lambda x: _real_j(0, x), ())
_with_fixed(special.j1, lambda x: _real_j(1, x), ())
_with_fixed(composed_special.spherical_jn, _reflected(_spherical), (0,), (3,))
_with_fixed(special.gammainc, _lower, (0.3,), (25,))
_with_fixed(special.gammaincc, _upper, (0.3,), (25,))
_with_fixed(special.chdtr, lambda df, x: _lower(df / 2, x / 2), (3,))
_with_fixed(special.chdtrc, lambda df, x: _upper(df / 2, x / 2), (3,))
_with_fixed(special.gdtr, lambda rate, a, x: _lower(a, rate * x), (2, 3))
_with_fixed(special.gdtrc, lambda rate, a, x: _upper(a, rate * x), (2, 3))
_with_fixed(special.pdtr, lambda k, x: _upper(k + 1, x), (4,))
_with_fixed(special.pdtrc, lambda k, x: _lower(k + 1, x), (4,))
_with_fixed(special.betainc, lambda a, b, x: beta(x, a, b), (0.4, 7), (30, 2.5))
_with_fixed(
    special.fdtr, within(0, mp.inf, lambda m, n, x: beta(m * x / (m * x + n), m / 2, n / 2)), (3, 8)
)
_with_fixed(
    special.fdtrc, within(0, mp.inf, lambda m, n, x: beta(n / (m * x + n), n / 2, m / 2)), (3, 8)
)
_with_fixed(special.stdtr, lambda df, t: student(t, df), (0.7,), (12,))
_with_fixed(special.hyp1f1, mp.hyp1f1, (0.5, 3.25))
_with_fixed(special.exp1, _from_zero(mp.e1), ())
_with_fixed(special.expn, _from_zero(lambda n, x: _expn(x, n)), (3,))
_with_fixed(composed_special.polygamma, within(0, 1e30, lambda n, x: 6 * _zeta(n + 1, x)), (3,))
if hasattr(special, "betaincc"):
    _with_fixed(special.betaincc, lambda a, b, x: beta(1 - x, b, a), (0.4, 7))

# A spline whose pieces meet but for rounding, then a piece that does not meet it.
_KNOTS = np.array([-3.0, -1.0, 0.0, 0.1, 1.0, 2.5, 1e3])
_SPLINE = interpolate.CubicSpline(_KNOTS[:-1], [2.0, 0.0, 0.3, 0.7, -0.3, 1.1])
_TABLE = interpolate.PPoly(np.column_stack([_SPLINE.c, [0.0, 0.0, -1e-3, 4.0]]), _KNOTS)


def _pieces(x: Any) -> Any:
    def piece(i: int, at: Any) -> Any:
        return mp.polyval(_TABLE.c[:, i].tolist(), mp.mpf(at) - _KNOTS[i].item())

    i = sum(x >= knot for knot in _KNOTS[1:-1].tolist())
    if i >= len(_KNOTS) - 3 or x < _KNOTS[0]:
        return piece(i, x)
    left, right = map(mp.mpf, _KNOTS[i : i + 2].tolist())
    return piece(i, x) + (piece(i + 1, right) - piece(i, right)) * (x - left) / (right - left)


define(
    lambda x: piecewise_polynomial(x, _KNOTS, _TABLE.c) if isinstance(x, Traced) else _TABLE(x),
    _pieces,
    name="pieces",
)

SPECIAL = OPERATIONS.keys() - _ELEMENTARY
