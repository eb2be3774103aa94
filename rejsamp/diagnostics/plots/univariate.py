"""Pictures of a sampler of one variable, continuous or integer."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...arrays import Array, exp
from ..subject import Subject
from . import canvas
from .law import law_of
from .titles import axis_labels
from .view import LEVELS, TAIL, View, modes, view_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PILOT_PROPOSALS = 4096
_DOTS = 1200
_MOST_PROPOSALS = 2**18
_CURVE_POINTS = 2500
_BINS = 60
# Heights get a log axis if the target's span this factor over the bulk of its mass, or if the hat
# is that factor above the target's peak.
_WIDE_TARGET, _HIGH_HAT = 300, 30
# In e-folds: how far above the usual heights a peak must be to count as a pole, and how far a log
# axis reaches below the least of them and below the peak.
_POLE, _BELOW_LEAST, _BELOW_PEAK = 1, 2, 4
_HEADROOM = 0.06
# Proposals at an integer are spread over its bar.
_JITTER = 0.35
# Heights whose log is beyond this are shown over a power of ten; beyond the next, exp overflows.
_LARGEST_PLAIN_LOG, _LARGEST_LOG = 100, 700
# The ratio panel zooms in on the ratios of all but this share of the mass, but no further than a
# range of _LEAST_RANGE, and not at all if they reach below _NO_ZOOM.
_LOOSEST, _LEAST_RANGE, _NO_ZOOM = 0.03, 1e-3, 0.7
# Ratios above 1 are violations. The axis goes up to this for them.
_HIGHEST_RATIO = 3
# A line with more turns than this fills its panel: weights that alternate, say, or the ratio to a
# hat of many steps. Moves below _UNSEEN of the panel's height do not count.
_MOST_TURNS, _UNSEEN = 80, 1e-3


class _Scene(NamedTuple):
    """What the envelope's panels show of one view: curves at x, and proposals at ``points``."""

    view: View
    x: Array
    log_f: Array
    log_hat: Array
    log_squeeze: Array
    points: Array
    log_hat_at_points: Array
    ratio_at_points: Array


