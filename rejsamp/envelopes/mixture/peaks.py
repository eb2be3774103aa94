"""Climb f/g from the worst known points.

Towards a pole f/g has no greatest value. So a climb goes only a little above what is known, and
its end counts only if there is mass around it.
"""

from __future__ import annotations

import attrs
import numpy as np

from ...arrays import Array
from ...search.objective import ROUGH, Mode, Objective
from ...search.region import SearchRegion
from .proposal import FittedMixture
from .updates import nearest_axes

# The most by which a climb raises the greatest log(f/g), and a rise that shows a new peak.
MOST_RISE, NEW_PEAK = 5.0, 0.5
# Random searches start from so many of the worst points, and take so many steps.
_N_STARTS, _WORST_FEW, _RANDOM_ROUNDS, _RANDOM_TRIES = 8, 1000, 6, 5
# Their first step in standard deviations, and how many of them go on by the gradient.
_FIRST_STEP, _N_ASCENTS = 0.3, 2
# More climbs start so many standard deviations from so many of the outermost patches.
_BEYOND, _N_OUTERMOST = 2.0, 3


@attrs.frozen(eq=False)
class Peaks:
    """Of log(f/g), which is climbed in the coordinates y of the proposal's main family."""

    region: SearchRegion
    proposal: FittedMixture

    @property
    def _ratio(self) -> Objective:
        log_f, log_g = self.region.density.probe, self.proposal.logpdf
        return self.proposal.main.coordinates.objective(
            lambda x: log_f(x) - log_g(x), self.region.box
        )

    def _to_x(self, y: Array) -> Array:
        return self.region.clip(self.proposal.main.coordinates.to_x(y))

    def above(
        self, x: Array, log_ratios: Array, log_negligible: float, has_patches: bool
    ) -> tuple[Array, float]:
        """The ends of climbs from these points, but for new peaks of negligible mass; and the log
        of the mass of the heaviest of those."""
        ratio, log_M = self._ratio, log_ratios.max()
        ceiling = log_M + MOST_RISE
        capped = Objective(lambda y: -np.abs(ratio(y) - ceiling), ratio.support)
        worst = x[np.argsort(-log_ratios)[:_WORST_FEW]]
        y = self._climb(capped, worst, has_patches, np.random.default_rng(len(x)))
        kept, log_left = np.ones(len(y), bool), -np.inf
        for i, value in enumerate(ratio(y)):
            if value > log_M + NEW_PEAK and (log_mass := self._log_mass(y[i])) < log_negligible:
                kept[i], log_left = False, max(log_left, log_mass)
            else:
                log_M = max(log_M, value)
        return self._to_x(y[kept]), log_left

    def _climb(
        self, ratio: Objective, worst: Array, has_patches: bool, rng: np.random.Generator
    ) -> Array:
        """The ends, highest first."""
        ts, zero = self.proposal.main, np.zeros(worst.shape[1])
        axes = nearest_axes(ts, worst[0])
        whitened = ratio.along(zero, axes)
        z = _far_apart(np.linalg.solve(axes.T, ts.coordinates.to_y(worst).T).T)
        z = whitened.random_search(z, zero + _FIRST_STEP, _RANDOM_ROUNDS, rng, _RANDOM_TRIES)
        beyond = self._beyond_patches(ratio) if has_patches else z[:0]
        y = np.concatenate([beyond, z[np.argsort(-whitened(z))] @ axes])
        for point in y[: len(beyond) + _N_ASCENTS]:
            axes = nearest_axes(ts, self._to_x(point))
            point += ratio.along(point, axes).maximise(zero, zero + 1, 1, ROUGH) @ axes
        return np.asarray(y[np.argsort(-ratio(y))])

    def _beyond_patches(self, ratio: Objective) -> Array:
        """Points past the outermost patches: the valleys that they lie in may go on."""
        ts = self.proposal.main
        outermost = np.argsort(-ts.squared_distances(ts.centres)[1])[:_N_OUTERMOST]
        axes = ts.axes[outermost]
        y = ts.centres[outermost, None] + _BEYOND * np.concatenate([axes, -axes], axis=1)
        return np.asarray(y[np.arange(len(y)), ratio(y).argmax(axis=1)])

    def _log_mass(self, y: Array) -> float:
        """Of the target, as far around a point as f/g stays about as high."""
        ts, ratio, x = self.proposal.main, self._ratio, self._to_x(y)
        log_volume = Mode(y, ratio.at(y), ratio.extent(y, nearest_axes(ts, x))).log_mass
        return float(log_volume + self.proposal.logpdf(x) + ts.coordinates.log_jacobian(x))


def _far_apart(z: Array) -> Array:
    """The first few of the points, passing over those that lie near one already taken."""
    taken: list[Array] = []
    while len(z) and len(taken) < _N_STARTS:
        taken.append(z[0])
        z = z[np.linalg.norm(z - z[0], axis=1) > (1 + np.linalg.norm(z[0])) / 2]
    return np.array(taken)
