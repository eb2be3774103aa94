"""Roll a Python loop over data back into operations on arrays.

A loop leaves a long chain of additions or multiplications, whose terms differ only in their
constants. Every node costs a call of NumPy in each round of bounds, so n terms of one form are
made one term on arrays of n constants.
"""

from __future__ import annotations

import collections
import math
from typing import Any

import numpy as np

from ..graph.rewrite import with_arguments
from ..graph.rules import RULES
from ..graph.symbol import Symbol
from ..graph.tape import Tape

# Fewer terms of one form are left as they are: they are more likely a formula than a loop.
_LEAST_TERMS = 8
# A term that is nested deeper than this is part of a recurrence, and has a form of its own.
_DEEPEST = 100
_CHAINS = {"add": "add", "subtract": "add", "multiply": "multiply"}


def rolled(tape: Tape, output: int) -> int:
    """A node with the same value as ``output``, up to the order of its sums and products."""
    if len(tape.nodes) < 4 * _LEAST_TERMS:
        return output
    order = tape.ancestry([output])
    users = collections.defaultdict(list)
    for number in order:
        for arg in tape[number].args:
            users[arg].append(number)
    roller = _Roller(tape)
    new: dict[int, int] = {}
    chains: dict[int, list[tuple[int, bool]]] = {}
    for number in order:
        node = tape[number]
        kind = _CHAINS.get(node.op) if _is_single(tape, number) else None
        new[number] = with_arguments(tape, number, tuple(new[arg] for arg in node.args))
        if kind is None:
            continue
        # Each term with whether it is subtracted. The longer list is extended, in linear time.
        left, right = (chains.pop(arg, [(new[arg], False)]) for arg in node.args)
        right = [(term, not minus) for term, minus in right] if node.op == "subtract" else right
        terms, others = (left, right) if len(left) >= len(right) else (right, left)
        terms += others
        after = users[number]
        if (
            len(after) == 1
            and _CHAINS.get(tape[after[0]].op) == kind
            and _is_single(tape, after[0])
        ):
            chains[number] = terms
        elif len(terms) >= _LEAST_TERMS and (total := roller.combined(terms, kind)) is not None:
            new[number] = tape.gather((total,), np.zeros(node.shape, np.intp))
    return new[output]


def _is_single(tape: Tape, number: int) -> bool:
    return math.prod(tape[number].shape) == 1


class _Roller:
    def __init__(self, tape: Tape) -> None:
        self.tape = tape
        # For each node: its form, and the depth of that. Forms are numbered as they are met.
        self._forms: list[tuple[int, int]] = []
        self._numbers: dict[Any, int] = {}
        self._stacks: dict[tuple[int, ...], int] = {}

    def _bare(self, number: int) -> int:
        """Without the reshaping of a single value."""
        node = self.tape[number]
        is_reshaped = node.op == "gather" and len(node.args) == 1
        return node.args[0] if is_reshaped and _is_single(self.tape, node.args[0]) else number

    def _operands(self, number: int) -> list[int]:
        node = self.tape[number]
        operands = [self._bare(arg) for arg in node.args]
        return sorted(operands, key=self._form) if node.op in ("add", "multiply") else operands

    def _form(self, number: int) -> int:
        while len(self._forms) <= number:
            node, own = self.tape[len(self._forms)], len(self._forms)
            key: Any = node.args if node.op in ("constant", "gather") else own
            depth = 0
            if node.op in RULES and _is_single(self.tape, own):
                inner = [self._forms[arg] for arg in self._operands(own)]
                depth = 1 + max(depth for _, depth in inner)
                key = (node.op, id(node.data), *inner) if depth < _DEEPEST else own
            self._forms.append((self._numbers.setdefault(key, len(self._numbers)), depth))
        return self._forms[number][0]

    def _stacked(self, numbers: tuple[int, ...]) -> int:
        """A vector of the values of nodes of one form; a single value if they are one node."""
        tape, node = self.tape, self.tape[numbers[0]]
        if len(set(numbers)) == 1:
            return tape.gather(numbers[:1], np.zeros((), np.intp))
        if node.op == "constant":
            return tape.constant([tape[number].data.item() for number in numbers])
        if node.op == "gather":
            return tape.gather(
                node.args, np.array([tape[number].data.item() for number in numbers])
            )
        if numbers not in self._stacks:
            columns = zip(*map(self._operands, numbers), strict=True)
            args = tuple(map(self._stacked, columns))
            self._stacks[numbers] = tape.elementwise(node.op, args, node.data)
        return self._stacks[numbers]

    def combined(self, terms: list[tuple[int, bool]], kind: str) -> int | None:
        """The sum or product of the terms; None if no form has enough of them."""
        groups = collections.defaultdict(list)
        for term, minus in terms:
            groups[self._form(term := self._bare(term)), minus].append(term)
        if max(map(len, groups.values())) < _LEAST_TERMS:
            return None
        ufunc, tape = getattr(np, kind), self.tape
        total: Any = Symbol(tape, tape.constant(ufunc.identity))
        for (_, minus), group in groups.items():
            parts: list[Any] = [Symbol(tape, term) for term in group]
            if len(group) >= _LEAST_TERMS:
                vector = tape.broadcast(self._stacked(tuple(group)), (len(group),))
                parts = [ufunc.reduce(Symbol(tape, vector))]
            for part in parts:
                total = total - part if minus else ufunc(total, part)
        return int(total.number)