class UnivariatePlot:
    """The target under its envelope, their ratio, and a histogram of draws."""

    def __init__(self, subject: Subject) -> None:
        self.subject = subject
        self.proposals = subject.propose(_PILOT_PROPOSALS)
        self.law = law_of(subject, self.proposals[: _PILOT_PROPOSALS // 2])
        self.rate = exp(self.law.log_integral - subject.envelope.log_M)

    def main_panel(self, ax: Axes) -> None:
        (view,) = self._views(separate=False)
        self._envelope(ax, self._scene(view))

    def figure(self, draws: Array | str) -> Figure:
        """``draws`` is the reason for their absence if there are none."""
        views = self._views(separate=True)
        n = len(views)
        if n == 1:
            figure = canvas.new_figure(9.6, 5.4)
            grid = figure.add_gridspec(2, 2, height_ratios=[5, 3], width_ratios=[4, 3])
            places = [grid[0, 0], grid[:, 1], grid[1, 0]]
        else:
            figure = canvas.new_figure(max(9.6, 3.8 * n), 8)
            grid = figure.add_gridspec(3, n, height_ratios=[4, 3, 4])
            places = [grid[row, column] for row in (0, 2, 1) for column in range(n)]
        panels = [figure.add_subplot(place) for place in places]
        for i, view in enumerate(views):
            main, histogram, ratio = panels[i::n]
            scene = self._scene(view)
            self._envelope(main, scene)
            self._ratio(ratio, scene)
            self._histogram(histogram, view, draws)
        figure.align_ylabels()
        return figure

    def _views(self, separate: bool) -> list[View]:
        """One view of all the mass or, with ``separate``, one for each of a few distant modes."""
        typical, domain = self.law.quantiles(LEVELS), self.law.domain
        (name,) = axis_labels(self.subject.target, (), domain.integer)
        groups = modes(typical) if separate else [typical]
        proposals = self.proposals if len(groups) == 1 else None
        return [view_of(name, group, domain, proposals) for group in groups]

    def _scene(self, view: View) -> _Scene:
        subject, envelope, knots = self.subject, self.subject.envelope, self.subject.knots
        # The quantiles catch a mode that is narrower than the grid.
        x = np.union1d(view.grid(_CURVE_POINTS), view.typical)
        if view.integer:
            # A grid with an even step would see only one branch of weights that alternate.
            x = np.union1d(x, x + 1)
        x = x if knots is None else np.union1d(x, knots)
        x = x[view.contains(x) & envelope.interior.contains(x)]

        share = max(view.contains(self.proposals).mean(), _DOTS / _MOST_PROPOSALS)
        points = subject.propose(math.ceil(_DOTS / share))
        points = points[view.contains(points)]
        tops = envelope.log_hat(points) if len(points) else points
        ratios, tops = np.exp(subject.log_f(points) - tops), tops + view.log_stretch(points)
        if view.has_bars:
            points = points + subject.rng.uniform(-_JITTER, _JITTER, len(points))
        functions = (subject.log_f, envelope.log_hat, envelope.log_squeeze)
        log_f, log_hat, log_squeeze = (function(x) + view.log_stretch(x) for function in functions)
        if knots is not None:
            # Chords end at a hull's outermost points, and do not drop from there.
            log_squeeze[log_squeeze == -np.inf] = np.nan
        return _Scene(view, x, log_f, log_hat, log_squeeze, points, tops, ratios)

    def _limits(
        self, view: View, log_f: Array, log_hat: Array, in_logs: bool = False
    ) -> tuple[float, float]:
        """The logs of the least and the greatest height to show; -inf asks for a linear axis."""
        levels = self.subject.log_f(view.typical) + view.log_stretch(view.typical)
        least, low, usual, high, most = np.quantile(
            levels[levels > -np.inf], [TAIL, 0.1, 0.7, 0.9, 1 - TAIL], method="nearest"
        )
        peak, top = log_f.max(), max(log_f.max(), log_hat[log_hat < np.inf].max(initial=-np.inf))
        if view.scale == "linear" and not view.integer and peak > most + _POLE:
            # A pole has no top to show.
            top = peak = min(peak, usual + _POLE)
        wide = high - low > math.log(_WIDE_TARGET) or top > peak + math.log(_HIGH_HAT)
        if in_logs or wide or view.log_heights:
            bottom = min(least - _BELOW_LEAST, peak - _BELOW_PEAK)
            return bottom, top + _HEADROOM * (top - bottom)
        return -np.inf, top + math.log1p(_HEADROOM)

    def _envelope(self, ax: Axes, scene: _Scene) -> None:
        view, knots = scene.view, self.subject.knots
        # A hull is made of straight lines in the log of the density.
        bottom, top = self._limits(view, scene.log_f, scene.log_hat, in_logs=knots is not None)
        # Heights are as the target was written, over a power of ten if they are out of range.
        middle = top if bottom == -np.inf else (top + bottom) / 2
        decades = round(middle / math.log(10)) if abs(middle) > _LARGEST_PLAIN_LOG else 0

        def height(log_height: Array | float) -> Array:
            shifted = np.minimum(log_height, top + 5) - decades * math.log(10)
            return np.asarray(np.exp(np.minimum(shifted, _LARGEST_LOG)))

        squeeze = height(scene.log_squeeze) if np.any(scene.log_squeeze > -np.inf) else None
        _curves(ax, view, scene.x, height(scene.log_f), height(scene.log_hat), squeeze)
        if knots is not None:
            at = np.isin(scene.x, knots)
            marks = scene.x[at] - view.origin, height(scene.log_f[at])
            ax.plot(*marks, "o", color=canvas.TARGET, ms=3, label="hull points")
        levels = self.subject.rng.random(len(scene.points))
        dots = scene.points - view.origin, height(scene.log_hat_at_points + np.log(levels))
        canvas.scatter_by_fate(ax, *dots, levels < scene.ratio_at_points)
        view.apply(ax)
        _set_heights(ax, float(height(bottom)), float(height(top)), bottom > -np.inf)
        name = view.quantity("weight" if view.integer else "density")
        ax.set_ylabel(f"{name} / 1e{decades}" if decades else name, **canvas.VERBATIM)

    def _ratio(self, ax: Axes, scene: _Scene) -> None:
        """The first panel with every height divided by the hat's, which parts curves that touch."""
        view, x = scene.view, scene.x
        f, squeeze = np.exp(scene.log_f - scene.log_hat), np.exp(scene.log_squeeze - scene.log_hat)
        has_squeeze = bool(np.any(squeeze > 0))
        usual = np.nan_to_num(np.where(squeeze > 0, squeeze, f)[np.isin(x, view.typical)])
        loosest = float(np.quantile(usual, _LOOSEST)) if len(usual) else 0.0
        loosest = min(loosest, self.rate)
        depth = max(1.3 * (1 - loosest), _LEAST_RANGE) if loosest > _NO_ZOOM else 1.0
        highest = min(np.nanmax(f, initial=1.0), _HIGHEST_RATIO)

        if _is_jagged(f, depth) and not view.has_bars:
            ax.plot(x - view.origin, f, color="0.88", lw=0.8, zorder=0, label="unaveraged")
            x, f, squeeze = _averages(view, x, f, squeeze)
        _curves(ax, view, x, f, np.ones(len(x)), squeeze if has_squeeze else None)
        # Proposals whose heights fall within the range shown.
        points, ratios = scene.points[::2], scene.ratio_at_points[::2]
        levels = 1 - depth * self.subject.rng.random(len(points))
        canvas.scatter_by_fate(ax, points - view.origin, levels, levels < ratios)
        view.apply(ax)
        ax.set_ylabel("target / envelope" + ("\nsqueeze / envelope" if has_squeeze else ""))
        ax.set_ylim(1 - depth, highest + _HEADROOM * depth)
        ax.ticklabel_format(axis="y", useOffset=False)

    def _histogram(self, ax: Axes, view: View, draws: Array | str) -> None:
        """Draws against the target's mass in each bin, which they should match even at a pole."""
        edges, widths = view.bins(_BINS)
        expected = np.diff(self.law.cdf(edges)) / widths
        at = edges - view.origin
        tallest = expected
        if isinstance(draws, str):
            canvas.say(ax, draws)
        else:
            seen = np.histogram(draws, edges)[0] / len(draws) / widths
            tallest, name = np.maximum(seen, expected), f"{len(draws):,} draws"
            if view.has_bars:
                ax.bar(at[:-1] + 0.5, seen, 0.8, label=name, **canvas.HISTOGRAM)
            else:
                ax.stairs(seen, at, fill=True, label=name, **canvas.HISTOGRAM)
        if view.has_bars:
            ax.hlines(expected, at[:-1] + 0.1, at[1:] - 0.1, canvas.TARGET, label="target")
        else:
            ax.stairs(
                expected, at, baseline=None, color=canvas.TARGET, label="target, bin averages"
            )
        view.apply(ax)

        usual = expected[np.searchsorted(edges[1:-1], view.typical[view.contains(view.typical)])]
        least, low, high = np.quantile(usual[usual > 0], [TAIL, 0.1, 0.9])
        if view.log_heights or high > _WIDE_TARGET * low:
            _set_heights(ax, least * math.exp(-_BELOW_LEAST), 1.5 * tallest.max(), True)
        else:
            _set_heights(ax, 0, (1 + _HEADROOM) * tallest.max(), False)
        name = view.quantity("probability" if view.integer else "probability density")
        ax.set_ylabel(name, **canvas.VERBATIM)


def _is_jagged(y: Array, height: float) -> bool:
    moves = np.diff(y[np.isfinite(y)])
    return bool(
        np.count_nonzero(np.diff(moves[np.abs(moves) > _UNSEEN * height] > 0)) > _MOST_TURNS
    )


def _averages(view: View, x: Array, f: Array, squeeze: Array) -> tuple[Array, Array, Array]:
    """The means of x and of the two ratios in each of the view's bins, where the hat is not 0."""
    edges, _ = view.bins(_BINS)
    known = np.isfinite(f)
    bins = np.searchsorted(edges[1:-1], x[known])
    counts = np.bincount(bins)
    x, f, squeeze = (
        (np.bincount(bins, values[known]) / counts)[counts > 0]
        for values in (x - view.origin, f, squeeze)
    )
    return x + view.origin, f, squeeze


def _curves(ax: Axes, view: View, x: Array, f: Array, hat: Array, squeeze: Array | None) -> None:
    """The three functions: as lines, as bars for a few integers, and as dots if f is jagged."""
    x, dotted = x - view.origin, _is_jagged(f, np.nanmax(f, initial=0))
    # Each is thinner than the one before, so that curves which coincide all show.
    curves = [(hat, "envelope", canvas.HAT, 2.0), (f, "target", canvas.TARGET, 1.0)]
    if squeeze is not None:
        curves.insert(1, (squeeze, "squeeze", canvas.SQUEEZE, 1.4))
    for y, name, colour, width in curves:
        if view.has_bars and name == "target":
            ax.bar(x, y, 0.8, color="0.87", label=name, zorder=0)
        elif view.has_bars:
            ax.hlines(y, x - 0.45, x + 0.45, colour, lw=width, label=name, zorder=3)
        elif dotted:
            ax.plot(x, y, "o", color=colour, ms=1 + 1.3 * width, mew=0, label=name)
        else:
            ax.plot(x, y, color=colour, lw=width, label=name)


def _set_heights(ax: Axes, bottom: float, top: float, in_logs: bool) -> None:
    if in_logs:
        ax.set_yscale("log")
    ax.set_ylim(bottom, top)
