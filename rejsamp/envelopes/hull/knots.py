"""The evidence from which a hull is built: log f at a few points, for each of many densities.

Arrays have shape ``(k, n)``: axis 0 runs over the points and axis 1 over the densities, which
are called rows since that is where a user's parameters lie. A single target has n = 1.
"""

from __future__ import annotations

import itertools
from typing import Any

import attrs
import numpy as np

from ...arrays import EPS, TINY, Array
from ...density.checks import MAX_NOISE
from ...errors import DensityError, RejectionSamplingError, show

# Stands for an infinite end, with room left to multiply a width by 1/EPS.
FAR = 1e290
# A density narrower than this many doubles is visibly a staircase.
_FEWEST_DOUBLES = 1000


def blame(
    kind: type[RejectionSamplingError], message: str, row: Any, x: Any = None
) -> RejectionSamplingError:
    """An error that remembers, as ``.row``, which density is at fault."""
    error = kind(message, x=None if x is None else float(x))
    vars(error)["row"] = int(row)
    return error


@attrs.frozen
class Noise:
    """The rounding error to allow in values of log f.

    Attributes
    ----------
    epsilon : float
        The relative precision of the function's results.
    underflows : bool
        Whether log f is the log of a computed pdf, which loses digits near the least double.
    """

    epsilon: float = EPS
    underflows: bool = False

    def __call__(self, log_f: Array) -> Array:
        # The constant is for large terms that cancel inside the function, out of our sight.
        noise: Array = 1e-7 + 8 * self.epsilon * (1 + np.abs(log_f))
        if self.underflows:
            noise = noise + 2 * np.exp(np.log(TINY) - log_f)
        return noise

    def require_resolved(self, x: Array, log_f: Array, width: Array, rows: Array) -> None:
        """Raise unless doubles can describe densities of this height and width at ``x``."""
        for i in np.flatnonzero(self(log_f) > MAX_NOISE):
            raise blame(
                DensityError,
                f"There is not enough precision: log f is {log_f[i]:.6g} at x = {show(x[i])}, near "
                f"its mode, so rounding moves it by as much as {self(log_f)[i]:.2g}. Write a "
                "logpdf, in doubles, with any large constant taken out.",
                rows[i],
                x[i],
            )
        for i in np.flatnonzero(width < _FEWEST_DOUBLES * np.spacing(np.abs(x)) + 1 / FAR):
            raise blame(
                DensityError,
                f"There is not enough precision: the density's peak at x = {show(x[i])} is at most "
                f"{width[i]:.2g} wide, which doubles cannot resolve. Shift or rescale the "
                "variable. If the peak is a pole, use RejectionSampler.",
                rows[i],
                x[i],
            )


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
    noise: Noise

    @classmethod
    def empty(cls, low: Array, high: Array, rows: Array, noise: Noise) -> Knots:
        x = np.clip([low, high], -FAR, FAR)
        return cls(x, np.full(x.shape, -np.inf), None, rows, noise)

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
            slope = None if slope is None else slope.take(order)
        return Knots(x, log_f, slope, self.rows, self.noise)

    def select(self, which: Array) -> Knots:
        """The rows at these positions."""
        x, log_f = self.x.take(which, axis=1), self.log_f.take(which, axis=1)
        slope = None if self.slope is None else self.slope.take(which, axis=1)
        return Knots(x, log_f, slope, self.rows[which], self.noise)

    def best(self) -> tuple[Array, Array]:
        """Each row's highest point, and log f there."""
        at = self.log_f.argmax(axis=0), np.arange(len(self.rows))
        return self.x[at], self.log_f[at]


def accumulate(operation: np.ufunc, values: Array) -> Array:
    """``operation.accumulate``, which along a short axis 0 is slower than this loop."""
    if values.shape[1] < 256:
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
