"""The mass that lies where doubles cannot follow, estimated by extrapolation."""

from __future__ import annotations

import math

import attrs
import numpy as np

from ..arrays import exp
from ..density.density import Density
from ..errors import DensityError, show
from ..support import LARGEST_INTEGER

# The share of mass that may lie there.
MAX_UNRESOLVED = 1e-6


@attrs.frozen(eq=False)
class Remainder:
    """Mass that the cells leave out near x, and the error to raise if it is too much."""

    log_mass: float
    x: float
    fault: float | None = None

    def error(self, density: Density, log_total: float) -> DensityError:
        if self.fault is not None:
            try:
                density.refuse_nan(np.array([self.fault]), np.array([np.nan]))
            except DensityError as error:
                if not isinstance(error.__cause__, OverflowError):
                    return error
        integer = density.support.integer
        # A finite range of integers has a finite sum, however long.
        if self.log_mass == math.inf and not (integer and math.isfinite(self.x)):
            advice = "Declare a support that leaves that part out, or check the formula's signs"
            if density.graph is None and not density.caller.formula.is_log:
                advice += f"; if it merely overflows, give it as log{density.name}"
            return DensityError(
                f"The {density.name} is not integrable: its mass keeps growing as x nears "
                f"{show(self.x)}. {advice}.",
                x=self.x,
            )
        share = 1 / (1 + exp(log_total - self.log_mass))
        if integer and abs(self.x) >= LARGEST_INTEGER:
            limit = "int64 and doubles no longer both hold every integer. Truncate the target"
        elif self.fault is not None or integer:
            limit = "the formula overflows or loses its precision. Write it in logarithms"
        else:
            limit = (
                "doubles, or the formula, lack the precision to follow it. Truncate the target, or "
                "sample a transformed variable, such as the log of the distance from that end"
            )
        return DensityError(
            f"About {share:.2g} of the mass lies at or beyond x = {show(self.x)}, where {limit}.",
            x=self.x,
        )


def unresolved_share(density: Density, remainders: list[Remainder], log_total: float) -> float:
    share = sum(exp(remainder.log_mass - log_total) for remainder in remainders)
    if not share <= MAX_UNRESOLVED:
        raise max(remainders, key=lambda r: r.log_mass).error(density, log_total)
    return share


def extrapolate(density: Density, origin: float, x: float, outwards: bool, margin: float) -> float:
    """The log of the mass beyond x, if the mass per octave of distance goes on as it has.

    ``outwards`` is for a tail, away from ``origin``; otherwise the mass is between x and
    ``origin``. The trend is read from a factor ``margin`` inside x.
    """
    way = 1 if outwards else -1
    inner = density.support.interior()
    points = origin + (x - origin) / (margin * np.array([1.0, 4.0, 256.0])) ** way
    points = np.clip(np.round(points) if inner.integer else points, inner.low, inner.high)
    distance = np.log(np.abs(points - origin))
    mass = density.probe(points) + distance
    if mass[0] == -np.inf:
        return -math.inf
    decay = (mass[1:] - mass[0]) / np.abs(distance[1:] - distance[0])
    rate = float(decay[np.isfinite(decay)].max(initial=0.0))
    if rate < 1e-6:
        return math.inf
    return float(mass[0]) - math.log(rate) - rate * math.log(margin)
