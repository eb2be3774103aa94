"""Checks on a density that need points with mass, and so come late in set-up."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import HUGE, Array
from ..errors import DensityError
from .density import Density
from .rounding import MAX_NOISE

# Both the worst-case bound and the measure overstate the usual error about so many times.
_OVERSTATED = 20
# So many points with mass are enough to settle a density.
N_SETTLED = 6


class Mistraced(Exception):
    """The graph differs from the function where the mass is. Set-up starts again without it."""

    def __init__(self, density: Density) -> None:
        super().__init__(density.obstacle)
        self.density = density


def imprecise(density: Density, x: Any, cause: str) -> DensityError:
    return DensityError(
        f"Doubles lack the precision for this {density.name} near {density.at(x)}: {cause}. "
        "Shift and scale x, or take large constants out of the log-density.",
        x=x,
    )


def require_agreement(density: Density, x: Array) -> None:
    """Raise `Mistraced` if the function has a value at points where its graph has none."""
    assert density.graph is not None
    compared = density.compared_at(x[np.isnan(density.graph.evaluate(x)[0])])
    if compared.graph is None:
        raise Mistraced(compared)


def settle(density: Density, x: Array) -> Density:
    """The density, once log f is known to be precise and rightly read at these points."""
    had_graph, density = density.graph is not None, density.confirmed(x)
    if had_graph and density.graph is None:
        raise Mistraced(density)
    with np.errstate(all="ignore"):
        log_f = density.probe(x)
        x, log_f = x[np.isfinite(log_f)], log_f[np.isfinite(log_f)]
        noise = np.minimum(density.noise(x, in_graph=True), HUGE) / _OVERSTATED
    noise = np.maximum(noise, density.caller.epsilon * np.abs(log_f))
    if noise.max(initial=0.0) > MAX_NOISE and (typical := np.median(noise)) > MAX_NOISE:
        raise imprecise(density, x[0], f"rounding noise in its log is about {typical:.2g}")
    return density
