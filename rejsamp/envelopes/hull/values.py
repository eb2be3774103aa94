"""log f and its slope at the knots of one target's hull."""

from __future__ import annotations

import attrs
import numpy as np

from ...arrays import Array
from ...calling.caller import Caller
from ...density.density import Density
from ...errors import DensityError, show
from ...formula import Formula
from ...graph.tape import Untraceable
from ...tracing.trace import run
from .knots import CANCELLATION, Knots


def no_knots(density: Density) -> Knots:
    """The ends of the support alone."""
    support, rounding = density.support, attrs.evolve(density.rounding, floor=CANCELLATION)
    return Knots.empty(support.low[None], support.high[None], np.zeros(1, int), rounding)


def log_values(density: Density, x: Array, probed: Array | None = None) -> Array:
    """log f at x, or the values ``probed`` there, once NaN and +inf are ruled out."""
    log_f = density(x) if probed is None else probed
    if not (log_f < np.inf).all():
        density.refuse_nan(x, log_f)
        point = float(x[log_f.argmax()])
        raise DensityError(
            f"The {density.name} is infinite at x = {show(point)}, and no hull can cover that. If "
            "it overflows, write it as a logpdf; for a pole use RejectionSampler.",
            x=point,
        )
    return log_f


def slopes(density: Density, dlogpdf: Formula | None, x: Array, log_f: Array) -> Array | None:
    """The derivative of log f where f is positive, or None if there is no exact one."""
    live, slope = log_f > -np.inf, np.full(len(x), np.nan)
    if dlogpdf is not None:
        slope[live] = Caller.pointwise(dlogpdf, density.support, x[live])[1]
    elif density.graph is None:
        return None
    else:
        try:
            slope[live] = run(density.graph.slope, x[live])[0]
        except Untraceable:
            return None
    return slope
