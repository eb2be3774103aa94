"""Exponential hats, for rows whose support starts deep in a tail.

There the mass lies within a sliver of each row's own limit, so rows cannot share steps. But if
log f falls at least at some rate throughout a box, each row lies under the exponential that starts
from its own value at its own limit. For the normal this is the method of Robert (1995).
"""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Array
from .bounds import ROUNDING
from .joint import Joint
from .rows import HIGH, LOW, open_end
from .steps import Steps

# Covers the rounding in a row's value at its limit, relative to the size of that value.
_MARGIN = 2.0**-46


def rates(steps: Steps) -> tuple[Array, Array]:
    """For each box the rate of decay, and the log of the area of its centre's exponential.

    The rate is positive from the lower limit and negative from the upper. If there is none it is
    0, and the area infinite.
    """
    partition, cells = steps.partition, steps.partition.cells
    box, own = partition.box, partition.boxes.centre.values
    spans = partition.right > np.arange(len(box))
    falls = -partition.most(np.where(spans, cells.slope_hi, -np.inf))
    rises = -partition.most(np.where(spans, -cells.slope_lo, -np.inf))
    rate = np.where(falls > 0, falls, np.where(rises > 0, -rises, 0.0)) * (1 - ROUNDING)
    start = np.where(rate > 0, own[LOW], own[HIGH])
    at_start = (partition.x == start[box]) & (partition.edges.centre_on > 0)
    height = partition.most(np.where(at_start, partition.edges.centre_hi, -np.inf))
    speed = np.abs(rate)
    width = -np.expm1(-speed * (own[HIGH] - own[LOW] + steps.integer))
    log_area = height + np.log(width / (-np.expm1(-speed) if steps.integer else speed))
    usable = np.isfinite(log_area + rate) & (np.abs(start) < open_end(steps.integer))
    return np.where(usable, rate, 0.0), np.where(usable, log_area, np.inf)


def propose(
    joint: Joint, rate: Array, values: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """One proposal for each row, and the log of its hat: not finite where it has none."""
    low, high = values[LOW], values[HIGH]
    start, speed = np.where(rate > 0, low, high), np.abs(rate)
    share = np.expm1(-speed * (high - low + joint.integer))
    distance = -np.log1p(share * rng.random(len(rate))) / speed
    x = start + np.copysign(np.floor(distance) if joint.integer else distance, rate)
    x = np.minimum(np.maximum(x, low), high)
    height = joint(start, values[:LOW]).log_f
    return x, height + _MARGIN * np.abs(height) - speed * np.abs(x - start)


def propose_one(joint: Joint, rate: float, values: list[float], u: float) -> tuple[float, float]:
    """The same in plain Python, from the uniform u."""
    assert joint.shape is not None
    *parameters, low, high = values
    start, speed = low if rate > 0 else high, abs(rate)
    distance = -math.log1p(math.expm1(-speed * (high - low + joint.integer)) * u) / speed
    x = start + math.copysign(distance // 1 if joint.integer else distance, rate)
    x, height = min(max(x, low), high), float(joint.shape([start, *parameters])[0])
    return x, height + _MARGIN * abs(height) - speed * abs(x - start)
