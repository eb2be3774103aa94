"""A family's log-density as a function of x and the parameters together."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import attrs
import numpy as np

from ...arrays import HUGE, Array
from ...bounds.enclosure import is_flawed
from ...calling.caller import Caller
from ...density.density import Density
from ...formula import Formula
from ...graph.interval import Interval
from ...graph.program import Program
from ...support import Support
from ...tracing.trace import Graph, new_input
from .family import Family
from .location import centred
from .rows import HIGH, LOW, Boxes, Rows
from .scalar import ScalarProgram
from .terms import Terms, separate

# A formula is traced for the parameters between two of these. Knowing a weight to lie in [0, 1],
# or a scale to be positive, lets the graph be kept in logarithms.
_LANDMARKS = np.array([-np.inf, -1.0, 0.0, 1.0, np.inf])
_TRIAL_POINTS = 8
# Only so far out does a difference such as gammaln(x) - gammaln(x + a) lose all its digits.
_CANCELS_BEYOND = 2.0**32


class Region(NamedTuple):
    """The parameters for which a graph holds: a box, in which some axes have only whole numbers."""

    lo: Array
    hi: Array
    whole: Array

    @classmethod
    def around(cls, parameters: Array, earlier: Region | None = None) -> Region:
        least, most = parameters.min(axis=1), parameters.max(axis=1)
        whole = (parameters == np.floor(parameters)).all(axis=1)
        if earlier is not None:
            least, most = np.minimum(least, earlier.lo), np.maximum(most, earlier.hi)
            whole &= earlier.whole
        last = len(_LANDMARKS) - 1
        below = np.minimum(np.searchsorted(_LANDMARKS, least, side="right") - 1, last - 1)
        above = np.maximum(np.searchsorted(_LANDMARKS, most), below + 1)
        return cls(_LANDMARKS[below], _LANDMARKS[above], whole)

    def holds(self, parameters: Array) -> bool:
        ends = zip(parameters, self.lo.tolist(), self.hi.tolist(), self.whole.tolist(), strict=True)
        for column, lo, hi, whole in ends:
            least, most = (column.min(), column.max()) if len(column) > 1 else (column[0],) * 2
            if least < lo or most > hi or (whole and (column != np.floor(column)).any()):
                return False
        return True


@attrs.frozen(eq=False)
class _WithIntegers:
    """For a function that needs its whole parameters as integers, to index or to count with."""

    function: Callable[..., Any]
    region: Region

    def __call__(self, x: Any, *rest: Any) -> Any:
        arguments = list(rest)
        for axis in np.flatnonzero(self.region.whole).tolist():
            value = arguments[axis]
            arguments[axis] = np.asarray(value).astype(int) if np.ndim(value) else int(value)
        return self.function(x, *arguments)


class Values(NamedTuple):
    """The log of the density's size, and where it is negative: None for nowhere."""

    log_f: Array
    negative: Array | None


