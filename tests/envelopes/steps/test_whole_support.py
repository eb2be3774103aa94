"""Mass behind a pole, a gap, an overflow or an oscillation: drawn, or refused with its cause."""

import math

import numpy as np
import pytest
from checks import assert_law, assert_mean, assert_share, grid_cdf, untraceable
from scipy import integrate, special, stats

import rejsamp as rs

INF = np.inf
POSITIVE = (0, INF)
pdf, pmf = rs.Target.from_pdf, rs.Target.from_pmf
SIZE = 20_000


def normal(x, mean, scale=1.0):
    return np.exp(-(((x - mean) / scale) ** 2) / 2) / (scale * np.sqrt(2 * np.pi))


def binomial(k, n, p):
    return special.binom(n, k) * p**k * (1 - p) ** (n - k)


def poisson(k, rate):
    return np.exp(k * np.log(rate) - rate - special.gammaln(k + 1))


def two_poissons(k):
    return sum(math.exp(k * math.log(rate) - rate - math.lgamma(k + 1)) for rate in (3, 45000))


def one_at_a_time(function):
    """Scalar code that cannot be traced."""
    return lambda k: function(float.fromhex(float(k).hex()))


# The target, an event, and its probability.
# fmt: off
BEHIND = {
    "binomial and Poisson": (pmf(lambda k: binomial(k, 30, 0.2) + poisson(k, 100), POSITIVE),
                             lambda k: k > 40, 0.5),
    "binomial": (pmf(lambda k: binomial(k, 10, 0.9), POSITIVE), lambda k: k == 10, 0.9**10),
    "binomial in n": (pmf(lambda n: binomial(5, n, 0.7), POSITIVE), lambda n: n == 5, 0.7**6),
    "negative binomial": (pmf(lambda k: np.exp(-k / 12) * special.binom(k - 1, 2), (1, INF)),
                          lambda k: k == 3, (1 - math.exp(-1 / 12)) ** 3),
    "nan_to_num": (pdf(lambda x: np.nan_to_num(x**1.5 * (1 - x) ** 4.5) / special.beta(2.5, 5.5)
                       + normal(x, 20)), lambda x: x > 10, 0.5),
    "a pole on a round number": (rs.Mixture([stats.norm(2, 1), stats.gamma(0.5, loc=8, scale=0.1)]),
                                 lambda x: x > 7.5, 0.5),
    "two poles": (rs.Mixture([rs.Beta(0.5, 0.5), rs.Normal(10, 1)]), lambda x: x > 2, 0.5),
    "0/0": (pdf(lambda x: normal(x, 10) * np.tanh(x) / x), lambda x: x > 10, 0.45969),
    "overflow": (pdf(lambda x: (np.sinh(x) - x) * np.exp(-2 * x) + normal(x, 1000), POSITIVE),
                 lambda x: x > 900, 12 / 13),
    "odd numbers": (pmf(lambda k: (k % 2 == 1) * 1.0, (0, 10**7)), lambda k: k % 2 == 0, 0.0),
    "math": (pmf(two_poissons, (0, 10**5)), lambda k: k > 1000, 0.5),
    "a tail that cancels": (pdf(lambda x: 1 / x - 1 / (x + 1), (1, INF)),
                            lambda x: x > 9, math.log(10 / 9) / math.log(2)),
    "far beyond the horizon": (pdf(lambda x: normal(x, 0) + normal(x, 3.3e12, 1e3)),
                               lambda x: x > 100, 0.5),
}
# fmt: on


@pytest.mark.parametrize("name", BEHIND)
def test_what_lies_behind_is_proven_and_drawn(name):
    target, event, share = BEHIND[name]
    sampler = rs.RejectionSampler(target, require_proof=True, rng=0)
    assert_share(event(sampler.sample(SIZE)), share)
    assert sampler.unresolved_mass <= 1e-6


