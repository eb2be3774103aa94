"""The rounding error in log f at particular points, cancellation included."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import HUGE, Array
from ..calling.caller import Caller
from ..graph.interval import Interval
from ..support import Support
from ..tracing.trace import Graph, columns

# Scatter is measured at this many points on each side, and the error may be so many times as large.
_NEIGHBOURS, _SCATTER_MARGIN = 4, 8
# They are a prime number of roundings apart, so that the errors do not repeat.
_STEP = 37
# Integers have no near neighbours at which to measure it.
_INTEGER_NOISE = 1e-4
# A function and its graph are as good as each other if their logs differ by less than this.
_SAME_LOG = 1e-12


def roughness(
    log_f: Callable[[Array], Array], support: Support, x: Array, step: Array | float
) -> Array:
    """How much log f scatters as x is multiplied again and again by ``1 + step``."""
    inner = support.interior()
    powers = np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1).reshape(-1, *[1] * x.ndim)
    near = np.clip(x * (1 + step) ** powers, inner.low, inner.high)
    values = log_f(near.reshape(-1, *support.shape)).reshape(len(near), -1)
    # The median second difference, since a jump is not noise.
    scatter = np.sort(np.abs(np.diff(values, 2, axis=0)), axis=0)
    scatter = scatter[np.isfinite(scatter).sum(axis=0) // 2, np.arange(len(x))]
    return np.where(np.isfinite(scatter), _SCATTER_MARGIN * scatter, 0.0)


def measured(log_f: Callable[[Array], Array], caller: Caller, x: Array) -> Array:
    """From the function's values alone."""
    if caller.support.integer or not len(x):
        return np.full(len(x), _INTEGER_NOISE)
    return roughness(log_f, caller.support, x, _STEP * caller.epsilon)


def enclosed(graph: Graph, x: Array) -> Array:
    """The width of the graph's bounds at each point; NaN where that is no measure of rounding."""
    points = columns(x)
    low, high, flaw = graph.program.bound(Interval(points, points))[0]
    # Rounded outwards, the log of an exact zero is bounded by about the least double.
    width = np.where(high < -HUGE / 2, 0.0, high - low) + np.zeros(len(x))
    # A branch that intervals cannot decide widens them too.
    return np.asarray(width if flaw is None else np.where(flaw > 0, np.nan, width))


def explained(graph: Graph, x: Array, values: Array, log_difference: Array) -> Array:
    """How far the function's ``values`` are from the graph's, where its rounding explains that."""
    distance: Array = np.fmax(np.abs(log_difference), 0.0)
    if distance.max(initial=0.0) < _SAME_LOG:
        return distance
    written = graph.bound_as_written(x)
    is_rounding = (written.lo <= values) & (values <= written.hi)
    return np.where(is_rounding, distance, 0.0)
