"""A normal on a box, by minimax tilting."""

import mpmath
import numpy as np
import pytest
from checks import assert_law, assert_mean
from scipy import special, stats

import rejsamp as rs
from rejsamp.density.density import Density
from rejsamp.envelopes.truncated_normal.quadratic import QuadraticForm
from rejsamp.envelopes.truncated_normal.univariate import TruncatedNormals

INF = np.inf
INTERVALS = [
    (-INF, INF), (-1, 2), (0, INF), (3, 3.5), (-INF, -40), (1e6, INF), (-1e-9, 2e-9), (8, 8 + 1e-7),
]  # fmt: skip


def standard_on(low, high, n=1):
    return TruncatedNormals.of(np.zeros(n), np.ones(1), np.full(1, low), np.full(1, high))


@pytest.mark.parametrize(("low", "high"), INTERVALS)
def test_mass_and_moments_on_an_interval_match_mpmath(low, high):
    normal = standard_on(low, high)
    with mpmath.workdps(80):
        a, b = (mpmath.mpf(max(-1e9, min(1e9, end))) for end in (low, high))
        mass = mpmath.ncdf(-a) - mpmath.ncdf(-b) if a > 0 else mpmath.ncdf(b) - mpmath.ncdf(a)
        mean = (mpmath.npdf(a) - mpmath.npdf(b)) / mass
        variance = 1 + (a * mpmath.npdf(a) - b * mpmath.npdf(b)) / mass - mean**2
        mode = mpmath.mpf(normal.mode[0])
        log_height, offset = mpmath.log(mpmath.npdf(mode) / mass), mean - mode
    assert normal.logpdf(normal.mode)[0] == pytest.approx(float(log_height), abs=1e-13)
    assert normal.moments()[0][0] == pytest.approx(float(offset), abs=5e-13 * float(variance**0.5))
    assert normal.moments()[1][0] == pytest.approx(float(variance), rel=1e-12, abs=0)


@pytest.mark.parametrize(("low", "high"), INTERVALS[:5])
def test_draws_on_an_interval(low, high):
    x = standard_on(low, high, 100_000).draw(np.random.default_rng(0))
    assert_law(x, stats.truncnorm(low, high).cdf)


def equicorrelated(d, correlation):
    return correlation + (1 - correlation) * np.eye(d)


def orthant_margin(d, correlation, low):
    """The log-probability of the orthant and the cdf of one axis, through the common factor."""
    z, step = np.linspace(-10, 25, 1401, retstep=True)

    def log_above(x):
        return special.log_ndtr((correlation**0.5 * z - x) / (1 - correlation) ** 0.5)

    log_others = stats.norm.logpdf(z) + (d - 1) * log_above(low) + np.log(step)
    grid = low + np.linspace(0, 8, 2001)
    log_tail = special.logsumexp(log_others + log_above(grid[:, None]), axis=1)
    return log_tail[0], lambda x: np.interp(x, grid, -np.expm1(log_tail - log_tail[0]))


