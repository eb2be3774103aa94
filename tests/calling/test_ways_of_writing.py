"""However a density is written, it gives the same law or an error that names the cause."""

import dataclasses
import decimal
import math

import attrs
import numpy as np
import pandas as pd
import pytest
import sympy
from checks import assert_counts, assert_law, grid_cdf, untraceable
from scipy import interpolate, special, stats

import rejsamp as rs

INF = np.inf
LINE = (-INF, INF)
NORMAL, EXPONENTIAL = special.ndtr, stats.expon.cdf
TRIANGLE = stats.triang(0.5, -1, 2).cdf
T = sympy.Symbol("t")
DATA = np.random.default_rng(0).normal(size=50)
KDE = stats.gaussian_kde(DATA)


def branching(x):
    if x < 0:
        return 0
    return math.exp(-x)


def through_a_mask(x):
    y = np.zeros_like(x)
    y[x > 0] = np.exp(-x[x > 0])
    return y


def with_asarray(x):
    x = np.asarray(x, dtype=float)
    y = np.zeros(x.shape)
    y[x > 0] = np.exp(-x[x > 0])
    return y


def in_place(x):
    x *= x
    x /= -2
    return np.exp(x)


def guarded(x):
    return np.zeros_like(x) if np.any(x < 0) else np.exp(-x)


class Bell(stats.rv_continuous):
    def _pdf(self, x):
        return np.exp(-x * x / 2) / math.sqrt(2 * math.pi)


# fmt: off
PDFS = {
    "math": (lambda x: math.exp(-x * x / 2), LINE, NORMAL),
    "if, with an int 0": (branching, LINE, EXPONENTIAL),
    "max": (lambda x: max(0, 1 - abs(x)), LINE, TRIANGLE),
    "vectorize": (np.vectorize(branching), LINE, EXPONENTIAL),
    "vectorize, scaled": (lambda x: 2.0 * np.vectorize(branching)(x), LINE, EXPONENTIAL),
    "where": (lambda x: np.where(x > 0, np.exp(-x), 0), LINE, EXPONENTIAL),
    "inverted mask": (lambda x: np.where(~(x > 0), 0.0, 1.0) * np.exp(-abs(x)), LINE, EXPONENTIAL),
    "piecewise": (lambda x: np.piecewise(x, [x > 0], [lambda x: np.exp(-x), 0]), LINE, EXPONENTIAL),
    "select": (lambda x: np.select([x < -1, x < 0, x < 1], [0, 1 + x, 1 - x]), LINE, TRIANGLE),
    "clip": (lambda x: np.clip(1 - abs(x), 0, None), LINE, TRIANGLE),
    "interp": (lambda x: np.interp(x, [-1, 0, 1], [0, 1, 0]), LINE, TRIANGLE),
    "times a mask": (lambda x: (x > 0) * np.exp(-x), LINE, EXPONENTIAL),
    "through a mask": (through_a_mask, LINE, EXPONENTIAL),
    "asarray": (with_asarray, LINE, EXPONENTIAL),
    "a guard on the whole array": (guarded, LINE, EXPONENTIAL),
    "scipy.stats": (lambda x: stats.norm.pdf(x, 0, 1), LINE, NORMAL),
    "scipy.special": (lambda x: special.expit(x) * special.expit(-x), LINE, stats.logistic.cdf),
    "interp1d": (interpolate.interp1d([-1, 0, 1], [0, 1, 0]), (-1, 1), TRIANGLE),
    "gaussian_kde": (KDE, LINE, grid_cdf(KDE.logpdf, -8, 8, 4001)),
    "rv_continuous": (Bell().pdf, LINE, NORMAL),
    "lambdify": (sympy.lambdify(T, sympy.exp(-(T**2) / 2)), LINE, NORMAL),
    "a constant": (lambda x: 1, [0, 1], stats.uniform.cdf),
    "a list": (lambda x: [math.exp(-t * t / 2) for t in x], LINE, NORMAL),
    "a column": (lambda x: np.exp(-x * x / 2)[:, None], LINE, NORMAL),
    "float32": (lambda x: np.exp(-x * x / 2).astype(np.float32), LINE, NORMAL),
    "bool": (lambda x: (x > 0) & (x < 1), np.array([-3, 3]), stats.uniform.cdf),
    "Series": (lambda x: pd.Series(np.exp(-x * x / 2)), LINE, NORMAL),
    "Decimal": (lambda x: (-(decimal.Decimal(x) ** 2) / 2).exp(), (-9, 9), NORMAL),
    "overflow far out": (lambda x: math.exp(-x - math.exp(-x)), LINE, stats.gumbel_r.cdf),
    "log at an end": (lambda x: math.exp(math.log(x) - x), (0, INF), stats.gamma(2).cdf),
    "in place": (in_place, LINE, NORMAL),
    "far from the origin": (lambda x: math.exp(-((x - 4321.7) ** 2) / 2), LINE,
                            stats.norm(4321.7).cdf),
}
# fmt: on
TRACEABLE = {"where", "inverted mask", "piecewise", "select", "clip", "interp", "times a mask"}
TRACEABLE |= {"through a mask", "asarray", "scipy.special", "lambdify", "a constant", "in place"}


