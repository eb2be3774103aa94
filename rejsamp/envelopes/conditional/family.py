"""A density with parameters as the user gave it, and a call's arguments as rows."""

from __future__ import annotations

import functools
import inspect
import math
import reprlib
import sys
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from ...arguments import as_shape
from ...arrays import Array
from ...calling.quiet import quietly
from ...distributions import as_target
from ...errors import show
from ...formula import Formula
from ...support import Support
from .rows import HIGH, LOW, InvalidRowError, Layout, Rows, open_end, opened

_NUMBER = (float, int, np.floating, np.integer)
_GOLDEN = (5**0.5 - 1) / 2


@attrs.frozen(eq=False, slots=False)
class Family:
    """Distributions on one axis, one for each value of the parameters.

    Attributes
    ----------
    source : Target or SciPy family
    support : Support
        Holds the support of every member.
    names : tuple of str or None
        Of the parameters; None if the function's signature does not say how many it takes.
    is_scipy : bool
        Whether it is a SciPy family, which knows each member's support.
    """

    source: Any
    formula: Formula
    support: Support
    names: tuple[str, ...] | None
    is_scipy: bool = False

    @property
    def integer(self) -> bool:
        return self.support.integer

    @functools.cached_property
    def may_change(self) -> bool:
        """SciPy's own families do not, and are slow to ask."""
        return not (self.is_scipy and type(self.source).__module__.startswith("scipy."))

    @property
    def name(self) -> str:
        return str(self.source.name) if self.is_scipy else repr(self.source)

    @functools.cached_property
    def ends(self) -> tuple[float, float]:
        """Of the support, with `open_end` for one that is open."""
        far = open_end(self.integer)
        return max(float(self.support.low), -far), min(float(self.support.high), far)

    @classmethod
    def of(cls, target: Any) -> Family:
        stats = sys.modules.get("scipy.stats")
        classic = () if stats is None else (stats.rv_continuous, stats.rv_discrete)
        if isinstance(target, classic) and (family := cls._of_scipy(target)) is not None:
            return family
        target = as_target(target)
        formula = target._formula()
        support = Support.parse(target.support, formula.integer)
        if support.shape:
            raise ValueError(
                f"ConditionalSampler draws on one axis, but the target has {support.low.size}. "
                "Give the support of x alone: the parameters need none."
            )
        return cls(target, formula, support, formula.parameters or None)

    @classmethod
    def _of_scipy(cls, family: Any) -> Family | None:
        if not family.numargs:
            return None
        name = "logpmf" if hasattr(family, "logpmf") else "logpdf"
        support = Support.parse(None, name == "logpmf")
        names = tuple(family.shapes.replace(",", " ").split())
        # SciPy's von Mises density repeats along the whole line, and its draws keep to one turn.
        if family.name == "vonmises":
            support = Support.parse((-math.pi, math.pi))
        formula = Formula(getattr(family, name), name)
        # A user's own method may be for one number, and SciPy would pass it arrays.
        for written in (name.removeprefix("log"), name):
            method = getattr(family, f"_{written}")
            if not str(getattr(method, "__module__", "scipy.")).startswith("scipy."):
                formula = Formula(method, written)
        return cls(family, formula, support, names, is_scipy=True)

    def single_row(self, parameters: Sequence[Any], support: Any) -> list[float] | None:
        """The values of a row that is given as plain numbers; None if it needs a closer look."""
        ends = (None, None) if support is None else support
        if type(ends) is not tuple or len(ends) != 2:
            return None
        low, high = (
            -math.inf if ends[0] is None else ends[0],
            math.inf if ends[1] is None else ends[1],
        )
        if not all(isinstance(value, _NUMBER) for value in (*parameters, low, high)):
            return None
        *values, low, high = map(float, (*parameters, low, high))
        least, most = self.ends
        if self.is_scipy:
            # The methods that SciPy documents for subclasses: `support` takes ten times as long.
            shapes = [np.float64(value) for value in values]
            if len(shapes) != self.source.numargs or not self.source._argcheck(*shapes):
                return None
            own = self.source._get_support(*shapes)
            least, most = max(float(own[0]), least), min(float(own[1]), most)
        low, high = max(low, least), min(high, most)
        if self.integer and low <= high:
            low, high = math.ceil(low), math.floor(high)
        return [*values, low, high] if low < high else None

    def row_of(self, values: list[float]) -> Rows:
        layout = Layout((), self.named(len(values) + LOW), self.integer)
        return Rows(np.array(values, float)[:, None], np.zeros(1, np.intp), layout)

    def named(self, n_parameters: int) -> tuple[str, ...]:
        """The names of so many parameters. Those with defaults may be given too."""
        names = self.names or ()
        fixed = self.is_scipy or self.formula.args
        if n_parameters == len(names):
            return names
        if n_parameters < len(names) or (names and fixed) or not self._takes(n_parameters):
            wanted = f"{len(names)} ({', '.join(names)})" if names else "none"
            raise TypeError(
                f"got {n_parameters} parameters, but after x the {self.formula.name} takes {wanted}"
            )
        return (*names, *(f"parameters[{i}]" for i in range(len(names), n_parameters)))

    def _takes(self, n_parameters: int) -> bool:
        try:
            signature = inspect.signature(self.formula.function)
        except (TypeError, ValueError):
            return True
        try:
            signature.bind(*range(1 + n_parameters + len(self.formula.args)))
        except TypeError:
            return False
        return True


