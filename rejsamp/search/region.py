"""The part of a support that is searched, and the coordinates that suit it."""

from __future__ import annotations

import math

import attrs
import numpy as np

from ..arrays import EPS, Array
from ..density.density import Density
from ..support import Support
from .coordinates import LogRatios, Unconstrained
from .objective import Mode, Objective, bisected
from .remainders import Remainder, Trend

# A wall is located by so many halvings, and is the simplex's if it is within this of it.
_HALVINGS, _SAME_WALL = 30, 1e-7
# What is left of a simplex at the two probes that show how its density falls towards that wall.
_LEFT = np.array([1e-9, 1e-12])


@attrs.frozen(eq=False)
class SearchRegion:
    """A box on which a density's values can be trusted.

    Attributes
    ----------
    unresolved_mass : float
        The share of the mass that lies in the support but outside the box.
    shares : ndarray
        The axes, if any, that the density confines to a simplex.
    """

    density: Density
    box: Support
    unresolved_mass: float = 0.0
    shares: Array = attrs.Factory(lambda: np.empty(0, np.intp))

    def coordinates(self, origin: Array) -> Unconstrained:
        support = self.density.support
        if not len(self.shares):
            return Unconstrained(support, origin)
        low, high = support.low.copy(), support.high.copy()
        low[self.shares], high[self.shares] = -np.inf, np.inf
        return LogRatios(Support(low, high), origin, self.shares)

    def around(self, origin: Array) -> tuple[Unconstrained, Objective]:
        """Unconstrained coordinates, and the log-density in them."""
        coordinates = self.coordinates(origin)
        return coordinates, coordinates.log_density(self.density.probe, self.box)

    def heights(self, x: Array, log_f: Array | None = None) -> Array:
        """That log-density, which does not depend on the origin. NaN counts as -inf."""
        coordinates = self.coordinates(self.box.low)
        log_f = self.density.probe(x) if log_f is None else log_f
        return np.asarray(np.fmax(log_f + coordinates.log_jacobian(x), -np.inf))

    def contains(self, x: Array) -> Array:
        return np.asarray(self.box.interior().contains(x))

    def clip(self, x: Array) -> Array:
        inner = self.box.interior()
        return np.asarray(np.clip(x, inner.low, inner.high))

    def knowing_simplex(self, x: Array) -> SearchRegion:
        """With the axes along which, from a point with mass, the density ends at Σx = 1."""
        axes = np.flatnonzero((self.box.low == 0) & (self.box.high >= 1) & (x < 1))
        if len(axes) < 2:
            return self
        log_f, steps = Objective(self.density.probe, self.box.interior()), np.eye(len(x))[axes]
        inside = bisected(
            lambda t: log_f(x + t[:, None] * steps) > -np.inf, 0 * x[axes], 1 - x[axes], _HALVINGS
        )
        for wall in inside:
            shares = axes[np.abs(inside - wall) < _SAME_WALL]
            if len(shares) > 1 and abs(x[shares].sum() + wall - 1) < _SAME_WALL:
                return attrs.evolve(self, shares=shares)
        return self

    def beside_simplex(self, mode: Mode, log_mass: float) -> Remainder | None:
        """What lies nearer the wall Σx = 1 than doubles can be, of this much mass in all."""
        if not len(self.shares):
            return None
        x = np.stack([mode.x] * (1 + len(_LEFT)))
        x[1:, self.shares] *= (1 - _LEFT[:, None]) / mode.x[self.shares].sum()
        heights = self.heights(x)
        if heights[-1] == -np.inf:
            return None
        trend = Trend.through(_LEFT, heights[1:] - heights[0])
        # The flux at the mode is the mass over its width in e-folds, which is about 1/rate.
        log_top = log_mass + math.log(max(trend.rate, EPS))
        return Remainder(x[-1], log_top + trend.log_mass_beyond(EPS))
