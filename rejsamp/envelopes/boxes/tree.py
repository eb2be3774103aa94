"""The k-d tree of the cuts, which finds the box that holds a point."""

from __future__ import annotations

import attrs
import numpy as np

from ...arrays import Array


@attrs.frozen(eq=False)
class Tree:
    """Node i is cut on ``axis[i]`` into nodes ``child[i]`` and the next, unless that is -1."""

    axis: Array
    cut: Array
    child: Array

    @classmethod
    def root(cls) -> Tree:
        return cls(np.zeros(1, np.intp), np.zeros(1), np.full(1, -1, np.intp))

    def grown(self, nodes: Array, axis: Array, cut: Array) -> Tree:
        n, added = len(self.child), np.full(2 * len(nodes), -1)
        tree = Tree(*(np.concatenate([old, added]) for old in (self.axis, self.cut, self.child)))
        tree.axis[nodes], tree.cut[nodes] = axis, cut
        tree.child[nodes] = np.arange(n, n + len(added), 2)
        return tree

    def leaves(self, z: Array) -> Array:
        node, moving = np.zeros(len(z), np.intp), np.arange(len(z))
        while len(moving := moving[self.child[node[moving]] >= 0]):
            at = node[moving]
            node[moving] = self.child[at] + (z[moving, self.axis[at]] >= self.cut[at])
        return node
