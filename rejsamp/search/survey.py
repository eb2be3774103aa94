"""The search for the mass of a univariate density that has no proven bounds."""

from __future__ import annotations

import math

import attrs
import numpy as np

from ..arrays import Array, exp, log_sum
from ..bounds import grids
from ..bounds.probes import Probes
from ..bounds.refusals import without_isolated_nan, zero_everywhere
from ..density.density import Density
from ..errors import DensityError
from ..support import Support
from .limits import REMOTE, above_noise

# Grids to try in turn until one shows mass: for code that takes arrays, and for code that does not.
_FINENESS = {True: (4, 64, 1024), False: (1, 16, 128)}
# A function with more operations than this gets fewer probes in proportion.
_CHEAP = 50_000
# A hint need only be near its mode: the first so many get probes at every scale around them.
_MOST_SURROUNDED = 16
_SURROUNDING = np.outer([-1, 1], np.geomspace(1e-10, 0.1, 64)).ravel()
# A peak is climbed until its neighbours are this close to it, in logs.
_FLAT = 0.01
# In logs, how far above underflow a pdf's top must be for its flanks to keep their digits.
_HEADROOM = 10.0
# Mass so far out, or so close to an end, may be rounding noise; and how little of it is suspect.
_SUSPECT_DISTANCE, _LOG_SUSPECT_SHARE = 1e10, -20.0
# With so many modes of this weight or more, the search looks again for others.
_MANY_MODES, _LOG_MODE_SHARE = 4, math.log(1e-4)
# Further looks, each with this many times the points of the last; the first has so many.
_LOOKS, _FINER, _FIRST_LOOK = 4, 3, 4096
# A look has found more if it shows this share of the mass above what was known.
_NEW_SHARE = 0.01
# Integers in a row that show whether weights jump about: for arrays, and for one at a time.
_RUN = {True: 8192, False: 512}


@attrs.frozen(eq=False)
class Survey:
    """What probing found.

    Attributes
    ----------
    domain : Support
        The support, less any end that is too costly to evaluate or that rounding has swamped.
    is_complete : bool
        False if the last look still found new modes.
    """

    probes: Probes
    domain: Support
    is_complete: bool


def survey(density: Density, domain: Support, hints: Array, effort: float) -> Survey:
    """Probe at every scale, behind failed points too, and climb every peak in sight."""
    first = hints[:_MOST_SURROUNDED, None]
    hints = np.append(hints, first + np.maximum(np.abs(first), 1.0) * _SURROUNDING)
    hints = np.round(hints) if domain.integer else hints
    try:
        probes = _search(density, domain, hints, effort)
    except DensityError:
        probes = None
    if probes is None or _has_remote_mass(probes, domain):
        quiet = above_noise(density, domain)
        if probes is None or quiet.pairs() != domain.pairs():
            domain, probes = quiet, _search(density, quiet, hints, effort)
    if density.graph is None:
        domain = _before_remote_zeros(density, probes, domain)
    inner, density = domain.interior(), attrs.evolve(density, log_scale=probes.typical())
    probes = probes.inside(float(inner.low), float(inner.high))
    for look in range(max(1, _LOOKS + round(math.log(effort or 1.0, _FINER)))):
        probes, found_more = _looked_again(density, probes, _FIRST_LOOK * _FINER**look)
        if not found_more:
            break
    return Survey(probes, domain, not found_more)


def _search(density: Density, domain: Support, hints: Array, effort: float) -> Probes:
    scale = max(effort, 1.0) * _CHEAP / max(density.work, _CHEAP)
    first, *finer = _FINENESS[density.caller.batched]
    parts = grids.dense(domain, first * scale), grids.geometric(domain)
    x = grids.distinct(np.concatenate([*parts, hints[domain.interior().contains(hints)]]))
    probes = Probes(x, density.probe(x))
    for fineness in finer:
        if np.isfinite(probes.y).any():
            break
        x = grids.dense(domain, fineness * scale)
        y = density.probe(x)
        # Of a very fine grid, only the points with mass and their neighbours are kept.
        kept = np.convolve(np.isfinite(y), np.ones(3), "same") > 0
        probes = probes.joined(x[kept], y[kept])
    if not np.isfinite(probes.y).any():
        ordinary = probes.inside(-REMOTE, REMOTE)
        without_isolated_nan(density, ordinary.x, ordinary.y)
        if not np.any(probes.y == np.inf):
            raise zero_everywhere(density, proven=False)
    probes = _climbed(density, probes)
    top = probes.known().max()
    if density.underflows(top - _HEADROOM):
        raise DensityError(
            f"The {density.name} is at most {exp(top):.3g}, so small that it underflows and loses "
            f"its precision. Give it as log{density.name}."
        )
    return probes


