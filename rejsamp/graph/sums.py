"""Reduce sums over the rows of a data set to sufficient statistics.

A row that is linear in a few scalars sums to one such term. A sum of squares of such rows is a
quadratic form, which a QR factorisation writes with as many squares as there are scalars. Bounds
then cost nothing for each row, and are far tighter, since the rows no longer vary independently.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..arrays import EPS, Array
from . import interval as iv
from .interval import Interval
from .program import Program
from .rewrite import with_arguments
from .rules import rounded
from .symbol import Symbol
from .tape import Node, Tape

# Shorter sums are as cheap as their reduction.
_FEWEST_ROWS = 8
# Rows with more scalars or terms than this are no small model's, and are left as they are.
_MOST_SCALARS = 16
_MOST_TERMS = 8
# The greatest relative error of a factorisation that is used. It grows with the collinearity.
_MOST_ERROR = 1e-6

# Products of scalar nodes, each with its coefficient in every row. The empty product is 1.
Linear = dict[tuple[int, ...], Interval]


class _Term(NamedTuple):
    """The product of the scalar nodes ``scale``, of ``left``, and of ``right`` if there is one."""

    scale: tuple[int, ...]
    left: Linear
    right: Linear | None = None


def with_sums_reduced(tape: Tape, output: int, anywhere: Interval) -> int:
    """A node whose bounds hold ``output``. ``anywhere`` is any cell."""
    order = tape.ancestry([output])
    if not any(_n_rows(tape, tape[number]) >= _FEWEST_ROWS for number in order):
        return output
    reducer = _Reducer(tape, constants(tape, order, anywhere))
    with np.errstate(all="ignore"):
        for number in order:
            reducer.visit(number)
    return reducer.new[output]


def constants(tape: Tape, order: list[int], anywhere: Interval) -> dict[int, Interval]:
    """Bounds on those of the nodes that do not depend on the point."""
    fixed = [number for number in order if not tape.varies[number]]
    return dict(zip(fixed, Program(tape, fixed).bound(anywhere), strict=True))


def _n_rows(tape: Tape, node: Node) -> int:
    """The number of terms, if the node is a sum or a weighted sum of all of its argument."""
    is_total = node.op in ("sum", "linear") and math.prod(node.shape) == 1
    return math.prod(tape[node.args[0]].shape) if is_total else 0


def _mapped(function: Callable[[Array], Array], form: Linear) -> Linear:
    return {key: Interval(function(c.lo), function(c.hi)) for key, c in form.items()}


def _rearranged(function: Callable[[Array], Array], terms: list[_Term]) -> list[_Term]:
    return [
        _Term(scale, _mapped(function, left), right and _mapped(function, right))
        for scale, left, right in terms
    ]


def _weighted(terms: list[_Term], operation: Any, weight: Interval) -> list[_Term]:
    return [
        term._replace(left={key: operation(c, weight) for key, c in term.left.items()})
        for term in terms
    ]


def _linear(terms: list[_Term]) -> _Term | None:
    """The terms as one, if none is quadratic."""
    if any(term.right for term in terms):
        return None
    if len(terms) == 1:
        return terms[0]
    shared = terms[0].scale if len({term.scale for term in terms}) == 1 else ()
    total: Linear = {}
    for scale, left, _ in terms:
        for key, c in left.items():
            key = key if shared else tuple(sorted(key + scale))
            total[key] = iv.add(total[key], c) if key in total else c
    return _Term(shared, total) if len(total) <= _MOST_SCALARS else None


class _Reducer:
    """Copies a graph node by node, and keeps each node that has rows as terms where it can."""

    def __init__(self, tape: Tape, fixed: dict[int, Interval]) -> None:
        self.tape, self.fixed = tape, fixed
        self.new: dict[int, int] = {}
        self.terms: dict[int, list[_Term]] = {}

    def visit(self, number: int) -> None:
        tape, node = self.tape, self.tape[number]
        self.new[number] = with_arguments(tape, number, tuple(self.new[arg] for arg in node.args))
        if number in self.fixed:
            return
        if math.prod(node.shape) > 1:
            terms = self._rows(node)
            if terms and len(terms) <= _MOST_TERMS:
                self.terms[number] = terms
        elif _n_rows(tape, node) >= _FEWEST_ROWS and node.args[0] in self.terms:
            terms = self.terms[node.args[0]]
            if node.op == "linear":
                terms = _weighted(terms, iv.multiply, iv.exactly(node.data[0]))
            totals = [self._total(term) for term in terms]
            if all(total is not None for total in totals):
                self.new[number] = tape.broadcast(sum(totals[1:], totals[0]).number, node.shape)

    def _element(self, number: int, index: int = 0) -> int:
        return self.tape.gather((self.new[number],), np.array(index))

    def _operand(self, number: int, shape: tuple[int, ...]) -> list[_Term]:
        """A node's terms with a coefficient for each element of ``shape``; none if it has none."""
        own = self.tape[number].shape
        if number in self.fixed:
            lo, hi = (np.broadcast_to(end[..., 0], own).ravel() for end in self.fixed[number][:2])
            usable = self.fixed[number].flaw is None or not np.any(self.fixed[number].flaw)
            terms = [_Term((), {(): Interval(lo, hi)})] if usable else []
        elif math.prod(own) == 1:
            terms = [_Term((), {(self._element(number),): iv.exactly(np.ones(1))})]
        else:
            terms = self.terms.get(number, [])
        return _rearranged(lambda c: np.broadcast_to(c.reshape(own), shape).ravel(), terms)

    def _rows(self, node: Node) -> list[_Term] | None:
        tape, op, args = self.tape, node.op, node.args
        size = math.prod(tape[args[0]].shape) if args else 0
        if op == "linear" and size <= _MOST_SCALARS:
            columns = enumerate(node.data.T)
            return [_Term((), {(self._element(args[0], j),): iv.exactly(c) for j, c in columns})]
        if op == "gather" and len(args) == 1:
            terms = self._operand(args[0], tape[args[0]].shape)
            if not terms and size <= _MOST_SCALARS:
                # A parameter for each group, as in mu[group].
                chosen = {j: iv.exactly(1.0 * (node.data.ravel() == j)) for j in range(size)}
                left: Linear = {
                    (self._element(args[0], j),): c for j, c in chosen.items() if c.hi.any()
                }
                return [_Term((), left)]
            return _rearranged(lambda c: c[node.data.ravel()], terms)
        if op not in ("add", "subtract", "negative", "multiply", "divide", "square"):
            return None
        operands = [self._operand(arg, node.shape) for arg in args]
        if not all(operands):
            return None
        a, b = operands[0], operands[-1]
        if op in ("subtract", "negative"):
            b = _weighted(b, lambda c, _: iv.negative(c), iv.exactly(np.ones(1)))
        if op == "negative":
            return b
        if op in ("add", "subtract"):
            merged = _linear(a + b)
            return a + b if merged is None else [merged]
        if op == "divide":
            return self._quotient(a, b)
        return self._product(a, b) or self._product(b, a) or self._quadratic(a, b)

    def _quotient(self, a: list[_Term], b: list[_Term]) -> list[_Term] | None:
        if len(b) > 1 or b[0].right or len(b[0].left) > 1:
            return None
        ((key, c),) = b[0].left.items()
        if iv.holds_zero(c).any():
            return None
        inverse = tuple((1 / Symbol(self.tape, n)).number for n in key + b[0].scale)
        return [t._replace(scale=t.scale + inverse) for t in _weighted(a, iv.divide, c)]

    @staticmethod
    def _product(a: list[_Term], b: list[_Term]) -> list[_Term] | None:
        """a·b, if b is one scalar times a constant for each row."""
        if len(b) > 1 or b[0].right or len(b[0].left) > 1:
            return None
        ((key, c),) = b[0].left.items()
        factors = key + b[0].scale
        return [t._replace(scale=t.scale + factors) for t in _weighted(a, iv.multiply, c)]

    @staticmethod
    def _quadratic(a: list[_Term], b: list[_Term]) -> list[_Term] | None:
        left, right = _linear(a), _linear(b)
        if left is None or right is None or left.left.keys() != right.left.keys():
            return None
        return [_Term(left.scale + right.scale, left.left, right.left)]

    def _scalar(self, factors: tuple[int, ...]) -> Any:
        product: Any = Symbol(self.tape, self.tape.constant(1.0))
        for factor in sorted(factors):
            product = product * Symbol(self.tape, factor)
        return product

    def _uncertain(self, middle: float, radius: float) -> Any:
        """A constant whose bounds hold ``middle ± radius``."""
        one = self._scalar(())
        return middle + (rounded(one) - 1) * (radius / EPS)

    def _total(self, term: _Term) -> Any:
        """The sum of a term's rows, as a symbol; None if it cannot be written safely."""
        keys = sorted(term.left, reverse=True)
        scalars = [self._scalar(key) for key in keys]
        left = _columns(term.left, keys)
        if not np.isfinite(iv.magnitude(left)).all():
            return None
        if term.right is None:
            lo, hi, _ = iv.total(left, 0, len(left.lo))
            parts = zip((lo + hi) / 2, hi - lo, scalars, strict=True)
            return self._scalar(term.scale) * sum(self._uncertain(m, r) * s for m, r, s in parts)
        factored = _factorised(left, _columns(term.right, keys))
        if factored is None:
            return None
        sign, factor, error = factored
        squares = np.sum((factor @ np.stack(scalars)) ** 2)
        return self._scalar(term.scale) * (self._uncertain(sign, error) * squares)


