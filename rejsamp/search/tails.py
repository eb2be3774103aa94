"""How far a multivariate density reaches, and its remainders, as rays from the modes show them.

The rays are probed at every scale: out along unbounded axes, and in towards faces. The flux at a
probe comes from its value and its cross-section.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import attrs
import numpy as np

from ..arrays import HUGE, Array, log_sum
from ..density.density import Density
from ..support import Support
from .objective import Mode
from .remainders import (
    CLEARANCE,
    FURTHEST,
    LEVEL_RATE,
    MARGIN,
    NEGLIGIBLE,
    REGULAR_RATE,
    Domain,
    Remainder,
    Trend,
    far_values,
    least_box,
)
from .ridges import cross_section, level_ridge

# Probes, in widths from the mode: close together until exp overflows, and then ever sparser.
_OUTWARDS = 2.0 ** np.array([*range(2, 18, 2), *range(24, 72, 8), 80, 96, 128, 192, 256, 384, 496])
# Probes, as shares of the mode's distance from a face.
_INWARDS = 2.0 ** -np.array([4, 12, 20, 28, 36, 64, 128, 256, 512, 900])
# Beside a pole, the rates between successive probes differ by less than this.
_SAME_RATE = 0.1
# Beyond this distance a formula that drops to zero has overflowed, not ended.
_OVERFLOWING = 1e30
# A log-density larger than this in size rounds away the trend of a power law.
_SWAMPING = 1e7
# Slanted rays in each direction, and cross-sections for each end times the dimension.
_MOST_RAYS, _MOST_SECTIONS = 8, 100
# Towards a face at 0, probes stop short of the subnormal doubles.
_LEAST_SPACING = 1e-303
# They start so many times further out than where they stop, and so give a few cross-sections.
_LEAST_APPROACH = 2.0**24
# A cross-section may be so many times as wide as a cone from the mode.
_WIDEST_CONE = 16
# Probes count from this share of the way to the domain's end.
_NEAREST_PROBE = 2.0**-16


def probed_domain(density: Density, modes: list[Mode], within: Support | None = None) -> Domain:
    """Ends of ``within`` that are not the support's own are taken as they are."""
    support, mode = within or density.support, modes[0]
    log_mass = log_sum(np.array([mode.log_mass for mode in modes]))
    rays = _Rays(density, support, mode.x, mode.spread, log_mass)
    box = least_box(support, mode.x, rays.width, np.abs([mode.x for mode in modes]).max(axis=0))
    ends, remainders = np.stack([box.low, box.high]), []
    own = np.stack([support.low == density.support.low, support.high == density.support.high])
    for side, axis, x, y in rays.tails(modes):
        reach, remainder = rays.tail(axis, x, y, abs(ends[side, axis] - mode.x[axis]))
        ends[side, axis] = mode.x[axis] + (2 * side - 1) * reach
        remainders.append(remainder)
    for side, axis, x, y in rays.faces():
        if own[side, axis]:
            remainders.append(rays.face(axis, x, y, ends[side, axis]))
    ridge = level_ridge(rays.log_f, support, mode)
    remainders.append(None if ridge is None else Remainder(ridge, math.inf))
    return Domain(Support(*ends), log_mass).plus(*remainders)


