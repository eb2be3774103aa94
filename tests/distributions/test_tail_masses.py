"""The mass left by `truncate`, where cdfs underflow or cancel. The oracle is mpmath."""

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

from rejsamp import distributions as rd

INF = np.inf


def normal(low, high=mp.inf):
    return (mp.erfc(low / mp.sqrt(2)) - mp.erfc(high / mp.sqrt(2))) / 2


def gamma(shape, low, high):
    return mp.gammainc(shape, low, high, regularized=True)


def t_tail(df, x):
    return mp.betainc(df / 2, 0.5, 0, df / (df + mp.mpf(x) ** 2), regularized=True) / 2


def poisson(rate, low, high):
    return mp.fsum(mp.exp(-rate) * mp.mpf(rate) ** k / mp.factorial(k) for k in range(low, high))


CASES = [
    (rd.Normal(), 4, 6, lambda: normal(4, 6)),
    (rd.Normal(), -101, -100, lambda: normal(100, 101)),
    (rd.Normal(), 1e4, INF, lambda: normal(1e4)),
    (rd.Normal(), -1e-20, 1e-20, lambda: normal(-1e-20, 1e-20)),
    (rd.Normal(), 30, 30 + 3e-5, lambda: normal(30, 30 + 3e-5)),
    (rd.Cauchy(), 1e100, INF, lambda: mp.acot(1e100) / mp.pi),
    (rd.Exponential(2), 1e4, 1e4 + 2, lambda: mp.exp(-5000) - mp.exp(-5001)),
    (rd.Gamma(2.5), 2000, INF, lambda: gamma(2.5, 2000, mp.inf)),
    (rd.Gamma(500), 0, 1, lambda: gamma(500, 0, 1)),
    (rd.Gamma(0.1), 0, 1e-200, lambda: gamma(0.1, 0, 1e-200)),
    (rd.Beta(3, 2000), 0.5, 1, lambda: mp.betainc(2000, 3, 0, 0.5, regularized=True)),
    (rd.StudentT(3), 1e120, INF, lambda: t_tail(3, 1e120)),
    (rd.StudentT(1), -INF, -1e200, lambda: t_tail(1, 1e200)),
    (rd.Weibull(2), 100, INF, lambda: mp.exp(-1e4)),
    (rd.Weibull(4), 0, 1e-100, lambda: mp.mpf(1e-100) ** 4),
    (rd.KernelDensity([0, 200], 1), 90, 110, lambda: normal(90, 110)),
    (rd.Mixture([rd.Normal(), rd.Uniform()], [1, 3]), 50, INF, lambda: normal(50) / 4),
    (rd.Product([rd.Normal(), rd.Uniform()]), [50, 0.5], None, lambda: normal(50) / 2),
    (rd.Histogram([1, 1e-30, 1], [0, 1, 2, 3]), 1.25, 1.75, lambda: mp.mpf(1e-30) / 4),
    (rd.Tabulated([0, 1, 2], [2, 1e-30, 1e-30]), 1, 2, lambda: mp.mpf(1e-30)),
    (stats.norm(1, 2), 201, 203, lambda: normal(100, 101)),
    (stats.lognorm(1), np.exp(50), INF, lambda: normal(50)),
    (stats.logistic(), -INF, -1000, lambda: mp.exp(-1000)),
    (stats.maxwell(), 9, INF, lambda: gamma(1.5, 40.5, mp.inf)),
    (stats.pareto(0.5), 1e40, INF, lambda: mp.mpf(1e-20)),
    (stats.powerlaw(0.5), 0, 1e-20, lambda: mp.mpf(1e-10)),
    (stats.powerlaw(1.5), 0, 1e-20, lambda: mp.mpf(1e-30)),
    (stats.levy(), 0, 0.01, lambda: 2 * normal(10)),
    (stats.laplace(), 1, 2, lambda: (mp.exp(-1) - mp.exp(-2)) / 2),
    (stats.geom(1e-9), 1e11, INF, lambda: (1 - mp.mpf(1e-9)) ** (10**11 - 1)),
    (stats.poisson(3), 2, 4, lambda: poisson(3, 2, 5)),
    (stats.poisson(3), 2, INF, lambda: 1 - poisson(3, 0, 2)),
    (stats.poisson(3), 500, 500, lambda: poisson(3, 500, 501)),
    (stats.poisson(3), 499.5, INF, lambda: poisson(3, 500, 540)),
    (stats.poisson(1e5), 0, 50_000, lambda: poisson(1e5, 49_900, 50_001)),
]


@pytest.mark.parametrize(("source", "low", "high", "mass"), CASES)
def test_log_normalizer(source, low, high, mass):
    with mp.workdps(50):
        expected = float(mp.log(mass()))
    found = rd.as_target(source).truncate(low, high).log_normalizer
    assert found == pytest.approx(expected, rel=1e-13, abs=1e-8)


@pytest.mark.parametrize(
    ("source", "low", "high"),
    [
        (rd.MultivariateNormal([0, 0], 1), 0, 1),
        (rd.Histogram([1, 0, 1], [0, 1, 2, 3]), 1.2, 1.8),
        (rd.StudentT(0.01), 1e307, INF),
        (stats.zipf(2.5), 1e12, INF),
    ],
)
def test_a_mass_that_cannot_be_computed_is_none(source, low, high):
    assert rd.as_target(source).truncate(low, high).log_normalizer is None
