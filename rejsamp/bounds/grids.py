"""Where to look for univariate mass, when its place and scale are unknown."""

from __future__ import annotations

import functools
import math

import numpy as np

from ..arrays import TINY, Array
from ..support import Support

# The octaves of the geometric grid, sparser the further they are from 1.
_UP = np.array([1, 2, 3, 4, 5, 6, 8, 11, 16, 24, 36, 64, 112, 192, 320, 511, 512, 768, 1023])
_DOWN = np.array([0, 1, 2, 4, 8, 16, 28, 44, 72, 120, 200, 340, 580, 1000])
_DISTANCES = 2.0 ** np.concatenate([-_DOWN, _UP])
_ROUND_NUMBERS = np.outer(10.0 ** np.arange(-12, 16), np.arange(10, 100, 5) / 10).ravel()
_GOLDEN = (5**0.5 - 1) / 2
# Ends whose distances from the anchor differ by more than this factor are joined geometrically.
_WIDE = 4.0
# Shares of a finite support: closer together towards an end, then in eighths up to the middle.
_SHARES = np.append(_DISTANCES[_DISTANCES < 0.1], np.arange(1, 5) / 8)
# Further than this from a finite end, the points around zero serve as well.
_FROM_END = _DISTANCES[_DISTANCES < 1e20]
# The stretches of the dense grid, as (start, stop, points for each unit). In octaves: all that
# doubles have, then ever more points in ever more ordinary ones.
_DENSE_OCTAVES = ((-1074, 1023, 1 / 8), (-30, 50, 3), (-4, 24, 24))
_DENSE_SIZES = ((0, 128, 3), (0, 8, 32))
# Across a finite support; and in octaves from an end, of a finite support and of an infinite one.
_ACROSS, _FINITE_INWARDS, _INFINITE_INWARDS = (0, 1, 2048), (-54, -4, 3), (-50, 30, 6)
# The integers beside zero and beside each end, which are all tried.
_NEXT_INTEGERS = np.arange(-1024.0, 1025.0)


def within(points: Array, low: float, high: float, integer: bool) -> Array:
    """Those of the points that lie in the range, with its ends, sorted and distinct."""
    points = np.round(points) if integer else points
    # Adding zero turns -0 into 0.
    return distinct(np.concatenate([points[(points > low) & (points < high)], (low, high)]) + 0.0)


def distinct(points: Array) -> Array:
    """`numpy.unique` without its overhead, which set-up would feel."""
    points, is_new = points.copy(), np.empty(len(points), bool)
    points.sort()
    is_new[:1] = True
    np.greater(points[1:], points[:-1], out=is_new[1:])
    return points[is_new]


def _ends(support: Support) -> tuple[float, float, float, float]:
    inner = support.interior()
    return float(support.low), float(support.high), float(inner.low), float(inner.high)


def geometric(support: Support, parts: int = 1) -> Array:
    """A few dozen points whose distances from zero and from the ends span every scale.

    Each step between them is cut into ``parts``. The result is shared, and so read-only.
    """
    return _geometric(float(support.low), float(support.high), support.integer, parts)


@functools.lru_cache(maxsize=64)
def _geometric(low: float, high: float, integer: bool, parts: int) -> Array:
    x = _at_every_scale(Support(np.asarray(low), np.asarray(high), integer))
    if parts > 1:
        cuts = between(x[:-1, None], x[1:, None], np.arange(parts) / parts)
        x = within(cuts.ravel(), x[0], x[-1], integer)
    x.flags.writeable = False
    return x


def _at_every_scale(support: Support) -> Array:
    low, high, first, last = _ends(support)
    parts = [_DISTANCES, -_DISTANCES, np.array([0.0, TINY, -TINY])]
    inwards = (high - low) * _SHARES if np.isfinite(high - low) else _FROM_END
    parts += [end + way * inwards for end, way in ((low, 1), (high, -1)) if np.isfinite(end)]
    return within(np.concatenate(parts), first, last, support.integer)


def evenly(start: float, stop: float, n: int) -> Array:
    """n points, offset by an irrational number so as not to keep step with a periodic density."""
    return np.asarray(start + (np.arange(n) + _GOLDEN) * (stop / n - start / n))


def dense(support: Support, fineness: float) -> Array:
    """About ``5000 * fineness`` points: evenly spaced, at every scale, and at round numbers."""
    low, high, first, last = _ends(support)

    def steps(start: float, stop: float, per_unit: float) -> Array:
        return evenly(start, stop, max(int((stop - start) * per_unit * fineness), 1))

    scales = 2.0 ** np.concatenate([steps(*stretch) for stretch in _DENSE_OCTAVES])
    round_numbers = _ROUND_NUMBERS[:: math.ceil(1 / fineness)]
    sizes = np.concatenate([scales, *(steps(*stretch) for stretch in _DENSE_SIZES), round_numbers])
    parts = [sizes, -sizes]
    if np.isfinite(high - low):
        parts.append(low + (high - low) * steps(*_ACROSS))
        inwards = (high - low) * 2.0 ** steps(*_FINITE_INWARDS)
    else:
        inwards = 2.0 ** steps(*_INFINITE_INWARDS)
    parts += [end + way * inwards for end, way in ((low, 1), (high, -1)) if 0 < abs(end) < np.inf]
    if support.integer:
        parts += [start + _NEXT_INTEGERS for start in (0, first, last)]
    return within(np.concatenate(parts), first, last, support.integer)


def between(a: Array, b: Array, fractions: Array, anchor: Array | float = 0.0) -> Array:
    """Points from a to b: evenly spaced, or geometrically if their distances from the anchor
    differ greatly."""
    near, far = a - anchor, b - anchor
    ratio = far / near
    log_near = np.log(np.abs(near))
    geometric = np.exp(log_near + fractions * (np.log(np.abs(far)) - log_near))
    wide = ((ratio > _WIDE) | (ratio < 1 / _WIDE)) & (np.sign(near) * np.sign(far) > 0)
    even = np.where(
        np.isfinite(b - a), a + (b - a) * fractions, a * (1 - fractions) + b * fractions
    )
    points = np.where(wide, anchor + np.copysign(geometric, near), even)
    return np.asarray(np.clip(points, np.minimum(a, b), np.maximum(a, b)))