@pytest.mark.parametrize("name", PDFS)
def test_a_pdf(name):
    function, support, cdf = PDFS[name]
    sampler = rs.RejectionSampler(rs.Target.from_pdf(function, support), rng=0)
    assert_law(sampler.sample(30_000), cdf)
    if name in TRACEABLE:
        assert sampler.guarantee == "proven"


@pytest.mark.parametrize("n", [1, 2, 4, 5, 6, 7, 8, 12, 50])
@pytest.mark.parametrize("total", [np.sum, math.fsum])
def test_a_sum_over_data_is_read_point_by_point(n, total):
    data = DATA[:n]
    target = rs.Target.from_logpdf(lambda mu: -total((data - mu) ** 2) / 2 - mu**2 / 2)
    sampler = rs.RejectionSampler(target, rng=0)
    assert sampler.guarantee == "proven"
    assert_law(sampler.sample(20_000), stats.norm(data.sum() / (n + 1), (n + 1) ** -0.5).cdf)


def forgiving(k):
    try:
        return math.pow(1.4, k) / math.factorial(k)
    except Exception:
        return 0.0


@pytest.mark.parametrize(
    ("pmf", "high", "law"),
    [
        (forgiving, 100, stats.poisson(1.4)),
        (lambda k: 0.5**k if isinstance(k, int) else 0, 100, stats.geom(0.5, loc=-1)),
        (lambda k: math.comb(2000, k) / 2**2000, 2000, stats.binom(2000, 0.5)),
        (lambda k: 300**k / math.factorial(k), 2000, stats.poisson(300)),
    ],
)
def test_a_pmf_that_needs_pythons_integers(pmf, high, law):
    sampler = rs.RejectionSampler(rs.Target.from_pmf(pmf, (0, high)), rng=0)
    assert_counts(np.bincount(sampler.sample(20_000), minlength=2001), law.pmf(np.arange(2001)))


def test_a_pdf_that_cancels_to_a_negative_value_where_its_graph_does_not():
    debye = rs.Target.from_pdf(lambda x: (np.exp(-x * x) - 1 + x * x) / x**4, (0, 5))
    cdf = grid_cdf(lambda x: np.log((np.expm1(-x * x) + x * x) / x**4), 1e-5, 5)
    assert_law(rs.RejectionSampler(debye, rng=0).sample(20_000), cdf)


def unpacked(x):
    a, b = x
    return -(a**2) / 2 - (b - a) ** 2 / 2


@pytest.mark.parametrize(
    "logpdf",
    [
        lambda x: -(x[:, 0] ** 2) / 2 - (x[:, 1] - x[:, 0]) ** 2 / 2,
        lambda x: -(x[..., 0] ** 2) / 2 - (x[..., 1] - x[..., 0]) ** 2 / 2,
        lambda x: -(x[0] ** 2) / 2 - (x[1] - x[0]) ** 2 / 2,
        lambda x: -(x @ np.array([[2, -1], [-1, 1]]) @ x) / 2,
        lambda x: -math.pow(x[0], 2) / 2 - math.pow(x[1] - x[0], 2) / 2,
        lambda x: unpacked(x.T),
        unpacked,
    ],
)
def test_two_dimensions(logpdf):
    x = rs.RejectionSampler(rs.Target.from_logpdf(logpdf, [LINE] * 2), rng=0).sample(20_000)
    assert_law(x[:, 0], NORMAL)
    assert_law(x[:, 1] - x[:, 0], NORMAL)


