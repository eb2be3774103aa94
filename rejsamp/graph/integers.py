"""Which nodes take only whole values, and the tighter bounds that follow."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from ..arrays import Array
from . import interval as iv
from .interval import Interval
from .tape import PREDICATES, Node

# Below this, doubles hold every integer and its neighbours.
EXACT_INTEGERS = 2.0**52

_ALWAYS_WHOLE = frozenset(
    ("floor", "ceil", "rint", "trunc", "sign", "floor_divide", "gamma_sign", *PREDICATES)
)
# Whole arguments give a whole result: for the first kind exactly, for the second after rounding.
_SELECTING = frozenset(("negative", "absolute", "maximum", "minimum", "gather", "where"))
_ROUNDING = frozenset(("add", "subtract", "multiply", "square", "sum", "remainder", "power"))


def _is_whole(value: Array) -> bool:
    if value.size == 1:
        return bool(value.item().is_integer())
    return bool((np.isfinite(value) & (value == np.floor(value))).all())


def whole_nodes(nodes: Mapping[int, Node], any_power: bool = False) -> set[int]:
    """The nodes that are integers wherever they are defined. ``nodes`` has arguments first.

    The input's ``data``, unless it is None, marks the axes that are integers. With ``any_power``,
    an exponent that varies is taken not to be negative.
    """
    whole: set[int] = set()
    for number, node in nodes.items():
        op, args = node.op, node.args
        if op == "constant":
            found = _is_whole(node.data)
        elif op == "input":
            found = node.data is not None and bool(node.data.all())
        elif op == "gather" and len(args) == 1 and nodes[args[0]].op == "input":
            axes = nodes[args[0]].data
            found = axes is not None and bool(axes.ravel()[node.data].all())
        elif op == "power":
            exponent = nodes[args[1]]
            is_natural = exponent.data.min() >= 0 if exponent.op == "constant" else any_power
            found = whole.issuperset(args) and is_natural
        elif op == "steps":
            found = _is_whole(node.data.values)
        else:
            found = op in _ALWAYS_WHOLE or (
                (op in _SELECTING or op in _ROUNDING) and whole.issuperset(args)
            )
        if found:
            whole.add(number)
    return whole


def tightened(
    bound: Callable[..., Interval], node: Node, is_whole: bool
) -> Callable[..., Interval]:
    """The rule for bounds of a node whose arguments are whole, without the blur of rounding.

    Between whole ends these operations are extreme at whole numbers, so the bounds still hold
    for the real numbers in between, as the mean-value form needs.
    """
    if node.op == "divide":
        return lambda a, b: _quotient(bound(a, b), a, b)
    if not is_whole or node.op not in _ROUNDING:
        return bound
    if node.op == "remainder":
        return lambda a, b: _remainder(_inward(bound(a, b)), b)
    return lambda *args: _inward(bound(*args))


def _inward(a: Interval) -> Interval:
    return Interval(np.ceil(a.lo), np.floor(a.hi), a.flaw)


def _remainder(result: Interval, divisor: Interval) -> Interval:
    most = np.where(divisor.hi < EXACT_INTEGERS, np.maximum(divisor.hi - 1, 0), np.inf)
    return iv.intersect(result, result.lo, most)


def _quotient(result: Interval, a: Interval, b: Interval) -> Interval:
    """A rounded quotient of integers is whole only if the true one is."""
    exact = (iv.magnitude(a) < EXACT_INTEGERS) & (iv.magnitude(b) < np.inf) & ~iv.holds_zero(b)
    lo, hi = iv.hull_of_corners(np.divide, a, b)
    return iv.intersect(
        result, np.where(exact, np.floor(lo), -np.inf), np.where(exact, np.ceil(hi), np.inf)
    )
