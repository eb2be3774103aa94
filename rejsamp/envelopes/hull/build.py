"""The first hull of one target, from the user's points or from a search."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...arrays import Array
from ...density.density import Density
from ...formula import Formula
from ...support import Support
from ...target import Target
from ..options import as_hints
from .bracket import bracket_mode, require_resolved_bracket
from .envelope import HullEnvelope
from .hat import Hull
from .knots import FAR, Knots, require_resolved
from .lines import concave_lines, metropolis_lines
from .placement import place_knots
from .values import log_values, no_knots, slopes

# In widths of the peak. Draws never go so far, so they would not show a second mode out there.
_AUDIT = np.array([-256.0, -64, -16, -4, 4, 16, 64, 256])
# So far below the top of log f, formulas lose digits: a share of the further depth is forgiven.
_DEEP, _FORGIVEN_SHARE = 20.0, 0.03
# The highest knots, at which the function is checked and its values are remembered.
_N_SENTINELS = 3


def concave_envelope(target: Target, points: Any) -> HullEnvelope:
    """For adaptive rejection sampling."""
    support, x = _checked(target, points, "AdaptiveRejectionSampler")
    derivative = getattr(target, "dlogpdf", None)
    if derivative is not None and not callable(derivative):
        raise TypeError(f"dlogpdf must be a function, got {derivative!r}")
    dlogpdf = None if derivative is None else Formula(derivative, "dlogpdf")

    def first_hull(density: Density, probed: Array | None = None) -> Hull:
        knots = no_knots(density)
        if x is None:
            return searched_hull(density, dlogpdf, knots, audit=True)
        log_f = log_values(density, x, probed)
        hull = Hull(knots.add(x, log_f, slopes(density, dlogpdf, x, log_f)))
        return hull if hull.bounded[0] else searched_hull(density, dlogpdf, hull.knots)

    if dlogpdf is not None and x is not None:
        density, probed = Density.pointwise(target._formula(), support, x)
        return HullEnvelope(density, first_hull(density, probed), dlogpdf, pointwise=True)
    traced = Density.of(target)
    hull = first_hull(traced)
    density = traced.confirmed(hull.knots.highest(_N_SENTINELS))
    if density.graph is not traced.graph:
        # The trace has proved wrong where the mass is, and its slopes with it.
        hull = first_hull(density)
    return HullEnvelope(density, hull, dlogpdf)


def searched_hull(
    density: Density, dlogpdf: Formula | None, knots: Knots, *, audit: bool = False
) -> Hull:
    """A hull on ``knots`` and on points found about the mode.

    Everything evaluated on the way has to fit a concave log f. If ``audit``, that includes a few
    points far out in the tails.
    """
    seen: list[tuple[Array, Array]] = []

    def probe(x: Array, rows: Array | None = None) -> Array:
        seen.append((x, density.probe(x)))
        return seen[-1][1]

    found = bracket_mode(probe, knots)
    x, log_f = (values[:, 0] for values in found)
    log_values(density, x, log_f)
    if audit:
        far = x[-1] + (x[1] - x[0]) / 2 * _AUDIT
        probe(far[(far > knots.x[0]) & (far < knots.x[-1])])
    # In this order, since a pole is found as a peak too narrow to resolve.
    _require_concave(density, *(np.concatenate(parts) for parts in zip(*seen, strict=True)))
    require_resolved_bracket(*found, knots)
    return _bounded(Hull(knots.add(x, log_f, slopes(density, dlogpdf, x, log_f))))


def _require_concave(density: Density, x: Array, log_f: Array) -> None:
    """Check points that the hull leaves out."""
    usable = (log_f < np.inf) & (np.abs(x) < FAR)
    knots = no_knots(density).add(x[usable], log_f[usable])
    depth = knots.log_f.max() - knots.log_f
    concave_lines(knots, slack=_FORGIVEN_SHARE * np.maximum(depth - _DEEP, 0.0))


def metropolis_hull(target: Target, points: Any) -> tuple[Density, Hull, bool]:
    """For ARMS: the density, its hull, and whether the support had to be surveyed."""
    x = _checked(target, points, "AdaptiveRejectionMetropolisSampler")[1]
    density = Density.of(target)
    knots = no_knots(density)
    if x is not None:
        knots = knots.add(x, log_values(density, x))
    given = Hull(knots, metropolis_lines) if _span_the_mass(knots) else None
    hull = given if given is not None and given.bounded[0] else surveyed_hull(density, knots)
    return density.confirmed(hull.knots.highest(_N_SENTINELS)), hull, hull is not given


def _span_the_mass(knots: Knots) -> bool:
    """Whether there are three points, all with mass, and f falls towards each infinite end."""
    x, log_f = knots.x[:, 0], knots.log_f[1:-1, 0]
    if len(log_f) < 3 or log_f.min() == -np.inf:
        return False
    return bool((x[0] > -FAR or log_f[0] < log_f[1]) and (x[-1] < FAR or log_f[-1] < log_f[-2]))


def surveyed_hull(density: Density, knots: Knots) -> Hull:
    """A hull that follows a density of any shape."""
    hull = _bounded(Hull(place_knots(density, knots), metropolis_lines))
    require_resolved_mass(hull)
    return hull


def require_resolved_mass(hull: Hull) -> None:
    """Judge by the cell with the most mass: the highest knot may be next to a pole."""
    knots = hull.knots
    cell = int(hull.cell_shares()[1].argmax())
    at = cell + int(knots.log_f[cell + 1, 0] > knots.log_f[cell, 0])
    require_resolved(knots, knots.x[at], knots.log_f[at], np.exp(hull.log_M - knots.log_f[at]))


def _bounded(hull: Hull) -> Hull:
    if not hull.bounded[0]:
        raise hull.knots.imprecise("No hull of finite area covers the density")
    return hull


def _checked(target: Target, points: Any, method: str) -> tuple[Support, Array | None]:
    """The target's support, and the user's starting points in order."""
    support = Support.parse(target.support, target._formula().integer)
    if support.integer or support.shape:
        kind = "on the integers" if support.integer else f"{support.shape[0]}-dimensional"
        raise TypeError(
            f"{method} needs a continuous target in one dimension, but this one is {kind}: "
            "use RejectionSampler or IndependenceMetropolisSampler"
        )
    if points is None:
        return support, None
    if not len(as_hints(points, support)):
        raise ValueError(f"points must be one or more numbers, got {points!r}")
    # Unlike hints, they may lie on an end of the support.
    return support, np.unique(np.asarray(points, dtype=float))
