"""The parts of a mixture or a product, whoever wrote them."""

from __future__ import annotations

import reprlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..arrays import Array
from ..proposal import Proposal
from .base import Distribution
from .convert import as_proposal, density_of


def to_components(components: Iterable[Any]) -> tuple[Proposal, ...]:
    if not isinstance(components, Iterable) or isinstance(components, str):
        raise TypeError(f"components must be a list of proposals, got {reprlib.repr(components)}")
    proposals = []
    for index, component in enumerate(components):
        try:
            proposals.append(as_proposal(component))
        except (TypeError, ValueError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"components[{index}]: {error}") from error
    if not proposals:
        raise ValueError("components must hold at least one proposal, got none")
    return tuple(proposals)


def as_distribution(proposal: Proposal) -> Distribution:
    return proposal if isinstance(proposal, Distribution) else _Written(proposal)


def moments(parts: Iterable[Distribution], name: str) -> Array:
    """Each part's ``mean`` or ``var``; AttributeError if one has none."""
    values = [member(part, name) for part in parts]
    return np.array([value() if callable(value) else value for value in values], dtype=float)


def member(part: Distribution, name: str) -> Any:
    """An attribute of the object that the user gave."""
    return getattr(part.proposal if isinstance(part, _Written) else part, name)


class _Written(Distribution):
    """A user's proposal, called as it was written and only inside its declared support."""

    def __init__(self, proposal: Proposal) -> None:
        self.proposal = proposal
        self.support = proposal.support
        self._integer = proposal._formula().integer
        self._density = density_of(proposal)

    def _log_density(self, x: Any) -> Any:
        return self._density.logpmf(x) if self._integer else self._density.logpdf(x)

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        shape, name = (n, *self._box.shape), type(self.proposal).__name__
        draws = np.asarray(self.proposal.sample(n, rng)) if n else np.empty(shape)
        if draws.shape != shape:
            raise ValueError(
                f"{name}.sample({n}, rng) must return shape {shape}, got {draws.shape}. "
                "In d dimensions, declare a support of d pairs."
            )
        if self._integer and not np.all(draws % 1 == 0):
            raise ValueError(f"{name} has a pmf, so its sample must return whole numbers")
        return draws.astype(self._box.dtype, copy=False)
