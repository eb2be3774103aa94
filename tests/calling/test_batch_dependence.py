"""A function whose value depends on its batch is refused, or read as its author meant it."""

import math

import numpy as np
import pytest
from checks import assert_law, assert_mean, grid_cdf, untraceable
from scipy import special, stats

import rejsamp as rs

UNIT, LINE, POSITIVE = (0, 1), (None, None), (0, None)
PLANE = [LINE, LINE]
DATA = np.random.default_rng(0).normal(size=20)
SLOPES = np.array([0.3, 0.2])
either_way = pytest.mark.parametrize("hide", [lambda f: f, untraceable], ids=["traced", "untraced"])


def ll(p):
    return 70 * np.log(p) + 30 * np.log(1 - p)


def peaked(log_like):
    return np.exp(log_like - log_like.max())


def summed(like, guard=0.0):
    return like / (like.sum() + guard)


def over_data(mu):
    return -np.sum((DATA - np.asarray(mu)[..., None]) ** 2, axis=-1) / 2


def bump(x):
    return 1 + 100 * np.exp(-((x - 50) ** 2))


# fmt: off
NORMALISERS = {
    "max": (lambda p: peaked(ll(p)) * p * (1 - p), UNIT),
    "max, with no prior": (lambda p: peaked(ll(p)), UNIT),
    "max, all but one underflowing": (lambda p: peaked(1000 * ll(p)) * p * (1 - p), UNIT),
    "max, after a sum over data": (lambda m: peaked(over_data(m)) * np.exp(-m * m), LINE),
    "max, after scipy.stats": (lambda p: peaked(stats.binom.logpmf(70, 100, p)) * p, UNIT),
    "max, far from the origin": (lambda x: peaked(-((x - 99) ** 2)) * np.exp(-((x - 98) ** 2)),
                                 LINE),
    "max, level near the origin": (lambda x: peaked(np.log(bump(x))) * np.exp(-x * x / 2e3), LINE),
    "max, of two levels": (lambda x: peaked(np.where(x > 0, 2, 1)) * np.exp(-x * x), LINE),
    "built-in max": (lambda m: np.exp((v := over_data(np.atleast_1d(m))) - max(v) - m * m), LINE),
    "sum": (lambda p: summed(np.exp(ll(p))) * p, UNIT),
    "sum, kept from zero": (lambda p: summed(np.exp(ll(p)), 1e-28) * p, UNIT),
    "sum, on a floor": (lambda x: (summed(np.exp(-x * x)) + 0.1) * np.exp(-x * x / 9), LINE),
    "sum, level near the origin": (lambda x: summed(bump(x)) * np.exp(-x * x / 2e3), LINE),
    "mean": (lambda p: np.exp(ll(p)) / np.exp(ll(p)).mean() * p, UNIT),
    "sum, squared": (lambda x: summed(np.exp(-x * x)) ** 2 * np.exp(-abs(x)), LINE),
    "mean, squared": (lambda x: (np.cosh(x) / np.cosh(x).mean()) ** 2 * np.exp(-x * x), LINE),
    "mean of logs": (lambda p: np.exp(ll(p) - ll(p).mean()) * p, UNIT),
    "median": (lambda x: np.exp(-x * x) / np.median(np.exp(-x * x)) * np.exp(-abs(x)), LINE),
    "min": (lambda p: np.exp(ll(p) - ll(p).min()) * p, UNIT),
    "norm": (lambda x: np.exp(-x * x) / np.linalg.norm(np.exp(-x * x)) * np.exp(-abs(x)), LINE),
    "softmax": (lambda x: special.softmax(-x * x) * np.exp(-abs(x)), LINE),
    "spacing": (lambda x: np.exp(-x * x) * abs(x[1] - x[0]), LINE),
    "gradient": (lambda x: np.gradient(special.ndtr(x), x), LINE),
    "cumsum": (lambda x: np.exp(-np.cumsum(x * x)), LINE),
    "centred": (lambda x: np.exp(-((x - np.mean(x)) ** 2) - x * x / 9), LINE),
    "two axes": (lambda p: peaked(-np.sum((p - 1) ** 2, -1)) * np.exp(-np.sum(p**2, -1)), PLANE),
    "columns": (lambda p: summed(np.exp(-p[:, 0] ** 2)) * np.exp(-np.sum(p**2, 1)), PLANE),
}
# fmt: on


