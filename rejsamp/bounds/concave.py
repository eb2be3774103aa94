"""Level bounds on a concave function over boxes that are too wide for Taylor's form.

Arrays have the axes of z first and the boxes last.
"""

from __future__ import annotations

import attrs
import numpy as np

from ..arrays import Array
from .frame import Frame
from .plain import Bounds
from .quadratic import ROUNDING

# The half-widths, in the frame's scale, of the boxes around the origin that are tried as cores.
CORES = np.array([1.0, 2.0, 3.0, 4.5, 7.0, 15.0, 40.0])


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
        top = self.peak + ROUNDING * abs(self.peak) - self.fall * np.minimum(norm, 1e300)
        return np.where(norm >= self.least, top, np.inf)


def tangent_points(frame: Frame, low: Array, high: Array) -> Array:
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
