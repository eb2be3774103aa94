"""The hats that a conditional sampler keeps, and how they are extended to new rows."""

from __future__ import annotations

import copy
import math
from typing import NoReturn

import attrs
import numpy as np

from ...arrays import Array
from . import plan, refusals, remainder
from .build import MOST_BOXES, MOST_HALVINGS, Builder, Built, NoProof
from .family import Family
from .joint import Joint, Region, free_of_x
from .location import keeps_digits
from .rows import HIGH, LOW, Boxes, Rows, open_end
from .table import MOST_PIECES, Table
from .tree import MOST_NODES, NO_HAT, Tree

# What it costs to build any hats at all, in arithmetic operations, and in calls of scalar code.
_BUILD_WORK, _BUILD_CALLS = 2e6, 2e3
# The hats that are built between looks at the rows.
_MOST_AT_ONCE = 8 * MOST_BOXES
_POINTS_CONFIRMED = 6


class Misread(Exception):
    """Our reading of the function did not hold, and has been replaced. The call starts again."""


class ConditionalEnvelope:
    """A tree of boxes and their hats, for the parameters of one `Region`."""

    def __init__(self, family: Family, region: Region, rows: Rows, require_proof: bool) -> None:
        self.family, self.region = family, region
        self.builder = Builder.of(Joint.of(family, region, rows, may_centre=True), require_proof)
        self.clear()

    def __copy__(self) -> ConditionalEnvelope:
        """One that is extended apart from this."""
        other = object.__new__(ConditionalEnvelope)
        vars(other).update(vars(self), builder=copy.copy(self.builder))
        other.tree, other.table = copy.deepcopy((self.tree, self.table))
        return other

    def clear(self) -> None:
        """Forget every box."""
        support, region = self.family.support, self.region
        low, high = self.family.ends
        if self.joint.location is not None:
            low, high = -open_end(integer=False), open_end(integer=False)
        least, most = np.append(region.lo, [low, low]), np.append(region.hi, [high, high])
        whole, terms = np.append(region.whole, [support.integer] * 2), self.joint.terms
        matters = (
            np.ones(len(whole), bool) if terms is None else np.append(terms.masked_axes, [True] * 2)
        )
        self.tree = Tree(least, most, whole, matters)
        self.table = Table(len(region.lo), support.integer)

    @property
    def joint(self) -> Joint:
        return self.builder.joint

    def centred(self, rows: Rows) -> Rows:
        """The rows as the hats measure them."""
        if self.joint.location is None:
            return rows
        location, (low, high) = (
            free_of_x(self.joint.location.program, rows.parameters),
            rows.values[LOW:],
        )
        if not keeps_digits(location, low, high).all():
            joint = Joint.of(self.family, self.region, rows, may_centre=False)
            self._start_again(Builder.of(joint, self.builder.require_proof))
        return rows.centred(location)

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
        leaves, boxes = plan.unbuilt_boxes(tree, rows, tree.leaves(rows.values))
        waiting = np.arange(min(len(leaves), _MOST_AT_ONCE))
        while len(waiting) and not self.table.is_full:
            batch, waiting = np.split(waiting, [MOST_BOXES])
            self._build(leaves[batch], boxes.take(batch))
        return True

    @property
    def _overhead(self) -> float:
        """In proposals."""
        density = self.joint.density
        is_scalar = density.graph is None and not density.caller.batched
        return _BUILD_CALLS if is_scalar else _BUILD_WORK / max(density.work, 20)

    @property
    def has_too_many_boxes(self) -> bool:
        return self.tree.n_nodes > MOST_NODES

    def drop_hats(self) -> None:
        """Keep the boxes, and what was learned about them."""
        self.tree.vacate(np.flatnonzero(self.tree.hat[: self.tree.n_nodes] != NO_HAT))
        self.table = Table(len(self.region.lo), self.table.integer)

    def _build(self, leaves: Array, boxes: Boxes) -> None:
        tree, intervals = self.tree, self.builder.intervals
        normalised = np.ones(boxes.size, bool)
        if intervals is not None and not boxes.is_point.all():
            normalised = intervals.is_normalised(boxes) | boxes.is_point
        results = self._results(boxes)
        self._confirm([built for built, _ in results], boxes)
        for built, is_proven in results:
            own = leaves[built.indices]
            tree.loss[own], tree.step_loss[own] = built.hats.loss, built.hats.step_loss
            tree.axis_loss[:, own], tree.halvings[own] = built.hats.axis_loss, built.halvings
            usable = built.only(built.halvings == 0)
            if len(usable.indices):
                numbers = self.table.add(usable.hats, normalised[usable.indices], is_proven)
                tree.hat[leaves[usable.indices]] = numbers

    def _results(self, boxes: Boxes) -> list[tuple[Built, bool]]:
        """For as many of the boxes as there is room for."""
        results = []
        try:
            for result in self.builder.build(boxes):
                results.append(result)
                if sum(len(built.hats.pieces.box) for built, _ in results) > MOST_PIECES // 8:
                    break
        except NoProof as failure:
            # The boxes were made narrow for the proof's sake, which probes have no need of.
            self._start_again(attrs.evolve(self.builder, reason=str(failure)))
        return results

    def _confirm(self, results: list[Built], boxes: Boxes) -> None:
        """Check our reading of the function where the new hats found mass."""
        usable = [built.halvings == 0 for built in results]
        x = np.concatenate([b.heaviest[i] for b, i in zip(results, usable, strict=True)])
        indices = np.concatenate([b.indices[i] for b, i in zip(results, usable, strict=True)])
        if not len(x):
            return
        some = slice(None, None, math.ceil(len(x) / _POINTS_CONFIRMED))
        builder = self.builder
        x, indices = x[some], indices[some]
        if builder.joint.integer:
            # A mode is often at 0 or 1, where a power hides its base or its exponent.
            further = np.minimum(x + 2, boxes.centre.values[HIGH, indices])
            x, indices = np.array([x, further]).T.ravel(), indices.repeat(2)
        joint = builder.joint.confirmed(boxes.centre.points(x, indices))
        if joint.terms is None and builder.intervals is not None:
            self._start_again(Builder.of(joint, builder.require_proof))
        builder.joint = joint

    def replace_builder(self, builder: Builder) -> None:
        # The hats go first, lest an interruption leave them with another's graph.
        self.clear()
        self.builder = builder
        self.clear()

    def _start_again(self, builder: Builder) -> NoReturn:
        self.replace_builder(builder)
        raise Misread

    def repair(self, x: Array) -> None:
        """Start again with wider margins, and with probes at these points where a hat was low."""
        self.builder.violations = np.append(self.builder.violations, x)
        self.builder.caution *= 2
        self.clear()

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
        for i, x, mass, share, room in remainder.of_rows(self.joint, table, rows, hat):
            over = mass > np.minimum(floor[i] + math.log(share), room + scale[i])
            if over.any():
                heavy[i] |= over
                is_point = (tree.lo[:, leaf[i]] == tree.hi[:, leaf[i]]).all(axis=0)
                if (sure := over & (is_point | (mass > area[i] + math.log(share)))).any():
                    j = int(sure.argmax())
                    self._refuse(rows.take(i[j : j + 1]), x[j], mass[j])
        return heavy

    def _refuse(self, row: Rows, x: float, log_remainder: float) -> NoReturn:
        if log_remainder < math.inf:
            results = self._results(Boxes.points(row))
            log_remainder -= max(mass for built, _ in results for mass in built.hats.log_floor)
        raise remainder.refusal(self.joint, row, 0, x, log_remainder)
