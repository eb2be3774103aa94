"""A sampler's changing state: its envelope, its place in the stream, its counts and its buffer."""

from __future__ import annotations

import abc
import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np

from ..arrays import Array
from ..calling.quiet import quietly
from ..envelopes.base import Envelope
from .accept import Budget, Evaluations, Run
from .blocks import Job
from .buffer import Buffer, empty_draws
from .counts import Counts, DrawCosts
from .repair import Violation, beyond_repair, cannot_recall, correct, repaired, warn_of_repair
from .shared import Shared
from .streams import DRAWS, Streams, stream
from .workers import Workers, compute

# Calls for at most so many draws are served from a buffer.
SMALL = 2048
# A refill makes this many draws ahead: enough to repay its overhead, and few enough to be quick.
_SMALLEST_BUFFER, _LARGEST_BUFFER = 64, 8192
# Single draws are made into Python objects ahead of need, twice as many each time.
_FEWEST_SINGLES, _MOST_SINGLES = 4, 1024
# The default budget of a call: some seconds of proposals, and an acceptance rate of 0.1%.
_FREE_PROPOSALS, _PROPOSALS_PER_DRAW = 10**8, 1000
# The envelope is tightened again once the demand has grown by this factor.
_REFIT_GROWTH = 2
_MOST_REPAIRS = 40


class State(Shared, abc.ABC):
    """Hands out independent draws, each once, to any number of threads."""

    envelope: Envelope

    def __init__(self, envelope: Envelope, streams: Streams) -> None:
        self.envelope = envelope
        self.counts = Counts()
        self.buffer = Buffer(self.empty(0))
        self._n_demanded = 0
        super().__init__(streams)

    def __getstate__(self) -> dict[str, Any]:
        with self.lock:
            self.buffer.withdraw_singles()
            return super().__getstate__()

    @abc.abstractmethod
    def sibling(self, streams: Streams) -> State:
        """A state with this envelope, other streams and no counts."""

    @abc.abstractmethod
    def few(self, n: int) -> Array:
        """Draws from the buffer, which is refilled as needed."""

    @abc.abstractmethod
    def in_batches(self, n: int, batch_size: int) -> Iterator[Array]:
        """n draws, a batch at a time, counted as they are handed out."""

    def empty(self, n: int) -> Array:
        return empty_draws(n, self.envelope.density.support)

    def settled_counts(self) -> Counts:
        self.buffer.count(self.counts)
        return self.counts

    def single(self) -> Any:
        """One draw. Those that follow it are laid out in ``buffer.singles``."""
        with self.lock:
            (draw,) = self.few(1)
            self._offer_singles()
        return draw if draw.ndim else draw.item()

    def _offer_singles(self) -> None:
        self.buffer.offer_singles(min(_MOST_SINGLES, _FEWEST_SINGLES + self.buffer.taken))

    @staticmethod
    def take_into(out: Array, buffer: Buffer, counts: Counts) -> int:
        """Move as many draws as fit to the start of ``out``, count them, and say how many."""
        n = min(len(buffer), len(out))
        # NumPy skips this copy for draws that were made in place.
        out[:n] = buffer.draws[buffer.taken : buffer.taken + n]
        buffer.taken += n
        buffer.count(counts)
        return n

    def discard_buffer(self) -> None:
        self._replace_buffer(Buffer(self.empty(0)))

    def _replace_buffer(self, buffer: Buffer) -> None:
        self.buffer.withdraw_singles()
        self.buffer.count(self.counts)
        self.buffer = buffer


