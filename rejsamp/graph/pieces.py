"""Piecewise polynomials, the form that SciPy's interpolators can all be put in."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from ..arrays import EPS, HUGE, TINY, Array
from . import interval as iv
from .interval import JUMP, Interval
from .lookup import extremes

# Neighbouring pieces that differ by less than this share of their terms are taken to meet.
_MEETING = 1e-12


def piecewise_polynomial(x: Any, breaks: Array, coefficients: Array) -> Any:
    """``PPoly(coefficients, breaks)(x)`` for a traced x. The end pieces extrapolate."""
    breaks, coefficients = np.asarray(breaks, float), np.asarray(coefficients, float)
    widths = np.diff(breaks)
    if not (np.isfinite(coefficients).all() and np.isfinite(widths).all() and widths.min() >= 0):
        raise x.refusal("an interpolator whose table is not finite and increasing")
    kept = np.flatnonzero(widths)
    knots = np.append(breaks[kept], breaks[-1])
    return x.apply("pieces", table=x.tape.table(Pieces, knots, coefficients[:, kept]))


def _horner(coefficients: Array, t: Array) -> Array:
    value = coefficients[0] + 0 * np.sign(t)
    for coefficient in coefficients[1:]:
        # A leading zero stays zero however far the piece is extrapolated.
        value = np.where(value == 0, 0.0, value * t) + coefficient
    return np.asarray(value)


def _shifted(coefficients: Array, t: Array) -> Array:
    """The coefficients in powers of the distance from t."""
    shifted = coefficients + 0 * t
    for last in range(len(shifted), 1, -1):
        for i in range(1, last):
            shifted[i] += shifted[i - 1] * t
    return np.asarray(shifted)


class Pieces:
    """On ``knots[i] <= x < knots[i + 1]``, a polynomial in ``x - knots[i]``, highest power first.

    Rounded coefficients leave tiny gaps at the knots. The function that is bounded closes each
    with a straight line across the piece on its left, so that it is continuous.

    Attributes
    ----------
    tilt : ndarray or None
        For a derivative, how far those lines may move each piece. It may jump at every knot.
    """

    def __init__(self, knots: Array, coefficients: Array, tilt: Array | None = None) -> None:
        self.knots, self.coefficients, self.tilt = np.array(knots), np.array(coefficients), tilt
        # Enough for the roundings in x - knot, in a shift, in a sum and in a derivative's factors.
        self._rounding = 8 * len(coefficients) * EPS

    def _piece(self, x: Array) -> Array:
        return np.searchsorted(self.knots[1:-1], x, side="right")

    def __call__(self, x: Array) -> Array:
        piece = self._piece(x)
        return _horner(self.coefficients[:, piece], x - self.knots[piece])

    @functools.cached_property
    def _joins(self) -> tuple[Array, Array]:
        """For each piece, the gap that is closed at its end; and the jumps before it."""
        if self.tilt is not None:
            return self.tilt, np.arange(len(self.tilt))
        left, widths = self.coefficients[:, :-1], np.diff(self.knots[:-1])
        size = _horner(np.abs(left), widths)
        gaps = np.abs(_horner(left, widths) - self.coefficients[-1, 1:]) + self._rounding * size
        meets = gaps <= _MEETING * size
        return np.append(np.where(meets, gaps, 0.0), 0.0), np.append(0, np.cumsum(~meets))

    @functools.cached_property
    def slopes(self) -> Pieces:
        powers = np.arange(len(self.coefficients) - 1, 0, -1)[:, None]
        derived = self.coefficients[:-1] * powers if len(powers) else 0 * self.coefficients
        with np.errstate(all="ignore"):
            gaps = self._joins[0] * (self.tilt is None)
            return Pieces(self.knots, derived, gaps / np.diff(self.knots) * (1 + self._rounding))

    def _within(self, piece: Array, low: Array, high: Array) -> tuple[Array, Array]:
        """Bounds on part of one piece, from its Taylor series at the end nearer its knot."""
        coefficients, low, high = (
            self.coefficients[:, piece],
            *(e - self.knots[piece] for e in (low, high)),
        )
        start = np.clip(0.0, low, high)
        terms = _shifted(coefficients, start)
        # An extrapolated piece may reach to both sides of its knot.
        steps = np.stack([low - start, high - start])[:, None]
        reach = terms * steps ** np.arange(len(terms))[::-1].reshape(-1, *[1] * start.ndim)
        controls = np.tensordot(self._bernstein, np.where(terms == 0, 0.0, reach), (1, 1))
        size = _horner(np.abs(coefficients), np.maximum(-low, high))
        slack = self._rounding * size + self._joins[0][piece] + len(terms) * TINY * (size > 0)
        # What underflows in a power of the step is then multiplied by a coefficient.
        slack = slack + TINY * np.abs(terms[:-1]).sum(axis=0)
        lo, hi = controls.min(axis=(0, 1)) - slack, controls.max(axis=(0, 1)) + slack
        return np.where(lo < HUGE, lo, -np.inf), np.where(hi > -HUGE, hi, np.inf)

    @functools.cached_property
    def _bernstein(self) -> Array:
        """From a polynomial's terms on (0, 1) to its control points, between which it lies."""
        n = len(self.coefficients) - 1
        powers = range(n, -1, -1)
        return np.array([[math.comb(i, j) / math.comb(n, j) for j in powers] for i in powers])

    @functools.cached_property
    def _ranges(self) -> tuple[Array, Array]:
        return self._within(np.arange(len(self.knots) - 1), self.knots[:-1], self.knots[1:])

    def bound(self, a: Interval) -> Interval:
        low, high = np.broadcast_arrays(a.lo, a.hi)
        first, last = self._piece(low), self._piece(high)
        several = first < last
        lo, hi = self._within(first, low, np.where(several, self.knots[first + 1], high))
        if not several.any():
            return Interval(lo, hi)
        least, most = self._within(last, np.where(several, self.knots[last], low), high)
        lo, hi = np.minimum(lo, least), np.maximum(hi, most)
        inner = last - first > 1
        if inner.any():
            rows = first[inner] + 1, last[inner] - 1
            lo[inner] = np.minimum(lo[inner], extremes(self._ranges[0], *rows)[0])
            hi[inner] = np.maximum(hi[inner], extremes(self._ranges[1], *rows)[1])
        jumps = self._joins[1]
        return Interval(lo, hi, iv.flag(jumps[first] != jumps[last], JUMP))