@pytest.mark.parametrize(
    "name", ["a pole on a round number", "two poles", "0/0", "nan_to_num", "odd numbers"]
)
def test_probing_looks_behind_a_failed_point(name):
    target, event, share = BEHIND[name]
    integer = name == "odd numbers"
    hidden = (pmf if integer else pdf)(
        untraceable(target.pmf if integer else target.pdf), target.support
    )
    assert_share(event(rs.RejectionSampler(hidden, rng=0).sample(SIZE)), share)


@pytest.mark.parametrize("disguise", [lambda f: f, one_at_a_time])
@pytest.mark.parametrize(
    ("support", "proposal"),
    [((0, 10**5), None), ((0, 10**9), None), (POSITIVE, stats.geom(1e-4, loc=-1))],
)
def test_scalar_weights_are_followed_over_the_whole_support(disguise, support, proposal):
    sampler = rs.RejectionSampler(pmf(disguise(two_poissons), support), proposal, rng=0)
    assert_share(sampler.sample(200) > 1000, 0.5)


def test_code_that_slows_with_k_is_not_followed_for_ever():
    weights = one_at_a_time(lambda k: 3 ** int(k) / math.factorial(int(k)))
    sampler = rs.RejectionSampler(pmf(weights, POSITIVE), rng=0)
    assert sampler.guarantee == "estimated"
    assert sampler.domain[1] < 2**16
    assert_mean(sampler.sample(SIZE), 3)


@pytest.mark.parametrize("disguise", [lambda f: f, untraceable])
def test_every_hundredth_integer_is_as_likely_as_the_next(disguise):
    k = rs.RejectionSampler(pmf(disguise(lambda k: (k % 100 == 0) * 1.0), (0, 10**7)), rng=0)
    k = k.sample(SIZE)
    assert not np.any(k % 100)
    # The count of distinct values has mean 18,127 and standard deviation 38.
    assert abs(len(set(k)) - 18_127) < 4.5 * 38


@pytest.mark.parametrize("disguise", [lambda f: f, untraceable])
def test_sparse_weights_on_an_infinite_support(disguise):
    weights = disguise(lambda k: (k % 100 == 0) * np.exp(-k / 1e6))
    k = rs.RejectionSampler(pmf(weights, POSITIVE), rng=0).sample(SIZE)
    assert not np.any(k % 100)
    assert_law(k + np.random.default_rng(0).uniform(0, 100, SIZE), stats.expon(0, 1e6).cdf)
    # The expected count of distinct values; its variance is below that of a Poisson count.
    chance = -np.expm1(-SIZE * stats.geom.pmf(np.arange(1, 200_000), -np.expm1(-1e-4)))
    assert abs(len(set(k)) - chance.sum()) < 4.5 * np.sqrt(chance @ (1 - chance))


def test_millions_of_listed_weights_share_cells():
    weights = np.random.default_rng(0).random(5 * 10**6) * (np.arange(5 * 10**6) % 3 > 0)
    target = pmf(untraceable(lambda k: weights[k.astype(int)]), (0, len(weights) - 1))
    k = rs.RejectionSampler(target, require_proof=True, rng=0).sample(SIZE)
    assert_law(weights[k], lambda w: w**2)


def beta_spectrum(t, charge=39):
    p = np.sqrt(t * (t + 1.022))
    y = charge / 137 * (t + 0.511) / p
    fermi = np.exp(np.pi * y) * abs(special.gamma(0.9586 + 1j * y)) ** 2
    return p**0.917 * (t + 0.511) * (0.546 - t) ** 2 * fermi


@pytest.mark.parametrize("disguise", [lambda f: f, untraceable])
def test_overflow_in_a_sliver_beside_an_end(disguise):
    sampler = rs.RejectionSampler(pdf(disguise(beta_spectrum), (0, 0.546)), rng=0)
    assert_mean(sampler.sample(200_000), 0.173862)
    total = integrate.quad(beta_spectrum, 1e-6, 0.546)[0]
    left_out = sampler.domain[0] * beta_spectrum(1e-6) / total
    assert sampler.unresolved_mass == pytest.approx(left_out, rel=0.05, abs=1e-12)


