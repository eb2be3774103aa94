"""The hats of many boxes, stored end to end, and proposals from them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...arrays import HUGE, Array
from ...envelopes.conditional.bounds import raised
from ...envelopes.conditional.hats import Hats, first_maxima
from ...envelopes.conditional.rows import HIGH, LOW

# The most that are kept: 35 MB of cells, and 20 MB of guide tables.
MOST_CELLS, MOST_HATS = 2**20, 2**15
# The shares of those limits beyond which a further batch of hats might not fit.
_FULL_OF_CELLS, _FULL_OF_HATS = 5 / 8, 7 / 8
# A hat's area is this many bits' worth of units, and each cell has a whole number of them.
_BITS = 44
# The units that are held back, so that every cell can be rounded up.
_SPARE = 2**16
# The leading bits of a unit's number index a table of where to start looking (Chen and Asau 1974).
_GUIDE_BITS = 7
# For fewer proposals than this, one binary search is quicker.
_FEW = 256
# The fields of `Hats` that are stored as they are.
_KEPT = (
    "log_area", "log_floor", "top", "decay", "has_remainder", "is_normalised", "is_proven", "tilt",
    "suspects",
)  # fmt: skip


class Proposals(NamedTuple):
    """``log_hat`` is on each row's own scale. ``singular`` indexes those in such cells."""

    x: Array
    log_hat: Array
    cell: Array
    singular: Array | None


def reserved(array: Array, n: int) -> Array:
    """With room for n elements on its last axis."""
    if n <= array.shape[-1]:
        return array
    larger = np.zeros((*array.shape[:-1], 1 << (n - 1).bit_length()), array.dtype)
    larger[..., : array.shape[-1]] = array
    return larger


