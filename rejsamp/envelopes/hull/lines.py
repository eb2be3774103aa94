"""The two lines that roof each cell between neighbouring knots, one from either end.

Tangents, extended chords and the hull of ARMS differ only in the slopes of these lines.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import HUGE, Array
from ...errors import NotLogConcaveError, show
from .knots import FAR, Knots, accumulate, row_error

_ADVICE = "Use RejectionSampler, which takes any density."
# In units of the function's precision: the error of a given slope, and of x inside the function.
_SLOPE_ULPS, _ARGUMENT_ULPS = 8, 4
# Slopes are held below this, so that the difference of two stays finite.
_STEEPEST = HUGE / 4


class Lines(NamedTuple):
    """Slopes, one for each cell; NaN where there is no such line."""

    chord: Array
    from_left: Array
    from_right: Array


def _chords(knots: Knots) -> Array:
    rise = knots.log_f[1:] - knots.log_f[:-1]
    slope = (rise / (knots.x[1:] - knots.x[:-1])).clip(-_STEEPEST, _STEEPEST)
    return np.where(np.isfinite(rise), slope, np.nan)


def _from_neighbours(before: Array, after: Array) -> tuple[Array, Array]:
    """For each cell, ``before`` of the cell on its left and ``after`` of the one on its right."""
    nothing = np.full((1, before.shape[1]), np.nan)
    return np.concatenate([nothing, before[:-1]]), np.concatenate([after[1:], nothing])


def concave_lines(knots: Knots, slack: Array | float = 0.0) -> Lines:
    """Lines above any concave log f through the knots, or `NotLogConcaveError` if there is none.

    ``slack`` is an error to allow in log f at each knot, beyond its rounding.
    """
    _require_no_gap(knots)
    x, epsilon = knots.x, knots.rounding.epsilon
    chord, width = _chords(knots), x[1:] - x[:-1]
    noise = knots.rounding(knots.log_f) + slack
    # The function rounds x too, which moves log f in proportion to its slope.
    steepness = np.fmin(np.abs(chord[1:]), np.abs(chord[:-1]))
    noise[1:-1] += np.fmax(_ARGUMENT_ULPS * epsilon * np.abs(x[1:-1]) * steepness, 0.0)
    # Each slope is widened by its error, which would grow without limit as a line is extended.
    error = (noise[1:] + noise[:-1]) / width
    most, least = chord + error, chord - error
    lines = _tightest(chord, *_from_neighbours(most, least))
    if (convex := lines.from_left < least).any():
        cell, i = _first(convex)
        raise row_error(
            NotLogConcaveError,
            f"The target is not log-concave: log f bends upwards near x = {show(x[cell, i])}, "
            f"where its slope rises from {lines.from_left[cell, i]:.6g} to {chord[cell, i]:.6g}. "
            + _ADVICE,
            knots.rows[i],
            x[cell, i],
        )
    if knots.slope is None:
        return lines
    slope = np.where(np.isfinite(knots.slope), knots.slope, np.nan)
    left = slope[:-1] + _SLOPE_ULPS * epsilon * np.abs(slope[:-1]) + noise[:-1] / width
    right = slope[1:] - _SLOPE_ULPS * epsilon * np.abs(slope[1:]) - noise[1:] / width
    for end, under in enumerate((left < least, right > most)):
        if under.any():
            cell, i = _first(under)
            here, there = x[cell + end, i], x[cell + 1 - end, i]
            raise row_error(
                NotLogConcaveError,
                f"The tangent to log f at x = {show(here)}, of slope {slope[cell + end, i]:.6g}, "
                f"passes below log f at x = {show(there)}; the chord between them has slope "
                f"{chord[cell, i]:.6g}. If you wrote dlogpdf, check that it is the derivative of "
                f"logpdf, or leave it out. Otherwise the target is not log-concave. {_ADVICE}",
                knots.rows[i],
                here,
            )
    return _tightest(chord, np.fmin(lines.from_left, left), np.fmax(lines.from_right, right))


def _first(violations: Array) -> tuple[int, int]:
    """The cell and the row of the first violation in the first row that has one."""
    row, cell = np.argwhere(violations.T)[0]
    return cell, row


def _tightest(chord: Array, from_left: Array, from_right: Array) -> Lines:
    """A concave function's slope only falls, so a bound on it holds for all later cells."""
    return Lines(chord, accumulate(np.fmin, from_left), accumulate(np.fmax, from_right[::-1])[::-1])


def _require_no_gap(knots: Knots) -> None:
    live = knots.log_f > -np.inf
    stops = live[:-1] & ~live[1:]
    if (split := stops.sum(axis=0, dtype=np.int32) > 1).any():
        i = split.argmax()
        x = knots.x[stops[:, i].argmax() + 1, i]
        raise row_error(
            NotLogConcaveError,
            f"The target is not log-concave: it is zero at x = {show(x)} and positive on both "
            f"sides of it. {_ADVICE}",
            knots.rows[i],
            x,
        )


def metropolis_lines(knots: Knots) -> Lines:
    """Extended chords, for any log f. Where it is not concave they need not lie above it."""
    chord = _chords(knots)
    from_left, from_right = _from_neighbours(chord, chord)
    alone = np.isnan(from_left) & np.isnan(from_right)
    from_left = np.where(alone, chord, from_left)
    # Nothing tells how f behaves on its way to a zero, so the hat stays level up to it.
    level = np.isnan(chord)
    level[[0, -1]] = alone[[0, -1]]
    from_left[level], from_right[level] = 0.0, 0.0
    # An infinite tail has to fall, even where the last two knots do not.
    least = 1 / (knots.x[-2] - knots.x[1])
    from_right[0] = np.where((knots.x[0] == -FAR) & (from_right[0] <= 0), least, from_right[0])
    from_left[-1] = np.where((knots.x[-1] == FAR) & (from_left[-1] >= 0), -least, from_left[-1])
    return Lines(chord, from_left, from_right)
