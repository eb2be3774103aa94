"""The coordinates in which boxes are cut."""

from __future__ import annotations

import attrs
import numpy as np

from ..arrays import Array
from ..graph import interval as iv
from ..graph.interval import Interval
from ..support import Support

# How many widths from the mode boxes reach along an unbounded axis.
REACH = 2.0**31
# Whiten when the correlation matrix has an eigenvalue below this.
_CORRELATED = 0.3


@attrs.frozen(eq=False)
class Frame:
    """x = centre + matrix @ z; or x = z, when ``matrix`` is None.

    Attributes
    ----------
    domain : Support
        The box of x that is covered.
    origin, scale : ndarray
        Where the mass is in z and how wide it is, which is all that cutting needs to know.
    """

    domain: Support
    centre: Array
    matrix: Array | None
    origin: Array
    scale: Array

    @classmethod
    def around(cls, centre: Array, covariance: Array, support: Support, whiten: bool) -> Frame:
        width = np.sqrt(np.diag(covariance))
        reach = REACH * np.maximum(width, 1.0) + 2 * np.abs(centre)
        domain = Support(
            np.where(np.isfinite(support.low), support.low, centre - reach),
            np.where(np.isfinite(support.high), support.high, centre + reach),
        )
        correlation = covariance / np.outer(width, width)
        if not (whiten and 1e-13 < np.linalg.eigvalsh(correlation)[0] < _CORRELATED):
            return cls(domain, centre, None, centre, width)
        # A triangular factor leaves its first axis alone: let that be the one nearest an end.
        room = np.minimum(centre - domain.low, domain.high - centre) / width
        order = np.argsort(np.minimum(room, 1e3), kind="stable")
        factor = np.linalg.cholesky(correlation[np.ix_(order, order)])[np.argsort(order)]
        return cls(domain, centre, width[:, None] * factor, 0 * centre, np.ones(len(centre)))

    @property
    def directions(self) -> Array:
        """Row j is the change in x for a unit step in z_j."""
        return np.eye(len(self.centre)) if self.matrix is None else self.matrix.T

    @property
    def log_jacobian(self) -> float:
        return float(np.linalg.slogdet(self.directions)[1])

    def cover(self) -> tuple[Array, Array]:
        """A box of z that holds the domain."""
        inner = self.domain.interior()
        if self.matrix is None:
            return inner.low, inner.high
        inverse = np.linalg.inv(self.matrix)
        corners = np.stack([inverse * (end - self.centre) for end in (inner.low, inner.high)])
        low, high = corners.min(axis=0).sum(axis=1), corners.max(axis=0).sum(axis=1)
        slack = 1e-9 * np.abs(corners).sum(axis=2).min(axis=0) + 1e-13 * (high - low)
        return low - slack, high + slack

    def to_x(self, z: Array) -> Array:
        return z if self.matrix is None else self.centre + z @ self.matrix.T

    def to_z(self, x: Array) -> Array:
        return x if self.matrix is None else np.linalg.solve(self.matrix, (x - self.centre).T).T

    def enclose(self, z: Interval) -> Interval:
        """Bounds on x over boxes of z, both of shape ``(d, n)``."""
        if self.matrix is None:
            return z
        return iv.add(iv.linear(z, self.matrix), iv.exactly(self.centre[:, None]))
