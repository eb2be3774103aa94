"""What the samplers that adapt or keep a state do around each call."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np

from ..arrays import Array
from ..density.density import Density

_DRAWS_BETWEEN_CHECKS = 1024


def seed_from(rng: Any) -> np.random.SeedSequence:
    """A key drawn now, so that later use of the caller's generator does not move our stream."""
    return np.random.SeedSequence(np.random.default_rng(rng).integers(2**63, size=2).tolist())


def shaped(draws: Array, shape: tuple[int, ...]) -> Any:
    """Draws along axis 0 in the shape asked for; a lone number as a Python scalar."""
    draws = draws.reshape(shape + draws.shape[1:])
    return draws if draws.ndim else draws.item()


@attrs.define
class ChangeGuard:
    """Decides when a check that the target is unchanged is worth its evaluations.

    The first two calls are checked, which catches a Gibbs loop that reuses one sampler for new
    parameters; after them, a call in every `_DRAWS_BETWEEN_CHECKS` draws.

    Attributes
    ----------
    trust_first : bool
        Whether to spare a first call that is small.
    """

    trust_first: bool = False
    _calls: int = 0
    _draws: int = 0

    def before(self, n: int, density: Density) -> None:
        """Call ahead of making ``n`` draws."""
        self._draws += n
        if self._draws >= _DRAWS_BETWEEN_CHECKS or self.trust_first <= self._calls < 2:
            density.check_unchanged()
            self._draws = 0
        self._calls += 1
