"""Rebuild a graph with some of its nodes replaced."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

from .tape import Tape


def with_arguments(tape: Tape, number: int, args: tuple[int, ...]) -> int:
    node = tape[number]
    return number if args == node.args else tape.record(node.op, args, node.shape, node.data)


def rewritten(
    tape: Tape, order: Iterable[int], replacement: Callable[[int, int], Any]
) -> dict[int, int]:
    """The new number of each node in ``order``, which has arguments first.

    ``replacement(old, new)`` gets a node, and the same on its rewritten arguments. It returns a
    symbol to stand in for that, or None.
    """
    numbers: dict[int, int] = {}
    for old in order:
        node = tape[old]
        new = with_arguments(tape, old, tuple([numbers.get(arg, arg) for arg in node.args]))
        symbol = replacement(old, new)
        numbers[old] = new if symbol is None else tape.broadcast(symbol.number, node.shape)
    return numbers
