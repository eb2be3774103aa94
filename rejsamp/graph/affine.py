"""Nodes as exact sums of other nodes with rational coefficients, so that terms can cancel."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from .rules import rounded
from .symbol import Symbol
from .tape import Tape

# Rational arithmetic is slow, so longer sums and larger arrays are left as they are.
_MOST_TERMS, MOST_EXACT_ELEMENTS = 200, 20_000
# Coefficients within this of 1, in either direction, round to doubles with full precision.
_WIDEST = 1e300

_fractions = np.frompyfunc(Fraction, 1, 1)


def as_fractions(value: Array | None) -> Any:
    """A Fraction, or an array of them; None unless ``value`` is small and finite."""
    if value is None or value.size > MOST_EXACT_ELEMENTS or not np.isfinite(value).all():
        return None
    return Fraction(value.item()) if value.size == 1 else _fractions(value)


class Affine(NamedTuple):
    """``offset + Σ coefficient·node``. The offset may be an array."""

    terms: dict[int, Fraction]
    offset: Any = Fraction(0)

    @property
    def factor(self) -> Fraction | None:
        """Its value, if that is one constant."""
        return self.offset if not self.terms and isinstance(self.offset, Fraction) else None

    def times(self, factor: Fraction | int) -> Affine:
        terms = {n: factor * c for n, c in self.terms.items()} if factor else {}
        return Affine(terms, self.offset * factor)

    def plus(self, other: Affine) -> Affine:
        terms = dict(self.terms)
        for number, coefficient in other.terms.items():
            terms[number] = terms[number] + coefficient if number in terms else coefficient
        return Affine({n: c for n, c in terms.items() if c}, self.offset + other.offset)

    def symbol(self, tape: Tape) -> Any:
        """As a node; None if a coefficient is beyond the range of doubles."""
        numbers = [*self.terms.values(), *np.ravel(self.offset)]
        if any(c and not 1 / _WIDEST < abs(c) < _WIDEST for c in numbers):
            return None
        total = _constant(tape, Fraction(0))
        for number, coefficient in self.terms.items():
            term = Symbol(tape, number) * _constant(tape, abs(coefficient))
            total = total + (term if coefficient > 0 else -term)
        return total + _constant(tape, self.offset)


def _constant(tape: Tape, value: Any) -> Any:
    nearest = np.asarray(value).astype(float)
    symbol = Symbol(tape, tape.constant(nearest))
    return symbol if np.all(nearest.astype(object) == value) else rounded(symbol)


class AffineForms:
    """The affine forms of a tape's nodes, found when asked for. Each broadcasts to its node."""

    def __init__(self, tape: Tape) -> None:
        self.tape = tape
        self.forms: dict[int, Affine] = {}

    def __getitem__(self, number: int) -> Affine:
        waiting = [number]
        while number not in self.forms:
            last = waiting[-1]
            if missing := [arg for arg in self.operands(last) if arg not in self.forms]:
                waiting.extend(missing)
                continue
            args = [self.forms[arg] for arg in self.operands(last)]
            short = sum(len(arg.terms) for arg in args) <= _MOST_TERMS
            form = self.combine(waiting.pop(), args) if short else None
            self.forms[last] = Affine({self._term(last): Fraction(1)}) if form is None else form
        return self.forms[number]

    def operands(self, number: int) -> tuple[int, ...]:
        """The arguments whose forms `combine` needs."""
        node = self.tape[number]
        spreads = node.op == "gather" and [self._size(arg) for arg in node.args] == [1]
        linear = node.op in ("add", "subtract", "negative", "multiply", "divide")
        return node.args if spreads or linear else ()

    def combine(self, number: int, args: list[Affine]) -> Affine | None:
        op = self.tape[number].op
        if not args:
            offset = as_fractions(self.tape.value(number))
            return None if offset is None else Affine({}, offset)
        a, b = args[0], args[-1]
        if op == "gather":
            return a
        if op == "negative":
            return a.times(-1)
        if op in ("add", "subtract"):
            if np.broadcast(a.offset, b.offset).size > MOST_EXACT_ELEMENTS:
                return None
            return a.plus(b if op == "add" else b.times(-1))
        if op in ("multiply", "divide") and b.factor:
            return a.times(b.factor if op == "multiply" else 1 / b.factor)
        return b.times(a.factor) if op == "multiply" and a.factor else None

    def _size(self, number: int) -> int:
        return math.prod(self.tape[number].shape)

    def _term(self, number: int) -> int:
        """One value has one number, whatever shape it is given."""
        node = self.tape[number]
        repeats = node.op == "gather" and (node.data == node.data.flat[0]).all()
        if node.shape and (repeats or self._size(number) == 1):
            return self.tape.gather((number,), np.zeros((), np.intp))
        return number


def constant_difference(tape: Tape, a: int, b: int) -> Array | None:
    """a - b, rounded, if all that varies cancels in it. Intervals would not see that."""
    forms = AffineForms(tape)
    difference = forms[a].plus(forms[b].times(-1))
    return None if difference.terms else np.asarray(difference.offset, dtype=float)
