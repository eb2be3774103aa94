"""The table of rules, and the helpers with which rules are written."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NoReturn

import attrs
import numpy as np

from ...arrays import TINY, Array, Traced
from ..interval import SPECIAL, Interval, monotone, outward
from ..tape import Untraceable

POSITIVE = (0.0, np.inf)
UNIT = (-1.0, 1.0)
SUBNORMAL = 4 * TINY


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
    clash : callable or None
        From the arguments' bounds, the cells in which an infinite one would give NaN.
    hides_nan : callable or None
        From the arguments' bounds, the cells in which one that is NaN may give a number.
    judges_flaws : bool
        Whether `bound` decides which flaws of its arguments carry over.
    """

    evaluate: Callable[..., Array]
    bound: Callable[..., Interval]
    partials: tuple[Callable[..., Any] | None, ...] | None
    log: Callable[..., Any] | None = None
    clash: Callable[..., Array] | None = None
    hides_nan: Callable[..., Any] | None = None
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


def rounded(x: Any) -> Any:
    """A value that is known only to a few roundings, such as a constant like log 2."""
    value: Any = x
    return value.apply("rounded") if isinstance(x, Traced) else x


def times(x: Any, irrational: float) -> Any:
    return x * rounded(x.lift(irrational))


def undefined_where(condition: Any) -> Any:
    """NaN or 0, in a form whose upper bound stays 0: a constant NaN would be unbounded."""
    return np.log(condition.apply("where", -1.0, 1.0))


def softplus(x: Any) -> Any:
    return np.logaddexp(0.0, x)


def unknown(*args: Any) -> NoReturn:
    """The partial derivative in an order or a shape, for which there is no rule."""
    raise Untraceable("a derivative in the order or shape of a special function")


def padded(lo: Array, hi: Array, flaw: Array | None, slack: Any = SPECIAL) -> Interval:
    """Bounds on a log, from values with SciPy's relative error and an absolute ``slack``."""
    lo, hi, _ = outward(lo, hi, SPECIAL)
    return Interval(lo - slack, hi + slack, flaw)


def patched(value: Array, where: Array, formula: Callable[..., Any], *args: Array) -> Array:
    """``value``, but ``formula(*args)`` in the places marked. It is computed only there."""
    if not where.any():
        return value
    value, where, *whole = np.broadcast_arrays(value, where, *args)
    value = value.copy()
    value[where] = formula(*(arg[where] for arg in whole))
    return value
