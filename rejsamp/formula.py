"""The function that a user wrote, found among the four methods that they may write."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from typing import Any, Self

import attrs
import numpy as np

from .errors import show

_METHODS = ("logpdf", "logpmf", "pdf", "pmf")


@attrs.frozen
class Formula:
    """A user's function as one of a single point, and which of the four forms it is.

    Attributes
    ----------
    function : callable
        As the user wrote it.
    name : str
        "pdf", "logpdf", "pmf" or "logpmf".
    args : tuple
        Passed after the point.
    names : tuple of str
        If the function takes one argument for each axis, their names; otherwise empty.
    is_ours : bool
        Whether it is all this package's code, which takes batches and never changes.
    """

    function: Callable[..., Any]
    name: str
    args: tuple[Any, ...] = ()
    names: tuple[str, ...] = ()
    is_ours: bool = False

    def __call__(self, point: Any) -> Any:
        """At one point, at a batch with coordinates on its last axis, or at a list of those."""
        if not self.names:
            return self.function(point, *self.args)
        if not isinstance(point, list):
            axes = range(len(self.names))
            point = [point[i] if point.ndim == 1 else point[..., i] for i in axes]
        return self.function(*point, *self.args)

    @property
    def is_log(self) -> bool:
        return self.name.startswith("log")

    @property
    def integer(self) -> bool:
        return self.name.endswith("pmf")

    @property
    def parameters(self) -> tuple[str, ...]:
        """The arguments after the point that have no default and that ``args`` leaves unfilled."""
        required, _ = _positional(self.function)
        return required[len(self.names) or 1 : max(0, len(required) - len(self.args))]

    def given(self, *parameters: Any) -> Formula:
        """The function of x alone, at these values of its parameters."""
        return attrs.evolve(self, args=(*parameters, *self.args))

    def jointly(self, n_parameters: int) -> Formula:
        """The function of one point whose coordinates are x and then the parameters."""
        required, _ = _positional(self.function)
        unnamed = (f"x{i}" for i in range(len(required), 1 + n_parameters))
        return attrs.evolve(self, names=(*required[: 1 + n_parameters], *unnamed))

    def readings(self, shape: tuple[int, ...]) -> list[Formula]:
        """How its signature lets it take a point of this shape: whole, by axis, or either."""
        if self.names or not shape or (d := shape[0]) == 1:
            return [self]
        required, most = _positional(self.function)
        # An argument with a default is a setting, and not an axis.
        has_axes = len(required) >= d or most == math.inf
        if not (has_axes and len(required) <= d + len(self.args) <= most):
            return [self]
        by_axis = self.jointly(d - 1)
        return [by_axis] if len(required) > 1 + len(self.args) else [self, by_axis]

    def at(self, x: Any) -> str:
        """A point, as messages name it: "x = 1.5" or "(mu, sigma) = (0, 2)"."""
        return f"({', '.join(self.names)}) = {show(x)}" if self.names else f"x = {show(x)}"


def _positional(function: Callable[..., Any]) -> tuple[tuple[str, ...], float]:
    """The names of the positional arguments that have no default, and the most that it takes."""
    if isinstance(function, np.ufunc):
        return tuple(f"x{i}" for i in range(function.nin)), function.nin
    written = function.pyfunc if isinstance(function, np.vectorize) else function
    try:
        arguments = inspect.signature(written).parameters.values()
    except (TypeError, ValueError):
        return (), math.inf
    positional = [a for a in arguments if a.kind in (a.POSITIONAL_ONLY, a.POSITIONAL_OR_KEYWORD)]
    most = math.inf if any(a.kind is a.VAR_POSITIONAL for a in arguments) else len(positional)
    return tuple(a.name for a in positional if a.default is a.empty), most


def _written_method(cls: type) -> str | None:
    """The most derived of the four methods, so that a subclass may override either form."""
    for base in cls.__mro__:
        if base is not HasDensity:
            for name in _METHODS:
                if name in vars(base):
                    return name
    return None


def any_signature(method: Callable[..., Any]) -> Callable[..., Any]:
    """Let type checkers accept an override with other arguments, such as ``pmf(self, k)``."""
    return method


def in_form(name: str, values: Any, written: Formula) -> Any:
    """Values of the form that was written, as those of the form called ``name``."""
    if name == written.name:
        return values
    with np.errstate(divide="ignore", over="ignore", under="ignore"):
        return np.exp(values) if written.is_log else np.log(values)


class HasDensity:
    """What targets and proposals share: write one form of the density, get the other."""

    support: Any = (-np.inf, np.inf)

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        if _written_method(cls) is None:
            raise TypeError(
                f"{cls.__name__} is abstract: write logpdf or pdf in a subclass "
                "(logpmf or pmf for integers)"
            )
        if (args or kwargs) and cls.__init__ is object.__init__:
            raise TypeError(f"{cls.__name__}() takes no arguments")
        return super().__new__(cls)

    def _formula(self) -> Formula:
        name = _written_method(type(self))
        assert name is not None
        return Formula(getattr(self, name), name)

    def _derive(self, name: str, x: Any, *more: Any) -> Any:
        """One of the four forms, from the one that was written."""
        written = self._formula()
        if written.integer != name.endswith("pmf"):
            kind = "an integer" if written.integer else "a continuous"
            raise TypeError(f"{type(self).__name__} is {kind} distribution: it has no {name}")
        return in_form(name, self._as_written(written, x, *more), written)

    def _as_written(self, written: Formula, x: Any, *more: Any) -> Any:
        return written.function(x, *more, *written.args)

    @any_signature
    def logpdf(self, x: Any, *more: Any) -> Any:
        """The log of the density.

        Parameters
        ----------
        x : array_like
            Points; in d dimensions, of shape ``(..., d)``.
        *more : array_like
            The other axes of a density that takes one argument for each, or its parameters.

        Returns
        -------
        float or ndarray

        Raises
        ------
        TypeError
            If the distribution is on the integers.

        Examples
        --------
        >>> import numpy as np
        >>> import rejsamp as rs
        >>> rs.Target.from_pdf(lambda x: np.exp(-x), (0, None)).logpdf([-1.0, 2.0])
        array([-inf,  -2.])
        """
        return self._derive("logpdf", x, *more)

    @any_signature
    def pdf(self, x: Any, *more: Any) -> Any:
        """The density, on the scale on which it was written.

        Parameters
        ----------
        x, *more : array_like
            As for `logpdf`.

        Returns
        -------
        float or ndarray

        Raises
        ------
        TypeError
            If the distribution is on the integers.

        Examples
        --------
        >>> import rejsamp as rs
        >>> rs.Target.from_pdf(lambda x, y: x * y, [(0, 1), (0, 4)]).pdf(0.5, [1, 3, 5])
        array([0.5, 1.5, 0. ])
        """
        return self._derive("pdf", x, *more)

    @any_signature
    def logpmf(self, x: Any, *more: Any) -> Any:
        """The log of the weight of an integer.

        Parameters
        ----------
        x : array_like
            Integers.
        *more : array_like
            The parameters of a pmf that takes any.

        Returns
        -------
        float or ndarray

        Raises
        ------
        TypeError
            If the distribution is continuous.

        Examples
        --------
        >>> import rejsamp as rs
        >>> rs.Target.from_pmf(lambda k: k, (0, 5)).logpmf([0, 1])
        array([-inf,   0.])
        """
        return self._derive("logpmf", x, *more)

    @any_signature
    def pmf(self, x: Any, *more: Any) -> Any:
        """The weight of an integer, on the scale on which it was written.

        Parameters
        ----------
        x, *more : array_like
            As for `logpmf`.

        Returns
        -------
        float or ndarray

        Raises
        ------
        TypeError
            If the distribution is continuous.

        Examples
        --------
        >>> import rejsamp as rs
        >>> rs.Target.from_pmf(lambda k, q: q**k, (0, None)).pmf([0, 1, 2], 0.5)
        array([1.  , 0.5 , 0.25])
        """
        return self._derive("pmf", x, *more)
