"""Find the parts of a graph that are affine or quadratic in the point."""

from __future__ import annotations

import math

from .tape import Tape

_LINEAR = ("add", "subtract", "negative", "gather", "sum", "linear", "rounded")
# A quadratic with more elements than this is a term for each datum, and is left to intervals.
_LARGEST_QUADRATIC = 16


def degrees(tape: Tape, output: int, largest: float = _LARGEST_QUADRATIC) -> dict[int, float]:
    """Each node's degree as a polynomial in the point; infinite if it is none, or is large."""
    degree: dict[int, float] = {}
    for number in tape.ancestry([output]):
        node = tape[number]
        of_args = [degree[arg] for arg in node.args]
        if node.op == "input":
            degree[number] = 1
        elif node.op in _LINEAR or not any(of_args):
            degree[number] = max(of_args, default=0)
        elif node.op == "multiply" or (node.op == "divide" and of_args[1] == 0):
            degree[number] = sum(of_args)
        else:
            degree[number] = 2 * of_args[0] if node.op == "square" else math.inf
        if degree[number] == 2 and math.prod(node.shape) > largest:
            degree[number] = math.inf
    return degree


def outermost_polynomials(tape: Tape, output: int) -> dict[int, int]:
    """The degree, 1 or 2, of each such node that something of no such degree is computed from.

    Intervals bound x'Ax badly, since x appears in it many times; its Taylor form is exact.
    """
    degree = degrees(tape, output)
    return {
        arg: int(degree[arg])
        for number in degree
        if degree[number] > 2
        for arg in tape[number].args
        if 0 < degree[arg] <= 2
        and any(tape[n].op not in ("input", "gather") for n in tape.ancestry([arg]))
    }
