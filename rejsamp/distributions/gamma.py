"""The gamma distribution."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import attrs
import numpy as np
from scipy import special

from ..arrays import Array
from .base import Univariate
from .fields import finite, positive, to_float
from .numerics import is_fixed_at, place, standardise


@attrs.frozen(slots=False)
class Gamma(Univariate):
    """The gamma distribution.

    With z = (x − loc) / scale, the density is z^(shape − 1)·exp(−z) / (scale·Γ(shape)) for z ≥ 0.

    Parameters
    ----------
    shape : float
        Positive. Below 1 the density has a pole at loc, where ``logpdf`` is +inf.
    scale : float, default 1
        1 / rate, positive.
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
    The rounding error of ``logpdf`` is about 10⁻¹⁶·shape·log(shape). A draw nearer to loc than
    doubles can tell is loc itself: with loc = 0, 6 draws in 10,000 at shape 0.01.

    Examples
    --------
    >>> import rejsamp as rs
    >>> rs.Gamma(3, 2).mean, rs.Gamma(3, 2).var
    (6.0, 12.0)
    """

    shape: float = attrs.field(converter=to_float, validator=positive)
    scale: float = attrs.field(default=1.0, converter=to_float, validator=positive)
    loc: float = attrs.field(default=0.0, converter=to_float, validator=finite, kw_only=True)

    @cached_property
    def support(self) -> tuple[float, float]:
        return (self.loc, np.inf)

    @property
    def mean(self) -> float:
        return self.loc + self.shape * self.scale

    @property
    def var(self) -> float:
        return self.shape * self.scale * self.scale

    @cached_property
    def _log_constant(self) -> Any:
        return -special.gammaln(self.shape) - self.shape * np.log(self.scale)

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        return place(rng.standard_gamma(self.shape, n), self.loc, self.scale)

    def _log_inside(self, x: Any) -> Any:
        offset = standardise(x, self.loc)
        values = self._log_constant - standardise(offset, 0.0, self.scale)
        if not is_fixed_at(self.shape, 1):
            # The log of the offset, not of z: where z overflows, that would give inf − inf.
            values += (self.shape - 1) * np.log(offset)
        return values

    def _cdf(self, x: Array) -> Any:
        return special.gammainc(self.shape, standardise(x, self.loc, self.scale))

    def _sf(self, x: Array) -> Any:
        return special.gammaincc(self.shape, standardise(x, self.loc, self.scale))
