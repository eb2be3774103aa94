"""Exact simplifications for formulas in integers, and for the arguments of gamma functions."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

from .affine import AffineForms
from .integers import whole_nodes
from .rewrite import decisions, rewritten
from .symbol import Symbol
from .tape import COMPARISONS, Node, Tape, reachable

_GAMMAS = ("gamma", "gammaln", "gamma_sign")
# A graph with none of these, and no integer axis, has nothing to simplify.
_COUNTING = frozenset((*_GAMMAS, "floor", "ceil", "rint", "trunc", "floor_divide"))


def with_exact_counts(tape: Tape, output: int) -> int:
    """A node with the same real value as ``output``."""
    nodes = tape.subgraph([output])
    if not any(
        n.op in _COUNTING or (n.op == "input" and n.data is not None) for n in nodes.values()
    ):
        return output
    counter = _Counter(tape, nodes)
    return counter.with_snapped_ties(rewritten(tape, nodes, counter.replacement)[output])


class _Counter:
    def __init__(self, tape: Tape, nodes: dict[int, Node]) -> None:
        self.tape, self.whole, self.affine = tape, whole_nodes(nodes), AffineForms(tape)
        # Where a combinatorial formula is zero is decided by differences such as (k + r) - k.
        has_gammas = any(node.op in _GAMMAS for node in nodes.values())
        deciding = _GAMMAS + COMPARISONS if has_gammas else ()
        self.decisive = {arg for node in nodes.values() if node.op in deciding for arg in node.args}

    def replacement(self, old: int, new: int) -> Any:
        node = self.tape[new]
        if node.op in ("add", "subtract"):
            return self._collected(new) if old in self.decisive else None
        if node.args and self.tape[old].args[-1] in self.whole:
            return self._of_integer(node)
        return None

    def with_snapped_ties(self, output: int) -> int:
        """Where a ratio of factorials is compared or rounded, it must be the integer that it is."""
        tape, order = self.tape, self.tape.ancestry([output])
        ties = decisions(tape, order) if self.decisive else frozenset()
        if not ties:
            return output

        def snapped(old: int, new: int) -> Any:
            terms = self.affine[tape[old].args[0]].terms if tape[old].op == "exp" else ()
            is_ratio = terms and all(tape[term].op == "gammaln" for term in terms)
            return Symbol(tape, new).apply("snapped") if is_ratio else None

        exact = rewritten(tape, tape.ancestry(ties), snapped)
        return rewritten(
            tape, order, lambda old, _: Symbol(tape, exact[old]) if old in ties else None
        )[output]

    def _of_integer(self, node: Node) -> Any:
        """For a node whose last argument is whole."""
        k: Any = Symbol(self.tape, node.args[-1])
        if node.op in ("floor", "ceil", "rint", "trunc"):
            return k
        if node.op == "gamma_sign":
            return k.lift(1.0)
        if node.op == "equal" and node.args[0] == node.args[1] and self._is_finite(node.args[0]):
            return k.lift(1.0)
        base = self.tape.value(node.args[0])
        if node.op == "power" and base is not None and (base < 0).all():
            parity = 1 - 2 * (k % 2)
            return parity if (base == -1).all() else parity * k.lift(-base) ** k
        return None

    def _is_finite(self, number: int) -> bool:
        """Whether this is affine in the point, and so cannot be NaN."""
        terms = self.tape.ancestry(self.affine[number].terms)
        return all(self.tape[n].op in ("input", "gather") for n in terms)

    def _collected(self, number: int) -> Any:
        """The same sum with each axis of the point in it once, if one is added and taken away."""
        form, parts = self.affine[number], reachable([number], self.affine.operands)
        inner = {pair for part in parts for pair in self.affine[part].terms.items()}
        shrunk = {term for term, c in inner if abs(form.terms.get(term, Fraction(0))) < abs(c)}
        return form.symbol(self.tape) if shrunk and all(map(self._is_finite, shrunk)) else None
