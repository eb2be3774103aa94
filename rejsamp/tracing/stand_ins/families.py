"""Formulas for what `scipy.stats` computes in C, or with code that only takes real arrays."""

from __future__ import annotations

import types
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from ...graph.affine import constant_difference
from ...graph.linalg import cholesky, inverse
from ...graph.reductions import logsumexp
from ...graph.rules import rounded, times
from ..paths import Paths

# Up to this many standard deviations, x²/2 and the log of the tail beyond x cancel harmlessly.
_FAR_TAIL = 30.0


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


def _log_normal_share(paths: Paths, a: Any, b: Any) -> Any:
    """log P(a < Z < b) less that of the smaller tail that holds this range."""
    a, b = paths.x.lift(a), paths.x.lift(b)
    near = np.minimum(b, -a)
    drop = special.log_ndtr(np.minimum(a, -b)) - special.log_ndtr(near)
    if (width := constant_difference(paths.tape, b.number, a.number)) is not None:
        # log Φ has a slope above -z. This changes no value, but bounds what would cancel far out.
        drop = np.minimum(drop, near * np.maximum(width, 0.0))
    return np.log(-np.expm1(drop))


def _log_normal_mass(paths: Paths, a: Any, b: Any) -> Any:
    """log P(a < Z < b), reflected into the lower tail, where the cdf keeps its digits."""
    return special.log_ndtr(np.minimum(b, -a)) + _log_normal_share(paths, a, b)


def _log_truncated_normal(paths: Paths, dist: Any, x: Any, a: Any, b: Any) -> Any:
    """Where x keeps its distance from an end as both move far out, their squares are cancelled."""
    x, a, b = map(paths.x.lift, (x, a, b))
    value = -(x**2) / 2 - special.log_ndtr(np.minimum(b, -a))
    for end, side in ((a, 1), (b, -1)):
        if end.varies and (gap := constant_difference(x.tape, x.number, end.number)) is not None:
            gap, depth = rounded(x.lift(gap)), np.maximum(side * end, _FAR_TAIL)
            tail = np.log(special.erfcx(times(depth, np.sqrt(0.5))) / 2)
            value = np.where(side * end > _FAR_TAIL, -gap * (end + gap / 2) - tail, value)
    return value - _log_normal_share(paths, a, b) - np.log(2 * np.pi) / 2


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


def _noncentral_f(paths: Paths, x: Any, dfn: Any, dfd: Any, nc: Any) -> Any:
    a, b, odds = dfn / 2, dfd / 2, x * (dfn / dfd)
    central = special.xlogy(a - 1, odds) - (a + b) * np.log1p(odds) - special.betaln(a, b)
    return (
        np.exp(central - nc / 2) * (dfn / dfd) * special.hyp1f1(a + b, a, nc / 2 / (1 + 1 / odds))
    )


def _noncentral_t(paths: Paths, x: Any, df: Any, nc: Any) -> Any:
    a, u = (df + 1) / 2, x / np.sqrt(df)
    central = -a * np.log1p(u**2) - np.log(df) / 2 - special.betaln(df / 2, 0.5)
    # u / √(1 + u²), in a form whose bounds stay tight in the tails.
    t = nc * np.sin(np.arctan(u))
    odd = np.sqrt(2) * special.poch(a, 0.5) * t * special.hyp1f1(a + 0.5, 1.5, t**2 / 2)
    return np.exp(central - nc**2 / 2) * (special.hyp1f1(a, 0.5, t**2 / 2) + odd)


STAND_INS: dict[str, Callable[..., Any]] = {
    "_ncf_pdf": _noncentral_f,
    "_nct_pdf": _noncentral_t,
    "geninvgauss_gen._logpdf": _log_geninvgauss,
    "genhyperbolic_gen._logpdf": _log_genhyperbolic,
    "zipfian_gen._pmf": _zipfian,
    "_log_gauss_mass": _log_normal_mass,
    "truncnorm_gen._logpdf": _log_truncated_normal,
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
}
