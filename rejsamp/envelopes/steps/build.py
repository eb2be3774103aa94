"""Build the automatic univariate envelope: by listing, by intervals, or else by probing."""

from __future__ import annotations

import math

import attrs
import numpy as np

from ...arrays import exp
from ...bounds import grids
from ...bounds.listed import ListedBounds
from ...bounds.refusals import not_integrable, zero_everywhere
from ...density.checks import N_SETTLED, imprecise, settle
from ...density.density import Density
from ...density.rounding import MAX_NOISE
from ...errors import Guarantee, show
from ...search.limits import affordable, refuse_quantised_edge
from ...search.survey import period, survey
from ...support import Support
from ..base import Claim
from ..options import SKIPPED_PROOF, Options
from ..refine import quantile_cells, tighten
from .cells import Segments
from .cover import Cover
from .coverage import Coverage
from .envelope import FIRST_GAP, StepEnvelope
from .estimate import estimate
from .proof import prove

# So many integers are evaluated one and all: where intervals could do it instead; where they
# could not; and where the weights jump about, so that probing could not either. The pairs are for
# code that takes one integer at a time, and for code that takes arrays.
_LISTED_IF_TRACED = 2**12
_LISTED = (2**17, 2**22)
_LISTED_IF_ROUGH = (2**22, 2**27)
# Operations for one point beyond which even the few hundred cells of a proof take many seconds.
_MOST_WORK = 10**6
# More listed integers than this share cells, which start as so many.
_MOST_SINGLE_CELLS, _POOLED_CELLS = 2**22, 2**12
# A failed proof's cells with the highest values, and with the highest bounds, guide the search.
_HINTS = 256
# An edge is inspected if the density there could hold this share of the mass, in logs.
_LOG_EDGE_SHARE = -10.0
# Leaving out a sliver with more of the mass than this deserves a warning.
_QUIET_SLIVER = 1e-4


def step_envelope(density: Density, options: Options) -> StepEnvelope:
    if density.graph is None:
        return _probed(density, options, density.obstacle)
    # A table of weights is quicker to list than to bound.
    if _has_at_most(density.support, max(_LISTED_IF_TRACED, len(density.graph.knots()))):
        return _listed(density, options)
    if not options.effort:
        return _probed(density, options, SKIPPED_PROOF)
    if density.work > _MOST_WORK * options.effort:
        reason = (
            f"a proof would take long, at {density.work:,} operations for each point: it is tried "
            f"with effort={math.ceil(density.work / _MOST_WORK)}"
        )
        return _probed(density, options, reason)
    proof = prove(density, options)
    if proof.obstacle:
        return _probed(density, options, proof.obstacle, proof.coverage.cells)
    return _finish(density, proof.coverage, options)


def _has_at_most(support: Support, n: int) -> bool:
    return bool(support.integer and support.high - support.low < n)


def _listed(density: Density, options: Options) -> StepEnvelope:
    support = density.support
    if support.interior().pairs() != support.pairs():
        raise imprecise(density, support.high, "they skip integers beyond 2**53")
    if _has_at_most(support, _MOST_SINGLE_CELLS):
        edges = support.integers()
    else:
        edges = np.linspace(support.low, support.high, _POOLED_CELLS)
    cover = tighten(Cover.of(Segments.cover(support, ListedBounds(density), edges)), FIRST_GAP)
    coverage = Coverage.of(density, cover)
    reason = _uncomputable(coverage) if len(coverage.unexplained) else ""
    return _finish(density, coverage, options, reason)


