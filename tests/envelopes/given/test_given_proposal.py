"""A target with a given proposal: the constant M, the squeeze, and the refusals."""

import math

import numpy as np
import pytest
from checks import assert_law, assert_mean, assert_share, grid_cdf, untraceable
from scipy import special, stats

import rejsamp as rs

PI, INF = np.pi, np.inf
pdf = rs.Target.from_pdf


def normal(x):
    return np.exp(-(x**2) / 2) / np.sqrt(2 * PI)


def triangle(x):
    return np.where(x < 0.5, 4 * x, 4 * (1 - x))


def kernel(x):
    return x**1.5 * (1 - x) ** 5


def parabola(x):
    return np.maximum(0, 1 - x**2 / 2) / np.sqrt(2 * PI)


# Target, proposal, the smallest M, the acceptance rate, and the target's cdf.
# fmt: off
CASES = {
    "maximum at the end": (pdf(lambda x: 3 * x**2, (0, 1)), rs.Uniform(0, 1), 3, 1 / 3,
                           lambda x: x**3),
    "parabola": (pdf(lambda x: (4 - x**2) / 9, (-1, 2)), rs.Uniform(-1, 2), 4 / 3, 3 / 4,
                 lambda x: (4 * x - x**3 / 3 + 11 / 3) / 9),
    "triangle": (pdf(triangle, (0, 1)), rs.Uniform(0, 1), 2, 1 / 2, stats.triang(0.5).cdf),
    "0/0 at both ends": (pdf(triangle, (0, 1)), rs.Beta(2, 2), 4 / 3, 3 / 4, stats.triang(0.5).cdf),
    "beta(2, 2)": (rs.Beta(2, 2), rs.Uniform(0, 1), 3 / 2, 2 / 3, stats.beta(2, 2).cdf),
    "wider proposal": (pdf(lambda x: 2 * (1 - x), (0, 1)), rs.Uniform(0, 2), 4, 1 / 4,
                       stats.beta(1, 2).cdf),
    "beta(2.5, 6)": (rs.Beta(2.5, 6), rs.Uniform(0, 1), 2.626798, 0.380692, stats.beta(2.5, 6).cdf),
    "M below 1": (pdf(kernel, (0, 1)), rs.Uniform(0, 1), 0.02985727, 0.380692,
                  stats.beta(2.5, 6).cdf),
    "binomial likelihood": (pdf(lambda t: t**7 * (1 - t) ** 3, (0, 1)), rs.Uniform(0, 1),
                            0.002223566, 0.340703, stats.beta(8, 4).cdf),
    "normal under Cauchy": (rs.Normal(0, 1), rs.Cauchy(0, 1), 1.520347, 0.657745, special.ndtr),
    "constant ratio": (pdf(normal, (1, 3)), rs.Normal(0, 1), 1, 0.157305,
                       stats.truncnorm(1, 3).cdf),
    "constant along a tail": (pdf(normal, (1, INF)), rs.Normal(0, 1), 1, 0.158655,
                              stats.truncnorm(1, INF).cdf),
    "gamma": (rs.Gamma(2.5, 1), rs.Exponential(2.5), 1.658716, 0.602876, stats.gamma(2.5).cdf),
    "two poles": (rs.Gamma(0.5, 1), rs.Weibull(0.5, 1), 1.448868, 0.690194, stats.gamma(0.5).cdf),
    "semicircle": (pdf(lambda x: 2 / PI * np.sqrt(1 - x**2), (-1, 1)), rs.Uniform(-1, 1), 4 / PI,
                   PI / 4, stats.semicircular.cdf),
    "zero outside the proposal": (pdf(lambda x: np.where((x > 0) & (x < 1), x, 0)), rs.Uniform(), 1,
                                  1 / 2, lambda x: x**2),
}
RATES = {0.5: 0.645035, 1: 0.465760, 2: 0.308508, 5: 0.183541, 10: 0.127833}
for kappa, rate in RATES.items():
    CASES[f"von Mises {kappa}"] = (
        pdf(lambda t, k: np.exp(k * np.cos(t)), (0, 2 * PI), args=(kappa,)), rs.Uniform(0, 2 * PI),
        2 * PI * math.exp(kappa), rate, grid_cdf(lambda t, k=kappa: k * np.cos(t), 0, 2 * PI),
    )
# fmt: on


def hidden(target):
    return rs.Target.from_logpdf(untraceable(target.logpdf), target.support)


