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
    """The density depends on the last digits of integers that doubles would round."""


class TooManyDigits(Inexact):
    """And it has a power that would take Python's own integers too long."""


class IntegerChecks:
    """Collects the integers that must stay below a limit, to bound them all at the end."""

    def __init__(self, tape: Tape, box: Interval) -> None:
        self.tape = tape
        reach = _REACH if len(box.lo) == 1 else _JOINT_REACH
        self._box = Interval(*(np.clip(end, -reach, reach) for end in box[:2]))
        self._limits: dict[tuple[int, float], str] = {}
        self._rounded: set[int] = set()
        # Nodes whose last digits count, each with the obstacle; and those of them typed as floats.
        self._exact: dict[int, str] = {}
        self._floats: set[int] = set()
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
                self._note_exact(operand, "% or //")
        elif operation is np.power and operands[1].varies:
            self._note_power(*operands)
        if result.dtype.kind == "i" and not result.is_python and operation in _GROWING:
            key = (result.number, float(np.iinfo(result.dtype).max))
            what = f"{result.dtype} arithmetic that may overflow: use floats, or narrow the support"
            if key not in self._limits:
                self._limits[key] = self.tape.listener.locate(what)

    def _note_power(self, base: Any, exponent: Any) -> None:
        fixed = base.constant
        if fixed is not None and (fixed < 0).any():
            self._note_exact(exponent, "the parity")
        if fixed is None or (base.dtype.kind == "i" and (np.abs(fixed) > 1).any()):
            self._exponents.add(exponent.number)

    def _note_exact(self, value: Any, use: str) -> None:
        is_float = value.dtype.kind != "i"
        if value.number in self._exact or (is_float and not self._may_be_integer(value)):
            return
        what = f"{use} of integers that may pass 2**53"
        self._exact[value.number] = self.tape.listener.locate(what)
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

    def check_digits(self, log_f: Program) -> None:
        """Raise `Inexact` if doubles may lose digits that count, but for a negligible tail."""
        if not self._exact:
            return
        whole = self._integers(self._floats | self._exponents)
        for number, what in self._exact.items():
            if number in self._floats and number not in whole:
                continue
            size = Program(self.tape, [number])
            if _largest(size, self._box)[0] <= _EXACT or self._is_negligible(size, log_f):
                continue
            exponents = (Program(self.tape, [n]) for n in self._exponents & whole)
            is_slow = any(p.bound(self._box)[0].hi.max() > LARGEST_EXACT for p in exponents)
            raise (TooManyDigits if is_slow else Inexact)(what)

    def _integers(self, numbers: set[int]) -> set[int]:
        nodes = {number: self.tape[number] for number in self.tape.ancestry(numbers)}
        return whole_nodes(nodes, any_power=True)

    def _is_negligible(self, size: Program, log_f: Program) -> bool:
        """Whether the mass at which ``size`` may be inexact is below a rounding of the rest."""
        low, high, _ = self._box
        if len(low) > 1 or self.tape[0].data is None:
            return False
        edges = np.unique(np.clip(np.r_[-_REACH, -_EDGES, _EDGES, _REACH], low.item(), high.item()))
        cells = Interval(edges[None, :-1], edges[None, 1:])
        exact = _largest(size, cells) <= _EXACT
        with np.errstate(all="ignore"):
            masses = log_f.bound(cells)[0].hi + np.log1p(np.diff(edges))
            known = np.broadcast_to(log_f.evaluate(cells.lo)[0], exact.shape)[exact]
        least = np.fmax.reduce(known, initial=-np.inf)
        return bool(np.logaddexp.reduce(masses[~exact]) < least + math.log(EPS))


def _largest(program: Program, cells: Interval) -> Array:
    """For each cell, a bound on the size of all elements of a program's output."""
    sizes = magnitude(program.bound(cells)[0])
    largest = sizes.reshape(-1, sizes.shape[-1]).max(axis=0, initial=0.0)
    return np.broadcast_to(largest, cells.lo.shape[-1:])
