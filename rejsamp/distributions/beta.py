"""The beta distribution."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import attrs
import numpy as np
from scipy import special

from ..arrays import Array
from .base import Univariate
from .fields import positive, to_float
from .numerics import is_fixed_at


@attrs.frozen(slots=False)
class Beta(Univariate):
    """The beta distribution.

    The density is x^(a − 1)·(1 − x)^(b − 1) / B(a, b) between 0 and 1.

    Parameters
    ----------
    a, b : float
        Positive. Below 1 they give a pole at 0 and at 1, where ``logpdf`` is +inf.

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
    The rounding error of ``logpdf`` is about 10⁻¹⁶·(a + b)·log(a + b). Doubles are sparse near
    1, so a share of about 10^(−16·b) of the draws is exactly 1.

    Examples
    --------
    >>> import rejsamp as rs
    >>> rs.Beta(2, 6).mean, float(rs.Beta(2, 1).pdf(0.25).round(6))
    (0.25, 0.5)
    """

    a: float = attrs.field(converter=to_float, validator=positive)
    b: float = attrs.field(converter=to_float, validator=positive)

    @cached_property
    def support(self) -> tuple[float, float]:
        return (0.0, 1.0)

    @property
    def mean(self) -> float:
        return self.a / (self.a + self.b)

    @property
    def var(self) -> float:
        return self.mean * self.b / (self.a + self.b) / (self.a + self.b + 1)

    @cached_property
    def _log_constant(self) -> Any:
        return -special.betaln(self.a, self.b)

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        return rng.beta(self.a, self.b, n)

    def _log_inside(self, x: Any) -> Any:
        # A zero exponent is left out: at the end of the support it would give 0·inf.
        if is_fixed_at(self.a, 1):
            return (self.b - 1) * (
                x if is_fixed_at(self.b, 1) else np.log1p(-x)
            ) + self._log_constant
        values = (self.a - 1) * np.log(x)
        if not is_fixed_at(self.b, 1):
            values += (self.b - 1) * np.log1p(-x)
        values += self._log_constant
        return values

    def _cdf(self, x: Array) -> Any:
        return special.betainc(self.a, self.b, x)

    def _sf(self, x: Array) -> Any:
        return special.betainc(self.b, self.a, 1 - x)
