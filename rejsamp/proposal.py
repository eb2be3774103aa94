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
    """

    @abc.abstractmethod
    def sample(self, size: Any, rng: np.random.Generator) -> Any:
        """Return ``size`` independent draws, of shape ``(size,)`` or ``(size, d)``.

        All randomness must come from ``rng``, or seeds will not reproduce.
        """
