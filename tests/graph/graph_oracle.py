"""Every traceable function twice: as NumPy has it, and on the real numbers by mpmath."""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from mpmath import mp  # type: ignore[import-untyped]
from scipy import special

from rejsamp.arrays import Traced, step
from rejsamp.graph import composed
from rejsamp.graph.rules import RULES


class NoVerdict(Exception):
    """The value is at a pole of unknown sign, or too extreme for mpmath to reach in good time."""


class Operation(NamedTuple):
    numpy: Callable[..., Any]
    real: Callable[..., Any]
    arity: int


OPERATIONS: dict[str, Operation] = {}
COVERED: set[Any] = set()


def _tame(x: Any) -> Any:
    if x and not abs(mp.mag(x)) < 4000:
        raise NoVerdict
    return x


def define(
    function: Any,
    real: Any,
    arity: int = 1,
    name: str = "",
    total: bool = False,
    raw: bool = False,
    covers: Any = None,
) -> None:
    """``total`` functions take arguments of any size, and ``raw`` ones NaN too."""
    COVERED.add(covers or function)

    def checked(*args: Any) -> Any:
        if not raw and any(map(mp.isnan, args)):
            return mp.nan
        try:
            value = real(*(args if total or raw else map(_tame, args)))
        except (ZeroDivisionError, ValueError, OverflowError, mp.NoConvergence):
            raise NoVerdict from None
        return mp.nan if isinstance(value, mp.mpc) else mp.mpf(value)

    name = name or function.__name__
    OPERATIONS[name + "_" * (name in OPERATIONS)] = Operation(function, checked, arity)


def inner(name: str, real: Any, arity: int = 1) -> None:
    """A rule that only derivatives and rewrites reach."""

    def function(x: Any, *others: Any) -> Any:
        if isinstance(x, Traced):
            return x.apply(name, *others)  # type: ignore[attr-defined]
        return RULES[name].evaluate(x, *others)

    define(function, real, arity, name)


def _of_pochhammer(function: Any) -> Any:
    def real(t: Any, m: Any) -> Any:
        if not (m >= 0 and -1e4 < t < 1500):
            raise NoVerdict
        with mp.extraprec(int(1.5 * abs(t))):
            return function(mp.exp(t), m)

    return real


def within(low: float, high: float, function: Any) -> Any:
    def restricted(*args: Any) -> Any:
        if not all(low < arg < high for arg in args):
            raise NoVerdict
        return function(*args)

    return restricted


def _power(x: Any, p: Any) -> Any:
    if x < 0 and p != mp.floor(p):
        return mp.nan
    if x == 0:
        return mp.mpf(0) ** mp.sign(p)
    return (-1 if x < 0 and p % 2 else 1) * (
        abs(x) ** p if abs(p) < 99 else mp.exp(p * mp.log(abs(x)))
    )


def _erfcx(x: Any) -> Any:
    if x < 1e6:
        return mp.exp(x * x) * _erfc(x)
    return mp.fsum(mp.rf(0.5, k) * (-x * x) ** -k for k in range(90)) / x / mp.sqrt(mp.pi)


def _erfc(x: Any) -> Any:
    return 2 - _erfc(-x) if x < 0 else mp.erfc(x) if x < 1e6 else mp.exp(-x * x) * _erfcx(x)


def _ndtr(x: Any) -> Any:
    return _erfc(-x / mp.sqrt(2)) / 2


def _mills(x: Any) -> Any:
    return mp.sqrt(2 / mp.pi) / _erfcx(-x / mp.sqrt(2))


def _bessel(order: int) -> Any:
    return lambda x: mp.sign(x) ** order * mp.besseli(order, abs(x))


def _bessel_k(order: int) -> Any:
    return lambda x: mp.nan if x < 0 else mp.besselk(order, x)


def _ratio(x: Any) -> Any:
    return _bessel(1)(x) / _bessel(0)(x)


def _gammaln(x: Any) -> Any:
    return mp.re(mp.loggamma(x))


def _polygamma(order: int) -> Any:
    return within(0, mp.inf, lambda x: mp.psi(order, x))


