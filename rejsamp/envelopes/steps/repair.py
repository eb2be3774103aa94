"""Repair estimated cells at points where they proved wrong."""

from __future__ import annotations

import copy

import attrs
import numpy as np

from ...arrays import Array
from ...bounds.estimated import ProbeBounds
from ..refine import tighten
from .cells import Segments


def repaired(cells: Segments, violations: Array, goal: float) -> Segments:
    bounds = copy.copy(cells.bounds)
    assert isinstance(bounds, ProbeBounds)
    bounds.learn(violations)
    bounds.caution = min(1.5 * bounds.caution, 8.0)
    # What was learnt may lie in any cell near the violations.
    known, cells = bounds.probes, attrs.evolve(cells, bounds=bounds)
    cell = cells.locate(known.x)
    slack = bounds.density.rounding(known.y)
    wrong = (known.y > cells.upper[cell] + slack) | (known.y < cells.lower[cell] - slack)
    affected = np.union1d(cell[wrong], cells.locate(violations))
    cells = attrs.evolve(cells, budget=max(cells.budget, 8192))
    cells = cells.rebounded(affected, violations[violations < cells.edges[-1]])
    return tighten(cells, goal)
