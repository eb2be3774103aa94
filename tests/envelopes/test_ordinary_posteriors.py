"""Ordinary models, in their natural parameters and on uncentred data, are proven and right."""

import numpy as np
import pytest
from checks import assert_law, assert_mean
from scipy import special, stats

import rejsamp as rs

LINE, POSITIVE = (-np.inf, np.inf), (0, np.inf)
N = 10_000


def proven(logpdf, support, **options):
    sampler = rs.RejectionSampler(rs.Target.from_logpdf(logpdf, support), rng=0, **options)
    assert sampler.guarantee == "proven", sampler.guarantee_reason
    return sampler


def regression_data(k, n=1000):
    rng = np.random.default_rng(0)
    columns = [rng.normal(mean, sd, n) for mean, sd in [(66, 4), (30, 8), (200, 50)][: k - 1]]
    X = np.column_stack([np.ones(n), *columns])
    return X, X @ [6, 0.06, -0.3, 0.01][:k] + rng.normal(0, 0.9, n)


def assert_regression_posterior(X, y, b, sigma, df):
    """σ² is a scaled inverse chi-square, and the coefficients are normal given σ."""
    fit, (squares,), *_ = np.linalg.lstsq(X, y, rcond=None)
    assert_law(squares / sigma**2, stats.chi2(df).cdf)
    z = (b - fit) @ np.linalg.qr(X, mode="r").T / sigma[:, None]
    assert_law(z[:, 0], special.ndtr)
    assert_law(np.sum(z**2, axis=1), stats.chi2(X.shape[1]).cdf)


@pytest.mark.parametrize(
    ("k", "logpdf"),
    [
        (2, lambda X, y, b, s: -len(y) * np.log(s) - np.sum((y - X @ b) ** 2) / (2 * s**2)),
        (2, lambda X, y, b, s: np.sum(-np.log(s) - ((y - b[0] - b[1] * X[:, 1]) / s) ** 2 / 2)),
        (4, lambda X, y, b, s: stats.norm.logpdf(y, X @ b, s).sum()),
    ],
)
def test_a_regression_with_an_unknown_scale(k, logpdf):
    X, y = regression_data(k)
    x = proven(lambda p: logpdf(X, y, p[:-1], p[-1]), [LINE] * k + [POSITIVE]).sample(N)
    assert_regression_posterior(X, y, x[:, :-1], x[:, -1], len(y) - k - 1)


def test_a_regression_in_the_log_of_its_scale():
    X, y = regression_data(3, n=30)

    def logpdf(p):
        r = y - X @ p[:3]
        return -30 * p[3] - r @ r * np.exp(-2 * p[3]) / 2

    x = proven(logpdf, [LINE] * 4).sample(N)
    assert_regression_posterior(X, y, x[:, :3], np.exp(x[:, 3]), 27)


def assert_means_by_grid(x, logpdf, ranges, n):
    grid = np.stack(np.meshgrid(*(np.linspace(*ends, n) for ends in ranges)), axis=-1)
    grid = grid.reshape(-1, len(ranges))
    y = logpdf(grid)
    for column, mean in zip(x.T, special.softmax(y) @ grid, strict=True):
        assert_mean(column, mean, 1e-5 / len(ranges))


def test_a_heteroscedastic_line():
    rng = np.random.default_rng(0)
    u = rng.uniform(0, 10, 50)
    y = 4 - u + rng.normal(size=50) * np.hypot(0.3, (4 - u) / 2)

    def logpdf(p):
        mean = p[:, :1] * u + p[:, 1:2]
        variance = 0.09 + mean**2 * np.exp(2 * p[:, 2:])
        return -np.sum((y - mean) ** 2 / variance + np.log(variance), axis=1) / 2

    x = proven(logpdf, [(-5, 1), (0, 10), (-10, 1)]).sample(N)
    assert_means_by_grid(x, logpdf, [(-1.45, -0.45), (1.7, 5.9), (-1.5, 0.4)], 48)


