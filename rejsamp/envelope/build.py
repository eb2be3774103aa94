"""Choose and build the envelope for what a user gave."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from ..arrays import Array, exp, log_sum
from ..bounds.frame import Frame
from ..bounds.modes import find_modes
from ..bounds.ratio import Ratio
from ..bounds.refusals import zero_everywhere
from ..calling import Caller
from ..density import Density
from ..errors import EnvelopeError, Guarantee, weakest
from ..formula import Formula
from ..pairing import Pair
from ..proposal import Proposal
from ..support import Support
from ..target import Target
from .base import Envelope, Standing, settle
from .constant import supremum
from .given import (
    OwnEnvelope,
    ProposalEnvelope,
    candidates,
    no_finite_M,
    squeeze_too_high,
    too_small,
)
from .line import line_envelope
from .refine import quantile_cells
from .segments import Segments
from .space import space_envelope
from .steps import StepEnvelope
from .tails import refuse_ridges


@attrs.frozen(eq=False)
class _Mass:
    """Where a target's mass is: points that sample it, and on the line its own envelope."""

    points: Array
    centre: Array
    domain: Support
    envelope: StepEnvelope | None = None

    @property
    def cells(self) -> Segments | None:
        return None if self.envelope is None else self.envelope.cells

    @classmethod
    def on_line(cls, envelope: StepEnvelope) -> _Mass:
        cells = envelope.cells
        centre = cells.centres[quantile_cells(cells.log_mass, 1)[0]]
        return cls(
            np.concatenate([cells.edges[:-1], cells.centres]), centre, cells.domain, envelope
        )

    @classmethod
    def in_space(cls, density: Density, hints: Array) -> _Mass:
        modes = find_modes(density, 2, hints)
        if not modes:
            raise zero_everywhere(density, proven=False)
        mode = modes[0]
        refuse_ridges(density, mode)
        frame = Frame.around(mode.x, mode.covariance, density.support, whiten=False)
        steps = np.random.default_rng(0).standard_normal((256, len(mode.x)))
        near = mode.x + steps @ np.linalg.cholesky(mode.covariance).T
        points = np.concatenate([[other.x for other in modes], near])
        points = points[frame.domain.interior().contains(points)]
        settle(density, points[:6])
        return cls(points, mode.x, frame.domain)


def build_envelope(
    target: Target,
    proposal: Any,
    log_M: float | None,
    squeeze: Callable[..., Any] | None,
    require_proof: bool,
) -> Envelope:
    envelope: Envelope
    if proposal is None:
        envelope = _automatic(target, require_proof)
        if squeeze is not None:
            # Checked, since it was promised to lie below the target; the automatic one is cheaper.
            points = envelope.weigh(2048)[0]
            mass = _Mass(points, np.median(points, axis=0), envelope.standing.domain)
            _checked_squeeze(squeeze, envelope.density, mass, prove=False)
    else:
        envelope = _with_proposal(Pair(target, proposal), log_M, squeeze, require_proof)
    if require_proof and envelope.standing.guarantee is not Guarantee.PROVEN:
        raise EnvelopeError(
            f"require_proof=True cannot be met: {envelope.standing.reason}. Rewrite the density "
            "with NumPy's functions, narrow its support, or accept an estimated envelope."
        )
    return envelope


def _automatic(target: Target, require_proof: bool) -> Envelope:
    density = Density.of(target)
    if isinstance(target, Proposal) and vars(type(target)).get("_samples_itself"):
        return OwnEnvelope(density, target)
    if density.support.shape:
        return space_envelope(density, require_proof)
    return line_envelope(density)


def _with_proposal(
    pair: Pair, log_M: float | None, squeeze: Callable[..., Any] | None, require_proof: bool
) -> ProposalEnvelope:
    density, proposed = pair.density, candidates(pair)
    pair.proposal_density.watch(pair.draw(6, np.random.default_rng(0)))
    if density.support.shape:
        mass = _Mass.in_space(density, proposed)
    else:
        mass = _Mass.on_line(line_envelope(density, proposed))
    ratio = Ratio(density, pair.proposal_density, mass.domain, mass.centre)
    prove = log_M is None or require_proof
    found = supremum(ratio, np.concatenate([proposed, mass.points]), mass.cells, log_M, prove)
    if found.peak.value == math.inf:
        raise no_finite_M(ratio, found.peak.x)
    if log_M is not None and found.peak.value - found.peak.noise > log_M:
        raise too_small(log_M, found.peak)

    guarantee = Guarantee.ESTIMATED if found.obstacle else Guarantee.PROVEN
    standing = Standing(guarantee, found.obstacle, found.domain, _left_out(mass, found.domain))
    if not prove:
        reason = "M was given and only scanned; pass require_proof=True to prove it"
        standing = attrs.evolve(standing, guarantee=Guarantee.ASSERTED, reason=reason)
    log_M = found.bound if log_M is None else log_M
    envelope = ProposalEnvelope(pair, ratio, log_M, standing, automatic=mass.envelope)
    if squeeze is not None:
        envelope.squeeze, obstacle = _checked_squeeze(squeeze, density, mass, prove=True)
        envelope.squeeze_is_proven = not obstacle
        if obstacle:
            envelope.standing = attrs.evolve(
                standing,
                guarantee=weakest([standing.guarantee, Guarantee.ESTIMATED]),
                reason=standing.reason or f"for the squeeze, {obstacle}",
            )
    return envelope


def _left_out(mass: _Mass, domain: Support) -> float:
    if mass.envelope is None:
        return 0.0
    cells = mass.envelope.cells
    outside = log_sum(cells.log_mass[~domain.contains(cells.centres)])
    return mass.envelope.standing.unresolved_mass + exp(outside - log_sum(cells.log_mass))


def _checked_squeeze(
    squeeze: Callable[..., Any], density: Density, mass: _Mass, prove: bool
) -> tuple[Density, str]:
    """The squeeze as a density, and what kept it from being proven to lie below the target."""
    formula = Formula(squeeze, "pmf" if density.support.integer else "pdf")
    below = Density(Caller(formula, density.support), name="squeeze", negative_is_zero=True)
    below.log_scale = density.log_scale
    ratio = Ratio(below, density, mass.domain, mass.centre)
    found = supremum(ratio, mass.points, mass.cells, 0.0, prove)
    if found.peak.value - found.peak.noise > 0:
        raise squeeze_too_high(found.peak.x, found.peak.value)
    return below, found.obstacle
