"""The points from which a search for modes may still climb."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Array

# When no point is left that may lead elsewhere, so many of the others are handed out at a time.
# Their climbs are short, and show that the known modes are reached again and again.
_N_EXPLAINED = 8


class Candidates:
    """Points with mass, highest first. Each is handed out at most once.

    Parameters
    ----------
    leads_elsewhere : callable
        For points and their heights, whether they may lie under a mode that is not yet known. It
        costs evaluations, so it is asked only as points come up.

    Attributes
    ----------
    infinite : ndarray
        The points at which the density is infinite, which are kept apart.
    """

    def __init__(
        self, d: int, leads_elsewhere: Callable[[Array, Array], Array], rng: np.random.Generator
    ) -> None:
        self._leads_elsewhere, self._rng = leads_elsewhere, rng
        self.x = self.infinite = self._explained = np.empty((0, d))
        self._height = np.empty(0)

    def __len__(self) -> int:
        return len(self.x) + len(self._explained)

    def add(self, x: Array, height: Array) -> None:
        self.infinite = np.concatenate([self.infinite, x[height == np.inf]])
        x, height = np.concatenate([self.x, x]), np.concatenate([self._height, height])
        ranked = np.argsort(-height)
        ranked = ranked[np.isfinite(height[ranked])]
        self.x, self._height = x[ranked], height[ranked]

    def best(self) -> Array:
        """The highest that may lead elsewhere, as one row; or none."""
        return self._take(np.arange(len(self.x)))

    def any(self) -> Array:
        x = self._take(self._rng.permutation(len(self.x)))
        if not len(x):
            x, self._explained = np.split(self._rng.permutation(self._explained), [_N_EXPLAINED])
        return x

    def _take(self, order: Array) -> Array:
        elsewhere = np.empty(0, bool)
        while not elsewhere.any() and len(elsewhere) < len(order):
            rows = order[len(elsewhere) : 2 * len(elsewhere) + 1]
            found = self._leads_elsewhere(self.x[rows], self._height[rows])
            elsewhere = np.append(elsewhere, found)
        seen, unseen = np.split(order, [len(elsewhere)])
        x, left = self.x[seen[elsewhere][:1]], np.sort(np.append(seen[elsewhere][1:], unseen))
        self._explained = np.concatenate([self._explained, self.x[seen[~elsewhere]]])
        self.x, self._height = self.x[left], self._height[left]
        return np.asarray(x)
