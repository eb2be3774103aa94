"""The two Markov chains: invariance, state, counts and refusals."""

import json
import pickle

import numpy as np
import pytest
from checks import assert_counts, assert_law, assert_mean, assert_share
from log_concave_cases import INF, LINE, LOG_CONCAVE, NOT_DENSITIES, Opaque
from scipy import signal, stats

import rejsamp as rs
from rejsamp import WeightWarning
from rejsamp.diagnostics.chain import ChainCounts
from rejsamp.samplers.metropolis import (
    AdaptiveRejectionMetropolisSampler,
    IndependenceMetropolisSampler,
)


def two_modes(x):
    return np.logaddexp(-0.5 * (x + 2) ** 2, -0.5 * ((x - 2) / 0.3) ** 2 - np.log(0.3))


def two_modes_cdf(x):
    return (stats.norm.cdf(x, -2) + stats.norm.cdf(x, 2, 0.3)) / 2


def test_one_arms_step_from_an_exact_draw_keeps_the_law():
    # These points put the hull well below the narrow mode, so the Metropolis test has work to do.
    rng, n = np.random.default_rng(0), 1000
    starts = np.where(rng.random(n) < 0.5, rng.normal(-2, 1, n), rng.normal(2, 0.3, n))
    target, points = Opaque(two_modes), (-5, -2, 0, 1.4, 2.6, 4)
    make = lambda x0: AdaptiveRejectionMetropolisSampler(target, points=points, x0=x0, rng=rng)
    ends = np.array([make(x0).sample() for x0 in starts])
    assert_law(ends, two_modes_cdf)
    assert 0.5 < np.mean(ends != starts) < 0.9
    with pytest.raises(AssertionError):
        assert_law(ends[ends != starts], two_modes_cdf)


@pytest.mark.parametrize("points", [None, (-5, -2, 0, 3)])
def test_the_hull_knows_nothing_of_x0(points):
    chains = [
        AdaptiveRejectionMetropolisSampler(Opaque(two_modes), points=points, x0=x0, rng=1)
        for x0 in (-1.234, 0.567)
    ]
    for chain in chains:
        chain.sample(50)
    np.testing.assert_array_equal(chains[0].hull.points, chains[1].hull.points)


ANY_SHAPE = LOG_CONCAVE | {
    "two modes": (two_modes, LINE, two_modes_cdf),
    "distant modes": (
        lambda x: np.logaddexp(-(x**2) / 2, -((x - 50) ** 2) / 2),
        LINE,
        lambda x: (stats.norm.cdf(x) + stats.norm.cdf(x, 50)) / 2,
    ),
    "two islands": (
        lambda x: np.where(np.abs(np.abs(x) - 2) < 1, 0.0, -INF),
        LINE,
        lambda x: (stats.uniform.cdf(x, -3, 2) + stats.uniform.cdf(x, 1, 2)) / 2,
    ),
    "heavy tails": (lambda x: -np.log1p(x**2), LINE, stats.cauchy.cdf),
    "poles": (lambda x: -0.5 * np.log(x * (1 - x)), (0, 1), stats.arcsine.cdf),
}


@pytest.mark.parametrize("name", ANY_SHAPE)
def test_arms_finds_its_own_points(name):
    logpdf, support, cdf = ANY_SHAPE[name]
    chain = AdaptiveRejectionMetropolisSampler(Opaque(logpdf, support), rng=list(name.encode()))
    assert_law(chain.sample(30_000)[::3], cdf)
    assert chain.move_rate > 0.95


@pytest.mark.parametrize(
    ("name", "points"),
    [
        ("two modes", [0]),
        ("two modes", [5, 6, 7]),
        ("two modes", [-1e9, 0, 1e9]),
        ("two islands", [-2.5, -2, -1.5]),
    ],
)
def test_arms_repairs_poor_points(name, points):
    logpdf, support, cdf = ANY_SHAPE[name]
    chain = AdaptiveRejectionMetropolisSampler(Opaque(logpdf, support), points=points, rng=2)
    assert_law(chain.sample(20_000)[::5], cdf)


@pytest.mark.parametrize(
    ("logpdf", "support", "cause"),
    [
        *NOT_DENSITIES.values(),
        (lambda x: -np.log(x), (0, 100), "not integrable"),
        (lambda x: -np.log(x), (1, INF), "not integrable"),
    ],
)
def test_arms_refuses_what_is_no_density(logpdf, support, cause):
    with pytest.raises(rs.DensityError, match=cause):
        AdaptiveRejectionMetropolisSampler(Opaque(logpdf, support), rng=0).sample(100)


@pytest.mark.parametrize(("power", "support"), [(-0.999, (0, 100)), (-1.001, (1, INF))])
def test_arms_does_not_call_a_proper_density_improper(power, support):
    with pytest.raises(rs.DensityError, match="doubles") as caught:
        AdaptiveRejectionMetropolisSampler(Opaque(lambda x: power * np.log(x), support))
    assert "not integrable" not in str(caught.value)


def test_independence_chain_has_the_law_and_the_known_move_rate():
    # For f = 2x under a uniform proposal, the move rate is E min(1, U/X) = 2/3.
    target = rs.Target.from_pdf(lambda x: x, (0, 1))
    chain = IndependenceMetropolisSampler(target, rs.Uniform(0, 1), rng=3)
    draws = chain.sample(200_000)
    assert_law(draws[::20], np.square)
    assert_share((draws[1:] != draws[:-1])[::20], 2 / 3)
    assert chain.move_rate == pytest.approx(np.mean(draws[1:] != draws[:-1]), abs=1e-5)
    with pytest.raises(AssertionError):
        assert_law(np.unique(draws)[::13], np.square)


