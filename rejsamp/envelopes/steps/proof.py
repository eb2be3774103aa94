"""Bound a traced univariate density over its whole support, and judge whether that is a proof."""

from __future__ import annotations

import math

import attrs
import numpy as np

from ...arrays import HUGE, TINY, Array, log_sum
from ...bounds import grids
from ...bounds.enclosure import Expression
from ...bounds.mean_value import IntervalBounds
from ...bounds.probes import Probes
from ...bounds.remainder import MAX_UNRESOLVED
from ...density.checks import require_agreement
from ...density.density import Density
from ...errors import show
from ...search.pilot import pilot_edges
from ..options import Options
from ..refine import quantile_cells, tighten
from .cells import Segments
from .cover import Cover
from .coverage import Coverage
from .envelope import FIRST_GAP

# A proof is kept if at least this share of its proposals would be accepted, out of so many.
_LEAST_ACCEPTANCE, _TRIAL_PROPOSALS = 0.004, 4096
# With at most this much arithmetic to a cell, the time goes to each round's overhead. A pilot that
# places so many cells at once then spares most rounds.
_CHEAP, _PILOT_CELLS = 1000, 768
# A longer table gets cells only where it needs them.
_MOST_KNOTS = 2**14
# A table adds a cell to the budget for every two rows, up to so many.
_MOST_EXTRA = 2**19
# Bounds that are this far off, in logs, after this share of the budget, or so many cells if that
# is more, will not close.
_HOPELESS, _TRIAL_SHARE, _LEAST_TRIAL = 30.0, 1 / 6, 1500
# The search among open cells follows so many at once, for so many rounds.
_FOLLOWED, _FOLLOWING_ROUNDS = 32, 14
# In so many runs with no bounds, the function is compared with its graph at these widths of the
# mass from the near side.
_COMPARED_RUNS, _COMPARED_AT = 8, np.outer([-1, 1], [0, 0.013, 0.11, 0.7, 3.1]).ravel()
# Probes of a tail that is left out: at most one an octave, and at most this much arithmetic.
_TAIL_PROBES, _LEAST_TAIL_PROBES, _TAIL_WORK = 1024, 32, 10**5


@attrs.frozen(eq=False)
class Proof:
    """Cells with proven bounds; and why they do not prove an envelope, if they do not."""

    coverage: Coverage
    obstacle: str


