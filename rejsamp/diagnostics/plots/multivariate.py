"""Pictures of a sampler in several dimensions."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...arguments import import_extra
from ...arrays import Array
from ..subject import Subject
from . import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_AXES = 6
_DOTS = 2000
_GRID = 120
# The contours enclose these shares of the mass.
_ENCLOSED = np.array([0.99, 0.9, 0.5, 0.1])


class SpacePlot:
    """Proposals over contours in the plane; above that, draws by pairs of axes."""

    def __init__(self, subject: Subject) -> None:
        self.subject = subject
        proposals = subject.propose(2**14)
        log_ratio = np.fmax(subject.log_f(proposals) - subject.envelope.log_hat(proposals), -np.inf)
        self.accepted = np.log(subject.rng.random(len(proposals))) < log_ratio
        self.proposals, self.d = proposals, proposals.shape[1]
        self.rate = float(np.exp(np.minimum(log_ratio, 0)).mean())

    def _typical(self, draws: Array | str) -> Array:
        if not isinstance(draws, str):
            return draws
        return self.proposals[self.accepted] if self.accepted.sum() > 50 else self.proposals

    def _ranges(self, typical: Array) -> Array:
        """For each axis, the bulk of the mass with a margin; a heavy tail is cut short."""
        low, inner_low, inner_high, high = np.quantile(typical, [0.002, 0.05, 0.95, 0.998], axis=0)
        body = inner_high - inner_low
        low, high = np.maximum(low, inner_low - body), np.minimum(high, inner_high + body)
        support, margin = self.subject.envelope.density.support, 0.12 * (high - low)
        return np.stack(
            [np.maximum(low - margin, support.low), np.minimum(high + margin, support.high)], axis=1
        )

    def main_panel(self, ax: Axes, draws: Array | str) -> None:
        """Proposals and their fates, on the first two axes."""
        typical = self._typical(draws)
        ranges = self._ranges(typical)
        if self.d == 1:
            self._marginal(ax, typical[:, 0], ranges[0])
            ax.set(xlabel="x[0]", ylabel="probability density")
            return
        for kept, name, colour in canvas.fates(self.accepted[:_DOTS]):
            dots = self.proposals[:_DOTS][kept]
            ax.scatter(dots[:, 0], dots[:, 1], s=5, color=colour, lw=0, alpha=0.7, label=name)
        if self.d == 2:
            self._contours(ax, typical, ranges)
        self._frame(ax, ranges)
        canvas.legend(ax)

    def figure(self, draws: Array | str) -> Figure:
        """``draws`` is the reason for their absence if there are none."""
        if self.d > 2:
            return self._pairs(draws)
        figure = canvas.new_figure(4.6 * self.d, 4.4)
        self.main_panel(figure.add_subplot(1, self.d, 1), draws)
        if self.d == 2:
            ax, ranges = figure.add_subplot(1, 2, 2), self._ranges(self._typical(draws))
            if isinstance(draws, str):
                canvas.say(ax, draws)
            else:
                colors = import_extra("matplotlib.colors", "plot", "plot")
                bins = int(np.clip(len(draws) ** 0.5 / 3, 8, 50))
                counts, *edges = np.histogram2d(draws[:, 0], draws[:, 1], bins, ranges)
                mesh = ax.pcolormesh(*edges, counts.T, cmap="Blues", norm=colors.PowerNorm(0.5, 0))
                figure.colorbar(mesh, ax=ax, label=f"of {len(draws):,} draws")
                self._contours(ax, draws, ranges)
            self._frame(ax, ranges)
        return figure

    def _frame(self, ax: Axes, ranges: Array) -> None:
        ax.set(xlim=tuple(ranges[0]), ylim=tuple(ranges[1]), xlabel="x[0]", ylabel="x[1]")
        ax.locator_params(nbins=5)

    def _contours(self, ax: Axes, typical: Array, ranges: Array) -> None:
        # Grid lines at the quantiles too, or a narrow mode would fall between them.
        lines = [
            np.union1d(
                np.linspace(low, high, _GRID),
                np.clip(np.quantile(values, np.linspace(0.002, 0.998, _GRID // 2)), low, high),
            )
            for values, (low, high) in zip(typical.T, ranges, strict=True)
        ]
        grid = np.stack(np.meshgrid(*lines), axis=-1)
        log_f = self.subject.log_f(grid.reshape(-1, 2)).reshape(grid.shape[:2])
        seen = self.subject.log_f(typical[:4000])
        if not np.any(seen > -np.inf):
            return
        levels = np.unique(np.quantile(seen[seen > -np.inf], 1 - _ENCLOSED)) - log_f.max()
        # Below a level density lies its outline.
        levels = levels - 0.5 if len(levels) == 1 else levels
        log_f = np.maximum(log_f - log_f.max(), 2 * levels[0])
        ax.contour(*lines, log_f, levels, colors=canvas.TARGET, linewidths=0.8, linestyles="-")

    def _marginal(self, ax: Axes, values: Array, ends: Array) -> None:
        counts, edges = np.histogram(
            values, int(np.clip(len(values) ** 0.5 / 2, 8, 40)), tuple(ends)
        )
        heights = counts / len(values) / np.diff(edges)
        ax.stairs(heights, edges, fill=True, color=canvas.ACCEPTED, alpha=0.45, lw=0)
        ax.set_xlim(*ends)

    def _pairs(self, draws: Array | str) -> Figure:
        k = min(self.d, MOST_AXES)
        figure = canvas.new_figure(1.5 * k + 2, 1.5 * k + 1.5)
        if isinstance(draws, str):
            ax = figure.add_subplot()
            ax.set_axis_off()
            canvas.say(ax, draws)
            return figure
        ranges, grid = self._ranges(draws), figure.add_gridspec(k, k)
        for row, column in zip(*np.tril_indices(k), strict=True):
            ax = figure.add_subplot(grid[int(row), int(column)])
            if row == column:
                self._marginal(ax, draws[:, row], ranges[row])
                ax.set_yticks([])
            else:
                dots = draws[:_DOTS, column], draws[:_DOTS, row]
                ax.scatter(*dots, s=3, color=canvas.ACCEPTED, lw=0, alpha=0.5)
                ax.set(xlim=tuple(ranges[column]), ylim=tuple(ranges[row]))
                ax.locator_params(axis="y", nbins=3)
            ax.locator_params(axis="x", nbins=3)
            ax.tick_params(labelbottom=row == k - 1, labelleft=column == 0, labelsize="small")
            ax.set_xlabel(f"x[{column}]" if row == k - 1 else "")
            ax.set_ylabel(f"x[{row}]" if column == 0 < row else "")
        return figure
