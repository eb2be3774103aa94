"""The normal distribution in d dimensions."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import attrs
import numpy as np

from ..arrays import Array
from .base import Distribution
from .covariance import Covariance
from .fields import ARRAY, finite_array, finite_vector, to_array
from .numerics import LOG_SQRT_2PI


@attrs.frozen(slots=False)
class MultivariateNormal(Distribution):
    """The normal distribution in d dimensions.

    With q = (x − mean)ᵀ cov⁻¹ (x − mean), the density is exp(−q/2) / √det(2π·cov).
    Points have shape ``(..., d)``.

    Parameters
    ----------
    mean : array_like, shape (d,)
    cov : array_like, shape (d, d)
        Symmetric and positive definite. A vector stands for a diagonal matrix, and a number
        for that multiple of the identity.

    Attributes
    ----------
    support : list of d pairs
    var : ndarray, shape (d,)
        The variance along each axis.

    Raises
    ------
    TypeError, ValueError
        If a parameter is not finite and real, or the matrix is of the wrong size or not positive
        definite.

    Notes
    -----
    A matrix that is singular to within rounding is refused, since it has no density.
    After `truncate`, ``log_normalizer`` is None.

    Examples
    --------
    >>> import rejsamp as rs
    >>> plane = rs.MultivariateNormal([0, 0], [[1, 0.5], [0.5, 2]])
    >>> plane.var, plane.sample(5, rng=0).shape
    (array([1., 2.]), (5, 2))
    """

    mean: Array = attrs.field(converter=to_array, validator=finite_vector, **ARRAY)
    cov: Array = attrs.field(converter=to_array, validator=finite_array, **ARRAY)
    _spread: Covariance = attrs.field(init=False, eq=False, repr=False)

    def __attrs_post_init__(self) -> None:
        spread = Covariance.parse(self.cov, len(self.mean), "MultivariateNormal's cov")
        object.__setattr__(self, "_spread", spread)
        object.__setattr__(self, "cov", spread.matrix)

    @cached_property
    def support(self) -> list[tuple[float, float]]:
        return [(-np.inf, np.inf)] * len(self.mean)

    @property
    def var(self) -> Array:
        return np.diag(self.cov)

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        draws = self._spread.draw(n, rng)
        if self.mean.any():
            draws += self.mean
        return draws

    def _log_density(self, x: Any) -> Any:
        values = self._spread.square_distance(x, self.mean)
        values *= -0.5
        values -= len(self.mean) * LOG_SQRT_2PI + self._spread.log_scale
        return values
