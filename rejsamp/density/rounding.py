"""The rounding error in values of log f."""

from __future__ import annotations

import attrs
import numpy as np

from ..arrays import EPS, Array

# Rounding noise in log f, or the mass of one double, beyond which draws are no longer right.
MAX_NOISE = 1e-3
# Below this a pdf has lost digits to underflow, or soon will.
LOG_UNDERFLOW = -690.0
# The least normal double. A factor of the pdf may be subnormal long before the pdf itself is, so
# this, and not the spacing of subnormals, is taken for the absolute error of a computed pdf.
_LOG_ABSOLUTE_ERROR = float(np.log(np.finfo(float).tiny))
# The roundings in a typical formula.
_ROUNDINGS = 8


@attrs.frozen
class Rounding:
    """The least error that values of log f must be allowed.

    Attributes
    ----------
    epsilon : float
        The relative precision of the function's results.
    underflows : bool
        Whether log f is the log of a computed pdf, which loses digits near the least double.
    floor : float
        For large terms that cancel inside the function, out of sight.
    """

    epsilon: float = EPS
    underflows: bool = False
    floor: float = 1e-9

    def __call__(self, log_f: Array) -> Array:
        """It is finite where f is zero, so that a squeeze above such a point is a violation."""
        log_f = np.where(np.isfinite(log_f), log_f, 0.0)
        error: Array = self.floor + _ROUNDINGS * self.epsilon * (1 + np.abs(log_f))
        if self.underflows:
            with np.errstate(under="ignore", over="ignore"):
                error += np.exp(_LOG_ABSOLUTE_ERROR - log_f)
        return error
