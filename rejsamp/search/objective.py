"""Climb a function of several variables, and measure how wide it is at the top."""

from __future__ import annotations

import math

import attrs
import numpy as np

from ..arrays import Array
from ..bounds.probes import Function
from ..support import Support

_COARSE = 2.0 ** np.arange(-48, 49, 4)
_FINE = 2.0 ** np.arange(-9, 10, 3)


@attrs.frozen(eq=False)
class Mode:
    """A maximum; or, if ``pole`` is where the density is unbounded, an ordinary point near it."""

    x: Array
    log_f: float
    covariance: Array
    pole: Array | None = None

    @property
    def log_mass(self) -> float:
        """Laplace's approximation."""
        return self.log_f + float(np.linalg.slogdet(2 * np.pi * self.covariance)[1]) / 2


@attrs.frozen
class Objective:
    """A function to maximise. It counts as -inf outside the support, and where it is NaN."""

    function: Function
    support: Support

    def __call__(self, x: Array) -> Array:
        flat = x.reshape(-1, x.shape[-1])
        inside = self.support.contains(flat)
        y = np.full(len(flat), -np.inf)
        y[inside] = np.fmax(self.function(flat[inside]), -np.inf)
        return y.reshape(x.shape[:-1])

    def widths(self, x: Array, directions: Array, steps: Array = _COARSE) -> Array:
        """How far along each direction, on its roomier side, the function changes by a half."""
        offsets = steps[:, None, None, None] * np.stack([directions, -directions])
        change = np.nan_to_num(np.abs(self(x + offsets) - self(x[None])), nan=np.inf, posinf=np.inf)
        large = change > 0.5
        first = large.argmax(axis=0)
        overshoot = np.sqrt(np.take_along_axis(change, first[None], axis=0)[0] / 0.5)
        widths = steps[first] / np.minimum(overshoot, math.sqrt(steps[1] / steps[0]) * 2)
        roomier: Array = np.where(large.any(axis=0), widths, np.inf).max(axis=0)
        return roomier

    def scale(self, x: Array, guess: Array | None = None) -> Array:
        """A finite width for each axis."""
        if guess is None:
            return np.nan_to_num(self.widths(x, np.eye(len(x))), posinf=1.0)
        return np.asarray(guess * np.minimum(self.widths(x, np.diag(guess), _FINE), _FINE[-1]))

    def random_search(
        self, x: Array, scale: Array, n_rounds: int, rng: np.random.Generator
    ) -> Array:
        """Random steps uphill from many points at once. Jumps and ends do not stop them."""
        y, step = self(x), np.ones(len(x))
        rows = np.arange(len(x))
        for _ in range(n_rounds):
            sizes = step[:, None] * np.exp(rng.normal(0, 1, (len(x), 10)))
            moves = sizes[..., None] * scale * rng.standard_normal((*sizes.shape, x.shape[1]))
            tried = np.clip(x[:, None] + moves, self.support.low, self.support.high)
            values = self(tried)
            best = values.argmax(axis=1)
            better = values[rows, best] > y
            x = np.where(better[:, None], tried[rows, best], x)
            y = np.where(better, values[rows, best], y)
            step = np.where(better, sizes[rows, best], step / 3)
        return x

    def maximise(self, x: Array, scale: Array, n_restarts: int = 5) -> tuple[Array, Array]:
        """The nearest maximum, and the widths there."""
        from scipy import optimize  # It is slow to import, and the line does not need it.

        low, high, d = self.support.low, self.support.high, len(x)
        stencil = 1e-5 * np.concatenate([np.zeros((1, d)), np.eye(d), -np.eye(d)])
        for _ in range(n_restarts):
            start, scale = x, self.scale(x, scale)
            base = float(self(start[None])[0])

            def loss(
                u: Array, start: Array = start, scale: Array = scale, base: float = base
            ) -> tuple[float, Array]:
                points = np.clip(start + (u + stencil) * scale, low, high)
                y = np.clip(base - self(points), -1e150, 1e150)
                if y[0] == 1e150:
                    return 1e3 * (1 + u @ u), 2e3 * u
                y = np.where(y == 1e150, y[0], y)
                run = np.diag(points[1 : d + 1] - points[d + 1 :]) / scale
                return float(y[0]), np.nan_to_num((y[1 : d + 1] - y[d + 1 :]) / run)

            if not math.isfinite(base):
                break
            ends = np.clip([(low - start) / scale, (high - start) / scale], -1e30, 1e30)
            options = {"maxfun": 150, "ftol": 1e-13, "gtol": 1e-7}
            found = optimize.minimize(
                loss, np.zeros(d), jac=True, method="L-BFGS-B", bounds=ends.T, options=options
            )
            end = np.clip(start + found.x * scale, low, high)
            gain = float(self(end[None])[0]) - base
            x = end if gain > 0 else x
            if not gain > 1e-6:
                break
        return x, scale

    def mode(self, x: Array, scale: Array) -> Mode:
        """With the covariance that the curvature suggests, checked along its principal axes."""
        d = len(x)
        step = np.minimum(scale / 4, (self.support.high - self.support.low) / 8)
        centre = np.clip(x, self.support.low + 2.5 * step, self.support.high - 2.5 * step)
        moves = np.diag(step)
        plus, minus = moves[:, None] + moves[None], moves[:, None] - moves[None]
        y = self(centre + np.stack([plus, -plus, minus, -minus]))
        curvature = (y[2] + y[3] - y[0] - y[1]) / 4
        axes = np.diag(scale)
        if (
            np.isfinite(curvature).all()
            and np.abs(curvature - np.diag(np.diag(curvature))).max() > 1e-6
        ):
            bends, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
            bends = np.maximum(np.abs(bends), 1e-14 * np.abs(bends).max())
            axes = (step[:, None] * vectors / np.sqrt(bends)).T
        # A flat top or a wall makes curvature overstate the width; a long ridge does not.
        stretch = self.widths(x, axes, 2.0 ** np.arange(-24, 3, 2))
        axes = axes * np.where((stretch < 0.25) & np.isfinite(stretch), stretch, 1.0)[:, None]
        covariance = axes.T @ axes
        covariance[np.arange(d), np.arange(d)] *= 1 + 1e-12
        return Mode(x, float(self(x[None])[0]), covariance)
