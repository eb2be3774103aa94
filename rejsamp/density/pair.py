"""A target and a proposal, checked to live in the same space."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np

from ..arrays import Array
from ..calling.quiet import quietly
from ..distributions import as_proposal, as_target
from ..distributions.base import Distribution, Univariate
from ..errors import DensityError, show
from ..proposal import Proposal
from ..support import Support
from ..target import Target
from .density import Density


def _is_undeclared(support: Support) -> bool:
    return not support.shape and support.low == -np.inf and support.high == np.inf


@attrs.frozen(eq=False)
class Pair:
    """Draws from the proposal, and both log-densities at them.

    Attributes
    ----------
    density, proposal_density : Density
        Of the target and of the proposal. One that declares no support takes the other's
        dimension.
    """

    target: Target
    proposal: Proposal
    density: Density
    proposal_density: Density

    @classmethod
    def of(cls, target: Any, proposal: Any, density: Density | None = None) -> Pair:
        target, proposal = as_target(target), as_proposal(proposal)
        integer = target._formula().integer
        if integer != proposal._formula().integer:
            kinds = ("continuous", "on the integers")
            raise TypeError(
                f"the target is {kinds[integer]} but the proposal is {kinds[not integer]}: "
                "both must have a pmf, or both a pdf"
            )
        supports = [Support.parse(part.support, integer) for part in (target, proposal)]
        if isinstance(proposal, Distribution):
            with quietly():
                proposal._require_agreement()
        shape = np.shape(proposal.sample(3, np.random.default_rng(0)))
        if shape[:1] != (3,) or len(shape) > 2:
            raise TypeError(
                f"the proposal's sample(3, rng) must have shape (3,) or (3, d), got {shape}"
            )
        for i, support in enumerate(supports):
            if _is_undeclared(support) and shape[1:]:
                supports[i] = Support.parse([(None, None)] * shape[1], integer)
            elif support.shape != shape[1:]:
                raise ValueError(
                    f"the proposal draws points of shape {shape[1:]}, but the "
                    f"{('target', 'proposal')[i]}'s support has points of shape {support.shape}"
                )
        density = density or Density.of(target, supports[0])
        return cls(target, proposal, density, Density.of(proposal, supports[1], "proposal"))

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """n proposals, as doubles."""
        points = np.asarray(self.proposal.sample(n, rng), dtype=float)
        support = self.proposal_density.support
        if points.shape != (n, *support.shape):
            raise DensityError(
                f"The proposal's sample({n}, rng) returned shape {points.shape}, "
                f"not {(n, *support.shape)}."
            )
        fractional = support.integer and np.any(points % 1)
        if fractional or not support.contains_all(points):
            bad = points[points % 1 != 0 if fractional else ~support.contains(points)][0]
            raise DensityError(
                f"The proposal drew x = {show(bad)}, which is not in its own support "
                f"{support.pairs()}: its sample and its density disagree.",
                x=bad,
            )
        return points

    def propose(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """n proposals and log g at them."""
        proposal = self.proposal
        if isinstance(proposal, Univariate) and proposal._is_ours and not proposal._integer:
            # Its draws and its density are known to agree, so the checks are spared.
            points = proposal._draw(n, rng)
            return points, proposal._log_inside(points)
        points = self.draw(n, rng)
        return points, self.log_proposal(points)

    def log_target(self, points: Array) -> Array:
        """log f, which is not evaluated outside its support."""
        return self.density.anywhere(points)

    def log_proposal(self, points: Array) -> Array:
        """log g at points that it drew."""
        return self.proposal_density(points)
