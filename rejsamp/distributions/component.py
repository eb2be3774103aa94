"""Any proposal, whoever wrote it, as a part of a mixture or a product."""

from __future__ import annotations

import abc
import reprlib
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array, Traced
from ..proposal import Proposal
from ..target import Target
from .base import Distribution
from .from_scipy import from_scipy, require_drawable


def to_proposal(obj: Any) -> Proposal:
    """`as_proposal` for all but SciPy's mixtures, which are made of these."""
    if isinstance(obj, Proposal):
        return obj
    if (converted := from_scipy(obj)) is not None:
        require_drawable(converted)
        return converted
    advice = "subclass Proposal, with sample and a normalised logpdf, or pass a SciPy distribution"
    if isinstance(obj, Target):
        advice = f"a Target cannot be sampled directly, so {advice}"
    raise refusal(obj, "proposal", advice)


def density_of(proposal: Proposal) -> Target:
    """A proposal's density as a target that takes arrays and is zero outside the support."""
    formula = proposal._formula()
    make = getattr(Target, f"from_{formula.name}")
    target: Target = make(formula.function, proposal.support, args=formula.args)
    target.log_normalizer = 0.0
    return target


def refusal(obj: Any, role: str, advice: str) -> TypeError:
    if isinstance(obj, type):
        name = obj.__name__
        return TypeError(f"the {role} must be an instance, got the class {name}: write {name}(...)")
    if type(obj).__name__.startswith("multivariate_") and type(obj).__name__.endswith("_gen"):
        advice = "call it with its parameters first"
    elif type(obj).__module__.startswith("scipy.stats"):
        advice = f"this kind of SciPy object is not converted, so subclass {role.capitalize()}"
    what = "a bare function" if hasattr(obj, "__code__") else reprlib.repr(obj)
    return TypeError(f"cannot use {what} ({type(obj).__name__}) as a {role}: {advice}")


def to_components(
    components: Iterable[Any], convert: Callable[[Any], Proposal]
) -> tuple[Proposal, ...]:
    if not isinstance(components, Iterable) or isinstance(components, str):
        raise TypeError(f"components must be a list of proposals, got {reprlib.repr(components)}")
    proposals = []
    for index, component in enumerate(components):
        try:
            proposals.append(convert(component))
        except (TypeError, ValueError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"components[{index}]: {error}") from error
    if not proposals:
        raise ValueError("components must hold at least one proposal, got none")
    return tuple(proposals)


def as_distribution(proposal: Proposal) -> Distribution:
    return proposal if isinstance(proposal, Distribution) else _Written(proposal)


class Composite(Distribution):
    """A distribution that is made of others."""

    @property
    @abc.abstractmethod
    def _parts(self) -> list[Distribution]: ...

    @cached_property
    def _traced_parameter(self) -> Any:
        parameters = (*vars(self).values(), *(part._traced_parameter for part in self._parts))
        return next((value for value in parameters if isinstance(value, Traced)), None)

    @property
    def _is_ours(self) -> bool:
        return super()._is_ours and all(part._is_ours for part in self._parts)

    def _require_agreement(self) -> None:
        for part in self._parts:
            part._require_agreement()

    def _moments(self, name: str) -> Array:
        """Each part's ``mean`` or ``var``; AttributeError if one has none."""
        values = [member(part, name) for part in self._parts]
        return np.array([value() if callable(value) else value for value in values], dtype=float)


def member(part: Distribution, name: str) -> Any:
    """An attribute of the object that the user gave."""
    return getattr(part.proposal if isinstance(part, _Written) else part, name)


class _Written(Distribution):
    """A user's proposal, called as it was written and only inside its declared support."""

    _is_ours = False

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
