"""Run part of a tape on many points, or on many cells, at once.

Inside, each value has its node's shape and then one more axis, which runs over the points.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from . import interval as iv
from .interval import Interval
from .rules import RULES
from .tape import Node, Tape


def _flat(value: Array, node: Node) -> Array:
    if value.shape[:-1] != node.shape:
        value = np.broadcast_to(value, node.shape + value.shape[-1:])
    return value.reshape(-1, value.shape[-1])


def _gather(node: Node, parts: Sequence[Array], sources: Sequence[Node]) -> Array:
    if node.data.size == 1 and len(parts) == 1 and parts[0].size == parts[0].shape[-1]:
        return parts[0].reshape(*node.shape, -1)
    flats = [_flat(part, source) for part, source in zip(parts, sources, strict=True)]
    if len(flats) > 1:
        n = max(flat.shape[1] for flat in flats)
        flats = [np.concatenate([np.broadcast_to(flat, (len(flat), n)) for flat in flats])]
    return np.asarray(flats[0].take(node.data, axis=0))


def _evaluate(node: Node, args: Sequence[Array], sources: Sequence[Node]) -> Array:
    if node.op == "constant":
        return np.asarray(node.data[..., None])
    if node.op == "gather":
        return _gather(node, args, sources)
    if node.op == "sum":
        return np.asarray(args[0].sum(node.data))
    if node.op == "linear":
        return np.reshape(node.data @ _flat(args[0], sources[0]), (*node.shape, -1))
    return RULES[node.op].evaluate(*args, *(() if node.data is None else (node.data,)))


def _bound(node: Node, args: Sequence[Interval], sources: Sequence[Node]) -> Interval:
    rule = RULES.get(node.op)
    if rule is None:
        return _bound_structural(node, args, sources)
    result = rule.bound(*args) if node.data is None else rule.bound(*args, node.data)
    flaws = [] if rule.judges_flaws else [arg.flaw for arg in args if arg.flaw is not None]
    if not flaws:
        return result
    flaw = result.flaw
    for inherited in flaws:
        flaw = iv.worst(flaw, inherited)
    if rule.clash is not None:
        flaw = iv.worst(flaw, iv.flag(rule.clash(*args), iv.UNDEFINED))
    return Interval(result.lo, result.hi, flaw)


def _bound_structural(node: Node, args: Sequence[Interval], sources: Sequence[Node]) -> Interval:
    if node.op == "constant":
        return iv.exactly(node.data[..., None])
    flaw = None
    if node.op == "gather":
        if any(arg.flaw is not None for arg in args):
            flaws = [np.zeros(1, np.int8) if arg.flaw is None else arg.flaw for arg in args]
            flaw = _gather(node, flaws, sources)
        lo = _gather(node, [arg.lo for arg in args], sources)
        hi = _gather(node, [arg.hi for arg in args], sources)
        return Interval(lo, hi, flaw)
    (a,), (source,) = args, sources
    if node.op == "sum":
        lo, hi, _ = iv.total(a, node.data, math.prod(source.shape[i] for i in node.data))
        if a.flaw is not None:
            flaw = np.broadcast_to(a.flaw, source.shape + a.flaw.shape[-1:]).max(node.data)
            flaw = np.maximum(flaw, ((lo == -np.inf) & (hi == np.inf)) * iv.UNDEFINED)
        return Interval(lo, hi, flaw)
    lo, hi, _ = iv.linear(Interval(_flat(a.lo, source), _flat(a.hi, source)), node.data)
    if a.flaw is not None:
        flaw = _flat(np.maximum(a.flaw, iv.reaches_infinity(a) * iv.UNDEFINED), source).max(0)
    return Interval(lo.reshape(*node.shape, -1), hi.reshape(*node.shape, -1), flaw)


class Program:
    """The steps that compute some nodes of a tape.

    Attributes
    ----------
    width, work : int
        Elements for each point: in the largest step, and in all steps together.
    """

    def __init__(self, tape: Tape, outputs: Sequence[int]) -> None:
        self.outputs = list(outputs)
        self.nodes = {number: tape[number] for number in tape.ancestry(outputs)}
        varying: set[int] = set()
        for number, node in self.nodes.items():
            if node.op == "input" or not varying.isdisjoint(node.args):
                varying.add(number)
        self._fixed = [number for number in self.nodes if number not in varying]
        self._steps = sorted(varying)
        last_use = {arg: number for number in self._steps for arg in self.nodes[number].args}
        self._spent: dict[int, list[int]] = {}
        for arg in last_use.keys() - set(outputs):
            self._spent.setdefault(last_use[arg], []).append(arg)
        sizes = [math.prod(self.nodes[number].shape) for number in self._steps]
        self.width, self.work = max(sizes, default=1), sum(sizes)
        self._constants: dict[str, dict[int, Any]] = {}

    @property
    def piece(self) -> int:
        """How many points to take at once: larger arrays leave the cache, and cost page faults."""
        piece = min(8192, 2**14 // self.width)
        # A last axis of a few points would make NumPy's inner loops short; one of 1 is skipped.
        return piece if piece >= 8 else 1

    def __len__(self) -> int:
        return len(self._steps)

    def evaluate(self, x: Array) -> list[Array]:
        """The outputs at points ``x``, of shape ``(d, n)``."""
        return self._run(_evaluate, lambda node: x.reshape(*node.shape, -1), {})

    def bound(self, x: Interval, known: Mapping[int, Interval] | None = None) -> list[Interval]:
        """Bounds on the outputs over cells ``x``, helped by bounds ``known`` for inner nodes."""

        def start(node: Node) -> Interval:
            lo = x.lo.reshape(*node.shape, -1)
            return Interval(lo, lo if x.hi is x.lo else x.hi.reshape(lo.shape))

        return self._run(_bound, start, known or {})

    def _run(
        self, step: Callable[..., Any], start: Callable[[Node], Any], known: Mapping[int, Interval]
    ) -> list[Any]:
        nodes = self.nodes

        def compute(node: Node) -> Any:
            return step(node, [values[arg] for arg in node.args], [nodes[arg] for arg in node.args])

        with np.errstate(all="ignore"):
            values = dict(self._constants.get(step.__name__, {}))
            if not values:
                for number in self._fixed:
                    values[number] = compute(nodes[number])
                self._constants[step.__name__] = dict(values)
            for number in self._steps:
                node = nodes[number]
                values[number] = start(node) if node.op == "input" else compute(node)
                if number in known:
                    values[number] = iv.intersect(values[number], *known[number][:2])
                for arg in self._spent.get(number, ()):
                    del values[arg]
        return [values[number] for number in self.outputs]
