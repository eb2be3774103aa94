"""Guess good edges for univariate cells from values of the density, which cost less than bounds."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..bounds.grids import distinct, geometric
from ..density.density import Density

# Each step of the geometric grid is cut into so many for the first look.
_FIRST_PARTS = 8
# The cuts get a look of their own, unless no step had more than this share of them.
_MOST_LOOKS, _RESOLVED = 2, 0.1
# Points beside a step with less of the mass than this, in logs, would make no useful edges.
_LOG_SLIGHT = -9.0
# Steps so near those with mass are kept too, since bounds are loose where a density falls fast.
_BESIDE = np.ones(9)
# A level top is taken to vary by this much, since intervals are never exact there.
_LEAST_VARIATION = 0.02


def pilot_edges(density: Density, n: int) -> Array:
    """About n points that would give each cell between them an equal gap.

    They are only a start: a narrow mode that they miss is still found by the bounds.
    """
    assert density.graph is not None
    grid, x = geometric(density.support), geometric(density.support, _FIRST_PARTS)
    for _ in range(_MOST_LOOKS):
        density.tally.add(len(x))
        y = density.graph.evaluate(x)[0]
        y[~(y < np.inf)] = -np.inf
        top = np.maximum(y[:-1], y[1:])
        log_mass = top + np.log(x[1:] - x[:-1])
        log_mass -= log_mass.max(initial=-np.inf)
        matters = log_mass > _LOG_SLIGHT
        if not matters.any():
            return x[:0]
        # The total gap is least when each step gets cuts in proportion to the root of its own.
        variation = _LEAST_VARIATION - np.expm1(np.minimum(y[:-1], y[1:]) - top)
        roots = np.sqrt(np.where(matters, np.exp(log_mass) * variation, 0.0))
        totals = np.concatenate([[0.0], roots.cumsum()])
        cuts = np.interp(np.arange(0.5, n) * (totals[-1] / n), totals, x)
        # Steps that get hardly a cut keep their own ends, or a tail would be one long cell.
        near = np.convolve(matters, _BESIDE, "same")[: len(matters)] > 0
        sparse = near & (roots * n < 2 * totals[-1])
        x = np.concatenate([cuts, x[:-1][sparse], x[1:][sparse], grid])
        x = distinct(np.round(x) if density.support.integer else x)
        if roots.max() < _RESOLVED * totals[-1]:
            break
    return x
