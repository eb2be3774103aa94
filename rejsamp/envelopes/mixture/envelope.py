"""The envelope of a fitted proposal, for targets that cannot be bounded.

It is positive everywhere, so every place has some chance of being tested.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import attrs
import numpy as np

from ...arrays import EPS, Array
from ...density.density import Density
from ...proposal import Proposal
from ..base import Batch, Claim, Envelope
from .fit import Budget, Fit

# The search for M meets many local maxima; this margin in its log saves most repairs.
_MARGIN = 0.15
# Where the target is so many times the hat, the search has missed mass and is made again.
_GROSS = 10.0
# Later fitting, and a later search for M, may take these shares of the evaluations that the draws
# would, counted up to so many.
_FITTING_SHARE, _AUDIT_SHARE, _MOST_PROPOSALS = 0.25, 0.05, 2e6
# The proposals from which the integral is estimated.
_N_INTEGRAL = 2**15


@attrs.frozen(eq=False, slots=False)
class FittedEnvelope(Envelope):
    """
    Attributes
    ----------
    outer : Claim
        ``claim``, before the fit's own cuts and uncovered peaks are taken into account.
    search_again : callable
        Makes a new envelope from the present fit, and points with mass that the search missed.
    """

    fit: Fit
    budget: Budget
    outer: Claim
    search_again: Callable[[Fit, Array], FittedEnvelope]
    density: Density = attrs.field(init=False)
    claim: Claim = attrs.field(init=False)
    log_M: float = attrs.field(init=False)

    @density.default
    def _density(self) -> Density:
        return self.fit.region.density

    @claim.default
    def _claim(self) -> Claim:
        region, outer = self.fit.region, self.outer
        # The fit began on the domain of the outer claim, and can only have cut it down.
        share = outer.unresolved_mass + region.unresolved_mass + self.fit.uncovered
        return attrs.evolve(outer, domain=region.box, unresolved_mass=share)

    @log_M.default
    def _log_M(self) -> float:
        return self.fit.log_M + _MARGIN

    @property
    def proposal(self) -> Proposal:
        return self.fit.proposal

    def propose(self, n: int, rng: np.random.Generator) -> Batch:
        x = self.fit.proposal.sample(n, rng)
        return Batch.of(x, self.log_hat(x), None, rng)

    def log_hat(self, x: Array) -> Array:
        return np.asarray(self.fit.proposal.logpdf(x) + self.log_M)

    def log_squeeze(self, x: Array) -> Array:
        return np.full(len(x), -np.inf)

    def log_integral(self) -> float:
        return self.monte_carlo_log_integral(_N_INTEGRAL)

    def tightened(self, n_draws: int) -> FittedEnvelope:
        """Many draws repay more fitting, and would find peaks of f/g that few did not."""
        fit, budget = self.fit, self.budget
        n_proposals = min(n_draws / max(fit.acceptance, EPS), _MOST_PROPOSALS)
        if not fit.is_finished and _FITTING_SHARE * n_proposals > budget.n_evaluations:
            fit = fit.improved(attrs.evolve(budget, n_evaluations=_FITTING_SHARE * n_proposals))
        if _AUDIT_SHARE * n_proposals > budget.n_points:
            fit = fit.audited(int(_AUDIT_SHARE * n_proposals), budget)
        return self if fit is self.fit else attrs.evolve(self, fit=fit)

    def repaired(self, violations: Array) -> FittedEnvelope:
        excess = self.density(violations) - self.log_hat(violations)
        if excess.max() > math.log(_GROSS):
            return self.search_again(self.fit, violations[np.argsort(-excess)])
        fit = self.fit.knowing(violations).audited(self.budget.n_points, self.budget)
        return attrs.evolve(self, fit=fit)
