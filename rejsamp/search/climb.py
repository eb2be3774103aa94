"""Climb a density from one point to a mode, in unconstrained coordinates."""

from __future__ import annotations

import math

import attrs
import numpy as np

from ..arrays import Array
from ..bounds.refusals import not_integrable
from .cancellation import overflows_at
from .lines import best_move
from .objective import ROUGH, Mode
from .region import SearchRegion

# The climb is made in stages, between which the widths are measured again. Far down a
# slanted ridge, a stage may do no more than halve the depth.
_MOST_STAGES, _MOST_POLISHES = 40, 6
# A mode is measured again if the density is so many times as wide as one of its axes.
_TOO_NARROW = 3.0
# Random steps come first: they cross the jumps and flat steps at which a gradient stops.
_RANDOM_ROUNDS, _RANDOM_TRIES = 8, 6
# Places on the segment from a point to a mode, none of them round, which would meet a lattice.
_FRACTIONS = np.array([0.0, 0.013, 0.11, 0.29, 0.5, 0.73, 0.91, 1.0])
# A dip in log f that is no deeper than this does not part two modes.
_SHALLOW = 0.5
# Nor does any dip, if their approximations overlap so much: the ridge between them is curved.
_OVERLAP = 2.0
# A climb has run up a pole if it has lost mass while its width shrank by this factor.
_NARROWED = 30.0
# The steps at which a pole is told from a peak, and the least fall in log f between two of them.
_POLE_STEPS, _LEAST_POLE_FALL = np.array([1e-9, 1e-6, 1e-3]), 0.1
# A pole's two falls agree to within this share. A climb then starts again so far from it.
_SAME_FALL, _OFF_POLE = 0.5, 1e-2
# No mode lies so far out, or is so high in its log: the density grows for ever.
_FARTHEST, _HIGHEST = 1e25, 1e15
# A smaller fall in log f is rounding.
_LEVEL = 1e-6


