"""Interval arithmetic on arrays, rounded outwards.

An interval holds both the real result and NumPy's. ``lo`` is never +inf and ``hi`` never
-inf: a number that overflowed is "beyond the largest double", so inf - inf cannot arise.

A value that is truly infinite, such as log 0, always comes with an array of flaws, even if
of zeros. Only then need later operations look for inf - inf and 0·inf.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..arrays import EPS, HUGE, TINY, Array

# Flaws, worst last. A jump forbids the mean-value form. A value that may be NaN somewhere in the
# cell is UNDEFINED, which forbids a squeeze too. One that is NaN throughout is ALL_NAN, and its
# bounds mean nothing; a program reports that as UNDEFINED, so ask for the bounds of its `isnan`.
JUMP = np.int8(1)
UNDEFINED = np.int8(2)
ALL_NAN = np.int8(3)

# The relative errors that the proofs assume of NumPy's functions and of SciPy's.
LIBM = 5 * EPS
SPECIAL = 1e-12
# Some of SciPy's functions flush subnormal results to zero.
FLUSHED = 1e-307

_NEAR_UNDERFLOW = 1e-290
_FLAWLESS = np.int8(0)
# NumPy takes these a third faster than Python's numbers, on arrays of a few hundred cells.
_ZERO, _EPS, _TINY, _HUGE, _LEAST = map(np.array, (0.0, EPS, TINY, HUGE, -HUGE))


class Interval(NamedTuple):
    """Bounds on the values that exist, and the worst flaw that each cell may hold."""

    lo: Array
    hi: Array
    flaw: Array | None = None


def exactly(value: Array) -> Interval:
    if math.isfinite(value.item()) if value.size == 1 else np.isfinite(value).all():
        return Interval(value, value)
    missing = np.isnan(value)
    return Interval(
        np.fmin(np.where(missing, -np.inf, value), HUGE),
        np.fmax(np.where(missing, np.inf, value), -HUGE),
        missing * ALL_NAN,
    )


def flag(where: Array, flaw: np.int8) -> Array | None:
    return where * flaw if np.count_nonzero(where) else None


def worst(a: Array | None, b: Array | None) -> Array | None:
    return a if b is None else b if a is None else np.maximum(a, b)


def outward(lo: Array, hi: Array, error: Any = _EPS, flaw: Array | None = None) -> Interval:
    lo, hi = np.minimum(lo, _HUGE), np.maximum(hi, _LEAST)
    below, above = np.abs(lo), np.abs(hi)
    below *= error
    above *= error
    lo -= below
    hi += above
    return Interval(lo, hi, flaw)


def magnitude(a: Interval) -> Array:
    largest: Array = np.maximum(-a.lo, a.hi)
    return largest


def reaches_infinity(a: Interval) -> Array:
    reaches: Array = magnitude(a) == np.inf
    return reaches


def holds_zero(a: Interval) -> Array:
    return (a.lo <= _ZERO) & (a.hi >= _ZERO)


def past_underflow(a: Interval) -> Interval:
    """One subnormal wider, for a function that is exact at zero and keeps its sign nearby."""
    lo, hi = a.lo - np.minimum(np.abs(a.lo), _TINY), a.hi + np.minimum(np.abs(a.hi), _TINY)
    return Interval(lo, hi, a.flaw)


def intersect(a: Interval, lo: Array, hi: Array) -> Interval:
    return Interval(np.fmax(a.lo, lo), np.fmin(a.hi, hi), a.flaw)


def unbounded_where(where: Array, a: Interval, flaw: np.int8) -> Interval:
    if not np.count_nonzero(where):
        return a
    return Interval(
        np.where(where, -np.inf, a.lo), np.where(where, np.inf, a.hi), worst(a.flaw, where * flaw)
    )


def add(a: Interval, b: Interval) -> Interval:
    return outward(a.lo + b.lo, a.hi + b.hi)


def subtract(a: Interval, b: Interval) -> Interval:
    return outward(a.lo - b.hi, a.hi - b.lo)


def negative(a: Interval) -> Interval:
    lo = -a.hi
    return Interval(lo, lo if a.lo is a.hi else -a.lo)


def absolute(a: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(a.lo, -a.hi), _ZERO), magnitude(a))


def hull_of_corners(operation: np.ufunc, a: Interval, b: Interval) -> tuple[Array, Array]:
    """A corner that is NaN (0·inf, inf/inf) is a limit that its neighbours already enclose."""
    lefts = (a.lo,) if a.lo is a.hi else (a.lo, a.hi)
    rights = (b.lo,) if b.lo is b.hi else (b.lo, b.hi)
    lo, *others = (operation(left, right) for left in lefts for right in rights)
    hi = lo
    for corner in others:
        lo, hi = np.fmin(lo, corner), np.fmax(hi, corner)
    return lo, hi


def one_number(a: Interval) -> float:
    """Its value if that is one finite number for all cells, and otherwise 0."""
    return a.lo.item() if a.lo is a.hi and a.lo.size == 1 else 0.0


def _product_bounds(operation: np.ufunc, a: Interval, b: Interval) -> Interval:
    lo, hi = hull_of_corners(operation, a, b)
    nearest = np.minimum(np.abs(lo), np.abs(hi)).min(initial=1.0)
    if nearest > _NEAR_UNDERFLOW:
        return outward(lo, hi)
    if math.isnan(nearest):
        lo, hi = np.where(np.isnan(lo), _ZERO, lo), np.where(np.isnan(hi), _ZERO, hi)
    # Allow for underflow only on the sides that the signs permit: exact zeros must survive.
    a_up, a_down, b_up, b_down = a.hi > _ZERO, a.lo < _ZERO, b.hi > _ZERO, b.lo < _ZERO
    lo = lo - _tiny_where((a_up & b_down) | (a_down & b_up) | (lo > _ZERO))
    return outward(lo, hi + _tiny_where((a_up & b_up) | (a_down & b_down) | (hi < _ZERO)))


def _tiny_where(where: Array) -> Array:
    # The least double has the bits of the integer 1. Multiplying by it is slow on some processors.
    return where.astype(np.int64).view(float)


def _scaled(operation: np.ufunc, a: Interval, b: Interval) -> Interval:
    """A product or quotient with one number, the commonest step of all."""
    number = one_number(b)
    if not number or b.lo.ndim > a.lo.ndim:
        return _product_bounds(operation, a, b)
    first, last = (a.lo, a.hi) if number > 0 else (a.hi, a.lo)
    lo, hi = operation(first, number), operation(last, number)
    if operation is np.multiply and number.is_integer():
        return outward(lo, hi)
    if not np.minimum(np.abs(lo), np.abs(hi)).min(initial=1.0) > _NEAR_UNDERFLOW:
        falls, rises = (
            (first < _ZERO, last > _ZERO) if number > 0 else (first > _ZERO, last < _ZERO)
        )
        lo, hi = lo - _tiny_where(falls | (lo > _ZERO)), hi + _tiny_where(rises | (hi < _ZERO))
    return outward(lo, hi)


def multiply(a: Interval, b: Interval) -> Interval:
    return _scaled(np.multiply, *((b, a) if a.lo.size == 1 and one_number(a) else (a, b)))


def divide(a: Interval, b: Interval) -> Interval:
    if one_number(b):
        return _scaled(np.divide, a, b)
    pole = holds_zero(b)
    if not np.count_nonzero(pole):
        return _product_bounds(np.divide, a, b)
    # A zero at an end is approached from inside the interval, which fixes its sign.
    sided = Interval(np.where(b.lo == 0, 0.0, b.lo), np.where(b.hi == 0, -0.0, b.hi))
    lo, hi, _ = _product_bounds(np.divide, a, sided)
    flaw = pole * np.where(holds_zero(a), UNDEFINED, JUMP)
    return unbounded_where(pole & ((b.lo < 0) == (b.hi > 0)), Interval(lo, hi, flaw), JUMP)


def floor_divide(a: Interval, b: Interval) -> Interval:
    lo, hi, flaw = divide(a, b)
    lo, hi, _ = outward(lo, hi, 2 * EPS)
    # NumPy's is exact, from the true remainder, while doubles can tell the integers apart.
    exact = (np.maximum(-lo, hi) < 1e15) & ~holds_zero(b) & ~reaches_infinity(b)
    least, most = hull_of_corners(np.floor_divide, a, b)
    lo, hi = np.where(exact, least, np.floor(lo) - 1), np.where(exact, most, np.floor(hi))
    return Interval(lo, hi, worst(flaw, flag(lo != hi, JUMP)))


def remainder(a: Interval, b: Interval) -> Interval:
    quotient = floor_divide(a, b)
    # While the quotient stays the same, the remainder is linear in both arguments.
    steady = (quotient.lo == quotient.hi) | ((a.lo == a.hi) & (b.lo == b.hi) & (b.lo != 0))
    lo, hi, _ = outward(*hull_of_corners(np.remainder, a, b))
    lo, hi = np.where(steady, lo, np.minimum(b.lo, 0)), np.where(steady, hi, np.maximum(b.hi, 0))
    return Interval(lo, hi, worst(quotient.flaw, flag(holds_zero(b), UNDEFINED)))


def restricted(a: Interval, low: float, high: float, poles: bool) -> Interval:
    """The part of ``a`` inside a function's domain, whose finite ends may be ``poles``."""
    touches = a.lo <= low if high == np.inf else (a.lo <= low) | (a.hi >= high)
    if not np.count_nonzero(touches):
        return Interval(a.lo, a.hi)
    outside = (a.lo < low) | (a.hi > high)
    flaw = worst(flag(outside, UNDEFINED), flag((a.hi < low) | (a.lo > high), ALL_NAN))
    if poles:
        flaw = worst(flaw, (touches & (a.lo < a.hi)) * JUMP)
    return Interval(a.lo.clip(low, high), a.hi.clip(low, high), flaw)


