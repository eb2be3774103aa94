"""The search for modes of a multivariate density, and its warning."""

import numpy as np
import pytest
from checks import assert_share, untraceable
from scipy import special, stats

import rejsamp as rs
from rejsamp.search.coordinates import LogRatios, Unconstrained
from rejsamp.support import Support

INF = np.inf
LINE = (-INF, INF)
PERIOD_BOX = [(0, 10), (1, 100), (0, 2 * np.pi)]


def period_search(seed, period=3.7, span=3000):
    rng = np.random.default_rng(seed)
    t = rng.uniform(0, span, 50)
    y = 2 * np.sin(2 * np.pi * t / period + 2) + rng.normal(size=50)

    def log_likelihood(p):
        return -np.sum((y - p[:, :1] * np.sin(2 * np.pi * t / p[:, 1:2] + p[:, 2:])) ** 2, 1) / 2

    return log_likelihood


def test_a_period_search_warns_at_set_up_and_finds_the_period():
    target = rs.Target.from_logpdf(untraceable(period_search(0)), PERIOD_BOX)
    with pytest.warns(rs.EnvelopeWarning, match="still finding new ones.*points=.*effort="):
        sampler = rs.RejectionSampler(target, rng=0)
    assert np.abs(sampler.sample(2000)[:, 1] - 3.7).max() < 0.01


def test_so_does_one_that_is_traced():
    target = rs.Target.from_logpdf(period_search(0), PERIOD_BOX)
    with pytest.warns(rs.EnvelopeWarning, match="many modes"):
        sampler = rs.RejectionSampler(target, rng=0)
    assert np.abs(sampler.sample(2000)[:, 1] - 3.7).max() < 0.01


def test_points_with_the_period_alone_find_a_mode_too_narrow_to_meet_by_chance():
    target = rs.Target.from_logpdf(untraceable(period_search(0, 1.2345, 3e6)), PERIOD_BOX)
    with pytest.warns(rs.EnvelopeWarning, match="many modes"):
        missed = rs.RejectionSampler(target, effort=0.2, points=[[1, 17, 1]], rng=0)
    assert abs(missed._envelope.fit.mode.x[1] - 1.2345) > 0.01
    points = [[1, 17, 1], [1, 1.2345, 5]]
    x = rs.RejectionSampler(target, effort=0.2, points=points, rng=0).sample(2000)
    assert np.abs(x[:, 1] - 1.2345).max() < 1e-6


def test_a_few_modes_are_all_found_with_no_warning():
    centres = 9.0 * np.array([[1, 1, 0], [1, -1, 1], [-1, 1, -1], [-1, -1, 0], [0, 0, 3]])

    def logpdf(x):
        return special.logsumexp(-np.sum((x[:, None] - centres) ** 2, axis=2) / 2, axis=1)

    x = rs.RejectionSampler(rs.Target.from_logpdf(untraceable(logpdf), [LINE] * 3), rng=0).sample(
        20_000
    )
    for centre in centres:
        assert_share(np.abs(x - centre).max(axis=1) < 7, 0.2)


def test_a_gross_violation_starts_a_new_search():
    """The needle is too narrow for the search, but proposals meet its flank."""

    def logpdf(x):
        needle = -np.sum(((x - [1.3, -0.4]) / 1e-3) ** 2, axis=1) / 2 + 2 * np.log(1e3)
        return np.logaddexp(-np.sum(x**2, axis=1) / 2, needle)

    sampler = rs.RejectionSampler(rs.Target.from_logpdf(untraceable(logpdf), [LINE] * 2), rng=0)
    envelope = sampler._envelope
    flank = np.array([[1.303, -0.4]])
    assert logpdf(flank) > envelope.log_hat(flank) + 5
    with np.errstate(all="ignore"):
        x, ratio = envelope.repaired(flank).weigh(20_000)
    accepted = x[np.random.default_rng(0).random(len(x)) < ratio]
    assert ratio.max() < 1 and len(accepted) > 5000
    assert_share(np.abs(accepted - [1.3, -0.4]).max(axis=1) < 0.006, 0.5)


