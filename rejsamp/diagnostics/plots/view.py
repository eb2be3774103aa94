"""Which stretches of an axis to show, and on what scale."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Literal

import attrs
import numpy as np

from ...arrays import Array
from ...support import Support
from .canvas import VERBATIM

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The quantiles that stand for a distribution.
LEVELS = (np.arange(1000) + 0.5) / 1000
# The share of the mass that a view may leave out at each end, before margins are added.
TAIL = 0.004
_MOST_VIEWS = 3
_MOST_BARS = 120
# A tail is heavy if its last tenfold fall in mass takes this many times the distance of the one
# before. That is 0.6 for the normal, 1 for an exponential and 1.6 for Student's t with df = 3.
_HEAVY = 1.4
# With a range of this many interquartile ranges, a linear axis would hide the body.
_WIDE = 30
# Quartiles of a positive variable that are this factor apart call for a log axis.
_MANY_SCALES = 30
# A heavy tail gets a log axis if the mass starts within this many interquartile ranges of zero.
_NEAR_ZERO = 4
# A mode has at least this many of the quantiles. A gap parts two modes if it is this many times
# the width of that many quantiles on the wider side, and on the narrower side.
_LEAST_MODE, _GAP_TO_WIDER, _GAP_TO_NARROWER = 10, 5, 100
# As shares of a view's width: its margin, the further room for a wider proposal, and how near an
# end of the support must be to be shown.
_MARGIN, _PROPOSAL_MARGIN, _NEAR_END = 0.15, 0.3, 0.2
# Mass this many widths from zero is drawn about an origin of its own, or ticks would be too long.
_FAR = 1e3


@attrs.frozen(eq=False)
class View:
    """A stretch of one axis.

    Attributes
    ----------
    typical : ndarray
        Evenly spaced quantiles of the mass in it.
    origin : float
        Taken from x before it is drawn, where the mass is narrow and far from zero.
    core : float
        The half-width of the linear part of "asinh".
    log_heights : bool
        Whether a heavy tail would be invisible on a linear axis of density.
    """

    name: str
    low: float
    high: float
    typical: Array
    integer: bool
    scale: Literal["linear", "log", "asinh"] = "linear"
    origin: float = 0.0
    core: float = 1.0
    log_heights: bool = False

    @property
    def has_bars(self) -> bool:
        return self.integer and self.scale == "linear" and self.high - self.low <= _MOST_BARS

    def contains(self, x: Array) -> Array:
        return (x >= self.low) & (x <= self.high)

    def log_stretch(self, x: Array) -> Array:
        """What to add to a log-density so that, on a log axis, area still stands for mass."""
        return np.log(x) if self.scale == "log" else np.zeros(len(x))

    def log_jacobian(self, x: Array) -> Array:
        """The log of how much x lies in a unit of the axis as drawn, up to a constant."""
        is_asinh = self.scale == "asinh"
        return np.log(np.hypot(x - self.origin, self.core)) if is_asinh else self.log_stretch(x)

    def quantity(self, name: str) -> str:
        """The label of a density that has been stretched."""
        return f"{name} per unit of ln {self.name}" if self.scale == "log" else name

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

    def bins(self, n: int) -> tuple[Array, Array]:
        """The edges of about n bins, and the widths that turn their masses into densities."""
        if not self.integer:
            edges = self.grid(n + 1)
        elif self.has_bars or self.scale != "linear":
            edges = np.append(self.grid(n), self.high + 1) - 0.5
        else:
            # One even width, or weights that alternate would make the bins alternate too.
            width = 2 * math.ceil((self.high - self.low) / (2 * n))
            edges = np.append(np.arange(self.low, self.high + 1, width), self.high + 1) - 0.5
        return edges, np.diff(np.log(edges) if self.scale == "log" else edges)

    def apply(self, ax: Axes, which: Literal["x", "y"] = "x", ticks: int = 5) -> None:
        """Give an axis of a panel this view's scale, limits and label."""
        axis = ax.xaxis if which == "x" else ax.yaxis
        set_scale = ax.set_xscale if which == "x" else ax.set_yscale
        if self.scale == "linear":
            ax.locator_params(which, nbins=ticks, integer=self.integer, min_n_ticks=1)
        else:
            set_scale(self.scale, **({"linear_width": self.core} if self.scale == "asinh" else {}))
            axis.set_ticks(self._decades(ticks + 2), minor=False)
            axis.set_major_formatter(lambda x, _: _tick(x))
            axis.set_ticks([], minor=True)
        pad = 0.7 if self.has_bars else 0.0
        ax.set(**{f"{which}lim": (self.low - self.origin - pad, self.high - self.origin + pad)})
        shift = f" {'−' if self.origin > 0 else '+'} {abs(self.origin):.15g}"
        scale = " (asinh scale)" if self.scale == "asinh" else ""
        axis.set_label_text(self.name + (shift if self.origin else "") + scale, **VERBATIM)

    def _decades(self, most: int) -> Array:
        """Round ticks for a log or asinh axis: powers of ten, and 3 times them if those are few."""
        low, high = self.low - self.origin, self.high - self.origin
        least, greatest = (low, high) if self.scale == "log" else (self.core, max(-low, high))
        powers = 10.0 ** np.arange(np.floor(np.log10(least)), np.log10(greatest) + 1)
        choices = [np.outer(powers, [1, 3]).ravel()]
        choices += [powers[step - 1 :: step] for step in range(1, len(powers) + 1)]
        for ticks in choices:
            if self.scale == "asinh":
                ticks = np.concatenate([-ticks[::-1], [0], ticks])
            ticks = ticks[(low <= ticks) & (ticks <= high)]
            if len(ticks) <= most:
                break
        return ticks


