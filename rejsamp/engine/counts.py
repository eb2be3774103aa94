"""The running counts of a sampler, and the record from which they are kept exact."""

from __future__ import annotations

import math

import attrs
import numpy as np

from ..arrays import Array

_LEAST_WINDOW = 256
_MOST_WINDOWS = 512


@attrs.frozen(eq=False)
class DrawCosts:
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
    log_sum_inverse_M: float = -math.inf
    # Columns of (n_proposed, n_accepted) at moments along the way.
    _marks: list[Array] = attrs.Factory(list)

    def add_setup(self, n_evaluations: int) -> None:
        self.n_evaluations += n_evaluations
        self.n_setup_evaluations += n_evaluations

    def add_evaluations(self, n_evaluations: int, max_log_ratio: float = -math.inf) -> None:
        self.n_evaluations += n_evaluations
        self.max_log_ratio = max(self.max_log_ratio, max_log_ratio)

    def add_draws(self, costs: DrawCosts, start: int, stop: int) -> None:
        """Count draws ``start:stop`` of a costs as handed to the user."""
        if stop <= start:
            return
        draws = np.append(np.arange(start, stop, max(16, (stop - start) // 128)), stop)
        proposed = costs.proposed(draws)
        self.add_run(proposed[1:] - proposed[0], draws[1:] - start, costs.log_M)
        self.n_squeezed += costs.squeezed(start, stop)

    def add_run(self, proposed: Array, accepted: Array, log_M: float) -> None:
        """Count a run under one envelope, given as running totals that end with the whole."""
        self._extend(np.array([proposed, accepted]), math.log(proposed[-1]) - log_M)

    def absorb(self, later: Counts) -> None:
        """Count the draws that were counted apart in ``later``."""
        if later.n_proposed:
            whole = [[later.n_proposed], [later.n_accepted]]
            self._extend(np.concatenate([*later._marks, whole], axis=1), later.log_sum_inverse_M)
            self.n_squeezed += later.n_squeezed

    def _extend(self, marks: Array, log_sum_inverse_M: float) -> None:
        marks = marks + np.array([[self.n_proposed], [self.n_accepted]])
        log_sum = float(np.logaddexp(self.log_sum_inverse_M, log_sum_inverse_M))
        self.n_proposed, self.n_accepted = marks[:, -1].tolist()
        self.log_sum_inverse_M = log_sum
        self._marks.append(marks)
        if len(self._marks) > 256:
            self._marks = [self._thinned(self.n_proposed // (8 * _MOST_WINDOWS) + 1)]

    def _thinned(self, window: int) -> Array:
        """The first mark at or after each multiple of ``window`` proposals."""
        marks = np.concatenate([np.zeros((2, 1), np.int64), *self._marks], axis=1)
        wanted = np.arange(window, self.n_proposed + 1, window)
        return marks[:, np.unique(np.searchsorted(marks[0], wanted))]

    def history(self) -> tuple[Array, Array]:
        """The acceptance rate in successive windows, and the proposals by the end of each."""
        edges, accepted = self._thinned(max(_LEAST_WINDOW, self.n_proposed // _MOST_WINDOWS))
        return np.diff(accepted, prepend=0) / np.diff(edges, prepend=0), edges