@pytest.mark.parametrize("guarantee", ["proven", "estimated"])
@pytest.mark.parametrize("name", CASES)
def test_finds_M_and_draws_the_target(name, guarantee):
    target, proposal, M, rate, cdf = CASES[name]
    sampler = rs.RejectionSampler(
        target if guarantee == "proven" else hidden(target), proposal, rng=1
    )
    assert sampler.guarantee == guarantee
    assert M * (1 - 4e-7) <= sampler.M <= M * 1.001  # The table has seven digits.
    assert_law(sampler.sample(40_000), cdf)
    diagnostics = sampler.diagnostics
    assert_share(np.arange(diagnostics.n_proposed) < diagnostics.n_accepted, rate)
    assert diagnostics.theoretical_rate == pytest.approx(rate, rel=1e-3)
    assert 0.9 < diagnostics.max_ratio <= 1 + 1e-9


def test_control_clipping_at_too_small_an_M_fails_the_check():
    rng = np.random.default_rng(0)
    x = rng.exponential(2.5, 70_000)
    kept = rng.random(len(x)) * 1.4187 * stats.expon.pdf(x, scale=2.5) < stats.gamma.pdf(x, 2.5)
    with pytest.raises(AssertionError):
        assert_law(x[kept][:40_000], stats.gamma(2.5).cdf)


def test_a_rare_tail():
    sampler = rs.RejectionSampler(pdf(normal, (4, 6)), rs.Normal(), rng=0)
    assert_mean(sampler.sample(300), 4.225547)
    assert pytest.approx(1) == sampler.M
    assert sampler.diagnostics.theoretical_rate == pytest.approx(3.16703e-5, rel=1e-3)
    automatic = rs.RejectionSampler(pdf(normal, (4, 6)), rng=0)
    assert_mean(automatic.sample(100_000), 4.225547)
    assert automatic.diagnostics.acceptance_rate > 0.9


def test_the_counts_estimate_the_integral():
    sampler = rs.RejectionSampler(pdf(kernel, (0, 1)), rs.Uniform(), rng=0)
    sampler.sample(100_000)
    found = sampler.diagnostics
    assert abs(found.log_normalizer - math.log(0.01136641)) < 4.5 * found.log_normalizer_error
    assert found.log_normalizer_error == pytest.approx(math.sqrt(0.6193 / 100_000), rel=0.02)


def test_the_target_is_never_evaluated_outside_its_support():
    seen = []

    def falling(x):
        seen.extend([np.min(x), np.max(x)])
        return 2 * (1 - x)

    rs.RejectionSampler(pdf(untraceable(falling), (0, 1)), rs.Uniform(0, 2), rng=0).sample(10_000)
    assert 0 <= min(seen) < max(seen) <= 1


@pytest.mark.parametrize(
    ("target", "proposal", "M"),
    [
        (pdf(lambda x: normal(x) + normal((x - 37.3) / 1e-7)), rs.Cauchy(), 1744.977),
        (pdf(lambda x: x / (1 + x) * np.exp(-x), (0, INF)), rs.Exponential(), 1),
        (pdf(untraceable(lambda x: x / (1 + x) * np.exp(-x)), (0, INF)), rs.Exponential(), 1),
        (pdf(lambda x: x**2 / (np.exp(x) - 1), (0, INF)), rs.Gamma(2, 2), 4),
        (pdf(untraceable(lambda x: x**2 / (np.exp(x) - 1)), (0, INF)), rs.Gamma(2, 2), 4),
        (rs.Normal(), stats.laplace(), math.sqrt(2 * math.e / PI)),
        (stats.poisson(3), stats.geom(0.25, loc=-1), stats.poisson.pmf(3, 3) * 4 / 0.75**3),
    ],
)
def test_M_at_a_spike_at_infinity_and_in_rounding_noise(target, proposal, M):
    assert M * (1 - 1e-6) <= rs.RejectionSampler(target, proposal).M <= M * 1.001


def test_a_table_that_target_and_proposal_share_cancels_in_the_proof():
    table = rs.Tabulated(np.linspace(0, 1, 100_000), np.random.default_rng(0).random(100_000))
    target = rs.Target.from_logpdf(lambda x: table.logpdf(x) + 1, (0, 1))
    sampler = rs.RejectionSampler(target, table)
    assert (sampler.guarantee, sampler.M) == ("proven", pytest.approx(math.e, rel=1e-5))


