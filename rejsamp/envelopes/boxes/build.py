"""Prove an envelope of boxes over the whole support, or give up and say what was learned."""

from __future__ import annotations

import math
from typing import NamedTuple

import attrs
import numpy as np

from ...arrays import Array, exp, log_sum
from ...bounds.enclosure import Expression
from ...bounds.frame import Frame
from ...bounds.refusals import zero_everywhere
from ...bounds.taylor import TaylorBounds
from ...density.checks import settle
from ...density.density import Density
from ...errors import Guarantee
from ...search.objective import Mode
from ...search.tails import (
    FURTHEST,
    LEVEL_RATE,
    MARGIN,
    NEGLIGIBLE,
    Domain,
    least_box,
    probed_domain,
)
from ...support import Support
from ..base import Claim
from ..options import Options
from .cells import Boxes
from .closing import FIRST_GAP, closed
from .envelope import BoxEnvelope
from .remainders import ends, remainder
from .search import starts_from, unexplored

MOST_AXES = max(FIRST_GAP)
# Below this acceptance a fitted proposal is likely to serve better than a proof: in up to three
# dimensions, in more, and where a proof is required.
_LEAST_ACCEPTANCE, _LEAST_ABOVE_THREE, _LEAST_IF_REQUIRED = 0.01, 0.08, 1e-4
# Probes alone refuse a density only with this share unresolved, as its mass is not yet known.
_PLAINLY_UNRESOLVED = 1e-2
# The mass that was found ends where this share of it lies further out.
_OUTERMOST = 0.01
# A value this far above the known mode's, in logs, belongs to a mode that dwarfs it.
_FAR_HIGHER = 10.0
# A box so many widths from the mode is no part of its peak.
_ELSEWHERE = 10.0
_N_LOOSEST = 64
_N_TRIALS, _MOST_WIDENINGS = 2048, 4


class OpenProof(NamedTuple):
    """Why the bounds did not close, and points from which to search for modes.

    ``saw_higher`` is whether the boxes found values far above that of the mode they were given.
    """

    reason: str
    starts: Array
    saw_higher: bool


class _Closed(NamedTuple):
    """Boxes, with proposals from under their hat and f/hat at each."""

    cells: Boxes
    x: Array
    ratio: Array

    @property
    def log_mass(self) -> float:
        return log_sum(self.cells.log_hat) + math.log(self.ratio.mean())


def box_envelope(density: Density, modes: list[Mode], options: Options) -> BoxEnvelope | OpenProof:
    if modes:
        domain = probed_domain(density, modes)
        domain.checked(density, options.is_proper, _PLAINLY_UNRESOLVED)
        centre, covariance = modes[0].x, modes[0].covariance
    else:
        frame = unexplored(density.support)
        domain, centre = Domain(frame.domain, [], -math.inf), frame.origin
        covariance = np.diag(frame.scale**2)
    for _ in range(_MOST_WIDENINGS):
        proof = _attempt(density, domain, centre, covariance, options)
        if isinstance(proof, Boxes) and proof.log_hat.max() == -np.inf:
            widest = least_box(density.support, 0 * centre, centre * 0 + FURTHEST, np.abs(centre))
            if _holds(domain.box, widest):
                raise zero_everywhere(density, proven=True)
            domain = attrs.evolve(domain, box=widest)
            continue
        if isinstance(proof, Boxes):
            return _open(proof, options)
        covered, domain = domain.box, _accounted(proof, domain)
        if _holds(covered, domain.box):
            share = domain.checked(density, options.is_proper).unresolved_mass
            density = settle(density, proof.x[np.argsort(-proof.ratio)[:6]])
            return BoxEnvelope(density, proof.cells, Claim(Guarantee.PROVEN, "", covered, share))
    return _open(proof if isinstance(proof, Boxes) else proof.cells, options)


def _holds(outer: Support, inner: Support) -> bool:
    return bool(np.all(outer.low <= inner.low) and np.all(outer.high >= inner.high))


