"""The fitted proposal. Warnings are errors here, so each case is also quiet."""

import pickle

import numpy as np
import pytest
from checks import assert_law, assert_mean, assert_share, untraceable
from scipy import integrate, special, stats

import rejsamp as rs

INF = np.inf
LINE, POSITIVE = (-INF, INF), (0, INF)
N = 20_000


def fitted(logpdf, support, traced=False):
    target = rs.Target.from_logpdf(logpdf if traced else untraceable(logpdf), support)
    sampler = rs.RejectionSampler(target, effort=0, rng=0)
    assert sampler.guarantee == "estimated"
    return sampler


def assert_evidence(sampler, log_Z):
    """It would be wrong if any component's draws disagreed with its density."""
    found = sampler.diagnostics
    assert found.log_normalizer == pytest.approx(log_Z, abs=4.5 * found.log_normalizer_error)


@pytest.mark.parametrize("d", [2, 10])
def test_neals_funnel(d):
    def logpdf(x):
        v = x[:, 0]
        return -(v**2) / 18 - (d - 1) * v / 2 - np.sum(x[:, 1:] ** 2, axis=1) * np.exp(-v) / 2

    sampler = fitted(logpdf, [LINE] * d)
    x = sampler.sample(N)
    assert_law(x[:, 0], stats.norm(0, 3).cdf)
    assert_law(np.sum(x[:, 1:] ** 2, axis=1) * np.exp(-x[:, 0]), stats.chi2(d - 1).cdf)
    assert_evidence(sampler, np.log(3) + d * np.log(2 * np.pi) / 2)
    assert sampler.diagnostics.acceptance_rate > 0.3


def test_eight_schools_in_their_natural_parameters():
    y, s = np.array([28, 8, -3, 7, -1, 1, 18, 12.0]), np.array([15, 10, 16, 11, 9, 11, 10, 18.0])

    def logpdf(p):
        mu, tau, theta = p[:, :1], p[:, 1:2], p[:, 2:]
        terms = ((theta - mu) / tau) ** 2 / 2 + np.log(tau) + ((y - theta) / s) ** 2 / 2
        return -terms.sum(axis=1) - p[:, 0] ** 2 / 50 - np.log1p(p[:, 1] ** 2 / 25)

    sampler = fitted(logpdf, [LINE, POSITIVE] + [LINE] * 8)
    # With theta and mu integrated out, y is normal.
    tau = np.linspace(0, 150, 30_001)
    covariance = 25 + np.eye(8) * (s**2 + tau[:, None, None] ** 2)
    log_marginal = -(np.linalg.slogdet(covariance)[1] + np.linalg.inv(covariance) @ y @ y) / 2
    total = integrate.cumulative_trapezoid(np.exp(log_marginal) / (25 + tau**2), initial=0)
    assert_law(sampler.sample(N)[:, 1], lambda t: np.interp(t, tau, total / total[-1]))
    assert sampler.diagnostics.acceptance_rate > 0.05
    assert sampler.unresolved_mass < 1e-6


