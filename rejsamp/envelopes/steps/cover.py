"""Cells over the whole support during set-up, when some may have no usable bound."""

from __future__ import annotations

import functools

import attrs
import numpy as np

from ...arrays import Array
from ...bounds.enclosure import BLIND, EXAMINED, FAILED, LOST, VAGUE
from ...bounds.remainder import Bulk
from .cells import UNBOUNDED, Segments

# A cell whose hat holds less of the mass than this, in logs, may be as vague as it likes.
_LOG_SLIGHT = -21.0
# A mode keeps only a few cells open at a time. More than so many beyond the horizon, each with this
# share of the mass under its hat, show bounds that grow looser with distance and will never close.
_MOST_OPEN, _LOG_OPEN = 1024, -10.0

# Beyond the horizon, the start of a remainder need only be known to within this factor.
_BORDER = 256.0


@attrs.frozen(eq=False, slots=False)
class Cover:
    """A partition that splits a cell with a failed or vague point until that part stands alone.

    That part is then lost, and refinement goes on with the rest. What is lost is decided afresh
    for each partition, since it depends on where mass has been found.
    """

    cells: Segments
    lost: Array
    troubled: Array

    order = Segments.order
    most_parts = Segments.most_parts

    @classmethod
    def of(cls, cells: Segments) -> Cover:
        nothing = np.zeros(len(cells.state), bool)
        if not cells.state.any() and len(nothing) < _MOST_OPEN and cells.upper.max() < UNBOUNDED:
            return cls(cells, nothing, nothing)
        bulk = cells.bulk
        unexamined = np.flatnonzero(_troubled(cells, bulk) & (cells.state & EXAMINED == 0))
        if len(unexamined):
            cells = cells.examined(unexamined, bulk.log_mass + _LOG_SLIGHT)
        troubled, unbounded = _troubled(cells, bulk), ~(cells.upper < UNBOUNDED)
        lost = (troubled & (cells.state & BLIND > 0)) | (unbounded & ~cells.splittable)

        low, high = cells.edges[:-1], cells.last
        far = bulk.is_beyond_horizon(low, high)
        is_placed = cells.widths <= _BORDER * np.minimum(np.abs(low), np.abs(high))
        lost |= (troubled | unbounded) & far & is_placed
        open_ = far & (cells.log_hat > bulk.log_mass + _LOG_OPEN)
        if open_.sum() > _MOST_OPEN:
            lost |= open_
        return cls(cells, lost, troubled & ~lost)

    def split(self, cells: Array, parts: Array) -> Cover:
        return Cover.of(self.cells.split(cells, parts))

    def with_budget(self, budget: int) -> Cover:
        return attrs.evolve(self, cells=attrs.evolve(self.cells, budget=budget))

    @functools.cached_property
    def sealed(self) -> Segments:
        """The cells, with a hat of zero on those that are lost."""
        cells, lost = self.cells, self.lost
        if not np.count_nonzero(lost):
            return cells
        return attrs.evolve(
            cells,
            lower=np.where(lost, -np.inf, cells.lower),
            upper=np.where(lost, -np.inf, cells.upper),
            state=cells.state | lost * LOST,
        )

    @property
    def gap(self) -> float:
        """The share of the hat that is above the squeeze. A troubled cell has no hat yet."""
        return 1.0 if np.count_nonzero(self.troubled) else self.sealed.gap

    @functools.cached_property
    def log_hat(self) -> Array:
        return np.where(self.lost, -np.inf, np.where(self.troubled, np.inf, self.cells.log_hat))

    @functools.cached_property
    def log_squeeze(self) -> Array:
        return np.where(self.lost, -np.inf, self.cells.log_squeeze)

    @property
    def top(self) -> Array:
        return self.cells.top

    @property
    def middle(self) -> Array:
        return self.cells.middle

    @property
    def splittable(self) -> Array:
        return self.cells.splittable

    @property
    def budget(self) -> int:
        return self.cells.budget

    @property
    def stride(self) -> int:
        return self.cells.stride


def runs_of(chosen: Array) -> Array:
    """A row for each run of chosen cells: its first cell, and the one after its last."""
    padded = np.zeros(len(chosen) + 2, bool)
    padded[1:-1] = chosen
    return np.asarray((padded[1:] != padded[:-1]).nonzero()[0].reshape(-1, 2))


def _troubled(cells: Segments, bulk: Bulk) -> Array:
    matters = cells.upper + cells.log_widths > bulk.log_mass + _LOG_SLIGHT
    return np.asarray((cells.state & FAILED > 0) | ((cells.state & VAGUE > 0) & matters))
