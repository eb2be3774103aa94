"""Fit a mixture of heavy-tailed proposals to a target, where boxes cannot bound it."""

from __future__ import annotations

import math

import attrs
import numpy as np

from ..arrays import Array, log_sum
from ..bounds.frame import Frame
from ..bounds.modes import Landscape, Mode, refuse_undefined
from ..bounds.ratio import Ratio
from ..density import Density
from ..distributions import Mixture, MultivariateT, Product, Uniform
from ..errors import EnvelopeError, Guarantee, show
from ..pairing import Pair
from ..proposal import Proposal
from ..support import Support
from ..target import Target
from .base import Standing, settle
from .given import ProposalEnvelope, candidates

_DF = 6.0
_N_POINTS = 4000
_MOST_ROUNDS = 20
# The share of proposals from a component that is wide everywhere, so that nothing goes untested.
_DEFENSIVE = 0.05
# The search for M meets many local maxima; a margin saves most mendings.
_MARGIN = 0.1


@attrs.frozen(eq=False)
class _Fit:
    weights: Array
    centres: Array
    shapes: Array

    def parts(self) -> list[MultivariateT]:
        df = _DF + self.centres.shape[1] / 2
        return [MultivariateT(df, *part) for part in zip(self.centres, self.shapes, strict=True)]

    def proposal(self, support: Support) -> Proposal:
        centre = self.weights @ self.centres
        spread = np.einsum("k,kij->ij", self.weights, self.shapes)
        spread = spread + np.diag(self.weights @ (self.centres - centre) ** 2)
        guards: list[Proposal] = [MultivariateT(0.5, centre, 4 * spread)]
        if np.isfinite(support.high - support.low).all():
            guards.append(Product([Uniform(*ends) for ends in support.pairs()]))
        weights = [*self.weights * (1 - _DEFENSIVE), *[_DEFENSIVE / len(guards)] * len(guards)]
        return Mixture([*self.parts(), *guards], weights)

    def refitted(self, x: Array, weight: Array) -> _Fit:
        """One step of expectation-maximisation, with the old fit counted as a few points."""
        log_shares = np.log(self.weights)[:, None] + [part.logpdf(x) for part in self.parts()]
        shares = np.exp(log_shares - np.logaddexp.reduce(log_shares, axis=0)) * weight
        d, centres, shapes = x.shape[1], [], []
        for share, centre, shape in zip(shares, self.centres, self.shapes, strict=True):
            offset = x - centre
            distance = (np.linalg.solve(shape, offset.T).T * offset).sum(axis=1)
            # Far points count for less, or a heavy tail would blow the shape up.
            pull = share / share.sum() * np.minimum(1.0, 4 * d / distance) if share.any() else share
            n_points = 1 / (pull @ pull) if share.any() else 0.0
            trust = n_points / (n_points + 2 * d) if math.isfinite(n_points) else 0.0
            move = trust * (pull @ offset)
            centres.append(centre + move)
            shapes.append(
                (1 - trust) * shape + trust * ((offset - move).T * pull) @ (offset - move)
            )
        weights = 0.9 * shares.sum(axis=1) / shares.sum() + 0.1 * self.weights + 1e-4
        return _Fit(weights / weights.sum(), np.array(centres), np.array(shapes))

    def extended(self, point: Array) -> _Fit:
        """With a new component where the fit falls shortest, shaped after its nearest."""
        nearest = np.argmax([part.logpdf(point) for part in self.parts()])
        share = 0.5 / (len(self.weights) + 1)
        return _Fit(
            np.append(self.weights * (1 - share), share),
            np.concatenate([self.centres, point[None]]),
            np.concatenate([self.shapes, self.shapes[nearest][None] / 3]),
        )


def _fit(density: Density, modes: list[Mode]) -> tuple[Proposal, Array]:
    """The proposal with the least spread of f/g seen, and points with mass."""
    rng, land = np.random.default_rng(0), Landscape(density.probe, density.support.interior())
    modes = [mode for mode in modes if mode.log_mass > modes[0].log_mass - 30]
    masses = np.exp([mode.log_mass - modes[0].log_mass for mode in modes]) + 0.02
    fit = _Fit(
        masses / masses.sum(),
        *map(np.array, zip(*((m.x, m.covariance) for m in modes), strict=True)),
    )
    best, typical = (math.inf, fit.proposal(density.support)), fit.centres
    for round_ in range(_MOST_ROUNDS):
        proposal = fit.proposal(density.support)
        x = np.clip(proposal.sample(_N_POINTS, rng), -1e100, 1e100)
        log_f = land(x)
        log_weight = log_f - proposal.logpdf(x)
        if not math.isfinite(log_total := log_sum(log_weight)):
            break
        weight = np.exp(log_weight - log_total)
        excess = weight.max() * _N_POINTS
        if excess < best[0]:
            best, typical = (excess, proposal), x[rng.choice(len(x), 6, p=weight)]
        if round_ and excess < 2 + x.shape[1] / 4:
            break
        if round_ > 1:
            fit = fit.extended(x[weight.argmax()])
        for _ in range(2):
            fit = fit.refitted(x[weight > 0], np.minimum(weight[weight > 0], 0.02))
    inside = x[land.support.contains(x) & (proposal.logpdf(x) > np.median(proposal.logpdf(x)))]
    refuse_undefined(density, inside[:256], density.probe(inside[:256]))
    return best[1], typical


def fitted_envelope(density: Density, modes: list[Mode], reason: str) -> ProposalEnvelope:
    proposal, typical = _fit(density, modes)
    pair = Pair(Target.from_logpdf(density, density.support.pairs()), proposal, density)
    domain = Frame.around(modes[0].x, modes[0].covariance, density.support, whiten=False).domain
    ratio = Ratio(density, pair.proposal_density, domain, modes[0].x)
    peak = ratio.highest(np.concatenate([candidates(pair), [mode.x for mode in modes]]))
    if peak.value == math.inf:
        raise EnvelopeError(
            f"No envelope was found: near x = {show(peak.x)} the target has a pole, or a tail too "
            f"heavy to be integrable or to fit, and {reason}. Give a proposal that matches it there.",
            x=peak.x,
        )
    settle(density, typical)
    standing = Standing(Guarantee.ESTIMATED, reason, domain, 0.0)
    return ProposalEnvelope(pair, ratio, peak.value + _MARGIN, standing, margin=_MARGIN)
