"""Pictures of a sampler in several dimensions."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...arguments import import_extra
from ...arrays import Array
from ...support import Support
from ..subject import Subject
from . import canvas
from .titles import axis_labels
from .view import LEVELS, View, view_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_AXES = 6
_PROPOSALS = 2**14
_DOTS = 2000
# With fewer accepted proposals than this, all of them choose the view.
_LEAST_ACCEPTED = 50
_GRID = 120
_RATIO_BINS = 25
# The contours enclose these shares of the mass, as so many draws estimate them.
_ENCLOSED = np.array([0.99, 0.9, 0.5, 0.1])
_DRAWS_FOR_LEVELS = 4000


class MultivariatePlot:
    """Proposals over contours in the plane; above that, draws by pairs of axes."""

    def __init__(self, subject: Subject) -> None:
        self.subject = subject
        proposals = subject.propose(_PROPOSALS)
        log_ratio = np.fmax(subject.log_f(proposals) - subject.envelope.log_hat(proposals), -np.inf)
        self.ratios = np.exp(np.minimum(log_ratio, 0))
        self.accepted = subject.rng.random(len(proposals)) < self.ratios
        self.proposals, self.d = proposals, proposals.shape[1]
        self.rate = float(self.ratios.mean())

    def _typical(self, draws: Array | str) -> Array:
        if not isinstance(draws, str):
            return draws
        enough = self.accepted.sum() > _LEAST_ACCEPTED
        return self.proposals[self.accepted] if enough else self.proposals

    def _views(self, typical: Array) -> list[View]:
        support = self.subject.envelope.density.support
        names = axis_labels(self.subject.target, support.shape, integer=False)
        quantiles = np.quantile(typical[:, :MOST_AXES], LEVELS, axis=0, method="nearest")
        return [
            view_of(names[i], values, Support(support.low[i], support.high[i]))
            for i, values in enumerate(quantiles.T)
        ]

    def main_panel(self, ax: Axes, draws: Array | str) -> None:
        """Proposals and their fates, on the first two axes."""
        typical = self._typical(draws)
        views = self._views(typical)
        if self.d == 1:
            _marginal(ax, typical[:, 0], views[0])
            ax.set_ylabel(views[0].quantity("probability density"), **canvas.VERBATIM)
            return
        x, y = (self.proposals[:_DOTS, i] - views[i].origin for i in range(2))
        canvas.scatter_by_fate(ax, x, y, self.accepted[:_DOTS])
        if self.d == 2:
            self._contours(ax, typical, views)
        _frame(ax, views[0], views[1])

    def figure(self, draws: Array | str) -> Figure:
        """``draws`` is the reason for their absence if there are none."""
        if self.d > 2:
            return self._pairs(draws)
        figure = canvas.new_figure(4.4 * self.d + 3.2, 4.8)
        grid = figure.add_gridspec(1, self.d + 1, width_ratios=[3] * self.d + [2])
        panels = [figure.add_subplot(grid[0, i]) for i in range(self.d + 1)]
        self.main_panel(panels[0], draws)
        if self.d == 2:
            self._histogram(panels[1], draws)
        self._ratio(panels[-1])
        return figure

    def _histogram(self, ax: Axes, draws: Array | str) -> None:
        views = self._views(self._typical(draws))
        if isinstance(draws, str):
            canvas.say(ax, draws)
        else:
            colors = import_extra("matplotlib.colors", "plot", "plot")
            n_bins = int(np.clip(len(draws) ** 0.5 / 3, 8, 50))
            edges = [view.bins(n_bins)[0] for view in views]
            counts = np.histogramdd(draws, edges)[0]
            at = (line - view.origin for line, view in zip(edges, views, strict=True))
            mesh = ax.pcolormesh(*at, counts.T, cmap="Blues", norm=colors.PowerNorm(0.5, 0))
            ax.figure.colorbar(mesh, ax=ax, label=f"of {len(draws):,} draws")
            self._contours(ax, draws, views)
        _frame(ax, views[0], views[1])

    def _ratio(self, ax: Axes) -> None:
        """How close the hat is to the target, as the chance with which each proposal is kept."""
        edges = np.linspace(0, 1, _RATIO_BINS + 1)
        every, kept = (
            np.histogram(ratios, edges)[0] / len(self.ratios)
            for ratios in (self.ratios, self.ratios[self.accepted])
        )
        ax.stairs(kept, edges, fill=True, color=canvas.ACCEPTED, label="accepted")
        ax.stairs(every, edges, baseline=kept, fill=True, color=canvas.REJECTED, label="rejected")
        ax.set(xlim=(0, 1), xlabel="target / envelope", ylabel="share of proposals")

    def _contours(self, ax: Axes, typical: Array, views: list[View]) -> None:
        # Grid lines at the quantiles too, or a narrow mode would fall between them.
        step = 2 * len(LEVELS) // _GRID
        lines = [
            np.union1d(view.grid(_GRID), np.clip(view.typical[::step], view.low, view.high))
            for view in views
        ]

        def as_drawn(x: Array) -> Array:
            """The log-density over the axes as they are scaled, which the dots follow."""
            stretches = (view.log_jacobian(x[:, i]) for i, view in enumerate(views))
            return np.asarray(np.fmax(self.subject.log_f(x) + sum(stretches), -np.inf))

        grid = np.stack(np.meshgrid(*lines), axis=-1)
        log_f = as_drawn(grid.reshape(-1, 2)).reshape(grid.shape[:2])
        seen = as_drawn(typical[:_DRAWS_FOR_LEVELS])
        if not np.any(seen > -np.inf):
            return
        levels = np.unique(np.quantile(seen[seen > -np.inf], 1 - _ENCLOSED)) - log_f.max()
        # Below a level density lies its outline.
        levels = levels - 0.5 if len(levels) == 1 else levels
        log_f = np.maximum(log_f - log_f.max(), 2 * levels[0])
        at = (line - view.origin for line, view in zip(lines, views, strict=True))
        ax.contour(*at, log_f, levels, colors=canvas.TARGET, linewidths=0.8, linestyles="-")

    def _pairs(self, draws: Array | str) -> Figure:
        k = min(self.d, MOST_AXES)
        figure = canvas.new_figure(1.4 * k + 3.4, 1.4 * k + 2.4)
        if isinstance(draws, str):
            left, right = figure.subplots(1, 2)
            left.set_axis_off()
            canvas.say(left, draws)
            self._ratio(right)
            return figure
        views, grid = self._views(draws), figure.add_gridspec(k, k)
        for row, column in zip(*np.tril_indices(k), strict=True):
            ax = figure.add_subplot(grid[int(row), int(column)])
            if row == column:
                _marginal(ax, draws[:, row], views[row], ticks=3)
                ax.set_yticks([], minor=True)
                ax.set_yticks([])
            else:
                x, y = (draws[:_DOTS, i] - views[i].origin for i in (column, row))
                ax.scatter(x, y, s=3, color=canvas.ACCEPTED, lw=0, alpha=0.6)
                _frame(ax, views[column], views[row], ticks=3)
            ax.tick_params(labelsize="small")
            ax.label_outer()
        figure.align_labels()

        side = min(k // 2, 2)
        corner = figure.add_subplot(grid[:side, -side:])
        self._ratio(corner)
        # Its labels face outwards, or they would push the pairs apart.
        corner.tick_params(bottom=False, left=False, labelbottom=False, labelleft=False)
        corner.tick_params(top=True, right=True, labeltop=True, labelright=True, labelsize="small")
        corner.xaxis.set_label_position("top")
        corner.yaxis.set_label_position("right")
        return figure


def _frame(ax: Axes, across: View, up: View, ticks: int = 5) -> None:
    across.apply(ax, "x", ticks)
    up.apply(ax, "y", ticks)


def _marginal(ax: Axes, values: Array, view: View, ticks: int = 5) -> None:
    edges, widths = view.bins(int(np.clip(len(values) ** 0.5 / 2, 8, 40)))
    heights = np.histogram(values, edges)[0] / len(values) / widths
    ax.stairs(heights, edges - view.origin, fill=True, **canvas.HISTOGRAM)
    view.apply(ax, "x", ticks)
    if view.log_heights:
        ax.set_yscale("log")
