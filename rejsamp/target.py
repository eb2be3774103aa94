"""The abstract target, and targets made from a function or by truncation."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from .arrays import Traced, as_points
from .calling.caller import TRIAL_POINTS, Caller
from .formula import Formula, HasDensity, any_signature
from .support import Support

_UNBOUNDED = (-np.inf, np.inf)


class _ArgumentNames:
    """`Target.names`. Unlike a property, it gives way to a subclass's own attribute or field."""

    def __get__(self, target: Target | None, owner: type) -> tuple[str, ...] | None:
        if target is None:
            raise AttributeError("names")
        formula = target._formula()
        support = Support.parse(target.support, formula.integer)
        first, *others = formula.readings(support.shape)
        return (Caller(formula, support).formula if others else first).names or None


class Target(HasDensity):
    """A density to draw from. It need not be normalised.

    A subclass writes ``logpdf`` or ``pdf`` (``logpmf`` or ``pmf`` for integers) and gets the
    other. The method may take one point or an array of them. In d dimensions it takes a vector,
    or one argument for each axis. Further arguments are parameters, for `ConditionalSampler`.
    A subclass may also write ``dlogpdf``, the derivative of ``logpdf``, for the adaptive sampler.

    Attributes
    ----------
    support : (low, high), or a list of d such pairs
        The whole line by default. None is an open end. For integers both ends are included.
    log_normalizer : float or None
        The log of the density's integral, where it is known. It may be written as a method.
    names : tuple of str, or None
        The names of the arguments of a density that takes one for each axis. Plots label their
        axes with them, and a subclass may set its own.

    Raises
    ------
    TypeError
        On construction, if the class writes none of the four methods.

    Notes
    -----
    The value at a point must depend on that point alone, and must not change once a sampler is
    made. Units, such as those of Pint or Astropy, are dropped: points and draws are plain numbers.

    Examples
    --------
    >>> import numpy as np
    >>> import rejsamp as rs
    >>> class Banana(rs.Target):
    ...     support = [(-10, 10), (-10, 100)]
    ...
    ...     def logpdf(self, x, y):
    ...         return -(x**2) / 2 - (y - x**2) ** 2
    >>> Banana().names, float(Banana().pdf(0, 0))
    (('x', 'y'), 1.0)
    >>> rs.RejectionSampler(Banana(), rng=0).sample(5).shape
    (5, 2)
    """

    log_normalizer: Any = None
    names: Any = _ArgumentNames()

    @staticmethod
    def from_pdf(f: Callable[..., Any], support: Any = _UNBOUNDED, *, args: Any = ()) -> Target:
        """The target with density ``f(x, *args)``.

        Parameters
        ----------
        f : callable
            Written for one point or for an array of them; it need not be normalised. In d
            dimensions it takes a vector, or one argument for each axis. Arguments between the
            point and ``args`` are parameters, for `ConditionalSampler`.
        support : (low, high), or a list of d such pairs
            The whole line by default. None is an open end.
        args : tuple
            Passed last. Anything but a tuple is one argument.

        Returns
        -------
        Target
            Its methods take arrays, and give a density of zero outside the support.

        Raises
        ------
        TypeError
            If ``f`` is not callable.
        ValueError
            If the support is malformed or empty.

        Examples
        --------
        >>> import rejsamp as rs
        >>> ramp = rs.Target.from_pdf(lambda x, slope: slope * x, (0, 1), args=(2,))
        >>> ramp.pdf([0.25, 3.0])
        array([0.5, 0. ])
        """
        return _from_function(f, "pdf", support, args)

    @staticmethod
    def from_logpdf(f: Callable[..., Any], support: Any = _UNBOUNDED, *, args: Any = ()) -> Target:
        """The target with log-density ``f(x, *args)``, which is -inf where there is no mass.

        Parameters
        ----------
        f, support, args
            As for `from_pdf`.

        Returns
        -------
        Target

        Raises
        ------
        TypeError, ValueError
            As for `from_pdf`.

        Examples
        --------
        >>> import rejsamp as rs
        >>> plane = [(None, None)] * 2
        >>> rs.Target.from_logpdf(lambda mu, nu: -(mu**2) - nu**4, plane).names
        ('mu', 'nu')
        """
        return _from_function(f, "logpdf", support, args)

    @staticmethod
    def from_pmf(f: Callable[..., Any], support: Any = _UNBOUNDED, *, args: Any = ()) -> Target:
        """The target on the integers with weights ``f(k, *args)``.

        Parameters
        ----------
        f : callable
            It receives floats, since int64 powers overflow in silence, unless it needs integers,
            as an index does. The weights need not sum to 1.
        support : (low, high)
            Both ends are included. All integers by default; None is an open end.
        args : tuple
            As for `from_pdf`.

        Returns
        -------
        Target

        Raises
        ------
        TypeError, ValueError
            As for `from_pdf`.

        Examples
        --------
        >>> import rejsamp as rs
        >>> weights = [5, 0, 2]
        >>> rs.Target.from_pmf(lambda k: weights[k], (0, 2)).pmf([0, 2, 3])
        array([5., 2., 0.])
        """
        return _from_function(f, "pmf", support, args)

    @staticmethod
    def from_logpmf(f: Callable[..., Any], support: Any = _UNBOUNDED, *, args: Any = ()) -> Target:
        """The target on the integers with log-weights ``f(k, *args)``.

        Parameters
        ----------
        f, support, args
            As for `from_pmf`.

        Returns
        -------
        Target

        Raises
        ------
        TypeError, ValueError
            As for `from_pdf`.

        Examples
        --------
        >>> import rejsamp as rs
        >>> rs.Target.from_logpmf(lambda k: -k / 2, (0, None)).logpmf([-1, 4])
        array([-inf,  -2.])
        """
        return _from_function(f, "logpmf", support, args)

    def truncate(self, low: Any = None, high: Any = None) -> Target:
        """The target with the same values, on the part of its support between low and high.

        Parameters
        ----------
        low, high : float, sequence of d floats, or None
            None leaves that end as it is. For integers both ends are included.

        Returns
        -------
        Target
            For a ready-made distribution, its ``log_normalizer`` is the log of the mass that is
            left, where that can be computed accurately. Otherwise it is None.

        Raises
        ------
        ValueError
            If nothing of the support is left.

        Examples
        --------
        >>> import rejsamp as rs
        >>> tail = rs.Normal().truncate(low=4)
        >>> tail.support, round(tail.log_normalizer, 4)
        ((4.0, inf), -10.3601)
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
        narrower = FunctionTarget(formula, support.pairs(), untruncated(self))
        narrower.log_normalizer = self._log_mass_within(support)
        if hasattr(self, "dlogpdf"):
            narrower.dlogpdf = self.dlogpdf  # type: ignore[attr-defined]
        if support.shape and (names := axis_names(self, support.shape[0])):
            narrower.names = names
        return narrower

    def _log_mass_within(self, support: Support) -> float | None:
        return None


def known_log_normalizer(target: Target) -> float | None:
    """The log of the integral that a target declares, as an attribute or as a method."""
    known = target.log_normalizer
    known = known() if callable(known) else known
    return None if known is None else float(known)


def axis_names(target: Target, d: int) -> tuple[str, ...] | None:
    """The target's ``names``, unless a subclass uses that word for something else."""
    names = getattr(target, "names", None)
    if isinstance(names, str) or not isinstance(names, Sequence | np.ndarray) or len(names) != d:
        return None
    return tuple(map(str, names)) if all(isinstance(name, str) for name in names) else None


