"""Maximise a function of several variables, and measure how wide it is at the top."""

from __future__ import annotations

import math

import attrs
import numpy as np

from ..arrays import Array
from ..bounds.probes import Function
from ..support import Support

# The steps at which a width is looked for: with no guess, in units of a guess, and in units of
# what the curvature suggests.
_COARSE = 2.0 ** np.arange(-48, 49, 4)
_FINE = 2.0 ** np.arange(-9, 10, 3)
_SHORTER = 2.0 ** np.arange(-24, 3, 2)
# The change in a log-density over one width: a normal's, over one standard deviation.
_CHANGE = 0.5
# It is at least this share of the value itself.
_RESOLVED = 1e-10
# The step of the second differences, in widths.
_CURVATURE_STEP = 0.25
# Directions are found by steps this much shorter, and improved at most so many times.
_TURNING_STEP, _MOST_TURNS = 0.04, 6
# Curvatures below this share of the greatest are rounding error.
_LEAST_BEND = 1e-14
# Axes whose mixed second differences are all below this are left as they are.
_UNCOUPLED = 1e-5
# An axis is shortened if the width along it is less than this share of it.
_OVERSTATED = 0.25
# Larger losses and bounds would overflow inside L-BFGS-B.
_GREATEST_LOSS, _GREATEST_BOUND = 1e150, 1e30
# Where the function is -inf, the loss is a bowl this steep, which leads the line search back.
_WALL = 1e3
# L-BFGS-B stops at this relative gain, or at a gradient of so many times the square of its step,
# which is about the gradient's own error.
_LEAST_GAIN, _LEAST_GRADIENT = 1e-13, 100
# The share by which a covariance's diagonal is raised.
_JITTER = 1e-12


@attrs.frozen
class Effort:
    """How closely `Objective.maximise` looks.

    Attributes
    ----------
    step : float
        Of the differences that give the gradient, in widths.
    tolerance : float
        A gain below this is convergence.
    """

    step: float
    tolerance: float
    most_gradients: int


# For M, which is wanted to many digits.
PRECISE = Effort(step=1e-5, tolerance=1e-6, most_gradients=150)
# For a mode. The longer step sees past the noise of a numerical solver.
ROUGH = Effort(step=2e-3, tolerance=1e-2, most_gradients=30)


@attrs.frozen(eq=False)
class Mode:
    """A maximum, with the Laplace approximation there.

    Attributes
    ----------
    axes : ndarray
        The approximation is ``x + z @ axes``, for a standard normal z.
    pole : ndarray or None
        Where the climb ended, if it ran up a pole or into the neck of a funnel, where the mass
        dwindles. Then ``x`` is the point on the way with the most mass around it.
    """

    x: Array
    log_f: float
    axes: Array
    pole: Array | None = None

    @property
    def covariance(self) -> Array:
        """Positive definite in spite of rounding."""
        covariance = self.axes.T @ self.axes
        return np.asarray(covariance + _JITTER * np.diag(np.diag(covariance)))

    @property
    def spread(self) -> Array:
        """The standard deviation of each axis."""
        return np.asarray(np.hypot.reduce(self.axes, axis=0))

    @property
    def log_mass(self) -> float:
        log_volume = np.linalg.slogdet(self.axes)[1] + len(self.x) * math.log(2 * math.pi) / 2
        return self.log_f + float(log_volume)

    def distance(self, x: Array) -> Array:
        """Mahalanobis's, of each of the points."""
        spread = self.spread
        z = np.linalg.solve((self.axes / spread).T, ((x - self.x) / spread).T)
        return np.asarray(np.hypot.reduce(z, axis=0))


def values_inside(box: Support, function: Function, x: Array, outside: float = -np.inf) -> Array:
    """A function at any array of points. It is not evaluated at those outside the box."""
    flat = x.reshape(-1, *box.shape)
    inside, y = box.contains(flat), np.full(len(flat), outside)
    y[inside] = function(flat[inside])
    return y.reshape(x.shape[: x.ndim - len(box.shape)])