@pytest.mark.parametrize(
    "loglik",
    [
        lambda y, eta: (y > 1) * eta - np.logaddexp(0, eta),
        lambda y, eta: y * eta - np.exp(eta),
    ],
)
def test_a_generalised_linear_model(loglik):
    X, _ = regression_data(2, n=300)
    y = np.random.default_rng(1).poisson(np.exp(X @ [-3, 0.05]))
    logpdf = lambda b: np.sum(loglik(y, b @ X.T), axis=1) - np.sum(b**2, axis=1) / 200
    x = proven(logpdf, [LINE] * 2).sample(N)
    # In these coordinates a grid can resolve the ridge.
    centred = np.array([[1, 0], [66, 1]])
    ranges = [(-1.5, 1.5), (-0.15, 0.3)]
    assert_means_by_grid(x @ centred, lambda g: logpdf(g @ np.linalg.inv(centred)), ranges, 150)


@pytest.mark.parametrize("in_logs", [False, True])
def test_a_hierarchical_beta_binomial(in_logs):
    k = np.array([0, 1, 2, 3, 4, 5, 7, 2, 1, 3] * 6)

    def natural(a, b):
        marginal = special.betaln(a + k, b + 20 - k) - special.betaln(a, b)
        return marginal.sum() - 2.5 * np.log(a + b)

    def transformed(u, v):
        a, b = np.exp(v) * special.expit(u), np.exp(v) * special.expit(-u)
        return natural(a, b) + np.log(a) + np.log(b)

    if in_logs:
        u, v = proven(transformed, [LINE] * 2).sample(N).T
    else:
        a, b = proven(natural, [POSITIVE] * 2).sample(N).T
        u, v = np.log(a / b), np.log(a + b)
    assert_mean(u, -1.804)
    assert_mean(v, 3.352)


def hidden_spike(p):
    return np.logaddexp(-p @ p / 2, -np.sum(((p - 3.3) / 1e-4) ** 2) / 2 + len(p) * np.log(1e4))


def test_points_never_weaken_a_proof():
    points = [[3.3, 3.3], [0, 0], [1e8, -1e8]]
    assert 0.45 < np.mean(proven(hidden_spike, [LINE] * 2, points=points).sample(N) > 3.29) < 0.55


def test_effort_scales_the_proof():
    target = rs.Target.from_logpdf(lambda p: -np.sum(p**4), [LINE] * 2)
    reasons = [rs.RejectionSampler(target, effort=e).guarantee_reason for e in (0, 1e-5, 1)]
    assert "skips" in reasons[0]
    assert "did not close" in reasons[1]
    assert not reasons[2]


@pytest.mark.parametrize(("d", "effort"), [(3, 2e-3), (9, 1)])
def test_the_bounds_lead_the_search_where_there_is_no_proof(d, effort):
    sampler = rs.RejectionSampler(
        rs.Target.from_logpdf(hidden_spike, [LINE] * d), effort=effort, rng=0
    )
    assert sampler.guarantee == "estimated"
    assert 0.45 < np.mean(sampler.sample(4000) > 3.29) < 0.55


def test_a_thousand_dimensions_are_refused():
    target = rs.Target.from_logpdf(lambda p: -np.sum(p**2 / 2 + 1e-4 * p**4, axis=1), [LINE] * 1000)
    with pytest.raises(rs.BudgetError, match="dimensions.*MCMC"):
        rs.RejectionSampler(target)


@pytest.mark.parametrize("form", ["on a batch", "by subtraction"])
def test_the_beta_binomial_is_proven_as_it_is_written(form):
    k = np.array([0, 1, 2, 3, 4, 5, 7, 2, 1, 3] * 6)

    def logpdf(p):
        u, v = (p[:, :1], p[:, 1:]) if form == "on a batch" else p
        a = np.exp(v) * special.expit(u)
        b = np.exp(v) * special.expit(-u) if form == "on a batch" else np.exp(v) - a
        terms = special.betaln(a + k, b + 20 - k) - special.betaln(a, b)
        return terms.sum(axis=-1) + np.squeeze(np.log(a) + np.log(b) - 2.5 * v)

    target = rs.Target.from_logpdf(logpdf, [(None, None)] * 2)
    x = rs.RejectionSampler(target, require_proof=True, rng=0).sample(4000)
    assert_mean(x[:, 0], -1.804)
    assert_mean(x[:, 1], 3.352)
