"""Prove an envelope of boxes over the whole support, or give up and say what was learned."""

from __future__ import annotations

import math
from typing import NamedTuple

import attrs
import numpy as np

from ...arrays import Array, log_sum
from ...bounds.enclosure import Expression
from ...bounds.frame import Frame
from ...bounds.refusals import not_integrable, zero_everywhere
from ...bounds.remainder import MAX_UNRESOLVED
from ...bounds.taylor import TaylorBounds
from ...density.checks import N_SETTLED, settle
from ...density.density import Density
from ...errors import Guarantee
from ...search.objective import Mode
from ...search.remainders import FURTHEST, MARGIN, NEGLIGIBLE, Domain, Remainder, least_box
from ...search.tails import probed_domain
from ...support import Support
from ..base import Claim
from ..options import Options
from .cells import Boxes
from .closing import FIRST_GAP, closed
from .envelope import BoxEnvelope
from .poles import improper_pole
from .remainders import ends, remainder
from .search import starts_from, unexplored

MOST_AXES = max(FIRST_GAP)
# Below this acceptance a fitted proposal may serve better than a proof: in up to three
# dimensions, and in more. Below the last, boxes are of no use.
_GOOD_ACCEPTANCE, _GOOD_ABOVE_THREE, _LEAST_ACCEPTANCE = 0.01, 0.08, 1e-4
# Probes alone refuse a density only with this share unresolved, as its mass is not yet known.
_PLAINLY_UNRESOLVED = 1e-2
# The mass that was found ends where this share of it lies further out.
_OUTERMOST = 0.01
# A value this far above the known mode's, in logs, belongs to a mode that dwarfs it.
_FAR_HIGHER = 10.0
# A box so many widths from the mode is no part of its peak.
_ELSEWHERE = 10.0
# The boxes that are looked at for why a proof failed: the loosest, and of those with no bound.
_N_LOOSEST, _N_CROSSINGS = 64, 4
# A tail with this share of the mass is worth another proof, on a wider domain.
_WORTH_WIDENING = 2e-7
_N_TRIALS, _MOST_WIDENINGS = 2048, 4


class OpenProof(NamedTuple):
    """Why the bounds did not close, and points from which to search for modes.

    Attributes
    ----------
    saw_higher : bool
        Whether the boxes found values far above that of the mode that they were given.
    loose : BoxEnvelope or None
        A proven envelope, if there is one but it accepts little.
    """

    reason: str
    starts: Array
    saw_higher: bool
    loose: BoxEnvelope | None = None


class _Closed(NamedTuple):
    """Boxes, with proposals from under their hat and f/hat at each."""

    cells: Boxes
    x: Array
    ratio: Array

    @property
    def log_mass(self) -> float:
        return log_sum(self.cells.log_hat) + math.log(self.ratio.mean())

    @property
    def is_good(self) -> bool:
        least = _GOOD_ACCEPTANCE if self.x.shape[1] <= 3 else _GOOD_ABOVE_THREE
        return bool(self.ratio.mean() > least)


def box_envelope(density: Density, modes: list[Mode], options: Options) -> BoxEnvelope | OpenProof:
    modes = [mode for mode in modes if math.isfinite(mode.log_mass)]
    if modes:
        domain = probed_domain(density, modes).checked(
            density, options.is_proper, _PLAINLY_UNRESOLVED
        )
        centre, covariance = modes[0].x, modes[0].covariance
    else:
        frame = unexplored(density.support)
        domain, centre = Domain(frame.domain, -math.inf), frame.origin
        covariance = np.diag(frame.scale**2)
    most, by_rays = _PLAINLY_UNRESOLVED, domain.remainders
    for _ in range(_MOST_WIDENINGS):
        proof = _attempt(density, domain, centre, covariance, options)
        if isinstance(proof, Boxes) and proof.log_hat.max() == -np.inf:
            widest = least_box(density.support, 0 * centre, centre * 0 + FURTHEST, np.abs(centre))
            if _holds(domain.box, widest):
                raise zero_everywhere(density, proven=True)
            domain = attrs.evolve(domain, box=widest)
            continue
        if isinstance(proof, Boxes):
            # Mass that called for a wider domain is not left out for want of a proof there.
            domain.checked(density, options.is_proper, most)
            return _open(proof, options)
        most = MAX_UNRESOLVED
        if not proof.cells.frame.is_sheared.any():
            # A shear that failed on this domain is not tried on a wider one.
            covariance = np.diag(np.diag(covariance))
        covered, domain = domain.box, _accounted(proof, by_rays)
        if _holds(covered, domain.box):
            share = domain.checked(density, options.is_proper).unresolved_mass
            density = settle(density, proof.x[np.argsort(-proof.ratio)[:N_SETTLED]])
            claim = Claim(Guarantee.PROVEN, "", covered, share)
            envelope = BoxEnvelope(density, proof.cells, claim)
            if proof.is_good or options.require_proof:
                return envelope
            return _open(proof.cells, options)._replace(loose=envelope)
    return _open(proof if isinstance(proof, Boxes) else proof.cells, options)


