"""Cells in several dimensions."""

from __future__ import annotations

import functools

import attrs
import numpy as np

from ...arrays import Array
from ...bounds.frame import Frame
from ...bounds.taylor import Planes, TaylorBounds, log_tilt

# The most boxes that one envelope may bound, and the most arithmetic, whichever is less.
MAX_BOXES = 400_000
MAX_WORK = 12 * 10**7
# A round costs about as much, for each step of the graph, as so many boxes do.
_ROUND_OVERHEAD = 1000
_HOLE = 2.0**-56


@attrs.frozen(eq=False)
class Tree:
    """The cuts. Node i is cut on ``axis[i]`` into nodes ``child[i]`` and the next, unless -1."""

    axis: Array
    cut: Array
    child: Array

    def grown(self, nodes: Array, axis: Array, cut: Array) -> Tree:
        n, added = len(self.child), 2 * len(nodes)
        tree = Tree(
            np.pad(self.axis, (0, added)),
            np.pad(self.cut, (0, added)),
            np.pad(self.child, (0, added), constant_values=-1),
        )
        tree.axis[nodes], tree.cut[nodes], tree.child[nodes] = axis, cut, np.arange(n, n + added, 2)
        return tree

    def leaves(self, z: Array) -> Array:
        node, moving = np.zeros(len(z), np.intp), np.arange(len(z))
        while len(moving := moving[self.child[node[moving]] >= 0]):
            at = node[moving]
            node[moving] = self.child[at] + (z[moving, self.axis[at]] >= self.cut[at])
        return node


