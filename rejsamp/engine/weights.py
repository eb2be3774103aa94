"""The ratios f/g at a proposal's draws, for the methods that need no bound on them."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..arrays import HUGE, Array
from ..density.pair import Pair
from ..errors import DensityError, EnvelopeError, WeightWarning, show, warn

_N_PROBES = 128
# Past a face of the proposal's support, probes lie evenly over so many of its widths, and
# geometrically over so many decades either way.
_WIDTHS, _DECADES = 16, 9
# Where log f is so far below its typical value, the target has no mass to speak of.
_FADED = 30.0
# An effective size that reaches either of these, in draws or as a share of the points, is enough.
_HEALTHY_SIZE, _HEALTHY_SHARE = 100, 0.25
# Below this share of the total, no one weight moves an estimate.
_DOMINANT_WEIGHT = 0.002
# The tail of the weights is at most this share of them; too few in it say nothing of its shape.
_TAIL_SHARE, _FEWEST_IN_TAIL = 0.1, 20


def weighted_draws(pair: Pair, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """n draws from the proposal, and log(f/g) at them."""
    # A draw that rounds to a pole at an end of the support stands for its neighbours inside.
    inside = pair.proposal_density.support.interior()
    points = np.clip(pair.draw(n, rng), inside.low, inside.high)
    log_f, log_g = pair.log_target(points), pair.log_proposal(points)
    with np.errstate(all="ignore"):
        log_weights = np.where(log_f == -np.inf, -np.inf, log_f - log_g)
    if not (finite := log_weights < np.inf).all():
        i = finite.argmin()
        if log_g[i] == -np.inf:
            cause = "the proposal's density is zero, though it drew that point: its sample and its "
            cause += "density disagree, or its pdf underflows and should be written as a logpdf"
        else:
            cause = "the target is infinite: if it overflows, write it as a logpdf"
        raise DensityError(f"At x = {show(points[i])} {cause}.", x=points[i])
    return points, log_weights


def no_weight(n: int) -> DensityError:
    return DensityError(
        f"The target is zero at all {n:,} points that the proposal drew. Move the proposal to "
        "where the target has its mass; if the target is a pdf that underflows, write its logpdf."
    )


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
            even, geometric = min(room, _WIDTHS * scale) * u, scale * 10 ** (_DECADES * (2 * u - 1))
            distance = np.concatenate([even, geometric])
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
        if np.any(log_f > typical - _FADED):
            raise uncovered(pair, holes[np.nanargmax(log_f)])


def warn_if_dominated(log_weights: Array, weights: Array, effective_size: float) -> None:
    n, largest = len(weights), float(weights.max())
    few = effective_size < min(_HEALTHY_SHARE * n, _HEALTHY_SIZE)
    # Bounded weights can look heavy-tailed too, but then no single one matters.
    if few or (largest > _DOMINANT_WEIGHT and _has_heavy_tail(log_weights)):
        warn(
            f"A few weights dominate: the largest is {largest:.1%} of the total, and the {n:,} "
            f"points are worth at most {effective_size:,.0f} draws. Estimates and their errors are "
            "unreliable. Use a proposal that is closer to the target and has heavier tails.",
            WeightWarning,
        )


def _has_heavy_tail(log_weights: Array) -> bool:
    """Whether P(weight > w) falls as w^(−1/k) with k above ½, which leaves no variance."""
    positive = log_weights[log_weights > -np.inf]
    n_top = int(min(_TAIL_SHARE * len(positive), math.sqrt(len(positive))))
    if n_top < _FEWEST_IN_TAIL:
        return False
    top = np.partition(positive, -n_top - 1)[-n_top - 1 :]
    # Hill's estimate of k, which has to clear ½ by two standard errors.
    return bool(np.mean(top[1:] - top[0]) > 0.5 + 1 / math.sqrt(n_top))