def _trigamma(x: Any) -> Any:
    """By its series where that is quick: mpmath's own is slow at thousands of bits."""
    if x < 1e9:
        return mp.psi(1, x)
    return (
        1 / x + 1 / (2 * x * x) + mp.fsum(mp.bernoulli(n) / x ** (n + 1) for n in range(2, 60, 2))
    )


def _unless_both_zero(function: Any) -> Any:
    return lambda a, b: function(a, b) if a or b > 0 else 1 / a


def _huber(delta: Any, r: Any) -> Any:
    return mp.inf if delta < 0 else r * r / 2 if abs(r) <= delta else delta * (abs(r) - delta / 2)


def _box_cox(log: Any) -> Any:
    return lambda x, p: mp.expm1(p * log(x)) / p if p else log(x)


def _fmax(sign: int) -> Any:
    return lambda a, b: b if mp.isnan(a) or sign * b > sign * a else a


KNOTS = np.array([-3.0, -1.0, 0.0, 0.1, 1.0, 2.5, 1e3, 1e20])
HEIGHTS = np.array([2.0, 0.0, 0.0, 0.7, -0.3, 1e-320, 3e-320, 0.0])
LEVELS = np.array([-np.inf, 1.0, 1.0, -2.0, 0.0, 3.0, np.nan, 0.5, np.inf])


def _lines(x: Any) -> Any:
    i = sum(x >= knot for knot in KNOTS.tolist())
    if i in (0, len(KNOTS)):
        return HEIGHTS[min(i, len(KNOTS) - 1)]
    (x0, x1), (y0, y1) = (map(mp.mpf, row[i - 1 : i + 1].tolist()) for row in (KNOTS, HEIGHTS))
    return (y0 * (x1 - x) + y1 * (x - x0)) / (x1 - x0)


_function: Any
_real: Any
# fmt: off
for _function, _real in [
    (np.add, operator.add), (np.subtract, operator.sub), (np.multiply, operator.mul),
    (np.divide, operator.truediv), (np.maximum, max), (np.minimum, min),
]:
    define(_function, _real, 2, total=True)
for _function, _real in [
    (np.less, operator.lt), (np.less_equal, operator.le), (np.equal, operator.eq),
    (np.greater, operator.gt), (np.greater_equal, operator.ge), (np.not_equal, operator.ne),
    (np.logical_and, lambda a, b: a != 0 and b != 0),
    (np.logical_or, lambda a, b: a != 0 or b != 0),
    (np.logical_xor, lambda a, b: (a != 0) != (b != 0)),
    (np.copysign, lambda a, b: abs(a) * (-1 if b < 0 else 1)),
    (np.fmax, _fmax(1)), (np.fmin, _fmax(-1)),
    (np.heaviside, lambda x, h: x if mp.isnan(x) else h if x == 0 else x > 0),
]:
    define(_function, _real, 2, raw=True)
for _function, _real in [
    (np.isnan, mp.isnan), (np.isinf, mp.isinf), (np.isfinite, mp.isfinite),
    (np.logical_not, lambda x: x == 0), (np.signbit, lambda x: x < 0),
]:
    define(_function, _real, raw=True)
define(special.huber, _huber, 2, raw=True)
define(np.where, lambda c, a, b: a if c != 0 else b, 3, raw=True)
for _function, _real in [
    (np.negative, operator.neg), (np.positive, operator.pos), (np.conjugate, operator.pos),
    (np.absolute, abs), (np.fabs, abs), (np.sign, mp.sign), (np.square, lambda x: x * x),
    (np.reciprocal, lambda x: 1 / x), (np.sqrt, mp.sqrt),
    (np.log, lambda x: mp.nan if x < 0 else mp.log(x)),
]:
    define(_function, _real, total=True)
