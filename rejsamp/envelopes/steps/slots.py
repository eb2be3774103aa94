"""Tile the area under a squeeze with rectangles of equal area, and cut up what is left."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from .cells import Segments


class Slots(NamedTuple):
    """Rectangles between successive cuts. One that did not fit has a log height of -inf."""

    cuts: Array
    log_height: Array


def no_slots(cells: Segments) -> Slots:
    return Slots(cells.edges[:2], np.array([-np.inf]))


def _thirds(cells: Segments, lower: Array, log_area: float) -> tuple[Array, Array]:
    """Each cell as a strip at either border and a body: where each starts and stops as a fraction
    of the cell, and how many slots it holds.

    A slot has the height of the lowest cell that it touches, so the strips are a slot wide and
    are counted at their neighbour's level. Where that is far lower, the slot there is given up.
    """
    capacity = np.exp(cells.log_squeeze - log_area)
    ends = np.cumsum(capacity)
    within_a_slot = np.searchsorted(ends, [ends - capacity - 1.02, ends + 1.02])
    level = np.exp(np.fmin(lower.take(within_a_slot, mode="clip") - lower, 0.0))
    level[level < 0.4] = 1.0
    strip = 1.02 / (level * capacity)
    narrow = ~(strip.sum(axis=0) < 1)
    strip[:, narrow] = 0.0
    stops = np.stack([0 * capacity, strip[0], 1 - strip[1], 1 + 0 * capacity], axis=1)
    level = np.stack([level[0], np.where(narrow, level.min(axis=0), 1.0), level[1]], axis=1)
    # Cuts are rounded to doubles, which may narrow a slot.
    rounding = 1e-9 + 3 * np.spacing(np.abs(cells.last)) / cells.widths * capacity
    return stops, np.diff(stops) * level * (capacity * np.maximum(1 - rounding, 0.0))[:, None]


def lay_slots(cells: Segments, log_area: float) -> Slots:
    """Slots run across the cells' borders, since a cell does not hold a whole number of them."""
    lower = np.minimum(cells.lower, cells.top)
    stops, capacity = _thirds(cells, lower, log_area)
    ends = np.cumsum(capacity)
    marks = np.arange(math.ceil(ends[-1]), dtype=float)
    third = np.searchsorted(ends, marks, side="right")
    cell = third // 3
    start, stop = stops.take(third + cell), stops.take(third + cell + 1)
    fraction = stop - (stop - start) * np.minimum((ends[third] - marks) / capacity.take(third), 1)
    cuts = np.minimum(cells.edges[cell] + fraction * cells.widths[cell], cells.edges[cell + 1])
    if len(cuts) < 2:
        return no_slots(cells)
    width = np.diff(cuts)
    log_height = log_area - np.log(width)
    lowest = np.minimum(np.minimum.reduceat(lower, cell)[:-1], lower[cell[1:]])
    # The kernel needs a scale that is not subnormal; on the integers, room to keep off the ends.
    least = 2.0**20 * np.spacing(np.abs(cuts[1:])) if cells.domain.integer else 1e-280
    fits = (log_height <= lowest) & (width > least) & (width < np.inf)
    return Slots(cuts, np.where(fits, log_height, -np.inf))


def gap_pieces(cells: Segments, slots: Slots) -> tuple[Array, Array, Array]:
    """The edges of the ranges on which both the cell and the slot are fixed; and for each range,
    its cell and its slot's height as a fraction of the hat."""
    edges = np.concatenate([cells.edges, slots.cuts])
    order = np.argsort(edges, kind="stable")
    edges, is_cell_edge = edges[order], order < len(cells.edges)
    cell = np.minimum(np.cumsum(is_cell_edge)[:-1] - 1, len(cells.top) - 1)
    log_height = np.concatenate([[-np.inf], slots.log_height, [-np.inf]])
    log_floor = log_height[np.cumsum(~is_cell_edge)[:-1]] - cells.top[cell]
    return edges, cell, np.nan_to_num(np.exp(np.minimum(log_floor, 0.0)))
