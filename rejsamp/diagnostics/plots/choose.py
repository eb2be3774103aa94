"""Choose the picture that suits a sampler."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...arguments import import_extra
from ...arrays import Array
from ...calling.quiet import quietly
from ...errors import BudgetError
from ..subject import FAULTS, Subject
from . import canvas
from .multivariate import MOST_AXES, MultivariatePlot
from .titles import title
from .univariate import UnivariatePlot

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A picture should come at once, whatever the acceptance rate.
_PROPOSALS = 2_000_000
_LEAST_DRAWS, _MOST_DRAWS = 20, 20_000


def plot(subject: Subject, ax: Axes | None) -> Figure | Axes:
    import_extra("matplotlib", "plot", "plot")
    with quietly():
        shape = subject.envelope.density.support.shape
        picture = MultivariatePlot(subject) if shape else UnivariatePlot(subject)
        if ax is not None:
            if isinstance(picture, UnivariatePlot):
                picture.main_panel(ax)
            else:
                picture.main_panel(ax, _draws(subject, picture.rate))
            canvas.legend_on_top(ax)
            return ax
        figure = picture.figure(_draws(subject, picture.rate))
    rate = f"about {picture.rate:.2g}" if shape else f"{picture.rate:.3g}"
    rate = f"acceptance rate {rate}" if picture.rate else "no proposal accepted"
    text = title(subject.target, subject.envelope, rate)
    if shape and shape[0] > MOST_AXES:
        text += f"; the first {MOST_AXES} of {shape[0]} axes"
    figure.suptitle(text, size="medium", **canvas.VERBATIM)
    canvas.legend_below(figure)
    return figure


def _draws(subject: Subject, rate: float) -> Array | str:
    """Draws, or the reason that there are none: a faulty sampler is well worth a look."""
    n = int(np.minimum(rate * _PROPOSALS, _MOST_DRAWS))
    if n < _LEAST_DRAWS:
        return "The acceptance rate is too low to make draws for a picture."
    try:
        return subject.draw(n)[0]
    except (*FAULTS, BudgetError) as fault:
        return f"{type(fault).__name__}: {str(fault).partition('. ')[0]}."
