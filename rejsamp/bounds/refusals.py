"""Faults in a density on the line that show at single points."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..density.density import Density
from ..errors import DensityError, show
from ..support import Support

# Closer to zero than this, small powers of x underflow and their reciprocals overflow.
NEXT_TO_ZERO = 1e-60
_LAST_DIGITS = np.log([2, 3 / 2, 4 / 3])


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


def without_isolated_nan(density: Density, x: Array, y: Array, domain: Support) -> Array:
    """NaN at a lone point, as of sin(x)/x, and overflow next to 0 count as zero. Others raise."""
    if domain.low < 0 < domain.high and not domain.integer:
        y = np.where((y == np.inf) & (np.abs(x) < NEXT_TO_ZERO), -np.inf, y)
    missing = np.flatnonzero(np.isnan(y))
    if not len(missing):
        return y
    if domain.integer:
        density.refuse_nan(x, y)
    inner, reach = domain.interior(), np.maximum(1e-9 * np.abs(x[missing]), NEXT_TO_ZERO)
    for near in (x[missing] - reach, x[missing] + reach):
        near = near[inner.contains(near)]
        density.refuse_nan(near, density.probe(near))
    return np.where(np.isnan(y), -np.inf, y)


def refuse_quantised_edge(density: Density, edge: float, inwards: float) -> None:
    """Raise if the density ends at ``edge`` only because a factor in it has run out of digits.

    Such a factor is 1, 2, 3 and 4 units in the last place on the way in from the edge, so the log
    jumps by log 2, log 3/2 and log 4/3 in turn. ``inwards`` is about the width of the mass.
    """
    inner = density.support.interior()
    for stretch in 4.0 ** np.arange(3, -4, -1):
        x = edge + stretch * inwards * np.arange(1, 129) / 128
        y = density.probe(x[inner.contains(x)])
        steps = np.diff(y[np.isfinite(y)])
        if len(steps) > 8:
            trend = np.median([steps[:-2], steps[1:-1], steps[2:]], axis=0)
            jumps = (steps[1:-1] - trend)[np.abs(steps[1:-1] - trend) > 0.1][:3]
            # With nothing but stairs, they are as likely to be a histogram's.
            if len(jumps) == 3 and trend.any() and np.allclose(jumps, _LAST_DIGITS, atol=0.1):
                raise DensityError(
                    f"The {density.name} loses its precision and drops to zero at x = "
                    f"{show(edge)}, where it still has mass: a factor in it underflows or cancels "
                    "there. Write it as a logpdf, in terms of logarithms throughout.",
                    x=edge,
                )
