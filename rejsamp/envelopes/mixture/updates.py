"""Ways to change a mixture so that the greatest f/g at some known points falls."""

from __future__ import annotations

import math

import attrs
import numpy as np

from ...arrays import Array
from ...search.objective import Objective
from .proposal import Family, FittedMixture, StudentTs, triangular
from .start import degrees_of_freedom

# The least weight of the guard, and the weight that is shared evenly: a light component that is
# only just heavy enough would leave gaps between the known points.
_GUARD_WEIGHT, _SHARED_WEIGHT = 0.02, 0.12
# The greatest ratio is approached through ever higher powers of all the ratios.
_POWERS = np.geomspace(1, 30, 40)
# The most by which one update multiplies or divides a weight, and the least weight.
_MOST_PULL, _LEAST_WEIGHT = 20.0, 1e-9
# A family that lowers log M by less than this is not worth evaluating at every proposal.
_IDLE = 0.07
# A component is refitted only to points that carry this much of the mass.
_LEAST_SHARE = 1e-6
# A point further than this, in standard deviations for each axis, pulls no harder than one there.
_OUTLIER = 2.0
# A new component is so many times as wide as the target's curvature suggests.
_PATCH_WIDTH = 1.5


def refitted(mixture: FittedMixture, x: Array, weight: Array) -> FittedMixture:
    """One step of expectation-maximisation on weighted points, for the t's but their shoulders."""
    parts = mixture.log_parts(x) + np.log(mixture.weights)[:, None]
    shares = mixture.by_family(np.exp(parts - np.logaddexp.reduce(parts, axis=0)) * weight)
    others: list[Family] = [
        _moved(family, x, share) if isinstance(family, StudentTs) else family
        for family, share in zip(mixture.others, shares[1:-1], strict=True)
    ]
    return attrs.evolve(mixture, others=tuple(others), main=_moved(mixture.main, x, shares[-1]))


def _moved(ts: StudentTs, x: Array, shares: Array) -> StudentTs:
    y, centres, axes, d = ts.coordinates.to_y(x), ts.centres.copy(), ts.axes.copy(), x.shape[1]
    squares = ts.squared_distances(y)
    for k in np.flatnonzero(shares[1:].sum(axis=1) > _LEAST_SHARE) + 1:
        share = shares[k] / shares[k].sum()
        # The old fit counts as 2d points, against the effective number of the new ones.
        trust = 1 / (1 + 2 * d * (share @ share))
        pull = trust * share * np.minimum(1.0, _OUTLIER**2 * d / squares[k])
        used = pull > 0
        centres[k] += pull[used] @ (y[used] - centres[k])
        rows = [math.sqrt(1 - trust) * axes[k], np.sqrt(pull[used, None]) * (y[used] - centres[k])]
        axes[k] = triangular(np.concatenate(rows))
    return attrs.evolve(ts, centres=centres, axes=axes)


def reweighted(mixture: FittedMixture, x: Array, log_f: Array) -> FittedMixture:
    """With weights that make the greatest f/g small, and without families that hardly help."""
    parts = mixture.log_parts(x)
    top = parts.max(axis=0)
    parts, log_f = np.exp(parts - top), log_f - top
    rows = mixture.by_family(np.arange(len(parts)))

    def best_for(families: list[int]) -> tuple[Array, float]:
        used = np.concatenate([rows[i] for i in (0, *families, -1)])
        return _minimax(parts[used], log_f, mixture.weights[used])

    kept = list(range(1, len(rows) - 1))
    weights, log_M = best_for(kept)
    for family in tuple(kept):
        fewer = [i for i in kept if i != family]
        without, log_M_without = best_for(fewer)
        if log_M_without < log_M + _IDLE:
            kept, weights = fewer, without
    return attrs.evolve(mixture, others=tuple(mixture.families[i] for i in kept), weights=weights)


def _minimax(parts: Array, log_f: Array, weights: Array) -> tuple[Array, float]:
    """Weights for these rows of densities, the guard's first; and the greatest log(f/g) then."""
    weights = weights / weights.sum()
    for power in _POWERS:
        g = weights @ parts
        log_ratio = log_f - np.log(g)
        stress = np.exp(power * (log_ratio - log_ratio.max()))
        pull = np.clip(parts @ (stress / g) / stress.sum(), 1 / _MOST_PULL, _MOST_PULL)
        weights = np.maximum(weights * pull ** (1 / (1 + power)), _LEAST_WEIGHT)
        weights[0] = max(weights[0], _GUARD_WEIGHT)
        weights /= weights.sum()
    weights = (weights + _SHARED_WEIGHT / len(weights)) / (1 + _SHARED_WEIGHT)
    return weights, float(np.max(log_f - np.log(weights @ parts)))


def patched(
    mixture: FittedMixture, log_density: Objective, x: Array, log_f: Array, log_aim: float, n: int
) -> FittedMixture:
    """With up to n more components, each where f/g is now highest and just heavy enough to bring
    it down to the aim. ``log_density`` is the target's, in the coordinates of the main family."""
    log_g, ts, weights = mixture.logpdf(x), mixture.main, mixture.weights
    for _ in range(n):
        worst = int(np.argmax(log_f - log_g))
        if log_f[worst] - log_g[worst] < log_aim:
            break
        y, axes = ts.coordinates.to_y(x[worst]), nearest_axes(ts, x[worst])
        around, zero = log_density.along(y, axes), np.zeros(len(y))
        shape = around.mode(zero, around.scale(zero, zero + 1)).axes @ axes
        ts = ts.plus(y, _PATCH_WIDTH * shape, degrees_of_freedom(len(y)))
        part = StudentTs(ts.coordinates, ts.centres[-1:], ts.axes[-1:], ts.df[-1:]).log_parts(x)[0]
        log_weight = np.clip(log_f[worst] - log_aim - part[worst], math.log(_LEAST_WEIGHT), -1)
        weights, log_g = (
            np.append(weights, np.exp(log_weight)),
            np.logaddexp(log_g, log_weight + part),
        )
    return attrs.evolve(mixture, main=ts, weights=weights / weights.sum())


def nearest_axes(ts: StudentTs, x: Array) -> Array:
    """Those of the component that is highest at x, other than the shoulder."""
    return np.asarray(ts.axes[1 + np.argmax(ts.log_parts(x[None])[1:, 0])])
