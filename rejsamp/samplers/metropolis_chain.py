"""A Markov chain whose candidates do not depend on its state."""

from __future__ import annotations

import abc
import math
from typing import Any, NamedTuple

import numpy as np

from ..arguments import Size, as_shape
from ..arrays import Array
from ..density.density import Density
from ..diagnostics.chain import ChainCounts, ChainDiagnostics
from ..errors import WeightWarning, show, warn
from ..target import Target
from .adaptive_calls import ChangeGuard, seed_from, shaped

_LARGEST_BATCH = 2**14
# A stay this long is reported if it is also a tenth of the chain.
_LONG_STAY = 200


class Offers(NamedTuple):
    """Independent candidates from one law q, for as many steps."""

    points: Array
    # log(f/q), up to a constant.
    log_weights: Array
    # What has to be remembered of a point to weigh it again: see `Chain._weigh`.
    notes: Array
    n_proposed: int


class Chain(abc.ABC):
    """The Metropolis step, the state and the counts. A subclass supplies the candidates."""

    independent = False

    _point: Array
    _note: float

    def __init__(self, target: Target, density: Density, x0: Any, rng: Any) -> None:
        self._target, self._density = target, density
        self._rng = np.random.default_rng(seed_from(rng))
        self._guard, self._counts, self._stay = ChangeGuard(), ChainCounts(), 0
        with np.errstate(all="ignore"):
            self._point, self._note = self._start() if x0 is None else self._start_at(x0)
        self._counts.n_evaluations = self._counts.n_setup_evaluations = density.n_evaluations

    @abc.abstractmethod
    def _offers(self, n: int) -> Offers:
        """At most n candidates."""

    @abc.abstractmethod
    def _weigh(self, point: Array, note: float) -> float:
        """A state's log-weight under the law of the latest offers."""

    @abc.abstractmethod
    def _note_at(self, point: Array, log_f: float) -> float:
        """The note for a point that the user chose."""

    @abc.abstractmethod
    def _start(self) -> tuple[Array, float]:
        """A first state where the target has mass, and its note."""

    def _start_at(self, x0: Any) -> tuple[Array, float]:
        support = self._density.support
        try:
            point = np.array(x0, dtype=float)
        except (TypeError, ValueError):
            raise TypeError(f"x0 must be a point, got {x0!r}") from None
        if point.shape != support.shape:
            raise ValueError(f"x0 must have shape {support.shape}, got shape {point.shape}")
        fractional = support.integer and np.any(point % 1)
        if fractional or not (np.isfinite(point).all() and support.contains(point)):
            kind = "an integer" if support.integer else "a finite point"
            raise ValueError(f"x0 must be {kind} of the support {support.pairs()}, got {x0!r}")
        log_f = float(self._density(point[None])[0])
        if not math.isfinite(log_f):
            raise ValueError(
                f"x0 must be where the density is positive and finite, but at {show(point)} its "
                f"log is {log_f}"
            )
        return point, self._note_at(point, log_f)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} for {self.target!r}: dependent draws, at {show(self._point)}>"
        )

    @property
    def target(self) -> Target:
        """The target, converted if it came from SciPy."""
        return self._target

    @property
    def state(self) -> Any:
        """The latest draw, from which the next call goes on; at first, the starting point."""
        return shaped(self._point[None].astype(self._density.support.dtype), ())

    @property
    def move_rate(self) -> float:
        """The share of steps whose candidate was accepted; NaN until there are draws."""
        counts = self._counts
        return counts.n_moves / counts.n_steps if counts.n_steps else math.nan

    @property
    def effective_size(self) -> float:
        """How many independent draws would estimate the mean as well as the draws so far."""
        return self._counts.effective_size()

    @property
    def diagnostics(self) -> ChainDiagnostics:
        """An immutable snapshot of the counts so far."""
        return self._counts.snapshot()

    def reset_diagnostics(self) -> None:
        """Set the counts to zero, as after a burn-in. The state and the stream stay as they are."""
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

        Warns
        -----
        WeightWarning
            If the chain stays at one point for 200 steps and a tenth of its length.
        """
        shape, density = as_shape(size), self._density
        states = np.empty((math.prod(shape), *density.support.shape))
        spent = density.n_evaluations
        try:
            with np.errstate(all="ignore"):
                self._guard.before(len(states), density)
                self._run(states)
        finally:
            self._counts.n_evaluations += density.n_evaluations - spent
        return shaped(states.astype(density.support.dtype, copy=False), shape)

    def _run(self, states: Array) -> None:
        point, note, stay = self._point, self._note, self._stay
        filled = n_moves = n_proposed = 0
        longest, stuck_at = 0, point
        while filled < len(states):
            offers = self._offers(min(len(states) - filled, _LARGEST_BATCH))
            n = len(offers.points)
            moves = _moves(offers.log_weights, self._weigh(point, note), self._rng)
            visited = np.concatenate([point[None], offers.points[moves]])
            stays = np.diff(moves, prepend=0, append=n)
            states[filled : filled + n] = np.repeat(visited, stays, axis=0)
            stays[0] += stay
            if stays.max() > longest:
                longest, stuck_at = int(stays.max()), visited[stays.argmax()]
            point, stay = visited[-1].copy(), int(stays[-1])
            note = float(offers.notes[moves[-1]]) if len(moves) else note
            filled, n_moves = filled + n, n_moves + len(moves)
            n_proposed += offers.n_proposed
        if longest >= max(_LONG_STAY, (self._counts.n_steps + len(states)) / 10):
            # Its clock restarts, so that single steps do not each warn of the same stay.
            stay = 0
            warn(
                f"The chain stayed at x = {show(stuck_at)} for {longest:,} steps, so its draws say "
                "little about the target. Its candidates seldom come from where the mass is, or "
                "have lighter tails than the target: give a better proposal or points.",
                WeightWarning,
            )
        self._point, self._note, self._stay = np.asarray(point), note, stay
        self._counts.add_steps(states, n_moves, n_proposed)


def _moves(log_weights: Array, current: float, rng: np.random.Generator) -> Array:
    """The steps at which the chain moves, each with probability min(1, w(candidate) / w(state))."""
    bids = log_weights + rng.standard_exponential(len(log_weights))
    moves = []
    for step, (bid, log_weight) in enumerate(zip(bids.tolist(), log_weights.tolist(), strict=True)):
        if bid >= current:
            current = log_weight
            moves.append(step)
    return np.array(moves, dtype=np.intp)