@attrs.frozen(eq=False)
class Climber:
    region: SearchRegion

    def slopes_up(self, x: Array, height: Array, mode: Mode) -> Array:
        """For each point, whether a small step towards the mode leads no lower."""
        coordinates, objective = self.region.around(mode.x)
        return np.asarray(objective((1 - _FRACTIONS[1]) * coordinates.to_y(x)) >= height - _LEVEL)

    def leads_to(self, x: Array, mode: Mode) -> bool:
        """Whether the way from x to the mode has no dip."""
        if mode.pole is None and mode.distance(x) < _OVERLAP:
            return True
        coordinates, objective = self.region.around(mode.x)
        heights = objective((1 - _FRACTIONS[:, None]) * coordinates.to_y(x))
        lower = heights[0] <= heights[-1] + _SHALLOW
        return bool(lower and np.all(heights >= np.maximum.accumulate(heights) - _SHALLOW))

    def known_end(self, x: Array, modes: list[Mode]) -> Mode | None:
        """The mode to which x plainly belongs, of the two that are nearest."""
        nearest = sorted(modes, key=lambda mode: float(mode.distance(x)))[:2]
        return next((mode for mode in nearest if self.leads_to(x, mode)), None)

    def climb(self, x: Array, modes: list[Mode], rng: np.random.Generator) -> Mode:
        """The mode above x. It is one of ``modes`` itself, as soon as that is plain."""
        if (known := self.known_end(x, modes)) is not None:
            return known
        x = self._off_pole(x)
        zero, (coordinates, objective) = 0 * x, self.region.around(x)
        scale = objective.scale(zero)
        stages = [(x, scale, objective.at(zero))]
        (y,) = objective.random_search(zero[None], scale, _RANDOM_ROUNDS, rng, _RANDOM_TRIES)
        gain = math.inf
        for stage in range(_MOST_STAGES + 1):
            x = self.region.clip(coordinates.to_x(y))
            if stage and (known := self.known_end(x, modes)) is not None:
                return known
            if self._off_pole(x) is not x:
                return attrs.evolve(self.widest(np.array([s[0] for s in stages])), pole=x)
            coordinates, objective = self.region.around(x)
            scale = objective.scale(zero, scale)
            if stage and (move := best_move(objective, scale)).any():
                x, gain = self.region.clip(coordinates.to_x(move)), math.inf
                coordinates, objective = self.region.around(x)
                scale = objective.scale(zero)
            stages.append((x, scale, objective.at(zero)))
            if not gain > ROUGH.tolerance or stage == _MOST_STAGES:
                break
            y, gain = objective.ascend(zero, scale, ROUGH)
        self._refuse_growth(x, stages[-1][2])
        mode = self._end_of(stages)
        if not math.isfinite(mode.log_mass):
            mode = attrs.evolve(self.widest(np.array([stage[0] for stage in stages])), pole=x)
        return self.known_end(mode.x, modes) or mode

    def _off_pole(self, x: Array) -> Array:
        """x itself; or, if it is too near a pole for its widths to be measured, a point beside it.

        A power law falls by about as much in each decade. A peak falls faster the further one goes.
        """
        coordinates, objective = self.region.around(x)
        ways = np.concatenate([np.eye(len(x)), -np.eye(len(x))])
        heights = objective(np.multiply.outer(_POLE_STEPS, ways))
        near, far = -np.diff(heights, axis=0)
        is_steep = (near > _LEAST_POLE_FALL) & (np.abs(far - near) < _SAME_FALL * near)
        if not is_steep.any():
            return x
        forwards, backwards = is_steep.reshape(2, -1)
        step = _OFF_POLE * np.where(forwards, 1.0, -1.0 * backwards)
        return self.region.clip(coordinates.to_x(step))

    def _end_of(self, stages: list[tuple[Array, Array, float]]) -> Mode:
        """The mode, from the point, the widths and the height after each stage."""
        masses = [height + np.log(scale).sum() for _, scale, height in stages]
        x, scale, _ = stages[int(np.argmax(np.where(np.isfinite(masses), masses, -np.inf)))]
        end, end_scale, end_height = stages[-1]
        if end_height == math.inf:
            return attrs.evolve(self._laplace(x, scale), pole=end)
        top = self._laplace(end, end_scale)
        if np.max(scale / end_scale) > _NARROWED and _dwindles(
            wide := self._laplace(x, scale), top
        ):
            return attrs.evolve(wide, pole=end)
        return self._polished(top)

    def widest(self, x: Array) -> Mode:
        """Of these points, the one with the most mass around it, by the widths along the axes."""
        modes = []
        for point in map(self._off_pole, x):
            (coordinates, objective), zero = self.region.around(point), 0 * point
            scale = objective.scale(zero, objective.scale(zero))
            modes.append(coordinates.mode_in_x(Mode(zero, objective.at(zero), np.diag(scale))))
        return max(modes, key=lambda mode: mode.log_mass if mode.log_mass < math.inf else -math.inf)

    def _laplace(self, x: Array, scale: Array) -> Mode:
        coordinates, objective = self.region.around(x)
        return coordinates.mode_in_x(objective.mode(0 * x, scale))

    def _polished(self, mode: Mode) -> Mode:
        """Climbed and measured again along its principal axes, where a ridge is a round hill."""
        for _ in range(_MOST_POLISHES):
            coordinates, objective = self.region.around(mode.x)
            zero, axes = 0 * mode.x, coordinates.axes_in_y(mode)
            whitened = objective.along(zero, axes)
            z, gain = whitened.ascend(zero, zero + 1, ROUGH)
            scale = whitened.scale(z, zero + 1)
            if not gain > ROUGH.tolerance and scale.max() < _TOO_NARROW:
                break
            top = whitened.mode(z, scale)
            better = coordinates.mode_in_x(Mode(z @ axes, top.log_f, top.axes @ axes))
            self._refuse_growth(better.x, better.log_f)
            if _dwindles(mode, better):
                return attrs.evolve(mode, pole=better.x)
            mode = better
        return mode

    def _refuse_growth(self, x: Array, height: float) -> None:
        density = self.region.density
        overflows = height == math.inf and overflows_at(self.region, x)
        if overflows or np.abs(x).max() > _FARTHEST or _HIGHEST < height < math.inf:
            raise not_integrable(density, x)


def _dwindles(before: Mode, after: Mode) -> bool:
    narrowed = np.max(before.spread / after.spread) > _NARROWED
    return after.log_f == math.inf or bool(narrowed and not after.log_mass > before.log_mass)
