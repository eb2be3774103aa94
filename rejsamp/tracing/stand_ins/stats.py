"""Stand-ins for the public methods of `scipy.stats`' distributions.

They do what SciPy's do around the methods that a subclass writes: check the parameters, move and
rescale x, and mask the support. Those methods, such as ``_logpdf``, are then traced like any other
code, so no family needs an entry here unless SciPy computes it in C.
"""

from __future__ import annotations

import functools
import types
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from ...graph.dispatch import holds_symbol
from ...graph.linalg import cholesky, inverse
from ...graph.reductions import logsumexp
from ...graph.rules import undefined_where
from ...graph.symbol import Symbol
from ..paths import Paths

# What each method gives below the support and above it.
_OUTSIDE = {
    "pdf": (0.0, 0.0),
    "pmf": (0.0, 0.0),
    "logpdf": (-np.inf, -np.inf),
    "logpmf": (-np.inf, -np.inf),
    "cdf": (0.0, 1.0),
    "sf": (1.0, 0.0),
    "logcdf": (-np.inf, 0.0),
    "logsf": (0.0, -np.inf),
}
# The levels at which each gives the lower end of the support and the upper.
_QUANTILES = {"ppf": (0, 1), "isf": (1, 0)}


def _array(paths: Paths, value: Any) -> Any:
    return paths.x.lift(value).to_numpy() if holds_symbol(value) else np.asarray(value)


def _definer(dist: Any, method: str) -> Any:
    return next(base for base in dist.__class__.__mro__ if method in vars(base))


def _is_scipys(dist: Any, method: str) -> bool:
    return str(_definer(dist, method).__module__).startswith("scipy.")


def _is_discrete(dist: Any) -> bool:
    return hasattr(dist.__class__, "pmf")


def _formula(dist: Any, name: str, z: Any, shapes: list[Any]) -> Any:
    """The subclass's own method, at points of the standard support."""
    method = f"_{name}"
    if name in ("pdf", "pmf") and _is_scipys(dist, method):
        # Where a family has both, SciPy often leaves the plain form to Boost.
        family = _definer(dist, method)
        if _definer(dist, f"_log{name}") is family and not family.__name__.startswith("rv_"):
            return np.exp(getattr(dist, f"_log{name}")(z, *shapes))
    value = getattr(dist, method)(z, *shapes)
    is_clipped = _is_discrete(dist) and not name.startswith("log")
    return np.clip(value, 0, 1) if is_clipped and not _is_scipys(dist, method) else value


def _is_closed(dist: Any, name: str) -> tuple[bool, bool]:
    """Whether SciPy calls the formula at the lower end of the support, and at the upper."""
    is_density = name.endswith(("pdf", "pmf"))
    if _is_discrete(dist):
        return True, is_density
    mask = vars(_definer(dist, "_support_mask"))["_support_mask"].__name__
    return (is_density and mask == "_support_mask",) * 2


def _may_hold(paths: Paths, condition: Any) -> bool:
    if isinstance(condition, Symbol):
        return paths.knows(condition.number) is not False
    return bool(np.any(condition))


def _public(name: str, paths: Paths, dist: Any, /, *args: Any, **options: Any) -> Any:
    """``dist.pdf(x, *shapes, loc=0, scale=1)``, or another of the methods in `_OUTSIDE`."""
    paths.replaces_function = True
    x = args[0] if args else options.pop("k" if _is_discrete(dist) else "x")
    shapes, loc, scale = dist._parse_args(*args[1:], **options)
    x, loc, scale, *shapes = (_array(paths, value) for value in (x, loc, scale, *shapes))
    mask = x.mask if isinstance(x, Symbol) else None
    if mask is not None and not any(value.ndim for value in (loc, scale, *shapes)):
        x = Symbol(paths.tape, x.number)  # x[mask]: the other elements are computed and not used
    shape = np.broadcast_shapes(*(value.shape for value in (x, loc, scale, *shapes)))
    # SciPy hands its formulas arrays, which they may index and change.
    x, *shapes = (value if value.ndim else value[None] for value in (x.astype(float), *shapes))
    if name in _QUANTILES:
        value = _quantile(paths, dist, name, x, shapes) * scale + loc
    else:
        value = _standard(paths, dist, name, (x - loc) / scale, shapes)
    if name == "logpdf":
        value = value - np.log(scale)
    elif name == "pdf":
        value = value / scale
    for invalid in (np.logical_not(dist._argcheck(*shapes)), scale <= 0):
        if _may_hold(paths, invalid):
            missing = undefined_where(paths.x.lift(invalid))
            value = value + missing if name.startswith("log") else value * np.exp(missing)
    value = paths.x.lift(value).rearranged(
        lambda p: np.broadcast_to(p, shape or (1,)).reshape(shape)
    )
    return Symbol(paths.tape, value.number, mask=mask)


