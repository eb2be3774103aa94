"""Search a density in several dimensions for its modes."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from ..bounds.undefined import refuse_undefined
from ..density.density import Density
from ..errors import DensityError, show
from ..support import Support
from .objective import Mode, Objective
from .overflow import knowing_modes, refuse_nan_beside


def starting_points(support: Support, n: int, rng: np.random.Generator) -> Array:
    """Points all over the support, and at every scale along its unbounded axes."""
    low, high, d = support.low, support.high, support.low.size
    exponent = rng.normal(0.7, 2.5, (n, 1)) + rng.normal(0, 2, (n, d)) * (rng.random((n, 1)) < 0.4)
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


def find_modes(density: Density, most: int, hints: Array | None = None) -> list[Mode]:
    """Distinct modes, heaviest first; none if no mass was seen.

    Asked for more than two, it looks hard: no proof will follow to find the rest.
    """
    rng = np.random.default_rng(0)
    objective = Objective(density.probe, density.support.interior())
    thorough = 30_000 if density.caller.batched else 10_000
    for n in (1500 if most <= 2 or density.work > 1000 else thorough, 2**17):
        x = starting_points(density.support, n, rng)
        x = x if hints is None else np.concatenate([x, hints[objective.support.contains(hints)]])
        y = density.probe(x)
        refuse_undefined(density, x, y)
        if np.any(y > -np.inf):
            break
    else:
        if np.isnan(y).mean() > 0.5:
            density.refuse_nan(x, y)
        return []
    missing = x[np.isnan(y)]
    ranked = np.argsort(-y)[: np.sum(y > -np.inf)]
    x, y = x[ranked], y[ranked]
    scale = objective.scale(x[min(len(x) - 1, 3)])
    modes: list[Mode] = []
    for _ in range(1 if most <= 2 else 3):
        # The best points, and others from all over, which may lie under other modes.
        starts = np.concatenate([x[:most], x[most :: 1 + len(x) // (4 * most)]])
        starts, n_climbs = objective.random_search(starts, scale, 25, rng), 0
        for start in starts[np.argsort(-objective(starts))]:
            if n_climbs < most and len(modes) < 2 * most - 2 and _is_new(objective, start, modes):
                n_climbs += 1
                top, widths = objective.maximise(start, scale)
                if _is_new(objective, top, modes):
                    modes.append(_mode_at(density, objective, top, widths))
        if most > 2:
            # Where a step towards the nearest known mode leads downhill, there is another.
            tops = np.array([mode.x for mode in modes])
            distances = [np.abs((x - top) / scale).max(axis=1) for top in tops]
            elsewhere = objective(x + 0.01 * (tops[np.argmin(distances, axis=0)] - x)) < y - 1e-6
            x, y = x[elsewhere], y[elsewhere]
        if not len(x) or not n_climbs:
            break
    modes.sort(key=lambda mode: -mode.log_mass)
    refuse_nan_beside(knowing_modes(density, modes), modes[0], missing)
    return modes


def _mode_at(density: Density, objective: Objective, x: Array, widths: Array) -> Mode:
    """The mode at the end of a climb, which may turn out to be a pole or no end at all."""
    support, log_f = objective.support, float(objective(x[None])[0])
    usual = np.minimum((support.high - support.low) / 4, 1.0)
    steps = np.multiply.outer([1e-9, 1e-6, 1e-3], np.concatenate([np.diag(usual), -np.diag(usual)]))
    around = objective(x + steps)
    if np.abs(x).max() > 1e25 or 1e15 < log_f < math.inf or np.any(around[-1] == np.inf):
        raise DensityError(
            f"The {density.name} overflows or is not integrable: it keeps growing towards "
            f"x = {show(x)}. Check its signs, declare a support, or give its logarithm.",
            x=x,
        )
    # A power law falls by about as much in each decade; a peak falls faster the further one goes.
    falls = -np.diff(around, axis=0)
    if log_f < math.inf and not np.any((falls[0] > 0.1) & (falls[1] < 1.5 * falls[0])):
        return objective.mode(x, widths)
    beside = (x + 100 * steps[-1])[np.argmax(objective(x + 100 * steps[-1]))]
    return Mode(beside, float(objective(beside[None])[0]), np.diag(usual**2), pole=x)


def _is_new(objective: Objective, x: Array, modes: list[Mode]) -> bool:
    """Whether a dip parts x from each mode."""
    for mode in modes:
        y = objective(x + np.array([0.0, 0.11, 0.29, 0.5, 0.73, 0.91])[:, None] * (mode.x - x))
        if y[1:].min() >= min(y[0], mode.log_f) - 1e-3:
            return False
    return True
