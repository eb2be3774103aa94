"""Points from which to search a box for modes."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from ..support import Support
from .objective import Mode

# The mean and the spread of the log of a distance from 0 or from an end: about 0.01 to 300.
_LOG_DISTANCE = (0.7, 2.5)
# The share of points whose axes differ in size, and the spread of the logs of those factors.
_UNEVEN, _LOG_UNEVENNESS = 0.4, 2.0
# The share of points that are spread evenly along bounded axes.
_EVEN = 0.8
# From where a mode's own tail ends to where another would hardly be expected, in its widths.
_AROUND = (3.0, 1000.0)
# An axis's length is measured between these quantiles of points all over it.
_LENGTH = [0.9, 0.1]


def all_over(box: Support, n: int, rng: np.random.Generator) -> Array:
    """Points all over the box, and at every scale along its unbounded axes."""
    low, high, d = box.low, box.high, box.low.size
    uneven = rng.normal(0, _LOG_UNEVENNESS, (n, d)) * (rng.random((n, 1)) < _UNEVEN)
    offset = np.exp(rng.normal(*_LOG_DISTANCE, (n, 1)) + uneven) * rng.standard_normal((n, d))
    x = np.where(np.isfinite(low), low + np.abs(offset), high - np.abs(offset))
    x = np.where((low < 0) & (offset > low) & (offset < high), offset, x)
    # Shrinking towards the middle finds a ball, which fills next to none of its box.
    shrink = np.minimum(1.0, 2 * rng.random((n, 1)))
    even = (low + high) / 2 + (high - low) * shrink * (rng.random((n, d)) - 0.5)
    evenly = (rng.random((n, 1)) < _EVEN) | (x <= low) | (x >= high)
    return _inside(box, np.where(np.isfinite(low) & np.isfinite(high) & evenly, even, x))


def near(mode: Mode, n: int) -> Array:
    """Draws from its Laplace approximation, from a fixed stream."""
    return np.asarray(
        mode.x + np.random.default_rng(0).standard_normal((n, len(mode.x))) @ mode.axes
    )


def around(mode: Mode, box: Support, n: int, rng: np.random.Generator) -> Array:
    """Points in every direction from a mode, at distances that are even in their logarithm."""
    directions = rng.standard_normal((n, len(mode.x)))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    x = mode.x + np.geomspace(*_AROUND, n)[:, None] * directions * mode.spread
    return np.asarray(x[box.interior().contains(x)])


def along_axes(modes: list[Mode], box: Support, n: int, rng: np.random.Generator) -> Array:
    """The modes with one coordinate drawn afresh, most often on axes that are many widths long.

    Where a density has many modes, one axis is usually the cause, such as a period. The other
    coordinates of a minor mode are then about right for the main one.
    """
    low, high, fresh = box.low, box.high, all_over(box, n, rng)
    # On a positive range, as of a period, features narrow towards the low end.
    geometric = np.exp(np.log(low) + rng.random(fresh.shape) * np.log(high / low))
    fresh = np.where((low > 0) & (high < math.inf) & (rng.random((n, 1)) < 0.5), geometric, fresh)
    narrowest = np.min([mode.spread for mode in modes], axis=0)
    lengths = np.subtract(*np.quantile(fresh, _LENGTH, axis=0)) / narrowest
    rows, axes = np.arange(n), rng.choice(len(low), n, p=lengths / lengths.sum())
    x = np.array([mode.x for mode in modes])[rng.integers(len(modes), size=n)]
    x[rows, axes] = fresh[rows, axes]
    return _inside(box, x)


def varied(x: Array, box: Support, n: int, rng: np.random.Generator) -> Array:
    """A point with each of its coordinates in turn drawn afresh, n times."""
    changed = np.repeat(np.eye(len(x), dtype=bool), n, axis=0)
    return np.where(changed, all_over(box, len(changed), rng), x)


def _inside(box: Support, x: Array) -> Array:
    inner = box.interior()
    return np.asarray(np.clip(x, inner.low, inner.high))
