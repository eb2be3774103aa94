"""The abstract target, and targets made from a function or by truncation."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from .arrays import Traced, as_points
from .calling.caller import Caller
from .formula import Formula, HasDensity
from .support import Support

_LINE = (-np.inf, np.inf)


class Target(HasDensity):
    """A density to draw from. It need not be normalised.

    A subclass writes ``logpdf`` or ``pdf`` (``logpmf`` or ``pmf`` for integers) and gets the
    other. It may also write ``dlogpdf``, the derivative of ``logpdf``, for the adaptive sampler.

    Attributes
    ----------
    support : (low, high), or a list of d such pairs
        The whole line by default. For integers both ends are included.
    log_normalizer : float or None
        The log of the density's integral, where it is known.
    """

    log_normalizer: Any = None

    @staticmethod
    def from_pdf(f: Callable[..., Any], support: Any = _LINE, *, args: Any = ()) -> Target:
        """The target with density ``f(x, *args)``."""
        return _from_function(f, "pdf", support, args)

    @staticmethod
    def from_logpdf(f: Callable[..., Any], support: Any = _LINE, *, args: Any = ()) -> Target:
        """The target with log-density ``f(x, *args)``."""
        return _from_function(f, "logpdf", support, args)

    @staticmethod
    def from_pmf(f: Callable[..., Any], support: Any = _LINE, *, args: Any = ()) -> Target:
        """The target on the integers with weights ``f(k, *args)``."""
        return _from_function(f, "pmf", support, args)

    @staticmethod
    def from_logpmf(f: Callable[..., Any], support: Any = _LINE, *, args: Any = ()) -> Target:
        """The target on the integers with log-weights ``f(k, *args)``."""
        return _from_function(f, "logpmf", support, args)

    def truncate(self, low: Any = None, high: Any = None) -> Target:
        """The target with the same values, on the part of its support between low and high.

        Parameters
        ----------
        low, high : float, sequence of d floats, or None
            None leaves that end as it is.
        """
        formula = self._formula()
        own = Support.parse(self.support, formula.integer)
        asked = np.broadcast_arrays(
            -np.inf if low is None else low, np.inf if high is None else high, own.low
        )
        cut = Support.parse(np.stack(asked[:2], axis=-1).tolist(), formula.integer)
        ends = np.stack([np.maximum(own.low, cut.low), np.minimum(own.high, cut.high)], axis=-1)
        try:
            support = Support.parse(ends, formula.integer)
        except ValueError:
            raise ValueError(
                f"cannot truncate to {cut.pairs()}: it lies outside the support {own.pairs()}"
            ) from None
        narrower = _FunctionTarget(formula, support.pairs(), self)
        if hasattr(self, "dlogpdf"):
            narrower.dlogpdf = self.dlogpdf  # type: ignore[attr-defined]
        return narrower


@attrs.define(eq=False, slots=False, repr=False)
class _FunctionTarget(Target):
    """A formula on a support. Its methods take arrays, however the formula was written."""

    formula: Formula
    support: Any
    _whole: Target | None = None
    _caller: Caller | None = attrs.field(default=None, init=False)

    def _formula(self) -> Formula:
        return self.formula

    def _derive(self, name: str, x: Any) -> Any:
        formula = self.formula
        if formula.integer != name.endswith("pmf"):
            return super()._derive(name, x)
        support = Support.parse(self.support, formula.integer)
        x = as_points(x)
        inside = support.contains(x)
        nothing = -np.inf if formula.is_log else 0.0
        if isinstance(x, Traced):
            values = np.where(inside, formula.function(x, *formula.args), nothing)
        else:
            if self._caller is None:
                self._caller = Caller(formula, support)
            values = np.full(np.shape(inside), nothing)
            values[inside] = self._caller(x[inside])
            values = values[()]
        if name == formula.name:
            return values
        with np.errstate(divide="ignore", over="ignore", under="ignore"):
            return np.exp(values) if formula.is_log else np.log(values)

    def logpdf(self, x: Any) -> Any:
        return self._derive("logpdf", x)

    def __repr__(self) -> str:
        if self._whole is not None:
            return f"{self._whole!r} truncated to {self.support}"
        function = self.formula.function
        name = getattr(function, "__qualname__", type(function).__name__)
        return f"Target.from_{self.formula.name}({name}, support={self.support})"


def _from_function(f: Callable[..., Any], name: str, support: Any, args: Any) -> Target:
    if not callable(f):
        raise TypeError(f"from_{name} needs a function, got {type(f).__name__}")
    formula = Formula(f, name, args if isinstance(args, tuple) else (args,))
    return _FunctionTarget(formula, Support.parse(support, formula.integer).pairs())
