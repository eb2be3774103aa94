"""What the samplers that are Markov chains have in common."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..arguments import Size, as_shape
from ..arrays import Array
from ..calling.quiet import quietly
from ..diagnostics.chain import ChainCounts, ChainDiagnostics
from ..engine.metropolis import ChainState
from ..errors import show
from ..target import Target


class Chain:
    """A chain's draws, state and counts. Threads that share one take turns at extending it."""

    independent = False

    def __init__(self, target: Target, state: ChainState) -> None:
        self._target, self._state, self._counts = target, state, ChainCounts()
        self._counts.n_evaluations = self._counts.n_setup_evaluations = state.density.n_evaluations

    def __repr__(self) -> str:
        place = show(self._state.point)
        return f"<{type(self).__name__} for {self.target!r}: dependent draws, at {place}>"

    @property
    def target(self) -> Target:
        """The target, converted if it came from SciPy."""
        return self._target

    @property
    def state(self) -> Any:
        """The latest draw, from which the next call goes on; at first, the starting point."""
        return self._shaped(self._state.point[None].copy(), ())

    @property
    def move_rate(self) -> float:
        """The share of steps whose candidate was accepted; NaN until there are draws."""
        with self._state.lock:
            counts = self._counts
            return counts.n_moves / counts.n_steps if counts.n_steps else math.nan

    @property
    def effective_size(self) -> float:
        """How many independent draws would estimate the mean as well as the draws so far."""
        return self.diagnostics.effective_size

    @property
    def diagnostics(self) -> ChainDiagnostics:
        """An immutable snapshot of the counts so far."""
        with self._state.lock:
            return self._counts.snapshot()

    def reset_diagnostics(self) -> None:
        """Set the counts to zero, as after a burn-in. The state and the stream stay as they are.

        Examples
        --------
        >>> import rejsamp as rs
        >>> chain = rs.IndependenceMetropolisSampler(rs.Normal(), rs.Cauchy(), rng=0)
        >>> burn_in = chain.sample(100)
        >>> chain.reset_diagnostics()
        >>> chain.diagnostics.n_evaluations
        0
        """
        with self._state.lock:
            self._counts = ChainCounts()

    def sample(self, size: Size = None) -> Any:
        """Take further steps. The draws are dependent, and a call that fails takes none.

        Parameters
        ----------
        size : int, tuple of ints or None
            None gives one draw.

        Returns
        -------
        scalar or ndarray
            The state after each step, in C order, with a last axis of length d in d dimensions.

        Raises
        ------
        DensityError
            If the density is NaN or infinite at a candidate, or has changed since the chain was
            made.

        Warns
        -----
        WeightWarning
            If the chain stays at one point for 200 steps and a tenth of its length.

        Examples
        --------
        >>> import rejsamp as rs
        >>> chain = rs.IndependenceMetropolisSampler(rs.Normal(), rs.Cauchy(), rng=0)
        >>> bool(chain.sample(100)[-1] == chain.state)
        True
        """
        shape, density = as_shape(size), self._state.density
        states = np.empty((math.prod(shape), *density.support.shape))
        with self._state.lock, quietly():
            counts, spent = self._counts, density.tally.in_this_thread
            try:
                counts.add_steps(states, *self._state.run(states, counts.n_steps))
            finally:
                counts.n_evaluations += density.tally.in_this_thread - spent
        return self._shaped(states, shape)

    def _shaped(self, states: Array, shape: tuple[int, ...]) -> Any:
        support = self._state.density.support
        draws: Array = states.astype(support.dtype, copy=False).reshape(shape + support.shape)
        return draws if draws.ndim else draws.item()
