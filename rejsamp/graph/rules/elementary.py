"""Rules for arithmetic, NumPy's elementary functions, comparisons and tables."""

from __future__ import annotations

import math
from typing import Any

import attrs
import numpy as np
from scipy import special

from ...arrays import EPS, HUGE, TINY, Array
from .. import interval as iv
from ..interval import Interval, monotone
from . import transcendental as tr
from .table import POSITIVE, RULES, SUBNORMAL, UNIT, Rule, rising, rounded, rule, times

# Above the relative error of a binomial coefficient that is computed from log Γ, up to n = 10⁵.
_SNAP = 1e-9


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


def _power_partial(y: Any, x: Any, p: Any) -> Any:
    # Unlike y/x, a lower power is bounded at x = 0; but it needs p - 1 to be exact.
    exponent = p.constant
    if exponent is not None and np.all(abs(exponent) < 1e9) and np.all(exponent * 1024 % 1 == 0):
        return p * x ** np.where(exponent == 0, 0.0, exponent - 1)
    return p * (y / x)


def _power(x: Array, p: Array) -> Array:
    # A negative base that overflowed has no fractional power either, though -inf has.
    return np.asarray(np.power(np.maximum(x, -HUGE), p))


def _trivial_power(x: Interval, p: Interval) -> Array:
    """NaN⁰ is 1, and so is 1 to the power NaN."""
    trivial: Array = iv.holds_zero(p) | ((p.flaw is not None) & (x.lo <= 1) & (x.hi >= 1))
    return trivial


def _log_expm1(x: Any) -> Any:
    return np.maximum(x, 0) + np.log(-np.expm1(-abs(x)))


def snapped(x: Array) -> Array:
    """A count that was computed through logs, as the integer that it nearly is."""
    nearest = np.rint(x)
    return np.where(np.abs(x - nearest) < _SNAP * np.abs(x), nearest, x)


def _opposed(a: Interval, b: Interval) -> Array:
    opposed: Array = (np.minimum(a.hi, -b.lo) == np.inf) | (np.minimum(b.hi, -a.lo) == np.inf)
    return opposed


def _zero_times_infinity(a: Interval, b: Interval) -> Array:
    clash: Array = iv.holds_zero(a) & iv.reaches_infinity(b)
    return clash | (iv.holds_zero(b) & iv.reaches_infinity(a))


def _first_is_infinite(a: Interval, *others: Interval) -> Array:
    return iv.reaches_infinity(a)


# fmt: off
rule(np.add, iv.add, lambda y, a, b: 1.0, lambda y, a, b: 1.0, clash=_opposed)
rule(np.subtract, iv.subtract, lambda y, a, b: 1.0, lambda y, a, b: -1.0,
     clash=lambda a, b: _opposed(a, iv.negative(b)))
rule(np.multiply, iv.multiply, lambda y, a, b: b, lambda y, a, b: a, clash=_zero_times_infinity)
rule(np.divide, iv.divide, lambda y, a, b: 1 / b, lambda y, a, b: -y / b,
     clash=lambda a, b: iv.reaches_infinity(a) & iv.reaches_infinity(b))
