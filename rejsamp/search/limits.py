"""How far out it makes sense to evaluate an untraced univariate density."""

from __future__ import annotations

import math
import time

import numpy as np

from ..arrays import Array
from ..density.density import Density
from ..errors import DensityError, show
from ..support import Support

# Code whose cost grows with k is followed to here, and further only while its weights last.
_ALWAYS_TRIED = 2**16
# If no weight has been found at all, it is followed to here.
_TRIED_FOR_NOTHING = 2**20
# A support of so few integers is affordable whatever the code does.
_ALWAYS_AFFORDABLE = 2**14
# The distances at which the cost is measured: four to an octave, as far as doubles hold integers.
_DISTANCES = np.round(2.0 ** np.arange(4, 52.25, 0.25))
# Cost grows with k if a call takes so many times the quickest, and so many seconds. A loop to
# 2¹⁴ is well above both, and a closed formula far below.
_SLOWDOWN, _SLOW = 16.0, 1e-4
# A weight this far below the greatest, in logs, has died away: it is about to underflow.
_DIED = 800.0

# Five close points at each scale, whose third differences show rounding noise.
_CLUSTER = 1 + 1.03e-3 * np.arange(5)
_SPREAD = 0.6 + 0.3 * np.sqrt(np.arange(8))
_OUTWARDS = np.append(4.0 ** np.arange(2, 33), [1e30, 1e100, 1e200, 1e300])
# Noise is a third difference above this, plus this much for each unit of log f.
_ROUGH, _RELATIVELY_ROUGH = 0.01, 1e-4
# In logs, how far the mass of an octave must fall before the noise, and rise after it.
_DIP = 3.0
# Zeros beyond here, after values that were not zero, are taken for over- or underflow.
REMOTE = 1e30
# The jumps in the log of a factor that is 1, 2, 3 and 4 units in the last place.
_LAST_DIGITS = np.log([2, 3 / 2, 4 / 3])
_LEAST_JUMP = 0.1
# They are looked for in even steps over each of these widths of the mass, if so many have values.
_STRETCHES, _STAIRS, _FEWEST_STEPS = 4.0 ** np.arange(3, -4, -1), np.arange(1, 129) / 128, 9


def affordable(density: Density, hints: Array) -> Support:
    """The support, cut short once the weights have died away if their cost grows with k.

    Code that takes factorials or loops up to k would never return from k = 2⁵³.
    """
    support, caller = density.support, density.caller
    scalar = not caller.batched or isinstance(caller.formula.function, np.vectorize)
    if not (support.integer and scalar and density.graph is None):
        return support
    if support.high - support.low < _ALWAYS_AFFORDABLE:
        return support
    start = float(np.clip(0, support.low, support.high))
    low, high = (_last_affordable(density, start, way) for way in (-1, 1))
    return Support(np.asarray(hints.min(initial=low)), np.asarray(hints.max(initial=high)), True)


def _last_affordable(density: Density, start: float, way: int) -> float:
    support = density.support
    end = float(support.high if way > 0 else support.low)
    room = min(abs(end - start), float(_DISTANCES[-1]))
    top, previous, alive, quickest = -math.inf, math.inf, None, math.inf
    for distance in _DISTANCES.clip(max=room):
        k = np.array([start + way * distance])
        value, seconds = _timed(density, k)
        top, quickest = float(np.fmax(top, value)), min(quickest, seconds)
        if value > previous or value > top - _DIED:
            alive = distance
        elif distance >= min(room, _TRIED_FOR_NOTHING if alive is None else _ALWAYS_TRIED):
            # Three times, since any one call may be held up.
            limit = max(_SLOW, _SLOWDOWN * quickest)
            if seconds > limit and all(_timed(density, k)[1] > limit for _ in range(2)):
                return start + way * min(distance if alive is None else 2 * alive, room)
        if distance == room:
            break
        previous = value
    return end


def _timed(density: Density, k: Array) -> tuple[float, float]:
    started = time.perf_counter()
    (value,) = density.probe(k)
    return value, time.perf_counter() - started


