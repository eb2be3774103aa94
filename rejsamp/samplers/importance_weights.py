"""The ratios f/g at a proposal's draws, for the methods that need no bound on them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..arrays import HUGE, Array
from ..density.pair import Pair
from ..errors import DensityError, EnvelopeError, show

_N_PROBES = 128


def weighted_draws(pair: Pair, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """n draws from the proposal, and log(f/g) at them."""
    # A draw that rounds to a pole at an end of the support stands for its neighbours inside.
    inside = pair.proposal_density.support.interior()
    points = np.clip(pair.draw(n, rng), inside.low, inside.high)
    log_f, log_g = pair.log_target(points), pair.log_proposal(points)
    with np.errstate(all="ignore"):
        log_weights = np.where(log_f == -np.inf, -np.inf, log_f - log_g)
    for i in np.flatnonzero(~(log_weights < np.inf)):
        if log_g[i] == -np.inf:
            fault = "the proposal's density is zero, though it drew that point: its sample and its "
            fault += "density disagree, or its pdf underflows and should be written as a logpdf"
        else:
            fault = "the target is infinite: if it overflows, write it as a logpdf"
        raise DensityError(f"At x = {show(points[i])} {fault}.", x=points[i])
    return points, log_weights


def require_covered(pair: Pair) -> None:
    """Raise if the target has mass where the proposal cannot draw."""
    draws = pair.draw(_N_PROBES, np.random.default_rng(0))
    wanted = pair.density.support.interior()
    with np.errstate(all="ignore"):
        for points in _beyond(pair, np.clip(draws, wanted.low, wanted.high)):
            log_f = pair.density.probe(points)
            if np.any(log_f > -np.inf):
                raise uncovered(pair, points[np.nanargmax(log_f)])
        _require_no_hole(pair, draws)


def uncovered(pair: Pair, x: Array) -> EnvelopeError:
    """The error for a point at which f is positive and g is zero."""
    return EnvelopeError(
        f"The proposal misses part of the target: at x = {show(x)} the target is positive, but the "
        f"proposal, with support {pair.proposal_density.support.pairs()}, never draws there. Use a "
        "proposal that covers the target's support, or truncate the target.",
        x=x,
    )


def _beyond(pair: Pair, base: Array) -> Iterator[Array]:
    """Points of the target's support past each face of the proposal's, at all distances."""
    wanted, offered = pair.density.support.interior(), pair.proposal_density.support
    u = (np.arange(_N_PROBES) + 0.5) / _N_PROBES
    faces = ((-1, offered.low, wanted.low), (1, offered.high, wanted.high))
    for sign, edges, ends in faces:
        for axis, (edge, end) in enumerate(zip(edges.ravel(), ends.ravel(), strict=True)):
            room = min(sign * (end - edge), HUGE)
            if not room > 0:
                continue
            scale = min(room, max(1.0, np.ptp(base.reshape(_N_PROBES, -1)[:, axis])))
            distance = np.concatenate([min(room, 16 * scale) * u, scale * 10 ** (18 * u - 9)])
            distance = np.ceil(distance) if wanted.integer else distance
            points = np.concatenate([base, base])
            points.reshape(len(points), -1)[:, axis] = edge + sign * np.minimum(distance, room)
            points = np.clip(points, wanted.low, wanted.high)
            yield np.unique(points[~offered.contains(points)], axis=0)


def _require_no_hole(pair: Pair, draws: Array) -> None:
    """Look between the proposal's draws, where its declared support says nothing of gaps."""
    share = np.random.default_rng(1).random(draws.shape)
    points = share * draws + (1 - share) * draws[::-1]
    points = np.round(points) if pair.density.support.integer else points
    support = pair.density.support
    points = points[support.contains(points) & pair.proposal_density.support.contains(points)]
    holes = points[pair.proposal_density.probe(points) == -np.inf]
    if len(holes):
        log_f = pair.density.probe(holes)
        # g may only have underflowed, which does no harm where f is negligible too.
        typical = np.fmax.reduce(pair.density.probe(points))
        if np.any(log_f > typical - 30):
            raise uncovered(pair, holes[np.nanargmax(log_f)])
