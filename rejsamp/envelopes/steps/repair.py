"""Repair estimated cells at points where they proved wrong."""

from __future__ import annotations

import math

import attrs
import numpy as np

from ...arrays import Array
from ...bounds.enclosure import LOST
from ...bounds.estimated import ProbeBounds
from ...errors import EnvelopeError, show
from ...search.survey import searched_again
from ..refine import tighten
from .cells import Segments

# Around a violation, peaks are climbed until they are this flat, in logs.
_FLAT = 1e-3
# Each repair widens every later margin by this factor, up to a limit.
_WARIER, _MOST_CAUTION = 1.5, 8.0
_LEAST_BUDGET = 8192
_LOG_GROSS = math.log(2)


def repaired(cells: Segments, violations: Array, goal: float) -> Segments:
    bounds = cells.bounds
    if not isinstance(bounds, ProbeBounds):
        raise EnvelopeError(
            f"The density no longer has the value that was listed at k = {show(violations[0])}. "
            "Make a new sampler for new parameters or data.",
            x=violations[0],
        )
    known = bounds.probes.joined(violations, bounds.values(violations))
    near = np.searchsorted(known.x, violations)
    known = known.zoomed(bounds.values, near, _FLAT, cells.domain.integer)
    if np.any(bounds.values(violations) > cells.upper[cells.locate(violations)] + _LOG_GROSS):
        # A mode was missed, and there may be more like it.
        known = searched_again(bounds.density, known, cells.domain, bounds.caution)
    bounds = attrs.evolve(
        bounds, probes=known, caution=min(_WARIER * bounds.caution, _MOST_CAUTION)
    )
    cells = attrs.evolve(cells, bounds=bounds, budget=max(cells.budget, _LEAST_BUDGET))
    # What was learnt may lie in any cell near the violations.
    cell, slack = cells.locate(known.x), bounds.density.rounding(known.y)
    wrong = (known.y > cells.upper[cell] + slack) | (known.y < cells.lower[cell] - slack)
    affected = np.union1d(cell[wrong], cells.locate(violations))
    affected = affected[cells.state[affected] & LOST == 0]
    cuts = violations[np.isin(cells.locate(violations), affected) & (violations < cells.edges[-1])]
    return tighten(cells.rebounded(affected, cuts), goal) if len(affected) else cells
