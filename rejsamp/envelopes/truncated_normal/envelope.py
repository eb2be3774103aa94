"""The envelope of a normal on a box: a tilted proposal above it, and a quadratic below."""

from __future__ import annotations

import functools
import math

import attrs
import numpy as np
from scipy import special

from ...arrays import Array
from ...density.density import Density
from ...support import Support
from ..base import Batch, Claim, Envelope
from .quadratic import Quadratic
from .tilting import Tilted
from .univariate import TruncatedNormals

# Every sweep gives a valid bound; later ones add little.
_MEAN_FIELD_SWEEPS = 10
# The proposals from which the integral is estimated.
_N_INTEGRAL = 2**14


@attrs.frozen(eq=False, slots=False)
class TruncatedNormalEnvelope(Envelope):
    density: Density
    claim: Claim
    log_M: float
    tilted: Tilted
    squeeze: Quadratic

    def propose(self, n: int, rng: np.random.Generator) -> Batch:
        x, log_g = self.tilted.propose(n, rng)
        return Batch.of(x, log_g + self.log_M, self.log_squeeze(x), rng)

    def log_hat(self, x: Array) -> Array:
        return self.tilted.logpdf(x) + self.log_M

    def log_squeeze(self, x: Array) -> Array:
        if self.interior.contains_all(x):
            return self.squeeze(x)
        return np.where(self.interior.contains(x), self.squeeze(x), -np.inf)

    def log_integral(self) -> float:
        return self.monte_carlo_log_integral(_N_INTEGRAL)

    def log_integral_bounds(self) -> tuple[float, float]:
        return self._log_squeeze_mass, self.log_M

    @functools.cached_property
    def _log_squeeze_mass(self) -> float:
        """A lower bound on it."""
        box = self.claim.domain
        return max(_union_bound(self.squeeze, box), _mean_field_bound(self.squeeze, box))


def _union_bound(log_f: Quadratic, box: Support) -> float:
    """The whole normal less what lies beyond each face: close where the box cuts off little."""
    covariance = np.linalg.inv(log_f.precision)
    mean, spread = log_f.centre + covariance @ log_f.gradient, np.sqrt(np.diag(covariance))
    outside = special.ndtr(np.stack([box.low - mean, mean - box.high]) / spread).sum()
    if not outside < 1:
        return -math.inf
    log_volume = -np.linalg.slogdet(log_f.precision / (2 * np.pi))[1] / 2
    return float(log_f(mean) + log_volume + math.log1p(-outside))


def _mean_field_bound(log_f: Quadratic, box: Support) -> float:
    """log Z ≥ E log f + entropy, under any distribution: here, independent cut normals.

    It is close where the box, more than the correlations, shapes the mass.
    """
    scale, loc, mean = np.diag(log_f.precision) ** -0.5, log_f.centre.copy(), log_f.centre.copy()
    for _ in range(_MEAN_FIELD_SWEEPS):
        for k in range(len(loc)):
            loc[k] = mean[k] + scale[k] ** 2 * log_f.slope(mean)[k]
            mean[k] = TruncatedNormals.of(loc[k], scale[k], box.low[k], box.high[k]).mean()
    normals = TruncatedNormals.of(loc, scale, box.low, box.high)
    return float(log_f(mean) + (normals.entropy() - normals.moments()[1] / 2).sum())
