"""What a given proposal needs in several dimensions: the mass, and boxes that bound f/g."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...bounds.enclosure import Expression
from ...bounds.frame import Frame
from ...bounds.refusals import zero_everywhere
from ...bounds.taylor import TaylorBounds
from ...density.checks import settle
from ...density.density import Density
from ...search.modes import find_modes
from ...search.objective import Objective
from ...search.overflow import knowing_modes
from ...search.ratio import Ratio
from ...search.tails import refuse_ridges
from ..boxes.cells import Boxes
from ..options import Options
from .mass import Mass


def find_mass(density: Density, options: Options) -> Mass:
    modes = find_modes(density, 2, options.points)
    if not modes:
        raise zero_everywhere(density, proven=False)
    density, mode = knowing_modes(density, modes), modes[0]
    refuse_ridges(density, mode)
    frame = Frame.around(mode.x, mode.covariance, density.support, whiten=False)
    steps = np.random.default_rng(0).standard_normal((256, len(mode.x)))
    near = mode.x + steps @ np.linalg.cholesky(mode.covariance).T
    points = np.concatenate([[other.x for other in modes], near])
    points = points[frame.domain.interior().contains(points)]
    return Mass(settle(density, points[:6]), points, mode.x, frame.domain)


def ratio_boxes(ratio: Ratio, expression: Expression, peak: Array) -> Boxes:
    """Boxes over the ratio's domain, framed around its highest known point."""
    objective = Objective(ratio, ratio.domain.interior())
    covariance = objective.mode(peak, objective.scale(peak)).covariance
    frame = Frame.around(peak, covariance, ratio.domain, whiten=True)
    return Boxes.cover(TaylorBounds(expression, frame), effort=0.1)
