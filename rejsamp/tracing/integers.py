"""Integer arithmetic is traced as that of real numbers. These are the checks that it is the same.

NumPy's integers wrap around. Python's do not, but the graph computes in doubles, and so cannot
take a remainder of an integer that doubles would round.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..graph.interval import Interval, magnitude
from ..graph.program import Program
from ..graph.tape import Tape, Untraceable

# Doubles hold every integer up to here.
_EXACT = 2.0**53
# The checks cover this range of x. The room above it is for the likes of k + 1.
_REACH = 2.0**52
_GROWING = (np.add, np.subtract, np.multiply, np.power, np.square, np.trunc)
_DIVIDING = (np.remainder, np.floor_divide)
_COMPARING = (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal)


class IntegerChecks:
    """Collects the integers that must stay below a limit, to bound them all at the end."""

    def __init__(self, tape: Tape, box: Interval) -> None:
        self.tape = tape
        self._box = box
        self._limits: dict[tuple[int, float], str] = {}
        self._rounded: set[int] = set()

    def note_rounded(self, number: int) -> None:
        """An integer, such as a factorial, that the graph has only to within a rounding."""
        self._rounded.add(number)

    def note(self, operation: Any, operands: list[Any], result: Any) -> None:
        whole = [operand for operand in operands if operand.dtype.kind == "i"]
        if self._rounded and not self._rounded.isdisjoint(operand.number for operand in whole):
            if operation in _DIVIDING or operation in _COMPARING:
                raise self.tape.refuse("%, // or a comparison of a factorial: divide with /")
            self._rounded.add(result.number)
        if operation in _DIVIDING:
            for operand in whole:
                self._limit(operand, _EXACT, "% or // of integers that may pass 2**53")
        elif result.dtype.kind == "i" and not result.is_python and operation in _GROWING:
            what = f"{result.dtype} arithmetic that may overflow: use floats, or narrow the support"
            self._limit(result, float(np.iinfo(result.dtype).max), what)

    def _limit(self, value: Any, limit: float, what: str) -> None:
        if (value.number, limit) not in self._limits:
            self._limits[value.number, limit] = self.tape.listener.locate(what)

    def check(self) -> None:
        if self._limits:
            box = Interval(*(np.clip(end, -_REACH, _REACH) for end in self._box[:2]))
            bounds = Program(self.tape, [number for number, _ in self._limits]).bound(box)
            for ((_, limit), what), bound in zip(self._limits.items(), bounds, strict=True):
                if not magnitude(bound).max(initial=0.0) <= limit:
                    raise Untraceable(what)
