"""What finished cells leave out of the support, and whether that is acceptable."""

from __future__ import annotations

import functools
import math
from typing import Any

import attrs
import numpy as np

from ...arrays import HUGE, Array, exp, log_sum
from ...bounds import grids, refusals
from ...bounds.enclosure import FAILED, LOG_ZERO, VAGUE
from ...bounds.remainder import MAX_UNRESOLVED, Bulk, Remainder
from ...density.density import Density
from ...errors import DensityError
from ...search.limits import REMOTE
from ...support import LARGEST_INTEGER, Support
from .cells import Segments
from .cover import Cover, runs_of

# Beside a hat with less of the mass in an octave than this, in logs, no trend need be read.
_LOG_NEGLIGIBLE = -30.0
# Lost cells near the mass are negligible if their bounds allow no more of it than this.
_MOST_BOUNDED = 1e-5
# More may be left out of a sliver in which the density stays bounded, as its rate shows.
MAX_SLIVER, _BOUNDED_RATE = 1e-3, 0.9
# NaN in a range narrower than this share of the bulk may be 0/0 from cancellation.
_CANCELLED = 1e-6
# Remainders whose trend is read, the heaviest first. The others are taken to be no heavier.
_MOST_READ = 64
# Where a run is probed, and the stretch before it, as fractions of their lengths.
_LAST_STRETCH = np.linspace(0.5, 1.0, 5)
_INSIDE = np.array([0.0, 1e-9, 1e-3, 0.11, 0.5, 0.93])
# Weights are followed to here, where a square does not yet overflow.
_FURTHEST = 1e150


