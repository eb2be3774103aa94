"""Finite mixtures."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from ..arrays import Array, Traced, log_sum
from ..proposal import Proposal
from ..support import Support
from .base import Distribution
from .component import Composite, as_distribution, member, to_components, to_proposal
from .fields import ARRAY, masses, to_array
from .from_scipy import is_scipy_mixture
from .numerics import in_blocks, log_sum_along, shares

# With more components than this, blocks that fit the cache would not pay for the calls.
_WIDEST = 16


def from_scipy_mixture(obj: Any) -> Any:
    """A ``scipy.stats.Mixture`` as one of ours, and anything else as it is."""
    return Mixture(obj.components, obj.weights) if is_scipy_mixture(obj) else obj


def as_components(components: Iterable[Any]) -> tuple[Proposal, ...]:
    return to_components(components, lambda obj: to_proposal(from_scipy_mixture(obj)))


@attrs.frozen(slots=False)
class Mixture(Composite):
    """A weighted sum of distributions.

    The density is Σ weights[i]·components[i].pdf(x), where a component counts as zero outside
    its support and is not evaluated there. Components on the integers give a ``pmf`` instead.

    Parameters
    ----------
    components : sequence of proposals or SciPy distributions
        All continuous or all on the integers, and all of one dimension.
    weights : array_like, optional
        One for each component, not negative and not all zero; equal by default. They are
        stored scaled to sum to 1.

    Attributes
    ----------
    support : (low, high), or a list of d such pairs
        The smallest box around the components that have weight.
    mean, var : float, or ndarray with one entry for each axis
    cdf : callable
        These three exist if every component has them.

    Raises
    ------
    TypeError
        If a component cannot be a proposal, or only some are on the integers.
    ValueError
        If the components differ in dimension, or the weights break a rule above.

    Notes
    -----
    Evaluation takes time in proportion to the number of components.

    Examples
    --------
    >>> import rejsamp as rs
    >>> both = rs.Mixture([rs.Normal(0, 1), rs.Uniform(3, 5)], weights=[3, 1])
    >>> both.weights, float(both.mean)
    (array([0.75, 0.25]), 1.0)
    """

    components: tuple[Proposal, ...] = attrs.field(converter=as_components)
    weights: Array = attrs.field(
        default=None, converter=to_array, validator=attrs.validators.optional(masses), **ARRAY
    )

    def __attrs_post_init__(self) -> None:
        count = len(self.components)
        weights = np.ones(count) if self.weights is None else self.weights
        if len(weights) != count:
            raise ValueError(
                f"Mixture's weights must be one for each of {count} components, got {len(weights)}"
            )
        object.__setattr__(self, "weights", to_array(shares(weights)))
        first, *others = (as_distribution(component)._box for component in self.components)
        for index, box in enumerate(others, 1):
            if box.integer != first.integer:
                raise TypeError(
                    "Mixture's components must be all continuous or all on the integers, but "
                    f"components[0] and components[{index}] are one of each"
                )
            if box.shape != first.shape:
                raise ValueError(
                    "Mixture's components must have the same dimension, but a point of "
                    f"components[0] has shape {first.shape} and one of components[{index}] "
                    f"has shape {box.shape}. In d dimensions, a support is a list of d pairs."
                )

    @cached_property
    def support(self) -> Any:
        low = np.min([part._box.low for part in self._parts], axis=0)
        high = np.max([part._box.high for part in self._parts], axis=0)
        return Support(low, high, self._integer).pairs()

    @property
    def mean(self) -> Any:
        with np.errstate(all="ignore"):
            return self._shares @ self._moments("mean")

    @property
    def var(self) -> Any:
        with np.errstate(all="ignore"):
            between = np.square(self._moments("mean") - self.mean)
            return self._shares @ (self._moments("var") + between)

    @property
    def cdf(self) -> Callable[[Any], Any]:
        """``cdf(x)``, the probability of a draw at or below ``x``."""
        # A property, so that hasattr tells whether there is one.
        for part in self._parts:
            member(part, "cdf")
        return self._cdf

    @cached_property
    def _weighted(self) -> Array:
        traced = isinstance(self.weights, Traced)
        return np.arange(len(self.components)) if traced else np.flatnonzero(self.weights)

    @cached_property
    def _parts(self) -> list[Distribution]:
        return [as_distribution(self.components[i]) for i in self._weighted]

    @cached_property
    def _shares(self) -> Array:
        return self.weights[self._weighted]

    @cached_property
    def _integer(self) -> bool:
        return bool(self._parts[0]._integer)

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        counts = rng.multinomial(n, self._shares).tolist()
        draws = np.concatenate(
            [part._draw(count, rng) for part, count in zip(self._parts, counts, strict=True)]
        )
        # A sampler uses only the start of its last batch, so the order has to be random too.
        if draws.ndim > 1:
            return draws.take(rng.permutation(n), axis=0)
        rng.shuffle(draws)
        return draws

    def _log_density(self, x: Any) -> Any:
        if isinstance(x, Traced):
            return functools.reduce(np.logaddexp, self._terms(x))
        width = min(len(self._parts), _WIDEST)
        return in_blocks(self._log_block, x, self._box.shape, width)

    def _log_block(self, x: Array) -> Any:
        return log_sum_along(np.stack(self._terms(x)), axis=0)

    def _terms(self, x: Any) -> list[Any]:
        log_shares = np.log(self._shares)
        return [part._log_density(x) + log_shares[i] for i, part in enumerate(self._parts)]

    def _cdf(self, x: Any) -> Any:
        x = np.asarray(x, dtype=float)
        total = np.zeros(x.shape)
        for part, share in zip(self._parts, self._shares, strict=True):
            below, above = x < part._box.low, x >= part._box.high
            values, inside = np.array(above, dtype=float), ~(below | above)
            values[inside] = member(part, "cdf")(x[inside])
            total += share * values
        return np.minimum(total, 1.0)[()]

    def _log_mass(self, low: Any, high: Any) -> float:
        parts = [part._log_mass_between(low, high) for part in self._parts]
        return log_sum(np.log(self._shares) + parts)
