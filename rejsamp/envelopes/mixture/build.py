"""Search a density for its modes, and fit an estimated envelope to them."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...bounds.refusals import zero_everywhere
from ...density.density import Density
from ...search.modes import find_modes
from ...search.overflow import knowing_modes
from ...search.tails import refuse_ridges
from ..base import Envelope
from ..options import Options
from .envelope import fitted_envelope


def estimated_envelope(
    density: Density, options: Options, reason: str, starts: Array | None = None
) -> Envelope:
    """``starts`` are points from which to climb, best first; ``reason`` is why no proof is had."""
    hints = options.points if starts is None else np.concatenate([options.points, starts])
    modes = find_modes(density, 8, hints)
    if not modes:
        raise zero_everywhere(density, proven=False)
    density = knowing_modes(density, modes)
    refuse_ridges(density, modes[0])
    return fitted_envelope(density, modes, reason)
