"""No proposal: densities on the line with known answers, proven and probed."""

import math

import attrs
import numpy as np
import pytest
from checks import (
    ALPHA,
    assert_counts,
    assert_law,
    assert_mean,
    assert_share,
    grid_cdf,
    untraceable,
)
from scipy import special, stats

import rejsamp as rs
from rejsamp.envelopes.steps.envelope import StepEnvelope

INF, PI = np.inf, np.pi
LINE = (-INF, INF)
DATA = np.random.default_rng(0).normal(size=1000)
LABELS = np.random.default_rng(1).random(1000) < special.expit(0.8 * DATA)


def bump(x, centre, width):
    return np.exp(-(((x - centre) / width) ** 2) / 2) / width


def crystal_ball(x):
    t = (x - 2.5) / 0.02
    return np.where(t > -1, np.exp(-(t**2) / 2), np.exp(-0.5) / np.abs(t))


def skewed(v):
    return 50 * v - 45 * np.log(np.exp(v) + 0.5) - 2 * np.sqrt(np.exp(v) + 0.5)


def logistic(slope):
    z = np.multiply.outer(slope, DATA)
    return np.sum(LABELS * z - np.logaddexp(0, z), axis=-1) - slope**2 / 2


def inverse_gaussian_mixture(x):
    return special.k1(2 * np.hypot(1, x)) / np.hypot(1, x) * np.exp(x)


def tent(x):
    return np.interp(x, [0.2, 0.25, 0.3], [1, 3, 2], left=0, right=0)


def by_grid(pdf, low, high):
    return grid_cdf(lambda x: np.log(pdf(x)), low, high)


# The form, the function, the support, the cdf, and the mean where it is tabulated.
# fmt: off
CASES = {
    "double well": ("pdf", lambda x: np.exp(-(x**4) + 3 * x**2), LINE,
                    grid_cdf(lambda x: 3 * x**2 - x**4, -4, 4), 0),
    "far and narrow": ("logpdf", lambda x: -(((x - 1e6) / 1e-3) ** 2) / 2, LINE,
                       stats.norm(1e6, 1e-3).cdf, None),
    "small factor": ("pdf", lambda x: 1e-4 * bump(x, 936, 622), (-2100, 3900),
                     stats.truncnorm(-3036 / 622, 2964 / 622, 936, 622).cdf, 936.0),
    "huge factor": ("pdf", lambda x: 1e200 * 1e-4 * bump(x, 936, 622), (-2100, 3900),
                    stats.truncnorm(-3036 / 622, 2964 / 622, 936, 622).cdf, 936.0),
    "skewed": ("logpdf", skewed, LINE, grid_cdf(skewed, -2, 8), 3.461168),
    "gamma": ("pdf", lambda x: x**4 * np.exp(-x / 3.5), (0, INF), stats.gamma(5, 0, 3.5).cdf, 17.5),
    "Planck": ("pdf", lambda x: x**2 / (np.exp(x) - 1), (0, INF),
               by_grid(lambda x: x**2 / np.expm1(x), 0, 50), 2.701178),
    "1/x": ("pdf", lambda x: 1 / x, (1, 1e4), lambda x: np.log10(x) / 4, None),
    "Pareto(0.1)": ("pdf", lambda x: x**-1.1, (1, INF), stats.pareto(0.1).cdf, None),
    "crystal ball": ("pdf", crystal_ball, (0, 5), by_grid(crystal_ball, 0, 5), 2.203806),
    "right tail": ("logpdf", lambda x: -(x**2) / 2, (10, 11), stats.truncnorm(10, 11).cdf,
                   10.098068),
    "left tail": ("logpdf", lambda x: -(x**2) / 2, (-11, -10), stats.truncnorm(-11, -10).cdf,
                  -10.098068),
    "far tail": ("logpdf", lambda x: -(x**2) / 2, (100, 101), stats.truncnorm(100, 101).cdf,
                 100.009998),
    "arcsine": ("pdf", lambda x: 1 / np.sqrt(x * (1 - x)), (0, 1), stats.arcsine.cdf, 0.5),
    "gamma(0.1)": ("pdf", lambda x: x**-0.9 * np.exp(-x), (0, INF), stats.gamma(0.1).cdf, 0.1),
    "logistic": ("logpdf", logistic, LINE, grid_cdf(logistic, 0, 2, 2001), None),
    "tent": ("pdf", tent, LINE, by_grid(tent, 0.2, 0.3), 0.253704),
    "round-off below zero": ("pdf", lambda x: 1 - np.cos(x) ** 2 - 1e-17, (0, PI),
                             lambda x: (x - np.sin(2 * x) / 2) / PI, PI / 2),
    "Cauchy": ("pdf", lambda x: 1 / (1 + x * x), LINE, stats.cauchy.cdf, None),
    "0/0 inside": ("pdf", lambda x: (np.sin(x) / x) ** 2, LINE,
                   lambda x: 0.5 + (special.sici(2 * x)[0] - np.sin(x) ** 2 / x) / PI, None),
    "pole inside": ("pdf", lambda x: abs(x - 0.5) ** -0.5, (0, 1),
                    lambda x: 0.5 + np.sign(x - 0.5) * np.sqrt(abs(x - 0.5) / 2), 0.5),
    "tiny scale": ("pdf", lambda x: bump(x, 0, 1e-200), LINE, stats.norm(0, 1e-200).cdf, None),
    "huge scale": ("pdf", lambda x: bump(x, 0, 1e200), LINE, stats.norm(0, 1e200).cdf, None),
    "product of normals": ("pdf", lambda x: special.k0(abs(x)), LINE,
                           lambda x: 0.5 + np.sign(x) * special.iti0k0(abs(x))[1] / PI, 0),
    "normal inverse Gaussian": ("pdf", inverse_gaussian_mixture, LINE,
                                grid_cdf(stats.norminvgauss(2, 1).logpdf, -20, 40), 3**-0.5),
    "staircase": ("pdf", lambda x: np.floor(x) + 1, (0, 3),
                  lambda x: np.interp(x, [0, 1, 2, 3], [0, 1 / 6, 1 / 2, 1]), None),
}
# fmt: on


