"""In several dimensions, "proven" speaks of the whole support, and refusals name the true cause."""

import numpy as np
import pytest
from checks import assert_law, assert_share, untraceable
from plane_sums import outcome
from scipy import special, stats

import rejsamp as rs

INF = np.inf
LINE, UNIT = (-INF, INF), (0, 1)
N = 20_000
DISGUISES = [lambda f: f, untraceable]
HEAVY = rs.Product([rs.StudentT(0.3), rs.Cauchy()])


def sampler(logpdf, support, proposal=None, **options):
    return rs.RejectionSampler(rs.Target.from_logpdf(logpdf, support), proposal, rng=0, **options)


def refusal(*args, **options):
    with pytest.raises(rs.DensityError) as caught:
        sampler(*args, **options)
    return caught.value


def normal(x, mean=0.0, sd=1.0):
    return -(((x - mean) / sd) ** 2) / 2 - np.log(sd * np.sqrt(2 * np.pi))


@pytest.mark.parametrize("proposal", [None, rs.Product([rs.Beta(0.1, 0.1), rs.Cauchy()])])
def test_a_pole_on_a_face_that_doubles_cannot_resolve_is_refused(proposal):
    with pytest.raises(rs.DensityError, match="doubles cannot resolve") as caught:
        rs.RejectionSampler(rs.Product([rs.Beta(0.1, 0.1), rs.Normal()]), proposal)
    assert caught.value.x[0] == 1
    assert "not integrable" not in str(caught.value)


@pytest.mark.parametrize("disguise", DISGUISES)
@pytest.mark.parametrize("proposal", [None, rs.Product([rs.Beta(1, 0.5), rs.Uniform()])])
def test_a_pole_on_a_face_with_no_integral_is_refused(proposal, disguise):
    def logpdf(p):
        a, b = p.T
        return 9 * np.log(a) - np.log1p(-a) + 4 * np.log(b * (1 - b))

    error = refusal(disguise(logpdf), [UNIT] * 2, proposal)
    assert "not integrable" in str(error)
    assert error.x[0] == 1


def test_the_sliver_beside_a_milder_pole_is_reported():
    found = rs.RejectionSampler(rs.Product([rs.Beta(1, 0.45), rs.Normal()]), rng=0)
    assert found.guarantee == "proven"
    assert 0.2 < found.unresolved_mass / np.spacing(1.0) ** 0.45 < 5


@pytest.mark.parametrize(("power", "cause"), [(1.0, "not integrable"), (0.9, "cannot resolve")])
def test_a_pole_along_a_line_inside_is_refused_for_its_own_cause(power, cause):
    def logpdf(p):
        pole = -power * np.log(abs(p[0] - 7.3)) + normal(p[0], 7.3) + normal(p[1], 40) - 9
        return np.logaddexp(pole, normal(p[0]) + normal(p[1]))

    error = refusal(logpdf, [LINE] * 2)
    assert cause in str(error)
    assert error.x == pytest.approx([7.3, 40], abs=4)


@pytest.mark.parametrize("power", [0.7, 0.9])
@pytest.mark.parametrize("side", [1, -1])
def test_a_pole_behind_a_condition_is_accounted_for(power, side):
    def pdf(p):
        u = side * (p[0] - 8)
        pole = np.where((u > 0) & (u < 1), (1 - u) ** -power, 0) * np.exp(normal(p[1], 30))
        return pole + np.exp(normal(p[0]) + normal(p[1]))

    with pytest.raises(rs.DensityError, match="cannot resolve") as caught:
        rs.RejectionSampler(rs.Target.from_pdf(pdf, [LINE] * 2))
    assert caught.value.x == pytest.approx([8 + side, 30], abs=4)


@pytest.mark.parametrize("proposal", [None, HEAVY])
def test_a_very_heavy_tail_along_one_axis_is_covered(proposal):
    found = sampler(lambda p: -0.7 * np.log1p(p[0] ** 2 / 0.4) + normal(p[1]), [LINE] * 2, proposal)
    beyond = stats.t.cdf(found.domain[0][0], 0.4) + stats.t.sf(found.domain[0][1], 0.4)
    assert found.guarantee == "proven"
    assert beyond < 1e-6
    assert 0.2 < found.unresolved_mass / beyond < 5
    x = found.sample(200_000)
    assert_law(x[:, 0], stats.t(0.4).cdf)
    assert_share(abs(x[:, 0]) > 2.0**31, 2 * stats.t.sf(2.0**31, 0.4))


def slanted_t(df):
    return lambda x, y: normal(x - y) - (df + 1) / 2 * np.log1p((x + y) ** 2 / df)


def test_a_heavy_tail_along_a_slanted_ridge_is_covered_or_refused():
    assert_law(
        sampler(slanted_t(1), [LINE] * 2, require_proof=True).sample(N).sum(1), stats.cauchy.cdf
    )
    assert "not integrable" not in str(refusal(slanted_t(0.4), [LINE] * 2, effort=0.3))


def test_a_low_plateau_across_a_bounded_axis_is_refused():
    t = np.linspace(0.5, 10, 20)
    logpdf = lambda a, k: -np.sum((5 * np.exp(-0.4 * t) - a * np.exp(-k * t)) ** 2) / 0.02
    assert "not integrable" in str(refusal(logpdf, [(0, 100), (0, INF)]))


def test_a_heavy_tail_away_from_the_mode_is_covered():
    def logpdf(p):
        tail = -0.7 * np.log1p(p[0] ** 2 / 0.4) + normal(p[1], 300) - 6
        return np.logaddexp(tail, normal(p[0]) + normal(p[1]))

    found = sampler(logpdf, [LINE] * 2, require_proof=True)
    weight = special.expit(-6 - stats.t.logpdf(0, 0.4))
    assert 2 * weight * stats.t.sf(found.domain[0][1], 0.4) < 1e-6
    assert_share(found.sample(N)[:, 1] > 150, weight)