@pytest.mark.parametrize(
    ("centre", "width", "support"),
    [
        ([1e9, 3e-12], [1e-2, 1e-13], [(0, INF)] * 2),
        ([3.0, -3.0], [1e-4, 1e-4], [(-1e12, 1e12)] * 2),
        ([1e5, 0.5], [0.1, 0.01], [LINE, (0, 1)]),
    ],
)
def test_a_mode_is_found_whatever_its_place_and_units(centre, width, support):
    def logpdf(x):
        return -np.sum(((x - centre) / width) ** 2, axis=1) / 2

    sampler = rs.RejectionSampler(rs.Target.from_logpdf(untraceable(logpdf), support), rng=0)
    assert_share(logpdf(sampler.sample(5000)) > -1, 1 - np.exp(-1))
    assert sampler.diagnostics.acceptance_rate > 0.5


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("is_slanted", [False, True])
def test_a_narrow_mode_is_found_from_far_down_its_slopes(seed, is_slanted):
    rng = np.random.default_rng(seed)
    centre = 10 ** rng.uniform(-12, 10, 3)
    width = centre / 10 ** rng.uniform(1.2, 9 if is_slanted else 11, 3)
    turn = np.linalg.qr(rng.normal(size=(3, 3)))[0] * [1, 5, 30] if is_slanted else np.eye(3)

    def logpdf(x):
        return -np.sum(((x - centre) / width @ turn) ** 2, axis=1) / 2

    target = rs.Target.from_logpdf(untraceable(logpdf), [LINE, (0, INF), (0, 1e12)])
    x = rs.RejectionSampler(target, rng=0).sample(5000)
    assert_share(logpdf(x) > -1, stats.chi2(3).cdf(2))


def test_unconstrained_coordinates_lead_away_from_the_least_double():
    coordinates = Unconstrained(Support.parse([(0, 1e12)] * 2), np.array([5e-324, 1.0]))
    x = np.array([1e-30, 1.0])
    with np.errstate(all="ignore"):
        assert coordinates.to_x(coordinates.to_y(x)) == pytest.approx(x, rel=1e-9, abs=0)


@pytest.mark.parametrize("distance", [3, 300, 1e5])
def test_the_one_mode_of_a_concave_density_is_found_where_a_climb_may_stall(distance):
    centre = distance * np.linspace(0.1, 1, 9)
    target = rs.Target.from_logpdf(lambda x: np.sum(x - centre - np.exp(x - centre)), [LINE] * 9)
    assert_share((rs.RejectionSampler(target, rng=0).sample(2000) < centre).ravel(), 1 - 1 / np.e)


@pytest.mark.parametrize("shares", [None, [4, 5]])
def test_unconstrained_coordinates_invert_and_have_their_jacobian(shares):
    support = Support.parse([LINE, (2, INF), (-INF, -1), (-3, 5), LINE, LINE])
    origin = np.array([1.0, 2.5, -40.0, 4.9, 0.2, 0.7])
    coordinates = Unconstrained(support, origin)
    if shares:
        coordinates = LogRatios(support, origin, np.array(shares))
    y = np.random.default_rng(0).normal(0, 3, (50, 6))
    with np.errstate(all="ignore"):
        x = coordinates.to_x(y)
        assert support.contains(x).all()
        assert coordinates.to_y(x) == pytest.approx(y, abs=1e-8)
        for point, image in zip(y, x, strict=True):
            ahead, behind = (coordinates.to_x(point + h * np.eye(6)) for h in (1e-4, -1e-4))
            slopes = (ahead - behind) / 2e-4
            assert coordinates.jacobian(image) == pytest.approx(slopes, rel=1e-5, abs=1e-9)
            log_determinant = np.linalg.slogdet(slopes)[1]
            assert coordinates.log_jacobian(image) == pytest.approx(log_determinant, abs=1e-4)


def test_a_point_that_lies_on_a_pole_does_not_outweigh_the_other_modes():
    def pdf(x):
        pole = abs(x[:, 0]) ** -0.3 * np.exp(-abs(x[:, 0])) / (2 * special.gamma(0.7))
        normal = np.exp(-((x[:, 0] - 500) ** 2) / 2) / np.sqrt(2 * np.pi)
        return (pole + normal) * np.exp(-(x[:, 1] ** 2) / 2)

    target = rs.Target.from_pdf(untraceable(pdf), [LINE] * 2)
    sampler = rs.RejectionSampler(target, points=[[1e-300, 0.1], [500, 0]], rng=0)
    assert_share(sampler.sample(2000)[:, 0] > 250, 0.5)
