"""A density given by counts in bins."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import attrs
import numpy as np

from ..arrays import Array, step
from .base import Univariate
from .fields import ARRAY, finite_vector, masses, to_array
from .numerics import choose, running_total, shares


@attrs.frozen(slots=False)
class Histogram(Univariate):
    """The density that is level within each bin, and zero outside them.

    In bin i it is counts[i] / (Σ counts · width of the bin). The arguments are in the order in
    which `numpy.histogram` returns them and, as there, a bin holds its lower edge and the
    highest bin both.

    Parameters
    ----------
    counts : array_like, shape (n,)
        The mass in each bin, not its height: multiply heights by the bins' widths. Not
        negative and not all zero.
    edges : array_like, shape (n + 1,)
        Strictly increasing or strictly decreasing.

    Attributes
    ----------
    support : (float, float)
        The outermost edges.
    mean, var : float

    Raises
    ------
    TypeError, ValueError
        If an array is not of finite real numbers, or breaks a rule above.

    Notes
    -----
    Both arrays are copied. Set-up takes linear time, and a draw or an evaluation one binary
    search. `sample` never picks a bin that holds less than about 10⁻¹⁶ of the mass.

    Examples
    --------
    >>> import rejsamp as rs
    >>> rs.Histogram(counts=[1, 1], edges=[0, 1, 3]).pdf([0.5, 2])
    array([0.5 , 0.25])
    """

    counts: Array = attrs.field(converter=to_array, validator=masses, **ARRAY)
    edges: Array = attrs.field(converter=to_array, validator=finite_vector, **ARRAY)
    _ascending: Array = attrs.field(init=False, eq=False, repr=False)
    _shares: Array = attrs.field(init=False, eq=False, repr=False)

    def __attrs_post_init__(self) -> None:
        edges = self.edges
        if len(edges) != len(self.counts) + 1:
            raise ValueError(
                f"Histogram's edges must be one more than its counts, got {len(edges)} edges "
                f"and {len(self.counts)} counts. For heights at points, use Tabulated."
            )
        if not np.isfinite(float(edges.max()) - float(edges.min())):
            raise ValueError(
                f"Histogram's edges must span a finite width, got {edges.min()} to {edges.max()}"
            )
        direction = 1 if edges[-1] >= edges[0] else -1
        if (wrong := direction * np.diff(edges) <= 0).any():
            i = int(wrong.argmax())
            raise ValueError(
                "Histogram's edges must be strictly increasing or strictly decreasing, got "
                f"{edges[i + 1]} after {edges[i]} at index {i + 1}"
            )
        object.__setattr__(self, "_ascending", edges[::direction].copy())
        object.__setattr__(self, "_shares", shares(self.counts[::direction]))

    @cached_property
    def support(self) -> tuple[float, float]:
        return (float(self._ascending[0]), float(self._ascending[-1]))

    @cached_property
    def mean(self) -> float:
        return float(self._shares @ (self._ascending[:-1] + self._widths / 2))

    @cached_property
    def var(self) -> float:
        offsets = self._ascending[:-1] - self.mean + self._widths / 2
        return float(self._shares @ (offsets**2 + self._widths**2 / 12))

    @cached_property
    def _widths(self) -> Array:
        return np.diff(self._ascending)

    @cached_property
    def _totals(self) -> Array:
        return running_total(self._shares)

    @cached_property
    def _log_heights(self) -> Array:
        """One for below the first edge, and then one for each bin."""
        return np.concatenate([[-np.inf], np.log(self._shares) - np.log(self._widths)])

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        bins = choose(self._totals, n, rng)
        draws: Array = self._ascending[bins] + self._widths[bins] * rng.random(n)
        # Rounding must not carry a draw into the next bin, which may be empty.
        return np.where(draws < self._ascending[bins + 1], draws, self._ascending[bins])

    def _log_inside(self, x: Any) -> Any:
        return step(x, self._ascending[:-1], self._log_heights)

    def _cdf(self, x: Array) -> Any:
        return np.interp(x, self._ascending, self._totals)

    def _log_mass(self, low: Any, high: Any) -> float:
        kept = np.diff(np.clip(self._ascending, low, high)) / self._widths
        return float(np.log(self._shares @ kept))
