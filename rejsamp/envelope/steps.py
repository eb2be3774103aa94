"""The automatic envelope on the line: a hat and a squeeze that are level on each cell."""

from __future__ import annotations

import copy
import functools

import attrs
import numpy as np

from ..arrays import Array, log_sum
from ..bounds.probing import ProbeBounds
from ..density import Density
from .alias import AliasTable
from .base import Batch, Envelope, Standing
from .refine import economic_gap, gap_share, quantile_cells, tighten
from .segments import Segments
from .table import NUMBA, Table

# The gap that every envelope starts with.
FIRST_GAP = 0.06
# Beyond so many cells the table leaves the cache, which costs more than a smaller gap saves.
_CACHED_CELLS = 6000
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)


class StepEnvelope(Envelope):
    block_size = 2**20

    def __init__(self, density: Density, cells: Segments, standing: Standing) -> None:
        self.density, self.cells, self.standing = density, cells, standing
        self.log_M = log_sum(cells.log_hat)
        self.gap = gap_share(cells)
        self.in_place = self.gap < 0.2
        if not self.in_place or cells.bounds.work > 2000:
            self.block_size = 2**16

    @functools.cached_property
    def _tables(self) -> tuple[Table, AliasTable | None, Array]:
        """For the squeeze and for the gap, and each cell's squeeze as a fraction of its hat."""
        cells = self.cells
        hat = np.exp(cells.log_hat - self.log_M)
        floor = np.nan_to_num(np.exp(np.minimum(cells.lower - cells.top, 0.0)))
        # The table's scale would be subnormal in cells as narrow as these.
        floor[cells.widths < 1e-280] = 0.0
        inner, gap = hat * floor, hat * (1 - floor)
        kept = inner > 0
        table = Table(
            cells.edges[:-1][kept], cells.widths[kept], inner[kept], gap.sum(), cells.domain.integer
        )
        return table, AliasTable(gap) if gap.any() else None, floor

    def expect(self, n_draws: int) -> None:
        NUMBA.expect(n_draws)

    def propose(self, n: int, rng: np.random.Generator) -> Batch:
        return self.propose_into(np.empty(n), rng)

    def propose_into(self, out: Array, rng: np.random.Generator) -> Batch:
        cells, (table, gap, floor) = self.cells, self._tables
        tested = table.draw(out, rng)
        if gap is None or not len(tested):
            return Batch(out, tested, *np.empty((3, 0)))
        cell = gap.choose(len(tested), rng)
        position, level = rng.random((2, len(tested)))
        position *= cells.widths.take(cell)
        if cells.domain.integer:
            position = np.floor(position)
        out[tested] = np.minimum(cells.edges.take(cell) + position, cells.last.take(cell))
        level += floor.take(cell) * (1 - level)
        return Batch(out, tested, level, cells.upper.take(cell), cells.lower.take(cell))

    def _level(self, levels: Array, x: Array) -> Array:
        inside = self.standing.domain.contains(x)
        if self.cells.domain.integer:
            inside = inside & (x == np.floor(x))
        return np.where(inside, levels[self.cells.locate(x)], -np.inf)

    def log_hat(self, x: Array) -> Array:
        return self._level(self.cells.top, x)

    def log_squeeze(self, x: Array) -> Array:
        return self._level(self.cells.lower, x)

    def typical_points(self, n: int) -> Array:
        """Centres of cells at evenly spaced quantiles of the mass."""
        return self.cells.centres[quantile_cells(self.cells.log_mass, n)]

    def log_integral(self) -> float:
        """By Gauss-Legendre quadrature on each cell whose bounds leave any doubt."""
        cells = self.cells
        mass = cells.log_squeeze.copy()
        open_ = np.flatnonzero(
            (cells.log_hat > self.log_M - 35) & (cells.upper > cells.lower + 1e-9)
        )
        left, width = cells.edges[open_, None], cells.widths[open_, None]
        offsets, weights = width * (_NODES + 1) / 2, width * _WEIGHTS / 2
        if cells.domain.integer:
            each = np.arange(len(_NODES))
            offsets = np.where(width <= len(each), each, np.floor(offsets))
            weights = np.where(width <= len(each), each < width, weights)
        x = np.minimum(left + offsets, cells.last[open_, None])
        values = np.fmax(self.density.probe(x.ravel()).reshape(x.shape), -np.inf)
        mass[open_] = np.logaddexp.reduce(values + np.log(weights), axis=1)
        return log_sum(mass)

    def tightened(self, n_draws: int) -> StepEnvelope:
        cells = self.cells
        goal = max(economic_gap(cells, n_draws, 1.5), self.gap * len(cells.top) / _CACHED_CELLS)
        if goal > 0.7 * self.gap or self.gap < 1e-5:
            return self
        return StepEnvelope(self.density, tighten(cells, goal), self.standing)

    def mended(self, faults: Array) -> StepEnvelope:
        bounds = copy.copy(self.cells.bounds)
        assert isinstance(bounds, ProbeBounds)
        bounds.learn(faults)
        bounds.caution = min(1.5 * bounds.caution, 8.0)
        # What was learnt may lie in any cell near the faults.
        known, cells = bounds.probes, attrs.evolve(self.cells, bounds=bounds)
        cell = cells.locate(known.x)
        slack = self.density.rounding(known.y)
        wrong = (known.y > cells.upper[cell] + slack) | (known.y < cells.lower[cell] - slack)
        affected = np.union1d(cell[wrong], cells.locate(faults))
        cells = attrs.evolve(cells, budget=max(cells.budget, 8192))
        cells = cells.rebounded(affected, faults[faults < cells.edges[-1]])
        goal = min(1.2 * self.gap + 1e-4, FIRST_GAP)
        return StepEnvelope(self.density, tighten(cells, goal), self.standing)
