"""The log of the mass in a range so far out, or so narrow, that a difference of cdfs fails."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from ..arrays import EPS, HUGE, Array, log_sum
from ..support import LARGEST_INTEGER
from .numerics import LOG_SQRT_2PI

# A term this far below the total, in logs, no longer changes it.
_NEGLIGIBLE = -45.0
# Panels, and terms of a series, that are evaluated at once; and the terms before giving up.
_PANELS, _TERMS, _MOST_TERMS = 64, 2**14, 2**21
# The orders of two Gauss–Legendre rules, which must agree to this in the log, or to its rounding.
_COARSE, _FINE, _AGREED, _ROUNDINGS = 12, 20, 1e-7, 100
# Below this change of the log-density across a range, the corrected midpoint rule is exact.
_NARROW = 1e-3
# The narrowest first panel: as a length, and as a share of the range where it starts at a zero.
_NARROWEST, _BESIDE_ZERO = 1e-300, 2.0**-30


def log_normal_mass(low: float, high: float, loc: Any, scale: float) -> Any:
    """log P(low < X < high) for a normal X, or for one at each entry of ``loc``."""
    a, b = (low - loc) / scale, (high - loc) / scale
    # Reflect into the lower tail, where the cdf keeps its relative precision.
    outer, inner = special.log_ndtr(np.minimum(b, -a)), special.log_ndtr(np.minimum(a, -b))
    wide = np.where(outer > inner, outer + np.log(-np.expm1(inner - outer)), outer)
    # The midpoint rule and its first correction, where the two cdfs would cancel.
    width, middle = np.float64(high - low) / scale, np.float64(0.5) * (a + b)
    narrow = np.log(width) - middle**2 / 2 - LOG_SQRT_2PI + width**2 * (middle**2 - 1) / 24
    return np.where(width * (1 + np.abs(middle)) < _NARROW, narrow, wide)


def log_integral(logpdf: Callable[[Any], Any], low: float, high: float) -> float:
    """log ∫ pdf for a density that is highest near an end; NaN if it does not converge."""
    sides = [
        _from_end(logpdf, end, direction, (high - low) / 2)
        for end, direction in ((low, 1), (high, -1))
        if np.isfinite(end)
    ]
    coarse, fine = np.logaddexp.reduce(sides, axis=0)
    agreed = coarse == fine or abs(coarse - fine) <= _AGREED + _ROUNDINGS * EPS * abs(fine)
    return float(fine) if agreed and fine < np.inf else np.nan


def _from_end(
    logpdf: Callable[[Any], Any], start: float, direction: int, length: float
) -> tuple[float, float]:
    """The log of the integral over a length from one end, by a coarse rule and a fine one.

    Panels double in width, so some of them match any scale of decay, or a root at the end.
    """
    reach = min(length, HUGE - abs(start))
    near, far = 0.0, max(abs(np.spacing(start)), _NARROWEST)
    if length < np.inf and not logpdf(start + direction * far) > -np.inf:
        # Next to a zero there is no mass to resolve, and formulas there often give 0·inf.
        far = max(far, length * _BESIDE_ZERO)
    coarse = fine = -np.inf
    while near < reach:
        offsets = np.unique(np.minimum([near, *np.ldexp(far, np.arange(_PANELS))], reach))
        coarse = np.logaddexp(coarse, log_sum(_panels(logpdf, start, direction, offsets, _COARSE)))
        panels = _panels(logpdf, start, direction, offsets, _FINE)
        fine = np.logaddexp(fine, log_sum(panels))
        if not panels[-1] >= fine + _NEGLIGIBLE:
            return coarse, fine
        near, far = offsets[-1], 2 * offsets[-1]
    ran_out_of_doubles = length == np.inf and fine > -np.inf
    return (np.nan, np.nan) if ran_out_of_doubles else (coarse, fine)


def log_series(logpmf: Callable[[Any], Any], low: float, high: float) -> float:
    """log Σ pmf for weights that are highest near an end; NaN if they decay too slowly."""
    upwards = np.isinf(high) or (np.isfinite(low) and logpmf(low) >= logpmf(high))
    start, direction = (low, 1) if upwards else (high, -1)
    if not abs(start) < LARGEST_INTEGER - _MOST_TERMS:
        return np.nan
    total, count = -np.inf, high - low + 1
    for done in range(0, _MOST_TERMS, _TERMS):
        block = log_sum(logpmf(start + direction * np.arange(done, min(done + _TERMS, count))))
        total = float(np.logaddexp(total, block))
        if done + _TERMS >= count or not block >= total + _NEGLIGIBLE:
            return total
    return np.nan


def _panels(
    logpdf: Callable[[Any], Any], start: float, direction: int, offsets: Array, order: int
) -> Array:
    """The log of the Gauss–Legendre integral between each two offsets."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    widths = np.diff(offsets)
    x = start + direction * (offsets[:-1, None] + widths[:, None] * ((nodes + 1) / 2))
    panels: Array = np.logaddexp.reduce(logpdf(x) + np.log(weights / 2), axis=1) + np.log(widths)
    return panels
