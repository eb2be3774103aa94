"""Sums that cancel at zero, such as sin u - u·cos u, replaced there by their power series.

Divided by a power of u, the rounding error of such a sum would have no bound. The series is found
in rational arithmetic, and is used only where a majorant shows it right to a rounding.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..arrays import EPS, Array
from .rules import rounded
from .symbol import Symbol
from .tape import Node, Tape

_TERMS = 16
# A sum of more operations than this is not expanded, nor a higher power.
_MOST_NODES, _HIGHEST_POWER = 24, 8
# The radii at which the majorant is tried.
_RADII = 2.0 ** np.arange(-40, 20)
# Coefficients within this factor of 1 round to doubles with full precision.
_WIDEST = 1e290


def _of_parity(odd: int, size: Callable[[int], Fraction], turn: int) -> Callable[[int], Fraction]:
    return lambda j: size(j) * turn ** (j // 2) if j % 2 == odd else Fraction(0)


def _exp(j: int) -> Fraction:
    return Fraction(1, math.factorial(j))


def _arcsin(j: int) -> Fraction:
    return Fraction(math.comb(j - 1, j // 2), 2 ** (j - 1) * j)


# Taylor coefficients at 0. None is larger than 1.
_TAYLOR: dict[str, Callable[[int], Fraction]] = {
    "exp": _exp,
    "expm1": lambda j: _exp(j) * (j > 0),
    "log1p": lambda j: Fraction(-((-1) ** j), j) if j else Fraction(0),
    "sin": _of_parity(1, _exp, -1),
    "sinh": _of_parity(1, _exp, 1),
    "cos": _of_parity(0, _exp, -1),
    "cosh": _of_parity(0, _exp, 1),
    "arctan": _of_parity(1, lambda j: Fraction(1, j), -1),
    "arctanh": _of_parity(1, lambda j: Fraction(1, j), 1),
    "arcsinh": _of_parity(1, _arcsin, -1),
    "arcsin": _of_parity(1, _arcsin, 1),
}
_QUOTIENTS = {"tan": ("sin", "cos"), "tanh": ("sinh", "cosh")}
_ARITHMETIC = {"add", "subtract", "negative", "multiply", "divide", "square"}
_FUNCTIONS = {*_TAYLOR, *_QUOTIENTS, "log", "sqrt", "power"}


class _NoSeries(Exception):
    """There is no series in rational numbers, or none of its terms is known."""


class _AllCancelled(_NoSeries):
    pass


class _Series(NamedTuple):
    """uᵒʳᵈᵉʳ·(c₀ + c₁u + …), with c₀ not zero.

    ``norm`` bounds the sum of the sizes of all its terms, known or not, at each of the radii.
    """

    order: int
    terms: list[Fraction]
    norm: Array

    @classmethod
    def monomial(cls, factor: Fraction, order: int, n: int) -> _Series:
        if not factor:
            raise _NoSeries
        return cls(order, [factor] + [Fraction(0)] * (n - 1), abs(float(factor)) * _RADII**order)

    def scaled(self, factor: Fraction | int) -> _Series:
        return self.times(self.monomial(Fraction(factor), 0, len(self.terms)))

    def times(self, other: _Series) -> _Series:
        terms = _product(self.terms, other.terms)
        return _Series(self.order + other.order, terms, self.norm * other.norm)

    def plus(self, other: _Series) -> _Series:
        order = min(self.order, other.order)
        padded = ([Fraction(0)] * (part.order - order) + part.terms for part in (self, other))
        return _leading(
            order, [a + b for a, b in zip(*padded, strict=False)], self.norm + other.norm
        )

    def into(self, taylor: Callable[[int], Fraction], growth: float = 1.0) -> _Series:
        """F(self), where F's j-th Taylor coefficient is at most ``growth`` to the j."""
        if self.order < 1:
            raise _NoSeries
        inner = [Fraction(0)] * self.order + self.terms
        total = [taylor(0)] + [Fraction(0)] * (len(inner) - 1)
        power = inner
        for j in range(1, (len(inner) - 1) // self.order + 1):
            total = [a + taylor(j) * b if b else a for a, b in zip(total, power, strict=True)]
            power = _product(power, inner)
        size = growth * self.norm
        norm = np.where(size < 0.75, abs(float(taylor(0))) + size / (1 - size), np.inf)
        return _leading(0, total, norm)

    def beside_one(self) -> _Series:
        """Divided by its leading term, less 1."""
        rest = [term / self.terms[0] for term in self.terms[1:]]
        norm = self.norm / (abs(float(self.terms[0])) * _RADII**self.order) * (1 + 1e-9) - 1
        zeros = next((j for j, term in enumerate(rest) if term), len(rest))
        return _Series(zeros + 1, rest[zeros:], norm)

    def power(self, p: Fraction) -> _Series:
        whole = p.denominator == 1
        if abs(p) > _HIGHEST_POWER or not (whole or (self.order == 0 and self.terms[0] == 1)):
            raise _NoSeries
        if whole and p > 0:
            return self if p == 1 else self.times(self.power(p - 1))

        def binomial(j: int) -> Fraction:
            return math.prod(((p - i) / (i + 1) for i in range(j)), start=Fraction(1))

        factor = self.terms[0] ** int(p) if whole else Fraction(1)
        leading = self.monomial(factor, self.order * int(p), len(self.terms))
        return leading.times(self.beside_one().into(binomial, max(1.0, abs(float(p)))))


def _product(a: list[Fraction], b: list[Fraction]) -> list[Fraction]:
    terms = [Fraction(0)] * min(len(a), len(b))
    for i, left in enumerate(a[: len(terms)]):
        for j, right in enumerate(b[: len(terms) - i] if left else ()):
            if right:
                terms[i + j] += left * right
    return terms


def _leading(order: int, terms: list[Fraction], norm: Array) -> _Series:
    for zeros, term in enumerate(terms):
        if term:
            return _Series(order + zeros, terms[zeros:], norm)
    raise _AllCancelled


def _of_node(tape: Tape, node: Node, args: list[_Series]) -> _Series:
    op, a, b = node.op, args[0], args[-1]
    if op in ("add", "subtract"):
        return a.plus(b if op == "add" else b.scaled(-1))
    if op == "negative":
        return a.scaled(-1)
    if op in ("multiply", "square", "divide"):
        return a.times(b.power(Fraction(-1)) if op == "divide" else b)
    if op == "sqrt":
        return a.power(Fraction(1, 2))
    if op == "power" and tape[node.args[1]].op == "constant":
        return a.power(b.terms[0])
    if op == "log" and a.order == 0 and a.terms[0] == 1:
        return a.beside_one().into(_TAYLOR["log1p"])
    if op in _QUOTIENTS:
        above, below = (a.into(_TAYLOR[name]) for name in _QUOTIENTS[op])
        return above.times(below.power(Fraction(-1)))
    if op in _TAYLOR:
        return a.into(_TAYLOR[op])
    raise _NoSeries


def _formulas(tape: Tape, number: int) -> Iterator[list[int]]:
    """The ways to read a node as a function of one other: each has its nodes, that one first."""
    frontier, has_function = {number}, False
    nodes: list[int] = []
    while frontier and len(nodes) < _MOST_NODES:
        frontier.remove(last := max(frontier))
        nodes.append(last)
        node = tape[last]
        if not frontier and has_function:
            yield nodes[::-1]
        if node.op not in _ARITHMETIC and node.op not in _FUNCTIONS:
            return
        has_function |= node.op in _FUNCTIONS
        frontier.update(arg for arg in node.args if tape[arg].op != "constant")


def _expanded(tape: Tape, nodes: list[int], n: int) -> dict[int, _Series]:
    series = {nodes[0]: _Series.monomial(Fraction(1), 1, n)}

    def of(number: int) -> _Series:
        if number in series:
            return series[number]
        value = tape[number].data
        if value.size > 1 or not np.isfinite(value):
            raise _NoSeries
        return _Series.monomial(Fraction(value.item()), 0, n)

    for number in nodes[1:]:
        series[number] = _of_node(tape, tape[number], [of(arg) for arg in tape[number].args])
    return series


def _cancelling(tape: Tape, nodes: list[int]) -> _Series | None:
    """The series of a sum, if its leading terms cancel."""
    with contextlib.suppress(_NoSeries, OverflowError):
        # A quick test first, on the leading terms alone.
        with contextlib.suppress(_AllCancelled):
            _expanded(tape, nodes, 1)
            return None
        series = _expanded(tape, nodes, _TERMS)
        orders = [series[arg].order if arg in series else 0 for arg in tape[nodes[-1]].args]
        total = series[nodes[-1]]
        in_range = all(1 / _WIDEST < abs(term) < _WIDEST for term in total.terms if term)
        return total if in_range and total.order > min(orders) else None
    return None


def _reach(series: _Series) -> float:
    """Up to what |u| the known terms give the sum to a rounding, with the first one dominant."""
    sizes = np.abs(np.array(series.terms, float))
    # The terms left out sum to at most excess·(u/radius)ⁿ of the first.
    excess = series.norm / (sizes[0] * _RADII**series.order)
    reaches = _RADII * (EPS / 2 / np.maximum(excess, 1)) ** (1 / len(sizes))
    dominant = (sizes[0] / sizes[1:]) ** (1 / np.arange(1, len(sizes))) / 4
    return float(dominant.min(initial=np.nanmax(reaches, initial=0.0)))


def with_series(tape: Tape, number: int, plain: Any) -> Any:
    """A sum, by its series where it cancels and elsewhere as ``plain``; None if it does not."""
    for nodes in _formulas(tape, number):
        with np.errstate(all="ignore"):
            series = _cancelling(tape, nodes)
            reach = 0.0 if series is None else _reach(series)
        if series is not None and reach > 0:
            u: Any = Symbol(tape, nodes[0])
            step = 1 if any(series.terms[1::2]) else 2
            polynomial = np.polyval([float(term) for term in series.terms[::step][::-1]], u**step)
            return (abs(u) < reach).apply("where", u**series.order * rounded(polynomial), plain)
    return None
