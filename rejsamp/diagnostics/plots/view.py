"""Which stretches of the line to show, and on what scale."""

from __future__ import annotations

from typing import TYPE_CHECKING

import attrs
import numpy as np

from ...arrays import Array
from ..quadrature import Quadrature

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEVELS = (np.arange(1000) + 0.5) / 1000
_MOST_VIEWS = 3
_MOST_BARS = 120
# The ratio of the range to the quartiles' beyond which a linear axis would hide the body.
_HEAVY = 30


@attrs.frozen(eq=False)
class View:
    """A stretch of the line.

    Attributes
    ----------
    typical : ndarray
        Evenly spaced quantiles of the mass in it.
    scale : {"linear", "log", "asinh"}
    origin : float
        Taken from x before it is drawn, where the mass is narrow and far from zero.
    core : float
        The half-width of the linear part of "asinh".
    """

    low: float
    high: float
    typical: Array
    integer: bool
    scale: str = "linear"
    origin: float = 0.0
    core: float = 1.0

    @property
    def has_bars(self) -> bool:
        return self.integer and self.scale == "linear" and self.high - self.low <= _MOST_BARS

    def contains(self, x: Array) -> Array:
        return (x >= self.low) & (x <= self.high)

    def log_stretch(self, x: Array) -> Array:
        """What to add to a log-density so that, on a log axis, area still stands for mass."""
        return np.log(x) if self.scale == "log" else np.zeros(len(x))

    def quantity(self, name: str) -> str:
        """The label of a density that has been stretched."""
        return f"{name} per unit of ln {self._variable}" if self.scale == "log" else name

    @property
    def _variable(self) -> str:
        return "k" if self.integer else "x"

    def grid(self, n: int) -> Array:
        """About n points from end to end, evenly spaced to the eye."""
        if self.has_bars:
            return np.arange(self.low, self.high + 1)
        ends = np.array([self.low, self.high]) - self.origin
        if self.scale == "log":
            x = np.geomspace(ends[0], ends[1], n)
        elif self.scale == "asinh":
            ends = np.arcsinh(ends / self.core)
            x = self.core * np.sinh(np.linspace(ends[0], ends[1], n))
        else:
            x = np.linspace(ends[0], ends[1], n)
        x = np.clip(x + self.origin, self.low, self.high)
        return np.unique(np.round(x) if self.integer else x)

    def apply(self, ax: Axes) -> None:
        if self.scale == "asinh":
            ax.set_xscale("asinh", linear_width=self.core)
            ax.locator_params(axis="x", numticks=7)
        elif self.scale == "log":
            ax.set_xscale("log")
        else:
            ax.locator_params(axis="x", nbins=5, integer=self.integer, min_n_ticks=1)
        pad = 0.7 if self.has_bars else 0.0
        ax.set_xlim(self.low - self.origin - pad, self.high - self.origin + pad)
        shift = f" {'−' if self.origin > 0 else '+'} {abs(self.origin):.15g}"
        ax.set_xlabel(self._variable + (shift if self.origin else ""))


def views(quadrature: Quadrature, proposals: Array, separate: bool) -> list[View]:
    """One view of all the mass or, with ``separate``, one for each of a few far-flung modes."""
    typical = quadrature.quantiles(_LEVELS)
    groups = _groups(typical) if separate else [typical]
    return [_view(quadrature, group, proposals if len(groups) == 1 else None) for group in groups]


def _groups(typical: Array) -> list[Array]:
    """Cut at gaps that dwarf the mass on one side, unless they are those of a thinning tail."""
    gaps = np.diff(typical)
    cuts = []
    for i in np.argsort(-gaps)[:20]:
        if 10 <= i < len(gaps) - 10:
            beside = (typical[i] - typical[i - 10], typical[i + 11] - typical[i + 1])
            if gaps[i] > max(5 * max(beside), 100 * min(beside), 0) and min(beside) > 0:
                cuts.append(i + 1)
    return np.split(typical, sorted(cuts)) if len(cuts) < _MOST_VIEWS else [typical]


def _view(quadrature: Quadrature, typical: Array, proposals: Array | None) -> View:
    low, first, median, third, high = np.quantile(
        typical, [0.004, 0.25, 0.5, 0.75, 0.996], method="nearest"
    )
    integer = quadrature.integer
    start, end = float(quadrature.domain.low), float(quadrature.domain.high)
    spread = max(third - first, float(integer))
    heavy = high - low > _HEAVY * spread and not (integer and high - low <= _MOST_BARS / 2)
    trim = len(typical) // 50
    # A wide gap in the body is the way to another mode, and not a tail.
    joined = np.diff(typical[trim : len(typical) - trim]).max() < (high - low) / 2
    if joined and low > 0 and (third > 30 * first or (heavy and start >= 0 and low < 4 * spread)):
        return View(low, high, typical, integer, "log")
    if joined and heavy:
        core = 10.0 ** round(float(np.log10(spread)))
        origin = 0.0 if abs(median) < 2 * core else float(np.round(median / core) * core)
        return View(low, high, typical, integer, "asinh", origin, core)

    width = max(high - low, float(integer), 8 * np.spacing(abs(median)))
    low, high = low - 0.15 * width, high + 0.15 * width
    if proposals is not None:
        # Some of the room in which a wider proposal wastes its draws.
        reach = np.quantile(proposals, [0.02, 0.98], method="nearest")
        low = min(low, max(reach[0], low - 0.3 * width))
        high = max(high, min(reach[1], high + 0.3 * width))
    low, high = (
        (start if low - start < 0.2 * width else low),
        (end if end - high < 0.2 * width else high),
    )
    if integer:
        low, high = np.floor(low), np.ceil(high)
    origin = 0.0
    if abs(median) > 1e3 * width:
        origin = float(np.round(median, -int(np.floor(np.log10(width)))))
    return View(low, high, typical, integer, "linear", origin)
