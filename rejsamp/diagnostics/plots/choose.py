"""Choose the picture that suits a sampler."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...arguments import import_extra
from ...arrays import Array
from ...calling.caller import quietly
from ...errors import BudgetError
from ..subject import FAULTS, Subject
from ..tables import label
from .canvas import VERBATIM
from .multivariate import MOST_AXES, SpacePlot
from .univariate import LinePlot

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
        picture = SpacePlot(subject) if shape else LinePlot(subject)
        if ax is not None:
            if isinstance(picture, LinePlot):
                picture.main_panel(ax)
            else:
                picture.main_panel(ax, _draws(subject, picture.rate))
            return ax
        figure = picture.figure(_draws(subject, picture.rate))
    rate = f"about {picture.rate:.2g}" if shape else f"{picture.rate:.3g}"
    rate = f"acceptance rate {rate}" if picture.rate else "no proposal accepted"
    title = f"{label(subject.target)}\n{subject.envelope.claim.guarantee} envelope, {rate}"
    if shape and shape[0] > MOST_AXES:
        title += f"; the first {MOST_AXES} of {shape[0]} axes"
    figure.suptitle(title, size="medium", **VERBATIM)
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
