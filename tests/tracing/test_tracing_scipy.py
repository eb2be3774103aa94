"""SciPy's distributions and interpolators: the graph is the same function as their method."""

import numpy as np
import pytest
from scipy import interpolate, special, stats
from scipy.stats._distr_params import distcont, distdiscrete
from tracing_checks import assert_same, traced

from rejsamp.calling.quiet import quietly
from rejsamp.graph.tape import Untraceable
from rejsamp.tracing.trace import run

DATA = np.array([0.3, -1.2, 2.5, 0.9, 1.4])
COUNTS = np.array([0, 3, 1, 0, 2])
KNOTS = np.array([-3.0, -2.0, -0.5, 0.0, 1.0, 2.5, 3.0])
VALUES = np.array([0.5, 0.9, -1.4, 1.0, 0.6, 0.8, 0.1])
SLOW = {"ksone", "kstwo", "levy_stable", "studentized_range"}


def test_the_catalogue_is_traced_to_its_own_values():
    families = {name: shapes for name, shapes in distcont + distdiscrete if isinstance(name, str)}
    n_traced = 0
    for name in families.keys() - SLOW:
        family = getattr(stats, name)
        if hasattr(family, "pmf"):
            form, x, shape = "pmf", np.arange(-3.0, 30), {"loc": 3}
        else:
            form, x, shape = "pdf", np.linspace(-9.03, 30, 60), {"loc": 3, "scale": 1.7}
        f = lambda x: getattr(family, form)(x, *families[name], **shape)  # noqa: B023
        try:
            graph, _ = traced(f, name=form, support=(-10, 30))
        except Untraceable:
            continue
        n_traced += 1
        with quietly():
            np.testing.assert_allclose(run(graph.as_written, x)[0], f(x), 1e-8, 1e-14, err_msg=name)
    assert n_traced >= 0.9 * len(families)


class Shifted(type(stats.beta)):
    def _pdf(self, x, a, b):
        return a * x + b


class Unnormalised(stats.rv_discrete):
    def _pmf(self, k):
        return 3 / (1 + k)


def _covariance(r):
    return [[1, np.tanh(r)], [np.tanh(r), 2]]


def through_a_mask(x):
    x = np.asarray(x, dtype=float)
    y, inside = np.zeros_like(x), (x > -3) & (x < 2)
    if inside.any():
        y[inside] = stats.norm.pdf(x[inside], 1) + interpolate.interp1d(KNOTS, VALUES)(x[inside])
    return y


