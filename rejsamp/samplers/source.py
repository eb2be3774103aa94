"""A sampler's changing state: its envelope, its place in the stream, its counts and its buffer."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..arrays import Array
from ..calling import quietly
from ..diagnostics.counts import Counts, Ledger
from ..envelope.base import Envelope
from ..errors import EnvelopeError, EnvelopeWarning, warn
from .accept import Budget, Findings, Run
from .blocks import Job, stream
from .mending import cannot_recall, correct, describe, mended
from .parallel import Workers, compute
from .stock import Stock

# Calls for at most so many draws are served from a buffer.
SMALL = 2048
_LARGEST_BUFFER = 8192
_MOST_MENDINGS = 40


class Source:
    """Hands out draws, each once, to any number of threads."""

    def __init__(self, envelope: Envelope, key: tuple[int, ...], max_proposals: int | None) -> None:
        self.envelope = envelope
        self.key = key
        self.max_proposals = max_proposals
        self.counts = Counts()
        self.lock = threading.RLock()
        self.stock = Stock(self.empty(0))
        self._n_calls = 0
        self._n_demanded = 0
        self._n_fitted = 0

    def __getstate__(self) -> dict[str, Any]:
        with self.lock:
            self.stock.withdraw_singles()
            return {name: value for name, value in vars(self).items() if name != "lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, lock=threading.RLock())

    def empty(self, n: int) -> Array:
        support = self.envelope.density.support
        return np.empty((n, *support.shape), support.dtype)

    def settled_counts(self) -> Counts:
        self.stock.count(self.counts)
        return self.counts

    def single(self) -> Any:
        with self.lock:
            (draw,) = self.few(1)
            if self.max_proposals is None:
                self.stock.offer_singles(min(1024, 4 + self.stock.taken))
        return draw if draw.ndim else draw.item()

    def few(self, n: int) -> Array:
        """Draws from the buffer."""
        with self.lock:
            stock = self.stock
            stock.withdraw_singles()
            if len(stock) >= n and self.max_proposals is None:
                stock.taken += n
                return stock.draws[stock.taken - n : stock.taken].copy()
            if len(stock) >= n:
                return self._hand_over(stock, stock, n)
            # Enough for the whole call, since a mending would discard the old stock.
            fresh = self._refill(n)
            return self._hand_over(self.stock, fresh, n)

    def _hand_over(self, stock: Stock, fresh: Stock, n: int) -> Array:
        parts = [(stock, n)] if fresh is stock else [(stock, len(stock)), (fresh, n - len(stock))]
        proposed = sum(
            int(np.diff(s.ledger.proposed(np.array([s.taken, s.taken + k])))[0])
            for s, k in parts
            if s.ledger is not None
        )
        budget = self._budget(n)
        if proposed > budget.max_proposals:
            # They are dropped, or every later call would fail on the same unlucky draws.
            self._replace_stock(Stock(self.empty(0)))
            raise budget.error(n, proposed)
        draws = np.concatenate([s.draws[s.taken : s.taken + k] for s, k in parts])
        for part, k in parts:
            part.taken += k
        if fresh is not stock:
            self._replace_stock(fresh)
        return draws

    def _replace_stock(self, stock: Stock) -> None:
        self.stock.withdraw_singles()
        self.stock.count(self.counts)
        self.stock = stock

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

    def job(self, n: int, faulty: Envelope | None = None) -> Job:
        """Take the next place in the stream, with an envelope fit for n more draws."""
        if faulty is None:
            self.counts.add_evaluations(self.envelope.check_unchanged())
            self._n_demanded += n
            if self._n_demanded > 3 * self._n_fitted:
                with self._setting_up():
                    self.envelope = self.envelope.tightened(self._n_demanded)
                self._n_fitted = self._n_demanded
            self.envelope.expect(n)
        self._n_calls += 1
        return Job(self.envelope, self.key, self._n_calls, self._budget(n), faulty)

    def _record(self, findings: Findings) -> None:
        self.counts.add_evaluations(findings.n_evaluations, findings.max_log_ratio)

    def _mend(self, envelope: Envelope, findings: Findings) -> str:
        faults = np.concatenate(findings.faults)
        self._replace_stock(Stock(self.empty(0)))
        with self._setting_up():
            self.envelope = mended(envelope, faults)
            return describe(envelope, faults)[1]

    def _until_sound(self, n: int, attempt: Callable[[Job, Findings], Any]) -> Any:
        """Make n draws; while they expose faults, mend the envelope and correct them."""
        faulty, first_fault = None, ""
        for _ in range(_MOST_MENDINGS):
            job, findings = self.job(n, faulty), Findings()
            try:
                result = attempt(job, findings)
            finally:
                self._record(findings)
            if not findings.faults:
                if faulty is not None:
                    warn(
                        f"The estimated envelope was wrong: {first_fault}. It has been mended and "
                        "this call's draws corrected; earlier draws may be slightly biased.",
                        EnvelopeWarning,
                    )
                return result
            fault = self._mend(job.envelope, findings)
            faulty, first_fault = job.envelope, first_fault or fault
        raise EnvelopeError(
            f"The estimated envelope was still wrong after {_MOST_MENDINGS} mendings: {fault}. "
            "The density is too rough to probe: write it with NumPy's functions, so that it can "
            "be bounded, or give a proposal and M."
        )

    def _refill(self, n: int) -> Stock:
        """A new stock of at least n draws. Its size follows the demand so far."""
        most = n + int(np.clip(self._n_demanded, 64, _LARGEST_BUFFER))
        draws = np.empty(0)

        def attempt(job: Job, findings: Findings) -> Ledger:
            nonlocal draws
            run = Run(job.envelope, stream(job.key, 0, job.call, 0), job.budget, findings)
            with np.errstate(all="ignore"):
                earlier, (draws, ledger) = draws, run.at_least(n, most)
                if job.faulty is not None:
                    correct(earlier, job.faulty, draws, run)
            return ledger

        ledger = self._until_sound(n, attempt)
        self._n_demanded += len(draws) - n
        return Stock(draws.astype(self.envelope.density.support.dtype, copy=False), ledger)

    def many(self, n: int, workers: Workers, progress: Any) -> Array:
        """Draws in blocks. They are counted only once all are there."""
        out = self.empty(n)

        def attempt(job: Job, findings: Findings) -> Counts:
            counts = Counts()
            if progress is not None and job.faulty is not None:
                progress.reset()
            with contextlib.closing(compute(job, out, workers)) as blocks:
                for draws, ledger, found in blocks:
                    findings.absorb(found)
                    if findings.faults and not job.envelope.is_mendable:
                        break
                    counts.add_draws(ledger, 0, len(draws))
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
        stock, block, spent = Stock(self.empty(0)), 0, 0
        for start in range(0, n, batch_size):
            out, filled, counts = self.empty(min(batch_size, n - start)), 0, Counts()
            with self.lock:
                self.counts.add_evaluations(job.envelope.check_unchanged())
                while filled < len(out):
                    direct = False
                    if not len(stock):
                        rows = job.rows(block)
                        stop = filled + rows.stop - rows.start
                        direct = stop <= len(out)
                        stock = self._block_of(job, block, out[filled:stop] if direct else None)
                        block += 1
                    k = min(len(stock), len(out) - filled)
                    if not direct:
                        out[filled : filled + k] = stock.draws[stock.taken : stock.taken + k]
                    stock.taken, filled = stock.taken + k, filled + k
                    stock.count(counts)
                spent += counts.n_proposed
                job.budget.check(start + filled, spent, n - start - filled)
                self.settled_counts().absorb(counts)
            yield out

    def _block_of(self, job: Job, block: int, out: Array | None) -> Stock:
        draws, ledger, findings = job.compute(block, out)
        self._record(findings)
        if findings.faults:
            self._mend(job.envelope, findings)
            with quietly():
                raise cannot_recall(job.envelope, np.concatenate(findings.faults))
        return Stock(draws, ledger)
