"""Markov chains whose candidates do not depend on the state, and the Metropolis step they share."""

from __future__ import annotations

import abc
import math
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..density.density import Density
from ..density.pair import Pair
from ..envelopes.hull.build import require_resolved_mass, surveyed_hull
from ..envelopes.hull.hat import Hull
from ..envelopes.hull.knots import FAR
from ..envelopes.hull.lines import metropolis_lines
from ..envelopes.hull.values import log_values
from ..errors import BudgetError, WeightWarning, show, warn
from .guard import ChangeGuard
from .shared import Shared
from .streams import Streams
from .weights import no_weight, uncovered, weighted_draws

# Candidates at a time: their arrays stay in the cache.
_LARGEST_BATCH = 2**14
# A stay of so many steps is reported if it is also this share of the chain.
_LONG_STAY, _LONG_SHARE = 200, 0.1
# Beyond so many knots, building a hull costs more than the rejections that it saves.
_MOST_KNOTS = 1024
# A batch of ARMS is too large if it holds more rejections than one for every so many knots.
_KNOTS_PER_REJECTION = 16
# Rejections in a row after which the user's points are given up for a survey, and after which
# even that has failed.
_SLOW, _STUCK = 16, 2000
# The proposals among which the independence chain looks for a start, in turn.
_STARTING_SIZES = (64, 2**12, 2**18)


class Candidates(NamedTuple):
    """Independent draws from one law q, for as many steps.

    Attributes
    ----------
    log_weights : ndarray
        log(f/q), up to a constant.
    cached : ndarray
        For each point, the value from which it can be weighed again with no evaluation.
    """

    points: Array
    log_weights: Array
    cached: Array
    n_proposed: int


class ChainState(Shared, abc.ABC):
    """Where a chain is, and how it moves on. A subclass supplies the candidates."""

    def __init__(self, density: Density, x0: Any, streams: Streams) -> None:
        super().__init__(streams)
        self.density, self._guard, self._stay = density, ChangeGuard(), 0
        self.point, self._cached = self._start() if x0 is None else self._start_at(x0)

    @abc.abstractmethod
    def _candidates(self, n: int) -> Candidates:
        """At most n of them."""

    @abc.abstractmethod
    def _log_weight(self, point: Array, cached: float) -> float:
        """A state's log-weight under the law of the latest candidates."""

    @abc.abstractmethod
    def _to_cache(self, point: Array, log_f: float) -> float:
        """The cached value for a point that the user chose."""

    @abc.abstractmethod
    def _start(self) -> tuple[Array, float]:
        """A first state where the target has mass, and its cached value."""

    def _start_at(self, x0: Any) -> tuple[Array, float]:
        support = self.density.support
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
        log_f = float(self.density(point[None])[0])
        if not math.isfinite(log_f):
            raise ValueError(
                f"x0 must be where the density is positive and finite, but at {show(point)} its "
                f"log is {log_f}"
            )
        return point, self._to_cache(point, log_f)

    def run(self, states: Array, n_earlier_steps: int) -> tuple[int, int]:
        """Fill ``states`` with further steps. Returns the numbers of moves and of proposals."""
        self._guard.before(len(states), self.density)
        point, cached, stay = self.point, self._cached, self._stay
        filled = n_moves = n_proposed = 0
        longest, stuck_at = 0, point
        while filled < len(states):
            candidates = self._candidates(min(len(states) - filled, _LARGEST_BATCH))
            n, current = len(candidates.points), self._log_weight(point, cached)
            moves = _moves(candidates.log_weights, current, self.streams.generator)
            visited = np.concatenate([point[None], candidates.points[moves]])
            edges = np.concatenate([[0], moves, [n]])
            stays = edges[1:] - edges[:-1]
            states[filled : filled + n] = visited.repeat(stays, axis=0)
            stays[0] += stay
            if stays.max() > longest:
                longest, stuck_at = int(stays.max()), visited[stays.argmax()]
            point, stay = visited[-1].copy(), int(stays[-1])
            cached = float(candidates.cached[moves[-1]]) if len(moves) else cached
            filled, n_moves = filled + n, n_moves + len(moves)
            n_proposed += candidates.n_proposed
        if longest >= max(_LONG_STAY, _LONG_SHARE * (n_earlier_steps + len(states))):
            # Its clock restarts, so that single steps do not each warn of the same stay.
            stay = 0
            warn(
                f"The chain stayed at x = {show(stuck_at)} for {longest:,} steps, so its draws say "
                "little about the target. Its candidates seldom come from where the mass is, or "
                "have lighter tails than the target: give a better proposal or points.",
                WeightWarning,
            )
        self.point, self._cached, self._stay = np.asarray(point), cached, stay
        return n_moves, n_proposed