def prove(density: Density, options: Options) -> Proof:
    assert density.graph is not None
    grid, knots = grids.geometric(density.support), density.graph.knots()
    if density.graph.sign is not None:
        # A negative value is an error unless it is mere rounding beside a typical one.
        least = IntervalBounds(Expression.of(density)).at_points(grid)[0]
        density = attrs.evolve(density, log_scale=Probes(grid, least).typical())
    bounds, points = IntervalBounds(Expression.of(density)), [grid, options.points]
    if bounds.work <= _CHEAP:
        points.append(pilot_edges(density, _PILOT_CELLS))
    points += [knots] if len(knots) <= _MOST_KNOTS else []
    cover = Cover.of(
        Segments.cover(density.support, bounds, np.concatenate(points), options.effort)
    )
    options.progress("bounding")
    if not cover.gap <= FIRST_GAP:
        cover = _refined(density, cover, min(len(knots) // 2, _MOST_EXTRA))
    coverage = Coverage.of(density, cover)
    if len(coverage.unexplained) and not density.support.integer:
        _require_agreement(density, coverage)
    if _is_closed(density, cover):
        return Proof(coverage, _uncovered(bounds, coverage))
    loosest = show(cover.cells.centres[np.argmax(cover.log_hat)])
    reason = f"the interval bounds did not close near x = {loosest} within their budget"
    return Proof(coverage, reason)


def _refined(density: Density, cover: Cover, extra_budget: int) -> Cover:
    """Most of the budget is held back until the rest has shown that the bounds may close."""
    held_back = max(cover.budget - max(int(cover.budget * _TRIAL_SHARE), _LEAST_TRIAL), 0)
    cover = tighten(cover.with_budget(cover.budget - held_back + extra_budget), FIRST_GAP)
    spent, cover = cover.budget <= 0, cover.with_budget(cover.budget + held_back)
    if not spent:
        return cover
    cover = _followed(cover)
    is_near = log_sum(cover.log_hat) < cover.cells.bulk.log_mass + _HOPELESS
    return tighten(cover, FIRST_GAP) if is_near or _is_closed(density, cover) else cover


def _require_agreement(density: Density, coverage: Coverage) -> None:
    """Where the graph is undefined the function may not be, as with a complex power."""
    runs = coverage.unexplained[:_COMPARED_RUNS]
    near = np.clip(coverage.bulk.centre, coverage.low[runs], coverage.high[runs])[:, None]
    x = near + coverage.bulk.width * _COMPARED_AT
    x = x[(x >= coverage.low[runs, None]) & (x <= coverage.high[runs, None])]
    require_agreement(density, x)


def _followed(cover: Cover) -> Cover:
    """Split the cells whose bounds stand out from their neighbours', as those over a mode do.

    Refinement starts with the highest bounds, and may never get past those that cannot close.
    """
    for _ in range(_FOLLOWING_ROUNDS):
        cells = cover.cells
        around = np.pad(cells.top, 2, constant_values=-np.inf)
        prominence = np.fmax(cells.top - np.maximum(around[:-4], around[4:]), 0.0)
        matters = cover.log_hat > cells.bulk.log_mass + math.log(MAX_UNRESOLVED)
        prominence[~(matters & cells.splittable & (cells.top > cells.middle + 1))] = 0.0
        chosen = np.argsort(-prominence)[:_FOLLOWED]
        chosen = np.sort(chosen[prominence[chosen] > 1])
        if not len(chosen):
            break
        cover = cover.split(chosen, np.full(len(chosen), cover.most_parts))
    return cover


def _is_closed(density: Density, cover: Cover) -> bool:
    if 1 - cover.gap > _LEAST_ACCEPTANCE:
        return True
    if not log_sum(cover.log_hat) < math.inf:
        return False
    # Random points, since the centres may all miss weights that lie on every hundredth integer.
    cells, chosen = cover.cells, quantile_cells(cover.log_hat, _TRIAL_PROPOSALS)
    x = cells.edges[chosen] + cells.widths[chosen] * np.random.default_rng(0).random(len(chosen))
    x = np.minimum(np.floor(x) if cells.domain.integer else x, cells.last[chosen])
    ratio = np.exp(np.fmax(density.exact(x) - cells.top[chosen], -np.inf))
    return bool(ratio.mean() > _LEAST_ACCEPTANCE)


def _uncovered(bounds: IntervalBounds, coverage: Coverage) -> str:
    """Names a part of the support that has no bounds and may not be left to extrapolation."""
    bulk, support = coverage.bulk, coverage.density.support
    if len(unexplained := coverage.unexplained):
        low, high = coverage.low[unexplained[0]], coverage.high[unexplained[0]]
        return (
            f"the interval bounds did not close from x = {show(low)} to {show(high)}, where the "
            "formula overflows, cancels or is undefined"
        )
    if not coverage.unresolved_mass <= MAX_UNRESOLVED:
        heaviest = max(coverage.remainders, key=lambda remainder: remainder.log_mass)
        return f"the interval bounds leave out the mass beyond x = {show(heaviest.edge)}"
    if not len(coverage.low) and not support.integer:
        return ""
    allowed = bulk.log_mass + math.log(MAX_UNRESOLVED)
    # Tails, and specks around zero, span many scales.
    wide = coverage.high - coverage.low > np.minimum(np.abs(coverage.low), np.abs(coverage.high))
    if wide.any():
        n = int(np.clip(_TAIL_WORK // bounds.work, _LEAST_TAIL_PROBES, _TAIL_PROBES))
        low, high = coverage.low[wide], coverage.high[wide]
        across = (low <= 0) & (high >= 0)
        low = np.concatenate([np.where(across, TINY, low), np.minimum(low[across], -TINY)])
        high = np.concatenate(
            [np.where(across, high.clip(TINY), high), np.full(across.sum(), -TINY)]
        )
        x = grids.between(low, high, grids.evenly(0.0, 1.0, max(n // len(low), 2))[:, None]).ravel()
        x = np.round(x) if support.integer else x
        x = x[support.contains(x)]
        seen = bounds.at_points(x)[0] + np.log(np.abs(x))
        if seen.max(initial=-np.inf) > allowed:
            return f"there is mass near x = {show(x[seen.argmax()])}, where the bounds do not close"
    inner = support.interior()
    for last, end in ((inner.low, support.low), (inner.high, support.high)):
        if support.integer and last != end and abs(last) < bulk.horizon:
            # No cell reaches beyond 2⁵³, but bounds can still show that nothing lies there.
            stop = np.copysign(min(bulk.horizon, abs(float(end)), HUGE), last)
            x = np.sort(grids.between(last, stop, np.linspace(0, 1, _LEAST_TAIL_PROBES)))
            if not log_sum(_log_hat(bounds, x)) <= allowed:
                return f"the interval bounds leave out the mass beyond x = {show(last)}"
    return ""


def _log_hat(bounds: IntervalBounds, edges: Array) -> Array:
    return np.asarray(bounds(edges[:-1], edges[1:]).upper + np.log(np.diff(edges)))
