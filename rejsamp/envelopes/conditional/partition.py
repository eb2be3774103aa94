"""The edges that cut x into cells, for many boxes at once."""

from __future__ import annotations

import functools
from typing import TypeVar

import attrs
import numpy as np

from ...arrays import Array
from .bounds import AtEdges, Bounds, OnCells
from .rows import HIGH, LOW, Boxes

# Within this of zero, nothing is cut further: 1/x would soon overflow.
NEXT_TO_ZERO = 2.0**-1000
# Within this of zero, small powers of x underflow, which leaves a 0/0 with no bounds.
NEAR_ZERO = 2.0**-200
# The first edges lie at every scale, and closest around 1.
_SCALES = np.append(2.0 ** np.array([-48, -12, -4, -1, 0, 1, 2, 4, 8, 24, 96]), NEAR_ZERO)
_SCALES = np.append(_SCALES, NEXT_TO_ZERO)
_FIRST_EDGES = np.concatenate([-_SCALES, [0.0], _SCALES])
# A cell is cut geometrically if its ends' distances from zero, or from an end of the support,
# differ by more than this factor.
_WIDE = 8.0

Record = TypeVar("Record", AtEdges, OnCells)


@attrs.frozen(eq=False, slots=False)
class Partition:
    """Edges, sorted by box and then by x. Cell i runs from edge i to the next of its box.

    On the integers a cell leaves out its right edge, and a box's last cell is one integer. For
    continuous x that cell is empty.

    Attributes
    ----------
    box : ndarray
        The number of each edge's box.
    """

    boxes: Boxes
    box: Array
    x: Array
    edges: AtEdges
    cells: OnCells

    @classmethod
    def start(cls, bounds: Bounds, boxes: Boxes, *known: tuple[Array, Array]) -> Partition:
        """With the usual edges, and the ``known`` ones, which are as `Boxes.edges` gives them."""
        # Beside the ends of the supports: a parameter is often the place of a mode, pole or jump.
        own = np.vstack([boxes.lo[LOW:], boxes.hi[LOW:], boxes.centre.values]).T
        edges = zip(boxes.edges(_FIRST_EDGES), boxes.edges(own), *known, strict=True)
        box, x = map(np.concatenate, edges)
        x = (np.round(x) if bounds.joint.integer else x) + 0.0
        inside = (boxes.lo[LOW][box] <= x) & (x <= boxes.hi[HIGH][box])
        order = np.flatnonzero(inside)[np.lexsort((x[inside], box[inside]))]
        box, x = box[order], x[order]
        distinct = np.append(True, (box[1:] != box[:-1]) | (x[1:] != x[:-1]))
        box, x = box[distinct], x[distinct]
        each, right = boxes.take(box), x[_right_edges(box)]
        return cls(boxes, box, x, bounds.at_edges(x, each), bounds.on_cells(x, right, each))

    @functools.cached_property
    def first(self) -> Array:
        """The index of each box's first edge."""
        return np.searchsorted(self.box, np.arange(self.boxes.size))

    @functools.cached_property
    def right(self) -> Array:
        """The index of each cell's right edge."""
        return _right_edges(self.box)

    @functools.cached_property
    def counts(self) -> Array:
        return np.diff(self.first, append=len(self.x))

    @property
    def last(self) -> Array:
        return np.asarray(self.first + self.counts - 1)

    def total(self, values: Array) -> Array:
        return np.add.reduceat(values, self.first, axis=-1, dtype=float)

    def most(self, values: Array) -> Array:
        return np.maximum.reduceat(values, self.first, axis=-1)

    def log_total(self, log_terms: Array) -> Array:
        """log Σ exp over each box."""
        top = self.most(log_terms)
        shift = np.where(np.isfinite(top), top, 0.0)
        return np.asarray(shift + np.log(self.total(np.exp(log_terms - shift[self.box]))))

    def only(self, kept: Array) -> Partition:
        """That of the boxes at which ``kept`` is true."""
        indices = np.flatnonzero(kept[self.box])
        box = (np.cumsum(kept) - 1)[self.box[indices]]
        edges, cells = _take(self.edges, indices), _take(self.cells, indices)
        return Partition(self.boxes.take(np.flatnonzero(kept)), box, self.x[indices], edges, cells)

    def cut(self, bounds: Bounds, chosen: Array, n_parts: int) -> Partition:
        """With each of the cells at the indices ``chosen`` in about so many parts."""
        left, right = self.x[chosen], self.x[chosen + 1]
        fractions = np.arange(n_parts) / n_parts
        unbounded = self.cells.hi[chosen] == np.inf
        cuts = between(left, right, fractions, self.boxes.take(self.box[chosen]), unbounded)
        cuts = np.round(cuts) + 0.0 if bounds.joint.integer else cuts
        is_new = (cuts[:, 1:] > np.maximum.accumulate(cuts, axis=1)[:, :-1]) & (
            cuts[:, 1:] < right[:, None]
        )
        copies = np.ones(len(self.x), np.intp)
        copies[chosen] += is_new.sum(axis=1)
        source = np.repeat(np.arange(len(self.x)), copies)
        box, x = self.box[source], self.x[source]
        added = np.flatnonzero(source[1:] == source[:-1]) + 1
        x[added] = cuts[:, 1:][is_new]
        changed = np.flatnonzero(copies[source] > 1)
        edges, cells = _take(self.edges, source), _take(self.cells, source)
        if len(added):
            _put(edges, added, bounds.at_edges(x[added], self.boxes.take(box[added])))
            own = self.boxes.take(box[changed])
            _put(cells, changed, bounds.on_cells(x[changed], x[changed + 1], own))
        return Partition(self.boxes, box, x, edges, cells)


def between(left: Array, right: Array, fractions: Array, boxes: Boxes, unbounded: Array) -> Array:
    """For each cell, points at these fractions of the way across it.

    They are evenly spaced, or geometrically from zero or from an end of the support. A cell that
    touches one of those is cut geometrically only if it is ``unbounded``, as at a pole.
    """
    origins = np.array([np.zeros(len(left)), boxes.lo[LOW], boxes.hi[HIGH]])
    least = np.maximum(np.spacing(np.abs(origins)), NEXT_TO_ZERO)
    distances = np.abs(np.array([left, right])[:, None] - origins)
    touches = (distances == 0).any(axis=0)
    logs = np.log(np.maximum(distances, least))
    spread = np.where(touches & ~unbounded, 0.0, np.abs(logs[1] - logs[0]))
    best = spread.argmax(axis=0), np.arange(len(left))
    origin, log_left, log_right = (part[best][:, None] for part in (origins, *logs))
    left, right = left[:, None], right[:, None]
    geometric = origin + np.copysign(
        np.exp(log_left + (log_right - log_left) * fractions), (left - origin) + (right - origin)
    )
    points = np.where(
        spread[best][:, None] > np.log(_WIDE), geometric, left + (right - left) * fractions
    )
    points = np.where(fractions == 0, left, np.where(fractions == 1, right, points))
    return np.asarray(np.clip(points, left, right))


def _right_edges(box: Array) -> Array:
    return np.asarray(np.arange(len(box)) + np.append(box[1:] == box[:-1], False))


def _take(record: Record, indices: Array) -> Record:
    return type(record)(*(field.take(indices, axis=-1) for field in record))


def _put(record: Record, indices: Array, values: Record) -> None:
    for field, value in zip(record, values, strict=True):
        field[..., indices] = value
