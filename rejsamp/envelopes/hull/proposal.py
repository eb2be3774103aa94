"""One target's hull, as users see it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...arguments import Size, as_shape
from ...arrays import Array
from ...proposal import Proposal
from .hat import Hull


class HullProposal(Proposal):
    """The hull of an adaptive sampler at one moment; as a proposal, its hat normalised.

    Attributes
    ----------
    support : (float, float)
    points : ndarray
        The sorted abscissae at which the hull touches log f.
    log_M : float
        The log of the area under the hat.

    Examples
    --------
    >>> import rejsamp as rs
    >>> hull = rs.AdaptiveRejectionSampler(rs.Normal(), points=(-1, 1)).hull
    >>> bool(hull.log_squeeze(0.0) < rs.Normal().logpdf(0.0) < hull.log_hat(0.0))
    True
    """

    def __init__(self, hull: Hull, support: tuple[float, float]) -> None:
        self._hull = hull
        self.support = support
        self.points: Array = hull.knots.x[hull.knots.log_f > -np.inf]
        self.log_M = float(hull.log_M[0])

    def __repr__(self) -> str:
        return f"<hull on {len(self.points)} points, log_M={self.log_M:.6g}>"

    def log_hat(self, x: Any) -> Any:
        """The upper hull of log f at ``x``: −inf outside the support.

        Parameters
        ----------
        x : array_like

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import rejsamp as rs
        >>> hull = rs.AdaptiveRejectionSampler(rs.Normal(), points=(-1, 1)).hull
        >>> bool(hull.log_hat(0.5) >= rs.Normal().logpdf(0.5))
        True
        """
        with np.errstate(all="ignore"):
            return self._hull.log_hat(np.asarray(x, dtype=float))[()]

    def log_squeeze(self, x: Any) -> Any:
        """The chords of log f at ``x``: −inf beyond the outermost points.

        Parameters
        ----------
        x : array_like

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import rejsamp as rs
        >>> hull = rs.AdaptiveRejectionSampler(rs.Normal(), points=(-1, 1)).hull
        >>> float(hull.log_squeeze(100.0))
        -inf
        """
        with np.errstate(all="ignore"):
            return self._hull.log_squeeze(np.asarray(x, dtype=float))[()]

    def logpdf(self, x: Any) -> Any:
        """The log of the normalised hat at ``x``.

        Parameters
        ----------
        x : array_like

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import rejsamp as rs
        >>> hull = rs.AdaptiveRejectionSampler(rs.Normal(), points=(-1, 1)).hull
        >>> bool(hull.logpdf(0.5) == hull.log_hat(0.5) - hull.log_M)
        True
        """
        return self.log_hat(x) - self.log_M

    def sample(self, size: Size = None, rng: Any = None) -> Any:
        """Draw from the hat, with no rejection step.

        Parameters
        ----------
        size : int, tuple of ints or None
            None gives one draw.
        rng : Generator, seed or None
            Whatever `numpy.random.default_rng` takes.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import rejsamp as rs
        >>> hull = rs.AdaptiveRejectionSampler(rs.Normal(), points=(-1, 1)).hull
        >>> hull.sample(3, rng=0).shape
        (3,)
        """
        shape = as_shape(size)
        with np.errstate(all="ignore"):
            draws = self._hull.propose(math.prod(shape), np.random.default_rng(rng)).points
        return draws.reshape(shape)[()]
