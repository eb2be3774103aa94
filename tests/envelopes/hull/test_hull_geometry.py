"""The hull lies where it should, and draws what it claims to."""

import numpy as np
import pytest
from checks import assert_law, assert_share, grid_cdf
from scipy import integrate

from rejsamp.density.rounding import Rounding
from rejsamp.envelopes.hull.hat import Hull
from rejsamp.envelopes.hull.knots import CANCELLATION, Knots
from rejsamp.envelopes.hull.lines import concave_lines, metropolis_lines
from rejsamp.envelopes.hull.proposal import HullProposal


@pytest.fixture(autouse=True)
def silent_numpy():
    with np.errstate(all="ignore"):
        yield


def hull_of(logpdf, x, slope=None, support=(-np.inf, np.inf), rule=concave_lines):
    x = np.asarray(x, dtype=float)
    low, high = np.array(support, dtype=float)[:, None]
    knots = Knots.empty(low, high, np.zeros(1, int), Rounding(floor=CANCELLATION))
    return Hull(knots.add(x, logpdf(x), slope and slope(x)), rule)


@pytest.mark.parametrize("tangents", [True, False])
def test_hat_and_squeeze_enclose_random_concave_functions(tangents):
    rng = np.random.default_rng(0)
    grid = np.linspace(-10, 10, 2001)
    for _ in range(150):
        slopes, heights = rng.normal(size=(2, 4)) * 10.0 ** rng.uniform(-2, 3)
        bend = rng.choice([0.0, 1.0])
        lines = lambda x, a=slopes, b=heights: np.outer(x, a) + b
        logpdf = lambda x, c=bend, f=lines: f(x).min(axis=1) - c * x**2
        slope = lambda x, a=slopes, c=bend, f=lines: a[f(x).argmin(axis=1)] - 2 * c * x
        x = rng.uniform(-10, 10, 5)
        x = [*x, x[0], np.nextafter(x[1], 0), x[2] + 1e-9]
        hull = hull_of(logpdf, x, slope if tangents else None, (-10, 10))
        assert hull.bounded[0]
        assert len(hull.knots) == 7
        # Knots one double apart can cost the hat its allowance for rounding, which is 1e-7.
        assert np.all(hull.log_hat(grid) >= logpdf(grid) - 2e-7)
        assert np.all(hull.log_squeeze(grid) <= logpdf(grid) + 1e-8)


def test_two_tangents_to_a_normal_give_the_closed_form():
    hull = hull_of(lambda x: -0.5 * x**2, [-1, 1], lambda x: -x)
    assert hull.log_M[0] == pytest.approx(np.log(2) + 0.5, abs=1e-6)
    assert hull.looseness == pytest.approx(1 - np.exp(-1), abs=1e-6)


@pytest.mark.parametrize(
    ("logpdf", "slope", "x"),
    [
        (lambda x: x - np.exp(x), lambda x: 1 - np.exp(x), [-1, 0.5, 700]),
        (lambda x: -np.abs(x), lambda x: -np.sign(x), [-1, 1e100]),
    ],
)
def test_a_very_deep_knot_does_not_round_the_hat_below_the_density(logpdf, slope, x):
    grid = np.linspace(-20, 20, 401)
    assert np.all(hull_of(logpdf, x, slope).log_hat(grid) >= logpdf(grid) - 1e-9)


@pytest.mark.parametrize("x", [[1, 2, 3], [-1, 1]])
def test_chords_that_roof_no_finite_area_say_so(x):
    assert not hull_of(lambda x: -0.5 * x**2, x).bounded[0]


@pytest.mark.parametrize(
    ("logpdf", "rule"),
    [(lambda x: -0.5 * x**2, concave_lines), (lambda x: np.cos(3 * x) - x**2, metropolis_lines)],
)
def test_draws_and_squeeze_follow_the_hat(logpdf, rule):
    hull = hull_of(logpdf, [-2.5, -1, 0.2, 1.1, 3], support=(-4, np.inf), rule=rule)
    proposal = HullProposal(hull, (-4, np.inf))
    grid = np.linspace(-4, 40, 400_001)
    assert integrate.trapezoid(proposal.pdf(grid), grid) == pytest.approx(1, abs=1e-3)
    draws = proposal.sample(50_000, 1)
    assert_law(draws, grid_cdf(proposal.logpdf, -4, 40))
    with pytest.raises(AssertionError):
        assert_law(draws, grid_cdf(logpdf, -4, 40))

    x, _, level, log_hat, _ = hull.propose(50_000, np.random.default_rng(2), squeeze=False)
    np.testing.assert_allclose(log_hat, hull.log_hat(x), atol=1e-9)
    squeezed = np.log(level) + log_hat < hull.log_squeeze(x)
    tested = hull.propose(50_000, np.random.default_rng(2)).tested
    np.testing.assert_array_equal(tested, np.flatnonzero(~squeezed))
    assert_share(squeezed, 1 - hull.looseness)
