"""The least upper bound of a ratio: searched for, and then proven where that can be done."""

from __future__ import annotations

import math
from typing import NamedTuple, TypeVar

import attrs
import numpy as np

from ...arrays import Array, log_sum
from ...bounds import grids
from ...bounds.enclosure import LOG_ZERO, Expression
from ...bounds.mean_value import IntervalBounds
from ...errors import Guarantee, show
from ...graph.tape import Untraceable
from ...search.ratio import Peak, Ratio
from ...support import Support
from ..boxes.cells import Boxes
from ..options import SKIPPED_PROOF
from ..refine import maximise, quantile_cells
from ..steps.cells import UNBOUNDED, Segments
from .envelope import HAIR, SEARCH_MARGIN
from .mass import Mass
from .multivariate import MOST_AXES, ratio_boxes

# A proven M may be this much, in logs, above the highest ratio; it is then tightened if cheap.
_TOLERANCE = 8e-4
_POLISHED, _POLISH_BUDGET = 1e-6, 3000
# The first cells: so many through the mass, and ever smaller ones towards each peak, in its widths.
_TYPICAL_EDGES = 64
_GRADED = np.append(0.0, np.outer([-1, 1], np.geomspace(1e-5, 1, 64)))
_MOST_LISTED, _LISTED_ROUNDING = 2**16, 1e-12
# An end of the domain needs no bound on the ratio if the target's hat holds this little there.
_LOG_NEGLIGIBLE = -25.0
# Cells for showing that the target is zero outside the proposal's support.
_OUTSIDE_BUDGET = 4000
# The points that a proof hands back to the search: from open cells, from the highest cells, and
# single numbers that intervals leave in doubt.
_MOST_HINTS, _HIGHEST, _MOST_DOUBTFUL = 256, 8, 2048
# A step across an end of the proposal's support, relative to its size.
_ACROSS_END = 1e-9

C = TypeVar("C", Segments, Boxes)


class Supremum(NamedTuple):
    """``bound`` holds on ``domain``; ``obstacle`` says why it is not proven, if it is not."""

    peak: Peak
    bound: float
    obstacle: str
    domain: Support


class _Open(Exception):
    """The proof did not close. Carries the points at which it saw the highest values."""

    def __init__(self, reason: str, points: Array) -> None:
        super().__init__(reason)
        self.points = points


def supremum(ratio: Ratio, x: Array, mass: Mass, level: float | None, effort: float) -> Supremum:
    """Search from the points x. With ``level``, prove only that the ratio stays below that.

    ``mass`` is the target's, which tells how much a shorter domain would leave out.
    """
    domain = ratio.domain
    if domain.integer and domain.high - domain.low < _MOST_LISTED:
        peak = ratio.highest(domain.integers())
        return Supremum(peak, peak.value + _LISTED_ROUNDING, mass.obstacle, domain)
    if not domain.shape:
        x = np.concatenate([x, grids.geometric(domain), _beside_ends(ratio.below.support)])
    if not (obstacle := _obstacle(ratio, effort)):
        peak = ratio.highest(x)
        if peak.value - peak.noise > (UNBOUNDED if level is None else level):
            return Supremum(peak, peak.value, "", domain)
        try:
            bound, proven, seen = _prove(ratio, peak, mass, level, effort)
            if np.any(ratio(seen) > peak.value + _TOLERANCE):
                peak = ratio.highest(np.concatenate([seen, x]))
            return Supremum(peak, max(bound, peak.value), mass.obstacle, proven)
        except Untraceable as error:
            obstacle = str(error)
        except _Open as error:
            obstacle, x = str(error), np.concatenate([x, error.points, peak.x[None]])
    # With no proof to find what the search misses, it looks harder.
    peak = ratio.highest(x if domain.shape else np.append(x, grids.dense(domain, 1)))
    return Supremum(peak, peak.value + SEARCH_MARGIN, obstacle, domain)


def _obstacle(ratio: Ratio, effort: float) -> str:
    """Why no proof can be tried, if none can."""
    domain, declared = ratio.domain, ratio.below.support
    if not effort:
        return SKIPPED_PROOF
    if ratio.above.graph is None or ratio.below.graph is None:
        return ratio.above.obstacle or ratio.below.obstacle
    if domain.shape and not declared.contains_all(np.stack([domain.low, domain.high])):
        return "the target's support reaches beyond the proposal's: declare it"
    if domain.low.size > MOST_AXES:
        return f"M is not proven in more than {MOST_AXES} dimensions"
    return ""


def _beside_ends(support: Support) -> Array:
    """Points at and just beyond a support's finite ends."""
    ends = np.array([support.low, support.high])
    ends = ends[np.isfinite(ends)]
    steps = 1.0 if support.integer else _ACROSS_END * (np.abs(ends) + _ACROSS_END)
    return np.concatenate([ends - steps, ends + steps])


