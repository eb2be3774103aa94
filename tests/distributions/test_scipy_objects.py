"""SciPy's objects where they misbehave: copied, with small types, or drawing another density."""

import copy
import math
import pickle

import cloudpickle
import numpy as np
import pytest
from checks import assert_counts, assert_law
from scipy import stats

import rejsamp as rs


class Scalar(stats.rv_continuous):
    def _pdf(self, x, rate):
        return rate * math.exp(-rate * x) if x > 0 else 0


class Counts(stats.rv_discrete):
    def _pmf(self, k, mean):
        return math.exp(-mean) * mean**k / math.factorial(k)


class WrongDraws(stats.rv_continuous):
    def _pdf(self, x):
        return np.exp(-np.abs(x)) / 2

    def _rvs(self, size=None, random_state=None):
        return random_state.laplace(scale=2, size=size)


class WrongQuantiles(stats.rv_continuous):
    def _pdf(self, x):
        return 2 * x

    def _ppf(self, q):
        return q**2


class WrongCounts(stats.rv_discrete):
    def _pmf(self, k):
        return 0.5 ** (k + 1)

    def _rvs(self, size=None, random_state=None):
        return random_state.geometric(0.5, size)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(cloudpickle.dumps(x))])
@pytest.mark.parametrize(
    ("needs", "make"),
    [
        ("truncate", lambda: stats.truncate(stats.Normal(mu=0.5, sigma=2), 0, 3)),
        ("exp", lambda: 2 * stats.exp(stats.Normal(mu=0.5, sigma=2))),
        ("poisson_binom", lambda: stats.poisson_binom([0.1, 0.6, 0.7])),
        ("skewnorm", lambda: stats.skewnorm(4, scale=2)),
    ],
)
def test_a_copy_is_the_same_distribution(needs, make, duplicate):
    if not hasattr(stats, needs):
        pytest.skip(f"this SciPy has no {needs}")
    sampler = rs.RejectionSampler(make(), rng=0)
    other = duplicate(sampler)
    assert other.target.cdf([1, 2]).tolist() == sampler.target.cdf([1, 2]).tolist()
    assert np.array_equal(other.sample(10_000), sampler.sample(10_000))


@pytest.mark.parametrize(
    ("source", "mean"),
    [
        (stats.chi2(3, scale=np.uint8(200)), 600),
        (stats.chi2(np.array(3), 0, np.array(100, np.int8)), 300),
        (stats.uniform(np.int8(100), np.int8(100)), 150),
        (stats.rayleigh(scale=np.float16(6e4)), 6e4 * math.sqrt(math.pi / 2)),
        (stats.randint(np.int8(-100), np.int8(101)), 0),
    ],
)
def test_parameters_of_small_types(source, mean):
    assert rs.as_target(source).mean == pytest.approx(mean)


def test_subclasses_that_were_written_for_one_number():
    waits = rs.RejectionSampler(Scalar()(2.0, loc=1, scale=3), require_proof=True, rng=0)
    assert_law(waits.sample(10_000), stats.expon(1, 1.5).cdf)
    counts = rs.RejectionSampler(Counts()(3.0), require_proof=True, rng=0).sample(10_000)
    assert_counts(np.bincount(counts, minlength=30), stats.poisson(3).pmf(np.arange(30)))


@pytest.mark.parametrize(
    ("target", "proposal"),
    [
        (rs.Uniform(0, 360), stats.wrapcauchy(0.5, scale=180 / np.pi)),
        (rs.Uniform(0, 6), stats.wrapcauchy(0.5, scale=1.01)),
        (rs.Normal(), WrongDraws()),
        (rs.Normal(), rs.Mixture([rs.Cauchy(), WrongDraws()])),
        (rs.Beta(2, 2), WrongQuantiles(a=0, b=1)),
        (stats.binom(5, 0.5), WrongCounts()),
    ],
)
def test_a_proposal_whose_draws_disagree_with_its_density(target, proposal):
    if "wrapcauchy" in repr(rs.as_proposal(proposal)) and proposal.rvs(999, 0).max() > 2 * np.pi:
        pytest.skip("this SciPy draws it rightly")
    with pytest.raises(rs.DensityError, match="draws of the proposal .* disagree"):
        rs.RejectionSampler(target, proposal)


@pytest.mark.parametrize(
    "proposal",
    [
        stats.wrapcauchy(0.5), stats.dgamma(0.05), stats.dweibull(20), stats.lognorm(12),
        stats.beta(0.02, 0.02, 1, 2), stats.vonmises(2, 5, 3), stats.zipf(1.5),
        stats.bernoulli(0.3), stats.poisson(1e9), stats.skellam(3, 40),
    ],
    ids=lambda proposal: proposal.dist.name,
)  # fmt: skip
def test_poles_gaps_and_long_tails_raise_no_alarm(proposal):
    assert len(rs.importance_sample(proposal, proposal, 1, rng=0).weights) == 1


def test_a_kernel_density_pickles_little_more_than_its_data():
    data = np.random.default_rng(0).normal(size=50_000)
    smoothed = rs.KernelDensity(data)
    value = smoothed.logpdf(0.3), smoothed.sample(3, rng=0)
    assert len(pickle.dumps(smoothed)) < 1.05 * data.nbytes
    assert pickle.loads(pickle.dumps(smoothed)).logpdf(0.3) == value[0]
