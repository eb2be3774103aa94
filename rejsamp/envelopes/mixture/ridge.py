"""A component that follows a ridge: for funnels, scale parameters and curved valleys.

One axis is the pivot. At each of a row of its values, the other axes get a Laplace approximation,
as in Tierney and Kadane (1986), and the approximations are interpolated. So the other axes may
move and narrow with the pivot by any amount, which no mixture of a few fixed shapes can do.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import attrs
import numpy as np

from ...arrays import Array
from ...search.coordinates import Unconstrained
from ...search.objective import Mode, Objective, principal_axes
from ...support import Support
from .profiles import LogLinear
from .proposal import Family, standard_t, standard_t_logpdf, triangular

# The ridge is followed until the pivot's marginal has fallen by this log, or for so many steps.
_FALL, _MOST_STEPS = 32.0, 45
# A step should change the log of no width by more than this, nor miss by more widths than this.
_STRIDE = 1.5
_MOST_NEWTON_STEPS = 5
# The longest Newton step, and one that is short enough to be the last, in widths.
_LONGEST_STEP, _LAST_STEP = 30.0, 0.5
# The marginal is raised to this power, since Laplace's approximation to it may fall too fast.
_TEMPER = 0.85
_PIECES_PER_STEP = 4
# Candidates for the pivot are compared so many standard deviations from the mode.
_TRIAL_DISTANCE = 2.0
# The axis is worth following if the others' conditional then differs by this divergence.
_LEAST_DIVERGENCE = 0.15
# From one step along a ridge to the next, the length is divided by a number in this range.
_STEP_DIVISORS = (1 / 3, 8)


@attrs.frozen(eq=False, slots=False)
class Ridge(Family):
    """Given the pivot, the rest is a t: each axis in turn has a scale, and a
    linear regression on the earlier ones.

    Attributes
    ----------
    knots : ndarray
        Values of the pivot.
    table : ndarray
        At each knot: the log of the marginal; the centre; the log-scales; the regressions.
    """

    coordinates: Unconstrained
    pivot: int
    knots: Array
    table: Array
    df: float

    @functools.cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import CubicHermiteSpline  # It is slow to import.

        # Slopes from neighbours keep it local, and it is exact for a parabola.
        slopes = np.gradient(self.table, self.knots, axis=0, edge_order=2)
        return CubicHermiteSpline(self.knots, self.table, slopes)

    @functools.cached_property
    def _marginal(self) -> LogLinear:
        steps = np.arange(len(self.knots))
        finer = np.interp(
            np.linspace(0, steps[-1], steps[-1] * _PIECES_PER_STEP + 1), steps, self.knots
        )
        return LogLinear(finer, _TEMPER * self._spline(finer)[:, 0])

    def _conditional(self, pivot: Array) -> tuple[Array, Array, list[Array]]:
        """The centres, the log-scales, and each axis's regression on the earlier ones."""
        k = len(self.coordinates.origin) - 1
        _, centre, log_scale, *regressions = np.split(
            self._spline(pivot), np.cumsum([1, k, k, *range(k - 1)]), axis=1
        )
        return centre, log_scale, regressions

    def log_parts(self, x: Array) -> Array:
        y = self.coordinates.to_y(x)
        pivot = y[:, self.pivot]
        centre, log_scale, regressions = self._conditional(np.clip(pivot, *self.knots[[0, -1]]))
        offset = np.delete(y, self.pivot, axis=1) - centre
        expected = [np.einsum("ni,ni->n", b, offset[:, :i]) for i, b in enumerate(regressions)]
        z = (offset - np.transpose(expected)) * np.exp(-log_scale)
        log_g = standard_t_logpdf(self.df, z.shape[1], (z * z).sum(axis=1)) - log_scale.sum(axis=1)
        log_g += self._marginal.logpdf(pivot) - self.coordinates.log_jacobian(x)
        return np.asarray(log_g[None])

    def draw(self, counts: Array, rng: np.random.Generator) -> Array:
        pivot = self._marginal.draw(counts[0], rng)
        centre, log_scale, regressions = self._conditional(pivot)
        offset = standard_t(self.df, len(pivot), centre.shape[1], rng) * np.exp(log_scale)
        for i, b in enumerate(regressions):
            offset[:, i] += np.einsum("ni,ni->n", b, offset[:, :i])
        return self.coordinates.to_x(np.insert(centre + offset, self.pivot, pivot, axis=1))


