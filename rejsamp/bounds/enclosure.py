"""What a source of bounds says about cells, and the expression that intervals work on."""

from __future__ import annotations

import abc
from typing import NamedTuple

import attrs
import numpy as np

from ..arrays import Array
from ..density.density import Density
from ..graph.interval import UNDEFINED, Interval
from ..graph.program import Program
from ..graph.tape import Tape

# Intervals cannot hold -inf; a log below this stands for it.
LOG_ZERO = -1e290


# What is wrong with a cell, as bits. A failed point is one where the function is NaN or infinite;
# a vague one is where rounding or overflow leaves its value in doubt by more than a factor e.
VAGUE = np.int8(1)  # Its centre is vague.
FAILED = np.int8(2)  # A point in it has failed.
EXAMINED = np.int8(4)  # Points all over it have been tried.
BLIND = np.int8(8)  # All of those were vague or failed, so splitting it would not help.
LOST = np.int8(16)  # It is left out of the envelope, as part of a remainder.


class Enclosure(NamedTuple):
    """For each cell: ``lower <= log f <= upper``, log f at its centre, and its state."""

    lower: Array
    upper: Array
    middle: Array
    state: Array


class Bounds(abc.ABC):
    """A source of bounds on closed intervals of one axis.

    Attributes
    ----------
    work : int
        Roughly, the arithmetic operations that one cell costs.
    cost : float
        The same, in units of what it costs to test one proposal.
    is_rigorous : bool
        Whether the bounds are certain, so that a cell's bounds also hold for its parts.
    """

    work: int
    cost: float
    is_rigorous = True

    @abc.abstractmethod
    def __call__(self, low: Array, high: Array) -> Enclosure: ...

    def updated(self, low: Array, high: Array) -> tuple[Bounds, Enclosure]:
        """A source that remembers whatever it learns from these cells, and its bounds on them."""
        return self, self(low, high)

    def examined(self, low: Array, high: Array, known: Enclosure, slight: Array) -> Enclosure:
        """What is known of cells with a vague or failed centre, after trying more points.

        A value below its cell's ``slight`` may be as vague as it likes.
        """
        return known


@attrs.frozen
class Expression:
    """The log of a function, as nodes of a tape.

    Attributes
    ----------
    value : int
        The log of the function's size.
    factor : int
        The log of a factor: where it is -inf the function is zero, whatever ``value`` says.
    sign : int or None
        The function's sign, unless it is never negative.
    density : Density
        Whose evaluations to count, and whom to ask about points that look undefined or negative.
    """

    tape: Tape
    value: int
    factor: int
    sign: int | None
    density: Density

    @classmethod
    def of(cls, density: Density) -> Expression:
        graph = density.graph
        assert graph is not None
        return cls(graph.tape, graph.size, graph.size, graph.sign, density)

    @property
    def outputs(self) -> list[int]:
        """The value; then the sign, and the factor, where they say anything more."""
        sign = [] if self.sign is None else [self.sign]
        return [self.value, *sign] + ([] if self.factor == self.value else [self.factor])

    def program(self) -> Program:
        """For `outputs`. The graph's own is prepared already, or will be wanted later."""
        graph = self.density.graph
        if graph is not None and graph.tape is self.tape and graph.outputs == self.outputs:
            return graph.program
        return Program(self.tape, self.outputs)

    def zero(self, outputs: list[Interval]) -> Array:
        """Cells on which the function vanishes, given bounds on `outputs`."""
        zero: Array = outputs[self.outputs.index(self.factor)].hi < LOG_ZERO
        if self.sign is not None and self.density.negative_is_zero:
            zero = zero | (outputs[1].hi <= 0)
        return zero

    def doubtful(self, outputs: list[Interval]) -> Array:
        """Cells on which the function may be undefined or negative."""
        doubtful = np.zeros(1, bool)
        for output in outputs[: len(self.outputs)]:
            if output.flaw is not None:
                doubtful = doubtful | (output.flaw == UNDEFINED)
        return doubtful if self.sign is None else doubtful | (outputs[1].lo <= 0)


def is_flawed(*intervals: Interval) -> Array:
    flawed = np.zeros(1, bool)
    for interval in intervals:
        if interval.flaw is not None:
            flawed = flawed | (interval.flaw > 0)
    return flawed
