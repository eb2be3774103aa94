"""Each way of writing a density is proven, and so finds a narrow mode that probing would miss."""

import cmath
import math
from math import exp, pi

import numpy as np
import pytest
import tracing_helpers
from checks import assert_law, assert_mean, assert_share
from scipy import integrate, interpolate, special, stats

import rejsamp as rs

N = 20_000
FAR, NARROW = 1370.3, 0.1
DATA = np.array([0.3, -1.2, 2.5, 0.9, 1.4])
KNOTS = np.linspace(0, 4, 9)
HEIGHTS = np.array([0.5, 0.9, 1.4, 1.0, 0.6, 0.8, 0.5, 0.3, 0.2])
LINE, POSITIVE = (-np.inf, np.inf), (0, np.inf)


def spike(x):
    return np.exp(-(((x - FAR) / NARROW) ** 2) / 2) / (NARROW * math.sqrt(2 * pi))


def triangle(x):
    if x < 0 or x > 2:
        return 0
    elif 0 <= x < 1:
        return x
    return 2 - x


def outside_raises(x):
    try:
        return float(interpolate.interp1d(KNOTS, HEIGHTS)(x))
    except ValueError:
        return 0.0


class Ramp(stats.rv_continuous):
    def _pdf(self, x):
        return 2 * x


class Decay(stats.rv_continuous):
    def _pdf(self, x):
        return math.exp(-x)


def within_knots(spline):
    return lambda x: np.where((x >= 0) & (x <= 4), spline(x), 0.0)


def amplitude(m):
    return abs(1 / (m * m - 0.6 + 0.1j) + 0.3 * cmath.exp(1j) / (m * m - 0.61 + 0.006j)) ** 2


# Each with its support, and the range that holds its mass.
CASES = {
    "math": (lambda x: math.exp(-x * x / 2), LINE, (-9, 9)),
    "from math import": (lambda x: exp(-abs(float(x))) / pi, LINE, (-30, 30)),
    "if and elif": (triangle, LINE, (0, 2)),
    "conditional expression": (lambda x: math.exp(-x) if x > 0 else 0.0, LINE, (0, 30)),
    "max and min": (lambda x: max(0, min(1, 2 - abs(x))), LINE, (-2, 2)),
    "a frozen pdf": (stats.beta(2, 6).pdf, LINE, (0, 1)),
    "a sum of pdfs": (lambda x: stats.norm.pdf(x) + stats.t.pdf(x, 30, 3, 0.5), LINE, (-9, 12)),
    "x as a parameter": (lambda p: stats.binom.pmf(2, 10, p) * 9 if 0 < p < 1 else 0, LINE, (0, 1)),
    "a likelihood": (lambda m: 999 * np.exp(stats.norm.logpdf(DATA, m, 2).sum()), LINE, (-9, 9)),
    "a normal cdf": (lambda x: stats.norm.pdf(x) * stats.norm.cdf(3 * x), LINE, (-9, 9)),
    "a gamma sf": (lambda x: stats.gamma.sf(x, 2.5) * stats.beta.cdf(x, 2, 3), POSITIVE, (0, 40)),
    "a subclass": (Ramp(a=0, b=1).pdf, LINE, (0, 1)),
    "ours": (lambda m: 999 * np.exp(rs.Normal(m, 2).logpdf(DATA).sum()), LINE, (-9, 9)),
    "vectorize": (np.vectorize(triangle, otypes=[float]), LINE, (0, 2)),
    "another module": (tracing_helpers.bump, LINE, (-14, 14)),
    "Polynomial": (within_knots(np.polynomial.Polynomial([1, -1, 0.3])), LINE, (0, 4)),
    "interp1d, filled": (
        interpolate.interp1d(KNOTS, HEIGHTS, "cubic", bounds_error=False, fill_value=0),
        LINE, (0, 4),
    ),
    "interp1d, raising": (outside_raises, LINE, (0, 4)),
    "CubicSpline": (within_knots(interpolate.CubicSpline(KNOTS, HEIGHTS)), LINE, (0, 4)),
    "Pchip": (within_knots(interpolate.PchipInterpolator(KNOTS, HEIGHTS)), LINE, (0, 4)),
    "BSpline": (within_knots(interpolate.make_interp_spline(KNOTS, HEIGHTS)), LINE, (0, 4)),
    "kv": (lambda x: x**3 * special.kv(2, x), POSITIVE, (0, 50)),
    "ive": (lambda x: special.ive(1.5, x) * np.exp(-x), POSITIVE, (0, 30)),
    "gammaincc": (lambda x: special.gammaincc(3, x), POSITIVE, (0, 40)),
    "kve and iv": (lambda x: x * special.kve(0.7, x) * special.iv(1, x) * np.exp(-2 * x),
                   POSITIVE, (0, 30)),
    "j0 and j1": (lambda x: (special.j0(x) + special.j1(x)) ** 2 * np.exp(-x), POSITIVE, (0, 30)),
    "gammainc and exp1": (lambda x: special.gammainc(2, x) * special.exp1(x), POSITIVE, (0, 30)),
    "voigt_profile": (lambda x: special.voigt_profile(x, 1, 0.5) * (abs(x) < 20), LINE, (-20, 20)),
    "Hermite": (lambda x: special.eval_hermite(3, x) ** 2 * np.exp(-x * x) / 99, LINE, (-7, 7)),
    "complex values": (lambda m: amplitude(m) / 50 if 0.3 < m < 1.5 else 0, LINE, (0.3, 1.5)),
}  # fmt: skip


