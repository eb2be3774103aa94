"""Several dimensions. Each check is of the joint law."""

import math

import numpy as np
import pytest
from checks import assert_counts, assert_law, assert_mean, assert_share, untraceable
from scipy import special, stats

import rejsamp as rs

INF, PI = np.inf, np.pi
LINE = (-INF, INF)
N = 100_000


def logpdf(function, d):
    return rs.Target.from_logpdf(function, [LINE] * d)


def assert_independent_uniforms(u):
    """Each margin, and a grid of about a thousand boxes."""
    for column in u.T:
        assert_law(column, lambda v: v)
    side = max(2, int(1024 ** (1 / u.shape[1])))
    boxes = np.minimum((u * side).astype(int), side - 1) @ side ** np.arange(u.shape[1])
    assert_counts(np.bincount(boxes, minlength=side ** u.shape[1]), np.ones(side ** u.shape[1]))


def test_control_right_margins_with_a_wrong_joint_law_fail():
    z = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.1], [0.1, 1]], N)
    with pytest.raises(AssertionError):
        assert_independent_uniforms(special.ndtr(z))


def ball(d):
    region = rs.Region(lambda x: np.sum(x**2, axis=-1) <= 1, [(-1, 1)] * d)
    return region, rs.Product([rs.Uniform(-1, 1)] * d)


def assert_uniform_in_ball(x):
    radius, angle = np.linalg.norm(x, axis=1), np.arctan2(x[:, 1], x[:, 0])
    assert_independent_uniforms(np.column_stack([radius ** x.shape[1], angle / (2 * PI) + 0.5]))


def isotropic(d, width=1.0):
    return rs.MultivariateNormal(np.zeros(d), width**2 * np.eye(d))


def assert_rate(sampler, rate):
    found = sampler.diagnostics
    assert_share(np.arange(found.n_proposed) < found.n_accepted, rate)


@pytest.mark.parametrize(
    ("d", "rate", "n"), [(2, PI / 4, N), (5, 0.164493, N), (10, 0.00249039, 3000)]
)
def test_a_ball_in_its_box(d, rate, n):
    sampler = rs.RejectionSampler(*ball(d), rng=0)
    assert (sampler.M, sampler.guarantee) == (pytest.approx(2**d), "proven")
    assert_uniform_in_ball(sampler.sample(n))
    assert_rate(sampler, rate)


def test_twenty_dimensions_defeat_the_box_quickly():
    sampler = rs.RejectionSampler(*ball(20), rng=0)
    with pytest.raises(rs.BudgetError, match="rate.*MCMC"):
        sampler.sample(1000)
    assert sampler.diagnostics.n_evaluations < 3_000_000


@pytest.mark.parametrize(("d", "n"), [(5, 20_000), (20, 300)])
def test_a_normal_under_a_wider_one(d, n):
    sampler = rs.RejectionSampler(isotropic(d), isotropic(d, 1.5), rng=0)
    assert sampler.guarantee == "proven"
    assert 1.5**d * (1 - 1e-12) <= sampler.M <= 1.5**d * 1.001
    assert_law(np.sum(sampler.sample(n) ** 2, axis=1), stats.chi2(d).cdf)
    assert_rate(sampler, 1.5**-d)


def test_a_ratio_that_is_level_along_a_line():
    target = rs.Target.from_logpdf(lambda p: -(p[:, 0] ** 2 + p[:, 1] ** 2 + p[:, 0] * p[:, 1]))
    sampler = rs.RejectionSampler(target, isotropic(2), rng=0)
    x, y = sampler.sample(N).T
    assert 2 * PI * (1 - 1e-12) <= sampler.M <= 2 * PI * 1.001
    assert_rate(sampler, 0.577350)
    assert_independent_uniforms(special.ndtr(np.column_stack([x * 1.5**0.5, (y + x / 2) * 2**0.5])))


def test_a_squeeze_in_the_plane():
    squeeze = lambda x: np.maximum(0, 1 - np.sum(x**2, axis=1) / 2) / (2 * PI)
    sampler = rs.RejectionSampler(isotropic(2), isotropic(2, 1.5), squeeze=squeeze, rng=0)
    assert_independent_uniforms(special.ndtr(sampler.sample(N)))
    assert_share(np.arange(N) < sampler.diagnostics.n_squeezed, 0.5)


