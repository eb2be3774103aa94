"""A search for points at which the target is above the hat or below the squeeze."""

from __future__ import annotations

import numpy as np

from ...arrays import Array, exp
from ...bounds import grids
from ...bounds.enclosure import LOST
from ...envelopes.steps.envelope import StepEnvelope
from ...errors import Guarantee, show
from ..quadrature import Quadrature
from ..subject import Subject
from .report import Check

_ORDINARY_OCTAVES = (-10, 30)
_CLIMBERS = 32
_MOST_SUSPECTS = 2048
# In logs: values so far below the least at a typical point are often mere rounding.
_DEPTH = 40.0
# Probed bounds in a far tail are often missed by the function's rounding. That is no fault if it
# could move no more of the mass than this, in logs.
_LOG_HARMLESS = -20.0


def univariate_points(quadrature: Quadrature, n: int, rng: np.random.Generator) -> Array:
    """Points in every cell, at every scale, and evenly through and around the mass."""
    edges = quadrature.edges
    cell = rng.integers(len(edges) - 1, size=n // 2)
    low, high = quadrature.quantiles(np.array([0.001, 0.999]))
    even = (np.arange(n // 2) + rng.random()) / (n // 2)
    points = [
        grids.between(edges[cell], edges[cell + 1], rng.random(len(cell))),
        *(low + (high - low) * (0.5 + reach * (even - 0.5)) for reach in (1.5, 20.0)),
        grids.dense(quadrature.domain, 2),
        # Set-up's grids are the same for every seed. These are not, so they see what it missed.
        rng.choice([-1, 1], n // 2) * 2.0 ** rng.uniform(*_ORDINARY_OCTAVES, n // 2),
    ]
    if np.isfinite(width := quadrature.domain.high - quadrature.domain.low):
        points.append(quadrature.domain.low + width * even)
    return grids.within(np.concatenate(points), edges[0], edges[-1], quadrature.integer)


def stretched_points(typical: Array, n: int, rng: np.random.Generator) -> Array:
    """Typical points, pulled in and pushed out."""
    centre = np.median(typical, axis=0)
    factors = 2.0 ** rng.uniform(-2, 3, (n, 1))
    points: Array = centre + factors * (typical[rng.integers(len(typical), size=n)] - centre)
    return points


def scan(subject: Subject, points: Array, typical: Array) -> tuple[Check, Array]:
    """The check, and the points at which the target came closest to the hat.

    ``typical`` are points with mass; they give the scale of x and of f.
    """
    envelope = subject.envelope
    levels = subject.log_f(typical)
    floor = levels[levels > -np.inf].min(initial=np.inf) - _DEPTH
    x, above, below = _excess(subject, points, floor)
    starts = x[np.argsort(-above)[:_CLIMBERS]]
    climbed = _excess(subject, _climb(subject, starts, typical, floor), floor)
    x, above, below = (
        np.concatenate(pair) for pair in zip((x, above, below), climbed, strict=True)
    )
    highest = x[np.argsort(-above)[:_CLIMBERS]]

    for excess, side in ((above, "above the envelope"), (below, "below the squeeze")):
        suspects = np.argsort(-excess)[: min(np.count_nonzero(excess > 0), _MOST_SUSPECTS)]
        if len(suspects):
            violations = suspects[excess[suspects] > envelope.noise(x[suspects])]
            if envelope.claim.guarantee is not Guarantee.PROVEN and len(violations):
                log_bias = _log_bias(subject, x[violations], excess[violations], typical)
                violations = violations[~(log_bias < _LOG_HARMLESS)]
            if len(violations):
                factor = exp(excess[violations[0]] if excess is above else -excess[violations[0]])
                detail = (
                    f"the target is {side} at x = {show(x[violations[0]])}, where it is "
                    f"{factor:.9g} times as high, so the draws are biased"
                )
                return Check("envelope", False, detail), highest
    largest = exp(min(above.max(initial=-np.inf), 0.0))
    detail = f"it holds at {len(x):,} points; the largest f/(M·g) is {largest:.6g}"
    return Check("envelope", True, detail), highest


def _log_bias(subject: Subject, x: Array, excess: Array, typical: Array) -> Array:
    """The share of the mass that each violation would move, were it as wide as it is far out."""
    low, centre, high = np.quantile(typical, [0.25, 0.5, 0.75], axis=0)
    stretch = np.fmax(np.abs(x - centre) / (high - low), 1.0).reshape(len(x), -1)
    height = np.maximum(subject.log_f(x), subject.envelope.log_squeeze(x))
    height -= np.median(subject.log_f(typical))
    return np.asarray(height + np.log(np.minimum(excess, 1.0)) + np.log(stretch).sum(axis=1))


def _excess(subject: Subject, x: Array, floor: float) -> tuple[Array, Array, Array]:
    """The usable points, and how far log f is above the hat and below the squeeze at each."""
    envelope = subject.envelope
    x = x[envelope.interior.contains(x)]
    if not len(x):
        return x, np.empty(0), np.empty(0)
    log_f = envelope.density.probe(x)
    usable = log_f < np.inf
    x, log_f = x[usable], log_f[usable]
    log_squeeze = envelope.log_squeeze(x)
    rounding = envelope.density.rounding(log_f)
    # The proposal is not asked about points that do not matter: it may overflow there.
    matters, above = log_f > floor, np.full(len(x), -np.inf)
    if matters.any():
        above[matters] = log_f[matters] - envelope.log_hat(x[matters])
    if isinstance(envelope, StepEnvelope):
        # Remainders have no hat by design, and their mass is `unresolved_mass`.
        above[envelope.cells.state[envelope.cells.locate(x)] & LOST > 0] = -np.inf
    below = np.where(log_squeeze > floor, log_squeeze - log_f, -np.inf)
    return x, np.fmax(above - rounding, -np.inf), np.fmax(below - rounding, -np.inf)


def _climb(subject: Subject, x: Array, typical: Array, floor: float) -> Array:
    """A random ascent of f/hat with shrinking steps, since a grid passes over narrow peaks."""
    rng, tried = subject.rng, [x]
    for length in np.geomspace(0.3, 1e-5, 16):
        if not len(x):
            break
        near = np.repeat(x, 8, axis=0)
        first, second = typical[rng.integers(len(typical), size=(2, len(near)))]
        near = near + length * (first - second)
        near = np.round(near) if subject.envelope.density.support.integer else near
        x, above, _ = _excess(subject, np.concatenate([x, near]), floor)
        x = x[np.argsort(-above)[:_CLIMBERS]]
        tried.append(x)
    return np.concatenate(tried)
