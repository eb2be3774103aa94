"""The uniform distribution."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from ..arrays import Array
from .base import Univariate
from .fields import finite, to_float
from .numerics import place


@attrs.frozen(slots=False)
class Uniform(Univariate):
    """The uniform distribution.

    The density is 1 / (high − low) between low and high, both included.

    Parameters
    ----------
    low, high : float, default 0 and 1
        Finite, with low < high.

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
    Draws lie on a grid of 2⁵³ points. The width high − low must not overflow.

    Examples
    --------
    >>> import rejsamp as rs
    >>> rs.Uniform(0, 4).pdf([1, 5])
    array([0.25, 0.  ])
    """

    low: float = attrs.field(default=0.0, converter=to_float, validator=finite)
    high: float = attrs.field(default=1.0, converter=to_float, validator=finite)

    def __attrs_post_init__(self) -> None:
        if not 0 < self._width < np.inf:
            rule = "high − low must be finite" if self._width > 0 else "low must be below high"
            raise ValueError(f"Uniform's {rule}, got low={self.low!r} and high={self.high!r}")

    @cached_property
    def support(self) -> tuple[float, float]:
        return (self.low, self.high)

    @property
    def mean(self) -> float:
        return self.low + self._width / 2

    @property
    def var(self) -> float:
        return self._width * self._width / 12

    @property
    def _width(self) -> float:
        return self.high - self.low

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        return place(rng.random(n), self.low, self._width)

    def _log_inside(self, x: Any) -> Any:
        return np.full(x.shape, -math.log(self._width))

    def _traced_within(self, x: Any, low: float, high: float) -> Any:
        return np.where((x < low) | (x > high), -np.inf, -np.log(self._width))

    def _cdf(self, x: Array) -> Any:
        return (x - self.low) / self._width

    def _log_mass(self, low: Any, high: Any) -> float:
        return math.log(high - low) - math.log(self._width)