@pytest.mark.parametrize(
    ("target", "proposal"),
    [
        (isotropic(3, 1.1), isotropic(3)),
        (rs.MultivariateT(3, np.zeros(3), np.eye(3)), isotropic(3, 3)),
        (isotropic(2), rs.Product([rs.Uniform(-1, 1)] * 2)),
        (rs.Product([rs.Gamma(0.5), rs.Normal()]), rs.Product([rs.Exponential(2), rs.Cauchy()])),
    ],
)
def test_an_impossible_proposal_is_refused(target, proposal):
    with pytest.raises(rs.EnvelopeError, match="No finite M|does not cover"):
        rs.RejectionSampler(target, proposal)


def banana(x):
    return -(x[:, 0] ** 2) / 2 - 10 * np.sum((x[:, 1:] - x[:, :1] ** 2) ** 2, axis=1)


def not_quadratic(x):
    """Too small to change the law, but it leaves a normal to the boxes."""
    return 1e-12 * x[..., 0] ** 4


def straightened(x):
    return special.ndtr(np.column_stack([x[:, 0], (x[:, 1:] - x[:, :1] ** 2) * 20**0.5]))


@pytest.mark.parametrize(("d", "least"), [(2, 0.9), (3, 0.7), (5, 0.3)])
@pytest.mark.parametrize("kind", ["banana", "correlated", "mixture"])
def test_boxes_are_proven_and_tight(kind, d, least):
    covariance = 0.9 + 0.1 * np.eye(d)
    precision, whiten = np.linalg.inv(covariance), np.linalg.inv(np.linalg.cholesky(covariance))
    function, to_uniform = {
        "banana": (banana, straightened),
        "correlated": (
            lambda x: -np.sum(x @ precision * x, 1) / 2 - not_quadratic(x),
            lambda x: special.ndtr(x @ whiten.T),
        ),
        "mixture": (
            lambda x: np.logaddexp(-np.sum((x - 9) ** 2, 1) / 2, -np.sum((x + 9) ** 2, 1) / 2),
            lambda x: special.ndtr(x - 9 * np.sign(x[:, :1])),
        ),
    }[kind]
    sampler = rs.RejectionSampler(logpdf(function, d), rng=0)
    x = sampler.sample(N)
    assert sampler.guarantee == "proven"
    assert sampler.diagnostics.acceptance_rate > least
    assert_independent_uniforms(to_uniform(x))
    assert_share(x[:, 0] > 0, 0.5)


@pytest.mark.filterwarnings("ignore::rejsamp.EnvelopeWarning")
@pytest.mark.parametrize("d", [2, 3])
def test_an_untraceable_banana_gets_a_fitted_proposal(d):
    sampler = rs.RejectionSampler(logpdf(untraceable(banana), d), rng=0)
    assert_independent_uniforms(straightened(sampler.sample(N)))
    assert sampler.guarantee == "estimated"
    assert sampler.diagnostics.acceptance_rate > 0.03


def assert_same_law(x, reference):
    """Chi-square of homogeneity, on a grid cut at the reference's quantiles."""
    edges = [np.quantile(column, [0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99]) for column in reference.T]
    counts = np.array(
        [
            np.bincount(
                np.searchsorted(edges[0], a) * 8 + np.searchsorted(edges[1], b), minlength=64
            )
            for a, b in (x.T, reference.T)
        ]
    )
    assert stats.chi2_contingency(counts[:, counts.sum(axis=0) > 40]).pvalue > 1e-5


def test_heavy_tails_on_the_plane():
    target = rs.Target.from_pdf(lambda p: 1 / (1 + p[:, 0] ** 4 + p[:, 1] ** 4), [LINE] * 2)
    rng = np.random.default_rng(1)
    size = (rng.gamma(0.25, size=(N, 2)) / rng.gamma(0.5, size=(N, 1))) ** 0.25
    sampler = rs.RejectionSampler(target, require_proof=True, rng=0)
    assert_same_law(sampler.sample(N), size * rng.choice([-1, 1], (N, 2)))


def test_hundreds_of_modes():
    i = np.arange(1, 6)

    def shubert(p):
        x, y = p[:, :1], p[:, 1:]
        waves = np.sum(i * np.cos((i - 1) * x + i), 1) * np.sum(i * np.cos((i + 1) * y + i), 1)
        return -(waves + (p[:, 0] + 1.42513) ** 2 + (p[:, 1] + 0.80032) ** 2) / 40

    target = rs.Target.from_logpdf(shubert, [(-10, 10)] * 2)
    x = rs.RejectionSampler(target, require_proof=True, rng=0).sample(N)
    assert_mean(x[:, 0], -1.24578)
    assert_mean(x[:, 1], -0.72420)
    axis = np.arange(-10, 10, 0.02) + 0.01
    grid = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1).reshape(-1, 2)
    masses = np.exp(shubert(grid)).reshape(40, 25, 40, 25).sum(axis=(1, 3))
    assert_counts(np.histogram2d(*x.T, 40, [(-10, 10)] * 2)[0].astype(int), masses)


