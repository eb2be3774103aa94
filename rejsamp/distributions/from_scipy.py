"""Recognise SciPy's distributions, without importing `scipy.stats`."""

from __future__ import annotations

import copy
import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from ..calling.quiet import quietly
from ..support import LARGEST_INTEGER
from .base import Distribution
from .beta import Beta
from .cauchy import Cauchy
from .copies import in_scipy, is_a, is_newer_kind
from .exponential import Exponential
from .gamma import Gamma
from .histogram import Histogram
from .integer_table import IntegerTable
from .kernel_density import KernelDensity
from .multivariate_normal import MultivariateNormal
from .multivariate_t import MultivariateT
from .normal import Normal
from .numerics import shares
from .student_t import StudentT
from .uniform import Uniform
from .weibull import Weibull
from .wrapped import Wrapped, WrappedCircular, WrappedFrozen, WrappedPointwise, named_parameters

# A total mass this near to 1 may be that of a constant typed to six digits.
_NORMALISED = 1e-5


def _student_t(df: float, loc: float, scale: float) -> Distribution:
    return Normal(loc, scale) if df == np.inf else StudentT(df, loc, scale)


# Each takes SciPy's parameters by name, and gives None where our family does not cover them.
_FAMILIES: dict[str, Callable[..., Distribution | None]] = {
    "beta": lambda a, b, loc, scale: Beta(a, b) if (loc, scale) == (0, 1) else None,
    "cauchy": Cauchy,
    "chi2": lambda df, loc, scale: Gamma(df / 2, 2 * scale, loc=loc),
    "erlang": lambda a, loc, scale: Gamma(a, scale, loc=loc),
    "expon": Exponential,
    "gamma": lambda a, loc, scale: Gamma(a, scale, loc=loc),
    "norm": Normal,
    "rayleigh": lambda loc, scale: Weibull(2, math.sqrt(2) * scale, loc=loc),
    "t": _student_t,
    "uniform": lambda loc, scale: Uniform(loc, loc + scale),
    "weibull_min": lambda c, loc, scale: Weibull(c, scale, loc=loc),
}


def from_scipy(obj: Any) -> Distribution | None:
    """Our form of a SciPy distribution, or None if ``obj`` is not one that we know."""
    stats = sys.modules.get("scipy.stats")
    if stats is None:
        return None
    classic = (stats.rv_continuous, stats.rv_discrete)
    if isinstance(obj, classic):
        if obj.numargs:
            raise TypeError(
                f"{obj.name} needs its shape parameters: write {obj.name}({obj.shapes})"
            )
        return _from_frozen(_freeze(obj), stats)
    if isinstance(getattr(obj, "dist", None), classic):
        return _from_frozen(obj, stats)
    if isinstance(obj, stats.gaussian_kde):
        return _from_kde(obj, stats)
    if is_a(obj, "multivariate_normal_frozen"):
        return _elliptical(np.inf, obj.mean, obj.cov)
    if is_a(obj, "multivariate_t_frozen"):
        return _elliptical(obj.df, obj.loc, obj.shape)
    if is_newer_kind(obj):
        return _from_newer(obj, stats)
    return None


def is_scipy_mixture(obj: Any) -> bool:
    return is_a(obj, "Mixture")


def require_drawable(converted: Distribution) -> None:
    """Refuse a density that SciPy would sample by inverting an integral that does not reach 1."""
    if not isinstance(converted, WrappedFrozen) or converted.log_normalizer is not None:
        return
    if converted.writes("_rvs", "_ppf", "_cdf"):
        return
    low, high = converted.support
    with quietly():
        if converted._integer:
            total = np.exp(converted._log_mass_from_density(low, high))
        else:
            from scipy.integrate import quad

            total = quad(converted.pdf, low, high)[0]
    if abs(total - 1) > _NORMALISED:
        raise ValueError(
            f"a proposal must be normalised, but SciPy finds a total mass of {total:.6g} for "
            f"{converted.name}, and would draw from it wrongly. Normalise it, or use it as the "
            "target."
        )


def _freeze(generator: Any) -> Any:
    """``generator()``, but around the object itself.

    SciPy freezes a new instance, which fails or loses state if a subclass has its own
    ``__init__`` or attributes.
    """
    frozen = object.__new__(sys.modules["scipy.stats"].distributions.rv_frozen)
    vars(frozen).update(dist=generator, args=(), kwds={})
    for name in ("logpdf", "logpmf"):
        if hasattr(generator, name):
            setattr(frozen, name, getattr(generator, name))
    return frozen


def _in_doubles(frozen: Any) -> Any:
    """With Python's numbers as parameters: arithmetic on int8 or float32 stays in that type."""

    def plain(value: Any) -> Any:
        is_numpy = isinstance(value, np.generic | np.ndarray) and not value.ndim
        return value.item() if is_numpy else value

    frozen = copy.copy(frozen)
    frozen.args = tuple(map(plain, frozen.args))
    frozen.kwds = {name: plain(value) for name, value in frozen.kwds.items()}
    return frozen


