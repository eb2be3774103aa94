"""The area under a step hat as 2ᵏ slots of equal area, most of which lie under the squeeze.

The others stand for the gap, which is drawn from piece by piece.
"""

from __future__ import annotations

import functools
import math

import attrs
import numpy as np

from ...arrays import EPS, Array
from ..alias import AliasTable, random_words
from ..base import Batch
from . import kernel
from .cells import Segments
from .slots import Pieces, lay_slots

# Each piece has this share in the gap at least, so that there is one to draw from when the slots
# leave nothing but rounding.
_LEAST_GAP = 1e-100
DRAWS_THAT_REPAY_SLOTS = 2**14
# The time to lay a slot, over that to make a draw in the gap.
_SLOT_COST = 5
# The slots' worth of area that is wasted under a smooth density, whatever their number.
_USUAL_WASTE = 20
# More rectangles than this leave the cache, which pays only if fewer would waste such a share.
_CACHED_SLOTS, _TOLERABLE_WASTE = 2**12, 0.008
# An urn is addressed by 16 bits.
_MOST_SLOTS = 2**16
# An urn wastes half a slot on each integer, so it has so many for each if it can.
_SLOTS_PER_INTEGER = 500
# It is quicker than rectangles unless it leaves so much more to the gap.
_URN_ADVANTAGE = 0.02


def _n_slots(wanted: float) -> int:
    """The nearest power of two."""
    return 1 << round(math.log2(min(max(wanted, 1), _MOST_SLOTS)))


@attrs.frozen(eq=False, slots=False)
class Table:
    """
    Attributes
    ----------
    slots : ndarray
        In either of the forms that `kernel.draw` takes.
    gap : float
        The share of the slots that stand for the gap.
    """

    cells: Segments
    log_M: float
    slots: Array
    gap: float
    pieces: Pieces

    @classmethod
    def for_draws(cls, cells: Segments, log_M: float, cell_gap: float, n_draws: int) -> Table:
        """The table that is quickest to build and to make so many draws from."""
        if n_draws < DRAWS_THAT_REPAY_SLOTS:
            return cls.all_gap(cells, log_M)
        if not cells.domain.integer:
            return cls._best_rectangles(cells, log_M, cell_gap, n_draws)
        n_integers = int(np.sum(cells.log_hat > log_M - math.log(_MOST_SLOTS)))
        urn = cls.of_urn(cells, log_M, _n_slots(_SLOTS_PER_INTEGER * n_integers))
        if urn.gap < cell_gap + _URN_ADVANTAGE:
            return urn
        rectangles = cls._best_rectangles(cells, log_M, cell_gap, n_draws)
        return urn if urn.gap < rectangles.gap + _URN_ADVANTAGE else rectangles

    @classmethod
    def _best_rectangles(
        cls, cells: Segments, log_M: float, cell_gap: float, n_draws: int
    ) -> Table:
        n_slots = min(_n_slots(math.sqrt(n_draws * _USUAL_WASTE / _SLOT_COST)), _CACHED_SLOTS)
        while True:
            table = cls.of_rectangles(cells, log_M, n_slots)
            waste = max(table.gap - cell_gap, 0.0)
            best = _n_slots(math.sqrt(n_draws * waste * n_slots / _SLOT_COST))
            # Laying them again costs more than a table of half the best size loses.
            near_best = best < min(4 * n_slots, _MOST_SLOTS)
            if near_best or waste < _TOLERABLE_WASTE or n_slots == _MOST_SLOTS:
                return table
            n_slots = min(best, _n_slots(2 * n_slots * waste / _TOLERABLE_WASTE))

    @classmethod
    def all_gap(cls, cells: Segments, log_M: float) -> Table:
        """For so few draws that laying slots would not pay."""
        n = len(cells.top)
        pieces = Pieces(cells.edges, np.arange(n), np.zeros(n))
        return cls(cells, log_M, np.array([[0.0, np.nan]]), 1.0, pieces)

    @classmethod
    def of_rectangles(cls, cells: Segments, log_M: float, n_slots: int) -> Table:
        left, width, pieces = lay_slots(cells, log_M - math.log(n_slots))
        half, slots = width / 2, np.empty((n_slots, 2))
        # A few roundings short, so that x stays inside; an integer's weight may end at the edge.
        reach = half * (1 - 4 * EPS)
        if cells.domain.integer:
            reach -= 2 * np.spacing(np.abs(left) + width)
        slots[: len(left), 0], slots[: len(left), 1] = reach / 2.0**63, left + half
        slots[len(left) :] = 0.0, np.nan
        return cls(cells, log_M, slots, 1 - len(left) / n_slots, pieces)

    @classmethod
    def of_urn(cls, cells: Segments, log_M: float, n_slots: int) -> Table:
        """Each slot names one integer, so it needs no place in it and a word serves four draws."""
        hat, squeeze = np.exp(cells.log_hat - log_M), np.exp(cells.log_squeeze - log_M)
        # A large log M is rounded, and the slots must not outnumber the table.
        scale = n_slots / hat.sum()
        counts = (squeeze * scale).astype(np.intp) * ~cells.splittable
        floor = np.where(counts, counts / (hat * scale), 0.0)
        n_in_gap = n_slots - int(counts.sum())
        integers = np.append(cells.edges[:-1].astype(np.int64), kernel.NO_INTEGER)
        slots = np.repeat(integers, np.append(counts, n_in_gap))
        pieces = Pieces(cells.edges, np.arange(len(floor)), floor)
        return cls(cells, log_M, slots, n_in_gap / n_slots, pieces)

    @functools.cached_property
    def _gap_table(self) -> tuple[AliasTable, Array]:
        """The pieces' weights in the gap, and the rows that `kernel.draw_gap` takes."""
        cells, (edges, cell, floor) = self.cells, self.pieces
        rows = np.empty((len(cells.top), 7))
        rows[:, 2], rows[:, 5], rows[:, 6] = cells.last, cells.top, cells.lower
        with np.errstate(all="ignore"):
            rows[:, 4] = np.exp(cells.lower - cells.top)
            rows, width = rows.take(cell, axis=0), edges[1:] - edges[:-1]
            rows[:, 0], rows[:, 1], rows[:, 3] = edges[:-1], width, floor
            hat = np.exp(rows[:, 5] - self.log_M + np.log(width))
        return AliasTable(np.fmax(hat * np.maximum(1 - floor, _LEAST_GAP), 0.0)), rows

    def propose_into(self, out: Array, rng: np.random.Generator) -> Batch:
        name = kernel.active_kernel()
        # The gap has the first stream, and the slots have the others.
        seeds = random_words((kernel.LANES + 2) * kernel.SEED_WORDS, rng)
        seeds = seeds.reshape(-1, kernel.SEED_WORDS)
        if self.gap == 1:
            in_gap = np.arange(len(out), dtype=np.int64)
        else:
            in_gap = kernel.draw(name, seeds[1:], self.slots, self.gap, out)
        if not len(in_gap):
            return Batch.all_accepted(out)
        return kernel.draw_gap(name, seeds[0], *self._gap_table, out, in_gap)
