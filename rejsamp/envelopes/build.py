"""Choose and build the envelope for what a user gave."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from ..density.checks import Mistraced
from ..density.density import Density
from ..density.limits import require_within_limits
from ..density.pair import Pair
from ..errors import EnvelopeError, Guarantee
from ..proposal import Proposal
from ..target import Target
from .base import Envelope
from .given.build import checked_squeeze, proposal_envelope
from .given.envelope import N_CANDIDATES, OwnEnvelope
from .given.mass import Mass
from .multivariate import multivariate_envelope
from .options import Options, as_hints
from .steps.build import step_envelope


def build_envelope(
    target: Target,
    proposal: Any = None,
    log_M: float | None = None,
    squeeze: Callable[..., Any] | None = None,
    points: Any = None,
    **settings: Any,
) -> Envelope:
    """``settings`` are the other fields of `Options`."""
    pair = None if proposal is None else Pair.of(target, proposal)
    density = Density.of(target) if pair is None else pair.density
    is_proper = target.log_normalizer is not None
    hints = as_hints(points, density.declared or density.support)
    hints = hints[density.support.interior().contains(hints)]
    options = Options(hints, is_proper=is_proper, **settings)
    if not (pair is None and _samples_itself(target)):
        require_within_limits(density, options.effort)

    def build(density: Density) -> Envelope:
        if pair is None:
            return _automatic(target, density, squeeze, options)
        return proposal_envelope(attrs.evolve(pair, density=density), log_M, squeeze, options)

    try:
        envelope = build(density)
    except Mistraced as mismatch:
        envelope = build(mismatch.density)
    if options.require_proof and envelope.claim.guarantee is not Guarantee.PROVEN:
        raise EnvelopeError(
            f"require_proof=True cannot be met: {envelope.claim.reason}. Remove that obstacle, "
            "narrow the support, or accept an estimated envelope."
        )
    return envelope


def _samples_itself(target: Target) -> bool:
    return bool(vars(type(target)).get("_samples_itself"))


def _automatic(
    target: Target, density: Density, squeeze: Callable[..., Any] | None, options: Options
) -> Envelope:
    envelope: Envelope
    if _samples_itself(target) and isinstance(target, Proposal):
        envelope = OwnEnvelope.of(density, target)
    elif density.support.shape:
        envelope = multivariate_envelope(density, options)
    else:
        envelope = step_envelope(density, options)
    if squeeze is not None:
        # Checked, since it was promised to lie below the target; the automatic one is cheaper.
        points = envelope.weigh(N_CANDIDATES)[0]
        mass = Mass(envelope.density, points, np.median(points, axis=0), envelope.claim.domain)
        checked_squeeze(squeeze, envelope.density, mass, prove=False)
    return envelope
