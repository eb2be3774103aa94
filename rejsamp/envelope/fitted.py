"""The envelope of a fitted proposal, for targets that boxes cannot bound.

It is positive everywhere, so unlike boxes bounded by probing it leaves no place untested.
"""

from __future__ import annotations

import math

import attrs
import numpy as np

from ..arrays import Array
from ..bounds.frame import Frame
from ..bounds.landscape import Landscape, Mode
from ..bounds.ratio import Ratio
from ..bounds.undefined import refuse_undefined
from ..density import Density
from ..errors import EnvelopeError, Guarantee, show
from ..pairing import Pair
from ..target import Target
from .base import Standing, settle
from .fitting import Fit
from .given import ProposalEnvelope, candidates
from .tails import mass_beyond

# The search for M meets many local maxima; a margin saves most mendings.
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

    def __init__(self, density: Density, fit: Fit, centre: Array, standing: Standing) -> None:
        pair = Pair(Target.from_logpdf(density, density.support.pairs()), fit.proposal, density)
        ratio = Ratio(density, pair.proposal_density, standing.domain, centre)
        super().__init__(pair, ratio, fit.log_M() + _MARGIN, standing)
        self.fit = fit

    def _refitted(self, x: Array) -> FittedEnvelope:
        fit = self.fit.knowing(x).improved()
        return FittedEnvelope(self.density, fit, self.ratio.centre, self.standing)

    def searched(self) -> FittedEnvelope:
        envelope = self
        for refits_left in range(_MOST_REFITS, -1, -1):
            fit = envelope.fit
            peak = envelope.ratio.highest(np.concatenate([candidates(envelope.pair), fit.x]))
            if peak.value == math.inf:
                raise _unfittable(peak.x, self.standing.reason)
            if peak.value < envelope.log_M + 0.5 or not refits_left:
                break
            envelope = envelope._refitted(peak.x[None])
        envelope.log_M = max(envelope.log_M, peak.value + _MARGIN)
        return envelope

    def mended(self, faults: Array) -> FittedEnvelope:
        return self._refitted(faults).searched()

    def log_integral(self) -> float:
        return self.log_M + float(np.log(self.weigh(2**15)[1].mean()))


def fitted_envelope(density: Density, modes: list[Mode], reason: str) -> FittedEnvelope:
    for mode in modes:
        if mode.pole is not None:
            raise _unfittable(mode.pole, reason)
    mode = modes[0]
    frame = Frame.around(mode.x, mode.covariance, density.support, whiten=False)
    fit = Fit.start(Landscape(density.probe, frame.domain.interior()), modes).improved()
    standing = Standing(Guarantee.ESTIMATED, reason, frame.domain, 0.0)
    envelope = FittedEnvelope(density, fit, mode.x, standing)
    x = candidates(envelope.pair)
    body = x[np.argsort(-fit.proposal.logpdf(x))[: len(x) // 2 : 4]]
    refuse_undefined(density, body, density.probe(body))
    x, ratio = envelope.weigh(4096)
    share = mass_beyond(density, frame, x, ratio, envelope.log_M)
    settle(density, x[np.argsort(-ratio)[:6]])
    envelope.standing = attrs.evolve(standing, unresolved_mass=share)
    return envelope.searched()
