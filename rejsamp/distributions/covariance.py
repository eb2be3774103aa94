"""A positive definite matrix, factored once for drawing and for whitening."""

from __future__ import annotations

from typing import Any, Self

import attrs
import numpy as np

from ..arrays import EPS, Array, Traced
from .fields import brief, to_array

# Of correlations: what inverting a matrix, or printing it to eight digits, may leave.
_ASYMMETRY = 1e-8
# A pivot within so many roundings for each axis may be that of a singular matrix.
_ROUNDINGS = 16


@attrs.frozen(eq=False)
class Covariance:
    """``matrix``, with factors that act on row vectors.

    Attributes
    ----------
    colouring, whitening : ndarray
        If z is standard, ``z @ colouring`` has this covariance; ``whitening`` is the inverse.
    log_scale : float
        Half the log of the determinant.
    """

    matrix: Array
    colouring: Array
    whitening: Array
    log_scale: float

    @classmethod
    def parse(cls, value: Array, d: int, name: str) -> Self:
        """From a matrix, its diagonal, or one variance for all axes."""
        if value.shape not in ((), (d,), (d, d)):
            raise ValueError(f"{name} must have shape ({d}, {d}), got shape {value.shape}")
        matrix = value if value.ndim == 2 else value * np.eye(d)
        indefinite = ValueError(f"{name} must be positive definite, got {brief(matrix)}")
        if not np.all(np.diag(matrix) > 0):
            raise indefinite
        # On the correlations, so that no test depends on the units of an axis.
        scales = np.sqrt(np.diag(matrix))
        correlation = matrix / scales / scales[:, None]
        if not np.allclose(correlation, correlation.T, rtol=0, atol=_ASYMMETRY):
            raise ValueError(f"{name} must be symmetric, got {brief(matrix)}")
        try:
            upper = np.linalg.cholesky(correlation).T
        except np.linalg.LinAlgError:
            raise indefinite from None
        if not np.diag(upper).min() ** 2 > _ROUNDINGS * d * EPS:
            raise indefinite
        whitening = np.triu(np.linalg.inv(upper)) / scales[:, None]
        log_scale = float(np.log(np.diag(upper) * scales).sum())
        return cls(to_array(matrix), upper * scales, whitening, log_scale)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """n normal points of mean zero."""
        return rng.standard_normal((n, len(self.matrix))) @ self.colouring

    def square_distance(self, x: Any, centre: Array) -> Any:
        """The squared Mahalanobis distance, as a new array."""
        z = (x - centre if isinstance(centre, Traced) or centre.any() else x) @ self.whitening
        if isinstance(x, Traced):
            return np.sum(np.square(z), axis=-1)
        squares = np.einsum("...i,...i->...", z, z)
        # Whitening a point at infinity gives inf − inf or 0·inf.
        if (lost := np.isnan(squares)).any():
            return np.where(lost & ~np.isnan(x).any(axis=-1), np.inf, squares)
        return squares
