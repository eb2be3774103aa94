"""Bring the hat down to the target, or give up early if the budget will plainly not suffice."""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Array, log_sum
from ...search.tails import NEGLIGIBLE
from ..options import Options
from ..refine import tighten
from .cells import Boxes
from .poles import SLIVER

# The gap that boxes start with, by dimension. Acceptance is about (1 - gap)^(1/3).
FIRST_GAP = {1: 0.06, 2: 0.12, 3: 0.4, 4: 0.65, 5: 0.85, 6: 0.95, 7: 0.98}
# A box whose gap is more than this share of the target's mass must be cut, whatever the goal.
_COARSE = 0.05
# Prospects are judged from this share of the budget on.
_FIRST_VERDICT = 1 / 16
# A coarse box takes about this many more, over the share of the last round's that were fine.
_BOXES_TO_FINISH = 2.0
# A round has at least this many strides of boxes, so that its overhead is small.
_STRIDES = 4
_MOST_ROUNDS = 400


def closed(cells: Boxes, log_mass: float, options: Options) -> Boxes:
    """``log_mass`` is a guess at the integral. The result may still be open."""
    budget, n_old = cells.budget, 0
    for _ in range(_MOST_ROUNDS):
        options.progress("proof")
        coarse = _coarse(cells, log_mass)
        if not len(coarse):
            cells = tighten(cells, FIRST_GAP[cells.low.shape[1]], log_mass)
            coarse, n_old = _coarse(cells, log_mass), 0
            if not len(coarse):
                break
        # New boxes come last.
        n_new = len(cells.node) - n_old
        share_fine = (n_new + 1 - np.sum(coarse >= n_old)) / (n_new + 1)
        judged = cells.budget < (1 - _FIRST_VERDICT) * budget and not options.require_proof
        if cells.budget <= judged * _BOXES_TO_FINISH * len(coarse) / max(share_fine, 0.01):
            break
        # The highest first, since what they hold may make the others negligible.
        least = _STRIDES * cells.stride
        most = min(max(least, len(cells.node) // 2), cells.budget // 2 + 1)
        coarse = coarse[np.argsort(-cells.log_hat[coarse], kind="stable")[:most]]
        # Halving wastes the fewest boxes, but a round with too few is all overhead.
        parts = np.clip(least // len(coarse), 2, cells.most_parts)
        n_old = len(cells.node) - len(coarse)
        cells = cells.split(coarse, np.full(len(coarse), parts))
    return cells


def _coarse(cells: Boxes, log_mass: float) -> Array:
    """The boxes that must be cut."""
    log_mass = max(log_mass, log_sum(cells.log_squeeze))
    limit, slight = log_mass + math.log(_COARSE), log_mass + math.log(NEGLIGIBLE)
    rows = np.flatnonzero((cells.log_hat > limit) & cells.splittable)
    hat = cells.log_hat[rows]
    wide = rows[~(hat + np.log(-np.expm1(cells.log_squeeze[rows] - hat)) <= limit)]
    # Behind a condition, a pole has a bound at every double. If one double there may hold mass,
    # the pole is cut down to a hole, so that what lies between the doubles is accounted for.
    rows = np.flatnonzero(cells.planes.is_flawed & (cells.log_hat > slight) & cells.splittable)
    low, high = cells.low[rows], cells.high[rows]
    thin = high - low < SLIVER * cells.frame.scale
    one_double = (thin * np.spacing(np.maximum(-low, high)) / (high - low)).max(axis=1)
    return np.union1d(wide, rows[cells.log_hat[rows] + np.log(one_double) > slight])
