"""Whether a density in several dimensions has died away by the end of its domain."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array, exp, log_sum
from ..bounds.frame import Frame
from ..bounds.remainder import MAX_UNRESOLVED
from ..density.density import Density
from ..errors import DensityError, show
from .objective import Mode, Objective


def _not_integrable(density: Density, x: Array) -> DensityError:
    return DensityError(
        f"The {density.name} is not integrable, or its tails are too heavy for doubles: its mass "
        f"has not died away by x = {show(x)}. Declare a bounded support, or add a proper prior.",
        x=x,
    )


def refuse_ridges(density: Density, mode: Mode) -> None:
    """A density that is level for ever along an axis has no integral."""
    objective = Objective(density.probe, density.support.interior())
    for axis in np.flatnonzero(np.isinf(objective.widths(mode.x, np.eye(len(mode.x))))):
        if np.isinf(density.support.high[axis] - density.support.low[axis]):
            x = mode.x.copy()
            x[axis] = np.inf if np.isinf(density.support.high[axis]) else -np.inf
            raise _not_integrable(density, x)


def mass_beyond(density: Density, frame: Frame, x: Array, ratio: Array, log_M: float) -> float:
    """The share of the mass outside the frame's domain, from the trend of two outer shells.

    ``x`` are proposals under a hat of mass exp(log_M), and ``ratio`` is f/hat at them.
    """
    support, domain = density.support, frame.domain
    cut = np.isinf(support.low) | np.isinf(support.high)
    if not cut.any():
        return 0.0
    reach = np.maximum(domain.high - frame.centre, frame.centre - domain.low)
    distance = (np.abs(x - frame.centre) / reach)[:, cut].max(axis=1)
    # Proposals find mass that runs out along a ridge; rays measure tails too light to propose.
    if ratio[distance > 1e-2].sum() > 2e-3 * ratio.sum():
        raise _not_integrable(density, x[np.argmax(distance * (ratio > 0))])
    rng, n_cut = np.random.default_rng(0), int(cut.sum())
    rays = rng.uniform(-1, 1, (128, len(cut)))
    rays = rays / np.abs(rays[:, cut]).max(axis=1, keepdims=True) * reach
    objective = Objective(density.probe, support.interior())
    anchor = np.where(cut, frame.centre, x[np.argmax(ratio)])
    far, near = (log_sum(objective(anchor + cut * rays * size)) for size in (1.0, 1 / 256))
    if far == -math.inf:
        return 0.0
    rate = (near - far) / math.log(256) - n_cut
    log_shell = (
        far
        + math.log(n_cut / len(rays))
        + float(np.log(np.where(cut, 2 * reach, domain.high - domain.low)).sum())
    )
    share = exp(log_shell - log_M) / ratio.mean() / rate if rate > 0 else math.inf
    if not share <= MAX_UNRESOLVED:
        raise _not_integrable(density, anchor + cut * rays[0])
    return float(share)
