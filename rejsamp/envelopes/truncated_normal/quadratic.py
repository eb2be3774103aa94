"""Recognise a log-density that is exactly quadratic, and enclose its coefficients."""

from __future__ import annotations

import math

import attrs
import numpy as np

from ...arrays import EPS, Array
from ...density.density import Density
from ...graph.interval import Interval
from ...graph.polynomial import degrees
from ...graph.program import Program
from ...graph.tape import Tape

# Differences of a quadratic are exact for any step. So long a step, in widths, leaves the constant
# and the linear terms below the rounding error of the quadratic ones.
_LONG_STEP = 2.0**100
# Values held at once while many points are bounded.
_PIECE = 2**18


@attrs.frozen(eq=False)
class Quadratic:
    """value + gradient·v − v'·precision·v/2, for v = x − centre."""

    centre: Array
    value: float
    gradient: Array
    precision: Array

    def __call__(self, x: Array) -> Array:
        v = x - self.centre
        slope = self.gradient - v @ self.precision / 2
        return np.asarray(self.value + np.einsum("...i,...i->...", slope, v))

    def slope(self, x: Array) -> Array:
        return np.asarray(self.gradient - self.precision @ (x - self.centre))


@attrs.frozen(eq=False)
class Expansion:
    """A `QuadraticForm` about a centre.

    It differs from log f by at most value_error + gradient_error·|u| + precision_error·|u|²/2,
    where u is x − centre in the form's widths.
    """

    quadratic: Quadratic
    value_error: float
    gradient_error: float


@attrs.frozen(eq=False)
class QuadraticForm:
    """A program for log f that is a polynomial of degree two, and its second derivatives.

    Attributes
    ----------
    widths : ndarray
        Powers of two near the standard deviation of each axis when the others are fixed.
    precision_error : float
        Bounds the spectral norm of the error in ``precision``, in those units.
    """

    program: Program
    widths: Array
    precision: Array
    precision_error: float

    @classmethod
    def of(cls, density: Density) -> QuadraticForm | None:
        """None unless log f is quadratic on all its support and bends down along every axis."""
        program = _polynomial(density)
        if program is None:
            return None
        d = density.support.low.size
        bends = -2 * _enclose(program, _LONG_STEP * np.eye(d))[0] / _LONG_STEP**2
        if not np.all((bends > 0) & (bends < np.inf)):
            return None
        widths = 2.0 ** np.round(-np.log2(bends) / 2)
        steps, (i, j) = _LONG_STEP * np.diag(widths), np.triu_indices(d)
        origin, singles, pairs = (
            _enclose(program, x) for x in (np.zeros((1, d)), steps, steps[i] + steps[j])
        )
        terms = np.stack(np.broadcast_arrays(singles[:, i], singles[:, j], pairs, origin))
        scaled, error = np.empty((2, d, d))
        scaled[i, j] = scaled[j, i] = [1, 1, -1, -1] @ terms[:, 0] / _LONG_STEP**2
        error[i, j] = error[j, i] = terms[:, 1].sum(axis=0) / _LONG_STEP**2
        # The greatest row sum bounds the norm of a symmetric matrix.
        norm = float(error.sum(axis=1).max())
        if not norm < math.inf:
            return None
        return cls(program, widths, scaled / np.outer(widths, widths), norm)

    def expanded_at(self, centre: Array) -> Expansion:
        ((value,), (value_error,)) = _enclose(self.program, centre[None])
        # This step makes the rounding of a large constant harmless, at no greater cost elsewhere.
        step = math.sqrt(1 + abs(value))
        moves = step * np.diag(self.widths)
        ahead, behind = (_enclose(self.program, centre + way * moves) for way in (1, -1))
        gradient = (ahead[0] - behind[0]) / (2 * step * self.widths)
        error = float(np.linalg.norm(ahead[1] + behind[1])) / (2 * step)
        return Expansion(Quadratic(centre, value, gradient, self.precision), value_error, error)


def _enclose(program: Program, x: Array) -> Array:
    """A row of midpoints and one of radii, with room for the rounding of x and of a short sum."""
    bounds, piece = np.empty((2, len(x))), max(1, _PIECE // program.width)
    for start in range(0, len(x), piece):
        points = np.ascontiguousarray(x[start : start + piece].T)
        slack = EPS * np.abs(points)
        (value,) = program.bound(Interval(points - slack, points + slack))
        bounds[:, start : start + piece] = value.lo, value.hi
        if value.flaw is not None and value.flaw.any():
            return np.full((2, len(x)), np.nan)
    low, high = bounds
    return np.stack([(low + high) / 2, (high - low) / 2 + 4 * EPS * np.abs(bounds).max(axis=0)])


def _polynomial(density: Density) -> Program | None:
    """The graph of log f, without branches that the support decides, if its degree is then two."""
    graph, inner = density.graph, density.support.interior()
    if graph is None or graph.sign is not None:
        return None
    whole = Interval(inner.low[:, None], inner.high[:, None])
    tape = Tape()
    copies: dict[int, int] = {}
    for number in graph.tape.ancestry([graph.size]):
        op, args, shape, data = graph.tape[number]
        if op == "where" and (branch := _branch_taken(graph.tape, args, whole)) is not None:
            copies[number] = tape.broadcast(copies[branch], shape)
        else:
            copies[number] = tape.record(op, tuple(copies[arg] for arg in args), shape, data)
    size = copies[graph.size]
    return Program(tape, [size]) if degrees(tape, size, largest=math.inf)[size] == 2 else None


def _branch_taken(tape: Tape, args: tuple[int, ...], whole: Interval) -> int | None:
    condition, if_true, if_false = args
    (truth,) = Program(tape, [condition]).bound(whole)
    if truth.flaw is not None and truth.flaw.any():
        return None
    if np.all(truth.lo > 0):
        return if_true
    return if_false if np.all((truth.lo == 0) & (truth.hi == 0)) else None
