"""What to do when an evaluation shows the envelope to be wrong."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, exp
from ..envelopes.base import Envelope
from ..errors import EnvelopeError, Guarantee, show
from .accept import Run


def describe(envelope: Envelope, violations: Array) -> tuple[Array, str]:
    """The worst of the violations, and what is wrong there."""
    log_f = envelope.density(violations)
    above, below = log_f - envelope.log_hat(violations), envelope.log_squeeze(violations) - log_f
    i = int(np.nanargmax(np.fmax(above, below)))
    if above[i] > 0:
        return violations[
            i
        ], f"at x = {show(violations[i])} the target is {exp(above[i]):.4g} times the envelope"
    return violations[
        i
    ], f"at x = {show(violations[i])} the target is {exp(-below[i]):.4g} times the squeeze"


def cannot_recall(envelope: Envelope, violations: Array) -> EnvelopeError:
    x, violation = describe(envelope, violations)
    return EnvelopeError(
        f"The estimated envelope was wrong: {violation}. Draws that were already handed out cannot "
        "be corrected: discard them. Use sample(), which repairs the envelope and corrects its "
        "draws, or write the density with NumPy's functions so that the envelope is proven.",
        x=x,
    )


def repaired(envelope: Envelope, violations: Array) -> Envelope:
    """A better envelope, or the error that says why there can be none."""
    envelope.check_unchanged()
    if envelope.claim.guarantee is Guarantee.PROVEN:
        x, violation = describe(envelope, violations)
        raise EnvelopeError(
            f"The envelope was proven, yet {violation}. The density has changed since the sampler "
            "was made, or does not compute what it did when traced. Make a new sampler.",
            x=x,
        )
    return envelope.repaired(violations)


def correct(draws: Array, old: Envelope, fresh: Array, run: Run) -> None:
    """Turn ``fresh``, drawn under a repaired envelope, into ``draws`` topped up and thinned.

    Draws made under a violated envelope follow f clipped to lie between its squeeze and its hat.
    Each is kept unless it stands where that was too much, or its fresh partner stands in the
    part that was missing. Discarding them all would be biased: only calls that missed the violation
    would ever keep their draws.
    """
    new = run.envelope

    def log_gain(x: Array) -> Array:
        """The log of the new clipped density over the old."""
        limits = [(e.log_squeeze(x), e.log_hat(x)) for e in (new, old)]
        moved = np.flatnonzero((limits[0][0] < limits[1][0]) | (limits[0][1] > limits[1][1]))
        log_f = new.density.anywhere(x[moved], new.interior)
        run.evaluations.n_evaluations += len(moved)
        after, before = (np.clip(log_f, low[moved], high[moved]) for low, high in limits)
        gain = np.zeros(len(x))
        gain[moved] = np.where(after == before, 0.0, after - before)
        return gain

    n = min(len(draws), len(fresh))
    for start in range(0, n, 2**16):
        rows = slice(start, min(n, start + 2**16))
        first, second = np.log(run.rng.random((2, rows.stop - start)))
        kept = (first < log_gain(draws[rows])) & (second < -log_gain(fresh[rows]))
        fresh[rows][kept] = draws[rows][kept]
