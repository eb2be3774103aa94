"""The uniform distribution on a set that is given by a test."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from ..calling.caller import Caller
from ..formula import Formula, any_signature
from ..support import Support
from ..target import Target


def _to_pairs(support: Any) -> Any:
    return Support.parse(support).pairs()


@attrs.frozen(slots=False)
class Region(Target):
    """Uniform on the points of a box for which ``contains(x)`` is true.

    The density is 1 on those points and 0 elsewhere. Its integral, the volume, is not known,
    so ``log_normalizer`` is None, and a region is a target but not a proposal.

    Parameters
    ----------
    contains : callable
        Written either for one point of shape ``(d,)`` or for a batch of shape ``(n, d)``, or
        with one argument for each axis.
        It is tried on a few points of the box at construction.
    support : list of d pairs, or one pair
        A finite box around the region.

    Raises
    ------
    TypeError
        If ``contains`` is not a function, or returns anything but true and false.
    ValueError
        If the box is not finite.

    Examples
    --------
    >>> import rejsamp as rs
    >>> disk = rs.Region(lambda x, y: x**2 + y**2 < 1, [(-1, 1), (-1, 1)])
    >>> disk.pdf([[0.0, 0.5], [0.9, 0.9]])
    array([1., 0.])
    """

    contains: Callable[..., Any]
    support: Any = attrs.field(converter=_to_pairs, hash=False)

    def __attrs_post_init__(self) -> None:
        if not callable(self.contains):
            raise TypeError(f"Region's contains must be a function, got {self.contains!r}")
        if not np.isfinite(self.support).all():
            raise ValueError(f"Region's support must be a finite box, got {self.support}")
        # A forgotten comparison would otherwise be sampled, in silence, as a density.
        caller = Caller(self._formula(), Support.parse(self.support))
        points, answers = caller.trial
        wrong = ~(np.isin(answers, (0, 1)) | np.isnan(answers))
        if wrong.any():
            i = wrong.argmax()
            raise TypeError(
                f"Region's contains must return True or False, got {answers[i]:.10g} at "
                f"{caller.formula.at(points[i])}. For a density that varies, use Target.from_pdf."
            )

    @any_signature
    def logpdf(self, x: Any, *more: Any) -> Any:
        return self._derive("logpdf", x, *more)

    @cached_property
    def _indicator(self) -> Target:
        return Target.from_pdf(self.contains, self.support)

    def _formula(self) -> Formula:
        return Formula(self.contains, "pdf")

    def _derive(self, name: str, x: Any, *more: Any) -> Any:
        return self._indicator._derive(name, x, *more)
