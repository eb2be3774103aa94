"""What every one-dimensional family promises, with SciPy as the oracle."""

import pickle
import subprocess
import sys

import attrs
import numpy as np
import pytest
from checks import assert_law
from scipy import stats

from rejsamp import Proposal, Target
from rejsamp import distributions as rd

FAMILIES = [
    (rd.Uniform(-1, 2), stats.uniform(-1, 3)),
    (rd.Normal(), stats.norm()),
    (rd.Normal(3, 0.5), stats.norm(3, 0.5)),
    (rd.Cauchy(-2, 3), stats.cauchy(-2, 3)),
    (rd.Exponential(2.5, loc=1), stats.expon(1, 2.5)),
    (rd.Gamma(2.5, 2, loc=-1), stats.gamma(2.5, -1, 2)),
    (rd.Gamma(1), stats.gamma(1)),
    (rd.Gamma(0.5, 0.25), stats.gamma(0.5, 0, 0.25)),
    (rd.Beta(2.5, 6), stats.beta(2.5, 6)),
    (rd.Beta(0.5, 0.5), stats.beta(0.5, 0.5)),
    (rd.Beta(1, 3), stats.beta(1, 3)),
    (rd.Beta(3, 1), stats.beta(3, 1)),
    (rd.Beta(1, 1), stats.beta(1, 1)),
    (rd.StudentT(4, 1, 2), stats.t(4, 1, 2)),
    (rd.StudentT(1.5), stats.t(1.5)),
    (rd.Weibull(3, 0.5, loc=2), stats.weibull_min(3, 2, 0.5)),
    (rd.Weibull(1, 2), stats.weibull_min(1, 0, 2)),
    (rd.Weibull(0.5), stats.weibull_min(0.5)),
    (rd.Tabulated([1, 2, 5], [0, 7, 0]), stats.triang(0.25, 1, 4)),
    (
        rd.Histogram([1, 4, 2], [0, 1, 3, 3.5]),
        stats.rv_histogram(([1, 4, 2], [0, 1, 3, 3.5]), density=False)(),
    ),
    (rd.KernelDensity([3.0], 0.5), stats.norm(3, 0.5)),
    (rd.Mixture([rd.Beta(1, 2), rd.Beta(2, 1)]), stats.uniform()),
]
LEVELS = np.array([1e-6, 0.01, 0.2, 0.5, 0.8, 0.99, 1 - 1e-6])


@pytest.mark.parametrize(("ours", "oracle"), FAMILIES, ids=[repr(row[0]) for row in FAMILIES])
class TestContract:
    def test_attributes(self, ours, oracle):
        assert isinstance(ours, Target)
        assert isinstance(ours, Proposal)
        assert ours.support == oracle.support()
        assert ours.log_normalizer == 0.0
        np.testing.assert_allclose([ours.mean, ours.var], oracle.stats(), rtol=1e-12)

    def test_density_and_cdf(self, ours, oracle):
        x = oracle.ppf(LEVELS)
        x.flags.writeable = False
        np.testing.assert_allclose(ours.logpdf(x), oracle.logpdf(x), rtol=1e-9, atol=1e-12)
        np.testing.assert_allclose(ours.pdf(x), oracle.pdf(x), rtol=1e-9)
        np.testing.assert_allclose(ours.cdf(x), oracle.cdf(x), rtol=1e-9)

    def test_values_take_the_shape_of_the_points(self, ours, oracle):
        for method in (ours.logpdf, ours.pdf, ours.cdf):
            assert isinstance(method(oracle.median()), float)
            assert isinstance(method(-1e300), float)
            assert method([[0, 1, 2], [3, 4, 5]]).shape == (2, 3)
            assert method([]).shape == (0,)
            assert np.isnan(method(np.nan))

    def test_nothing_lies_outside_the_support(self, ours, oracle):
        low, high = oracle.support()
        below, above = [-np.inf, low - 1e-9], [high + 1e-9, np.inf]
        assert np.all(ours.logpdf(below + above) == -np.inf)
        assert ours.cdf(below + above).tolist() == [0, 0, 1, 1]
        assert np.all(ours.logpdf([-1.7e308, -1e200, 1e200, 1.7e308]) < 0)

    def test_draws(self, ours, oracle):
        assert_law(ours.sample(30_000, 1), oracle.cdf)

    def test_size_and_rng(self, ours, oracle):
        assert isinstance(ours.sample(), float)
        for size, shape in [(0, (0,)), (1e2, (100,)), ((2, 3), (2, 3)), ((2, 0), (2, 0))]:
            assert ours.sample(size).shape == shape
        np.testing.assert_array_equal(ours.sample(5, 7), ours.sample(5, np.random.default_rng(7)))
        for size in (-1, 2.5):
            with pytest.raises(ValueError, match="size"):
                ours.sample(size)

    def test_truncation(self, ours, oracle):
        for start, stop in [(0.2, 0.7), (0.9, 0.999), (0.5, 0.5 + 1e-7)]:
            low, high = oracle.ppf([start, stop])
            cut = ours.truncate(low, high)
            assert cut.support == (low, high)
            mass = oracle.cdf(high) - oracle.cdf(low)
            assert cut.log_normalizer == pytest.approx(np.log(mass), abs=1e-6)
            assert cut.logpdf(low) == ours.logpdf(low)
            assert cut.logpdf(high + 1e-3) == -np.inf
        assert ours.truncate().log_normalizer == 0

    def test_is_a_frozen_value(self, ours, oracle):
        copy = pickle.loads(pickle.dumps(ours))
        assert copy == ours
        assert hash(copy) == hash(ours)
        np.testing.assert_array_equal(copy.sample(3, 0), ours.sample(3, 0))
        with pytest.raises(attrs.exceptions.FrozenInstanceError):
            ours.support = (0, 1)


