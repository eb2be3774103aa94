"""A Gaussian kernel density estimate."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, ClassVar

import attrs
import numpy as np
from scipy import special

from ..arrays import Array, Traced, log_sum
from .base import Distribution
from .covariance import Covariance
from .fields import ARRAY, brief, finite_array, masses, to_array
from .numerics import (
    LARGEST_ROOT,
    LOG_SQRT_2PI,
    choose,
    in_blocks,
    log_sum_along,
    running_total,
    shares,
)
from .tails import log_normal_mass


@attrs.frozen(slots=False)
class KernelDensity(Distribution):
    """The mean of normal densities, one centred on each observation.

    Parameters
    ----------
    data : array_like, shape (n,) or (n, d)
        One observation a row, which is the transpose of what `scipy.stats.gaussian_kde` takes.
    bandwidth : float or array_like, optional
        The kernel's standard deviation in the units of the data: one number, or one for each
        axis. A (d, d) matrix is the kernel's covariance. By default that is the data's
        covariance times n^(−2/(d + 4)), which is Scott's rule, as in `gaussian_kde`.
    weights : array_like, shape (n,), optional
        Not negative and not all zero. Scott's rule then uses the effective number of
        observations. Keyword only.

    Attributes
    ----------
    support : (float, float), or a list of d pairs
    mean, var : float, or ndarray with one entry for each axis
    cdf : callable
        For data of shape (n,) only.

    Raises
    ------
    TypeError, ValueError
        If an array is not of finite real numbers, or breaks a rule above, or if no bandwidth
        is given and the data do not vary in every direction.

    Notes
    -----
    The data are copied. A draw does not evaluate the density. An evaluation takes time in
    proportion to n, and memory that does not grow with the number of points asked for.

    References
    ----------
    D. W. Scott, *Multivariate Density Estimation*, Wiley, 1992.

    Examples
    --------
    >>> import rejsamp as rs
    >>> smoothed = rs.KernelDensity([1.0, 2.0, 6.0], bandwidth=0.5)
    >>> float(smoothed.mean.round(6)), smoothed.sample(4, rng=0).shape
    (3.0, (4,))
    """

    # Drawing is far cheaper than evaluating, so a sampler uses this as its own envelope.
    _samples_itself: ClassVar[bool] = True

    data: Array = attrs.field(converter=to_array, validator=finite_array, **ARRAY)
    bandwidth: Array | None = attrs.field(
        default=None, converter=to_array, validator=attrs.validators.optional(finite_array), **ARRAY
    )
    weights: Array | None = attrs.field(
        default=None,
        converter=to_array,
        validator=attrs.validators.optional(masses),
        kw_only=True,
        **ARRAY,
    )
    _kernel: Covariance = attrs.field(init=False, eq=False, repr=False)

    def __attrs_post_init__(self) -> None:
        if self.data.ndim not in (1, 2):
            raise ValueError(
                f"KernelDensity's data must have shape (n,) or (n, d), got {self.data.shape}"
            )
        if self.weights is not None and len(self.weights) != len(self.data):
            raise ValueError(
                f"KernelDensity's weights must be one for each of {len(self.data)} observations, "
                f"got {len(self.weights)}"
            )
        kernel = self._scott() if self.bandwidth is None else self._given(self.bandwidth)
        object.__setattr__(self, "_kernel", kernel)

    def _scott(self) -> Covariance:
        d, concentration = self._rows.shape[1], self._shares @ self._shares
        offsets = self._rows - self._centre
        try:
            # Equal values need their own test: their mean can differ from them by rounding.
            if not np.ptp(self._rows[self._shares > 0], axis=0).all() or len(offsets) <= d:
                raise ValueError
            with np.errstate(all="ignore"):
                covariance = (offsets.T * self._shares) @ offsets / (1 - concentration)
                return Covariance.parse(covariance * concentration ** (2 / (d + 4)), d, "data")
        except ValueError:
            raise ValueError(
                "KernelDensity's data must vary in every direction for a bandwidth to be chosen, "
                f"got {brief(self.data)}. Give one observation a row, or give a bandwidth."
            ) from None

    def _given(self, bandwidth: Array) -> Covariance:
        name, d = "KernelDensity's bandwidth", self._rows.shape[1]
        if bandwidth.ndim < 2 and not np.all(
            (bandwidth > 1 / LARGEST_ROOT) & (bandwidth < LARGEST_ROOT)
        ):
            raise ValueError(
                f"{name} must be positive, from 1e-150 to 1e150, got {brief(bandwidth)}"
            )
        return Covariance.parse(bandwidth if bandwidth.ndim == 2 else bandwidth**2, d, name)

    @cached_property
    def support(self) -> Any:
        line = (-np.inf, np.inf)
        return line if self.data.ndim == 1 else [line] * self.data.shape[1]

    @property
    def mean(self) -> Any:
        return self._shares @ self.data

    @property
    def var(self) -> Any:
        var = self._shares @ (self._rows - self._centre) ** 2 + np.diag(self._kernel.matrix)
        return var.reshape(self.data.shape[1:])[()]

    @property
    def cdf(self) -> Any:
        """``cdf(x)``, the probability of a draw at or below ``x``."""
        # A property, so that hasattr tells whether there is one.
        if self.data.ndim != 1:
            raise AttributeError("KernelDensity has a cdf only for data of shape (n,)")
        return self._cdf

    @cached_property
    def _rows(self) -> Array:
        return self.data.reshape(len(self.data), -1)

    @cached_property
    def _shares(self) -> Array:
        return shares(np.ones(len(self.data)) if self.weights is None else self.weights)

    @cached_property
    def _totals(self) -> Array:
        return running_total(self._shares)

    @cached_property
    def _centre(self) -> Array:
        return self._shares @ self._rows

    @cached_property
    def _whitened(self) -> Array:
        """The observations that have weight, one axis a row."""
        offsets = self._rows[self._shares > 0] - self._centre
        return np.ascontiguousarray((offsets @ self._kernel.whitening).T)

    @cached_property
    def _log_peaks(self) -> Array:
        log_volume = self._rows.shape[1] * LOG_SQRT_2PI + self._kernel.log_scale
        shares = self._shares[:1] if self.weights is None else self._shares[self._shares > 0]
        peaks: Array = np.log(shares) - log_volume
        return peaks

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        if self.weights is None:
            rows = rng.integers(len(self.data), size=n)
        else:
            rows = choose(self._totals, n, rng)
        draws = self._kernel.draw(n, rng)
        draws += self._rows.take(rows, axis=0)
        return draws.reshape(n, *self.data.shape[1:])

    def _log_density(self, x: Any) -> Any:
        if isinstance(x, Traced):
            return self._log_block(x)
        values = in_blocks(self._log_block, x, self._box.shape, len(self.data))
        # Whitening a point at infinity gives inf − inf or 0·inf.
        if self._box.shape and (lost := np.isnan(values)).any():
            return np.where(lost & ~np.isnan(x).any(axis=-1), -np.inf, values)
        return values

    def _log_block(self, x: Any) -> Any:
        z = ((x if self._box.shape else x[..., None]) - self._centre) @ self._kernel.whitening
        terms = np.square(z[..., 0][..., None] - self._whitened[0])
        for axis in range(1, len(self._whitened)):
            terms += np.square(z[..., axis][..., None] - self._whitened[axis])
        terms *= -0.5
        terms += self._log_peaks
        return log_sum_along(terms, axis=-1)

    def _cdf(self, x: Any) -> Any:
        def block(points: Array) -> Any:
            return special.ndtr((points[:, None] - self.data) / self._deviation) @ self._shares

        with np.errstate(all="ignore"):
            values = in_blocks(block, np.asarray(x, dtype=float), (), len(self.data))
        return np.minimum(values, 1.0)[()]

    @property
    def _deviation(self) -> float:
        return math.sqrt(self._kernel.matrix[0, 0])

    def _log_mass(self, low: Any, high: Any) -> float:
        if self.data.ndim != 1:
            return np.nan
        kernels = log_normal_mass(low, high, self.data, self._deviation)
        return log_sum(np.log(self._shares) + kernels)
