"""Part a log-density's graph into its shape in x, its normaliser, and the mask of its support.

Only the shape matters to a draw. The normaliser is often the costliest part, as a Bessel function
is, and the one with the loosest bounds. A mask is a jump, across which no derivative holds.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...graph.interval import Interval
from ...graph.program import Program
from ...graph.rewrite import rewritten_output
from ...graph.symbol import Symbol
from ...graph.tape import Tape

_COMPARISONS = ("less", "less_equal")


class Terms(NamedTuple):
    """Nodes with log f = ``normaliser + masked``, where ``masked`` is ``shape`` or -inf.

    Attributes
    ----------
    mask : int or None
        1 where ``masked`` is ``shape``; None if it always is.
    mask_axes, masked_axes : ndarray of bool
        The parameters on which those two depend.
    """

    shape: int
    normaliser: int
    mask: int | None
    masked: int
    mask_axes: Array
    masked_axes: Array


def separate(tape: Tape, output: int, region: Interval) -> Terms:
    """For a graph whose input is x followed by the parameters, within ``region``."""
    axes = axes_read(tape, [output])
    shape: list[tuple[int, bool]] = []
    normaliser: list[tuple[int, bool]] = []
    conditions: list[int] = []
    zero, mask_axes = tape.constant(0.0), frozenset[int]()
    waiting = [(output, False)]
    while waiting:
        number, negated = waiting.pop()
        node = tape[number]
        if 0 not in axes[number]:
            normaliser.append((number, negated))
        elif node.op in ("add", "subtract"):
            waiting += [(node.args[0], negated), (node.args[1], negated ^ (node.op == "subtract"))]
        elif node.op == "negative":
            waiting.append((node.args[0], not negated))
        elif node.op == "gather" and len(node.args) == 1 == np.prod(tape[node.args[0]].shape):
            waiting.append((node.args[0], negated))
        elif node.op == "where" and (live := _live_branch(tape, number, axes, negated)):
            condition, dead = node.args[0], node.args[3 - live]
            waiting.append((node.args[live], negated))
            if 0 in axes[condition]:
                mask_axes |= axes[condition]
                conditions.append(
                    condition if live == 1 else tape.elementwise("equal", (condition, zero))
                )
            else:
                branches = (zero, dead) if live == 1 else (dead, zero)
                normaliser.append((tape.elementwise("where", (condition, *branches)), negated))
        else:
            shape.append((number, negated))
    masked = total = _sum(tape, shape)
    mask = None
    if conditions:
        mask = functools.reduce(lambda a, b: tape.elementwise("minimum", (a, b)), conditions)
        total = _unclipped(tape, total, mask, region)
        masked = tape.elementwise("where", (mask, total, tape.constant(-np.inf)))
    read = mask_axes, axes_read(tape, [masked])[masked]
    reads = (np.isin(np.arange(1, len(region.lo)), list(some)) for some in read)
    return Terms(total, _sum(tape, normaliser), mask, masked, *reads)


def _live_branch(tape: Tape, number: int, axes: dict[int, frozenset[int]], negated: bool) -> int:
    """The position of the only branch of a ``where`` that can give mass, or 0."""
    condition, *branches = tape[number].args
    for live, dead in ((1, branches[1]), (2, branches[0])):
        if axes[dead]:
            continue
        value = Program(tape, [dead]).evaluate(np.zeros((1, 1)))[0]
        # NaN under a condition on the parameters alone is a check that they are allowed.
        if np.all(value == (np.inf if negated else -np.inf)) or (
            np.isnan(value).all() and 0 not in axes[condition]
        ):
            return live
    return 0


def _unclipped(tape: Tape, shape: int, mask: int, region: Interval) -> int:
    """Without the clipping of x that the mask makes idle, if the shape is smooth beyond it.

    Behind a guard, x is traced as clipped to the guard's ends, and so its slope may be zero.
    """
    ordered: set[tuple[int, ...]] = set()
    waiting = [mask]
    while waiting:
        node = tape[waiting.pop()]
        if node.op == "minimum":
            waiting += node.args
        elif node.op in _COMPARISONS:
            ordered.add(node.args)
        elif node.op == "equal" and tape.is_all(node.args[1], 0):
            denied = tape[node.args[0]]
            if denied.op in _COMPARISONS:
                ordered.add(denied.args[::-1])

    def replacement(old: int, new: int) -> Symbol | None:
        node = tape[new]
        if node.op in ("minimum", "maximum"):
            pair = node.args if node.args in ordered else node.args[::-1]
            if pair in ordered:
                return Symbol(tape, pair[node.op == "maximum"])
        return None

    unclipped = rewritten_output(tape, shape, replacement)
    if unclipped == shape or Program(tape, [unclipped]).bound(region)[0].flaw is not None:
        return shape
    return unclipped


def _sum(tape: Tape, terms: list[tuple[int, bool]]) -> int:
    total = tape.constant(0.0)
    for number, negated in sorted(terms, key=lambda term: term[1]):
        total = tape.elementwise("subtract" if negated else "add", (total, number))
    return total


def axes_read(tape: Tape, outputs: list[int]) -> dict[int, frozenset[int]]:
    """For each node, the coordinates of the input on which it may depend."""
    axes: dict[int, frozenset[int]] = {}
    for number in tape.ancestry(outputs):
        node = tape[number]
        if node.op == "input":
            axes[number] = frozenset(range(node.shape[0]))
        elif node.op == "gather" and [tape[arg].op for arg in node.args] == ["input"]:
            axes[number] = frozenset(node.data.ravel().tolist())
        else:
            axes[number] = frozenset[int]().union(*(axes[arg] for arg in node.args))
    return axes
