"""Boxes that partition the domain, each with planes above and below log f."""

from __future__ import annotations

import functools
import math

import attrs
import numpy as np

from ...arrays import Array, log_sum
from ...bounds.frame import Frame
from ...bounds.planes import Planes, log_tilt
from ...bounds.taylor import WILD, TaylorBounds
from ..refine import gap_share
from .cuts import Guides, choose_cuts, cuts_by_trial, halves, has_room, irregular_axes
from .poles import NO_POLES, SLIVER, Poles
from .tree import Tree

# The most boxes that one envelope may bound, and the most arithmetic, whichever is less.
MAX_BOXES, MAX_WORK = 400_000, 12 * 10**7
# A costly formula may exceed that arithmetic up to tenfold, to have this many boxes.
_USEFUL_BOXES, _MOST_OVERRUN = 6000, 10
# A round costs about as much, for each step of the graph, as so many boxes do.
_ROUND_OVERHEAD = 1000
# The range of that overhead, in boxes.
_STRIDES = (8, 128)
# A bound this far above the centre's value may come from a pole at the end of a side.
_STEEP = 5.0
# So many of the boxes whose bounds are wild are cut by trial in each round.
_MOST_TRIALS = 128
# Boxes with a jump are sliced to find its axis while there are fewer than this in a round.
_MOST_JUMPS = 200
# A bound that is less than this below the mode's value is not a tail's.
_HIGH = 12.0
# Around a pole at a point, boxes stop at this many widths, before their squares underflow.
_SPECK = 1e-60
# Rounding leaves a pole with no bound over a side of up to this many doubles.
_FEW_DOUBLES = 16
# A box with this share of the mass, in logs, needs no more than a level bound.
_LOG_SLIGHT = -9.0
_UNBOUNDED = 1e300


