"""What a user gave `verify` to compare the draws with."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from ...arrays import Array
from ...density.density import Density
from ...distributions import as_target
from ...distributions.wrapped import WrappedFrozen
from ...errors import show
from ...proposal import Proposal
from ...support import Support
from ...target import Target
from ..tables import label

# How far rounding, or a quadrature, may take a cdf beyond 0 and 1.
_OVERSHOOT = 1e-6


@attrs.frozen
class Reference:
    """A distribution, a cdf, or both. A bare cdf has the support of the draws."""

    name: str
    support: Support
    target: Target | None
    function: Callable[..., Any] | None

    @classmethod
    def parse(cls, given: Any, support: Support) -> Reference:
        """``support`` is that of the draws."""
        try:
            target = as_target(given)
        except TypeError:
            function = getattr(given, "cdf", given)
            # A SciPy family that lacks its parameters is callable, and has a cdf, too.
            if isinstance(given, type) or hasattr(given, "freeze"):
                raise
            if not callable(function):
                raise TypeError(
                    f"reference must be a distribution or a cdf, got {label(given)}"
                ) from None
            return cls("the given cdf", support, None, function)
        own = Support.parse(target.support, target._formula().integer)
        if support.shape and own.pairs() == (-np.inf, np.inf) and not hasattr(target, "cdf"):
            # As with a sampler's own target, one that declares no support takes the dimension.
            own = Support.parse([(None, None)] * support.shape[0], own.integer)
        if own.integer != support.integer or own.shape != support.shape:
            raise TypeError(f"the reference is {_kind(own)} but the target is {_kind(support)}")
        function = getattr(target, "cdf", getattr(given, "cdf", None))
        # SciPy's fall-back integrates anew for each point, or lists every integer up to it.
        if isinstance(target, WrappedFrozen) and not target.writes("_cdf"):
            function = None
        return cls(label(target), own, target, function)

    @property
    def sampled(self) -> Proposal | None:
        return self.target if isinstance(self.target, Proposal) else None

    def density(self) -> Density:
        assert self.target is not None
        return Density.of(self.target, self.support, owner="reference")

    def cdf(self, x: Array) -> Array:
        """The function's values, whether it was written for arrays or for one point."""
        assert self.function is not None
        support = self.support
        inside = np.clip(x, support.low, support.high)
        # A formula such as x**3 is a cdf only on the support.
        points: Array = (inside if self.target is None else x).astype(support.dtype)
        try:
            values = np.asarray(self.function(points), dtype=float)
        except (TypeError, ValueError):
            values = np.empty(0)
        if values.shape != (len(x),):
            values = np.array([float(self.function(point)) for point in points])
        if support.integer and self.target is None:
            values = np.where(x < support.low, 0.0, values)
        if not (is_share := np.abs(values - 0.5) < 0.5 + _OVERSHOOT).all():
            i = is_share.argmin()
            raise ValueError(
                f"reference must be a cdf, with values from 0 to 1, but it gave {values[i]:.6g} "
                f"at x = {show(x[i])}"
            )
        return values


def _kind(support: Support) -> str:
    if support.shape:
        return f"{support.shape[0]}-dimensional"
    return "on the integers" if support.integer else "continuous on the line"
