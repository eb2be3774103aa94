"""The errors for values that no density has."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..calling.caller import Caller
from ..errors import DensityError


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


def negative(caller: Caller, name: str, point: Array, value: float) -> DensityError:
    return DensityError(
        f"The {name} is negative at {caller.formula.at(point)}, where it is {value:.6g}. If it is "
        f"a log-density, give it as log{caller.formula.name}; otherwise declare a support on "
        "which it is not negative.",
        x=point,
    )
