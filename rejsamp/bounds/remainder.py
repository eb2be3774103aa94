"""Parts of a univariate support that no cell covers: their mass, by extrapolation."""

from __future__ import annotations

import math

import attrs
import numpy as np

from ..arrays import EPS, HUGE, TINY, Array
from ..density.density import Density

# The share of the mass that may lie in remainders.
MAX_UNRESOLVED = 1e-6
# A tail may be left to extrapolation from so many times further out than the mass.
HORIZON = 1e6
# The quantiles at which the bulk starts, is centred and ends.
_QUANTILES = np.array([0.001, 0.5, 0.999])
# A remainder is "the last doubles" if it is so many wide. Doubles crowd around zero, so there they
# are taken to be as far apart as they would be at a distance of the bulk's width.
_LAST_DOUBLES = 2**10
# The trend is read at distances in these ratios, and inside a bulk that is so much wider.
_SCALES = np.array([1.0, 4.0, 16.0])
_NARROW = 64
# Each reading is the mean of these points, in case the density oscillates.
_CLUSTER = 1 + 0.004 * np.sqrt(np.arange(16))
# A mass per octave that falls more slowly than this, in logs, is level to within rounding.
_LEAST_RATE = 1e-9


@attrs.frozen
class Bulk:
    """Where the mass that was found lies, and how much it is."""

    low: float
    centre: float
    high: float
    log_mass: float

    @classmethod
    def of(cls, edges: Array, log_masses: Array) -> Bulk:
        """From the masses between successive edges."""
        top = float(log_masses.max(initial=-np.inf))
        if not math.isfinite(top):
            return cls(-HUGE, 0.0, HUGE, top)
        totals = np.exp(log_masses - top).cumsum()
        log_mass = top + math.log(totals[-1])
        first, middle, last = totals.searchsorted(totals[-1] * _QUANTILES).tolist()
        return cls(float(edges[first]), float(edges[middle]), float(edges[last + 1]), log_mass)

    @property
    def width(self) -> float:
        return min(self.high - self.low, HUGE)

    @property
    def horizon(self) -> float:
        return HORIZON * (max(abs(self.low), abs(self.high)) + self.width)

    def is_beyond_horizon(self, low: Array, high: Array) -> Array:
        return np.asarray(np.maximum(low, -high) >= self.horizon)

    def is_speck(self, low: Array, high: Array) -> Array:
        """Whether each range is no more than the last doubles beside a point."""
        size = np.clip(np.maximum(np.abs(low), np.abs(high)), self.width, HUGE)
        return np.asarray(high - low <= _LAST_DOUBLES * (EPS * size + TINY))


@attrs.frozen
class Remainder:
    """One side of a range that no cell covers.

    Attributes
    ----------
    edge, end : float
        The last point at which the density is known, and where the range ends.
    origin : float
        A narrow range's middle, or the end of the support in it: the density is taken for a power
        of the distance from there. For a wide range, the point from which a tail falls.
    log_mass : float
        Infinite if the mass per octave of that distance is not falling.
    rate : float
        How fast it falls. 1 is a bounded density in a narrow range, and NaN that it was not read.
    """

    edge: float
    end: float
    origin: float
    is_narrow: bool
    log_mass: float
    rate: float = math.nan

    @classmethod
    def beside(cls, edge: float, end: float, bulk: Bulk, density: Density) -> Remainder:
        """With its geometry settled, and its mass not yet known."""
        support = density.support
        if not support.integer and abs(end - edge) < bulk.width / _NARROW:
            at_an_end = end in (float(support.low), float(support.high))
            return cls(edge, end, end if at_an_end else edge + (end - edge) / 2, True, math.inf)
        # Never at the edge itself, even if the mass piles up against it.
        least = max(bulk.width / _NARROW, _LAST_DOUBLES * EPS * abs(edge), support.integer)
        distance = min(max(abs(edge - bulk.centre), least), HUGE)
        origin = min(max(edge - math.copysign(distance, end - edge), -HUGE), HUGE)
        return cls(edge, end, origin, False, math.inf)

    @property
    def log_distance(self) -> float:
        return float(np.log(min(abs(self.edge - self.origin), HUGE)))

    def extrapolated(self, density: Density, log_negligible: float) -> Remainder:
        """With the mass that it has if the mass per octave of distance goes on as it was."""
        inner = density.support.interior()
        factors = np.outer(_SCALES, _CLUSTER) ** (1 if self.is_narrow else -1)
        x = self.origin + np.clip(self.edge - self.origin, -HUGE, HUGE) * factors
        x = np.clip(np.round(x) if inner.integer else x, inner.low, inner.high)
        distance = np.log(np.minimum(np.abs(x - self.origin), HUGE))
        masses = density.exact(x.ravel()).reshape(x.shape) + distance
        usable = masses < np.inf
        count = usable.sum(axis=1)
        mass = np.logaddexp.reduce(np.where(usable, masses, -np.inf), axis=1) - np.log(count)
        if mass[0] == -np.inf or mass[0] < log_negligible:
            return attrs.evolve(self, log_mass=float(mass[0]))
        distance = np.where(usable, distance, 0.0).sum(axis=1) / count
        rates = (mass[1:] - mass[0]) / np.abs(distance[1:] - distance[0])
        rate = float(rates[np.isfinite(rates)].max(initial=0.0))
        if rate < _LEAST_RATE:
            return self
        log_mass = float(mass[0] - rate * abs(distance[0] - self.log_distance)) - math.log(rate)
        return attrs.evolve(self, log_mass=log_mass, rate=rate)
