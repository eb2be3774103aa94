"""The changing state of a conditional sampler: its hats, its stream and its counts."""

from __future__ import annotations

import copy

import numpy as np

from ...arrays import Array
from ...calling.quiet import quietly
from ...envelopes.conditional.build import Builder, Restart
from ...envelopes.conditional.family import Family, Request
from ...envelopes.conditional.joint import Joint, Region
from ...envelopes.conditional.rows import Rows
from ...errors import EnvelopeWarning, RejectionSamplingError, warn
from ..counts import Counts
from ..shared import Shared
from ..streams import Streams
from .cache import Cache
from .row import try_row
from .run import BATCH, ConditionalRun, Violation

# Rows that were rejected, or have no hat yet, wait until there are so many.
_BACKLOG = 4 * BATCH
# A call of more than a batch first fits the boxes to about so many of its rows.
_PILOT_ROWS = 4096
# Up to so many rows go straight to repeated proposals, which saves rounds.
_FEW_ROWS = 1024
_MOST_REPAIRS = 8
# Rounds are entered in the counts so many at a time, since a call for one row would feel each.
_PENDING_ROUNDS = 256
_NO_DRAWS = np.empty(0)


class ConditionalState(Shared):
    """Calls take turns.

    Attributes
    ----------
    reason : str
        Why some draws so far were not proven; empty if all were.
    """

    def __init__(self, family: Family, require_proof: bool, streams: Streams) -> None:
        super().__init__(streams)
        self.family, self.require_proof = family, require_proof
        self.cache: Cache | None = None
        self.reason = ""
        # Evaluations that this call made with graphs that it has since replaced.
        self._spent = 0
        self.reset_counts()

    def reset_counts(self) -> None:
        self._counts = Counts()
        self._rounds: list[tuple[int, int]] = []

    def counts(self) -> Counts:
        if self._rounds:
            proposed, accepted = np.cumsum(self._rounds, axis=0).T
            self._counts.add_run(proposed, accepted, 0.0)
            self._rounds = []
        return self._counts

    def sibling(self, streams: Streams) -> ConditionalState:
        """With a copy of the hats, so that neither's draws depend on the other's calls."""
        other = ConditionalState(self.family, self.require_proof, streams)
        other.cache, other.reason = copy.copy(self.cache), self.reason
        return other

    def try_single(self, values: list[float]) -> float | None:
        """A draw for one row, if the hats that there are give it at once."""
        with self.lock, np.errstate(all="ignore"):
            cache = self.cache
            if cache is None or len(values) != len(cache.tree.whole):
                return None
            if self.family.may_change:
                cache.joint.check_unchanged()
            run = ConditionalRun(self.streams.generator, _NO_DRAWS)
            draw = try_row(run, cache, values)
            self._count(run)
            return draw

    def draw(self, request: Request, repairs: bool = True) -> Array:
        """The draws, flattened. Without ``repairs``, a hat that is too low is an error."""
        out: Array = np.empty(request.size, self.family.support.dtype)
        if not request.size:
            return out
        if request.size == 1:
            draw = self.try_single(request.rows(0, 1).values[:, 0].tolist())
            if draw is not None:
                return np.full(1, draw, out.dtype)
        with self.lock:
            cache = self.cache
            try:
                violation = self._fill_until_right(request, out, repairs)
            except RejectionSamplingError:
                # A bad row may have cost the graph its proofs, which other rows should not pay for.
                self.cache = cache
                raise
        if violation is not None:
            warn(
                f"An estimated envelope was too low. {violation} It was rebuilt, and all of "
                "this call's draws were made again. Those of earlier calls may be biased.",
                EnvelopeWarning,
            )
        return out

    def _fill_until_right(self, request: Request, out: Array, repairs: bool) -> Exception | None:
        """Returns the last violation that was repaired, if there was one."""
        violations: list[Exception] = []
        while True:
            try:
                self._fill(request, out)
            except Restart as restart:
                assert self.cache is not None
                # `draw` holds on to the old cache in case of an error, but need not hold its hats.
                self.cache.clear()
                self.cache = Cache(restart.builder)
            except Violation as violation:
                violations.append(violation.error)
                if not repairs or len(violations) > _MOST_REPAIRS:
                    raise violation.error from None
                assert self.cache is not None
                self.cache.repair(violation.x)
            else:
                return violations[-1] if violations else None

    def _fill(self, request: Request, out: Array) -> None:
        run, n = ConditionalRun(self.streams.generator, out), request.size
        self._spent, before = 0, self._tally()
        with quietly():
            if self.cache is not None and self.family.may_change:
                self.cache.joint.check_unchanged()
            if n <= _FEW_ROWS:
                rows = request.rows(0, n)
                run.finish(self._cache_for(rows), rows)
            else:
                self._fill_many(request, run)
        assert self.cache is not None
        self.reason = self.reason or self.cache.builder.reason
        self._counts.add_setup(self._spent + self._tally() - before - run.n_evaluations)
        self._count(run)

    def _count(self, run: ConditionalRun) -> None:
        self._counts.add_evaluations(run.n_evaluations, run.max_log_ratio)
        self._rounds += run.totals
        if len(self._rounds) > _PENDING_ROUNDS:
            self.counts()

    def _fill_many(self, request: Request, run: ConditionalRun) -> None:
        n = request.size
        if n > BATCH:
            pilot = request.scattered(_PILOT_ROWS)
            run.pilot(self._cache_for(pilot), pilot, n / pilot.size)
        backlog: list[Rows] = []
        for start in range(0, n, BATCH):
            rows = request.rows(start, start + BATCH)
            cache = self._cache_for(rows)
            backlog.append(run.try_once(cache, rows))
            if start + BATCH >= n or sum(rows.size for rows in backlog) >= _BACKLOG:
                run.finish(cache, Rows.joined(backlog))
                backlog = []

    def _cache_for(self, rows: Rows) -> Cache:
        """The present one, or a new one if its graph does not hold for these rows."""
        cache, parameters, earlier = self.cache, rows.parameters, None
        if cache is not None and len(cache.joint.region.lo) == len(parameters):
            earlier = cache.joint.region
            if earlier.holds(parameters):
                return cache
        joint = Joint.of(self.family, Region.around(parameters, earlier), rows, may_centre=True)
        builder = Builder.of(joint, self.require_proof, cache.builder.reason if cache else "")
        self._spent += self._tally()
        self.cache = Cache(builder)
        return self.cache

    def _tally(self) -> int:
        return 0 if self.cache is None else self.cache.joint.density.tally.in_this_thread
