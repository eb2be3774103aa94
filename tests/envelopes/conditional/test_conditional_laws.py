"""Each row's draw has that row's law."""

import math

import numpy as np
import pytest
from checks import assert_law, assert_share
from conditional_cases import CASES, Case, assert_uniform, beta, log_uniform, two_modes, untraceable
from scipy import special, stats

import rejsamp as rs
from rejsamp import Target


def uniform(*ranges):
    return lambda rng, n: tuple(rng.uniform(low, high, n) for low, high in ranges)


def from_scipy(family, rows):
    return Case(family, rows, family.cdf)


def windows(rng, n):
    low = rng.uniform(-5, 20, n)
    return low, low + log_uniform(rng, 1e-6, 10, n)


def moving_pole_cdf(x, m):
    return (m**0.5 + np.sign(x - m) * abs(x - m) ** 0.5) / (m**0.5 + (1 - m) ** 0.5)


FURTHER = {
    "Poisson": from_scipy(stats.poisson, lambda rng, n: (log_uniform(rng, 0.01, 1e4, n),)),
    "binomial": from_scipy(stats.binom, lambda rng, n: (rng.integers(1, 30, n), rng.random(n))),
    "heavy tails": from_scipy(stats.t, lambda rng, n: (log_uniform(rng, 0.3, 100, n),)),
    "pole at zero": from_scipy(stats.gamma, lambda rng, n: (log_uniform(rng, 0.05, 1e3, n),)),
    "windows": from_scipy(stats.truncnorm, windows),
    "deep tails": CASES["normal tails"]._replace(
        rows=lambda rng, n: (log_uniform(rng, 1, 1e5, n),)
    ),
    "deep lower tails, in windows": Case(
        rs.Normal(),
        lambda rng, n: (high := -log_uniform(rng, 1, 1e3, n), high + rng.uniform(0.1, 3, n) / high),
        lambda x, high, low: stats.truncnorm.cdf(x, low, high),
        lambda high, low: ((), (low, high)),
    ),
    "deep tails of counts": Case(
        stats.poisson,
        lambda rng, n: (rng.uniform(20, 40, n), rng.integers(30, 200, n)),
        lambda k, mu, low: 1 - special.pdtrc(k, mu) / special.pdtrc(low - 1, mu),
        lambda mu, low: ((mu,), (low, None)),
    ),
    "SciPy's von Mises": CASES["von Mises"]._replace(target=stats.vonmises),
    "wide location": Case(
        Target.from_logpdf(lambda x, m, s: stats.norm.logpdf(x, m, s)),
        lambda rng, n: (rng.uniform(-1e6, 1e6, n), log_uniform(rng, 1e-3, 10, n)),
        stats.norm.cdf,
    ),
    "reflected location, cut at zero": Case(
        Target.from_logpdf(lambda x, m: (m - x) - np.exp(m - x), (0, None)),
        uniform((-3, 30)),
        lambda x, m: 1 - stats.gumbel_r.sf(x, m) / stats.gumbel_r.sf(0, m),
    ),
    "moving pole": Case(
        Target.from_pdf(lambda x, m: abs(x - m) ** -0.5, (0, 1)), uniform((0, 1)), moving_pole_cdf
    ),
    "branch": Case(
        Target.from_pdf(lambda x, c: x / c if x < c else (1 - x) / (1 - c), (0, 1)),
        uniform((0.01, 0.99)),
        stats.triang.cdf,
    ),
    "moving mask": Case(
        Target.from_pdf(lambda x, c: np.where(x > c, np.exp(-x), 0)),
        uniform((0, 50)),
        lambda x, c: -np.expm1(c - x),
    ),
    "integer parameter": Case(
        Target.from_pmf(lambda k, n: math.comb(n, k), (0, None)),
        lambda rng, n: (rng.integers(1, 20, n),),
        lambda k, n: stats.binom.cdf(k, n, 0.5),
    ),
}


def assert_right(case, sampler, *rows):
    assert_uniform(case.levels(case.draw(sampler, *rows), *rows), *rows)


