"""The conversions that samplers apply to what they are given."""

from __future__ import annotations

from typing import Any

from ..proposal import Proposal
from ..target import Target
from .component import density_of, refusal, to_proposal
from .from_scipy import from_scipy
from .mixture import from_scipy_mixture


def as_target(obj: Any) -> Target:
    """Convert to a `Target`.

    Parameters
    ----------
    obj : Target, Proposal or SciPy distribution
        A `Target` is returned as it is. From SciPy: a frozen distribution, one that needs no
        shape parameters, one of the newer kind such as ``scipy.stats.Normal()``, a frozen
        ``multivariate_normal`` or ``multivariate_t``, or a ``gaussian_kde``.

    Returns
    -------
    Target
        One of this package's families where that is the same distribution, since they are
        quicker; otherwise a wrapper with ``cdf``, ``mean`` and ``var``.

    Raises
    ------
    TypeError
        If ``obj`` is none of these.
    ValueError
        If its parameters are invalid or are arrays, or its points are not integers though it
        is discrete.

    Examples
    --------
    >>> import rejsamp as rs
    >>> from scipy import stats
    >>> rs.as_target(stats.chi2(4))
    Gamma(shape=2.0, scale=2.0, loc=0.0)
    >>> rs.as_target(stats.poisson(3)).truncate(1).support
    (1, inf)
    """
    obj = from_scipy_mixture(obj)
    if isinstance(obj, Target):
        return obj
    if isinstance(obj, Proposal):
        return density_of(obj)
    if (converted := from_scipy(obj)) is not None:
        return converted
    advice = "subclass Target, or pass a SciPy distribution"
    if callable(obj):
        advice = "use Target.from_pdf or from_logpdf (from_pmf or from_logpmf for integers)"
    raise refusal(obj, "target", advice)


def as_proposal(obj: Any) -> Proposal:
    """Convert to a `Proposal`.

    Parameters
    ----------
    obj : Proposal or SciPy distribution
        A `Proposal` is returned as it is. The SciPy kinds are those of `as_target`.

    Returns
    -------
    Proposal

    Raises
    ------
    TypeError
        If ``obj`` is neither; for instance a `Target` that cannot be sampled directly.
    ValueError
        As for `as_target`, and if SciPy would draw from a density that is not normalised.

    Examples
    --------
    >>> import rejsamp as rs
    >>> from scipy import stats
    >>> rs.as_proposal(stats.laplace()).sample(3, rng=0).shape
    (3,)
    """
    return to_proposal(from_scipy_mixture(obj))
