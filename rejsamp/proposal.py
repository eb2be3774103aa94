"""The abstract proposal."""

from __future__ import annotations

import abc
from typing import Any

import numpy as np

from .formula import HasDensity


class Proposal(HasDensity, abc.ABC):
    """A distribution that can be sampled directly and whose density is known.

    A subclass writes `sample` and a normalised ``logpdf`` or ``pdf`` (``logpmf`` or ``pmf``
    for integers).

    Attributes
    ----------
    support : (low, high), or a list of d such pairs
        The whole line by default.

    Raises
    ------
    TypeError
        On construction, if the class lacks `sample` or a density.

    Notes
    -----
    Its tails must be at least as heavy as the target's, and it needs a pole wherever the target
    has one. The density may be written in any of the ways that a `Target`'s may.

    Examples
    --------
    >>> import numpy as np
    >>> import rejsamp as rs
    >>> class Laplace(rs.Proposal):
    ...     def logpdf(self, x):
    ...         return -np.abs(x) - np.log(2)
    ...
    ...     def sample(self, size, rng):
    ...         return rng.laplace(size=size)
    >>> round(rs.RejectionSampler(rs.Normal(), Laplace()).M, 2)
    1.32
    """

    @abc.abstractmethod
    def sample(self, size: Any, rng: np.random.Generator, /) -> Any:
        """Draw from the density.

        Parameters
        ----------
        size : int
        rng : numpy.random.Generator
            All randomness must come from it, or seeds will not reproduce.

        Returns
        -------
        array_like
            Independent draws, of shape ``(size,)`` or ``(size, d)``.

        Examples
        --------
        >>> import numpy as np
        >>> import rejsamp as rs
        >>> rs.Cauchy().sample(4, np.random.default_rng(0)).shape
        (4,)
        """
