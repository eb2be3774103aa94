"""A component made of the target's own profiles along its axes: for skew, kinks and heavy tails.

It is exact for a product of independent factors, which no elliptical shape covers well.
"""

from __future__ import annotations

import functools
from typing import Self

import attrs
import numpy as np

from ...arrays import Array, log_sum
from ...search.coordinates import Unconstrained
from ...search.objective import Objective
from .proposal import Family

# Where each profile is measured, on either side: asinh of the distance in standard deviations.
# Each stretch is tried only while mass is left, since a density may be slow to compute far out.
_STRETCHES = (np.arange(0.25, 3.01, 0.25), np.arange(3.5, 6.1, 0.5), np.arange(8.0, 41.0, 4.0))
# A profile ends when its log has fallen by this much.
_FALL = 30.0
# Profiles are raised to a power below 1, which costs about this much in log M for a normal.
_TEMPERING = 0.1
# The formulae are 0/0 on a level piece, so it is taken to fall by at least this.
_LEAST_FALL = 1e-12


@attrs.frozen(eq=False, slots=False)
class LogLinear:
    """A univariate density whose log is linear between knots, and which is zero outside them."""

    knots: Array
    levels: Array

    @functools.cached_property
    def _pieces(self) -> tuple[Array, Array, float]:
        """Each piece's fall from its higher end and its probability; and the log of the total."""
        fall = np.maximum(np.abs(np.diff(self.levels)), _LEAST_FALL)
        tops = np.maximum(self.levels[1:], self.levels[:-1])
        log_masses = tops + np.log(-np.expm1(-fall) / fall * np.diff(self.knots))
        return fall, np.exp(log_masses - log_sum(log_masses)), log_sum(log_masses)

    def logpdf(self, x: Array) -> Array:
        return np.interp(x, self.knots, self.levels - self._pieces[2], -np.inf, -np.inf)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        falls, probabilities, _ = self._pieces
        i = rng.choice(len(falls), n, p=probabilities)
        t = -np.log1p(rng.random(n) * np.expm1(-falls[i])) / falls[i]
        t = np.where(self.levels[i + 1] > self.levels[i], 1 - t, t)
        return np.asarray(self.knots[i] + t * np.diff(self.knots)[i])


@attrs.frozen(eq=False)
class Profiles(Family):
    """y = z @ axes, where the asinh of each z has its own density."""

    coordinates: Unconstrained
    axes: Array
    inverse: Array
    factors: tuple[LogLinear, ...]

    @classmethod
    def measure(cls, coordinates: Unconstrained, log_f: Objective, axes: Array) -> Self:
        """Through the origin, where a normal with these axes fits ``log_f``."""
        # Of all axes for that normal, the symmetric root of its correlations turns them least.
        spread = np.hypot.reduce(axes, axis=0)
        _, sizes, turn = np.linalg.svd(axes / spread)
        axes, inverse = (turn.T * sizes) @ turn * spread, (turn.T / sizes) @ turn / spread[:, None]
        power, top, factors = 1 / (1 + 2 * _TEMPERING / len(axes)), log_f.at(0 * spread), []
        for axis in axes:
            (down, below), (up, above) = (_profile(log_f, way * axis, top) for way in (-1, 1))
            knots, levels = np.r_[-down[::-1], 0, up], np.r_[below[::-1], 0, above]
            factors.append(LogLinear(knots, power * levels))
        return cls(coordinates, axes, inverse, tuple(factors))

    def log_parts(self, x: Array) -> Array:
        z = self.inverse.T @ self.coordinates.to_y(x).T
        log_g = sum(factor.logpdf(u) for factor, u in zip(self.factors, np.arcsinh(z), strict=True))
        log_g -= np.log1p(z * z).sum(axis=0) / 2 + self.coordinates.log_jacobian(x)
        return np.asarray(log_g + np.linalg.slogdet(self.inverse)[1])[None]

    def draw(self, counts: Array, rng: np.random.Generator) -> Array:
        z = np.sinh([factor.draw(counts[0], rng) for factor in self.factors])
        return self.coordinates.to_x(z.T @ self.axes)


def _profile(log_f: Objective, axis: Array, top: float) -> tuple[Array, Array]:
    """Knots in u on one side, and the log-density of u there, relative to that at 0."""
    knots = levels = np.empty(0)
    for u in _STRETCHES:
        level = log_f(np.sinh(u)[:, None] * axis) - top + np.log(np.cosh(u))
        knots, levels = np.append(knots, u), np.append(levels, np.clip(level, -2 * _FALL, _FALL))
        if levels[-1] < -_FALL:
            break
    return knots, levels
