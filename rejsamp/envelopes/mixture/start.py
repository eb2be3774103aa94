"""The first mixture: every shape that the modes suggest. Fitting then chooses among them."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...density.density import Density
from ...search.coordinates import Unconstrained
from ...search.objective import Mode, Objective
from ...search.region import SearchRegion
from ...support import Support
from ..truncated_normal.quadratic import Quadratic
from ..truncated_normal.tilting import Tilted
from .profiles import Profiles
from .proposal import CutNormal, Family, FittedMixture, Flat, StudentTs, triangular
from .ridge import follow_ridge

# The guard is so many times as wide as all the modes together, with so few degrees of freedom.
_GUARD_WIDTH, _GUARD_DF = 2.0, 0.5
# A component of this width, with half the usual degrees of freedom, covers exponential tails.
_SHOULDER_WIDTH = 1.5
# A slight mode still gets this weight, and so does each component that covers no mode.
_LEAST_WEIGHT = 0.03
# The uniform helps only if the box is at most so many times as wide as the mass.
_SNUG = 1e3
# A face is near if it is within so many standard deviations of the mode.
_NEAR_FACE = 3.0
# A cut normal must bend in every direction: by this much at least, over the way to the face.
_LEAST_BEND = 1e-6
# Following a ridge takes about 50·d² evaluations.
_MOST_AXES_FOR_RIDGE = 40


def degrees_of_freedom(d: int) -> float:
    """Of a component. With these a t covers a normal at about the same cost in every dimension."""
    return 4 + d / 2


def first_mixture(region: SearchRegion, modes: list[Mode]) -> FittedMixture:
    """Its families come in the order of their cost, highest first."""
    mode, box, d = modes[0], region.box, len(modes[0].x)
    masses = np.exp([other.log_mass - mode.log_mass for other in modes]) + _LEAST_WEIGHT
    masses /= masses.sum()
    coordinates, log_f = region.around(mode.x)
    axes, df = coordinates.axes_in_y(mode), degrees_of_freedom(d)
    singles: list[Family | None] = [_cut_normal(region.density, mode)]
    if 1 < d <= _MOST_AXES_FOR_RIDGE:
        singles.append(follow_ridge(coordinates, log_f, axes, df, at_mode=mode.pole is None))
    singles.append(Profiles.measure(coordinates, log_f, axes))
    others = [family for family in singles if family is not None]
    weights, of_ts = [masses[:1]] * len(others), np.append(_LEAST_WEIGHT, masses)
    plain = Unconstrained(Support(np.full(d, -np.inf), np.full(d, np.inf)), mode.x)
    ts = _ts(plain, modes, masses)
    # The guard is in x itself: in a logarithm, such tails would try a density out at 10³⁰⁰.
    wide = ts.axes[:1] * _GUARD_WIDTH / _SHOULDER_WIDTH
    guard = StudentTs(plain, ts.centres[:1], wide, np.array([_GUARD_DF]))
    if not coordinates.is_identity:
        # What is straight in x is bent in its logarithm, so both coordinates are tried.
        others.append(ts)
        weights.append(of_ts)
        if np.all(box.high - box.low < _SNUG * np.hypot.reduce(wide[0], axis=0)):
            others.append(Flat(box))
            weights.append(masses[:1])
    weight = np.concatenate([[_LEAST_WEIGHT], *weights, of_ts])
    main = _ts(coordinates, modes, masses)
    return FittedMixture(guard, tuple(others), main, weight / weight.sum())


def _ts(coordinates: Unconstrained, modes: list[Mode], masses: Array) -> StudentTs:
    """A shoulder that spans all the modes, and a component for each."""
    centres = coordinates.to_y(np.array([mode.x for mode in modes]))
    axes, centre = np.array([coordinates.axes_in_y(mode) for mode in modes]), masses @ centres
    # The covariance of the whole is the sum of the squares of these rows.
    apart = np.diag(np.sqrt(masses @ (centres - centre) ** 2))
    whole = triangular(np.concatenate([*(np.sqrt(masses)[:, None, None] * axes), apart]))
    df = degrees_of_freedom(len(centre)) * np.append(0.5, np.ones(len(modes)))
    axes = np.vstack([_SHOULDER_WIDTH * whole[None], axes])
    return StudentTs(coordinates, np.vstack([centre, centres]), axes, df)


def _cut_normal(density: Density, mode: Mode) -> CutNormal | None:
    """From the slope and the curvature in x, if the mode is near a face."""
    support = density.support
    room = np.minimum(mode.x - support.low, support.high - mode.x)
    if not np.any(room < _NEAR_FACE * mode.spread):
        return None
    log_f = Objective(density.probe, support.interior())
    units = np.minimum(log_f.scale(mode.x, mode.spread), room)
    value, gradient, bends = log_f.derivatives(mode.x, np.diag(units))
    if not np.isfinite(bends).all():
        return None
    sizes, vectors = np.linalg.eigh(bends)
    precision = (vectors * np.maximum(np.abs(sizes), _LEAST_BEND)) @ vectors.T
    quadratic = Quadratic(mode.x, value, gradient / units, precision / np.outer(units, units))
    try:
        return CutNormal(Tilted.fit(quadratic, support))
    except np.linalg.LinAlgError:
        return None
