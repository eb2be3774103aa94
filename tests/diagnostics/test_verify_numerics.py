"""The quadrature against closed forms, and the p-values against their own promise."""

import numpy as np
import pytest
from checks import ALPHA
from inspected import INF, poisson
from scipy import special, stats

import rejsamp as rs
from rejsamp.calling.quiet import quietly
from rejsamp.diagnostics.quadrature import Quadrature
from rejsamp.diagnostics.verify import binomial, multivariate, univariate
from rejsamp.envelopes.build import build_envelope

LEVELS = np.array([1e-6, 1e-3, 0.1, 0.37, 0.5, 0.9, 0.999, 1 - 1e-6])


def integrated(target):
    with quietly():
        return Quadrature(build_envelope(target))


@pytest.mark.parametrize(
    ("target", "oracle", "log_integral"),
    [
        (rs.Normal(1e6, 1e-3), stats.norm(1e6, 1e-3), 0.0),
        (rs.Gamma(0.1), stats.gamma(0.1), 0.0),
        (rs.Beta(0.5, 0.5), stats.beta(0.5, 0.5), 0.0),
        (rs.Target.from_pdf(lambda x: x**-1.1, (1, INF)), stats.pareto(0.1), np.log(10)),
        (rs.Target.from_logpdf(lambda x: 5000 - np.abs(x)), stats.laplace(), 5000 + np.log(2)),
        (rs.Target.from_pdf(lambda x: 1.0 * (x < 0.3), (0, 1)), stats.uniform(0, 0.3), np.log(0.3)),
        (poisson(4.0), stats.poisson(4), 4.0),
        (
            rs.Target.from_pmf(lambda k: (1 - 1e-9) ** (k - 1), (1, INF)),
            stats.geom(1e-9),
            np.log(1e9),
        ),
    ],
)
def test_quadrature_matches_closed_forms(target, oracle, log_integral):
    quadrature, x = integrated(target), oracle.ppf(LEVELS)
    with quietly():
        assert quadrature.cdf(x) == pytest.approx(oracle.cdf(x), abs=3e-7)
    assert quadrature.log_integral == pytest.approx(log_integral, abs=3e-7)
    assert quadrature.error < 1e-6


def test_quadrature_sums_a_pattern_of_integers_exactly():
    target = rs.Target.from_pmf(lambda k: (k % 2 == 0) * np.exp(-k / 3000), (0, 50_000))
    total = np.exp(-np.arange(0, 50_001, 2) / 3000).sum()
    assert integrated(target).log_integral == pytest.approx(np.log(total), abs=1e-9)


@pytest.mark.parametrize(("k", "n", "p"), [(3, 10, 0.2), (0, 5, 0.5), (10**5, 10**8, 1.015e-3)])
def test_binomial_tails_match_scipy(k, n, p):
    assert binomial.at_most(k, n, p) == pytest.approx(stats.binom.cdf(k, n, p), rel=1e-4)
    assert binomial.at_least(k, n, p) == pytest.approx(stats.binom.sf(k - 1, n, p), rel=1e-4)


def alarms(run, n_runs, level):
    """For each check, whether p < level came more often than its promise allows."""
    rng = np.random.default_rng(0)
    p_values = np.array([[check.p_value for check in run(rng)] for _ in range(n_runs)])
    return stats.binom.sf((p_values < level).sum(axis=0) - 1, n_runs, level) < ALPHA / 5


@pytest.mark.parametrize(
    ("target", "oracle"), [(rs.Gamma(2), stats.gamma(2)), (poisson(4.0), stats.poisson(4))]
)
def test_p_values_on_the_line_keep_their_promise(target, oracle):
    quadrature = integrated(target)
    law = univariate.Law(quadrature.cdf, quadrature.error, quadrature.integer)

    def run(rng, shift=0):
        draws = oracle.rvs(1000, random_state=rng) + float(shift)
        ordered = np.sort(draws)
        with quietly():
            return [
                *univariate.check_moments(draws, quadrature),
                univariate.check_bins(draws, law)
                if law.integer
                else univariate.check_distance(ordered, law),
                *univariate.check_tails(ordered, law),
            ]

    assert not alarms(run, 200, 0.05).any()
    assert alarms(lambda rng: run(rng, shift=1), 20, 0.05).all()


def test_p_values_in_space_keep_their_promise():
    def log_f(x):
        return -np.log1p(x**2).sum(axis=1)

    def run(rng, scale=1.0):
        pilot, draws = np.split(scale * rng.standard_cauchy((700, 2)), [100])
        cdf = lambda x: special.stdtr(1, x).prod(axis=1)
        return [
            multivariate.check_invariance("invariance", pilot, draws, log_f, rng),
            multivariate.check_two_samples(pilot, draws, rng.standard_cauchy((600, 2)), log_f),
            multivariate.check_corners(pilot, draws, cdf),
        ]

    assert not alarms(run, 150, 0.05).any()
    assert alarms(lambda rng: run(rng, scale=0.4), 20, 0.05).all()
