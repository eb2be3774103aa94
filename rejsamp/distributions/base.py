"""What every distribution shares, so that a family writes only its mathematics."""

from __future__ import annotations

import abc
import math
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from ..arguments import Size, as_shape
from ..arrays import HUGE, Array, Traced, as_points
from ..calling.quiet import quietly
from ..formula import Formula, any_signature
from ..proposal import Proposal
from ..support import Support
from ..target import Target
from .numerics import is_fixed_at
from .tails import log_integral, log_series

# A difference of two probabilities that is a smaller share of them has lost too many digits.
LEAST_DIFFERENCE = 1e-5


class Distribution(Target, Proposal):
    """A normalised density with a direct sampler: both a target and a proposal."""

    log_normalizer: Any = 0.0
    _integer: Any = False

    @abc.abstractmethod
    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        """n draws along axis 0."""

    @abc.abstractmethod
    def _log_density(self, x: Any) -> Any:
        """At an array of doubles, which it must not change, or at a traced value."""

    def _log_mass(self, low: Any, high: Any) -> float:
        """The log of the mass in a part of the support; NaN where it is not known."""
        return np.nan

    def _require_agreement(self) -> None:
        """Raise if draws that are made by others' code do not follow the density."""

    def __getstate__(self) -> Any:
        """Without what can be computed again, which for a large table is most of its size."""
        state = super().__getstate__()
        if not isinstance(state, dict):
            return state
        cls = type(self)
        return {
            k: v for k, v in state.items() if not isinstance(getattr(cls, k, 0), cached_property)
        }

    def sample(self, size: Size = None, rng: Any = None) -> Any:
        """Draw directly, with no rejection step.

        Parameters
        ----------
        size : int, tuple of ints or None
            None gives one draw.
        rng : Generator, seed or None
            Whatever `numpy.random.default_rng` takes.

        Returns
        -------
        scalar or ndarray
            Of shape ``size``, with a last axis of length d in d dimensions.

        Raises
        ------
        TypeError, ValueError
            If ``size`` is not made of whole numbers, or is negative.

        Examples
        --------
        >>> import rejsamp as rs
        >>> rs.Gamma(2).sample((2, 3), rng=0).shape
        (2, 3)
        """
        shape = as_shape(size)
        with np.errstate(all="ignore"):
            draws = self._draw(math.prod(shape), np.random.default_rng(rng))
        return draws if len(shape) == 1 else draws.reshape(shape + draws.shape[1:])[()]

    @any_signature
    def logpdf(self, x: Any) -> Any:
        return self._derive("logpdf", x) if self._integer else self._evaluate(x)

    @any_signature
    def logpmf(self, x: Any) -> Any:
        return self._evaluate(x) if self._integer else self._derive("logpmf", x)

    def _log_mass_within(self, support: Support) -> float | None:
        with quietly():
            log_mass = self._log_mass_between(support.low, support.high)
        return log_mass if np.isfinite(log_mass) else None

    @cached_property
    def _box(self) -> Support:
        return Support.parse(self.support, self._integer)

    def _formula(self) -> Formula:
        formula = Formula(self.logpmf, "logpmf") if self._integer else super()._formula()
        return attrs.evolve(formula, is_ours=True) if self._is_ours else formula

    @property
    def _is_ours(self) -> bool:
        """Whether no code of a user's or of SciPy's is involved, so that checks can be spared."""
        return type(self).__module__.startswith(f"{__package__}.")

    @property
    def _point_shape(self) -> tuple[int, ...]:
        return self._box.shape

    @cached_property
    def _traced_parameter(self) -> Any:
        """One of its parameters, if a user's density has made it depend on the traced point."""
        return next((value for value in vars(self).values() if isinstance(value, Traced)), None)

    def _as_points(self, x: Any) -> Any:
        """Data are traced too if a parameter is, so that a family meets only two cases."""
        traced = self._traced_parameter
        return as_points(x) if traced is None else traced.lift(x)

    def _evaluate(self, x: Any) -> Any:
        x, shape = self._as_points(x), self._point_shape
        if shape and not isinstance(x, Traced) and x.shape[-1:] != shape:
            raise ValueError(
                f"this {type(self).__name__} takes points of shape (..., {shape[0]}), "
                f"got shape {x.shape}"
            )
        with np.errstate(all="ignore"):
            return self._log_density(x)[()]

    def _log_mass_between(self, low: Any, high: Any) -> float:
        """`_log_mass` for any range, inside the support or not."""
        box = self._box
        low, high = np.maximum(low, box.low), np.minimum(high, box.high)
        if np.any(low > high if self._integer else low >= high):
            return -np.inf
        if self.log_normalizer is None:
            return np.nan
        if np.all(low == box.low) and np.all(high == box.high):
            return 0.0
        with np.errstate(all="ignore"):
            return float(self._log_mass(low, high))


class Univariate(Distribution):
    """A distribution of one variable, with a cdf."""

    # The least value of `_cdf` and `_sf` that still has nearly all its digits.
    _tail_floor = 1e-300

    @property
    def _point_shape(self) -> tuple[int, ...]:
        return ()

    @abc.abstractmethod
    def _log_inside(self, x: Any) -> Any:
        """The log-density, which need be right only at finite points of the support."""

    @abc.abstractmethod
    def _cdf(self, x: Array) -> Any:
        """P(X ≤ x), at points of the support."""

    def _sf(self, x: Array) -> Any:
        """P(X > x), to the precision that `_tail_floor` promises."""
        return np.full_like(x, np.nan)

    def cdf(self, x: Any) -> Any:
        """The probability of a draw at or below ``x``.

        Parameters
        ----------
        x : array_like

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import rejsamp as rs
        >>> rs.Uniform(0, 4).cdf([-1, 1, 9])
        array([0.  , 0.25, 1.  ])
        """
        x = self._as_points(x)
        low, high = self.support
        with quietly():
            inside = np.clip(self._cdf(np.clip(x, low, high)), 0.0, 1.0)
        return np.where(x < low, 0.0, np.where(x >= high, 1.0, inside))[()]

    def _log_density(self, x: Any) -> Any:
        low, high = self.support
        if is_fixed_at(low, -np.inf) and is_fixed_at(high, np.inf):
            return self._log_inside(x)
        if isinstance(x, Traced):
            return self._traced_within(x, low, high)
        low, high = max(low, -HUGE), min(high, HUGE)
        # Two reductions cost less than a mask, and proposals are mostly asked about their draws.
        if x.size and low <= x.min() and x.max() <= high:
            return self._log_inside(x)
        inside = (x >= low) & (x <= high)
        values = np.where(np.isnan(x), np.nan, -np.inf)
        if inside.any():
            values[inside] = self._log_inside(x[inside])
        return values

    def _traced_within(self, x: Any, low: float, high: float) -> Any:
        # Clipped, so that a cell across an end of the support is not bounded by log(negative).
        if is_fixed_at(high, np.inf):
            return np.where(x < low, -np.inf, self._log_inside(np.maximum(x, low)))
        return np.where((x < low) | (x > high), -np.inf, self._log_inside(np.clip(x, low, high)))

    def _log_mass(self, low: Any, high: Any) -> float:
        ends = np.array([low - self._integer, high])
        below, above = self.cdf(ends), self._sf(ends)
        inner, outer = above[::-1] if above[0] < below[1] else below
        if outer - inner > max(LEAST_DIFFERENCE * outer, self._tail_floor):
            return math.log(outer - inner)
        return self._log_mass_from_density(low, high)

    def _log_mass_from_density(self, low: float, high: float) -> float:
        return (log_series if self._integer else log_integral)(self._evaluate, low, high)
