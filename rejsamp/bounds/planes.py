"""What is known of log f on boxes: two parallel planes that hold it, and how to improve them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array

# A plane that rises more than this across its box gives a mass by cancellation.
STEEPEST = 200.0
# The formula is 0/0 on a level side, so a rise is taken to be at least this.
_LEAST_RISE = 1e-300


class Planes(NamedTuple):
    """For each box: ``lower <= log f(z) - slope·(z - centre) <= upper``.

    Attributes
    ----------
    top, middle : ndarray
        A level upper bound, and a lower bound at the centre.
    axis_gaps : ndarray
        How much each axis loosens the bounds; infinite where that cannot be told.
    is_noisy : ndarray
        Whether even the centre has no useful bounds, because of rounding or underflow.
    is_flawed : ndarray
        Whether the box may hold a jump, a pole or NaN.
    """

    lower: Array
    upper: Array
    slope: Array
    top: Array
    middle: Array
    axis_gaps: Array
    is_noisy: Array
    is_flawed: Array

    @classmethod
    def level(cls, top: Array, d: int) -> Planes:
        """For boxes of which only an upper bound is known."""
        n, (lower, middle) = len(top), np.full((2, len(top)), -np.inf)
        slope, gaps = np.zeros((n, d)), np.full((n, d), np.inf)
        return cls(lower, top.copy(), slope, top, middle, gaps, *np.zeros((2, n), bool))

    def fill(self, rows: Array, planes: Planes) -> None:
        for field, values in zip(self, planes, strict=True):
            field[rows] = values


def log_tilt(rise: Array) -> Array:
    """The log of the mean of exp(rise·u) for u in (-1, 1)."""
    size = np.maximum(np.abs(rise), _LEAST_RISE)
    return np.asarray(size + np.log(-np.expm1(-2 * size) / (2 * size)))