def monotone(
    function: Callable[[Array], Array],
    *,
    falling: bool = False,
    even: bool = False,
    domain: tuple[float, float] | None = None,
    poles: bool = False,
    values: tuple[float, float] | None = None,
    error: float = LIBM,
    slack: float = 0.0,
    small: bool = False,
) -> Callable[[Interval], Interval]:
    """Bounds for a function that is monotone in its argument, or if ``even`` in its size.

    ``error`` is its relative error, ``slack`` its absolute error, and ``values`` its range.
    ``small`` says that it is close to its argument near zero, and so can be subnormal.
    """

    relative, absolute_error = np.array(error), np.array(slack)
    least, most = map(np.array, values or (-np.inf, np.inf))
    shrink, grow = np.array(1 - error), np.array(1 + error)

    def bound(a: Interval) -> Interval:
        is_point = a.lo is a.hi
        a = (Interval(*[np.abs(a.lo)] * 2) if is_point else absolute(a)) if even else a
        a = restricted(a, *domain, poles) if domain else Interval(a.lo, a.hi)
        lo = function(a.lo)
        hi = lo if is_point else function(a.hi)
        lo, hi = (hi, lo) if falling else (lo, hi)
        if values and values[0] >= 0:
            lo, hi = np.minimum(lo, _HUGE) * shrink, hi * grow
        else:
            lo, hi, _ = outward(lo, hi, relative)
        if small:
            lo, hi, _ = past_underflow(Interval(lo, hi))
        if slack:
            lo, hi = lo - absolute_error, hi + absolute_error
        if values:
            lo = np.maximum(lo, least)
            hi = np.minimum(hi, most) if values[1] < np.inf else hi
        return Interval(lo, hi, a.flaw)

    return bound


