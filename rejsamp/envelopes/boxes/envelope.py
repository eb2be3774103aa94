"""The automatic envelope in several dimensions: on each box, the exponential of a plane."""

from __future__ import annotations

import functools

import attrs
import numpy as np

from ...arrays import Array, log_sum
from ...density.density import Density
from ..alias import AliasTable
from ..base import Batch, Claim, Envelope
from ..refine import economic_gap, gap_share, tighten
from .cells import Boxes


class BoxEnvelope(Envelope):
    def __init__(self, density: Density, cells: Boxes, claim: Claim) -> None:
        self.density, self.cells, self.claim = density, cells, claim
        self.log_M = log_sum(cells.log_hat) + cells.frame.log_jacobian

    @functools.cached_property
    def _tables(self) -> tuple[AliasTable, Array, Array]:
        """The boxes' weights, and for each box a row for each axis and its two levels."""
        cells, planes = self.cells, self.cells.planes
        weights = np.exp(cells.log_hat - cells.log_hat.max())
        kept = np.flatnonzero(weights)
        low, high, slope = cells.low[kept], cells.high[kept], planes.slope[kept]
        # Each axis is a truncated exponential that falls from the box's higher side.
        fall = np.maximum(np.abs(slope) * (high - low), 1e-30)
        start, way = np.where(slope > 0, high, low), np.where(slope > 0, 1.0, -1.0)
        rows = np.stack([start, way * (high - low) / fall, np.expm1(-fall)])
        crest = fall.sum(axis=1) / 2
        levels = np.stack([planes.upper[kept] + crest, planes.lower[kept] - planes.upper[kept]])
        return AliasTable(weights[kept]), rows, levels

    def propose(self, n: int, rng: np.random.Generator) -> Batch:
        table, (start, stretch, shrink), (crest, depth) = self._tables
        cell = table.choose(n, rng)
        z = rng.random((n, start.shape[1]))
        z *= shrink.take(cell, axis=0)
        np.log1p(z, out=z)
        log_hat = crest.take(cell) + z @ np.ones(z.shape[1])
        z *= stretch.take(cell, axis=0)
        z += start.take(cell, axis=0)
        x, level, depth = self.cells.frame.to_x(z), rng.random(n), depth.take(cell)
        if not self.interior.contains_all(x):
            depth[~self.interior.contains(x)] = -np.inf
        tested = (level >= np.exp(depth)).nonzero()[0]
        log_hat = log_hat.take(tested)
        return Batch(x, tested, level.take(tested), log_hat, log_hat + depth.take(tested))

    def _plane(self, levels: Array, x: Array) -> Array:
        cells = self.cells
        z = cells.frame.to_z(x)
        cell = cells.locate(z)
        low, high = cells.frame.cover()
        rise = (cells.planes.slope[cell] * (z - cells.centres[cell])).sum(axis=1)
        return np.where(((z >= low) & (z <= high)).all(axis=1), levels[cell] + rise, -np.inf)

    def log_hat(self, x: Array) -> Array:
        return self._plane(np.where(self.cells.holes, -np.inf, self.cells.planes.upper), x)

    def log_squeeze(self, x: Array) -> Array:
        return np.where(self.interior.contains(x), self._plane(self.cells.planes.lower, x), -np.inf)

    def noise(self, x: Array) -> Array:
        # Whitening rounds x, which moves the target against the plane.
        nudged = np.clip(x + 8 * np.spacing(np.abs(x)), self.interior.low, self.interior.high)
        moved = np.nan_to_num(np.abs(self.density.probe(nudged) - self.density.probe(x)), posinf=0)
        return np.asarray(self.density.noise(x) + np.minimum(moved, 1e-3) + 1e-7)

    def log_integral(self) -> float:
        return self.log_M + float(np.log(self.weigh(2**17)[1].mean()))

    def tightened(self, n_draws: int) -> BoxEnvelope:
        cells = self.cells
        cell_cost = 3 * cells.bounds.work / max(self.density.work, 30)
        goal = economic_gap(cells, n_draws, cell_cost)
        if goal > 0.8 * gap_share(cells) or cells.budget <= 0:
            return self
        allowed = min(cells.budget, int(2 * n_draws / cell_cost))
        finer = tighten(attrs.evolve(cells, budget=allowed), goal)
        finer = attrs.evolve(finer, budget=cells.budget - (allowed - finer.budget))
        return BoxEnvelope(self.density, finer, self.claim)
