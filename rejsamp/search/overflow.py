"""In several dimensions, tell NaN beside the mass from overflow where no mass is left."""

from __future__ import annotations

import functools
import math

import attrs
import numpy as np

from ..arrays import Array
from ..density.density import Density
from .coordinates import Unconstrained
from .objective import Mode

# The ratio between the distances of neighbouring points on a ray from a mode.
_STEP = 0.8
_MOST_STEPS = 120
# The nearest points with NaN, towards which to look.
_N_RAYS = 8
# In standard deviations.
_ASIDE = 1e-6
# Of the density at the mode; and of the mode's mass, in a shell around it.
_LOG_SLIGHT, _LOG_NEGLIGIBLE = math.log(1e-6), math.log(1e-9)


def knowing_modes(density: Density, modes: list[Mode]) -> Density:
    """The density with its scale set, and with overflow beyond these modes counted as zero."""
    if not modes:
        return density
    faded = functools.partial(has_faded, modes)
    return attrs.evolve(density, log_scale=modes[0].log_f, has_faded=faded)


def refuse_nan_beside(density: Density, mode: Mode, missing: Array) -> None:
    """Raise if there is still mass where NaN begins, on the way from a mode to ``missing`` points.

    This finds the NaN that NumPy does not report: from `math`, SciPy or complex values.
    """
    offsets = missing - mode.x
    fractions = np.append(0.0, _STEP ** np.arange(_MOST_STEPS, -3, -1))
    for offset in offsets[np.argsort(mode.distance(missing))[:_N_RAYS]]:
        # The ray is moved aside a little, or it might run along a line on which there is 0/0.
        ray = mode.x + _ASIDE * mode.spread + fractions[:, None] * offset
        ray = ray[density.support.interior().contains(ray)]
        y = density.probe(ray)
        # Values that rise again after the density has died away may be only rounding noise.
        alive = np.logical_and.accumulate(~(y <= mode.log_f + _LOG_SLIGHT)) & ~np.isnan(y)
        # Two in a row, since one may be 0/0 on a line of no volume.
        if np.any(alive[:-2] & np.isnan(y[1:-1]) & np.isnan(y[2:])):
            density.refuse_nan(ray, y)


def has_faded(modes: list[Mode], density: Density, x: Array) -> Array:
    """For points where the density is NaN, whether it dies away first on the way from each mode."""
    faded = np.ones(len(x), bool)
    for mode in modes:
        # Beside a face the density may stay high while the mass dies away, so the way is taken in
        # unconstrained coordinates.
        coordinates = Unconstrained(density.support, mode.x)
        log_f, far = coordinates.log_density(density.probe, density.support), coordinates.to_y(x)
        in_y = Mode(0 * mode.x, 0.0, coordinates.axes_in_y(mode))
        level = modes[0].log_mass - in_y.log_mass + _LOG_NEGLIGIBLE
        # The last two values before NaN, since one may lie next to a zero at the edge.
        seen = np.zeros(len(x), int)
        for step in range(1, _MOST_STEPS):
            rows = np.flatnonzero(faded & (seen < 2))
            if not len(rows):
                break
            nearer = _STEP**step * far[rows]
            y = log_f.function(nearer)
            seen[rows] += ~np.isnan(y)
            shell = x.shape[1] * np.log1p(in_y.distance(nearer))
            faded[rows] = ~(y + shell > level)
        faded &= seen == 2
    return faded
