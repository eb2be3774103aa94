"""Univariate cells."""

from __future__ import annotations

import functools

import attrs
import numpy as np

from ...arrays import HUGE, Array, log_sum
from ...bounds.enclosure import Bounds, Enclosure
from ...bounds.grids import between, distinct, within
from ...bounds.remainder import Bulk
from ...support import Support
from ..refine import gap_share

# The most cells that one envelope may bound, and the most arithmetic, whichever is less.
MAX_CELLS = 2**17
MAX_WORK = 3 * 10**8
_LEAST_BUDGET = 2000
# A round's overhead, in arithmetic operations; and the range of that in cells.
_ROUND_OVERHEAD = 40_000
_LEAST_STRIDE, _MOST_STRIDE = 16, 256
# An upper bound on log f above this is no bound.
UNBOUNDED = 1e300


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
    state: Array
    bounds: Bounds
    domain: Support
    budget: int

    order = 1.0
    most_parts = 32

    @classmethod
    def cover(cls, domain: Support, bounds: Bounds, points: Array, effort: float = 1.0) -> Segments:
        """Cells over the whole domain, with edges at the points."""
        inner = domain.interior()
        stop = inner.high + 1 if domain.integer else np.minimum(domain.high, HUGE)
        edges = within(points, float(inner.low), float(stop), domain.integer)
        budget = int(effort * min(max(MAX_WORK // max(bounds.work, 1), _LEAST_BUDGET), MAX_CELLS))
        bounds, enclosure = bounds.updated(edges[:-1], _before(edges[1:], domain.integer))
        return cls(edges, *enclosure, bounds, domain, budget)

    @property
    def stride(self) -> int:
        return min(max(_ROUND_OVERHEAD // max(self.bounds.work, 1), _LEAST_STRIDE), _MOST_STRIDE)

    @functools.cached_property
    def widths(self) -> Array:
        return self.edges[1:] - self.edges[:-1]

    @functools.cached_property
    def last(self) -> Array:
        """The greatest number in each cell."""
        return _before(self.edges[1:], self.domain.integer)

    @functools.cached_property
    def splittable(self) -> Array:
        return self.edges[:-1] < self.last

    @functools.cached_property
    def top(self) -> Array:
        """The hat. It leaves out a single number that has no bound: a pole, or 0/0."""
        return np.where(self.splittable | (self.upper < UNBOUNDED), self.upper, -np.inf)

    @functools.cached_property
    def log_widths(self) -> Array:
        return np.log(self.widths)

    @functools.cached_property
    def log_hat(self) -> Array:
        return self.top + self.log_widths

    @functools.cached_property
    def log_squeeze(self) -> Array:
        return np.minimum(self.lower, self.top) + self.log_widths

    @functools.cached_property
    def log_mass(self) -> Array:
        """A guess at each cell's mass, from its centre."""
        return np.minimum(self.middle, self.top) + self.log_widths

    @functools.cached_property
    def log_hat_area(self) -> float:
        return log_sum(self.log_hat)

    @functools.cached_property
    def log_squeeze_area(self) -> float:
        return log_sum(self.log_squeeze)

    @property
    def gap(self) -> float:
        return gap_share(self.log_hat_area, self.log_squeeze_area)

    @functools.cached_property
    def bulk(self) -> Bulk:
        return Bulk.of(self.edges, self.log_mass)

    @functools.cached_property
    def centres(self) -> Array:
        centres = self.edges[:-1] + (self.last - self.edges[:-1]) / 2
        return np.asarray(np.floor(centres) if self.domain.integer else centres)

    def locate(self, x: Array) -> Array:
        return self.edges[1:-1].searchsorted(x, side="right")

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
        edges = distinct(np.concatenate([self.edges, cuts]))
        parent = self.locate(edges[:-1])
        changed = np.zeros(len(self.upper), bool)
        changed[cells] = True
        new = np.flatnonzero(changed[parent])
        last = _before(edges[new + 1], self.domain.integer)
        bounds, enclosure = self.bounds.updated(edges[new], last)
        lower, upper, middle, state = (values[parent] for values in self.enclosure)
        if bounds.is_rigorous:
            enclosure = enclosure._replace(
                lower=np.maximum(enclosure.lower, lower[new]),
                upper=np.minimum(enclosure.upper, upper[new]),
            )
        lower[new], upper[new], middle[new], state[new] = enclosure
        budget = self.budget - len(new)
        return Segments(edges, lower, upper, middle, state, bounds, self.domain, budget)

    @property
    def enclosure(self) -> Enclosure:
        return Enclosure(self.lower, self.upper, self.middle, self.state)

    def examined(self, cells: Array, log_slight: float) -> Segments:
        """With points all over these cells tried. A mass below ``log_slight`` does not matter."""
        arrays = [values.copy() for values in self.enclosure]
        known = Enclosure(*(values[cells] for values in arrays))
        slight = log_slight - self.log_widths[cells]
        found = self.bounds.examined(self.edges[cells], self.last[cells], known, slight)
        for values, new in zip(arrays, found, strict=True):
            values[cells] = new
        return attrs.evolve(self, **Enclosure(*arrays)._asdict())
