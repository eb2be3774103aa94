"""Branch and bound as a search: follow the boxes whose bounds are highest, in any dimension."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...bounds.enclosure import Expression
from ...bounds.frame import Frame
from ...bounds.plain import PlainBounds
from ...density.density import Density
from ...search.remainders import least_box
from ...support import Support
from ..refine import quantile_cells
from .cells import Boxes
from .cuts import Guides, choose_cuts, halves, has_room
from .poles import NO_POLES

# The boxes that are followed, and the halvings of each axis: enough to come in from the far tails.
_BEAM, _HALVINGS = 32, 20
# The stages of a search from which points are taken.
_MOST_STAGES = 24
# The arithmetic that a search may spend, counting each step of the graph as this many elements.
_MOST_WORK, _STEP_OVERHEAD = 10**7, 300
_N_STARTS = 256


def unexplored(support: Support) -> Frame:
    """A frame for a density of whose mass nothing is known."""
    centre, width = support.spread(1)[0], np.nan_to_num((support.high - support.low) / 4, posinf=1)
    return Frame.plain(least_box(support, centre, width, np.abs(centre)), centre, width)


def starts_without_proof(density: Density, effort: float) -> Array:
    """Points from which to climb, where there are too many axes for a proof."""
    frame = unexplored(density.support)
    inner = frame.domain.interior()
    bounds = PlainBounds(Expression.of(density), frame)
    return descend(bounds, inner.low[None], inner.high[None], effort)


def descend(bounds: PlainBounds, low: Array, high: Array, effort: float) -> Array:
    """The points of x that a beam search from these boxes passes, the last and best first."""
    frame, program, d = bounds.frame, bounds.program, low.shape[1]
    beam, passed = max(1, int(_BEAM * effort)), [low + (high - low) / 2]
    cost = 2 * _BEAM * (program.work + d) + _STEP_OVERHEAD * len(program)
    for _ in range(min(_HALVINGS * d, _MOST_WORK // cost)):
        if not has_room(low, high).any(axis=1).all():
            break
        cuts = choose_cuts(frame, low, high, Guides.by_length(len(low), d), NO_POLES)
        low, high = halves(low, high, *cuts)
        best = np.argsort(-bounds(low, high)[0], kind="stable")[:beam]
        low, high = low[best], high[best]
        passed.append(low + (high - low) / 2)
    # The earlier ones serve where the search ends on a pole, or has been led astray.
    return frame.to_x(np.concatenate(passed[:: -max(d // 2, 1)][:_MOST_STAGES]))


def starts_from(cells: Boxes, effort: float) -> Array:
    """Points from which to climb, after a proof that did not close."""

    def best(score: Array, n: int) -> Array:
        return np.argsort(-score, kind="stable")[:n]

    n, highest = int(_N_STARTS * max(effort, 1.0)), best(cells.top, _BEAM)
    rows = np.concatenate([best(score, n) for score in (cells.middle, cells.top, cells.log_hat)])
    if cells.log_squeeze.max() > -np.inf:
        # Every part in which the squeeze has found mass gets some of these, however low it is.
        rows = np.concatenate([quantile_cells(cells.log_squeeze, n), rows])
    rows = rows[np.sort(np.unique(rows, return_index=True)[1])]
    ends = descend(cells.bounds.plain, cells.low[highest], cells.high[highest], effort)
    return np.concatenate([ends, cells.frame.to_x(cells.centres[rows])])
