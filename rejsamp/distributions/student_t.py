"""Student's t distribution."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import attrs
import numpy as np
from scipy import special

from ..arrays import Array
from .base import Univariate
from .fields import finite, positive, to_float
from .numerics import log1p_square, place, standardise


@attrs.frozen(slots=False)
class StudentT(Univariate):
    """Student's t distribution.

    With z = (x − loc) / scale, the density is
    (1 + z²/df)^(−(df + 1)/2) / (scale·√df·B(df/2, 1/2)).

    Parameters
    ----------
    df : float
        The degrees of freedom, positive and finite.
    loc : float, default 0
        The median.
    scale : float, default 1
        Positive.

    Attributes
    ----------
    support : (float, float)
    mean, var : float

    Raises
    ------
    TypeError, ValueError
        If a parameter is not a real number, or is not finite or out of range.

    Notes
    -----
    The mean is NaN for df ≤ 1. The variance is NaN there too, and inf for df ≤ 2. ``logpdf`` is
    finite wherever x − loc is. Below about df = 0.05 some draws overflow to ±inf.

    Examples
    --------
    >>> import rejsamp as rs
    >>> rs.StudentT(4).var, float(rs.StudentT(4, loc=1).cdf(1))
    (2.0, 0.5)
    """

    df: float = attrs.field(converter=to_float, validator=positive)
    loc: float = attrs.field(default=0.0, converter=to_float, validator=finite)
    scale: float = attrs.field(default=1.0, converter=to_float, validator=positive)

    @property
    def mean(self) -> float:
        return self.loc if self.df > 1 else np.nan

    @property
    def var(self) -> float:
        return self.scale * self.scale * variance_factor(self.df)

    @cached_property
    def _width(self) -> Any:
        return self.scale * np.sqrt(self.df)

    @cached_property
    def _log_constant(self) -> Any:
        return -special.betaln(self.df / 2, 0.5) - np.log(self._width)

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        return place(rng.standard_t(self.df, n), self.loc, self.scale)

    def _log_inside(self, x: Any) -> Any:
        values = log1p_square(standardise(x, self.loc), self._width)
        values *= -(self.df + 1) / 2
        values += self._log_constant
        return values

    def _cdf(self, x: Array) -> Any:
        return special.stdtr(self.df, standardise(x, self.loc, self.scale))

    def _sf(self, x: Array) -> Any:
        return special.stdtr(self.df, -standardise(x, self.loc, self.scale))


def variance_factor(df: float) -> float:
    """The variance of a t distribution of scale 1."""
    if df > 2:
        return df / (df - 2)
    return np.inf if df > 1 else np.nan
