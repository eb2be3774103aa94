"""What a user's function returns, as doubles."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import EPS, Array
from ..errors import DensityError

# An imaginary part this small beside the real one is rounding, as in psi * conj(psi).
_ROUNDED_IMAGINARY = 1e-12
# Reordering a computation moves its result by so many roundings, or by this share if it cancels.
_REORDERED_ROUNDINGS, _REORDERED_SHARE = 100, 1e-8
# A pdf's values matter down to this share of the largest in sight; below it they may be noise.
_SIGNIFICANT_SHARE = 1e-6


def as_doubles(result: Any, name: str) -> Array:
    """Units are dropped. Masked, complex and overflowing values become NaN."""
    if isinstance(result, np.ma.MaskedArray):
        result = np.ma.filled(result.astype(float), np.nan)
    values = np.asarray(result)
    if values.dtype == np.float64:
        return values
    if values.dtype.kind == "c":
        is_real = np.abs(values.imag) <= _ROUNDED_IMAGINARY * np.abs(values.real)
        return np.where(is_real, values.real, np.nan).astype(float)
    try:
        if result is None or values.dtype.kind in "SU":
            raise TypeError
        return values.astype(float)
    except OverflowError:
        return np.full(values.shape, np.nan)
    except (TypeError, ValueError):
        raise DensityError(
            f"The {name} must return numbers, but it returned {result!r:.80}."
        ) from None


def one_for_each(values: Array, n: int) -> Array | None:
    """The values along one axis, or None if they are not one for each of n points."""
    if values.shape == (n,):
        return values
    return values.reshape(-1) if values.size == n == max(values.shape or (1,)) else None


def precision(result: Any) -> float:
    """The relative precision of a result, once it is held in doubles."""
    if isinstance(result, float | int):
        return EPS
    dtype = np.asarray(result).dtype
    return max(EPS, float(np.finfo(dtype).eps)) if dtype.kind in "fc" else EPS


def agree(a: Array, b: Array, epsilon: float = EPS, floor: float = 0.0) -> Array:
    """Where two evaluations are the same up to the order of their roundings.

    Differences are relative to the values' size plus ``floor``.
    """
    with np.errstate(all="ignore"):
        share = max(_REORDERED_SHARE, _REORDERED_ROUNDINGS * epsilon)
        slack = share * (np.minimum(np.abs(a), np.abs(b)) + floor)
        same: Array = (a == b) | (np.abs(a - b) <= slack) | (np.isnan(a) & np.isnan(b))
    return same


def significant(values: Array, is_log: bool) -> float:
    """The ``floor`` with which to compare values of a density, or of its log."""
    if is_log:
        return 1.0
    return _SIGNIFICANT_SHARE * float(np.abs(values[np.isfinite(values)]).max(initial=0.0))


def has_mass(values: Array, is_log: bool) -> Array:
    """Where the density is finite and not zero."""
    finite: Array = np.isfinite(values)
    return finite if is_log else finite & (values != 0)
