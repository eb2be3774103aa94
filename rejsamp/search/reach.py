"""How far along the line it makes sense to evaluate a density at all."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from ..density.density import Density
from ..errors import DensityError
from ..support import Support

_CLUSTER = 1 + 1.03e-3 * np.arange(5)
_OUTWARDS = np.append(4.0 ** np.arange(2, 33), [1e30, 1e100, 1e200, 1e300])


def affordable(density: Density) -> Support:
    """The support, cut short for scalar code on the integers once its weights have died away.

    Such code may take factorials or loop up to k, and would never return from k = 2⁵³.
    """
    support, caller = density.support, density.caller
    scalar = not caller.batched or isinstance(caller.formula.function, np.vectorize)
    if not (support.integer and scalar and density.graph is None):
        return support
    ends, inner = [support.low, support.high], support.interior()
    start = float(np.clip(0, inner.low, inner.high))
    for side, way in enumerate((-1, 1)):
        top, previous, alive = -math.inf, math.inf, None
        for octave in range(4, 53):
            k = start + way * 2.0**octave
            if not inner.contains(k):
                break
            (value,) = density.probe(np.array([k]))
            top = max(top, value)
            if value > previous or value > top - 800:
                alive = k
            if math.isnan(value) or (octave >= (20 if alive is None else 16) and alive != k):
                end = k if alive is None or math.isnan(value) else start + 2 * (alive - start)
                ends[side] = np.array(end)
                break
            previous = value
    return Support(ends[0], ends[1], True)


def above_noise(density: Density, support: Support) -> Support | None:
    """The support, less any end at which cancellation turns a dying density into spurious mass.

    ``gammaln(x) - gammaln(x + 3)`` falls until rounding takes over, and is zero from 10¹⁷ on.
    The signs are that the values become rough, and that further on the mass rises again. None
    if neither end shows them.
    """
    ends, inner = [support.low, support.high], support.interior()
    for side, way in enumerate((-1, 1)):
        if np.isinf(ends[side]):
            origin, offsets = np.clip(0.0, inner.low, inner.high), way * _OUTWARDS
        elif not support.integer:
            origin, offsets = ends[side], -way * min(1.0, float(inner.high - inner.low)) / _OUTWARDS
        else:
            continue
        x = origin + np.outer(offsets, _CLUSTER)
        x = np.round(x) if support.integer else x
        usable = inner.contains(x).all(axis=1) & (np.diff(x) != 0).all(axis=1)
        x, offsets = x[usable], offsets[usable]
        y = np.array([_or_infinite(density, row) for row in x]).reshape(x.shape)
        size = np.abs(np.where(np.isfinite(y), y, 0.0)).max(axis=1)
        rough = np.fmax.reduce(np.abs(np.diff(y, 3)), axis=1) > 0.01 + 1e-4 * size
        first = int(rough.argmax()) if rough.any() else 0
        mass = np.fmax.reduce(y, axis=1) + np.log(np.abs(offsets))
        dying = first >= 2 and mass[first - 1] < mass[: first - 1].max() - 3
        if dying and np.any(mass[first:] > mass[first - 2 : first].max() + 3):
            ends[side] = np.array(x[first - 1, 0])
    unchanged = ends[0] is support.low and ends[1] is support.high
    return None if unchanged else Support(ends[0], ends[1], support.integer)


def _or_infinite(density: Density, x: Array) -> Array:
    """A negative value counts as the worst kind of spurious mass."""
    try:
        return density.probe(x)
    except DensityError:
        return np.full(len(x), np.inf)
