"""One node's value, or bounds, as a function of its arguments'.

Each value has its node's shape and then one more axis, which runs over the points or cells.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import Array
from . import interval as iv
from .interval import UNDEFINED, Interval
from .rules import RULES, Rule
from .tape import Node


def _flat(value: Array, node: Node) -> Array:
    if value.shape[:-1] != node.shape:
        value = np.broadcast_to(value, node.shape + value.shape[-1:])
    return value.reshape(-1, value.shape[-1])


def _gather(node: Node, sources: Sequence[Node], *parts: Array) -> Array:
    if node.data.size == 1 and len(parts) == 1:
        (part,) = parts
        if part.size == part.shape[-1]:
            return part.reshape(*node.shape, -1)
        return np.asarray(_flat(part, sources[0])[node.data.item()].reshape(*node.shape, -1))
    flats = [_flat(part, source) for part, source in zip(parts, sources, strict=True)]
    if len(flats) > 1:
        n = max(flat.shape[1] for flat in flats)
        flats = [np.concatenate([np.broadcast_to(flat, (len(flat), n)) for flat in flats])]
    return np.asarray(flats[0].take(node.data, axis=0))


def evaluator(node: Node, sources: Sequence[Node]) -> Callable[..., Array]:
    if node.op == "constant":
        return lambda: np.asarray(node.data[..., None])
    if node.op == "input":
        return lambda x: x.reshape(*node.shape, -1)
    if node.op == "gather":
        return functools.partial(_gather, node, sources)
    if node.op == "sum":
        return lambda a: a.sum(node.data)
    if node.op == "linear":
        return lambda a: np.reshape(node.data @ _flat(a, sources[0]), (*node.shape, -1))
    evaluate = RULES[node.op].evaluate
    return evaluate if node.data is None else lambda *args: evaluate(*args, node.data)


def bounder(node: Node, sources: Sequence[Node]) -> Callable[..., Interval]:
    """Bounds from the arguments' bounds, whose flaws `with_flaws` passes on."""
    if node.op == "constant":
        return lambda: iv.exactly(node.data[..., None])
    if node.op in _STRUCTURAL:
        return functools.partial(_STRUCTURAL[node.op], node, sources)
    bound = RULES[node.op].bound
    return bound if node.data is None else lambda *args: bound(*args, node.data)


def with_flaws(bound: Callable[..., Interval], node: Node) -> Callable[..., Interval]:
    rule = RULES.get(node.op)
    if rule is None or rule.judges_flaws:
        return bound

    def bound_with_flaws(*args: Interval) -> Interval:
        result = bound(*args)
        for arg in args:
            if arg.flaw is not None:
                return Interval(result.lo, result.hi, _inherited(rule, result.flaw, args))
        return result

    return bound_with_flaws


def _inherited(rule: Rule, flaw: Array | None, args: Sequence[Interval]) -> Array | None:
    for arg in args:
        flaw = iv.worst(flaw, arg.flaw)
    if rule.hides_nan is not None and flaw is not None:
        flaw = np.where(rule.hides_nan(*args), np.minimum(flaw, UNDEFINED), flaw)
    if rule.clash is not None:
        flaw = iv.worst(flaw, iv.flag(rule.clash(*args), UNDEFINED))
    return flaw


def _bound_input(node: Node, sources: Sequence[Node], x: Interval) -> Interval:
    lo = x.lo.reshape(*node.shape, -1)
    hi = lo if x.hi is x.lo else x.hi.reshape(lo.shape)
    if node.data is None:
        return Interval(lo, hi)
    whole = node.data[..., None]
    return Interval(np.where(whole, np.floor(lo), lo), np.where(whole, np.ceil(hi), hi))


def _bound_gather(node: Node, sources: Sequence[Node], *args: Interval) -> Interval:
    los, his, flaws = zip(*args, strict=True)
    lo, hi = _gather(node, sources, *los), _gather(node, sources, *his)
    if all(flaw is None for flaw in flaws):
        return Interval(lo, hi)
    filled = (np.zeros(1, np.int8) if flaw is None else flaw for flaw in flaws)
    return Interval(lo, hi, _gather(node, sources, *filled))


def _bound_sum(node: Node, sources: Sequence[Node], a: Interval) -> Interval:
    shape = sources[0].shape
    lo, hi, _ = iv.total(a, node.data, math.prod(shape[i] for i in node.data))
    if a.flaw is None:
        return Interval(lo, hi)
    flaw = np.broadcast_to(a.flaw, shape + a.flaw.shape[-1:]).max(node.data)
    return Interval(lo, hi, np.maximum(flaw, ((lo == -np.inf) & (hi == np.inf)) * UNDEFINED))


def _bound_linear(node: Node, sources: Sequence[Node], a: Interval) -> Interval:
    (source,), flaw = sources, None
    lo, hi, _ = iv.linear(Interval(_flat(a.lo, source), _flat(a.hi, source)), node.data)
    if a.flaw is not None:
        # A library may skip a matrix's zeros, so NaN is not sure to come through.
        flaws = np.where(iv.reaches_infinity(a), UNDEFINED, np.minimum(a.flaw, UNDEFINED))
        flaw = _flat(flaws, source).max(0)
    return Interval(lo.reshape(*node.shape, -1), hi.reshape(*node.shape, -1), flaw)


_STRUCTURAL: dict[str, Callable[..., Interval]] = {
    "input": _bound_input,
    "gather": _bound_gather,
    "sum": _bound_sum,
    "linear": _bound_linear,
}