@pytest.mark.parametrize("name", [*CASES, *FURTHER])
def test_first_call_is_right_and_proven(name):
    case = (CASES | FURTHER)[name]
    sampler = rs.ConditionalSampler(case.target, require_proof=True, rng=1)
    assert_right(case, sampler, *case.rows(np.random.default_rng(2), 30_000))
    assert sampler.guarantee == "proven"
    assert sampler.diagnostics.max_ratio <= 1 + 1e-6


def test_control_a_fifth_more_concentration_fails():
    case = CASES["von Mises"]
    (kappa,) = case.rows(np.random.default_rng(2), 30_000)
    x = rs.ConditionalSampler(case.target, rng=1).sample(1.2 * kappa)
    with pytest.raises(AssertionError):
        assert_uniform(case.levels(x, kappa), kappa)


@pytest.mark.parametrize(
    ("name", "far"),
    [
        ("von Mises", [(1e7, 1e8)]),
        ("Klein-Nishina", [(1e4, 1e5)]),
        ("Schechter", [(200, 300)]),
        ("normal tails", [(100, 103)]),
        ("moving mode", [(-1e9, -1e9 + 1)]),
        ("Beta below a half", [(300, 400), (0.1, 900)]),
    ],
)
def test_call_far_outside_the_range_seen(name, far):
    case, rng = CASES[name], np.random.default_rng(3)
    sampler = rs.ConditionalSampler(case.target, require_proof=True, rng=4)
    case.draw(sampler, *case.rows(rng, 200))
    assert_right(case, sampler, *uniform(*far)(rng, 5000))


@pytest.mark.parametrize(
    "name",
    ["Klein-Nishina", "Beta", "Schechter", "wide location", "deep tails", "deep tails of counts"],
)
def test_one_row_at_a_time(name):
    case = (CASES | FURTHER)[name]
    sampler = rs.ConditionalSampler(case.target, rng=5)
    rows = case.rows(np.random.default_rng(6), 4000)
    case.draw(sampler, *case.rows(np.random.default_rng(7), 20_000))
    x = np.array([case.draw(sampler, *row) for row in np.transpose(rows).tolist()])
    assert_uniform(case.levels(x, *rows), *rows)


def test_one_row_without_parameters():
    sampler = rs.ConditionalSampler(Target.from_pdf(lambda x: x * np.exp(-x), (0, None)), rng=0)
    assert_law([sampler.sample() for _ in range(3000)], stats.gamma(2).cdf)


def test_first_draws_of_fresh_samplers():
    target = CASES["von Mises"].target
    x = [rs.ConditionalSampler(target, rng=seed).sample(30.0) for seed in range(100)]
    assert stats.kstest(x, stats.vonmises(30).cdf).pvalue > 1e-5


def test_sorted_rows_over_several_batches():
    kappa = np.geomspace(1e-3, 1e4, 150_000)
    x = rs.ConditionalSampler(CASES["von Mises"].target, rng=0).sample(kappa)
    assert_uniform(CASES["von Mises"].levels(x[::5], kappa[::5]), kappa[::5])


def test_rare_rows_among_many_alike():
    distance = np.where(np.arange(100_000) % 100 == 37, 500.0, 3.0)
    x = rs.ConditionalSampler(Target.from_pdf(two_modes), rng=0).sample(distance)
    assert_share(x[distance == 500] > 499, 0.5)


def test_mass_within_a_double_of_a_pole_is_drawn_as_the_last_double():
    x = rs.ConditionalSampler(Target.from_pdf(beta, (0, 1)), rng=0).sample(2, 0.22, size=10**6)
    assert x.max() < 1
    assert_share(x == x.max(), special.betainc(0.22, 2, 1.5 * 2.0**-53))


def test_poles_at_ends_that_move():
    a = np.random.default_rng(0).choice([1.0, 1.7, 300.1], 6000)
    sampler = rs.ConditionalSampler(Target.from_pdf(lambda x, a: 1 / np.sqrt(a * a - x * x)), rng=0)
    assert_law(sampler.sample(a, support=(-a, a)) / a, stats.arcsine(-1, 2).cdf)


