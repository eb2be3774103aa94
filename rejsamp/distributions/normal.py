"""The normal distribution."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import attrs
import numpy as np
from scipy import special

from ..arrays import Array
from .base import Univariate
from .fields import finite, positive, to_float
from .numerics import LOG_SQRT_2PI, place, standardise
from .tails import log_normal_mass


@attrs.frozen(slots=False)
class Normal(Univariate):
    """The normal distribution.

    With z = (x − loc) / scale, the density is exp(−z²/2) / (scale·√(2π)).

    Parameters
    ----------
    loc : float, default 0
        The mean.
    scale : float, default 1
        The standard deviation, positive.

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
    ``logpdf`` is finite up to |z| = 10¹⁵⁴; ``pdf`` underflows to 0 beyond about |z| = 38.

    Examples
    --------
    >>> import rejsamp as rs
    >>> heights = rs.Normal(170, 10)
    >>> float(heights.cdf(170)), heights.sample(3, rng=0).shape
    (0.5, (3,))
    """

    loc: float = attrs.field(default=0.0, converter=to_float, validator=finite)
    scale: float = attrs.field(default=1.0, converter=to_float, validator=positive)

    @property
    def mean(self) -> float:
        return self.loc

    @property
    def var(self) -> float:
        return self.scale * self.scale

    @cached_property
    def _log_constant(self) -> Any:
        return -LOG_SQRT_2PI - np.log(self.scale)

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        return place(rng.standard_normal(n), self.loc, self.scale)

    def _log_inside(self, x: Any) -> Any:
        values = np.square(standardise(x, self.loc, self.scale))
        values *= -0.5
        values += self._log_constant
        return values

    def _cdf(self, x: Array) -> Any:
        return special.ndtr(standardise(x, self.loc, self.scale))

    def _log_mass(self, low: Any, high: Any) -> float:
        return float(log_normal_mass(low, high, self.loc, self.scale))
