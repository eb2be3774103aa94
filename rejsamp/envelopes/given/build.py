"""Find or check M for a given proposal, and check a given squeeze."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from ...arrays import exp, log_sum
from ...calling.caller import Caller
from ...density.checks import N_SETTLED
from ...density.density import Density
from ...density.pair import Pair
from ...errors import Guarantee, weakest
from ...formula import Formula
from ...search.ratio import Ratio
from ...support import Support
from ..base import Claim
from ..options import Options
from ..steps.build import step_envelope
from .envelope import (
    N_CANDIDATES,
    ProposalEnvelope,
    candidates,
    no_finite_M,
    squeeze_too_high,
    too_small,
)
from .mass import Mass
from .multivariate import find_mass, refuse_too_many_axes
from .supremum import supremum


def proposal_envelope(
    pair: Pair, log_M: float | None, squeeze: Callable[..., Any] | None, options: Options
) -> ProposalEnvelope:
    if log_M is None:
        refuse_too_many_axes(pair.density)
    density, proposed = pair.density, candidates(pair)
    typical = pair.draw(N_SETTLED, np.random.default_rng(0))
    proposal_density = pair.proposal_density.confirmed(typical)
    hinted = options.with_points(proposed[:N_CANDIDATES])
    if density.support.shape:
        mass = find_mass(density, hinted)
    else:
        mass = Mass.univariate(step_envelope(density, hinted))
    density = mass.density
    pair = attrs.evolve(pair, density=density, proposal_density=proposal_density)
    ratio = Ratio(density, pair.proposal_density, mass.domain, mass.centre)
    prove = log_M is None or options.require_proof
    starts = np.concatenate([proposed, mass.points, options.points])
    found = supremum(ratio, starts, mass, log_M, options.effort * prove)
    if found.peak.value == math.inf:
        raise no_finite_M(ratio, found.peak.x)
    if log_M is not None and found.peak.value - found.peak.noise > log_M:
        raise too_small(log_M, found.peak)

    guarantee = Guarantee.ESTIMATED if found.obstacle else Guarantee.PROVEN
    claim = Claim(
        guarantee, found.obstacle, found.domain, _left_out(mass, found.domain), mass.doubt
    )
    if not prove:
        reason = "M was given and only scanned; pass require_proof=True to prove it"
        claim = attrs.evolve(claim, guarantee=Guarantee.ASSERTED, reason=reason)
    log_M = found.bound if log_M is None else log_M
    envelope = ProposalEnvelope(pair, ratio, log_M, claim, automatic=mass.envelope)
    if squeeze is None:
        return envelope
    below, obstacle = checked_squeeze(squeeze, density, mass, prove=True)
    if obstacle:
        claim = attrs.evolve(
            claim,
            guarantee=weakest([claim.guarantee, Guarantee.ESTIMATED]),
            reason=claim.reason or f"for the squeeze, {obstacle}",
        )
    return attrs.evolve(envelope, claim=claim, squeeze=below, squeeze_is_proven=not obstacle)


def _left_out(mass: Mass, domain: Support) -> float:
    if mass.envelope is None:
        return mass.unresolved_mass
    cells = mass.envelope.cells
    outside = log_sum(cells.log_mass[~domain.contains(cells.centres)])
    return mass.unresolved_mass + exp(outside - log_sum(cells.log_mass))


def checked_squeeze(
    squeeze: Callable[..., Any], density: Density, mass: Mass, prove: bool
) -> tuple[Density, str]:
    """The squeeze as a density, and what kept it from being proven to lie below the target."""
    formula = Formula(squeeze, "pmf" if density.support.integer else "pdf")
    below = Density(
        Caller(formula, density.support),
        "squeeze",
        negative_is_zero=True,
        log_scale=density.log_scale,
    ).traced()
    ratio = Ratio(below, density, mass.domain, mass.centre)
    found = supremum(ratio, mass.points, mass, 0.0, float(prove))
    if found.peak.value - found.peak.noise > 0:
        raise squeeze_too_high(found.peak.x, found.peak.value)
    return below, found.obstacle
