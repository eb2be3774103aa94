"""Derivatives, as further nodes on the same tape."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..arrays import Array
from .rules import RULES
from .symbol import Symbol
from .tape import Tape, Untraceable

# A larger factor is left in place: moved, it could make another overflow.
_LARGEST_SCALE = 2.0**20


def differentiate(tape: Tape, outputs: list[int], direction: Array) -> list[int]:
    """The derivatives of ``outputs`` along ``direction``, wherever they do not jump."""
    slopes: dict[int, int] = {}
    for number in tape.ancestry(outputs):
        node = tape[number]
        if node.op == "input":
            slopes[number] = tape.constant(np.reshape(direction, node.shape))
        elif any(arg in slopes for arg in node.args):
            slope = chain_rule(tape, number, slopes)
            if slope is not None and not tape.is_all(slope, 0):
                slopes[number] = tape.broadcast(slope, node.shape)
    return [_or_zero(tape, number, slopes) for number in outputs]


def _or_zero(tape: Tape, number: int, slopes: dict[int, int]) -> int:
    return slopes[number] if number in slopes else tape.constant(np.zeros(tape[number].shape))


def chain_rule(tape: Tape, number: int, slopes: dict[int, int]) -> int | None:
    """A node's derivative, from those of its arguments that have one; None for zero."""
    node = tape[number]
    if node.op == "gather":
        return tape.gather(tuple(_or_zero(tape, arg, slopes) for arg in node.args), node.data)
    if node.op in ("sum", "linear"):
        return tape.record(node.op, (slopes[node.args[0]],), node.shape, node.data)
    if node.op == "where":
        if not any(arg in slopes for arg in node.args[1:]):
            return None
        branches = (_or_zero(tape, arg, slopes) for arg in node.args[1:])
        return tape.elementwise("where", (node.args[0], *branches))
    partials = RULES[node.op].partials
    if partials is None:
        raise Untraceable(f"the derivative of {node.op}")
    operands: list[Any] = [Symbol(tape, n) for n in (number, *node.args)]
    operands += [] if node.data is None else [node.data]
    total: int | None = None
    for arg, partial in zip(node.args, partials, strict=True):
        if arg in slopes and partial is not None:
            factor = partial(*operands)
            factor = tape.constant(factor) if isinstance(factor, float) else factor.number
            term = _product(tape, slopes[arg], factor)
            total = term if total is None else tape.elementwise("add", (total, term))
    return total


def _is_power_of_two(tape: Tape, number: int) -> bool:
    value = tape.value(number)
    return value is not None and not value.shape and abs(math.frexp(value)[0]) == 0.5


def _factored(tape: Tape, number: int) -> tuple[float, int | None]:
    """A node as ±2ⁿ times another node, or times nothing."""
    op, args = tape[number][:2]
    if _is_power_of_two(tape, number):
        return float(tape[number].data), None
    if op == "negative":
        return -1.0, args[0]
    if op == "divide" and tape.is_all(args[0], 1) and _is_power_of_two(tape, args[1]):
        return 1 / float(tape[args[1]].data), None
    if op == "multiply":
        for factor, other in (args, args[::-1]):
            if _is_power_of_two(tape, factor):
                return float(tape[factor].data), other
    return 1.0, number


def _product(tape: Tape, a: int, b: int) -> int:
    """a·b with signs and powers of two gathered, as they can be exactly. They often cancel."""
    (left, first), (right, second) = _factored(tape, a), _factored(tape, b)
    scale, rest = left * right, tuple(n for n in (first, second) if n is not None)
    if not 1 / _LARGEST_SCALE < abs(scale) < _LARGEST_SCALE:
        return tape.elementwise("multiply", (a, b))
    if not rest:
        return tape.constant(scale)
    product = rest[0] if len(rest) == 1 else tape.elementwise("multiply", rest)
    if scale == -1:
        return tape.elementwise("negative", (product,))
    return tape.elementwise("multiply", (tape.constant(scale), product))