def follow_ridge(
    coordinates: Unconstrained, log_f: Objective, axes: Array, df: float, at_mode: bool
) -> Ridge | None:
    """From the origin of ``coordinates``, where a normal with these axes fits ``log_f``.

    None if that normal fits further out too, or if the ridge cannot be followed.
    """
    d = len(axes)

    def across(pivot: int) -> Mode | None:
        return _laplace(_slice(log_f, pivot, 0.0), np.zeros(d - 1), _split(axes, pivot)[1])

    def mass_across(pivot: int) -> float:
        node = across(pivot)
        return (
            -math.inf if node is None else node.log_mass + math.log(np.linalg.norm(axes[:, pivot]))
        )

    if at_mode:
        divergences = [_divergence(log_f, *_split(axes, pivot), pivot) for pivot in range(d)]
        if not max(divergences) > _LEAST_DIVERGENCE:
            return None
        pivot = int(np.argmax(divergences))
    else:
        # Beside a funnel, Newton's method runs down its neck unless the scale is the pivot.
        pivot = max(range(d), key=mass_across)
    stride, first = _split(axes, pivot)[0], across(pivot)
    if first is None:
        return None
    nodes = {0.0: first}
    for way in (1, -1):
        nodes |= _walk(log_f, pivot, first, way * stride, max(n.log_mass for n in nodes.values()))
    if len(nodes) < 4:
        return None
    knots = sorted(nodes)
    return Ridge(coordinates, pivot, np.array(knots), np.array([_row(nodes[v]) for v in knots]), df)


def _split(axes: Array, pivot: int) -> tuple[Array, Array]:
    """A step of one standard deviation along the pivot, and the others' axes when it is fixed."""
    order = np.append(pivot, np.delete(np.arange(len(axes)), pivot))
    triangle = triangular(axes[:, order])
    return triangle[0, np.argsort(order)], triangle[1:, 1:]


def _slice(log_f: Objective, pivot: int, value: float) -> Objective:
    low, high = (np.delete(end, pivot) for end in (log_f.support.low, log_f.support.high))
    return Objective(lambda y: log_f(np.insert(y, pivot, value, axis=1)), Support(low, high))


def _divergence(log_f: Objective, stride: Array, across: Array, pivot: int) -> float:
    """Roughly, Kullback and Leibler's, of the others' conditional from the normal's."""
    moves, total = np.insert(across, pivot, 0.0, axis=1), 0.0
    for centre in (_TRIAL_DISTANCE * stride, -_TRIAL_DISTANCE * stride):
        ahead, behind = log_f(centre + np.stack([moves, -moves]))
        bend = np.abs(2 * log_f.at(centre) - ahead - behind)
        terms = np.log(bend) ** 2 / 4 + np.log1p((ahead - behind) ** 2 / (8 * bend))
        total += terms[np.isfinite(terms)].sum()
    return total


def _laplace(log_f: Objective, x: Array, axes: Array) -> Mode | None:
    """By Newton's method from a guess; None where that meets a wall or does not settle."""
    for _ in range(_MOST_NEWTON_STEPS):
        value, gradient, bends = log_f.derivatives(x, axes)
        if not (np.isfinite(bends).all() and bends.any()):
            return None
        whitening = principal_axes(bends)
        step, axes = whitening @ gradient, whitening @ axes
        length = float(np.linalg.norm(step))
        tried = x + np.outer(0.5 ** np.arange(4), step @ axes) / max(1, length / _LONGEST_STEP)
        values = log_f(tried)
        if values.max() > value:
            x, value = tried[values.argmax()], values.max()
        if length < _LAST_STEP and np.abs(np.log(np.hypot.reduce(whitening, axis=1))).max() < 2:
            return Mode(x, value, axes)
    return None


def _walk(
    log_f: Objective, pivot: int, first: Mode, stride: Array, highest: float
) -> dict[float, Mode]:
    """Approximations at further values of the pivot, with steps as long as they allow."""
    step, drift = float(stride[pivot]), np.delete(stride, pivot) / stride[pivot]
    nodes, value, node = {}, 0.0, first
    for _ in range(_MOST_STEPS):
        guess = node.x + step * drift
        new = _laplace(_slice(log_f, pivot, value + step), guess, node.axes)
        if new is None:
            step /= 3
            continue
        reshaped = np.abs(_log_scales(new) - _log_scales(node)).max() / _STRIDE
        # The marginal may fall faster where less of it is left.
        fallen = abs(new.log_mass - node.log_mass) / (_STRIDE + (highest - node.log_mass) / 2)
        strain = max(reshaped, fallen, math.log1p(new.distance(guess) / _STRIDE) / 2)
        if strain < 2:
            drift, value, node = (new.x - node.x) / step, value + step, new
            nodes[value], highest = node, max(highest, node.log_mass)
            if node.log_mass < highest - _FALL:
                break
        step /= np.clip(strain, *_STEP_DIVISORS)
    return nodes


def _log_scales(node: Mode) -> Array:
    """Of each axis, given the earlier ones."""
    return np.asarray(np.log(np.abs(np.diag(triangular(node.axes)))))


def _row(node: Mode) -> Array:
    triangle = triangular(node.axes)
    regressions = -np.linalg.inv(triangle.T / np.diag(triangle))[np.tril_indices(len(node.x), -1)]
    return np.concatenate([[node.log_mass], node.x, _log_scales(node), regressions])