@pytest.mark.parametrize("d", [2, 3, 4, 5])
def test_a_product_of_sinusoids(d):
    pdf = lambda x: np.prod(1 + np.sin(4 * PI * x - PI / 2), axis=1)
    sampler = rs.RejectionSampler(rs.Target.from_pdf(pdf, [(0, 1)] * d), require_proof=True, rng=0)
    x = sampler.sample(N)
    assert_independent_uniforms(x - np.sin(4 * PI * x) / (4 * PI))
    if d == 2:
        assert N / sampler.diagnostics.n_evaluations > 0.761


def test_a_narrow_mode_beside_a_wide_one():
    def pdf(x):
        return np.exp(-np.sum(x**2, 1) / 2) + 1e15 * np.exp(-np.sum(((x - 3.3) / 1e-5) ** 2, 1) / 2)

    x = rs.RejectionSampler(rs.Target.from_pdf(pdf, [LINE] * 3), require_proof=True, rng=0).sample(
        N
    )
    narrow = np.abs(x - 3.3).max(axis=1) < 1e-3
    assert_share(narrow, 0.5)
    assert_independent_uniforms(special.ndtr((x[narrow] - 3.3) / 1e-5))


def test_mean_and_deviation_from_data():
    data = np.random.default_rng(0).normal(3, 2, 50)
    posterior = lambda p: -51 * np.log(p[1]) - np.sum((data - p[0]) ** 2) / (2 * p[1] ** 2)
    target = rs.Target.from_logpdf(posterior, [LINE, (0, INF)])
    mu, sigma = rs.RejectionSampler(target, require_proof=True, rng=0).sample(N).T
    u = [
        special.ndtr((mu - data.mean()) / sigma * 50**0.5),
        stats.chi2.cdf(50 * data.var() / sigma**2, 49),
    ]
    assert_independent_uniforms(np.column_stack(u))


def test_regions_poles_and_a_correlated_normal_cut_by_its_box():
    assert_uniform_in_ball(rs.RejectionSampler(ball(3)[0], require_proof=True, rng=0).sample(N))
    arcsines = rs.Product([rs.Beta(0.5, 0.5)] * 2)
    x = rs.RejectionSampler(arcsines, require_proof=True, rng=0).sample(N)
    assert_independent_uniforms(stats.arcsine.cdf(x))
    covariance = [[1, 0.95], [0.95, 1]]
    normal = rs.MultivariateNormal([0, 0], covariance)
    cut = rs.Target.from_logpdf(lambda x: normal.logpdf(x) - not_quadratic(x), [(0, 2), (-1, 1)])
    z = np.random.default_rng(1).multivariate_normal([0, 0], covariance, 3 * N)
    z = z[(z[:, 0] > 0) & (z[:, 0] < 2) & (abs(z[:, 1]) < 1)]
    assert_same_law(rs.RejectionSampler(cut, require_proof=True, rng=0).sample(N), z)


@pytest.mark.filterwarnings("ignore::rejsamp.EnvelopeWarning")
@pytest.mark.parametrize(("d", "guarantee"), [(3, "proven"), (10, "estimated")])
def test_a_logistic_posterior_satisfies_steins_identity(d, guarantee):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, d))
    y = rng.random(60) < special.expit(X @ rng.normal(size=d))

    def posterior(b):
        z = b @ X.T
        return np.sum(y * z - np.logaddexp(0, z), axis=1) - np.sum(b**2, axis=1) / 2

    sampler = rs.RejectionSampler(logpdf(posterior, d), rng=0)
    b = sampler.sample(20_000)
    assert sampler.guarantee == guarantee
    assert sampler.diagnostics.acceptance_rate > 0.05
    score = (y - special.expit(b @ X.T)) @ X - b
    for i, j in np.ndindex(d, d):
        assert_mean(score[:, i] * (b - b.mean(axis=0))[:, j], -(i == j), 1e-5 / d**2)


@pytest.mark.parametrize("disguise", [lambda f: f, untraceable])
@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda x: -(x[:, 0] ** 2), "not integrable"),
        (lambda x: -np.log1p(np.sum(x**2, 1)), "not integrable"),
        (lambda x: np.sum(x**2, 1), "not integrable"),
        (lambda x: np.log(x[:, 0]) - np.sum(x**2, 1), "NaN"),
        (lambda x: -np.sum((x - [1.0, np.nan]) ** 2, 1), "NaN"),
        (lambda x: np.where(x[:, 0] > 0, -np.sum(x**2, 1), np.nan), "NaN"),
        (lambda x: math.log(x[0]) - x @ x, "raised ValueError.*declare the support"),
        (lambda x: 1j * x[:, 0] - np.sum(x**2, 1), "complex"),
    ],
)
def test_what_is_no_density_is_refused(function, cause, disguise):
    with pytest.raises(rs.DensityError, match=cause):
        rs.RejectionSampler(logpdf(disguise(function), 2))


