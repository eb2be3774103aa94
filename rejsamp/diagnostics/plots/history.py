"""The acceptance rate along the way."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Array
from .canvas import ACCEPTED, HAT, TARGET, legend_on_top, new_figure, say

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_history(rates: Array, ends: Array, theory: float | None, ax: Axes | None) -> Axes:
    """``ends`` are the numbers of proposals at which the windows end."""
    ax = new_figure(6.4, 3.6).add_subplot() if ax is None else ax
    ax.set(xlabel="proposals", ylabel="acceptance rate")
    if not len(rates):
        say(ax, "Too few proposals yet for a history.")
        ax.set(xticks=[], ylim=(0, 1.05))
    else:
        edges = np.append(0, ends)
        widths = np.diff(edges)
        ax.stairs(rates, edges, baseline=None, color=ACCEPTED, lw=0.8, label="in each window")
        ax.plot(ends, np.cumsum(rates * widths) / ends, color=TARGET, zorder=3, label="so far")
        if theory is not None and 0 < theory < 1:
            spread = 2 * np.sqrt(theory * (1 - theory) / widths)
            low, high = np.maximum(theory - spread, 0), np.minimum(theory + spread, 1)
            ax.stairs(
                high, edges, baseline=low, fill=True, color=HAT, alpha=0.15, lw=0, label="± 2 s.e."
            )
        ax.set_xlim(0, ends[-1])
        ax.locator_params(axis="x", nbins=4)
    if theory is not None and np.isfinite(theory):
        ax.axhline(theory, color=HAT, ls="--", zorder=4, label="theory")
    if len(rates):
        ax.use_sticky_edges = False
        ax.margins(y=0.08)
        bottom, top = ax.get_ylim()
        ax.set_ylim(max(bottom, 0), top)
        ax.ticklabel_format(axis="y", useOffset=False)
    legend_on_top(ax)
    return ax