@pytest.mark.parametrize(("d", "least"), [(3, 0.9), (50, 0.3), (100, 0.25)])
def test_every_axis_above_four(d, least):
    normal = stats.multivariate_normal(np.zeros(d), equicorrelated(d, 0.5))
    sampler = rs.RejectionSampler(rs.as_target(normal).truncate(4), require_proof=True, rng=0)
    x = sampler.sample(300_000 // d)
    log_probability, cdf = orthant_margin(d, 0.5, 4)
    for axis in (0, d - 1):
        assert_law(x[:, axis], cdf)
    found = sampler.diagnostics
    assert found.acceptance_rate > least
    assert found.log_normalizer_bounds[0] < log_probability < found.log_normalizer_bounds[1]


def test_a_quadratic_form_written_out():
    covariance = equicorrelated(20, 0.4)
    Q = np.linalg.inv(covariance)
    target = rs.Target.from_logpdf(lambda p: -p @ Q @ p / 2, [(3, INF)] * 20)
    sampler = rs.RejectionSampler(target, require_proof=True, rng=0)
    assert_mean(sampler.sample(20_000).mean(axis=1), 3.9455)
    found = sampler.diagnostics
    log_probability = found.log_normalizer - np.linalg.slogdet(2 * np.pi * covariance)[1] / 2
    assert log_probability == pytest.approx(-22.0675, abs=4.5 * found.log_normalizer_error)


@pytest.mark.parametrize("written", ["object", "method"])
def test_an_ill_conditioned_normal_on_the_orthant(written):
    beside = [-0.03, -0.03, -1336226.98]
    C = np.diag([0.05, 0.06, 1336227.01, 1336227.07]) + np.diag(beside, 1) + np.diag(beside, -1)
    normal = stats.multivariate_normal([-0.08, -0.51, -17.52, 16.37], C)
    if written == "object":
        target = rs.as_target(normal).truncate(0)
    else:
        target = rs.Target.from_logpdf(normal.logpdf, [(0, INF)] * 4)
    sampler = rs.RejectionSampler(target, rng=0)
    means = sampler.sample(100_000).mean(axis=0)
    assert means == pytest.approx([0.0494, 0.0355, 0.0561, 0.0561], abs=1e-3)
    assert sampler.diagnostics.acceptance_rate > 0.5


def test_ten_thousand_standard_deviations_out():
    """There the axes are independent exponentials, whose rates are the gradient at the corner."""
    covariance = equicorrelated(4, 0.3)
    sampler = rs.RejectionSampler(rs.MultivariateNormal([0] * 4, covariance).truncate(1e4), rng=0)
    excess = (sampler.sample(50_000) - 1e4) * np.linalg.solve(covariance, np.full(4, 1e4))
    assert_law(excess.sum(axis=1), stats.gamma(4).cdf)
    assert sampler.guarantee == "proven"


def test_a_regression_with_known_noise_has_tight_bounds_on_its_evidence():
    rng = np.random.default_rng(0)
    X = np.column_stack([np.ones(1000), rng.normal(60, 5, (1000, 8))])
    y = X @ rng.normal(size=9) + rng.normal(size=1000)

    def likelihood(b):
        return np.exp(500 - np.sum((y - X @ b) ** 2) / 2)

    sampler = rs.RejectionSampler(rs.Target.from_pdf(likelihood, [(-100, 100)] * 9), rng=0)
    best, (residual,), *_ = np.linalg.lstsq(X, y, rcond=None)
    assert_law((((sampler.sample(20_000) - best) @ X.T) ** 2).sum(axis=1), stats.chi2(9).cdf)
    low, high = sampler.diagnostics.log_normalizer_bounds
    assert low < 500 - residual / 2 - np.linalg.slogdet(X.T @ X / (2 * np.pi))[1] / 2 < high
    assert high - low < 0.01


@pytest.mark.parametrize("seed", range(25))
def test_the_target_lies_between_squeeze_and_hat_on_awkward_boxes(seed):
    rng = np.random.default_rng(seed)
    d = rng.integers(2, 12)
    rotation, units = np.linalg.qr(rng.normal(size=(d, d)))[0], 10 ** rng.uniform(-3, 3, d)
    C = (rotation * 10 ** rng.uniform(-7, 0, d)) @ rotation.T * np.outer(units, units)
    spread = np.sqrt(np.diag(C))
    mean = spread * rng.normal(size=d) * 10 ** rng.uniform(0, 4)
    low = mean + spread * rng.normal(size=d) * 10 ** rng.uniform(-1, 0.5)
    high = np.where(rng.random(d) < 0.5, INF, low + spread * 10 ** rng.uniform(-6, 2, d))
    low[1:][rng.random(d - 1) < 0.3] = -INF
    target = rs.MultivariateNormal(mean, (C + C.T) / 2).truncate(low, high)
    envelope = rs.RejectionSampler(target, require_proof=True)._envelope
    x, ratio = envelope.weigh(300)
    assert ratio.mean() > 0.1
    x = np.clip(x[0] + (x - x[0]) * 10 ** rng.uniform(0, 5, (300, 1)), low, high)
    log_f = target.logpdf(x)
    assert np.all((envelope.log_squeeze(x) <= log_f) & (log_f <= envelope.log_hat(x)))


@pytest.mark.parametrize(
    ("logpdf", "is_quadratic"),
    [
        (lambda p: np.where(np.all(p >= 0), -p @ p, -INF), True),
        (lambda p: np.where(p[0] > p[1], -p @ p, -INF), False),
        (lambda p: -p @ p - 1e-30 * p[0] ** 3, False),
        (lambda p: -p @ p + np.exp(-((p[0] - 1e3) ** 2)), False),
        (lambda p: -(p[0] ** 2) / (1 + p[1]) - p[1] ** 2, False),
    ],
)
def test_only_an_exact_quadratic_is_taken_for_one(logpdf, is_quadratic):
    density = Density.of(rs.Target.from_logpdf(logpdf, [(0, INF)] * 2))
    assert (QuadraticForm.of(density) is not None) == is_quadratic


def test_a_quadratic_that_is_not_concave_is_left_to_other_envelopes():
    target = rs.Target.from_logpdf(lambda p: -p @ p - 3 * p[0] * p[1], [(0, INF)] * 2)
    x, y = rs.RejectionSampler(target, rng=0).sample(20_000).T
    # Integration by parts: E[x·∂ log f/∂x] = −1.
    assert_mean(x * (2 * x + 3 * y), 1.0)
