"""Integer arithmetic is traced as that of real numbers. These are the checks that it is the same.

NumPy's integers wrap around. Python's do not, but the graph computes in doubles, and so cannot
take a remainder of an integer that doubles would round. Nor can the function itself, if it is
handed its integers as floats.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..arrays import EPS, Array
from ..calling.learning import LARGEST_EXACT
from ..graph.integers import whole_nodes
from ..graph.interval import Interval, magnitude
from ..graph.program import Program
from ..graph.tape import Tape, Untraceable

# Doubles hold every integer up to here.
_EXACT = 2.0**53
# The checks cover this range of x. The room above it is for the likes of k + 1.
_REACH = 2.0**52
# Parameters are further axes, whose range is not known. This leaves room for the likes of 3n - k.
_JOINT_REACH = 2.0**48
# Edges of cells, four to each doubling, on which a formula is told from a negligible tail.
_EDGES = np.unique(np.floor(2.0 ** np.arange(-1, math.log2(_REACH), 0.25)))
_GROWING = (np.add, np.subtract, np.multiply, np.power, np.square, np.trunc)
_DIVIDING = (np.remainder, np.floor_divide, np.fmod)
_COMPARING = (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal)


class Inexact(Untraceable):
    """The density depends on the last digits of integers that doubles would round.

    Attributes
    ----------
    within : (float, float) or None
        A range that holds the mass, if beyond it a power would take Python's integers too long.
    """

    within: tuple[float, float] | None = None


class TooManyDigits(Inexact):
    """There is no such range."""


class IntegerChecks:
    """Collects the integers that must stay below a limit, to bound them all at the end."""

    def __init__(self, tape: Tape, box: Interval) -> None:
        self.tape = tape
        reach = _REACH if len(box.lo) == 1 else _JOINT_REACH
        self._box = Interval(*(np.minimum(np.maximum(end, -reach), reach) for end in box[:2]))
        self._limits: dict[tuple[int, float], str] = {}
        self._rounded: set[int] = set()
        # Nodes whose last digits count, each with the node that uses them: the obstacle.
        self._exact: dict[tuple[int, int], str] = {}
        # Those of them that are typed as floats; results of // by a constant; varying exponents.
        self._floats: set[int] = set()
        self._quotients: set[int] = set()
        self._exponents: set[int] = set()

    def note_rounded(self, number: int) -> None:
        """An integer, such as a factorial, that the graph has only to within a rounding."""
        self._rounded.add(number)

    def note(self, operation: Any, operands: list[Any], result: Any) -> None:
        whole = (operand.number for operand in operands if operand.dtype.kind == "i")
        if self._rounded and not self._rounded.isdisjoint(whole):
            if operation in _DIVIDING or operation in _COMPARING:
                raise self.tape.refuse("%, // or a comparison of a factorial: divide with /")
            self._rounded.add(result.number)
        if operation in _DIVIDING:
            for operand in operands:
                self._note_exact(operand, result, "% or //")
            if operation is np.floor_divide and not operands[1].varies:
                self._quotients.add(result.number)
        elif operation is np.power and operands[1].varies:
            self._note_power(operands[0], operands[1], result)
        if result.dtype.kind == "i" and not result.is_python and operation in _GROWING:
            key = (result.number, float(np.iinfo(result.dtype).max))
            what = f"{result.dtype} arithmetic that may overflow: use floats, or narrow the support"
            if key not in self._limits:
                self._limits[key] = self.tape.listener.locate(what)

    def _note_power(self, base: Any, exponent: Any, result: Any) -> None:
        fixed = base.constant
        if fixed is not None and (fixed < 0).any():
            self._note_exact(exponent, result, "the parity")
        if fixed is None or (base.dtype.kind == "i" and (np.abs(fixed) > 1).any()):
            self._exponents.add(exponent.number)

    def _note_exact(self, value: Any, result: Any, use: str) -> None:
        is_float, key = value.dtype.kind != "i", (value.number, result.number)
        if key in self._exact or (is_float and not self._may_be_integer(value)):
            return
        what = f"{use} of integers that may pass 2**53"
        self._exact[key] = self.tape.listener.locate(what)
        if is_float:
            self._floats.add(value.number)

    def _may_be_integer(self, value: Any) -> bool:
        """Whether a float may be one only because an integer axis was handed over as floats."""
        return bool(value.varies) and self.tape[0].data is not None

    def check_overflow(self) -> None:
        if self._limits:
            bounds = Program(self.tape, [number for number, _ in self._limits]).bound(self._box)
            for ((_, limit), what), bound in zip(self._limits.items(), bounds, strict=True):
                if not magnitude(bound).max(initial=0.0) <= limit:
                    raise Untraceable(what)

    def check_digits(self, written: int, log_f: Program) -> None:
        """Raise `Inexact` if doubles may lose digits that count, but for a negligible tail."""
        if not self._exact:
            return
        nodes = self.tape.subgraph([written, *self._exponents, *(n for _, n in self._exact)])
        whole = whole_nodes(nodes, any_power=True)
        for (number, use), what in self._exact.items():
            if (number in self._floats and number not in whole) or self._is_factor(use, whole):
                continue
            size = Program(self.tape, [number])
            if _largest(size, self._box)[0] <= _EXACT:
                continue
            if (cells := self._cells()) is None:
                raise Inexact(what)
            if not _holds_mass(log_f, cells, _largest(size, cells) <= _EXACT):
                raise self._inexact(what, log_f, cells, self._exponents & whole)

    def _is_factor(self, number: int, whole: set[int]) -> bool:
        """Whether this is like k*(k + 1)//2 as a factor, whose last digits are only a rounding."""
        if number not in self._quotients:
            return False
        multiples = {number}
        for other in sorted(whole):
            if not multiples.isdisjoint((node := self.tape[other]).args):
                if node.op not in ("multiply", "square", "gather"):
                    return False
                multiples.add(other)
        return True

    def _cells(self) -> Interval | None:
        """They cover a univariate support of integers."""
        low, high, _ = self._box
        if len(low) > 1 or self.tape[0].data is None:
            return None
        edges = np.unique(np.clip(np.r_[-_REACH, -_EDGES, _EDGES, _REACH], low.item(), high.item()))
        return Interval(edges[None, :-1], edges[None, 1:]) if len(edges) > 1 else None

    def _inexact(self, what: str, log_f: Program, cells: Interval, exponents: set[int]) -> Inexact:
        quick = np.ones(cells.lo.size, bool)
        for number in exponents:
            positive = self.tape.elementwise("maximum", (number, self.tape.constant(0.0)))
            quick &= _largest(Program(self.tape, [positive]), cells) <= LARGEST_EXACT
        if quick.all():
            return Inexact(what)
        places = np.flatnonzero(quick)
        if not _holds_mass(log_f, cells, quick) or np.any(np.diff(places) > 1):
            return TooManyDigits(what)
        error = Inexact(what)
        error.within = (cells.lo[0, places[0]], cells.hi[0, places[-1]])
        return error


def _holds_mass(log_f: Program, cells: Interval, chosen: Array) -> bool:
    """Whether the mass of the other cells is below a rounding of that of the chosen ones."""
    with np.errstate(all="ignore"):
        masses = log_f.bound(cells)[0].hi + np.log1p(cells.hi - cells.lo)[0]
        known = np.broadcast_to(log_f.evaluate(cells.lo)[0], chosen.shape)[chosen]
    least = np.fmax.reduce(known[known < np.inf], initial=-np.inf)
    return bool(np.logaddexp.reduce(masses[~chosen]) < least + math.log(EPS))


def _largest(program: Program, cells: Interval) -> Array:
    """For each cell, a bound on the size of all elements of a program's output."""
    sizes = magnitude(program.bound(cells)[0])
    largest = sizes.reshape(-1, sizes.shape[-1]).max(axis=0, initial=0.0)
    return np.broadcast_to(largest, cells.lo.shape[-1:])
