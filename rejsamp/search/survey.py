"""The first look at a density on the line: how far it can be computed, and what lies beyond."""

from __future__ import annotations

import math

import attrs
import numpy as np

from ..arrays import Array, exp
from ..bounds import grids
from ..bounds.probes import Function, Probes
from ..bounds.refusals import NEXT_TO_ZERO, refuse_infinite, without_isolated_nan, zero_everywhere
from ..bounds.remainder import Remainder, extrapolate
from ..density.density import Density
from ..errors import DensityError
from ..support import Support
from .ends import EndFinder
from .reach import above_noise, affordable


@attrs.frozen(eq=False)
class Survey:
    """Probes on the range where the density can be computed, and the mass beyond that range.

    Attributes
    ----------
    domain : Support
        The range; it keeps an end of the support that it reaches to the last double.
    bulk : float
        A point where the mass seems to be.
    """

    probes: Probes
    domain: Support
    bulk: float
    remainders: list[Remainder]


def survey(density: Density, hints: Array, ceiling: Function | None = None) -> Survey:
    """With ``ceiling``, which bounds log f at points, a coarse look will do: intervals follow.

    ``hints`` are points at which a search should look too.
    """
    support = affordable(density)
    try:
        found = _survey(density, support, hints, ceiling)
    except DensityError:
        if (quiet := above_noise(density, support)) is None:
            raise
    else:
        if not _has_remote_mass(found) or (quiet := above_noise(density, support)) is None:
            return found
    return _survey(density, quiet, hints, ceiling)


def _has_remote_mass(found: Survey) -> bool:
    x, domain = found.probes.x, found.domain
    mass = found.probes.known() + found.probes.log_spacing()
    room = np.minimum(x - domain.low, domain.high - x)
    remote = (np.abs(x) > 1e10) | ((room < 1e-10) & (not domain.integer))
    return bool(mass[remote].max(initial=-np.inf) >= mass.max() - 20)


def _survey(density: Density, support: Support, hints: Array, ceiling: Function | None) -> Survey:
    probes = _search(density, support, hints) if ceiling is None else _ladder(density, support)
    if support.integer:
        # Far out it may be overflow after the mass has ended, which the ends' cuts deal with.
        refuse_infinite(density, probes.x[(probes.y == np.inf) & (np.abs(probes.x) < 8)])
    if not np.isfinite(probes.y).any():
        without_isolated_nan(density, probes.x, probes.y, support)
        return Survey(probes, support, float(probes.x[len(probes.x) // 2]), [])
    mass = np.where(np.isfinite(probes.y), probes.y + probes.log_spacing(), -np.inf)
    i = int(mass.argmax())
    density = attrs.evolve(density, log_scale=float(probes.y[i]))
    finder = EndFinder(density, ceiling, float(probes.x[i]), float(mass[i]))
    lost = finder.lost(probes.x, probes.y)
    ends, remainders = [], []
    for way, declared, reached in (
        (-1, density.support.low, support.low),
        (1, density.support.high, support.high),
    ):
        outward = slice(i, None, way)
        cut, fault = finder.cut(probes.x[outward], probes.y[outward], lost[outward])
        ends.append(float(reached) if cut is None else cut)
        last = float(probes.x[outward][-1]) if cut is None else cut
        if cut is not None or mass[outward][-1] > mass[i] - 100:
            remainders.append(finder.remainder(last, float(declared), fault))
    # Around zero, 1/x² overflows at many doubles: too many to leave out one by one.
    overflows = (probes.y == np.inf) & (np.abs(probes.x) < NEXT_TO_ZERO)
    if overflows.any() and ends[0] < 0 < ends[1]:
        sides = (-NEXT_TO_ZERO, NEXT_TO_ZERO)
        remainders += [Remainder(extrapolate(density, 0.0, x, False, 1.0), 0.0) for x in sides]
    for remainder in remainders:
        if remainder.log_mass == math.inf:
            raise remainder.error(density, 0.0)
    domain = Support(np.array(ends[0]), np.array(ends[1]), support.integer)
    inner = domain.interior()
    probes = probes.inside(float(inner.low), float(inner.high))
    y = without_isolated_nan(density, probes.x, probes.y, domain)
    return Survey(Probes(probes.x, y), domain, finder.bulk, remainders)


def _ladder(density: Density, support: Support) -> Probes:
    x = grids.geometric(support)
    return Probes(x, density.probe(x))


def _search(density: Density, support: Support, hints: Array) -> Probes:
    """Look ever harder until there is mass, then climb every peak in sight."""
    probes = _ladder(density, support)
    hints = hints[support.interior().contains(hints)]
    probes = probes.joined(hints, density.probe(hints))
    for fineness in (4, 64, 1024) if density.caller.batched else (1, 16, 128):
        x = grids.dense(support, fineness)
        y = density.probe(x)
        if fineness > 4:
            seen = y > -np.inf
            kept = np.convolve(seen, np.ones(3), "same") > 0
            x, y = x[kept], y[kept]
        probes = probes.joined(x, y)
        if np.any(probes.y > -np.inf):
            break
    else:
        ordinary = probes.inside(-1e30, 1e30)
        without_isolated_nan(density, ordinary.x, ordinary.y, support)
        raise zero_everywhere(density, proven=False)
    probes = probes.zoomed(density.probe, probes.peaks(0.01), 0.01, support.integer)
    top = probes.known().max()
    if density.underflows(top - 10):
        raise DensityError(
            f"The {density.name} is at most {exp(top):.3g}, so small that it underflows and loses "
            f"its precision. Give it as log{density.name}."
        )
    return probes
