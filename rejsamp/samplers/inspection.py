"""`verify` and `plot`, for any sampler that has an envelope."""

from __future__ import annotations

import abc
from typing import TYPE_CHECKING, Any, overload

from ..arguments import as_count
from ..arrays import Array
from ..diagnostics.plots import choose as plots
from ..diagnostics.snapshot import Diagnostics
from ..diagnostics.subject import Subject
from ..diagnostics.verify import run as verification
from ..diagnostics.verify.report import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LEAST_SIZE = 100


class Inspectable(abc.ABC):
    """A sampler that can be checked and drawn."""

    @abc.abstractmethod
    def _subject(self) -> Subject:
        """This sampler's present envelope, with streams of its own."""

    def verify(self, size: int = 100_000, reference: Any = None) -> Report:
        """Test the draws against theory and the envelope against the target, and look for mass
        outside `domain`.

        The draws are made by a copy: the stream, the counts and the envelope stay as they are.

        Parameters
        ----------
        size : int
            The number of draws, at least 100.
        reference : distribution or callable, optional
            What the draws should follow: a SciPy distribution, a `Target`, or a cdf. If left
            out, the target itself, which on one axis is integrated numerically.

        Returns
        -------
        Report
            With ``passed``; print it for each check, and for what could not be checked. A right
            sampler fails at most once in 10⁵ calls. An error or a warning about the envelope or
            the density, met while drawing, makes a failed report.

        Raises
        ------
        BudgetError
            If so many draws would take more than ``max_proposals``.

        Examples
        --------
        >>> import rejsamp as rs
        >>> sampler = rs.RejectionSampler(rs.Normal(), rs.Cauchy(), rng=0)
        >>> sampler.verify().passed, sampler.verify(reference=rs.Normal(0, 1.1)).passed
        (True, False)
        """
        size = as_count(size, "size", _LEAST_SIZE)
        return verification.verify(self._subject(), size, reference)

    @overload
    def plot(self, ax: None = None) -> Figure: ...
    @overload
    def plot(self, ax: Axes) -> Axes: ...
    def plot(self, ax: Axes | None = None) -> Figure | Axes:
        """Draw the target, the envelope and some proposals; f/hat and squeeze/hat; and the draws.

        In the plane these lie over the target's contours; in more dimensions the draws are shown
        by pairs of axes. It needs the ``plot`` extra. The stream and the counts stay as they are.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw the main panel, with the accepted and rejected proposals, alone.

        Returns
        -------
        matplotlib.figure.Figure or matplotlib.axes.Axes
            A new figure, or ``ax`` if it was given. It is not shown.

        Raises
        ------
        ImportError
            If Matplotlib is not installed.

        Examples
        --------
        >>> import rejsamp as rs
        >>> figure = rs.RejectionSampler(rs.Normal(), rng=0).plot()
        >>> type(figure).__name__
        'Figure'
        """
        return plots.plot(self._subject(), ax)


def counted_draws(sampler: Any, n: int) -> tuple[Array, Diagnostics]:
    """n draws from a sampler that has made none, and their counts."""
    return sampler.sample(n), sampler.diagnostics
