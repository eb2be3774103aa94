"""sample_each: the law of every row, and the ways in which a logpdf can be misread."""

import importlib.util
from pathlib import Path

import numpy as np
import pytest
from checks import assert_law, assert_mean, grid_cdf
from log_concave_cases import INF, LOG_CONCAVE, NOT_DENSITIES
from scipy import stats

import rejsamp as rs
from rejsamp.samplers.each import sample_each


def normal(x, loc, scale):
    return -0.5 * ((x - loc) / scale) ** 2


@pytest.mark.parametrize("name", LOG_CONCAVE)
def test_law(name):
    logpdf, support, cdf = LOG_CONCAVE[name]
    rows = (np.zeros(5000),)
    assert_law(
        sample_each(lambda x, _: logpdf(x), rows, support=support, rng=list(name.encode())), cdf
    )


def test_locations_and_scales_over_six_decades():
    rng = np.random.default_rng(0)
    loc, scale = 10 ** rng.uniform(-3, 3, (2, 100_000))
    loc *= rng.choice([-1, 1], len(loc))
    z = (sample_each(normal, (loc, scale), rng=rng) - loc) / scale
    for rows in (slice(None), scale < 0.01, scale > 100, np.abs(loc) > 1e4 * scale):
        assert_law(z[rows], stats.norm.cdf)
    assert_mean(z[1:] * z[:-1], 0)
    with pytest.raises(AssertionError):
        assert_law(z, stats.norm(0, 1.04).cdf)


def test_each_row_truncated_in_its_own_way():
    rng = np.random.default_rng(1)
    loc, scale = 10 ** rng.uniform(-3, 3, (2, 24_000))
    ends = np.array([(40, INF), (-INF, -40), (-0.5, 2), (40, 40.01)])
    low, high = np.tile(ends, (6000, 1)).T * scale + loc
    draws = sample_each(normal, (loc, scale), support=(low, high), rng=rng)
    assert np.all((draws > low) & (draws < high))
    z = ((draws - loc) / scale).reshape(-1, 4)
    for column, (a, b) in zip(z.T, ends, strict=True):
        assert_law(column, stats.truncnorm(a, b).cdf)
    with pytest.raises(AssertionError):
        assert_law(z[:, 3], stats.uniform(40, 0.01).cdf)


def test_rows_of_data_and_shared_arguments():
    doses = np.linspace(-1, 2, 5)
    patterns = np.array([[0, 0, 1, 1, 1], [1, 0, 1, 0, 0]])

    def logpdf(x, response, prior_sd, design):
        assert design is doses
        eta = x[:, None] * design
        return (response * eta - np.logaddexp(0, eta)).sum(axis=1) - 0.5 * (x / prior_sd) ** 2

    draws = sample_each(logpdf, (np.tile(patterns, (5000, 1)), 3.0), shared=(doses,), rng=2)
    for i, pattern in enumerate(patterns):
        assert_law(draws[i::2], grid_cdf(lambda x, y=pattern: logpdf(x, y, 3.0, doses), -25, 25))


def test_only_some_rows_have_an_undeclared_cliff():
    edge = np.tile([3.0, -INF], 4000)
    draws = sample_each(lambda x, edge: np.where(x > edge, -np.abs(x), -INF), (edge,), rng=3)
    assert_law(draws[::2], stats.expon(3).cdf)
    assert_law(draws[1::2], stats.laplace.cdf)


def test_a_function_may_work_in_place():
    def logpdf(x, loc):
        x -= loc
        loc *= 0
        return -0.5 * x**2

    loc = np.full(3000, 5.0)
    assert_law(sample_each(logpdf, (loc,), rng=4), stats.norm(5).cdf)
    assert np.all(loc == 5)


def test_shapes_and_seeds():
    np.testing.assert_array_equal(*(sample_each(normal, ([0, 9], 1), rng=5) for _ in range(2)))
    assert sample_each(normal, (np.empty(0), 1)).shape == (0,)
    assert sample_each(normal, (0, 1)).shape == (1,)
    assert sample_each(lambda x: -x, (), support=([0, 1, 2], None)).shape == (3,)
    assert sample_each(lambda x, loc: -((x - loc) ** 2), np.arange(4)).shape == (4,)


