"""The proposal of minimax exponential tilting for a normal on a box.

Z. I. Botev (2017), "The normal law under linear restrictions: simulation and estimation via
minimax tilting", Journal of the Royal Statistical Society B 79, 125–148.

Each axis is drawn in turn from its conditional normal, shifted and cut to its interval. The shifts
that make the greatest f/g least belong to a saddle point.
"""

from __future__ import annotations

import math

import attrs
import numpy as np

from ...arrays import Array
from ...support import Support
from .quadratic import Quadratic
from .univariate import TruncatedNormals

_MOST_NEWTON_STEPS = 300
_MOST_HALVINGS = 60
# A change in the objective that rounding alone may cause, so that it does not refuse a step.
_ROUNDING = 1e-11
# The Newton step, in scales, below which one more step reaches the limit of precision.
_CONVERGED = 1e-7


@attrs.frozen(eq=False)
class Tilted:
    """Axis k is normal with ``scale[k]`` about ``loc[k] + coupling[k] @ (x − saddle)``, cut to the
    box. A row of ``coupling`` involves only axes that come earlier in ``order``."""

    box: Support
    order: Array
    saddle: Array
    loc: Array
    scale: Array
    coupling: Array

    @classmethod
    def fit(cls, log_f: Quadratic, box: Support) -> Tilted:
        """Raises `numpy.linalg.LinAlgError` unless ``log_f`` is strictly concave."""
        order = _tightest_first(log_f, box)
        # The Cholesky factor of the precision, from the last axis back, holds the conditionals.
        backwards = np.ix_(order[::-1], order[::-1])
        factor = np.empty_like(log_f.precision)
        factor[backwards] = np.linalg.cholesky(log_f.precision[backwards]).T
        scale = 1 / np.diag(factor)
        coupling = -factor * scale[:, None]
        np.fill_diagonal(coupling, 0.0)
        loc = _saddle_locations(log_f, scale, box)
        saddle = TruncatedNormals.of(loc, scale, box.low, box.high).mean()
        return cls(box, order, saddle, loc, scale, coupling)

    @property
    def factor(self) -> Array:
        """A, where log g is −|A·x − b|²/2 less the log-probabilities of the intervals."""
        return np.asarray((np.eye(len(self.loc)) - self.coupling) / self.scale[:, None])

    def slope_at_saddle(self) -> Array:
        """The gradient of log g."""
        normals = TruncatedNormals.of(self.loc, self.scale, self.box.low, self.box.high)
        off_mean = (self.saddle - normals.mode) / self.scale - normals.moments()[0]
        direct = (self.loc - self.saddle) / self.scale**2
        return np.asarray(direct + (off_mean / self.scale) @ self.coupling)

    def logpdf(self, x: Array) -> Array:
        loc = self.loc + (x - self.saddle) @ self.coupling.T
        normals = TruncatedNormals.of(loc, self.scale, self.box.low, self.box.high)
        return np.where(self.box.contains(x), normals.logpdf(x).sum(axis=1), -np.inf)

    def propose(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """n points, and log g at them."""
        inner, d = self.box.interior(), len(self.order)
        x, offsets, log_g = np.empty((d, n)), np.empty((d, n)), np.zeros(n)
        for done, k in enumerate(self.order):
            loc = self.loc[k] + self.coupling[k, self.order[:done]] @ offsets[:done]
            low, high, scale = self.box.low[k], self.box.high[k], self.scale[k]
            if low == -np.inf and high == np.inf:
                x[k] = loc + scale * rng.standard_normal(n)
                log_g -= ((x[k] - loc) / scale) ** 2 / 2 + math.log(math.sqrt(2 * math.pi) * scale)
            else:
                normals = TruncatedNormals.of(loc, scale, low, high)
                x[k] = np.clip(normals.draw(rng), inner.low[k], inner.high[k])
                log_g += normals.logpdf(x[k])
            offsets[done] = x[k] - self.saddle[k]
        return np.ascontiguousarray(x.T), log_g


def _tightest_first(log_f: Quadratic, box: Support) -> Array:
    """The order of Genz and Bretz: next comes the axis whose interval is least probable, given the
    earlier ones at their means."""
    covariance = np.linalg.inv(log_f.precision)
    mean = log_f.centre + covariance @ log_f.gradient
    # No conditional variance is less than this, whatever rounding makes of the updates.
    least = 1 / np.diag(log_f.precision)
    waiting, order = np.arange(len(mean)), []
    while len(waiting):
        variance = np.maximum(np.diag(covariance), least)[waiting]
        normals = TruncatedNormals.of(
            mean[waiting], np.sqrt(variance), box.low[waiting], box.high[waiting]
        )
        i = int(np.argmin(normals.log_probability()))
        k, waiting = waiting[i], np.delete(waiting, i)
        order.append(k)
        regression = covariance[k] / variance[i]
        mean = mean + regression * (normals.mean()[i] - mean[k])
        covariance = covariance - np.outer(regression, covariance[k])
    return np.array(order)


def _saddle_locations(log_f: Quadratic, scale: Array, box: Support) -> Array:
    """The locations of the tilted normals at the saddle point, by Newton's method.

    For a given x the best tilts make x the mean of each cut normal. What remains to be maximised,
    log f(x) − Σ log g_k(x_k), is concave in x. Steps are taken in the locations, which determine x
    and cannot leave the box.
    """

    def state(loc: Array) -> tuple[Array, Array, float]:
        """The means, the variances in units of the scale, and log g at the means."""
        normals = TruncatedNormals.of(loc, scale, box.low, box.high)
        offset, variance = normals.moments()
        log_g = (variance / 2 - normals.entropy()).sum()
        return normals.mode + scale * offset, variance, float(log_g)

    precision = log_f.precision * np.outer(scale, scale)
    loc = log_f.centre
    x, variance, log_g = state(loc)
    for _ in range(_MOST_NEWTON_STEPS):
        slope, spread = log_f.slope(x), np.sqrt(variance)
        curvature = precision * np.outer(spread, spread) + np.diag(np.maximum(1 - variance, 0))
        step = np.linalg.solve(curvature, spread * (scale * slope + (x - loc) / scale)) / spread
        noise = _ROUNDING + np.abs(slope) @ np.spacing(np.abs(x))
        for fraction in 0.5 ** np.arange(_MOST_HALVINGS):
            tried = loc + fraction * step * scale
            new_x, new_variance, new_log_g = state(tried)
            move = new_x - x
            gain = (slope - log_f.precision @ move / 2) @ move - (new_log_g - log_g)
            if gain > -noise:
                break
        else:
            break
        loc, x, variance, log_g = tried, new_x, new_variance, new_log_g
        if np.all(np.abs(step) < _CONVERGED * (1 + np.abs(loc - x) / scale)):
            break
    return loc