def _standard(paths: Paths, dist: Any, name: str, z: Any, shapes: list[Any]) -> Any:
    """The method for loc = 0 and scale = 1."""
    (low, high), (below, above) = dist._get_support(*shapes), _OUTSIDE[name]
    has_low, has_high = _is_closed(dist, name)
    cuts, inside = [], z
    for end, is_beyond, clip, value in (
        (low, np.less if has_low else np.less_equal, np.maximum, below),
        (high, np.greater if has_high else np.greater_equal, np.minimum, above),
    ):
        is_infinite = not isinstance(end, Symbol) and np.isinf(end).all()
        if not is_infinite and _may_hold(paths, beyond := is_beyond(z, end)):
            # Clipped, so that a cell across an end of the support is not bounded by log(negative).
            inside = clip(inside, end)
            cuts.append((beyond, value))
    if name.endswith("pmf") and not hasattr(dist, "xk"):
        cuts.append((np.logical_not(dist._nonzero(z, *shapes)) & ~np.isnan(z), below))
    elif name.endswith("pdf") and not _is_scipys(dist, "_support_mask"):
        cuts, inside = [(np.logical_not(dist._support_mask(z, *shapes)), below)], z
    result = _formula(dist, name, inside, shapes)
    for beyond, value in cuts:
        if _may_hold(paths, beyond):
            result = np.where(np.logical_not(beyond), result, value)
    return result


def _quantile(paths: Paths, dist: Any, name: str, q: Any, shapes: list[Any]) -> Any:
    value = getattr(dist, f"_{name}")(np.clip(q, 0, 1), *shapes)
    for level, end in zip(_QUANTILES[name], dist._get_support(*shapes), strict=True):
        value = paths.choose(q == level, end, value)
    outside = paths.x.lift((q < 0) | (q > 1))
    return value * np.exp(undefined_where(outside)) if _may_hold(paths, outside) else value


def _apply_where(
    paths: Paths, cond: Any, args: Any, f1: Any, f2: Any = None, fill_value: Any = None, xp: Any = 0
) -> Any:
    """SciPy's lazy ``where``. A side that is never taken is not traced."""
    args = args if isinstance(args, tuple | list) else (args,)
    cond = paths.x.lift(cond)
    known = paths.knows(cond.number)
    yes = 0.0 if known is False else f1(*args)
    no = 0.0 if known else fill_value if f2 is None else f2(*args)
    shape = np.broadcast_shapes(*map(np.shape, (cond, *args)))
    return np.broadcast_to(paths.choose(cond, yes, no), shape).copy()


def _lazy_select(
    paths: Paths, condlist: Any, choicelist: Any, arrays: Any, default: Any = 0
) -> Any:
    result = default
    for cond, choice in zip(condlist, choicelist, strict=True):
        result = _apply_where(paths, cond, arrays, choice, fill_value=result)
    return result


def _promote(paths: Paths, *args: Any, broadcast: bool = False, **options: Any) -> Any:
    arrays = [_array(paths, arg) * 1.0 for arg in args]
    arrays = list(np.broadcast_arrays(*arrays)) if broadcast else arrays
    return arrays[0] if len(arrays) == 1 else tuple(arrays)


def _log_bessel_k(order: Any, x: Any) -> Any:
    return np.log(special.kve(order, x)) - x


def _log_geninvgauss(paths: Paths, dist: Any, x: Any, p: Any, b: Any) -> Any:
    return (p - 1) * np.log(x) - b * (x + 1 / x) / 2 - np.log(2) - _log_bessel_k(p, b)


def _log_genhyperbolic(paths: Paths, dist: Any, x: Any, p: Any, a: Any, b: Any) -> Any:
    gamma, radius = np.sqrt((a - b) * (a + b)), np.hypot(1, x)
    log_constant = p * np.log(gamma) - np.log(2 * np.pi) / 2 - _log_bessel_k(p, gamma)
    return (
        log_constant + b * x + _log_bessel_k(p - 0.5, a * radius) + (p - 0.5) * np.log(radius / a)
    )