def staircase(function: Callable[[Array], Array]) -> Callable[[Interval], Interval]:
    def bound(a: Interval) -> Interval:
        lo, hi = function(a.lo), function(a.hi)
        return Interval(lo, hi, flag(lo != hi, JUMP))

    return bound


def truth(surely: Array, surely_not: Array, a: Interval, b: Interval) -> Interval:
    """A comparison as 0 or 1. With NaN it is false, whatever the bounds say."""
    flaw = worst(a.flaw, b.flaw)
    if flaw is not None:
        surely, surely_not = surely & (flaw < UNDEFINED), surely_not | (flaw == ALL_NAN)
    surely, surely_not = np.broadcast_arrays(surely, surely_not)
    return Interval(surely * 1.0, ~surely_not * 1.0, flag(~(surely | surely_not), JUMP))


def isnan(a: Interval) -> Interval:
    if a.flaw is None:
        never = np.zeros(a.lo.shape)
        return Interval(never, never)
    flaw, _ = np.broadcast_arrays(a.flaw, a.lo)
    return Interval(
        (flaw == ALL_NAN) * 1.0, (flaw >= UNDEFINED) * 1.0, flag(flaw == UNDEFINED, JUMP)
    )


def where(condition: Interval, a: Interval, b: Interval) -> Interval:
    """``condition`` is 0 or 1. A flaw in a branch that is not taken does no harm."""
    may, may_not = condition.hi > 0, condition.lo < 1
    lo, hi = np.where(may, a.lo, b.lo), np.where(may, a.hi, b.hi)
    first, second = (_FLAWLESS if branch.flaw is None else branch.flaw for branch in (a, b))
    flaw = None if a.flaw is None and b.flaw is None else np.where(may, first, second)
    both = may & may_not
    if not np.count_nonzero(both):
        return Interval(lo, hi, flaw)
    if flaw is None:
        flaw = both * JUMP
    else:
        either = np.minimum(np.maximum(np.maximum(first, second), JUMP), UNDEFINED)
        flaw = np.where(both & (np.minimum(first, second) < ALL_NAN), either, flaw)
        # A branch that is NaN throughout has no values to hold.
        empty, both = both & (first == ALL_NAN), both & (second < ALL_NAN)
        lo, hi = np.where(empty, b.lo, lo), np.where(empty, b.hi, hi)
    return Interval(
        np.where(both, np.minimum(lo, b.lo), lo), np.where(both, np.maximum(hi, b.hi), hi), flaw
    )


