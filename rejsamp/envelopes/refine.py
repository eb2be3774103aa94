"""The refinement loops, for univariate cells and for boxes alike."""

from __future__ import annotations

import math
from typing import Protocol, Self, TypeVar

import numpy as np

from ..arrays import HUGE, Array, log_sum

# Enough to go from the largest double to the least, a few halvings at a time.
MAX_ROUNDS = 400
# A round may always bound so many strides of cells, however small the partition.
_LEAST_STRIDES = 8
# A round aims at this share of the goal, so as not to fall just short of it.
_AIM = 0.75
# Cells that cannot be split hold the rest of the gap once the others hold this share of the goal.
_STUCK = 0.1
# A cell that deserves at least so many parts, about √2, is split in two.
_WORTH_HALVING = 1.4


class Partition(Protocol):
    """Cells with bounds on log f. Splitting gives a new partition and leaves this one alone.

    Attributes
    ----------
    log_hat, log_squeeze : ndarray
        Each cell's mass under its upper and its lower bound.
    top, middle : ndarray
        The most that log f can be in each cell, and a value that it reaches there.
    gap : float
        The `gap_share` of all the cells.
    order : float
        Splitting a cell into k parts divides its gap by about ``k ** (1 / order)``.
    budget : int
        How many more cells may be bounded.
    stride : int
        How many cells cost about as much as one round's overhead.
    """

    @property
    def log_hat(self) -> Array: ...
    @property
    def log_squeeze(self) -> Array: ...
    @property
    def top(self) -> Array: ...
    @property
    def middle(self) -> Array: ...
    @property
    def splittable(self) -> Array: ...
    @property
    def gap(self) -> float: ...
    @property
    def order(self) -> float: ...
    @property
    def budget(self) -> int: ...
    @property
    def stride(self) -> int: ...
    @property
    def most_parts(self) -> int: ...

    def split(self, cells: Array, parts: Array) -> Self: ...


P = TypeVar("P", bound=Partition)


def gap_share(log_hat_area: float, log_squeeze_area: float) -> float:
    """1 - squeeze/hat: the share of proposals that cost an evaluation."""
    if log_hat_area == -math.inf:
        return 0.0
    return -math.expm1(min(log_squeeze_area - log_hat_area, 0.0))


def quantile_cells(log_mass: Array, n: int) -> Array:
    """The cells at n evenly spaced quantiles of the mass."""
    total = np.exp(log_mass - log_mass.max()).cumsum()
    return np.asarray(total[:-1].searchsorted(total[-1] * np.arange(0.5, n) / n))


def economic_gap(partition: Partition, n_draws: int, cell_cost: float) -> float:
    """The gap at which more cells would cost more evaluations than they save in ``n_draws``."""
    p, n_cells = partition.order, len(partition.log_hat)
    return float((p * cell_cost * n_cells * partition.gap**p / n_draws) ** (1 / (p + 1)))


def _affordable(partition: Partition, cells: Array, parts: Array, urgency: Array) -> Array:
    """The most urgent cells, so many that a round at most doubles a large partition."""
    room = min(partition.budget, max(_LEAST_STRIDES * partition.stride, len(partition.top)))
    if parts.sum() <= room:
        return np.arange(len(cells))
    order = np.argsort(-urgency, kind="stable")
    return np.sort(order[: max(1, int(np.searchsorted(np.cumsum(parts[order]), room)))])


def tighten(partition: P, goal: float, log_mass: float = -math.inf) -> P:
    """Split cells until the gap is below ``goal``, or the budget is spent.

    ``log_mass`` is a guess at the integral, to tell which cells matter while the squeeze is poor.
    """
    p = partition.order
    for _ in range(MAX_ROUNDS):
        hat, squeeze = partition.log_hat, partition.log_squeeze
        log_total, log_inner = log_sum(hat), log_sum(squeeze)
        if log_total == -math.inf or log_inner - log_total >= math.log1p(-goal):
            break
        log_gap = hat + np.log(-np.expm1(np.fmin(squeeze - hat, 0.0)))
        log_gap = np.where(squeeze == -np.inf, hat, log_gap)
        log_gap[~partition.splittable] = -np.inf
        reference = max(log_inner, min(log_mass, log_total), -HUGE)
        gap = np.exp(np.minimum(log_gap - reference, 0.0))
        if partition.budget <= 0 or gap.sum() < _STUCK * goal:
            break
        # The fewest cells for a given total gap come from parts in proportion to gap^(p/(p+1)).
        share = gap ** (p / (p + 1))
        aim = max(_AIM * goal / (1 - goal), gap.sum() / partition.most_parts ** (_AIM / p))
        aim = min(aim, _AIM * gap.sum())
        parts = share * (share.sum() / aim) ** p
        parts = np.minimum(parts * max(1.0, 2 / parts.max()), partition.most_parts)
        cells = np.flatnonzero(parts >= _WORTH_HALVING)
        parts = np.maximum(np.round(parts[cells]), 2).astype(np.intp)
        chosen = _affordable(partition, cells, parts, log_gap[cells])
        partition = partition.split(cells[chosen], parts[chosen])
    return partition


def maximise(partition: P, reached: float, tolerance: float, level: float | None = None) -> P:
    """Split cells until none may exceed the highest value known by more than ``tolerance``.

    With ``level``, until none may exceed that, or a value is found that does.
    """
    for _ in range(MAX_ROUNDS):
        reached = max(reached, float(partition.middle.max()))
        if partition.budget <= 0 or (level is not None and reached > level + tolerance):
            break
        limit = (reached if level is None else level) + tolerance
        cells = np.flatnonzero((partition.top > limit) & partition.splittable)
        if not len(cells):
            break
        parts = np.full(
            len(cells), np.clip(partition.stride // len(cells), 2, partition.most_parts)
        )
        chosen = _affordable(partition, cells, parts, partition.top[cells])
        partition = partition.split(cells[chosen], parts[chosen])
    return partition
