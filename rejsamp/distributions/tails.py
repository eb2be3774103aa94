"""The log of the mass in a range so far out, or so narrow, that a difference of cdfs fails."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from ..arrays import EPS, HUGE, Array, log_sum
from .numerics import LOG_SQRT_2PI

# A term this far below the total, in logs, no longer changes it.
_NEGLIGIBLE = -45.0
_PANELS = 64
_TERMS = 2**14
_MOST_TERMS = 2**21


def log_normal_mass(low: float, high: float, loc: Any, scale: float) -> Any:
    """log P(low < X < high) for a normal X, or for one at each entry of ``loc``."""
    a, b = (low - loc) / scale, (high - loc) / scale
    # Reflect into the lower tail, where the cdf keeps its relative precision.
    outer, inner = special.log_ndtr(np.minimum(b, -a)), special.log_ndtr(np.minimum(a, -b))
    wide = np.where(outer > inner, outer + np.log(-np.expm1(inner - outer)), outer)
    # The midpoint rule and its first correction, where the two cdfs would cancel.
    width, middle = np.float64(high - low) / scale, np.float64(0.5) * (a + b)
    narrow = np.log(width) - middle**2 / 2 - LOG_SQRT_2PI + width**2 * (middle**2 - 1) / 24
    return np.where(width * (1 + np.abs(middle)) < 1e-3, narrow, wide)


def log_integral(logpdf: Callable[[Any], Any], low: float, high: float) -> float:
    """log ∫ pdf for a density that is highest near an end; NaN if it does not converge.

    Panels double in width away from that end, so one of them matches any scale of decay.
    """
    start, direction = _heavier_end(logpdf, low, high)
    if not np.isfinite(start):
        return np.nan
    reach = min(high - low, HUGE - abs(start))
    near, far = 0.0, abs(np.spacing(start))
    coarse = fine = -np.inf
    while near < reach:
        offsets = np.unique(np.minimum([near, *np.ldexp(far, np.arange(_PANELS))], reach))
        coarse = np.logaddexp(coarse, log_sum(_panels(logpdf, start, direction, offsets, 12)))
        panels = _panels(logpdf, start, direction, offsets, 20)
        fine = np.logaddexp(fine, log_sum(panels))
        if not panels[-1] >= fine + _NEGLIGIBLE:
            break
        near, far = offsets[-1], 2 * offsets[-1]
    else:
        if np.isinf(high - low) and fine > -np.inf:
            return np.nan
    agreed = coarse == fine or abs(coarse - fine) <= 1e-7 + 100 * EPS * abs(fine)
    return float(fine) if agreed else np.nan


def log_series(logpmf: Callable[[Any], Any], low: float, high: float) -> float:
    """log Σ pmf for weights that are highest near an end; NaN if they decay too slowly."""
    start, direction = _heavier_end(logpmf, low, high)
    if not abs(start) < 2.0**53 - _MOST_TERMS:
        return np.nan
    total, count = -np.inf, high - low + 1
    for done in range(0, _MOST_TERMS, _TERMS):
        block = log_sum(logpmf(start + direction * np.arange(done, min(done + _TERMS, count))))
        total = float(np.logaddexp(total, block))
        if done + _TERMS >= count or not block >= total + _NEGLIGIBLE:
            return total
    return np.nan


def _heavier_end(log_density: Callable[[Any], Any], low: float, high: float) -> tuple[float, int]:
    """The finite end with the higher density, and the direction from it into the range."""
    if np.isinf(high) or (np.isfinite(low) and log_density(low) >= log_density(high)):
        return low, 1
    return high, -1


def _panels(
    logpdf: Callable[[Any], Any], start: float, direction: int, offsets: Array, order: int
) -> Array:
    """The log of the Gauss–Legendre integral between each two offsets."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    widths = np.diff(offsets)
    x = start + direction * (offsets[:-1, None] + widths[:, None] * ((nodes + 1) / 2))
    panels: Array = np.logaddexp.reduce(logpdf(x) + np.log(weights / 2), axis=1) + np.log(widths)
    return panels
