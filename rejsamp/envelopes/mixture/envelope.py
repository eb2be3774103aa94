"""The envelope of a fitted proposal, for targets that cannot be bounded.

It is positive everywhere, so every place has some chance of being tested.
"""

from __future__ import annotations

import math

import attrs
import numpy as np

from ...arrays import Array
from ...bounds.frame import Frame
from ...bounds.refusals import unresolved, zero_everywhere
from ...bounds.remainder import MAX_UNRESOLVED
from ...bounds.undefined import refuse_undefined
from ...density.checks import settle
from ...density.density import Density
from ...errors import Guarantee
from ...proposal import Proposal
from ...search.modes import Found, search_modes
from ...search.objective import Mode
from ...search.overflow import knowing_modes
from ...search.region import SearchRegion
from ...search.tails import mass_beyond, refuse_ridges
from ...support import Support
from ..base import Batch, Claim, Envelope
from ..options import Options
from .fit import Budget, Fit

# The search for M meets many local maxima; this margin in its log saves most repairs.
_MARGIN = 0.15
# Where the target is so many times the hat, the search has missed mass and is made again.
_GROSS = 10.0
# The points of a round of fitting, for each axis; and at least, where the target is cheap.
_ROUND, _CHEAP_ROUND = 150, 3000
# For each axis, the evaluations of a costly target with one mode after which no round begins. That
# leaves room for the round under way and the last climbs, within 4,000 in all.
_FRUGAL = 2900
# Later fitting may take this share of the evaluations that the draws would.
_FITTING_SHARE = 0.25
# The proposals at which the target must be defined, and at which its precision is checked.
_N_DEFINED, _N_SETTLED = 128, 6


@attrs.frozen(eq=False, slots=False)
class FittedEnvelope(Envelope):
    """
    Attributes
    ----------
    found, options
        The search that was made and what the user asked of it, for when it must be made again.
    outer : Claim
        ``claim``, before the fit's own cuts and uncovered peaks are taken into account.
    """

    fit: Fit
    found: Found
    options: Options
    outer: Claim
    density: Density = attrs.field(init=False)
    claim: Claim = attrs.field(init=False)
    log_M: float = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        fit, outer, cut = self.fit, self.outer, self.fit.region.box
        domain = Support(
            np.maximum(outer.domain.low, cut.low), np.minimum(outer.domain.high, cut.high)
        )
        share = outer.unresolved_mass + fit.region.unresolved_mass + fit.uncovered
        object.__setattr__(self, "claim", attrs.evolve(outer, domain=domain, unresolved_mass=share))
        object.__setattr__(self, "density", fit.region.density)
        object.__setattr__(self, "log_M", fit.log_M + _MARGIN)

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
        return self.monte_carlo_log_integral(2**15)

    def tightened(self, n_draws: int) -> FittedEnvelope:
        """A fit that was cut short to save evaluations goes on, once the draws will repay that."""
        fit, budget = self.fit, _budget(self.found, self.options)
        affordable = _FITTING_SHARE * n_draws / max(fit.acceptance, 1e-9)
        if fit.is_finished or affordable < budget.n_evaluations:
            return self
        return attrs.evolve(self, fit=fit.improved(attrs.evolve(budget, n_evaluations=affordable)))

    def repaired(self, violations: Array) -> FittedEnvelope:
        excess = self.density(violations) - self.log_hat(violations)
        worst_first = violations[np.argsort(-excess)]
        if excess.max() > math.log(_GROSS):
            return fitted(self.density, self.options, self.claim.reason, worst_first, self)
        budget = _budget(self.found, self.options)
        return attrs.evolve(self, fit=self.fit.knowing(violations).improved(budget))


def fitted(
    density: Density,
    options: Options,
    reason: str,
    starts: Array,
    earlier: FittedEnvelope | None = None,
) -> FittedEnvelope:
    """Search for modes and fit a proposal to them, keeping what an earlier envelope has learnt."""
    before = density.tally.in_this_thread if earlier else 0
    found = None if earlier is None else attrs.evolve(earlier.found, region=earlier.fit.region)
    found = search_modes(density, options.points, starts, options.effort, options.progress, found)
    if not found.modes:
        raise zero_everywhere(density, proven=False)
    density, mode = knowing_modes(density, found.modes), found.modes[0]
    refuse_ridges(density, mode)
    frame = Frame.around(mode.x, mode.covariance, density.support, whiten=False)
    region = attrs.evolve(found.region, density=_checked(density, mode, found.region.box))
    fit = Fit.start(region, found.modes)
    if earlier is not None:
        fit = fit.knowing(starts)
    fit = fit.improved(_budget(found, options, density.tally.in_this_thread - before))
    doubt = found.doubt or ("" if earlier is None else earlier.claim.doubt)
    claim = Claim(Guarantee.ESTIMATED, reason, frame.domain, _beside_simplex(region, mode), doubt)
    # The progress bar is gone by the time of a repair, and could not be pickled.
    later = Options(options.points, effort=options.effort, is_proper=options.is_proper)
    envelope = FittedEnvelope(fit, found, later, claim)
    if region.box is density.support:
        mass_beyond(density, frame, *envelope.weigh(256), envelope.log_M)
    return envelope


def _beside_simplex(region: SearchRegion, mode: Mode) -> float:
    if not len(region.shares):
        return 0.0
    x, share = region.beside_simplex(mode)
    if share > MAX_UNRESOLVED:
        raise unresolved(region.density, x, share)
    return share


def _checked(density: Density, mode: Mode, box: Support) -> Density:
    """The density, once it is known to be defined and precise around its mode."""
    steps = np.random.default_rng(0).standard_normal((_N_DEFINED, len(mode.x)))
    x = np.concatenate([mode.x[None], mode.x + steps @ mode.axes])
    x = x[box.interior().contains(x)]
    refuse_undefined(density, x, density.probe(x))
    return settle(density, x[:_N_SETTLED])


def _budget(found: Found, options: Options, spent: int = 0) -> Budget:
    density, effort = found.region.density, max(options.effort, 1.0)
    d = density.support.low.size
    if density.graph is not None or len(found.modes) > 1:
        return Budget(max(_CHEAP_ROUND, _ROUND * d), math.inf, options.progress)
    return Budget(_ROUND * (d + 1), _FRUGAL * d * effort - spent, options.progress)