def box_budget(work: int, effort: float) -> int:
    """How many boxes may be bounded, at so much arithmetic for each."""
    least = min(_USEFUL_BOXES, _MOST_OVERRUN * MAX_WORK // work)
    return int(effort * np.clip(MAX_WORK // work, least, MAX_BOXES))


@attrs.frozen(eq=False, slots=False)
class Boxes:
    """Boxes of the frame's z, with the leaf of the tree that each is.

    Attributes
    ----------
    log_volume : ndarray
        The log of the integral of exp(slope·(z - centre)) over each box.
    log_guess : float
        A guess at the log of the target's integral.
    """

    low: Array
    high: Array
    node: Array
    planes: Planes
    log_volume: Array
    tree: Tree
    bounds: TaylorBounds
    budget: int
    log_guess: float = -math.inf
    poles: Poles = NO_POLES

    most_parts = 8

    @classmethod
    def cover(cls, bounds: TaylorBounds, effort: float = 1.0) -> Boxes:
        low, high = (end[None] for end in bounds.frame.cover())
        planes, budget = bounds(low, high), box_budget(bounds.work, effort)
        volume = _log_volume(low, high, planes)
        return cls(low, high, np.zeros(1, np.intp), planes, volume, Tree.root(), bounds, budget)

    @property
    def frame(self) -> Frame:
        return self.bounds.frame

    @property
    def order(self) -> float:
        return float(self.low.shape[1] / 2)

    @property
    def stride(self) -> int:
        return int(np.clip(_ROUND_OVERHEAD * self.bounds.n_steps // self.bounds.work, *_STRIDES))

    @property
    def top(self) -> Array:
        return self.planes.top

    @property
    def middle(self) -> Array:
        return self.planes.middle

    @functools.cached_property
    def hole_axis(self) -> Array:
        """The axis along which each box is a sliver that doubles cannot resolve; else -1."""
        planes, axis = self.planes, np.full(len(self.node), -1)
        rows = np.flatnonzero((planes.upper > _UNBOUNDED) | planes.is_noisy | planes.is_flawed)
        low, high = self.low[rows], self.high[rows]
        is_few = high - low <= _FEW_DOUBLES * np.spacing(np.maximum(-low, high))
        is_spent = ~has_room(low, high) | (is_few & (planes.upper[rows, None] > _UNBOUNDED))
        thickness = np.where(is_spent, 0.0, (high - low) / self.frame.scale)
        is_hole = thickness.min(axis=1) <= np.where(planes.is_noisy[rows], SLIVER, 0.0)
        is_hole |= (thickness < _SPECK).sum(axis=1) > 1
        axis[rows[is_hole]] = thickness[is_hole].argmin(axis=1)
        return axis

    @property
    def holes(self) -> Array:
        return np.asarray(self.hole_axis >= 0)

    @functools.cached_property
    def log_hat(self) -> Array:
        return np.where(self.holes, -np.inf, self.planes.upper + self.log_volume)

    @functools.cached_property
    def log_squeeze(self) -> Array:
        return np.where(self.holes, -np.inf, self.planes.lower + self.log_volume)

    @property
    def gap(self) -> float:
        return gap_share(log_sum(self.log_hat), log_sum(self.log_squeeze))

    @functools.cached_property
    def log_mass(self) -> float:
        return max(self.log_guess, log_sum(self.log_squeeze))

    @functools.cached_property
    def centres(self) -> Array:
        return np.asarray(self.low + (self.high - self.low) / 2)

    @functools.cached_property
    def splittable(self) -> Array:
        # A box that is a few doubles wide on every axis is too rare to look for in each round.
        room = np.ones(len(self.node), bool)
        rows = np.flatnonzero(~has_room(self.low[:, 0], self.high[:, 0]))
        room[rows] = has_room(self.low[rows], self.high[rows]).any(axis=1)
        return np.asarray(room & ~self.holes)

    @functools.cached_property
    def _cell_of_node(self) -> Array:
        cells = np.zeros(len(self.tree.child), np.intp)
        cells[self.node] = np.arange(len(self.node))
        return cells

    def locate(self, z: Array) -> Array:
        return self._cell_of_node[self.tree.leaves(z)]

    def rise(self, cells: Array, z: Array) -> Array:
        """How far the planes of these boxes are above their levels at these points."""
        return np.asarray((self.planes.slope[cells] * (z - self.centres[cells])).sum(axis=1))

    def _guides(self, cells: Array, reached: float) -> Guides:
        gaps, top = self.planes.axis_gaps[cells], self.top[cells]
        # Values beside a pole are no measure of where the mass is, and the origin's is.
        typical = self.bounds.at_origin if self.bounds.at_origin > -np.inf else reached
        is_unbounded, is_high = top > _UNBOUNDED, (top > typical - _HIGH) & (top < reached + WILD)
        gaps[np.isinf(gaps).any(axis=1)] = np.inf
        rows = np.flatnonzero(is_high & self.planes.is_flawed[cells])
        # A jump that so many boxes cross is a curved one.
        rows = np.union1d(
            np.flatnonzero(is_unbounded), rows[: _MOST_JUMPS * (len(rows) < _MOST_JUMPS)]
        )
        if len(rows):
            low, high = self.low[cells[rows]], self.high[cells[rows]]
            bound = np.where(is_unbounded, np.inf, top)[rows]
            gaps[rows] = np.where(irregular_axes(self.bounds.plain, low, high, bound), np.inf, 0.0)
        is_steep = is_unbounded | (top > self.middle[cells] + _STEEP)
        return Guides(gaps, is_steep, is_unbounded, is_high)

    def split(self, cells: Array, parts: Array) -> Boxes:
        low, high, node, tree = self.low[cells], self.high[cells], self.node[cells], self.tree
        reached = max(self.bounds.at_origin, self.middle.max())
        guides, finished = self._guides(cells, reached), []
        halvings = np.round(np.log2(parts)).astype(int)
        on_axis = np.isinf(guides.axis_gaps)
        rows = guides.is_unbounded & (on_axis.sum(axis=1) == 1)
        axis = on_axis[rows].argmax(axis=1)
        poles = self.poles.with_those_in(self.bounds.plain, low[rows], high[rows], axis)
        is_wild = (self.top[cells] > reached + WILD) & (reached > -np.inf) & ~guides.is_unbounded
        is_wild &= not self.bounds.is_concave
        while n := len(node):
            axis, cut = choose_cuts(self.frame, low, high, guides, poles)
            if len(rows := np.flatnonzero(is_wild)[:_MOST_TRIALS]):
                gains, *trial = cuts_by_trial(self.bounds.plain, low[rows], high[rows], reached)
                axis[rows[gains]], cut[rows[gains]] = trial
            first, tree = len(tree.child) + 2 * np.arange(n), tree.grown(node, axis, cut)
            (low, high), node = halves(low, high, axis, cut), np.concatenate([first, first + 1])
            # The gap of a tilted plane goes as the square of the side.
            guides.axis_gaps[np.arange(n), axis] /= 4
            more = np.tile(halvings > 1, 2)
            finished.append((low[~more], high[~more], node[~more]))
            low, high, node, parents = low[more], high[more], node[more], np.flatnonzero(more) % n
            guides = Guides(*(guide[parents] for guide in guides))
            is_wild, halvings = is_wild[parents], halvings[parents] - 1
        low, high, node = map(np.concatenate, zip(*finished, strict=True))
        planes = self.bounds(low, high, self.log_mass + _LOG_SLIGHT)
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
            self.log_guess,
            poles,
        )


def _log_volume(low: Array, high: Array, planes: Planes) -> Array:
    tilt = log_tilt(planes.slope * (high - low) / 2)
    return np.asarray((np.log(high - low) + tilt).sum(axis=1))
