"""A piecewise exponential hat and its squeeze of chords, for each of many densities."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...distributions.numerics import locate
from ..base import Batch
from .knots import FAR, Knots, accumulate, require_resolved
from .lines import Lines, concave_lines

# A piece that falls by less than this in log f is level to the last digit.
_LEVEL = 1e-17
# The least chance that a proposal needs testing: the areas that give it are rounded.
_LEAST_LOOSENESS = 1e-12
# A cell that ends in a zero has no squeeze, so it is split where this share of its hat is beyond.
_OUTER_SHARE = 0.1


class _Pieces(NamedTuple):
    """Exponential pieces of a hat.

    Where it is a depth d below its ``top``, a piece is at ``peak + step·d``, and there
    log(squeeze / hat) is ``gap + closing·d``. At its far end exp(−d) is ``1 + span``.
    """

    span: Array
    peak: Array
    step: Array
    top: Array
    gap: Array
    closing: Array


class Hull:
    """The roof that `Lines` make over `Knots`: in each cell, two pieces that meet at a ridge.

    Callers silence NumPy: an absent line is NaN and a zero of f is −inf, and both are meant to
    run through the arithmetic.

    Attributes
    ----------
    log_M : ndarray
        The log of each row's area under the hat.
    bounded : ndarray
        Whether that area is finite. Only then can the row be drawn from.
    """

    def __init__(self, knots: Knots, rule: Callable[[Knots], Lines] = concave_lines) -> None:
        self.knots = knots
        self._chord, from_left, from_right = rule(knots)
        # Heights are kept relative to the best knot, so that a large log f costs no digits.
        self._base = knots.log_f.max(axis=0)
        x, height = knots.x, knots.log_f - self._base
        live, chord = height > -np.inf, self._chord
        # Axis 1 of these holds each cell's left piece and its right one.
        slope, run, top = np.empty((3, len(chord), 2, x.shape[1]))
        # The hat never dips below the chord.
        slope[:, 0] = np.where(live[:-1], np.where(from_left < chord, chord, from_left), np.nan)
        slope[:, 1] = np.where(live[1:], np.where(from_right > chord, chord, from_right), np.nan)
        from_left, from_right = slope[:, 0], slope[:, 1]
        self._ridge = ridge = _ridges(x, chord, from_left, from_right)
        run[:, 0], run[:, 1] = ridge - x[:-1], ridge - x[1:]
        rise = slope * run
        # A line from far below reaches the ridge with a large error: measure from the higher end.
        absent = np.isnan(slope)
        use_left = ((height[:-1] >= height[1:]) & ~absent[:, 0]) | absent[:, 1]
        roof = np.where(use_left, height[:-1] + rise[:, 0], height[1:] + rise[:, 1])
        top[:, 0] = np.where(rise[:, 0] > 0, roof, height[:-1])
        top[:, 1] = np.where(rise[:, 1] > 0, roof, height[1:])
        top[absent] = -np.inf
        self._height, self._slope, self._run, self._top = height, slope, run, top

        span, scale = _extent(slope, run)
        self._log_mass = (top + np.log(-span * scale)).reshape(-1, x.shape[1])
        largest = self._log_mass.max(axis=0)
        self._cumulative = accumulate(np.add, np.exp(self._log_mass - largest))
        self._log_area = largest + np.log(self._cumulative[-1])
        self.log_M: Array = self._base + self._log_area

        roofless = (live[:-1] | live[1:]) & absent[:, 0] & absent[:, 1]
        endless = ((x[:-1] == -FAR) & (from_right <= 0)) | ((x[1:] == FAR) & (from_left >= 0))
        self.bounded: Array = np.isfinite(self.log_M) & ~(roofless | endless).any(axis=0)
        # Rounding must not put a draw on an end of the support, where f may not be defined.
        self._inside = np.nextafter(x[0], np.inf), np.nextafter(x[-1], -np.inf)

    def propose(self, n: int, rng: np.random.Generator, *, squeeze: bool = True) -> Batch:
        """One proposal from each of n rows, or n from a single row."""
        choice, place, level = rng.random((3, n))
        choice *= self._cumulative[-1]
        if len(self.log_M) == 1:
            piece = locate(self._cumulative[:, 0], choice)
            pieces = _Pieces(*(part.take(piece) for part in self._pieces))
        else:
            pieces = self._describe((self._cumulative[:-1] <= choice).sum(axis=0), np.arange(n))
        span, peak, step, top, gap, closing = pieces
        depth = -np.log1p(place * span)
        x = np.minimum(np.maximum(peak + step * depth, self._inside[0]), self._inside[1])
        log_hat = top - depth + self._base
        if not squeeze:
            return Batch(x, None, level, log_hat, None)
        tested = (~(level < np.exp(gap + closing * depth))).nonzero()[0]
        return Batch(x, tested, level[tested], log_hat[tested], None)

    @cached_property
    def _pieces(self) -> _Pieces:
        """All those of a single row."""
        return self._describe(np.arange(len(self._log_mass)), 0)

    def _describe(self, piece: Array, row: Array | int) -> _Pieces:
        n = len(self.log_M)
        own, cell, knot = piece * n + row, piece // 2 * n + row, (piece + 1) // 2 * n + row
        slope, run, top = self._slope.take(own), self._run.take(own), self._top.take(own)
        ridge, chord = self._ridge.take(cell), self._chord.take(cell)
        x, height = self.knots.x, self._height
        climbs = slope * run > 0
        span, scale = _extent(slope, run)
        step = np.copysign(scale, np.where(climbs, -run, run))
        higher = cell + n * (height.take(cell + n) > height.take(cell))
        floor = height.take(higher) + chord * (ridge - x.take(higher))
        gap = np.where(climbs, floor - top, 0.0)
        peak = np.where(climbs, ridge, x.take(knot))
        return _Pieces(span, peak, step, top, gap, 1 + chord * step)

    def cell_shares(self) -> tuple[Array, Array]:
        """Each cell's area under the hat and under the squeeze, as shares of the whole hat's."""
        x, height = self.knots.x, self.knots.log_f - self._base
        hat = np.exp(self._log_mass - self._log_area)
        fall = np.maximum(np.abs(height[1:] - height[:-1]), _LEVEL)
        log_width = np.log((x[1:] - x[:-1]) * (-np.expm1(-fall) / fall))
        squeeze = np.exp(np.maximum(height[1:], height[:-1]) + log_width - self._log_area)
        return hat[::2] + hat[1::2], np.fmax(squeeze, 0.0)

    @cached_property
    def looseness(self) -> float:
        """For a single row, the chance that the squeeze does not settle a proposal."""
        return max(1 - float(self.cell_shares()[1].sum()), _LEAST_LOOSENESS)

    def splits(self, least: float) -> Array:
        """For a single row, a point in each of the loosest cells.

        Only cells count whose gap between hat and squeeze is above ``least`` of the whole hat.
        """
        hat, squeeze = self.cell_shares()
        gap = (hat - squeeze)[:, 0]
        left, right = self.knots.x[:-1, 0], self.knots.x[1:, 0]
        span, peak, step = (part.reshape(-1, 2) for part in self._pieces[:3])
        live = self.knots.log_f[:, 0] > -np.inf
        falls = np.where(live[:-1], step[:, 0] > 0, step[:, 1] < 0)
        share = np.where(falls, 1 - _OUTER_SHARE, _OUTER_SHARE)
        outer = peak - step * np.log1p(share[:, None] * span)
        x = np.where(live[:-1], np.where(live[1:], (left + right) / 2, outer[:, 0]), outer[:, 1])
        return np.extract((gap > max(least, gap.max() / 2)) & (x > left) & (x < right), x)

    def require_resolved(self) -> None:
        """Raise if doubles cannot describe f, given that a draw has been accepted under it."""
        # Z / max f, which is f's width, is at most M over any value of f.
        require_resolved(self.knots, *self.knots.best(), np.exp(self._log_area))

    def log_hat(self, x: Array) -> Array:
        """For a single row."""
        cell = self._cells(x)
        ridge = self._ridge[cell, 0]
        # On a ridge the hat may jump, and the higher side is the one that is promised.
        sides = (self._line(2 * cell + right, x) for right in (x >= ridge, x > ridge))
        return self._masked(x, np.fmax(np.fmax(*sides) + self._base[0], self.log_squeeze(x)))

    def _line(self, piece: Array, x: Array) -> Array:
        """A piece's height at x, measured from whichever of its ends loses fewer digits."""
        slope, knot = self._slope.take(piece), (piece + 1) // 2
        top, foot = self._top.take(piece), self._height.take(knot)
        from_top = top + slope * (x - self._pieces.peak[piece])
        from_foot = foot + slope * (x - self.knots.x.take(knot))
        return np.asarray(np.where(np.abs(foot) < np.abs(top), from_foot, from_top))

    def log_squeeze(self, x: Array) -> Array:
        """For a single row."""
        cell = self._cells(x)
        knots, log_f = self.knots.x[:, 0], self.knots.log_f[:, 0]
        higher = cell + (log_f[cell + 1] > log_f[cell])
        rise = np.where(x == knots[higher], 0.0, self._chord[cell, 0] * (x - knots[higher]))
        return self._masked(x, log_f[higher] + rise)

    def _cells(self, x: Array) -> Array:
        return np.searchsorted(self.knots.x[1:-1, 0], x, side="right")

    def _masked(self, x: Array, values: Array) -> Array:
        outside = (x < self.knots.x[0, 0]) | (x > self.knots.x[-1, 0]) | np.isnan(values)
        return np.where(np.isnan(x), np.nan, np.where(outside, -np.inf, values))


def _extent(slope: Array, run: Array) -> tuple[Array, Array]:
    """For each piece, exp(−its fall) − 1, and the distance over which it falls by 1."""
    fall = np.fmax(np.abs(slope * run), _LEVEL)
    return np.expm1(-fall), np.fmin(1 / np.abs(slope), np.abs(run) / _LEVEL)


def _ridges(x: Array, chord: Array, from_left: Array, from_right: Array) -> Array:
    """Where the two lines cross. A line with no partner takes the whole cell."""
    width, turn = x[1:] - x[:-1], from_left - from_right
    near, far = (chord - from_right) / turn, (from_left - chord) / turn
    ridge = np.where(near < 0.5, x[:-1] + near * width, x[1:] - far * width)
    return np.where(np.isnan(ridge), np.where(np.isnan(from_left), x[:-1], x[1:]), ridge)
