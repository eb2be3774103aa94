"""A k-d tree over the rows' values. Each leaf has a box inside its region, and may have a hat."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from .table import reserved

NO_HAT = -1
# A tree that grows past this is dropped. With room to grow, it takes 35 MB for three parameters.
MOST_NODES = 2**16
# A leaf's estimated loss counts for as much as so many observed draws.
_PRIOR_DRAWS = 2.0
# Beyond this a loss is as good as infinite, and its exponential is still finite.
_MOST_LOSS = 100.0


class Tree:
    """Arrays run over nodes on their last axis. A leaf is its own child.

    Attributes
    ----------
    whole, matters : ndarray of bool
        For each axis, whether its values are whole numbers, and whether the hats depend on them.
    axis, threshold, child : ndarray
        Values up to the threshold go to ``child``, and others to the node after that.
    least, most : ndarray
        The node's region.
    lo, hi : ndarray
        Its box; empty before the first row.
    hat : ndarray
        The number of a hat that holds throughout the box, or `NO_HAT`.
    loss, step_loss, axis_loss : ndarray
        As in `Hats`; for a box that has not been built, predicted from its parent's.
    halvings : ndarray
        How often the box must be halved before a hat is worth attempting.
    proposed, accepted : ndarray
        Under the present hat.
    served : ndarray
        Draws from before that, which like ``accepted`` foretell further ones.
    """

    def __init__(self, least: Array, most: Array, whole: Array, matters: Array) -> None:
        self.whole, self.matters, self.n_nodes, self.depth = whole, matters, 1, 0
        self.axis, self.child, self.halvings, self.level = np.zeros((4, 1), np.intp)
        self.threshold, self.hat = np.full(1, np.inf), np.full(1, NO_HAT)
        self.least, self.most = least[:, None].copy(), most[:, None].copy()
        self.lo, self.hi = np.full_like(self.least, np.inf), np.full_like(self.most, -np.inf)
        self.axis_loss = np.zeros_like(self.least)
        self.loss, self.step_loss, self.proposed, self.accepted, self.served = np.zeros((5, 1))
        self._axes: set[int] = set()

    def leaves(self, values: Array) -> Array:
        """The leaf whose region holds each row."""
        n = values.shape[1]
        node = np.zeros(n, np.intp)
        if len(self._axes) == 1:
            (axis,) = self._axes
            for _ in range(self.depth):
                is_above = values[axis] > self.threshold.take(node)
                node = self.child.take(node)
                node += is_above
            return node
        flat, places = values.ravel(), np.arange(n)
        for _ in range(self.depth):
            is_above = flat.take(self.axis.take(node) * n + places) > self.threshold.take(node)
            node = self.child.take(node)
            node += is_above
        return node

    def leaf_with_hat(self, values: list[float]) -> int | None:
        """For one row, in plain Python, which is many times quicker at this size."""
        node = 0
        while (child := self.child.item(node)) != node:
            node = child + (values[self.axis.item(node)] > self.threshold.item(node))
        ends = zip(self.lo[:, node].tolist(), values, self.hi[:, node].tolist(), strict=True)
        for (lo, value, hi), whole in zip(ends, self.whole.tolist(), strict=True):
            if not lo <= value <= hi or (whole and value % 1 > 0):
                return None
        return None if self.hat.item(node) == NO_HAT else node

    def holds(self, leaf: Array, values: Array) -> Array:
        """Whether each row is in its leaf's box."""
        inside = np.ones(len(leaf), bool)
        for lo, column, hi in zip(self.lo, values, self.hi, strict=True):
            # Most often an axis has one value, as the ends of the support do, or all boxes hold it.
            if len(leaf) > self.n_nodes:
                nodes = slice(self.n_nodes)
                if lo[nodes].max() <= column.min() and column.max() <= hi[nodes].min():
                    continue
            inside &= (lo.take(leaf) <= column) & (column <= hi.take(leaf))
        return inside

    def proposals_per_draw(self, leaf: Array) -> Array:
        expected = np.exp(np.minimum(self.loss[leaf], _MOST_LOSS))
        proposed = self.proposed[leaf] + _PRIOR_DRAWS * expected
        return np.asarray(proposed / (self.accepted[leaf] + _PRIOR_DRAWS))

    def vacate(self, leaf: Array) -> None:
        """Give up these leaves' hats, and keep what was learned under them."""
        self.hat[leaf] = NO_HAT
        self.loss[leaf] = np.log(self.proposals_per_draw(leaf))
        self.served[leaf] += self.accepted[leaf]
        self.proposed[leaf] = self.accepted[leaf] = 0.0

    def split(self, leaf: Array, axis: Array, threshold: Array) -> Array:
        """Returns the lower children. Both copy their parent, with its region and box cut."""
        self.vacate(leaf)
        lower = self.n_nodes + 2 * np.arange(len(leaf))
        children = slice(self.n_nodes, self.n_nodes + 2 * len(leaf))
        for name, array in list(vars(self).items()):
            if isinstance(array, np.ndarray) and name not in ("whole", "matters"):
                array = reserved(array, children.stop)
                array[..., children] = np.repeat(array[..., leaf], 2, axis=-1)
                setattr(self, name, array)
        whole = self.whole[axis]
        threshold = np.where(whole, np.floor(threshold), threshold)
        above = np.nextafter(threshold, np.inf)
        above = np.where(whole, np.ceil(above), above)
        self.most[axis, lower] = self.hi[axis, lower] = threshold
        self.least[axis, lower + 1] = self.lo[axis, lower + 1] = above
        self.child[children] = np.arange(children.start, children.stop)
        self.level[children] += 1
        self.served[children] /= 2
        self.halvings[children] = np.maximum(self.halvings[children] - 1, 0)
        self._axes.update(axis.tolist())
        self.n_nodes, self.depth = children.stop, max(self.depth, int(self.level[children].max()))
        self.axis[leaf], self.threshold[leaf], self.child[leaf] = axis, threshold, lower
        return lower
