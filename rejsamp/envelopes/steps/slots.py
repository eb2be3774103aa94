"""Tile the area under a squeeze with rectangles of equal area, and cut up what is left."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...arrays import HUGE, Array
from .cells import Segments

# The width of a strip, in slots: one, and a little for the levels' drift within it.
_STRIP = 1.02
# Beside a cell lower than this share of one's own, giving up a slot wastes less than a strip.
_LOWEST_NEIGHBOUR = 0.4
# Slots are laid this much too low, so that the rounding of their areas leaves them fitting.
_MARGIN = 1e-9
# The kernel's scale is 2⁻⁶⁴ of a slot's width, and must not be subnormal.
_NARROWEST = 1e-280
# On the integers, in doubles: the few that are kept clear at either end must weigh nothing.
_NARROWEST_ON_INTEGERS = 2.0**20


class Pieces(NamedTuple):
    """Ranges between successive edges, each in one cell and over at most one slot.

    Attributes
    ----------
    floor : ndarray
        The part of the hat's height that slots stand for. The rest of the piece is in the gap.
    """

    edges: Array
    cell: Array
    floor: Array


def lay_slots(cells: Segments, log_area: float) -> tuple[Array, Array, Pieces]:
    """The left ends and the widths of rectangles under the squeeze, and the pieces above them.

    Slots run across the cells' borders, since a cell does not hold a whole number of them.
    """
    lower = np.minimum(cells.lower, cells.top)
    cuts = _cuts(cells, lower, log_area)
    edges = np.concatenate([cells.edges, cuts])
    order = edges.argsort(kind="stable")
    # A piece is in the last cell and slot to have begun. Slot 0 and the last are beyond the cuts.
    slot = (order[:-1] >= len(cells.edges)).cumsum()
    cell = np.minimum(np.arange(len(slot)) - slot, len(lower) - 1)
    width = cuts[1:] - cuts[:-1]
    least = _NARROWEST_ON_INTEGERS * np.spacing(np.abs(cuts[1:])) if cells.domain.integer else 0.0
    usable = (width > np.maximum(least, _NARROWEST)) & (width < np.inf)
    log_height = np.full(len(cuts) + 1, -np.inf)
    log_height[1:-1] = np.where(usable, log_area - np.log(width), -np.inf)
    log_height[slot[log_height[slot] > lower[cell]]] = -np.inf
    fits = log_height[1:-1] > -np.inf
    floor = np.exp(log_height[slot] - np.maximum(cells.top, -HUGE)[cell])
    return cuts[:-1][fits], width[fits], Pieces(edges[order], cell, floor)


def _cuts(cells: Segments, lower: Array, log_area: float) -> Array:
    """Cuts between which slots of this area nearly always fit under the squeeze.

    A slot must be no higher than the lowest cell that it touches. So each cell is a body between
    two strips, which are a slot wide and are counted at their neighbour's level.
    """
    capacity = np.exp(cells.log_squeeze - log_area)
    ends = capacity.cumsum()
    neighbours = ends.searchsorted([ends - capacity - _STRIP, ends + _STRIP])
    level = np.exp(np.fmin(lower.take(neighbours, mode="clip") - lower, 0.0))
    level[level < _LOWEST_NEIGHBOUR] = 1.0
    strips = _STRIP / (level * capacity)
    body = 1 - strips[0] - strips[1]
    is_wide = body > 0
    # Cuts are rounded to doubles, which may narrow a slot.
    left, right = cells.edges[:-1], cells.edges[1:]
    rounding = 3 * np.spacing(np.maximum(-left, right)) / cells.widths * capacity
    kept = np.fmax(1 - _MARGIN - rounding, 0.0)

    # Each cell's three parts: where each starts, and how many slots come before its end.
    x, count = np.empty((2, 3 * len(lower) + 1))
    strips = np.where(is_wide, strips * cells.widths, 0.0)
    x[::3], x[1::3], x[2::3] = cells.edges, left + strips[0], right - strips[1]
    count[0] = 0.0
    count[1::3] = count[3::3] = _STRIP * is_wide * kept
    count[2::3] = np.where(is_wide, body, np.minimum(*level)) * capacity * kept
    count = count.cumsum()
    cuts = np.interp(np.arange(max(1, math.ceil(count[-1])), dtype=float), count, x)
    return np.asarray(np.minimum(np.fmax.accumulate(cuts), cells.edges[-1]))