def target(form, function, support=LINE):
    return getattr(rs.Target, f"from_{form}")(function, support)


@pytest.mark.parametrize("guarantee", ["proven", "estimated"])
@pytest.mark.parametrize("name", CASES)
def test_draws_the_target(name, guarantee):
    form, function, support, cdf, mean = CASES[name]
    function = function if guarantee == "proven" else untraceable(function)
    sampler = rs.RejectionSampler(target(form, function, support), rng=2)
    x = sampler.sample(100_000)
    assert sampler.guarantee == guarantee
    assert bool(sampler.guarantee_reason) == (guarantee == "estimated")
    assert sampler.diagnostics.acceptance_rate > 0.95
    assert sampler.diagnostics.efficiency_ratio == pytest.approx(1, abs=0.003)
    assert sampler.domain[0] <= x.min() < x.max() <= sampler.domain[1]
    assert sampler.unresolved_mass <= 1e-6
    assert_law(x, cdf)
    if mean is not None:
        assert_mean(x, mean)


def coarse(name, monkeypatch):
    """A sampler with a loose hat, so that its accept step shows."""
    monkeypatch.setattr("rejsamp.envelopes.steps.proof.FIRST_GAP", 0.7)
    monkeypatch.setattr("rejsamp.envelopes.steps.proof._CHEAP", 0)
    monkeypatch.setattr(
        StepEnvelope, "tightened", lambda self, n_draws: attrs.evolve(self, n_draws=n_draws)
    )
    return rs.RejectionSampler(target(*CASES[name][:3]), require_proof=True, rng=2)


@pytest.mark.parametrize("name", CASES)
def test_draws_the_target_under_a_coarse_envelope(name, monkeypatch):
    assert_law(coarse(name, monkeypatch).sample(100_000), CASES[name][3])


