"""One draw from each of many log-concave densities, all at once."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from ..calling.quiet import quietly
from ..engine.adaptive import draw_rows
from ..envelopes.hull.rows import Rows
from ..errors import NotLogConcaveError, RejectionSamplingError

# Rows at a time: enough to hide NumPy's overhead, few enough for their hulls to stay in cache.
_BLOCK = 8192
_ADVICE = " For one draw from each of many such densities, use ConditionalSampler."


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
    the densities [1]_. It needs no derivative, mode or starting points.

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

    See Also
    --------
    ConditionalSampler : For densities of any shape, with a proof, and for repeated calls.

    References
    ----------
    .. [1] W. R. Gilks, "Derivative-free adaptive rejection sampling for Gibbs sampling", Bayesian
       Statistics 4, 641–649, 1992.

    Examples
    --------
    >>> import numpy as np
    >>> import rejsamp as rs
    >>> counts = np.array([0, 3, 250])
    >>> def logpdf(x, count, sd):
    ...     return count * x - np.exp(x) - 0.5 * (x / sd) ** 2
    >>> rs.sample_each(logpdf, (counts, 2.0), rng=0).shape
    (3,)
    """
    generator = np.random.default_rng(rng)
    try:
        with quietly():
            rows = Rows.of(logpdf, args, shared, support)
            draws = np.empty(len(rows))
            for start in range(0, len(rows), _BLOCK):
                block = np.arange(start, min(start + _BLOCK, len(rows)))
                draw_rows(rows, block, draws, generator)
    except RejectionSamplingError as error:
        if error.row is not None:
            advice = _ADVICE if isinstance(error, NotLogConcaveError) else ""
            error.args = (f"Row {error.row}: {error}{advice}",)
        raise
    return draws