def _probed(
    density: Density, options: Options, reason: str, proven: Segments | None = None
) -> StepEnvelope:
    """``proven`` are the cells of a proof that did not close."""
    support, hints, batched = density.support, options.points, density.caller.batched
    domain = affordable(density, hints)
    is_whole = domain.pairs() == support.pairs()
    if is_whole and _has_at_most(support, _LISTED[batched]):
        return _listed(density, options)
    if proven is not None:
        ranked = [np.argsort(-key)[:_HINTS] for key in (proven.middle, proven.log_hat)]
        hints = np.append(hints, proven.centres[np.concatenate(ranked)])
    found = survey(density, domain, hints, options.effort)
    options.progress("searching")
    density = attrs.evolve(density, log_scale=found.probes.typical())
    window = 2 * period(density, found) - 1 if support.integer else 1
    if window > 1 and is_whole and _has_at_most(support, _LISTED_IF_ROUGH[batched]):
        return _listed(density, options)
    cover = estimate(
        density, found, int(window if window < math.inf else 1), proven, options.effort
    )
    coverage = Coverage.of(density, cover)
    if proven is None and len(coverage.unexplained):
        reason += f"; {_uncomputable(coverage)}"
    doubt = _hidden_by_overflow(coverage) if proven is not None else ""
    if window == math.inf or (window == 1 and not found.is_complete):
        doubt = (
            "The search was still finding narrow modes when it ended, so others may be missed. "
            "Give their places as points, or raise effort."
        )
    envelope = _finish(density, coverage, options, reason, doubt)
    if density.graph is None and not support.integer:
        _check_edges(envelope)
    return envelope


def _uncomputable(coverage: Coverage) -> str:
    i = coverage.unexplained[0]
    low, high = show(coverage.low[i]), show(coverage.high[i])
    return f"the {coverage.density.name} cannot be computed from x = {low} to {high}"


def _hidden_by_overflow(coverage: Coverage) -> str:
    """The warning for a wide range near the mass that neither bounds nor probes can see into."""
    density = coverage.density
    for i in coverage.unexplained:
        low, high = coverage.low[i], coverage.high[i]
        middle = grids.between(low, high, np.array(0.5))
        middle = np.round(middle) if density.support.integer else middle
        if (
            high - low > coverage.bulk.width
            and coverage.overflows_at(middle)
            and np.isnan(density.probe(middle[None]))
        ):
            return (
                f"The {density.name} overflows from x = {show(low)} to {show(high)}, so any mass "
                "there is missed. Write it in logarithms, or declare a support that ends before."
            )
    return ""


def _check_edges(envelope: StepEnvelope) -> None:
    """Look closely at the outermost points of the mass, if the density drops to zero there."""
    cells = envelope.cells
    low, high = cells.centres[quantile_cells(cells.log_mass, 2)]
    alive = np.flatnonzero(cells.upper > -np.inf)
    for cell, way in ((alive[0], 1), (alive[-1], -1)):
        drops = 0 < cell < len(cells.upper) - 1 or cells.lower[cell] == -np.inf
        if drops and cells.upper[cell] + np.log(high - low) > envelope.log_M + _LOG_EDGE_SHARE:
            refuse_quantised_edge(envelope.density, float(cells.centres[cell]), way * (high - low))


def _finish(
    density: Density, coverage: Coverage, options: Options, reason: str = "", doubt: str = ""
) -> StepEnvelope:
    """The envelope, unless the cells show that the function is no density that doubles resolve."""
    coverage.refuse(options.is_proper)
    cells = coverage.cells
    log_hat, log_mass = cells.log_hat_area, cells.bulk.log_mass
    if log_hat == -math.inf:
        raise zero_everywhere(density, proven=not reason)
    if log_hat == math.inf:
        raise not_integrable(density, cells.edges[cells.log_hat.argmax()], options.is_proper)
    if not cells.domain.integer:
        grain = np.minimum(cells.middle, cells.top) + np.log(np.spacing(np.abs(cells.last)))
        if (heaviest := exp(grain.max() - log_mass)) > MAX_NOISE:
            cause = f"a single double holds {heaviest:.2g} of the mass"
            raise imprecise(density, cells.edges[grain.argmax()], cause)
    typical = quantile_cells(cells.log_mass if log_mass > -np.inf else cells.log_hat, N_SETTLED)
    density = attrs.evolve(density, log_scale=float(cells.top[typical].max()))
    density = settle(density, cells.centres[typical])
    share = coverage.unresolved_mass
    if share > _QUIET_SLIVER:
        edge = max(coverage.remainders, key=lambda remainder: remainder.log_mass).edge
        doubt = (
            f"About {share:.2g} of the mass lies beside x = {show(edge)}, where the "
            f"{density.name} overflows, and is never drawn. Write it in logarithms to include it."
        )
    guarantee = Guarantee.ESTIMATED if reason else Guarantee.PROVEN
    return StepEnvelope(density, cells, Claim(guarantee, reason, coverage.domain, share, doubt))
