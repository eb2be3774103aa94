"""Rewrite log Γ where intervals cannot follow it: in differences, and at its poles.

log Γ(z + a) - log Γ(z + b) is far smaller than its terms when z is large. If a sum would not
change when all its terms log Γ(z + c) grew alike, then log Γ(z + least c) may be taken from each
of them, which leaves logs of Pochhammer symbols, and those do not cancel.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import special

from .affine import MOST_EXACT_ELEMENTS, Affine, AffineForms, as_fractions
from .integers import whole_nodes
from .interval import Interval
from .logform import open_branch
from .program import Program
from .rewrite import rewritten, rewritten_output
from .rules import rounded, times
from .rules.pochhammer import LEAST_RISE, MOST_RISE
from .symbol import Symbol
from .tape import Node, Tape, reachable

# Each family of terms costs a pass over the graph.
_MOST_FAMILIES = 16


def with_gamma_ratios(tape: Tape, output: int, support: Interval, log: Callable[[Any], Any]) -> int:
    """A node with the same real value. ``log`` takes a log without overflow."""
    if not _gammalns(tape, output):
        return output
    affine = AffineForms(tape)
    lattices = _on_lattices(tape, output, affine, support)
    output = _reflected(tape, output, lattices) if lattices else output
    bases: dict[Any, list[int]] = defaultdict(list)
    for number in _gammalns(tape, output):
        bases[frozenset(affine[tape[number].args[0]].terms.items())].append(number)
    shared = [base for base, members in bases.items() if base and len(members) > 1]
    for base in shared[:_MOST_FAMILIES]:
        family = _Family(tape, affine, dict(base), support, log)
        output = rewritten_output(tape, output, family.replacement)
    if not lattices:
        return output
    return _with_poles(tape, output, _on_lattices(tape, output, affine, support))


def _gammalns(tape: Tape, output: int) -> list[int]:
    return [number for number in tape.ancestry([output]) if tape[number].op == "gammaln"]


def _on_lattices(tape: Tape, output: int, affine: AffineForms, support: Interval) -> dict[int, Any]:
    """For each log Γ(z) whose z moves in whole steps and reaches 0: z's fraction and range."""
    nodes = tape.subgraph([output])
    whole, fractions = whole_nodes(nodes), {}
    for number, node in nodes.items():
        if node.op == "gammaln":
            terms, offset = affine[node.args[0]]
            steps = all(term in whole and c.denominator == 1 for term, c in terms.items())
            if node.args[0] in whole:
                fractions[number] = 0.0
            elif terms and steps and isinstance(offset, Fraction):
                fractions[number] = float(abs(offset - round(offset)))
    args = [nodes[number].args[0] for number in fractions]
    bounds = zip(fractions, Program(tape, args).bound(support) if args else [], strict=True)
    return {n: (fractions[n], z.lo.min(), z.hi.max()) for n, z in bounds if z.lo.min() <= 0}


def _reflected(tape: Tape, output: int, lattices: dict[int, Any]) -> int:
    """A z that steps between the poles, mostly below 0, is mirrored: |sin πz| is then constant."""

    def replacement(old: int, new: int) -> Any:
        fraction, least, most = lattices.get(old, (0.0, 0.0, 0.0))
        if not fraction or most > -least:
            return None
        z: Any = Symbol(tape, tape[new].args[0])
        sine = np.sin(times(rounded(z.lift(fraction)), math.pi))
        return np.log(times(1 / sine, math.pi)) - special.gammaln(1 - z)

    return rewritten_output(tape, output, replacement)


def _with_poles(tape: Tape, output: int, lattices: dict[int, Any]) -> int:
    """At integers, log Γ is +inf from 0 down: a constant, whose derivative is 0."""

    def replacement(old: int, new: int) -> Any:
        if old not in lattices or lattices[old][0]:
            return None
        return (Symbol(tape, tape[new].args[0]) <= 0).apply("where", np.inf, Symbol(tape, new))

    return rewritten(tape, tape.ancestry([output]), replacement)[output]


