"""The step hats that a partition's bounds give, and the cells that are worth cutting."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

from ...arrays import Array
from ...bounds.enclosure import LOG_ZERO
from ...bounds.remainder import HORIZON
from .bounds import ROUNDING, Bounds, raised
from .partition import NEAR_ZERO, NEXT_TO_ZERO, Partition
from .rows import HIGH, LOW, open_end

# A cell is cut while that might take this share of the area off the hat. About 40 cells result,
# and they waste about a tenth of the proposals.
_SLACK = 0.005
# The same for the centre's mass, which need only be located.
_CENTRE_SLACK = 0.1
# The mass that was found lies in the cells with more than this share of it.
_FOUND = 1e-3
# A tail is left to its probes only beyond the horizon, where the mass's width is taken to be its
# distance from zero,
_FAR = 2 * HORIZON
# once so many of its cells remain loose that cutting plainly does not help,
_MANY = 64
# and where they show less than this share of the mass.
_NOTHING = 1e-9
# A neighbourhood of zero counts as its last doubles if the mass is this many times wider.
_MUCH_WIDER = 1e30


class Steps:
    """Heights are logs, and have the tilt taken off. Arrays run over cells unless said otherwise.

    Attributes
    ----------
    centre, edge : ndarray
        At each edge, with the mask applied: the shape at the box's centre, and its top in the box.
    log_mass : ndarray
        For each box, about the centre's mass.
    weights : ndarray
        Its shares.
    tilt : ndarray
        For each parameter and box.
    drift : ndarray
        For each parameter and edge, how far the tilted shape may rise above the centre's.
    hat : ndarray
    log_ideal : ndarray
        For each box, a little under the area that the hat would have with no steps.
    """

    def __init__(self, partition: Partition, bounds: Bounds) -> None:
        self.partition, self.integer, self.proves = partition, bounds.joint.integer, bounds.proves
        x, box, right, edges = partition.x, partition.box, partition.right, partition.edges
        self.width = np.maximum(x[right] - x, 1.0) if self.integer else x[right] - x
        self.log_width = np.log(self.width)
        # A single integer is bounded at its one edge.
        self.other = np.where(self.width == 1, np.arange(len(x)), right) if self.integer else right
        own = partition.boxes.centre.values
        self.in_centre = (own[LOW][box] <= x) & (x[self.other] <= own[HIGH][box])
        self.centre = np.where(
            (edges.centre_on > 0) & (edges.centre_lo > LOG_ZERO), edges.centre_lo, -np.inf
        )
        self.centre[edges.centre_hi == np.inf] = -np.inf
        self.masses = self.areas_under(np.minimum, self.centre, self.in_centre)
        self.log_mass = partition.log_total(self.masses)
        self.weights = shares(self.masses, self.log_mass[box])
        self._bound(bounds)

    def areas_under(
        self, choose: Callable[[Array, Array], Array], heights: Array, counted: Array | bool = True
    ) -> Array:
        """Log areas of the cells, each with a height chosen from those at its edges."""
        areas = choose(heights, heights[self.other]) + self.log_width
        return np.where(counted & (areas < np.inf), areas, -np.inf)

    def _bound(self, bounds: Bounds) -> None:
        partition, other = self.partition, self.other
        box, edges, cells = partition.box, partition.edges, partition.cells
        below, above = partition.boxes.offsets()
        self.tilt = self._tilt((below + above > 0) & (below + above < np.inf))
        lift = np.fmax(self.tilt * below, -self.tilt * above)
        lift = (np.fmax(lift, 0.0).sum(axis=0) * (1 + ROUNDING))[box]
        tilt, below, above = (part.take(box, axis=1) for part in (self.tilt, below, above))
        # NaN is 0·inf: a parameter that has no derivative, but does not move that way either.
        drift = np.fmax((edges.slope_hi - tilt) * above, (tilt - edges.slope_lo) * below)
        self.drift = np.fmax(drift, 0.0)
        top = np.fmin(raised(edges.centre_hi, self.drift.sum(axis=0)), raised(edges.box_hi, lift))
        hat, floor = bounds.heights(top, top[other], cells, lift)
        may_be_on = cells.on > 0
        if self.integer:
            single = self.width == 1
            hat, floor = np.where(single, top, hat), np.where(single, top, floor)
            may_be_on = np.where(single, edges.box_on > 0, may_be_on)
        hat = np.where(np.isnan(hat), np.inf, hat)
        self.hat = np.where(may_be_on & (hat > LOG_ZERO) & (self.width > 0), hat, -np.inf)
        self.top = np.where((edges.box_on > 0) & (top > LOG_ZERO), top, -np.inf)
        # Rounding noise is no evidence of mass.
        noise = np.where(self.centre > -np.inf, edges.centre_hi - edges.centre_lo, 0.0)
        lost = (edges.centre_hi > LOG_ZERO) & ~(edges.centre_lo > LOG_ZERO)
        self.edge = np.where(lost | (self.top == np.inf), -np.inf, self.top - noise)
        self.log_ideal = partition.log_total(self.areas_under(np.minimum, self.edge))
        # No cut in x removes what the parameters add, be it to the shape or to the mask.
        added = np.fmax(top - edges.centre_hi, 0.0)
        moving_mask = (edges.box_on == 0.5) | (edges.box_on[other] == 0.5)
        floor = np.where((cells.on == 1) | moving_mask, floor, -np.inf)
        floor = floor + 2 * np.minimum(added, added[other])
        self._floor = np.fmin(floor, np.minimum(self.edge, self.edge[other]))

    def _tilt(self, varies: Array) -> Array:
        """The gradient of log Z is the mean gradient of log f. It is 0 unless its sign is sure."""
        edges, weights = self.partition.edges, self.weights
        if not varies.any():
            return np.zeros(varies.shape)
        lo, hi = (
            self.partition.total(
                np.where(weights > _NOTHING, weights * (s + s.take(self.other, axis=1)) / 2, 0.0)
            )
            for s in (edges.slope_lo, edges.slope_hi)
        )
        # The harmonic mean is central in a narrow range, and keeps near zero in a wide one.
        tilt = 2 / (1 / lo + 1 / hi)
        return np.where(varies & (lo * hi > 0) & np.isfinite(lo + hi + tilt), tilt, 0.0)

    @functools.cached_property
    def areas(self) -> Array:
        return np.asarray(self.hat + self.log_width)

    @functools.cached_property
    def is_loose(self) -> Array:
        box = self.partition.box
        ideal, mass = self.log_ideal[box], self.log_mass[box]
        slack = np.exp(self.areas - ideal) - np.exp(self._floor + self.log_width - ideal)
        most = self.areas_under(np.maximum, self.centre, self.in_centre)
        unlocated = np.exp(most - mass) - self.weights > _CENTRE_SLACK
        unlocated |= (mass == -np.inf) & (most > -np.inf)
        return np.asarray((~(slack <= _SLACK) | unlocated) & (self.hat > -np.inf))

    @functools.cached_property
    def distances(self) -> tuple[Array, Array]:
        """Of each cell's nearer and further edge from zero."""
        ends = np.abs(self.partition.x), np.abs(self.partition.x[self.other])
        return np.minimum(*ends), np.maximum(*ends)

    @functools.cached_property
    def extent(self) -> Array:
        """How far from zero the mass of each cell's box reaches; inf if none was found."""
        partition, box = self.partition, self.partition.box
        in_box = shares(self.areas_under(np.minimum, self.edge), self.log_ideal[box])
        found = np.where(np.maximum(self.weights, in_box) > _FOUND, self.distances[1], 0.0)
        extent = np.maximum(partition.most(found), float(self.integer))
        return np.where((extent > 0) & (self.log_mass > -np.inf), extent, np.inf)[box]

    @functools.cached_property
    def is_far(self) -> Array:
        """In a tail, far beyond the mass."""
        partition = self.partition
        end = np.where(
            partition.x < 0,
            -partition.boxes.lo[LOW][partition.box],
            partition.boxes.hi[HIGH][partition.box],
        )
        return np.asarray(
            (self.distances[0] > _FAR * self.extent) & (end == open_end(self.integer))
        )

    @functools.cached_property
    def is_left_to_probes(self) -> Array:
        """A far cell that intervals cannot bound, and at whose edges nothing shows."""
        partition = self.partition
        if np.count_nonzero(self.is_loose) <= _MANY:
            return np.zeros(len(partition.x), bool)
        loose = self.is_loose & self.is_far
        seen = np.maximum(self.edge, self.edge[self.other]) + np.log(self.distances[0])
        nothing = seen < self.log_mass[partition.box] + math.log(_NOTHING)
        return np.asarray(loose & nothing & (partition.total(loose) > _MANY)[partition.box])

    @functools.cached_property
    def is_indivisible(self) -> Array:
        x, furthest = self.partition.x, self.distances[1]
        if self.integer:
            return np.asarray(self.width == 1)
        last = (np.nextafter(x, np.inf) >= x[self.other]) | (furthest <= NEXT_TO_ZERO)
        near_zero = (self.hat == np.inf) & (furthest <= NEAR_ZERO)
        # As in x³ / (exp(x) - 1), where the difference is 0 long before x is.
        infinite = (np.minimum(self.top, self.top[self.other]) == np.inf) & (not self.proves)
        if near_zero.any() or infinite.any():
            extent = np.where(self.extent < np.inf, self.extent, 0.0)
            last |= near_zero & (extent > _MUCH_WIDER * NEAR_ZERO)
            last |= infinite & (furthest < _NOTHING * extent)
        return np.asarray(last)

    @functools.cached_property
    def to_cut(self) -> Array:
        return np.asarray(self.is_loose & ~self.is_indivisible & ~self.is_left_to_probes)


def shares(log_terms: Array, log_total: Array) -> Array:
    """With 0 where the total is 0."""
    return np.asarray(np.fmax(np.exp(log_terms - log_total), 0.0))