@attrs.frozen(eq=False, slots=False)
class Coverage:
    """The ranges that cells leave out.

    Attributes
    ----------
    cells : Segments
        With a hat of zero on those ranges.
    domain : Support
        The support, less the wide ranges at its ends.
    low, high : ndarray
        The first and last number of each run of lost cells.
    unexplained : ndarray
        The runs that a proof may not leave out.
    remainders : list of Remainder
        One for each side of those runs, and for each end at which the cells stop.
    """

    density: Density
    cells: Segments
    domain: Support
    low: Array
    high: Array
    unexplained: Array
    remainders: list[Remainder]

    @classmethod
    def of(cls, density: Density, cover: Cover) -> Coverage:
        cells, lost, support = cover.sealed, cover.lost, density.support
        bulk = cells.bulk
        runs = runs_of(lost)
        low, high = cells.edges[runs[:, 0]], cells.last[runs[:, 1] - 1]
        unexplained = _unexplained(cover, runs, bulk)
        if len(runs) and lost.all():
            whole = Remainder(float(low[0]), float(high[0]), float(low[0]), False, math.inf)
            return cls(density, cells, cells.domain, low, high, unexplained, [whole])
        sides = _sides(cells, lost, runs, bulk, support)
        remainders = []
        for cell, edge, end in sides:
            if edge != end and cells.upper[cell] > LOG_ZERO:
                remainder = Remainder.beside(float(edge), float(end), bulk, density)
                level = cells.upper[cell] + remainder.log_distance
                remainders.append(attrs.evolve(remainder, log_mass=float(level)))
        remainders.sort(key=lambda remainder: -remainder.log_mass)
        for i, remainder in enumerate(remainders[:_MOST_READ]):
            if remainder.log_mass >= (negligible := bulk.log_mass + _LOG_NEGLIGIBLE):
                read = attrs.evolve(remainder, log_mass=math.inf).extrapolated(density, negligible)
                log_mass = min(read.log_mass, _log_bound(cover, read))
                remainders[i] = attrs.evolve(read, log_mass=log_mass)
        return cls(density, cells, _domain(cells, lost, bulk), low, high, unexplained, remainders)

    @property
    def bulk(self) -> Bulk:
        return self.cells.bulk

    def share(self, remainders: list[Remainder]) -> float:
        """Their part of all the mass, that of every remainder included."""
        logs = [remainder.log_mass for remainder in remainders]
        return math.fsum(exp(log if math.isinf(log) else log - self._log_all) for log in logs)

    @functools.cached_property
    def _log_all(self) -> float:
        return log_sum(np.array([self.bulk.log_mass, *(r.log_mass for r in self.remainders)]))

    @property
    def unresolved_mass(self) -> float:
        return self.share(self.remainders)

    def refuse(self, is_proper: bool) -> None:
        """Raise if the function is undefined in a run, or if too much mass is left out."""
        for i in self.unexplained[:_MOST_READ]:
            self._refuse_undefined(self.low[i], self.high[i])
        others = [r for r in self.remainders if not (r.is_narrow and r.rate > _BOUNDED_RATE)]
        for remainders, most in ((others, MAX_UNRESOLVED), (self.remainders, MAX_SLIVER)):
            if not self.share(remainders) <= most:
                raise self._error(max(remainders, key=lambda r: r.log_mass), is_proper)

    def _refuse_undefined(self, low: float, high: float) -> None:
        density = self.density
        if density.support.integer and low == high:
            x = np.array([low])
            refusals.without_isolated_nan(density, x, density.probe(x))
        if density.support.integer or high - low > _CANCELLED * self.bulk.width:
            x, y = self._inside(*sorted((low, high), key=lambda end: abs(end - self.bulk.centre)))
            ordinary = np.isnan(y) & (np.abs(x) < REMOTE) & (np.abs(x) > 1 / REMOTE)
            if any(self._is_undefined_at(point) for point in x[ordinary]):
                density.refuse_nan(x, y)

    def _is_undefined_at(self, point: Array) -> bool:
        # A graph works in logs, so underflow in some other term is not what makes it NaN.
        return self.density.caller.is_undefined_at(point, self.density.graph is not None)

    def _inside(self, near: float, far: float) -> tuple[Array, Array]:
        """Probes of a range, from its near side on."""
        inner = self.density.support.interior()
        near, far = np.clip([near, far], inner.low, inner.high)
        steps = np.copysign(min(self.bulk.width, abs(far - near)), far - near) * _INSIDE
        x = np.concatenate([near + steps, grids.between(near, far, _INSIDE), [far]])
        x = np.clip(np.round(x) if inner.integer else x, inner.low, inner.high)
        # Rounding may well make it negative there, which is not what is asked.
        return x, attrs.evolve(self.density, negative_is_zero=True).probe(x)

    def _error(self, remainder: Remainder, is_proper: bool) -> DensityError:
        """The cause of a remainder with too much mass."""
        density, edge, end = self.density, remainder.edge, remainder.end
        share, diverges = self.share([remainder]), remainder.log_mass == math.inf
        integer = density.support.integer
        if integer and abs(edge) >= LARGEST_INTEGER:
            if diverges and math.isinf(end) and self._diverges_in_doubles(remainder):
                return refusals.not_integrable(density, end, is_proper)
            return refusals.unresolved(density, edge, share)
        ends = np.array(sorted((edge, end)))
        if abs(edge) > HUGE / 2 or (not integer and self.bulk.is_speck(*ends)):
            place = remainder.origin if remainder.is_narrow else end if diverges else edge
            if diverges:
                return refusals.not_integrable(density, place, is_proper)
            return refusals.unresolved(density, place, share)

        x, y = self._inside(edge, end)
        undefined = [p for p in x[np.isnan(y) & (np.abs(x) < REMOTE)] if not self.overflows_at(p)]
        if undefined:
            density.refuse_nan(np.array(undefined), np.full(len(undefined), np.nan))
        if diverges and not is_proper and self._keeps_growing(remainder, y[-1]):
            return refusals.not_integrable(
                density, remainder.origin if remainder.is_narrow else end
            )
        return refusals.overflows(density, edge, share)

    def overflows_at(self, point: Array) -> bool:
        """Whether NaN there comes from overflow, and not from a formula that is undefined."""
        caller = self.density.caller
        error = caller.exception_at(point)
        if error is None:
            return caller.overflows_at(point) and not self._is_undefined_at(point)
        return isinstance(error, ArithmeticError)

    def _diverges_in_doubles(self, remainder: Remainder) -> bool:
        """Whether weights that still grow at 2⁵³ do so as far as the formula can be followed."""
        x = np.copysign(np.array([LARGEST_INTEGER, _FURTHEST]), remainder.end)
        near, far = self.density.probe(x) + np.log(np.abs(x))
        return not far < near - 1

    def _keeps_growing(self, remainder: Remainder, at_end: float) -> bool:
        """Whether mass that grows up to an overflow goes on so, as far as can be told."""
        if remainder.is_narrow:
            return True
        if math.isfinite(remainder.end):
            return False
        if at_end == math.inf or abs(remainder.edge) > REMOTE:
            return True
        # A log-density that rises and is convex shows no sign of turning.
        x = remainder.origin + (remainder.edge - remainder.origin) * _LAST_STRETCH
        rises = np.diff(self.density.probe(np.round(x) if self.density.support.integer else x))
        return bool(rises[0] >= 0 and np.all(np.diff(rises) >= 0))


