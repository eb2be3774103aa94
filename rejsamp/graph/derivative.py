"""Derivatives, as further nodes on the same tape."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Array
from .rules import RULES
from .symbol import Symbol
from .tape import Tape, Untraceable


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
    total = None
    for arg, partial in zip(node.args, partials, strict=True):
        if arg in slopes and partial is not None:
            term = Symbol(tape, slopes[arg])
            factor = partial(*operands)
            term = -term if isinstance(factor, float) and factor == -1 else term * factor
            total = term if total is None else total + term
    return None if total is None else total.number