def test_mass_pressed_into_a_corner():
    Q = np.linalg.inv(0.4 + 0.6 * np.eye(20))
    sampler = fitted(lambda p: -np.sum(p @ Q * p, axis=1) / 2, [(3, INF)] * 20)
    assert_mean(sampler.sample(N // 2).mean(axis=1), 3.9455)
    assert sampler.diagnostics.acceptance_rate > 0.3


@pytest.mark.parametrize(
    "factors",
    [
        [stats.expon(), stats.gamma(0.5), stats.beta(0.5, 3), stats.halfcauchy()],
        [stats.laplace(), stats.cauchy(), stats.gumbel_r(), stats.uniform()],
    ],
)
def test_modes_and_poles_on_faces_and_kinks_and_heavy_tails(factors):
    sampler = fitted(
        lambda x: sum(factor.logpdf(x[:, i]) for i, factor in enumerate(factors)),
        [factor.support() for factor in factors],
    )
    for column, factor in zip(sampler.sample(N).T, factors, strict=True):
        assert_law(column, factor.cdf)
    assert_evidence(sampler, 0.0)
    assert sampler.diagnostics.acceptance_rate > 0.3


def dirichlet(alpha):
    """On all axes but the last, which is uniform."""

    def logpdf(x):
        shares, left = x[:, :-1], 1 - x[:, :-1].sum(axis=1)
        return np.where(left > 0, (alpha - 1) * (np.log(shares).sum(1) + np.log(abs(left))), -INF)

    return logpdf


@pytest.mark.parametrize("traced", [False, True])
def test_poles_along_every_face_of_a_simplex(traced):
    sampler = fitted(dirichlet(0.5), [(0, 1)] * 3, traced)
    x = sampler.sample(N)
    for share in (x[:, 0], 1 - x[:, 0] - x[:, 1]):
        assert_law(share, stats.beta(0.5, 1).cdf)
    assert_evidence(sampler, np.log(2 * np.pi))
    assert 0 < sampler.unresolved_mass < 1e-6


@pytest.mark.parametrize(
    ("logpdf", "support", "cause"),
    [
        (dirichlet(0.1), [(0, 1)] * 3, "doubles cannot resolve"),
        (
            lambda x: dirichlet(2)(x) - 2 * np.log(abs(1 - x[:, :2].sum(1))),
            [(0, 1)] * 3,
            "not integrable",
        ),
        (lambda x: -np.log(np.sum(x**2, axis=1)), [(-1, 1)] * 2, "pole"),
        (lambda x: 9 * np.log(x[:, 0]) - np.log1p(-x[:, 0]), [(0, 1)] * 2, "not integrable"),
    ],
)
def test_a_pole_with_mass_that_no_draw_can_reach_is_refused(logpdf, support, cause):
    with pytest.raises(rs.RejectionSamplingError, match=cause):
        fitted(logpdf, support)


def test_an_integrable_pole_at_a_point():
    sampler = fitted(lambda x: -(r := np.linalg.norm(x, axis=1)) - np.log(r), [LINE] * 3)
    assert_law(np.linalg.norm(sampler.sample(N), axis=1), stats.gamma(2).cdf)


def test_a_normal_mixture_whose_poles_hold_no_mass():
    rng = np.random.default_rng(2)
    y = np.concatenate([rng.normal(-3, 1, 30), rng.normal(3, 1, 20)])

    def components(p):
        mean, sd, w = p[:, :2, None], p[:, 2:4, None], np.stack([p[:, 4], 1 - p[:, 4]], axis=1)
        return np.log(w[..., None] / sd) - ((y - mean) / sd) ** 2 / 2

    def logpdf(p):
        parts = components(p)
        prior = 4 * np.log(p[:, 4] * (1 - p[:, 4])) - np.sum(p[:, :4] ** 2, axis=1) / 8
        value = np.logaddexp(parts[:, 0], parts[:, 1]).sum(axis=1) + prior
        return np.where(p[:, 0] < p[:, 1], value, -INF)

    target = rs.Target.from_logpdf(logpdf, [LINE, LINE, POSITIVE, POSITIVE, (0, 1)])
    p = rs.RejectionSampler(target, rng=0).sample(N)
    # A step of the Gibbs sampler leaves the posterior as it is.
    share = special.softmax(components(p), axis=1)
    assert_mean(p[:, 4] - (5 + share[:, 0].sum(axis=1)) / 60, 0.0)
    # By parts, the mean of σ·∂ log f/∂σ is −1.
    squares = ((y - p[:, :2, None]) / p[:, 2:4, None]) ** 2
    for score in (np.sum(share * (squares - 1), axis=2) - p[:, 2:4] ** 2 / 4).T:
        assert_mean(score, -1.0)


@pytest.mark.parametrize("disguise", [lambda f: f, untraceable])
def test_cancellation_far_from_the_mass_is_cut_off(disguise):
    k = np.array([0, 1, 2, 3, 4, 5, 7, 2, 1, 3] * 6)

    def logpdf(p):
        size = np.exp(p[:, 1:])
        a, b = size * special.expit(p[:, :1]), size * special.expit(-p[:, :1])
        terms = special.betaln(a + k, b + 20 - k) - special.betaln(a, b)
        return terms.sum(axis=1) + np.log(a * b * size**-2.5)[:, 0]

    sampler = rs.RejectionSampler(rs.Target.from_logpdf(disguise(logpdf), [LINE] * 2), rng=0)
    x = sampler.sample(N)
    assert_mean(x[:, 0], -1.804)
    assert_mean(x[:, 1], 3.352)
    assert sampler.unresolved_mass < 1e-6


def test_a_real_mode_behind_a_valley_is_not_taken_for_cancellation():
    def logpdf(x):
        return np.logaddexp(-np.sum(x**2, 1) / 2, 2 - np.sum((x - [1e7, 0]) ** 2, 1) / 2)

    target = rs.Target.from_logpdf(untraceable(logpdf), [LINE] * 2)
    x = rs.RejectionSampler(target, points=[[1e7, 1.0]], rng=0).sample(N)
    assert_share(x[:, 0] > 100, special.expit(2))


def test_a_real_mode_that_overflows_is_not_cut_off():
    def pdf(x):
        return np.exp(-np.sum(x**2, 1) / 2) + np.exp(800 - np.sum((x - [900, 0]) ** 2, 1) / 2)

    target = rs.Target.from_pdf(untraceable(pdf), [LINE] * 2)
    with pytest.raises(rs.DensityError, match="overflows"):
        rs.RejectionSampler(target, points=[[900, 0]])


def test_an_ode_solver_is_called_at_most_4000_times_for_each_axis():
    t, calls = np.linspace(0, 1, 10), []
    y = 10 * np.exp(-0.9 * t) + np.random.default_rng(0).normal(0, 0.3, 10)

    def logpdf(p):
        calls.append(1)
        path = integrate.odeint(lambda u, _: -p[1] * u, p[0], t, rtol=1e-5)[:, 0]
        return -np.sum((y - path) ** 2) / (2 * 0.3**2)

    sampler = rs.RejectionSampler(rs.Target.from_logpdf(logpdf, [(0, 100), (0, 3)]), rng=0)
    assert len(calls) <= 4000 * 2
    start, rate = sampler.sample(500).T
    # Given the rate, the start is normal.
    shape = np.exp(-rate[:, None] * t)
    size = np.linalg.norm(shape, axis=1)
    assert_law((start - shape @ y / size**2) * size / 0.3, special.ndtr)
    assert sampler.diagnostics.acceptance_rate > 0.3


def test_a_thousand_dimensions_are_refused_before_any_search():
    calls = []

    def logpdf(x):
        calls.append(np.size(x) // 1000)
        return -np.sum(x**4, axis=-1)

    with pytest.raises(rs.RejectionSamplingError, match=r"1,000.*MCMC"):
        rs.RejectionSampler(rs.Target.from_logpdf(untraceable(logpdf), [LINE] * 1000))
    assert sum(calls) < 1000


def quartic(x):
    return -np.sum(x**4, axis=-1)


def test_a_fitted_envelope_survives_pickling():
    sampler = rs.RejectionSampler(rs.Target.from_logpdf(quartic, [POSITIVE] * 2), effort=0, rng=0)
    assert np.array_equal(pickle.loads(pickle.dumps(sampler)).sample(5000), sampler.sample(5000))
