"""Importance sampling: keep every proposal, and weigh it."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from ..arguments import Count, as_count
from ..arrays import Array, log_sum
from ..density.pair import Pair
from ..engine.weights import no_weight, require_covered, warn_if_dominated, weighted_draws


@attrs.frozen(eq=False)
class ImportanceSample:
    """Draws from a proposal, with the weights that make them stand for a target.

    Attributes
    ----------
    points : ndarray
        Of shape ``(size,)`` or ``(size, d)``. They follow the proposal, not the target.
    log_weights : ndarray
        log(f/g) at each point, for f as it was written; −inf where f is zero.
    weights : ndarray
        The weights, scaled to sum to 1.
    effective_size : float
        ``1 / Σ weights²``: roughly how many independent draws from the target these are worth.
    log_normalizer, log_normalizer_error : float
        The estimate of log Z from the mean weight, and its standard error.

    Examples
    --------
    >>> import rejsamp as rs
    >>> result = rs.importance_sample(rs.Normal(), rs.Cauchy(), 10_000, rng=0)
    >>> result.points.shape, round(result.effective_size / 10_000, 1)
    ((10000,), 0.8)
    """

    points: Array = attrs.field(repr=False)
    log_weights: Array = attrs.field(repr=False)
    weights: Array = attrs.field(repr=False)
    effective_size: float
    log_normalizer: float
    log_normalizer_error: float

    def expect(self, f: Callable[[Any], Any]) -> Any:
        """Estimate the mean of ``f`` under the target.

        Parameters
        ----------
        f : callable
            From an array of points to a value, or an array of values, for each; or from one point
            to its value. It is called only at points that have weight.

        Returns
        -------
        float or ndarray
            ``Σ weights · f(points)``, whose bias is of order 1/size.

        Examples
        --------
        >>> import rejsamp as rs
        >>> result = rs.importance_sample(rs.Gamma(3), rs.Exponential(3), 100_000, rng=0)
        >>> round(result.expect(lambda x: x), 1)
        3.0
        """
        kept = self.weights > 0
        mean = np.tensordot(self.weights[kept], _values(f, self.points[kept]), axes=1)
        return mean if mean.ndim else mean.item()


def _values(f: Callable[[Any], Any], points: Array) -> Array:
    # With as many points as axes, x[0] meant for one point would pass for a value for each.
    batch = np.concatenate([points, points[:1]]) if points.shape[1:] == (len(points),) else points
    try:
        values = np.asarray(f(batch.copy()))
        if values.shape[:1] == (len(batch),):
            return values[: len(points)]
    except (TypeError, ValueError):
        pass
    return np.array([f(point) for point in points])


def importance_sample(
    target: Any, proposal: Any, size: Count, *, rng: Any = None
) -> ImportanceSample:
    """Draw from a proposal and weigh each draw by f/g [1]_.

    No constant M is needed, and none has to exist. The price is weighted points in place of
    draws from the target.

    Parameters
    ----------
    target : Target or SciPy distribution
        Continuous or on the integers, in any dimension.
    proposal : Proposal or SciPy distribution
        It must cover the target's support, and should have tails at least as heavy.
    size : int
        The number of points, at least 1.
    rng : Generator, seed or None
        Whatever `numpy.random.default_rng` takes.

    Returns
    -------
    ImportanceSample

    Warns
    -----
    WeightWarning
        If a few weights dominate: the effective size is below both 100 and a quarter of ``size``,
        or the largest weights fall off too slowly to have a variance.

    Raises
    ------
    EnvelopeError
        If the target has mass where the proposal cannot draw.
    DensityError
        If a density is NaN or infinite at a point, or every weight is zero.

    References
    ----------
    .. [1] A. B. Owen, Monte Carlo Theory, Methods and Examples, chapter 9, 2013.

    Examples
    --------
    >>> import numpy as np
    >>> import rejsamp as rs
    >>> target = rs.Target.from_logpdf(lambda x: -0.5 * x**2)
    >>> result = rs.importance_sample(target, rs.Cauchy(), 100_000, rng=0)
    >>> round(result.expect(np.square), 1)
    1.0
    """
    n = as_count(size, "size", least=1)
    pair = Pair.of(target, proposal)
    require_covered(pair)
    points, log_weights = weighted_draws(pair, n, np.random.default_rng(rng))
    if log_weights.max() == -np.inf:
        raise no_weight(n)
    with np.errstate(all="ignore"):
        weights = np.exp(log_weights - log_weights.max())
        weights /= weights.sum()
        effective_size = min(1 / float(weights @ weights), float(n))
    warn_if_dominated(log_weights, weights, effective_size)
    points = points.astype(pair.density.support.dtype, copy=False)
    for array in (points, log_weights, weights):
        array.flags.writeable = False
    error = math.sqrt((n / effective_size - 1) / (n - 1)) if n > 1 else math.inf
    log_normalizer = log_sum(log_weights) - math.log(n)
    return ImportanceSample(points, log_weights, weights, effective_size, log_normalizer, error)
