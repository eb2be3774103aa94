"""What the plots share."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

from ...arguments import import_extra
from ...arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Told apart with the common kinds of colour blindness.
TARGET, HAT, SQUEEZE = "#1a1a1a", "#d55e00", "#009e73"
ACCEPTED, REJECTED = "#0072b2", "#e69f00"

# For text that holds a user's words: a dollar sign in them is not mathematics.
VERBATIM: dict[str, Any] = {"parse_math": False, "usetex": False}


def new_figure(width: float, height: float) -> Figure:
    pyplot = import_extra("matplotlib.pyplot", "plot", "plot")
    figure: Figure = pyplot.figure(figsize=(width, height), layout="constrained")
    return figure


def say(ax: Axes, message: str) -> None:
    """Write in a panel why it is empty."""
    text = textwrap.fill(textwrap.shorten(message, 330), 48)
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


def legend(ax: Axes, columns: int = 3) -> None:
    ax.legend(
        loc="upper center",
        ncols=columns,
        fontsize="small",
        markerscale=1.6,
        framealpha=0.9,
        edgecolor="none",
        handlelength=1.4,
        columnspacing=1.0,
    )


def fates(accepted: Array) -> list[tuple[Array, str, str]]:
    """The mask, the name and the colour of each kind of proposal, the rarer drawn last."""
    both = [(accepted, "accepted", ACCEPTED), (~accepted, "rejected", REJECTED)]
    return sorted(both, key=lambda fate: -int(fate[0].sum()))
