"""The distribution of a univariate target, worked out without the sampler's draws."""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Array
from ...envelopes.base import Envelope
from ..quadrature import Quadrature, mesh_of
from ..subject import Subject

# A quadrature that may be wrong by this share of the mass would make right draws look wrong.
_VISIBLE_ERROR = 0.01
_WEIGHTED_PROPOSALS = 2**20


class WeightedProposals:
    """Importance sampling from the hat, which is noisy but unbiased however rough the target is."""

    def __init__(self, envelope: Envelope) -> None:
        x, weights = envelope.weigh(_WEIGHTED_PROPOSALS)
        order, mean = np.argsort(x), float(weights.mean())
        self.domain = envelope.claim.domain
        self.log_integral = envelope.log_M + math.log(mean) if mean else -math.inf
        self._x, self._totals = x[order], np.append(0, np.cumsum(weights[order])) / weights.sum()

    def cdf(self, x: Array) -> Array:
        return np.asarray(self._totals[np.searchsorted(self._x, x, side="right")])

    def quantiles(self, levels: Array) -> Array:
        return np.asarray(self._x[np.searchsorted(self._totals, levels) - 1], dtype=float)


def law_of(subject: Subject, hints: Array) -> Quadrature | WeightedProposals:
    quadrature = Quadrature(mesh_of(subject, hints))
    if quadrature.error < _VISIBLE_ERROR:
        return quadrature
    weighted = WeightedProposals(subject.envelope)
    return weighted if weighted.log_integral > -math.inf else quadrature
