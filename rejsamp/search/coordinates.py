"""Coordinates in which a box, or a simplex, has no faces.

There a mode on a face lies inside, a pole along a face becomes an exponential tail, and a scale
parameter is measured by its logarithm.
"""

from __future__ import annotations

import functools

import attrs
import numpy as np

from ..arrays import Array
from ..bounds.probes import Function
from ..support import Support
from .objective import Mode, Objective

# The log of a ratio of two doubles is within this.
_LOG_RANGE = 700.0


@attrs.frozen(eq=False, slots=False)
class Unconstrained:
    """y is x, log(x − low), −log(high − x) or the logit, by which ends of its axis are finite.

    It is shifted to be 0 at ``origin``, around which it keeps all the digits of x.
    """

    support: Support
    origin: Array

    @functools.cached_property
    def _ended(self) -> tuple[Array, Array, Array, Array]:
        """The axes that have an end; and their ends and origins, as columns."""
        low, high = self.support.low, self.support.high
        axes = np.flatnonzero(np.isfinite(low) | np.isfinite(high))
        return axes, low[axes, None], high[axes, None], self.origin[axes, None]

    @property
    def is_identity(self) -> bool:
        """But for the shift."""
        return not len(self._ended[0])

    def _rows(self, x: Array) -> Array:
        """A row for each axis that has an end: NumPy is slow along a short last axis."""
        return x.reshape(-1, x.shape[-1]).T[self._ended[0]]

    def _with_rows(self, x: Array, rows: Array) -> Array:
        x[..., self._ended[0]] = rows.T.reshape(*x.shape[:-1], len(rows))
        return x

    def to_y(self, x: Array) -> Array:
        if self.is_identity:
            return np.asarray(x - self.origin)
        (_, low, high, origin), rows = self._ended, self._rows(x)
        y = _log_ratio(rows - low, origin - low, rows - origin)
        y -= _log_ratio(high - rows, high - origin, origin - rows)
        return self._with_rows(x - self.origin, y)

    def to_x(self, y: Array) -> Array:
        if self.is_identity:
            return np.asarray(self.origin + y)
        (_, low, high, origin), rows = self._ended, self._rows(y)
        # Each point is measured from the face that it approaches, or from the origin if nearer.
        face, other = np.where(rows < 0, low, high), np.where(rows < 0, high, low)
        gap, behind = face - origin, origin - other
        left, gone, odds = np.exp(-np.abs(rows)), -np.expm1(-np.abs(rows)), gap / behind
        share = gap / (1 + odds * left)
        x = np.where(
            gone < left * (1 + odds), origin + share * gone, face - share * left * (1 + odds)
        )
        # A face is as good as infinite if its distance overflows in units of the other's.
        x = np.where(np.isfinite(odds), x, origin + behind * gone / left)
        return self._with_rows(self.origin + y, x)

    def _slopes(self, x: Array) -> Array:
        """dx/dy, in rows."""
        (_, low, high, _), rows = self._ended, self._rows(x)
        near, far = np.minimum(rows - low, high - rows), np.maximum(rows - low, high - rows)
        return np.asarray(near / (1 + near / far))

    def jacobian(self, x: Array) -> Array:
        """dx/dy at one point: a symmetric matrix."""
        return np.diag(self._with_rows(np.ones(len(x)), self._slopes(x)))

    def log_jacobian(self, x: Array) -> Array:
        """The log of its determinant, at any number of points."""
        if self.is_identity:
            return np.zeros(x.shape[:-1])
        return np.asarray(np.log(self._slopes(x)).sum(axis=0).reshape(x.shape[:-1]))

    def limits(self, inner: Support) -> Support:
        """A box of y that holds this box of x."""
        return Support(*self.to_y(np.stack([inner.low, inner.high])))

    def objective(self, function: Function, box: Support) -> Objective:
        """A function of x as one of y, inside a box of x."""
        inner = box.interior()
        return Objective(
            lambda y: function(np.clip(self.to_x(y), inner.low, inner.high)), self.limits(inner)
        )

    def log_density(self, log_f: Function, box: Support) -> Objective:
        """The log-density of y, when x has ``log_f``."""
        return self.objective(lambda x: log_f(x) + self.log_jacobian(x), box)

    def mode_in_x(self, mode: Mode) -> Mode:
        """The same point and Laplace approximation, and so the same mass."""
        inner = self.support.interior()
        x = np.clip(self.to_x(mode.x), inner.low, inner.high)
        log_f = mode.log_f - float(self.log_jacobian(x))
        return attrs.evolve(mode, x=x, log_f=log_f, axes=mode.axes @ self.jacobian(x))

    def axes_in_y(self, mode: Mode) -> Array:
        return np.asarray(np.linalg.solve(self.jacobian(mode.x), mode.axes.T).T)


@attrs.frozen(eq=False, slots=False)
class LogRatios(Unconstrained):
    """The axes ``shares`` are positive and sum to less than 1. For them y is the log of each over
    what is left, and ``support`` has no ends."""

    shares: Array

    @property
    def is_identity(self) -> bool:
        return False

    def _parts(self, x: Array) -> tuple[Array, Array]:
        """The logs of the shares, and of what is left."""
        shares = x[..., self.shares]
        return np.log(shares), np.log(1 - shares.sum(axis=-1, keepdims=True))

    def to_y(self, x: Array) -> Array:
        y = super().to_y(x)
        y[..., self.shares] = np.subtract(*self._parts(x)) - np.subtract(*self._parts(self.origin))
        return y

    def to_x(self, y: Array) -> Array:
        x, odds = super().to_x(y), y[..., self.shares] + np.subtract(*self._parts(self.origin))
        total = np.logaddexp.reduce(odds, axis=-1, keepdims=True, initial=0.0)
        x[..., self.shares] = np.exp(odds - total)
        return x

    def jacobian(self, x: Array) -> Array:
        matrix, shares = super().jacobian(x), x[self.shares]
        matrix[np.ix_(self.shares, self.shares)] = np.diag(shares) - np.outer(shares, shares)
        return matrix

    def log_jacobian(self, x: Array) -> Array:
        shares, left = self._parts(x)
        return np.asarray(super().log_jacobian(x) + shares.sum(axis=-1) + left[..., 0])

    def limits(self, inner: Support) -> Support:
        limits = super().limits(inner)
        limits.low[self.shares], limits.high[self.shares] = -_LOG_RANGE, _LOG_RANGE
        return limits


def _log_ratio(a: Array, b: Array, difference: Array) -> Array:
    """log(a/b), given a − b; and 0 where b is infinite."""
    return np.where(np.abs(difference) < b / 2, np.log1p(difference / b), np.log(a) - np.log(b))
