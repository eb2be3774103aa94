import pickle

import numpy as np
import pytest
from checks import assert_counts, assert_law
from scipy import stats

from rejsamp import Proposal, Target
from rejsamp import distributions as rd
from rejsamp.distributions import as_proposal, as_target

newer = pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs SciPy 1.16")
LEVELS = np.array([0.001, 0.1, 0.45, 0.9, 0.999])


class Parabola(stats.rv_continuous):
    """Not normalised unless its height is 3. Freezing would lose the height."""

    height = 1

    def _pdf(self, x):
        return self.height * x**2


class NotNormal(type(stats.norm)):
    def _logpdf(self, x):
        return -(x**4)


@pytest.mark.parametrize(
    ("source", "family"),
    [
        (stats.norm, rd.Normal),
        (stats.norm(1, scale=2), rd.Normal),
        (stats.uniform(1, 2), rd.Uniform),
        (stats.expon(1, 2), rd.Exponential),
        (stats.gamma(2.5, 1, 3), rd.Gamma),
        (stats.erlang(a=3, scale=2), rd.Gamma),
        (stats.chi2(5, 1, 2), rd.Gamma),
        (stats.beta(2, b=3), rd.Beta),
        (stats.t(3, 1, 2), rd.StudentT),
        (stats.t(np.inf), rd.Normal),
        (stats.cauchy(1, 2), rd.Cauchy),
        (stats.weibull_min(1.5, 1, 2), rd.Weibull),
        (stats.rayleigh(1, 2), rd.Weibull),
        (stats.rv_histogram(([1, 3], [0, 1, 4]), density=False), rd.Histogram),
        (stats.rv_histogram(([1, 3], [0, 1, 4]), density=True)(1, 2), rd.Histogram),
        (stats.beta(2, 3, 1, 2), Proposal),
        (stats.lognorm(0.5, scale=2), Proposal),
        (stats.laplace, Proposal),
        (stats.truncnorm(4, 6), Proposal),
    ],
)
def test_continuous(source, family):
    ours = pickle.loads(pickle.dumps(as_proposal(source)))
    assert isinstance(ours, family)
    assert ours.support == source.support()
    assert ours.log_normalizer == 0
    x = np.array([-5, *source.ppf(LEVELS), 50])
    np.testing.assert_allclose(ours.logpdf(x), source.logpdf(x), atol=1e-12)
    np.testing.assert_allclose(ours.cdf(x), source.cdf(x))
    np.testing.assert_allclose([ours.mean, ours.var], [source.mean(), source.var()])
    assert_law(ours.sample(5000, 0), source.cdf)


def test_control_a_misread_scale_is_noticed():
    with pytest.raises(AssertionError):
        assert_law(as_proposal(stats.lognorm(0.5, scale=2)).sample(5000, 0), stats.lognorm(0.5).cdf)


@pytest.mark.parametrize(
    "source",
    [
        stats.poisson(3, loc=2),
        stats.binom(10, 0.3),
        stats.rv_discrete(values=([7, 1, 2], [0.5, 0.2, 0.3])),
        stats.rv_discrete(values=([7, 1, 2], [0.5, 0.2, 0.3]))(loc=3),
    ],
)
def test_discrete(source):
    ours = pickle.loads(pickle.dumps(as_target(source)))
    k = np.arange(30)
    assert ours.support == source.support()
    np.testing.assert_allclose(ours.pmf(k), source.pmf(k))
    np.testing.assert_allclose(ours.cdf(k + 0.5), source.cdf(k))
    np.testing.assert_allclose([ours.mean, ours.var], [source.mean(), source.var()])
    assert ours.pmf(4.5) == 0
    assert ours.truncate(2, 7).log_normalizer == pytest.approx(np.log(source.pmf(k[2:8]).sum()))
    draws = ours.sample(10_000, 0)
    assert draws.dtype == np.int64
    assert_counts(np.bincount(draws, minlength=30), source.pmf(k))


def test_von_mises_is_kept_to_one_turn():
    source = stats.vonmises(2, loc=3)
    ours = as_proposal(source)
    assert ours.support == (3 - np.pi, 3 + np.pi)
    assert_law(ours.sample(5000, 0), source.cdf)


def test_multivariate():
    mean, cov = [1, 2], [[2, 1], [1, 3]]
    assert as_target(stats.multivariate_normal(mean, cov)) == rd.MultivariateNormal(mean, cov)
    assert as_target(stats.multivariate_t(mean, cov, 4)) == rd.MultivariateT(4, mean, cov)
    assert as_target(stats.multivariate_normal(1, 4)) == rd.Normal(1, 2)


@pytest.mark.parametrize("shape", [(30,), (2, 30)])
def test_gaussian_kde_keeps_its_bandwidth_and_weights(shape):
    data = np.random.default_rng(0).normal(size=shape)
    source = stats.gaussian_kde(data, bw_method=0.2, weights=np.arange(1, 31))
    np.testing.assert_allclose(as_target(source).logpdf(data.T + 0.1), source.logpdf(data + 0.1))


def test_a_class_from_outside_scipy_is_not_taken_to_be_normalised():
    source = Parabola(a=0, b=1)
    target = as_target(source)
    assert target.log_normalizer is target.truncate(0, 0.5).log_normalizer is None
    assert target.pdf(0.5) == pytest.approx(0.25)
    with pytest.raises(ValueError, match="total mass of 0.333333 for Parabola"):
        as_proposal(source)
    source.height = 3
    assert pickle.loads(pickle.dumps(as_proposal(source))).pdf(0.5) == pytest.approx(0.75)


