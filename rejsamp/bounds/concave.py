"""What concavity adds to the bounds on boxes that are too wide, or too costly, for Taylor's form.

Arrays have the axes of z first and the boxes last.
"""

from __future__ import annotations

import functools

import attrs
import numpy as np

from ..arrays import Array
from ..graph import interval as iv
from ..graph.interval import Interval, magnitude
from .derivatives import Derivatives
from .enclosure import is_flawed
from .frame import Frame
from .plain import Bounds, centre_and_radius
from .planes import STEEPEST, Planes, log_tilt
from .quadratic import ROUNDING

# The half-widths, in the frame's scale, of the boxes around the origin that are tried as cores.
_CORES = np.array([1.0, 2.0, 3.0, 4.5, 7.0, 15.0, 40.0])
# A core serves the boxes inside it if its bend is at most so many times that of a normal with
# the frame's scale.
_MOST_BEND = 5.0
# A greater distance is taken for this one, which gives a higher bound and does not overflow.
_FURTHEST = 1e300


@attrs.frozen(eq=False)
class Core:
    """A box around the origin whose bounds on the derivatives serve for every box inside it."""

    low: Array
    high: Array
    bounds: Bounds

    def holds(self, low: Array, high: Array) -> Array:
        """For boxes as rows."""
        return np.asarray(((low >= self.low) & (high <= self.high)).all(axis=1))


@attrs.frozen(eq=False)
class Cone:
    """log f <= peak - fall·N wherever N >= least, for N = |(z - origin)·weights|.

    Along a ray a concave function falls at least as fast as it has so far. So a paraboloid that
    lies above it on a core around the origin gives a cone that lies above it everywhere else.
    """

    origin: Array
    weights: Array
    peak: float
    fall: float
    least: float

    @classmethod
    def over(
        cls, origin: Array, radius: Array, peak: float, rise: Array, bend: Array
    ) -> Cone | None:
        """From log f <= peak + Σ rise·|u| + bend·u² on the core z = origin + radius·u."""
        if not (np.all(bend < 0) and np.isfinite(peak + rise.sum() + bend.sum())):
            return None
        root = np.sqrt(-bend)
        least = float(root.min())
        fall = least * (1 - ROUNDING) - float(np.linalg.norm(rise / root)) * (1 + ROUNDING)
        return cls(origin, root / radius, peak, fall, least) if fall > 0 else None

    def top(self, low: Array, high: Array) -> Array:
        origin = self.origin[:, None]
        offset = np.maximum(np.maximum(low - origin, origin - high), 0.0)
        norm = np.linalg.norm(offset * self.weights[:, None], axis=0) * (1 - ROUNDING)
        top = self.peak + ROUNDING * abs(self.peak) - self.fall * np.minimum(norm, _FURTHEST)
        return np.where(norm >= self.least, top, np.inf)


class ConcaveBounds:
    def __init__(self, derivatives: Derivatives) -> None:
        self._derivatives, self._value = derivatives, derivatives.jet.value
        self._cones, self.cores = self._around_origin() if derivatives.jet.hessian else ([], [])

    def _around_origin(self) -> tuple[list[Cone], list[Core]]:
        derivatives, frame = self._derivatives, self._derivatives.plain.frame
        origin, radius = frame.origin[:, None], frame.scale[:, None] * _CORES
        at_origin, is_inside = derivatives.at_points(origin + 0 * radius)
        # The cores are bounded a little wide, for the rounding in their ends.
        low, high = np.nextafter(origin - radius, -np.inf), np.nextafter(origin + radius, np.inf)
        wider = radius + 4 * np.spacing(np.maximum(-low, high))
        on_core = derivatives.on_boxes(at_origin, low, high, wider)
        down, up = derivatives.bends(on_core, radius)
        up[:, is_flawed(on_core[self._value]) | ~is_inside] = np.inf
        peak = np.broadcast_to(at_origin[self._value].hi, len(_CORES))
        rise = magnitude(derivatives.gradient(at_origin)) * radius
        cones = map(functools.partial(Cone.over, frame.origin), radius.T, peak, rise.T, up.T)
        serves = ((down < _MOST_BEND * _CORES**2 / 2) & (up < np.inf)).all(axis=0)
        cores = [
            Core(low[:, i], high[:, i], {n: _column(a, i) for n, a in on_core.items()})
            for i in np.flatnonzero(serves).tolist()
        ]
        return [cone for cone in cones if cone is not None], cores

    def under_cones(self, low: Array, high: Array) -> Array:
        """A level bound that costs no evaluation."""
        tops = (cone.top(low, high) for cone in self._cones)
        return functools.reduce(np.fmin, tops, np.full(low.shape[1], np.inf))

    def under_tangents(self, low: Array, high: Array) -> Planes:
        """Upper bounds that cost one gradient for each box."""
        z = _tangent_points(self._derivatives.plain.frame, low, high)
        at_point, is_inside = self._derivatives.at_points(z)
        value, gradient = at_point[self._value], self._derivatives.gradient(at_point)
        usable, offset = is_inside & ~is_flawed(value), iv.outward(low - z, high - z)
        rise = iv.multiply(gradient, offset).hi
        base = value.hi + ROUNDING * (magnitude(value) + np.abs(rise).sum(axis=0) + STEEPEST)
        top = np.fmin(np.where(usable, base + rise.sum(axis=0), np.inf), np.inf)
        # The tangent itself is the plane, along the sides that are short enough.
        centre, radius = centre_and_radius(low, high)
        slope = np.where(magnitude(gradient) * radius < STEEPEST / len(z), gradient.hi, 0.0)
        rest = iv.multiply(iv.subtract(gradient, Interval(slope, slope)), offset).hi
        upper = base + (rest + slope * (centre - z)).sum(axis=0)
        tilted = usable & (upper + log_tilt(slope * radius).sum(axis=0) < top)
        planes = Planes.level(top, len(z))
        planes.upper[tilted], planes.slope[tilted] = upper[tilted], slope.T[tilted]
        return planes


def _column(a: Interval, i: int) -> Interval:
    lo, hi, flaw = (end if end is None or end.shape[-1] == 1 else end[..., [i]] for end in a)
    return Interval(np.asarray(lo), np.asarray(hi), flaw)


def _tangent_points(frame: Frame, low: Array, high: Array) -> Array:
    """A point of each box near its side towards the origin.

    Far out a concave function falls in nearly straight lines, and the tangent plane at the centre
    of a box that spans many scales is high above it by that side.
    """
    origin, scale = frame.origin[:, None], frame.scale[:, None]
    nearest = np.clip(origin, low, high)
    stride = 0.5 * scale * np.maximum(np.abs(nearest - origin) / scale, 1.0).max(axis=0)
    z = np.clip(nearest + stride * np.sign(low + high - 2 * origin), low, high)
    half = (high - low) / 2
    return np.asarray(np.where(np.abs(z - nearest) > half, low + half, z))
