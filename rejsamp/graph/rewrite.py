"""Rebuild a graph with some of its nodes replaced."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any

import numpy as np

from .rules import RULES
from .tape import COMPARISONS, Tape

_DISCONTINUOUS = frozenset(
    (*COMPARISONS, "floor", "ceil", "rint", "trunc", "sign", "floor_divide", "remainder", "steps")
)


def decisions(tape: Tape, order: Sequence[int]) -> frozenset[int]:
    """The nodes in which a change by one rounding could change the density at an integer.

    There a tie, as in log10(k) >= 3, has mass. It must be decided as the user's function does.
    """
    axes = (tape[number].data for number in order if tape[number].op == "input")
    if not any(mask is not None and mask.any() for mask in axes):
        return frozenset()
    return frozenset(number for number in order if tape[number].op in _DISCONTINUOUS)


def with_arguments(tape: Tape, number: int, args: tuple[int, ...]) -> int:
    node = tape[number]
    return number if args == node.args else tape.record(node.op, args, node.shape, node.data)


def _without_batch_axis(tape: Tape, number: int) -> int:
    """What a node was made from, if it only puts an axis of length 1 in front of that."""
    op, args, shape, index = tape[number]
    if op == "gather" and len(args) == 1 and shape == (1, *tape[args[0]].shape):
        return args[0] if np.array_equal(index[0], tape.positions(args[0])) else number
    return number


def with_plain_scalars(tape: Tape, order: Iterable[int]) -> dict[int, int]:
    """The new number of each node, if those of one element have no axes.

    A function that takes a batch is traced on a batch of one, and would be slower for its shapes.
    """
    numbers: dict[int, int] = {}
    for old in order:
        op, args, shape, data = tape[old]
        args = tuple([numbers[arg] for arg in args])
        single = math.prod(shape) == 1
        if op == "gather" and single and len(args) == 1 and not tape[args[0]].shape:
            new = args[0]
        elif op in RULES and single:
            new = tape.record(op, args, (), data)
        elif op in RULES and args != tape[old].args:
            args = tuple([_without_batch_axis(tape, arg) for arg in args])
            new = tape.broadcast(tape.elementwise(op, args, data), shape)
        else:
            if op in ("sum", "linear"):
                args = (tape.broadcast(args[0], tape[tape[old].args[0]].shape),)
            new = with_arguments(tape, old, args)
            if single and shape:
                new = tape.gather((new,), np.zeros((), np.intp))
        numbers[old] = new
    return numbers


def rewritten(
    tape: Tape,
    order: Iterable[int],
    replacement: Callable[[int, int], Any],
    kept: Collection[int] = (),
) -> dict[int, int]:
    """The new number of each node in ``order``, which has arguments first.

    ``replacement(old, new)`` gets a node, and the same on its rewritten arguments. It returns a
    symbol to stand in for that, or None. Nodes in ``kept`` stay on their old arguments.
    """
    numbers: dict[int, int] = {}
    for old in order:
        if old in kept:
            numbers[old] = old
            continue
        node = tape[old]
        new = with_arguments(tape, old, tuple([numbers.get(arg, arg) for arg in node.args]))
        symbol = replacement(old, new)
        numbers[old] = new if symbol is None else tape.broadcast(symbol.number, node.shape)
    return numbers


def rewritten_output(tape: Tape, output: int, replacement: Callable[[int, int], Any]) -> int:
    """One output, `rewritten` everywhere but under its `decisions`."""
    order = tape.ancestry([output])
    return rewritten(tape, order, replacement, decisions(tape, order))[output]
