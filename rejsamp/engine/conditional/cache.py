"""The hats that a conditional sampler keeps, and how they are extended to new rows."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...arrays import Array
from ...bounds.remainder import MAX_UNRESOLVED
from ...envelopes.conditional import refusals, remainder
from ...envelopes.conditional.build import MOST_BOXES, Builder
from ...envelopes.conditional.hats import MOST_HALVINGS
from ...envelopes.conditional.joint import Joint
from ...envelopes.conditional.rows import HIGH, LOW, Boxes, Rows, open_end
from . import plan
from .table import Table
from .tree import MOST_NODES, NO_HAT, Tree

# What it costs to build any hats at all, in arithmetic operations, and in calls of scalar code.
_BUILD_WORK, _BUILD_CALLS = 2e6, 2e3
# The operations that a proposal costs, however cheap the density.
_LEAST_WORK = 20
# The hats that are built between looks at the rows.
_MOST_AT_ONCE = 8 * MOST_BOXES
# The share of a row's mass that may lie in a singular cell.
_MOST_SINGULAR = 1e-3


class Cache:
    """A tree of boxes and their hats, for the parameters for which one graph holds."""

    def __init__(self, builder: Builder) -> None:
        self.builder = builder
        self.clear()

    def __copy__(self) -> Cache:
        """One that is extended apart from this."""
        other = Cache(self.builder)
        other.tree, other.table = copy.deepcopy((self.tree, self.table))
        return other

    def clear(self) -> None:
        """Forget every box."""
        joint, region, far = self.joint, self.joint.region, open_end(integer=False)
        low, high = joint.family.ends if joint.location is None else (-far, far)
        least, most = np.append(region.lo, [low, low]), np.append(region.hi, [high, high])
        whole, matters = np.append(region.whole, [joint.integer] * 2), np.ones(len(least), bool)
        if joint.terms is not None:
            matters[:LOW] = joint.terms.masked_axes
        self.tree = Tree(least, most, whole, matters)
        self.drop_hats()

    @property
    def joint(self) -> Joint:
        return self.builder.joint

    def locate(self, rows: Rows) -> tuple[Array, Array]:
        """Each row's leaf, and whether it is in that leaf's box."""
        leaf = self.tree.leaves(rows.values)
        return leaf, self.tree.holds(leaf, rows.values)

    def improve(self, rows: Rows, leaf: Array, inside: Array, stuck: Array, weight: float) -> bool:
        """Widen, halve and build boxes where these rows need it or it pays. True if any changed.

        Rows that are ``stuck`` need a narrower box. Each row stands for ``weight`` of the call's.
        """
        tree = self.tree
        if not inside.all():
            plan.widen(tree, rows.values[:, ~inside], leaf[~inside])
        tree.halvings[leaf[stuck]] = MOST_HALVINGS // 2
        groups = plan.Groups.of(leaf)
        saved = plan.savings(tree, groups.leaves, weight * groups.counts)
        unbuilt = tree.hat[groups.leaves] == NO_HAT
        # From a few rows that stand for many, nothing can be learned about a box that failed.
        skipped = (saved == np.inf) & (weight > 1) & (groups.counts < plan.ENOUGH_ROWS)
        to_halve, unbuilt = (saved > 0) & ~skipped, unbuilt & ~skipped
        if not (unbuilt.any() or saved[to_halve].sum() > self._overhead):
            return False
        # A box may become as many as it has rows, or as halving allows.
        boxes_made = np.where(to_halve, np.minimum(groups.counts, 2**MOST_HALVINGS), unbuilt)
        chosen = np.cumsum(boxes_made) <= _MOST_AT_ONCE
        if len(halved := np.flatnonzero((to_halve & chosen)[groups.group])):
            plan.halve(tree, rows.values[:, halved], leaf[halved], weight)
        rows = rows.take(np.flatnonzero(((to_halve | unbuilt) & chosen)[groups.group]))
        boxes = plan.unbuilt_boxes(tree, rows, tree.leaves(rows.values))
        waiting = np.arange(min(boxes.size, _MOST_AT_ONCE))
        while len(waiting) and not self.table.is_full:
            batch, waiting = np.split(waiting, [MOST_BOXES])
            self._build(boxes.take(batch))
        return True

    @property
    def _overhead(self) -> float:
        """In proposals."""
        work = max(self.joint.density.work, _LEAST_WORK)
        return _BUILD_WORK / work if self.joint.is_vectorised else _BUILD_CALLS

    @property
    def has_too_many_boxes(self) -> bool:
        return self.tree.n_nodes > MOST_NODES

    def drop_hats(self) -> None:
        """Keep the boxes, and what was learned about them."""
        self.tree.vacate(np.flatnonzero(self.tree.hat[: self.tree.n_nodes] != NO_HAT))
        self.table = Table(len(self.joint.region.lo), self.joint.integer)

    def repair(self, violations: Array) -> None:
        """Start again with wider margins, and with probes at these places where a hat was low."""
        self.clear()
        self.builder = self.builder.repaired(violations)

    def _build(self, boxes: Boxes) -> None:
        tree = self.tree
        results, self.builder = self.builder.build(boxes)
        for hats in results:
            leaf, usable = tree.leaves(hats.centre), hats.halvings == 0
            tree.loss[leaf], tree.step_loss[leaf] = hats.loss, hats.step_loss
            tree.axis_loss[:, leaf], tree.halvings[leaf] = hats.axis_loss, hats.halvings
            if usable.any():
                tree.hat[leaf[usable]] = self.table.add(hats.only(usable))

    def unfit(self, rows: Rows, leaf: Array, hat: Array) -> Array:
        """The rows for which their hat does not vouch. Raises for one that no hat could serve."""
        table, unfit = self.table, np.zeros(rows.size, bool)
        if not table.needs_checks:
            return unfit
        if len(i := np.flatnonzero((hat != NO_HAT) & ~table.is_normalised[hat])):
            refusals.require_normaliser(self.joint, rows.take(i))
        for suspects in table.suspects:
            x = suspects[hat]
            inside = (hat != NO_HAT) & (rows.values[LOW] <= x) & (x <= rows.values[HIGH])
            if len(i := np.flatnonzero(inside)):
                some = rows.take(i)
                height = table.top[hat[i]] + table.log_scale(hat[i], some.values)
                refusals.require_values_at(self.joint, some, x[i], height)
        if len(i := np.flatnonzero((hat != NO_HAT) & table.has_remainder[hat])):
            unfit[i] = self._has_heavy_remainder(rows.take(i), leaf[i], hat[i])
        return unfit

    def _has_heavy_remainder(self, rows: Rows, leaf: Array, hat: Array) -> Array:
        table, tree = self.table, self.tree
        scale = table.log_scale(hat, rows.values) + np.zeros(rows.size)
        area = table.log_area[hat] + scale
        # A row with less mass than this will be given a narrower box before it has a draw.
        floor = np.maximum(table.log_floor[hat] + scale, area - math.log(plan.PATIENCE))
        heavy = np.zeros(rows.size, bool)
        for i, x, mass, share, room in self._remainders(rows, hat):
            over = mass > np.minimum(floor[i] + math.log(share), room + scale[i])
            if over.any():
                heavy[i] |= over
                is_point = (tree.lo[:, leaf[i]] == tree.hi[:, leaf[i]]).all(axis=0)
                if (sure := over & (is_point | (mass > area[i] + math.log(share)))).any():
                    j = int(sure.argmax())
                    raise self._refusal(rows.take(i[j : j + 1]), x[j], mass[j])
        return heavy

    def _remainders(
        self, rows: Rows, hat: Array
    ) -> Iterator[tuple[Array, Array, Array, float, Any]]:
        """The tails, and then each row's first singular cell, its second, and so on.

        Yields the rows that have one, its place, its log mass, the share of a row's mass that it
        may hold, and the log of the hat's area over it.
        """
        table, (mass, end) = self.table, remainder.tail_mass(self.joint, rows)
        yield np.arange(rows.size), end, mass, MAX_UNRESOLVED, math.inf
        owners = table.hat_of(table.singular)
        first, stop = owners.searchsorted(hat), owners.searchsorted(hat, "right")
        for k in range((stop - first).max()):
            i = np.flatnonzero(first + k < stop)
            cell = table.singular[first[i] + k]
            left, width = table.left[cell], table.width[cell]
            mass = remainder.singular_mass(self.joint, rows.take(i), left, left + width)
            x = np.where(np.abs(left) < 2 * width, 0.0, left)
            yield i, x, mass, _MOST_SINGULAR, table.log_height[cell] + np.log(width)

    def _refusal(self, row: Rows, x: float, log_remainder: float) -> Exception:
        if log_remainder < math.inf:
            results, _ = self.builder.build(Boxes.points(row))
            log_remainder -= max(mass for hats in results for mass in hats.log_floor)
        return refusals.too_heavy(self.joint, row, 0, x, log_remainder)