def test_overflow_that_nothing_can_see_behind_warns_and_gives_no_proof():
    def logpdf(x):
        return np.logaddexp(-x * x / 2, -((x - 1000) ** 2) / 2) + np.sin(
            np.exp(x) - np.exp(x + 0.0 * x)
        )

    with pytest.warns(rs.EnvelopeWarning, match="overflows from x = 7"):
        sampler = rs.RejectionSampler(rs.Target.from_logpdf(logpdf))
    assert sampler.guarantee == "estimated"


def test_a_failed_proof_keeps_its_bounds():
    def logpdf(x):
        wide = -x * x / 2 + 1e9 * (np.sin(x) ** 2 + np.cos(x) ** 2 - 1) * (abs(x) < 10)
        return np.logaddexp(wide, -(((x - 1370.3) / 1e-6) ** 2) / 2 + np.log(1e6))

    sampler = rs.RejectionSampler(rs.Target.from_logpdf(logpdf), rng=0)
    assert sampler.guarantee == "estimated"
    assert_share(sampler.sample(SIZE) > 1000, 0.5)


def test_the_hat_is_not_zero_where_open_bounds_allow_mass():
    def mass_by_rounding(x):
        return np.where(abs(np.sin(x) ** 2 + np.cos(x) ** 2 - 1) > 1e-9, 1e9, 0.0)

    target = pdf(lambda x: np.where(x < 1, 1.0, mass_by_rounding(x)), (0, 2))
    sampler = rs.RejectionSampler(target, rng=0)
    assert sampler.guarantee == "estimated"
    assert np.all(sampler.proposal.pdf(np.linspace(1.01, 1.99, 99)) > 0)
    assert sampler.sample(SIZE).max() < 1


@pytest.mark.parametrize("disguise", [lambda f: f, untraceable])
@pytest.mark.parametrize(
    ("function", "support", "place"),
    [
        (lambda x: np.maximum(np.sin(x), 0), (-INF, INF), "-?inf"),
        (lambda x: np.cos(x) ** 2, POSITIVE, "inf"),
        (lambda x: normal(x, 0) + normal(x, 8) / abs(x - 8), (-INF, INF), "8"),
    ],
)
def test_an_improper_density_is_refused_at_the_true_place(function, support, place, disguise):
    with pytest.raises(rs.DensityError, match=f"not integrable.*nears {place}\\."):
        rs.RejectionSampler(pdf(disguise(function), support))


@pytest.mark.parametrize(
    ("target", "cause"),
    [
        (rs.Beta(1e-49, 1e-40), "doubles cannot resolve"),
        (rs.Beta(1e-3, 1e-3), r"About 0\.48 of the mass .* x = 1, where doubles cannot resolve"),
        (pdf(lambda x: x ** (1e-7 - 1), (0, 1)), "doubles cannot resolve"),
        (pdf(untraceable(lambda x: x**200 * np.exp(-x)), POSITIVE), "x = 34.*overflows"),
        (pdf(untraceable(lambda x: np.exp(1000 - x * x / 2))), "overflows"),
        (pmf(lambda k: np.exp(-k / 1e18), POSITIVE), "int64"),
    ],
)
def test_a_proper_density_is_never_called_not_integrable(target, cause):
    with pytest.raises(rs.DensityError, match=cause) as caught:
        rs.RejectionSampler(target)
    assert "not integrable" not in str(caught.value)


def test_the_unresolved_mass_is_that_beyond_the_last_double():
    sampler = rs.RejectionSampler(rs.Beta(1, 0.4), require_proof=True)
    assert sampler.unresolved_mass == pytest.approx(2.0 ** (-53 * 0.4), rel=0.05)


def irwin_hall(x):
    return sum((-1) ** k * math.comb(6, k) * np.maximum(x - k, 0) ** 5 for k in range(7))


def hypoexponential(x):
    return sum((-1) ** k * math.comb(7, k) * np.exp(-(k + 1) * x) for k in range(8))