def _prove(
    ratio: Ratio, peak: Peak, mass: Mass, level: float | None, effort: float
) -> tuple[float, Support, Array]:
    expression = ratio.expression()
    domain, declared = ratio.domain, ratio.below.support
    if mass.envelope is None:
        boxes = ratio_boxes(ratio, expression, peak.x, effort)
        bound, seen = _closed_bound(ratio, boxes, peak, level)
        return bound, domain, seen

    _prove_zero_outside(ratio, declared)
    shared = Support(
        np.asarray(max(domain.low, declared.low)),
        np.asarray(min(domain.high, declared.high)),
        domain.integer,
    )
    bounds = IntervalBounds(expression)
    if mass.envelope.claim.guarantee is Guarantee.PROVEN:
        limit = max(peak.value, -UNBOUNDED) if level is None else level
        shared = _computable(bounds, shared, limit + _TOLERANCE, mass.envelope.cells)
    x = mass.envelope.cells.centres[quantile_cells(mass.envelope.cells.log_mass, _TYPICAL_EDGES)]
    graded = np.add.outer(np.append(peak.x, peak.ties), (x[-1] - x[0]) * _GRADED).ravel()
    points = np.concatenate([grids.geometric(shared), x, graded])
    cells = Segments.cover(shared, bounds, points, effort / 2)
    bound, seen = _closed_bound(ratio, cells, peak, level)
    return bound, shared, seen


def _prove_zero_outside(ratio: Ratio, declared: Support) -> None:
    domain, step = ratio.domain, float(ratio.domain.integer)
    for low, high in ((domain.low, declared.low - step), (declared.high + step, domain.high)):
        if low < high or (domain.integer and low == high and np.isfinite(low)):
            part = Support(np.asarray(low), np.asarray(high), domain.integer)
            cells = Segments.cover(
                part, IntervalBounds(Expression.of(ratio.above)), grids.geometric(part)
            )
            cells = maximise(attrs.evolve(cells, budget=_OUTSIDE_BUDGET), -math.inf, 0.0, LOG_ZERO)
            open_ = (cells.top > LOG_ZERO) & (cells.splittable | (cells.middle > LOG_ZERO))
            if open_.any():
                reason = "the target could not be shown to vanish outside the proposal's support"
                raise _Open(reason, cells.centres[open_][:_MOST_HINTS])


def _computable(bounds: IntervalBounds, domain: Support, limit: float, mass: Segments) -> Support:
    """The domain, less any ends without mass at which rounding or overflow swamps the ratio."""
    x = grids.geometric(domain)
    usable = x[bounds.at_points(x)[1] <= limit]
    low, high, slight = domain.low, domain.high, log_sum(mass.log_squeeze) + _LOG_NEGLIGIBLE
    if len(usable) > 1:
        first, last = usable[0], usable[-1]
        if first > x[0] and log_sum(mass.log_hat[mass.edges[:-1] < first]) < slight:
            low = np.array(first)
        if last < x[-1] and log_sum(mass.log_hat[mass.last > last]) < slight:
            high = np.array(last)
    return Support(low, high, domain.integer)


def _closed_bound(ratio: Ratio, cells: C, peak: Peak, level: float | None) -> tuple[float, Array]:
    """The bound that the cells prove, and the points at which they saw the highest values."""

    def points(rows: Array) -> Array:
        centres = cells.centres[rows]
        return cells.frame.to_x(centres) if isinstance(cells, Boxes) else centres

    def progress() -> tuple[float, float]:
        reached = max(peak.value, float(cells.middle.max()))
        return reached, float(cells.top[cells.splittable].max(initial=reached))

    cells = maximise(cells, peak.value, _TOLERANCE if level is None else HAIR, level)
    reached, bound = progress()
    closed = bound <= (reached + _TOLERANCE if level is None else level + HAIR)
    if closed and level is None:
        cells = maximise(
            attrs.evolve(cells, budget=min(cells.budget, _POLISH_BUDGET)), peak.value, _POLISHED
        )
        bound = min(bound, progress()[1])
    # A single number that intervals leave in doubt is settled by evaluating the ratio there.
    upper = cells.top if isinstance(cells, Boxes) else cells.upper
    doubtful = np.flatnonzero(~cells.splittable & ~(upper <= bound))
    seen = points(np.append(np.argsort(-cells.middle)[:_HIGHEST], doubtful[:_MOST_DOUBTFUL]))
    seen = seen[ratio.domain.interior().contains(seen)]
    if not closed or len(doubtful) > _MOST_DOUBTFUL:
        (loosest,) = points(np.argsort(np.where(cells.splittable, cells.top, -np.inf))[-1:])
        reason = f"the interval bounds did not close near x = {show(loosest)} within their budget"
        raise _Open(reason, seen)
    return bound, seen
