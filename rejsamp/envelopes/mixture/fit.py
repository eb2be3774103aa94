"""Fit a mixture to a target, so that the greatest f/g is small, and find how great it is.

Each round draws points from the mixture and climbs f/g from the worst of them. The mixture is then
changed to suit all the points that are known. Towards a pole f/g has no greatest value, so a climb
goes only a little above what is known, and its end is kept only if there is mass around it.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import attrs
import numpy as np

from ...arrays import Array, exp, log_sum
from ...errors import EnvelopeError
from ...search.cancellation import without_noise_at
from ...search.objective import ROUGH, Mode, Objective
from ...search.region import SearchRegion
from .proposal import FittedMixture
from .start import first_mixture
from .updates import nearest_axes, patched, refitted, reweighted

_MOST_ROUNDS = 24
# Components times dimensions, to which the cost of a proposal is proportional.
_MOST_COLUMNS = 300
# The first round settles for this acceptance. Each component slows every proposal, so the aim has
# halved after so many rounds.
_GOOD_ACCEPTANCE, _PATIENCE = 0.4, 6
# Below this acceptance, more fitting saves evaluations whatever the budget says.
_POOR_ACCEPTANCE = 0.02
# A component costs about this share of the time of a proposal.
_COMPONENT_COST = 0.01
# No point counts for more than this share of the mass when components are refitted.
_MOST_SHARE = 0.02
# Patches aim at this acceptance.
_PATCHED_ACCEPTANCE = 0.5
# The most by which a climb raises the greatest log(f/g), and a rise that leaves it unsettled.
_MOST_RISE, _UNSETTLED = 5.0, 0.5
# The climbs that may follow the last round.
_MOST_LAST_CLIMBS = 8
# A peak of f/g with less than this share of the mass around it is left above the hat.
_NEGLIGIBLE = 1e-10
# Random searches start from so many of the worst few hundred points, and take so many steps.
_N_STARTS, _WORST_FEW, _RANDOM_ROUNDS, _RANDOM_TRIES = 8, 300, 6, 5
# So many of the worst points are all kept, and one in so many of the rest.
_KEPT, _THINNING = 4000, 4


@attrs.frozen
class Budget:
    """
    Attributes
    ----------
    n_points : int
        Drawn in each round.
    n_evaluations : float
        After so many no round begins, unless the fit is poor.
    """

    n_points: int
    n_evaluations: float
    progress: Callable[[str], None]


@attrs.frozen(eq=False)
class Fit:
    """A proposal, and the points that it has been held against.

    Attributes
    ----------
    log_mass : float
        An estimate of log Z.
    uncovered : float
        The share of the mass around the heaviest peak of f/g that was left above the hat.
    """

    region: SearchRegion
    mode: Mode
    proposal: FittedMixture
    x: Array
    log_f: Array
    log_mass: float
    uncovered: float = 0.0
    n_rounds: int = 0

    @classmethod
    def start(cls, region: SearchRegion, modes: list[Mode]) -> Fit:
        x, log_f = np.array([mode.x for mode in modes]), np.array([mode.log_f for mode in modes])
        proposal = first_mixture(region, modes)
        return cls(region, modes[0], proposal, x, log_f, modes[0].log_mass)

    @property
    def log_ratios(self) -> Array:
        return np.asarray(self.log_f - self.proposal.logpdf(self.x))

    @property
    def log_M(self) -> float:
        return float(self.log_ratios.max())

    @property
    def acceptance(self) -> float:
        return exp(self.log_mass - self.log_M)

    @property
    def aim(self) -> float:
        """The acceptance that is good enough by now."""
        return _GOOD_ACCEPTANCE / (1 + self.n_rounds / _PATIENCE)

    @property
    def is_finished(self) -> bool:
        """Whether more rounds are unlikely to help."""
        return self.n_rounds >= _MOST_ROUNDS or self.acceptance > self.aim

    def knowing(self, x: Array) -> Fit:
        """With these points last. The worst is checked for being rounding noise."""
        log_f = Objective(self.region.density.probe, self.region.box.interior())(x)
        excess = np.where(np.isfinite(log_f), log_f - self.proposal.logpdf(x), -np.inf)
        fit = attrs.evolve(self, x=np.concatenate([self.x, x]), log_f=np.append(self.log_f, log_f))
        region = self.region
        if excess.max(initial=-np.inf) > self.log_mass + _MOST_RISE:
            region = without_noise_at(region, self.mode, x[excess.argmax()])
        kept = np.isfinite(fit.log_f) & region.contains(fit.x)
        return attrs.evolve(fit, region=region, x=fit.x[kept], log_f=fit.log_f[kept])

    def improved(self, budget: Budget) -> Fit:
        """The best of some rounds' proposals, with the points at which its f/g is highest."""
        fit, d, proposals = self, self.x.shape[1], []
        tally = self.region.density.tally
        last_evaluation = tally.in_this_thread + budget.n_evaluations
        for _ in range(_MOST_ROUNDS):
            budget.progress("fitting a proposal")
            proposals.append(fit.proposal)
            fit, x, weight = fit._explored(budget.n_points)
            fit = fit._climbed()
            spent = tally.in_this_thread > last_evaluation
            aim = _POOR_ACCEPTANCE if spent else fit.aim
            room = _MOST_COLUMNS // d - len(fit.proposal.main)
            refits = fit.n_rounds <= 2 + d // 4
            # The first weights are a guess, which even a good fit does better without.
            if (fit.acceptance > aim and fit.n_rounds > 1) or (room <= 0 and not refits):
                break
            proposal = fit.proposal
            if fit.n_rounds > 1 and refits and len(x):
                proposal = refitted(proposal, x, np.minimum(weight, _MOST_SHARE))
            elif not refits:
                proposal = fit._patched(min(room, 2 + 16 // d))
            fit = attrs.evolve(fit, proposal=reweighted(proposal, fit.x, fit.log_f))
        # All are judged on the same points, since later rounds have looked harder.
        fits = (attrs.evolve(fit, proposal=proposal) for proposal in proposals)
        best = min(fits, key=lambda fit: fit.log_M + _COMPONENT_COST * len(fit.proposal.weights))
        return best._settled()

    def _settled(self) -> Fit:
        fit = self
        for _ in range(_MOST_LAST_CLIMBS):
            before, fit = fit.log_M, fit._climbed()
            if fit.log_M < before + _UNSETTLED:
                return fit
        x = fit.x[fit.log_ratios.argmax()]
        raise EnvelopeError(
            f"No envelope was found: near {self.region.density.at(x)} the target has a pole, a "
            "funnel or a tail that no fitted proposal covers. Change variables to remove it, give "
            "a proposal that matches it there, or use MCMC.",
            x=x,
        )

    def _explored(self, n: int) -> tuple[Fit, Array, Array]:
        """With n more points. Also those of them that have mass, and their importance weights."""
        # Even weights explore around the light components, which sit where the fit was worst.
        weights = self.proposal.weights
        explorer = attrs.evolve(self.proposal, weights=(weights + 1 / len(weights)) / 2)
        fit = self.knowing(explorer.sample(n, np.random.default_rng(self.n_rounds)))
        new = slice(np.sum(fit.region.contains(self.x)), None)
        x = fit.x[new]
        log_weight = fit.log_f[new] - explorer.logpdf(x) - math.log(n)
        log_mass = log_sum(log_weight) if len(x) else self.log_mass
        ranked = np.argsort(-fit.log_ratios)
        kept = np.concatenate([ranked[:_KEPT], ranked[_KEPT::_THINNING]])
        fit = attrs.evolve(
            fit, x=fit.x[kept], log_f=fit.log_f[kept], log_mass=log_mass, n_rounds=self.n_rounds + 1
        )
        return fit, x, np.exp(log_weight - log_mass)

    def _patched(self, n: int) -> FittedMixture:
        log_density = self.proposal.main.coordinates.log_density(
            self.region.density.probe, self.region.box
        )
        aim = max(self.log_mass - math.log(_PATCHED_ACCEPTANCE), self.log_M - _MOST_RISE)
        return patched(self.proposal, log_density, self.x, self.log_f, aim, n)

    def _climbed(self) -> Fit:
        """With the ends of climbs of f/g from the worst known points."""
        proposal, ratios, box = self.proposal, self.log_ratios, self.region.box
        coordinates, log_M, log_f = (
            proposal.main.coordinates,
            ratios.max(),
            self.region.density.probe,
        )
        ratio = coordinates.objective(lambda x: log_f(x) - proposal.logpdf(x), box)
        ceiling = log_M + _MOST_RISE
        capped = Objective(lambda y: -np.abs(ratio(y) - ceiling), ratio.support)
        ranks = np.unique(np.geomspace(1, min(len(ratios), _WORST_FEW), _N_STARTS).astype(int)) - 1
        starts = self.x[np.argsort(-ratios)[ranks]]
        y, zero = coordinates.to_y(starts), np.zeros(starts.shape[1])
        axes, rng = nearest_axes(proposal.main, starts[0]), np.random.default_rng(len(self.x))
        z = capped.along(zero, axes).random_search(
            y @ np.linalg.inv(axes), (zero + 1) / 3, _RANDOM_ROUNDS, rng, _RANDOM_TRIES
        )
        y = z @ axes
        y, tops, uncovered = y[np.argsort(-capped(y))], [], self.uncovered
        for i in (0, len(y) // 2):
            axes = nearest_axes(proposal.main, self.region.clip(coordinates.to_x(y[i])))
            y[i] += capped.along(y[i], axes).maximise(zero, zero + 1, 1, ROUGH)[0] @ axes
        y = y[np.argsort(-capped(y))]
        for point, value in zip(y, ratio(y), strict=True):
            x = self.region.clip(coordinates.to_x(point))
            if value > log_M + _UNSETTLED:
                share = self._share_around(ratio, point, x)
                if share < _NEGLIGIBLE:
                    uncovered = max(uncovered, share)
                    continue
                log_M = value
            tops.append(x)
        return attrs.evolve(self.knowing(np.reshape(tops, (-1, len(zero)))), uncovered=uncovered)

    def _share_around(self, ratio: Objective, y: Array, x: Array) -> float:
        """Of the mass, as far around a point as f/g stays about as high."""
        ts = self.proposal.main
        axes, zero = nearest_axes(ts, x), 0 * y
        around = ratio.along(y, axes)
        log_volume = around.mode(zero, around.scale(zero)).log_mass + np.linalg.slogdet(axes)[1]
        log_g = self.proposal.logpdf(x) + ts.coordinates.log_jacobian(x)
        return exp(log_volume + log_g - self.log_mass)
