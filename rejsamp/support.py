"""The set on which a density lives: an interval, a range of integers, or a box."""

from __future__ import annotations

import functools
import math
from typing import Any

import attrs
import numpy as np

from .arrays import HUGE, Array

# Beyond this a double, which is what a density computes with, skips integers.
LARGEST_INTEGER = 2.0**53 - 1
# Trial points keep this share of the width from the ends. Where an end is beyond _FAR they lie in
# a window near the origin, or near the other end.
_MARGIN, _WINDOW = 0.03, 8.0
_NEAR, _FAR = 1e-2, 1e6
_GOLDEN = 1.618


@attrs.frozen(eq=False, slots=False)
class Support:
    """Closed bounds, of shape ``()`` for one variable and ``(d,)`` in d dimensions."""

    low: Array
    high: Array
    integer: bool = False

    @classmethod
    def parse(cls, support: Any, integer: bool = False) -> Support:
        """Validate what a user wrote. ``None`` at either end means unbounded."""
        support = support() if callable(support) else support
        try:
            written = (None, None) if support is None else support
            ends = np.array(written, dtype=float)
            if ends.ndim not in (1, 2) or ends.shape[-1] != 2 or not ends.size:
                raise ValueError
            if np.count_nonzero(np.isnan(ends)):  # which is what None has become
                is_open = np.equal(np.array(written, dtype=object), np.array(None))
                ends = np.where(is_open, [-np.inf, np.inf], ends)
        except (TypeError, ValueError):
            raise ValueError(
                f"support must be (low, high), or a list of such pairs, got {support!r}"
            ) from None
        low, high = ends[..., 0], ends[..., 1]
        if integer:
            if ends.ndim == 2:
                raise ValueError(f"an integer support must be one pair, got {support!r}")
            low, high = np.asarray(np.ceil(low)), np.asarray(np.floor(high))
            if not (low <= high and low < np.inf and high > -np.inf):
                raise ValueError(f"support must hold at least one integer, got {support!r}")
        elif np.count_nonzero(low < high) < low.size:
            raise ValueError(f"support must have low < high, got {support!r}")
        return cls(low, high, integer)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one point."""
        return self.low.shape

    @property
    def dtype(self) -> type:
        return np.int64 if self.integer else np.float64

    def pairs(self) -> Any:
        """The form that users write."""
        if self.shape:
            return list(zip(self.low.tolist(), self.high.tolist(), strict=True))
        ends = (float(self.low), float(self.high))
        return tuple(int(end) if self.integer and np.isfinite(end) else end for end in ends)

    def contains(self, x: Any) -> Any:
        inside = (x >= self.low) & (x <= self.high)
        return np.all(inside, axis=-1) if self.shape else inside

    def contains_all(self, x: Array) -> bool:
        low, high = self._on_every_axis
        if not len(x) or low <= np.minimum.reduce(x, None) <= np.maximum.reduce(x, None) <= high:
            return True
        return bool(self.shape and self.contains(x).all())

    @functools.cached_property
    def _on_every_axis(self) -> tuple[float, float]:
        return max(self.low.flat), min(self.high.flat)

    def interior(self) -> Support:
        """The outermost finite doubles inside; for integers, the ends themselves."""
        return self._interior

    @functools.cached_property
    def _interior(self) -> Support:
        if self.integer:
            low, high = np.clip([self.low, self.high], -LARGEST_INTEGER, LARGEST_INTEGER)
            return Support(np.asarray(low), np.asarray(high), True)
        with np.errstate(all="ignore"):
            low, high = np.nextafter(self.low, HUGE), np.nextafter(self.high, -HUGE)
        return Support(np.asarray(low), np.asarray(high))

    def integers(self) -> Array:
        return np.arange(float(self.low), float(self.high) + 1)

    def spread(self, n: int) -> Array:
        """n unremarkable points inside, on which to try a function out."""
        u = _MARGIN + (1 - 2 * _MARGIN) * _fractions(n, self.shape)
        reach = _WINDOW if self.integer else _WINDOW / 2
        low, high = self.low, self.high
        with np.errstate(all="ignore"):
            low = np.where(low > -_FAR, low, np.maximum(low, np.minimum(high, reach) - _WINDOW))
            high = np.where(high < _FAR, high, np.minimum(high, np.maximum(low, -reach) + _WINDOW))
            return self._nearest(low * (1 - u) + high * u)

    def around(self, centre: Array, n: int) -> Array:
        """n points inside, at every scale of distance from the centre."""
        scales = np.geomspace(_NEAR, _FAR, n).reshape(-1, *[1] * len(self.shape))
        with np.errstate(all="ignore"):
            offsets = scales * (2 * _fractions(n, self.shape) - 1) * (1 + np.abs(centre))
            return self.interior()._nearest(centre + offsets)

    def _nearest(self, x: Array) -> Array:
        points: Array = np.minimum(np.maximum(x, self.low), self.high)
        return np.round(points) if self.integer else points


@functools.lru_cache(maxsize=8)
def _fractions(n: int, shape: tuple[int, ...]) -> Array:
    """A Weyl sequence in the unit cube: well spread, and never at a round number."""
    axes = np.arange(1, math.prod(shape) + 1).reshape(shape)
    fractions: Array = np.multiply.outer(np.arange(1, n + 1), np.sqrt(axes + _GOLDEN)) % 1
    return fractions
