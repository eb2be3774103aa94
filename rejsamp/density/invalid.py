"""The errors for values that no density has."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, exp
from ..calling.caller import Caller
from ..errors import DensityError

# A negative value within so many roundings of a typical one is zero; so is this share of it, as
# an alternating sum leaves. Until a typical value is known, it is taken to be at least the last.
_ROUNDINGS, _CANCELLED, _LEAST_TYPICAL = 4096, 1e-9, 1e-2


def undefined(caller: Caller, name: str, points: Array) -> DensityError:
    """For a function that is NaN or complex, or that raises, at these points."""
    plainest = points[np.argmin(np.abs(np.abs(points) - 1).reshape(len(points), -1).sum(axis=1))]
    cause = caller.exception_at(plainest)
    symptom = "is NaN" if cause is None else f"raised {type(cause).__name__} ({cause})"
    remedy = "if a term overflows, write it as a logpdf"
    if cause is None and caller.is_complex_at(plainest):
        symptom, remedy = "is complex", "if it is an amplitude, give abs(psi)**2"
    error = DensityError(
        f"The {name} {symptom} at {caller.formula.at(plainest)}, inside its support "
        f"{caller.support.pairs()}. If the density does not live there, declare the "
        f"support; {remedy}.",
        x=plainest,
    )
    error.__cause__ = cause
    return error


def refuse_negative(
    caller: Caller, name: str, x: Array, size: Array, sign: Array, log_scale: float | None
) -> None:
    """Raise if ``sign · exp(size)`` is negative by more than the rounding of a typical value."""
    if log_scale is None:
        log_scale = size[(sign > 0) & np.isfinite(size)].max(initial=np.log(_LEAST_TYPICAL))
    log_rounding = log_scale + np.log(max(_ROUNDINGS * caller.epsilon, _CANCELLED))
    true = np.flatnonzero((sign < 0) & (size > log_rounding))
    if len(true):
        i = true[np.argmin(np.abs(size[true] - log_scale))]
        raise DensityError(
            f"The {name} is negative at {caller.formula.at(x[i])}, where it is "
            f"{-exp(size[i]):.6g}. If it is a log-density, give it as log{caller.formula.name}; "
            "otherwise declare a support on which it is not negative.",
            x=x[i],
        )
