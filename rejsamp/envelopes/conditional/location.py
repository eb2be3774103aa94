"""Take a location parameter out of a graph.

If x enters only as x - m, with m free of x, then one hat for x - m serves every m, however widely
m ranges beside the density's width.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from ...graph.tape import Tape
from .terms import axes_read

# A location may be so many times as far from zero as the support is, or so many of its widths.
_NEAR, _WIDTHS = 16.0, 1e6
# Beyond this it is not small beside an open end.
_LARGEST = 1e280


class Centred(NamedTuple):
    """``outputs`` read x - m where they read x. ``location`` is the node of m."""

    outputs: list[int]
    location: int


def centred(tape: Tape, outputs: list[int]) -> Centred | None:
    """None unless there is such an m."""
    axes = axes_read(tape, outputs)
    new: dict[int, int] = {}
    is_x: set[int] = set()
    locations: set[int] = set()
    for number in tape.ancestry(outputs):
        node = tape[number]
        new[number] = number
        if node.op == "input" or 0 not in axes[number]:
            continue
        is_single = math.prod(node.shape) == 1
        reads = [arg in is_x or tape[arg].op == "input" for arg in node.args]
        if not any(reads):
            new[number] = tape.record(node.op, tuple(map(new.__getitem__, node.args)), *node[2:])
        elif node.op == "gather" and is_single and len(reads) == 1:
            is_x.add(number)
        elif node.op in ("add", "subtract") and is_single:
            x, other = node.args if reads[0] else node.args[::-1]
            if 0 in axes[other] or not axes[other]:
                return None
            locations.add(tape.elementwise("negative", (other,)) if node.op == "add" else other)
            is_reversed = node.op == "subtract" and not reads[0]
            x = tape.elementwise("negative", (x,)) if is_reversed else x
            new[number] = tape.broadcast(x, node.shape)
        else:
            return None
    if len(locations) != 1 or is_x.intersection(outputs):
        return None
    return Centred([new[number] for number in outputs], *locations)


def keeps_digits(location: Any, low: Any, high: Any) -> Any:
    """Whether doubles resolve a support about as finely when it is measured from the location."""
    size = abs(location)
    is_near = (size <= _NEAR * abs(low)) | (size <= _NEAR * abs(high))
    return (size < _LARGEST) & (is_near | (size < _WIDTHS * (high - low)))