def _open(cells: Boxes, options: Options) -> OpenProof:
    loosest = cells.frame.to_x(cells.centres[np.argmax(cells.log_hat)])
    place = cells.bounds.expression.density.at(loosest)
    reason = f"the interval bounds did not close near {place} within their budget"
    saw_higher = bool(cells.middle.max() > cells.bounds.at_origin + _FAR_HIGHER)
    return OpenProof(reason, starts_from(cells, options.effort), saw_higher)


def _attempt(
    density: Density, domain: Domain, centre: Array, covariance: Array, options: Options
) -> _Closed | Boxes:
    """Boxes that accept enough; or else the best that were made."""
    d, attempts = len(centre), []
    least = _LEAST_ACCEPTANCE if d <= 3 else _LEAST_ABOVE_THREE
    least = _LEAST_IF_REQUIRED if options.require_proof else least
    frames = [Frame.whitened(domain.box, density.support, centre, covariance)]
    if frames[0].is_sheared.any():
        frames.append(Frame.plain(domain.box, centre, np.sqrt(np.diag(covariance))))
    for frame in frames:
        cells = Boxes.cover(TaylorBounds(Expression.of(density), frame), options.effort)
        cells = closed(cells, domain.log_mass, options)
        if math.isfinite(log_sum(cells.log_hat)):
            trial = BoxEnvelope(density, cells, Claim(Guarantee.PROVEN, "", domain.box, 0.0))
            x, ratio = trial.weigh(_N_TRIALS)
            if ratio.mean() > least:
                return _Closed(cells, x, ratio)
        attempts.append(cells)
        if not _is_shear_to_blame(cells):
            break
    return min(attempts, key=lambda cells: log_sum(cells.log_hat))


def _is_shear_to_blame(cells: Boxes) -> bool:
    """Whether the loosest boxes lie along a slanted face, or on mass that has another shape."""
    if cells.bounds.is_concave:
        return False
    rows = np.argsort(-cells.log_hat)[:_N_LOOSEST]
    straddles = cells.bounds.plain.clipped(cells.low[rows].T, cells.high[rows].T)[2]
    distance = np.abs((cells.centres - cells.frame.origin) / cells.frame.scale).max(axis=1)
    has_mass = cells.middle > cells.bounds.at_origin - _FAR_HIGHER
    return bool(straddles.mean() > 0.5 or np.any(has_mass & (distance > _ELSEWHERE)))


def _accounted(proof: _Closed, probed: Domain) -> Domain:
    """The remainders that the boxes show, and the box that the mass which they found calls for."""
    cells, frame, log_mass = proof.cells, proof.cells.frame, proof.log_mass
    support = cells.bounds.expression.density.support
    box, remainders = np.stack([frame.domain.low, frame.domain.high]), []
    needed = np.minimum(MARGIN / 2 * _extent(proof.x - frame.origin, proof.ratio), FURTHEST / 2)
    reach = np.abs(box - frame.origin)
    for end in ends(cells):
        if (found := remainder(cells, end, log_mass)) is None:
            continue
        left_out, rate = found
        remainders.append(left_out)
        surplus = left_out.log_mass - log_mass - math.log(100 * NEGLIGIBLE)
        if end.kind == "tail" and surplus > 0:
            further = end.distance * exp((surplus + math.log(100)) / max(rate, LEVEL_RATE))
            needed[end.axis] = max(needed[end.axis], min(further, FURTHEST / 2))
    short = np.isinf([support.low, support.high]) & (reach < needed)
    box = np.where(short, frame.origin + np.outer([-2, 2], needed), box)
    # Rays and slices measure the same remainders, and either may miss some.
    accounts = (Domain(Support(*box), found, log_mass) for found in (remainders, probed.remainders))
    return max(accounts, key=lambda domain: domain.unresolved_mass)


def _extent(offsets: Array, weights: Array) -> Array:
    """For each axis, the distance within which all but the outermost of the mass lies."""
    order = np.argsort(-np.abs(offsets), axis=0)
    outside = np.cumsum(weights[order], axis=0) < _OUTERMOST * weights.sum()
    axes = np.arange(offsets.shape[1])
    return np.asarray(np.abs(offsets[order[outside.sum(axis=0), axes], axes]))
