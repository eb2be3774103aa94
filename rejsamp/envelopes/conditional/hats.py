"""Finished hats, and what they say about the boxes for which they were built."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from . import decay
from .joint import Joint
from .rows import HIGH, LOW, open_end
from .steps import Steps, shares

# Cells and remainders with less than this share of a hat are left out. A row tries one hat at
# most 10⁷ times, so it would have met one of them with probability under 10⁻¹⁶.
_LOG_NEGLIGIBLE = -55.0
# A singular cell's hat is this many times the height beside it, which covers a pole up to x^-0.99.
_POLE_FACTOR = 128.0
# More drift than this says only that a box is far too wide.
MOST_AXIS_LOSS = 50.0
# The log of what a proposal from an exponential hat costs, beside one from steps.
_DECAY_COST = 0.7
# A suspect lies this share of a cell inside it, since a 0/0 on an edge would do no harm.
_INSET = 0.01
# A box without a hat is halved so many times before the next attempt.
MOST_HALVINGS = 6
# An infinite drift is taken for this, so that it can be averaged.
_MOST_DRIFT = 1e100


class Cells(NamedTuple):
    """A singular cell is the last doubles beside a pole or a 0/0, on which there are no bounds."""

    box: Array
    left: Array
    width: Array
    hat: Array
    is_singular: Array


class Hats(NamedTuple):
    """One for each box. Areas and heights are logs, with the tilt taken off.

    Attributes
    ----------
    centre : ndarray
        The values of the row at the box's centre, by which the box is known.
    halvings : ndarray
        0 for a hat that can be used, and otherwise how often its box should be halved.
    is_normalised : ndarray of bool
        Whether the terms that are free of x are known to be finite for every row.
    heaviest : ndarray
        Arguments of the user's function, of shape ``(1 + parameters, points, boxes)``, at which the
        centre has mass.
    log_area : ndarray
        Infinite if the box has no hat.
    log_floor : ndarray
        About the least mass of any row in the box.
    top : ndarray
        A height that holds for every x; infinite if there is none.
    has_remainder : ndarray of bool
        Whether a singular cell, or a tail beyond the last double, may hold mass.
    suspects : ndarray
        Two values of x at which some rows of the box may be NaN or negative; NaN if none may.
    has_windows : ndarray of bool
        Whether the rows' supports differ.
    loss : ndarray
        The log of the proposals that a draw at the centre takes.
    step_loss : ndarray
        The part of that which is due to the steps in x, and would stay in a narrower box.
    axis_loss : ndarray
        For each axis, roughly the part that is due to the box's width on it.
    decay : ndarray
        The rate of the exponential that serves in place of the steps, or 0.
    """

    cells: Cells
    tilt: Array
    centre: Array
    halvings: Array
    is_proven: Array
    is_normalised: Array
    heaviest: Array
    log_area: Array
    log_floor: Array
    top: Array
    has_remainder: Array
    suspects: Array
    has_windows: Array
    loss: Array
    step_loss: Array
    axis_loss: Array
    decay: Array

    @classmethod
    def of(cls, joint: Joint, steps: Steps) -> Hats:
        partition, box = steps.partition, steps.partition.box
        boxes, other = partition.boxes, steps.other
        width, hat, is_singular = _with_singular_cells(steps)
        hat = np.where(steps.is_left_to_probes, -np.inf, hat)
        areas = np.where(width > 0, hat + np.log(width), -np.inf)
        log_area = partition.log_total(areas)
        kept = (areas >= log_area[box] + _LOG_NEGLIGIBLE) & (areas > -np.inf)
        cells = Cells(*(part[kept] for part in (box, partition.x, width, hat, is_singular)))
        top = partition.most(np.where(is_singular | steps.is_left_to_probes, np.inf, hat))

        def mean(a: Array, b: Array) -> Array:
            return np.asarray((a + b) / 2)

        own = boxes.centre.values
        flat_area = top + np.log(own[HIGH] - own[LOW] + steps.integer)
        log_mass = partition.log_total(steps.areas_under(mean, steps.centre, steps.in_centre))
        stepless = partition.log_total(steps.areas_under(mean, steps.edge))
        # Above every row's lower limit, and below every row's upper.
        above, below = boxes.hi[LOW][box] <= partition.x, partition.x[other] <= boxes.lo[HIGH][box]
        is_on = partition.edges.box_on == 1
        least = np.where(is_on, steps.centre - 2 * steps.drift.sum(axis=0), -np.inf)

        def wasted(useful: Array) -> Array:
            log_useful = partition.log_total(np.where(useful, areas, -np.inf))
            return np.asarray(np.fmin(log_area - log_useful, MOST_AXIS_LOSS))

        axis_loss = _drift_loss(steps, shares(areas, log_area[box]))
        if joint.terms is not None and (mask_axes := joint.terms.mask_axes).any():
            axis_loss += np.outer(mask_axes / mask_axes.sum(), wasted(is_on & is_on[other]))
        hats = cls(
            cells=cells,
            tilt=steps.tilt,
            centre=own,
            halvings=np.zeros(boxes.size, np.intp),
            is_proven=np.full(boxes.size, steps.proves),
            is_normalised=joint.is_normalised(boxes),
            heaviest=_heaviest(steps),
            log_area=log_area,
            log_floor=partition.log_total(steps.areas_under(np.minimum, least, above & below)),
            top=top,
            has_remainder=(partition.total(is_singular & kept) > 0) | _has_tail(steps, log_area),
            suspects=_suspects(steps),
            has_windows=np.asarray((boxes.lo[LOW:] < boxes.hi[LOW:]).any(axis=0)),
            loss=np.fmax(np.fmin(log_area, flat_area) - log_mass, 0.0),
            step_loss=np.fmin(np.fmax(log_area - stepless, 0.0), 1.0),
            axis_loss=np.vstack([axis_loss, wasted(above), wasted(below)]) * (boxes.lo < boxes.hi),
            decay=np.zeros(boxes.size),
        )
        return hats._with_decay(steps, log_mass) if hats.has_windows.any() else hats

    def _with_decay(self, steps: Steps, log_mass: Array) -> Hats:
        """With exponential hats where they do better than the steps."""
        rate, log_area = decay.rates(steps)
        loss = np.fmax(log_area - log_mass, 0.0)
        # Rows beyond the centre lose about as much again under the steps as the centre does.
        better = loss + _DECAY_COST < self.loss + self.axis_loss[LOW:].sum(axis=0) / 2
        better &= self.has_windows & ~self.has_remainder & (log_mass > -np.inf)
        return self._replace(
            decay=np.where(better, rate, 0.0),
            loss=np.where(better, loss, self.loss),
            step_loss=np.where(better, 0.0, self.step_loss),
            axis_loss=np.where(better, 0.0, self.axis_loss),
        )

    def only(self, kept: Array) -> Hats:
        """Those at which ``kept`` is true."""
        cells = Cells(*(part[kept[self.cells.box]] for part in self.cells))
        cells = cells._replace(box=(np.cumsum(kept) - 1)[cells.box])
        return Hats(cells, *(part[..., kept] for part in self[1:]))


def _with_singular_cells(steps: Steps) -> tuple[Array, Array, Array]:
    """The widths and heights, with each run of unbounded last doubles as one cell."""
    unbounded = (steps.hat == np.inf) & steps.is_indivisible & (not steps.integer)
    width, hat, is_singular = steps.width.copy(), steps.hat.copy(), np.zeros(len(unbounded), bool)
    # A box's last cell is empty, so no run goes on into the next box.
    starts, stops = np.flatnonzero(np.diff(unbounded, prepend=False)).reshape(-1, 2).T
    beside = steps.top[np.array([starts, stops])]
    height = np.where(beside < np.inf, beside, np.nan)
    width[unbounded], hat[unbounded] = 0.0, -np.inf
    width[starts] = steps.partition.x[stops] - steps.partition.x[starts]
    hat[starts] = np.fmin(np.fmax(*height) + math.log(_POLE_FACTOR), np.inf)
    is_singular[starts] = True
    return width, hat, is_singular


def _heaviest(steps: Steps) -> Array:
    partition, rows = steps.partition, steps.partition.boxes.centre
    best = first_maxima(np.where(steps.width > 0, steps.masses, -np.inf), partition.box)
    places = [partition.x[best] + steps.width[best] / 2]
    if steps.integer:
        # A mode is often at 0 or 1, where a power hides its base or its exponent.
        places = [np.minimum(np.floor(places[0]) + k, rows.values[HIGH]) for k in (0, 2)]
    return np.stack([rows.points(x, slice(None)).T for x in places], axis=1)


def first_maxima(values: Array, box: Array) -> Array:
    """For each box, the index of its first cell with the greatest value."""
    numbers = np.arange(box[-1] + 1)
    best = np.flatnonzero(values == np.maximum.reduceat(values, box.searchsorted(numbers))[box])
    return best[box[best].searchsorted(numbers)]


def _has_tail(steps: Steps, log_area: Array) -> Array:
    partition, far = steps.partition, open_end(steps.integer)
    ends = np.array([partition.first, partition.last])
    mass = np.where(np.abs(partition.x[ends]) == far, steps.top[ends], -np.inf) + math.log(far)
    # A tail that is left to probes is so to its end.
    outermost = np.array([partition.first, np.maximum(partition.last - 1, partition.first)])
    matters = (mass > log_area + _LOG_NEGLIGIBLE) & ~steps.is_left_to_probes[outermost]
    return np.asarray(matters.any(axis=0))


def _suspects(steps: Steps) -> Array:
    """A formula that fails for some rows fails first at one side or the other of where it may."""
    partition, doubtful = steps.partition, steps.partition.edges.doubtful
    doubtful = doubtful & doubtful[steps.other] & (steps.width > 0)
    if not doubtful.any() or not (doubtful := doubtful & ~steps.is_far).any():
        return np.full((2, partition.boxes.size), np.nan)
    inset = 0.0 if steps.integer else _INSET * steps.width
    left = np.where(doubtful, partition.x + inset, np.nan)
    right = np.where(doubtful, partition.x[steps.other] - inset, np.nan)
    return np.array(
        [np.fmin.reduceat(left, partition.first), np.fmax.reduceat(right, partition.first)]
    )


def _drift_loss(steps: Steps, hat_shares: Array) -> Array:
    """Each parameter's drift, averaged over where the centre's mass is and where the hat's is."""
    drift = np.minimum(steps.drift, _MOST_DRIFT)
    drift = (drift + drift.take(steps.other, axis=1)) / 2
    drift /= np.maximum(drift.sum(axis=0) / MOST_AXIS_LOSS, 1.0)
    return steps.partition.total(drift * (steps.weights + hat_shares) / 2)