UNIVARIATE = {
    "through a mask": through_a_mask,
    "quantiles": lambda q: stats.norm.ppf(q / 3, 1, 2) + stats.expon.isf(q / 3),
    "logpdf": lambda x: stats.gamma.logpdf(x, 2.5, loc=-1, scale=2),
    "by keyword": lambda x: stats.beta.pdf(x=x, a=2, b=3, scale=3),
    "an open support": stats.invgamma(0.5).pdf,
    "loc": lambda m: stats.laplace.logpdf(DATA, m).sum(),
    "a scale that may be negative": lambda s: stats.norm(0.5, s).logpdf(list(DATA)).sum(),
    "the same in a pdf": lambda s: stats.norm.pdf(1.0, scale=s),
    "shapes": lambda a: stats.beta.logpdf(0.3, a, 2) + stats.t.logpdf(DATA, a + 0.5).sum(),
    "a support that moves": lambda c: stats.genpareto.pdf(1.2, c) + stats.uniform.pdf(1, 0, c + 5),
    "truncnorm's ends": lambda a: stats.truncnorm.pdf(1.0, a, a + 2.25),
    "a probability": lambda p: stats.binom.pmf(2, 10, p / 3) + stats.bernoulli.pmf(1, p / 3),
    "a rate": lambda mu: stats.poisson.logpmf(COUNTS, mu).sum() + stats.nbinom.logpmf(2, mu, 0.4),
    "a pmf between integers": stats.poisson(2).pmf,
    "cdfs": lambda x: stats.gamma.cdf(x, 2) + stats.t.cdf(x, 3) + stats.uniform.cdf(x, -1, 2),
    "sfs": lambda x: stats.beta.sf(x, 2, 3) + stats.chi2.sf(x, 3) + stats.truncnorm.sf(x, -1, 2),
    "their logs": lambda x: stats.norm.logcdf(x) + stats.expon.logsf(x) + stats.lognorm.logsf(x, 1),
    "discrete cdfs": lambda p: stats.binom.cdf(3, 10, p / 4) + stats.poisson.sf(2, p),
    "a subclass that overrides only _pdf": Shifted(a=0, b=1, name="shifted")(2, 3).pdf,
    "a histogram": stats.rv_histogram((abs(VALUES[1:]), KNOTS), density=True).pdf,
    "a mean vector": lambda m: stats.multivariate_normal.logpdf(DATA[:2], [m, 0], [1, 2]),
    "a covariance": lambda r: stats.multivariate_normal.logpdf(DATA[:2], cov=_covariance(r)),
    "frozen with it": lambda r: stats.multivariate_normal([r, 0], _covariance(r)).pdf(DATA[:2]),
    "multivariate_t": lambda x: stats.multivariate_t([0, 1], df=3).logpdf([x, 2 * x]),
    "dirichlet": lambda x: stats.dirichlet.logpdf([x / 8, 0.25, 0.75 - x / 8], [2, 3, 4]),
    "gaussian_kde": lambda x: stats.gaussian_kde(DATA)(x) + stats.gaussian_kde(DATA).logpdf(x),
    "Faddeeva's function": lambda x: np.real(special.wofz((x + 0.5j) / 2) / 3),
    "a complex gamma": lambda x: abs(special.gamma(0.9 + 1j * x)) ** 2,
    "CubicSpline": interpolate.CubicSpline(KNOTS, VALUES),
    "its derivative": lambda x: interpolate.CubicSpline(KNOTS, VALUES)(x, 1),
    "periodic": interpolate.CubicSpline(KNOTS, np.r_[VALUES[:-1], 0.5], bc_type="periodic"),
    "Pchip": interpolate.PchipInterpolator(KNOTS, VALUES, extrapolate=False),
    "Akima": interpolate.Akima1DInterpolator(KNOTS, VALUES),
    "Bernstein": interpolate.BPoly([[1, 2], [0, 3], [2, 1]], [-1, 0.5, 2]),
    "BSpline": interpolate.make_interp_spline(KNOTS, VALUES, k=5),
    "one basis element": interpolate.BSpline.basis_element(KNOTS[1:5], extrapolate=False),
    "splev": lambda x: interpolate.splev(x, interpolate.splrep(KNOTS, VALUES), der=1),
    "interp1d, raising": interpolate.interp1d(KNOTS, VALUES),
    "interp1d, two fills": interpolate.interp1d(
        KNOTS, VALUES, bounds_error=False, fill_value=(-np.inf, 2)
    ),
}
for _kind in ("linear", "nearest", "nearest-up", "previous", "next", "zero", "quadratic"):
    UNIVARIATE[_kind] = interpolate.interp1d(KNOTS, VALUES, _kind, fill_value="extrapolate")
for _ext in ("extrapolate", "zeros", "raise", "const"):
    UNIVARIATE[f"FITPACK, {_ext}"] = interpolate.UnivariateSpline(KNOTS, VALUES, s=1, ext=_ext)
if hasattr(stats, "Normal"):
    UNIVARIATE |= {
        "the newer kind": stats.Uniform(a=-1, b=2).pdf,
        "with a parameter": lambda s: stats.Normal(mu=1, sigma=s).logpdf(DATA).sum(),
        "its cdf": lambda x: stats.Normal(mu=1, sigma=2).cdf(x) + stats.Normal().ccdf(x),
        "made from a family": (2 * stats.make_distribution(stats.gamma)(a=2.0) - 1).pdf,
        "truncated": stats.truncate(stats.Normal(), -1, 2).logpdf,
        "a mixture": stats.Mixture([stats.Normal(), stats.Uniform(a=0, b=1)]).pdf,
    }


@pytest.mark.parametrize("name", UNIVARIATE)
def test_univariate(name):
    assert_same(UNIVARIATE[name])


@pytest.mark.parametrize(
    "f",
    [
        Unnormalised(a=0).pmf,
        stats.rv_discrete(values=([1, 4, 6], [0.2, 0.5, 0.3])).pmf,
        stats.binom(12, 0.3, loc=2).sf,
        lambda n: stats.binom.logpmf(3, n, 0.4),
    ],
)
def test_integer(f):
    assert_same(f, integer=True)