def _from_frozen(frozen: Any, stats: Any) -> Distribution:
    frozen = _in_doubles(frozen)
    generator = frozen.dist
    integer = isinstance(generator, stats.rv_discrete)
    given = named_parameters(frozen)
    family = generator.name if in_scipy(type(generator)) else type(generator).__name__
    name = f"{family}({', '.join(f'{key}={value}' for key, value in given.items())})"
    _require_one_valid(frozen, name)
    parameters = {"loc": 0.0, "scale": 1.0, **given}
    loc, scale = float(parameters["loc"]), float(parameters["scale"])
    if not math.isfinite(loc + scale):
        raise ValueError(f"{name} must have a finite loc and scale")
    if integer and not loc.is_integer():
        raise ValueError(f"a discrete distribution must lie on the integers, got {name}")
    if integer and hasattr(generator, "xk"):
        return _from_values(generator, loc)
    if type(generator) is stats.rv_histogram:
        edges = generator._hbins
        return Histogram(generator._hpdf[1:-1] * np.diff(edges), loc + scale * edges)
    if _is_in_catalogue(generator, stats):
        if family in _FAMILIES and (ours := _FAMILIES[family](**parameters)) is not None:
            return ours
        if family in ("vonmises", "vonmises_line"):
            return WrappedCircular(frozen, name, False, 0.0, parameters["kappa"], loc, scale)
        return WrappedFrozen(frozen, name, integer, 0.0)
    written = WrappedFrozen(frozen, name, integer, None)
    if written.takes_arrays():
        return written
    shapes = tuple(value for key, value in given.items() if key not in ("loc", "scale"))
    return WrappedPointwise(frozen, name, integer, None, shapes, loc, scale)


def _is_in_catalogue(generator: Any, stats: Any) -> bool:
    """Whether this is one of SciPy's catalogue, and not a subclass or one with other ends."""
    listed: Any = getattr(stats, str(generator.name), None)
    return type(listed) is type(generator) and (listed.a, listed.b) == (generator.a, generator.b)


def _require_one_valid(source: Any, name: str) -> None:
    # SciPy checks nothing at construction, and reports through the support's shape and NaN.
    with quietly():
        low, high = source.support()
    if np.ndim(low) or np.ndim(high):
        raise ValueError(
            f"{name} must have scalar parameters, got an array of distributions of shape "
            f"{np.broadcast(low, high).shape}. For independent axes, use Product."
        )
    if np.isnan(low) or np.isnan(high):
        raise ValueError(f"{name} has parameters that SciPy does not allow")


def _from_values(generator: Any, loc: float) -> Distribution:
    points = np.asarray(generator.xk, dtype=float) + loc
    wrong = points[(points != np.floor(points)) | (np.abs(points) > LARGEST_INTEGER)]
    if len(wrong):
        raise ValueError(
            f"rv_discrete's values must be integers below 2**53 in size, got {wrong[0]}. "
            "Draw their indices instead, and look the values up."
        )
    return IntegerTable(points, shares(np.asarray(generator.pk, dtype=float)))


def _from_kde(kde: Any, stats: Any) -> Distribution:
    for method in ("evaluate", "pdf", "logpdf", "__call__"):
        if getattr(type(kde), method) is not getattr(stats.gaussian_kde, method):
            raise TypeError(
                f"{type(kde).__name__} overrides gaussian_kde's {method}, so it is not a plain "
                "kernel estimate: use Target.from_pdf with that method"
            )
    data = kde.dataset[0] if kde.d == 1 else kde.dataset.T
    return KernelDensity(data, kde.covariance, weights=kde.weights if np.ptp(kde.weights) else None)


def _elliptical(df: float, loc: Any, shape: Any) -> Distribution:
    # In one dimension SciPy's points are numbers, not vectors of length 1.
    if len(loc) == 1:
        return _student_t(df, loc[0], math.sqrt(shape[0, 0]))
    return MultivariateNormal(loc, shape) if df == np.inf else MultivariateT(df, loc, shape)


def _from_newer(obj: Any, stats: Any) -> Distribution:
    name = str(obj)
    _require_one_valid(obj, name)
    if in_scipy(type(obj)):
        if isinstance(obj, stats.Normal):
            return Normal(obj.mu, obj.sigma)
        if is_a(obj, "Uniform"):
            return Uniform(obj.a, obj.b)
    integer = is_a(obj, "DiscreteDistribution")
    return Wrapped(obj, name, integer, 0.0 if _written_in_scipy(obj) else None)


def _written_in_scipy(obj: Any) -> bool:
    """Whether SciPy wrote the density under any transformations and ``make_distribution``."""
    while hasattr(obj, "_dist"):
        obj = obj._dist
    names = [f"_{form}_formula" for form in ("pdf", "logpdf", "pmf", "logpmf")]
    return all(in_scipy(getattr(obj, name)) for name in names if hasattr(obj, name))