def _upper_total(terms: Array, axes: Any, n_terms: int) -> Array:
    # Terms are floored so that no partial sum overflows downwards; that only raises the bound.
    terms = np.maximum(terms, -HUGE / (2 * n_terms))
    upper: Array = terms.sum(axes) + np.abs(terms).sum(axes) * (n_terms * EPS)
    return upper


def total(a: Interval, axes: Any, n_terms: int) -> Interval:
    """A sum, in any order of its terms."""
    return Interval(-_upper_total(-a.lo, axes, n_terms), _upper_total(a.hi, axes, n_terms))


def linear(a: Interval, matrix: Array) -> Interval:
    """``matrix @ a``, for a matrix of finite constants."""
    if not np.abs(matrix).max() * magnitude(a).max(initial=0.0) < 1e290:
        column = Interval(a.lo[None], a.hi[None])
        return total(multiply(exactly(matrix[..., None]), column), 1, matrix.shape[1])
    middle, reach = (a.lo + a.hi) / 2, magnitude(a)
    radius = (a.hi - a.lo) / 2 + reach * ((matrix.shape[1] + 4) * 2 * EPS) + 4 * TINY
    middle, radius = matrix @ middle, np.abs(matrix) @ radius + matrix.shape[1] * TINY
    return Interval(middle - radius, middle + radius)
