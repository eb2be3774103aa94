import pickle

import numpy as np
import pytest
from checks import assert_law
from scipy import stats

from rejsamp import Proposal
from rejsamp.distributions import (
    Beta,
    Gamma,
    MultivariateNormal,
    MultivariateT,
    Normal,
    Product,
    Region,
)

MEAN = np.array([1.0, -2.0, 0.5])
COV = np.array([[2.0, 0.9, -0.3], [0.9, 1.0, 0.1], [-0.3, 0.1, 0.5]])
NORMAL, T = MultivariateNormal(MEAN, COV), MultivariateT(5, MEAN, COV)
AXES = [stats.norm(1, 2), stats.gamma(3), stats.laplace()]
PRODUCT = Product([Normal(1, 2), Gamma(3), stats.laplace()])
SQUARE = [(-1, 1), (-1, 1)]


def square_distance(x):
    return np.sum((x - MEAN) * np.linalg.solve(COV, (x - MEAN).T).T, axis=1)


@pytest.mark.parametrize(
    ("ours", "logpdf", "mean", "var"),
    [
        (NORMAL, stats.multivariate_normal(MEAN, COV).logpdf, MEAN, np.diag(COV)),
        (T, stats.multivariate_t(MEAN, COV, 5).logpdf, MEAN, np.diag(COV) * 5 / 3),
        (
            PRODUCT,
            lambda x: sum(axis.logpdf(x[..., i]) for i, axis in enumerate(AXES)),
            [1, 3, 0],
            [4, 3, 2],
        ),
    ],
)
def test_contract(ours, logpdf, mean, var):
    x = ours.sample((4, 5), 0)
    assert x.shape == (4, 5, 3)
    assert ours.sample().shape == (3,)
    assert ours.sample(0).shape == (0, 3)
    assert np.shape(ours.support) == (3, 2)
    np.testing.assert_allclose(ours.logpdf(x), logpdf(x))
    assert isinstance(ours.logpdf(x[0, 0]), float)
    np.testing.assert_allclose([ours.mean, ours.var], [mean, var])
    far = ours.logpdf([[np.inf, np.inf, 0], [1e308, -1e308, 1e308], [np.nan, 1, 1]])
    np.testing.assert_array_equal(far, [-np.inf, -np.inf, np.nan])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(ours)).sample((4, 5), 0), x)
    with pytest.raises(ValueError, match=r"shape \(\.\.\., 3\), got shape \(3, 1\)"):
        ours.logpdf(np.zeros((3, 1)))


def test_elliptical_draws_have_the_joint_law():
    direction = np.array([1, -2, 1])
    along = {"loc": MEAN @ direction, "scale": np.sqrt(direction @ COV @ direction)}
    normal, t = NORMAL.sample(30_000, 0), T.sample(30_000, 0)
    assert_law(square_distance(normal), stats.chi2(3).cdf)
    assert_law(normal @ direction, stats.norm(**along).cdf)
    assert_law(square_distance(t) / 3, stats.f(3, 5).cdf)
    assert_law(t @ direction, stats.t(5, **along).cdf)
    with pytest.raises(AssertionError):
        uncorrelated = MultivariateNormal(MEAN, np.diag(COV)).sample(30_000, 0)
        assert_law(square_distance(uncorrelated), stats.chi2(3).cdf)


def test_product_draws_are_independent():
    draws = PRODUCT.sample(30_000, 0)
    scores = [stats.norm.ppf(axis.cdf(draws[:, i])) for i, axis in enumerate(AXES)]
    assert_law(sum(scores), stats.norm(0, np.sqrt(3)).cdf)


def test_product_is_zero_outside_even_at_a_pole():
    assert Product([Gamma(0.5), Beta(2, 2)]).logpdf([0, 2]) == -np.inf


def test_axes_may_have_very_different_units():
    scales = np.array([1e-100, 1, 1e100])
    scaled = MultivariateNormal(MEAN * scales, COV * np.outer(scales, scales))
    assert scaled.logpdf(scales) == pytest.approx(NORMAL.logpdf([1, 1, 1]))


def unpacking(x):
    a, b = x
    return a * a + b * b < 1


@pytest.mark.parametrize(
    "contains",
    [
        lambda x: x[:, 0] ** 2 + x[:, 1] ** 2 < 1,
        lambda x: x[..., 0] ** 2 + x[..., 1] ** 2 < 1,
        lambda x: np.sum(x**2, axis=1) < 1,
        lambda x: x[0] ** 2 + x[1] ** 2 < 1,
        lambda x: np.sum(x**2) < 1,
        unpacking,
    ],
)
def test_region_takes_any_way_of_writing_the_test(contains):
    half = Region(contains, [(0, 1), (-1, 1)])
    assert half.logpdf([[0.1, 0.9], [0.8, 0.8]]).tolist() == [0, -np.inf]
    assert half.pdf([[0.5, 0], [-0.5, 0], [1, 1]]).tolist() == [1, 0, 0]
    assert half.pdf([0.5, 0]) == 1
    assert half.log_normalizer is None
    assert not isinstance(half, Proposal)


def test_region_pickles_and_truncates():
    disk = pickle.loads(pickle.dumps(Region(unpacking, SQUARE)))
    assert disk.truncate(0).pdf([[0.5, 0.5], [-0.5, 0.5]]).tolist() == [1, 0]


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: MultivariateNormal([0, 0], np.eye(3)), ValueError, r"shape \(2, 2\)"),
        (lambda: MultivariateNormal([0, 0], [[1, 0.5], [0, 1]]), ValueError, "symmetric"),
        (lambda: MultivariateNormal([0, 0], [[1, 2], [2, 1]]), ValueError, "positive definite"),
        (lambda: MultivariateNormal([0, 0], [[2, 2], [2, 2]]), ValueError, "positive definite"),
        (lambda: MultivariateNormal([0, 0], [1, 0]), ValueError, "positive definite"),
        (lambda: MultivariateNormal([0, np.nan], 1), ValueError, "mean must be finite.*index 1"),
        (lambda: MultivariateNormal(0, 1), ValueError, "mean must be one-dimensional"),
        (lambda: MultivariateT(0, [0, 0], 1), ValueError, "df must be positive"),
        (lambda: Product([Normal(), stats.poisson(1)]), TypeError, "continuous"),
        (lambda: Product([NORMAL]), ValueError, "one axis each"),
        (lambda: Region(1, SQUARE), TypeError, "contains must be a function"),
        (lambda: Region(unpacking, [(0, 1), (0, np.inf)]), ValueError, "finite box"),
        (lambda: Region(lambda x: np.sum(x**2), SQUARE), TypeError, "True or False"),
    ],
)
def test_bad_arguments(make, error, message):
    with pytest.raises(error, match=message):
        make()
