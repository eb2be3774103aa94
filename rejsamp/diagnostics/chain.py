"""How well a Markov chain mixes, from a record of bounded size."""

from __future__ import annotations

import math
from typing import Any

import attrs
import numpy as np

from ..arrays import Array
from .tables import text_table

_MOST_BLOCKS = 8192


@attrs.frozen(kw_only=True)
class ChainDiagnostics:
    """A Markov chain's counts at one moment.

    Attributes
    ----------
    n_steps : int
        Draws handed to the user.
    n_moves : int
        Steps at which the Metropolis test accepted the candidate.
    n_proposed : int
        Proposals examined. ARMS rejects some before they reach the Metropolis test.
    n_evaluations, n_setup_evaluations : int
        Points at which the target was evaluated, in all and during set-up.
    effective_size : float
        How many independent draws would estimate the mean as well; in d dimensions, the least
        over the axes. It knows nothing of mass that the chain has not visited.
    independent : bool
        False.

    Examples
    --------
    >>> import rejsamp as rs
    >>> chain = rs.IndependenceMetropolisSampler(rs.Normal(), rs.Cauchy(), rng=0)
    >>> draws = chain.sample(10_000)
    >>> chain.diagnostics.n_steps, chain.diagnostics.effective_size < 10_000
    (10000, True)
    """

    n_steps: int
    n_moves: int
    n_proposed: int
    n_evaluations: int
    n_setup_evaluations: int
    effective_size: float
    independent: bool = attrs.field(default=False, init=False)

    @property
    def move_rate(self) -> float:
        """``n_moves / n_steps``; NaN until there are draws."""
        return self.n_moves / self.n_steps if self.n_steps else math.nan

    def as_dict(self) -> dict[str, Any]:
        """Every attribute as a plain value, ready for JSON.

        Returns
        -------
        dict
            What is not known yet is None.

        Examples
        --------
        >>> import rejsamp as rs
        >>> chain = rs.IndependenceMetropolisSampler(rs.Normal(), rs.Cauchy(), rng=0)
        >>> print(chain.diagnostics.as_dict()["move_rate"])
        None
        """
        return attrs.asdict(self) | {"move_rate": self.move_rate if self.n_steps else None}

    def __str__(self) -> str:
        rows = [
            ("steps", f"{self.n_steps:,}"),
            ("moves", f"{self.n_moves:,}"),
            ("proposed", f"{self.n_proposed:,}"),
            ("evaluations", f"{self.n_evaluations:,} ({self.n_setup_evaluations:,} in set-up)"),
            ("move rate", f"{self.move_rate:.6g}" if self.n_steps else "unknown"),
            ("effective size", f"{self.effective_size:,.0f}"),
        ]
        title = "Diagnostics of a Markov chain: the draws are dependent"
        return "\n".join([title, *text_table(rows, "  ")])


class ChainCounts:
    """Totals since the last reset, and the chain as sums over blocks that double in length."""

    def __init__(self) -> None:
        self.n_steps = self.n_moves = self.n_proposed = 0
        self.n_evaluations = self.n_setup_evaluations = 0
        self._block = 1
        self._sums: list[Array] = []
        # States are taken about the first and in units of the first move, to keep squares in range.
        self._origin: Any = 0.0
        self._unit: Any = 0.0
        self._unfinished: Any = 0.0
        self._squares: Any = 0.0

    def add_steps(self, states: Array, n_moves: int, n_proposed: int) -> None:
        """Record states, of shape ``(n,)`` or ``(n, d)``, as handed to the user."""
        with np.errstate(all="ignore"):
            for start in range(0, len(states), _MOST_BLOCKS):
                part = states[start : start + _MOST_BLOCKS]
                self._record(part.reshape(len(part), -1).astype(float))
        self.n_moves += n_moves
        self.n_proposed += n_proposed

    def _record(self, states: Array) -> None:
        if not self.n_steps:
            self._origin = states[0].copy()
        states = states - self._origin
        self._unit = np.where(self._unit == 0, np.abs(states).max(axis=0), self._unit)
        states /= np.where(self._unit == 0, 1.0, self._unit)
        self._squares = self._squares + np.square(states).sum(axis=0)
        running = np.cumsum(states, axis=0) + self._unfinished
        ends = running[(-self.n_steps - 1) % self._block :: self._block]
        if len(ends):
            self._sums.append(np.diff(ends, axis=0, prepend=0.0))
        self._unfinished = running[-1] - (ends[-1] if len(ends) else 0.0)
        self.n_steps += len(states)
        while self.n_steps // self._block > _MOST_BLOCKS:
            sums = np.concatenate(self._sums)
            if len(sums) % 2:
                self._unfinished, sums = self._unfinished + sums[-1], sums[:-1]
            self._sums, self._block = [sums[::2] + sums[1::2]], 2 * self._block

    def effective_size(self) -> float:
        """The variance of a state over the variance of their mean, between 1 and ``n_steps``."""
        n = self.n_steps
        if n < 2:
            return float(n)
        with np.errstate(all="ignore"):
            sums = np.concatenate(self._sums)
            variance = self._squares / n - np.square((sums.sum(axis=0) + self._unfinished) / n)
            long_run = np.array([_long_run_variance(axis) for axis in sums.T]) / self._block
            sizes = n * variance / np.maximum(long_run, variance)
        # An axis that never moved gives 0/0: it is worth its one value.
        return float(np.fmax(sizes, 1.0).min())

    def snapshot(self) -> ChainDiagnostics:
        return ChainDiagnostics(
            n_steps=self.n_steps,
            n_moves=self.n_moves,
            n_proposed=self.n_proposed,
            n_evaluations=self.n_evaluations,
            n_setup_evaluations=self.n_setup_evaluations,
            effective_size=self.effective_size(),
        )


def _long_run_variance(series: Array) -> float:
    """The sum of the autocovariances over all lags, by Geyer's initial monotone sequence."""
    n = len(series)
    spectrum = np.fft.rfft(series - series.mean(), 2 * n)
    covariance = np.fft.irfft(np.square(np.abs(spectrum)))[: n - n % 2] / n
    # For a reversible chain the sums of adjacent lags are positive and fall; the rest is noise.
    pairs = np.minimum.accumulate(covariance[::2] + covariance[1::2])
    return float(2 * pairs[pairs > 0].sum() - covariance[0])
