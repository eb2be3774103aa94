"""The envelope M·g of a given proposal, and a user's squeeze under any envelope."""

from __future__ import annotations

import math

import attrs
import numpy as np

from ...arrays import Array, exp
from ...density.density import Density
from ...density.pair import Pair
from ...errors import EnvelopeError, Guarantee, show
from ...proposal import Proposal
from ...search.ratio import Peak, Ratio
from ..base import Batch, Claim, Envelope

# An estimated M is this much, in logs, above the highest ratio found.
SEARCH_MARGIN = 2e-6
# Rounding keeps a proof from ever reaching a level that the ratio touches.
HAIR = 1e-7
# The target's own envelope is tightened as if for so many draws before it is integrated.
_INTEGRAL_DRAWS = 10**6
# The proposals from which the search starts. So many of them are also moved, by these factors.
N_CANDIDATES, _N_MOVED = 2048, 64
_STRETCHES = (0.0, 0.1, 0.5, 2.0, 8.0, 100.0)
# Further out, a proposal that is zero has underflowed; and a place is called infinite.
_UNDERFLOWED, _INFINITE = 1e30, 1e100
# In logs, a greater number is not written out.
_LOG_WRITTEN = 600
# Advice is raised by so much, so that it is still enough once it is rounded: for M, and for log M.
_M_ROUNDING, _LOG_M_ROUNDING = 1e-7, 1e-3
# In logs, a squeeze that is above the target by less than this is merely rounded.
_SQUEEZE_ROUNDING = 1e-9
# Multiples of a violation's place, between which to look for the top of the ratio.
_NEIGHBOURS = 1 + np.array([0.0, -1e-2, -1e-5, 1e-5, 1e-2])


def candidates(pair: Pair) -> Array:
    """Where to start looking for the highest ratio: proposals, and the same pulled in and out."""
    x = pair.draw(N_CANDIDATES, np.random.default_rng(0))
    x = x[np.isfinite(x).reshape(len(x), -1).all(axis=1)]
    middle = np.median(x, axis=0)
    moved = [middle + (x[:_N_MOVED] - middle) * factor for factor in _STRETCHES]
    inner = pair.density.support.interior()
    x = np.clip(np.concatenate([x, *moved]), inner.low, inner.high)
    return np.asarray(np.round(x) if inner.integer else x)


def no_finite_M(ratio: Ratio, x: Array) -> EnvelopeError:
    below = ratio.below
    declared = bool(below.support.contains(x))
    if not declared or (below.probe(x[None])[0] == -np.inf and np.abs(x).max() < _UNDERFLOWED):
        where = "where the proposal is positive" if declared else below.support.pairs()
        return EnvelopeError(
            f"The proposal does not cover the target's support: at x = {show(x)} the target is "
            "positive and the proposal is zero, so no M will do. Choose a wider proposal, or "
            f"truncate the target to {where}.",
            x=x,
        )
    limit = np.where(np.abs(x) > _INFINITE, np.copysign(np.inf, x), x)
    return EnvelopeError(
        f"No finite M exists: the ratio of target to proposal grows without bound towards "
        f"x = {show(limit)}. Choose a proposal with a heavier tail or a pole there, or leave the "
        "proposal out.",
        x=x,
    )


def too_small(log_M: float, peak: Peak) -> EnvelopeError:
    required = peak.value + SEARCH_MARGIN
    if abs(required) < _LOG_WRITTEN:
        name, given, enough = "M", f"{exp(log_M):.8g}", f"{exp(required + _M_ROUNDING):.8g}"
    else:
        name, given, enough = "log_M", f"{log_M:.12g}", f"{required + _LOG_M_ROUNDING:.12g}"
    return EnvelopeError(
        f"{name} = {given} is too small: at x = {show(peak.x)} the target is "
        f"{exp(peak.value - log_M):.8g} times the envelope, so the draws would be biased. "
        f"Use {name} >= {enough}, or leave M out and it will be found.",
        x=peak.x,
        required_M=exp(required),
    )


def squeeze_too_high(x: Array, log_excess: float) -> EnvelopeError:
    factor = f"{exp(log_excess):.6g} times" if log_excess < _LOG_WRITTEN else "far above"
    return EnvelopeError(
        f"The squeeze is above the target: at x = {show(x)} it is {factor} the target, so the "
        "draws would be biased. It must lie below the target's pdf as you wrote it, with the same "
        "normalisation.",
        x=x,
    )


