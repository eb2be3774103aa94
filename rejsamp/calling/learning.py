"""Find the form in which a function takes one point, or say why there is none."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from ..arrays import Array
from ..errors import DensityError
from ..formula import Formula
from ..support import Support
from .convention import Convention
from .independence import batch_dependence
from .quiet import floating_point_events
from .results import agree, has_mass, significant
from .tally import Tally

# A function that fails on numbers is tried on vectors up to this length, to tell its author why.
_LONGEST_VECTOR = 100
# Beyond this, 5**k or k! in Python's integers takes too long to be worth a check.
LARGEST_EXACT = 10**4


def conventions(formula: Formula, support: Support) -> Iterator[Convention]:
    """The forms that the function may take, likeliest first. They share one count."""
    tally = Tally()
    for reading in formula.readings(support.shape):
        for integers in (False, True) if support.integer else (False,):
            for in_array in (False, True):
                yield Convention(reading, tally, integers, in_array)


def learn(formula: Formula, support: Support, x: Array) -> tuple[Convention, list[Any]]:
    """The convention that computes most of the points ``x``, and its results there."""
    failures: list[Exception] = []
    working: list[tuple[tuple[int, bool], Convention, list[Any]]] = []
    for convention in conventions(formula, support):
        try:
            results = convention.results(x)
            values = convention.values(results, x)
        except Exception as error:
            failures.append(error)
            continue
        computed = len(x) - int(np.count_nonzero(np.isnan(values)))
        if computed == len(x):
            blank = support.integer and not has_mass(values, formula.is_log).any()
            return (blank and _with_integers(convention, x)) or (convention, results)
        # If all is NaN, a form that returns it is truer than one that fails on its shape.
        merit = (computed, not computed and convention.exception_at(x[0]) is None)
        working.append((merit, convention, results))
    best = max(working, key=lambda form: form[0], default=None)
    if best is None or not any(best[0]):
        explain_failure(formula, support, x, failures[0] if failures else None)
    if best is None:
        raise failures[0]
    return best[1:]


def _with_integers(convention: Convention, x: Array) -> tuple[Convention, list[Any]] | None:
    """For a pmf that answers floats with zero, by a test of their type or an ``except``."""
    if convention.integers or np.abs(x).max() > LARGEST_EXACT:
        return None
    other = attrs.evolve(convention, integers=True)
    with contextlib.suppress(Exception):
        # Zeros that come from over- or underflow are true ones, which int64 could wrap into mass.
        if floating_point_events(lambda: convention.results(x)) & {"underflow", "overflow"}:
            return None
        results = other.results(x)
        if has_mass(other.values(results, x), other.formula.is_log).any():
            return other, results
    return None


def explain_failure(formula: Formula, support: Support, x: Array, cause: Exception | None) -> None:
    """Raise if a function that took no single point plainly expects something else."""
    reading = formula.readings(support.shape)[0]
    if isinstance(cause, TypeError) and reading.parameters:
        raise _unfilled(reading, support) from None
    convention = Convention(reading, Tally())
    if _takes_batches(convention, x):
        raise batch_dependence(formula, "it takes several points, but not one alone")
    has = support.low.size
    for d in () if reading.names else range(has + 1, _LONGEST_VECTOR + 1):
        if _takes_coordinates(convention, np.resize(x[0], d)):
            raise DensityError(
                f"The {formula.name} takes a vector of {d} coordinates, but its support "
                f"{support.pairs()} has {has}. Give a support with one (low, high) pair for each "
                f"axis, such as support=[(None, None)] * {d}."
            ) from cause


def _takes_batches(convention: Convention, x: Array) -> bool:
    # Two lengths, so that a vector of coordinates cannot pass for a batch.
    with contextlib.suppress(Exception):
        batches = [convention.batch(np.resize(x, (n, *x.shape[1:]))) for n in (5, 7)]
        return all(batch is not None and np.isfinite(batch).any() for batch in batches)
    return False


def _takes_coordinates(convention: Convention, point: Array) -> bool:
    for in_array in (False, True):
        with contextlib.suppress(Exception):
            attrs.evolve(convention, in_array=in_array).each(point[None], ())
            return True
    return False


def _unfilled(formula: Formula, support: Support) -> TypeError:
    names, axes = ", ".join(formula.parameters), 1 + len(formula.parameters)
    has = f"this one has {support.low.size}"
    return TypeError(
        f"the {formula.name} takes {names} after x, and no value was given. If these are further "
        f"axes, give a support of {axes} pairs ({has}). If they are parameters, fix them with "
        "args=(...), or draw for many values of them with ConditionalSampler."
    )


def repeated(convention: Convention, x: Array, values: Array, epsilon: float) -> None:
    """Raise unless the function gives the same values again."""
    formula, again = convention.formula, convention.each(x)
    differs = ~agree(values, again, epsilon, significant(values, formula.is_log))
    if differs.any():
        i = differs.argmax()
        raise DensityError(
            f"The {formula.name} returns different values for the same point: "
            f"{values[i]:.10g} and then {again[i]:.10g} at {formula.at(x[i])}. "
            "Rejection sampling needs a fixed function: take the randomness or state out.",
            x=x[i],
        )


def with_python_floats(convention: Convention, x: Array) -> Convention:
    """They are safe only in code that uses no NumPy: ``~(x > 0)`` means something else for them."""
    if convention.in_array or convention.integers or x.ndim > 1:
        return convention
    quicker, returned = attrs.evolve(convention, python_floats=True), False
    for point in x[:, None]:
        with contextlib.suppress(Exception):
            if type(quicker.results(point, ())[0]) not in (float, int):
                return convention
            returned = True
    return quicker if returned else convention
