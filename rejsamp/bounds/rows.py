"""Bounds on the derivatives of a sum over rows, from those of its rows in their predictors."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import EPS, TINY, Array
from ..graph import interval as iv
from ..graph.interval import Interval
from ..graph.jets import RowSum, jet
from ..graph.tape import Tape
from .frame import Frame
from .quadratic import ROUNDING, AffinePart

# A sum of n terms has n roundings; this many more cover the steps before and after it.
_OTHER_ROUNDINGS = 16


class _Weights:
    """A matrix of intervals, with a column for each row of data."""

    def __init__(self, matrix: Interval) -> None:
        self.middle = (matrix.lo + matrix.hi) / 2
        self.size = iv.magnitude(matrix)
        rounding = (matrix.lo.shape[1] + _OTHER_ROUNDINGS) * EPS
        self.error = matrix.hi - matrix.lo + self.size * rounding + TINY

    def times(self, column: Array) -> tuple[Array, Array]:
        """The middle and radius of the product with exact columns."""
        return self.middle @ column, self.error @ np.abs(column)


def _interval(middle: Array, radius: Array) -> Interval:
    known = np.isfinite(middle + radius)
    return Interval(
        np.where(known, middle - radius, -np.inf), np.where(known, middle + radius, np.inf)
    )


class RowSumBounds:
    """The gradient Σ φ'·a and the Hessian Σ φ''·aa', where a holds a predictor's slopes in z.

    Since each aa' is positive semidefinite, the Hessian lies between two single matrices, made
    from the least and the greatest φ'' of each row. That is far tighter than an interval for
    each entry, which loses the Hessian's sign on all but small boxes.
    """

    def __init__(self, tape: Tape, row_sum: RowSum, frame: Frame) -> None:
        self.jet, d = row_sum.rows, len(frame.origin)
        self._d, self._n = d, math.prod(tape[self.jet.value].shape)
        slopes = []
        for predictor in row_sum.predictors:
            part = AffinePart(tape, jet(tape, predictor, frame.directions, 1), frame)
            ends = (np.broadcast_to(end.reshape(d, -1), (d, self._n)) for end in part.slopes[:2])
            slopes.append(Interval(*ends))
        self._slopes = [_Weights(a) for a in slopes]
        self._products = {
            (p, q): _Weights(_symmetric_product(a, slopes[q], p == q))
            for p, a in enumerate(slopes)
            for q in range(p + 1)
        }

    def _rows(self, a: Interval) -> tuple[Array, Array]:
        lo, hi = (
            np.broadcast_to(e.reshape(-1, e.shape[-1]), (self._n, e.shape[-1])) for e in a[:2]
        )
        return lo, hi

    def gradient(self, bounds: dict[int, Interval]) -> Interval:
        middle = radius = np.zeros(1)
        for weights, number in zip(self._slopes, self.jet.gradient, strict=True):
            lo, hi = self._rows(bounds[number])
            product, error = weights.times(lo / 2 + hi / 2)
            middle = middle + product
            radius = radius + error + weights.size @ (hi - lo) * (0.5 + self._n * EPS)
        return _interval(middle, radius * (1 + ROUNDING))

    def hessians(self, bounds: dict[int, Interval], radius: Array) -> tuple[Interval, Interval]:
        """Bounds on a matrix below the Hessian throughout each box, and on one above it."""
        k, d = len(self._slopes), self._d
        second = {
            (p, q): self._rows(bounds[self.jet.hessian[p * k + q]]) for p, q in self._products
        }
        middle = error = np.zeros(1)
        # 2·e·|u||v| <= e·(t·u² + v²/t) moves the doubt e in a mixed derivative to the pure ones.
        spread = [np.zeros(1)] * k
        rises = [weights.size.T @ radius + TINY for weights in self._slopes] if k > 1 else []
        for (p, q), (lo, hi) in second.items():
            if p != q:
                product, doubt = self._products[p, q].times(lo / 2 + hi / 2)
                middle, error = middle + product, error + doubt
                doubt = (hi - lo) * (0.5 + ROUNDING) + EPS * np.abs(hi)
                t = rises[q] / rises[p]
                spread[p], spread[q] = spread[p] + doubt * t, spread[q] + doubt / t
        results = []
        for end, sign in enumerate((-1.0, 1.0)):
            total, slack = middle, error
            for p in range(k):
                pure = second[p, p][end] + sign * spread[p] if k > 1 else second[p, p][end]
                product, doubt = self._products[p, p].times(pure)
                total, slack = total + product, slack + doubt
            results.append(_interval(total.reshape(d, d, -1), slack.reshape(d, d, -1)))
        return results[0], results[1]


def _symmetric_product(a: Interval, b: Interval, same: bool) -> Interval:
    """For each row, aa' or ab' + ba', flattened."""
    lo, hi, _ = iv.multiply(Interval(a.lo[:, None], a.hi[:, None]), Interval(b.lo, b.hi))
    if not same:
        lo, hi, _ = iv.add(Interval(lo, hi), Interval(lo.swapaxes(0, 1), hi.swapaxes(0, 1)))
    return Interval(lo.reshape(-1, lo.shape[-1]), hi.reshape(-1, lo.shape[-1]))
