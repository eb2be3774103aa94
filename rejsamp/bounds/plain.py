"""Level bounds on boxes from plain intervals, which cost little in any dimension."""

from __future__ import annotations

import attrs
import numpy as np

from ..arrays import EPS, Array
from ..graph import interval as iv
from ..graph.interval import Interval
from ..graph.jets import jet
from ..graph.polynomial import outermost_polynomials
from ..graph.program import Program
from ..graph.repeats import with_repeats_merged
from ..graph.sums import with_sums_reduced
from .enclosure import Expression, is_flawed
from .frame import Frame
from .quadratic import AffinePart, QuadraticPart

# A box with more than this share of a side beyond the frame's limits straddles them.
_OVERHANG = 1e-3
# With more axes than this, the Hessians of the quadratic parts cost more than they gain.
_MOST_AXES_FOR_PARTS = 10

Bounds = dict[int, Interval]


def bounds_by_node(program: Program, x: Interval, known: Bounds | None = None) -> Bounds:
    return dict(zip(program.outputs, program.bound(x, known), strict=True))


def centre_and_radius(low: Array, high: Array) -> tuple[Array, Array]:
    centre = low + (high - low) / 2
    return centre, np.maximum(centre - low, high - centre) * (1 + 2 * EPS)


class PlainBounds:
    """With sums over rows reduced, and the exact ranges of affine and quadratic parts.

    Boxes are of the frame's z: rows when called, and columns in the other methods.
    """

    def __init__(self, expression: Expression, frame: Frame) -> None:
        tape, origin = expression.tape, iv.exactly(frame.origin[:, None])
        value = with_repeats_merged(tape, with_sums_reduced(tape, expression.value, origin))
        factor = value if expression.factor == expression.value else expression.factor
        self.expression, self.frame = attrs.evolve(expression, value=value, factor=factor), frame
        self.program = Program(tape, self.expression.outputs)
        is_small = len(frame.origin) <= _MOST_AXES_FOR_PARTS
        self.parts = [
            (AffinePart if degree == 1 else QuadraticPart)(
                tape, jet(tape, number, frame.directions, degree), frame
            )
            for number, degree in (outermost_polynomials(tape, value) if is_small else {}).items()
        ]
        self.at_centre = Program(tape, [number for part in self.parts for number in part.nodes])

    def clipped(self, low: Array, high: Array) -> tuple[Interval, Array, Array]:
        """Bounds on x within the limits; the boxes outside the domain; and those that straddle."""
        box, domain = self.frame.enclose(low, high), self.frame.domain
        if not self.frame.shear.any():
            return box, np.zeros(1, bool), np.zeros(1, bool)
        outside = ((box.hi <= domain.low[:, None]) | (box.lo >= domain.high[:, None])).any(axis=0)
        inner = self.frame.limits.interior()
        least, most = inner.low[:, None], inner.high[:, None]
        overhang = np.maximum(least - box.lo, box.hi - most)
        straddles = (overhang > _OVERHANG * (box.hi - box.lo)).any(axis=0)
        return (
            Interval(*(np.clip(end, least, most) for end in box[:2])),
            np.asarray(outside),
            straddles,
        )

    def known(self, at_centre: Bounds, low: Array, high: Array, radius: Array) -> Bounds:
        """The ranges of the parts, from their values at the centres."""
        ranges = (part.ranges(at_centre, Interval(low, high), radius) for part in self.parts)
        return {number: bounds for found in ranges for number, bounds in found.items()}

    def __call__(self, low: Array, high: Array) -> tuple[Array, Array]:
        """An upper bound on each box, and whether it may hold a jump or NaN."""
        self.expression.density.tally.add(len(low))
        piece = self.program.piece
        pieces = [
            self._piece(low[i : i + piece].T.copy(), high[i : i + piece].T.copy())
            for i in range(0, len(low), piece)
        ]
        top, flawed = map(np.concatenate, zip(*pieces, strict=True))
        return top, flawed

    def _piece(self, low: Array, high: Array) -> tuple[Array, Array]:
        (box, outside, _), known, n = self.clipped(low, high), {}, low.shape[1]
        if self.parts:
            centre, radius = centre_and_radius(low, high)
            at_centre = bounds_by_node(self.at_centre, self.frame.enclose(centre, centre))
            known = self.known(at_centre, low, high, radius)
        outputs = self.program.bound(box, known)
        zero = np.broadcast_to(outside | self.expression.zero(outputs), n)
        return np.where(zero, -np.inf, outputs[0].hi), is_flawed(outputs[0]) & ~zero
