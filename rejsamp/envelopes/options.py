"""What a user may ask of set-up, whatever the kind of envelope."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from ..arrays import Array
from ..errors import show
from ..support import Support

SKIPPED_PROOF = "effort=0 skips the proof"


def _no_progress(step: str) -> None:
    """Shows nothing."""


@attrs.frozen(eq=False)
class Options:
    """The settings of one set-up.

    Attributes
    ----------
    points : ndarray
        Places where there may be mass, one a row, all inside the support.
    effort : float
        Multiplies the budgets of the proof and the search. 0 skips the proof.
    is_proper : bool
        Whether the target is known to have a finite integral.
    progress : callable
        Called with the name of the present step, each time that some of it is done.
    """

    points: Array
    require_proof: bool = False
    effort: float = 1.0
    is_proper: bool = False
    progress: Callable[[str], None] = _no_progress

    def with_points(self, points: Array) -> Options:
        return attrs.evolve(self, points=np.concatenate([self.points, points]))


def as_hints(points: Any, support: Support) -> Array:
    """A user's ``points`` as rows in the interior of the support."""
    if points is None:
        return np.empty((0, *support.shape))
    try:
        x = np.array(points, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"points must be an array of numbers, got {points!r:.80}") from None
    if (
        x.size
        and x.shape != support.shape
        and x.shape[1:] not in (support.shape, (support.low.size,))
    ):
        wanted = f"(n, {support.low.size})" if support.shape else "(n,)"
        raise ValueError(f"points must have shape {wanted}, got {x.shape}")
    x = x.reshape(-1, *support.shape)
    usable = support.contains(x) & np.isfinite(x).all(axis=tuple(range(1, x.ndim)))
    if not usable.all():
        raise ValueError(
            f"points must be finite and lie in the support {support.pairs()}, "
            f"got {show(x[~usable][0])}"
        )
    inner = support.interior()
    return np.asarray(np.clip(np.round(x) if support.integer else x, inner.low, inner.high))