def _holds(outer: Support, inner: Support) -> bool:
    return bool(np.all(outer.low <= inner.low) and np.all(outer.high >= inner.high))


def _open(cells: Boxes, options: Options) -> OpenProof:
    loosest = cells.frame.to_x(cells.centres[np.argmax(cells.log_hat)])
    density = cells.bounds.expression.density
    rows = np.flatnonzero((cells.top == np.inf) & ~cells.holes)
    rows = rows[:: 1 + len(rows) // _N_CROSSINGS]
    if (pole := improper_pole(cells.bounds.plain, cells.low[rows], cells.high[rows])) is not None:
        raise not_integrable(density, pole, options.is_proper)
    reason = f"the interval bounds did not close near {density.at(loosest)} within their budget"
    saw_higher = bool(cells.middle.max() > cells.bounds.at_origin + _FAR_HIGHER)
    return OpenProof(reason, starts_from(cells, options.effort), saw_higher)


def _attempt(
    density: Density, domain: Domain, centre: Array, covariance: Array, options: Options
) -> _Closed | Boxes:
    """The boxes with the lowest hat, closed if they accept anything to speak of."""
    attempts: list[tuple[Boxes, _Closed | None]] = []
    frames = [Frame.whitened(domain.box, density.support, centre, covariance)]
    if frames[0].is_sheared.any():
        frames.append(Frame.plain(domain.box, centre, np.sqrt(np.diag(covariance))))
    for frame in frames:
        cells = Boxes.cover(TaylorBounds(Expression.of(density), frame), options.effort)
        cells = closed(cells, domain.log_mass, options)
        attempts.append((cells, proof := _tried(density, cells)))
        if (proof is not None and proof.is_good) or not _is_shear_to_blame(cells):
            break
    cells, proof = min(attempts, key=lambda attempt: log_sum(attempt[0].log_hat))
    return cells if proof is None else proof


def _tried(density: Density, cells: Boxes) -> _Closed | None:
    if not math.isfinite(log_sum(cells.log_hat)):
        return None
    claim = Claim(Guarantee.PROVEN, "", cells.frame.domain, 0.0)
    x, ratio = BoxEnvelope(density, cells, claim).weigh(_N_TRIALS)
    return _Closed(cells, x, ratio) if ratio.mean() > _LEAST_ACCEPTANCE else None


def _is_shear_to_blame(cells: Boxes) -> bool:
    """Whether the loosest boxes lie along a slanted face, or on mass that has another shape."""
    if cells.bounds.is_concave:
        return False
    rows = np.argsort(-cells.log_hat)[:_N_LOOSEST]
    straddles = cells.bounds.plain.clipped(cells.low[rows].T, cells.high[rows].T)[2]
    distance = np.abs((cells.centres - cells.frame.origin) / cells.frame.scale).max(axis=1)
    has_mass = cells.middle > cells.bounds.at_origin - _FAR_HIGHER
    return bool(straddles.mean() > 0.5 or np.any(has_mass & (distance > _ELSEWHERE)))


def _accounted(proof: _Closed, by_rays: tuple[Remainder, ...]) -> Domain:
    """The remainders that the boxes show, and the box that the mass which they found calls for."""
    cells, frame, log_mass = proof.cells, proof.cells.frame, proof.log_mass
    support = cells.bounds.expression.density.support
    box, remainders = np.stack([frame.domain.low, frame.domain.high]), []
    needed = MARGIN / 2 * _extent(proof.x - frame.origin, proof.ratio)
    reach = np.abs(box - frame.origin)
    for end in ends(cells):
        if (found := remainder(cells, end, log_mass)) is None:
            continue
        left_out, trend = found
        remainders.append(left_out)
        if end.is_tail and left_out.log_mass > log_mass + math.log(_WORTH_WIDENING):
            needed[end.axis] = max(needed[end.axis], trend.reach(log_mass + math.log(NEGLIGIBLE)))
    needed = np.minimum(needed, FURTHEST / 2)
    short = np.isinf([support.low, support.high]) & (reach < needed)
    box = np.where(short, frame.origin + np.outer([-2, 2], needed), box)
    # Rays and slices measure the same remainders, and either may miss some.
    accounts = (Domain(Support(*box), log_mass).plus(*found) for found in (remainders, by_rays))
    return max(accounts, key=lambda domain: domain.unresolved_mass)


def _extent(offsets: Array, weights: Array) -> Array:
    """For each axis, the distance within which all but the outermost of the mass lies."""
    order = np.argsort(-np.abs(offsets), axis=0)
    outside = np.cumsum(weights[order], axis=0) < _OUTERMOST * weights.sum()
    axes = np.arange(offsets.shape[1])
    return np.asarray(np.abs(offsets[order[outside.sum(axis=0), axes], axes]))
