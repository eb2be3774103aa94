"""Where a target has its mass, as the search for M needs to know it."""

from __future__ import annotations

import attrs
import numpy as np

from ...arrays import Array
from ...density.density import Density
from ...support import Support
from ..refine import quantile_cells
from ..steps.cells import Segments
from ..steps.envelope import StepEnvelope


@attrs.frozen(eq=False)
class Mass:
    """Where a target's mass is: points that sample it, and on the line its own envelope."""

    density: Density
    points: Array
    centre: Array
    domain: Support
    envelope: StepEnvelope | None = None

    @property
    def cells(self) -> Segments | None:
        return None if self.envelope is None else self.envelope.cells

    @classmethod
    def on_line(cls, envelope: StepEnvelope) -> Mass:
        cells = envelope.cells
        centre = cells.centres[quantile_cells(cells.log_mass, 1)[0]]
        return cls(
            envelope.density,
            np.concatenate([cells.edges[:-1], cells.centres]),
            centre,
            cells.domain,
            envelope,
        )