def above_noise(density: Density, support: Support) -> Support:
    """The support, less any end at which cancellation turns a dying density into spurious mass.

    ``gammaln(x) - gammaln(x + 3)`` falls until rounding takes over, and is zero from 10¹⁷ on.
    The signs are that the values become rough, and that further on the mass rises again.
    """
    ends, inner = [support.low, support.high], support.interior()
    for side, way in enumerate((-1, 1)):
        if np.isinf(ends[side]):
            origin, offsets = np.clip(0.0, inner.low, inner.high), way * _OUTWARDS
        elif not support.integer:
            origin, offsets = ends[side], -way * min(1.0, float(inner.high - inner.low)) / _OUTWARDS
        else:
            continue
        x = origin + np.outer(offsets, _CLUSTER)
        x = np.round(x) if support.integer else x
        usable = inner.contains(x).all(axis=1) & (np.diff(x) != 0).all(axis=1)
        x, offsets = x[usable], offsets[usable]
        y = _by_scale(density, x)
        size = np.abs(np.where(np.isfinite(y), y, 0.0)).max(axis=1)
        rough = np.fmax.reduce(np.abs(np.diff(y, 3)), axis=1) > _ROUGH + _RELATIVELY_ROUGH * size
        first = int(rough.argmax()) if rough.any() else 0
        # From all over each scale, or a zero of an oscillation would pass for dying away.
        x_spread = np.clip(origin + np.outer(offsets, _SPREAD), inner.low, inner.high)
        x_spread = np.round(x_spread) if support.integer else x_spread
        spread = _by_scale(density, x_spread)
        mass = np.fmax.reduce(np.hstack([y, spread]), axis=1) + np.log(np.abs(offsets))
        dying = first >= 2 and mass[first - 1] < mass[: first - 1].max() - _DIP
        if dying and np.any(mass[first:] > mass[first - 2 : first].max() + _DIP):
            ends[side] = np.array(x[first - 1, 0])
    return Support(ends[0], ends[1], support.integer)


def _by_scale(density: Density, x: Array) -> Array:
    """log f at rows of points. What may be negative is judged beside its own row alone."""
    y = _or_infinite(density, x.ravel()).reshape(x.shape)
    for i in np.flatnonzero(np.isinf(y).any(axis=1)):
        y[i] = _or_infinite(density, x[i])
    return y


def _or_infinite(density: Density, x: Array) -> Array:
    """A negative value counts as the worst kind of spurious mass."""
    try:
        return density.probe(x)
    except DensityError:
        return np.full(len(x), np.inf)


def refuse_quantised_edge(density: Density, edge: float, inwards: float) -> None:
    """Raise if the density ends at ``edge`` only because a factor in it has run out of digits.

    Such a factor is 1, 2, 3 and 4 units in the last place on the way in from the edge, so the log
    jumps by log 2, log 3/2 and log 4/3 in turn. ``inwards`` is about the width of the mass.
    """
    inner = density.support.interior()
    for stretch in _STRETCHES:
        x = edge + stretch * inwards * _STAIRS
        y = density.probe(x[inner.contains(x)])
        steps = np.diff(y[np.isfinite(y)])
        if len(steps) >= _FEWEST_STEPS:
            trend = np.median([steps[:-2], steps[1:-1], steps[2:]], axis=0)
            jumps = (steps[1:-1] - trend)[np.abs(steps[1:-1] - trend) > _LEAST_JUMP][:3]
            # With nothing but stairs, they are as likely to be a histogram's.
            if (
                len(jumps) == 3
                and trend.any()
                and np.allclose(jumps, _LAST_DIGITS, atol=_LEAST_JUMP)
            ):
                raise DensityError(
                    f"The {density.name} loses its precision and drops to zero at x = "
                    f"{show(edge)}, where it still has mass: a factor in it underflows or cancels "
                    "there. Write it as a logpdf, in terms of logarithms throughout.",
                    x=edge,
                )