def bisected(holds: Function, inside: Array, outside: Array, n_halvings: int) -> Array:
    """The last place at which a test still holds, on each way from ``inside`` to ``outside``."""
    for _ in range(n_halvings):
        middle = (inside + outside) / 2
        is_inside = holds(middle)
        inside, outside = np.where(is_inside, middle, inside), np.where(is_inside, outside, middle)
    return inside


@attrs.frozen
class Objective:
    """A function to maximise. It counts as -inf outside the support, and where it is NaN."""

    function: Function
    support: Support

    def __call__(self, x: Array) -> Array:
        return np.asarray(np.fmax(values_inside(self.support, self.function, x), -np.inf))

    def at(self, x: Array) -> float:
        return float(self(x[None])[0])

    def along(self, origin: Array, axes: Array) -> Objective:
        """The function of z at ``origin + z @ axes``."""
        ends = np.full(len(axes), np.inf)
        return Objective(lambda z: self(origin + z @ axes), Support(-ends, ends))

    def widths(self, x: Array, directions: Array, steps: Array = _COARSE) -> Array:
        """How far along each direction, on its roomier side, the function changes by a half."""
        value, moves = self.at(x), np.concatenate([directions, -directions])
        # Far down a slope, a half is lost in the rounding of the value.
        wanted = max(_CHANGE, _RESOLVED * abs(value)) if math.isfinite(value) else _CHANGE
        widths, most_overshoot = np.full(len(moves), np.inf), 2 * math.sqrt(steps[1] / steps[0])
        # Long steps are taken only as needed: far from its mass a density may be slow to compute.
        for tried in np.split(steps, np.flatnonzero(steps > 1)):
            rows = np.flatnonzero(widths == np.inf)
            if not len(rows):
                break
            change = np.abs(self(x + tried[:, None, None] * moves[rows]) - value) / wanted
            large = ~(change <= 1)
            first = large.argmax(axis=0)
            # Between two steps the change is taken to be quadratic.
            overshoot = np.fmin(np.sqrt(change[first, np.arange(len(rows))]), most_overshoot)
            widths[rows] = np.where(large.any(axis=0), tried[first] / overshoot, np.inf)
        return np.asarray(widths.reshape(2, -1).max(axis=0))

    def scale(self, x: Array, guess: Array | None = None) -> Array:
        """A finite width for each axis."""
        if guess is None:
            return np.nan_to_num(self.widths(x, np.eye(len(x))), posinf=1.0)
        return np.asarray(guess * np.minimum(self.widths(x, np.diag(guess), _FINE), _FINE[-1]))

    def random_search(
        self, x: Array, scale: Array, n_rounds: int, rng: np.random.Generator, n_tries: int = 10
    ) -> Array:
        """Random steps uphill from many points at once. Jumps and ends do not stop them."""
        y, step = self(x), np.ones(len(x))
        rows = np.arange(len(x))
        for _ in range(n_rounds):
            sizes = step[:, None] * rng.lognormal(size=(len(x), n_tries))
            moves = sizes[..., None] * scale * rng.standard_normal((*sizes.shape, x.shape[1]))
            tried = np.clip(x[:, None] + moves, self.support.low, self.support.high)
            values = self(tried)
            best = values.argmax(axis=1)
            better = values[rows, best] > y
            x = np.where(better[:, None], tried[rows, best], x)
            y = np.where(better, values[rows, best], y)
            step = np.where(better, sizes[rows, best], step / 3)
        return x

    def maximise(
        self, x: Array, scale: Array, n_restarts: int = 5, effort: Effort = PRECISE
    ) -> Array:
        """The nearest maximum. ``scale`` is a guess at the widths."""
        for _ in range(n_restarts):
            scale = self.scale(x, scale)
            x, gain = self.ascend(x, scale, effort)
            if not gain > effort.tolerance:
                break
        return x

    def ascend(self, start: Array, scale: Array, effort: Effort) -> tuple[Array, float]:
        """One run of L-BFGS-B: where it ends, and how much higher that is."""
        from scipy import optimize  # It is slow to import, and univariate set-up does not need it.

        low, high, d = self.support.low, self.support.high, len(start)
        stencil = effort.step * np.concatenate([np.zeros((1, d)), np.eye(d), -np.eye(d)])
        at_start = self(np.clip(start + stencil * scale, low, high))
        if not math.isfinite(base := at_start[0]):
            return start, 0.0

        def loss(u: Array) -> tuple[float, Array]:
            points = np.clip(start + (u + stencil) * scale, low, high)
            values = self(points) if u.any() else at_start
            y = np.clip(base - values, -_GREATEST_LOSS, _GREATEST_LOSS)
            if y[0] == _GREATEST_LOSS:
                return _WALL * (1 + u @ u), 2 * _WALL * u
            y = np.where(y == _GREATEST_LOSS, y[0], y)
            run = np.diag(points[1 : d + 1] - points[d + 1 :]) / scale
            return float(y[0]), np.nan_to_num((y[1 : d + 1] - y[d + 1 :]) / run)

        level = _LEAST_GRADIENT * effort.step**2
        limits = {"maxfun": effort.most_gradients, "ftol": _LEAST_GAIN, "gtol": level}
        # Most climbs end by confirming a top, which SciPy's overhead would make costly.
        if np.abs(loss(np.zeros(d))[1]).max() <= level:
            return start, 0.0
        ends = np.clip((np.stack([low, high]) - start) / scale, -_GREATEST_BOUND, _GREATEST_BOUND)
        found = optimize.minimize(
            loss, np.zeros(d), jac=True, method="L-BFGS-B", bounds=ends.T, options=limits
        )
        end = np.clip(start + found.x * scale, low, high)
        gain = self.at(end) - base
        return (end, gain) if gain > 0 else (start, 0.0)

    def derivatives(self, x: Array, axes: Array) -> tuple[float, Array, Array]:
        """The value, the gradient and minus the Hessian, along axes about one width long."""
        d, moves = len(axes), _CURVATURE_STEP * axes
        i, j = np.triu_indices(d, 1)
        offsets = np.concatenate([moves, moves[i] + moves[j]])
        value, (ahead, behind) = self.at(x), self(x + np.stack([offsets, -offsets]))
        falls = (2 * value - ahead - behind) / _CURVATURE_STEP**2
        bends = np.diag(falls[:d])
        bends[i, j] = bends[j, i] = (falls[d:] - falls[i] - falls[j]) / 2
        return value, (ahead - behind)[:d] / (2 * _CURVATURE_STEP), bends

    def mode(self, x: Array, scale: Array) -> Mode:
        """With the axes that the curvature suggests, checked by the widths along them."""
        low, high = self.support.low, self.support.high
        unit = np.minimum(scale, (high - low) / 2)
        centre = np.clip(x, low + unit / 2, high - unit / 2)
        bends = self.derivatives(centre, np.diag(unit))[2]
        if not np.isfinite(bends).all():
            axes = np.diag(scale)
        elif np.abs(bends - np.diag(np.diag(bends))).max() > _UNCOUPLED:
            axes = principal_axes(bends) * unit
        else:
            axes = np.diag(np.fmin(scale, unit / np.sqrt(np.diag(bends))))
        # A flat top or a wall makes curvature overstate the width; a long ridge does not.
        stretch = self.widths(x, axes, _SHORTER)
        return Mode(x, self.at(x), axes * np.where(stretch < _OVERSTATED, stretch, 1.0)[:, None])

    def extent(self, x: Array, axes: Array) -> Array:
        """Axes that span the region around x where the function changes by less than a half.

        That may be a thin sheet. Each turn towards its own axes shows more of its length.
        """
        zero, log_volume = np.zeros(len(x)), -math.inf
        for _ in range(_MOST_TURNS):
            axes = self.along(x, axes).scale(zero)[:, None] * axes
            before, log_volume = log_volume, np.linalg.slogdet(axes)[1]
            bends = self.derivatives(x, _TURNING_STEP * axes)[2]
            if log_volume < before + 1 or not np.isfinite(bends).all():
                break
            axes = np.linalg.eigh(bends)[1].T @ axes
        return axes


def principal_axes(bends: Array) -> Array:
    """Of the normal with this precision, whose eigenvalues are taken to be positive."""
    sizes, vectors = np.linalg.eigh(bends)
    sizes = np.maximum(np.abs(sizes), _LEAST_BEND * np.abs(sizes).max())
    return np.asarray((vectors / np.sqrt(sizes)).T)