def searched_again(density: Density, probes: Probes, domain: Support, effort: float) -> Probes:
    """With a finer grid over the domain and through the mass, after a mode was found missing."""
    masses = probes.log_masses()
    heavy = probes.x[masses > log_sum(masses) + _LOG_MODE_SHARE]
    fineness = _FINER * effort * _FINENESS[density.caller.batched][0]
    x = grids.evenly(
        heavy.min(initial=np.inf), heavy.max(initial=-np.inf), int(fineness * _FIRST_LOOK)
    )
    x = np.append(x, grids.dense(domain, fineness))
    x = grids.within(x, probes.x[0], probes.x[-1], domain.integer)
    y = attrs.evolve(density, negative_is_zero=True).probe(x)
    # Failed points were accounted for at set-up.
    return _climbed(density, probes.joined(x[y < np.inf], y[y < np.inf]))


def _climbed(density: Density, probes: Probes) -> Probes:
    density = attrs.evolve(density, log_scale=probes.typical())
    return probes.zoomed(density.probe, probes.peaks(_FLAT), _FLAT, density.support.integer)


def _has_remote_mass(probes: Probes, domain: Support) -> bool:
    masses = probes.log_masses()
    ends = probes.x[masses >= masses.max() + _LOG_SUSPECT_SHARE][[0, -1]]
    room = np.minimum(ends - domain.low, domain.high - ends).min()
    is_at_an_end = room < 1 / _SUSPECT_DISTANCE and not domain.integer
    return bool(is_at_an_end or np.abs(ends).max() > _SUSPECT_DISTANCE)


def _before_remote_zeros(density: Density, probes: Probes, domain: Support) -> Support:
    """The domain, ended where a tail such as 1/√(1 + x²) drops to zero as a term overflows."""
    alive = probes.x[np.isfinite(probes.y) & ~density.underflows(probes.y)]
    if not len(alive):
        return domain
    remote = REMOTE * min(1 + abs(probes.x[probes.log_masses().argmax()]), REMOTE)
    low = alive[0] if probes.x[0] < alive[0] < -remote else domain.low
    high = alive[-1] if probes.x[-1] > alive[-1] > remote else domain.high
    return Support(np.asarray(low), np.asarray(high), domain.integer)


def _looked_again(density: Density, probes: Probes, n: int) -> tuple[Probes, bool]:
    """Where there are many modes, n more probes among them; and whether those found more."""
    peaks, masses = probes.peaks(0.0), probes.log_masses()
    if len(peaks) < _MANY_MODES or not math.isfinite(log_mass := log_sum(masses)):
        return probes, False
    # A mode's mass is that of the probes nearer to it than to the next.
    starts = probes.x.searchsorted(
        np.append(-np.inf, probes.x[peaks[:-1]] / 2 + probes.x[peaks[1:]] / 2)
    )
    modes = probes.x[peaks[np.logaddexp.reduceat(masses, starts) > log_mass + _LOG_MODE_SHARE]]
    if len(modes) < _MANY_MODES:
        return probes, False
    spacing = (modes[-1] - modes[0]) / len(modes)
    x = grids.evenly(modes[0] - spacing, modes[-1] + spacing, n)
    x = grids.within(x, probes.x[0], probes.x[-1], density.support.integer)
    finer = _climbed(density, probes.joined(x, density.probe(x)))
    # What the old probes on either side led one to expect.
    alive = np.flatnonzero(finer.y > -np.inf)
    known, after = probes.known(), probes.x.searchsorted(finer.x[alive]).clip(1, len(probes.x) - 1)
    unexpected = alive[finer.y[alive] > np.maximum(known[after - 1], known[after]) + 1]
    masses = finer.log_masses()
    return finer, log_sum(masses[unexpected]) > log_sum(masses) + math.log(_NEW_SHARE)


def period(density: Density, found: Survey) -> float:
    """For weights that jump from one integer to the next, the longest step between their peaks.

    It is 1 if they vary smoothly, and infinite if single integers far apart hold the mass.
    """
    probes, inner, run = found.probes, found.domain.interior(), _RUN[density.caller.batched]
    low, high, heaviest = (
        float(inner.low),
        float(inner.high),
        probes.x[probes.log_masses().argmax()],
    )
    start = max(min(float(heaviest) - run // 2, high - run), low)
    k = np.arange(start, min(start + run, high + 1))
    y = np.fmax(density.probe(k), -np.inf)
    peaks = np.flatnonzero((y[1:-1] > y[:-2] + _FLAT) & (y[1:-1] >= y[2:]))
    if len(peaks) >= _MANY_MODES and len(peaks) * np.diff(peaks).max() > run // 8:
        return float(np.diff(peaks).max())
    y = probes.known()
    lone = (y[1:-1] > np.maximum(y[:-2], y[2:]) + 1) & (probes.x[2:] - probes.x[:-2] == 2)
    heavy = y[1:-1] > y.max() + _LOG_MODE_SHARE
    spikes = probes.x[1:-1][lone & heavy]
    return math.inf if len(spikes) >= _MANY_MODES and np.ptp(spikes) > run else 1.0