@pytest.mark.parametrize("name", NOT_DENSITIES)
def test_an_error_names_the_row_and_the_cause(name):
    logpdf, support, cause = NOT_DENSITIES[name]
    mixed = lambda x, bad: np.where(bad, logpdf(x), -0.5 * x**2)
    with pytest.raises(rs.DensityError, match=f"^Row 17: .*{cause}") as caught:
        sample_each(mixed, (np.arange(30) == 17,), support=support, rng=0)
    assert caught.value.row == 17


def test_overflow_does_not_pass_for_the_end_of_a_level_tail():
    logpdf = lambda x, hits: hits * x - 3 * np.log(1 + np.exp(x))
    with pytest.raises(rs.DensityError, match="Row 1: .*overflows.*logaddexp"):
        sample_each(logpdf, ([1, 3, 2],), rng=0)
    wall = lambda x, rate: x - np.exp(rate * x)
    assert_law(sample_each(wall, (np.full(3000, 1e9),), rng=0), np.exp)


def test_rows_are_numbered_across_blocks():
    loc = np.zeros(9001)
    loc[9000] = np.nan
    with pytest.raises(rs.DensityError, match="Row 9000: .*NaN"):
        sample_each(normal, (loc, 1), rng=0)


def test_a_row_that_is_not_log_concave_is_named():
    power = np.array([2, 1, 0.5, 3])
    with pytest.raises(rs.NotLogConcaveError, match="Row 2: .*ConditionalSampler"):
        sample_each(lambda x, power: -(np.abs(x) ** power), (power,), rng=0)


DATA = np.random.default_rng(0).normal(size=(5, 5))


@pytest.mark.parametrize(
    ("logpdf", "words"),
    [
        (lambda x, data: -np.sum((data - x[:, None]) ** 2), "one value for each row"),
        (lambda x, data: -((data - x[:, None]) ** 2), "one value for each row"),
        (lambda x, data: -((x - DATA[:, 0]) ** 2), "one value for each row"),
        (lambda x, data: -np.sum((data - x) ** 2, axis=1), "mixes rows"),
        (lambda x, data: -np.sum((data - x[:, None]) ** 2, axis=0), "one value for each row"),
        (lambda x, data: -((x - data.mean()) ** 2), "mixes rows"),
        (lambda x, data: None, "must return numbers"),
    ],
)
def test_a_logpdf_that_breaks_the_contract_is_not_misread(logpdf, words):
    with pytest.raises(rs.DensityError, match=words):
        sample_each(logpdf, (DATA,), rng=0)


def test_an_exception_from_logpdf_gains_the_contract():
    with pytest.raises(ValueError, match="broadcast") as caught:
        sample_each(lambda x, data: -np.sum((data - x) ** 2, axis=1), (np.ones((9, 3)),))
    assert "x[:, None]" in caught.value.__notes__[0]


@pytest.mark.parametrize(
    ("args", "support", "kind", "words"),
    [
        (([0, 1], [1, 2, 3]), None, ValueError, r"args\[0\] has 2, args\[1\] has 3"),
        (([0, 1], 1), ([0, 0, 0], 5), ValueError, r"support\[0\] has 3"),
        (([0, 1], 1), ([0, 5], 5), ValueError, "row 1"),
        (([0, 1], 1), (np.nan, 5), ValueError, "row 0"),
        (([0, 1], 1), [(0, 1), (2, 3)], ValueError, "tuple"),
        ([0.0, 1.0], None, TypeError, "tuple"),
    ],
)
def test_bad_arguments(args, support, kind, words):
    with pytest.raises(kind, match=words):
        sample_each(normal, args, support=support)


def load(path):
    spec = importlib.util.spec_from_file_location("script", Path(__file__).parents[2] / path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def test_the_gibbs_example_agrees_with_quadrature():
    example = load("examples/gibbs_poisson.py")
    # Ten t statistics on 199 degrees of freedom: a false alarm has probability under 1e-5.
    assert np.abs(example.main(n_sweeps=60)).max() < 5.1
    right = example.log_conditional
    example.log_conditional = lambda theta, *args: right(theta, *args) + 0.2 * theta
    assert np.abs(example.main(n_sweeps=60)).max() > 5.1
