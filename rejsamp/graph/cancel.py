"""The difference of two logs, with the terms that they share cancelled exactly.

Intervals cannot see that x²/2 - x²/2 is zero, so without this no ratio that stays level along an
infinite tail or up a pole could be bounded.
"""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from .affine import Affine, AffineForms
from .interval import Interval
from .program import Program
from .rules import RULES
from .tape import Tape

# A square that is centred further from 0 than this would lose digits if it were expanded.
_FURTHEST_CENTRE = 100


def difference(tape: Tape, a: int, b: int, domain: Interval) -> int:
    """A node equal to ``a - b`` on the domain, wherever both are finite."""
    a, b = _specialised(tape, [a, b], domain)
    forms = _LogForms(tape)
    shared = forms[a].terms.keys() & forms[b].terms.keys()
    total = forms[a].plus(forms[b].times(-1)).symbol(tape) if shared else None
    return tape.elementwise("subtract", (a, b)) if total is None else int(total.number)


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


class _LogForms(AffineForms):
    """Affine forms of scalars that also see through the squares and logs of log-densities."""

    def operands(self, number: int) -> tuple[int, ...]:
        node = self.tape[number]
        return () if node.shape else node.args if node.op == "square" else super().operands(number)

    def combine(self, number: int, args: list[Affine]) -> Affine | None:
        tape, node = self.tape, self.tape[number]
        if node.op == "log" and tape[node.args[0]].op == "add":
            for one, rest in (tape[node.args[0]].args, tape[node.args[0]].args[::-1]):
                if tape.is_all(one, 1):
                    return Affine({tape.elementwise("log1p", (rest,)): Fraction(1)})
        if node.op != "square":
            return super().combine(number, args)
        if not args or len(args[0].terms) != 1:
            return None
        # (c·u + b)², so that normals of different centres and widths cancel.
        ((u, c),), b = args[0].terms.items(), args[0].offset
        if abs(b) > _FURTHEST_CENTRE * abs(c):
            return None
        return Affine({tape.elementwise("square", (u,)): c * c}, b * b).plus(Affine({u: 2 * b * c}))
