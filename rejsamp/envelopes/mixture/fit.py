"""Fit a mixture to a target, so that the greatest f/g is small, and find how great it is.

Each round draws points from the mixture and climbs f/g from the worst of them. The mixture is then
changed to suit all the points that are known.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import attrs
import numpy as np

from ...arrays import Array, exp, log_sum
from ...bounds.remainder import MAX_UNRESOLVED
from ...errors import EnvelopeError
from ...search.cancellation import without_noise_at
from ...search.objective import Mode, Objective
from ...search.region import SearchRegion
from .peaks import MOST_RISE, NEW_PEAK, Peaks
from .proposal import FittedMixture
from .start import first_mixture
from .updates import patched, refitted, reweighted

# Rounds in all, those that follow a repair included.
_MOST_ROUNDS = 40
# The t's are refitted in the first so many rounds, and one more for every four axes; then patched.
_REFITS = 3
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
# Patches aim at this acceptance. A round adds two, and more in few dimensions: so many columns.
_PATCHED_ACCEPTANCE, _PATCHED_COLUMNS = 0.5, 16
# A fit is checked once more for every so many components, up to so many times.
_PATCHES_PER_CHECK, _MOST_CHECKS = 8, 4
# The checks that may follow the last round.
_MOST_LAST_CHECKS = 8
# A peak of f/g with less than this share of the mass around it is left above the hat.
_LOG_NEGLIGIBLE = math.log(1e-12)
# A component that is fewer doubles wide than this has followed a pole as far as doubles go.
_LEAST_DOUBLES = 1e3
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
        return self._is_exhausted or self.acceptance > self.aim

    def knowing(self, x: Array) -> Fit:
        """With these points last. The worst is checked for being rounding noise."""
        log_f = Objective(self.region.density.probe, self.region.box.interior())(x)
        excess = np.fmax(log_f - self.proposal.logpdf(x), -np.inf)
        fit = attrs.evolve(self, x=np.concatenate([self.x, x]), log_f=np.append(self.log_f, log_f))
        region = self.region
        if excess.max(initial=-np.inf) > self.log_mass + MOST_RISE:
            region = without_noise_at(region, self.mode, x[excess.argmax()])
        kept = np.isfinite(fit.log_f) & region.contains(fit.x)
        return attrs.evolve(fit, region=region, x=fit.x[kept], log_f=fit.log_f[kept])

    def improved(self, budget: Budget, progress: Callable[[str], None] = lambda step: None) -> Fit:
        """A better proposal, with the points at which its f/g is highest."""
        fit, tally = self, self.region.density.tally
        last_evaluation = tally.in_this_thread + budget.n_evaluations

        def is_good(fit: Fit) -> bool:
            is_spent = tally.in_this_thread > last_evaluation
            # The first weights are a guess, which even a good fit does better without.
            return fit.n_rounds > 1 and fit.acceptance > (_POOR_ACCEPTANCE if is_spent else fit.aim)

        proposals = []
        while True:
            progress("fitting a proposal")
            proposals.append(fit.proposal)
            fit, x, weight = fit._explored(budget.n_points)
            fit = fit._climbed()
            if is_good(fit) or fit._is_exhausted:
                # All are judged on the same points, since later rounds have looked harder.
                fit = min((attrs.evolve(fit, proposal=p) for p in proposals), key=Fit._cost)
                if fit._is_exhausted:
                    return fit._settled(budget)
                before, fit = fit.log_M, fit._checked(budget)
                if fit.log_M < before + NEW_PEAK:
                    return fit._resolved()
            fit = fit._updated(x, weight)

    def audited(self, n_points: int, budget: Budget) -> Fit:
        """Held against so many more points, and fitted further if they show much higher f/g."""
        fit = attrs.evolve(self._explored(n_points)[0]._climbed(), n_rounds=self.n_rounds)
        if fit.log_M < self.log_M + NEW_PEAK:
            return fit
        return fit._settled(budget) if fit._is_exhausted else fit.improved(budget)

    @property
    def _room(self) -> int:
        """For more components."""
        return _MOST_COLUMNS // len(self.mode.x) - len(self.proposal.main)

    @property
    def _is_refitting(self) -> bool:
        return self.n_rounds <= _REFITS + len(self.mode.x) // 4

    @property
    def _is_exhausted(self) -> bool:
        return self.n_rounds >= _MOST_ROUNDS or (self._room <= 0 and not self._is_refitting)

    def _cost(self) -> float:
        """The log of the time for a draw, but for a constant."""
        return self.log_M + _COMPONENT_COST * len(self.proposal.weights)

    def _updated(self, x: Array, weight: Array) -> Fit:
        """After a round that drew these points with these importance weights."""
        proposal, region = self.proposal, self.region
        if not self._is_refitting:
            log_density = proposal.main.coordinates.log_density(region.density.probe, region.box)
            aim = max(self.log_mass - math.log(_PATCHED_ACCEPTANCE), self.log_M - MOST_RISE)
            n = min(self._room, 2 + _PATCHED_COLUMNS // x.shape[1])
            proposal = patched(proposal, log_density, self.x, self.log_f, aim, n)
        elif self.n_rounds > 1 and len(x):
            proposal = refitted(proposal, x, np.minimum(weight, _MOST_SHARE))
        return attrs.evolve(self, proposal=reweighted(proposal, self.x, self.log_f))

    def _checked(self, budget: Budget) -> Fit:
        """After more climbs: the more patches were needed, the less one quiet climb shows."""
        fit = self._climbed()
        for _ in range(min(len(self.proposal.main) // _PATCHES_PER_CHECK, _MOST_CHECKS)):
            if fit.log_M < self.log_M + NEW_PEAK:
                fit = fit._explored(budget.n_points)[0]._climbed()
        return attrs.evolve(fit, n_rounds=self.n_rounds)

    def _settled(self, budget: Budget) -> Fit:
        """When the proposal can change no more, M must rise until climbs find nothing higher."""
        fit = self
        for _ in range(_MOST_LAST_CHECKS):
            before, fit = fit.log_M, fit._checked(budget)
            if fit.log_M < before + NEW_PEAK:
                return fit._resolved()
        raise self._no_envelope(fit.x[fit.log_ratios.argmax()])

    def _resolved(self) -> Fit:
        """Raises if there is mass in a pole that is too steep for doubles, or has no integral."""
        ts = self.proposal.main
        x = self.region.clip(ts.coordinates.to_x(ts.centres))
        spacing = np.spacing(np.abs(x) + np.abs(ts.coordinates.origin))
        moved = np.diag(ts.squared_distances(ts.coordinates.to_y(x + _LEAST_DOUBLES * spacing)))
        narrow = np.flatnonzero((moved > 1)[1:]) + 1
        if len(narrow) and len(ts) > 2:
            log_masses = self.region.density.probe(x[narrow]) - ts.log_parts(x)[narrow, narrow]
            if log_sum(log_masses) > self.log_mass + math.log(MAX_UNRESOLVED):
                raise self._no_envelope(x[narrow[moved[narrow].argmax()]])
        return self

    def _no_envelope(self, x: Array) -> EnvelopeError:
        return EnvelopeError(
            f"No envelope was found: near {self.region.density.at(x)} the target has a pole, a "
            "funnel or a tail that no fitted proposal covers. Check that it has an integral. Then "
            "change variables to remove that, give a proposal that matches it, or use MCMC.",
            x=x,
        )

    def _explored(self, n: int) -> tuple[Fit, Array, Array]:
        """With n more points. Also those of them that have mass, and their importance weights."""
        # Even weights explore around the light components, which sit where the fit was worst.
        weights = self.proposal.weights
        explorer = attrs.evolve(self.proposal, weights=(weights + 1 / len(weights)) / 2)
        fit = self.knowing(explorer.sample(n, np.random.default_rng([self.n_rounds, len(self.x)])))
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

    def _climbed(self) -> Fit:
        """With the ends of climbs of f/g from the worst known points."""
        peaks, log_negligible = Peaks(self.region, self.proposal), self.log_mass + _LOG_NEGLIGIBLE
        x, log_left = peaks.above(self.x, self.log_ratios, log_negligible, not self._is_refitting)
        uncovered = max(self.uncovered, exp(log_left - self.log_mass))
        return attrs.evolve(self.knowing(x), uncovered=uncovered)
