"""Independent axes."""

from __future__ import annotations

import functools
import operator
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from ..arrays import Array, Traced
from ..proposal import Proposal
from .base import Distribution
from .component import Composite, as_distribution
from .mixture import as_components


@attrs.frozen(slots=False)
class Product(Composite):
    """The distribution of d independent coordinates.

    The density is ∏ components[i].pdf(x[..., i]). Points have shape ``(..., d)``.

    Parameters
    ----------
    components : sequence of proposals or SciPy distributions
        One for each axis, continuous and one-dimensional.

    Attributes
    ----------
    support : list of d pairs
    mean, var : ndarray, shape (d,)
        They exist if every component has them.

    Raises
    ------
    TypeError, ValueError
        If a component cannot be a proposal, is on the integers, or has several axes.

    Notes
    -----
    Where one factor is zero the density is zero, even at a pole of another.

    Examples
    --------
    >>> import rejsamp as rs
    >>> pair = rs.Product([rs.Normal(), rs.Exponential(2)])
    >>> pair.mean, pair.sample(5, rng=0).shape
    (array([0., 2.]), (5, 2))
    """

    components: tuple[Proposal, ...] = attrs.field(converter=as_components)

    def __attrs_post_init__(self) -> None:
        for index, part in enumerate(self._parts):
            if part._integer:
                raise TypeError(
                    f"Product's components must be continuous, but components[{index}] is on "
                    "the integers"
                )
            if part._box.shape:
                raise ValueError(
                    f"Product's components must be one axis each, but a point of "
                    f"components[{index}] has shape {part._box.shape}"
                )

    @cached_property
    def support(self) -> list[tuple[float, float]]:
        return [part._box.pairs() for part in self._parts]

    @property
    def mean(self) -> Array:
        return self._moments("mean")

    @property
    def var(self) -> Array:
        return self._moments("var")

    @cached_property
    def _parts(self) -> list[Distribution]:
        return [as_distribution(component) for component in self.components]

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        return np.stack([part._draw(n, rng) for part in self._parts], axis=-1)

    def _log_density(self, x: Any) -> Any:
        # Strided columns are several times slower to reduce, so real ones are copied once.
        axes = range(len(self._parts))
        if isinstance(x, Traced):
            columns = [x[..., axis] for axis in axes]  # type: ignore[index]
        else:
            columns = [x[..., axis].copy() for axis in axes]
        terms = [part._log_density(columns[axis]) for axis, part in enumerate(self._parts)]
        total = functools.reduce(operator.add, terms)
        if not isinstance(x, Traced) and np.isnan(total).any():
            return np.where(np.isneginf(terms).any(axis=0), -np.inf, total)
        return total

    def _log_mass(self, low: Any, high: Any) -> float:
        return sum(part._log_mass_between(low[i], high[i]) for i, part in enumerate(self._parts))
