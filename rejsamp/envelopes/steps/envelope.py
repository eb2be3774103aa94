"""The automatic univariate envelope: a hat and a squeeze that are level on each cell."""

from __future__ import annotations

import functools
import math

import attrs
import numpy as np

from ...arrays import EPS, TINY, Array, log_sum
from ...density.density import Density
from ...errors import Guarantee
from ..base import Batch, Claim, Envelope
from ..refine import economic_gap, tighten
from .cells import Segments
from .repair import repaired
from .table import DRAWS_THAT_REPAY_SLOTS, Table

# The gap that every envelope starts with.
FIRST_GAP = 0.06
# Beyond so many cells the tables leave the cache, which costs more than a smaller gap saves.
_CACHED_CELLS = 10_000
# Splitting must promise to leave no more than this share of the gap.
_WORTHWHILE_GAIN = 0.7
# A sampler that comes back for more is fitted for so many times what it has drawn.
_EXPECTED_GROWTH = 8
# A new table for the same cells pays once the draws have grown by this factor, until it is full.
_TABLE_GROWTH, _DRAWS_FOR_FULL_TABLE = 4, 10**8
# In tests of a proposal under a cheap density: the overhead of a cell and of a round of splitting.
# Such a test takes as long as so many operations of the density.
_CELL_OVERHEAD, _ROUND_OVERHEAD, _TEST_WORK = 8.0, 16_000, 50
# With a wider gap, filling the holes that rejections leave costs more than copying the draws.
_WIDEST_GAP_IN_PLACE = 0.15
# A block should take milliseconds. It is long if a cell takes no more operations than this.
_LONG_BLOCK, _CHEAP_WORK = 2**20, 2000
# In logs: a cell so far below the hat's area, or whose bounds are so close, needs no quadrature.
_LOG_NEGLIGIBLE, _LOG_TIGHT = 35, 1e-9
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
# A repair leaves a gap wider by this factor and this amount, or it would refine every cell.
_REPAIR_FACTOR, _REPAIR_SLACK = 1.2, 1e-4


@attrs.frozen(eq=False, slots=False)
class StepEnvelope(Envelope):
    """``n_draws`` is how many draws it is meant for, which sets the size of its table."""

    density: Density
    cells: Segments
    claim: Claim
    n_draws: int = 0
    log_M: float = attrs.field(init=False)

    @log_M.default
    def _area(self) -> float:
        return self.cells.log_hat_area

    @property
    def gap(self) -> float:
        return self.cells.gap

    @functools.cached_property
    def _table(self) -> Table:
        with np.errstate(all="ignore"):
            return Table.for_draws(self.cells, self.log_M, self.gap, self.n_draws)

    @functools.cached_property
    def in_place(self) -> bool:
        return self._table.gap < _WIDEST_GAP_IN_PLACE

    @functools.cached_property
    def block_size(self) -> int:
        if not self.in_place or self.cells.bounds.work > _CHEAP_WORK:
            return super().block_size
        # Threads take turns at each block's overhead, which counts once there are many blocks.
        return _LONG_BLOCK * (2 if self.n_draws >= _DRAWS_FOR_FULL_TABLE else 1)

    def propose(self, n: int, rng: np.random.Generator) -> Batch:
        batch = self.propose_into(np.empty(n, self.cells.domain.dtype), rng)
        return batch._replace(points=batch.points.astype(float, copy=False))

    def propose_into(self, out: Array, rng: np.random.Generator) -> Batch:
        return self._table.propose_into(out, rng)

    def _level(self, levels: Array, x: Array) -> Array:
        inside = self.claim.domain.contains(x)
        if self.cells.domain.integer:
            inside = inside & (x == np.floor(x))
        return np.where(inside, levels[self.cells.locate(x)], -np.inf)

    def log_hat(self, x: Array) -> Array:
        return self._level(self.cells.top, x)

    def log_squeeze(self, x: Array) -> Array:
        return self._level(self.cells.lower, x)

    def log_integral(self) -> float:
        """By Gauss-Legendre quadrature on each cell whose bounds leave any doubt."""
        cells = self.cells
        mass = cells.log_squeeze.copy()
        open_ = np.flatnonzero(
            (cells.log_hat > self.log_M - _LOG_NEGLIGIBLE)
            & (cells.upper > cells.lower + _LOG_TIGHT)
        )
        left, width = cells.edges[open_, None], cells.widths[open_, None]
        offsets, weights = width * (_NODES + 1) / 2, width * _WEIGHTS / 2
        if cells.domain.integer:
            each = np.arange(len(_NODES))
            offsets = np.where(width <= len(each), each, np.floor(offsets))
            weights = np.where(width <= len(each), each < width, weights)
        x = np.minimum(left + offsets, cells.last[open_, None])
        values = np.fmax(self.density.exact(x.ravel()).reshape(x.shape), -np.inf)
        mass[open_] = np.logaddexp.reduce(values + np.log(weights), axis=1)
        return log_sum(mass)

    def log_integral_bounds(self) -> tuple[float, float] | None:
        if self.claim.guarantee is not Guarantee.PROVEN:
            return None
        low, high = self.cells.log_squeeze_area, self.log_M
        # The areas are rounded, by a few units in the last place of the logs that make them up.
        slack = 8 * EPS * (abs(high) - math.log(TINY))
        return low - slack, high + slack

    def tightened(self, n_draws: int) -> StepEnvelope:
        cells, n_draws = self.cells, n_draws * (_EXPECTED_GROWTH if self.n_draws else 1)
        cheapness = _TEST_WORK / (_TEST_WORK + self.density.work)
        cell_cost = cells.bounds.cost + _CELL_OVERHEAD * cheapness
        # The gap goes inversely with the number of cells.
        gap_times_cells = self.gap * len(cells.top)
        goal = max(economic_gap(cells, n_draws, cell_cost), gap_times_cells / _CACHED_CELLS)
        if goal < _WORTHWHILE_GAIN * self.gap:
            n_new_cells = gap_times_cells / goal - len(cells.top)
            if n_draws * (self.gap - goal) > _ROUND_OVERHEAD * cheapness + cell_cost * n_new_cells:
                return StepEnvelope(self.density, tighten(cells, goal), self.claim, n_draws)
        outgrown = n_draws >= max(_TABLE_GROWTH * self.n_draws, DRAWS_THAT_REPAY_SLOTS)
        if not outgrown or self.n_draws >= _DRAWS_FOR_FULL_TABLE:
            return self
        return StepEnvelope(self.density, cells, self.claim, n_draws)

    def repaired(self, violations: Array) -> StepEnvelope:
        goal = min(_REPAIR_FACTOR * self.gap + _REPAIR_SLACK, FIRST_GAP)
        cells = repaired(self.cells, violations, goal)
        return StepEnvelope(self.density, cells, self.claim, self.n_draws)
