"""The mass that boxes leave out: in holes, beside faces, and beyond the ends of the domain.

Each is extrapolated from the marginal density of one axis at two distances. The boxes that a slice
crosses bound that marginal, and say where on the slice to sample it, so no ridge is passed over.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...arrays import Array, log_sum
from ...bounds.planes import log_tilt
from ...search.tails import (
    CLEARANCE,
    NEGLIGIBLE,
    REGULAR_RATE,
    Remainder,
    decay_rate,
    mass_beyond_probe,
)
from .cells import Boxes
from .envelope import TiltedBoxes

_N_POINTS = 512
# The ratio of the distances of two slices.
_STEP = 256.0
# Slices keep this many of its thicknesses from a hole that is wider than a few doubles.
_HOLE_CLEARANCE = 8.0
# Two slices have one shape if log f differs between them by a constant, to within this.
_SAME_SHAPE = 1e-3
# The error of a rate that comes from two separate samples.
_RATE_ERROR = 0.03


class End(NamedTuple):
    """Mass is left out on ``side`` (±1) of ``anchor``: within ``distance``, or beyond it."""

    axis: int
    anchor: float
    side: float
    distance: float
    kind: str


class _Slice(NamedTuple):
    """Points on a slice, and logs of weights whose sum estimates the marginal density."""

    z: Array
    log_weight: Array


def ends(cells: Boxes) -> Iterator[End]:
    """The faces, tails and holes of the axes along which the boxes are not sheared."""
    frame, support = cells.frame, cells.bounds.expression.density.support
    for axis in np.flatnonzero(~frame.is_sheared).tolist():
        for way, own, end in (
            (-1, support.low, frame.domain.low),
            (1, support.high, frame.domain.high),
        ):
            if math.isfinite(own[axis]):
                yield End(axis, end[axis], -way, np.spacing(abs(end[axis])), "face")
            else:
                yield End(
                    axis, frame.origin[axis], way, abs(end[axis] - frame.origin[axis]), "tail"
                )
    for axis in np.unique(cells.hole_axis[cells.holes]).tolist():
        rows = cells.hole_axis == axis
        for low, high in _runs(cells.low[rows, axis], cells.high[rows, axis]):
            # Of a hole that starts at 0 or at a face, that end is the pole.
            anchor = 0.0 if low <= 0 <= high or min(abs(low), abs(high)) < 1e-300 else None
            anchor = low + (high - low) / 2 if anchor is None else anchor
            for side in (-1, 1):
                yield End(
                    axis,
                    anchor,
                    side,
                    max(high - anchor, anchor - low, np.spacing(abs(anchor))),
                    "hole",
                )


def _runs(low: Array, high: Array) -> Iterator[tuple[float, float]]:
    """The intervals, with those joined that overlap or touch."""
    order = np.argsort(low)
    low, high = low[order], np.maximum.accumulate(high[order])
    first = np.flatnonzero(np.append(True, low[1:] > high[:-1]))
    yield from zip(low[first].tolist(), high[np.append(first[1:], 0) - 1].tolist(), strict=True)


def _crossing(cells: Boxes, axis: int, at: float) -> tuple[Array, Array]:
    """The boxes that a slice crosses, and the log of the hat's integral over each crossing."""
    rows = np.flatnonzero((cells.low[:, axis] <= at) & (at < cells.high[:, axis]))
    rows = rows[cells.log_hat[rows] > -np.inf]
    low, length = cells.low[rows, axis], cells.high[rows, axis] - cells.low[rows, axis]
    slope = cells.planes.slope[rows, axis]
    share = slope * (at - low - length / 2) - np.log(length) - log_tilt(slope * length / 2)
    return rows, cells.log_hat[rows] + share


def _log_f(cells: Boxes, z: Array) -> Array:
    x, y = cells.frame.to_x(z), np.full(len(z), -np.inf)
    inside = cells.frame.domain.interior().contains(x)
    y[inside] = cells.bounds.expression.density.exact(x[inside])
    return np.where(y < np.inf, y, -np.inf)


def _sampled(cells: Boxes, axis: int, at: float) -> _Slice:
    rows, log_hat = _crossing(cells, axis, at)
    if not len(rows):
        return _Slice(cells.low[:0], np.empty(0))
    rng, total = np.random.default_rng(0), log_sum(log_hat)
    weights = np.exp(log_hat - total)
    chosen = rng.choice(len(rows), _N_POINTS, p=weights / weights.sum())
    z, _ = TiltedBoxes.of(cells, rows).draw(chosen, rng)
    z[:, axis] = at
    plane = cells.planes.upper[rows[chosen]] + cells.rise(rows[chosen], z)
    return _Slice(z, np.minimum(_log_f(cells, z) - plane, 0.0) + total - math.log(_N_POINTS))


def remainder(cells: Boxes, end: End, log_mass: float) -> tuple[Remainder, float] | None:
    """What lies at an end, and the rate at which its flux falls; None if next to nothing."""
    if end.kind == "tail":
        distance = end.distance / _STEP ** np.array([2.0, 1.0])
    else:
        near = max(_HOLE_CLEARANCE * end.distance, CLEARANCE * np.spacing(abs(end.anchor)))
        distance = near * np.array([_STEP, 1.0])
    at = end.anchor + end.side * distance
    at_most = log_sum(_crossing(cells, end.axis, at[1])[1]) + math.log(distance[1])
    if at_most < log_mass + math.log(NEGLIGIBLE / _STEP):
        return None
    last = _sampled(cells, end.axis, at[1])
    flux = log_sum(last.log_weight) + math.log(distance[1])
    if flux < log_mass + math.log(NEGLIGIBLE / _STEP):
        return None
    heavy = last.z[last.log_weight > last.log_weight.max() - 10]
    moved = heavy.copy()
    moved[:, end.axis] = at[0]
    change = _log_f(cells, moved) - _log_f(cells, heavy)
    if np.ptp(change) < _SAME_SHAPE:
        earlier = flux + float(change.mean()) + math.log(distance[0] / distance[1])
        rate = decay_rate(distance, np.array([earlier, flux]))
    else:
        earlier = log_sum(_sampled(cells, end.axis, at[0]).log_weight) + math.log(distance[0])
        rate = decay_rate(distance, np.array([earlier, flux]))
        rate = 0.0 if abs(rate) < _RATE_ERROR else rate
    if earlier == -math.inf:
        # The slices are in different parts, so there is no trend: take the density as level.
        rate = 1.0
    # With no pole, the last doubles stand for what lies between them, as all others do.
    if rate > REGULAR_RATE and end.distance < CLEARANCE * np.spacing(abs(end.anchor)):
        return None
    z = last.z[last.log_weight.argmax()].copy()
    z[end.axis] = end.anchor + (end.side * end.distance if end.kind == "tail" else 0.0)
    beyond = mass_beyond_probe(flux, rate, distance[1], end.distance)
    return Remainder(cells.frame.to_x(z), beyond), rate
