"""What a given proposal needs in several dimensions: the mass, and boxes that bound f/g."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...bounds.enclosure import Expression
from ...bounds.frame import Frame
from ...bounds.refusals import zero_everywhere
from ...bounds.taylor import TaylorBounds
from ...density.checks import N_SETTLED, settle
from ...density.density import Density
from ...errors import BudgetError
from ...search import scatter
from ...search.modes import first_modes
from ...search.objective import Objective
from ...search.overflow import knowing_modes
from ...search.ratio import Ratio
from ...search.remainders import least_box
from ...search.tails import probed_domain
from ..boxes.cells import Boxes
from ..options import Options
from .mass import Mass

# A search for modes takes a Hessian, whose cost grows as the cube of the dimension.
MOST_AXES = 100
# Points that sample the mass.
_N_POINTS = 256
# The boxes allowed for a proof of M, as a share of those for an envelope.
_RATIO_EFFORT = 0.1
# With more axes than this, M is proven by a few boxes or not at all.
_MOST_AXES_TO_CUT = 24


def refuse_too_many_axes(density: Density) -> None:
    if (d := density.support.low.size) > MOST_AXES:
        raise BudgetError(
            f"An envelope can be found in at most {MOST_AXES} dimensions, and this {density.name} "
            f"has {d:,}. Give a proposal and its M, or use MCMC: rejection sampling worsens "
            "quickly with the dimension."
        )


def _mass_at_proposals(density: Density, x: Array) -> Mass:
    """With too many axes for a search, the mass is taken to be where the proposals are."""
    centre = np.median(x, axis=0)
    box = least_box(density.support, centre, np.median(np.abs(x - centre), axis=0), np.abs(centre))
    x = x[box.interior().contains(x)][:_N_POINTS]
    x = x[np.argsort(-density.probe(x))]
    return Mass(settle(density, x[:N_SETTLED]), x, centre, box)


def find_mass(density: Density, options: Options) -> Mass:
    """``options.points`` include draws from the proposal."""
    if density.support.low.size > MOST_AXES:
        return _mass_at_proposals(density, options.points)
    modes = first_modes(density, options.points).modes
    if not modes:
        raise zero_everywhere(density, proven=False)
    density, mode = knowing_modes(density, modes), modes[0]
    domain = probed_domain(density, modes).checked(density, options.is_proper)
    points = np.concatenate([[other.x for other in modes], scatter.near(mode, _N_POINTS)])
    points = points[domain.box.interior().contains(points)]
    density = settle(density, points[:N_SETTLED])
    return Mass(density, points, mode.x, domain.box, unresolved_mass=domain.unresolved_mass)


def ratio_boxes(ratio: Ratio, expression: Expression, peak: Array, effort: float) -> Boxes:
    """Boxes over the ratio's domain, framed around its highest known point."""
    objective = Objective(ratio, ratio.domain.interior())
    covariance = objective.mode(peak, objective.scale(peak)).covariance
    frame = Frame.whitened(ratio.domain, ratio.domain, peak, covariance)
    effort *= _RATIO_EFFORT if len(peak) <= _MOST_AXES_TO_CUT else _RATIO_EFFORT**2
    return Boxes.cover(TaylorBounds(expression, frame), effort)
