"""Many densities given as one function and a table of its arguments."""

from __future__ import annotations

import reprlib
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from ...arrays import EPS, Array
from ...calling.quiet import floating_point_events
from ...calling.results import agree, as_doubles, one_for_each, precision
from ...density.rounding import Rounding
from ...errors import DensityError, show
from .bracket import bracket_mode, origin, require_resolved_bracket
from .knots import CANCELLATION, FAR, Knots, row_error

# The edge of a stretch with mass is found by so many halvings.
_BISECTIONS = 40
# Where log f has fallen by so much, the density has no mass to speak of.
_FADED = 20.0
# Rows on which the function is tried out, at these offsets from the origin in first steps.
_TRIAL_OFFSETS = np.linspace(-0.4, 0.7, 5)
# The order of a sum over data may differ between calls, and its terms may be this large.
_LARGEST_TERM = 100.0
_CONTRACT = (
    "logpdf gets x of shape (m,) with the same m rows of each of args, for any m, and must return "
    "shape (m,). Pass whatever differs between densities in args; against 2-d data write "
    "x[:, None] and sum over axis=1."
)


@attrs.frozen(eq=False)
class Rows:
    """``logpdf(x, *args, *shared)`` for any choice of rows.

    A `Density` is a function of points alone. This one also takes a row of each argument, which
    may be data of any type and shape, and it has to take batches.

    Attributes
    ----------
    low, high : ndarray
        The ends of each row's support.
    epsilon : float
        The relative precision of the function's results.
    """

    _logpdf: Callable[..., Any]
    _args: list[Array]
    _shared: tuple[Any, ...]
    low: Array
    high: Array
    epsilon: float = EPS

    @classmethod
    def of(cls, logpdf: Callable[..., Any], args: Any, shared: Any, support: Any) -> Rows:
        """From what the user gave, which is checked and tried out."""
        if not callable(logpdf):
            raise TypeError(f"logpdf must be a function, got {type(logpdf).__name__}")
        shared = _as_tuple(shared, "shared")
        named = {f"args[{i}]": np.asarray(arg) for i, arg in enumerate(_as_tuple(args, "args"))}
        named |= _ends(support)
        lengths = {name: len(value) for name, value in named.items() if value.ndim}
        if len(set(lengths.values()) - {1}) > 1:
            found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
            raise ValueError(
                f"args and support must have one row for each density, but {found}; pass "
                "anything that all densities use whole in shared"
            )
        n = max(set(lengths.values()) - {1}, default=1)
        *args, low, high = (
            np.broadcast_to(value, (n, *value.shape[1:])) for value in named.values()
        )
        valid = (low < high) & (low < FAR) & (high > -FAR)
        if not valid.all():
            i = valid.argmin()
            raise ValueError(
                f"support must have low < high, but row {i} has ({show(low[i])}, {show(high[i])})"
            )
        rows = cls(logpdf, args, shared, low, high)
        return rows._tried_out() if n else rows

    def __len__(self) -> int:
        return len(self.low)

    def no_knots(self, rows: Array) -> Knots:
        """The ends of the supports alone."""
        rounding = Rounding(self.epsilon, floor=CANCELLATION)
        return Knots.empty(self.low[rows], self.high[rows], rows, rounding)

    def first_knots(self, block: Array) -> Knots:
        """Points about each row's mode."""
        x, log_f = bracket_mode(self.probe, self.no_knots(block))
        if block[0] == 0:
            self._require_separate(x[-1], log_f[-1], block)
        knots = self.no_knots(block)
        require_resolved_bracket(x, self.checked(x, log_f, block), knots)
        for zero, value in zip(x, log_f, strict=True):
            at = np.flatnonzero((value == -np.inf) & (zero > knots.x[0]) & (zero < knots.x[-1]))
            self._require_true_zeros(x[-1, at], zero[at], log_f[-1, at], block[at])
        return knots.add(x, log_f)

    def probe(self, x: Array, rows: Array) -> Array:
        """log f at one x for each of ``rows``, as the function gives it."""
        return _as_values(self._result(x, rows), len(x))

    def _result(self, x: Array, rows: Array) -> Any:
        try:
            # Copies all, in case the function works in place.
            return self._logpdf(x.copy(), *(arg[rows] for arg in self._args), *self._shared)
        except Exception as error:
            error.add_note(f"raised by logpdf for rows {reprlib.repr(rows.tolist())}. {_CONTRACT}")
            raise

    def checked(self, x: Array, log_f: Array, rows: Array) -> Array:
        """Values from `probe`, rows on their last axis, once NaN and +inf are ruled out."""
        if not np.all(log_f < np.inf):
            at = tuple(np.argwhere(~(log_f < np.inf))[0])
            row, value = rows[at[-1]], "NaN" if np.isnan(log_f[at]) else "+inf"
            raise row_error(
                DensityError,
                f"logpdf is {value} at x = {show(x[at])}, inside the support "
                f"({show(self.low[row])}, {show(self.high[row])}). Check this row's arguments; "
                "if the density does not live there, declare the support.",
                row,
                x[at],
            )
        return log_f

    def _require_true_zeros(self, live: Array, zero: Array, log_f: Array, rows: Array) -> None:
        """Where f drops to zero between two points, check that overflow is not the cause.

        If it is, as in ``x - log(1 + exp(x))``, a level tail would pass for a bounded one.
        """
        if not len(rows) or not self._overflows(zero, rows):
            return
        last = log_f
        for _ in range(_BISECTIONS):
            middle = (live + zero) / 2
            values = self.probe(middle, rows)
            alive = values > -np.inf
            live, zero = np.where(alive, middle, live), np.where(alive, zero, middle)
            last = np.where(alive, values, last)
        for i in np.flatnonzero(last > log_f - _FADED):
            if self._overflows(zero[i : i + 1], rows[i : i + 1]):
                raise row_error(
                    DensityError,
                    f"logpdf overflows at x = {show(zero[i])}, where the density still has mass, "
                    "and may not be integrable. Write log(1 + exp(t)) as np.logaddexp(0, t).",
                    rows[i],
                    zero[i],
                )

    def _overflows(self, x: Array, rows: Array) -> bool:
        return "overflow" in floating_point_events(lambda: self.probe(x, rows))

    def _tried_out(self) -> Rows:
        """With the function's precision, after `_require_separate` on rows from all over."""
        rows = np.unique(np.linspace(0, len(self) - 1, len(_TRIAL_OFFSETS)).astype(int))
        ends = self.no_knots(rows).x
        centre, step = origin(ends[0], ends[1])
        x = centre + step * _TRIAL_OFFSETS[-len(rows) :]
        result = self._result(x, rows)
        log_f, tried = _as_values(result, len(x)), attrs.evolve(self, epsilon=precision(result))
        tried._require_separate(x, log_f, rows)
        return tried

    def _require_separate(self, x: Array, log_f: Array, rows: Array) -> None:
        """Check that rows give alone what they gave together: a wrong broadcast can have the right
        shape."""
        for i in {0, len(rows) // 2, len(rows) - 1}:
            alone = self.probe(x[i : i + 1], rows[i : i + 1])
            if not agree(alone, log_f[i : i + 1], self.epsilon, floor=_LARGEST_TERM)[0]:
                raise row_error(
                    DensityError,
                    f"logpdf at x = {show(x[i])} is {alone[0]:.10g} for this row alone but "
                    f"{log_f[i]:.10g} among other rows, so it mixes rows or is random. {_CONTRACT}",
                    rows[i],
                    x[i],
                )


def _as_values(result: Any, n: int) -> Array:
    doubles = as_doubles(result, "logpdf")
    if (values := one_for_each(doubles, n)) is None:
        raise DensityError(
            f"logpdf must return one value for each row, but for {n} it returned shape "
            f"{doubles.shape}. {_CONTRACT}"
        )
    return values.copy()  # the function may reuse its array


def _as_tuple(values: Any, name: str) -> tuple[Any, ...]:
    if isinstance(values, list) and values and not any(hasattr(v, "__len__") for v in values):
        raise TypeError(
            f"{name} must be a tuple with one entry for each argument of logpdf, got the list "
            f"{reprlib.repr(values)}: if that is one argument, write {name}=(values,)"
        )
    return tuple(values) if isinstance(values, tuple | list) else (values,)


def _ends(support: Any) -> dict[str, Array]:
    try:
        low, high = (None, None) if support is None else support
        ends = {
            "support[0]": np.asarray(-np.inf if low is None else low, dtype=float),
            "support[1]": np.asarray(np.inf if high is None else high, dtype=float),
        }
        # For two rows, a list of (low, high) pairs would pass for (lows, highs).
        pairs = not isinstance(support, tuple) and all(end.shape == (2,) for end in ends.values())
        if pairs or any(end.ndim > 1 for end in ends.values()):
            raise ValueError
    except (TypeError, ValueError):
        raise ValueError(
            "support must be a tuple (low, high), each a number or an array with one value for "
            f"each density, got {reprlib.repr(support)}"
        ) from None
    return ends
