"""Where, on either side of its mass, a density on the line can no longer be computed."""

from __future__ import annotations

import math

import attrs
import numpy as np

from ..arrays import Array
from ..bounds import grids
from ..bounds.probes import Function
from ..bounds.remainder import Remainder, extrapolate
from ..density.density import Density

# Mass this far, in logs, below the heaviest probe's is no part of the bulk.
_NEGLIGIBLE = 40.0


@attrs.frozen
class EndFinder:
    """``bulk`` is the heaviest probe, and ``ceiling`` bounds log f at points, given a graph."""

    density: Density
    ceiling: Function | None
    bulk: float
    log_mass: float

    def _matters(self, x: Array, y: Array) -> Array:
        distance = np.minimum(np.abs(x - self.bulk), 1e308)
        for end in (self.density.support.low, self.density.support.high):
            distance = np.minimum(distance, np.abs(x - end) + self.density.support.integer)
        matters: Array = y + np.log(distance) > self.log_mass - _NEGLIGIBLE
        return matters

    def lost(self, x: Array, y: Array) -> Array:
        """Where a value is a number, but overflow or cancellation has emptied it of meaning."""
        if self.ceiling is None:
            remote = np.abs(x) > 1e30 * min(1 + abs(self.bulk), 1e30)
            return np.asarray(((y == -np.inf) | self.density.underflows(y)) & remote)
        ceiling = self.ceiling(x)
        vague = (y == -np.inf) | (ceiling > y + 1 + 1e-9 * np.abs(y))
        return np.asarray(vague & self._matters(x, ceiling))

    def cut(self, x: Array, y: Array, lost: Array) -> tuple[float | None, float | None]:
        """Given probes from the bulk outwards: the last usable point, and the first NaN."""
        failed = ~(y < np.inf)
        lost = lost & np.logical_and.accumulate((lost | failed)[::-1])[::-1]
        heavy = np.flatnonzero(self._matters(x, y) & ~failed & ~lost)
        bad = np.flatnonzero((failed | lost) & (np.arange(len(x)) > heavy.max(initial=0)))
        if not len(bad):
            return None, None
        for i in bad[np.isnan(y[bad])][:1]:
            if (
                1e-30 < abs(x[i]) < 1e30
                and lost.any()
                and self.density.caller.is_undefined_at(x[i])
            ):
                lost = np.zeros_like(lost)
                bad = bad[bad >= i]
        good, first_bad, value = x[bad[0] - 1], x[bad[0]], y[bad[0]]
        if self.ceiling is None and value == -np.inf == y[bad[0] - 1]:
            # Zeros that began at an ordinary distance are real zeros.
            later = np.flatnonzero(failed[bad[0] :])
            return (float(x[bad[0] + later[0] - 1]) if len(later) else None), None
        support = self.density.support
        end = float(support.high if first_bad > good else support.low)
        for _ in range(3):
            fractions = np.linspace(0, 1, 25)
            points = grids.between(good, first_bad, fractions, end if math.isfinite(end) else 0.0)
            points = np.round(points) if support.integer else points
            points[0], points[-1] = good, first_bad
            values = self.density.probe(points)
            broken = ~(values < np.inf) | (self.lost(points, values) & lost.any())
            broken[0], broken[-1] = False, True
            j = int(broken.argmax())
            good, first_bad, value = points[j - 1], points[j], values[j]
            if not self._matters(good, values[j - 1]):
                break
        if self.ceiling and abs(good - end) < 1e-30 * abs(self.bulk - end) < math.inf:
            # Just inside the last usable double, intervals over ranges may still have no bound.
            good = end + 64 * (good - end)
        near_end = abs(first_bad - end) <= 1e-9 * abs(end) < math.inf
        near_end |= end == 0 and abs(first_bad) < 1e-30
        if value == math.inf and not near_end:
            return float(good), self._nan_behind_pole(x[bad], y[bad])
        if not math.isnan(value) or near_end or abs(first_bad) > 1e30:
            return float(good), None
        if self.density.caller.is_undefined_at(first_bad):
            self.density.refuse_nan(np.append(x, first_bad), np.append(y, np.nan))
        return float(good), float(first_bad)

    def _nan_behind_pole(self, x: Array, y: Array) -> float | None:
        """A point that shows an infinite value to be the formula's edge, as in 1/√(1 - x²)."""
        for point in x[np.isnan(y) & (np.abs(x) > 1e-30) & (np.abs(x) < 1e30)][:1]:
            if not self.density.caller.overflows_at(point):
                return float(point)
        return None

    def remainder(self, last: float, end: float, fault: float | None) -> Remainder:
        support = self.density.support
        if support.integer and last == end:
            return Remainder(-math.inf, end)
        margin = 1.0 if fault is None else 8 / 7
        if math.isfinite(end) and not support.integer:
            log_mass = extrapolate(self.density, end, last, False, margin)
            return Remainder(log_mass, end, fault)
        remote = abs(last) > 1e15 and abs(self.bulk) > abs(last) / 1024
        origin = float(np.clip(0.0, support.low, support.high)) if remote else self.bulk
        log_mass = extrapolate(self.density, origin, last, True, margin)
        if last == origin:
            log_mass = math.inf
        return Remainder(log_mass, end if log_mass == math.inf else last, fault)
