"""Where a target has its mass, as the search for M needs to know it."""

from __future__ import annotations

import attrs
import numpy as np

from ...arrays import Array
from ...bounds.enclosure import LOST
from ...density.density import Density
from ...support import Support
from ..refine import quantile_cells
from ..steps.envelope import StepEnvelope


@attrs.frozen(eq=False)
class Mass:
    """Where a target's mass is: points that sample it, and if it is univariate its own envelope.

    Attributes
    ----------
    obstacle : str
        Why ``domain`` is not proven to hold the mass, if it is not. No M is proven then.
    doubt : str
        Evidence of a missed mode, as in `Claim`.
    """

    density: Density
    points: Array
    centre: Array
    domain: Support
    envelope: StepEnvelope | None = None
    unresolved_mass: float = 0.0
    obstacle: str = ""
    doubt: str = ""

    @classmethod
    def univariate(cls, envelope: StepEnvelope) -> Mass:
        cells = envelope.cells
        centre = cells.centres[quantile_cells(cells.log_mass, 1)[0]]
        is_whole = cells.domain.pairs() == envelope.density.support.pairs()
        is_whole = is_whole and not np.any(cells.state & LOST)
        return cls(
            envelope.density,
            np.concatenate([cells.edges[:-1], cells.centres]),
            centre,
            envelope.claim.domain,
            envelope,
            envelope.claim.unresolved_mass,
            "" if is_whole else envelope.claim.reason,
            envelope.claim.doubt,
        )