def untruncated(target: Target) -> Target:
    """What a target was cut from by `Target.truncate`, however many times; or else itself."""
    whole = target.whole if isinstance(target, FunctionTarget) else None
    return target if whole is None else whole


@attrs.define(eq=False, slots=False, repr=False)
class FunctionTarget(Target):
    """A formula on a support. Its methods take arrays, however the formula was written."""

    formula: Formula
    support: Any
    whole: Target | None = None

    def _formula(self) -> Formula:
        return self.formula

    @any_signature
    def logpdf(self, x: Any, *more: Any) -> Any:
        return self._derive("logpdf", x, *more)

    def _log_mass_within(self, support: Support) -> float | None:
        return None if self.whole is None else self.whole._log_mass_within(support)

    @cached_property
    def _caller(self) -> Caller:
        return Caller(self.formula, Support.parse(self.support, self.formula.integer))

    def _as_written(self, written: Formula, x: Any, *more: Any) -> Any:
        support = Support.parse(self.support, written.integer)
        nothing = -np.inf if written.is_log else 0.0
        if more and support.shape:
            x, more = np.stack(np.broadcast_arrays(x, *more), axis=-1), ()
        x = as_points(x)
        if any(isinstance(value, Traced) for value in (x, *more)):
            values = written.given(*more)(x) if more else self._traced(written, x)
            return np.where(support.contains(x), values, nothing)
        if more:
            x = np.stack(np.broadcast_arrays(x, *map(as_points, more)), axis=-1)
            low, high = np.array([support.pairs(), *[_UNBOUNDED] * len(more)], float).T
            support = Support(low, high, support.integer)
        if x.shape[x.ndim - len(support.shape) :] != support.shape:
            raise ValueError(
                f"this target takes points of shape (..., {support.low.size}), got shape {x.shape}"
            )
        inside = support.contains(x) | np.isnan(x).any(axis=-1) if more else support.contains(x)
        values, points = np.full(np.shape(inside), nothing), x[inside]
        if len(points):
            joint = more and Caller(written.jointly(len(more)), support, points[:TRIAL_POINTS])
            values[inside] = (joint or self._caller)(points)
        return values[()]

    def _traced(self, written: Formula, x: Any) -> Any:
        """The function at traced points, each given in the form in which it takes real ones."""
        caller = self._caller
        support = caller.support
        # Clipped, so that a cell across an end is bounded by the values inside.
        x = np.maximum(x, support.low) if np.isfinite(support.low).any() else x
        x = np.minimum(x, support.high) if np.isfinite(support.high).any() else x
        leading = x.shape[: x.ndim - len(support.shape)]
        points = x.reshape(-1, *support.shape)
        points = points.typed(np.dtype(int)) if caller.wants_integers else points
        formula = Formula(written.function, written.name, written.args, caller.formula.names)
        if caller.batched:
            return np.reshape(formula(points), leading)
        singly = points[:, None] if caller.wants_array else points
        values = [np.reshape(formula(singly[i]), ()) for i in range(len(singly))]
        return np.reshape(np.stack(values), leading)

    def __repr__(self) -> str:
        if self.whole is not None:
            return f"{self.whole!r} truncated to {self.support}"
        function = self.formula.function
        name = getattr(function, "__qualname__", type(function).__name__)
        return f"Target.from_{self.formula.name}({name}, support={self.support})"


def _from_function(f: Callable[..., Any], name: str, support: Any, args: Any) -> Target:
    if not callable(f):
        raise TypeError(f"from_{name} needs a function, got {type(f).__name__}")
    formula = Formula(f, name, args if isinstance(args, tuple) else (args,))
    return FunctionTarget(formula, Support.parse(support, formula.integer).pairs())