def test_a_subclass_is_not_mistaken_for_its_base():
    assert as_target(NotNormal(name="norm")()).logpdf(2) == -16


def test_global_random_state_is_left_alone():
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    for source in (stats.laplace, stats.poisson(3), stats.vonmises(1)):
        as_proposal(source).sample(10)
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


def test_our_own_objects_pass_through():
    class Flat(Proposal):
        support = (0, 2)

        def pdf(self, x):
            return 0.5

        def sample(self, size, rng):
            return 2 * rng.random(size)

    target, proposal = Target.from_pdf(np.exp, (0, 1)), Flat()
    assert as_target(target) is target
    assert as_proposal(proposal) is proposal
    assert as_target(proposal).pdf([1, 3]).tolist() == [0.5, 0]


@pytest.mark.parametrize(
    ("convert", "source", "error", "message"),
    [
        (as_target, lambda x: x, TypeError, "use Target.from_pdf or from_logpdf"),
        (as_target, stats.norm.pdf, TypeError, "use Target.from_pdf or from_logpdf"),
        (as_target, rd.Normal, TypeError, r"instance, got the class Normal: write Normal\("),
        (as_target, [1, 2], TypeError, "subclass Target"),
        (as_target, stats.gamma, TypeError, r"write gamma\(a\)"),
        (as_target, stats.multivariate_normal, TypeError, "call it with its parameters"),
        (as_target, stats.dirichlet([1, 2]), TypeError, "not converted"),
        (as_target, stats.norm([0, 1]), ValueError, "scalar parameters"),
        (as_target, stats.lognorm([1, 2]), ValueError, "scalar parameters"),
        (as_target, stats.poisson([1]), ValueError, "scalar parameters"),
        (as_target, stats.norm(0, -1), ValueError, r"norm\(loc=0, scale=-1\) has parameters"),
        (as_target, stats.binom(5, 2), ValueError, "does not allow"),
        (as_target, stats.laplace(0, np.inf), ValueError, "finite loc and scale"),
        (as_target, stats.poisson(3, loc=0.5), ValueError, "on the integers"),
        (as_target, stats.rv_discrete(values=([0.5, 1], [0.5, 0.5])), ValueError, "got 0.5"),
        (as_proposal, lambda x: x, TypeError, "subclass Proposal"),
        (as_proposal, rd.Normal().truncate(0), TypeError, "cannot be sampled directly"),
    ],
)
def test_refusals_say_what_to_do(convert, source, error, message):
    with pytest.raises(error, match=message):
        convert(source)


@newer
def test_newer_kinds_become_our_families():
    assert as_target(stats.Normal()) == rd.Normal()
    assert as_target(stats.Normal(mu=1, sigma=2)) == rd.Normal(1, 2)
    assert as_target(stats.Uniform(a=1, b=3)) == rd.Uniform(1, 3)
    mixture = stats.Mixture([stats.Normal(), stats.Uniform(a=1, b=3)], weights=[0.25, 0.75])
    assert as_target(mixture) == rd.Mixture([rd.Normal(), rd.Uniform(1, 3)], [1, 3])


@newer
@pytest.mark.parametrize(
    ("make", "oracle"),
    [
        (lambda: stats.make_distribution(stats.gamma)(a=2), stats.gamma(2)),
        (lambda: stats.truncate(stats.Normal(), 1, 3), stats.truncnorm(1, 3)),
        (lambda: 2 * stats.Normal() + 1, stats.norm(1, 2)),
        (lambda: stats.exp(stats.Normal()), stats.lognorm(1)),
    ],
)
def test_newer_continuous(make, oracle):
    ours, x = as_proposal(make()), oracle.ppf(LEVELS)
    assert ours.support == oracle.support()
    assert ours.log_normalizer == 0
    np.testing.assert_allclose(ours.logpdf(x), oracle.logpdf(x))
    np.testing.assert_allclose([ours.mean, ours.var], oracle.stats(), rtol=1e-6)
    far = oracle.isf(1e-6)
    assert ours.truncate(far).log_normalizer == pytest.approx(np.log(1e-6))
    assert_law(ours.sample(5000, 0), oracle.cdf)


@newer
def test_newer_discrete():
    ours, oracle, k = as_proposal(stats.Binomial(n=10, p=0.3)), stats.binom(10, 0.3), np.arange(12)
    np.testing.assert_allclose(ours.pmf(k), oracle.pmf(k))
    np.testing.assert_allclose(ours.cdf(k + 0.5), oracle.cdf(k))
    assert ours.truncate(10).log_normalizer == pytest.approx(10 * np.log(0.3))
    assert_counts(np.bincount(ours.sample(10_000, 0), minlength=12), oracle.pmf(k))


@newer
def test_newer_kinds_written_outside_scipy_or_invalid():
    class Ramp:
        __make_distribution_version__ = "1.16.0"
        parameters = {"c": {"endpoints": (0, np.inf)}}
        support = {"endpoints": (0, 1)}

        def pdf(self, x, c):
            return c * x

    assert as_target(stats.make_distribution(Ramp())(c=1) + 1).log_normalizer is None
    with pytest.raises(ValueError, match="scalar parameters"):
        as_target(stats.Normal(mu=[0, 1], sigma=1))
    with pytest.raises(ValueError, match="does not allow"):
        as_target(stats.Normal(mu=0, sigma=-1))


def test_a_subclass_that_rewrites_only_the_pdf_is_drawn_from_that():
    class Shifted(type(stats.norm)):
        def _pdf(self, x):
            return np.exp(-((x - 30) ** 2) / 2) / np.sqrt(2 * np.pi)

    assert as_target(Shifted()()).logpdf(30.0) == pytest.approx(stats.norm.logpdf(0))