class SamplerState(State):
    """Draws in blocks, from an envelope that changes only between calls."""

    def __init__(self, envelope: Envelope, streams: Streams, max_proposals: int | None) -> None:
        self.max_proposals = max_proposals
        self._n_fitted = 0
        super().__init__(envelope, streams)

    def sibling(self, streams: Streams) -> SamplerState:
        return SamplerState(self.envelope, streams, self.max_proposals)

    def _offer_singles(self) -> None:
        # They would pass by the check of each call against the user's budget.
        if self.max_proposals is None:
            super()._offer_singles()

    def few(self, n: int) -> Array:
        with self.lock:
            buffer = self.buffer
            buffer.withdraw_singles()
            if len(buffer) >= n and self.max_proposals is None:
                buffer.taken += n
                return buffer.draws[buffer.taken - n : buffer.taken].copy()
            if len(buffer) >= n:
                return self._hand_over(buffer, buffer, n)
            # Enough for the whole call, since a repair would discard the old buffer.
            fresh = self._refill(n)
            return self._hand_over(self.buffer, fresh, n)

    def _hand_over(self, buffer: Buffer, fresh: Buffer, n: int) -> Array:
        parts = (
            [(buffer, n)] if fresh is buffer else [(buffer, len(buffer)), (fresh, n - len(buffer))]
        )
        proposed = sum(part.proposals_behind(k) for part, k in parts)
        budget = self._budget(n)
        if proposed > budget.max_proposals:
            # They are dropped, or every later call would fail on the same unlucky draws.
            self.discard_buffer()
            raise budget.error(n, proposed)
        draws = np.concatenate([s.draws[s.taken : s.taken + k] for s, k in parts])
        for part, k in parts:
            part.taken += k
        if fresh is not buffer:
            self._replace_buffer(fresh)
        return draws

    def _budget(self, n: int) -> Budget:
        limit = self.max_proposals or _FREE_PROPOSALS + _PROPOSALS_PER_DRAW * n
        return Budget(n, limit, bool(self.envelope.density.support.shape))

    @contextlib.contextmanager
    def _setting_up(self) -> Iterator[None]:
        density = self.envelope.density
        before = density.tally.in_this_thread
        try:
            with quietly():
                yield
        finally:
            self.counts.add_setup(density.tally.in_this_thread - before)

    def job(self, n: int, violated: Envelope | None = None) -> Job:
        """Take the next place in the stream, with an envelope fit for n more draws."""
        if violated is None:
            self.counts.add_evaluations(self.envelope.check_unchanged())
            self._n_demanded += n
            if self._n_demanded >= _REFIT_GROWTH * self._n_fitted:
                with self._setting_up():
                    self.envelope = self.envelope.tightened(self._n_demanded)
                self._n_fitted = self._n_demanded
        streams = self.streams
        return Job(self.envelope, streams.key, streams.next_call(), self._budget(n), violated)

    def _record(self, evaluations: Evaluations) -> None:
        self.counts.add_evaluations(evaluations.n_evaluations, evaluations.max_log_ratio)

    def _repair(self, envelope: Envelope, evaluations: Evaluations) -> Violation:
        """Replace the envelope, and return the worst violation of it."""
        points = np.concatenate(evaluations.violations)
        self.discard_buffer()
        with self._setting_up():
            self.envelope = repaired(envelope, points)
            return Violation.behind(envelope, self.envelope, points)

    def _until_sound(self, n: int, attempt: Callable[[Job, Evaluations], Any]) -> Any:
        """Make n draws; while they expose violations, repair the envelope and correct them."""
        violated: Envelope | None = None
        violations: list[Violation] = []
        while len(violations) < _MOST_REPAIRS:
            job, evaluations = self.job(n, violated), Evaluations()
            try:
                result = attempt(job, evaluations)
            finally:
                self._record(evaluations)
            if not evaluations.violations:
                if violations:
                    warn_of_repair(violations, self.envelope.claim.doubt)
                return result
            violations.append(self._repair(job.envelope, evaluations))
            violated = job.envelope
        raise beyond_repair(violations)

    def _refill(self, n: int) -> Buffer:
        """A new buffer of at least n draws. Its size follows the demand so far."""
        most = n + min(max(self._n_demanded, _SMALLEST_BUFFER), _LARGEST_BUFFER)
        draws = np.empty(0)

        def attempt(job: Job, evaluations: Evaluations) -> DrawCosts:
            nonlocal draws
            run = Run(job.envelope, stream(job.key, DRAWS, job.call, 0), job.budget, evaluations)
            with quietly():
                earlier, (draws, costs) = draws, run.at_least(n, most)
                if job.violated is not None:
                    correct(earlier, job.violated, draws, run)
            return costs

        costs = self._until_sound(n, attempt)
        self._n_demanded += len(draws) - n
        return Buffer(draws.astype(self.envelope.density.support.dtype, copy=False), costs)

    def many(self, n: int, workers: Workers, progress: Any) -> Array:
        """Draws in blocks. They are counted only once all are there."""
        out = self.empty(n)

        def attempt(job: Job, evaluations: Evaluations) -> Counts:
            counts = Counts()
            if progress is not None and job.violated is not None:
                progress.reset()
            with contextlib.closing(compute(job, out, workers)) as blocks:
                for draws, costs, found in blocks:
                    evaluations.absorb(found)
                    if evaluations.violations and not job.envelope.is_repairable:
                        break
                    counts.add_draws(costs, 0, len(draws))
                    job.budget.check(counts.n_accepted, counts.n_proposed, n - counts.n_accepted)
                    if progress is not None:
                        progress.update(len(draws))
            return counts

        with self.lock:
            counts = self._until_sound(n, attempt)
            self.settled_counts().absorb(counts)
        return out

    def in_batches(self, n: int, batch_size: int) -> Iterator[Array]:
        if n <= SMALL:
            yield from (self.few(min(batch_size, n - i)) for i in range(0, n, batch_size))
            return
        with self.lock:
            job = self.job(n)
        buffer, block, spent = Buffer(self.empty(0)), 0, 0
        for start in range(0, n, batch_size):
            out, filled, counts = self.empty(min(batch_size, n - start)), 0, Counts()
            with self.lock:
                if job.key != self.streams.key:
                    # A forked child does the rest of the job on its own streams.
                    rest = attrs.evolve(job.budget, size=n - start)
                    job = attrs.evolve(job, key=self.streams.key, budget=rest)
                    buffer, block = Buffer(self.empty(0)), 0
                self.counts.add_evaluations(job.envelope.check_unchanged())
                while filled < len(out):
                    if not len(buffer):
                        rows = job.rows(block)
                        stop = filled + rows.stop - rows.start
                        room = out[filled:stop] if stop <= len(out) else None
                        buffer, block = self._block_of(job, block, room), block + 1
                    filled += self.take_into(out[filled:], buffer, counts)
                spent += counts.n_proposed
                job.budget.check(start + filled, spent, n - start - filled)
                self.settled_counts().absorb(counts)
            yield out

    def _block_of(self, job: Job, block: int, out: Array | None) -> Buffer:
        draws, costs, evaluations = job.compute(block, out)
        self._record(evaluations)
        if evaluations.violations:
            raise cannot_recall(self._repair(job.envelope, evaluations))
        return Buffer(draws, costs)
