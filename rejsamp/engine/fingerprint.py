"""Check that a worker's copy of an envelope does what the original does.

A pickle carries a function by its name, without the globals that it reads, and some objects come
out of one changed.
"""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np

from ..arrays import Array
from ..calling.quiet import quietly
from ..calling.results import agree
from ..envelopes.base import Envelope
from ..errors import DensityError, show

# The check repeats one part in so many of a block's work.
_THINNING = 64
# The proposals and the evaluations that are kept, which bounds what is sent with each block.
_MOST_POINTS = 256
_REMEDY = (
    "A worker imports modules afresh, so it does not see a global that was set later, and some "
    "objects change when they are pickled. Keep the parameters in the object or pass them in "
    "args, or use threads."
)


@attrs.frozen(eq=False)
class Fingerprint:
    """The proposals from a fixed stream, and the functions at those that had to be tested.

    Attributes
    ----------
    log_values : ndarray
        Rows of log f, the hat and the squeeze at ``tested``.
    """

    proposals: Array
    tested: Array
    log_values: Array

    @classmethod
    def of(cls, envelope: Envelope) -> Fingerprint:
        with quietly():
            proposals, tested = _proposals(envelope)
            return cls(proposals, tested, _log_values(envelope, tested))

    def require_match(self, envelope: Envelope) -> None:
        """Raise unless ``envelope``, in this process, has the same fingerprint."""
        with quietly():
            self._require_values(envelope)
            self._require_proposals(envelope)

    def _require_values(self, envelope: Envelope) -> None:
        x, there = self.tested, self.log_values
        here = _log_values(envelope, x)
        row, i = np.nonzero(~agree(here, there, envelope.density.caller.epsilon, floor=1.0))
        if not len(i):
            return
        # Another processor may round otherwise.
        wrong = np.flatnonzero(~(np.abs(here - there)[row, i] <= envelope.noise(x[i])))
        if len(wrong):
            row, i = row[wrong[0]], i[wrong[0]]
            _raise_own_error(envelope, x[i])
            name = ("density", "proposal's density", "squeeze")[row]
            raise DensityError(
                f"The {name} in a worker differs from the one that the envelope was built for: at "
                f"x = {show(x[i])} a log of {there[row, i]:.10g} has changed to "
                f"{here[row, i]:.10g}. {_REMEDY}",
                x=x[i],
            )

    def _require_proposals(self, envelope: Envelope) -> None:
        there, here = self.proposals, _proposals(envelope)[0]
        same = agree(here, there, floor=float(np.median(np.abs(there))))
        wrong = np.flatnonzero(~same.reshape(len(same), -1).all(axis=1))
        if len(wrong):
            raise DensityError(
                "The proposal in a worker differs from the one that the envelope was built for: "
                f"from the same stream its draw {show(there[wrong[0]])} has changed to "
                f"{show(here[wrong[0]])}. Its sample must draw from the rng that it is given and "
                f"no other. {_REMEDY}"
            )


def _proposals(envelope: Envelope) -> tuple[Array, Array]:
    """Some proposals, and some of those at which a block would evaluate the target."""
    batch = envelope.propose(envelope.block_size // _THINNING, np.random.default_rng(0))
    points = np.asarray(batch.points, dtype=float)
    tested = points if batch.tested is None else points[batch.tested]
    tested = tested[envelope.interior.contains(tested)]
    if len(tested) > _MOST_POINTS:
        # Evenly by rank, which keeps the outermost on the first axis.
        order = np.argsort(tested.reshape(len(tested), -1)[:, 0])
        tested = tested[order[np.linspace(0, len(order) - 1, _MOST_POINTS).astype(int)]]
    return points[:_MOST_POINTS].copy(), tested


def _log_values(envelope: Envelope, x: Array) -> Array:
    if not len(x):
        return np.empty((3, 0))
    return np.array([envelope.density.probe(x), envelope.log_hat(x), envelope.log_squeeze(x)])


def require_unchanged(envelope: Envelope) -> None:
    """`Envelope.check_unchanged`, with the cause that is likely in a worker."""
    try:
        envelope.check_unchanged()
    except DensityError as error:
        _raise_own_error(envelope, error.x)
        raise DensityError(
            f"The density in a worker differs from the one that the envelope was built for: its "
            f"value at x = {show(error.x)} has changed. {_REMEDY}",
            x=error.x,
        ) from error


def _raise_own_error(envelope: Envelope, x: Any) -> None:
    """Probing takes an exception for NaN. If the function raises here, that is the truer cause."""
    if x is not None:
        envelope.density.caller(np.array([x], dtype=float))