def _columns(form: Linear, keys: list[tuple[int, ...]]) -> Interval:
    lo, hi = zip(*(form[key][:2] for key in keys), strict=True)
    return Interval(np.stack(lo, axis=1), np.stack(hi, axis=1))


def _transformed(a: Interval, matrix: Array) -> tuple[Array, Array]:
    """The middle and radius of ``a @ matrix``."""
    lo, hi, _ = iv.linear(Interval(a.lo.T, a.hi.T), matrix.T)
    return (lo + hi).T / 2, (hi - lo).T


def _factorised(a: Interval, b: Interval) -> tuple[float, Array, float] | None:
    """s = ±1, R and e such that (Av)·(Bv) lies in (s ± e)·|Rv|² for every v.

    R is computed in floating point, and then verified: with T near its inverse, both (AT)'(BT)
    and RT are near ± the identity, and how near they are gives e.
    """
    (n, k), norm = a.lo.shape, np.linalg.norm
    if n <= k:
        return None
    try:
        first = np.linalg.qr(a.lo, mode="r")
        gram = (a.lo @ np.linalg.inv(first)).T @ (b.lo @ np.linalg.inv(first))
        sign = math.copysign(1.0, gram[0, 0])
        factor = np.linalg.cholesky(sign * (gram + gram.T) / 2).T @ first
        inverse = np.linalg.inv(factor)
    except np.linalg.LinAlgError:
        return None
    (u, du), (w, dw) = _transformed(a, inverse), _transformed(b, inverse)
    gram = sign * u.T @ w
    doubt = du.T @ (np.abs(w) + dw) + np.abs(u).T @ (dw + 2 * n * EPS * np.abs(w))
    unit, slack = _transformed(iv.exactly(factor), inverse)
    error = norm((gram + gram.T) / 2 - np.eye(k)) + norm(doubt)
    error += 2 * (norm(unit - np.eye(k)) + norm(slack))
    # Doubling covers the terms of second order, and the rounding of this sum.
    return (sign, factor, 2 * float(error)) if error < _MOST_ERROR else None
