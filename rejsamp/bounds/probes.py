"""Values of a function at sorted points of one axis, and the search for its peaks."""

from __future__ import annotations

import functools
from collections.abc import Callable

import attrs
import numpy as np

from ..arrays import HUGE, Array
from .grids import between, distinct

Function = Callable[[Array], Array]

_MOST_PEAKS = 128
# Each zoom narrows a peak's bracket sevenfold, so that 40 reach from any scale to a double.
ZOOM_STEPS = 7
_MOST_ZOOMS = 40


@attrs.frozen(eq=False, slots=False)
class Probes:
    """``y`` at distinct, increasing ``x``. NaN stands for a value that could not be computed."""

    x: Array
    y: Array

    def joined(self, x: Array, y: Array) -> Probes:
        """With further points, in any order. One that is already there keeps its value.

        Only they are sorted, since they are usually far fewer.
        """
        order = x.argsort(kind="stable")
        x = x[order]
        places = self.x.searchsorted(x)
        new = places == self.x.searchsorted(x, side="right")
        new[1:] &= x[1:] > x[:-1]
        places = places[new] + np.arange(np.count_nonzero(new))
        old = np.ones(len(self.x) + len(places), bool)
        old[places] = False
        all_x, all_y = np.empty(len(old)), np.empty(len(old))
        all_x[old], all_y[old], all_x[places], all_y[places] = self.x, self.y, x[new], y[order[new]]
        return Probes(all_x, all_y)

    def inside(self, low: float, high: float) -> Probes:
        kept = slice(self.x.searchsorted(low), self.x.searchsorted(high, side="right"))
        x, y = self.x[kept], self.y[kept]
        return self if len(x) == len(self.x) else Probes(x, y)

    def known(self) -> Array:
        """``y``, with -inf where it is not known."""
        return np.asarray(np.fmax(self.y, -np.inf))

    def log_masses(self) -> Array:
        """A low guess at the mass around each point; -inf where it has failed."""
        return self._log_masses

    @functools.cached_property
    def _log_masses(self) -> Array:
        # Each value counts over the distance to its nearer neighbour.
        gaps = np.concatenate([[HUGE], self.x[1:] - self.x[:-1], [HUGE]])
        return np.where(self.y < np.inf, self.y + np.log(np.minimum(gaps[1:], gaps[:-1])), -np.inf)

    def typical(self) -> float | None:
        """The value at the heaviest point, if any has mass."""
        i = self._log_masses.argmax()
        return float(self.y[i]) if self._log_masses[i] > -np.inf else None

    @functools.cached_property
    def _maxima(self) -> tuple[Array, Array]:
        """The indices of all local maxima, and the drop from each to its two neighbours."""
        padded = np.concatenate([[-np.inf], self.known(), [-np.inf]])
        left, y, right = padded[:-2], padded[1:-1], padded[2:]
        found = ((y >= left) & (y >= right) & ((y > left) | (y > right))).nonzero()[0]
        found = found[y[found] < np.inf]
        return found, y[found] - np.array([left[found], right[found]])

    def peaks(self, flat: float) -> Array:
        """Indices of local maxima: the highest, and those that stand out most."""
        found, drops = self._maxima
        steep = drops.max(axis=0) > flat
        found, drops = found[steep], drops[:, steep]
        if len(found) <= 2 * _MOST_PEAKS:
            return np.asarray(found)
        keys = self.y[found], self._log_masses[found]
        ranked = [found[np.argsort(-key)[:_MOST_PEAKS]] for key in keys]
        sharpest = found[np.argsort(-drops.min(axis=0))[: _MOST_PEAKS // 2]]
        return distinct(np.concatenate([*ranked, sharpest]))

    def zoomed(
        self, function: Function, peaks: Array, flat: float, integer: bool, steps: int = ZOOM_STEPS
    ) -> Probes:
        """With points added around each peak, until its neighbours are within ``flat`` of it."""
        rows = (peaks[:, None] + np.array([-1, 0, 1])).clip(0, len(self.x) - 1)
        x, y = self.x[rows], np.fmax(self.y[rows], -np.inf)
        found: list[tuple[Array, Array]] = []
        for _ in range(_MOST_ZOOMS):
            unit = 1.0 if integer else np.spacing(np.abs(x[:, 1]))
            open_ = (y[:, 1] - y.min(axis=1) > flat) & ((x[:, 1:] - x[:, :2]).max(axis=1) > unit)
            x, y = x[open_], y[open_]
            if not len(x):
                break
            new = between(x[:, :2, None], x[:, 1:, None], np.arange(1, steps) / steps)
            new = np.round(new) if integer else new
            values = function(new.ravel())
            found.append((new.ravel(), values))
            x, y = (
                _interleaved(x, new),
                _interleaved(y, np.fmax(values, -np.inf).reshape(new.shape)),
            )
            row, best = np.arange(len(x))[:, None], y.argmax(axis=1)[:, None]
            # Points may coincide, so the neighbours are found by position and not by index.
            before = np.maximum((x < x[row, best]).sum(axis=1, keepdims=True) - 1, 0)
            after = np.minimum((x <= x[row, best]).sum(axis=1, keepdims=True), x.shape[1] - 1)
            picks = row, np.concatenate([before, best, after], axis=1)
            x, y = x[picks], y[picks]
        return self.joined(*map(np.concatenate, zip(*found, strict=True))) if found else self


def _interleaved(three: Array, inner: Array) -> Array:
    """Each row's three values, with its two runs of ``inner`` between them."""
    parts = three[:, :1], inner[:, 0], three[:, 1:2], inner[:, 1], three[:, 2:]
    return np.concatenate(parts, axis=1)