def _tick(x: float) -> str:
    """A round number as "0.03", "1000" or "3e12"."""
    digits, _, exponent = f"{x:.4g}".partition("e")
    return (f"{digits}e{int(exponent)}" if exponent else digits).replace("-", "−")


def modes(typical: Array) -> list[Array]:
    """The quantiles, cut at gaps that dwarf the mass beside them, if there are few such gaps."""
    n, gaps = _LEAST_MODE, np.diff(typical)
    inner = np.arange(n, len(gaps) - n)
    beside = np.stack(
        [typical[inner] - typical[inner - n], typical[inner + 1 + n] - typical[inner + 1]]
    )
    wider, narrower = beside.max(axis=0), beside.min(axis=0)
    is_cut = gaps[inner] > np.maximum(_GAP_TO_WIDER * wider, _GAP_TO_NARROWER * narrower)
    cuts = inner[is_cut & (narrower > 0)] + 1
    return np.split(typical, cuts) if len(cuts) < _MOST_VIEWS else [typical]


def _has_heavy_tail(typical: Array, spread: float) -> bool:
    shares = TAIL * np.array([100, 10, 1])
    ends = np.quantile(typical, [shares, 1 - shares], method="nearest")
    before, last = np.abs(np.diff(ends)).T
    return bool(np.any(last > _HEAVY * np.maximum(before, spread)))


def view_of(name: str, typical: Array, support: Support, proposals: Array | None = None) -> View:
    """The view of the mass whose quantiles are ``typical``, within a support of one variable."""
    low, first, median, third, high = np.quantile(
        typical, [TAIL, 0.25, 0.5, 0.75, 1 - TAIL], method="nearest"
    )
    integer, start, end = support.integer, float(support.low), float(support.high)
    spread = max(third - first, float(integer))
    heavy = spread > 0 and (high - low > _WIDE * spread or _has_heavy_tail(typical, spread))
    # A wide gap in the body is the way to another mode, and not a tail.
    body = typical[2 * _LEAST_MODE : -2 * _LEAST_MODE]
    joined = np.diff(body).max(initial=0) < (high - low) / 2
    from_zero = start >= 0 and low < _NEAR_ZERO * spread
    few_integers = integer and high - low <= _MOST_BARS / 2
    may_bend = joined and not few_integers
    if may_bend and low > 0 and (third > _MANY_SCALES * first or (heavy and from_zero)):
        return View(name, low, high, typical, integer, "log")
    if may_bend and heavy:
        core = 10.0 ** round(float(np.log10(spread)))
        origin = 0.0 if abs(median) < 2 * core else float(np.round(median / core) * core)
        return View(name, low, high, typical, integer, "asinh", origin, core, log_heights=True)

    width = max(high - low, float(integer), 8 * np.spacing(abs(median)))
    low, high = low - _MARGIN * width, high + _MARGIN * width
    if proposals is not None:
        # Some of the room in which a wider proposal wastes its draws.
        ends = np.quantile(proposals, [0.02, 0.98], method="nearest")
        low = min(low, max(ends[0], low - _PROPOSAL_MARGIN * width))
        high = max(high, min(ends[1], high + _PROPOSAL_MARGIN * width))
    low = start if low - start < _NEAR_END * width else low
    high = end if end - high < _NEAR_END * width else high
    if integer:
        low, high = np.floor(low), np.ceil(high)
    origin = 0.0
    if abs(median) > _FAR * width:
        origin = float(np.round(median, -int(np.floor(np.log10(width)))))
    return View(name, low, high, typical, integer, "linear", origin, log_heights=joined and heavy)
