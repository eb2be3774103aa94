"""In several dimensions, the account of the mass that no draw reaches.

Rays, slices through boxes and a fit's own proposals each measure some of it. All report it as
remainders of a domain, which gives the unresolved mass and the refusals. The flux is the mass for
each e-fold of the distance: out along a tail, or in towards a pole.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import attrs
import numpy as np

from ..arrays import Array, exp, log_sum
from ..bounds.refusals import not_integrable, unresolved
from ..bounds.remainder import MAX_UNRESOLVED
from ..density.density import Density
from ..support import Support
from .objective import values_inside

# Along an unbounded axis the domain reaches at least so many widths from the mode, and this many
# times the distance of any mass that was found; but not so far that a square overflows.
_LEAST_REACH, MARGIN, FURTHEST = 2.0**31, 2.0**21, 1e150
# A share of the mass that is not worth a wider domain.
NEGLIGIBLE = 1e-9
# Probes keep this many doubles from a pole, where the spacing of doubles would bend the trend.
CLEARANCE = 1024.0
# A flux that falls more slowly than this power of the distance does not fall.
LEVEL_RATE = 1e-4
# Towards a face, the flux of a density with no pole falls as the distance itself.
REGULAR_RATE = 0.99


class Trend(NamedTuple):
    """The flux at a distance, and the power of the distance at which it goes on falling."""

    distance: float
    log_flux: float
    rate: float

    @classmethod
    def through(cls, distance: Array, log_flux: Array) -> Trend:
        """The last two of these probes."""
        e_folds = abs(math.log(distance[-1] / distance[-2]))
        return cls(distance[-1], log_flux[-1], float(log_flux[-2] - log_flux[-1]) / e_folds)

    @property
    def is_level(self) -> bool:
        return self.rate < LEVEL_RATE

    def log_mass_beyond(self, end: float) -> float:
        if self.is_level:
            return math.inf
        e_folds = abs(math.log(end) - math.log(self.distance))
        return self.log_flux - self.rate * e_folds - math.log(self.rate)

    def reach(self, log_mass: float) -> float:
        """The distance beyond which a tail has only this much mass left."""
        e_folds = (self.log_mass_beyond(self.distance) - log_mass) / max(self.rate, LEVEL_RATE)
        return min(float(self.distance) * exp(e_folds), FURTHEST)


@attrs.frozen(eq=False)
class Remainder:
    """Mass at or beyond x that no draw reaches. It is infinite if the density has no integral."""

    x: Array
    log_mass: float


@attrs.frozen(eq=False)
class Domain:
    """A box that holds all the mass but for some remainders, of about ``exp(log_mass)`` in all."""

    box: Support
    log_mass: float
    remainders: tuple[Remainder, ...] = ()

    def plus(self, *found: Remainder | None) -> Domain:
        return attrs.evolve(self, remainders=(*self.remainders, *filter(None, found)))

    @property
    def unresolved_mass(self) -> float:
        outside = log_sum(np.array([remainder.log_mass for remainder in self.remainders]))
        return 1 / (1 + exp(self.log_mass - outside)) if outside > -math.inf else 0.0

    def checked(self, density: Density, is_proper: bool, most: float = MAX_UNRESOLVED) -> Domain:
        """Raises if the density has no integral, or too much mass where doubles cannot follow."""
        if not self.unresolved_mass > most:
            return self
        worst = max(self.remainders, key=lambda remainder: remainder.log_mass)
        if worst.log_mass == math.inf:
            raise not_integrable(density, worst.x, is_proper)
        raise unresolved(density, worst.x, self.unresolved_mass)


def least_box(support: Support, centre: Array, width: Array, distance: Array) -> Support:
    """The support, cut off far beyond mass of this width that lies up to ``distance`` from 0."""
    reach = np.minimum(_LEAST_REACH * np.maximum(width, 1.0) + MARGIN * distance, FURTHEST)
    return Support(
        np.where(np.isfinite(support.low), support.low, centre - reach),
        np.where(np.isfinite(support.high), support.high, centre + reach),
    )


def far_values(density: Density, box: Support, x: Array) -> Array:
    """log f: -inf outside the box, and NaN where it overflows or cannot be computed."""
    y = values_inside(box.interior(), density.exact, x)
    return np.where(y == np.inf, np.nan, y)
