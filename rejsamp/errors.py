"""What can go wrong, and how sure a sampler is that nothing has."""

from __future__ import annotations

import contextlib
import contextvars
import enum
import inspect
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np


class RejectionSamplingError(Exception):
    """Base class of every error about a density, an envelope or a budget.

    Attributes
    ----------
    x : float, ndarray or None
        The point at which the fault showed, where there is one.
    """

    def __init__(self, message: str, *, x: Any = None) -> None:
        super().__init__(message)
        self.x = x


class DensityError(RejectionSamplingError):
    """The function is not a density, or not one that doubles can resolve."""


class EnvelopeError(RejectionSamplingError):
    """The envelope does not lie above the target, or cannot be shown to.

    Attributes
    ----------
    required_M : float or None
        A constant that is large enough, where the given one was too small.
    """

    def __init__(self, message: str, *, x: Any = None, required_M: float | None = None) -> None:
        super().__init__(message, x=x)
        self.required_M = required_M


class BudgetError(RejectionSamplingError):
    """The draws would take more proposals than ``max_proposals``."""


class NotLogConcaveError(RejectionSamplingError):
    """A method for log-concave targets met a target that is not."""


class EnvelopeWarning(UserWarning):
    """An estimated envelope was too low. It was repaired and this call's draws corrected."""


class WeightWarning(UserWarning):
    """A few points carry most of the weight f/g, so estimates are unreliable or a chain sticks."""


class Guarantee(enum.StrEnum):
    """Why the envelope is believed to lie above the target, strongest reason first."""

    PROVEN = "proven"
    ESTIMATED = "estimated"
    ASSERTED = "asserted"

    def __repr__(self) -> str:
        return repr(self.value)


_RAISED = contextvars.ContextVar[tuple[type[Warning], ...]]("raised_warnings", default=())


@contextlib.contextmanager
def raising(*categories: type[Warning]) -> Iterator[None]:
    """Make `warn` raise these as exceptions, in this thread alone."""
    token = _RAISED.set(categories)
    try:
        yield
    finally:
        _RAISED.reset(token)


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the line of the user's code that called into this package."""
    if issubclass(category, _RAISED.get()):
        raise category(message)
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def weakest(guarantees: Iterable[Guarantee]) -> Guarantee:
    return max(guarantees, key=list(Guarantee).index)


def show(x: Any) -> str:
    """A point, as messages print it."""
    if np.ndim(x):
        return "(" + ", ".join(show(value) for value in x) + ")"
    return f"{float(x):.10g}"
