"""Cells on the line."""

from __future__ import annotations

import copy
import functools

import attrs
import numpy as np

from ...arrays import HUGE, Array
from ...bounds.enclosure import Bounds
from ...bounds.grids import between, within
from ...support import Support

# The most cells that one envelope may bound, and the most arithmetic, whichever is less.
MAX_CELLS = 2**17
MAX_WORK = 3 * 10**8


def _before(edges: Array, integer: bool) -> Array:
    return edges - 1 if integer else np.nextafter(edges, -np.inf)


@attrs.frozen(eq=False, slots=False)
class Segments:
    """Cell i holds the doubles, or the integers, with ``edges[i] <= x < edges[i + 1]``.

    So a jump at an edge belongs to one cell only, and splitting ends at cells of one number.
    """

    edges: Array
    lower: Array
    upper: Array
    middle: Array
    bounds: Bounds
    domain: Support
    budget: int

    order = 1.0
    most_parts = 32

    @classmethod
    def cover(cls, domain: Support, bounds: Bounds, points: Array) -> Segments:
        inner = domain.interior()
        stop = inner.high + 1 if domain.integer else np.minimum(domain.high, HUGE)
        edges = within(points, float(inner.low), float(stop), domain.integer)
        budget = int(np.clip(MAX_WORK // max(bounds.work, 1), 2000, MAX_CELLS))
        enclosure = bounds(edges[:-1], _before(edges[1:], domain.integer))
        return cls(edges, *enclosure, bounds, domain, budget)

    @property
    def stride(self) -> int:
        return int(np.clip(40_000 // max(self.bounds.work, 1), 16, 256))

    @functools.cached_property
    def widths(self) -> Array:
        return np.diff(self.edges)

    @functools.cached_property
    def last(self) -> Array:
        """The greatest number in each cell."""
        return _before(self.edges[1:], self.domain.integer)

    @functools.cached_property
    def splittable(self) -> Array:
        return self.edges[:-1] < self.last

    @functools.cached_property
    def holes(self) -> Array:
        """Single numbers at which the function has no bound: poles, and 0/0."""
        return ~self.splittable & (self.upper > 1e300)

    @functools.cached_property
    def top(self) -> Array:
        return np.where(self.holes, -np.inf, self.upper)

    @functools.cached_property
    def log_hat(self) -> Array:
        return self.top + np.log(self.widths)

    @functools.cached_property
    def log_squeeze(self) -> Array:
        return np.minimum(self.lower, self.top) + np.log(self.widths)

    @functools.cached_property
    def log_mass(self) -> Array:
        """A guess at each cell's mass, from its centre."""
        return np.minimum(self.middle, self.top) + np.log(self.widths)

    @functools.cached_property
    def centres(self) -> Array:
        centres = self.edges[:-1] + (self.last - self.edges[:-1]) / 2
        return np.asarray(np.floor(centres) if self.domain.integer else centres)

    def locate(self, x: Array) -> Array:
        return np.clip(np.searchsorted(self.edges, x, side="right") - 1, 0, len(self.upper) - 1)

    def split(self, cells: Array, parts: Array) -> Segments:
        owner = np.repeat(np.arange(len(cells)), parts - 1)
        rank = np.arange(len(owner)) - (np.cumsum(parts - 1) - parts)[owner]
        a, b = self.edges[cells], self.edges[cells + 1]
        # Cells shrink geometrically towards zero and towards a finite end, where poles are.
        anchor = np.zeros(len(cells))
        for end in (self.domain.low, self.domain.high):
            anchor = np.where(np.abs(a - end) < np.abs(a - anchor), end, anchor)
        cuts = between(a[owner], b[owner], rank / parts[owner], anchor[owner])
        cuts = np.round(cuts) if self.domain.integer else cuts
        after_first = a + 1 if self.domain.integer else np.nextafter(a, np.inf)
        return self.rebounded(cells, np.clip(cuts, after_first[owner], self.last[cells][owner]))

    def rebounded(self, cells: Array, cuts: Array) -> Segments:
        """With these cells, which hold all the cuts, cut there and bounded afresh."""
        edges = np.unique(np.concatenate([self.edges, cuts]))
        parent = self.locate(edges[:-1])
        changed = np.zeros(len(self.upper), bool)
        changed[cells] = True
        new = np.flatnonzero(changed[parent])
        # Probing remembers what it sees, and samplers that share cells must not share that.
        bounds = copy.copy(self.bounds)
        enclosure = bounds(edges[new], _before(edges[new + 1], self.domain.integer))
        lower, upper, middle = self.lower[parent], self.upper[parent], self.middle[parent]
        lower[new], upper[new], middle[new] = enclosure
        return Segments(edges, lower, upper, middle, bounds, self.domain, self.budget - len(new))
