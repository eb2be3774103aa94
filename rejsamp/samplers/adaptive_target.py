"""A target on the line as the hull methods call it: sparingly."""

from __future__ import annotations

import copy
from typing import Any, Self

import attrs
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


class _PointwiseCaller(Caller):
    """Calls a function one point at a time, and spends no evaluations on learning its ways."""

    def _learn(self, x: Array) -> None:
        self._tried = False

    def __call__(self, x: Array, *, forgiving: bool = False) -> Array:
        return np.array([self._one(point, forgiving) for point in x[:, None]])

    def _one(self, x: Array, forgiving: bool) -> float:
        first, self._tried = not self._tried, True
        try:
            return float(super().__call__(x, forgiving=forgiving)[0])
        except (TypeError, IndexError, AttributeError) as error:
            if not first:
                raise
            # It may have been written for arrays alone.
            self.wants_array = True
            try:
                return self._one(x, forgiving)
            except Exception:
                raise error from None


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
        self._dlogpdf = (
            None if dlogpdf is None else _PointwiseCaller(Formula(dlogpdf, "dlogpdf"), support)
        )
        self.pointwise = dlogpdf is not None and points is not None
        caller = (_PointwiseCaller if self.pointwise else Caller)(formula, support)
        density = Density(caller, formula.name)
        self.density = density if self.pointwise else density.traced()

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
            slope[live] = self._dlogpdf(x[live], forgiving=True)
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
        best = np.argsort(-knots.log_f[:, 0], kind="stable")[: 2 if self.pointwise else 3]
        best = best[knots.log_f[best, 0] > -np.inf]
        x, log_f = knots.x[best, 0], knots.log_f[best, 0]
        if self.pointwise:
            is_log = self.density.caller.formula.is_log
            self.density = attrs.evolve(
                self.density, sentinels=(x, log_f if is_log else np.exp(log_f))
            )
        else:
            self.density = self.density.confirmed(x)

    def fork(self) -> Self:
        """The same curve with a count of evaluations of its own."""
        other = copy.copy(self)
        caller, tally = copy.copy(self.density.caller), copy.copy(self.density.tally)
        other.density = attrs.evolve(self.density, caller=caller, tally=tally)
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
