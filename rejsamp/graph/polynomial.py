"""Find the parts of a graph that are affine or quadratic in the point."""

from __future__ import annotations

import math

from .tape import Tape

_LINEAR = ("add", "subtract", "negative", "gather", "sum", "linear", "rounded")
# A quadratic with more elements than this is a term for each datum, and is left to intervals.
_LARGEST_QUADRATIC = 64


def outermost_polynomials(tape: Tape, output: int) -> dict[int, int]:
    """The degree, 1 or 2, of each such node that something of no such degree is computed from.

    Intervals bound x'Ax badly, since x appears in it many times; its Taylor form is exact.
    """
    order = tape.ancestry([output])
    degree: dict[int, float] = {}
    for number in order:
        node = tape[number]
        degrees = [degree[arg] for arg in node.args]
        if node.op == "input":
            degree[number] = 1
        elif node.op in _LINEAR or not any(degrees):
            degree[number] = max(degrees, default=0)
        elif node.op == "multiply" or (node.op == "divide" and degrees[1] == 0):
            degree[number] = sum(degrees)
        else:
            degree[number] = 2 * degrees[0] if node.op == "square" else math.inf
        if degree[number] == 2 and math.prod(node.shape) > _LARGEST_QUADRATIC:
            degree[number] = math.inf
    return {
        arg: int(degree[arg])
        for number in order
        if degree[number] > 2
        for arg in tape[number].args
        if 0 < degree[arg] <= 2
        and any(tape[n].op not in ("input", "gather") for n in tape.ancestry([arg]))
    }
