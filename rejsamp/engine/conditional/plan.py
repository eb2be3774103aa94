"""Choose the boxes: widen one to take in new rows, and halve one when that pays."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...arrays import HUGE, Array
from ...envelopes.conditional.hats import MOST_AXIS_LOSS, MOST_HALVINGS
from ...envelopes.conditional.rows import Boxes, Rows
from .tree import NO_HAT, Tree

# A row that has made so many proposals under one hat gets a narrower box.
PATIENCE = 2**14
# What one hat costs to build, in proposals.
_HAT_COST = 4000.0
# A box that loses less than this, over what its steps do, is never halved.
_LEAST_LOSS = 0.1
# So many rows show where others will fall, given a margin of this share of their range.
ENOUGH_ROWS, _MARGIN = 8, 0.3
# So many rows make a call a large one.
_BULK_ROWS = 64
# A box that is still hopeless after so many halvings will not be shared by rows to come.
_DEEP = 11
# A margin goes at most this share of the way to where the graph ends, which is often singular.
_TOWARDS_END = 0.75
# A range whose ends differ by more than this factor is halved in its logarithm.
_WIDE = 4.0
# A value beyond this is infinite, or stands for an open end.
_OPEN = 1e300
# Every axis with width is given so much loss, so that one of them can be chosen for halving.
_LEAST_AXIS_LOSS = 1e-3


class Groups(NamedTuple):
    """Rows, by leaf: ``leaves[group[i]]`` is that of row i."""

    leaves: Array
    group: Array
    counts: Array

    @classmethod
    def of(cls, leaf: Array) -> Groups:
        counts = np.bincount(leaf)
        leaves = np.flatnonzero(counts)
        numbers = np.empty(len(counts), np.intp)
        numbers[leaves] = np.arange(len(leaves))
        return cls(leaves, numbers[leaf], counts[leaves])

    def hulls(self, values: Array) -> tuple[Array, Array]:
        lo, hi = np.full((2, len(values), len(self.leaves)), np.inf)
        hi *= -1
        for axis, column in enumerate(values):
            np.minimum.at(lo[axis], self.group, column)
            np.maximum.at(hi[axis], self.group, column)
        return lo, hi


def widen(tree: Tree, values: Array, leaf: Array) -> None:
    """Stretch boxes over rows that lie outside them, with a margin for the rows to come."""
    groups = Groups.of(leaf)
    leaves, (least, most) = groups.leaves, groups.hulls(values)
    old_lo, old_hi = tree.lo[:, leaves], tree.hi[:, leaves]
    lo, hi = _padded(tree, np.minimum(least, old_lo), np.maximum(most, old_hi))
    tree.vacate(leaves)
    tree.lo[:, leaves] = np.where(least < old_lo, np.maximum(lo, tree.least[:, leaves]), old_lo)
    tree.hi[:, leaves] = np.where(most > old_hi, np.minimum(hi, tree.most[:, leaves]), old_hi)


def _padded(tree: Tree, lo: Array, hi: Array) -> tuple[Array, Array]:
    margin = np.where(np.isfinite(hi - lo), _MARGIN * (hi - lo), 0.0)
    below = lo - np.fmin(margin, _TOWARDS_END * (lo - tree.least[:, :1]))
    above = hi + np.fmin(margin, _TOWARDS_END * (tree.most[:, :1] - hi))
    whole = tree.whole[:, None]
    return np.where(whole, np.ceil(below), below), np.where(whole, np.floor(above), above)


def savings(tree: Tree, leaves: Array, demand: Array) -> Array:
    """The proposals that halving each box would save, less its cost; inf if it must be halved."""
    proposals = tree.proposals_per_draw(leaves)
    loss = np.log(proposals) - tree.step_loss[leaves]
    axis_loss = _axis_loss(tree, leaves, loss)
    removed = loss * axis_loss.max(axis=0) / axis_loss.sum(axis=0) / 2
    draws = demand + tree.served[leaves] + tree.accepted[leaves]
    saved = draws * proposals * -np.expm1(-removed) - _HAT_COST
    saved = np.where((loss > _LEAST_LOSS) & axis_loss[tree.matters].any(axis=0), saved, -np.inf)
    saved = np.where(_is_hopeless(tree, leaves), np.inf, saved)
    return np.where(axis_loss.any(axis=0), saved, -np.inf)


def _is_hopeless(tree: Tree, leaves: Array) -> Array:
    return np.asarray((tree.halvings[leaves] > 0) | (tree.loss[leaves] > math.log(PATIENCE)))


def _axis_loss(tree: Tree, leaves: Array, loss: Array) -> Array:
    """Loss that the bounds do not explain is shared among all axes on which the box has width."""
    wide = tree.lo[:, leaves] < tree.hi[:, leaves]
    matters = wide & tree.matters[:, None]
    wide = np.where(matters.any(axis=0), matters, wide)
    axis_loss = tree.axis_loss[:, leaves] * wide
    unexplained = np.minimum(loss, MOST_AXIS_LOSS) / 4 - axis_loss.sum(axis=0)
    unexplained = np.maximum(unexplained, _LEAST_AXIS_LOSS)
    # The axes take turns, where nothing else tells them apart.
    turns = (tree.level[leaves] - np.cumsum(wide, axis=0)) % np.maximum(wide.sum(axis=0), 1)
    return np.asarray(axis_loss + wide * unexplained * (1 + (turns == 0)) / len(wide))


def halve(tree: Tree, values: Array, leaf: Array, weight: float) -> None:
    """Halve these rows' leaves, and go on with the halves while that pays.

    Each row stands for ``weight`` rows of the call.
    """
    groups = Groups.of(leaf)
    # A small call is likely one of many, which want boxes that later rows will fall in.
    is_bulk = len(leaf) >= _BULK_ROWS
    hopeless = _is_hopeless(tree, groups.leaves) & (is_bulk | (tree.level[groups.leaves] > _DEEP))
    hopeless = (hopeless | (tree.halvings[groups.leaves] > 0))[groups.group]
    lo, hi = groups.hulls(values)
    for _ in range(MOST_HALVINGS):
        leaves = groups.leaves
        loss = np.log(tree.proposals_per_draw(leaves)) - tree.step_loss[leaves]
        axis_loss = _axis_loss(tree, leaves, loss)
        axis = axis_loss.argmax(axis=0)
        column = values[axis[groups.group], np.arange(values.shape[1])]
        own = axis, np.arange(len(leaves))
        box = tree.lo[axis, leaves], tree.hi[axis, leaves]
        threshold = _threshold(groups, column, (lo[own], hi[own]), box)
        tree.axis_loss[:, leaves] = axis_loss
        lower = tree.split(leaves, axis, threshold)
        for children in (lower, lower + 1):
            _predict(tree, children, tree.lo[:, leaves], tree.hi[:, leaves], halved=axis)
        groups = Groups.of(lower[groups.group] + (column > tree.threshold[leaves][groups.group]))
        lo, hi = groups.hulls(values)
        tight = np.zeros(len(groups.leaves), bool)
        tight[groups.group] = hopeless
        # A row that is alone, where none came before, is served most cheaply by a hat of its own.
        tight |= (groups.counts == 1) & (tree.served[groups.leaves] < 1) & is_bulk
        tight &= weight == 1
        _shrink(tree, groups, lo, hi, tight)
        going = savings(tree, groups.leaves, weight * groups.counts) > 0
        going &= (weight == 1) | (groups.counts >= ENOUGH_ROWS)
        if not going.any():
            return
        rows = np.flatnonzero(going[groups.group])
        values, hopeless, lo, hi = values[:, rows], hopeless[rows], lo[:, going], hi[:, going]
        groups = Groups.of(groups.leaves[groups.group[rows]])


def _threshold(
    groups: Groups, column: Array, hull: tuple[Array, Array], box: tuple[Array, Array]
) -> Array:
    """The rows' mean where they are many, and otherwise the middle of the box."""
    many = (groups.counts >= ENOUGH_ROWS // 2) & (hull[0] < hull[1])
    least, most = np.where(many, hull, box)
    lo, hi = np.clip([least, most], -HUGE, HUGE)
    geometric = (lo > 0) & (hi > _WIDE * lo) | (hi < 0) & (lo < _WIDE * hi)
    scaled = np.where(geometric[groups.group], np.log(np.abs(column)), column)
    mean = np.bincount(groups.group, scaled) / groups.counts
    mean = np.where(geometric, np.sign(hi) * np.exp(mean), mean)
    middle = np.where(geometric, np.sign(hi) * np.sqrt(abs(lo)) * np.sqrt(abs(hi)), lo / 2 + hi / 2)
    threshold = np.where(many & np.isfinite(mean), mean, middle)
    # An infinite value or an open end is set apart first.
    is_open = np.abs([least, most]) > _OPEN
    threshold = np.where(is_open[1] & ~is_open[0], most, threshold)
    threshold = np.where(is_open[0] & ~is_open[1], least, threshold)
    return np.asarray(np.clip(threshold, least, np.nextafter(most, -np.inf)))


def _shrink(tree: Tree, groups: Groups, least: Array, most: Array, tight: Array) -> None:
    """Fit boxes to their rows: with a margin if those are many, and with none where ``tight``."""
    leaves, many = groups.leaves, groups.counts >= ENOUGH_ROWS
    old_lo, old_hi = tree.lo[:, leaves], tree.hi[:, leaves]
    lo, hi = np.where(many, _padded(tree, least, most), (old_lo, old_hi))
    tree.lo[:, leaves] = np.maximum(np.where(tight & ~many, least, lo), old_lo)
    tree.hi[:, leaves] = np.minimum(np.where(tight & ~many, most, hi), old_hi)
    _predict(tree, leaves, old_lo, old_hi)


def _predict(tree: Tree, leaves: Array, lo: Array, hi: Array, halved: Array | None = None) -> None:
    """Scale the loss of boxes that were ``lo`` to ``hi``, as if it went with their width."""
    wide = tree.lo[:, leaves] < tree.hi[:, leaves]
    if halved is None:
        left = np.fmin((tree.hi[:, leaves] - tree.lo[:, leaves]) / (hi - lo), 1.0)
    else:
        left = np.where(np.arange(len(lo))[:, None] == halved, 0.5, 1.0)
    before, after = tree.axis_loss[:, leaves], tree.axis_loss[:, leaves] * left * wide
    step_loss = tree.step_loss[leaves]
    share = np.fmin(after.sum(axis=0) / before.sum(axis=0), 1.0) * wide.any(axis=0)
    tree.loss[leaves] = step_loss + np.maximum(tree.loss[leaves] - step_loss, 0.0) * share
    tree.axis_loss[:, leaves] = after
    tree.halvings[leaves] *= wide.any(axis=0)


def unbuilt_boxes(tree: Tree, rows: Rows, leaf: Array) -> Boxes:
    """The boxes of these rows that await a hat."""
    waiting = np.flatnonzero(tree.hat[leaf] == NO_HAT)
    rows, groups = rows.take(waiting), Groups.of(leaf[waiting])
    lo, hi = tree.lo[:, groups.leaves], tree.hi[:, groups.leaves]
    middle, width = (lo / 2 + hi / 2)[:, groups.group], (hi - lo)[:, groups.group]
    distance = np.fmax(((rows.values - middle) / width) ** 2, 0.0).sum(axis=0)
    nearest, central = np.full(len(groups.leaves), np.inf), np.empty(len(groups.leaves), np.intp)
    np.minimum.at(nearest, groups.group, distance)
    candidates = np.flatnonzero(distance == nearest[groups.group])[::-1]
    central[groups.group[candidates]] = candidates
    return Boxes(lo, hi, rows.take(central))
