"""What the samplers that give independent draws from under an envelope have in common."""

from __future__ import annotations

import copy
import functools
from collections.abc import Iterator
from typing import Any, Self

import attrs
import numpy as np

from ..arguments import Count, as_count
from ..arrays import Array, exp
from ..calling.quiet import quietly
from ..diagnostics.snapshot import Diagnostics, snapshot
from ..diagnostics.subject import Subject
from ..engine.accept import Evaluations, evaluate
from ..engine.counts import Counts
from ..engine.repair import repaired
from ..engine.state import State
from ..engine.streams import Streams
from ..envelopes.base import Batch, Envelope
from ..proposal import Proposal
from ..target import Target, known_log_normalizer
from .inspection import Inspectable, counted_draws


@attrs.frozen(eq=False)
class Trials:
    """Proposals and their fates, as `RejectionSampler.trials` returns them.

    Attributes
    ----------
    points : ndarray
        The proposals, of shape ``(n,)`` or ``(n, d)``.
    heights, log_heights : ndarray
        Uniform between 0 and the envelope M·g, on the scale of the target as it was written.
    accepted : ndarray of bool
        Whether the height is below the target.

    Examples
    --------
    >>> import numpy as np
    >>> import rejsamp as rs
    >>> trials = rs.RejectionSampler(rs.Normal(), rs.Cauchy(), rng=0).trials(1000)
    >>> bool(np.all(trials.accepted == (trials.heights < rs.Normal().pdf(trials.points))))
    True
    """

    points: Array
    heights: Array
    log_heights: Array
    accepted: Array


