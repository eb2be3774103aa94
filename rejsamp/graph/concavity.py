"""Recognise a concave expression from how it is composed.

Every tangent plane of a concave function is an upper bound, however wide the box. Intervals
cannot tell that of a sum over data, and without it they close only slowly on a regression's tails.
"""

from __future__ import annotations

from .interval import Interval
from .sums import constants
from .tape import Tape

_LINEAR = ("add", "gather", "sum", "rounded")
_RISING_CONVEX = ("exp", "expm1", "logaddexp", "maximum")
_RISING_CONCAVE = ("log", "log1p", "sqrt", "log_ndtr", "minimum")
_CONVEX = ("square", "absolute", "hypot", "cosh")


def is_concave(tape: Tape, output: int, anywhere: Interval) -> bool:
    """True only if it is so wherever it is defined. ``anywhere`` is any cell."""
    order = tape.ancestry([output])
    fixed = constants(tape, order, anywhere)
    # For each node: whether all its elements are convex, and whether all are concave.
    shape: dict[int, tuple[bool, bool]] = {}
    for number in order:
        node = tape[number]
        args = [shape[arg] for arg in node.args]
        convex, concave = all(arg[0] for arg in args), all(arg[1] for arg in args)
        if number in fixed or node.op == "input" or node.op in _LINEAR:
            pass
        elif node.op == "negative":
            convex, concave = concave, convex
        elif node.op == "subtract":
            convex, concave = args[0][0] and args[1][1], args[0][1] and args[1][0]
        elif node.op == "linear":
            convex, concave = _scaled(convex, concave, Interval(node.data, node.data))
        elif node.op in ("multiply", "divide") and node.args[1] in fixed:
            convex, concave = _scaled(convex, concave, fixed[node.args[1]])
        elif node.op == "multiply" and node.args[0] in fixed:
            convex, concave = _scaled(convex, concave, fixed[node.args[0]])
        else:
            convex, concave = (
                convex and (node.op in _RISING_CONVEX or (concave and node.op in _CONVEX)),
                concave and node.op in _RISING_CONCAVE,
            )
        shape[number] = convex, concave
    return shape[output][1]


def _scaled(convex: bool, concave: bool, factor: Interval) -> tuple[bool, bool]:
    if (convex and concave) or (factor.lo >= 0).all():
        return convex, concave
    return (concave, convex) if (factor.hi <= 0).all() else (False, False)
