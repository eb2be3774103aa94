"""Build the automatic envelope in several dimensions: of boxes, or else a fitted proposal."""

from __future__ import annotations

import math

import attrs
import numpy as np

from ..arrays import Array, exp, log_sum
from ..bounds.enclosure import Expression
from ..bounds.frame import Frame
from ..bounds.modes import Landscape, Mode, find_modes
from ..bounds.survey import MAX_UNRESOLVED, zero_everywhere
from ..bounds.taylor import TaylorBounds
from ..density import Density
from ..errors import DensityError, Guarantee, show
from .base import Envelope, Standing, settle
from .boxes import Boxes
from .fitted import fitted_envelope
from .refine import tighten
from .tilted import TiltedEnvelope

MOST_AXES_FOR_BOXES = 7
# The gap that boxes start with, by dimension. Acceptance is about (1 - gap)^(1/3).
_FIRST_GAP = {1: 0.06, 2: 0.12, 3: 0.4, 4: 0.65, 5: 0.85, 6: 0.95, 7: 0.98}
# Below this acceptance a proof is not worth having if a fitted proposal does better.
_LEAST_ACCEPTANCE = 0.01


def space_envelope(density: Density, require_proof: bool) -> Envelope:
    d = density.support.low.size
    boxed = density.graph is not None and d <= MOST_AXES_FOR_BOXES
    modes = find_modes(density, 2 if boxed else 8)
    if modes:
        refuse_ridges(density, modes[0])
    reason = density.obstacle or f"boxes do not pay in more than {MOST_AXES_FOR_BOXES} dimensions"
    hints = None
    if boxed:
        for frame in frames(density, modes):
            cells = Boxes.cover(TaylorBounds(Expression.of(density), frame))
            cells = tighten(cells, _FIRST_GAP[d], modes[0].log_mass if modes else -math.inf)
            envelope = _closed(density, cells, require_proof)
            if envelope is not None:
                return envelope
        loosest = frame.to_x(cells.centres[np.argmax(cells.log_hat)])
        reason = f"the interval bounds did not close near x = {show(loosest)} within their budget"
        hints = frame.to_x(cells.centres[np.argsort(-cells.middle)[:256]])
        modes = find_modes(density, 8, hints)
    if not modes:
        raise zero_everywhere(density, proven=False)
    return fitted_envelope(density, modes, reason)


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


def _closed(density: Density, cells: Boxes, require_proof: bool) -> TiltedEnvelope | None:
    log_hat = log_sum(cells.log_hat)
    if log_hat == -math.inf:
        raise zero_everywhere(density, proven=True)
    if not log_hat < math.inf:
        return None
    standing = Standing(Guarantee.PROVEN, "", cells.frame.domain, 0.0)
    x, ratio = TiltedEnvelope(density, cells, standing).weigh(2048)
    if not ratio.mean() > (1e-4 if require_proof else _LEAST_ACCEPTANCE):
        return None
    share = mass_beyond(density, cells.frame, x, ratio, log_hat + cells.frame.log_jacobian)
    settle(density, x[np.argsort(-ratio)[:6]])
    return TiltedEnvelope(density, cells, attrs.evolve(standing, unresolved_mass=share))


def _not_integrable(density: Density, x: Array) -> DensityError:
    return DensityError(
        f"The {density.name} is not integrable, or its tails are too heavy for doubles: its mass "
        f"has not died away by x = {show(x)}. Declare a bounded support, or add a proper prior.",
        x=x,
    )


def refuse_ridges(density: Density, mode: Mode) -> None:
    """A density that is level for ever along an axis has no integral."""
    land = Landscape(density.probe, density.support.interior())
    for axis in np.flatnonzero(np.isinf(land.widths(mode.x, np.eye(len(mode.x))))):
        if np.isinf(density.support.high[axis] - density.support.low[axis]):
            x = mode.x.copy()
            x[axis] = np.inf if np.isinf(density.support.high[axis]) else -np.inf
            raise _not_integrable(density, x)


def mass_beyond(density: Density, frame: Frame, x: Array, ratio: Array, log_M: float) -> float:
    """The share of the mass outside the frame's domain, from the trend of two outer shells.

    ``x`` are proposals under a hat of mass exp(log_M), and ``ratio`` is f/hat at them.
    """
    support, domain = density.support, frame.domain
    cut = np.isinf(support.low) | np.isinf(support.high)
    if not cut.any():
        return 0.0
    reach = np.maximum(domain.high - frame.centre, frame.centre - domain.low)
    distance = (np.abs(x - frame.centre) / reach)[:, cut].max(axis=1)
    # Proposals find mass that runs out along a ridge; rays measure tails too light to propose.
    if ratio[distance > 1e-2].sum() > 2e-3 * ratio.sum():
        raise _not_integrable(density, x[np.argmax(distance * (ratio > 0))])
    rng, n_cut = np.random.default_rng(0), int(cut.sum())
    rays = rng.uniform(-1, 1, (128, len(cut)))
    rays = rays / np.abs(rays[:, cut]).max(axis=1, keepdims=True) * reach
    land = Landscape(density.probe, support.interior())
    anchor = np.where(cut, frame.centre, x[np.argmax(ratio)])
    far, near = (log_sum(land(anchor + cut * rays * size)) for size in (1.0, 1 / 256))
    if far == -math.inf:
        return 0.0
    rate = (near - far) / math.log(256) - n_cut
    log_shell = (
        far
        + math.log(n_cut / len(rays))
        + float(np.log(np.where(cut, 2 * reach, domain.high - domain.low)).sum())
    )
    share = exp(log_shell - log_M) / ratio.mean() / rate if rate > 0 else math.inf
    if not share <= MAX_UNRESOLVED:
        raise _not_integrable(density, anchor + cut * rays[0])
    return float(share)
