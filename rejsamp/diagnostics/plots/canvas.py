"""What the plots share."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

from ...arguments import import_extra
from ...arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# No curve has the hue of a kind of point, and the two kinds of point stay apart with the common
# forms of colour blindness.
TARGET, HAT, SQUEEZE = "#1a1a1a", "#aa3377", "#009e73"
ACCEPTED, REJECTED = "#4a98d0", "#e69f00"
HISTOGRAM: dict[str, Any] = {"color": ACCEPTED, "alpha": 0.55, "lw": 0}

# For text that holds a user's words: a dollar sign in them is not mathematics.
VERBATIM: dict[str, Any] = {"parse_math": False, "usetex": False}

# In characters: what fits in a panel.
_MESSAGE_LENGTH, _MESSAGE_WIDTH = 330, 44
_LEGEND: dict[str, Any] = {
    "fontsize": "small",
    "markerscale": 2,
    "edgecolor": "none",
    "handlelength": 1.4,
    "columnspacing": 1.2,
}
# The most of a panel's height that is set aside for its legend.
_MOST_HEADROOM = 0.5


def new_figure(width: float, height: float) -> Figure:
    pyplot = import_extra("matplotlib.pyplot", "plot", "plot")
    figure: Figure = pyplot.figure(figsize=(width, height), layout="constrained")
    return figure


def say(ax: Axes, message: str) -> None:
    """Write in a panel why it is empty."""
    text = textwrap.fill(textwrap.shorten(message, _MESSAGE_LENGTH), _MESSAGE_WIDTH)
    ax.text(
        0.5,
        0.5,
        text,
        ha="center",
        va="center",
        size="small",
        backgroundcolor="white",
        zorder=5,
        transform=ax.transAxes,
        **VERBATIM,
    )


def legend_below(figure: Figure) -> None:
    """One legend for all the panels, outside them, with each name once."""
    handles: dict[str, Any] = {}
    for ax in figure.axes:
        for artist, name in zip(*ax.get_legend_handles_labels(), strict=True):
            handles.setdefault(name, artist)
    if handles:
        style: dict[str, Any] = _LEGEND | {"ncols": len(handles), "loc": "outside lower center"}
        figure.legend(handles.values(), handles, **style)


def legend_on_top(ax: Axes) -> None:
    """A legend in a strip that is added above the data, for a panel that may be in any layout."""
    columns = len(ax.get_legend_handles_labels()[0])
    if not columns:
        return
    # As many columns as fit.
    while columns > 1 and (
        ax.legend(ncols=columns, loc="upper center", **_LEGEND).get_window_extent().width
        > ax.bbox.width
    ):
        columns -= 1
    legend = ax.legend(loc="upper center", ncols=columns, mode="expand", framealpha=1, **_LEGEND)
    legend.set_zorder(10)
    share = min((ax.bbox.y1 - legend.get_window_extent().y0) / ax.bbox.height, _MOST_HEADROOM)
    bottom, _ = ax.get_ylim()
    _, top = (ax.transAxes - ax.transData).transform((0, 1 / (1 - share)))
    ax.set_ylim(bottom, top)


def scatter_by_fate(ax: Axes, x: Array, y: Array, accepted: Array) -> None:
    """Accepted and rejected proposals. The rarer kind is drawn on top."""
    kinds = [(accepted, "accepted", ACCEPTED, 4), (~accepted, "rejected", REJECTED, 7)]
    for kept, name, colour, size in sorted(kinds, key=lambda kind: -int(kind[0].sum())):
        ax.scatter(x[kept], y[kept], s=size, color=colour, lw=0, alpha=0.85, label=name)
