"""importance_sample against closed forms."""

import math

import numpy as np
import pytest
from checks import assert_mean
from scipy import stats

import rejsamp as rs
from rejsamp import WeightWarning
from rejsamp.samplers.importance import importance_sample

pytestmark = pytest.mark.filterwarnings("error")

# A false alarm has probability 1e-5.
SIGMAS = 4.42


def assert_expects(result, f, expected):
    assert_mean(result.weights * (f(result.points) - expected), 0)
    assert result.expect(f) == pytest.approx(result.weights @ f(result.points))


def test_normal_under_a_wider_normal():
    target = rs.Target.from_logpdf(lambda x: 5000 - 0.5 * x**2)
    result = importance_sample(target, rs.Normal(0, 2), 100_000, rng=0)
    x = result.points
    np.testing.assert_allclose(result.log_weights, 5000 - x**2 / 2 - stats.norm.logpdf(x, 0, 2))
    assert_expects(result, np.square, 1)
    with pytest.raises(AssertionError):
        assert_expects(result, np.square, 1.04)
    # E w² / (E w)² is s² / √(2s² − 1).
    second_moment = 4 / math.sqrt(7)
    assert result.effective_size == pytest.approx(100_000 / second_moment, rel=0.02)
    error = math.sqrt((second_moment - 1) / 100_000)
    assert result.log_normalizer_error == pytest.approx(error, rel=0.05)
    assert abs(result.log_normalizer - 5000 - math.log(2 * math.pi) / 2) < SIGMAS * error


def test_integers():
    result = importance_sample(stats.binom(10, 0.3), stats.poisson(4), 50_000, rng=1)
    assert result.points.dtype == np.int64
    assert_expects(result, lambda k: k == 0, 0.7**10)


def test_two_dimensions_and_the_ways_to_write_f():
    target = rs.Target.from_logpdf(lambda x: -(x[0] ** 2 + x[1] ** 2 + x[0] * x[1]))
    result = importance_sample(target, rs.MultivariateNormal([0, 0], np.eye(2)), 20_000, rng=2)
    assert_expects(result, lambda x: x[:, 0] * x[:, 1], -1 / 3)
    exact = math.log(2 * math.pi / math.sqrt(3))
    assert abs(result.log_normalizer - exact) < SIGMAS * result.log_normalizer_error
    means = result.expect(lambda x: x)
    assert means.shape == (2,)
    assert result.expect(lambda x: x[1]) == pytest.approx(means[1])


def test_f_is_called_only_where_the_target_lives():
    result = importance_sample(rs.Exponential(), rs.Cauchy(), 20_000, rng=3)
    assert np.all(result.log_weights[result.points < 0] == -np.inf)
    assert result.expect(math.sqrt) == pytest.approx(result.expect(np.sqrt))
    assert result.expect(np.sqrt) == pytest.approx(math.gamma(1.5), abs=0.03)


def test_draws_that_round_to_a_shared_pole_keep_their_weight():
    result = importance_sample(rs.Gamma(0.005), rs.Gamma(0.005, 2), 20_000, rng=4)
    assert abs(result.log_normalizer) < SIGMAS * result.log_normalizer_error


@pytest.mark.parametrize(
    ("target", "size"),
    [(rs.Normal(6, 1), 10_000), (rs.Normal(0, 1e-3), 10_000), (rs.Normal(0, 10), 100_000)],
)
def test_dominant_weights_warn(target, size):
    with pytest.warns(WeightWarning, match="few weights dominate") as caught:
        importance_sample(target, rs.Normal(), size, rng=5)
    assert caught[0].filename == __file__


def test_a_low_share_of_many_useful_points_does_not_warn():
    result = importance_sample(rs.Normal(0, 0.003), rs.Normal(), 300_000, rng=6)
    assert 1000 < result.effective_size < 1600


@pytest.mark.parametrize(
    ("target", "proposal"),
    [
        (rs.Normal(), rs.Exponential()),
        (rs.Uniform(0, 1.001), rs.Uniform(0, 1)),
        (stats.poisson(3), stats.geom(0.2)),
        (rs.Uniform(0, 3), rs.Mixture([rs.Uniform(0, 1), rs.Uniform(2, 3)])),
        (rs.MultivariateNormal([0, 0], np.eye(2)), rs.Product([rs.Cauchy(), rs.Exponential()])),
    ],
)
def test_a_proposal_that_misses_mass(target, proposal):
    with pytest.raises(rs.EnvelopeError, match="misses"):
        importance_sample(target, proposal, 100, rng=0)


def test_a_wider_declared_support_with_no_mass_in_it_is_no_fault():
    target = rs.Target.from_pdf(lambda x: np.maximum(0, 1 - np.abs(x)))
    assert_expects(importance_sample(target, rs.Uniform(-1, 1), 20_000, rng=7), np.square, 1 / 6)


def test_refusals():
    with pytest.raises(rs.DensityError, match="zero at all 100 points"):
        importance_sample(rs.Uniform(50, 51), rs.Normal(), 100, rng=0)
    with pytest.raises(TypeError, match="integers"):
        importance_sample(rs.Normal(), stats.poisson(3), 100)
    with pytest.raises(ValueError, match="size"):
        importance_sample(rs.Normal(), rs.Normal(), 0)
