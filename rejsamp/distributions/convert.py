"""The conversions that samplers apply to what they are given."""

from __future__ import annotations

import reprlib
from typing import Any

from ..proposal import Proposal
from ..target import Target
from .from_scipy import from_scipy, require_drawable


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
        One of this package's families where that is the same distribution, since their
        envelopes can be proven; otherwise a wrapper with ``cdf``, ``mean`` and ``var``.

    Raises
    ------
    TypeError
        If ``obj`` is none of these.
    ValueError
        If its parameters are invalid or are arrays, or its points are not integers though it
        is discrete.
    """
    if isinstance(obj, Target):
        return obj
    if isinstance(obj, Proposal):
        return density_of(obj)
    if (converted := from_scipy(obj)) is not None:
        return converted
    advice = "subclass Target, or pass a SciPy distribution"
    if callable(obj):
        advice = "use Target.from_pdf or from_logpdf (from_pmf or from_logpmf for integers)"
    raise _refusal(obj, "target", advice)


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
    """
    if isinstance(obj, Proposal):
        return obj
    if (converted := from_scipy(obj)) is not None:
        require_drawable(converted)
        return converted
    advice = "subclass Proposal, with sample and a normalised logpdf, or pass a SciPy distribution"
    if isinstance(obj, Target):
        advice = f"a Target cannot be sampled directly, so {advice}"
    raise _refusal(obj, "proposal", advice)


def density_of(proposal: Proposal) -> Target:
    """A proposal's density as a target that takes arrays and is zero outside the support."""
    formula = proposal._formula()
    make = getattr(Target, f"from_{formula.name}")
    target: Target = make(formula.function, proposal.support, args=formula.args)
    target.log_normalizer = 0.0
    return target


def _refusal(obj: Any, role: str, advice: str) -> TypeError:
    if isinstance(obj, type):
        name = obj.__name__
        return TypeError(f"the {role} must be an instance, got the class {name}: write {name}(...)")
    if type(obj).__name__.startswith("multivariate_") and type(obj).__name__.endswith("_gen"):
        advice = "call it with its parameters first"
    elif type(obj).__module__.startswith("scipy.stats"):
        advice = f"this kind of SciPy object is not converted, so subclass {role.capitalize()}"
    what = "a bare function" if hasattr(obj, "__code__") else reprlib.repr(obj)
    return TypeError(f"cannot use {what} ({type(obj).__name__}) as a {role}: {advice}")
