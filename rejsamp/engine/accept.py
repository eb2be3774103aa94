"""The accept/reject step, and a block of draws made with it."""

from __future__ import annotations

import math
import threading

import attrs
import numpy as np

from ..arrays import Array
from ..envelopes.base import Batch, Envelope
from ..errors import BudgetError
from .counts import DrawCosts

# Under a squeeze that is not proven, one proposal in so many is evaluated all the same.
_AUDIT = 512
# At the start of a stream it is one in 16. If 1% of 20,000 draws are wrong, 1,250 evaluations miss
# them all with probability 4e-6.
_EARLY_AUDIT, _EARLY_PROPOSALS = 16, 20_000
# In log f. No density is held to less error than this, so a smaller excess needs no second look.
_ROUNDING = 1e-9
# Measuring the noise costs evaluations, so only the worst points of a batch are examined.
_MOST_SUSPECTS = 32
# Batches of violations that are kept for a repair.
_MOST_VIOLATIONS = 256
# Proposals at a time: their arrays stay in the cache.
_BATCH = 2**14
# A few more proposals than seem needed usually spare a further batch.
_SPARE_FACTOR, _SPARE_PROPOSALS = 1.03, 4


class Abandoned(Exception):
    """The call that wanted this block has ended."""


@attrs.define
class Evaluations:
    """What evaluating the target has shown.

    Attributes
    ----------
    violations : list of ndarray
        Points at which the target is above the hat or below the squeeze.
    n_judged : int
        Proposals so far from this stream, which sets the pace of the audit.
    """

    n_evaluations: int = 0
    max_log_ratio: float = -math.inf
    violations: list[Array] = attrs.Factory(list)
    n_judged: int = 0

    def absorb(self, other: Evaluations) -> None:
        self.n_evaluations += other.n_evaluations
        self.max_log_ratio = max(self.max_log_ratio, other.max_log_ratio)
        self.violations += other.violations[: max(0, _MOST_VIOLATIONS - len(self.violations))]


@attrs.frozen
class Budget:
    """The proposals allowed for a call that wants ``size`` draws."""

    size: int
    max_proposals: int
    in_many_dimensions: bool = False

    def check(self, accepted: int, proposed: int, needed: int) -> None:
        """Raise if a run that still needs draws shows that the whole call cannot be paid for."""
        # The true rate is above this with probability under one in a million.
        at_best = min(1.0, (accepted + 5 * math.sqrt(accepted) + 15) / proposed)
        if proposed + needed > self.max_proposals or self.size > at_best * self.max_proposals:
            raise self.error(accepted, proposed)

    def error(self, accepted: int, proposed: int) -> BudgetError:
        rate = f"{accepted / proposed:.3g}" if accepted else f"below {3 / proposed:.1g}"
        advice = "Choose a closer proposal or leave it out, or raise max_proposals."
        if self.in_many_dimensions:
            advice += " Rejection sampling worsens quickly with the dimension: consider MCMC."
        return BudgetError(
            f"{self.size:,} draws would take more than max_proposals = {self.max_proposals:,}: "
            f"{accepted:,} of {proposed:,} proposals were accepted, a rate {rate}. {advice}"
        )


def evaluate(
    envelope: Envelope,
    x: Array,
    log_hat: Array,
    log_squeeze: Array | None,
    evaluations: Evaluations,
) -> Array:
    """log(f/hat) at x, with each value checked against the hat and the squeeze."""
    density, domain = envelope.density, envelope.interior
    if not len(x):
        return np.empty(0)
    if domain.contains_all(x):
        evaluations.n_evaluations += len(x)
        log_f = density(x)
    else:
        evaluations.n_evaluations += int(domain.contains(x).sum())
        log_f = density.anywhere(x, domain)
    log_ratio: Array = log_f - log_hat
    top = float(np.fmax.reduce(log_ratio))
    if top > _ROUNDING or (log_squeeze is not None and (log_f < log_squeeze - _ROUNDING).any()):
        # A draw that lands exactly on a pole, or just off the domain, has probability near zero.
        usable = (log_f < np.inf) & domain.contains(x)
        before = density.tally.in_this_thread
        squeeze = -np.inf if log_squeeze is None else log_squeeze[usable]
        violations = _violations(envelope, x[usable], log_f[usable], log_ratio[usable], squeeze)
        evaluations.n_evaluations += density.tally.in_this_thread - before
        if len(violations) and len(evaluations.violations) < _MOST_VIOLATIONS:
            evaluations.violations.append(violations)
        top = float(np.fmax.reduce(log_ratio[usable], initial=-np.inf))
    if top > evaluations.max_log_ratio:
        evaluations.max_log_ratio = top
    return log_ratio