@pytest.mark.parametrize("disguise", [lambda target: target, hidden])
@pytest.mark.parametrize(
    ("target", "proposal", "message"),
    [
        (rs.Cauchy(), rs.Normal(), "No finite M"),
        (pdf(lambda x: np.exp(-abs(x))), rs.Normal(0, 3), "No finite M"),
        (rs.Beta(0.5, 0.5), rs.Uniform(), "No finite M"),
        (rs.Gamma(0.5, 1), rs.Exponential(), "No finite M"),
        (rs.Gamma(2.5, 1), rs.Exponential(), "No finite M"),
        (rs.Normal(), rs.Normal(0.1, 1), "No finite M"),
        (rs.Normal(), rs.Normal(0, 0.999), "No finite M"),
        (rs.Uniform(), rs.Beta(2, 2), "No finite M"),
        (pdf(lambda x: -np.log(x), (0, 1)), rs.Uniform(), "No finite M"),
        (pdf(lambda x: abs(x - 0.3) ** -0.2, (0, 1)), rs.Uniform(), "No finite M"),
        (rs.Normal(), rs.Exponential(), "does not cover"),
        (rs.Normal(), rs.Uniform(-10, 10), "does not cover"),
        (rs.Uniform(0, 3), rs.Mixture([rs.Uniform(0, 1), rs.Uniform(2, 3)]), "does not cover"),
    ],
)
def test_an_impossible_proposal_is_refused(target, proposal, message, disguise):
    with pytest.raises(rs.EnvelopeError, match=message):
        rs.RejectionSampler(disguise(target), proposal)


def test_too_small_an_M_is_refused_with_the_right_one():
    with pytest.raises(rs.EnvelopeError, match="too small") as caught:
        rs.RejectionSampler(rs.Gamma(2.5), rs.Exponential(2.5), M=1.4187)
    assert caught.value.x == pytest.approx(2.5, abs=0.01)
    assert 1.658716 <= caught.value.required_M < 1.6588
    enough = rs.RejectionSampler(rs.Gamma(2.5), rs.Exponential(2.5), M=caught.value.required_M)
    assert enough.guarantee == "asserted"


@pytest.mark.parametrize(("proof", "guarantee"), [(False, "asserted"), (True, "proven")])
@pytest.mark.parametrize("name", ["constant ratio", "maximum at the end", "beta(2, 2)"])
def test_the_exact_M_is_accepted_despite_rounding(name, proof, guarantee):
    target, proposal, M, _, cdf = CASES[name]
    sampler = rs.RejectionSampler(target, proposal, M=M, require_proof=proof, rng=0)
    assert (sampler.M, sampler.guarantee) == (M, guarantee)
    assert_law(sampler.sample(20_000), cdf)


def test_log_M_serves_where_M_overflows():
    target = rs.Target.from_logpdf(lambda x: 5000 - x**2 / 2)
    found = rs.RejectionSampler(target, rs.Cauchy())
    assert (found.M, found.log_M) == (INF, pytest.approx(5000 + math.log(2 * PI) - 0.5, abs=1e-3))
    assert_law(
        rs.RejectionSampler(target, rs.Cauchy(), log_M=5002, rng=0).sample(20_000), special.ndtr
    )


def test_a_squeeze_spares_evaluations():
    sampler = rs.RejectionSampler(rs.Normal(), rs.Cauchy(), squeeze=parabola, rng=0)
    assert_law(sampler.sample(100_000), special.ndtr)
    found = sampler.diagnostics
    assert sampler.guarantee == "proven"
    assert_share(np.arange(found.n_proposed) < found.n_squeezed, 0.494790)
    assert found.n_evaluations - found.n_setup_evaluations < 0.55 * found.n_proposed


def test_the_guarantee_is_the_weaker_of_hat_and_squeeze():
    sampler = rs.RejectionSampler(rs.Normal(), rs.Cauchy(), squeeze=untraceable(parabola))
    assert sampler.guarantee == "estimated"
    assert "squeeze" in sampler.guarantee_reason


@pytest.mark.parametrize("proposal", [rs.Uniform(), None])
def test_a_squeeze_above_the_target_is_refused(proposal):
    with pytest.raises(rs.EnvelopeError, match="squeeze is above"):
        rs.RejectionSampler(pdf(kernel, (0, 1)), proposal, squeeze=rs.Beta(2.5, 6).pdf)


def test_a_users_proposal():
    class Laplace(rs.Proposal):
        def sample(self, size, rng):
            return rng.laplace(size=size)

        def pdf(self, x):
            return np.exp(-abs(x)) / 2

    sampler = rs.RejectionSampler(rs.Normal(), Laplace(), rng=0)
    assert sampler.guarantee == "proven"
    assert pytest.approx(math.sqrt(2 * math.e / PI), rel=1e-4) == sampler.M
    assert_law(sampler.sample(50_000), special.ndtr)


def test_a_proposal_that_leaves_its_support_is_refused():
    class Careless(rs.Proposal):
        support = (0, 1)
        sample = lambda self, size, rng: rng.random(size) * 1.1
        pdf = lambda self, x: 1.0

    with pytest.raises(rs.DensityError, match="not in its own support"):
        rs.RejectionSampler(rs.Beta(2, 2), Careless())


def test_integers_do_not_pair_with_reals():
    for pair in ((stats.poisson(3), rs.Normal()), (rs.Normal(), stats.poisson(3))):
        with pytest.raises(TypeError, match="integers"):
            rs.RejectionSampler(*pair)