def test_control_a_wrong_law_is_noticed():
    with pytest.raises(AssertionError):
        assert_law(rd.StudentT(10).sample(30_000, 1), stats.norm.cdf)


@pytest.mark.parametrize(
    ("family", "x", "density"),
    [
        (rd.Uniform(0, 2), [0, 2], [0.5, 0.5]),
        (rd.Exponential(2), [0], [0.5]),
        (rd.Gamma(0.5), [0], [np.inf]),
        (rd.Gamma(1, 2), [0], [0.5]),
        (rd.Gamma(2, loc=1), [1], [0]),
        (rd.Weibull(0.5), [0], [np.inf]),
        (rd.Weibull(1, 2), [0], [0.5]),
        (rd.Weibull(2), [0], [0]),
        (rd.Beta(1, 3), [0, 1], [3, 0]),
        (rd.Beta(0.5, 1), [0, 1], [np.inf, 0.5]),
        (rd.Beta(1, 1), [0, 1], [1, 1]),
        (rd.Histogram([1, 3], [0, 1, 2]), [0, 1, 2], [0.25, 0.75, 0.75]),
        (rd.Tabulated([0, 1], [1, 3]), [0, 1], [0.5, 1.5]),
    ],
    ids=repr,
)
def test_density_at_the_ends(family, x, density):
    np.testing.assert_allclose(family.pdf(x), density)


def test_heavy_tails_do_not_overflow():
    expected = np.log(0.1 / np.pi) - 2 * np.log(1e308)
    assert rd.Cauchy(0, 0.1).logpdf(1e308) == pytest.approx(expected)
    assert rd.StudentT(1, 0, 0.1).logpdf([0, -1e308])[1] == pytest.approx(expected)


def test_student_t_tends_to_the_normal():
    x = np.array([0, 1, 5])
    np.testing.assert_allclose(rd.StudentT(1e15).logpdf(x), stats.norm.logpdf(x), rtol=1e-10)


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: rd.Normal(0, 0), ValueError, "Normal's scale must be positive, got 0.0"),
        (lambda: rd.Normal(np.inf), ValueError, "loc must be finite, got inf"),
        (lambda: rd.Normal("1"), TypeError, "loc must be one real number, got '1'"),
        (lambda: rd.Normal([0, 1]), TypeError, "loc must be one real number"),
        (lambda: rd.Cauchy(None), TypeError, "loc must be one real number, got None"),
        (lambda: rd.Cauchy(1j), TypeError, "loc must be one real number"),
        (lambda: rd.Uniform(1, 1), ValueError, "low must be below high, got low=1.0"),
        (lambda: rd.Uniform(-1e308, 1e308), ValueError, "high − low must be finite"),
        (lambda: rd.Exponential(-1), ValueError, "scale must be positive, got -1.0"),
        (lambda: rd.Exponential(1, 2), TypeError, "positional"),
        (lambda: rd.Gamma(np.nan), ValueError, "shape must be finite, got nan"),
        (lambda: rd.Gamma(), TypeError, "shape"),
        (lambda: rd.Beta(1, 0), ValueError, "b must be positive"),
        (lambda: rd.StudentT(np.inf), ValueError, "df must be finite"),
        (lambda: rd.Weibull(1, loc=np.nan), ValueError, "loc must be finite"),
        (lambda: rd.Normal().pmf(1), TypeError, "continuous"),
    ],
)
def test_misuse_is_named(make, error, message):
    with pytest.raises(error, match=message):
        make()


def test_scipy_stats_is_not_imported():
    code = (
        "import sys, rejsamp.distributions as rd; rd.Mixture([rd.Normal()]).truncate(1, 2); "
        "sys.exit('scipy.stats' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
