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
from ...errors import BudgetError
from ...search.modes import find_modes
from ...search.objective import Objective
from ...search.overflow import knowing_modes
from ...search.ratio import Ratio
from ...search.tails import find_domain
from ..boxes.cells import Boxes
from ..options import Options
from .mass import Mass


# A search for modes takes a Hessian, whose cost grows as the cube of the dimension.
MOST_AXES = 100


def refuse_too_many_axes(density: Density) -> None:
    if (d := density.support.low.size) > MOST_AXES:
        raise BudgetError(
            f"An envelope can be found in at most {MOST_AXES} dimensions, and this {density.name} "
            f"has {d:,}. Give a proposal and its M, or use MCMC: rejection sampling worsens "
            "quickly with the dimension."
        )


def find_mass(density: Density, options: Options) -> Mass:
    modes = find_modes(density, 2, options.points)
    if not modes:
        raise zero_everywhere(density, proven=False)
    density, mode = knowing_modes(density, modes), modes[0]
    domain = find_domain(density, modes, is_proper=options.is_proper)
    steps = np.random.default_rng(0).standard_normal((256, len(mode.x)))
    near = mode.x + steps @ np.linalg.cholesky(mode.covariance).T
    points = np.concatenate([[other.x for other in modes], near])
    points = points[domain.box.interior().contains(points)]
    density = settle(density, points[:6])
    return Mass(density, points, mode.x, domain.box, unresolved_mass=domain.unresolved_mass)


def ratio_boxes(ratio: Ratio, expression: Expression, peak: Array) -> Boxes:
    """Boxes over the ratio's domain, framed around its highest known point."""
    objective = Objective(ratio, ratio.domain.interior())
    covariance = objective.mode(peak, objective.scale(peak)).covariance
    frame = Frame.whitened(ratio.domain, ratio.domain, peak, covariance)
    return Boxes.cover(TaylorBounds(expression, frame), effort=0.1)
