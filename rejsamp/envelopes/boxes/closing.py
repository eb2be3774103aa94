"""Bring the hat down to the target, or give up early if the budget will plainly not suffice."""

from __future__ import annotations

import math

import attrs
import numpy as np

from ...arrays import Array, log_sum
from ...bounds.taylor import WILD
from ...search.remainders import NEGLIGIBLE
from ..options import Options
from ..refine import tighten
from .cells import Boxes
from .poles import SLIVER

# The gap that boxes start with, by dimension. Acceptance is about (1 - gap)^(1/3).
FIRST_GAP = {1: 0.06, 2: 0.12, 3: 0.4, 4: 0.65, 5: 0.85, 6: 0.95, 7: 0.98}
# With more arithmetic than this for a box, a wider gap is cheaper until many draws are wanted.
_COSTLY, _COSTLY_GAP = 3000, 0.93
# A box whose gap is more than this share of the target's mass must be cut, whatever the goal.
_COARSE = 0.05
# Prospects are judged from this share of the budget on.
_FIRST_VERDICT = 1 / 16
# A coarse box takes about this many more, over the share of the last round's that were fine.
# It takes that many again for each axis beyond five.
_BOXES_TO_FINISH = 2.0
# That share is taken to be at least this.
_LEAST_FINE = 0.01
# While fewer than this share of new boxes are fine, their halves will not be either.
_FEW_FINE = 0.25
# A round has at least this many strides of boxes, so that its overhead is small. To fill
# it, a box is cut into up to so many parts.
_STRIDES, _MOST_PARTS = 4, 32
# Beyond this many boxes, each doubling must lower the hat by the second, in logs.
_FIRST_STAGE, _LEAST_GAIN = 40_000, 0.25
_MOST_ROUNDS = 400


def closed(cells: Boxes, log_mass: float, options: Options) -> Boxes:
    """``log_mass`` is a guess at the integral. The result may still be open."""
    cells, d = attrs.evolve(cells, log_guess=log_mass), cells.low.shape[1]
    budget, n_old, goal = cells.budget, 0, FIRST_GAP[d]
    to_finish = _BOXES_TO_FINISH * max(1, d - 4)
    if cells.bounds.work > _COSTLY:
        goal = max(goal, _COSTLY_GAP)
    for _ in range(_MOST_ROUNDS):
        options.progress("proof")
        coarse = _coarse(cells)
        if not len(coarse):
            cells = _tightened(cells, goal, options)
            coarse, n_old = _coarse(cells), 0
            if not len(coarse):
                break
        # New boxes come last.
        n_new = len(cells.node) - n_old
        share_fine = (n_new + 1 - np.sum(coarse >= n_old)) / (n_new + 1)
        judged = cells.budget < (1 - _FIRST_VERDICT) * budget and not options.require_proof
        # Tangent planes close in on a concave function steadily, however many boxes are coarse.
        is_wild = bool(cells.top.max() > cells.bounds.at_origin + WILD)
        judged &= is_wild or not cells.bounds.is_concave
        if cells.budget <= judged * to_finish * len(coarse) / max(share_fine, _LEAST_FINE):
            break
        # The highest first, since what they hold may make the others negligible.
        least = _STRIDES * cells.stride
        most = min(max(least, len(cells.node) // 2), cells.budget // 4 + 1)
        coarse = coarse[np.argsort(-cells.log_hat[coarse], kind="stable")[:most]]
        # Halving wastes the fewest boxes, but a round with too few is all overhead.
        parts = np.clip(least // len(coarse), 4 if share_fine < _FEW_FINE else 2, _MOST_PARTS)
        n_old = len(cells.node) - len(coarse)
        cells = cells.split(coarse, np.full(len(coarse), parts))
    return cells


def _tightened(cells: Boxes, goal: float, options: Options) -> Boxes:
    """Towards the goal, for as long as doubling the boxes still lowers the hat much.

    Along the edge of a region in five dimensions, it does not.
    """
    while cells.budget > 0:
        options.progress("proof")
        allowed = min(cells.budget, max(len(cells.node), int(_FIRST_STAGE * options.effort), 1))
        finer = tighten(attrs.evolve(cells, budget=allowed), goal, cells.log_guess)
        gain = log_sum(cells.log_hat) - log_sum(finer.log_hat)
        cells = attrs.evolve(finer, budget=cells.budget - allowed + finer.budget)
        if finer.budget > 0 or not gain > _LEAST_GAIN:
            break
    return cells


def _coarse(cells: Boxes) -> Array:
    """The boxes that must be cut."""
    limit, slight = cells.log_mass + math.log(_COARSE), cells.log_mass + math.log(NEGLIGIBLE)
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
