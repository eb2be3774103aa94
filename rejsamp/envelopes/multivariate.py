"""Build the automatic envelope in several dimensions: of boxes, or else a fitted proposal."""

from __future__ import annotations

import math

import attrs
import numpy as np

from ..arrays import exp, log_sum
from ..bounds.enclosure import Expression
from ..bounds.frame import Frame
from ..bounds.refusals import zero_everywhere
from ..bounds.remainder import MAX_UNRESOLVED
from ..bounds.taylor import TaylorBounds
from ..density.checks import settle
from ..density.density import Density
from ..errors import DensityError, Guarantee, show
from ..search.modes import find_modes
from ..search.objective import Mode
from ..search.overflow import knowing_modes
from ..search.tails import mass_beyond, refuse_ridges
from .base import Claim, Envelope
from .boxes.cells import Boxes
from .boxes.envelope import BoxEnvelope
from .mixture.build import estimated_envelope
from .options import SKIPPED_PROOF, Options
from .refine import tighten
from .truncated_normal.build import truncated_normal_envelope

MOST_AXES_FOR_BOXES = 7
# The gap that boxes start with, by dimension. Acceptance is about (1 - gap)^(1/3).
_FIRST_GAP = {1: 0.06, 2: 0.12, 3: 0.4, 4: 0.65, 5: 0.85, 6: 0.95, 7: 0.98}


def multivariate_envelope(density: Density, options: Options) -> Envelope:
    d = density.support.low.size
    if (normal := truncated_normal_envelope(density, options)) is not None:
        return normal
    if density.graph is None or d > MOST_AXES_FOR_BOXES or not options.effort:
        reason = f"boxes do not pay in more than {MOST_AXES_FOR_BOXES} dimensions"
        reason = density.obstacle or (reason if options.effort else SKIPPED_PROOF)
        return estimated_envelope(density, options, reason)
    modes = find_modes(density, 2, options.points)
    known = knowing_modes(density, modes)
    if modes:
        refuse_ridges(known, modes[0])
    for frame in frames(known, modes):
        cells = Boxes.cover(TaylorBounds(Expression.of(known), frame), options.effort)
        cells = tighten(cells, _FIRST_GAP[d], modes[0].log_mass if modes else -math.inf)
        envelope = _closed(known, cells, options.require_proof)
        if envelope is not None:
            return envelope
        if cells.bounds.is_concave:
            break  # Whitening was not what stood in the way.
    loosest = frame.to_x(cells.centres[np.argmax(cells.log_hat)])
    reason = f"the interval bounds did not close near x = {show(loosest)} within their budget"
    starts = frame.to_x(cells.centres[np.argsort(-cells.middle)[:256]])
    return estimated_envelope(density, options, reason, starts)


def frames(density: Density, modes: list[Mode]) -> list[Frame]:
    """Whitened where the target is correlated, and then plain."""
    support = density.support
    if modes:
        centre, covariance = modes[0].x, modes[0].covariance
    else:
        centre = support.spread(1)[0]
        covariance = np.diag(np.nan_to_num((support.high - support.low) / 4, posinf=1.0) ** 2)
    whitened, plain = (Frame.around(centre, covariance, support, w) for w in (True, False))
    return [plain] if whitened.matrix is None else [whitened, plain]


def _closed(density: Density, cells: Boxes, require_proof: bool) -> BoxEnvelope | None:
    log_hat = log_sum(cells.log_hat)
    if log_hat == -math.inf:
        raise zero_everywhere(density, proven=True)
    if not log_hat < math.inf:
        return None
    claim = Claim(Guarantee.PROVEN, "", cells.frame.domain, 0.0)
    x, ratio = BoxEnvelope(density, cells, claim).weigh(2048)
    # Below this acceptance a fitted proposal is likely to serve better than a proof.
    least = 1e-4 if require_proof else 0.01 if x.shape[1] <= 3 else 0.08
    if not ratio.mean() > least:
        return None
    share = mass_beyond(density, cells.frame, x, ratio, log_hat + cells.frame.log_jacobian)
    if cells.holes.any():
        # Ten times what their centres suggest allows for the rise towards the pole.
        in_holes = (cells.middle + cells.log_volume)[cells.holes]
        share += 10 * exp(log_sum(in_holes) - log_hat) / ratio.mean()
        if share > MAX_UNRESOLVED:
            pole = cells.frame.to_x(cells.centres[cells.holes][in_holes.argmax()])
            raise DensityError(
                f"The {density.name} is not integrable, or too steep for doubles, at its pole near "
                f"x = {show(pole)}. Leave the pole out, or change variables to remove it.",
                x=pole,
            )
    density = settle(density, x[np.argsort(-ratio)[:6]])
    return BoxEnvelope(density, cells, attrs.evolve(claim, unresolved_mass=share))
