"""The automatic envelope on the line: a hat and a squeeze that are level on each cell."""

from __future__ import annotations

import functools
import math

import numpy as np

from ...arrays import EPS, TINY, Array, log_sum
from ...density.density import Density
from ...errors import Guarantee
from ..alias import AliasTable
from ..base import Batch, Claim, Envelope
from ..refine import economic_gap, gap_share, quantile_cells, tighten
from .cells import Segments
from .repair import repaired
from .slots import gap_pieces, lay_slots, no_slots
from .table import NUMBA, Table, Urn

# The gap that every envelope starts with.
FIRST_GAP = 0.06
# Beyond so many the tables leave the cache, which costs more than a smaller gap saves.
_CACHED_CELLS = 6000
_CACHED_SLOTS = 2**14
_MOST_SLOTS = 2**16
_DRAWS_THAT_REPAY_SLOTS = 8192
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)


class StepEnvelope(Envelope):
    """``n_draws`` is how many draws it is meant for, which sets the size of its table."""

    def __init__(self, density: Density, cells: Segments, claim: Claim, n_draws: int = 0) -> None:
        self.density, self.cells, self.claim = density, cells, claim
        self.n_draws = n_draws
        self.log_M = log_sum(cells.log_hat)
        self.gap = gap_share(cells)

    @functools.cached_property
    def _table(self) -> Table | Urn:
        """The smallest table that wastes little, since a large one leaves the cache."""
        cells, integer = self.cells, self.cells.domain.integer
        if self.n_draws < _DRAWS_THAT_REPAY_SLOTS:
            return Table(no_slots(cells), 1, integer)
        largest = min(self.n_draws // 16, _MOST_SLOTS)
        n_slots = 1 << min(largest, 7 * len(cells.top), _CACHED_SLOTS).bit_length() - 1
        with np.errstate(all="ignore"):
            if integer and (urn := Urn(cells, self.log_M)).gap < 0.04:
                return urn
            while True:
                table = Table(lay_slots(cells, self.log_M - math.log(n_slots)), n_slots, integer)
                excess = table.gap / (3 * self.gap + 0.004)
                if excess <= 1 or 2 * n_slots > largest:
                    return table
                n_slots = 1 << min(int(2 * n_slots * excess), largest).bit_length() - 1

    @functools.cached_property
    def _gap_table(self) -> tuple[AliasTable, Array]:
        """The pieces of the gap: their weights, and a row of what is needed to draw from each."""
        cells, table = self.cells, self._table
        if isinstance(table, Urn):
            edges, cell, floor = cells.edges, np.arange(len(cells.top)), table.floor
        else:
            edges, cell, floor = gap_pieces(cells, table.slots)
        left, width, upper = edges[:-1], np.diff(edges), cells.top[cell]
        # The least weight keeps the table valid when rounding is all that there is to the gap.
        weights = np.exp(upper - self.log_M + np.log(width)) * np.maximum(1 - floor, 1e-100)
        rows = np.stack([left, width, cells.last[cell], floor, cells.lower[cell], upper], axis=1)
        kept = np.flatnonzero(weights)
        return AliasTable(weights[kept]), rows.take(kept, axis=0)

    @property
    def in_place(self) -> bool:
        return self._table.gap < 0.15

    @property
    def block_size(self) -> int:
        return 2**20 if self.in_place and self.cells.bounds.work <= 2000 else 2**16

    def expect(self, n_draws: int) -> None:
        if isinstance(self._table, Table):
            NUMBA.expect(n_draws)

    def propose(self, n: int, rng: np.random.Generator) -> Batch:
        return self.propose_into(np.empty(n), rng)

    def propose_into(self, out: Array, rng: np.random.Generator) -> Batch:
        in_gap = self._table.draw(out, rng)
        if not len(in_gap):
            return Batch.all_accepted(out)
        pieces, rows = self._gap_table
        left, width, last, floor, lower, upper = rows.take(pieces.choose(len(in_gap), rng), 0).T
        x, level = rng.random((2, len(in_gap)))
        x *= width
        if self.cells.domain.integer:
            # The whole part is added last, so that large integers are not rounded.
            left, x = np.floor(left), np.floor(x + left % 1)
        x += left
        out[in_gap] = np.minimum(x, last, out=x)
        level += floor * (1 - level)
        above = (level >= np.exp(lower - upper)).nonzero()[0]
        return Batch(out, in_gap[above], level[above], upper[above], lower[above])

    def _level(self, levels: Array, x: Array) -> Array:
        inside = self.claim.domain.contains(x)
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

    def log_integral_bounds(self) -> tuple[float, float] | None:
        if self.claim.guarantee is not Guarantee.PROVEN:
            return None
        low, high = log_sum(self.cells.log_squeeze), self.log_M
        # The areas are rounded, by a few units in the last place of the logs that make them up.
        slack = 8 * EPS * (abs(high) - math.log(TINY))
        return low - slack, high + slack

    def tightened(self, n_draws: int) -> StepEnvelope:
        cells = self.cells
        goal = max(
            economic_gap(cells, n_draws, cells.bounds.cost),
            self.gap * len(cells.top) / _CACHED_CELLS,
        )
        if goal < 0.7 * self.gap and self.gap > 1e-5:
            cells = tighten(cells, goal)
        elif self.n_draws >= 16 * _MOST_SLOTS or n_draws < _DRAWS_THAT_REPAY_SLOTS:
            return self
        return StepEnvelope(self.density, cells, self.claim, n_draws)

    def repaired(self, violations: Array) -> StepEnvelope:
        cells = repaired(self.cells, violations, min(1.2 * self.gap + 1e-4, FIRST_GAP))
        return StepEnvelope(self.density, cells, self.claim, self.n_draws)