def assert_proven_with_a_spike(f, support, bulk):
    target = rs.Target.from_pdf(lambda x: f(x) + spike(x), support)
    draws = rs.RejectionSampler(target, require_proof=True, rng=0).sample(N)
    edges = np.linspace(*bulk, 801)
    heights = [float(f(x)) for x in (edges[1:] + edges[:-1]) / 2]
    mass = np.append(0, np.cumsum(heights * np.diff(edges)))
    assert_share(draws > FAR - 1, 1 / (1 + mass[-1]))
    assert_law(draws[draws < FAR - 1], lambda x: np.interp(x, edges, mass / mass[-1]))


@pytest.mark.parametrize("name", CASES)
def test_proven_with_a_distant_mode(name):
    assert_proven_with_a_spike(*CASES[name])


def test_numba_is_proven_with_a_distant_mode():
    numba = pytest.importorskip("numba")
    assert_proven_with_a_spike(numba.njit(triangle), LINE, (0, 2))


@pytest.mark.parametrize(
    "pmf",
    [
        lambda k, mu: math.exp(-mu) * mu**k / math.gamma(k + 1),
        lambda k, mu: math.exp(k * math.log(mu) - mu - math.lgamma(k + 1)),
        lambda k, mu: math.exp(-mu) * mu**k / math.factorial(k),
        stats.poisson.pmf,
    ],
)
def test_a_pmf_is_proven_with_a_distant_mode(pmf):
    target = rs.Target.from_pmf(lambda k: pmf(k, 5) + (1.0 if k == 987_654 else 0.0), POSITIVE)
    draws = rs.RejectionSampler(target, require_proof=True, rng=0).sample(N)
    assert_share(draws == 987_654, 0.5)
    assert_share(draws == 3, stats.poisson.pmf(3, 5) / 2)


@pytest.mark.parametrize("dist", [stats.poisson(1e6), stats.binom(10**7, 0.3)])
def test_a_wide_discrete_family_is_proven(dist):
    draws = rs.RejectionSampler(dist, require_proof=True, rng=0).sample(N)
    cut = dist.ppf(0.1)
    assert_share(draws <= cut, dist.cdf(cut))


@pytest.mark.parametrize(
    ("pmf", "k", "p"),
    [
        (lambda k: math.comb(2000, k) / 2**2000, 1000, stats.binom.pmf(1000, 2000, 0.5)),
        (lambda k: 300**k / math.factorial(k), 300, stats.poisson.pmf(300, 300)),
        (lambda k: 0.5 ** (k - 1000) if k and math.log10(k) >= 3 else 0, 1000, 0.5),
    ],
)
def test_exact_integer_arithmetic_is_proven(pmf, k, p):
    sampler = rs.RejectionSampler(rs.Target.from_pmf(pmf, POSITIVE), require_proof=True, rng=0)
    assert_share(sampler.sample(N) == k, p)


def test_a_long_table_of_weights_is_proven():
    weights = np.zeros(10**5)
    weights[[3, 77_777]] = 1.0, 3.0
    target = rs.Target.from_pmf(lambda k: weights[k] if k < len(weights) else 0.0, POSITIVE)
    draws = rs.RejectionSampler(target, require_proof=True, rng=0).sample(N)
    assert set(draws) == {3, 77_777}
    assert_share(draws == 3, 0.25)


