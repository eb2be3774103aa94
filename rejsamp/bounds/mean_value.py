"""Proven bounds on intervals of one axis: plain intervals, tightened by the mean-value form."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np

from ..arrays import EPS, TINY, Array
from ..graph.derivative import differentiate
from ..graph.interval import Interval, magnitude
from ..graph.program import Program
from ..graph.tape import Untraceable
from .enclosure import (
    BLIND,
    EXAMINED,
    FAILED,
    LOG_ZERO,
    VAGUE,
    Bounds,
    Enclosure,
    Expression,
    is_flawed,
)
from .grids import between

# Where a doubtful cell is tried: at its ends, and at places that no round number will hit.
_EXAMINED_AT = np.array([0.0, 0.2361, 0.618, 1.0])[:, None]
# A point is vague if its bounds on log f are this far apart, and this much more for each unit of
# log f, which is the ordinary rounding of a large value.
_VAGUE, _RELATIVELY_VAGUE = 1.0, 1e-9
# A value this close to its upper bound shows that the doubt was over a branch, and is no noise.
_ATTAINED = 1e-3
# So few integers are split and evaluated one by one, and never given up.
_FEW_INTEGERS = 64
# Up to so many elements the time goes to NumPy's calls, and not to the arithmetic.
_FEW_ELEMENTS = 1024
# Operations whose bounds are their exact range, but for rounding.
_SHARP = frozenset(
    ("input", "constant", "negative", "absolute", "add", "subtract", "multiply", "divide")
) | {"square", "sqrt", "power", "hypot", "exp", "log", "log1p"}


def _is_vague(least: Array, most: Array) -> Array:
    precise = most - least <= _VAGUE + _RELATIVELY_VAGUE * np.abs(most)
    return np.asarray((~precise | (most == np.inf)) & (most > LOG_ZERO))


def _is_sharp(program: Program) -> bool:
    """Whether plain intervals give the exact range, as they do if x occurs only once (Moore)."""
    nodes = program.nodes.values()
    reads = [arg for node in nodes for arg in node.args if program.nodes[arg].op != "constant"]
    return len(reads) == len(set(reads)) and all(n.op in _SHARP and not n.shape for n in nodes)


class IntervalBounds(Bounds):
    """Bounds from a graph."""

    cost = 1.5

    def __init__(self, expression: Expression) -> None:
        self.expression = expression
        self._on_points = self._on_cells = expression.program()
        if not _is_sharp(self._on_points):
            with contextlib.suppress(Untraceable):
                slope = differentiate(expression.tape, [expression.value], np.ones(()))
                self._on_cells = Program(expression.tape, expression.outputs + slope)
        self.work = self._on_points.work + self._on_cells.work

    def at_points(self, x: Array) -> tuple[Array, Array]:
        """A lower and an upper bound at each point."""
        self.expression.density.tally.add(len(x))
        (least, most), piece = np.empty((2, len(x))), self._on_points.piece
        for start in range(0, len(x), piece):
            rows, points = slice(start, start + piece), x[None, start : start + piece]
            outputs = self._on_points.bound(Interval(points, points))
            zero = self.expression.zero(outputs)
            least[rows] = np.where(zero | self.expression.doubtful(outputs), -np.inf, outputs[0].lo)
            most[rows] = np.where(zero, -np.inf, outputs[0].hi)
        return least, most

    def __call__(self, low: Array, high: Array) -> Enclosure:
        self.expression.density.tally.add(len(low))
        piece = self._on_cells.piece
        if len(low) <= piece:
            return self._piece(low, high)
        starts = range(0, len(low), piece)
        pieces = [self._piece(low[i : i + piece], high[i : i + piece]) for i in starts]
        return Enclosure(*map(np.concatenate, zip(*pieces, strict=True)))

    def examined(self, low: Array, high: Array, known: Enclosure, slight: Array) -> Enclosure:
        density = self.expression.density
        x = np.vstack([self._centres(low, high), between(low, high, _EXAMINED_AT)])
        x = np.round(x) if density.support.integer else x
        least, most = (bound.reshape(x.shape) for bound in self.at_points(x.ravel()))
        values = self._values(x.ravel()).reshape(x.shape)
        attained = np.abs(most - values) < _ATTAINED
        unusable = np.isnan(values) | (_is_vague(least, most) & ~attained & (most > slight))
        blind = unusable.all(axis=0)
        state = np.where(unusable[0], known.state, 0) | EXAMINED
        lower, upper = known.lower, known.upper
        middle = np.where(attained[0], values[0], known.middle)
        if density.support.integer:
            # The function may know a limit that its graph does not, as of Γ(-1)/Γ(-2).
            values[0, low == high] = density.probe(low[low == high])
            listed = (low == high) & (values[0] < np.inf)
            lower, upper, middle = (np.where(listed, values[0], y) for y in (lower, upper, middle))
            state = np.where(listed, EXAMINED, state)
            blind &= np.where(low == high, ~listed, high - low > _FEW_INTEGERS)
        return Enclosure(lower, upper, middle, (state | blind * BLIND).astype(np.int8))

    def _values(self, x: Array) -> Array:
        """The graph's own values, with no regard to their sign."""
        return np.asarray(self._on_points.evaluate(x[None])[0] + np.zeros(len(x)))

    def _centres(self, low: Array, high: Array) -> Array:
        centres = low + (high - low) / 2
        return np.asarray(np.floor(centres) if self.expression.density.support.integer else centres)

    def _bound(
        self, centre: Array, low: Array, high: Array
    ) -> tuple[list[Interval], list[Interval]]:
        n = centre.size
        if n * self._on_cells.width > _FEW_ELEMENTS:
            at_centre = self._on_points.bound(Interval(centre, centre))
            return at_centre, self._on_cells.bound(Interval(low, high))
        # On so few cells the time goes to NumPy's calls, so one pass over both is quicker.
        both = self._on_cells.bound(
            Interval(*(np.concatenate([centre, end], 1) for end in (low, high)))
        )

        def half(bounds: Interval, rows: slice) -> Interval:
            parts: Any = [part if part is None or part.size == 1 else part[rows] for part in bounds]
            return Interval(*parts)

        at_centre = [half(bounds, slice(n)) for bounds in both[: len(self._on_points.outputs)]]
        return at_centre, [half(bounds, slice(n, None)) for bounds in both]

    def _piece(self, low: Array, high: Array) -> Enclosure:
        expression, centre = self.expression, self._centres(low, high)
        at_centre, on_cell = self._bound(centre[None], low[None], high[None])
        value, (lower, upper, _) = at_centre[0], on_cell[0]
        if self._on_cells is not self._on_points:
            # Across a jump the derivative says nothing of how far the function moves.
            radius = np.maximum(centre - low, high - centre)
            change = np.where(is_flawed(on_cell[0]), np.inf, magnitude(on_cell[-1]) * radius)
            # The last three terms cover the roundings of this very line and the two after it.
            change = change * (1 + 8 * EPS) + 2 * EPS * magnitude(value) + TINY
            lower, upper = np.fmax(lower, value.lo - change), np.fmin(upper, value.hi + change)
        everywhere = np.zeros(len(low), bool)
        zero = expression.zero(on_cell) | everywhere
        lower = np.where(zero | expression.doubtful(on_cell), -np.inf, lower)
        upper = np.where(zero, -np.inf, upper)
        zero, doubtful = zero | expression.zero(at_centre), expression.doubtful(at_centre)
        middle = np.where(zero | doubtful, -np.inf, value.lo)
        state = (_is_vague(middle, value.hi) & ~zero) * VAGUE
        if doubtful.any():
            suspects = np.flatnonzero(doubtful | everywhere)
            state[suspects[np.isnan(self._values(centre[suspects]))]] |= FAILED
            if expression.sign is not None:
                # This raises, unless the value is too small to be more than rounding.
                expression.density.exact(
                    centre[(at_centre[1].hi < 0) & (value.lo > -np.inf) & ~zero]
                )
        return Enclosure(lower, upper, middle, state)
