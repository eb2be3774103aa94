"""The difference of two logs, with the terms that they share cancelled exactly.

Intervals cannot see that x²/2 - x²/2 is zero, so without this no ratio that stays level along an
infinite tail or up a pole could be bounded.
"""

from __future__ import annotations

import math
from collections import defaultdict
from fractions import Fraction
from typing import Any

import numpy as np

from .interval import Interval
from .program import Program
from .rules import RULES, rounded
from .symbol import Symbol
from .tape import Tape

# The key of the constant term.
_ONE = -1
_MOST_TERMS = 200

Terms = dict[int, Fraction]


def difference(tape: Tape, a: int, b: int, domain: Interval) -> int:
    """A node equal to ``a - b`` on the domain, wherever both are finite."""
    a, b = _specialised(tape, [a, b], domain)
    terms: dict[int, Terms] = {}
    for number in tape.ancestry([a, b]):
        terms[number] = _terms(tape, number, terms)
    if not (terms[a].keys() & terms[b].keys()) - {_ONE}:
        return tape.elementwise("subtract", (a, b))
    total: Any = Symbol(tape, tape.constant(0.0))
    for number, coefficient in _combined(terms[a], terms[b], -1).items():
        if abs(coefficient) > 1e300 or abs(coefficient) < 1e-300:
            return tape.elementwise("subtract", (a, b))
        factor = total.lift(float(coefficient))
        factor = factor if float(coefficient) == coefficient else rounded(factor)
        total = total + (factor if number == _ONE else factor * Symbol(tape, number))
    return int(total.number)


def _specialised(tape: Tape, outputs: list[int], domain: Interval) -> list[int]:
    """The same values with choices that the domain decides taken, and single values as scalars."""
    order = tape.ancestry(outputs)
    choices = [n for n in order if tape[n].op in ("where", "maximum", "minimum", "absolute")]
    asked = sorted({arg for n in choices for arg in tape[n].args})
    bounds = dict(zip(asked, Program(tape, asked).bound(domain), strict=True))
    new: dict[int, int] = {}
    for number in order:
        node = tape[number]
        args = tuple(new[arg] for arg in node.args)
        single = math.prod(node.shape) == 1
        taken = _taken(node.op, [bounds[arg] for arg in node.args]) if number in choices else None
        if taken is not None:
            result = args[taken]
        elif node.op in RULES:
            result = tape.elementwise(node.op, args, node.data)
        elif node.op == "gather":
            result = tape.gather(args, node.data)
        else:
            result = tape.record(node.op, args, node.shape, node.data)
        if single and node.op != "input":
            new[number] = tape.gather((result,), np.zeros((), np.intp))
        else:
            new[number] = tape.broadcast(result, node.shape)
    return [new[number] for number in outputs]


def _taken(op: str, args: list[Interval]) -> int | None:
    first = args[0]
    if op == "where":
        return 1 if (first.lo > 0).all() else 2 if (first.hi < 1).all() else None
    if op == "absolute":
        return 0 if (first.lo >= 0).all() else None
    for i, (one, other) in enumerate((args, args[::-1])):
        if (one.lo >= other.hi).all():
            return i if op == "maximum" else 1 - i
    return None


def _combined(a: Terms, b: Terms, factor: Fraction | int) -> Terms:
    total: Terms = defaultdict(Fraction, a)
    for number, coefficient in b.items():
        total[number] += factor * coefficient
    return {number: coefficient for number, coefficient in total.items() if coefficient}


def _terms(tape: Tape, number: int, known: dict[int, Terms]) -> Terms:
    """A scalar node as a sum of other nodes with rational coefficients."""
    node, itself = tape[number], {number: Fraction(1)}
    args = [known[arg] for arg in node.args]
    if node.shape or sum(map(len, args)) > _MOST_TERMS:
        return itself
    if node.op == "constant":
        return {_ONE: Fraction(float(node.data))} if np.isfinite(node.data) else itself
    if node.op in ("add", "subtract"):
        return _combined(args[0], args[1], 1 if node.op == "add" else -1)
    if node.op == "negative":
        return _combined({}, args[0], -1)
    if node.op == "multiply":
        for factor, other in (args, args[::-1]):
            if factor.keys() == {_ONE}:
                return _combined({}, other, factor[_ONE])
    if node.op == "divide" and args[1].keys() == {_ONE} and args[1][_ONE]:
        return _combined({}, args[0], 1 / args[1][_ONE])
    if node.op == "log" and tape[node.args[0]].op == "add":
        for one, rest in (tape[node.args[0]].args, tape[node.args[0]].args[::-1]):
            if tape.is_all(one, 1):
                return {tape.elementwise("log1p", (rest,)): Fraction(1)}
    if node.op == "square" and len(args[0].keys() - {_ONE}) == 1:
        # (c·u + b)², so that normals of different centres and widths cancel.
        (u,) = args[0].keys() - {_ONE}
        c, b = args[0][u], args[0].get(_ONE, Fraction(0))
        if abs(b) <= 100 * abs(c):
            return _combined(
                {}, {tape.elementwise("square", (u,)): c * c, u: 2 * b * c, _ONE: b * b}, 1
            )
    return itself
