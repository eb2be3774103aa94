"""Build the automatic envelope on the line: by listing, by intervals, or else by probing."""

from __future__ import annotations

import math

import attrs
import numpy as np

from ...arrays import Array, exp, log_sum
from ...bounds import grids
from ...bounds.enclosure import Expression
from ...bounds.estimated import ListedBounds, ProbeBounds
from ...bounds.mean_value import IntervalBounds
from ...bounds.refusals import refuse_infinite, refuse_quantised_edge, zero_everywhere
from ...bounds.remainder import MAX_UNRESOLVED, Remainder, extrapolate, unresolved_share
from ...density.checks import MAX_NOISE, imprecise, settle
from ...density.density import Density
from ...errors import Guarantee, show
from ...search.survey import survey
from ..base import Claim
from ..options import Options
from ..refine import quantile_cells, tighten
from .cells import Segments
from .envelope import FIRST_GAP, StepEnvelope

# A proof is kept if about this share of its proposals would be accepted.
_LEAST_ACCEPTANCE = 0.02
_MOST_HOLES = 2000
# A longer table gets cells only where it needs them.
_MOST_KNOTS = 2**14


def step_envelope(density: Density, options: Options) -> StepEnvelope:
    support = density.support
    if support.integer and support.high - support.low < _most_listed(density):
        return _listed(density)
    hints = options.points
    if density.graph is None:
        return _probed(density, density.obstacle, hints)
    bounds = IntervalBounds(Expression.of(density))
    found = survey(density, hints, bounds.ceiling)
    bounds.domain = found.domain
    knots = density.graph.knots()
    points = np.append(found.probes.x, knots[: 0 if len(knots) > _MOST_KNOTS else None])
    cells = _tightened_while_hopeful(Segments.cover(found.domain, bounds, points), len(knots) // 2)
    loosest = cells.edges[np.argmax(cells.log_hat)]
    reason = f"the interval bounds did not close near x = {show(loosest)} within their budget"
    # The domain also ends where intervals grow vague, and probing may see further than they do.
    beyond = log_sum(np.array([part.log_mass for part in found.remainders]))
    if _is_closed(cells) and not beyond > log_sum(cells.log_mass) + math.log(MAX_UNRESOLVED):
        return _finish(density, cells, found.remainders, Guarantee.PROVEN, "")
    best = cells.centres[np.argsort(-cells.middle)[:256]]
    return _probed(density, reason, np.append(hints, best))


def _tightened_while_hopeful(cells: Segments, extra_budget: int) -> Segments:
    """Bounds that are still far off after a sixth of the budget will not close with the rest."""
    held_back = 5 * cells.budget // 6
    first = cells.budget - held_back + extra_budget
    cells = tighten(attrs.evolve(cells, budget=first), FIRST_GAP)
    spent, cells = cells.budget <= 0, attrs.evolve(cells, budget=cells.budget + held_back)
    if spent and log_sum(cells.log_hat) < log_sum(cells.log_mass) + 30:
        return tighten(cells, FIRST_GAP)
    return cells


def _most_listed(density: Density) -> int:
    if density.graph is not None:
        return 2**12
    return 2**22 if density.caller.batched else 2**16


def _is_closed(cells: Segments) -> bool:
    log_hat = log_sum(cells.log_hat)
    log_mass = log_sum(cells.log_mass)
    closed = log_hat < math.inf and log_mass >= log_hat + math.log(_LEAST_ACCEPTANCE)
    return closed and cells.holes.sum() <= _MOST_HOLES


def _listed(density: Density) -> StepEnvelope:
    support = density.support
    inner = support.interior()
    if inner.low != support.low or inner.high != support.high:
        raise imprecise(density, support.high, "they skip integers beyond 2**53")
    cells = Segments.cover(support, ListedBounds(density), support.integers())
    return _finish(density, cells, [], Guarantee.PROVEN, "")


def _probed(density: Density, reason: str, hints: Array) -> StepEnvelope:
    found = survey(density, hints)
    bounds = ProbeBounds(density, found.probes, found.domain)
    peaks = bounds.probes.x[bounds.probes.peaks(0.0)]
    points = np.concatenate([grids.geometric(found.domain), peaks, [found.bulk]])
    # Probing starts finer than a proof: each new cell is another look for what was missed.
    cells = tighten(Segments.cover(found.domain, bounds, points), FIRST_GAP / 3)
    envelope = _finish(density, cells, found.remainders, Guarantee.ESTIMATED, reason)
    if density.graph is None and not found.domain.integer:
        _check_edges(envelope)
    return envelope


def _check_edges(envelope: StepEnvelope) -> None:
    """Look closely at the outermost points of the mass, if the density drops to zero there."""
    cells, (low, high) = envelope.cells, envelope.typical_points(2)
    alive = np.flatnonzero(cells.upper > -np.inf)
    for cell, way in ((alive[0], 1), (alive[-1], -1)):
        drops = 0 < cell < len(cells.upper) - 1 or cells.lower[cell] == -np.inf
        if drops and cells.upper[cell] + np.log(high - low) > envelope.log_M - 10:
            refuse_quantised_edge(envelope.density, float(cells.centres[cell]), way * (high - low))


def _finish(
    density: Density, cells: Segments, beyond: list[Remainder], guarantee: Guarantee, reason: str
) -> StepEnvelope:
    if cells.domain.integer:
        refuse_infinite(density, cells.edges[:-1][cells.holes])
    beyond = beyond + _around_holes(density, cells)
    log_hat = log_sum(cells.log_hat)
    if log_hat == -math.inf:
        raise zero_everywhere(density, guarantee is Guarantee.PROVEN)
    if log_hat == math.inf:
        raise Remainder(math.inf, cells.edges[cells.log_hat.argmax()]).error(density, 0.0)
    log_mass = log_sum(cells.log_mass)
    share = unresolved_share(density, beyond, min(log_mass, log_hat))
    if not cells.domain.integer:
        grain = np.minimum(cells.middle, cells.top) + np.log(np.spacing(np.abs(cells.last)))
        if (heaviest := exp(grain.max() - log_mass)) > MAX_NOISE:
            cause = f"a single double holds {heaviest:.2g} of the mass"
            raise imprecise(density, cells.edges[grain.argmax()], cause)
    typical = quantile_cells(cells.log_mass, 6)
    density = attrs.evolve(density, log_scale=float(cells.middle[typical].max()))
    density = settle(density, cells.centres[typical])
    return StepEnvelope(density, cells, Claim(guarantee, reason, cells.domain, share))


def _around_holes(density: Density, cells: Segments) -> list[Remainder]:
    """The mass in each run of holes, extrapolated from either side."""
    change = np.flatnonzero(np.diff(cells.holes, prepend=False, append=False))
    inner, remainders = cells.domain.interior(), []
    for first, stop in change.reshape(-1, 2)[:64]:
        low, high = cells.edges[first], cells.last[stop - 1]
        centre = low + (high - low) / 2
        reach = max(high - low, np.spacing(abs(centre)))
        for x in (centre - 2 * reach, centre + 2 * reach):
            if inner.contains(x):
                remainders.append(Remainder(extrapolate(density, centre, x, False, 1.0), centre))
    return remainders
