"""Arithmetic that several distributions share."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array, Traced

LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)

# Its square is safely finite, and its inverse's square a normal double.
LARGEST_ROOT = 1e150
# Doubles in the largest temporary: 512 kB, which stays in cache.
_BLOCK = 2**16
# In a guide table with so many slots an entry, at most one choice in so many needs a search. It
# repays its overhead from about so many choices on.
_SLOTS_PER_ENTRY, _FEWEST_GUIDED = 16, 512


def is_fixed_at(parameter: Any, value: float) -> bool:
    """For shortcuts. A test of a traced parameter would put a jump into its graph."""
    return not isinstance(parameter, Traced) and parameter == value


def standardise(x: Any, loc: float, scale: float = 1.0) -> Any:
    """(x − loc) / scale, without the passes that do nothing. It may be ``x`` itself."""
    offset = x if is_fixed_at(loc, 0) else x - loc
    return offset if is_fixed_at(scale, 1) else offset / scale


def place(draws: Array, loc: float, scale: float) -> Array:
    """loc + scale · draws, in place."""
    if scale != 1:
        draws *= scale
    if loc:
        draws += loc
    return draws


def log1p_square(offset: Any, scale: float) -> Any:
    """log(1 + (offset / scale)²), which stays finite where the square overflows."""
    z = standardise(offset, 0.0, scale)
    near = np.log1p(np.square(z))
    if not isinstance(offset, Traced) and near.max(initial=0.0) < np.inf:
        return near
    return np.where(np.abs(z) < LARGEST_ROOT, near, 2 * (np.log(np.abs(offset)) - np.log(scale)))


def log_sum_along(terms: Any, axis: int) -> Any:
    """log Σ exp along an axis. A real array is overwritten."""
    if isinstance(terms, Traced):
        return np.logaddexp.reduce(terms, axis=axis)  # type: ignore[call-overload]
    top = terms.max(axis=axis, keepdims=True)
    top[~np.isfinite(top)] = 0.0
    terms -= top
    return np.log(np.exp(terms, out=terms).sum(axis=axis)) + top.squeeze(axis)


def in_blocks(
    function: Callable[[Array], Array], x: Array, point_shape: tuple[int, ...], width: int
) -> Array:
    """Evaluate a function that needs ``width`` doubles for each point, in bounded memory."""
    points = x.reshape(-1, *point_shape)
    values = np.empty(len(points))
    rows = max(1, _BLOCK // width)
    for start in range(0, len(points), rows):
        values[start : start + rows] = function(points[start : start + rows])
    return values.reshape(x.shape[: x.ndim - len(point_shape)])


def shares(masses: Array) -> Array:
    """Masses scaled to sum to 1, even if their own sum overflows."""
    with np.errstate(under="ignore"):
        scaled = masses if isinstance(masses, Traced) else masses / masses.max()
        result: Array = scaled / scaled.sum()
    return result


def running_total(masses: Array) -> Array:
    """The share of the mass before each entry, and then exactly 1."""
    totals = np.concatenate([[0.0], np.cumsum(masses)])
    result: Array = totals / totals[-1]
    return result


def choose(totals: Array, n: int, rng: np.random.Generator) -> Array:
    """n indices drawn from a `running_total`; never one that has no mass."""
    return locate(totals[1:], rng.random(n))


def locate(cumulative: Array, choice: Array) -> Array:
    """The entry that holds each choice, which is below the last of the ``cumulative`` masses.

    For many choices a guide table settles nearly all of them, far quicker than a binary search.
    """
    borders, n_slots = cumulative[:-1], _SLOTS_PER_ENTRY * len(cumulative)
    if len(choice) < max(n_slots // 2, _FEWEST_GUIDED):
        return borders.searchsorted(choice, side="right")
    # Rounding keeps the order, so a border in an earlier slot than a choice is below it.
    scale = n_slots / cumulative[-1]
    n_borders = np.bincount((borders * scale).astype(np.intp), minlength=n_slots + 1)
    entry = np.where(n_borders, -1, n_borders.cumsum()).take((choice * scale).astype(np.intp))
    shared = (entry < 0).nonzero()[0]
    entry[shared] = borders.searchsorted(choice[shared], side="right")
    return np.asarray(entry)
