"""One target's hull, as an envelope."""

from __future__ import annotations

import functools

import attrs
import numpy as np

from ...arrays import Array
from ...density.density import Density
from ...errors import Guarantee
from ...formula import Formula
from ..base import Batch, Claim, Envelope
from .hat import Hull
from .knots import CANCELLATION
from .proposal import HullProposal

REASON = (
    "the hull lies above the target if it is log-concave, which is checked only at the points "
    "where it has been evaluated"
)
# The hull's lines meet at points that are rounded by about so many doubles.
_RIDGE_ULPS = 8


@attrs.frozen(eq=False, slots=False)
class HullEnvelope(Envelope):
    """
    Attributes
    ----------
    pointwise : bool
        Whether the function is called only at the points that the method itself needs.
    """

    density: Density
    hull: Hull
    dlogpdf: Formula | None
    pointwise: bool = False

    @functools.cached_property
    def claim(self) -> Claim:  # type: ignore[override]
        return Claim(Guarantee.ESTIMATED, REASON, self.density.support, 0.0)

    @property
    def log_M(self) -> float:  # type: ignore[override]
        return float(self.hull.log_M[0])

    @property
    def proposal(self) -> HullProposal:
        return HullProposal(self.hull, self.density.support.pairs())

    def propose(self, n: int, rng: np.random.Generator) -> Batch:
        with np.errstate(all="ignore"):
            return self.hull.propose(n, rng)

    def log_hat(self, x: Array) -> Array:
        return np.asarray(self.proposal.log_hat(x))

    def log_squeeze(self, x: Array) -> Array:
        return np.asarray(self.proposal.log_squeeze(x))

    def noise(self, x: Array) -> Array:
        moved = np.abs(self.log_hat(x + _RIDGE_ULPS * np.spacing(np.abs(x))) - self.log_hat(x))
        return np.asarray(self.density.noise(x) + np.nan_to_num(moved, posinf=0.0) + CANCELLATION)