class _Family:
    """The terms log Γ(z + c) of one z, and the sums of them.

    Attributes
    ----------
    weights : dict
        For each such sum, how much it would grow if each term grew by 1.
    """

    def __init__(
        self,
        tape: Tape,
        affine: AffineForms,
        base: dict[int, Fraction],
        support: Interval,
        log: Callable[[Any], Any],
    ) -> None:
        self.tape, self.affine, self.base, self.support, self.log = tape, affine, base, support, log
        self.is_scalar = not any(tape[term].shape for term in base)
        self.weights: dict[int, Any] = {}

    def replacement(self, old: int, new: int) -> Any:
        node = self.tape[new]
        if node.op == "gammaln":
            if self.affine[node.args[0]].terms == self.base:
                self.weights[new] = Fraction(1)
            return None
        if self.weights.keys().isdisjoint(node.args):
            return None
        weight = self._weight(node)
        if weight is None:
            return None
        if not np.any(weight != 0):
            return self._reduced(new)
        self.weights[new] = weight
        return None

    def _weight(self, node: Node) -> Any:
        op, args, tape = node.op, node.args, self.tape
        a, b = (self.weights.get(arg, Fraction(0)) for arg in (args[0], args[-1]))
        if math.prod(node.shape) > MOST_EXACT_ELEMENTS:
            return None
        if op in ("add", "subtract", "negative"):
            return -a if op == "negative" else a + b if op == "add" else a - b
        if op in ("multiply", "divide"):
            if (factor := as_fractions(tape.value(args[1]))) is not None and np.all(factor != 0):
                return a * factor if op == "multiply" else a / factor
            factor = as_fractions(tape.value(args[0]))
            return b * factor if op == "multiply" and factor is not None else None
        if op == "where":
            on = open_branch(tape, node)
            return None if on is None else self.weights.get(args[on])
        shape = tape[args[0]].shape
        if not self.is_scalar or len(args) > 1 or math.prod(shape) > MOST_EXACT_ELEMENTS:
            return None
        each = np.broadcast_to(a, shape)
        if op == "gather":
            return each.ravel()[node.data]
        if op == "linear" and (matrix := as_fractions(node.data)) is not None:
            return (np.reshape(matrix, node.data.shape) @ each.ravel()).reshape(node.shape)[()]
        return each.sum(node.data) if op == "sum" else None

    def _reduced(self, total: int) -> Any:
        """The sum with its smallest term taken from each; None if the rest have no bounds."""
        tape = self.tape

        def summands(number: int) -> set[int]:
            node = tape[number]
            return set() if node.op == "gammaln" else self.weights.keys() & node.args

        parts = reachable([total], summands)
        offsets = {n: self.affine[tape[n].args[0]].offset for n in parts if tape[n].op == "gammaln"}
        least = min(np.min(offset) for offset in offsets.values())
        rises = {n: np.asarray(offset - least).astype(float) for n, offset in offsets.items()}
        z = Affine(self.base, least).symbol(tape)
        usable = (((m == 0) | (m >= LEAST_RISE)) & (m <= MOST_RISE) for m in rises.values())
        if z is None or not (all(map(np.all, usable)) and any(map(np.any, rises.values()))):
            return None
        program = Program(tape, [z.number])
        lowest = program.bound(self.support)[0].lo.min()
        # A continuous z is 0 only by underflow, or at one point.
        positive = lowest > 0 or (lowest == 0 and z.number not in whole_nodes(program.nodes))
        log_z = self.log(z)

        def term(old: int, new: int) -> Any:
            if old not in rises:
                return None
            ratio = log_z.apply("log_pochhammer", rises[old]) if rises[old].any() else z.lift(0.0)
            return ratio if positive else (z > 0).apply("where", ratio, Symbol(tape, old))

        return Symbol(tape, rewritten(tape, sorted(parts), term)[total])
