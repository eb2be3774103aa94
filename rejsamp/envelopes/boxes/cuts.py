"""Where to cut a box in two. Boxes are rows of ``low`` and ``high``."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import TINY, Array
from ...bounds.frame import Frame
from ...bounds.plain import PlainBounds
from .poles import SLIVER, Poles

# Lengths are in arcsinh of widths from the origin, so that each e-fold of a tail counts as one.
# Below the first a difference of two has lost its digits; above the second a side is in a tail.
_SHORT, _LONG = 1e-6, 1.5
# A side that spans this many e-folds of the distance from a face, or from 0, may end at a pole.
# Unless it is a tail as well, it is cut in that distance's logarithm, and counts as longer.
_MANY_SCALES, _NO_TAIL, _LENGTH_OF_A_SCALE = 6.0, 3.0, 0.01
# Places near both ends of a side, at which no pole is likely to be.
_SLICES = (0.0137, 0.9791)
# A slice whose bound is this much lower, in logs, shows that its axis loosens the box's.
_LEAST_DROP = 3.0
# A trial cut is taken if it lowers the product of the halves' excesses by this much, in logs.
_LEAST_GAIN = 0.5


class Guides(NamedTuple):
    """What is known of each box before it is cut.

    Attributes
    ----------
    axis_gaps : ndarray
        The axis with the greatest is cut; or, of those with infinite ones, the longest.
    is_steep : ndarray
        Whether its bound is so far above its centre that there may be a pole on a face.
    is_unbounded : ndarray
        Whether it has no bound, so that there may be a pole at 0 too.
    is_high : ndarray
        Whether its bound is near the highest value seen. However far out, that is no tail.
    """

    axis_gaps: Array
    is_steep: Array
    is_unbounded: Array
    is_high: Array

    @classmethod
    def by_length(cls, n: int, d: int) -> Guides:
        return cls(np.full((n, d), np.inf), *np.zeros((3, n), bool))


def has_room(low: Array, high: Array) -> Array:
    middle = low + (high - low) / 2
    return np.asarray((low < middle) & (middle < high))


def halves(low: Array, high: Array, axis: Array, cut: Array) -> tuple[Array, Array]:
    """The lower halves of the boxes, and then the upper."""
    n, low, high = len(low), np.concatenate([low, low]), np.concatenate([high, high])
    high[np.arange(n), axis] = low[n + np.arange(n), axis] = cut
    return low, high


def irregular_axes(bounds: PlainBounds, low: Array, high: Array, top: Array) -> Array:
    """The axes to cut in boxes that may hold a pole or a jump, where derivatives are no guide.

    They are those across which slices have a much lower bound than ``top``; or else have no jump.
    Where no axis will do, as along a curve or where two lines cross, all are given.
    """
    (n, d), axes = low.shape, np.eye(low.shape[1], dtype=bool)
    at = np.array([low + share * (high - low) for share in _SLICES])[:, :, None]
    tops, flawed = bounds(*(np.where(axes, at, end[:, None]).reshape(-1, d) for end in (low, high)))
    drop = np.fmax(top[:, None] - tops.reshape(-1, n, d).max(axis=0), 0.0)
    found = drop >= np.maximum(drop.max(axis=1, keepdims=True) / 2, _LEAST_DROP)
    is_unbounded = top[:, None] == np.inf
    is_smooth = ~flawed.reshape(-1, n, d).any(axis=0) & ~is_unbounded
    # Across a sliver, rounding may leave the slices on the pole too.
    thickness = (high - low) / bounds.frame.scale
    is_sliver = (thickness == thickness.min(axis=1, keepdims=True)) & (thickness < SLIVER)
    for fallback in (is_smooth, is_sliver & is_unbounded, True):
        found = np.where(found.any(axis=1, keepdims=True), found, fallback)
    return np.asarray(found)


def choose_cuts(
    frame: Frame, low: Array, high: Array, guides: Guides, poles: Poles
) -> tuple[Array, Array]:
    """The axis across which to cut each box, and where."""
    length, cuts = _lengths_and_middles(frame, low, high)
    is_local = guides.is_high[:, None] & (length > 0) & (length < _LONG)
    length = np.where(is_local, np.maximum(length, np.arcsinh((high - low) / frame.scale)), length)
    rows = np.flatnonzero(guides.is_steep)
    if len(rows):
        a, b = low[rows], high[rows]
        # A pole behind a condition has a bound, but only a pole draws the cuts so close to 0.
        is_close = ((a <= 0) & (b >= 0) & (b - a < SLIVER * frame.scale)).any(axis=1)
        known = poles.nearest_ends(a, b)
        towards, scales = _towards_pole(frame, a, b, guides.is_unbounded[rows] | is_close, known)
        is_near = (length[rows] < _NO_TAIL) | (towards == known)
        cuts[rows] = np.where((scales > 0) & is_near, towards, cuts[rows])
        length[rows] += _LENGTH_OF_A_SCALE * scales
    gaps = np.where(length > 0, guides.axis_gaps, 0.0)
    score = np.where(np.isinf(gaps).any(axis=1, keepdims=True), length * np.isinf(gaps), gaps)
    axis = np.where(score.max(axis=1) > 0, score.argmax(axis=1), length.argmax(axis=1))
    return axis, cuts[np.arange(len(axis)), axis]


def cuts_by_trial(
    bounds: PlainBounds, low: Array, high: Array, floor: float
) -> tuple[Array, Array, Array]:
    """Strong branching: the cuts that bring the halves' bounds nearest to ``floor``.

    Derivatives say nothing on a box that spans many scales. Returns the boxes for which some cut
    gains, with its axis and place.
    """
    frame, (n, d) = bounds.frame, low.shape
    length, middles = _lengths_and_middles(frame, low, high)
    towards, scales = _towards_pole(frame, low, high, np.zeros(n, bool))
    cuts = np.hstack([middles, towards])
    # Halving a side of many scales gains at every step, and would take a thousand steps.
    box, option = np.nonzero(np.hstack([length * ((scales == 0) | (length >= _NO_TAIL)), scales]))
    lows, highs = halves(low[box], high[box], option % d, cuts[box, option])
    tops, _ = bounds(np.concatenate([low, lows]), np.concatenate([high, highs]))
    excess, gain = np.log1p(np.maximum(tops - floor, 0.0)), np.zeros(cuts.shape)
    gain[box, option] = np.fmax(excess[box] - excess[n:].reshape(2, -1), 0.0).sum(axis=0)
    rows = np.flatnonzero(gain.max(axis=1) > _LEAST_GAIN)
    best = gain[rows].argmax(axis=1)
    return rows, best % d, cuts[rows, best]


def _lengths_and_middles(frame: Frame, low: Array, high: Array) -> tuple[Array, Array]:
    """Of every side. One with no room for a cut has no length."""
    origin, scale = frame.origin, frame.scale
    start, stop = np.arcsinh((low - origin) / scale), np.arcsinh((high - origin) / scale)
    length, in_tail = stop - start, origin + scale * np.sinh((start + stop) / 2)
    is_tail = (length > _LONG) & (in_tail > low) & (in_tail < high)
    length = np.where(length > _SHORT, length, (high - low) / np.hypot(scale, high - origin))
    length = np.where(has_room(low, high), length + TINY, 0.0)
    return length, np.where(is_tail, in_tail, low + (high - low) / 2)


def _towards_pole(
    frame: Frame, low: Array, high: Array, at_zero: Array, known: Array | float = np.inf
) -> tuple[Array, Array]:
    """Each side's geometric middle in the distance from a pole, and its e-folds if they are many.

    The pole is the nearest of the faces, the ``known`` one and 0. A side that holds it has its
    middle there. One that holds 0 counts only in the boxes ``at_zero``; and so does one that ends
    at the frame's origin, which is beside 0 whenever a mode at 0 was found by a climb.
    """
    faces = (
        np.where(frame.is_sheared, np.inf, end) for end in (frame.domain.low, frame.domain.high)
    )
    places = np.stack(np.broadcast_arrays(known, *faces, 0.0, low)[:-1])
    distance = np.maximum(np.maximum(low - places, places - high), 0.0)
    from_origin = np.minimum(np.abs(low - frame.origin), np.abs(high - frame.origin))
    is_innocent = (distance[-1] == 0) | (from_origin < SLIVER * frame.scale)
    distance[-1][is_innocent & ~at_zero[:, None]] = np.inf
    pole = np.take_along_axis(places, distance.argmin(axis=0)[None], axis=0)[0]
    least = np.spacing(np.abs(pole))
    first, last = (np.log(np.abs(end - pole) + least) for end in (low, high))
    one_sided = (low >= pole) | (high <= pole)
    middle = pole + one_sided * np.sign(low + high - 2 * pole) * np.exp((first + last) / 2)
    scales = np.where(one_sided, np.abs(last - first), np.inf)
    counts = (scales > _MANY_SCALES) & (middle > low) & (middle < high)
    return middle, np.where(counts, np.minimum(scales, -np.log(TINY)), 0.0)