@either_way
@pytest.mark.parametrize("name", NORMALISERS)
def test_a_normaliser_is_refused_with_advice(name, hide):
    function, support = NORMALISERS[name]
    with pytest.raises(rs.DensityError, match="other points in its batch.*give ll as a logpdf"):
        rs.RejectionSampler(rs.Target.from_pdf(hide(function), support))


def test_a_normaliser_that_underflows_is_not_rescued_into_its_prior():
    with pytest.raises(rs.DensityError, match="other points"):
        rs.RejectionSampler(rs.Target.from_pdf(lambda p: summed(np.exp(30 * ll(p))) * p, UNIT))


def test_every_other_use_refuses_it_too():
    weights = rs.Target.from_pmf(lambda k: peaked(-((k - 3.0) ** 2)) * 0.5**k, POSITIVE)
    by_axis = rs.Target.from_pdf(lambda x, y: peaked(-x * y) * x, [UNIT, UNIT])
    target = rs.Target.from_logpdf(lambda p: ll(p) - ll(p).max() + np.log(p), UNIT)
    for use in (
        lambda: rs.RejectionSampler(weights),
        lambda: rs.RejectionSampler(by_axis),
        lambda: rs.RejectionSampler(target, rs.Uniform()),
        lambda: rs.AdaptiveRejectionSampler(target),
        lambda: rs.importance_sample(target, rs.Uniform(), 100),
        lambda: target.pdf([0.2, 0.7]),
    ):
        with pytest.raises(rs.DensityError, match="other points"):
            use()


@either_way
@pytest.mark.parametrize("proposal", [None, rs.Exponential(20)], ids=["automatic", "given"])
@pytest.mark.parametrize(
    ("function", "support"),
    [
        (lambda x: np.zeros_like(x) if np.any(x > 50) else np.exp(-x / 10), POSITIVE),
        (lambda x: np.full_like(x, 1e-200) if x.max() > 50 else np.exp(-x / 10), (0, 200)),
        (lambda x: np.exp(-x / 10) * np.all(x <= 50), POSITIVE),
    ],
)
def test_a_guard_that_fires_far_away_is_read_point_by_point(function, support, proposal, hide):
    sampler = rs.RejectionSampler(rs.Target.from_pdf(hide(function), support), proposal, rng=0)
    draws = sampler.sample(20_000)
    assert_law(draws, stats.truncexpon(5, scale=10).cdf)
    assert_mean(draws, 9.6608)


@either_way
def test_a_guard_on_one_term_of_a_sum(hide):
    def pdf(x):
        return (0 if np.any(x < 0) else np.exp(-x)) + np.exp(-x * x / 2) / math.sqrt(2 * math.pi)

    draws = rs.RejectionSampler(rs.Target.from_pdf(hide(pdf), LINE), rng=0).sample(10_000)
    assert_law(draws, lambda x: (stats.expon.cdf(x) + special.ndtr(x)) / 2)


@either_way
def test_a_maximum_that_is_added_back_changes_nothing(hide):
    def logpdf(x):
        terms = -5000 * (np.asarray(x)[..., None] - np.array([0.5, 0.6])) ** 2
        return terms.max() + np.log(np.exp(terms - terms.max()).sum(axis=-1))

    draws = rs.RejectionSampler(rs.Target.from_logpdf(hide(logpdf), (-3, 3)), rng=0).sample(5000)
    assert_law(draws, lambda x: (special.ndtr(100 * x - 50) + special.ndtr(100 * x - 60)) / 2)


def test_an_untraced_guard_that_changes_the_formula_is_refused():
    switch = untraceable(lambda x: np.exp(-x / 5) if np.any(x > 50) else np.exp(-x / 10))
    with pytest.raises(rs.DensityError, match=r"other points.*np\.where"):
        rs.RejectionSampler(rs.Target.from_pdf(switch, POSITIVE))


