"""Estimated bounds on intervals of one axis, from the function's values at points."""

from __future__ import annotations

import attrs
import numpy as np

from ..arrays import Array, step
from ..density.density import Density
from .enclosure import BLIND, EXAMINED, FAILED, Bounds, Enclosure
from .listed import extremes
from .probes import Probes
from .refusals import without_isolated_nan

# Unevenly spaced, so that no period can hide between them.
_FRACTIONS = np.array([0.0, 0.23, 0.5, 0.81, 1.0])[:, None]
# The margin of a cell whose values lie on a straight line, as a share of their range.
_LEAST_MARGIN = 0.01


@attrs.frozen(eq=False)
class Floor:
    """A step function that the hat may not go below: ``levels[i]`` up to ``edges[i]``."""

    edges: Array = attrs.Factory(lambda: np.empty(0))
    levels: Array = attrs.Factory(lambda: np.array([-np.inf]))

    def __call__(self, x: Array) -> Array:
        return np.asarray(step(x, self.edges, self.levels))


@attrs.frozen(eq=False)
class ProbeBounds(Bounds):
    """The extremes of all values ever seen in a cell, with a margin for how much they bend.

    Attributes
    ----------
    log_negligible : float or None
        The mass below which a cell that holds a failed point is not worth a closer look. None
        once set-up is over, when NaN at anything but a lone point is an error.
    window : int
        For weights that jump from one integer to the next, how many in a row make one probe.
    caution : float
        Multiplies the margin. Each repair raises it.
    """

    density: Density
    probes: Probes
    log_negligible: float | None
    window: int = 1
    floor: Floor = Floor()
    caution: float = 1.0
    cost: float = attrs.field(init=False)
    work: int = attrs.field(init=False)

    is_rigorous = False

    @cost.default
    def _cost(self) -> float:
        return float(len(_FRACTIONS) * self.window)

    @work.default
    def _work(self) -> int:
        return self.density.work * self.window**2

    def values(self, x: Array) -> Array:
        y = self.density.probe(x)
        return y if self.log_negligible is not None else without_isolated_nan(self.density, x, y)

    def _windows(self, x: Array, low: Array, high: Array) -> tuple[Array, Array]:
        """The least and greatest of the values at x and the integers after it, within its cell."""
        start = np.maximum(np.minimum(x, high - self.window + 1), low)
        k = np.minimum(start[..., None] + np.arange(self.window), high[:, None])
        y = self.values(k.ravel()).reshape(k.shape)
        return y.min(axis=-1), y.max(axis=-1)

    def __call__(self, low: Array, high: Array) -> Enclosure:
        return self.updated(low, high)[1]

    def updated(self, low: Array, high: Array) -> tuple[ProbeBounds, Enclosure]:
        """With a few more probes in each of these cells, and the bounds that they give."""
        x = np.minimum(low + (high - low) * _FRACTIONS, high)
        x = np.round(x) if self.density.support.integer else x
        points = x.T.ravel()
        values = self.values(points)
        bounds = attrs.evolve(self, probes=self.probes.joined(points, values))
        return bounds, bounds._enclosure(low, high, x, values.reshape(-1, len(_FRACTIONS)).T)

    def _enclosure(self, low: Array, high: Array, x: Array, y: Array) -> Enclosure:
        integer = self.density.support.integer
        first, last = self.probes.x.searchsorted(low), self.probes.x.searchsorted(high)
        least, most = extremes(self.probes.y, first, last)
        middle, complete = y[len(y) // 2], integer & (last - first == high - low)
        if self.window > 1:
            dips, y = self._windows(x, low, high)
            least, complete = np.fmin(least, dips.min(axis=0)), high - low < self.window
        least, most = np.fmin(least, y.min(axis=0)), np.maximum(most, y.max(axis=0))

        margin = np.where(complete, 0.0, self._margin((x - low) / (high - low), y, least, most))
        upper = np.where(most == -np.inf, most, most + np.log1p(margin))
        lower = most + np.log(np.maximum(np.exp(least - most) - margin, 0.0))
        lower, upper = np.where(np.isfinite(most), lower, -np.inf), np.fmax(upper, self.floor(low))
        failed = ~(most < np.inf)
        state = failed * (FAILED | EXAMINED)
        if failed.any():
            state |= (failed & self._is_blind(first, last, high - low)) * BLIND
            upper, middle = (
                np.where(failed, np.inf, upper),
                np.where(middle < np.inf, middle, -np.inf),
            )
        return Enclosure(lower, upper, middle, state)

    def _margin(self, fractions: Array, y: Array, least: Array, most: Array) -> Array:
        """How far f may pass the values seen, as a share of the greatest."""
        height = np.exp(y - most)
        chords = height[0] + (height[-1] - height[0]) * np.fmax(fractions, 0.0)
        bend = np.abs(height - chords).max(axis=0)
        # Values that rise and fall within a cell may do so again between the probes.
        steps = height[1:] - height[:-1]
        turns = (steps[1:] * steps[:-1] < 0).sum(axis=0)
        margin = bend * (1 + 2 * turns) - _LEAST_MARGIN * np.expm1(least - most)
        return np.asarray(self.caution * margin)

    def _is_blind(self, first: Array, last: Array, width: Array) -> Array:
        """Whether the probes that did not fail, if any, show next to no mass."""
        usable = np.where(self.probes.y < np.inf, self.probes.y, np.nan)
        most = -extremes(-usable, first, last)[0]
        negligible = -np.inf if self.log_negligible is None else self.log_negligible
        return np.asarray(~(most + np.log(width + self.density.support.integer) > negligible))