def _sides(
    cells: Segments, lost: Array, runs: Array, bulk: Bulk, support: Support
) -> list[tuple[int, float, Any]]:
    """For each side of what cells leave out: the cell there, its edge, and where the range ends."""
    first, last, inner = 0, len(lost) - 1, []
    if len(runs):
        clear = _clear(cells, lost, bulk)
        first = clear[0] if lost[: clear[0]].any() else first
        last = clear[-1] if lost[clear[-1] :].any() else last
        for i in set(clear.searchsorted(runs[:, 0]).tolist()) - {0, len(clear)}:
            before, after = cells.last[clear[i - 1]], cells.edges[clear[i]]
            inner += [(clear[i - 1], before, after), (clear[i], after, before)]
    ends = [(first, cells.edges[first], support.low), (last, cells.last[last], support.high)]
    # A tail beyond the horizon is extrapolated outwards only.
    return ends + [side for side in inner if not abs(side[1]) > abs(side[2]) >= bulk.horizon]


def _clear(cells: Segments, lost: Array, bulk: Bulk) -> Array:
    """The cells from which a trend can be read, or whose bounds show that there is none to read."""
    distance = np.abs(cells.centres - bulk.centre) + bulk.width
    is_empty = cells.upper + np.log(distance) < bulk.log_mass + _LOG_NEGLIGIBLE
    clear = np.flatnonzero(~lost & ((cells.state & (VAGUE | FAILED) == 0) | is_empty))
    return clear if len(clear) else np.flatnonzero(~lost)


def _log_bound(cover: Cover, remainder: Remainder) -> float:
    """The most mass that rigorous bounds allow in a wide remainder, if cells cover all of it."""
    cells, (low, high) = cover.cells, sorted((remainder.edge, remainder.end))
    inside = (cells.last > low) & (cells.edges[:-1] < high)
    if remainder.is_narrow or not cells.bounds.is_rigorous or not inside.any():
        return math.inf
    return log_sum(_upper(cells)[inside] + cells.log_widths[inside])


def _upper(cells: Segments) -> Array:
    """Bounds say nothing of where the function fails."""
    return np.where(cells.state & FAILED > 0, np.inf, cells.upper)


def _unexplained(cover: Cover, runs: Array, bulk: Bulk) -> Array:
    """The runs that are not the last doubles, beyond the horizon, or negligible by their bounds."""
    if not len(runs):
        return np.empty(0, np.intp)
    cells = cover.cells
    low, high = cells.edges[runs[:, 0]], cells.last[runs[:, 1] - 1]
    speck = bulk.is_speck(low, high) & (not cells.domain.integer)
    near = np.diff(cells.edges.clip(-bulk.horizon, bulk.horizon))
    log_bounds = np.where(cover.lost & (near > 0), _upper(cells) + np.log(near), -np.inf)
    shares = np.exp(np.logaddexp.reduceat(log_bounds, runs[:, 0]) - bulk.log_mass)
    open_ = np.flatnonzero(~speck & ~(shares == 0))
    return open_[:0] if shares[open_].sum() <= _MOST_BOUNDED else open_[np.argsort(-shares[open_])]


def _domain(cells: Segments, lost: Array, bulk: Bulk) -> Support:
    """The cells' domain, ended at the first lost cell beyond which they hold nothing."""
    if not np.count_nonzero(lost):
        return cells.domain
    live = np.flatnonzero(cells.log_hat > bulk.log_mass + 2 * _LOG_NEGLIGIBLE)
    live = live if len(live) else np.flatnonzero(~lost)
    index, low, high = np.flatnonzero(lost), cells.domain.low, cells.domain.high
    before, after = index[index < live[0]], index[index > live[-1]]
    low = cells.edges[before[-1] + 1] if len(before) else low
    high = cells.last[after[0] - 1] if len(after) else high
    return Support(np.asarray(low), np.asarray(high), cells.domain.integer)