@attrs.frozen(eq=False, slots=False)
class ProposalEnvelope(Envelope):
    """M times a proposal's density.

    Attributes
    ----------
    automatic : Envelope or None
        An envelope of the target alone, for its integral.
    hat_guarantee : Guarantee
        Of M alone; ``claim`` takes in the squeeze's too.
    """

    pair: Pair
    ratio: Ratio
    log_M: float
    claim: Claim
    automatic: Envelope | None = None
    squeeze: Density | None = None
    squeeze_is_proven: bool = False
    hat_guarantee: Guarantee = attrs.Factory(lambda self: self.claim.guarantee, takes_self=True)
    density: Density = attrs.field(
        init=False, default=attrs.Factory(lambda self: self.pair.density, takes_self=True)
    )

    @property
    def proposal(self) -> Proposal:
        return self.pair.proposal

    @property
    def is_repairable(self) -> bool:
        return self.hat_guarantee is Guarantee.ESTIMATED

    @property
    def needs_audit(self) -> bool:
        return not self.squeeze_is_proven

    def propose(self, n: int, rng: np.random.Generator) -> Batch:
        points, log_g = self.pair.propose(n, rng)
        log_squeeze = None if self.squeeze is None else self.log_squeeze(points)
        return Batch.of(points, log_g + self.log_M, log_squeeze, rng)

    def log_hat(self, x: Array) -> Array:
        return self.pair.proposal_density.anywhere(x) + self.log_M

    def log_squeeze(self, x: Array) -> Array:
        if self.squeeze is None:
            return np.full(len(x), -np.inf)
        return self.squeeze.anywhere(x, self.interior)

    def noise(self, x: Array) -> Array:
        # A proof against a given level stops a hair above it.
        return self.ratio.noise(x) + 2 * HAIR

    def check_unchanged(self) -> int:
        self.pair.proposal_density.check_unchanged()
        return super().check_unchanged()

    def log_integral(self) -> float | None:
        return (
            None
            if self.automatic is None
            else self.automatic.tightened(_INTEGRAL_DRAWS).log_integral()
        )

    def log_integral_bounds(self) -> tuple[float, float] | None:
        if self.automatic is None or self.claim.guarantee is not Guarantee.PROVEN:
            return None
        return self.automatic.log_integral_bounds()

    def repaired(self, violations: Array) -> ProposalEnvelope:
        excess = self.log_squeeze(violations) - self.density(violations)
        if np.any(excess > _SQUEEZE_ROUNDING):
            raise squeeze_too_high(violations[np.nanargmax(excess)], float(np.nanmax(excess)))
        near = np.multiply.outer(_NEIGHBOURS, violations)
        near = near.reshape(-1, *violations.shape[1:])
        peak = self.ratio.highest(np.round(near) if self.density.support.integer else near)
        if peak.value == math.inf:
            raise no_finite_M(self.ratio, peak.x)
        if not self.is_repairable:
            raise too_small(self.log_M, peak)
        seen = float(np.max(self.density(violations) - self.log_hat(violations))) + self.log_M
        return attrs.evolve(self, log_M=max(peak.value, seen) + SEARCH_MARGIN)


@attrs.frozen(eq=False, slots=False)
class OwnEnvelope(Envelope):
    """For a target that can draw from itself exactly: it is its own hat and its own squeeze."""

    density: Density
    _target: Proposal
    claim: Claim
    log_M: float = 0.0

    @classmethod
    def of(cls, density: Density, target: Proposal) -> OwnEnvelope:
        # The graph would never be used, and holds many copies of the target's data.
        density = attrs.evolve(density, graph=None, trusts_graph=False)
        return cls(density, target, Claim(Guarantee.PROVEN, "", density.support, 0.0))

    @property
    def proposal(self) -> Proposal:
        return self._target

    def propose(self, n: int, rng: np.random.Generator) -> Batch:
        return Batch.all_accepted(self._target.sample(n, rng))

    def log_hat(self, x: Array) -> Array:
        return self.density.anywhere(x)

    log_squeeze = log_hat
