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

# Of the draws under a squeeze that is not proven, one in so many is evaluated all the same.
_AUDIT = 512
_MOST_VIOLATIONS = 256
_BATCH = 2**14


class Abandoned(Exception):
    """The call that wanted this block has ended."""


@attrs.define
class Evaluations:
    """What evaluating the target has shown.

    Attributes
    ----------
    violations : list of ndarray
        Points at which the target is above the hat or below the squeeze.
    """

    n_evaluations: int = 0
    max_log_ratio: float = -math.inf
    violations: list[Array] = attrs.Factory(list)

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
    if top > 1e-9 or (log_squeeze is not None and (log_f < log_squeeze - 1e-9).any()):
        excess = log_ratio if log_squeeze is None else np.fmax(log_ratio, log_squeeze - log_f)
        # A draw that lands exactly on a pole, or just off the domain, has probability near zero.
        usable = (log_f < np.inf) & domain.contains(x)
        suspects = np.flatnonzero((excess > density.rounding(log_f)) & usable)
        suspects = suspects[np.argsort(-excess[suspects])[:32]]
        if len(suspects):
            before = density.n_evaluations
            violations = suspects[excess[suspects] > envelope.noise(x[suspects])]
            evaluations.n_evaluations += density.n_evaluations - before
            if len(violations) and len(evaluations.violations) < _MOST_VIOLATIONS:
                evaluations.violations.append(x[violations])
        top = float(np.fmax.reduce(log_ratio[usable], initial=-np.inf))
    if top > evaluations.max_log_ratio:
        evaluations.max_log_ratio = top
    return log_ratio


def judge(envelope: Envelope, batch: Batch, evaluations: Evaluations) -> Array:
    """Which of the batch's tested proposals are accepted."""
    points, tested = batch.points, batch.tested
    if tested is not None and envelope.needs_audit:
        x = points[: 2 + len(points) // _AUDIT]
        evaluate(envelope, x, envelope.log_hat(x), envelope.log_squeeze(x), evaluations)
    x = points if tested is None else points.take(tested, axis=0)
    log_ratio = evaluate(envelope, x, batch.log_hat, batch.log_squeeze, evaluations)
    return batch.level < np.exp(log_ratio, out=log_ratio)


@attrs.frozen
class Run:
    """Draws from one envelope and one random stream."""

    envelope: Envelope
    rng: np.random.Generator
    budget: Budget
    evaluations: Evaluations
    stop: threading.Event | None = None

    def fill(self, out: Array) -> DrawCosts:
        """Fill an array of doubles with draws."""
        envelope = self.envelope
        if not envelope.in_place:
            return self.at_least(len(out), len(out), out)[1]
        batch = envelope.propose_into(out, self.rng)
        accepted = judge(envelope, batch, self.evaluations)
        tested = np.arange(len(out)) if batch.tested is None else batch.tested
        holes = tested[~accepted]
        # A rejected draw restarts from the whole table: retrying inside its own cell would
        # overweight loose cells.
        out[holes], refill = self.at_least(len(holes), len(holes))
        rejected = refill.proposed(np.arange(1, len(holes) + 1))
        squeezed = np.ones(len(holes), bool)
        squeezed[slice(None) if refill.tested_at is None else refill.tested_at] = False
        accepted[~accepted] = ~squeezed
        return DrawCosts(holes, rejected, tested[accepted], envelope.log_M)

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
            cost = (proposed + 1) / (done + 1) if proposed or not envelope.in_place else 1.05
            n = int(min(wanted * cost * 1.03 + 4, _BATCH, self.budget.max_proposals - proposed))
            batch = envelope.propose(n, self.rng)
            accepted = judge(envelope, batch, self.evaluations)
            if batch.tested is not None:
                all_tested, verdicts = False, accepted
                accepted, evaluated = np.ones(n, bool), np.zeros(n, bool)
                accepted[batch.tested], evaluated[batch.tested] = verdicts, True
            kept = accepted.nonzero()[0][: most - done]
            if batch.tested is not None:
                tested_at.append(evaluated[kept].nonzero()[0] + done)
            rows = slice(done, done + len(kept))
            batch.points.take(kept, axis=0, out=out[rows], mode="wrap")
            np.add(kept, proposed, out=places[rows])
            done, proposed = rows.stop, proposed + n
            if done < least:
                self.budget.check(done, proposed, least - done)
        draws = np.arange(done)
        tested = None if all_tested else np.concatenate(tested_at)
        return out[:done], DrawCosts(draws, places[:done] - draws, tested, envelope.log_M)
