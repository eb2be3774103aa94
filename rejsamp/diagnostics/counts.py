"""The running counts of a sampler, and the record from which they are kept exact."""

from __future__ import annotations

import math

import attrs
import numpy as np

from ..arrays import Array, exp
from .snapshot import Diagnostics

_LEAST_WINDOW = 256
_MOST_WINDOWS = 512


@attrs.frozen(eq=False)
class Ledger:
    """What each of a run of draws cost, so that any part of the run can be counted later.

    Attributes
    ----------
    rejected_at, rejected : ndarray
        Sorted indices of draws, and the proposals rejected up to and including each of them.
        Draws that followed no rejection may be left out.
    tested_at : ndarray or None
        Sorted indices of the draws that the squeeze did not settle; None for all of them.
    log_M : float
        Of the envelope that made them.
    """

    rejected_at: Array
    rejected: Array
    tested_at: Array | None
    log_M: float

    def proposed(self, n_draws: Array) -> Array:
        """The proposals behind the first ``n_draws`` draws."""
        if not len(self.rejected):
            return n_draws
        known = np.searchsorted(self.rejected_at, n_draws)
        return n_draws + np.where(known > 0, self.rejected[known - 1], 0)

    def squeezed(self, start: int, stop: int) -> int:
        if self.tested_at is None:
            return 0
        first, last = np.searchsorted(self.tested_at, (start, stop))
        return stop - start - int(last - first)


@attrs.define
class Counts:
    """Totals since the last reset."""

    n_evaluations: int = 0
    n_setup_evaluations: int = 0
    n_accepted: int = 0
    n_proposed: int = 0
    n_squeezed: int = 0
    max_log_ratio: float = -math.inf
    _log_sum_inverse_M: float = -math.inf
    # Columns of (n_proposed, n_accepted) at moments along the way.
    _marks: list[Array] = attrs.Factory(list)

    def add_setup(self, n_evaluations: int) -> None:
        self.n_evaluations += n_evaluations
        self.n_setup_evaluations += n_evaluations

    def add_evaluations(self, n_evaluations: int, max_log_ratio: float = -math.inf) -> None:
        self.n_evaluations += n_evaluations
        self.max_log_ratio = max(self.max_log_ratio, max_log_ratio)

    def add_draws(self, ledger: Ledger, start: int, stop: int) -> None:
        """Count draws ``start:stop`` of a ledger as handed to the user."""
        if stop <= start:
            return
        draws = np.append(np.arange(start, stop, max(16, (stop - start) // 128)), stop)
        proposed = ledger.proposed(draws)
        self.add_run(proposed[1:] - proposed[0], draws[1:] - start, ledger.log_M)
        self.n_squeezed += ledger.squeezed(start, stop)

    def add_run(self, proposed: Array, accepted: Array, log_M: float) -> None:
        """Count a run under one envelope, given as running totals that end with the whole."""
        self._extend(np.array([proposed, accepted]), math.log(proposed[-1]) - log_M)

    def absorb(self, later: Counts) -> None:
        """Count the draws that were counted apart in ``later``."""
        if later.n_proposed:
            whole = [[later.n_proposed], [later.n_accepted]]
            self._extend(np.concatenate([*later._marks, whole], axis=1), later._log_sum_inverse_M)
            self.n_squeezed += later.n_squeezed

    def _extend(self, marks: Array, log_sum_inverse_M: float) -> None:
        marks = marks + np.array([[self.n_proposed], [self.n_accepted]])
        log_sum = float(np.logaddexp(self._log_sum_inverse_M, log_sum_inverse_M))
        self.n_proposed, self.n_accepted = marks[:, -1].tolist()
        self._log_sum_inverse_M = log_sum
        self._marks.append(marks)
        if len(self._marks) > 256:
            self._marks = [self._thinned(self.n_proposed // (8 * _MOST_WINDOWS) + 1)]

    def _thinned(self, window: int) -> Array:
        """The first mark at or after each multiple of ``window`` proposals."""
        marks = np.concatenate([np.zeros((2, 1), np.int64), *self._marks], axis=1)
        wanted = np.arange(window, self.n_proposed + 1, window)
        return marks[:, np.unique(np.searchsorted(marks[0], wanted))]

    def snapshot(self, log_normalizer: float | None, log_M: float = math.nan) -> Diagnostics:
        """The counts, set against ``log_normalizer``: log Z as known apart from them.

        ``log_M`` gives the theoretical rate while there are no draws yet.
        """
        edges, accepted = self._thinned(max(_LEAST_WINDOW, self.n_proposed // _MOST_WINDOWS))
        history = np.diff(accepted, prepend=0) / np.diff(edges, prepend=0)
        rate = estimate = error = math.nan
        log_inverse_M = -log_M
        if self.n_proposed:
            rate = self.n_accepted / self.n_proposed
            log_inverse_M = self._log_sum_inverse_M - math.log(self.n_proposed)
            if self.n_accepted:
                estimate = math.log(rate) - log_inverse_M
                # With no rejection yet the binomial formula would claim an exact answer.
                error = math.sqrt(max(1 - rate, 1 / self.n_proposed) / self.n_accepted)
        known = log_normalizer is not None and not math.isnan(log_inverse_M)
        return Diagnostics(
            n_accepted=self.n_accepted,
            n_proposed=self.n_proposed,
            n_evaluations=self.n_evaluations,
            n_setup_evaluations=self.n_setup_evaluations,
            n_squeezed=self.n_squeezed,
            acceptance_rate=rate,
            theoretical_rate=exp((log_normalizer or 0.0) + log_inverse_M) if known else None,
            acceptance_history=history,
            history_edges=edges,
            max_ratio=exp(self.max_log_ratio),
            log_normalizer=estimate,
            log_normalizer_error=error,
        )