def test_narrow_mode_far_from_where_any_probe_looks():
    def density(x, shift):
        return np.exp(-x * x / 2) + 1e5 * np.exp(-(((x - 1370.3 * shift) / 1e-5) ** 2) / 2)

    sampler = rs.ConditionalSampler(Target.from_pdf(density), rng=0)
    assert_share(sampler.sample(np.linspace(1, 1 + 1e-6, 4000)) > 1000, 0.5)


def test_tail_that_intervals_cannot_follow_to_the_end():
    sampler = rs.ConditionalSampler(Target.from_logpdf(lambda x, a: a * x**2 - x**4), rng=0)
    a = np.linspace(20, 30, 5000)
    x = sampler.sample(a)
    assert sampler.guarantee == "proven"
    assert_share(x > 0, 0.5)
    assert np.abs(x**2 - a / 2).max() < 5


def test_location_too_far_from_a_narrow_support_to_measure_from():
    target = Target.from_pdf(lambda x, m: 1 / (1 + (x - m) ** 2), (0, 1))
    assert_law(rs.ConditionalSampler(target, rng=0).sample(1e15, size=3000), lambda x: x)


@pytest.mark.parametrize("name", ["von Mises", "Beta", "Schechter", "Conway-Maxwell-Poisson"])
def test_untraceable_code_is_right_and_estimated(name):
    case, formula = CASES[name], CASES[name].target._formula()
    target = getattr(Target, f"from_{formula.name}")(
        untraceable(formula.function), case.target.support
    )
    if name == "Conway-Maxwell-Poisson":  # as written, it overflows
        function = untraceable(lambda k, rate, nu: k * np.log(rate) - nu * special.gammaln(k + 1))
        target = Target.from_logpmf(function, (0, None))
    sampler = rs.ConditionalSampler(target, rng=8)
    assert_right(case, sampler, *case.rows(np.random.default_rng(9), 20_000))
    assert sampler.guarantee == "estimated"
    assert "cannot be traced" in sampler.guarantee_reason


def test_untraceable_moving_mode():
    case = CASES["moving mode"]
    sampler = rs.ConditionalSampler(Target.from_pdf(untraceable(two_modes)), rng=0)
    assert_right(case, sampler, np.random.default_rng(1).uniform(0, 4, 10_000))


def test_untraceable_pmf_on_scattered_integers():
    target = Target.from_pmf(untraceable(lambda k, q: (k % 20 == 0) * q**k), (0, None))
    k = rs.ConditionalSampler(target, rng=0).sample(0.999, size=5000)
    assert not (k % 20).any()
    assert_share(k >= 1000, 0.999**1000)


def spiked(x, height):
    return 1 + (height - 1.5) * np.exp(-(((x - 0.6180339) / 2e-5) ** 2) / 2)


def test_estimated_hat_that_is_too_low_is_repaired():
    # No spike shows in the first row, which is the one that is scanned.
    sampler = rs.ConditionalSampler(Target.from_pdf(untraceable(spiked), (0, 1)), rng=0)
    sampler.sample(1.5)
    with pytest.warns(rs.EnvelopeWarning, match="made again"):
        x = sampler.sample(1.5 + 1 / (2e-5 * math.sqrt(2 * math.pi)), size=50_000)
    assert_share(abs(x - 0.6180339) < 2e-4, 0.5 + 2e-4)


def test_repair_outlasts_a_bad_row_in_the_same_call():
    sampler = rs.ConditionalSampler(Target.from_pdf(untraceable(spiked), (0, 1)), rng=0)
    sampler.sample(1.5)
    height = np.full(200_000, 1.5 + 1 / (2e-5 * math.sqrt(2 * math.pi)))
    height[-2] = np.nan
    with pytest.raises(rs.DensityError, match="NaN"):
        sampler.sample(height)
    assert_share(abs(sampler.sample(height[:1000]) - 0.6180339) < 2e-4, 0.5 + 2e-4)
