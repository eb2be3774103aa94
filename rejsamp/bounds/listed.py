"""Exact bounds on ranges of integers, from the function's value at every one."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..density.density import Density
from .enclosure import BLIND, EXAMINED, FAILED, Bounds, Enclosure

# Integers evaluated at once, which bounds the memory that the function's own arrays take.
_PIECE = 2**20


class ListedBounds(Bounds):
    """Holds log f at every integer of a finite support."""

    work = 1
    cost = 1.0

    def __init__(self, density: Density) -> None:
        self._first, stop = float(density.support.low), float(density.support.high) + 1
        self.values = np.empty(int(stop - self._first))
        for i in range(0, len(self.values), _PIECE):
            k = np.arange(self._first + i, min(self._first + i + _PIECE, stop))
            self.values[i : i + _PIECE] = density.probe(k)

    def __call__(self, low: Array, high: Array) -> Enclosure:
        first, last = ((end - self._first).astype(np.intp) for end in (low, high))
        least = most = middle = self.values[(first + last) // 2]
        blind = failed = ~(middle < np.inf)
        if np.any(low < high):
            least, most = extremes(self.values, first, last)
            # fmin passes over NaN, so its result has failed only if every value has.
            blind, failed = ~(least < np.inf), ~(most < np.inf)
        lower, upper = np.where(failed, -np.inf, least), np.where(failed, np.inf, most)
        state = failed * (FAILED | EXAMINED) | blind * BLIND
        return Enclosure(lower, upper, np.where(middle < np.inf, middle, -np.inf), state)


def extremes(values: Array, first: Array, last: Array) -> tuple[Array, Array]:
    """The least number in each of ``values[first : last + 1]``, and the greatest, NaN included.

    The ranges are in increasing order.
    """
    ends = np.stack([first, last], axis=1).ravel()
    values, final = values[: last[-1] + 1], values[last]
    least = np.fmin(np.fmin.reduceat(values, ends)[::2], final)
    return least, np.maximum(np.maximum.reduceat(values, ends)[::2], final)
