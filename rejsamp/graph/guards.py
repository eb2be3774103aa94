"""What the condition of a `where` tells about the values used in its branches.

In ``where(x > 8, (x - 8)**-0.5, 0)`` the power matters only for x > 8, so its bounds may assume
that. A node that is also used outside the branch may assume nothing.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ..arrays import HUGE
from .integers import EXACT_INTEGERS
from .interval import JUMP, Interval
from .tape import PREDICATES, Node

_MIXING = ("gather", "sum", "linear")
# Conditions are read, and facts are kept, only this deep: more would cost quadratic time.
_DEEPEST = 32


class Fact(NamedTuple):
    """A node lies between ``low`` and ``high``; or, unless it is ``defined``, is NaN."""

    number: int
    low: float
    high: float
    defined: bool

    def narrow(self, a: Interval) -> Interval:
        lo, hi, flaw = a
        if self.low > -math.inf:
            lo, hi = np.maximum(lo, self.low), np.maximum(hi, self.low)
        if self.high < math.inf:
            lo, hi = np.minimum(lo, self.high), np.minimum(hi, self.high)
        return Interval(
            lo, hi, np.minimum(flaw, JUMP) if self.defined and flaw is not None else flaw
        )


def guarded_reads(
    nodes: Mapping[int, Node], outputs: Iterable[int], whole: set[int]
) -> dict[tuple[int, int], Fact]:
    """For a node's number and a position among its arguments, what it may assume of that one."""
    if "where" not in [node.op for node in nodes.values()]:
        return {}
    reader = _Reader(nodes, whole)
    assumed: dict[int, frozenset[Fact]] = dict.fromkeys(outputs, frozenset())
    reads = {}
    for number, node in reversed(list(nodes.items())):
        inherited = assumed[number]
        if inherited and node.op in _MIXING:
            # A fact about each element holds only while the elements stay in their places.
            inherited = frozenset(f for f in inherited if math.prod(nodes[f.number].shape) == 1)
        for position, arg in enumerate(node.args):
            facts = inherited
            if node.op == "where" and position and len(facts) < _DEEPEST:
                facts = facts.union(reader.facts(node.args[0], position == 1))
            assumed[arg] = facts & assumed[arg] if arg in assumed else facts
            if about := [fact for fact in facts if fact.number == arg]:
                _, lows, highs, defined = zip(*about, strict=True)
                reads[number, position] = Fact(arg, max(lows), min(highs), any(defined))
    return reads


class _Reader:
    """Reads conditions."""

    def __init__(self, nodes: Mapping[int, Node], whole: set[int]) -> None:
        self.nodes, self.whole = nodes, whole
        self.differences = {n.args: number for number, n in nodes.items() if n.op == "subtract"}
        self.booleans: set[int] = set()
        for number, node in nodes.items():
            joins = node.op in ("minimum", "maximum") and self.booleans.issuperset(node.args)
            if joins or node.op in PREDICATES:
                self.booleans.add(number)

    def facts(self, condition: int, holds: bool) -> Iterator[Fact]:
        waiting = [(condition, holds)]
        for _ in range(_DEEPEST):
            if not waiting:
                return
            number, holds = waiting.pop()
            if number not in self.booleans:
                continue
            op, args = self.nodes[number].op, self.nodes[number].args
            if op == ("minimum" if holds else "maximum"):
                waiting.extend((arg, holds) for arg in args)
            elif op == "equal" and self._scalar(args[1]) == 0:
                waiting.append((args[0], not holds))
            elif op == "isnan" and not holds:
                yield Fact(args[0], -math.inf, math.inf, True)
            elif op in ("less", "less_equal"):
                below, above = args if holds else args[::-1]
                yield from self._ordered(below, above, (op == "less") == holds, holds)

    def _ordered(self, below: int, above: int, strictly: bool, defined: bool) -> Iterator[Fact]:
        if (low := self._scalar(below)) is not None:
            yield Fact(above, self._least_above(above, low, strictly), math.inf, defined)
        elif (high := self._scalar(above)) is not None:
            yield Fact(below, -math.inf, -self._least_above(below, -high, strictly), defined)
            if self.nodes[below].op == "absolute":
                yield Fact(self.nodes[below].args[0], -max(high, 0.0), max(high, 0.0), defined)
        else:
            if (above, below) in self.differences:
                yield Fact(self.differences[above, below], 0.0, math.inf, False)
            if (below, above) in self.differences:
                yield Fact(self.differences[below, above], -math.inf, 0.0, False)

    def _least_above(self, number: int, low: float, strictly: bool) -> float:
        node = self.nodes[number]
        if number in self.whole and abs(low) < EXACT_INTEGERS:
            return float(math.floor(low) + 1 if strictly else math.ceil(low))
        # Only the point itself is surely a double.
        sources = node.args if node.op == "gather" else (number,)
        if strictly and all(self.nodes[source].op == "input" for source in sources):
            low = math.nextafter(low, math.inf)
        return min(low, HUGE)

    def _scalar(self, number: int) -> float | None:
        node = self.nodes[number]
        if node.op != "constant" or node.data.size != 1 or math.isnan(node.data.item()):
            return None
        return float(node.data.item())