def test_independence_chain_on_the_integers():
    chain = IndependenceMetropolisSampler(stats.binom(10, 0.3), stats.poisson(3), x0=2, rng=4)
    draws = chain.sample(100_000)
    assert draws.dtype == np.int64
    assert type(chain.sample()) is type(chain.state) is int
    assert_counts(np.bincount(draws[::10], minlength=11), stats.binom.pmf(np.arange(11), 10, 0.3))


def test_independence_chain_takes_its_dimension_from_the_proposal():
    target = rs.Target.from_logpdf(lambda x: -(x[:, 0] ** 2 + x[:, 1] ** 2 + x[:, 0] * x[:, 1]))
    chain = IndependenceMetropolisSampler(target, rs.MultivariateNormal([0, 0], np.eye(2)), rng=5)
    draws = chain.sample((5000, 20))
    assert draws.shape == (5000, 20, 2)
    np.testing.assert_array_equal(chain.state, draws[-1, -1])
    assert_mean(draws[:, 0].prod(axis=1), -1 / 3)


def test_the_target_is_not_evaluated_outside_its_support():
    def logpdf(x):
        assert np.all((x >= 0) & (x <= 1))
        return np.log1p(-x)

    chain = IndependenceMetropolisSampler(Opaque(logpdf, (0, 1)), rs.Uniform(0, 2), rng=6)
    assert_law(chain.sample(100_000)[::50], stats.beta(1, 2).cdf)


CHAINS = [
    AdaptiveRejectionMetropolisSampler,
    lambda target, **options: IndependenceMetropolisSampler(target, rs.Cauchy(), **options),
]


@pytest.mark.parametrize("make", CHAINS)
def test_state_counts_and_report(make):
    target = Opaque(two_modes)
    chain = make(target, x0=0.25, rng=7)
    assert chain.state == 0.25
    assert chain.independent is False
    assert np.isnan(chain.move_rate)
    twin = pickle.loads(pickle.dumps(chain))
    draws = np.concatenate([[chain.sample()], chain.sample(0), chain.sample(999)])
    np.testing.assert_array_equal(draws, [twin.sample(), *twin.sample(999)])
    assert chain.state == draws[-1]
    seen = chain.diagnostics
    assert seen.n_moves == np.count_nonzero(np.diff(draws, prepend=0.25))
    assert seen.n_steps == 1000 <= seen.n_proposed
    assert seen.n_evaluations == target.count
    assert 1 < chain.effective_size == seen.effective_size <= 1000
    assert "draws are dependent" in str(seen)
    assert json.loads(json.dumps(seen.as_dict()))["move_rate"] == chain.move_rate
    chain.reset_diagnostics()
    assert (chain.diagnostics.n_steps, chain.state) == (0, draws[-1])


@pytest.mark.parametrize("make", CHAINS)
def test_a_failed_call_takes_no_step(make):
    target = Opaque(two_modes)
    chain = make(target, x0=0.25, rng=8)
    target.function = lambda x: two_modes(x - 1)
    with pytest.raises(rs.DensityError, match="changed"):
        chain.sample()
    target.function = lambda x: two_modes(x) + (np.nan if np.size(x) > 50 else 0)
    with pytest.raises(rs.DensityError, match="NaN"):
        chain.sample(5000)
    assert (chain.state, chain.diagnostics.n_steps) == (0.25, 0)
    target.function = two_modes
    assert len(chain.sample(100)) == chain.diagnostics.n_steps == 100


@pytest.mark.parametrize("make", CHAINS)
@pytest.mark.parametrize(
    ("x0", "words"), [(-1, "support"), (np.nan, "finite"), (0, "positive"), ([1, 2], "shape")]
)
def test_a_bad_x0(make, x0, words):
    with pytest.raises(ValueError, match=words):
        make(rs.Gamma(3), x0=x0)


def test_mismatched_kinds():
    with pytest.raises(TypeError, match="integers"):
        IndependenceMetropolisSampler(stats.poisson(3), rs.Normal())
    with pytest.raises(TypeError, match="integers"):
        AdaptiveRejectionMetropolisSampler(stats.poisson(3))
    with pytest.raises(rs.EnvelopeError, match="misses"):
        IndependenceMetropolisSampler(rs.Normal(), rs.Exponential())


def test_a_stuck_chain_warns_and_is_worth_one_draw():
    chain = IndependenceMetropolisSampler(rs.Cauchy(), rs.Normal(), x0=30, rng=9)
    with pytest.warns(WeightWarning, match="stayed at x = 30"):
        chain.sample(1000)
    assert (chain.move_rate, chain.effective_size) == (0, 1)


@pytest.mark.parametrize(("rho", "scale"), [(0.0, 1.0), (0.9, 1e200), (0.99, 1e-200)])
def test_effective_size_of_an_autoregression_in_bounded_memory(rho, scale):
    n = 1_000_000
    series = signal.lfilter([1], [1, -rho], np.random.default_rng(10).normal(size=n))
    whole, pieces = ChainCounts(), ChainCounts()
    whole.add_steps((series + 1e6) * scale, n, n)
    for piece in np.array_split(series, 777):
        pieces.add_steps(piece, len(piece), len(piece))
    # The estimate's relative error is about 5% at the largest rho.
    assert whole.effective_size() == pytest.approx(n * (1 - rho) / (1 + rho), rel=0.25)
    assert pieces.effective_size() == pytest.approx(whole.effective_size(), rel=1e-6)
    assert len(pickle.dumps(pieces)) < 200_000
