"""The Weibull distribution."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from scipy import special

from ..arrays import Array, exp
from .base import Univariate
from .fields import finite, positive, to_float
from .numerics import is_fixed_at, place, standardise


@attrs.frozen(slots=False)
class Weibull(Univariate):
    """The Weibull distribution.

    With z = (x − loc) / scale, the density is shape·z^(shape − 1)·exp(−z^shape) / scale for z ≥ 0.

    Parameters
    ----------
    shape : float
        Positive. Below 1 the density has a pole at loc, where ``logpdf`` is +inf.
    scale : float, default 1
        Positive.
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
    ``logpdf`` is −inf where z^shape overflows. Below about shape 0.02 some draws underflow to
    loc, and below 0.005 some overflow. ``var`` has a relative error of about 10⁻¹⁶·shape².

    Examples
    --------
    >>> import rejsamp as rs
    >>> float(rs.Weibull(2, 10).cdf(10).round(4))
    0.6321
    """

    shape: float = attrs.field(converter=to_float, validator=positive)
    scale: float = attrs.field(default=1.0, converter=to_float, validator=positive)
    loc: float = attrs.field(default=0.0, converter=to_float, validator=finite, kw_only=True)

    @cached_property
    def support(self) -> tuple[float, float]:
        return (self.loc, np.inf)

    @property
    def mean(self) -> float:
        return self.loc + self.scale * exp(special.gammaln(1 + 1 / self.shape))

    @property
    def var(self) -> float:
        first, second = special.gammaln([1 + 1 / self.shape, 1 + 2 / self.shape])
        return self.scale * self.scale * exp(second) * -math.expm1(2 * first - second)

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        draws = rng.standard_exponential(n)
        draws **= 1 / self.shape
        return place(draws, self.loc, self.scale)

    def _log_inside(self, x: Any) -> Any:
        if is_fixed_at(self.shape, 1):
            return -np.log(self.scale) - standardise(x, self.loc, self.scale)
        # Through log z, which is finite where z overflows.
        log_z = standardise(np.log(standardise(x, self.loc)), np.log(self.scale))
        values = (self.shape - 1) * log_z
        values -= np.exp(self.shape * log_z)
        values += np.log(self.shape) - np.log(self.scale)
        return values

    def _cdf(self, x: Array) -> Any:
        return -np.expm1(-(standardise(x, self.loc, self.scale) ** self.shape))

    def _sf(self, x: Array) -> Any:
        return np.exp(-(standardise(x, self.loc, self.scale) ** self.shape))
