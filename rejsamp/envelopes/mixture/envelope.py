"""The envelope of a fitted proposal, for targets that boxes cannot bound.

It is positive everywhere, so unlike boxes bounded by probing it leaves no place untested.
"""

from __future__ import annotations

import math

import attrs
import numpy as np

from ...arrays import Array
from ...bounds.frame import Frame
from ...bounds.undefined import refuse_undefined
from ...density.checks import settle
from ...density.density import Density
from ...density.pair import Pair
from ...errors import EnvelopeError, Guarantee, show
from ...search.objective import Mode, Objective
from ...search.ratio import Ratio
from ...search.tails import mass_beyond
from ...target import Target
from ..base import Claim
from ..given.envelope import ProposalEnvelope, candidates
from .fit import Fit

# The search for M meets many local maxima; a margin saves most repairs.
_MARGIN = 0.15
_MOST_REFITS = 4


def _unfittable(x: Array, reason: str) -> EnvelopeError:
    return EnvelopeError(
        f"No envelope was found: near x = {show(x)} the target has a pole, or a tail too heavy to "
        f"fit, and {reason}. Give a proposal that matches it there, or change variables.",
        x=x,
    )


class FittedEnvelope(ProposalEnvelope):
    """With M as high as the fit's own points show; `searched` looks for worse."""

    def __init__(self, density: Density, fit: Fit, centre: Array, claim: Claim) -> None:
        pair = Pair.of(Target.from_logpdf(density, density.support.pairs()), fit.proposal, density)
        ratio = Ratio(density, pair.proposal_density, claim.domain, centre)
        super().__init__(pair, ratio, fit.log_M() + _MARGIN, claim)
        self.fit = fit

    def _refitted(self, x: Array) -> FittedEnvelope:
        fit = self.fit.knowing(x).improved()
        return FittedEnvelope(self.density, fit, self.ratio.centre, self.claim)

    def searched(self) -> FittedEnvelope:
        envelope = self
        for refits_left in range(_MOST_REFITS, -1, -1):
            fit = envelope.fit
            peak = envelope.ratio.highest(np.concatenate([candidates(envelope.pair), fit.x]))
            if peak.value == math.inf:
                raise _unfittable(peak.x, self.claim.reason)
            if peak.value < envelope.log_M + 0.5 or not refits_left:
                break
            envelope = envelope._refitted(peak.x[None])
        envelope.log_M = max(envelope.log_M, peak.value + _MARGIN)
        return envelope

    def repaired(self, violations: Array) -> FittedEnvelope:
        return self._refitted(violations).searched()

    def log_integral(self) -> float:
        return self.log_M + float(np.log(self.weigh(2**15)[1].mean()))


def fitted_envelope(density: Density, modes: list[Mode], reason: str) -> FittedEnvelope:
    for mode in modes:
        if mode.pole is not None:
            raise _unfittable(mode.pole, reason)
    mode = modes[0]
    frame = Frame.around(mode.x, mode.covariance, density.support, whiten=False)
    fit = Fit.start(Objective(density.probe, frame.domain.interior()), modes).improved()
    claim = Claim(Guarantee.ESTIMATED, reason, frame.domain, 0.0)
    envelope = FittedEnvelope(density, fit, mode.x, claim)
    x = candidates(envelope.pair)
    body = x[np.argsort(-fit.proposal.logpdf(x))[: len(x) // 2 : 4]]
    refuse_undefined(density, body, density.probe(body))
    x, ratio = envelope.weigh(4096)
    share = mass_beyond(density, frame, x, ratio, envelope.log_M)
    density = settle(density, x[np.argsort(-ratio)[:6]])
    claim = attrs.evolve(claim, unresolved_mass=share)
    return FittedEnvelope(density, fit, mode.x, claim).searched()
