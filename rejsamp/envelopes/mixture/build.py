"""Fit an estimated envelope to the modes that a search has found."""

from __future__ import annotations

import functools
import math

import attrs
import numpy as np

from ...arrays import Array
from ...bounds.refusals import refuse_undefined, zero_everywhere
from ...density.checks import N_SETTLED, settle
from ...density.density import Density
from ...errors import Guarantee
from ...search import scatter
from ...search.modes import Found, search_modes
from ...search.objective import Mode, Objective
from ...search.overflow import knowing_modes
from ...search.region import SearchRegion
from ...search.remainders import MARGIN, Domain, Remainder
from ...search.tails import probed_domain
from ..base import Claim
from ..options import Options
from .envelope import FittedEnvelope
from .fit import Budget, Fit

# The points of a round of fitting, for each axis; and at least, where none need be saved.
_ROUND, _FULL_ROUND = 150, 3000
# Code that cannot be traced may be costly. If it has one mode, no round begins after so many
# evaluations for each axis. That leaves room for the last round and climbs, within 4,000 in all.
_FRUGAL = 2700
# The points around the mode at which the target must be defined.
_N_DEFINED = 128
# Shells of this ratio at the edge of the box are weighed with so many proposals. The outer one may
# hold this share of the mass; with this share of the two, the mass is not falling off.
_SHELL, _N_WEIGHED, _EDGE_SHARE, _LEVEL_SHARE = 256.0, 4096, 2e-3, 0.35


def estimated_envelope(found: Found, options: Options, reason: str) -> FittedEnvelope:
    """``reason`` is why no proof is had."""
    density = found.region.density
    if not found.modes:
        raise zero_everywhere(density, proven=False)
    return _fitted(found, options, reason, options.points[:0], density.n_evaluations)


def _search_again(
    earlier: Found, options: Options, reason: str, fit: Fit, missed: Array
) -> FittedEnvelope:
    density = earlier.region.density
    found = search_modes(density, options.points, missed, options.effort, earlier=earlier)
    found = attrs.evolve(found, doubt=found.doubt or earlier.doubt)
    return _fitted(found, options, reason, np.concatenate([missed, fit.x]), 0)


def _fitted(
    found: Found, options: Options, reason: str, known: Array, n_spent: int
) -> FittedEnvelope:
    """The hat is held against the ``known`` points too."""
    density, mode = knowing_modes(found.region.density, found.modes), found.modes[0]
    domain = probed_domain(density, found.modes, found.region.box)
    domain = domain.plus(found.region.beside_simplex(mode, domain.log_mass))
    domain.checked(density, options.is_proper)
    region = attrs.evolve(
        found.region, density=_checked(density, mode, found.region), box=domain.box
    )
    budget = _budget(found, options.effort)
    left = attrs.evolve(budget, n_evaluations=budget.n_evaluations - n_spent)
    fit = Fit.start(region, found.modes).knowing(known).improved(left, options.progress)
    domain.plus(_at_edge(fit, domain)).checked(density, options.is_proper)
    claim = Claim(Guarantee.ESTIMATED, reason, domain.box, domain.unresolved_mass, found.doubt)
    # The progress bar is gone by the time of a repair, and could not be pickled.
    later = Options(options.points, effort=options.effort, is_proper=options.is_proper)
    again = functools.partial(_search_again, found, later, reason)
    return FittedEnvelope(fit, budget, claim, again)


def _at_edge(fit: Fit, domain: Domain) -> Remainder | None:
    """A fit may follow a ridge that no ray from the mode did, out to where the box was cut."""
    region, centre, box = fit.region, fit.mode.x, domain.box
    offsets = np.stack([box.low, box.high]) - centre
    was_infinite = np.isinf([region.density.support.low, region.density.support.high])
    # An end that was cut for cancellation is near the mass, and has been accounted for.
    reach = np.where(was_infinite & (np.abs(offsets) > MARGIN * fit.mode.spread), offsets, np.inf)
    x = fit.proposal.sample(_N_WEIGHED, np.random.default_rng(0))
    # For each point and axis, the share of the way to the cut.
    ways = np.maximum((x - centre) / reach[0], (x - centre) / reach[1])
    way = ways.max(axis=1)
    # Proposals cost no evaluations, and hardly any go so far unless the mass does.
    if np.mean((way > 1 / _SHELL) & box.contains(x)) < _EDGE_SHARE:
        return None
    log_f = Objective(region.density.probe, region.box.interior())(x)
    weights = np.nan_to_num(np.exp(log_f - fit.proposal.logpdf(x) - fit.log_M), posinf=0.0)
    outer, both = (weights[way > _SHELL**-k].sum() for k in (1, 2))
    if not outer > _EDGE_SHARE * weights.sum():
        return None
    i = np.argmax(np.where(weights > 0, way, 0.0))
    if outer < _LEVEL_SHARE * both:
        return Remainder(x[i], domain.log_mass + math.log(outer / (weights.sum() - outer)))
    return Remainder(np.where(ways[i] > 1 / _SHELL, np.sign(x[i]) * np.inf, x[i]), math.inf)


def _checked(density: Density, mode: Mode, region: SearchRegion) -> Density:
    """The density, once it is known to be defined and precise around its mode."""
    x = np.concatenate([mode.x[None], scatter.near(mode, _N_DEFINED)])
    x = x[region.contains(x)]
    refuse_undefined(density, x, density.probe(x))
    return settle(density, x[:N_SETTLED])


def _budget(found: Found, effort: float) -> Budget:
    density, d = found.region.density, len(found.modes[0].x)
    if density.graph is not None or len(found.modes) > 1:
        return Budget(max(_FULL_ROUND, _ROUND * d), math.inf)
    return Budget(_ROUND * (d + 1), _FRUGAL * d * max(effort, 1.0))