@pytest.mark.parametrize("disguise", DISGUISES)
def test_a_tail_too_heavy_for_doubles_is_not_called_improper(disguise):
    logpdf = lambda p: -1.01 * np.log(np.hypot(1, p[:, 0])) + normal(p[:, 1])
    assert "cannot resolve" in str(refusal(disguise(logpdf), [LINE] * 2))


@pytest.mark.parametrize("disguise", DISGUISES)
@pytest.mark.parametrize("spread", [3, 10, 40])
def test_a_likelihood_that_levels_off_is_refused_however_low(spread, disguise):
    y = np.random.default_rng(0).normal(0, spread, 8)

    def logpdf(p):
        variance = 1 + np.exp(2 * p[:, 1:])
        return -np.sum((y - p[:, :1]) ** 2 / variance + np.log(variance), axis=1) / 2

    error = refusal(disguise(logpdf), [LINE] * 2)
    assert "not integrable" in str(error)
    assert error.x[1] == -INF


def test_a_regression_with_two_equal_columns_is_refused():
    rng = np.random.default_rng(0)
    u = rng.normal(size=50)
    X, y = np.column_stack([np.ones(50), u, 2 * u]), rng.random(50) < special.expit(u)
    logpdf = lambda b: np.sum(y * (X @ b) - np.logaddexp(0, X @ b))
    assert "not integrable" in str(refusal(logpdf, [LINE] * 3))


@pytest.mark.parametrize("distance", [lambda x, y: x - y, lambda x, y: 1 - x * x - y * y])
def test_a_pole_along_a_curve_with_no_integral_is_refused(distance):
    error = refusal(lambda x, y: -np.log(abs(distance(x, y))), [UNIT] * 2, effort=0.1)
    assert "not integrable" in str(error)
    assert abs(distance(*error.x)) < 1e-9


def test_a_ridge_that_a_vague_prior_ends_is_drawn():
    logpdf = lambda p: -np.cosh(p[0] + p[1]) + normal(p[0], 0, 300)
    assert_law(
        sampler(logpdf, [LINE] * 2, require_proof=True).sample(N)[:, 0], stats.norm(0, 300).cdf
    )


def test_a_funnel_that_narrows_to_a_face_is_not_taken_for_a_pole():
    found = sampler(lambda p: normal(p[0], 0, p[1]) - p[1], [LINE, (0, INF)], effort=0)
    assert found.unresolved_mass < 1e-6


@pytest.mark.parametrize("far", [3e5, 1e9])
def test_the_domain_reaches_far_beyond_a_mode_that_only_the_bounds_found(far):
    def logpdf(p):
        return np.logaddexp(normal(p[0]), normal(p[0], far)) + normal(p[1])

    found = sampler(logpdf, [LINE] * 2, require_proof=True)
    assert found.domain[0][1] > 1e6 * far
    assert_share(found.sample(N)[:, 0] > far / 2, 0.5)


def test_mass_beyond_the_first_domain_is_not_called_zero():
    pdf = lambda p: 1.0 * (abs(p[0] - 3e13) < 1e9) * (abs(p[1]) < 1)
    found = rs.RejectionSampler(rs.Target.from_pdf(pdf, [LINE] * 2), rng=0)
    assert_law(found.sample(N)[:, 0], stats.uniform(3e13 - 1e9, 2e9).cdf)


@pytest.mark.parametrize(("place", "scale"), [(0.3, 1e-4), (1.0147, 2.5e-4)])
def test_a_narrow_part_with_a_line_of_zero_over_zero_is_not_taken_for_a_pole(place, scale):
    def pdf(x, y):
        t = (x - place) / scale
        narrow = t / np.sinh(t) * 2 / np.pi**2 * np.exp(-((y / scale) ** 2) / 2) / scale**2
        return narrow + np.exp(-(x * x + y * y) / 2) / np.sqrt(2 * np.pi)

    target = rs.Target.from_pdf(pdf, [(-np.inf, np.inf)] * 2)
    x = rs.RejectionSampler(target, require_proof=True, rng=0).sample(N)
    assert_share(np.all(abs(x - [place, 0]) < 25 * scale, axis=1), 0.5)


@pytest.mark.parametrize("seed", [*range(20), 1024, 1140, 1194])
def test_every_part_of_a_sum_gets_its_weight(seed):
    assert outcome(seed) == "proven"


def test_the_areas_of_squeeze_and_hat_enclose_the_integral():
    found = sampler(lambda p: -(p[0] ** 2) / 2 - 10 * (p[1] - p[0] ** 2) ** 2, [LINE] * 2)
    low, high = found.diagnostics.log_normalizer_bounds
    assert low < np.log(2 * np.pi / 20**0.5) < high < low + 0.2


@pytest.mark.parametrize("disguise", [lambda f: f, untraceable])
@pytest.mark.parametrize(
    ("function", "low"),
    [
        (lambda p: np.exp(-((p[..., 0] - p[..., 1]) ** 2)), None),
        (lambda p: np.exp(-abs(p[..., 0] + 2 * p[..., 1])), None),
        (lambda p: np.exp(-p[..., 0] * p[..., 1]), 0),
    ],
)
def test_an_endless_ridge_that_only_the_fit_follows_is_refused(function, low, disguise):
    with pytest.raises(rs.RejectionSamplingError, match="not integrable|has an integral"):
        rs.RejectionSampler(rs.Target.from_pdf(disguise(function), [(low, None)] * 2))
