"""Weights on a finite set of integers."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import attrs
import numpy as np

from ..arrays import Array, Traced, step
from .base import Univariate
from .fields import brief
from .numerics import choose, running_total


@attrs.frozen(slots=False, eq=False)
class IntegerTable(Univariate):
    """What ``scipy.stats.rv_discrete(values=...)`` becomes.

    It is traceable, so points that lie far apart are found without a search.

    Parameters
    ----------
    points : ndarray
        Whole numbers as doubles, strictly increasing.
    probabilities : ndarray
        One for each point, with sum 1.
    """

    _integer = True

    points: Array = attrs.field(repr=brief)
    probabilities: Array = attrs.field(repr=brief)

    @cached_property
    def support(self) -> tuple[int, int]:
        return (int(self.points[0]), int(self.points[-1]))

    @property
    def mean(self) -> float:
        return float(self.probabilities @ self.points)

    @property
    def var(self) -> float:
        return float(self.probabilities @ (self.points - self.mean) ** 2)

    @cached_property
    def _totals(self) -> Array:
        return running_total(self.probabilities)

    @cached_property
    def _steps(self) -> tuple[Array, Array]:
        edges = np.union1d(self.points, self.points + 1)
        values = np.full(len(edges) + 1, -np.inf)
        values[np.searchsorted(edges, self.points) + 1] = np.log(self.probabilities)
        return edges, values

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        return self.points[choose(self._totals, n, rng)].astype(np.int64)

    def _log_inside(self, x: Any) -> Any:
        values = step(x, *self._steps)
        return values if isinstance(x, Traced) else np.where(x == np.floor(x), values, -np.inf)

    def _cdf(self, x: Array) -> Any:
        return step(x, self.points, self._totals)

    def _log_mass(self, low: Any, high: Any) -> float:
        return float(np.log(self.probabilities[(self.points >= low) & (self.points <= high)].sum()))
