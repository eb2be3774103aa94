"""Cut off the part of a support where cancellation has left a formula with no digits.

A difference of log-gamma functions, say, is rounding noise once its arguments pass 10¹⁵. That
noise can stand far above the true mode, although the density died away long before it began.
So can a factor that overflows to infinity.
"""

from __future__ import annotations

import math

import attrs
import numpy as np

from ..arrays import Array, exp
from ..bounds.remainder import MAX_UNRESOLVED
from ..density.checks import imprecise
from ..density.density import Density
from ..support import Support
from .objective import Mode, Objective, bisected
from .region import SearchRegion

# Places on the ray from a mode to the point in question.
_FRACTIONS = 0.92 ** np.arange(63, -1, -1)
# The density has died away where its log is so far below the mode's.
_FADED = 10.0
# Noise is measured over steps of this relative size, and begins where it is this large in log f.
_STEP, _ONSET = 1e-12, 0.3
# Noise below this share of log f itself is ordinary rounding, in a deep valley.
_ORDINARY = 1e-6
# A climb finds the highest of the noise, which may be so many times its usual size.
_EXTREME = 30.0
# Overflow goes on at least this far, relative to its place.
_BESIDE = 1e-3
_ROUNDS_ON_FACE, _HALVINGS = 12, 50


def is_noisy(region: SearchRegion, x: Array) -> bool:
    return bool(region.density.roughness(x[None], _STEP)[0] > _ONSET)


def overflows_at(region: SearchRegion, x: Array) -> bool:
    """Whether the density is infinite beside x along every axis. A pole has no thickness."""
    steps, log_f = _BESIDE * np.diag(1 + np.abs(x)), region.density.probe
    beside = Objective(log_f, region.box.interior())(x + np.stack([steps, -steps]))
    return bool((beside == np.inf).any(axis=0).all())


def without_noise_at(region: SearchRegion, mode: Mode, x: Array) -> SearchRegion:
    """A smaller region if the value at x is only noise, beyond where the mode has died away."""
    density, coordinates = region.density, region.coordinates(mode.x)
    ray = region.clip(coordinates.to_x(_FRACTIONS[:, None] * coordinates.to_y(x)))
    log_f = density.probe(ray)
    faded = np.flatnonzero(log_f < mode.log_f - _FADED)
    if not len(faded) or not log_f[-1] > log_f[faded].min() + 1:
        return region
    if np.any(log_f == np.inf) and not overflows_at(region, x):
        return region
    noise = np.zeros(len(ray))
    noise[faded[0] :] = _noise(density, ray[faded[0] :])
    noise[noise < _ORDINARY * np.abs(log_f)] = 0.0
    onset = int(np.argmax(noise > _ONSET))
    if onset <= faded[0] or not _EXTREME * noise.max() >= log_f[-1] - log_f[onset - 1]:
        return region
    # A mode that is really too high for doubles rises all the way to where it overflows.
    if log_f[onset] == np.inf:
        ends = ray[onset - 1 : onset + 1, None]
        last = bisected(lambda x: density.probe(x) != np.inf, ends[0], ends[1], _HALVINGS)
        if density.probe(last)[0] > mode.log_f:
            return region
    # The axis to cut is the one that brings the noise with it.
    alone = np.where(np.eye(len(x), dtype=bool), ray[onset], mode.x)
    axis, last = int(np.argmax(_noise(density, alone))), ray[onset - 1]
    low, high = region.box.low.copy(), region.box.high.copy()
    (high if x[axis] > mode.x[axis] else low)[axis] = last[axis]
    share = region.unresolved_mass + _share_beyond(region, mode, last, axis)
    if not share <= MAX_UNRESOLVED:
        cause = f"its terms cancel there, where about {share:.1g} of its mass is still to come"
        raise imprecise(density, ray[onset], cause)
    return attrs.evolve(region, box=Support(low, high), unresolved_mass=share)


def _noise(density: Density, x: Array) -> Array:
    return np.where(density.probe(x) == np.inf, np.inf, density.roughness(x, _STEP))


def _share_beyond(region: SearchRegion, mode: Mode, x: Array, axis: int) -> float:
    """The mass past x on this axis, if the highest ridge there goes on falling as it has."""
    coordinates, log_f = region.around(mode.x)
    y, spread = coordinates.to_y(x), np.hypot.reduce(coordinates.axes_in_y(mode), axis=0)
    on_face = np.arange(len(x)) != axis
    starts = np.stack([y, np.where(on_face, 0.0, y)])
    tops = log_f.random_search(starts, spread * on_face, _ROUNDS_ON_FACE, np.random.default_rng(0))
    fall = log_f.at(0 * y) - float(log_f(tops).max())
    decay_length = abs(y[axis]) / max(fall, 1.0)
    return exp(-fall) * float(decay_length / spread[axis]) / math.sqrt(2 * math.pi)
