"""The function that a user wrote, found among the four methods that they may write."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Self

import attrs
import numpy as np

_METHODS = ("logpdf", "logpmf", "pdf", "pmf")


@attrs.frozen
class Formula:
    """``function(x, *args)``, and which of pdf, logpdf, pmf and logpmf it is."""

    function: Callable[..., Any]
    name: str
    args: tuple[Any, ...] = ()

    @property
    def is_log(self) -> bool:
        return self.name.startswith("log")

    @property
    def integer(self) -> bool:
        return self.name.endswith("pmf")


def _written_method(cls: type) -> str | None:
    """The most derived of the four methods, so that a subclass may override either form."""
    for base in cls.__mro__:
        if base is not HasDensity:
            for name in _METHODS:
                if name in vars(base):
                    return name
    return None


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

    def _derive(self, name: str, x: Any) -> Any:
        """One of the four forms, from the one that was written."""
        written = self._formula()
        if written.integer != name.endswith("pmf"):
            kind = "an integer" if written.integer else "a continuous"
            raise TypeError(f"{type(self).__name__} is {kind} distribution: it has no {name}")
        values = written.function(x, *written.args)
        if written.name == name:
            return values
        with np.errstate(divide="ignore", over="ignore", under="ignore"):
            return np.exp(values) if written.is_log else np.log(values)

    def logpdf(self, x: Any) -> Any:
        """The log of the density at ``x``."""
        return self._derive("logpdf", x)

    def pdf(self, x: Any) -> Any:
        """The density at ``x``."""
        return self._derive("pdf", x)

    def logpmf(self, x: Any) -> Any:
        """The log of the weight of the integer ``x``."""
        return self._derive("logpmf", x)

    def pmf(self, x: Any) -> Any:
        """The weight of the integer ``x``."""
        return self._derive("pmf", x)