class EnvelopeSampler(Inspectable):
    """The members that read a sampler's state, or make samplers like it."""

    _target: Target
    _state: State
    # The last envelope whose integral was asked for, and the log of that.
    _integral: tuple[Envelope, float | None] | None = None

    @property
    def _envelope(self) -> Envelope:
        return self._state.envelope

    @property
    def target(self) -> Target:
        """The target f, converted if it came from SciPy."""
        return self._target

    @property
    def proposal(self) -> Proposal:
        """The normalised density g in f ≤ M·g: the given one, or the hat as it now stands."""
        return self._envelope.proposal

    @property
    def M(self) -> float:
        """The constant in f ≤ M·g, for f as it was written and g normalised.

        It is the area under the hat. An automatic envelope tightens with use, and M falls.
        """
        return exp(self.log_M)

    @property
    def log_M(self) -> float:
        """The log of `M`, for when that overflows or underflows."""
        return self._envelope.log_M

    @property
    def domain(self) -> Any:
        """The range on which the guarantee holds: ``(low, high)``, or a list of d such pairs."""
        return self._envelope.claim.domain.pairs()

    @property
    def unresolved_mass(self) -> float:
        """The estimated share of the mass outside `domain`, or nearer a pole than any double."""
        return self._envelope.claim.unresolved_mass

    def batches(self, size: Count, batch_size: Count) -> Iterator[Array]:
        """Iterate over the draws of ``sample(size)``, in memory that does not grow with ``size``.

        Parameters
        ----------
        size : int
            The number of draws in all.
        batch_size : int
            The length of each array but the last.

        Returns
        -------
        iterator of ndarray
            Draws enter `diagnostics` as they are handed out.

        Raises
        ------
        EnvelopeError
            If an estimated envelope turns out wrong part-way, since earlier batches cannot be
            corrected. Whatever `sample` raises may be raised too.

        Examples
        --------
        >>> import rejsamp as rs
        >>> [len(batch) for batch in rs.RejectionSampler(rs.Normal()).batches(25_000, 10_000)]
        [10000, 10000, 5000]
        """
        return self._state.in_batches(as_count(size, "size"), as_count(batch_size, "batch_size", 1))

    def trials(self, n: Count) -> Trials:
        """Make proposals for a closer look. They change neither the stream nor the counts.

        Parameters
        ----------
        n : int
            The number of proposals. The target is evaluated at each.

        Returns
        -------
        Trials

        Raises
        ------
        EnvelopeError
            If the target is above an envelope that was proven or asserted.

        Examples
        --------
        >>> import rejsamp as rs
        >>> trials = rs.RejectionSampler(rs.Normal(), rs.Cauchy(), rng=0).trials(10_000)
        >>> print(trials.accepted.mean().round(1))
        0.7
        """
        n, evaluations = as_count(n, "n"), Evaluations()
        rng, envelope = self._substream(), self._inspected()
        with quietly():
            points = envelope.propose(max(n, 1), rng).points[:n]
            batch = Batch.of(points, envelope.log_hat(points), None, rng)
            log_squeeze = envelope.log_squeeze(points)
            log_ratio = evaluate(envelope, points, batch.log_hat, log_squeeze, evaluations)
            if evaluations.violations and not envelope.is_repairable:
                repaired(envelope, np.concatenate(evaluations.violations))
            points = points.astype(envelope.density.support.dtype)
            log_heights = batch.log_hat + np.log(batch.level)
            return Trials(points, np.exp(log_heights), log_heights, batch.passes(log_ratio))

    def spawn(self, n: Count) -> list[Self]:
        """Make samplers with this envelope, independent streams and fresh counts.

        Give one to each thread or process that draws. There is no new set-up, and the children
        of a seeded sampler are the same in every run.

        Parameters
        ----------
        n : int
            The number of samplers.

        Returns
        -------
        list of samplers

        Examples
        --------
        >>> import rejsamp as rs
        >>> first, second = rs.RejectionSampler(rs.Normal(), rng=0).spawn(2)
        >>> first.sample() == second.sample()
        False
        """
        with self._state.lock:
            children = self._state.streams.spawn(as_count(n, "n"))
            return [self._sibling(streams) for streams in children]

    @property
    def diagnostics(self) -> Diagnostics:
        """An immutable snapshot of the counts so far.

        Examples
        --------
        >>> import rejsamp as rs
        >>> sampler = rs.RejectionSampler(rs.Normal(), rs.Cauchy(), rng=0)
        >>> draws = sampler.sample(10_000)
        >>> sampler.diagnostics.n_accepted, round(sampler.diagnostics.theoretical_rate, 2)
        (10000, 0.66)
        """
        with self._state.lock:
            counts, bounds = self._state.settled_counts(), self._envelope.log_integral_bounds()
            return snapshot(counts, self._log_normalizer(), self.log_M, bounds)

    def reset_diagnostics(self) -> None:
        """Start the counts again from zero. The envelope and the stream stay as they are.

        Examples
        --------
        >>> import rejsamp as rs
        >>> sampler = rs.RejectionSampler(rs.Normal())
        >>> draws = sampler.sample(100)
        >>> sampler.reset_diagnostics()
        >>> sampler.diagnostics.n_accepted
        0
        """
        with self._state.lock:
            self._state.settled_counts()
            self._state.counts = Counts()

    def _log_normalizer(self) -> float | None:
        known = known_log_normalizer(self._target)
        if known is not None:
            return known
        envelope = self._envelope
        if self._integral is None or self._integral[0] is not envelope:
            with quietly():
                self._integral = (envelope, envelope.log_integral())
        return self._integral[1]

    def _substream(self) -> np.random.Generator:
        with self._state.lock:
            return self._state.streams.substream()

    def _sibling(self, streams: Streams) -> Self:
        sibling = copy.copy(self)
        sibling._state = self._state.sibling(streams)
        return sibling

    def _inspected(self) -> Envelope:
        """The envelope, for evaluations that are not counted."""
        return self._envelope

    def _subject(self) -> Subject:
        rng = self._substream()
        draws = functools.partial(counted_draws, self._sibling(Streams.of(rng)))
        return Subject(self._target, self._inspected(), rng, draws)
