"""Search a density for its modes, and fit an estimated envelope to them."""

from __future__ import annotations

from ...arrays import Array
from ...density.density import Density
from ...errors import EnvelopeError
from ..base import Envelope
from ..options import Options
from ..truncated_normal.build import MOST_AXES as MOST_NORMAL_AXES
from .envelope import fitted

# Each mode and each patch takes d² evaluations. Few targets are within reach even so far.
MOST_AXES = 200


def estimated_envelope(
    density: Density, options: Options, reason: str, starts: Array | None = None
) -> Envelope:
    """``starts`` are points from which to climb, best first; ``reason`` is why no proof is had."""
    if (d := density.support.low.size) > MOST_AXES:
        raise EnvelopeError(
            f"The target has {d:,} dimensions, and an automatic envelope can have at most "
            f"{MOST_AXES} ({MOST_NORMAL_AXES} for a normal on a box). Draw independent parts "
            "separately, give a proposal, or use MCMC."
        )
    return fitted(density, options, reason, options.points[:0] if starts is None else starts)
