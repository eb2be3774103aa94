"""Work out how to call a user's function, and check the conclusion."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..arrays import EPS, Array
from ..errors import DensityError, show
from ..formula import Formula
from ..support import Support

# What `math` and Python's operators raise where NumPy would return inf or NaN.
_NUMERICAL = (ArithmeticError, ValueError)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Silence what a density says when it is probed far from its mass."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def agree(a: Array, b: Array, epsilon: float = EPS, floor: float = 0.0) -> Array:
    """Where two evaluations are the same up to the order of their roundings."""
    with np.errstate(all="ignore"):
        slack = max(1e-8, 100 * epsilon) * (np.minimum(np.abs(a), np.abs(b)) + floor)
        same: Array = (a == b) | (np.abs(a - b) <= slack) | (np.isnan(a) & np.isnan(b))
    return same


class Caller:
    """A user's function as one from n points to n doubles.

    It is called on whole arrays only if that gives the same values as calling it point by
    point. Integer points are passed as floats where the function allows, since int64 powers
    overflow in silence.

    Attributes
    ----------
    batched : bool
        Whether the function takes arrays of points.
    epsilon : float
        The relative precision of its results.
    n_evaluations : int
        Points at which it was evaluated.
    """

    def __init__(self, formula: Formula, support: Support) -> None:
        self.formula = formula
        self.support = support
        self.epsilon = EPS
        self.n_evaluations = 0
        self.batched = False
        self.wants_integers = False
        self.wants_array = False
        self._wants_floats = False
        with quietly():
            self._learn(support.spread(12))

    def __call__(self, x: Array, *, forgiving: bool = False) -> Array:
        """Evaluate. If ``forgiving``, a numerical exception gives NaN at its point."""
        if not len(x):
            return np.empty(0)
        with np.errstate(all="ignore"):
            if self.batched:
                try:
                    values = self._batch(x)
                except _NUMERICAL:
                    values = None
                if values is not None:
                    return values
            return self._each(x, _NUMERICAL if forgiving else ())

    def confirm(self, x: Array) -> None:
        """Repeat the checks at points with mass: the first ones may all have given zero."""
        with quietly():
            values = self._repeatable(x)
            if self.batched and not self._batches_match(x, values):
                raise self._batch_dependence()

    def exception_at(self, point: Array) -> Exception | None:
        try:
            with quietly():
                self._each(np.asarray(point)[None], ())
        except _NUMERICAL as error:
            return error
        return None

    def is_complex_at(self, point: Array) -> bool:
        """Whether NaN there stands for a complex result. The function must not raise there."""
        self.n_evaluations += 1
        with quietly():
            (argument,) = self._arguments(np.asarray(point)[None])
            result = np.asarray(self.formula.function(argument, *self.formula.args))
            return bool(result.dtype.kind == "c" and np.any(np.abs(result.imag) > 0))

    def is_undefined_at(self, point: Array) -> bool:
        """Whether NaN there comes from something like sqrt(-1), and not from overflow."""
        return self._events_at(point) == {"invalid value"}

    def overflows_at(self, point: Array) -> bool:
        """Whether NaN there may come from over- or underflow, which `math` turns into errors."""
        flagged = self._events_at(point) & {"overflow", "underflow"}
        return bool(flagged) or self.exception_at(point) is not None

    def _events_at(self, point: Array) -> set[str]:
        events: set[str] = set()
        with quietly(), np.errstate(all="call", call=lambda event, _: events.add(event)):
            self._each(np.asarray(point)[None], _NUMERICAL)
        return events

    def _learn(self, x: Array) -> None:
        failure = self._learn_single_call(x)
        if failure is not None:
            raise failure
        self._learn_batches(x, self._repeatable(x))
        if not (self.batched or self.wants_array or self.wants_integers or self.support.shape):
            self._try_python_floats(x)

    def _learn_batches(self, x: Array, values: Array) -> None:
        if self.wants_integers and not self.support.high - self.support.low < 2**24:
            return  # Python's integers cannot overflow.
        # Two lengths, neither of them d: a sum over data or x[0] can pass for one of them.
        lengths = [n for n in (12, 7, 5) if (n,) != self.support.shape][:2]
        try:
            batches = [self._batch(x[:n]) for n in lengths]
            if batches[0] is None or batches[1] is None:
                return
            self.batched = self._batches_match(x[: lengths[0]], values[: lengths[0]])
        except Exception:
            return
        if not self.batched and len(np.unique(values)) == 1 < len(np.unique(batches[0])):
            raise self._batch_dependence()

    def _learn_single_call(self, x: Array) -> Exception | None:
        """Find the form in which the function takes one point, or say why there is none."""
        failures: list[Exception] = []
        working: list[tuple[tuple[int, bool], bool, bool]] = []
        for wants_integers in (False, True)[: 1 + self.support.integer]:
            for wants_array in (False, True):
                self.wants_integers, self.wants_array = wants_integers, wants_array
                try:
                    computed = int(np.sum(~np.isnan(self._each(x, _NUMERICAL))))
                except Exception as error:
                    failures.append(error)
                    continue
                if computed == len(x):
                    return None
                # If all is NaN, a form that returns it is truer than one that fails on its shape.
                merit = (computed, not computed and self.exception_at(x[0]) is None)
                working.append((merit, wants_integers, wants_array))
        if working:
            _, self.wants_integers, self.wants_array = max(working, key=lambda form: form[0])
            return None
        return failures[0]

    def _try_python_floats(self, x: Array) -> None:
        """They are quicker than NumPy's, but only safe in code that uses no NumPy: ``~(x > 0)``
        means something else for them."""
        types = set()
        for point in x.tolist():
            try:
                self.n_evaluations += 1
                types.add(type(self.formula.function(point, *self.formula.args)))
            except Exception:
                continue
        self._wants_floats = bool(types) and types <= {float, int}

    def _repeatable(self, x: Array) -> Array:
        values, again = self._each(x, _NUMERICAL), self._each(x, _NUMERICAL)
        for i in np.flatnonzero(~self._agree(values, again)):
            raise DensityError(
                f"The {self.formula.name} returns different values for the same point: "
                f"{values[i]:.10g} and then {again[i]:.10g} at x = {show(x[i])}. "
                "Rejection sampling needs a fixed function: take the randomness or state out.",
                x=x[i],
            )
        return values

    def _batches_match(self, x: Array, values: Array) -> bool:
        # Both orders, since np.vectorize takes the type of all results from the first.
        order = np.argsort(values)[: np.sum(~np.isnan(values))]
        for rows in (order, order[::-1]) if len(order) else ():
            batch = self._batch(x[rows])
            if batch is not None and not self._agree(batch, values[rows]).all():
                return False
        return True

    def _agree(self, a: Array, b: Array) -> Array:
        largest = np.abs(a[np.isfinite(a)]).max(initial=0.0)
        return agree(a, b, self.epsilon, 1.0 if self.formula.is_log else 1e-6 * largest)

    def _batch_dependence(self) -> DensityError:
        return DensityError(
            f"The {self.formula.name}'s value at a point depends on the other points passed with "
            "it. Remove any sum, mean or maximum over x (there is no need to normalise), and "
            "give np.vectorize otypes=[float]."
        )

    def _batch(self, x: Array) -> Array | None:
        """The values for a whole array, or None if the result is not one for each point."""
        self.n_evaluations += len(x)
        points = x.astype(np.int64 if self.wants_integers else float)
        values = self._as_doubles(self.formula.function(points, *self.formula.args))
        return values.reshape(-1) if values.size == len(x) == max(values.shape or (1,)) else None

    def _arguments(self, x: Array) -> list[Any]:
        """Each point in the form in which the function takes one."""
        points = x.astype(np.int64 if self.wants_integers else float)
        if self.wants_array:
            return list(points[:, None])
        return points.tolist() if self.wants_integers or self._wants_floats else list(points)

    def _each(self, x: Array, forgiven: tuple[type[Exception], ...]) -> Array:
        self.n_evaluations += len(x)
        function: Callable[..., Any] = self.formula.function
        if args := self.formula.args:
            function = lambda point: self.formula.function(point, *args)  # noqa: E731
        results: list[Any] = []
        remaining = map(function, self._arguments(x))
        while len(results) < len(x):
            try:
                results.extend(remaining)
                if len(results) < len(x):
                    raise RuntimeError(f"the {self.formula.name} raised StopIteration")
            except forgiven:
                results.append(np.nan)
            except Exception as error:
                error.add_note(f"raised by the {self.formula.name} at x = {show(x[len(results)])}")
                raise
        if set(map(type, results)) <= {float, int, np.float64}:
            with contextlib.suppress(OverflowError):
                return np.array(results, dtype=float)
        return np.array([self._one_double(result) for result in results])

    def _one_double(self, result: Any) -> float:
        values = self._as_doubles(result)
        if values.size != 1:
            hint = "" if self.support.shape else " In d dimensions, give a support of d pairs."
            raise DensityError(
                f"The {self.formula.name} must return one number for each point, but for one "
                f"point it returned shape {values.shape}. Is a sum missing?{hint}"
            )
        return float(values.item())

    def _as_doubles(self, result: Any) -> Array:
        if isinstance(result, np.ma.MaskedArray):
            result = np.ma.filled(result.astype(float), np.nan)
        values = np.asarray(result)
        if values.dtype == np.float64:
            return values
        if values.dtype.kind == "c":
            return np.where(np.abs(values.imag) <= 1e-12 * np.abs(values.real), values.real, np.nan)
        if values.dtype.kind == "f":
            self.epsilon = max(self.epsilon, float(np.finfo(values.dtype).eps))
        try:
            if result is None or values.dtype.kind in "SU":
                raise TypeError
            return values.astype(float)
        except OverflowError:
            return np.full(values.shape, np.nan)
        except (TypeError, ValueError):
            raise DensityError(
                f"The {self.formula.name} must return numbers, but it returned {result!r:.80}."
            ) from None