def test_plain_attrs_and_data_classes():
    class Plain(rs.Target):
        def __init__(self, rate):
            self.rate, self.support = rate, (0, INF)

        def pdf(self, x):
            return np.exp(-self.rate * x)

    @attrs.frozen
    class Frozen(rs.Target):
        rate: float
        support = (0, None)

        def logpdf(self, x):
            return -self.rate * x

    @dataclasses.dataclass
    class Data(rs.Target):
        rate: float

        @property
        def support(self):
            return (0, INF)

        def logpdf(self, x):
            return -self.rate * x

    for kind in (Plain, Frozen, Data):
        target = kind(2.0)
        assert (target.pdf(1.0), target.logpdf(1.0)) == pytest.approx((math.exp(-2), -2))
        assert_law(2 * rs.RejectionSampler(target, rng=0).sample(10_000), EXPONENTIAL)


def test_targets_and_proposals_are_abstract():
    for kind in (rs.Target, rs.Proposal, type("Empty", (rs.Target,), {})):
        with pytest.raises(TypeError, match="abstract"):
            kind()


def test_truncation_keeps_the_values():
    whole = rs.Target.from_pdf(lambda x, scale: math.exp(-x / scale), (0, INF), args=(2,))
    part = whole.truncate(-5, 3)
    assert (part.support, part.log_normalizer) == ((0, 3), None)
    assert part.pdf([1, 4]) == pytest.approx([math.exp(-0.5), 0])
    with pytest.raises(ValueError, match="outside the support"):
        whole.truncate(-5, -1)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (
            lambda x: np.exp(-x * x) * (1 + 0.1 * np.random.default_rng().random()),
            "different values",
        ),
        (lambda x: np.exp(-x * x) / np.sum(np.exp(-x * x)), "other points"),
        (lambda x: np.exp(-((x - DATA) ** 2)), "one number for each point"),
        (lambda x: None, "must return numbers"),
        (lambda x: math.sqrt(1 - x * x), "ValueError.*declare the support"),
        (lambda x: math.exp(50 * x * x), "not integrable"),
        (untraceable(lambda x: np.exp(-((x - 123456789.1) ** 2) * 1e6)), "a narrower support"),
        (interpolate.interp1d([-1, 0, 1], [1, 2, 1]), "declare the support"),
    ],
)
def test_what_cannot_be_read_is_refused(function, cause):
    with pytest.raises(rs.DensityError, match=cause):
        rs.RejectionSampler(rs.Target.from_pdf(function))


def test_a_bug_in_the_density_reaches_its_author():
    with pytest.raises(NameError, match="undefined_name"):
        rs.RejectionSampler(rs.Target.from_pdf(lambda x: undefined_name * x))  # noqa: F821


def test_tables_and_data():
    x, y = np.linspace(0, 1, 20_001), np.random.default_rng(0).random(20_001)
    y[5000:9000] = 0
    steps = stats.rv_histogram(([1, 0, 3], [0, 1, 2, 5]), density=False)
    for target, cdf in (
        (
            rs.Tabulated(pd.Series(x[::-1]), list(y[::-1])),
            grid_cdf(lambda t: np.log(np.interp(t, x, y)), 0, 1),
        ),
        (rs.Histogram([1, 0, 3], [0, 1, 2, 5]), steps.cdf),
        (rs.KernelDensity(DATA), PDFS["gaussian_kde"][2]),
        (rs.KernelDensity(DATA).truncate(0, 1), grid_cdf(KDE.logpdf, 0, 1, 2001)),
    ):
        sampler = rs.RejectionSampler(target, require_proof=True, rng=0)
        assert_law(sampler.sample(100_000), cdf)
        assert sampler.diagnostics.acceptance_rate > 0.9


@pytest.mark.filterwarnings("ignore::rejsamp.EnvelopeWarning")
@pytest.mark.parametrize(
    "dist",
    [
        stats.arcsine(63.2, 41), stats.burr(10.5, 4.3, -97.1, 0.1), stats.dgamma(1.1, 12.5, 3),
        stats.dweibull(2.07, -55, 0.3), stats.genpareto(0.1, 88, 100), stats.gumbel_l(99.5, 0.1),
        stats.johnsonsb(4.3, 3.2, -3, 7), stats.levy(-71.3, 0.2), stats.loggamma(0.41, 5, 60),
        stats.lognorm(0.95, 31.4, 0.15), stats.moyal(-20, 2), stats.norm(-83.37, 0.1),
        stats.t(2.7, 47.1, 0.11), stats.trapezoid(0.2, 0.8, 9, 9), stats.wald(1.5, 25),
    ],
    ids=lambda dist: dist.dist.name,
)  # fmt: skip
def test_part_of_scipys_catalogue(dist):
    target = rs.Target.from_pdf(lambda x: dist.pdf(x), dist.support())
    assert_law(rs.RejectionSampler(target, rng=0).sample(30_000), dist.cdf)
