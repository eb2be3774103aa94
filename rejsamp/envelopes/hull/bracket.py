"""Bracket the mode of each of many unimodal densities, from values of log f alone.

A row keeps five sorted points. The inner three are on its plateau, where log f is within
`_PLATEAU` of the best value seen, and may coincide. The outer two are the nearest known to be
off it, so the mode lies between them. The search only places a hull's first points: the draws
are exact wherever it leaves them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from ...arrays import Array
from ...bounds.refusals import why_not_integrable
from ...density.rounding import Rounding
from ...errors import DensityError, NotLogConcaveError, show
from .knots import FAR, Knots, require_resolved, row_error

# log f at one x for each of the given rows, with NaN where it cannot be computed.
Probe: TypeAlias = Callable[[Array, Array], Array]

_PLATEAU = 0.5
# An outer point no further than this below the best makes a good end for a hull.
_SHOULDER = 4.0
# A trial aims this far below the best, between the plateau and the shoulder.
_AIM = 1.5
# A trial goes at least this share of the way to the outer point, or from a cliff.
_LEAST_SHARE, _LEAST_SHARE_FROM_CLIFF = 1e-6, 1e-3
# From a cliff it goes this share of the width that the other side suggests, or else of the way.
_CLIFF_WIDTHS, _CLIFF_SHARE = 0.1, 0.3
# A middle point further off centre than this share of the plateau may hide a peak.
_OFF_CENTRE = 0.3
# Strides into the unknown triple the distance, and after so many turns grow faster still.
_STRIDE, _STEADY_TURNS = 3, 10
# A row that is not done after so many turns has a scale far from 1: halve in magnitude too.
_ORDINARY_TURNS = 24
# A support wider than so many first steps is searched as if it were unbounded.
WIDE = 1e6
# Guesses are Cauchy at these scales, in first steps, or log-uniform over so many octaves each way.
_GUESS_SCALES, _GUESS_OCTAVES = (3, 100), 50
# Its multiples fill the unit interval evenly, and miss the round numbers.
_GOLDEN = (math.sqrt(5) - 1) / 2
_MOST_TRIES = 600
_MOST_ROUNDS = 1000


def origin(low: Array, high: Array) -> tuple[Array, Array]:
    """A plain point inside each support, and a first step from it."""
    nearest = np.clip(0.0, low, high)
    step = np.minimum(np.maximum(1.0, np.abs(nearest) / WIDE), (high - low) / 2)
    return np.clip(0.0, low + step, high - step), step


def bracket_mode(probe: Probe, knots: Knots) -> tuple[Array, Array]:
    """Five or more points for each row that span its mass, the most central last, and log f.

    The search starts from the best of ``knots``, if f is positive at any. Values may be NaN or
    +inf, for the caller to refuse in its own words.
    """
    low, high, rows = knots.x[0], knots.x[-1], knots.rows
    start, log_f = _starting_points(probe, knots)
    x = np.array([low, start, start, start, high])
    nothing = np.full(len(rows), -np.inf)
    height = np.array([nothing, log_f, log_f, log_f, nothing])
    step = np.maximum(origin(low, high)[1], np.abs(start) / WIDE)
    found_x, found_height = np.empty_like(x), np.empty_like(x)
    active = np.arange(len(rows))
    for turn in range(_MOST_ROUNDS):
        drop, right, settled, done = _assess(x, height)
        if done.any():
            over, going = np.flatnonzero(done), np.flatnonzero(~done)
            found_x[:, active[over]] = x.take(over, axis=1)
            found_height[:, active[over]] = height.take(over, axis=1)
            if not len(going):
                return _spanning_points(probe, knots, found_x, found_height)
            x, height, drop, right, settled, active = (
                part.take(going, axis=-1) for part in (x, height, drop, right, settled, active)
            )
        trial = _next_trial(x, height, drop, right, start[active], step[active], turn)
        trial = np.where(settled, (x[1] + x[3]) / 2, trial)
        log_f = probe(trial, rows[active])
        _require_finite_mass(x, trial, log_f, rows[active])
        x, height = _absorb(x, height, trial, log_f, knots.rounding)
    raise row_error(
        DensityError,
        f"No mode was found in {_MOST_ROUNDS} evaluations; the last were near x = {show(x[2, 0])}. "
        "Check that the log-density is a fixed, concave function of x.",
        rows[active[0]],
        x[2, 0],
    )


def _starting_points(probe: Probe, knots: Knots) -> tuple[Array, Array]:
    """A point of each row at which f is positive and finite."""
    x, log_f = knots.best()
    lost = np.flatnonzero(log_f == -np.inf)
    undefined = np.full(len(x), np.nan)
    for guess in guesses(knots.x[0], knots.x[-1]):
        if not len(lost):
            break
        x[lost] = guess[lost]
        log_f[lost] = probe(x[lost], knots.rows[lost])
        first_nan = lost[np.isnan(log_f[lost]) & np.isnan(undefined[lost])]
        undefined[first_nan] = x[first_nan]
        lost = lost[~np.isfinite(log_f[lost])]
    if len(lost):
        raise nowhere_positive(undefined[lost[0]], knots.rows[lost[0]])
    return x, log_f


def nowhere_positive(undefined_at: float, row: int) -> Exception:
    """The error for a density that no guess has hit."""
    if math.isnan(undefined_at):
        message = (
            f"The density is zero or infinite at each of {_MOST_TRIES} points tried. Declare a "
            "support that fits its mass; if it is a pdf that underflows, write its logpdf."
        )
        return row_error(DensityError, message, row)
    message = (
        f"The density is NaN at x = {show(undefined_at)}, and positive at none of {_MOST_TRIES} "
        "points tried. Check its parameters and data, and declare the support on which it lives."
    )
    return row_error(DensityError, message, row, undefined_at)


def guesses(low: Array, high: Array) -> Iterator[Array]:
    """Points of the support that fill it in ever more finely, at all scales by turns."""
    centre, step = origin(low, high)
    yield centre
    bounded = high - low < WIDE * step
    for j in range(1, _MOST_TRIES):
        u = (j // 3 + 1) * _GOLDEN % 1
        distance = 2.0 ** (_GUESS_OCTAVES * (2 * u - 1))
        if j % 3:
            open_ended = centre + step * _GUESS_SCALES[j % 3 - 1] * math.tan(math.pi * (u - 0.5))
            x = np.where(bounded, low + (high - low) * ((u + j % 3 / 7) % 1), open_ended)
        elif j % 2:
            x = np.where(low > -FAR, low, 0.0) + step * distance
        else:
            x = np.where(high < FAR, high, 0.0) - step * distance
        # Reflection keeps a guess useful on a half-line.
        x = np.where(x < low, 2 * low - x, np.where(x > high, 2 * high - x, x))
        yield np.where((x > low) & (x < high), x, centre)


def _assess(x: Array, height: Array) -> tuple[Array, Array, Array, Array]:
    """The drop to each outer point; whether the right side needs the work; whether neither side
    does; and whether the row is done."""
    inner, outer = x[1::2], x[::4]
    drop = height[1:4].max(axis=0) - height[::4]
    gap, plateau = np.abs(outer - inner), x[3] - x[1]
    halfway = (inner + outer) / 2
    # A side that ends in a cliff, or at an end of the support, is done once it is narrow.
    unsettled = ~(drop <= _SHOULDER) & (gap > plateau / 4) & (halfway != inner) & (halfway != outer)
    unsettled |= np.abs(outer) == FAR
    right = unsettled[1] & ~(unsettled[0] & (gap[0] > gap[1]))
    settled = ~(unsettled[0] | unsettled[1])
    # Two points of equal height may have a tall peak between them.
    middle = (x[1] + x[3]) / 2
    hollow = (np.abs(x[2] - middle) > _OFF_CENTRE * plateau) & (middle != x[1]) & (middle != x[3])
    return drop, right, settled, settled & ~hollow


def _next_trial(
    x: Array, height: Array, drop: Array, right: Array, start: Array, step: Array, turn: int
) -> Array:
    """Where to evaluate each row next, on the side that needs it."""
    n = len(right)
    side = right * n
    columns = np.arange(n)
    near, far = x.take(columns + n + 2 * side), x.take(columns + 4 * side)
    own_drop, other_drop = drop.take(columns + side), drop.take(columns + n - side)

    # Plain halving takes every third turn, since a model of log f can be wrong without limit.
    if turn % 3 == 2:
        trial = (near + far) / 2
    elif turn % 3 == 1 and turn > _ORDINARY_TURNS:
        trial = _halfway_in_magnitude(near, far)
    else:
        trial = _modelled(near, far, own_drop, other_drop, x.take(columns + 4 * (n - side)))
    trial = np.where((trial - near) * np.sign(far - near) > 0, trial, (near + far) / 2)
    trial = np.where(trial == far, (near + far) / 2, trial)
    if turn % 3 != 2:
        vertex = _vertex(x, height)
        trial = np.where(np.isnan(vertex), trial, vertex)

    # Towards the unknown, stride out from the start instead of leaping half of the way.
    growth = _STRIDE * 2 ** (max(turn - _STEADY_TURNS, 0) / 3)
    stride = np.maximum(step, growth * np.abs(near - start))
    striding = (own_drop == np.inf) & (stride < np.abs(far - near) / 2)
    trial = np.where(striding, near + np.copysign(stride, far - near), trial)
    return np.asarray(np.where((np.abs(far) == FAR) & ~striding, far, trial))


def _modelled(near: Array, far: Array, own: Array, other: Array, opposite: Array) -> Array:
    """Aim for the shoulder of a parabola; or, at a cliff, for the width the other side suggests."""
    width = np.abs(near - opposite) / other
    to_shoulder = np.clip(np.sqrt(_AIM / own), _LEAST_SHARE, 0.5)
    from_cliff = np.clip(_CLIFF_WIDTHS * width / np.abs(far - near), _LEAST_SHARE_FROM_CLIFF, 0.5)
    from_cliff = np.where(np.isfinite(other) & (other > _SHOULDER), from_cliff, _CLIFF_SHARE)
    trials = near + (far - near) * to_shoulder, far + (near - far) * from_cliff
    return np.asarray(np.where(np.isfinite(own), *trials))


def _vertex(x: Array, height: Array) -> Array:
    """The top of the parabola through the outer and middle points, if it promises a real gain."""
    rising = (height[2] - height[0]) / (x[2] - x[0])
    falling = (height[4] - height[2]) / (x[4] - x[2])
    flatness = (x[4] - x[0]) / (rising - falling)
    slope = rising - (x[2] - x[0]) / flatness
    vertex = x[2] + slope * flatness / 2
    fresh = ((vertex > x[0]) & (vertex < x[1])) | ((vertex > x[3]) & (vertex < x[4]))
    return np.where(fresh & (slope * slope * flatness / 4 > 1), vertex, np.nan)


def _halfway_in_magnitude(a: Array, b: Array) -> Array:
    """The double with as many doubles on either side: 64 such halvings close any gap."""
    ranks = [np.abs(end).view(np.int64) // 2 * np.sign(end).astype(np.int64) for end in (a, b)]
    rank = ranks[0] + ranks[1]
    return np.asarray(np.copysign(np.abs(rank).view(np.float64), rank))


def _require_finite_mass(x: Array, trial: Array, log_f: Array, rows: Array) -> None:
    if (endless := (log_f == np.inf) | (np.abs(trial) == FAR)).any():
        i = endless.argmax()
        last, side = (x[3, i], x[4, i]) if trial[i] > x[2, i] else (x[1, i], x[0, i])
        if abs(side) == FAR:
            raise _not_integrable(last, side, rows[i])
        raise row_error(
            NotLogConcaveError,
            f"The target is not log-concave: it is infinite at x = {show(trial[i])}. "
            "Use RejectionSampler, which takes densities with poles.",
            rows[i],
            trial[i],
        )


def _not_integrable(x: float, end: float, row: int) -> Exception:
    """The error for a density whose mass does not die away towards an infinite end."""
    message = why_not_integrable("density", math.copysign(math.inf, end))
    return row_error(DensityError, f"{message}.", row, x)


def _absorb(
    x: Array, height: Array, trial: Array, log_f: Array, rounding: Rounding
) -> tuple[Array, Array]:
    """Of the five points and the trial, the five to keep."""
    n = len(trial)
    top = np.fmax(height[1:4].max(axis=0), log_f)
    level = np.concatenate([height[1:4], log_f[None]]) >= top - (_PLATEAU + rounding(top))
    case = 16 * (x[1:4] < trial).sum(axis=0, dtype=np.uint8)
    for bit, flags in enumerate(level):
        case += flags.view(np.uint8) * np.uint8(1 << bit)
    x, height = np.concatenate([x, trial[None]]), np.concatenate([height, log_f[None]])
    keep = (_SURVIVORS * n).take(case, axis=1)
    keep += np.arange(n)
    kept = x.take(keep)
    middle = (kept[1] + kept[3]) / 2
    swap = np.flatnonzero(np.abs(kept[5] - middle) < np.abs(kept[2] - middle))
    keep[2, swap], kept[2, swap] = keep[5, swap], kept[5, swap]
    return kept[:5], height.take(keep[:5])


def _survivors(case: int) -> list[int]:
    """Which of six points to keep, the trial being number 5, and then a rival for the middle.

    The low four bits of ``case`` tell which of the inner points and the trial are on the plateau,
    and the rest how many inner points lie left of the trial. A table of these saves a sort.
    """
    order = [0, 1, 2, 3, 4]
    order.insert(1 + case // 16, 5)
    level = [order.index(i) for bit, i in enumerate((1, 2, 3, 5)) if case >> bit & 1] or [2]
    first, last = min(level), max(level)
    between = sorted(level)[1:-1] or [first]
    return [order[i] for i in (first - 1, first, between[0], last, last + 1, between[-1])]


_SURVIVORS = np.array([_survivors(case) for case in range(64)]).T.copy()


def _spanning_points(probe: Probe, knots: Knots, x: Array, height: Array) -> tuple[Array, Array]:
    """The outermost points at which f is not zero, a point halfway to each, and the middle."""
    zero = height[::4] == -np.inf
    ends, end_height = np.where(zero, x[1::2], x[::4]), np.where(zero, height[1::2], height[::4])
    halves = (ends + x[2]) / 2
    points = [*ends, *halves, x[2]]
    values = [*end_height, *(probe(half, knots.rows) for half in halves), height[2]]
    # A zero short of the end of the support is where the hull has to stop.
    for side, own in ((0, zero[0]), (-1, zero[1])):
        if np.any(own & (x[side] != knots.x[side])):
            points.insert(-1, x[side])
            values.insert(-1, height[side])
    return np.array(points), np.array(values)


def require_resolved_bracket(x: Array, log_f: Array, knots: Knots) -> None:
    """Raise if what `bracket_mode` found is too narrow or too noisy to draw from."""
    require_resolved(knots, x[-1], log_f[-1], np.abs(x[1] - x[0]))
