"""Cut the loose cells of many boxes at once, and judge the hats that result."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ...arrays import Array
from . import refusals
from .bounds import Bounds
from .hats import MOST_HALVINGS, Hats
from .joint import Joint
from .partition import Partition
from .steps import Steps

# Enough to reach any double by cutting in four.
_MOST_ROUNDS = 64
# While fewer cells than this are cut, a round's time goes to NumPy's calls: finer cuts are free.
_FEW_CELLS = 200
_PARTS, _FINER_PARTS = 4, 8
# Finished boxes are set aside once they hold half the cells, and so many.
_WORTH_SETTING_ASIDE = 1600
# A single row's hat must accept at least one proposal in so many.
_LOG_MOST_PROPOSALS = math.log(4096)
# A log beyond this has no digits left after the point.
_LARGEST_LOG = 1e15
# Probes stand for a whole box only if log f drifts across it by less than the first of these on
# average, and by less than the second wherever there is mass to speak of.
_MEAN_DRIFT, _LOCAL_DRIFT, _SOME_MASS = 1.0, 6.0, 1e-3


def refined(partition: Partition, bounds: Bounds, budget: int) -> Iterator[tuple[Hats, Steps]]:
    """Boxes are yielded as they are finished, or would need more than ``budget`` cells."""
    for rounds_left in range(_MOST_ROUNDS, -1, -1):
        steps = Steps(partition, bounds)
        wanted = partition.total(steps.to_cut)
        n_parts = _FINER_PARTS if wanted.sum() < _FEW_CELLS else _PARTS
        fits = partition.counts + (_PARTS - 1) * wanted <= budget
        going = (wanted > 0) & fits & (rounds_left > 0)
        if not going.any():
            yield _finished(bounds.joint, steps), steps
            return
        to_cut = steps.to_cut & going[partition.box]
        if partition.counts[~going].sum() > max(len(partition.x) // 2, _WORTH_SETTING_ASIDE):
            done = Steps(partition.only(~going), bounds)
            yield _finished(bounds.joint, done), done
            to_cut, partition = to_cut[going[partition.box]], partition.only(going)
        partition = partition.cut(bounds, np.flatnonzero(to_cut), n_parts)


def _finished(joint: Joint, steps: Steps) -> Hats:
    """With the halvings that each box needs. Raises for a centre that is no density."""
    partition, boxes, hats = steps.partition, steps.partition.boxes, Hats.of(joint, steps)
    refusals.require_values(joint, steps)
    if steps.proves and (empty := hats.log_area == -np.inf).any():
        raise refusals.zero(joint, boxes.centre, int(empty.argmax()), proven=True)
    failed = ~(np.abs(hats.log_area) < _LARGEST_LOG)
    failed |= boxes.is_point & (hats.loss > _LOG_MOST_PROPOSALS)
    is_unfinished = partition.total(steps.to_cut) > 0
    failed |= is_unfinished & (hats.log_area - steps.log_ideal > _LOG_MOST_PROPOSALS)
    if (doubtful := failed | hats.has_remainder).any():
        refusals.require_integrable(joint, boxes.centre.take(np.flatnonzero(doubtful)))
    failed |= refusals.imprecise(joint, steps)
    halvings = 0 if steps.proves else _halvings_for_probes(steps)
    return hats._replace(halvings=np.where(failed, MOST_HALVINGS, halvings))


def _halvings_for_probes(steps: Steps) -> Array:
    """A mode that moves far within a box may lie anywhere between the places where it was seen."""
    drift = steps.drift.sum(axis=0)
    mean = steps.partition.total(steps.weights * np.minimum(drift, 2 * _LOCAL_DRIFT))
    local = steps.partition.most(
        np.where((steps.weights > _SOME_MASS) & (drift < np.inf), drift, 0)
    )
    excess = np.maximum(mean / _MEAN_DRIFT, local / _LOCAL_DRIFT)
    return np.clip(np.ceil(np.log2(excess)), 0, MOST_HALVINGS).astype(np.intp)
