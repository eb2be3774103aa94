"""Find where a function of several variables is high, and how wide it is there."""

from __future__ import annotations

import math

import attrs
import numpy as np

from ..arrays import Array
from ..density import Density
from ..errors import DensityError, show
from ..support import Support
from .probes import Function

_COARSE = 2.0 ** np.arange(-48, 49, 4)
_FINE = 2.0 ** np.arange(-9, 10, 3)


@attrs.frozen(eq=False)
class Mode:
    x: Array
    log_f: float
    covariance: Array

    @property
    def log_mass(self) -> float:
        """Laplace's approximation."""
        return self.log_f + float(np.linalg.slogdet(2 * np.pi * self.covariance)[1]) / 2


def refuse_undefined(density: Density, x: Array, y: Array) -> None:
    """Raise for NaN that is neither overflow far out nor 0/0 on a line of no volume."""
    x = x[np.isnan(y)]
    x = x[np.argsort(np.abs(x).max(axis=1, initial=0.0))[:4]]
    beside = x + 1e-7 * (np.abs(x) + 1e-50) * np.sqrt(np.arange(2, x.shape[1] + 2))
    for point in beside[density.support.interior().contains(beside)]:
        if density.caller.is_undefined_at(point):
            density.refuse_nan(point[None], density.probe(point[None]))


def cloud(support: Support, n: int, rng: np.random.Generator) -> Array:
    """Points all over the support, and at every scale along its unbounded axes."""
    low, high, d = support.low, support.high, support.low.size
    exponent = rng.normal(0, 2.5, (n, 1)) + rng.normal(0, 2, (n, d)) * (rng.random((n, 1)) < 0.4)
    offset = np.exp(exponent) * rng.standard_normal((n, d))
    bounded = np.isfinite(low) & np.isfinite(high)
    x = np.where(np.isfinite(low), low + np.abs(offset), high - np.abs(offset))
    x = np.where(support.low < 0, np.where((offset > low) & (offset < high), offset, x), x)
    # Shrinking towards the middle finds a ball, which fills next to none of its box.
    shrink = np.minimum(1.0, 2 * rng.random((n, 1)))
    even = (low + high) / 2 + (high - low) * shrink * (rng.random((n, d)) - 0.5)
    x = np.where(bounded & ((rng.random((n, 1)) < 0.8) | (x <= low) | (x >= high)), even, x)
    inner = support.interior()
    return np.clip(x, inner.low, inner.high)


@attrs.frozen
class Landscape:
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

    def wander(self, x: Array, scale: Array, n_rounds: int, rng: np.random.Generator) -> Array:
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

    def climb(self, x: Array, scale: Array, n_restarts: int = 5) -> tuple[Array, Array]:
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


def find_modes(density: Density, most: int, hints: Array | None = None) -> list[Mode]:
    """Distinct modes, heaviest first; none if no mass was seen."""
    rng = np.random.default_rng(0)
    land = Landscape(density.probe, density.support.interior())
    for n in (1500, 2**17):
        x = cloud(density.support, n, rng)
        x = x if hints is None else np.concatenate([x, hints[land.support.contains(hints)]])
        y = density.probe(x)
        refuse_undefined(density, x, y)
        if np.any(y > -np.inf):
            break
    else:
        return []
    x, y = x[y > -np.inf], y[y > -np.inf]
    scale = land.scale(x[y.argmax()])
    # The best points, and others from all over, which may lie under other modes.
    ranked = np.argsort(-y)
    starts = np.unique(np.concatenate([ranked[:most], ranked[:: 1 + len(x) // (4 * most)]]))
    x = land.wander(x[starts], scale, 25, rng)
    modes: list[Mode] = []
    n_climbs = 0
    for start in x[np.argsort(-land(x))]:
        if n_climbs < 2 * most and len(modes) < most and _is_new(land, start, modes):
            n_climbs += 1
            top, widths = land.climb(start, scale)
            if _is_new(land, top, modes):
                modes.append(land.mode(top, widths))
    for mode in modes:
        if not mode.log_f < 1e15 or np.abs(mode.x).max() > 1e25:
            raise DensityError(
                f"The {density.name} overflows or is not integrable: it keeps growing towards "
                f"x = {show(mode.x)}. Check its signs, declare a support, or give its logarithm.",
                x=mode.x,
            )
    modes.sort(key=lambda mode: -mode.log_mass)
    density.log_scale = modes[0].log_f
    return modes


def _is_new(land: Landscape, x: Array, modes: list[Mode]) -> bool:
    """Whether a dip parts x from each mode."""
    for mode in modes:
        y = land(x + np.array([0.0, 0.11, 0.29, 0.5, 0.73, 0.91])[:, None] * (mode.x - x))
        if y[1:].min() >= min(y[0], mode.log_f) - 1e-3:
            return False
    return True
