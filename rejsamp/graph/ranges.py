"""Which nodes keep one sign on the support, and which can leave the range of doubles."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .interval import UNDEFINED, Interval
from .program import Program
from .rules import RULES
from .tape import COMPARISONS, Node, Tape

MULTIPLICATIVE = {"multiply", "divide", "negative", "absolute", "square", "sqrt", "power"}
PASSING = {"add", "subtract", "sum", "linear", "where", "gather", "maximum", "minimum"}
# A product of more factors than this is negligible by the time that each one overflows.
FEW = 16
# From this power on, x can overflow within reach of the mass, as an exponential does.
_HIGH_POWER = 20
# Values within this factor of 1 are far enough from overflow and underflow to be added plainly.
LOG_MODERATE = 600.0
MODERATE = math.exp(LOG_MODERATE)


class _Range(NamedTuple):
    """Bounds on all of a node's elements, over the support."""

    least: float
    most: float
    is_defined: bool

    @property
    def is_bounded(self) -> bool:
        return self.least > -MODERATE and self.most < MODERATE

    @property
    def avoids_zero(self) -> bool:
        return self.least > 1 / MODERATE or self.most < -1 / MODERATE


class Ranges:
    """What one pass of intervals over the whole support shows of some nodes.

    Attributes
    ----------
    exponential : set
        Nodes that are made from exponentials and their like, or from a mask that hides NaN.
    extreme : set
        Those of them that really may leave the range of doubles, or be NaN, on the support.
    vanishing : set
        Nodes with a factor or a term that can be zero, where its log has no derivative.
    overflowing : set
        Nodes of any kind that may overflow where a heavy tail still has mass.
    """

    def __init__(
        self, tape: Tape, numbers: list[int], support: Interval, heavy_tails: bool
    ) -> None:
        self.tape = tape
        self.spans: dict[int, _Range] = {}
        self.never_negative: set[int] = set()
        self.exponential: set[int] = set()
        self.extreme: set[int] = set()
        self.vanishing: set[int] = set()
        self.overflowing: set[int] = set()
        if not numbers:
            return
        bounds = Program(self.tape, numbers).bound(support)
        masked: set[int] = set()
        for number, (lo, hi, flaw) in zip(numbers, bounds, strict=True):
            node = self.tape[number]
            least, most = (lo.item(), hi.item()) if lo.size == 1 else (lo.min(), hi.max())
            span = self.spans[number] = _Range(least, most, flaw is None or flaw.max() < UNDEFINED)
            if least >= 0:
                self.never_negative.add(number)
                if heavy_tails and hi.size <= FEW and most == np.inf:
                    self.overflowing.add(number)
            inherited = node.args if node.op in MULTIPLICATIVE or node.op in PASSING else ()
            if node.op in COMPARISONS or not masked.isdisjoint(inherited):
                masked.add(number)
            hides_nan = node.op == "multiply" and number in masked and not span.is_defined
            grows = self._grows(node)
            exponential = grows or hides_nan or not self.exponential.isdisjoint(inherited)
            if not (exponential or span.avoids_zero) or not self.vanishing.isdisjoint(inherited):
                self.vanishing.add(number)
            if exponential:
                self.exponential.add(number)
                leaves = not span.is_bounded or (grows and not span.avoids_zero)
                if leaves or hides_nan or not self.extreme.isdisjoint(inherited):
                    self.extreme.add(number)

    def _grows(self, node: Node) -> bool:
        if node.op == "power":
            exponent = self.tape.value(node.args[1])
            return exponent is None or bool(np.abs(exponent).max() >= _HIGH_POWER)
        return node.op in RULES and RULES[node.op].log is not None

    def __getitem__(self, number: int) -> _Range:
        return self.spans[number]
