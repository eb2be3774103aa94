"""Student's t distribution in d dimensions."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from scipy import special

from ..arrays import Array
from .base import Distribution
from .covariance import Covariance
from .fields import ARRAY, finite_array, finite_vector, positive, to_array, to_float
from .student_t import variance_factor


@attrs.frozen(slots=False)
class MultivariateT(Distribution):
    """Student's t distribution in d dimensions.

    With q = (x − loc)ᵀ shape⁻¹ (x − loc), the density is
    (1 + q/df)^(−(df + d)/2)·Γ((df + d)/2) / (Γ(df/2)·√det(π·df·shape)).
    Points have shape ``(..., d)``.

    Parameters
    ----------
    df : float
        The degrees of freedom, positive and finite.
    loc : array_like, shape (d,)
    shape : array_like, shape (d, d)
        Symmetric and positive definite; the covariance is shape·df / (df − 2). A vector stands
        for a diagonal matrix, and a number for that multiple of the identity.

    Attributes
    ----------
    support : list of d pairs
    mean, var : ndarray, shape (d,)
        Along each axis; NaN or inf where they do not exist, as for `StudentT`.

    Raises
    ------
    TypeError, ValueError
        If a parameter is not finite and real, or the matrix is of the wrong size or not positive
        definite.

    Notes
    -----
    ``logpdf`` is −inf where q overflows, 10¹⁵⁴ widths from loc. Below about df = 0.05 some
    draws overflow. After `truncate`, ``log_normalizer`` is None.

    Examples
    --------
    >>> import rejsamp as rs
    >>> rs.MultivariateT(4, loc=[0, 0], shape=[1, 3]).var
    array([2., 6.])
    """

    df: float = attrs.field(converter=to_float, validator=positive)
    loc: Array = attrs.field(converter=to_array, validator=finite_vector, **ARRAY)
    shape: Array = attrs.field(converter=to_array, validator=finite_array, **ARRAY)
    _spread: Covariance = attrs.field(init=False, eq=False, repr=False)

    def __attrs_post_init__(self) -> None:
        spread = Covariance.parse(self.shape, len(self.loc), "MultivariateT's shape")
        object.__setattr__(self, "_spread", spread)
        object.__setattr__(self, "shape", spread.matrix)

    @cached_property
    def support(self) -> list[tuple[float, float]]:
        return [(-np.inf, np.inf)] * len(self.loc)

    @property
    def mean(self) -> Array:
        return self.loc if self.df > 1 else np.full_like(self.loc, np.nan)

    @property
    def var(self) -> Any:
        return np.diag(self.shape) * variance_factor(self.df)

    @cached_property
    def _log_constant(self) -> float:
        half = len(self.loc) / 2
        # The ratio of gammas through betaln, which does not cancel at large df.
        log_ratio = float(special.gammaln(half) - special.betaln(self.df / 2, half))
        return log_ratio - half * math.log(math.pi * self.df) - self._spread.log_scale

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        draws = self._spread.draw(n, rng)
        draws /= np.sqrt(rng.chisquare(self.df, (n, 1)) / self.df)
        draws += self.loc
        return draws

    def _log_density(self, x: Any) -> Any:
        values = np.log1p(self._spread.square_distance(x, self.loc) / self.df)
        values *= -(self.df + len(self.loc)) / 2
        values += self._log_constant
        return values
