"""Pictures of a sampler on the line or on the integers."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ...arrays import Array, exp
from ..quadrature import Quadrature, mesh_of
from ..subject import Subject
from . import canvas
from .view import View, views

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DOTS = 1200
_MOST_PROPOSALS = 2**18
_BINS = 70


class LinePlot:
    """The target under its envelope, and a histogram of draws."""

    def __init__(self, subject: Subject) -> None:
        self.subject = subject
        self.proposals = subject.propose(4096)
        self.quadrature = Quadrature(mesh_of(subject, self.proposals[:2048]))
        self.rate = exp(self.quadrature.log_integral - subject.envelope.log_M)

    def main_panel(self, ax: Axes) -> None:
        (view,) = views(self.quadrature, self.proposals, separate=False)
        self._envelope(ax, view)
        canvas.legend(ax)

    def figure(self, draws: Array | str) -> Figure:
        """``draws`` is the reason for their absence if there are none."""
        shown = views(self.quadrature, self.proposals, separate=True)
        figure = canvas.new_figure(max(9.0, 3.8 * len(shown)), 3.8 if len(shown) == 1 else 6.4)
        # One view has its two panels side by side; several have a column each.
        grid = (1, 2) if len(shown) == 1 else (2, len(shown))
        panels = figure.subplots(*grid, squeeze=False).reshape(2, -1)
        for view, upper, lower in zip(shown, *panels, strict=True):
            self._envelope(upper, view)
            self._histogram(lower, view, draws)
        canvas.legend(panels[0, 0])
        canvas.legend(panels[1, 0])
        return figure

    def _curve(self, view: View) -> Array:
        """Points at which to draw a function: the quantiles catch a mode narrower than the grid."""
        x = np.union1d(view.grid(1500), view.typical[view.contains(view.typical)])
        knots = self.subject.knots
        x = x if knots is None else np.union1d(x, knots[view.contains(knots)])
        return np.extract(self.subject.envelope.interior.contains(x), x)

    def _limits(
        self, view: View, log_f: Array, log_hat: Array, in_logs: bool
    ) -> tuple[float, float]:
        """The logs of the least and the greatest height to show; -inf asks for a linear axis."""
        levels = self.subject.log_f(view.typical) + view.log_stretch(view.typical)
        least, low, usual, high, most = np.quantile(
            levels[levels > -np.inf], [0.004, 0.1, 0.7, 0.9, 0.996], method="nearest"
        )
        peak, top = log_f.max(), max(log_f.max(), log_hat[log_hat < np.inf].max(initial=-np.inf))
        if view.scale == "linear" and peak > most + 1:
            # A pole has no top to show.
            top = peak = min(peak, usual + 1)
        wide = view.scale == "asinh" or high - low > math.log(300) or top > peak + math.log(30)
        if wide or in_logs:
            bottom = min(least - 2, peak - 4)
            return bottom, top + 0.3 * (top - bottom)
        return -np.inf, top + math.log(1.3)

    def _envelope(self, ax: Axes, view: View) -> None:
        subject, envelope, x = self.subject, self.subject.envelope, self._curve(view)
        log_f, log_hat, log_squeeze = (
            function(x) + view.log_stretch(x)
            for function in (subject.log_f, envelope.log_hat, envelope.log_squeeze)
        )
        # A hull is made of straight lines in the log of the density.
        bottom, top = self._limits(view, log_f, log_hat, in_logs=subject.knots is not None)
        # Heights are as the target was written, over a power of ten if they are out of range.
        middle = top if bottom == -np.inf else (top + bottom) / 2
        decades = round(middle / math.log(10)) if abs(middle) > 100 else 0

        def height(log_height: Array | float) -> Array:
            shifted = np.minimum(log_height, top + 5) - decades * math.log(10)
            heights: Array = np.exp(np.minimum(shifted, 700))
            return heights

        curves = [(log_hat, "envelope", canvas.HAT), (log_f, "target", canvas.TARGET)]
        if np.any(log_squeeze > -np.inf):
            # Chords end at a hull's outermost points, and do not drop from there.
            log_squeeze[(log_squeeze == -np.inf) & (subject.knots is not None)] = np.nan
            curves.insert(1, (log_squeeze, "squeeze", canvas.SQUEEZE))
        for values, name, colour in curves:
            if not view.has_bars:
                ax.plot(x - view.origin, height(values), color=colour, lw=1.3, label=name)
            elif name == "target":
                ax.bar(x - view.origin, height(values), 0.8, color="0.85", label=name, zorder=0)
            else:
                at = x - view.origin
                ax.hlines(height(values), at - 0.45, at + 0.45, colour, label=name, zorder=3)
        if subject.knots is not None:
            knots = subject.knots[view.contains(subject.knots)]
            marks = height(subject.log_f(knots) + view.log_stretch(knots))
            ax.plot(knots - view.origin, marks, "o", color=canvas.TARGET, ms=3, label="hull points")

        points, log_heights = self._trials(view)
        accepted = log_heights < subject.log_f(points)
        log_heights = log_heights + view.log_stretch(points)
        if view.has_bars:
            points = points + subject.rng.uniform(-0.35, 0.35, len(points))
        for kept, name, colour in canvas.fates(accepted):
            dots = (points[kept] - view.origin, height(log_heights[kept]))
            ax.scatter(*dots, s=4, color=colour, lw=0, alpha=0.7, label=name)

        view.apply(ax)
        if bottom > -np.inf:
            ax.set_yscale("log")
        ax.set_ylim(float(height(bottom)), float(height(top)))
        name = view.quantity("weight" if view.integer else "density")
        ax.set_ylabel(f"{name} / 1e{decades}" if decades else name)

    def _trials(self, view: View) -> tuple[Array, Array]:
        """Proposals that fall in the view, and the logs of their heights under the hat."""
        subject = self.subject
        share = max(view.contains(self.proposals).mean(), _DOTS / _MOST_PROPOSALS)
        points = subject.propose(math.ceil(_DOTS / share))
        points = points[view.contains(points)]
        if not len(points):
            return points, points
        return points, subject.envelope.log_hat(points) + np.log(subject.rng.random(len(points)))

    def _histogram(self, ax: Axes, view: View, draws: Array | str) -> None:
        x = self._curve(view)
        log_f, log_integral = (
            self.subject.log_f(x) + view.log_stretch(x),
            self.quadrature.log_integral,
        )
        bottom, top = self._limits(view, log_f, log_f, in_logs=False)
        style: dict[str, Any] = {"color": canvas.ACCEPTED, "alpha": 0.45, "lw": 0}
        if isinstance(draws, str):
            canvas.say(ax, draws)
        else:
            edges = view.grid(_BINS + 1)
            edges = np.append(edges, edges[-1] + 1) - 0.5 if view.integer else edges
            widths = np.diff(np.log(edges) if view.scale == "log" else edges)
            heights = np.histogram(draws, edges)[0] / len(draws) / widths
            name = f"{len(draws):,} draws"
            if view.has_bars:
                ax.bar(edges[:-1] + 0.5 - view.origin, heights, 0.8, label=name, **style)
            else:
                ax.stairs(heights, edges - view.origin, fill=True, label=name, **style)
        line = "o" if view.has_bars else "-"
        name = "target, normalised"
        ax.plot(
            x - view.origin,
            np.exp(log_f - log_integral),
            line,
            color=canvas.TARGET,
            lw=1.3,
            ms=3,
            label=name,
        )
        view.apply(ax)
        if bottom > -np.inf:
            ax.set_yscale("log")
        ax.set_ylim(*(exp(min(end - log_integral, 700)) for end in (bottom, top)))
        ax.set_ylabel(view.quantity("probability" if view.integer else "probability density"))
