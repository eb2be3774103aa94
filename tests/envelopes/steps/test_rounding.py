"""Formulas that cancel, underflow or overflow somewhere: the right law, or the true cause."""

import math

import numpy as np
import pandas as pd
import pytest
from checks import assert_law, assert_share, grid_cdf, untraceable
from scipy import special, stats

import rejsamp as rs

INF = np.inf
LINE, POSITIVE = (-INF, INF), (0, INF)
DATA = np.random.default_rng(0).gamma(3, 2, 60)
WITH_GAP = pd.Series([*DATA, np.nan])


def truncated_normal_likelihood(mu):
    return np.sum(-((DATA - mu) ** 2) / 50 - np.log(special.ndtr(mu / 5)))


# fmt: off
CASES = {
    "gammaln differences": (
        "logpdf", lambda x: special.gammaln(x) - special.gammaln(x + 3), (1, INF),
        lambda x: 1 - np.log1p(-1 / (x + 1) ** 2) / math.log(3 / 4)),
    "lgamma differences": (
        "logpdf", lambda x: math.lgamma(x + 1) - math.lgamma(x + 3), POSITIVE,
        lambda x: 1 - np.log1p(1 / (x + 1)) / math.log(2)),
    "a tail that cancels": (
        "pdf", lambda x: 1 - x / np.sqrt(1 + x * x), POSITIVE,
        lambda x: 1 - 1 / (x + np.hypot(1, x))),
    "negative by cancellation": (
        "pdf", lambda x: (np.log(1 + x) - x / (1 + x)) / x**2, (0, 10),
        lambda x: (1 - np.log1p(x) / x) / (1 - math.log(11) / 10)),
    "squares that cancel": (
        "logpdf", truncated_normal_likelihood, LINE,
        grid_cdf(np.vectorize(truncated_normal_likelihood), -6, 10, 4001)),
    "overflow around zero": (
        "pdf", lambda x: math.log(1 + 1 / x**2), LINE,
        lambda x: 0.5 + (x * np.log1p(x**-2.0) + 2 * np.arctan(x)) / (2 * np.pi)),
    "overflow at every ordinary point": (
        "pdf", lambda x: 1 / math.cosh(x - 2000) ** 2, LINE, stats.logistic(2000, 0.5).cdf),
    "remote, but no noise": (
        "logpdf", lambda x: -(((x - 1.1e12) / 1e4) ** 2) / 2, LINE, stats.norm(1.1e12, 1e4).cdf),
    "pandas skips NaN": (
        "logpdf", lambda mu: -((WITH_GAP - mu) ** 2).sum() / 2, LINE,
        stats.norm(DATA.mean(), 60**-0.5).cdf),
    "stairs that are meant": (
        "pdf", untraceable(lambda x: np.floor(np.clip(5 - x, 0, 5))), POSITIVE,
        lambda x: np.interp(x, range(5), [0, 0.4, 0.7, 0.9, 1])),
}
# fmt: on


@pytest.mark.parametrize("name", CASES)
def test_the_right_law(name):
    form, function, support, cdf = CASES[name]
    target = getattr(rs.Target, f"from_{form}")(function, support)
    assert_law(rs.RejectionSampler(target, rng=0).sample(50_000), cdf)


def test_gammaln_differences_on_the_integers():
    weights = lambda k: np.exp(special.gammaln(k) - special.gammaln(k + 3))
    k = rs.RejectionSampler(rs.Target.from_pmf(weights, (1, INF)), rng=0).sample(100_000)
    assert_share(k == 1, 2 / 3)
    assert_share(k > 30, 2 / (31 * 32))


def test_plancks_law_in_si_units_is_proven():
    unit = 1.38e-23 * 300 / 6.626e-34
    target = rs.Target.from_pdf(lambda nu: 1e-50 * nu**3 / (np.exp(nu / unit) - 1), POSITIVE)
    x = rs.RejectionSampler(target, require_proof=True, rng=0).sample(50_000) / unit
    assert_law(x, grid_cdf(lambda x: np.log(x**3 / np.expm1(x)), 0, 60))


@pytest.mark.parametrize(
    "pdf",
    [
        lambda x: x * np.exp(-(x * x + 36**2) / 2) * special.iv(0, 36 * x),
        lambda x: x * np.exp(-(x * x + 38**2) / 2) * special.iv(0, 38 * x),
        lambda x: np.exp(-x * x / 800) * (1 - stats.norm.cdf(x)) / stats.norm.pdf(x),
    ],
)
def test_a_density_cut_off_by_rounding_is_refused(pdf):
    with pytest.raises(rs.DensityError, match="precision"):
        rs.RejectionSampler(rs.Target.from_pdf(untraceable(pdf), POSITIVE))


def test_a_proposal_whose_log_underflows_does_not_inflate_M():
    sampler = rs.RejectionSampler(
        rs.Target.from_pdf(lambda x: np.exp(-np.hypot(1, x))), stats.laplace()
    )
    assert 2 * (1 - 1e-5) <= sampler.M <= 2.002


def test_a_graph_that_differs_only_where_the_mass_is_gives_no_proof():
    def two_faced(x):
        real = "rejsamp" not in object.__repr__(x)
        return -((x - 100) ** 2) / 2 + np.where(abs(x - 100) < 5, 0.0 if real else 1.0, 0.0)

    sampler = rs.RejectionSampler(rs.Target.from_logpdf(two_faced), rng=0)
    assert sampler.guarantee == "estimated"
    assert_law(sampler.sample(50_000), stats.norm(100).cdf)
