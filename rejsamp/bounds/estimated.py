"""Estimated bounds on ranges of the line, from the function's values at points."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..density.density import Density
from ..support import Support
from .enclosure import Enclosure
from .probes import Probes
from .refusals import without_isolated_nan

# Unevenly spaced, so that no period can hide between them.
_FRACTIONS = np.array([0.0, 0.23, 0.5, 0.81, 1.0])[:, None]


class ProbeBounds:
    """The extremes of all values ever seen in a cell, with a margin for how much they bend.

    Attributes
    ----------
    caution : float
        Multiplies the margin. Each repair raises it.
    """

    cost = float(len(_FRACTIONS))

    def __init__(self, density: Density, probes: Probes, domain: Support) -> None:
        self.density = density
        self.probes = probes
        self.domain = domain
        self.caution = 1.0
        self.work = density.work

    def values(self, x: Array) -> Array:
        return without_isolated_nan(self.density, x, self.density.probe(x), self.domain)

    def learn(self, x: Array) -> None:
        """Look closely around points at which the bounds proved wrong."""
        probes = self.probes.joined(x, self.values(x))
        near = np.searchsorted(probes.x, x)
        self.probes = probes.zoomed(self.values, near, 1e-3, self.domain.integer)

    def __call__(self, low: Array, high: Array) -> Enclosure:
        x = np.minimum(low + (high - low) * _FRACTIONS, high)
        x = np.round(x) if self.domain.integer else x
        y = self.values(x.T.ravel()).reshape(-1, len(_FRACTIONS)).T
        self.probes = self.probes.joined(x.T.ravel(), y.T.ravel())
        first, last = np.searchsorted(self.probes.x, low), np.searchsorted(self.probes.x, high)
        ends = np.stack([first, last], axis=1).ravel()
        most = np.maximum(np.maximum.reduceat(self.probes.y, ends)[::2], y.max(axis=0))
        least = np.minimum(np.minimum.reduceat(self.probes.y, ends)[::2], y.min(axis=0))

        height = np.exp(y - most)
        chords = height[0] + (height[-1] - height[0]) * np.nan_to_num((x - low) / (high - low))
        bend = np.abs(height - chords).max(axis=0)
        floor = np.exp(least - most)
        # Values that rise and fall within a cell may do so again between the probes.
        steps = np.diff(height, axis=0)
        turns = (steps[1:] * steps[:-1] < 0).sum(axis=0)
        margin = self.caution * (bend * (1 + 2 * turns) + 0.01 * (1 - floor))
        if self.domain.integer:
            margin = np.where(last - first == high - low, 0.0, margin)
        upper = np.where(np.isfinite(most), most + np.log1p(margin), most)
        lower = most + np.log(np.maximum(floor - margin, 0.0))
        return Enclosure(np.where(np.isfinite(most), lower, -np.inf), upper, y[2])


class ListedBounds:
    """Exact bounds on single integers."""

    work = 1
    cost = 1.0

    def __init__(self, density: Density) -> None:
        self.density = density

    def __call__(self, low: Array, high: Array) -> Enclosure:
        values = self.density.probe(low)
        self.density.refuse_nan(low, values)
        return Enclosure(values, values, values)
