"""Remove terms that a log-density adds and then takes away, as in log(I₀(x)·e⁻ˣ).

Far out such a pair swamps the rest in rounding, and intervals cannot see that it is zero.
"""

from __future__ import annotations

from collections import defaultdict
from fractions import Fraction

import numpy as np

from .interval import UNDEFINED, Interval
from .program import Program
from .rewrite import rewritten, rewritten_output
from .symbol import Symbol
from .tape import Tape

# Operations whose arguments are logs of parts of the density.
_JOINING = {"where": 1, "logaddexp": 0, "logsubexp": 0, "gather": 0}
# With these a term could be infinite on a whole range, where the density is then undefined.
_PIECEWISE = {"where", "maximum", "minimum", "steps", "lines", "pieces", "sign", "floor", "ceil"}
_MOST_PARTS = 200


def without_opposite_terms(tape: Tape, output: int, support: Interval) -> int:
    replacements, waiting, seen = {}, [output], {output}
    while waiting and len(seen) < _MOST_PARTS:
        total = waiting.pop()
        parts, terms = _parts(tape, total)
        reduced = _reduced(tape, parts, terms, support) if len(terms) > len(set(terms)) else None
        if reduced is not None:
            replacements[total] = reduced
            continue
        joins = (tape[term] for term in terms if tape[term].op in _JOINING)
        fresh = {arg for node in joins for arg in node.args[_JOINING[node.op] :]} - seen
        seen |= fresh
        waiting.extend(fresh)
    if not replacements:
        return output
    return rewritten_output(tape, output, lambda old, _: replacements.get(old))


def _summands(tape: Tape, number: int) -> list[tuple[int, float, int]]:
    """Arguments that a node is a sum of, each with a factor and the power of that: 1 or -1."""
    op, args = tape[number].op, tape[number].args
    if op in ("add", "subtract"):
        return [(args[0], 1.0, 1), (args[1], 1.0 if op == "add" else -1.0, 1)]
    if op == "negative":
        return [(args[0], -1.0, 1)]
    for term, factor in {"multiply": (args, args[::-1]), "divide": (args,)}.get(op, ()):
        value = tape.value(factor)
        if value is not None and value.size == 1 and 0 < abs(value.item()) < np.inf:
            return [(term, value.item(), 1 if op == "multiply" else -1)]
    return []


def _parts(tape: Tape, total: int) -> tuple[set[int], list[int]]:
    """A sum's partial sums and terms; and its terms, once for each use."""
    parts: set[int] = set()
    terms, waiting = [], [total]
    while waiting and len(parts) < _MOST_PARTS:
        summands = _summands(tape, number := waiting.pop())
        if not summands and tape[number].op != "constant":
            terms.append(number)
        elif number not in parts:
            waiting.extend(arg for arg, _, _ in summands)
        parts.add(number)
    return (set(), []) if waiting else (parts, terms)


def _reduced(tape: Tape, parts: set[int], terms: list[int], support: Interval) -> Symbol | None:
    order = sorted(parts)
    weights: dict[int, Fraction] = defaultdict(Fraction, {order[-1]: Fraction(1)})
    for number in reversed(order):
        for arg, factor, power in _summands(tape, number):
            weights[arg] += weights[number] * Fraction(factor) ** power
    idle = {term for term in terms if not weights[term] and _is_a_number(tape, term, support)}
    if not idle:
        return None
    zero = Symbol(tape, tape.constant(0.0))
    sums = [number for number in order if number in idle or _summands(tape, number)]
    return Symbol(
        tape, rewritten(tape, sums, lambda old, _: zero if old in idle else None)[order[-1]]
    )


def _is_a_number(tape: Tape, term: int, support: Interval) -> bool:
    """Whether it is finite on the support, except at isolated poles."""
    program = Program(tape, [term])
    flaw = program.bound(support)[0].flaw
    if flaw is None:
        return True
    return bool(flaw.max() < UNDEFINED) and all(
        node.op not in _PIECEWISE and (node.op != "constant" or np.isfinite(node.data).all())
        for node in program.nodes.values()
    )
