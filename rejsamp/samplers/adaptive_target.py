"""A target on the line as the hull methods call it: sparingly."""

from __future__ import annotations

import copy
from typing import Any, Self

import numpy as np

from ..arrays import Array
from ..calling.caller import Caller
from ..density.density import Density
from ..distributions import as_target
from ..envelopes.hull.knots import Knots, Noise
from ..errors import DensityError, show
from ..formula import Formula
from ..graph.tape import Untraceable
from ..support import Support
from ..tracing.trace import run


class Curve:
    """log f and its slope, for a continuous target in one dimension.

    Attributes
    ----------
    target : Target
    points : ndarray or None
        The user's starting points, checked.
    pointwise : bool
        Whether the function is called only at the points that the method itself needs.
    """

    def __init__(self, target: Any, points: Any, method: str, *, tangents: bool) -> None:
        self.target = as_target(target)
        formula = self.target._formula()
        support = Support.parse(self.target.support, formula.integer)
        if support.integer or support.shape:
            kind = "on the integers" if support.integer else f"{support.shape[0]}-dimensional"
            raise TypeError(
                f"{method} needs a continuous target in one dimension, but this one is {kind}: "
                "use RejectionSampler or IndependenceMetropolisSampler"
            )
        self.points = None if points is None else _as_points(points, support)
        dlogpdf = getattr(self.target, "dlogpdf", None) if tangents else None
        if dlogpdf is not None and not callable(dlogpdf):
            raise TypeError(f"dlogpdf must be a function, got {dlogpdf!r}")
        self._dlogpdf = None if dlogpdf is None else Formula(dlogpdf, "dlogpdf")
        self.pointwise, self._first = False, None
        if dlogpdf is None or self.points is None:
            self.density = Density.of(self.target)
        else:
            self.pointwise = True
            self.density, self._first = Density.pointwise(formula, support, self.points)

    def at_points(self) -> Array:
        """log f at the user's starting points."""
        assert self.points is not None
        return self(self.points) if self._first is None else self.checked(self.points, self._first)

    def __call__(self, x: Array) -> Array:
        """log f, which must be below +inf."""
        return self.checked(x, self.density(x))

    def checked(self, x: Array, log_f: Array) -> Array:
        """Values that came from ``density.probe``, once NaN and +inf are ruled out."""
        self.density.refuse_nan(x, log_f)
        for point in x[log_f == np.inf]:
            raise DensityError(
                f"The {self.density.name} is infinite at x = {show(point)}, and no hull can cover "
                "that. If it overflows, write it as a logpdf; for a pole use RejectionSampler.",
                x=float(point),
            )
        return log_f

    def slope(self, x: Array, log_f: Array) -> Array | None:
        """The derivative of log f where f is positive, or None if there is no exact one."""
        graph, live = self.density.graph, log_f > -np.inf
        slope = np.full(len(x), np.nan)
        if self._dlogpdf is not None:
            slope[live] = Caller.pointwise(self._dlogpdf, self.density.support, x[live])[1]
        elif graph is None:
            return None
        else:
            try:
                slope[live] = run(graph.slope, x[live])[0]
            except Untraceable:
                return None
        return slope

    def no_knots(self) -> Knots:
        """The ends of the support alone."""
        low, high = self.density.support.low[None], self.density.support.high[None]
        return Knots.empty(low, high, np.zeros(1, int), self.noise())

    def noise(self) -> Noise:
        """As far as is known: a function shows its precision only when it is called."""
        caller = self.density.caller
        return Noise(caller.epsilon, not caller.formula.is_log and self.density.graph is None)

    def watch(self, knots: Knots) -> None:
        """Remember log f at the best knots, to tell later whether the target has changed."""
        if not self.pointwise:
            best = np.argsort(-knots.log_f[:, 0], kind="stable")[:3]
            self.density = self.density.confirmed(knots.x[best[knots.log_f[best, 0] > -np.inf], 0])

    def fork(self) -> Self:
        """The same curve with a count of evaluations of its own."""
        other = copy.copy(self)
        other.density = self.density.recounted()
        return other


def _as_points(points: Any, support: Support) -> Array:
    try:
        x = np.array(points, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise TypeError(f"points must be a sequence of numbers, got {points!r}") from None
    if x.ndim != 1 or not len(x) or not np.isfinite(x).all():
        raise ValueError(f"points must be one or more finite numbers, got {points!r}")
    for point in x[~support.contains(x)]:
        raise ValueError(f"points must lie in the support {support.pairs()}, got {show(point)}")
    return np.unique(x)