@pytest.mark.parametrize("disguise", [lambda f: f, untraceable])
@pytest.mark.parametrize(
    ("function", "support", "cdf"),
    [
        (irwin_hall, (0, 6), grid_cdf(lambda x: np.log(irwin_hall(x)), 0, 6)),
        (hypoexponential, POSITIVE, lambda x: np.expm1(-x) ** 8),
        (lambda x: np.maximum(1 - x * x, -1e-17), (-2, 2), stats.beta(2, 2, -1, 2).cdf),
    ],
)
def test_rounding_below_zero_where_a_sum_dies_away(function, support, cdf, disguise):
    sampler = rs.RejectionSampler(pdf(disguise(function), support), rng=0)
    assert (sampler.guarantee == "proven") == (disguise is not untraceable)
    assert_law(sampler.sample(SIZE), cdf)


def test_a_vague_tail_that_the_bounds_show_to_be_negligible_costs_no_proof():
    sampler = rs.RejectionSampler(pdf(lambda x: np.sin(x * x) ** 2 / (1 + x * x)), rng=0)
    assert sampler.guarantee == "proven"
    assert sampler.verify(3000).passed
    # Far out the sine's square averages ½.
    near = integrate.quad(sampler.target.pdf, 0, 20, limit=2000)[0]
    far = np.arctan(1 / 20) / 2
    assert_share(abs(sampler.sample(SIZE)) > 20, far / (near + far))


def test_a_likelihood_with_a_small_budget_gets_past_its_overflowing_tails():
    rng = np.random.default_rng(0)
    data, labels = rng.normal(size=300), rng.random(300) < 0.5

    def logpdf(slope):
        z = slope[:, None] * data
        return np.sum(labels * z - np.logaddexp(0, z), axis=1) - slope**2 / 2

    assert rs.RejectionSampler(rs.Target.from_logpdf(logpdf), effort=0.05).guarantee == "proven"


def test_a_function_with_values_where_its_graph_has_none():
    target = pdf(lambda x: abs(x ** (1 / 3)) * math.exp(-x * x), (-8, 8))
    assert_share(rs.RejectionSampler(target, rng=0).sample(SIZE) < 0, 0.5)


def test_nan_on_a_half_line_is_an_error_though_another_term_underflows_there():
    with pytest.raises(rs.DensityError, match="NaN.*declare the support"):
        rs.RejectionSampler(pdf(lambda x: x**1.5 * np.exp(-x) + normal(x, 50)))


def test_verify_allows_for_the_last_doubles_beside_a_pole():
    assert rs.RejectionSampler(pdf(lambda x: abs(np.tan(x)) ** 0.5, (0, 10)), rng=0).verify(3000)


def test_set_up_does_not_depend_on_the_seed():
    target = pdf(untraceable(lambda x: normal(x, 0) + normal(x, 40, 0.01)))
    assert len({rs.RejectionSampler(target, rng=seed).M for seed in (0, 1, None)}) == 1


def test_points_and_effort():
    def spiked(x):
        return normal(x, 0) + normal(x, 37.3123, 1e-6)

    unproven = rs.RejectionSampler(pdf(spiked), effort=0, points=[37.31232], rng=0)
    assert (unproven.guarantee, unproven.guarantee_reason) == (
        "estimated",
        "effort=0 skips the proof",
    )
    assert_share(unproven.sample(SIZE) > 30, 0.5)
    assert rs.RejectionSampler(pdf(spiked), points=[-5, 1e9]).guarantee == "proven"


def test_a_search_that_is_still_finding_modes_warns():
    centres = np.sort(np.random.default_rng(0).uniform(0, 1000, 3000))

    def lines(x):
        nearest = centres[np.searchsorted((centres[1:] + centres[:-1]) / 2, x)]
        return normal(x, nearest, 1e-5)

    with pytest.warns(rs.EnvelopeWarning, match="points.*effort"):
        rs.RejectionSampler(pdf(untraceable(lines), (0, 1000)))