class Table:
    """Hats are only ever added, and are known by their numbers.

    Attributes
    ----------
    left, width, log_height, is_singular : ndarray
        For each cell.
    log_area, log_floor, top, decay, has_remainder, is_normalised, is_proven : ndarray
        For each hat, as in `Hats`; so are ``tilt``, ``centre`` and ``suspects``.
    is_checked : ndarray of bool
        Whether the hat vouches for a row of its box only after a check.
    """

    def __init__(self, n_parameters: int, integer: bool) -> None:
        self.integer = integer
        self.n_cells = self.n_hats = 0
        self.left, self.width, self.log_height = np.empty((3, 0))
        self.log_area, self.log_floor, self.top, self.decay = np.empty((4, 0))
        self.is_singular, self.has_remainder, self.is_normalised = np.empty((3, 0), bool)
        self.is_proven, self.is_checked = np.empty((2, 0), bool)
        self.tilt, self.centre = np.empty((2, n_parameters, 0))
        self.suspects = np.empty((2, 0))
        self.singular = np.empty(0, np.intp)
        self.needs_checks = False
        # The units up to the end of each cell, counted through all hats.
        self._ends = np.empty(0, np.int64)
        self._guide = np.empty(0, np.int32)
        self._tilted: list[int] = []
        self.has_windows = self.has_decay = False

    @property
    def is_full(self) -> bool:
        """Whether a further batch of hats might not fit."""
        return self.n_cells > _FULL_OF_CELLS * MOST_CELLS or self.n_hats > _FULL_OF_HATS * MOST_HATS

    def add(self, hats: Hats) -> Array:
        """Returns their numbers."""
        cells, numbers = hats.cells, self.n_hats + np.arange(len(hats.log_area))
        units, log_height = _in_units(hats)
        ends = (self.n_hats << _BITS) + np.cumsum(units)
        entries = np.arange(self.n_hats << _GUIDE_BITS, (numbers[-1] + 1) << _GUIDE_BITS)
        guide = self.n_cells + np.searchsorted(ends, entries << (_BITS - _GUIDE_BITS), "right")
        is_checked = hats.has_remainder | ~hats.is_normalised | ~np.isnan(hats.suspects[0])
        self._write(self.n_hats << _GUIDE_BITS, _guide=guide)
        self._write(self.n_cells, left=cells.left, width=cells.width, is_singular=cells.is_singular)
        self._write(self.n_cells, log_height=log_height, _ends=ends)
        self._write(self.n_hats, **{name: getattr(hats, name) for name in _KEPT})
        centre = np.where(hats.tilt, hats.centre[:LOW], 0.0)
        self._write(self.n_hats, centre=centre, is_checked=is_checked)
        self._tilted = sorted({*self._tilted, *np.flatnonzero(hats.tilt.any(axis=1)).tolist()})
        self.has_decay |= bool(hats.decay.any())
        self.has_windows |= bool(hats.has_windows.any())
        self.needs_checks |= bool(is_checked.any())
        singular = np.append(self.singular, self.n_cells + np.flatnonzero(cells.is_singular))
        n_cells, n_hats = self.n_cells + len(ends), self.n_hats + len(numbers)
        # In one statement, so that an interruption leaves the hats either all added or none.
        self.singular, self.n_cells, self.n_hats = singular, n_cells, n_hats
        return numbers

    def _write(self, start: int, **columns: Array) -> None:
        for name, values in columns.items():
            stop = start + values.shape[-1]
            array = reserved(getattr(self, name), stop)
            array[..., start:stop] = values
            setattr(self, name, array)

    def hat_of(self, cell: Array) -> Array:
        return np.asarray((self._ends.take(cell) - 1) >> _BITS)

    def log_scale(self, hat: Array, values: Array) -> Array | float:
        """The tilt of each row, by which its hat is multiplied."""
        total: Array | float = 0.0
        for axis in self._tilted:
            # A parameter may be infinite, but only under a hat that has no tilt on its axis.
            term = values[axis].clip(-HUGE, HUGE)
            term -= self.centre[axis].take(hat)
            term *= self.tilt[axis].take(hat)
            total = term if isinstance(total, float) else total + term
        return total

    def propose(self, hat: Array, values: Array, rng: np.random.Generator) -> Proposals:
        """One proposal for each row of ``values``, from the hat of that number."""
        n = len(hat)
        unit = (rng.bit_generator.random_raw(n) >> np.uint64(64 - _BITS)).view(np.int64)
        cell = self._cells(unit | (hat << _BITS))
        left, width, log_hat = (a.take(cell) for a in (self.left, self.width, self.log_height))
        singular = self.is_singular[cell] if len(self.singular) else None
        if self.has_windows:
            # A row whose support is a narrow window does better under one flat step of its own.
            window = values[HIGH] - values[LOW] + self.integer
            top = self.top[hat]
            if (flat := top + np.log(window) < self.log_area[hat]).any():
                left[flat], width[flat], log_hat[flat] = values[LOW, flat], window[flat], top[flat]
        width *= rng.random(n)
        x = left + (np.floor(width) if self.integer else width)
        log_hat += self.log_scale(hat, values)
        return Proposals(x, log_hat, cell, None if singular is None else np.flatnonzero(singular))

    def propose_one(
        self, hat: int, values: list[float], choice: float, place: float
    ) -> tuple[float, float, int]:
        """The same in plain Python, from two uniforms: x, the log of the hat, and the cell."""
        unit = (hat << _BITS) + int(choice * 2**_BITS)
        cell = self._guide.item(unit >> (_BITS - _GUIDE_BITS))
        while self._ends.item(cell) <= unit:
            cell += 1
        left, log_hat = values[LOW], self.top.item(hat)
        width = values[HIGH] - left + self.integer
        if not (self.has_windows and log_hat + math.log(width) < self.log_area.item(hat)):
            left, width = self.left.item(cell), self.width.item(cell)
            log_hat = self.log_height.item(cell)
        for axis in self._tilted:
            if tilt := self.tilt.item(axis, hat):
                log_hat += tilt * (values[axis] - self.centre.item(axis, hat))
        return left + (width * place // 1 if self.integer else width * place), log_hat, cell

    def _cells(self, unit: Array) -> Array:
        ends = self._ends[: self.n_cells]
        if len(unit) < _FEW:
            return ends.searchsorted(unit, "right")
        cell: Array = self._guide.take(unit >> (_BITS - _GUIDE_BITS)).astype(np.intp)
        cell += ends.take(cell) <= unit
        further = np.flatnonzero(ends.take(cell) <= unit)
        cell[further] = ends.searchsorted(unit[further], "right")
        return cell


def _in_units(hats: Hats) -> tuple[Array, Array]:
    """Each cell's area, rounded up to whole units, and the log of the height that this gives."""
    cells, box = hats.cells, hats.cells.box
    first = np.searchsorted(box, np.arange(len(hats.log_area)))
    log_unit, log_width = (hats.log_area - np.log(2.0**_BITS - _SPARE))[box], np.log(cells.width)
    shares = np.exp(cells.hat - log_unit + log_width)
    # With a large log, rounding would leave the shares' sum off by more than the spare units.
    scale = ((2**_BITS - _SPARE) / np.add.reduceat(shares, first))[box]
    units = np.ceil(shares * scale).astype(np.int64)
    units[first_maxima(units, box)] += 2**_BITS - np.add.reduceat(units, first)
    return units, raised(log_unit, np.zeros(1)) + (np.log(units / scale) - log_width)
