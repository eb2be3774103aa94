"""Array helpers that also let a traced value through."""

from __future__ import annotations

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

EPS = float(np.finfo(float).eps)
HUGE = float(np.finfo(float).max)
TINY = 5e-324


class Traced:
    """Base of the symbolic value on which a density is called to record its graph."""

    tape: Any

    def step(self, edges: Array, values: Array) -> Any:
        raise NotImplementedError

    def fixed(self, what: str) -> Array:
        """The value, which must not depend on the point: otherwise ``what`` is refused."""
        raise self.refusal(what)

    def refusal(self, what: str) -> Exception:
        """The exception with which to say that an operation cannot be traced."""
        error: Exception = self.tape.refuse(what)
        return error


def as_points(x: Any) -> Any:
    """``np.asarray(x, float)``, for code that has to stay traceable."""
    return x if isinstance(x, Traced) else np.asarray(x, dtype=float)


def step(x: Any, edges: Array, values: Array) -> Any:
    """``values[i]`` where ``edges[i - 1] <= x < edges[i]``: one value more than edges."""
    if isinstance(x, Traced):
        return x.step(edges, values)
    return np.where(np.isnan(x), np.nan, values[np.searchsorted(edges, x, side="right")])


def log_sum(log_terms: Array) -> float:
    """log Σ exp, without the overhead of SciPy's, which the refinement loop would feel."""
    top = float(np.maximum.reduce(log_terms, None, initial=-np.inf))
    if not math.isfinite(top):
        return top
    with np.errstate(under="ignore", over="ignore"):
        return top + math.log(np.add.reduce(np.exp(log_terms - top), None))


def exp(log_value: float) -> float:
    """exp that overflows to infinity in silence."""
    try:
        return math.exp(log_value)
    except OverflowError:
        return math.inf