def _violations(
    envelope: Envelope, x: Array, log_f: Array, log_ratio: Array, log_squeeze: Array | float
) -> Array:
    """The points at which f is furthest above the hat or below the squeeze, beyond rounding."""
    density = envelope.density
    # A pdf that has underflowed to zero may yet be above a squeeze that is about to.
    is_zero = (log_f == -np.inf) & ~density.underflows(log_squeeze + np.zeros(len(x)))
    excess = np.fmax(log_ratio, np.where(is_zero | (log_f > -np.inf), log_squeeze - log_f, 0.0))
    suspects = np.flatnonzero(excess > density.rounding(log_f))
    suspects = suspects[np.argsort(-excess[suspects])[:_MOST_SUSPECTS]]
    # The noise in log f means nothing where f is zero.
    confirmed = is_zero[suspects]
    if len(rest := suspects[~confirmed]):
        confirmed[~confirmed] = excess[rest] > envelope.noise(x[rest])
    return np.asarray(x[suspects[confirmed]])


def _n_audited(n_proposed: int) -> int:
    """How many of a stream's first proposals are evaluated even if the squeeze accepts them."""
    return -(-min(n_proposed, _EARLY_PROPOSALS) // _EARLY_AUDIT) + n_proposed // _AUDIT


def judge(envelope: Envelope, batch: Batch, evaluations: Evaluations) -> Array:
    """Which of the batch's tested proposals are accepted."""
    before = evaluations.n_judged
    evaluations.n_judged += len(batch.points)
    if batch.tested is not None and envelope.needs_audit:
        x = batch.points[: _n_audited(evaluations.n_judged) - _n_audited(before)].astype(float)
        if len(x):
            evaluate(envelope, x, envelope.log_hat(x), envelope.log_squeeze(x), evaluations)
    x = batch.tested_points
    return batch.passes(evaluate(envelope, x, batch.log_hat, batch.log_squeeze, evaluations))


@attrs.frozen
class Run:
    """Draws from one envelope and one random stream."""

    envelope: Envelope
    rng: np.random.Generator
    budget: Budget
    evaluations: Evaluations
    stop: threading.Event | None = None

    def fill(self, out: Array) -> DrawCosts:
        """Fill an array with draws."""
        envelope = self.envelope
        if not envelope.in_place:
            return self.at_least(len(out), len(out), out)[1]
        batch = envelope.propose_into(out, self.rng)
        passed = judge(envelope, batch, self.evaluations)
        tested, failed = batch.tested, (~passed).nonzero()[0]
        assert tested is not None, "an envelope that works in place has a squeeze"
        holes = tested[failed]
        if not len(holes):
            return DrawCosts(holes, holes, tested, envelope.log_M)
        # A rejected draw restarts from the whole table: retrying inside its own cell would
        # overweight loose cells.
        draws = np.empty((len(holes), *out.shape[1:]), out.dtype)
        refill = self.fill(draws)
        out[holes] = draws
        passed[failed[refill.tested_at]] = True
        # Each hole stands for one rejection, and for those that came before its new draw.
        rejected = refill.proposed(np.arange(1, len(holes) + 1))
        return DrawCosts(holes, rejected, tested[passed.nonzero()[0]], envelope.log_M)

    def at_least(self, least: int, most: int, out: Array | None = None) -> tuple[Array, DrawCosts]:
        """Between ``least`` and ``most`` draws, in the order in which they were proposed."""
        envelope = self.envelope
        shape = envelope.density.support.shape
        out = np.empty((most, *shape)) if out is None else out
        places, tested_at = np.empty(most, np.intp), [np.empty(0, np.intp)]
        done = proposed = 0
        all_tested = True
        while done < least:
            if self.stop is not None and self.stop.is_set():
                raise Abandoned
            wanted = most - done if not proposed else least - done
            enough = wanted * (proposed + 1) / (done + 1) * _SPARE_FACTOR + _SPARE_PROPOSALS
            n = int(min(enough, _BATCH, self.budget.max_proposals - proposed))
            batch = envelope.propose(n, self.rng)
            accepted = batch.accepted(judge(envelope, batch, self.evaluations))
            kept = accepted.nonzero()[0][: most - done]
            if batch.tested is not None:
                all_tested, evaluated = False, np.zeros(n, bool)
                evaluated[batch.tested] = True
                tested_at.append(evaluated[kept].nonzero()[0] + done)
            rows = slice(done, done + len(kept))
            if out.dtype == batch.points.dtype:
                batch.points.take(kept, axis=0, out=out[rows], mode="wrap")
            else:
                out[rows] = batch.points.take(kept, axis=0)
            np.add(kept, proposed, out=places[rows])
            done, proposed = rows.stop, proposed + n
            if done < least:
                self.budget.check(done, proposed, least - done)
        draws = np.arange(done)
        tested = None if all_tested else np.concatenate(tested_at)
        return out[:done], DrawCosts(draws, places[:done] - draws, tested, envelope.log_M)
