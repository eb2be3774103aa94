"""The form in which a function of one point takes its points. Every call of one is made here."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from scipy import special

from ..arrays import Array
from ..errors import DensityError
from ..formula import Formula
from .results import as_doubles, one_for_each
from .tally import Tally

# What `math` and Python's operators raise where NumPy would return inf or NaN, and what warnings
# and `scipy.special` raise when the program has asked them to.
NUMERICAL = (ArithmeticError, ValueError, Warning, special.SpecialFunctionError)
# Code for one point may get past its guards with one batch, and meet `math` with another.
NOT_A_BATCH = (*NUMERICAL, TypeError)


@attrs.frozen(eq=False)
class Convention:
    """Calls a formula on one point at a time, or on a batch, and counts the points.

    Attributes
    ----------
    integers : bool
        Whether x is passed as an integer. It is a float where the function allows, since int64
        powers overflow in silence.
    in_array : bool
        Whether one point is passed as a batch of length 1.
    python_floats : bool
        Whether it is passed as Python's floats, which are quicker than NumPy's.
    """

    formula: Formula
    tally: Tally
    integers: bool = False
    in_array: bool = False
    python_floats: bool = False

    def batch(self, x: Array) -> Array | None:
        """The values from one call, or None if the result is not one for each point."""
        result = self.formula(self._converted(x))
        values = one_for_each(as_doubles(result, self.formula.name), len(x))
        self.tally.add(1 if values is None else len(x))
        return values

    def each(self, x: Array, forgiven: tuple[type[Exception], ...] = NUMERICAL) -> Array:
        """The values from one call for each point, with NaN where an exception is forgiven."""
        return self.values(self.results(x, forgiven), x)

    def results(self, x: Array, forgiven: tuple[type[Exception], ...] = NUMERICAL) -> list[Any]:
        """The same, as the function returned them."""
        formula = self.formula
        function: Callable[[Any], Any] = (
            formula if formula.args or formula.names else formula.function
        )
        results: list[Any] = []
        remaining = map(function, self._singly(x))
        while len(results) < len(x):
            try:
                results.extend(remaining)
                if len(results) < len(x):
                    raise RuntimeError(f"the {formula.name} raised StopIteration")
            except forgiven:
                results.append(np.nan)
            except BaseException as error:
                self.tally.add(len(results) + 1)
                error.add_note(f"raised by the {formula.name} at {formula.at(x[len(results)])}")
                raise
        self.tally.add(len(x))
        return results

    def values(self, results: list[Any], x: Array) -> Array:
        """`results` at the points ``x``, as doubles."""
        if set(map(type, results)) <= {float, int, np.float64}:
            with contextlib.suppress(OverflowError):
                return np.array(results, dtype=float)
        values = [as_doubles(result, self.formula.name) for result in results]
        if (shape := next((v.shape for v in values if v.size != 1), None)) is not None:
            hint = "" if x.ndim > 1 else " In d dimensions, give a support of d pairs."
            raise DensityError(
                f"The {self.formula.name} must return one number for each point, but for one "
                f"point it returned shape {shape}. Is a sum missing?{hint}"
            )
        return np.array([value.item() for value in values])

    def exception_at(self, point: Array) -> Exception | None:
        """The numerical exception that the function raises there, if any."""
        try:
            self.each(np.asarray(point)[None], ())
        except NUMERICAL as error:
            return error
        return None

    def _converted(self, x: Array) -> Any:
        """A copy, since the function may work in place."""
        if not self.integers:
            return x.astype(float)
        if x.ndim == 1:
            return x.astype(np.int64)
        return [x[:, 0].astype(np.int64), *x[:, 1:].T.astype(float)]  # k, and its parameters

    def _singly(self, x: Array) -> list[Any]:
        if self.in_array:
            return [self._converted(point) for point in x[:, None]]
        if self.integers and x.ndim > 1:
            return [[int(k), *parameters] for k, *parameters in x.astype(float)]
        points = self._converted(x)
        return points.tolist() if self.integers or self.python_floats else list(points)
