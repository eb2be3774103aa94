"""Normals on intervals, accurate however far into a tail or narrow the interval is."""

from __future__ import annotations

import functools
import math

import attrs
import numpy as np
from scipy import special

from ...arrays import Array

# Where the log-density falls by less than this, the closed form of the mass cancels.
_LEAST_FALL = 0.1
# Beyond this fall no mass is left that a double could show.
_GREATEST_FALL = 45.0
# Gauss–Legendre with so many nodes is exact to rounding up to that fall.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(40)


def _quadrature(rate: Array, length: Array) -> tuple[Array, Array]:
    """Nodes and weights, along a last axis, for the weight exp(−rate·t − t²/2) on (0, length)."""
    reach = 2 * _GREATEST_FALL / (rate + np.hypot(rate, math.sqrt(2 * _GREATEST_FALL)))
    half = np.minimum(length, reach)[..., None] / 2
    t = half * (_NODES + 1)
    return t, half * _WEIGHTS * np.exp(-t * (rate[..., None] + t / 2))


def _mass(rate: Array, length: Array) -> Array:
    """The integral of exp(−rate·t − t²/2) over (0, length)."""
    fall = length * (rate + length / 2)
    near, far = (special.erfcx(t / math.sqrt(2)) for t in (rate, rate + length))
    mass: Array = math.sqrt(math.pi / 2) * (near - np.exp(-fall) * far)
    narrow = (length > 0) & (fall < _LEAST_FALL)
    if narrow.any():
        mass[narrow] = _quadrature(rate[narrow], length[narrow])[1].sum(axis=-1)
    return mass


@attrs.frozen(eq=False, slots=False)
class TruncatedNormals:
    """An array of normals, each on an interval.

    All is measured from the mode, in units t of the scale. There the density is proportional to
    exp(−rate·|t| − t²/2) for −below < t < above, and no large terms are left to cancel.
    """

    mode: Array
    scale: Array
    rate: Array
    below: Array
    above: Array

    @classmethod
    def of(cls, loc: Array, scale: Array, low: Array, high: Array) -> TruncatedNormals:
        mode = np.clip(loc, low, high)
        lengths = np.abs(mode - loc), mode - low, high - mode
        return cls(mode, scale, *(length / scale for length in lengths))

    @functools.cached_property
    def _masses(self) -> tuple[Array, Array]:
        """Above the mode, and in all."""
        above = _mass(self.rate, self.above)
        return above, above + _mass(self.rate, self.below)

    def logpdf(self, x: Array) -> Array:
        """For x inside the intervals."""
        t = np.abs(x - self.mode) / self.scale
        return np.asarray(-t * (self.rate + t / 2) - np.log(self.scale * self._masses[1]))

    def moments(self) -> tuple[Array, Array]:
        """The mean and the variance of t."""
        (up, upper), (down, lower) = (_quadrature(self.rate, n) for n in (self.above, self.below))
        t, weight = np.concatenate([up, -down], axis=-1), np.concatenate([upper, lower], axis=-1)
        weight /= weight.sum(axis=-1, keepdims=True)
        mean = (weight * t).sum(axis=-1)
        return mean, (weight * (t - mean[..., None]) ** 2).sum(axis=-1)

    def mean(self) -> Array:
        return np.asarray(self.mode + self.scale * self.moments()[0])

    def log_probability(self) -> Array:
        """Of the interval, under the whole normal."""
        return np.asarray(np.log(self._masses[1] / math.sqrt(2 * math.pi)) - self.rate**2 / 2)

    def entropy(self) -> Array:
        mean, variance = self.moments()
        fall = self.rate * np.abs(mean) + (mean**2 + variance) / 2
        return np.asarray(np.log(self.scale * self._masses[1]) + fall)

    def draw(self, rng: np.random.Generator) -> Array:
        """One draw from each: a side of the mode, and then rejection from an exponential.

        With the rate of Robert (1995), at least 60% are accepted on any interval.
        """
        above, total = self._masses
        upwards = rng.random(len(total)) * total < above
        decay = 2 / (self.rate + np.hypot(self.rate, 2.0))
        shrink = np.expm1(-np.where(upwards, self.above, self.below) / decay)
        t, waiting = np.empty(len(total)), np.arange(len(total))
        while len(waiting):
            t[waiting] = tried = -decay * np.log1p(shrink * rng.random(len(waiting)))
            rejected = rng.standard_exponential(len(waiting)) < (tried - decay) ** 2 / 2
            waiting, decay, shrink = waiting[rejected], decay[rejected], shrink[rejected]
        return np.asarray(self.mode + self.scale * np.where(upwards, t, -t))