def _moves(log_weights: Array, current: float, rng: np.random.Generator) -> Array:
    """The steps at which the chain moves, each with probability min(1, w(candidate) / w(state))."""
    thresholds = (log_weights + rng.standard_exponential(len(log_weights))).tolist()
    moves = []
    for step, (threshold, new) in enumerate(zip(thresholds, log_weights.tolist(), strict=True)):
        if current <= threshold:
            current = new
            moves.append(step)
    return np.array(moves, dtype=np.intp)


class HullChain(ChainState):
    """ARMS: candidates follow min(f, hat). It caches log f, since the hat changes."""

    def __init__(
        self, density: Density, hull: Hull, surveyed: bool, x0: Any, streams: Streams
    ) -> None:
        self.hull = self._proposed_from = hull
        self._surveyed = surveyed
        # The latest hull under which doubles were found to resolve the density.
        self._resolved = hull if surveyed else None
        self._batch_size, self._failures = 1, 0
        super().__init__(density, x0, streams)

    def _candidates(self, n: int) -> Candidates:
        self._proposed_from = hull = self.hull
        n = min(n, self._batch_size)
        batch = hull.propose(n, self.streams.generator, squeeze=False)
        x, log_f = batch.points, log_values(self.density, batch.points)
        log_ratio = log_f - batch.log_hat
        kept = batch.passes(log_ratio)
        n_rejected = n - int(kept.sum())
        # Only rejected points refine the hull, so it never learns of a state.
        if n_rejected:
            self._refine(x[~kept], log_f[~kept], stalled=n_rejected == n)
        if n_rejected < n:
            self._failures = 0
            if self._resolved is not self.hull:
                require_resolved_mass(self.hull)
                self._resolved = self.hull
        # Batches grow for as long as they hold few rejections, each of which could have helped.
        few = n_rejected <= len(hull.knots) // _KNOTS_PER_REJECTION
        self._batch_size = min(self._batch_size + n, _LARGEST_BATCH) if few else 1 + n // 2
        return Candidates(x[kept], np.maximum(log_ratio[kept], 0.0), log_f[kept], n)

    def _refine(self, x: Array, log_f: Array, stalled: bool) -> None:
        knots = self.hull.knots.add(x, log_f)
        self._failures += stalled
        # The hat ends at a zero of f, so the survey has to look for mass beyond it.
        if not self._surveyed and (self._failures >= _SLOW or log_f.min() == -np.inf):
            self.hull, self._surveyed = surveyed_hull(self.density, knots), True
        elif len(knots) <= _MOST_KNOTS or stalled:
            tighter = Hull(knots, metropolis_lines)
            self.hull = tighter if tighter.bounded[0] else self.hull
        if self._failures >= _STUCK:
            self._failures = 0
            raise BudgetError(
                f"The hull does not close in on the density: {_STUCK} proposals in a row were "
                f"rejected, the last at x = {show(x[-1])}. Give points that span its mass, or use "
                "RejectionSampler.",
                x=float(x[-1]),
            )

    def _log_weight(self, point: Array, cached: float) -> float:
        return max(cached - float(self._proposed_from.log_hat(point)), 0.0)

    def _to_cache(self, point: Array, log_f: float) -> float:
        return log_f

    def _start(self) -> tuple[Array, float]:
        candidates = self._candidates(1)
        while not len(candidates.points):
            candidates = self._candidates(1)
        return np.asarray(candidates.points[0]), float(candidates.cached[0])


class IndependenceChain(ChainState):
    """Candidates come from a fixed proposal, so it caches the log-weight itself."""

    def __init__(self, pair: Pair, x0: Any, streams: Streams) -> None:
        self.pair = pair
        super().__init__(pair.density, x0, streams)
        others = pair.draw(3, np.random.default_rng(0))
        others = others[self.density.support.contains(others)]
        self.density = self.density.confirmed(np.concatenate([self.point[None], others]))

    def _candidates(self, n: int) -> Candidates:
        points, log_weights = weighted_draws(self.pair, n, self.streams.generator)
        return Candidates(points, log_weights, log_weights, n)

    def _log_weight(self, point: Array, cached: float) -> float:
        return cached

    def _to_cache(self, point: Array, log_f: float) -> float:
        log_g = float(self.pair.proposal_density.anywhere(point[None])[0])
        if log_g == -np.inf:
            raise uncovered(self.pair, point)
        # At a pole of g the weight is zero, and must still beat a candidate with no mass.
        return max(log_f - log_g, -FAR)

    def _start(self) -> tuple[Array, float]:
        for n in _STARTING_SIZES:
            points, log_weights, _, _ = self._candidates(n)
            if log_weights.max() > -np.inf:
                # The largest log-weight plus Gumbel noise is a pick in proportion to weight.
                i = np.argmax(log_weights + self.streams.generator.gumbel(size=n))
                return np.array(points[i]), float(log_weights[i])
        raise no_weight(sum(_STARTING_SIZES))
