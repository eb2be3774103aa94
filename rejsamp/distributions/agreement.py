"""Do a SciPy distribution's draws follow its density? They are separate code, and may not."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..errors import DensityError, show

N_DRAWS = 4096
_FALSE_ALARM = 1e-9
# The Dvoretzky–Kiefer–Wolfowitz bound on the error of the empirical cdf, at both ends of a range.
_TOLERANCE = 2 * math.sqrt(math.log(2 / _FALSE_ALARM) / (2 * N_DRAWS))
# Of the ranges between quantiles. The outermost, with their poles and long tails, are left out.
N_RANGES = 64
_MOST_INTEGERS = 10**5


def require_agreement(name: str, pdf: Callable[[Array], Array], draws: Array) -> None:
    """Raise if some range holds a share of the draws that is not its mass.

    ``draws`` are `N_DRAWS` random ones, or the quantiles at evenly spaced levels.
    """
    draws = np.sort(draws)
    step = max(1, len(draws) // N_RANGES)
    edges = np.unique(draws[step // 2 :: step])
    if not np.isfinite(edges).all():
        return
    integer = draws.dtype.kind == "i"
    if integer:
        edges = np.concatenate([edges[:1] - 1, edges])
        if edges[-1] - edges[0] > _MOST_INTEGERS:
            return
        totals = np.cumsum(pdf(np.arange(edges[0], edges[-1] + 1)))
        below = totals[edges - edges[0]]
    else:
        masses = pdf((edges[:-1] + edges[1:]) / 2) * np.diff(edges)
        below = np.concatenate([[0.0], np.cumsum(masses)])
    drawn = np.searchsorted(draws, edges, side="right") / len(draws)
    excess = drawn - below
    first, last = sorted((int(excess.argmin()), int(excess.argmax())))
    share, mass, error = drawn[last] - drawn[first], below[last] - below[first], 0.0
    if not integer and abs(share - mass) > _TOLERANCE:
        mass, error = _integral(pdf, edges[first : last + 1])
    if abs(share - mass) > _TOLERANCE + error:
        raise DensityError(
            f"The draws of the proposal {name} disagree with its density: {share:.0%} of them "
            f"lie between {show(edges[first])} and {show(edges[last])}, where it has "
            f"{mass:.0%} of its mass. Use another proposal, or leave the proposal out."
        )


def _integral(pdf: Callable[[Array], Array], edges: Array) -> tuple[float, float]:
    """With its error, for when the midpoint rule may have been misled by a gap or a pole."""
    from scipy.integrate import quad  # slow to import, and rarely needed

    parts = [quad(pdf, *ends, full_output=True)[:2] for ends in itertools.pairwise(edges)]
    mass, error = np.sum(parts, axis=0)
    return float(mass), float(error)
