"""Estimate univariate cells by probing, with whatever a failed proof has learnt."""

from __future__ import annotations

import math

import attrs
import numpy as np

from ...arrays import Array, log_sum
from ...bounds import grids
from ...bounds.estimated import Floor, ProbeBounds
from ...bounds.probes import Probes
from ...density.density import Density
from ...search.survey import Survey
from ..refine import quantile_cells, tighten
from .cells import Segments
from .cover import Cover
from .envelope import FIRST_GAP

# Probing starts finer than a proof: each new cell is another look for what was missed.
_FIRST_GAP = FIRST_GAP / 3
# But not for a function of more operations than this.
_COSTLY, _COSTLY_GAP = 10**6, 0.2
# Less of the mass than this, in logs, is not worth following, even beside a failed point.
_LOG_NEGLIGIBLE = -40.0
# f is divided by this power of itself to place the first edges: tails need more than their share.
_TEMPERING = 1 / 3
# The share of the proposals that goes to cells which a failed proof left open.
_LOG_DEFENSIVE_SHARE = math.log(1e-3)


def estimate(
    density: Density, found: Survey, window: int, proven: Segments | None, effort: float
) -> Cover:
    """``proven`` are the cells of a proof that did not close."""
    probes, masses = found.probes, found.probes.log_masses()
    heavy = np.flatnonzero(masses >= masses.max() + _LOG_NEGLIGIBLE)
    log_mass = log_sum(masses[heavy])
    floor = Floor() if proven is None else _floor(proven, log_mass)
    bounds = ProbeBounds(density, probes, log_mass + _LOG_NEGLIGIBLE, window, floor)
    points = [grids.geometric(found.domain), floor.edges, _borders_of_failures(probes)]
    points += [probes.x[probes.peaks(0.0)]] if window == 1 else []
    goal = _FIRST_GAP if density.work <= _COSTLY else _COSTLY_GAP
    # First edges at quantiles of the mass, as many as the goal calls for, spare a round of splits.
    tempered = masses[heavy] - _TEMPERING * probes.y[heavy]
    points.append(probes.x[heavy[quantile_cells(tempered, round(2 / goal))]])
    cells = Segments.cover(found.domain, bounds, np.concatenate(points), max(effort, 1.0))
    cover = tighten(Cover.of(cells), goal, log_mass)
    assert isinstance(cover.cells.bounds, ProbeBounds)
    strict = attrs.evolve(cover.cells.bounds, log_negligible=None)
    return attrs.evolve(cover, cells=attrs.evolve(cover.cells, bounds=strict))


def _borders_of_failures(probes: Probes) -> Array:
    """The probes on both sides of each place where the function starts or stops failing."""
    failed = ~(probes.y < np.inf)
    changes = np.flatnonzero(failed[1:] != failed[:-1])
    x = np.concatenate([probes.x[changes], probes.x[changes + 1]])
    return np.concatenate([x, np.nextafter(x, np.inf)])


def _floor(proven: Segments, log_mass: float) -> Floor:
    """An equal, small part of the hat for each cell in which the bounds allow mass.

    Proposals then keep testing those cells, however empty the probes found them.
    """
    open_ = (proven.log_hat > log_mass + _LOG_NEGLIGIBLE) | (proven.state > 0)
    each = log_mass + _LOG_DEFENSIVE_SHARE - math.log(max(int(open_.sum()), 1))
    ceiling = np.where(proven.state > 0, np.inf, proven.upper)
    levels = np.where(open_, np.minimum(ceiling, each - proven.log_widths), -np.inf)
    return Floor(proven.edges[1:-1], levels)
