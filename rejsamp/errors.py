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

    Bad arguments raise `TypeError` or `ValueError` instead, and an exception from a bug in the
    density reaches its author as it is.

    Parameters
    ----------
    message : str
    x, row : optional
        Kept as attributes.

    Attributes
    ----------
    x : float, ndarray or None
        The point at which the trouble showed, where there is one.
    row : int, tuple of int or None
        In a call for many densities or parameter values, the index of the one at fault.

    Examples
    --------
    >>> import rejsamp as rs
    >>> try:
    ...     rs.RejectionSampler(rs.Target.from_pdf(lambda x: x, (-1, 1)))
    ... except rs.RejectionSamplingError as error:
    ...     print(type(error).__name__, error.x < 0)
    DensityError True
    """

    def __init__(self, message: str, *, x: Any = None, row: Any = None) -> None:
        super().__init__(message)
        self.x, self.row = x, row


class DensityError(RejectionSamplingError):
    """The function is not a density, or not one that doubles can resolve.

    It is negative, NaN or complex on its support, is zero everywhere, or has no finite integral.
    Or its value at a point is not fixed: it is random, has changed since the sampler was made, or
    depends on the other points in its batch. Or a proposal's draws disagree with its density.

    Examples
    --------
    >>> import rejsamp as rs
    >>> rs.RejectionSampler(rs.Target.from_pdf(lambda x: x / x.sum(), (0, 1)))
    ... # doctest: +IGNORE_EXCEPTION_DETAIL
    Traceback (most recent call last):
    DensityError: The pdf's value at a point depends on the other points in its batch
    """


class EnvelopeError(RejectionSamplingError):
    """The envelope does not lie above the target, or cannot be shown to.

    A given M is too small or a given squeeze too high, no finite M exists for the proposal, or
    ``require_proof`` cannot be met. `batches` and `to_dask`, which cannot recall their draws, also
    raise it if an estimated envelope turns out wrong.

    Attributes
    ----------
    required_M : float or None
        A constant that is large enough, where the given one was too small.

    Examples
    --------
    >>> import rejsamp as rs
    >>> try:
    ...     rs.RejectionSampler(rs.Normal(), rs.Cauchy(), M=1.2)
    ... except rs.EnvelopeError as error:
    ...     print(round(error.required_M, 1))
    1.5
    """

    def __init__(
        self, message: str, *, x: Any = None, row: Any = None, required_M: float | None = None
    ) -> None:
        super().__init__(message, x=x, row=row)
        self.required_M = required_M


class BudgetError(RejectionSamplingError):
    """The draws would take more proposals than ``max_proposals``, or a stated limit is passed.

    Examples
    --------
    >>> import rejsamp as rs
    >>> sampler = rs.RejectionSampler(rs.Normal(), rs.Cauchy(), M=1e6, max_proposals=10**4)
    >>> sampler.sample(100)  # doctest: +IGNORE_EXCEPTION_DETAIL
    Traceback (most recent call last):
    BudgetError: 100 draws would take more than max_proposals = 10,000
    """


class NotLogConcaveError(RejectionSamplingError):
    """A method for log-concave targets met a target that is not.

    `RejectionSampler` and `ConditionalSampler` take any shape.

    Examples
    --------
    >>> import rejsamp as rs
    >>> rs.AdaptiveRejectionSampler(rs.Cauchy())  # doctest: +IGNORE_EXCEPTION_DETAIL
    Traceback (most recent call last):
    NotLogConcaveError: The target is not log-concave
    """


class EnvelopeWarning(UserWarning):
    """There is evidence against an envelope.

    At set-up: a mode may have been missed, and ``points`` or more ``effort`` may find it; or the
    density mixes the points of a batch, and so is called on one at a time. While drawing: the
    envelope was found wrong and has been repaired. The message says what that means for this
    call's draws; those of earlier calls stay as they were.

    Examples
    --------
    To stop at such evidence:

    >>> import warnings
    >>> import rejsamp as rs
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", rs.EnvelopeWarning)
    ...     draws = rs.RejectionSampler(rs.Normal(), rng=0).sample(10)
    """


class WeightWarning(UserWarning):
    """A few points carry most of the weight f/g, so estimates are unreliable or a chain sticks.

    Use a proposal that is wider than the target, with heavier tails.

    Examples
    --------
    >>> import warnings
    >>> import rejsamp as rs
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     _ = rs.importance_sample(rs.Normal(6, 1), rs.Normal(), 1000, rng=0)
    >>> caught[0].category.__name__
    'WeightWarning'
    """


class Guarantee(enum.StrEnum):
    """Why the envelope is believed to lie above the target. Each member is a string.

    Attributes
    ----------
    PROVEN
        By bounds on the density over its support.
    ESTIMATED
        By a numerical search, which can miss a narrow mode.
    ASSERTED
        By the user, who gave M.

    Examples
    --------
    >>> import rejsamp as rs
    >>> rs.RejectionSampler(rs.Normal()).guarantee == rs.Guarantee.PROVEN == "proven"
    True
    """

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