# fmt: off
FOR_ONE_POINT = {
    "sum of a list": lambda m: np.exp(np.sum([-((d - m) ** 2) / 2 for d in DATA]) - m * m),
    "product": lambda m: np.prod([np.exp(-((d - m) ** 2)) for d in DATA[:3]]) * np.exp(-m * m),
    "mixture": lambda m: np.sum([np.exp(-((d - m) ** 2)) for d in DATA[:3]]) * np.exp(-m * m),
    "logsumexp": lambda m: np.exp(np.logaddexp.reduce([-m, m, 2 * m], None) - m * m),
    "mean": lambda m: np.mean([np.exp(-((d - m) ** 2)) for d in DATA]) * np.exp(-m * m),
    "one observation": lambda m: np.exp(-np.sum((1.5 - m) ** 2) - m * m),
    "vectorize": lambda x: 2 * np.vectorize(lambda t: 1 if abs(t) < 1 else math.exp(1 - t * t))(x),
}
# Their values are those of a normaliser's: only the graph shows that the terms are data.
LIKE_NORMALISERS = {
    "power of a sum": lambda m: np.sum([(d - m) ** 2 for d in DATA]) ** -10 * np.exp(-m * m),
    "power of a mean": lambda m: np.mean([(d - m) ** 2 for d in DATA]) ** -10 * np.exp(-m * m),
    "cube of a mean": lambda m: np.mean([(d - m) ** 2 for d in DATA]) ** 3 * np.exp(-m * m),
}
# fmt: on


@pytest.mark.parametrize(
    ("name", "hidden"),
    [(name, False) for name in FOR_ONE_POINT | LIKE_NORMALISERS]
    + [(name, True) for name in FOR_ONE_POINT],
)
def test_code_for_one_point_keeps_working(name, hidden):
    function = (FOR_ONE_POINT | LIKE_NORMALISERS)[name]
    target = rs.Target.from_pdf(untraceable(function) if hidden else function, (-5, 5))
    cdf = grid_cdf(lambda x: np.log([function(point) for point in x]), -5, 5, 2001)
    assert_law(rs.RejectionSampler(target, rng=0).sample(10_000), cdf)


@pytest.mark.parametrize("name", LIKE_NORMALISERS)
def test_untraced_code_that_may_be_for_one_point_is_read_so_with_a_warning(name):
    function = LIKE_NORMALISERS[name]
    with pytest.warns(rs.EnvelopeWarning, match="called one point at a time"):
        sampler = rs.RejectionSampler(rs.Target.from_pdf(untraceable(function), (-5, 5)), rng=0)
    cdf = grid_cdf(lambda x: np.log([function(point) for point in x]), -5, 5, 2001)
    assert_law(sampler.sample(10_000), cdf)


def test_so_is_a_power_that_underflows_in_the_first_batches():
    pdf = untraceable(lambda m: np.sum([(d - m) ** 2 for d in DATA]) ** -120 * np.ones_like(m))
    with pytest.warns(rs.EnvelopeWarning, match="called one point at a time"):
        sampler = rs.RejectionSampler(rs.Target.from_pdf(pdf, (-5, 5)), rng=0)
    assert_law(sampler.sample(10_000), stats.t(239, DATA.mean(), DATA.std() / 239**0.5).cdf)


@either_way
def test_so_is_code_that_divides_by_the_length_of_its_batch(hide):
    target = rs.Target.from_pdf(hide(lambda x: np.exp(-x * x / 2) / len(x)))
    with pytest.warns(rs.EnvelopeWarning, match="called one point at a time"):
        sampler = rs.RejectionSampler(target, rng=0)
    assert_law(sampler.sample(10_000), special.ndtr)


def test_a_high_power_of_a_normalised_factor_is_never_read_in_silence():
    def pdf(p):
        return summed(1 + p) ** 5 * p

    with pytest.raises(rs.DensityError, match="other points in its batch"):
        rs.RejectionSampler(rs.Target.from_pdf(pdf, UNIT))
    target = rs.Target.from_pdf(untraceable(pdf), UNIT)
    with pytest.warns(rs.EnvelopeWarning, match="normalises over its batch, the draws are wrong"):
        rs.RejectionSampler(target)


@pytest.mark.parametrize(
    ("function", "marginal"),
    [
        (lambda x: np.exp(x @ SLOPES - np.sum(x**2) / 2), stats.norm(0.3).cdf),
        (lambda x: stats.multivariate_normal([0, 0]).pdf(x) * np.all(x > 0), stats.halfnorm.cdf),
        (lambda x: np.exp(x @ SLOPES - np.mean(x**2)), stats.norm(0.3).cdf),
    ],
)
def test_so_does_code_that_reduces_over_the_axes(function, marginal):
    draws = rs.RejectionSampler(rs.Target.from_pdf(function, PLANE), rng=0).sample(10_000)
    assert_law(draws[:, 0], marginal)
