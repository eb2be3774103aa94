"""What a source of bounds says about cells, and the expression that intervals work on."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import attrs
import numpy as np

from ..arrays import Array
from ..density.density import Density
from ..graph.interval import UNDEFINED, Interval
from ..graph.tape import Tape

# Intervals cannot hold -inf; a log below this stands for it.
LOG_ZERO = -1e290


class Enclosure(NamedTuple):
    """For each cell: ``lower <= log f <= upper``, and log f at its centre."""

    lower: Array
    upper: Array
    middle: Array


class Bounds(Protocol):
    """A source of bounds on closed ranges of the line.

    Attributes
    ----------
    work : int
        Roughly, the arithmetic operations that one cell costs.
    cost : float
        The same, in units of what it costs to test one proposal.
    """

    work: int
    cost: float

    def __call__(self, low: Array, high: Array) -> Enclosure: ...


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
        return [self.value, self.factor] + ([] if self.sign is None else [self.sign])

    def zero(self, outputs: list[Interval]) -> Array:
        """Cells on which the function vanishes, given bounds on `outputs`."""
        zero: Array = outputs[1].hi < LOG_ZERO
        if self.sign is not None and self.density.negative_is_zero:
            zero = zero | (outputs[2].hi <= 0)
        return zero

    def doubtful(self, outputs: list[Interval]) -> Array:
        """Cells on which the function may be undefined or negative."""
        doubtful = np.zeros(1, bool)
        for output in outputs[: len(self.outputs)]:
            if output.flaw is not None:
                doubtful = doubtful | (output.flaw == UNDEFINED)
        return doubtful if self.sign is None else doubtful | (outputs[2].lo <= 0)


def is_flawed(*intervals: Interval) -> Array:
    flawed = np.zeros(1, bool)
    for interval in intervals:
        if interval.flaw is not None:
            flawed = flawed | (interval.flaw > 0)
    return flawed
