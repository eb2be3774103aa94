"""A sampler's changing state: its envelope, its place in the stream, its counts and its buffer."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..arrays import Array
from ..calling.caller import quietly
from ..envelopes.base import Envelope
from ..errors import EnvelopeError, EnvelopeWarning, warn
from .accept import Budget, Evaluations, Run
from .blocks import Job, stream
from .buffer import Buffer
from .counts import Counts, DrawCosts
from .repair import cannot_recall, correct, describe, repaired
from .workers import Workers, compute

# Calls for at most so many draws are served from a buffer.
SMALL = 2048
_LARGEST_BUFFER = 8192
_MOST_REPAIRS = 40


class SamplerState:
    """Hands out draws, each once, to any number of threads."""

    def __init__(self, envelope: Envelope, key: tuple[int, ...], max_proposals: int | None) -> None:
        self.envelope = envelope
        self.key = key
        self.max_proposals = max_proposals
        self.counts = Counts()
        self.lock = threading.RLock()
        self.buffer = Buffer(self.empty(0))
        self._n_calls = 0
        self._n_demanded = 0
        self._n_fitted = 0

    def __getstate__(self) -> dict[str, Any]:
        with self.lock:
            self.buffer.withdraw_singles()
            return {name: value for name, value in vars(self).items() if name != "lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, lock=threading.RLock())

    def empty(self, n: int) -> Array:
        support = self.envelope.density.support
        return np.empty((n, *support.shape), support.dtype)

    def settled_counts(self) -> Counts:
        self.buffer.count(self.counts)
        return self.counts

    def single(self) -> Any:
        with self.lock:
            (draw,) = self.few(1)
            if self.max_proposals is None:
                self.buffer.offer_singles(min(1024, 4 + self.buffer.taken))
        return draw if draw.ndim else draw.item()

    def few(self, n: int) -> Array:
        """Draws from the buffer."""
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
        proposed = sum(
            int(np.diff(s.costs.proposed(np.array([s.taken, s.taken + k])))[0])
            for s, k in parts
            if s.costs is not None
        )
        budget = self._budget(n)
        if proposed > budget.max_proposals:
            # They are dropped, or every later call would fail on the same unlucky draws.
            self._replace_buffer(Buffer(self.empty(0)))
            raise budget.error(n, proposed)
        draws = np.concatenate([s.draws[s.taken : s.taken + k] for s, k in parts])
        for part, k in parts:
            part.taken += k
        if fresh is not buffer:
            self._replace_buffer(fresh)
        return draws

    def _replace_buffer(self, buffer: Buffer) -> None:
        self.buffer.withdraw_singles()
        self.buffer.count(self.counts)
        self.buffer = buffer

    def _budget(self, n: int) -> Budget:
        limit = 10**8 + 1000 * n if self.max_proposals is None else self.max_proposals
        return Budget(n, limit, bool(self.envelope.density.support.shape))

    @contextlib.contextmanager
    def _setting_up(self) -> Iterator[None]:
        density = self.envelope.density
        before = density.n_evaluations
        try:
            with quietly():
                yield
        finally:
            self.counts.add_setup(density.n_evaluations - before)

    def job(self, n: int, violated: Envelope | None = None) -> Job:
        """Take the next place in the stream, with an envelope fit for n more draws."""
        if violated is None:
            self.counts.add_evaluations(self.envelope.check_unchanged())
            self._n_demanded += n
            if self._n_demanded > 3 * self._n_fitted:
                with self._setting_up():
                    self.envelope = self.envelope.tightened(self._n_demanded)
                self._n_fitted = self._n_demanded
            self.envelope.expect(n)
        self._n_calls += 1
        return Job(self.envelope, self.key, self._n_calls, self._budget(n), violated)

    def _record(self, evaluations: Evaluations) -> None:
        self.counts.add_evaluations(evaluations.n_evaluations, evaluations.max_log_ratio)

    def _repair(self, envelope: Envelope, evaluations: Evaluations) -> str:
        violations = np.concatenate(evaluations.violations)
        self._replace_buffer(Buffer(self.empty(0)))
        with self._setting_up():
            self.envelope = repaired(envelope, violations)
            return describe(envelope, violations)[1]

    def _until_sound(self, n: int, attempt: Callable[[Job, Evaluations], Any]) -> Any:
        """Make n draws; while they expose violations, repair the envelope and correct them."""
        violated, first_violation = None, ""
        for _ in range(_MOST_REPAIRS):
            job, evaluations = self.job(n, violated), Evaluations()
            try:
                result = attempt(job, evaluations)
            finally:
                self._record(evaluations)
            if not evaluations.violations:
                if violated is not None:
                    warn(
                        f"The estimated envelope was wrong: {first_violation}. It has been "
                        "repaired and this call's draws corrected; earlier draws may be slightly "
                        "biased.",
                        EnvelopeWarning,
                    )
                return result
            violation = self._repair(job.envelope, evaluations)
            violated, first_violation = job.envelope, first_violation or violation
        raise EnvelopeError(
            f"The estimated envelope was still wrong after {_MOST_REPAIRS} repairs: {violation}. "
            "The density is too rough to probe: write it with NumPy's functions, so that it can "
            "be bounded, or give a proposal and M."
        )

    def _refill(self, n: int) -> Buffer:
        """A new buffer of at least n draws. Its size follows the demand so far."""
        most = n + int(np.clip(self._n_demanded, 64, _LARGEST_BUFFER))
        draws = np.empty(0)

        def attempt(job: Job, evaluations: Evaluations) -> DrawCosts:
            nonlocal draws
            run = Run(job.envelope, stream(job.key, 0, job.call, 0), job.budget, evaluations)
            with np.errstate(all="ignore"):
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
        """The draws of `many`, a batch at a time, counted as they are handed out."""
        with self.lock:
            job = self.job(n)
        buffer, block, spent = Buffer(self.empty(0)), 0, 0
        for start in range(0, n, batch_size):
            out, filled, counts = self.empty(min(batch_size, n - start)), 0, Counts()
            with self.lock:
                self.counts.add_evaluations(job.envelope.check_unchanged())
                while filled < len(out):
                    direct = False
                    if not len(buffer):
                        rows = job.rows(block)
                        stop = filled + rows.stop - rows.start
                        direct = stop <= len(out)
                        buffer = self._block_of(job, block, out[filled:stop] if direct else None)
                        block += 1
                    k = min(len(buffer), len(out) - filled)
                    if not direct:
                        out[filled : filled + k] = buffer.draws[buffer.taken : buffer.taken + k]
                    buffer.taken, filled = buffer.taken + k, filled + k
                    buffer.count(counts)
                spent += counts.n_proposed
                job.budget.check(start + filled, spent, n - start - filled)
                self.settled_counts().absorb(counts)
            yield out

    def _block_of(self, job: Job, block: int, out: Array | None) -> Buffer:
        draws, costs, evaluations = job.compute(block, out)
        self._record(evaluations)
        if evaluations.violations:
            self._repair(job.envelope, evaluations)
            with quietly():
                raise cannot_recall(job.envelope, np.concatenate(evaluations.violations))
        return Buffer(draws, costs)
