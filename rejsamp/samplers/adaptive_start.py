"""The first hull of a log-concave target whose user gave no points, or points that do not serve."""

from __future__ import annotations

import attrs
import numpy as np

from ..arrays import Array
from ..envelopes.hull.hat import Hull
from ..envelopes.hull.knots import FAR, Knots
from ..envelopes.hull.lines import concave_lines
from ..envelopes.hull.search import locate, require_resolved
from ..errors import DensityError, show
from .adaptive_target import Curve

# In widths of the peak. Draws never go so far, so they would not show a second mode out there.
_AUDIT = np.array([-256.0, -64, -16, -4, 4, 16, 64, 256])


def with_points(curve: Curve, knots: Knots, x: Array, log_f: Array) -> Knots:
    """``knots``, and new points with their slopes."""
    return attrs.evolve(knots, noise=curve.noise()).add(x, log_f, curve.slope(x, log_f))


def searched_hull(curve: Curve, knots: Knots, *, audit: bool) -> Hull:
    """A hull on ``knots`` and on points found about the mode.

    Everything evaluated on the way has to fit a concave log f. If ``audit``, that includes a few
    points far out in the tails.
    """
    seen: list[tuple[Array, Array]] = []

    def probe(x: Array, rows: Array | None = None) -> Array:
        seen.append((x, curve.density.probe(x)))
        return seen[-1][1]

    found = locate(probe, knots)
    x, log_f = (values[:, 0] for values in found)
    curve.checked(x, log_f)
    if audit:
        far = x[-1] + (x[1] - x[0]) / 2 * _AUDIT
        probe(far[(far > knots.x[0]) & (far < knots.x[-1])])
    # In this order, since a pole is found as a peak too narrow to resolve.
    _require_concave(curve, seen)
    require_resolved(*found, curve.no_knots())
    hull = Hull(with_points(curve, knots, x, log_f))
    if not hull.bounded[0]:
        raise DensityError(
            f"No hull of finite area covers the density about x = {show(x[-1])}: its values "
            "there lack precision. Write a logpdf, in doubles, with any large constant taken out.",
            x=float(x[-1]),
        )
    return hull


def _require_concave(curve: Curve, seen: list[tuple[Array, Array]]) -> None:
    """Check points that the hull leaves out, forgiving those so deep that formulas lose digits."""
    x, log_f = (np.concatenate(parts) for parts in zip(*seen, strict=True))
    usable = (log_f < np.inf) & (np.abs(x) < FAR)
    knots = curve.no_knots().add(x[usable], log_f[usable])
    depth = knots.log_f.max() - knots.log_f
    concave_lines(knots, slack=0.03 * np.maximum(depth - 20, 0.0))
