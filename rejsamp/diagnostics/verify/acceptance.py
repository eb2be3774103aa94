"""The acceptance rate against Z/M."""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Array, exp
from ...distributions import MultivariateT
from ...target import known_log_normalizer
from ..snapshot import Diagnostics
from ..subject import Subject
from . import binomial
from .report import LEVEL, Check, judged, skipped

NAME = "acceptance rate"
# In log Z. A log_normalizer that was typed in has only so many digits.
_SLACK = 1e-5


def check_acceptance(
    subject: Subject, counts: Diagnostics, computed: tuple[float, float] | None
) -> Check:
    """``computed`` is a range for log Z, found apart from the counts and from the proposal."""
    declared = known_log_normalizer(subject.target)
    known = computed if declared is None else (declared, declared)
    if known is None:
        return skipped(NAME, "the target has no log_normalizer, and its integral was not found")
    envelope, n, proposed = subject.envelope, counts.n_accepted, counts.n_proposed
    slack = _SLACK + 2 * envelope.claim.unresolved_mass
    slack += 4 * envelope.density.caller.epsilon * abs(known[0])
    # The counts' own estimate of Z is their rate over the mean of 1/M, however M changed.
    log_inverse_M = math.log(counts.acceptance_rate) - counts.log_normalizer
    low, high = exp(known[0] - slack + log_inverse_M), exp(known[1] + slack + log_inverse_M)
    # Proposals went on until the nth draw, so their number is negative binomial.
    too_few, too_many = (
        binomial.at_least(n, proposed, high),
        binomial.at_most(n - 1, proposed - 1, low),
    )
    p_value = 2 * min(too_few, too_many) if low <= 1 else 0.0

    theory = f"{exp(sum(known) / 2 + log_inverse_M):.6g}"
    if known[1] - known[0] > 1e-3:
        theory = f"between {low:.4g} and {min(high, 1.0) if low < 1 else high:.4g}"
    detail = f"{counts.acceptance_rate:.6g}, expected {theory}"
    if p_value <= LEVEL:
        detail += ". " + _cause(declared, computed, slack)
    return judged(NAME, p_value, detail)


def _cause(declared: float | None, computed: tuple[float, float] | None, slack: float) -> str:
    proposal = "proposal is not normalised, or its sample disagrees with its density."
    if declared is None or (computed and computed[0] - slack <= declared <= computed[1] + slack):
        return f"The {proposal}"
    if computed is None:
        return f"Either the target's log_normalizer is wrong, or the {proposal}"
    return (
        f"The target's log_normalizer is {declared:.8g}, but the log of its integral is near "
        f"{sum(computed) / 2:.8g}."
    )


def bridged_log_integral(
    subject: Subject, pilot: Array, draws: Array, guess: float
) -> tuple[float, float] | None:
    """A range for log Z in several dimensions. Right draws miss it at most `LEVEL` of times.

    For a density q of our own and any c, the overlap ∫ min(f, c·q) is both Z·P(U < c·q/f) at
    draws from f and c·P(U < f/(c·q)) at draws from q. Two binomial counts so give Z/c, with none
    of the unbounded weights of importance sampling.
    """
    body = np.clip(pilot, *np.quantile(pilot, [0.02, 0.98], axis=0))
    try:
        bridge = MultivariateT(5, body.mean(axis=0), np.atleast_2d(np.cov(body.T)))
    except ValueError:
        return None
    n, rng = len(draws), subject.rng
    shares = []
    for x, sign in ((bridge.sample(n, rng), 1), (draws, -1)):
        log_ratio = sign * (subject.log_f(x) - guess - bridge.logpdf(x))
        hits = np.count_nonzero(np.log(rng.random(n)) < log_ratio)
        shares.append(np.log(binomial.interval(int(hits), n, LEVEL / 4)))
    low, high = guess + shares[0] - shares[1][::-1]
    return (float(low), float(high)) if high - low < math.log(2) else None
