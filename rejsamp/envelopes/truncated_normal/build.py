"""Prove the envelope of a normal on a box.

At the exact saddle point log(f/g) would be greatest, since it is concave there. But the point and
the coefficients are rounded, and in some directions log(f/g) is linear, so that any error would
grow without bound. The proposal is therefore made a little wider than the target. Then log(f/g)
bends down by a known amount in every direction, and its value and slope at any point bound it.
"""

from __future__ import annotations

import attrs
import numpy as np

from ...arrays import EPS, Array
from ...density.checks import settle
from ...density.density import Density
from ...errors import Guarantee
from ...support import Support
from ..base import Claim
from ..options import Options
from .envelope import TruncatedNormalEnvelope
from .quadratic import Expansion, Quadratic, QuadraticForm
from .tilting import Tilted

# The coefficients take d²/2 evaluations: about two seconds here.
MOST_AXES = 250
# Widening the proposal costs at most half this share of the acceptance rate.
_WIDENING = 1e-3
# A face so many standard deviations from the mass is left to rejection, which is quicker.
_FAR_FACE = 4.5
# For the rounding of log g itself, whose special functions are good to a few units in 10¹⁴.
_MARGIN = 1e-8
# The relative error allowed in the means of cut normals, on which the slope of log g rests.
_MOMENT_ERROR = 1e-12
# If rounding costs more than this in log M, the problem is beyond this method.
_MOST_SLACK = 1.0
# The proposals at which the density is settled, of which some may fall outside the box.
_N_TRIED = 16


def truncated_normal_envelope(density: Density, options: Options) -> TruncatedNormalEnvelope | None:
    """None unless log f is a strictly concave quadratic for which the proof closes."""
    support, d = density.support, density.support.low.size
    form = QuadraticForm.of(density) if options.effort and d <= MOST_AXES else None
    if form is None:
        return None
    options.progress("tilting a normal")
    units = np.outer(form.widths, form.widths)
    least_bend = float(np.linalg.eigvalsh(form.precision * units)[0])
    # The error in the precision, and then in its factor and in quadratic forms computed from it.
    error = form.precision_error + 4 * (d + 4) * EPS * np.abs(form.precision * units).sum(1).max()
    shift = _WIDENING * least_bend / d + 4 * error
    if not shift < least_bend / 2:
        return None

    def bent(quadratic: Quadratic, by: float) -> Quadratic:
        return attrs.evolve(quadratic, precision=form.precision + by * np.eye(d) / units)

    # Coefficients are precise only near where they were taken, so the mass is found first.
    start = np.clip(np.zeros(d), support.low, support.high)
    centre = Tilted.fit(form.expanded_at(start).quadratic, support).saddle
    box = _near_faces(support, centre, np.sqrt(np.diag(np.linalg.inv(form.precision))))
    tilted = Tilted.fit(bent(form.expanded_at(centre).quadratic, -shift), box)
    expansion = form.expanded_at(tilted.saddle)
    slack = _slack(form, expansion, tilted)
    if not slack < _MOST_SLACK:
        return None
    log_f = expansion.quadratic
    log_M = log_f.value - float(tilted.logpdf(tilted.saddle[None])[0]) + slack
    depth = expansion.value_error + expansion.gradient_error**2 / (2 * (shift - error)) + _MARGIN
    squeeze = attrs.evolve(bent(log_f, shift), value=log_f.value - depth)
    x = tilted.propose(_N_TRIED, np.random.default_rng(0))[0]
    density = settle(density, np.concatenate([tilted.saddle[None], x[support.contains(x)]]))
    claim = Claim(Guarantee.PROVEN, "", support, 0.0)
    return TruncatedNormalEnvelope(density, claim, log_M, tilted, squeeze)


def _near_faces(support: Support, centre: Array, spread: Array) -> Support:
    return Support(
        np.where(support.low < centre - _FAR_FACE * spread, -np.inf, support.low),
        np.where(support.high > centre + _FAR_FACE * spread, np.inf, support.high),
    )


def _slack(form: QuadraticForm, expansion: Expansion, tilted: Tilted) -> float:
    """How far log(f/g) can rise above its computed value at the saddle point.

    The probability of an interval is log-concave in the normal's location (Prékopa), so log(f/g)
    bends down at least as much as its quadratic part does. With slope s and bend b it rises by no
    more than |s|²/2b.
    """
    widths, d = form.widths, len(form.widths)
    factor = tilted.factor * widths
    excess = form.precision * np.outer(widths, widths) - factor.T @ factor
    rounding = (d + 4) * EPS * (np.abs(factor.T) @ np.abs(factor)).sum(axis=1)
    # Gershgorin's circles.
    bends = 2 * np.diag(excess) - np.abs(excess).sum(axis=1) - rounding
    bend = bends.min() - form.precision_error
    if not bend > 0:
        return np.inf
    of_f, of_g = expansion.quadratic.gradient * widths, tilted.slope_at_saddle() * widths
    slope = np.linalg.norm(of_f - of_g) + expansion.gradient_error
    slope += _MOMENT_ERROR * (np.linalg.norm(of_g) + np.linalg.norm(factor))
    # A location is rounded to a double, which moves log g by its slope times the spacing.
    misplaced = (np.spacing(np.abs(tilted.saddle)) / tilted.scale).sum() * _FAR_FACE
    return float(expansion.value_error + slope**2 / (2 * bend) + misplaced + _MARGIN)
