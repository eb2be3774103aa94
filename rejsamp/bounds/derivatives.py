"""Bounds on log f with its gradient at points, and with its Hessian too over boxes.

Arrays have the axes of z first and the boxes last.
"""

from __future__ import annotations

import functools

import numpy as np

from ..arrays import Array
from ..graph import interval as iv
from ..graph.interval import Interval
from ..graph.jets import Jet, jet, row_sums
from ..graph.program import Program
from ..graph.tape import Untraceable
from .plain import Bounds, PlainBounds, bounds_by_node
from .quadratic import bends, stacked
from .rows import RowSumBounds

# With more axes than this, recording the Hessian takes seconds.
_MOST_AXES_FOR_HESSIAN = 24
# Boxes bounded at once, and their rows: more leave the cache, and fewer pay NumPy's overhead.
_MOST_BOXES, _MOST_ELEMENTS = 4096, 2**15


class Derivatives:
    """
    Attributes
    ----------
    jet : Jet
        Of all but the ``sums`` over rows. It lacks the derivatives that the graph has no rule for.
    piece : int
        How many boxes to take at once.
    """

    def __init__(self, plain: PlainBounds) -> None:
        self.plain, frame, outputs = plain, plain.frame, plain.expression.outputs
        tape, value, d = plain.expression.tape, plain.expression.value, len(frame.origin)
        try:
            sums, order = row_sums(tape, value, d), 2 if d <= _MOST_AXES_FOR_HESSIAN else 1
            self.jet = jet(tape, value, frame.directions, order, [s.total for s in sums])
        except Untraceable:
            sums, self.jet = [], Jet(value, [], [])
        self.sums = [RowSumBounds(tape, row_sum, frame) for row_sum in sums]
        self._first = self.jet.gradient + [n for s in sums for n in s.rows.gradient]
        second = self.jet.hessian + [n for s in sums for n in s.rows.hessian]
        self.for_points = Program(tape, outputs + self._first + plain.at_centre.outputs)
        self.for_boxes = Program(tape, outputs + self._first + second)
        self.piece = int(np.clip(_MOST_ELEMENTS // self.for_boxes.width, 1, _MOST_BOXES))

    def at_points(self, z: Array) -> tuple[Bounds, Array]:
        """The bounds, and which points are within the frame's limits."""
        x, inner = self.plain.frame.enclose(z, z), self.plain.frame.limits.interior()
        return bounds_by_node(self.for_points, x), inner.contains(x.lo.T) & inner.contains(x.hi.T)

    def on_boxes(self, at_centre: Bounds, low: Array, high: Array, radius: Array) -> Bounds:
        known = self.plain.known(at_centre, low, high, radius)
        return bounds_by_node(self.for_boxes, self.plain.clipped(low, high)[0], known)

    def gradient(self, bounds: Bounds) -> Interval:
        rest = stacked([bounds[n] for n in self.jet.gradient], len(self.jet.gradient))
        return functools.reduce(iv.add, (rows.gradient(bounds) for rows in self.sums), rest)

    def bends(self, on_box: Bounds, radius: Array) -> tuple[Array, Array]:
        """How far the Hessian may bend down and up; infinitely where the gradient may jump."""
        d = len(radius)
        least = most = stacked([on_box[n] for n in self.jet.hessian], d, d)
        for rows in self.sums:
            below, above = rows.hessians(on_box, radius)
            least, most = iv.add(least, below), iv.add(most, above)
        flaws = (on_box[n].flaw for n in self._first)
        kinks = [flaw.reshape(-1, flaw.shape[-1]).any(axis=0) for flaw in flaws if flaw is not None]
        kinked = functools.reduce(np.logical_or, kinks, np.zeros(1, bool))
        down, up = bends(least, most, radius)
        return np.where(kinked, np.inf, down), np.where(kinked, np.inf, up)
