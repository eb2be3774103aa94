"""The exponential distribution."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import attrs
import numpy as np

from ..arrays import Array
from .base import Univariate
from .fields import finite, positive, to_float
from .numerics import place, standardise


@attrs.frozen(slots=False)
class Exponential(Univariate):
    """The exponential distribution.

    With z = (x − loc) / scale, the density is exp(−z) / scale for z ≥ 0.

    Parameters
    ----------
    scale : float, default 1
        The mean distance from loc, which is 1 / rate. Positive.
    loc : float, default 0
        The lower end of the support. Keyword only.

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
    ``logpdf`` is finite wherever z is; ``pdf`` underflows to 0 beyond about z = 745.

    Examples
    --------
    >>> import rejsamp as rs
    >>> waits = rs.Exponential(2, loc=1)
    >>> waits.support, waits.mean
    ((1.0, inf), 3.0)
    """

    scale: float = attrs.field(default=1.0, converter=to_float, validator=positive)
    loc: float = attrs.field(default=0.0, converter=to_float, validator=finite, kw_only=True)

    @cached_property
    def support(self) -> tuple[float, float]:
        return (self.loc, np.inf)

    @property
    def mean(self) -> float:
        return self.loc + self.scale

    @property
    def var(self) -> float:
        return self.scale * self.scale

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        return place(rng.standard_exponential(n), self.loc, self.scale)

    def _log_inside(self, x: Any) -> Any:
        return -np.log(self.scale) - standardise(x, self.loc, self.scale)

    def _cdf(self, x: Array) -> Any:
        return -np.expm1(-standardise(x, self.loc, self.scale))

    def _log_mass(self, low: Any, high: Any) -> float:
        return float(np.log(-np.expm1((low - high) / self.scale)) - (low - self.loc) / self.scale)
