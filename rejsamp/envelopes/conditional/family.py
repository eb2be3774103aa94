"""A density with parameters as the user gave it, and a call's arguments as rows."""

from __future__ import annotations

import inspect
import math
import reprlib
import sys
from collections.abc import Callable, Sequence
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
from .rows import HIGH, LOW, InvalidRowError, Layout, Rows, open_end

_GOLDEN = (5**0.5 - 1) / 2


@attrs.frozen(eq=False)
class Family:
    """Distributions on one axis, one for each value of the parameters.

    Attributes
    ----------
    source : Target or SciPy family
    support : Support
        Holds the support of every member.
    names : tuple of str or None
        Of the parameters; None if the function's signature does not say how many it takes.
    support_of : callable or None
        From the parameters, each member's own ends: NaN if there is no such member.
    """

    source: Any
    formula: Formula
    support: Support
    names: tuple[str, ...] | None
    support_of: Callable[..., tuple[Any, Any]] | None = None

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
        support_of = family.support
        # SciPy's von Mises density repeats along the whole line, and its draws keep to one turn.
        if family.name == "vonmises":
            support = Support.parse((-math.pi, math.pi))
        return cls(family, Formula(getattr(family, name), name), support, names, support_of)

    def named(self, n_parameters: int) -> tuple[str, ...]:
        """The names of so many parameters. Those with defaults may be given too."""
        names = self.names or ()
        fixed = self.support_of is not None or self.formula.args
        if n_parameters == len(names):
            return names
        if n_parameters < len(names) or (names and fixed) or not self._takes(n_parameters):
            wanted = f"{len(names)} ({', '.join(names)})" if names else "none"
            raise TypeError(
                f"got {n_parameters} parameters, but after x the {self.formula.name} takes {wanted}"
            )
        return self._arguments(n_parameters)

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

    def _arguments(self, n_parameters: int) -> tuple[str, ...]:
        names = self.names or ()
        return (*names, *(f"parameters[{i}]" for i in range(len(names), n_parameters)))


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
        far = open_end(integer)
        least, most = max(float(family.support.low), -far), min(float(family.support.high), far)
        if family.support_of is not None:
            with quietly():
                own = family.support_of(*rows.parameters)
            least, most = np.maximum(own[0], least), np.minimum(own[1], most)
            if (invalid := np.isnan(least + most)).any():
                text = f"SciPy's {family.source.name} does not allow these parameters."
                raise rows.error(invalid.argmax(), text, kind=InvalidRowError)
        low, high = np.maximum(values[LOW], least), np.minimum(values[HIGH], most)
        if integer:
            low, high = np.ceil(low), np.floor(high)
        empty = low > high if integer else low >= high
        if empty.any():
            i = empty.argmax()
            own = tuple(np.broadcast_to(end, rows.size)[i] for end in (least, most))
            own = tuple(end * np.inf if abs(end) >= far else end for end in own)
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
