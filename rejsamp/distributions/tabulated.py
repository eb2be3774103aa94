"""A density given by a table of its values."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import attrs
import numpy as np

from ..arrays import Array
from .base import Univariate
from .fields import ARRAY, finite_vector, masses, to_array
from .numerics import choose, running_total


@attrs.frozen(slots=False)
class Tabulated(Univariate):
    """The density that is linear between the rows of a table, and zero outside it.

    Parameters
    ----------
    x : array_like, shape (n,)
        At least two distinct points, in any order. A point may be repeated only with the
        same y.
    y : array_like, shape (n,)
        Heights at those points, not negative and not all zero. They need not be normalised.

    Attributes
    ----------
    support : (float, float)
        The least and the greatest x.
    mean, var : float

    Raises
    ------
    TypeError, ValueError
        If an array is not of finite real numbers, or breaks a rule above.

    Notes
    -----
    The table is copied. Set-up takes one sort, and a draw or an evaluation one binary search.
    `sample` never picks a stretch that holds less than about 10⁻¹⁶ of the mass.

    Examples
    --------
    >>> import rejsamp as rs
    >>> rs.Tabulated([0, 1, 2], [0, 5, 0]).pdf([0.5, 1, 3])
    array([0.5, 1. , 0. ])
    """

    x: Array = attrs.field(converter=to_array, validator=finite_vector, **ARRAY)
    y: Array = attrs.field(converter=to_array, validator=masses, **ARRAY)
    # Sorted and normalised; also writeable, or np.interp would copy them at every call.
    _knots: Array = attrs.field(init=False, eq=False, repr=False)
    _heights: Array = attrs.field(init=False, eq=False, repr=False)

    def __attrs_post_init__(self) -> None:
        knots, heights = self._distinct_rows()
        with np.errstate(all="ignore"):
            heights /= heights.max()
            heights /= _areas(knots, heights).sum()
        if not 0 < heights.max() < np.inf:
            raise ValueError(
                "Tabulated's x must span a range over which doubles can hold the density, "
                f"got {knots[0]} to {knots[-1]}"
            )
        object.__setattr__(self, "_knots", knots)
        object.__setattr__(self, "_heights", heights)

    def _distinct_rows(self) -> tuple[Array, Array]:
        if len(self.x) != len(self.y):
            raise ValueError(
                f"Tabulated's x and y must have the same length, got {len(self.x)} and "
                f"{len(self.y)}. For counts in bins, use Histogram."
            )
        order = np.argsort(self.x, kind="stable")
        x, y = self.x[order], self.y[order]
        repeated = x[1:] == x[:-1]
        if (wrong := repeated & (y[1:] != y[:-1])).any():
            i = int(wrong.argmax())
            raise ValueError(
                f"Tabulated's x must not repeat with different y, got x = {x[i]} at index "
                f"{order[i]} and at index {order[i + 1]}. For a jump, move one of them a little "
                "(np.nextafter), or use Histogram."
            )
        if repeated.all():
            raise ValueError(f"Tabulated's x must hold two distinct points, got only {x[0]}")
        first = np.concatenate([[True], ~repeated])
        return x[first], y[first]

    @cached_property
    def support(self) -> tuple[float, float]:
        return (float(self._knots[0]), float(self._knots[-1]))

    @cached_property
    def mean(self) -> float:
        return self.support[0] + self._moment(self.support[0], 1)

    @cached_property
    def var(self) -> float:
        return self._moment(self.mean, 2)

    def _moment(self, centre: float, power: int) -> float:
        # Simpson's rule is exact: on each stretch the integrand is at most cubic.
        x, y = self._knots - centre, self._heights
        ends = x**power * y
        middles = ((x[:-1] + x[1:]) / 2) ** power * (y[:-1] + y[1:]) / 2
        return float(np.diff(self._knots) @ (ends[:-1] + 4 * middles + ends[1:]) / 6)

    @cached_property
    def _totals(self) -> Array:
        return running_total(_areas(self._knots, self._heights))

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        row = choose(self._totals, n, rng)
        low, high = self._knots[row], self._knots[row + 1]
        left = self._heights[row] / (self._heights[row] + self._heights[row + 1])
        # The root of the quadratic cdf, in the form that does not cancel on a level stretch.
        u = 1 - rng.random(n)
        along = u / (left + np.sqrt((1 - u) * left**2 + u * (1 - left) ** 2))
        draws: Array = np.minimum(low + along * (high - low), high)
        return draws

    def _height(self, x: Any) -> Any:
        # Rounding can carry the line a hair below a row that is zero.
        return np.maximum(np.interp(x, self._knots, self._heights), 0.0)

    def _log_inside(self, x: Any) -> Any:
        return np.log(self._height(x))

    def _cdf(self, x: Array) -> Any:
        row = np.searchsorted(self._knots, x, side="right") - 1
        partial = (x - self._knots[row]) * (self._heights[row] + self._height(x)) / 2
        return self._totals[row] + partial

    def _log_mass(self, low: Any, high: Any) -> float:
        between = self._knots[(self._knots > low) & (self._knots < high)]
        knots = np.concatenate([[low], between, [high]])
        return float(np.log(_areas(knots, self._height(knots)).sum()))


def _areas(knots: Array, heights: Array) -> Array:
    areas: Array = np.diff(knots) * ((heights[:-1] + heights[1:]) / 2)
    return areas