rule(np.floor_divide, iv.floor_divide, None, None, clash=_first_is_infinite)
rule(np.remainder, iv.remainder, lambda y, a, b: 1.0, lambda y, a, b: -(a // b),
     clash=_first_is_infinite)
rule(np.negative, iv.negative, lambda y, x: -1.0)
rule(np.absolute, iv.absolute, lambda y, x: np.sign(x))
rule(np.power, tr.power, _power_partial, lambda y, x, p: y * np.log(x), evaluate=_power,
     hides_nan=_trivial_power)
rule(np.hypot, tr.hypot, lambda y, a, b: a / y, lambda y, a, b: b / y,
     hides_nan=lambda a, b: iv.reaches_infinity(a) | iv.reaches_infinity(b))
rule(np.maximum, lambda a, b: Interval(np.maximum(a.lo, b.lo), np.maximum(a.hi, b.hi)),
     lambda y, a, b: a >= b, lambda y, a, b: a < b)
rule(np.minimum, lambda a, b: Interval(np.minimum(a.lo, b.lo), np.minimum(a.hi, b.hi)),
     lambda y, a, b: a <= b, lambda y, a, b: a > b)
rule(np.logaddexp, tr.logaddexp, lambda y, a, b: special.expit(a - b),
     lambda y, a, b: special.expit(b - a), evaluate=tr.log_add)
rule(tr.log_subtract, tr.logsubexp, lambda y, a, b: -1 / np.expm1(b - a),
     lambda y, a, b: -1 / np.expm1(a - b), name="logsubexp",
     clash=lambda a, b: np.minimum(a.hi, b.hi) == np.inf)
rule(snapped, monotone(np.positive, error=2 * _SNAP, small=True), lambda y, x: 1.0)
rule(rounded, monotone(np.positive, error=4 * EPS, small=True), lambda y, x: rounded(x.lift(1.0)))

rising(np.square, lambda y, x: 2 * x, even=True, values=POSITIVE, error=EPS, slack=TINY)
rising(np.sqrt, lambda y, x: 0.5 / y, domain=POSITIVE, error=EPS)
rising(np.cbrt, lambda y, x: 1 / (3 * y**2))
rising(np.exp, lambda y, x: y, values=POSITIVE, slack=SUBNORMAL, log=lambda x: x)
rising(np.expm1, lambda y, x: np.exp(x), values=(-1.0, np.inf), small=True, log=_log_expm1)
rising(np.log, lambda y, x: 1 / x, domain=POSITIVE, poles=True)
rising(np.log2, lambda y, x: times(1 / x, 1 / math.log(2)), domain=POSITIVE, poles=True)
rising(np.log10, lambda y, x: times(1 / x, 1 / math.log(10)), domain=POSITIVE, poles=True)
rising(np.log1p, lambda y, x: 1 / (1 + x), domain=(-1.0, np.inf), poles=True, small=True)

rule(np.sin, tr.wave(np.sin, np.pi / 2), lambda y, x: np.cos(x), clash=iv.reaches_infinity)
rule(np.cos, tr.wave(np.cos, 0.0), lambda y, x: -np.sin(x), clash=iv.reaches_infinity)
rule(np.tan, tr.tan, lambda y, x: 1 + y**2, clash=iv.reaches_infinity)
rule(np.arctan2, tr.arctan2, lambda y, a, b: b / (a**2 + b**2), lambda y, a, b: -a / (a**2 + b**2))
rising(np.arcsin, lambda y, x: 1 / np.sqrt(1 - x**2), domain=UNIT, small=True)
rising(np.arccos, lambda y, x: -1 / np.sqrt(1 - x**2), domain=UNIT, falling=True)
rising(np.arctan, lambda y, x: 1 / (1 + x**2), small=True)
rising(np.sinh, lambda y, x: np.cosh(x), small=True,
       log=lambda x: abs(x) + np.log(-0.5 * np.expm1(-2 * abs(x))))
rising(np.cosh, lambda y, x: np.sinh(x), even=True, values=(1.0, np.inf),
       log=lambda x: np.logaddexp(x, -x) - np.log(x.lift(2.0)))
rising(np.tanh, lambda y, x: 1 / np.cosh(x) ** 2, values=UNIT, small=True)
rising(np.arcsinh, lambda y, x: 1 / np.hypot(1, x), small=True)
rising(np.arccosh, lambda y, x: 1 / np.sqrt(x**2 - 1), domain=(1.0, np.inf))
rising(np.arctanh, lambda y, x: 1 / (1 - x**2), domain=UNIT, poles=True, small=True)

for _stairs in (np.sign, np.floor, np.ceil, np.rint, np.trunc):
    rule(_stairs, iv.staircase(_stairs), None)
comparison(np.less, lambda a, b: a.hi < b.lo, lambda a, b: a.lo >= b.hi)
comparison(np.less_equal, lambda a, b: a.hi <= b.lo, lambda a, b: a.lo > b.hi)
comparison(np.equal, lambda a, b: (a.hi <= b.lo) & (a.lo >= b.hi),
           lambda a, b: (a.hi < b.lo) | (a.lo > b.hi))
rule(np.isnan, iv.isnan, None, evaluate=lambda x: np.isnan(x) * 1.0, judges_flaws=True,
     boolean=True)
# The derivative of `where` chooses between its branches' derivatives: see derivative.py.
RULES["where"] = Rule(np.where, iv.where, (None, None, None), judges_flaws=True)
RULES["steps"] = Rule(lambda x, table: table(x), lambda a, table: table.bound(a), (None,))
RULES["lines"] = attrs.evolve(
    RULES["steps"], partials=(lambda y, x, table: rounded(x.apply("steps", table=table.slopes)),))
RULES["pieces"] = attrs.evolve(
    RULES["steps"], partials=(lambda y, x, table: x.apply("pieces", table=table.slopes),))

# fmt: on