for _function, _real in [
    (np.power, _power), (np.float_power, _power), (np.hypot, mp.hypot),
    (np.arctan2, _unless_both_zero(mp.atan2)),
    (np.floor_divide, lambda a, b: mp.floor(a / b)),
    (np.remainder, lambda a, b: a % b if b else mp.nan),
    (np.logaddexp, lambda a, b: max(a, b) + mp.log1p(mp.exp(-abs(a - b)))),
    (np.logaddexp2, lambda a, b: max(a, b) + mp.log1p(_power(mp.mpf(2), -abs(a - b))) / mp.ln2),
    (special.xlogy, lambda x, y: x and x * mp.log(y)),
    (special.xlog1py, lambda x, y: x and x * mp.log1p(y)),
    (special.betaln, lambda a, b: _gammaln(a) + _gammaln(b) - _gammaln(a + b)),
    (special.beta, within(-1e9, 1e9, lambda a, b: mp.gamma(a) * mp.gamma(b) / mp.gamma(a + b))),
    (np.fmod, lambda a, b: mp.sign(a) * (abs(a) % abs(b)) if b else mp.nan),
    (special.powm1, lambda x, p: mp.expm1(p * mp.log(x)) if x > 0 else _power(x, p) - 1),
    (special.boxcox, _box_cox(mp.log)), (special.boxcox1p, _box_cox(mp.log1p)),
    (special.inv_boxcox, lambda y, p: mp.exp(mp.log1p(p * y) / p if p else y)),
    (special.inv_boxcox1p, lambda y, p: mp.expm1(mp.log1p(p * y) / p if p else y)),
    (special.poch, within(-1e9, 1e9, mp.rf)),
    (special.binom, within(-1e9, 1e9,
                            lambda n, k: mp.gamma(n + 1) / mp.gamma(k + 1) / mp.gamma(n - k + 1))),
]:
    define(_function, _real, 2)
for _function, _real in [
    (np.cbrt, lambda x: mp.sign(x) * mp.cbrt(abs(x))),
    (special.cbrt, lambda x: mp.sign(x) * mp.cbrt(abs(x))),
    (np.exp, mp.exp), (np.expm1, mp.expm1), (special.expm1, mp.expm1),
    (np.exp2, lambda x: _power(mp.mpf(2), x)), (special.exp2, lambda x: _power(mp.mpf(2), x)),
    (np.log1p, mp.log1p), (special.log1p, mp.log1p),
    (np.log2, lambda x: mp.log(x) / mp.ln2), (np.log10, lambda x: mp.log(x) / mp.ln10),
    (np.sin, mp.sin), (np.cos, mp.cos), (np.tan, mp.tan),
    (np.arcsin, mp.asin), (np.arccos, mp.acos), (np.arctan, mp.atan),
    (np.sinh, mp.sinh), (np.cosh, mp.cosh), (np.tanh, mp.tanh),
    (np.arcsinh, mp.asinh), (np.arccosh, mp.acosh), (np.arctanh, mp.atanh),
    (np.floor, mp.floor), (np.ceil, mp.ceil), (np.rint, mp.nint),
    (np.trunc, lambda x: mp.sign(x) * mp.floor(abs(x))),
    (np.deg2rad, mp.radians), (np.radians, mp.radians),
    (np.rad2deg, mp.degrees), (np.degrees, mp.degrees), (np.sinc, mp.sincpi),
    (special.gammaln, _gammaln), (special.gamma, within(-1e9, 1e20, mp.gamma)),
    (special.gammasgn, lambda x: -1 if x < 0 and mp.floor(x) % 2 else 1),
    (special.exp10, lambda x: _power(mp.mpf(10), x)),
    (special.cosm1, lambda x: -2 * mp.sin(x / 2) ** 2),
    (special.exprel, lambda x: mp.expm1(x) / x if x else 1),
    (special.entr, lambda x: -mp.inf if x < 0 else x and -x * mp.log(x)),
    (special.rgamma, within(-1e9, 1e20, mp.rgamma)),
    (special.loggamma, lambda x: mp.nan if x < 0 else _gammaln(x)),
    (special.erf, lambda x: mp.erf(x) if abs(x) < 1 else 1 - _erfc(x)),
    (special.erfc, _erfc), (special.erfcx, _erfcx), (special.ndtr, _ndtr),
    (special.log_ndtr, lambda x: mp.log(_ndtr(x)) if x < 0 else mp.log1p(-_ndtr(-x))),
    (special.expit, lambda x: 1 / (1 + mp.exp(-x))),
    (special.log_expit, lambda x: min(x, 0) - mp.log1p(mp.exp(-abs(x)))),
    (special.logit, lambda p: mp.log(p) - mp.log1p(-p)),
    (special.i0, _bessel(0)), (special.i0e, lambda x: _bessel(0)(x) * mp.exp(-abs(x))),
    (special.i1, _bessel(1)), (special.i1e, lambda x: _bessel(1)(x) * mp.exp(-abs(x))),
    (special.k0, _bessel_k(0)), (special.k0e, lambda x: _bessel_k(0)(x) * mp.exp(x)),
    (special.k1, _bessel_k(1)), (special.k1e, lambda x: _bessel_k(1)(x) * mp.exp(x)),
]:
    define(_function, _real)
