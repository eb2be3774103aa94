"""Line searches along the axes, which only compare values.

Far down a slope, differences give no gradient: their step is shorter than the spacing of doubles,
or the change over it is lost in the rounding of a huge value. Comparisons need neither.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from .objective import Objective

# The distances at which a fall is looked for, in widths. The widths may be far from right.
_DISTANCES = 8.0 ** np.arange(-3, 37)
# Each round tries these places in the bracket, and keeps two intervals of the eight. So many
# rounds exhaust the digits of a double.
_GRID, _MOST_ROUNDS = np.linspace(0, 1, 9), 27
# Values that differ by less than this share of their size are level.
_ROUNDING = 1e-14
# A smaller gain in log f is left to a method with gradients.
_LEAST_GAIN = 2.0


def best_move(objective: Objective, scale: Array) -> Array:
    """From the origin to the top along one axis, or along each at once. Zero if it gains little."""
    zero, moves = 0 * scale, np.concatenate([np.diag(scale), -np.diag(scale)])
    start = objective.at(zero)
    if not np.isfinite(start):
        return zero
    to_beat = start + max(_LEAST_GAIN, _ROUNDING * abs(start))
    near, far = _brackets(objective, moves, start)
    distances, heights = _tops(objective, moves, near, far)
    tops = (distances[:, None] * moves)[heights > to_beat]
    tried = np.vstack([tops, tops.sum(axis=0)])
    return np.asarray(tried[objective(tried).argmax()]) if len(tops) else zero


def _is_level_with(values: Array, highest: Array) -> Array:
    return np.asarray((values >= highest) | (values >= highest - _ROUNDING * np.abs(highest)))


def _brackets(objective: Objective, moves: Array, start: float) -> tuple[Array, Array]:
    """Distances on either side of the first top along each move. Level ground is crossed."""
    rows, highest = np.arange(len(moves)), np.full(len(moves), start)
    n_passed = np.zeros(len(moves), np.intp)
    for distance in _DISTANCES[:-1]:
        values = objective(distance * moves[rows])
        goes_on = _is_level_with(values, highest[rows])
        highest[rows] = np.maximum(highest[rows], values)
        rows = rows[goes_on]
        n_passed[rows] += 1
        if not len(rows):
            break
    return np.append([0, 0], _DISTANCES)[n_passed], _DISTANCES[n_passed] * (n_passed > 0)


def _tops(objective: Objective, moves: Array, near: Array, far: Array) -> tuple[Array, Array]:
    """The distance to the top in each bracket, and its height; -inf if the bracket is empty."""
    distances, heights = np.zeros(len(moves)), np.full(len(moves), -np.inf)
    (rows,) = np.nonzero(far > near)
    near, far = near[rows], far[rows]
    for _ in range(_MOST_ROUNDS):
        if not len(rows):
            break
        grid = near[:, None] + np.outer(far - near, _GRID)
        values = objective(grid[..., None] * moves[rows, None])
        # Of level values the last is kept, since a narrow peak may lie just beyond them.
        is_level = _is_level_with(values, values.max(axis=1, keepdims=True))
        i, best = np.arange(len(rows)), len(_GRID) - 1 - is_level[:, ::-1].argmax(axis=1)
        distances[rows], heights[rows] = grid[i, best], values[i, best]
        beside = np.clip([best - 1, best + 1], 0, len(_GRID) - 1)
        is_steep = heights[rows] - values[i, beside].min(axis=0) > _LEAST_GAIN
        rows, (near, far) = rows[is_steep], grid[i, beside][:, is_steep]
    return distances, heights
