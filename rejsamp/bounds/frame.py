"""The coordinates in which boxes are cut."""

from __future__ import annotations

import attrs
import numpy as np

from ..arrays import Array
from ..graph import interval as iv
from ..graph.interval import Interval
from ..support import Support

# Shear when the correlation matrix has an eigenvalue below the first, unless it is singular.
_CORRELATED, _SINGULAR = 0.3, 1e-13
# A shear of less than this many widths for each width gains nothing, and blurs the faces.
_SLIGHT_SHEAR = 0.1
# A face that is further from the mode than this many widths is as good as none.
_DISTANT_FACE = 1e3
# Covers the rounding in the inverse of a shear.
_COVER_SLACK = 1e-9


@attrs.frozen(eq=False)
class Frame:
    """x = z + shear @ (z - origin), which keeps volumes, and makes the axes uncorrelated.

    Attributes
    ----------
    domain : Support
        The box of x that is covered.
    limits : Support
        Where the formula holds. Sheared boxes overhang the domain, and are clipped to this.
    origin, scale : ndarray
        Where the mass is, and how wide it is along each axis of z.
    shear : ndarray
        Strictly triangular in some order of the axes. Where a row is zero, x is exactly z.
    """

    domain: Support
    limits: Support
    origin: Array
    scale: Array
    shear: Array

    @classmethod
    def plain(cls, domain: Support, origin: Array, scale: Array) -> Frame:
        return cls(domain, domain, origin, scale, np.zeros((len(origin), len(origin))))

    @classmethod
    def whitened(cls, domain: Support, limits: Support, origin: Array, covariance: Array) -> Frame:
        """Sheared by the covariance's Cholesky factor; plain if the correlations are weak."""
        width = np.sqrt(np.diag(covariance))
        correlation = covariance / np.outer(width, width)
        if not _SINGULAR < np.linalg.eigvalsh(correlation)[0] < _CORRELATED:
            return cls.plain(domain, origin, width)
        # A triangular factor leaves its first axis alone: let that be the one nearest a face.
        room = np.minimum(origin - domain.low, domain.high - origin) / width
        order = np.argsort(np.minimum(room, _DISTANT_FACE), kind="stable")
        back = np.ix_(np.argsort(order), np.argsort(order))
        factor = width[:, None] * np.linalg.cholesky(correlation[np.ix_(order, order)])[back]
        scale = np.diag(factor).copy()
        np.fill_diagonal(factor, 0.0)
        factor[np.abs(factor) < _SLIGHT_SHEAR * scale[:, None]] = 0.0
        return cls(domain, limits, origin, scale, factor / scale)

    @property
    def is_sheared(self) -> Array:
        """For each axis, whether x differs from z."""
        return np.asarray(self.shear.any(axis=1))

    @property
    def directions(self) -> Array:
        """Row j is the change in x for a unit step in z_j."""
        return np.asarray(np.eye(len(self.origin)) + self.shear.T)

    def cover(self) -> tuple[Array, Array]:
        """A box of z that holds the domain."""
        inner, inverse = self.domain.interior(), np.linalg.inv(self.directions.T)
        corners = np.stack([inverse * (end - self.origin) for end in (inner.low, inner.high)])
        low, high = corners.min(axis=0).sum(axis=1), corners.max(axis=0).sum(axis=1)
        slack = _COVER_SLACK * (high - low) + 2 * np.spacing(np.abs(self.origin))
        return (
            np.where(self.is_sheared, self.origin + low - slack, inner.low),
            np.where(self.is_sheared, self.origin + high + slack, inner.high),
        )

    def to_x(self, z: Array) -> Array:
        return z + (z - self.origin) @ self.shear.T if self.shear.any() else z

    def to_z(self, x: Array) -> Array:
        if not self.shear.any():
            return x
        z = self.origin + np.linalg.solve(self.directions.T, (x - self.origin).T).T
        return np.where(self.is_sheared, z, x)

    def enclose(self, low: Array, high: Array) -> Interval:
        """Bounds on x over boxes of z, all of shape ``(d, n)``."""
        z = Interval(low, high)
        if not self.shear.any():
            return z
        x = iv.add(z, iv.linear(iv.subtract(z, iv.exactly(self.origin[:, None])), self.shear))
        moved = self.is_sheared[:, None]
        return Interval(np.where(moved, x.lo, low), np.where(moved, x.hi, high))
