import math
import pickle

import numpy as np
import pytest
from checks import assert_counts, assert_law, assert_share
from scipy import stats

from rejsamp import Proposal, Target
from rejsamp.distributions import Gamma, Mixture, MultivariateNormal, Normal, Uniform


class Root(Proposal):
    """Written for one point, and raises if it is called below 0."""

    support = (0, 1)

    def pdf(self, x):
        assert np.all((x >= 0) & (x <= 1))
        return 1.5 * math.sqrt(x)

    def sample(self, size, rng):
        return rng.random(size) ** (2 / 3)


class Die(Proposal):
    support = (1, 6)

    def pmf(self, k):
        return 1 / 6

    def sample(self, size, rng):
        return rng.integers(1, 7, size)


NESTED = Mixture([Mixture([Normal(-3, 0.5), stats.laplace(1)]), Gamma(2, loc=4)], [4, 1])
PARTS = [(0.4, stats.norm(-3, 0.5)), (0.4, stats.laplace(1)), (0.2, stats.gamma(2, 4))]


def nested_cdf(x):
    return sum(weight * part.cdf(x) for weight, part in PARTS)


def test_nested_mixture_matches_its_parts():
    x = np.linspace(-8, 12, 50_001)
    np.testing.assert_allclose(NESTED.pdf(x), sum(w * part.pdf(x) for w, part in PARTS))
    np.testing.assert_allclose(NESTED.cdf(x), nested_cdf(x))
    mean = sum(w * part.mean() for w, part in PARTS)
    assert NESTED.mean == pytest.approx(mean)
    assert NESTED.var == pytest.approx(sum(w * part.moment(2) for w, part in PARTS) - mean**2)


def test_the_start_of_a_batch_already_has_the_law():
    draws = NESTED.sample(100_000, 0)[:20_000]
    assert_law(draws, nested_cdf)
    with pytest.raises(AssertionError):
        assert_law(Mixture(NESTED.components, [3, 1]).sample(20_000, 0), nested_cdf)


def test_density_stays_finite_where_every_term_underflows():
    expected = stats.norm.logpdf(99) - np.log(2)
    assert Mixture([Normal(), Normal(1)]).logpdf(100) == pytest.approx(expected)


def test_gaps_poles_and_components_without_weight():
    mixture = Mixture([Uniform(-2, -1), Gamma(0.5), Normal()], [1e308, 1e308, 0])
    assert mixture.support == (-2, np.inf)
    assert mixture.weights.tolist() == [0.5, 0.5, 0]
    np.testing.assert_allclose(mixture.pdf([-3, -1.5, -0.5, 0]), [0, 0.5, 0, np.inf])


def test_a_users_proposal_is_called_only_inside_its_support():
    mixture = pickle.loads(pickle.dumps(Mixture([Root(), Uniform(-1, 0)])))
    np.testing.assert_allclose(mixture.pdf([-0.5, 0.25, 2]), [0.5, 0.375, 0])
    assert_law(mixture.sample(20_000, 0), lambda x: np.where(x < 0, x + 1, 1 + abs(x) ** 1.5) / 2)
    assert not any(hasattr(mixture, name) for name in ("cdf", "mean", "var"))
    assert mixture.truncate(-1, 0.5).log_normalizer is None


def test_integer_components_give_a_pmf():
    mixture = Mixture([Die(), stats.poisson(4)])
    k = np.arange(40)
    expected = (stats.randint(1, 7).pmf(k) + stats.poisson(4).pmf(k)) / 2
    np.testing.assert_allclose(mixture.pmf(k), expected)
    assert mixture.support == (0, np.inf)
    assert mixture.truncate(2, 3).pmf([1, 2, 3]) == pytest.approx([0, *expected[2:4]])
    draws = mixture.sample(20_000, 0)
    assert draws.dtype == mixture.sample(0).dtype == np.int64
    assert_counts(np.bincount(draws, minlength=40), expected)
    with pytest.raises(TypeError, match="integer"):
        mixture.logpdf(1)


def test_multivariate_components():
    far = stats.multivariate_normal([20, 0], [[1, 0.5], [0.5, 2]])
    mixture = Mixture([MultivariateNormal([0, 0], 1), far], [3, 1])
    draws = mixture.sample(40_000, 0)[:10_000]
    assert_share(draws[:, 0] > 10, 0.25)
    expected = 0.75 * stats.norm.pdf(draws).prod(axis=1) + 0.25 * far.pdf(draws)
    np.testing.assert_allclose(mixture.pdf(draws), expected)
    np.testing.assert_allclose([mixture.mean, mixture.var], [[5, 0], [76, 1.25]])


def test_draws_of_the_wrong_shape_are_refused():
    class OneAtATime(Root):
        def sample(self, size, rng):
            return rng.random()

    with pytest.raises(ValueError, match=r"OneAtATime.sample\(5, rng\) must return shape \(5,\)"):
        Mixture([OneAtATime()]).sample(5)


@pytest.mark.parametrize(
    ("components", "weights", "error", "message"),
    [
        ([], None, ValueError, "at least one"),
        (Normal(), None, TypeError, "list of proposals"),
        ([Normal(), Die()], None, TypeError, "all continuous or all on the integers"),
        ([Normal(), MultivariateNormal([0, 0], 1)], None, ValueError, "same dimension"),
        ([Normal(), Target.from_pdf(np.exp)], None, TypeError, r"components\[1\].*directly"),
        ([Normal(), Normal()], [1], ValueError, "one for each of 2 components, got 1"),
        ([Normal(), Normal()], [1, -1], ValueError, "not be negative, got -1.0 at index 1"),
        ([Normal(), Normal()], [0, 0], ValueError, "not all be zero"),
        ([Normal(), Normal()], [np.nan, 1], ValueError, "finite, got nan at index 0"),
    ],
)
def test_bad_arguments(components, weights, error, message):
    with pytest.raises(error, match=message):
        Mixture(components, weights)
