"""A sampler, as verification and the plots see it."""

from __future__ import annotations

from collections.abc import Callable

import attrs
import numpy as np

from ..arrays import Array
from ..density.density import Density
from ..envelopes.base import Envelope
from ..errors import DensityError, EnvelopeError, EnvelopeWarning, NotLogConcaveError, raising
from ..support import Support
from ..target import Target
from .snapshot import Diagnostics

# What drawing raises when the sampler, and not the request, is at fault.
FAULTS = (DensityError, EnvelopeError, EnvelopeWarning, NotLogConcaveError)


@attrs.frozen(eq=False)
class Subject:
    """Nothing done through it changes the sampler.

    Attributes
    ----------
    sibling_draws : callable
        Makes n draws on another stream, and returns them with their counts.
    knots : ndarray or None
        Where a hull touches the target.
    """

    target: Target
    envelope: Envelope
    rng: np.random.Generator
    sibling_draws: Callable[[int], tuple[Array, Diagnostics]]
    knots: Array | None = None

    def draw(self, n: int) -> tuple[Array, Diagnostics]:
        """n draws as doubles, and their counts. A repair raises its warning."""
        with raising(EnvelopeWarning):
            draws, counts = self.sibling_draws(n)
        return draws.astype(float, copy=False), counts

    def propose(self, n: int) -> Array:
        return self.envelope.propose(n, self.rng).points

    def log_f(self, x: Array) -> Array:
        return finite_log_f(self.envelope.density, self.envelope.interior, x)


def finite_log_f(density: Density, domain: Support, x: Array) -> Array:
    """log f, with -inf off the domain, on a pole and wherever it cannot be computed."""
    inside = domain.contains(x)
    values = np.full(inside.shape, -np.inf)
    if inside.any():
        values[inside] = density.exact(x[inside])
    return np.where(values < np.inf, values, -np.inf)