@attrs.frozen(eq=False)
class Request:
    """One call's arguments. Rows are made from them a few at a time, to spare memory.

    Attributes
    ----------
    columns : list of ndarray
        The parameters and the two ends, each 0-d or broadcast to the result's shape.
    """

    family: Family
    columns: list[Array]
    layout: Layout

    @classmethod
    def parse(cls, family: Family, parameters: Sequence[Any], size: Any, support: Any) -> Request:
        names = family.named(len(parameters))
        columns = [*map(_numbers, parameters, names), *_ends(support)]
        shapes = [column.shape for column in columns if column.ndim]
        shape = _result_shape(shapes, size) if shapes or size is not None else ()
        columns = [c if c.shape in ((), shape) else np.broadcast_to(c, shape) for c in columns]
        return cls(family, columns, Layout(shape, names, family.support.integer))

    @property
    def size(self) -> int:
        return math.prod(self.layout.shape)

    def rows(self, start: int, stop: int) -> Rows:
        """Checked, and with the ends of each row's support narrowed to the family's."""
        return self._rows(slice(start, stop), np.arange(start, min(stop, self.size)))

    def scattered(self, n: int) -> Rows:
        """About n rows from all over, at steps that keep in time with no axis of the arrays."""
        shares = np.append(np.arange(n) * _GOLDEN % 1, 1.0)
        places = np.unique((shares * (self.size - 1)).astype(np.intp))
        return self._rows(places, places)

    def _rows(self, chosen: slice | Array, places: Array) -> Rows:
        values = np.empty((len(self.columns), len(places)))
        for axis, column in enumerate(self.columns):
            if not column.ndim:
                values[axis] = column
            elif column.ndim == 1 or column.flags.c_contiguous:
                values[axis] = column.reshape(-1)[chosen]
            else:
                values[axis] = column.flat[chosen]
        rows = Rows(values, places, self.layout)
        self._narrow(rows)
        return rows

    def _narrow(self, rows: Rows) -> None:
        family, values, integer = self.family, rows.values, self.layout.integer
        if math.isnan(values.min()):
            axis, i = np.argwhere(np.isnan(values.T))[0, ::-1]
            name = (*self.layout.names, "support[0]", "support[1]")[axis]
            raise rows.error(i, f"{name} is NaN.", kind=InvalidRowError)
        least: Any
        most: Any
        least, most = family.ends
        if family.is_scipy:
            with quietly():
                own = family.source.support(*rows.parameters)
            least, most = np.maximum(own[0], least), np.minimum(own[1], most)
            if (invalid := np.isnan(least + most)).any():
                text = f"SciPy's {family.name} does not allow these parameters."
                raise rows.error(invalid.argmax(), text, kind=InvalidRowError)
        low, high = np.maximum(values[LOW], least), np.minimum(values[HIGH], most)
        if integer:
            low, high = np.ceil(low), np.floor(high)
        empty = low > high if integer else low >= high
        if empty.any():
            i = empty.argmax()
            own = opened([np.broadcast_to(end, rows.size)[i] for end in (least, most)], integer)
            text = f"the support is empty, or lies outside the target's, which is {show(own)}."
            raise rows.error(i, text, kind=InvalidRowError)
        values[LOW], values[HIGH] = low, high


def _numbers(value: Any, name: str) -> Array:
    if isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(float), np.nan)
    try:
        array = np.asarray(value)
        if value is None or array.dtype.kind not in "biufO":
            raise TypeError
        return array.astype(float) if array.dtype.kind == "O" else array
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be real numbers, got {reprlib.repr(value)}") from None


def _ends(support: Any) -> list[Array]:
    try:
        low, high = (None, None) if support is None else support
    except (TypeError, ValueError):
        raise ValueError(
            "support must be (low, high), each None, a number or an array, got "
            + reprlib.repr(support)
        ) from None
    low, high = -np.inf if low is None else low, np.inf if high is None else high
    return [_numbers(low, "support[0]"), _numbers(high, "support[1]")]


def _result_shape(shapes: list[tuple[int, ...]], size: Any) -> tuple[int, ...]:
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        raise ValueError(
            f"the parameters and the ends of the support do not broadcast: shapes {shapes}"
        ) from None
    if size is None:
        return shape
    asked = as_shape(size)
    aligned = zip(shape[::-1], asked[::-1], strict=False)
    if len(shape) > len(asked) or any(own not in (1, wanted) for own, wanted in aligned):
        raise ValueError(f"size = {asked} cannot hold parameters of shape {shape}")
    return asked