@attrs.frozen(eq=False)
class _Rays:
    density: Density
    support: Support
    centre: Array
    width: Array
    log_mass: float

    def log_f(self, x: Array) -> Array:
        return far_values(self.density, self.support, x)

    def _directions(self, covariance: Array) -> Array:
        """In widths, with a largest step of 1: the axes, the principal axes, and some others."""
        d, support = len(self.centre), self.support
        principal = np.linalg.eigh(covariance / np.outer(self.width, self.width))[1].T[::-1]
        others = np.random.default_rng(0).standard_normal((d, d))
        steps = np.concatenate([np.eye(d), principal[:_MOST_RAYS], others[:_MOST_RAYS]])
        steps = np.concatenate([steps, -steps])
        steps = np.where(np.isinf(np.where(steps > 0, support.high, support.low)), steps, 0.0)
        steps = steps[steps.any(axis=1)]
        return np.unique(steps / np.abs(steps).max(axis=1, keepdims=True), axis=0)

    def tails(self, modes: list[Mode]) -> Iterator[tuple[int, int, Array, Array]]:
        """For each infinite end: its side and axis, and the highest probe at each distance."""
        steps = self._directions(modes[0].covariance)
        leading = np.abs(steps).argmax(axis=1)
        for side, axis in np.argwhere(np.isinf([self.support.low, self.support.high])):
            way = steps[(leading == axis) & (steps[:, axis] == 2 * side - 1)] * self.width
            outwards = _OUTWARDS[_OUTWARDS * self.width[axis] < FURTHEST]
            outwards = np.append(outwards, FURTHEST / self.width[axis])
            x = self.centre + outwards[:, None, None] * way
            if len(modes) > 1:
                beside = np.repeat(modes[1].x[None], len(x), axis=0)
                beside[:, axis] = x[:, 0, axis]
                x = np.concatenate([x, beside[:, None]], axis=1)
            y = self._while_alive(x) if self.density.graph is None else self.log_f(x)
            best = np.nan_to_num(y, nan=-HUGE, neginf=-np.inf).argmax(axis=1)
            yield side, axis, x[np.arange(len(x)), best], y[np.arange(len(x)), best]

    def _while_alive(self, x: Array) -> Array:
        """Code that was not traced may be costly far out, so it is left once it has died away."""
        y = np.full(x.shape[:-1], -np.inf)
        for i in range(0, len(x), 2):
            y[i : i + 2] = self.log_f(x[i : i + 2])
            if not np.any(y[i : i + 2][-1] > self.log_mass - _SWAMPING):
                break
        return y

    def faces(self) -> Iterator[tuple[int, int, Array, Array]]:
        """The same for each finite end."""
        ends = np.stack([self.support.low, self.support.high])
        for side, axis in np.argwhere(np.isfinite(ends)):
            face, length = ends[side, axis], ends[1, axis] - ends[0, axis]
            nearest = CLEARANCE * max(np.spacing(abs(face)), _LEAST_SPACING)
            # The search may have ended far up a pole, so the probes do not start from there.
            least = nearest * _LEAST_APPROACH
            start = min(max(abs(self.centre[axis] - face), self.width[axis], least), length)
            inwards = np.append(start * _INWARDS[start * _INWARDS > 4 * nearest], nearest)
            x = np.repeat(self.centre[None], len(inwards), axis=0)
            x[:, axis] = face + (1 - 2 * side) * inwards
            yield side, axis, x, self.log_f(x)

    def _fluxes(self, axis: int, x: Array, y: Array, distance: Array) -> tuple[Array, ...]:
        """The probes that can be trusted, with their distances and log fluxes."""
        widths = cross_section(self.log_f, x, axis, self._spans(axis, x))
        trusted = (self.density.noise(x) < 1) & (widths > 0).all(axis=1)
        if self.density.graph is None:
            # Once a formula has lost its digits, it may go on to return smooth nonsense.
            trusted = np.logical_and.accumulate(trusted)
        flux = y + np.log(distance) + np.log(widths).sum(axis=1)
        return x[trusted], distance[trusted], flux[trusted]

    def _spans(self, axis: int, x: Array) -> Array:
        """How wide the mass at each probe could be, along each axis."""
        widths_out = np.abs(x[:, axis] - self.centre[axis]) / self.width[axis]
        scales = _WIDEST_CONE * np.maximum(widths_out, 1.0)
        return np.asarray(
            np.minimum(np.outer(scales, self.width), self.support.high - self.support.low)
        )

    def tail(self, axis: int, x: Array, y: Array, reach: float) -> tuple[float, Remainder | None]:
        """How far the domain must reach along an axis, and what lies beyond."""
        distance, finite = np.abs(x[:, axis] - self.centre[axis]), np.flatnonzero(np.isfinite(y))
        if len(finite) < 2:
            return reach, None
        before, last = finite[-2:]
        at_most = y + np.log(self._spans(axis, x)).sum(axis=1)
        slight = self.log_mass + math.log(NEGLIGIBLE)
        # A trend is final if it holds to the end of the doubles, or is level where they overflow.
        is_level = abs(y[last] - y[before]) < LEVEL_RATE
        is_final = distance[last] > _OVERFLOWING or (is_level and np.isnan(y[last + 1]))
        matters = np.isfinite(y) & (at_most > slight) & (distance > reach / MARGIN)
        if is_final and at_most[last] > at_most[before] - 1 and abs(y[last]) < _SWAMPING:
            matters[[before, last]] = True
        rows = np.flatnonzero(matters)
        if len(rows) < 2:
            return reach, None
        most = max(_MOST_SECTIONS // len(self.centre), 2)
        rows = np.union1d(rows[distance[rows] > reach * _NEAREST_PROBE][:most], rows[-2:])
        x, distance, flux = self._fluxes(axis, x[rows], y[rows], distance[rows])
        if len(x) < 2:
            return reach, None
        trend, towards = Trend.through(distance, flux), x[-1] - self.centre
        if trend.is_level and is_final:
            is_far = (np.abs(towards) > reach) | (np.arange(len(towards)) == axis)
            return reach, Remainder(np.where(is_far, np.copysign(np.inf, towards), x[-1]), math.inf)
        if trend.is_level:
            trend = trend._replace(rate=1.0)
        heavy = np.flatnonzero(flux - math.log(trend.rate) > slight)
        if len(heavy):
            beyond = distance[heavy[-1] + 1 :]
            reach = max(reach, float(beyond[0]) if len(beyond) else trend.reach(slight))
        nearest = max(int(np.searchsorted(distance, reach, side="right")) - 1, 0)
        trend, end = Trend(distance[nearest], flux[nearest], trend.rate), x[nearest].copy()
        end[axis] = self.centre[axis] + math.copysign(reach, towards[axis])
        return reach, Remainder(end, trend.log_mass_beyond(reach))

    def face(self, axis: int, x: Array, y: Array, face: float) -> Remainder | None:
        """What a pole holds between a face and the last double before it."""
        rows = np.flatnonzero(np.isfinite(y))[-4:]
        x, y, distance = x[rows], y[rows], np.abs(x[rows, axis] - face)
        if len(x) < 2 or Trend.through(distance, y + np.log(distance)).rate > REGULAR_RATE:
            return None
        x, distance, flux = self._fluxes(axis, x, y, distance)
        if len(x) < 3 or flux[-1] < self.log_mass + math.log(NEGLIGIBLE / MARGIN):
            return None
        trend, before = Trend.through(distance, flux), Trend.through(distance[:-1], flux[:-1])
        if trend.rate > REGULAR_RATE or not abs(trend.rate - before.rate) < _SAME_RATE:
            return None
        end = np.where(np.arange(x.shape[1]) == axis, face, x[-1])
        return Remainder(end, trend.log_mass_beyond(np.spacing(abs(face))))