# A staircase is its own hat, however coarse.
@pytest.mark.parametrize("name", [name for name in CASES if name != "staircase"])
def test_control_accepting_every_proposal_fails_the_check(name, monkeypatch):
    hat = coarse(name, monkeypatch).proposal
    with pytest.raises(AssertionError):
        assert_law(hat.sample(100_000, np.random.default_rng(0)), CASES[name][3])


def test_second_moment_of_the_double_well():
    assert_mean(
        rs.RejectionSampler(target(*CASES["double well"][:3]), rng=0).sample(10**6) ** 2, 1.292652
    )


def test_no_trace_of_the_table_in_fine_bins():
    x = rs.RejectionSampler(rs.Normal(), rng=0).sample(10**7)
    bins = np.minimum((special.ndtr(x) * 2**14).astype(int), 2**14 - 1)
    assert_counts(np.bincount(bins, minlength=2**14), np.ones(2**14))
    assert_share(abs(x) > 4.5, 2 * special.ndtr(-4.5))
    assert abs(np.corrcoef(x[:-1], x[1:])[0, 1]) < 4.5 / math.sqrt(len(x))


def test_a_mode_that_no_grid_would_find():
    sampler = rs.RejectionSampler(
        target("pdf", lambda x: bump(x, 0, 1) + bump(x, 37.3, 1e-6)), rng=0
    )
    x = sampler.sample(100_000)
    assert sampler.guarantee == "proven"
    assert sampler.diagnostics.acceptance_rate > 0.95
    assert_share(x > 30, 0.5)
    assert_law(x[x > 30], stats.norm(37.3, 1e-6).cdf)


@pytest.mark.parametrize("low", [38, 100])
@pytest.mark.parametrize(
    ("form", "function"),
    [("pdf", lambda x: np.exp(-(x**2) / 2)), ("logpdf", lambda x: np.log(np.exp(-(x**2) / 2)))],
)
def test_the_graph_rescues_a_density_that_underflows(form, function, low):
    sampler = rs.RejectionSampler(target(form, function, (low, low + 1)), require_proof=True, rng=0)
    assert_law(sampler.sample(100_000), stats.truncnorm(low, low + 1).cdf)


def test_every_mode_of_random_mixtures_gets_its_weight():
    rng, n_mixtures, n = np.random.default_rng(0), 200, 4000
    for _ in range(n_mixtures):
        k = rng.integers(2, 6)
        centres, widths = rng.uniform(-1e4, 1e4, k), 10 ** rng.uniform(-8, 1, k)
        weights = rng.dirichlet(np.full(k, 3))

        def pdf(x, parts=np.column_stack([weights, centres, widths])):  # noqa: B008
            return sum(weight * bump(x, centre, width) for weight, centre, width in parts)

        x = rs.RejectionSampler(target("pdf", pdf), require_proof=True, rng=rng).sample(n)
        for centre, width in zip(centres, widths, strict=True):
            inside = special.ndtr((centre + np.array([[-width], [width]]) - centres) / widths)
            share = weights @ (inside[1] - inside[0])
            assert_share(abs(x - centre) < width, share, ALPHA / (5 * n_mixtures))