def _log_normal_mass(paths: Paths, a: Any, b: Any) -> Any:
    """log P(a < Z < b), reflected into the lower tail, where the cdf keeps its digits."""
    outer, inner = special.log_ndtr(np.minimum(b, -a)), special.log_ndtr(np.minimum(a, -b))
    return outer + np.log(-np.expm1(inner - outer))


def _zipfian(paths: Paths, dist: Any, k: Any, a: Any, n: Any) -> Any:
    return dist._pmf(np.ones(1), a, n) * k**-a


def _truncated_normal_cdf(paths: Paths, dist: Any, x: Any, a: Any, b: Any) -> Any:
    return _log_normal_mass(paths, a, x) - _log_normal_mass(paths, a, b)


def _factored(paths: Paths, matrix: Any, allow_singular: bool = True) -> Any:
    """What the multivariate families keep of a covariance, from Cholesky's factor."""
    factor = cholesky(paths.x.lift(matrix))
    log_det = 2 * np.sum(np.log(np.diagonal(factor)))
    return types.SimpleNamespace(U=inverse(factor).T, log_pdet=log_det, rank=len(factor), _M=matrix)


def _noncentral_chi2(paths: Paths, x: Any, df: Any, nc: Any) -> Any:
    order, root = df / 2 - 1, np.sqrt(x * nc)
    log_size = order / 2 * np.log(x / nc) - (np.sqrt(x) - np.sqrt(nc)) ** 2 / 2
    return np.exp(log_size) * special.ive(order, root) / 2


def _log_kernel_density(paths: Paths, kde: Any, points: Any) -> Any:
    paths.replaces_function = True
    points = np.atleast_2d(paths.x.lift(points))
    points = points.T if len(points) != kde.d else points
    factor = np.linalg.cholesky(kde.covariance)
    whiten = np.linalg.inv(factor)
    offsets = (whiten @ points)[:, :, None] - (whiten @ kde.dataset)[:, None, :]
    log_constant = kde.d / 2 * np.log(2 * np.pi) + np.log(np.diagonal(factor)).sum()
    return logsumexp(np.log(kde.weights) - (offsets**2).sum(0) / 2, axis=1) - log_constant


STAND_INS: dict[str, Callable[..., Any]] = {
    **{f"rv_continuous.{name}": functools.partial(_public, name) for name in _OUTSIDE | _QUANTILES},
    **{f"rv_discrete.{name}": functools.partial(_public, name) for name in _OUTSIDE},
    # SciPy's helpers, which insist on NumPy's own arrays.
    "apply_where": _apply_where,
    "_lazywhere": lambda paths, cond, arrays, f, fillvalue=None, f2=None: _apply_where(
        paths, cond, arrays, f, f2, fillvalue
    ),
    "_lazyselect": _lazy_select,
    "xp_promote": _promote,
    # What SciPy computes in C.
    "geninvgauss_gen._logpdf": _log_geninvgauss,
    "genhyperbolic_gen._logpdf": _log_genhyperbolic,
    "zipfian_gen._pmf": _zipfian,
    "_log_gauss_mass": _log_normal_mass,
    "truncnorm_gen._logcdf": _truncated_normal_cdf,
    "truncnorm_gen._logsf": lambda paths, d, x, a, b: _truncated_normal_cdf(paths, d, -x, -b, -a),
    "gaussian_kde.logpdf": _log_kernel_density,
    "gaussian_kde.evaluate": lambda *args, **options: np.exp(_log_kernel_density(*args, **options)),
    "_PSD": _factored,
    "_ncx2_pdf": _noncentral_chi2,
    "_beta_cdf": lambda paths, x, a, b: special.betainc(a, b, x),
    "_beta_sf": lambda paths, x, a, b: special.betainc(b, a, 1 - x),
    "_binom_cdf": lambda paths, k, n, p: special.betainc(n - k, k + 1, 1 - p),
    "_binom_sf": lambda paths, k, n, p: special.betainc(k + 1, n - k, p),
    "_nbinom_cdf": lambda paths, k, n, p: special.betainc(n, k + 1, p),
    "_nbinom_sf": lambda paths, k, n, p: special.betainc(k + 1, n, 1 - p),
}  # fmt: skip
