"""Rules for the normal and logistic distribution functions, and their inverses."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import special

from ...arrays import HUGE, Array
from .. import interval as iv
from ..interval import FLUSHED, LIBM, SPECIAL, Interval, monotone
from .table import POSITIVE, SUBNORMAL, UNIT, rising, rounded, rule, softplus, times


def log_ndtr_bound(a: Interval) -> Interval:
    lo, hi, _ = iv.outward(special.log_ndtr(a.lo), special.log_ndtr(a.hi), SPECIAL)
    # SciPy squares x before halving it, and so overflows early.
    return Interval(lo - FLUSHED, np.clip(hi + FLUSHED, -HUGE / 4, 0.0))


def mills(x: Array) -> Array:
    """φ/Φ, the derivative of log Φ."""
    left = math.sqrt(2 / math.pi) / special.erfcx(-x / math.sqrt(2))
    right = np.exp(-x * x / 2) / math.sqrt(2 * math.pi) / special.ndtr(x)
    return np.asarray(np.where(x < 0, left, right))


def expit(x: Array) -> Array:
    return np.asarray(1 / (1 + np.exp(-x)))


def _log_erfcx(x: Any) -> Any:
    return np.where(x < 0, x**2 + np.log(special.erfc(x)), np.log(special.erfcx(x)))


# fmt: off
rising(special.erf, lambda y, x: times(np.exp(-(x**2)), 2 / math.sqrt(math.pi)), name="erf",
       values=UNIT, error=1e-14, slack=SUBNORMAL)
rising(special.erfc, lambda y, x: times(np.exp(-(x**2)), -2 / math.sqrt(math.pi)), name="erfc",
       falling=True, values=(0.0, 2.0), error=SPECIAL, slack=FLUSHED,
       log=lambda x: special.log_ndtr(times(x, -math.sqrt(2))) + np.log(x.lift(2.0)))
rising(special.erfcx, lambda y, x: 2 * x * y - rounded(x.lift(2 / math.sqrt(math.pi))),
       name="erfcx", falling=True, values=POSITIVE, error=SPECIAL, slack=FLUSHED, log=_log_erfcx)
rising(special.ndtr, lambda y, x: times(np.exp(-0.5 * x**2), 1 / math.sqrt(2 * math.pi)),
       name="ndtr", values=(0.0, 1.0), error=SPECIAL, slack=FLUSHED, log=special.log_ndtr)
rule(special.log_ndtr, log_ndtr_bound, lambda y, x: x.apply("mills"), name="log_ndtr")
rising(mills, lambda y, x: -y * (x + y), falling=True, values=POSITIVE, error=SPECIAL,
       slack=FLUSHED)
rule(special.expit, monotone(expit, values=(0.0, 1.0), error=2 * LIBM, slack=FLUSHED),
     lambda y, x: 0.25 / np.cosh(0.5 * x) ** 2, name="expit", log=lambda x: -softplus(-x))
rising(special.ndtri, lambda y, p: times(np.exp(0.5 * y**2), math.sqrt(2 * math.pi)),
       name="ndtri", domain=(0.0, 1.0), poles=True, error=SPECIAL)
rising(special.erfinv, lambda y, x: times(np.exp(y**2), math.sqrt(math.pi) / 2), name="erfinv",
       domain=UNIT, poles=True, error=SPECIAL, slack=1e-16)
# fmt: on
