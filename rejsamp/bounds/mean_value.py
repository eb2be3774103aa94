"""Proven bounds on ranges of the line: plain intervals, tightened by the mean-value form."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import EPS, TINY, Array
from ..graph.derivative import differentiate
from ..graph.interval import Interval, magnitude
from ..graph.program import Program
from ..graph.tape import Untraceable
from ..support import Support
from .enclosure import Enclosure, Expression, is_flawed
from .refusals import without_isolated_nan


class IntervalBounds:
    """Bounds from a graph. Once ``domain`` is set, NaN at a cell's centre is an error."""

    cost = 1.5

    def __init__(self, expression: Expression) -> None:
        self.expression = expression
        self.domain: Support | None = None
        tape, outputs = expression.tape, expression.outputs
        try:
            slope = differentiate(tape, [expression.value], np.ones(()))
        except Untraceable:
            slope = []
        self._has_slope = bool(slope)
        self._on_points = Program(tape, outputs)
        self._on_cells = Program(tape, outputs + slope)
        self.work = self._on_points.work + self._on_cells.work

    def ceiling(self, x: Array) -> Array:
        """An upper bound at each point."""
        self.expression.density.tally.n += len(x)
        ceilings, piece = np.empty(len(x)), self._on_points.piece
        for start in range(0, len(x), piece):
            points = x[None, start : start + piece]
            outputs = self._on_points.bound(Interval(points, points))
            ceilings[start : start + piece] = np.where(
                self.expression.zero(outputs), -np.inf, outputs[0].hi
            )
        return ceilings

    def __call__(self, low: Array, high: Array) -> Enclosure:
        self.expression.density.tally.n += len(low)
        result, piece = np.empty((3, len(low))), self._on_cells.piece
        for start in range(0, len(low), piece):
            rows = slice(start, start + piece)
            for row, values in zip(result, self._piece(low[rows], high[rows]), strict=True):
                row[rows] = values
        return Enclosure(*result)

    def _bound(
        self, centre: Array, low: Array, high: Array
    ) -> tuple[list[Interval], list[Interval]]:
        n = centre.size
        if n * self._on_cells.width > 512:
            at_centre = self._on_points.bound(Interval(centre, centre))
            return at_centre, self._on_cells.bound(Interval(low, high))
        # On so few cells the time goes to NumPy's calls, so one pass over both is quicker.
        both = self._on_cells.bound(Interval(np.hstack([centre, low]), np.hstack([centre, high])))

        def half(bounds: Interval, rows: slice) -> Interval:
            parts: Any = (part if part is None or part.size == 1 else part[rows] for part in bounds)
            return Interval(*parts)

        return [half(b, slice(n)) for b in both], [half(b, slice(n, None)) for b in both]

    def _piece(self, low: Array, high: Array) -> Enclosure:
        expression = self.expression
        density = expression.density
        centre = low + (high - low) / 2
        centre = np.floor(centre) if density.support.integer else centre
        at_centre, on_cell = self._bound(centre[None], low[None], high[None])
        lower, upper, _ = on_cell[0]
        if self._has_slope:
            # Across a jump the derivative says nothing of how far the function moves.
            radius = np.maximum(centre - low, high - centre)
            reach = np.where(is_flawed(on_cell[0]), np.inf, magnitude(on_cell[-1]) * radius)
            reach = reach * (1 + 8 * EPS) + 2 * EPS * magnitude(at_centre[0]) + TINY
            lower = np.fmax(lower, at_centre[0].lo - reach)
            upper = np.fmin(upper, at_centre[0].hi + reach)
        zero = expression.zero(on_cell)
        lower = np.where(zero | expression.doubtful(on_cell), -np.inf, lower)
        upper = np.where(zero, -np.inf, upper)
        middle = np.where(expression.zero(at_centre), -np.inf, at_centre[0].lo) + 0 * centre
        suspects = np.flatnonzero(np.broadcast_to(expression.doubtful(at_centre), centre.shape))
        if len(suspects):
            values = density.probe(centre[suspects])
            if self.domain is not None:
                without_isolated_nan(density, centre[suspects], values, self.domain)
            middle[suspects] = -np.inf
        return Enclosure(lower, upper, middle)
