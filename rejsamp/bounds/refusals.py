"""Why a function is refused as a density: one wording for each cause."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..arrays import Array
from ..density.density import Density
from ..errors import DensityError, show
from ..support import LARGEST_INTEGER

# Closer to zero than this, small powers of x underflow and their reciprocals overflow.
_NEXT_TO_ZERO = 1e-60
# NaN is at a lone point if the function is a number this far away, relative to x.
_BESIDE = 1e-9
# In several dimensions, the NaNs that are looked into: those nearest 0, where overflow is least
# likely. Each is moved by this share of its size, which is taken to be at least the last.
_N_UNDEFINED, _OFF_LINE, _LEAST_SIZE = 4, 1e-7, 1e-50


def why_not_integrable(name: str, x: Any) -> str:
    return (
        f"The {name} is not integrable: its mass keeps growing as x nears {show(x)}. Declare a "
        "support that leaves that part out, or check the formula's signs"
    )


def not_integrable(density: Density, x: Any, is_proper: bool = False) -> DensityError:
    """For mass that keeps growing towards x, which a proper density's may as far as doubles go."""
    if is_proper:
        return unresolved(density, x, math.inf)
    message, formula = why_not_integrable(density.name, x), density.caller.formula
    if density.support.shape:
        message += "; a posterior may need a proper prior"
    if density.graph is None and not formula.is_log:
        message += f"; if it merely overflows, give it as log{formula.name}"
    return DensityError(f"{message}.", x=x)


def unresolved(density: Density, x: Any, share: float) -> DensityError:
    """For a share of the mass that lies closer to x, or further out, than any double."""
    if density.support.integer and abs(x) >= LARGEST_INTEGER:
        limit = "int64 and doubles no longer both hold every integer. Truncate the target"
    else:
        limit = (
            "doubles cannot resolve it: they lack the range or the precision. Truncate the "
            "target, or sample a transformed variable, such as the log of the distance from there"
        )
    return DensityError(f"{_amount(share)} lies at or beyond x = {show(x)}, where {limit}.", x=x)


def overflows(density: Density, x: Any, share: float) -> DensityError:
    """For a share of the mass that lies where the formula cannot be computed."""
    return DensityError(
        f"{_amount(share)} lies beyond x = {show(x)}, where the {density.name} overflows or loses "
        "its precision. Write it in logarithms throughout, or truncate the target.",
        x=x,
    )


def _amount(share: float) -> str:
    return f"About {share:.2g} of the mass" if share < 1 else "Much of the mass"


def zero_everywhere(density: Density, proven: bool) -> DensityError:
    support = density.support.pairs()
    if proven:
        return DensityError(f"The {density.name} is zero everywhere on its support {support}.")
    return DensityError(
        f"The {density.name} is zero at every point tried on its support {support}. If it has "
        "mass, declare a narrower support around it; if it underflows, give its logarithm.",
    )


def refuse_infinite(density: Density, integers: Array) -> None:
    if len(integers):
        k = integers[np.abs(integers).argmin()]
        raise DensityError(
            f"The {density.name} is infinite at k = {show(k)}. Leave that integer out of the "
            "support; or if the weight merely overflows, give its logarithm as logpmf.",
            x=k,
        )


def refuse_undefined(density: Density, x: Array, y: Array) -> None:
    """In several dimensions, raise for NaN that is neither overflow nor 0/0 on a line."""
    x = x[np.isnan(y)]
    x = x[np.argsort(np.abs(x).max(axis=1, initial=0.0))[:_N_UNDEFINED]]
    # The steps are in irrational ratios, so as to leave any such line.
    beside = x + _OFF_LINE * (np.abs(x) + _LEAST_SIZE) * np.sqrt(np.arange(2, x.shape[1] + 2))
    for point in beside[density.support.interior().contains(beside)]:
        if density.caller.is_undefined_at(point):
            density.refuse_nan(point[None], density.probe(point[None]))


def without_isolated_nan(density: Density, x: Array, y: Array) -> Array:
    """NaN at a lone point, as of sin(x)/x, and overflow next to 0 count as zero. Others raise."""
    missing = ~(y < np.inf)
    if not missing.any():
        return y
    if density.support.integer:
        density.refuse_nan(x, y)
        refuse_infinite(density, x[missing])
    lone = x[np.isnan(y)]
    inner, distance = density.support.interior(), np.maximum(_BESIDE * np.abs(lone), _NEXT_TO_ZERO)
    for near in (lone - distance, lone + distance):
        near = near[inner.contains(near)]
        density.refuse_nan(near, density.probe(near))
    return np.where(np.isnan(y) | (missing & (np.abs(x) < _NEXT_TO_ZERO)), -np.inf, y)
