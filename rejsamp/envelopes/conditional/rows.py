"""Rows of parameters, each of which wants one draw, and boxes around them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import DensityError, RejectionSamplingError, show
from ...support import LARGEST_INTEGER, Support

# A row's axes are its parameters, and then the two ends of its support.
LOW, HIGH = -2, -1
# Stands for an open end: nearly the largest double, with room for sums and differences.
_FAR = 2.0**1000


def open_end(integer: bool) -> float:
    """The largest x that is ever drawn. A row whose support reaches it has a tail beyond."""
    return LARGEST_INTEGER if integer else _FAR


def opened(ends: Any, integer: bool) -> Array:
    """With an infinity in place of `open_end`."""
    is_open = np.abs(ends) >= open_end(integer)
    return np.asarray(np.where(is_open, np.copysign(np.inf, ends), ends))


class InvalidRowError(DensityError, ValueError):
    """A row that defines no distribution, whatever the density is."""


class Layout(NamedTuple):
    """What is needed to name a row to the user: the call's shape, and the parameters' names."""

    shape: tuple[int, ...]
    names: tuple[str, ...]
    integer: bool


class Rows(NamedTuple):
    """Some of a call's rows.

    Attributes
    ----------
    values : ndarray
        Of shape ``(parameters + 2, n)``.
    places : ndarray
        Where each row's draw belongs in the flattened result.
    frame : ndarray or None
        If x is measured from each row's location: that, and the ends of the support as given.
    """

    values: Array
    places: Array
    layout: Layout
    frame: Array | None = None

    @property
    def size(self) -> int:
        return len(self.places)

    @property
    def parameters(self) -> Array:
        return self.values[:LOW]

    def take(self, indices: Array) -> Rows:
        frame = None if self.frame is None else self.frame.take(indices, axis=1)
        return Rows(self.values.take(indices, axis=1), self.places[indices], self.layout, frame)

    def centred(self, location: Array) -> Rows:
        """With x measured from here. An open end stays open."""
        values, ends = self.values.copy(), self.values[LOW:]
        values[LOW:] = np.where(np.abs(ends) == _FAR, ends, np.clip(ends - location, -_FAR, _FAR))
        return Rows(values, self.places, self.layout, np.vstack([location, ends]))

    def as_given(self, x: Any, i: Any = slice(None)) -> Any:
        """The x of these rows, as the user measures it."""
        if self.frame is None:
            return x
        location, low, high = self.frame[:, i]
        return np.clip(x + location, low, high)

    def points(self, x: Any, i: Any) -> Array:
        """Arguments for the user's function: x and then the parameters, on the last axis."""
        return np.stack([self.as_given(x, i), *self.parameters[:, i]], axis=-1)

    @staticmethod
    def joined(parts: Sequence[Rows]) -> Rows:
        values = np.concatenate([part.values for part in parts], axis=1)
        return Rows(values, np.concatenate([part.places for part in parts]), parts[0].layout)

    def row(self, i: int) -> int | tuple[int, ...]:
        """The index of row i in the call's result."""
        place, shape = int(self.places[i]), self.layout.shape
        return tuple(map(int, np.unravel_index(place, shape))) if len(shape) > 1 else place

    def support(self, i: int) -> Support:
        """Of row i, as the user measures it."""
        values = self.values if self.frame is None else self.frame
        low, high = opened(values[LOW:, i], self.layout.integer)
        return Support(np.array(low), np.array(high), self.layout.integer)

    def describe(self, i: int) -> str:
        """As in "3 (a = 0.5, b = 2, support (0, inf))"."""
        named = zip(self.layout.names, self.parameters[:, i], strict=True)
        parts, ends = [f"{name} = {show(value)}" for name, value in named], self.support(i).pairs()
        if not np.isinf(ends).all() or not parts:
            parts.append(f"support {show(ends)}")
        return f"{self.row(i)} ({', '.join(parts)})"

    def error(
        self, i: Any, text: str, x: Any = None, kind: type[RejectionSamplingError] = DensityError
    ) -> RejectionSamplingError:
        """``{x}`` in the text stands for x."""
        if x is not None:
            x = float(self.as_given(x, i))
            text = text.replace("{x}", show(x))
        return kind(f"Row {self.describe(i)}: {text}", x=x, row=self.row(i))


class Boxes(NamedTuple):
    """Ranges ``lo <= values <= hi`` of rows. Each has a real row in it, near its middle."""

    lo: Array
    hi: Array
    centre: Rows

    @classmethod
    def points(cls, rows: Rows) -> Boxes:
        return cls(rows.values, rows.values, rows)

    @property
    def size(self) -> int:
        return self.centre.size

    @property
    def is_point(self) -> Array:
        return np.asarray((self.lo == self.hi).all(axis=0))

    def take(self, indices: Array) -> Boxes:
        lo, hi = self.lo.take(indices, axis=1), self.hi.take(indices, axis=1)
        return Boxes(lo, hi, self.centre.take(indices))

    def edges(self, x: Array) -> tuple[Array, Array]:
        """The numbers of the boxes and the edges, flat, for x with a row for each or for all."""
        x = np.broadcast_to(x, (self.size, x.shape[-1]))
        return np.arange(self.size).repeat(x.shape[1]), x.ravel()

    def offsets(self) -> tuple[Array, Array]:
        """How far the parameters reach below and above the centre's. Neither is negative."""
        centre, lo, hi = self.centre.parameters, self.lo[:LOW], self.hi[:LOW]
        return np.where(lo < centre, centre - lo, 0.0), np.where(hi > centre, hi - centre, 0.0)
