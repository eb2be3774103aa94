"""Every elementwise function that can be traced: its value, bounds, derivative and logarithm.

To add one, add a `rule`; or an entry in `COMPOSED`, if other functions can express it.
Derivatives and logarithms are written in NumPy, and run on traced values.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from scipy import special

from ..arrays import EPS, HUGE, TINY, Array
from . import interval as iv
from .interval import LIBM, SPECIAL, Interval, monotone

_POSITIVE = (0.0, np.inf)
_UNIT = (-1.0, 1.0)
_SUBNORMAL = 4 * TINY
# Some of SciPy's functions flush subnormal results to zero.
_FLUSHED = 1e-307


@attrs.frozen
class Rule:
    """How to compute with one function.

    Attributes
    ----------
    evaluate, bound : callable
        On arrays and on intervals.
    partials : tuple of callable or None
        For each argument, ``partial(result, *arguments)``; None for a derivative of zero, or
        for the whole tuple if the derivative is not known.
    log : callable or None
        The log of the result's size, from the arguments, if it has a form that overflows later.
    judges_flaws : bool
        Whether `bound` decides which flaws of its arguments carry over.
    """

    evaluate: Callable[..., Array]
    bound: Callable[..., Interval]
    partials: tuple[Callable[..., Any] | None, ...] | None
    log: Callable[..., Any] | None = None
    judges_flaws: bool = False
    boolean: bool = False


RULES: dict[str, Rule] = {}
NAMES: dict[Any, str] = {}


def rule(
    function: Any,
    bound: Callable[..., Interval],
    *partials: Callable[..., Any] | None,
    name: str = "",
    evaluate: Callable[..., Array] | None = None,
    **options: Any,
) -> None:
    name = NAMES[function] = name or function.__name__
    RULES[name] = Rule(evaluate or function, bound, partials or None, **options)


def rising(function: Any, partial: Any, *, name: str = "", log: Any = None, **shape: Any) -> None:
    rule(function, monotone(function, **shape), partial, name=name, log=log)


def comparison(function: np.ufunc, surely: Any, surely_not: Any) -> None:
    rule(
        function,
        lambda a, b: iv.truth(surely(a, b), surely_not(a, b), a, b),
        None,
        None,
        evaluate=lambda a, b: function(a, b) * 1.0,
        judges_flaws=True,
        boolean=True,
    )


def rounded(x: Any) -> Any:
    """A value that is known only to a few roundings, such as a constant like log 2."""
    return x.apply("rounded") if hasattr(x, "apply") else x


def _times(x: Any, constant: float) -> Any:
    return rounded(x * constant)


def _power_partial(y: Any, x: Any, p: Any) -> Any:
    exponent = p.constant
    if exponent is not None and np.all(exponent * 1024 % 1 == 0) and np.all(abs(exponent) < 1e9):
        return p * x ** np.where(exponent == 0, 0.0, exponent - 1)
    return p * (y / x)


def _valley(function: Any, at: float, least: float, **errors: float) -> Any:
    """Bounds for gamma and its log, which fall to one minimum on the positive axis and rise."""

    def bound(a: Interval) -> Interval:
        first, last = (function(np.clip(end, TINY, 1e305)) for end in (a.lo, a.hi))
        last = np.where(a.hi > 1e305, np.inf, last)
        lo = np.where((a.lo < at + 1e-9) & (a.hi > at - 1e-9), least, np.minimum(first, last))
        # SciPy's overflow at subnormal arguments, where the log of gamma is below 745.
        lo = np.where(a.hi < 1e-300, np.minimum(lo, 690.0), lo)
        lo, hi, _ = iv.outward(lo, np.maximum(first, last), errors["error"])
        bounds = Interval(lo - errors["slack"], hi + errors["slack"])
        pole = iv.flag(a.lo == 0, iv.JUMP)
        bounds = Interval(bounds.lo, np.where(a.lo == 0, np.inf, bounds.hi), pole)
        return iv.unbounded_where(a.lo < 0, bounds, iv.JUMP)

    return bound


def _on_positive_axis(bound: Callable[[Interval], Interval]) -> Callable[[Interval], Interval]:
    return lambda a: iv.unbounded_where(a.lo <= 0, bound(a), iv.JUMP)


def _trigamma(x: Array) -> Array:
    return np.where(x > 1e17, 1 / x, special.zeta(2, np.where(x > 0, x, np.nan)))


def _log_expm1(x: Any) -> Any:
    return np.maximum(x, 0) + np.log(-np.expm1(-abs(x)))


def _log_ndtr_bound(a: Interval) -> Interval:
    lo, hi, _ = monotone(special.log_ndtr, values=(-np.inf, 0.0), error=SPECIAL, slack=_FLUSHED)(a)
    # SciPy squares x before halving it, and so overflows early.
    return Interval(lo, np.maximum(hi, -HUGE / 4))


def _mills(x: Array) -> Array:
    """φ/Φ, the derivative of log Φ."""
    left = math.sqrt(2 / math.pi) / special.erfcx(-x / math.sqrt(2))
    return np.where(x < 0, left, np.exp(-x * x / 2) / math.sqrt(2 * math.pi) / special.ndtr(x))


def _bessel_ratio(x: Array) -> Array:
    x = np.clip(x, -1e300, 1e300)
    return np.asarray(special.i1e(x) / special.i0e(x))


def _softplus(x: Any) -> Any:
    return np.logaddexp(0.0, x)


def _expit(x: Array) -> Array:
    return 1 / (1 + np.exp(-x))


# fmt: off
rule(np.add, iv.add, lambda y, a, b: 1.0, lambda y, a, b: 1.0)
rule(np.subtract, iv.subtract, lambda y, a, b: 1.0, lambda y, a, b: -1.0)
rule(np.multiply, iv.multiply, lambda y, a, b: b, lambda y, a, b: a)
rule(np.divide, iv.divide, lambda y, a, b: 1 / b, lambda y, a, b: -y / b)
rule(np.negative, iv.negative, lambda y, x: -1.0)
rule(np.absolute, iv.absolute, lambda y, x: np.sign(x))
rule(np.power, iv.power, _power_partial, lambda y, x, p: y * np.log(x))
rule(np.hypot, iv.hypot, lambda y, a, b: a / y, lambda y, a, b: b / y)
rule(np.maximum, lambda a, b: Interval(np.maximum(a.lo, b.lo), np.maximum(a.hi, b.hi)),
     lambda y, a, b: a >= b, lambda y, a, b: a < b)
rule(np.minimum, lambda a, b: Interval(np.minimum(a.lo, b.lo), np.minimum(a.hi, b.hi)),
     lambda y, a, b: a <= b, lambda y, a, b: a > b)
rule(np.logaddexp, iv.logaddexp, lambda y, a, b: special.expit(a - b),
     lambda y, a, b: special.expit(b - a), evaluate=iv.log_add)
rule(rounded, monotone(np.positive, error=4 * EPS), lambda y, x: 1.0)

rising(np.square, lambda y, x: 2 * x, even=True, values=_POSITIVE, error=EPS, slack=TINY)
rising(np.sqrt, lambda y, x: 0.5 / y, domain=_POSITIVE, error=EPS)
rising(np.cbrt, lambda y, x: 1 / (3 * y**2))
rising(np.exp, lambda y, x: y, values=_POSITIVE, slack=_SUBNORMAL, log=lambda x: x)
rising(np.expm1, lambda y, x: np.exp(x), values=(-1.0, np.inf), log=_log_expm1)
rising(np.log, lambda y, x: 1 / x, domain=_POSITIVE)
rising(np.log1p, lambda y, x: 1 / (1 + x), domain=(-1.0, np.inf))

rule(np.sin, iv.wave(np.sin, np.pi / 2), lambda y, x: np.cos(x))
rule(np.cos, iv.wave(np.cos, 0.0), lambda y, x: -np.sin(x))
rule(np.tan, iv.tan, lambda y, x: 1 + y**2)
rule(np.arctan2, iv.arctan2, lambda y, a, b: b / (a**2 + b**2), lambda y, a, b: -a / (a**2 + b**2))
rising(np.arcsin, lambda y, x: 1 / np.sqrt(1 - x**2), domain=_UNIT)
rising(np.arccos, lambda y, x: -1 / np.sqrt(1 - x**2), domain=_UNIT, falling=True)
rising(np.arctan, lambda y, x: 1 / (1 + x**2))
rising(np.sinh, lambda y, x: np.cosh(x),
       log=lambda x: abs(x) + np.log(-0.5 * np.expm1(-2 * abs(x))))
rising(np.cosh, lambda y, x: np.sinh(x), even=True, values=(1.0, np.inf),
       log=lambda x: np.logaddexp(x, -x) - x.lift(2.0).apply("log"))
rising(np.tanh, lambda y, x: 1 - y**2, values=_UNIT)
rising(np.arcsinh, lambda y, x: 1 / np.hypot(1, x))
rising(np.arccosh, lambda y, x: 1 / np.sqrt(x**2 - 1), domain=(1.0, np.inf))
rising(np.arctanh, lambda y, x: 1 / (1 - x**2), domain=_UNIT)

for _stairs in (np.sign, np.floor, np.ceil, np.rint, np.trunc):
    rule(_stairs, iv.staircase(_stairs), None)
comparison(np.less, lambda a, b: a.hi < b.lo, lambda a, b: a.lo >= b.hi)
comparison(np.less_equal, lambda a, b: a.hi <= b.lo, lambda a, b: a.lo > b.hi)
comparison(np.equal, lambda a, b: (a.hi <= b.lo) & (a.lo >= b.hi),
           lambda a, b: (a.hi < b.lo) | (a.lo > b.hi))
# The derivative of `where` chooses between its branches' derivatives: see derivative.py.
RULES["where"] = Rule(np.where, iv.where, (None, None, None), judges_flaws=True)
RULES["steps"] = Rule(lambda x, table: table(x), lambda a, table: table.bound(a), (None,))
RULES["lines"] = attrs.evolve(
    RULES["steps"], partials=(lambda y, x, table: rounded(x.apply("steps", table=table.slopes)),))

rule(special.gammaln, _valley(special.gammaln, 1.461632144968362, -0.1214863, error=8 * EPS,
     slack=1e-14), lambda y, x: special.digamma(x), name="gammaln")
rule(special.gamma, _valley(special.gamma, 1.461632144968362, 0.8856031, error=SPECIAL, slack=0),
     lambda y, x: y * special.digamma(x), name="gamma", log=special.gammaln)
rule(special.digamma, _on_positive_axis(monotone(special.digamma, error=SPECIAL, slack=1e-14)),
     lambda y, x: x.apply("_trigamma"), name="digamma")
rule(_trigamma, _on_positive_axis(monotone(_trigamma, falling=True, error=SPECIAL, slack=_FLUSHED)))
rising(special.erf, lambda y, x: _times(np.exp(-(x**2)), 2 / math.sqrt(math.pi)), name="erf",
       values=_UNIT, error=1e-14, slack=_SUBNORMAL)
rising(special.erfc, lambda y, x: _times(np.exp(-(x**2)), -2 / math.sqrt(math.pi)), name="erfc",
       falling=True, values=(0.0, 2.0), error=SPECIAL, slack=_FLUSHED,
       log=lambda x: special.log_ndtr(_times(x, -math.sqrt(2))) + x.lift(2.0).apply("log"))
rising(special.ndtr, lambda y, x: _times(np.exp(-0.5 * x**2), 1 / math.sqrt(2 * math.pi)),
       name="ndtr", values=(0.0, 1.0), error=SPECIAL, slack=_FLUSHED, log=special.log_ndtr)
rule(special.log_ndtr, _log_ndtr_bound, lambda y, x: x.apply("_mills"), name="log_ndtr")
rising(_mills, lambda y, x: -y * (x + y), falling=True, values=_POSITIVE, error=SPECIAL,
       slack=_FLUSHED)
rule(special.expit, monotone(_expit, values=(0.0, 1.0), error=2 * LIBM, slack=_FLUSHED),
     lambda y, x: 0.25 / np.cosh(0.5 * x) ** 2, name="expit", log=lambda x: -_softplus(-x))
rule(special.i0e, monotone(special.i0e, even=True, falling=True, values=(0.0, 1.0), error=SPECIAL),
     lambda y, x: y * (x.apply("_bessel_ratio") - np.sign(x)), name="i0e")
rule(_bessel_ratio, monotone(_bessel_ratio, values=_UNIT, error=SPECIAL, slack=_SUBNORMAL))
# fmt: on


def _truth(x: Any) -> Any:
    return x if x.boolean else x != 0


def _remainder(a: Any, b: Any) -> Any:
    return np.clip(a - b * np.floor(a / b), np.minimum(b, 0), np.maximum(b, 0))


def _weighted(log: Any) -> Any:
    return lambda x, y: np.where(x == 0, 0.0, x * log(y))


COMPOSED: dict[Any, Callable[..., Any]] = {
    np.positive: lambda x: x,
    np.conjugate: lambda x: x,
    np.fabs: abs,
    np.reciprocal: lambda x: 1 / x,
    np.float_power: np.power,
    np.exp2: lambda x: 2.0**x,
    np.log2: lambda x: _times(np.log(x), 1 / math.log(2)),
    np.log10: lambda x: _times(np.log(x), 1 / math.log(10)),
    np.logaddexp2: lambda a, b: np.log2(2.0**a + 2.0**b),
    np.deg2rad: lambda x: _times(x, math.pi / 180),
    np.radians: np.deg2rad,
    np.rad2deg: lambda x: _times(x, 180 / math.pi),
    np.degrees: np.rad2deg,
    np.floor_divide: lambda a, b: np.floor(a / b),
    np.remainder: _remainder,
    np.heaviside: lambda x, at_zero: np.where(x == 0, at_zero, x > 0),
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
    special.logit: lambda p: np.log(p) - np.log1p(-p),
    special.log_expit: lambda x: -_softplus(-x),
    special.xlogy: _weighted(np.log),
    special.xlog1py: _weighted(np.log1p),
    special.betaln: lambda a, b: special.gammaln(a) + special.gammaln(b) - special.gammaln(a + b),
    special.beta: lambda a, b: np.exp(special.betaln(a, b)),
    special.i0: lambda x: special.i0e(x) * np.exp(abs(x)),
}
