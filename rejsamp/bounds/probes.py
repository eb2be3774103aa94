"""Values of a function at sorted points of one axis, and the search for its peaks."""

from __future__ import annotations

from collections.abc import Callable

import attrs
import numpy as np

from ..arrays import HUGE, Array
from .grids import between

Function = Callable[[Array], Array]

_MOST_PEAKS = 128
# Each zoom narrows a peak's bracket sevenfold, so that 40 reach from any scale to a double.
ZOOM_STEPS = 7
_MOST_ZOOMS = 40


@attrs.frozen(eq=False)
class Probes:
    """``y`` at distinct, increasing ``x``. NaN stands for a value that could not be computed."""

    x: Array
    y: Array

    def joined(self, x: Array, y: Array) -> Probes:
        x, y = np.concatenate([self.x, x]), np.concatenate([self.y, y])
        order = np.argsort(x, kind="stable")
        x = x[order]
        distinct = np.append(True, x[1:] > x[:-1])
        return Probes(x[distinct], y[order[distinct]])

    def inside(self, low: float, high: float) -> Probes:
        kept = (self.x >= low) & (self.x <= high)
        return Probes(self.x[kept], self.y[kept])

    def known(self) -> Array:
        """``y``, with -inf where it is not known."""
        return np.where(np.isnan(self.y), -np.inf, self.y)

    def log_spacing(self) -> Array:
        """The log of the distance from each point to its nearer neighbour."""
        gaps = np.diff(self.x, prepend=-np.inf, append=np.inf)
        return np.log(np.minimum(np.minimum(gaps[1:], gaps[:-1]), HUGE))

    def log_masses(self) -> Array:
        """A low guess at the mass around each point; -inf where it has failed."""
        return np.where(self.y < np.inf, self.y + self.log_spacing(), -np.inf)

    def typical(self) -> float | None:
        """The value at the heaviest point, if any has mass."""
        masses = self.log_masses()
        return float(self.y[masses.argmax()]) if masses.max() > -np.inf else None

    def peaks(self, flat: float) -> Array:
        """Indices of local maxima: the highest, and those that stand out most."""
        y = self.known()
        left, right = np.append(-np.inf, y[:-1]), np.append(y[1:], -np.inf)
        drop = y - np.minimum(left, right)
        found = np.flatnonzero((y >= left) & (y >= right) & (y < np.inf) & (drop > flat))
        if len(found) > 2 * _MOST_PEAKS:
            heaviest = y[found] + self.log_spacing()[found]
            ranked = [found[np.argsort(-key)[:_MOST_PEAKS]] for key in (y[found], heaviest)]
            sharpest = found[np.argsort(-(y - np.maximum(left, right))[found])[: _MOST_PEAKS // 2]]
            found = np.unique(np.concatenate([*ranked, sharpest]))
        return found

    def zoomed(
        self, function: Function, peaks: Array, flat: float, integer: bool, steps: int = ZOOM_STEPS
    ) -> Probes:
        """With points added around each peak, until its neighbours are within ``flat`` of it."""
        rows = np.clip(peaks[:, None] + np.array([-1, 0, 1]), 0, len(self.x) - 1)
        x, y = self.x[rows], self.known()[rows]
        found_x: list[Array] = [np.empty(0)]
        found_y: list[Array] = [np.empty(0)]
        for _ in range(_MOST_ZOOMS):
            unit = 1.0 if integer else np.spacing(np.abs(x[:, 1]))
            open_ = (y[:, 1] - y.min(axis=1) > flat) & (np.diff(x).max(axis=1) > unit)
            x, y = x[open_], y[open_]
            if not len(x):
                break
            new = between(x[:, :2, None], x[:, 1:, None], np.arange(1, steps) / steps)
            new = np.round(new) if integer else new
            values = function(new.ravel()).reshape(new.shape)
            found_x.append(new.ravel())
            found_y.append(values.ravel())
            values = np.where(np.isnan(values), -np.inf, values)
            x = np.hstack([x[:, :1], new[:, 0], x[:, 1:2], new[:, 1], x[:, 2:]])
            y = np.hstack([y[:, :1], values[:, 0], y[:, 1:2], values[:, 1], y[:, 2:]])
            best = y.argmax(axis=1)[:, None]
            top = np.take_along_axis(x, best, axis=1)
            # Points may coincide, so the neighbours are found by position and not by index.
            before = np.maximum((x < top).sum(axis=1, keepdims=True) - 1, 0)
            after = np.minimum((x <= top).sum(axis=1, keepdims=True), x.shape[1] - 1)
            picks = np.hstack([before, best, after])
            x, y = np.take_along_axis(x, picks, axis=1), np.take_along_axis(y, picks, axis=1)
        return self.joined(np.concatenate(found_x), np.concatenate(found_y))
