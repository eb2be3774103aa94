"""The Cauchy distribution."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from ..arrays import Array
from .base import Univariate
from .fields import finite, positive, to_float
from .numerics import log1p_square, place, standardise


@attrs.frozen(slots=False)
class Cauchy(Univariate):
    """The Cauchy distribution.

    With z = (x − loc) / scale, the density is 1 / (π·scale·(1 + z²)).

    Parameters
    ----------
    loc : float, default 0
        The median.
    scale : float, default 1
        The half width at half the peak's height, positive.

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
    The mean and variance do not exist, and are NaN. ``logpdf`` is finite wherever x − loc is. A
    draw is the tangent of one of 2⁵³ angles, so draws near z are 3·10⁻¹⁶·(1 + z²) scales apart.

    Examples
    --------
    >>> import rejsamp as rs

    Its heavy tails make it a safe proposal:

    >>> round(rs.RejectionSampler(rs.Normal(), rs.Cauchy()).M, 2)
    1.52
    """

    loc: float = attrs.field(default=0.0, converter=to_float, validator=finite)
    scale: float = attrs.field(default=1.0, converter=to_float, validator=positive)

    @property
    def mean(self) -> float:
        return np.nan

    @property
    def var(self) -> float:
        return np.nan

    @cached_property
    def _log_constant(self) -> Any:
        return -math.log(math.pi) - np.log(self.scale)

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        # Faster than NumPy's ratio of two normals. Any range of angles of length π will do.
        angles = place(rng.random(n), 0.0, math.pi)
        return place(np.tan(angles, out=angles), self.loc, self.scale)

    def _log_inside(self, x: Any) -> Any:
        return self._log_constant - log1p_square(standardise(x, self.loc), self.scale)

    def _cdf(self, x: Array) -> Any:
        return np.arctan2(self.scale, self.loc - x) / math.pi

    def _sf(self, x: Array) -> Any:
        return np.arctan2(self.scale, x - self.loc) / math.pi