@pytest.mark.parametrize(
    "dist",
    [
        Ramp(a=0, b=1)(loc=3, scale=2),
        Decay(a=0)(),
        stats.lognorm(0.5, -7, 30),
        stats.triang(0.3, 40, 0.1),
        stats.truncnorm(1, 3, loc=2),
        stats.geninvgauss(2.3, 1.5),
    ],
    ids=lambda dist: type(dist.dist).__name__,
)
def test_a_frozen_object_is_proven(dist):
    draws = rs.RejectionSampler(dist, require_proof=True, rng=0).sample(N)
    cut = np.quantile(draws[:100], 0.3)
    below = integrate.quad(lambda x: dist.dist._pdf(*_standard(dist, x)), dist.support()[0], cut)[0]
    assert_share(draws[100:] < cut, below / dist.dist._parse_args(*dist.args, **dist.kwds)[2])


def _standard(dist, x):
    shapes, loc, scale = dist.dist._parse_args(*dist.args, **dist.kwds)
    return np.float64((x - loc) / scale), *map(np.float64, shapes)


def test_M_is_proven_for_code_with_branches_and_a_frozen_proposal():
    target = rs.Target.from_pdf(lambda x: triangle(x) + 1e-9 * spike(x))
    proposal = stats.laplace(1, 100)
    sampler = rs.RejectionSampler(target, proposal, require_proof=True)
    assert pytest.approx(1 / proposal.pdf(1), rel=0.02) == sampler.M
    heavier = rs.Target.from_pdf(lambda x: triangle(x) + 1e-6 * spike(x))
    least = 1e-6 * spike(FAR) / proposal.pdf(FAR)
    assert least <= rs.RejectionSampler(heavier, proposal, require_proof=True).M < 1.02 * least


def test_a_guard_on_the_whole_batch_is_read_point_by_point():
    f = lambda x: np.zeros_like(x) if np.any(x > 50) else np.exp(-x / 10)
    sampler = rs.RejectionSampler(rs.Target.from_pdf(f, POSITIVE), require_proof=True, rng=0)
    assert_mean(sampler.sample(10 * N), 9.6608)


def log_prior(mu, sigma):
    return 0.0 if -10 < mu < 10 and 0 < sigma < 50 else -np.inf


def log_posterior(mu, sigma):
    lp = log_prior(mu, sigma)
    if not np.isfinite(lp):
        return -np.inf
    return lp + stats.norm.logpdf(np.tile(DATA, 4), mu, sigma).sum()


def test_a_guarded_posterior_is_proven():
    target = rs.Target.from_logpdf(log_posterior, [LINE, LINE])
    mu, _ = rs.RejectionSampler(target, require_proof=True, rng=0).sample(N).T
    assert_law(mu, stats.t(18, DATA.mean(), DATA.std() / math.sqrt(18)).cdf)


def test_multivariate_normals_are_proven_with_a_distant_mode():
    near = stats.multivariate_normal([0, 1], [[1, 0.5], [0.5, 2]])
    pdf = lambda p: near.pdf(p) + stats.multivariate_normal.pdf(p, [FAR, -40], NARROW**2)
    target = rs.Target.from_pdf(pdf, [LINE, LINE])
    draws = rs.RejectionSampler(target, require_proof=True, rng=0).sample(N)
    assert_share(draws[:, 0] > 100, 0.5)
    assert_law(draws[draws[:, 0] < 100, 1], stats.norm(1, math.sqrt(2)).cdf)


def test_one_argument_for_each_axis_is_proven_with_a_distant_mode():
    def pdf(x, y):
        return exp(-x * x - y * y) / pi + (spike(x) if 0 < y < 1 else 0.0)

    target = rs.Target.from_pdf(pdf, [LINE, LINE])
    x, y = rs.RejectionSampler(target, require_proof=True, rng=0).sample(N).T
    assert_share(x > 100, 0.5)
    assert_law(y[x > 100], stats.uniform.cdf)


def test_quad_stays_estimated_and_is_named():
    def f(x):
        return integrate.quad(lambda t: math.exp(-x * x * (1 + t)), 0, 1)[0]

    sampler = rs.RejectionSampler(rs.Target.from_pdf(f, (-3, 3)))
    assert sampler.guarantee == "estimated"
    assert "scipy.integrate.quad at test_tracing_proofs.py:" in sampler.guarantee_reason
    assert "np.trapezoid" in sampler.guarantee_reason and "\n" not in sampler.guarantee_reason
