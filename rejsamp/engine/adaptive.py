"""Adaptive rejection sampling: every evaluation of the target tightens the hull."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator

import attrs
import numpy as np

from ..arrays import Array
from ..calling.quiet import quietly
from ..envelopes.base import Batch
from ..envelopes.hull.build import searched_hull
from ..envelopes.hull.envelope import HullEnvelope
from ..envelopes.hull.hat import Hull
from ..envelopes.hull.lines import concave_lines
from ..envelopes.hull.rows import Rows
from ..envelopes.hull.values import log_values, slopes
from ..errors import NotLogConcaveError
from .buffer import Buffer
from .counts import Counts, DrawCosts
from .guard import ChangeGuard
from .state import State
from .streams import Streams

# Proposals at a time: their arrays stay in the cache.
_LARGEST_BATCH = 2**14
# A small hull hears of each evaluation before the next. A larger one changes little with each, so
# its batches hold one more for every so many knots.
_KNOTS_PER_EVALUATION = 32
# Draws are made ahead of demand only as far as that is expected to cost so many evaluations.
_EVALUATIONS_AHEAD, _MOST_AHEAD = 0.25, 256
# A hull with so many knots, and this share of its area above the squeeze, grows no more.
_MOST_KNOTS, _TIGHT = 4096, 0.01
# A cell that is expected to cost so many evaluations is split before any draws are made.
_WORTH_A_SPLIT, _MOST_SPLITTING_ROUNDS = 3.0, 32
# Batches in a row with no draw after which the starting points are given up for a search, and
# after which even that has failed.
_SLOW, _STUCK = 16, 500
_DOES_NOT_CLOSE = "The hull does not close in on the density"


class AdaptiveState(State):
    """Draws in sequence, from a hull that changes as they are made."""

    envelope: HullEnvelope

    def __init__(self, envelope: HullEnvelope, streams: Streams) -> None:
        self._guard = ChangeGuard(trust_first=envelope.pointwise)
        self._refutation: NotLogConcaveError | None = None
        # The latest envelope under which doubles were found to resolve the density.
        self._resolved: HullEnvelope | None = None
        # The draws that are still to be made for the latest call.
        self._n_planned = 0
        super().__init__(envelope, streams)

    def sibling(self, streams: Streams) -> AdaptiveState:
        sibling = AdaptiveState(self.envelope, streams)
        sibling._refutation = self._refutation
        return sibling

    def few(self, n: int) -> Array:
        return self._take(n, n)

    def in_batches(self, n: int, batch_size: int) -> Iterator[Array]:
        for start in range(0, n, batch_size):
            yield self._take(min(batch_size, n - start), 0 if start else n)

    def _take(self, n: int, n_announced: int) -> Array:
        """The next n draws. A call announces its whole size when it takes its first."""
        with self.lock, quietly():
            if self._refutation is not None:
                raise copy.copy(self._refutation)
            density, taken = self.envelope.density, self.buffer.taken
            self.buffer.withdraw_singles()
            self.settled_counts()
            spent = density.tally.in_this_thread
            try:
                self._guard.before(n + self.buffer.taken - taken, density)
                if n_announced:
                    self._plan(n_announced)
                return self._from_buffers(n)
            except NotLogConcaveError as error:
                self.discard_buffer()
                # A target that has changed contradicts its hull too, and is the truer cause.
                density.check_unchanged()
                self._refutation = copy.copy(error)
                raise
            finally:
                self.counts.add_evaluations(density.tally.in_this_thread - spent)

    def _plan(self, n: int) -> None:
        """Split the cells in which n draws would cost several evaluations: a point in the middle
        does more good than one where a draw happens to fall."""
        looseness = self.envelope.hull.looseness
        ahead = min(self._n_demanded, int(_EVALUATIONS_AHEAD / looseness), _MOST_AHEAD)
        self._n_planned = n + ahead - len(self.buffer)
        self._n_demanded += n
        for _ in range(_MOST_SPLITTING_ROUNDS if n * looseness > _WORTH_A_SPLIT else 0):
            hull = self.envelope.hull
            x = hull.splits(_WORTH_A_SPLIT / n)
            if not len(x) or len(hull.knots) >= _MOST_KNOTS:
                return
            self._evaluate(x)

    def _evaluate(self, x: Array) -> Array:
        """log f at points, which become knots."""
        density, dlogpdf, hull = self.envelope.density, self.envelope.dlogpdf, self.envelope.hull
        log_f = log_values(density, x)
        # Building a hull is what checks the new values, so it is done even if none is needed.
        tighter = Hull(hull.knots.add(x, log_f, slopes(density, dlogpdf, x, log_f)))
        full = len(hull.knots) >= _MOST_KNOTS and hull.looseness < _TIGHT
        if tighter.bounded[0] and not full:
            self.envelope = attrs.evolve(self.envelope, hull=tighter)
        return log_f

    def _from_buffers(self, n: int) -> Array:
        # Counted apart, so that a call that fails counts no draws.
        out, filled, counts = self.empty(n), 0, Counts()
        while filled < n:
            if not len(self.buffer):
                self.buffer = self._refill(n - filled, counts)
            filled += self.take_into(out[filled:], self.buffer, counts)
        if n and self._resolved is not self.envelope:
            self.envelope.hull.require_resolved()
            self._resolved = self.envelope
        self.counts.absorb(counts)
        return out

    def _refill(self, n_needed: int, counts: Counts) -> Buffer:
        """The draws of the next batch that has any."""
        for failures in range(_STUCK):
            envelope = self.envelope
            if failures == _SLOW:
                hull = searched_hull(envelope.density, envelope.dlogpdf, envelope.hull.knots)
                envelope = self.envelope = attrs.evolve(envelope, hull=hull)
            hull = envelope.hull
            n_tests = 1 + len(hull.knots) // _KNOTS_PER_EVALUATION
            wanted = min(max(self._n_planned, n_needed), _LARGEST_BATCH)
            n = min(wanted, math.ceil((n_tests + 1) / hull.looseness))
            batch = _until_tested(hull.propose(n, self.streams.generator), n_tests)
            x = batch.tested_points
            log_ratio = self._evaluate(x) - batch.log_hat if len(x) else x
            self.counts.add_evaluations(0, float(log_ratio.max(initial=-np.inf)))
            buffer = _accepted(batch, batch.passes(log_ratio), envelope.log_M, counts)
            if len(buffer):
                self._n_planned -= len(buffer)
                return buffer
        raise self.envelope.hull.knots.imprecise(_DOES_NOT_CLOSE)


def _until_tested(batch: Batch, n: int) -> Batch:
    """The batch up to its nth tested proposal. That is a stopping time, so it biases nothing."""
    points, tested, level, log_hat, _ = batch
    if tested is None or len(tested) <= n:
        return batch
    return Batch(points[: tested[n - 1] + 1], tested[:n], level[:n], log_hat[:n], None)


def _accepted(batch: Batch, passed: Array, log_M: float, counts: Counts) -> Buffer:
    """A batch's draws. Rejections after the last of them belong to none, and are counted now."""
    assert batch.tested is not None
    n_rejected = (~passed).cumsum()
    # For each tested proposal, the index of the draw that it is, or that follows it.
    at = batch.tested - n_rejected + ~passed
    draws = batch.points if passed.all() else batch.points[batch.accepted(passed)]
    if n_last := np.count_nonzero(at == len(draws)):
        counts.add_run(np.array([n_last]), np.array([0]), log_M)
    return Buffer(draws, DrawCosts(at[~passed], n_rejected[~passed], at[passed], log_M))


def draw_rows(rows: Rows, block: Array, draws: Array, rng: np.random.Generator) -> None:
    """Fill in one draw for each row of a block, all their hulls adapting side by side."""
    knots = rows.first_knots(block)
    for _ in range(_STUCK):
        hull = Hull(knots)
        if not hull.bounded.all():
            knots = knots.select(np.flatnonzero(~hull.bounded))
            break
        batch = hull.propose(len(knots.rows), rng)
        draws[knots.rows], x = batch.points, batch.tested_points
        if batch.tested is None or not len(x):
            return
        knots = knots.select(batch.tested)
        log_f = rows.checked(x, rows.probe(x, knots.rows), knots.rows)
        knots = knots.add(x, log_f)
        # Accepted points are evidence too, though their rows need no further hull.
        concave_lines(knots)
        knots = knots.select(np.flatnonzero(~batch.passes(log_f - batch.log_hat)))
        if not len(knots.rows):
            return
    raise knots.imprecise(_DOES_NOT_CLOSE)