@attrs.frozen(eq=False)
class Joint:
    """The density within a region of the parameters.

    Where it is traced, values leave out the terms that are free of x, and x may be measured from
    a location that the parameters give.

    Attributes
    ----------
    terms : Terms or None
        None if there is no graph.
    sign : int or None
        The node of the density's sign, unless it is never negative.
    shape : ScalarProgram or None
        Gives the masked shape, and the sign if there is one.
    normaliser, location
        Of the parameters alone: see `free_of_x`.
    """

    family: Family
    region: Region
    density: Density
    terms: Terms | None = None
    sign: int | None = None
    shape: ScalarProgram | None = None
    normaliser: Program | None = None
    location: ScalarProgram | None = None
    remembered: list[Any] = attrs.Factory(list)

    @classmethod
    def of(cls, family: Family, region: Region, rows: Rows, may_centre: bool) -> Joint:
        """Tried out on these rows."""
        integer, n_parameters = family.support.integer, len(region.lo)
        box = Support(
            np.append(family.support.low, region.lo), np.append(family.support.high, region.hi)
        )
        formula = family.formula.jointly(n_parameters)
        bind = functools.partial(
            Density.jointly,
            support=attrs.evolve(box, integer=integer),
            x=_trial_points(rows),
            trace=functools.partial(_trace, box, np.append(integer, region.whole)),
        )
        try:
            density = bind(formula)
        except (TypeError, IndexError):
            if not region.whole.any():
                raise
            density = bind(attrs.evolve(formula, function=_WithIntegers(formula.function, region)))
        if (graph := density.graph) is None:
            return cls(family, region, density)
        tape, outputs, location = graph.tape, graph.outputs, None
        if may_centre and not integer and (found := centred(tape, outputs)) is not None:
            outputs, location = found.outputs, ScalarProgram(Program(tape, [found.location]))
        everywhere = Interval(
            np.append(-np.inf, region.lo)[:, None], np.append(np.inf, region.hi)[:, None]
        )
        terms = separate(tape, outputs[0], everywhere)
        sign = outputs[1] if len(outputs) > 1 else None
        shape = ScalarProgram(Program(tape, [terms.masked, *outputs[1:]]))
        normaliser = None if tape.is_all(terms.normaliser, 0) else Program(tape, [terms.normaliser])
        return cls(family, region, density, terms, sign, shape, normaliser, location)

    def confirmed(self, points: Array) -> Joint:
        """Checked at points with mass, which may cost it its graph."""
        density = self.density.confirmed(points)
        joint = attrs.evolve(self, density=density)
        joint = joint if density.graph else Joint(self.family, self.region, density)
        return attrs.evolve(joint, remembered=joint._at_sentinels())

    def _at_sentinels(self) -> list[Any]:
        """A call for one row can afford only a value or two, as the function returns them."""
        x = self.density.sentinels.x[: 1 + self.integer]
        return self.density.caller.convention.results(x) if len(x) else []

    def check_unchanged(self) -> None:
        """Raise if the function has changed since it was confirmed."""
        if self._at_sentinels() != self.remembered:
            self.density.check_unchanged()

    @property
    def integer(self) -> bool:
        return self.family.support.integer

    @property
    def is_vectorised(self) -> bool:
        return self.shape is not None or self.density.caller.batched

    @property
    def name(self) -> str:
        return self.density.name

    def formula_at(self, parameters: Array) -> Formula:
        """The function of x alone, which gets one row's parameters in the form that it takes."""
        convention = self.density.caller.convention
        formula = attrs.evolve(convention.formula, names=())
        if not convention.in_array:
            return formula.given(*(parameters.tolist() if convention.python_floats else parameters))

        def on_arrays(x: Any, *args: Any) -> Any:
            return formula.function(
                x, *(np.full(np.shape(x), value) for value in parameters), *args
            )

        return attrs.evolve(formula, function=on_arrays)

    def __call__(self, x: Array, parameters: Array) -> Values:
        """With NaN where the density cannot be computed."""
        points = np.concatenate([x[None], parameters])
        if self.shape is None:
            return self._written(points.T)
        n = points.shape[1]
        self.density.tally.add(n)
        log_f, *sign = [_flat(value, n) for value in self.shape.program.evaluate(points)]
        if not sign or sign[0].min() > 0:
            return Values(log_f, None)
        return Values(np.where(np.isnan(sign[0]), np.nan, log_f), sign[0] < 0)

    def probe(self, x: Array, parameters: Array) -> Array:
        """log f, with -inf where it is NaN or negative, and with no mass that rounding made up."""
        log_f, negative = self(x, parameters)
        log_f = np.where(
            np.isnan(log_f) | (False if negative is None else negative), -np.inf, log_f
        )
        if self.shape is not None and len(far := np.flatnonzero(np.abs(x) > _CANCELS_BEYOND)):
            x, parameters = x[far], parameters[:, far]
            lo, hi, _ = self.bound(self.shape.program, x, x, parameters, parameters)[0]
            log_f[far] = np.where(hi - lo < 1, log_f[far], lo)
        return log_f

    def bound(
        self, program: Program, left: Array, right: Array, lo: Array, hi: Array
    ) -> list[Interval]:
        """Bounds on a program's outputs, for x from left to right and parameters from lo to hi."""
        n = len(left)
        self.density.tally.add(n)
        # An interval holds an infinite parameter as "beyond the largest double".
        lower = np.concatenate([left[None], np.minimum(lo, HUGE)])
        upper = np.concatenate([right[None], np.maximum(hi, -HUGE)])
        return [
            Interval(_flat(a.lo, n), _flat(a.hi, n), None if a.flaw is None else _flat(a.flaw, n))
            for a in program.bound(Interval(lower, upper))
        ]

    def is_normalised(self, boxes: Boxes) -> Array:
        """The boxes throughout which the terms that are free of x are finite.

        A point's are checked when its hat is built.
        """
        if self.normaliser is None or boxes.is_point.all():
            return np.ones(boxes.size, bool)
        x = np.zeros(boxes.size)
        (terms,) = self.bound(self.normaliser, x, x, boxes.lo[:LOW], boxes.hi[:LOW])
        is_finite = (terms.lo > -np.inf) & (terms.hi < np.inf) & ~is_flawed(terms)
        return np.asarray(is_finite | boxes.is_point)

    def _written(self, points: Array) -> Values:
        caller = self.density.caller
        values = caller(points, forgiving=True)
        if caller.formula.is_log:
            return Values(values, None)
        negative = values < 0
        return Values(np.log(np.abs(values)), negative if negative.any() else None)


def free_of_x(program: Program, parameters: Array) -> Array:
    """The value of a normaliser or a location."""
    n = parameters.shape[1]
    return _flat(program.evaluate(np.concatenate([np.zeros((1, n)), parameters]))[0], n)


def _flat(value: Array, n: int) -> Array:
    """A program's output, with one value for each of n points."""
    return value.reshape(n) if value.size == n else np.full(n, value.item())


def _trace(box: Support, whole: Array, caller: Caller) -> Graph:
    # A graph holds strictly inside the support that it is traced on, and the box is closed.
    low, high = np.nextafter(box.low, -np.inf), np.nextafter(box.high, np.inf)
    if not whole[0]:
        low[0], high[0] = box.low[0], box.high[0]
    around = Support(low, high)
    return Graph(caller.replace(support=around), new_input(around, whole), heavy_tails=True)


def _trial_points(rows: Rows) -> Array:
    """Unremarkable points, each with the parameters of a real row and inside its support."""
    values = rows.values[:, np.arange(_TRIAL_POINTS) * rows.size // _TRIAL_POINTS]
    x = [
        Support(np.array(low), np.array(high), rows.layout.integer).spread(_TRIAL_POINTS)[i]
        for i, (low, high) in enumerate(zip(values[LOW], values[HIGH], strict=True))
    ]
    return np.vstack([x, values[:LOW]]).T
