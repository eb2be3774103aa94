"""What to do when an evaluation shows the envelope to be wrong."""

from __future__ import annotations

import math
from typing import Any

import attrs
import numpy as np

from ..arrays import Array, exp
from ..envelopes.base import Envelope
from ..errors import EnvelopeError, EnvelopeWarning, Guarantee, show, warn
from .accept import Run

# Off by more than this factor, an envelope has missed a feature, and not just the top of one.
_GROSS = math.log(2)
# So many proposals meet a peak that has 0.1% of the hat, and a few of them tell its height.
_N_PROPOSALS, _MOST_EVALUATIONS = 4096, 64
# Draws corrected at a time, which bounds the memory.
_PIECE = 2**16


@attrs.frozen(eq=False)
class Violation:
    """A point at which the target is above the hat or below the squeeze.

    Attributes
    ----------
    log_ratio : float
        Of the target to the bound that it broke: positive for the hat, negative for the squeeze.
    is_gross : bool
        Whether it shows a feature that the envelope knew nothing of.
    """

    x: Any
    log_ratio: float
    is_gross: bool

    @classmethod
    def worst(cls, envelope: Envelope, points: Array) -> Violation:
        log_f = envelope.density(points)
        above, below = log_f - envelope.log_hat(points), envelope.log_squeeze(points) - log_f
        i = int(np.nanargmax(np.fmax(above, below)))
        log_ratio = float(above[i] if above[i] > 0 else -below[i])
        return cls(points[i], log_ratio, abs(log_ratio) > _GROSS)

    @classmethod
    def behind(cls, old: Envelope, new: Envelope, points: Array) -> Violation:
        """The worst that a repair brought to light: a slight one may be the foot of a tall peak."""
        x = new.propose(_N_PROPOSALS, np.random.default_rng(0)).points
        x = x[new.interior.contains(x) & (new.log_hat(x) > old.log_hat(x) + _GROSS)]
        worst = cls.worst(old, np.concatenate([points, x[:_MOST_EVALUATIONS]]))
        return attrs.evolve(worst, is_gross=worst.is_gross or new.log_M > old.log_M + _GROSS)

    def __str__(self) -> str:
        bound = "envelope" if self.log_ratio > 0 else "squeeze"
        return f"at x = {show(self.x)} the target is {exp(self.log_ratio):.4g} times the {bound}"


def warn_of_repair(violations: list[Violation], doubt: str) -> None:
    """Say how far a call's draws can be trusted. ``doubt`` is that of the repaired envelope."""
    worst = max(violations, key=lambda violation: abs(violation.log_ratio))
    if any(violation.is_gross for violation in violations):
        outcome = (
            "It has been repaired, and this call's draws allow for what was found there. Discard "
            "earlier draws. Set-up missed a whole feature of the density and may have missed "
            "others: name their places in points=, or raise effort=."
        )
    elif doubt:
        outcome = "It has been repaired there; earlier draws may be slightly biased."
    else:
        outcome = (
            "It has been repaired and this call's draws corrected; earlier draws may be slightly "
            "biased."
        )
    warn(f"The estimated envelope was wrong: {worst}. {outcome} {doubt}".rstrip(), EnvelopeWarning)


def beyond_repair(violations: list[Violation]) -> EnvelopeError:
    return EnvelopeError(
        f"The estimated envelope was still wrong after {len(violations)} repairs: "
        f"{violations[-1]}. The density is too rough to probe: remove the obstacle to a proof "
        "that guarantee_reason names, raise effort=, or give a proposal and M.",
        x=violations[-1].x,
    )


def cannot_recall(violation: Violation) -> EnvelopeError:
    return EnvelopeError(
        f"The estimated envelope was wrong: {violation}. Draws that were already handed out cannot "
        "be corrected: discard them. Use sample(), which repairs the envelope before it returns, "
        "or remove the obstacle to a proof that guarantee_reason names.",
        x=violation.x,
    )


def repaired(envelope: Envelope, points: Array) -> Envelope:
    """An envelope that holds at these points too, or the error that says why there is none."""
    envelope.check_unchanged()
    if envelope.claim.guarantee is Guarantee.PROVEN:
        violation = Violation.worst(envelope, points)
        raise EnvelopeError(
            f"The envelope was proven, yet {violation}. The density has changed since the sampler "
            "was made, or does not compute what it did when traced. Make a new sampler.",
            x=violation.x,
        )
    return envelope.repaired(points)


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
    for start in range(0, n, _PIECE):
        rows = slice(start, min(n, start + _PIECE))
        first, second = np.log(run.rng.random((2, rows.stop - start)))
        kept = (first < log_gain(draws[rows])) & (second < -log_gain(fresh[rows]))
        fresh[rows][kept] = draws[rows][kept]
