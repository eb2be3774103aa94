"""When to check that the target is unchanged, for the samplers that evaluate it sparingly."""

from __future__ import annotations

import attrs

from ..density.density import Density

# The check costs a few evaluations, which is little beside so many draws.
_DRAWS_BETWEEN_CHECKS = 1024


@attrs.define
class ChangeGuard:
    """Checks the first two calls, which catches a Gibbs loop that reuses one sampler for new
    parameters, and after them a call in every `_DRAWS_BETWEEN_CHECKS` draws.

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
