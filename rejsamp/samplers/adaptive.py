"""Adaptive rejection sampling for a log-concave target (Gilks and Wild, 1992)."""

from __future__ import annotations

import math
from typing import Any

import attrs

from ..arguments import Size, as_shape
from ..calling.quiet import quietly
from ..density.density import Density
from ..diagnostics.subject import Subject
from ..distributions import as_target
from ..engine.adaptive import AdaptiveState
from ..engine.streams import Streams
from ..envelopes.hull.build import concave_envelope
from ..envelopes.hull.envelope import REASON, HullEnvelope
from ..envelopes.hull.proposal import HullProposal
from ..errors import Guarantee
from .base import EnvelopeSampler


class AdaptiveRejectionSampler(EnvelopeSampler):
    """Exact, independent draws from a log-concave target, with few evaluations of it.

    Tangents to log f make the hat and chords make the squeeze, and each evaluation tightens
    both [1]_: n draws cost about 3·n^⅓ evaluations. The derivative is the target's ``dlogpdf``,
    or comes from tracing its formula. Failing both, extended chords make the hat.

    Parameters
    ----------
    target : Target or SciPy distribution
        Continuous, in one dimension, with a concave log-density.
    points : sequence of floats, optional
        The hull's first abscissae, best a standard deviation or so to either side of the mode.
        They are found if left out, and added to if they do not enclose the mode. With ``points``
        and ``dlogpdf`` both given, the target is called one point at a time and is not tried out
        or traced first, which makes a single draw cheapest.
    rng : Generator, seed or None
        Whatever `numpy.random.default_rng` takes.

    Attributes
    ----------
    guarantee : Guarantee
        ``"estimated"``; `guarantee_reason` says why.
    independent : bool
        True: the draws are independent, though the hull adapts.

    Raises
    ------
    NotLogConcaveError
        Here or in `sample`, as soon as the values seen fit no concave log-density.
    DensityError
        If the density is NaN, zero everywhere, not integrable or beyond double precision.
    TypeError
        If the target is on the integers or in several dimensions.

    Notes
    -----
    Threads, forks and pickles are as for `RejectionSampler`.

    References
    ----------
    .. [1] W. R. Gilks and P. Wild, "Adaptive rejection sampling for Gibbs sampling", Applied
       Statistics 41, 337–348, 1992.

    Examples
    --------
    >>> import numpy as np
    >>> import rejsamp as rs
    >>> target = rs.Target.from_logpdf(lambda x: 3 * x - np.exp(x))
    >>> sampler = rs.AdaptiveRejectionSampler(target, rng=0)
    >>> sampler.sample(10_000).shape
    (10000,)
    >>> sampler.diagnostics.n_evaluations < 300
    True
    """

    independent = True
    guarantee = Guarantee.ESTIMATED
    guarantee_reason = REASON

    _state: AdaptiveState

    def __init__(self, target: Any, *, points: Any = None, rng: Any = None) -> None:
        self._target = as_target(target)
        with quietly():
            envelope = concave_envelope(self._target, points)
        self._state = AdaptiveState(envelope, Streams.of(rng))
        self._state.counts.add_setup(envelope.density.n_evaluations)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} for {self.target!r}, {len(self.hull.points)} points>"

    @property
    def hull(self) -> HullProposal:
        """The current hull, with ``points``, ``log_hat(x)`` and ``log_squeeze(x)``."""
        return self._state.envelope.proposal

    def sample(self, size: Size = None) -> Any:
        """Draw from the target.

        Parameters
        ----------
        size : int, tuple of ints or None
            None gives one draw.

        Returns
        -------
        float or ndarray

        Raises
        ------
        NotLogConcaveError
            Draws from earlier calls are then in doubt, and every later call raises it again.
        DensityError
            If the density is NaN at a point, or has changed since the sampler was made.

        Examples
        --------
        >>> import rejsamp as rs
        >>> rs.AdaptiveRejectionSampler(rs.Gamma(3), rng=0).sample((2, 3)).shape
        (2, 3)
        """
        if size is None:
            draw = next(self._state.buffer.singles, None)
            return self._state.single() if draw is None else draw
        shape = as_shape(size)
        draws = self._state.few(math.prod(shape)).reshape(shape)
        return draws if shape else draws.item()

    def _inspected(self) -> HullEnvelope:
        # The sampler's own density may be called point by point, which is too slow for a scan.
        with quietly():
            return attrs.evolve(self._state.envelope, density=Density.of(self._target))

    def _subject(self) -> Subject:
        with self._state.lock:
            return attrs.evolve(super()._subject(), knots=self.hull.points)