@pytest.mark.parametrize("disguise", [lambda f: f, untraceable])
@pytest.mark.parametrize(
    ("form", "function", "support", "cause"),
    [
        ("pdf", lambda x: np.exp(50 * x**2), LINE, "not integrable"),
        ("pdf", lambda x: x**4 * np.exp(-x / 3.5), LINE, "not integrable"),
        ("pdf", lambda x: 1 / x, (0, 100), "not integrable"),
        ("pdf", lambda x: 1, LINE, "not integrable"),
        ("pdf", lambda x: 1 / np.sqrt(1 + x * x), LINE, "not integrable"),
        ("pdf", lambda x: 1 / abs(x - 0.3), (0, 1), "not integrable"),
        ("logpdf", lambda x: np.log(np.exp(-x * x) + 1e-300), LINE, "not integrable"),
        ("pdf", lambda x: np.sqrt(1 - x**2), LINE, "NaN.*declare the support"),
        ("logpdf", lambda x: 2 * np.log(x) - x, LINE, "NaN.*declare the support"),
        ("pdf", lambda x: np.sqrt(x * x - 1) * np.exp(-x * x), LINE, "NaN"),
        ("pdf", lambda x: 1 / np.sqrt(1 - x**2), LINE, "NaN.*declare the support"),
        ("pdf", lambda x: x**-0.5 * np.exp(-x), LINE, "NaN.*declare the support"),
        ("pdf", lambda x: (x - 2) ** -0.5, (0, 3), "NaN.*declare the support"),
        ("pdf", special.k0, LINE, "NaN.*declare the support"),
        ("pdf", lambda x: np.exp(x * x) * np.exp(-x * x / 2), LINE, "not integrable"),
        ("pdf", lambda x: np.exp(1j * x - x * x) ** 2, LINE, "complex.*amplitude"),
        ("pdf", np.sin, (0, 6), "negative"),
        ("pdf", lambda x: -(x**2) / 2, LINE, "negative.*logpdf"),
        ("pdf", lambda x: 0 * x, LINE, "zero"),
        ("pdf", lambda x: (x * (1 - x)) ** -0.99, (0, 1), "precision"),
        ("logpdf", lambda x: 1e15 * np.cos(x), (-PI, PI), "precision"),
        ("logpdf", lambda x: -((x - 1e15) ** 2), LINE, "precision"),
    ],
)
def test_what_is_no_density_is_refused_with_the_cause(form, function, support, cause, disguise):
    with pytest.raises(rs.DensityError, match=cause):
        rs.RejectionSampler(target(form, disguise(function), support))


def test_a_pdf_too_steep_for_doubles_is_refused():
    with pytest.raises(rs.DensityError, match="precision"):
        rs.RejectionSampler(target("pdf", lambda x: np.exp(1e15 * np.cos(x)), (-PI, PI)))


def test_the_envelope_is_a_proposal_above_the_target():
    form, function, support, *_ = CASES["crystal ball"]
    sampler = rs.RejectionSampler(target(form, function, support), rng=0)
    x = np.linspace(0, 5, 500_001)[1:-1] + 1e-9
    for size in (1, 10**6):
        sampler.sample(size)
        hat = sampler.proposal.pdf(x)
        assert isinstance(sampler.proposal, rs.Proposal)
        assert np.all(function(x) <= sampler.M * hat * (1 + 1e-12))
        assert hat.mean() * 5 == pytest.approx(1, abs=1e-3)
    reused = rs.RejectionSampler(sampler.target, sampler.proposal, rng=0)
    assert_law(reused.sample(20_000), CASES["crystal ball"][3])


def test_a_proof_can_be_required():
    opaque = target("pdf", untraceable(lambda x: np.exp(-x * x)))
    assert "cannot be traced" in rs.RejectionSampler(opaque).guarantee_reason
    with pytest.raises(rs.EnvelopeError, match="require_proof.*cannot be traced"):
        rs.RejectionSampler(opaque, require_proof=True)


def hard_to_bound(x):
    """A normal's log-density. Intervals cannot see that its large terms cancel."""
    return -x * x / 2 + 1e9 * (np.sin(x) ** 2 + np.cos(x) ** 2 - 1)


def test_bounds_that_do_not_close_are_not_called_a_proof():
    sampler = rs.RejectionSampler(target("logpdf", hard_to_bound), rng=0)
    assert sampler.guarantee == "estimated"
    assert "did not close" in sampler.guarantee_reason
    assert_law(sampler.sample(50_000), special.ndtr)


def test_a_function_that_behaves_otherwise_when_traced_is_not_proven():
    def two_faced(x):
        return -(x**2) / (2 if "rejsamp" not in object.__repr__(x) else 8)

    sampler = rs.RejectionSampler(target("logpdf", two_faced), rng=0)
    assert sampler.guarantee == "estimated"
    assert_law(sampler.sample(50_000), special.ndtr)
