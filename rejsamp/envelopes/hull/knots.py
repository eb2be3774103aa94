"""The evidence from which a hull is built: log f at a few points, for each of many densities.

Arrays have shape ``(k, n)``: axis 0 runs over the points and axis 1 over the densities, which
are called rows since that is where a user's parameters lie. A single target has n = 1.
"""

from __future__ import annotations

import itertools
from typing import Any

import attrs
import numpy as np

from ...arrays import Array
from ...density.rounding import MAX_NOISE, Rounding
from ...errors import DensityError, RejectionSamplingError, show

# Stands for an infinite end, with room left to multiply a width by 1/EPS.
FAR = 1e290
# A density narrower than this many doubles is visibly a staircase.
_FEWEST_DOUBLES = 1000
# The least error to allow in log f: large terms may cancel inside the function, out of our sight.
CANCELLATION = 1e-7
# From so many rows on, a loop over the knots is quicker than `numpy.ufunc.accumulate`.
_MANY_ROWS = 256


def row_error(
    kind: type[RejectionSamplingError], message: str, row: Any, x: Any = None
) -> RejectionSamplingError:
    """An error that remembers, as ``.row``, which density is at fault."""
    return kind(message, x=None if x is None else float(x), row=int(row))


@attrs.frozen(eq=False)
class Knots:
    """Sorted points, of which the first and the last are the ends of the support.

    Attributes
    ----------
    x, log_f : ndarray
        log f is −inf at the two ends, which are not evaluated, and wherever f is zero.
    slope : ndarray or None
        The derivative of log f, NaN where it is not known; None if it is known nowhere.
    rows : ndarray
        The user's index for each density.
    """

    x: Array
    log_f: Array
    slope: Array | None
    rows: Array
    rounding: Rounding

    @classmethod
    def empty(cls, low: Array, high: Array, rows: Array, rounding: Rounding) -> Knots:
        x = np.clip([low, high], -FAR, FAR)
        return cls(x, np.full(x.shape, -np.inf), None, rows, rounding)

    def __len__(self) -> int:
        return len(self.x) - 2

    def add(self, x: Array, log_f: Array, slope: Array | None = None) -> Knots:
        """With further points of the support. One that is already there adds nothing."""
        x, log_f = _within(self.x, x), _within(self.log_f, log_f)
        order = _ordering(x)
        x, log_f = x.take(order), log_f.take(order)
        if slope is not None or self.slope is not None:
            old = np.full(self.x.shape, np.nan) if self.slope is None else self.slope
            new = np.full((len(x) - len(old), x.shape[1]), np.nan) if slope is None else slope
            slope = _within(old, new).take(order)
        repeated = np.zeros(x.shape, bool)
        repeated[2:-1] = x[2:-1] == x[1:-2]
        if repeated.any():
            # Rows must keep the same length, so a repeat becomes a copy of the upper end.
            x, log_f = np.where(repeated, x[-1], x), np.where(repeated, -np.inf, log_f)
            order = _ordering(repeated | (np.arange(len(x)) == len(x) - 1)[:, None])
            order = order[: len(x) - repeated.sum(axis=0).min()]
            x, log_f = x.take(order), log_f.take(order)
            slope = None if slope is None else np.where(repeated, np.nan, slope).take(order)
        return Knots(x, log_f, slope, self.rows, self.rounding)

    def select(self, which: Array) -> Knots:
        """The rows at these positions."""
        x, log_f = self.x.take(which, axis=1), self.log_f.take(which, axis=1)
        slope = None if self.slope is None else self.slope.take(which, axis=1)
        return Knots(x, log_f, slope, self.rows[which], self.rounding)

    def best(self) -> tuple[Array, Array]:
        """Each row's highest point, and log f there."""
        at = self.log_f.argmax(axis=0), np.arange(len(self.rows))
        return self.x[at], self.log_f[at]

    def highest(self, n: int) -> Array:
        """For a single row, the n highest points at which f is positive."""
        order = np.argsort(-self.log_f[:, 0], kind="stable")[:n]
        return np.asarray(self.x[order[self.log_f[order, 0] > -np.inf], 0])

    def imprecise(self, symptom: str) -> RejectionSamplingError:
        """The error for a first row whose hull fails in a way that only rounding explains."""
        x = self.best()[0][0]
        return row_error(
            DensityError,
            f"{symptom} near x = {show(x)}: doubles lack the precision for it. Shift or rescale "
            "the variable, and write a logpdf, in doubles, with any large constant taken out.",
            self.rows[0],
            x,
        )


def require_resolved(knots: Knots, x: Array, log_f: Array, width: Array) -> None:
    """Raise unless doubles can describe rows with a peak of this height and width at ``x``."""
    noise = knots.rounding(log_f)
    unresolved = (noise > MAX_NOISE) | (width < _FEWEST_DOUBLES * np.spacing(np.abs(x)) + 1 / FAR)
    if not unresolved.any():
        return
    i = unresolved.argmax()
    if noise[i] > MAX_NOISE:
        cause = (
            f"log f is {log_f[i]:.6g} at x = {show(x[i])}, near its mode, so rounding moves it by "
            f"as much as {noise[i]:.2g}. Write a logpdf, in doubles, with any large constant taken "
            "out."
        )
    else:
        cause = (
            f"the density's peak at x = {show(x[i])} is at most {width[i]:.2g} wide, which doubles "
            "cannot resolve. Shift or rescale the variable. If the peak is a pole, use "
            "RejectionSampler."
        )
    raise row_error(DensityError, f"There is not enough precision: {cause}", knots.rows[i], x[i])


def accumulate(operation: np.ufunc, values: Array) -> Array:
    """``operation.accumulate``, which along a short axis 0 is slower than this loop."""
    if values.shape[1] < _MANY_ROWS:
        return operation.accumulate(values)
    totals = values.copy()
    for before, total in itertools.pairwise(totals):
        operation(before, total, out=total)
    return totals


def _within(old: Array, new: Array) -> Array:
    return np.concatenate([old[:-1], new.reshape(-1, old.shape[1]), old[-1:]])


def _ordering(keys: Array) -> Array:
    """Flat indices that sort each row; ties stay in place, so the ends stay outermost."""
    n = keys.shape[1]
    return np.asarray(np.argsort(keys, axis=0, kind="stable") * n + np.arange(n))
