"""The running counts of a sampler, and the record from which they are kept exact."""

from __future__ import annotations

import math
from typing import NamedTuple

import attrs
import numpy as np

from ..arrays import Array

# The acceptance history has at most so many windows, each of at least so many proposals.
_MOST_WINDOWS, _LEAST_WINDOW = 512, 256
# A run leaves at most about so many marks for the history, at least so many draws apart.
_MARKS_PER_RUN, _DRAWS_PER_MARK = 128, 16
# Once so many runs are on record, their marks are thinned to so many for each window.
_MOST_RUNS, _MARKS_PER_WINDOW = 256, 8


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
        known = self.rejected_at.searchsorted(n_draws)
        return np.asarray(n_draws + self.rejected[known - 1] * (known > 0))

    def squeezed(self, start: int, stop: int) -> int:
        if self.tested_at is None:
            return 0
        first, last = self.tested_at.searchsorted((start, stop))
        return stop - start - int(last - first)


class _Marks(NamedTuple):
    """The totals at moments along a run, less offsets that are added only for the history."""

    proposed: Array
    accepted: Array
    proposed_offset: int
    accepted_offset: int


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
    _runs: list[_Marks] = attrs.Factory(list)

    def add_setup(self, n_evaluations: int) -> None:
        self.n_evaluations += n_evaluations
        self.n_setup_evaluations += n_evaluations

    def add_evaluations(self, n_evaluations: int, max_log_ratio: float = -math.inf) -> None:
        self.n_evaluations += n_evaluations
        self.max_log_ratio = max(self.max_log_ratio, max_log_ratio)

    def add_draws(self, costs: DrawCosts, start: int, stop: int) -> None:
        """Count draws ``start:stop`` of a run as handed to the user."""
        if stop <= start:
            return
        step = max(_DRAWS_PER_MARK, (stop - start) // _MARKS_PER_RUN)
        draws = np.arange(start, stop + step, step)
        draws[-1] = stop
        proposed = costs.proposed(draws)
        self._add_marks(_Marks(proposed, draws, -proposed.item(0), -start), costs.log_M)
        self.n_squeezed += costs.squeezed(start, stop)

    def add_run(self, proposed: Array, accepted: Array, log_M: float) -> None:
        """Count a run under one envelope, given as running totals that end with the whole."""
        self._add_marks(_Marks(proposed, accepted, 0, 0), log_M)

    def _add_marks(self, marks: _Marks, log_M: float) -> None:
        n_proposed = marks.proposed.item(-1) + marks.proposed_offset
        n_accepted = marks.accepted.item(-1) + marks.accepted_offset
        self._extend([marks], n_proposed, n_accepted, math.log(n_proposed) - log_M)

    def absorb(self, later: Counts) -> None:
        """Count the draws that were counted apart in ``later``."""
        if later.n_proposed:
            self._extend(later._runs, later.n_proposed, later.n_accepted, later.log_sum_inverse_M)
            self.n_squeezed += later.n_squeezed

    def _extend(self, runs: list[_Marks], n_proposed: int, n_accepted: int, log_sum: float) -> None:
        before = self.n_proposed, self.n_accepted
        self._runs += [_Marks(p, a, dp + before[0], da + before[1]) for p, a, dp, da in runs]
        self.n_proposed, self.n_accepted = before[0] + n_proposed, before[1] + n_accepted
        low, high = sorted((self.log_sum_inverse_M, log_sum))
        self.log_sum_inverse_M = high + math.log1p(math.exp(low - high))
        if len(self._runs) > _MOST_RUNS:
            window = self.n_proposed // (_MARKS_PER_WINDOW * _MOST_WINDOWS) + 1
            whole = _Marks(np.array([self.n_proposed]), np.array([self.n_accepted]), 0, 0)
            self._runs = [_Marks(*self._thinned(window), 0, 0), whole]

    def _thinned(self, window: int) -> tuple[Array, Array]:
        """The totals at the first mark at or after each multiple of ``window`` proposals."""
        proposed = np.concatenate(
            [[0], *(run.proposed + run.proposed_offset for run in self._runs)]
        )
        accepted = np.concatenate(
            [[0], *(run.accepted + run.accepted_offset for run in self._runs)]
        )
        kept = np.unique(proposed.searchsorted(np.arange(window, self.n_proposed + 1, window)))
        return proposed[kept], accepted[kept]

    def history(self) -> tuple[Array, Array]:
        """The acceptance rate in successive windows, and the proposals by the end of each."""
        edges, accepted = self._thinned(max(_LEAST_WINDOW, self.n_proposed // _MOST_WINDOWS))
        return np.diff(accepted, prepend=0) / np.diff(edges, prepend=0), edges
