"""A search for mass in the part of the support that the sampler's domain leaves out."""

from __future__ import annotations

import math

import attrs
import numpy as np

from ...arrays import HUGE, Array, exp, log_sum
from ...bounds import grids
from ...bounds.enclosure import LOST, Expression
from ...bounds.mean_value import IntervalBounds
from ...bounds.probes import Probes
from ...density.density import Density
from ...envelopes.base import Envelope
from ...envelopes.steps.cover import runs_of
from ...envelopes.steps.envelope import StepEnvelope
from ...errors import show
from ...graph.interval import Interval
from ...search.limits import above_noise, affordable
from ...support import Support
from ..subject import Subject
from .report import FALSE_ALARM_RATE, Check, skipped

NAME = "outside the domain"
# The share of the mass that fails the check, beyond what the sampler says that it leaves out.
_MISSED, _MARGIN = 1e-4, 10.0
# A peak is climbed until its neighbours are this close to it, in logs.
_FLAT = 0.01
_MOST_HOLES, _FEW_DOUBLES = 4, 8
# Multivariate probes go up to so many e-folds of the draws' spread away from them.
_N_PROBES, _LOG_RANGES = 8192, (30.0, 600.0)


def check_outside(subject: Subject, draws: Array, log_mass: float) -> Check:
    """``log_mass`` is the log of the target's integral over the domain."""
    density, claim = subject.envelope.density, subject.envelope.claim
    holes = _holes(subject.envelope)
    if claim.domain.pairs() == density.support.pairs() and not holes:
        return Check(NAME, True, "the domain is the whole support")
    density = attrs.evolve(density, negative_is_zero=True)
    allowed = _MISSED + _MARGIN * claim.unresolved_mass
    if density.support.shape:
        x, log_masses = _multivariate(density, claim.domain, draws, subject.rng)
        # The estimate is unbiased, so Markov's inequality bounds how often it is this high.
        allowed = max(allowed, claim.unresolved_mass / FALSE_ALARM_RATE)
    else:
        x, log_masses = _univariate(density, claim.domain, holes)
    if not len(x):
        return skipped(NAME, "the function is too slow there, or its values are rounding noise")
    share = exp(log_sum(log_masses) - log_mass)
    if share <= allowed:
        return Check(NAME, True, f"{len(x):,} points there show {share:.1g} of the mass")
    detail = (
        f"{share:.2g} times the mass of the domain lies near x = {show(x[log_masses.argmax()])}"
    )
    if density.graph is None and density.support.shape:
        return skipped(NAME, f"{detail}, unless the values there are rounding noise")
    return Check(NAME, False, f"{detail}, and is never drawn")


def _holes(envelope: Envelope) -> list[tuple[Array, Array]]:
    """The widest ranges inside the domain that have no cells, single numbers apart."""
    if not isinstance(envelope, StepEnvelope):
        return []
    cells, inner = envelope.cells, envelope.claim.domain.interior()
    lost = (cells.state & LOST > 0) & inner.contains(cells.centres)
    runs = runs_of(lost)
    low, high = cells.edges[runs[:, 0]], cells.last[runs[:, 1] - 1]
    wide = high - low > _FEW_DOUBLES * np.spacing(np.maximum(np.abs(low), np.abs(high)))
    return [(low[i], high[i]) for i in np.argsort(low - high)[:_MOST_HOLES] if wide[i]]


def _univariate(
    density: Density, domain: Support, holes: list[tuple[Array, Array]]
) -> tuple[Array, Array]:
    """Points outside the domain, and a low guess at the mass around each."""
    support, function = density.support, density.probe
    if density.graph is None:
        support = above_noise(density, affordable(density, np.empty(0)))
    else:
        # A lower bound, so that rounding cannot pass for mass.
        bounds = IntervalBounds(Expression.of(density))

        def function(x: Array) -> Array:
            return bounds.at_points(x)[0]

    points, masses, step = [np.empty(0)], [np.empty(0)], float(domain.integer)
    for low, high in [(support.low, domain.low - step), (domain.high + step, support.high), *holes]:
        part = Support(np.asarray(low), np.asarray(high), domain.integer)
        if part.interior().low < part.interior().high:
            x = grids.dense(part, 1)
            probes = Probes(x, function(x))
            probes = probes.zoomed(function, probes.peaks(_FLAT), _FLAT, domain.integer)
            points.append(probes.x)
            masses.append(probes.log_masses())
    return np.concatenate(points), np.concatenate(masses)


def _multivariate(
    density: Density, domain: Support, draws: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Points outside the domain, and their importance weights.

    Each axis is Cauchy around the draws, or else at a distance that is uniform in its logarithm.
    """
    low, centre, high = np.quantile(draws, [0.25, 0.5, 0.75], axis=0)
    width, shape = np.maximum(high - low, np.spacing(np.abs(centre))), (_N_PROBES, len(centre))
    far = rng.choice([-1, 1], shape) * np.exp(rng.choice(_LOG_RANGES, shape) * rng.random(shape))
    share_far = 1 / len(centre) if len(centre) > 1 else 0.5
    z = np.where(rng.random(shape) < share_far, far, rng.standard_cauchy(shape))
    log_z = np.log(np.abs(z))
    height = sum(((log_z > 0) & (log_z < end)) / end for end in _LOG_RANGES) / len(_LOG_RANGES)
    log_near = math.log((1 - share_far) / math.pi) - np.logaddexp(0, 2 * log_z)
    log_q = np.logaddexp(log_near, np.log(share_far * height / 2) - log_z) - np.log(width)
    x = np.clip(centre + width * z, -HUGE, HUGE)
    outside = density.support.interior().contains(x) & ~domain.contains(x)
    x, log_q = x[outside], log_q[outside].sum(axis=1)
    if not len(x):
        return x, log_q
    if density.graph is None:
        log_f = density.probe(x)
    else:
        points = np.ascontiguousarray(x.T)
        log_f = density.graph.program.bound(Interval(points, points))[0].lo + np.zeros(len(x))
    return x, np.where(log_f < np.inf, log_f, -np.inf) - log_q - math.log(_N_PROBES)