@pytest.mark.filterwarnings("ignore::rejsamp.EnvelopeWarning")
@pytest.mark.parametrize("proposal", [None, rs.MultivariateT(1, [0, 0], 4 * np.eye(2))])
@pytest.mark.parametrize(
    ("function", "cdf"),
    [
        (lambda x: math.log(math.exp(-x @ x / 2)), special.ndtr),
        (lambda x: sum(t - 2 * math.log(1 + math.exp(t)) for t in x), special.expit),
        (lambda x: sum(t - math.exp(t) for t in x), stats.gumbel_l.cdf),
        (untraceable(lambda x: np.log(np.exp(x) / (1 + np.exp(x)) ** 2).sum(1)), special.expit),
    ],
)
def test_overflow_beyond_the_mass_counts_as_zero(function, cdf, proposal):
    sampler = rs.RejectionSampler(logpdf(function, 2), proposal, rng=0)
    assert_independent_uniforms(cdf(sampler.sample(20_000)))


@pytest.mark.filterwarnings("ignore::rejsamp.EnvelopeWarning")
def test_overflow_that_would_cut_off_a_heavy_tail_is_an_error():
    def cauchy(x):
        return -1.5 * math.log1p(x @ x) + 0 * math.exp(x[0])

    with pytest.raises(OverflowError):
        rs.RejectionSampler(logpdf(cauchy, 2), rng=0).sample(50_000)


def test_a_negative_scale_is_an_error_though_the_mass_dies_away_before_it():
    def function(x):
        return stats.norm.logpdf([0.1, -0.4, 1.2, 0.6, 0.3], x[:, :1], x[:, 1:]).sum(1)

    with pytest.raises(rs.DensityError, match=r"NaN.*declare the support"):
        rs.RejectionSampler(logpdf(function, 2), rng=0).sample(10_000)


def test_shapes_and_the_envelope_as_a_proposal():
    sampler = rs.RejectionSampler(logpdf(banana, 2), rng=0)
    shapes = [sampler.sample(size).shape for size in (None, 0, 5, (3, 4), 5000)]
    assert shapes == [(2,), (0, 2), (5, 2), (3, 4, 2), (5000, 2)]
    x = np.random.default_rng(0).normal(0, 3, (50_000, 2))
    assert np.all(banana(x) <= sampler.log_M + sampler.proposal.logpdf(x) + 1e-9)
    x = sampler.proposal.sample(N, np.random.default_rng(0))
    assert_mean(np.exp(banana(x) - sampler.proposal.logpdf(x)), 2 * PI / 20**0.5)


def test_poles_at_a_point_and_along_an_edge():
    yukawa = rs.Target.from_pdf(lambda x: np.exp(-np.sqrt(x @ x)) / np.sqrt(x @ x), [LINE] * 3)
    x = rs.RejectionSampler(yukawa, require_proof=True, rng=0).sample(N)
    r = np.linalg.norm(x, axis=1)
    assert_independent_uniforms(np.column_stack([stats.gamma.cdf(r, 2), (x[:, 0] / r + 1) / 2]))
    edge = rs.Target.from_pdf(lambda x: x[0] ** -0.5 * np.exp(-x[0] - x[1]), [(0, INF)] * 2)
    x = rs.RejectionSampler(edge, require_proof=True, rng=0).sample(N)
    assert_independent_uniforms(stats.gamma.cdf(x, [0.5, 1]))
    with pytest.raises(rs.DensityError, match="not integrable"):
        rs.RejectionSampler(rs.Target.from_pdf(lambda x: 1 / (x @ x), [(-1, 1)] * 2))


@pytest.mark.parametrize("centre", [(300, 170), (20, -15, 25), (-40, 25, 60)])
def test_the_search_finds_a_distant_mode_of_an_untraceable_density(centre):
    pdf = lambda x: sum(
        stats.multivariate_normal.pdf(x, c) for c in (np.zeros(len(centre)), centre)
    )
    x = rs.RejectionSampler(rs.Target.from_pdf(pdf, [LINE] * len(centre)), rng=0).sample(20_000)
    assert_share(abs(x[:, 0]) > 10, 0.5)