# fmt: on
define(composed.factorial, within(-1e9, 1e20, lambda n: 0 if n < 0 else mp.factorial(n)))
define(
    composed.comb,
    lambda n, k: within(-1, 1e9, mp.binomial)(n, k) if 0 <= k <= n else 0,
    2,
    raw=True,
)
define(composed.perm, lambda n, k: within(-1, 1e9, mp.ff)(n, k) if 0 <= k <= n else 0, 2, raw=True)
define(lambda x: np.interp(x, KNOTS, HEIGHTS), _lines, name="lines")
define(
    lambda x: step(x, KNOTS, LEVELS),
    lambda x: LEVELS[sum(x >= knot for knot in KNOTS.tolist())],
    name="steps",
)
define(special.digamma, within(-100, mp.inf, mp.digamma), name="digamma")
inner("snapped", operator.pos)
inner("rounded", operator.pos)
inner("gamma_sign", lambda x: -1 if x < 0 and mp.floor(x) % 2 else 1)
inner("trigamma", _polygamma(1))
inner("tetragamma", _polygamma(2))
inner("logsubexp", lambda a, b: max(a, b) + mp.log(-mp.expm1(-abs(a - b))), 2)
inner("log_pochhammer", _of_pochhammer(lambda z, m: _gammaln(z + m) - _gammaln(z)), 2)
inner("pochhammer_slope", _of_pochhammer(lambda z, m: z * (mp.psi(0, z + m) - mp.psi(0, z))), 2)
inner("pochhammer_bend", _of_pochhammer(lambda z, m: z * z * (_trigamma(z) - _trigamma(z + m))), 2)
inner("mills", _mills)
inner("bessel_ratio", _ratio)
inner("bessel_slope", lambda x: 1 - _ratio(x) / x - _ratio(x) ** 2 if x else 0.5)

# Structural operations, and the patterns that the tape simplifies.
_MATRIX = np.array([[0.3, -1.7, 0.0], [2.0, 0.0, 1e-3]])
define(lambda *xs: np.sum(np.stack(xs), axis=0), lambda a, b, c: a + b + c, 3, "sum", total=True)
define(
    lambda *xs: (_MATRIX @ np.stack(xs))[0],
    lambda a, b, c: 0.3 * a - 1.7 * b + 0 * c,
    3,
    "linear",
    total=True,
)
define(
    lambda *xs: abs(_MATRIX[0, :2]) @ np.stack(xs), lambda a, b: 0.3 * a + 1.7 * b, 2, "mix", True
)
define(lambda x: 1 - np.exp(x), lambda x: -mp.expm1(x), name="one_less_exp")
define(lambda x: np.exp(x) - 1, mp.expm1, name="exp_less_one")
define(lambda x: 1 - special.ndtr(x), lambda x: _ndtr(-x), name="one_less_ndtr")
define(lambda x: 1 - special.expit(x), lambda x: 1 / (1 + mp.exp(x)), name="one_less_expit")
define(lambda x: 1 / (1 + np.exp(x)), lambda x: 1 / (1 + mp.exp(x)), name="falling_logistic")
define(lambda x: np.exp(x) / (np.exp(x) + 1), lambda x: 1 / (1 + mp.exp(-x)), name="logistic")
define(lambda x: -0.7 * x * x, lambda x: -0.7 * x * x, name="scaled_square")
define(lambda x: -x * x, lambda x: -x * x, name="negated_square")
for _p in (0.0, 1.0, 2.0, 3.0, 4.0, -1.0, -2.0, -3.0, 0.5, 1.5, -0.5, 1 / 3, 2.3, 1e10):
    define(lambda x, p=_p: x**p, lambda x, p=_p: _power(x, mp.mpf(p)), name=f"power_{_p:.2g}")