@attrs.frozen(eq=False, slots=False)
class Boxes:
    """Boxes of the frame's z, with the leaf of the tree that each is."""

    low: Array
    high: Array
    node: Array
    planes: Planes
    log_volume: Array
    tree: Tree
    bounds: TaylorBounds
    budget: int

    most_parts = 8

    @classmethod
    def cover(cls, bounds: TaylorBounds, effort: float = 1.0) -> Boxes:
        low, high = (end[None] for end in bounds.frame.cover())
        root = np.zeros(1, np.intp)
        tree = Tree(root, np.zeros(1), root - 1)
        budget = int(effort * np.clip(MAX_WORK // bounds.work, 2000, MAX_BOXES))
        planes = bounds(low, high)
        return cls(low, high, root, planes, _log_volume(low, high, planes), tree, bounds, budget)

    @property
    def frame(self) -> Frame:
        return self.bounds.frame

    @property
    def order(self) -> float:
        return float(self.low.shape[1] / 2)

    @property
    def stride(self) -> int:
        return int(np.clip(_ROUND_OVERHEAD * self.bounds.n_steps // self.bounds.work, 8, 128))

    @property
    def top(self) -> Array:
        return self.planes.top

    @property
    def middle(self) -> Array:
        return self.planes.middle

    @functools.cached_property
    def log_hat(self) -> Array:
        return np.where(self.holes, -np.inf, self.planes.upper + self.log_volume)

    @functools.cached_property
    def holes(self) -> Array:
        """Vanishingly small boxes with no bound: those around a pole at a point."""
        holes = self.planes.upper > 1e300
        low, high = self.low[holes], self.high[holes]
        holes[holes] = ((high - low < _HOLE * self.frame.scale) | ~_has_room(low, high)).all(axis=1)
        return np.asarray(holes)

    @functools.cached_property
    def log_squeeze(self) -> Array:
        return self.planes.lower + self.log_volume

    @functools.cached_property
    def centres(self) -> Array:
        return np.asarray(self.low + (self.high - self.low) / 2)

    @functools.cached_property
    def splittable(self) -> Array:
        return np.asarray(_has_room(self.low, self.high).any(axis=1) & ~self.holes)

    @functools.cached_property
    def _cell_of_node(self) -> Array:
        cells = np.zeros(len(self.tree.child), np.intp)
        cells[self.node] = np.arange(len(self.node))
        return cells

    def locate(self, z: Array) -> Array:
        return self._cell_of_node[self.tree.leaves(z)]

    def split(self, cells: Array, parts: Array) -> Boxes:
        low, high, node, tree = self.low[cells], self.high[cells], self.node[cells], self.tree
        blame, halvings = self.planes.blame[cells], np.round(np.log2(parts)).astype(int)
        # A bound far above the centre's value may come from a pole at the end of an axis.
        loose = ~(self.planes.top[cells] < self.planes.middle[cells] + 30)
        while (halvings > 0).any():
            now, later = np.flatnonzero(halvings > 0), np.flatnonzero(halvings <= 0)
            axis, cut = self._cuts(low[now], high[now], blame[now], loose[now])
            first = len(tree.child) + 2 * np.arange(len(now))
            tree = tree.grown(node[now], axis, cut)
            blame[now, axis] /= 4
            rows = np.concatenate([now, now, later])
            low, high, blame, loose = low[rows], high[rows], blame[rows], loose[rows]
            node, halvings = np.concatenate([first, first + 1, node[later]]), halvings[rows] - 1
            high[np.arange(len(now)), axis] = low[len(now) + np.arange(len(now)), axis] = cut
        planes = self.bounds(low, high)
        kept = np.ones(len(self.node), bool)
        kept[cells] = False

        def joined(old: Array, new: Array) -> Array:
            return np.concatenate([old.compress(kept, axis=0), new])

        return Boxes(
            joined(self.low, low),
            joined(self.high, high),
            joined(self.node, node),
            Planes(*map(joined, self.planes, planes)),
            joined(self.log_volume, _log_volume(low, high, planes)),
            tree,
            self.bounds,
            self.budget - max(len(low), self.stride),
        )

    def _cuts(self, low: Array, high: Array, blame: Array, loose: Array) -> tuple[Array, Array]:
        """Cut the axis most to blame; failing that the longest, counting each octave of a tail
        as one width."""
        origin, scale = self.frame.origin, self.frame.scale
        start, stop = np.arcsinh((low - origin) / scale), np.arcsinh((high - origin) / scale)
        octaves = np.abs(np.log(np.abs(high)) - np.log(np.abs(low)))
        steep = loose[:, None] & (np.sign(low) * np.sign(high) > 0) & (octaves > 30)
        length = np.where(
            stop - start > 1e-6, stop - start, (high - low) / np.hypot(scale, high - origin)
        )
        length = np.where(_has_room(low, high), length + np.where(steep, 0.01 * octaves, 0.0), 0.0)
        unknown = np.isinf(blame) & (length > 0)
        by_length = unknown.any(axis=1) | ~(np.where(length > 0, blame, 0.0).max(axis=1) > 0)
        score = np.where(by_length[:, None], length, np.where(length > 0, blame, 0.0))
        axis = score.argmax(axis=1)
        rows = (np.arange(len(axis)), axis)
        a, b, start, stop = low[rows], high[rows], start[rows], stop[rows]
        tail = origin[axis] + scale[axis] * np.sinh((start + stop) / 2)
        cut = np.where(stop - start > 1.5, tail, a + (b - a) / 2)
        near_zero = np.sign(a) * np.sqrt(np.abs(a)) * np.sqrt(np.abs(b))
        cut = np.where(steep[rows] & (stop - start < 3), near_zero, cut)
        return axis, np.where((cut > a) & (cut < b), cut, a + (b - a) / 2)


def _has_room(low: Array, high: Array) -> Array:
    middle = low + (high - low) / 2
    room: Array = (low < middle) & (middle < high)
    return room


def _log_volume(low: Array, high: Array, planes: Planes) -> Array:
    """The integral of exp(slope·(z - centre)) over each box."""
    volume: Array = (np.log(high - low) + log_tilt(planes.slope * (high - low) / 2)).sum(axis=1)
    return volume
