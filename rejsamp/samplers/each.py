"""One draw from each of many log-concave densities, all at once."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from ..envelopes.hull.hat import Hull
from ..envelopes.hull.knots import Knots, blame
from ..envelopes.hull.lines import concave_lines
from ..envelopes.hull.search import locate, require_resolved
from ..errors import DensityError, RejectionSamplingError, show
from .each_rows import Rows

# Rows at a time: enough to hide NumPy's overhead, few enough for their hulls to stay in cache.
_BLOCK = 8192
_MOST_ROUNDS = 200


def sample_each(
    logpdf: Callable[..., Any],
    args: Any,
    *,
    shared: Any = (),
    support: Any = (-np.inf, np.inf),
    rng: Any = None,
) -> Array:
    """Make one exact draw from each of many log-concave densities.

    This is adaptive rejection sampling with a hull of chords for each density, vectorised across
    the densities. It needs no derivative, mode or starting points.

    Parameters
    ----------
    logpdf : callable
        ``logpdf(x, *args, *shared)``, up to a constant that may differ between densities. It is
        called on subsets of the densities: ``x`` has shape ``(m,)``, each of ``args`` is cut to
        the same m rows, and the result must have shape ``(m,)``.
    args : tuple of array_like
        Axis 0 runs over the densities. Further axes, such as a row of data, are passed on.
        Scalars are repeated for each density.
    shared : tuple, optional
        Further arguments, passed whole.
    support : (low, high), optional
        Each end is a number, None, or an array with one value for each density.
    rng : Generator, seed or None
        Whatever `numpy.random.default_rng` takes. In a loop, pass one Generator throughout.

    Returns
    -------
    ndarray
        One independent draw for each density.

    Raises
    ------
    NotLogConcaveError
        If the values seen of some density fit no concave log-density. The message names the row,
        and ``.row`` holds it. A dozen or so values are seen, so this is a check and not a proof.
    DensityError
        Likewise, if a density is NaN, zero everywhere, not integrable or beyond double precision;
        or if ``logpdf`` does not treat each row on its own.

    Examples
    --------
    >>> counts = np.array([0, 3, 250])
    >>> def logpdf(x, count, sd):
    ...     return count * x - np.exp(x) - 0.5 * (x / sd) ** 2
    >>> sample_each(logpdf, (counts, 2.0), rng=0).shape
    (3,)
    """
    rows = Rows(logpdf, args, shared, support)
    generator = np.random.default_rng(rng)
    draws = np.empty(len(rows))
    try:
        with np.errstate(all="ignore"):
            if len(rows):
                rows.try_out()
            for start in range(0, len(rows), _BLOCK):
                block = np.arange(start, min(start + _BLOCK, len(rows)))
                _draw(rows, _first_knots(rows, block), draws, generator)
    except RejectionSamplingError as error:
        if hasattr(error, "row"):
            error.args = (f"Row {error.row}: {error}",)
        raise
    return draws


def _first_knots(rows: Rows, block: Array) -> Knots:
    x, log_f = locate(rows.probe, rows.no_knots(block))
    if block[0] == 0:
        rows.require_separate(x[-1], log_f[-1], block)
    knots = rows.no_knots(block)
    require_resolved(x, rows.checked(x, log_f, block), knots)
    for zero, value in zip(x, log_f, strict=True):
        at = np.flatnonzero((value == -np.inf) & (zero > knots.x[0]) & (zero < knots.x[-1]))
        rows.require_true_zeros(x[-1, at], zero[at], log_f[-1, at], block[at])
    return knots.add(x, log_f)


def _draw(rows: Rows, knots: Knots, draws: Array, rng: np.random.Generator) -> None:
    """Fill in the draws of the rows of ``knots``."""
    for _ in range(_MOST_ROUNDS):
        hull = Hull(knots)
        if not hull.bounded.all():
            knots = knots.select(np.flatnonzero(~hull.bounded))
            break
        candidates = hull.draw(len(knots.rows), rng)
        draws[knots.rows] = candidates.x
        tested = np.flatnonzero(~candidates.squeezed)
        if not len(tested):
            return
        knots, x = knots.select(tested), candidates.x[tested]
        log_f = rows.checked(x, rows.probe(x, knots.rows), knots.rows)
        knots = knots.add(x, log_f)
        # Accepted points are evidence too, though their rows need no further hull.
        concave_lines(knots)
        knots = knots.select(np.flatnonzero(~candidates.under(tested, log_f)))
        if not len(knots.rows):
            return
    x = knots.best()[0][0]
    raise blame(
        DensityError,
        f"The hull does not close in on the density near x = {show(x)}. Its values there may lack "
        "precision: compute them in doubles, with any large constant taken out.",
        knots.rows[0],
        x,
    )
