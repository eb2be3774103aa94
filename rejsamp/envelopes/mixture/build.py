"""Search a density for its modes, and fit an estimated envelope to them."""

from __future__ import annotations

import functools
import math

import attrs
import numpy as np

from ...arrays import Array
from ...bounds.refusals import not_integrable, unresolved, zero_everywhere
from ...bounds.remainder import MAX_UNRESOLVED
from ...bounds.undefined import refuse_undefined
from ...density.checks import settle
from ...density.density import Density
from ...errors import Guarantee
from ...search.modes import Found, search_modes
from ...search.objective import Mode
from ...search.overflow import knowing_modes
from ...search.region import SearchRegion
from ...search.tails import MARGIN, find_domain
from ...support import Support
from ..base import Claim
from ..options import Options
from .envelope import FittedEnvelope
from .fit import Budget, Fit

# The points of a round of fitting, for each axis; and at least, where none need be saved.
_ROUND, _FULL_ROUND = 150, 3000
# Code that cannot be traced may be costly. If it has one mode, no round begins after so many
# evaluations for each axis. That leaves room for the last round and climbs, within 4,000 in all.
_FRUGAL = 2700
# The points around the mode at which the target must be defined, and must be precise.
_N_DEFINED, _N_SETTLED = 128, 6
# Shells of this ratio at the edge of the box are weighed with so many proposals. The outer one may
# hold this share of the mass; with this share of the two, the mass is not falling off.
_SHELL, _N_WEIGHED, _EDGE_SHARE, _LEVEL_SHARE = 256.0, 4096, 2e-3, 0.35


def estimated_envelope(
    density: Density, options: Options, reason: str, starts: Array | None = None
) -> FittedEnvelope:
    """``starts`` are points from which to climb, best first; ``reason`` is why no proof is had."""
    starts = options.points[:0] if starts is None else starts
    found = search_modes(density, options.points, starts, options.effort, options.progress)
    if not found.modes:
        raise zero_everywhere(density, proven=False)
    return _fitted(found, options, reason, starts[:0], density.n_evaluations)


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
    domain = find_domain(density, found.modes, found.region.box, options.is_proper)
    region = attrs.evolve(
        found.region, density=_checked(density, mode, found.region), box=domain.box
    )
    share = domain.unresolved_mass + _beside_simplex(region, mode)
    claim = Claim(Guarantee.ESTIMATED, reason, domain.box, share, found.doubt)
    budget = _budget(found, options.effort)
    left = attrs.evolve(budget, n_evaluations=budget.n_evaluations - n_spent)
    fit = Fit.start(region, found.modes).knowing(known).improved(left, options.progress)
    # The progress bar is gone by the time of a repair, and could not be pickled.
    later = Options(options.points, effort=options.effort, is_proper=options.is_proper)
    again = functools.partial(_search_again, found, later, reason)
    envelope = FittedEnvelope(fit, budget, claim, again)
    _refuse_mass_at_edge(envelope, domain.box, options.is_proper)
    return envelope


def _refuse_mass_at_edge(envelope: FittedEnvelope, box: Support, is_proper: bool) -> None:
    """A fit may follow a ridge that no ray from the mode did, out to where the box was cut."""
    density, centre = envelope.density, envelope.fit.mode.x
    ends = np.stack([box.low, box.high])
    was_infinite = np.isinf([density.support.low, density.support.high])
    # An end that was cut for cancellation is near the mass, and has been accounted for.
    is_cut = was_infinite & (
        np.abs(ends - centre) > MARGIN * np.sqrt(np.diag(envelope.fit.mode.covariance))
    )
    reach = np.where(is_cut, ends - centre, np.inf)

    def distance(x: Array) -> Array:
        """As a share of the way to the nearest cut."""
        return np.asarray(((x - centre)[:, None] / reach).max(axis=(1, 2)))

    # Proposals cost no evaluations, and hardly any go so far unless the mass does.
    x = envelope.propose(_N_WEIGHED, np.random.default_rng(0)).points
    if np.mean((distance(x) > 1 / _SHELL) & box.contains(x)) < _EDGE_SHARE:
        return
    x, ratio = envelope.weigh(_N_WEIGHED)
    outer, both = (ratio[distance(x) > _SHELL**-k].sum() for k in (1, 2))
    if not outer > _EDGE_SHARE * ratio.sum():
        return
    furthest = x[np.argmax(distance(x) * (ratio > 0))]
    if outer < _LEVEL_SHARE * both:
        raise unresolved(density, furthest, outer / ratio.sum())
    is_far = ((furthest - centre) / reach).max(axis=0) > 1 / _SHELL
    raise not_integrable(density, np.where(is_far, np.sign(furthest) * np.inf, furthest), is_proper)


def _checked(density: Density, mode: Mode, region: SearchRegion) -> Density:
    """The density, once it is known to be defined and precise around its mode."""
    steps = np.random.default_rng(0).standard_normal((_N_DEFINED, len(mode.x)))
    x = np.concatenate([mode.x[None], mode.x + steps @ mode.axes])
    x = x[region.contains(x)]
    refuse_undefined(density, x, density.probe(x))
    return settle(density, x[:_N_SETTLED])


def _beside_simplex(region: SearchRegion, mode: Mode) -> float:
    """The share of the mass that is nearer the wall of a simplex than doubles can be."""
    if not len(region.shares):
        return 0.0
    x, share = region.beside_simplex(mode)
    if share > MAX_UNRESOLVED:
        raise unresolved(region.density, x, min(share, 1.0))
    return share


def _budget(found: Found, effort: float) -> Budget:
    density, d = found.region.density, len(found.modes[0].x)
    if density.graph is not None or len(found.modes) > 1:
        return Budget(max(_FULL_ROUND, _ROUND * d), math.inf)
    return Budget(_ROUND * (d + 1), _FRUGAL * d * max(effort, 1.0))
