"""ConditionalSampler's arguments, errors, state and inspection."""

import copy
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from checks import assert_law, assert_share
from scipy import integrate, stats

import rejsamp as rs
from rejsamp import ConditionalSampler, Target
from rejsamp.engine.conditional.run import ConditionalRun


class GammaShape(Target):
    support = (0, None)
    rate = 1.0
    calls = 0

    def logpdf(self, x, shape):
        self.calls += 1
        return (shape - 1) * np.log(x) - self.rate * x


def with_one(value, low=1.0, high=3.0):
    values = np.random.default_rng(0).uniform(low, high, 3000)
    values[1234] = value
    return values


def test_nothing_is_evaluated_before_there_are_parameters():
    target = GammaShape()
    sampler = ConditionalSampler(target)
    assert sampler.sample([]).shape == (0,)
    assert (target.calls, sampler.diagnostics.n_evaluations, sampler.target) == (0, 0, target)


@pytest.mark.parametrize(
    ("a", "b", "size"),
    [
        (2, 3, None),
        (2, 3, ()),
        ([2], 3, None),
        (2, 3, 5),
        ([[1], [2]], [1, 2, 3], None),
        ([1, 2, 3], 2, (4, 3)),
        (np.ones((3, 2), np.float32).T, np.uint8(200), None),
        (np.ones((0, 2)), 1, None),
    ],
)
def test_shapes_follow_numpy(a, b, size):
    sampler = ConditionalSampler(stats.beta)
    expected = np.random.default_rng().beta(a, b, size)
    for ours in (sampler.sample(a, b, size=size), sampler.sample(a, b, size=size)):
        assert (type(ours), np.shape(ours)) == (type(expected), np.shape(expected))


def test_draws_go_to_their_own_rows():
    shape, high = np.array([[1e2], [1e4], [1e6]]), np.where(np.arange(9000) % 2, np.inf, 1e6)
    x = ConditionalSampler(GammaShape(), rng=0).sample(shape, support=(None, high))
    assert np.abs((x - shape) / np.sqrt(shape)).max() < 7
    assert x[2, ::2].max() <= 1e6 < x[2, 1::2].max()


def test_integers_include_both_ends():
    sampler = ConditionalSampler(stats.poisson, rng=0)
    k = sampler.sample(3.0, size=4000, support=(1.5, 3))
    assert k.dtype == np.int64
    assert_share(k == 2, 0.5)
    assert_share(k == 3, 0.5)
    assert [type(sampler.sample(3.0, support=(2, 3))) for _ in range(2)] == [int, int]
    assert sampler.sample(3.0, support=([7, 9], [7, 9])).tolist() == [7, 9]


def test_data_fixed_at_construction():
    data = np.random.default_rng(0).normal(5, 1, 40)
    target = Target.from_logpdf(lambda m, s, y: -np.sum((y - m) ** 2) / (2 * s**2), args=(data,))
    sampler, sigma = ConditionalSampler(target, rng=0), np.linspace(0.5, 3, 5000)
    assert_law((sampler.sample(sigma) - data.mean()) * np.sqrt(40) / sigma, stats.norm.cdf)
    assert sampler.guarantee == "proven"


def test_subclass_of_scipy_written_for_one_number():
    class Decay(stats.rv_continuous):
        def _pdf(self, x, rate):
            return rate * math.exp(-rate * x)

    sampler, rate = ConditionalSampler(Decay(a=0, name="decay"), rng=0), np.linspace(1, 9, 3000)
    assert_law(rate * sampler.sample(rate), stats.expon.cdf)
    assert sampler.guarantee == "proven"


def test_parameter_with_a_default_may_be_given():
    sampler = ConditionalSampler(Target.from_pdf(lambda x, a=1: x**a, (0, 1)), rng=0)
    assert_law(sampler.sample(size=3000), lambda x: x**2)
    assert_law(sampler.sample(4, size=3000), lambda x: x**5)


@pytest.mark.parametrize(
    ("call", "error", "match"),
    [
        (lambda s: s.sample(1), TypeError, r"takes 2 \(a, b\)"),
        (lambda s: s.sample(1, 2, 100), TypeError, "got 3 parameters"),
        (lambda s: s.sample("1", 2), TypeError, "a must be real numbers"),
        (lambda s: s.sample([1, 2], [1, 2, 3]), ValueError, "do not broadcast"),
        (lambda s: s.sample([1, 2], 1, size=3), ValueError, "size"),
        (lambda s: s.sample(1, 1, support=0.5), ValueError, r"\(low, high\)"),
        (lambda s: s.sample([1, -1], 1), ValueError, "Row 1 .* does not allow"),
        (lambda s: ConditionalSampler(lambda x, a: x), TypeError, "from_pdf"),
        (lambda s: ConditionalSampler(rs.Product([rs.Normal()] * 2)), ValueError, "one axis"),
    ],
)
def test_bad_arguments(call, error, match):
    with pytest.raises(error, match=match):
        call(ConditionalSampler(stats.beta))


@pytest.mark.parametrize(
    ("pdf", "support", "value", "match"),
    [
        (lambda x, a: np.exp(-a * x), (0, None), np.nan, "a is NaN"),
        (lambda x, a: np.exp(-a * x), (0, None), 0, "not integrable.* nears inf"),
        (lambda x, a: np.exp(-a * x), (0, None), -1, "not integrable.* nears inf"),
        (lambda x, a: x ** (-1 - a), (1, None), 0, "not integrable.* nears inf"),
        (lambda x, a: x ** (a - 1), (0, 1), 0, "not integrable.* nears 0"),
        (lambda x, a: (1 - x) ** (a - 1), (0, 1), -0.5, "not integrable.* nears 1"),
        (
            lambda x, a: (1 - x) ** (a - 1),
            (0, 1),
            0.1,
            r"about 0.02\d of the mass lies at .*x = 1,",
        ),
        (lambda x, a: x ** (-1 - a), (1, None), 0.01, r"mass lies .*beyond x = 1.07\d*e\+301"),
        (lambda x, a: np.maximum(a - x, 0), (0, 5), -1, "zero everywhere"),
        (lambda x, a: a * np.exp(-x), (0, 5), 0, "zero everywhere"),
        (lambda x, a: np.exp(-((x / a) ** 2)), (None, None), 0, "zero|NaN"),
        (lambda x, a: 1 + x / a, (-1, 1), 0.9, "negative"),
        (lambda x, a: np.sqrt(a - x), (0, 1), 0.9, "is NaN at"),
        (lambda x, a: np.sqrt(a) * np.exp(-x), (0, 1), -1, "NaN"),
        (lambda x, a: x**a * np.exp(-x), (0, None), 1e16, "doubles cannot resolve"),
    ],
)
def test_bad_row_is_named_and_the_sampler_survives(pdf, support, value, match):
    sampler = ConditionalSampler(Target.from_pdf(pdf, support), rng=0)
    for _ in range(2):
        with pytest.raises(rs.DensityError, match=match) as caught:
            sampler.sample(with_one(value))
        assert caught.value.row == 1234
        assert f"Row 1234 (a = {value:.10g}" in str(caught.value)
    with pytest.raises(rs.DensityError, match=match):
        sampler.sample(value)
    assert sampler.verify(2.0, size=2000).passed
    assert sampler.guarantee == "proven"


def test_row_is_an_index_into_the_result():
    with pytest.raises(ValueError, match=r"Row \(0, 1\) .* support is empty") as caught:
        ConditionalSampler(GammaShape()).sample([[1], [2]], support=(None, [1, -1]))
    assert pickle.loads(pickle.dumps(caught.value)).row == (0, 1)


def test_errors_give_x_as_the_user_measures_it():
    target = Target.from_pdf(lambda x, m: 1 / abs(x - m), (0, 10))
    with pytest.raises(rs.DensityError, match=r"m = 7, support \(0, 10\).* nears 7\.") as caught:
        ConditionalSampler(target).sample([20, 7])
    assert (caught.value.row, caught.value.x) == (1, 7)


def test_scalar_code_that_cannot_be_traced():
    target = Target.from_pdf(lambda x, a: integrate.quad(lambda t: t**a, 0, x)[0], (0, 1))
    with pytest.raises(rs.EnvelopeError, match="quad"):
        ConditionalSampler(target, require_proof=True).sample(1)
    sampler, a = ConditionalSampler(target, rng=0), np.tile([1.0, 2.0], 1000)
    assert_law(sampler.sample(a) ** (a + 2), lambda u: u)
    assert sampler.guarantee == "estimated"
    assert "quad" in sampler.guarantee_reason


@pytest.mark.parametrize("shape", [2.0, [2.0, 2.0]])
def test_changed_density_is_noticed(shape):
    target = GammaShape()
    sampler = ConditionalSampler(target)
    sampler.sample(shape)
    target.rate = 2.0
    with pytest.raises(rs.DensityError, match="has changed"):
        sampler.sample(shape)


def test_changed_pmf_is_noticed_though_its_mode_is_not():
    ratio = [0.1]
    sampler = ConditionalSampler(Target.from_pmf(lambda k, a: (a * ratio[0]) ** k, (0, None)))
    sampler.sample(0.5)
    ratio[0] = 0.2
    with pytest.raises(rs.DensityError, match="has changed"):
        sampler.sample(0.5)


def test_set_up_is_paid_once():
    sampler, rng = ConditionalSampler(GammaShape(), rng=0), np.random.default_rng(1)
    sampler.sample(rng.uniform(1, 10, 10**5))
    assert sampler.diagnostics.n_setup_evaluations > 1000
    sampler.reset_diagnostics()
    for shape in rng.uniform(1.1, 9.9, 200):
        sampler.sample(shape)
    sampler.sample(rng.uniform(1.1, 9.9, 5000))
    counts = sampler.diagnostics
    assert counts.n_setup_evaluations < 5
    assert counts.n_accepted == 5200
    assert 0.5 < counts.acceptance_rate < 1


def test_seeds_copies_and_pickles_repeat():
    shape = np.linspace(0.5, 50, 2000)
    first, second = (ConditionalSampler(GammaShape(), rng=7) for _ in range(2))
    assert np.array_equal(first.sample(shape), second.sample(shape))
    second.verify(shape, size=1000)
    second.spawn(1)[0].sample(1000 * shape)
    others = [second, copy.deepcopy(first), pickle.loads(pickle.dumps(first))]
    expected = first.sample(2 * shape)
    assert all(np.array_equal(other.sample(2 * shape), expected) for other in others)


def test_spawned_samplers_are_independent_and_keep_the_hats():
    parent = ConditionalSampler(GammaShape(), rng=0)
    parent.sample(3.0)
    children = parent.spawn(2)
    x, y = (child.sample(3.0, size=5000) for child in children)
    assert_share((x > stats.gamma.median(3)) == (y > stats.gamma.median(3)), 0.5)
    assert children[0].diagnostics.n_accepted == 5000
    assert children[0].diagnostics.n_setup_evaluations < 5


def test_threads_may_share_a_sampler():
    sampler = ConditionalSampler(GammaShape(), rng=0)
    shapes = [np.linspace(1, 2, 3000) * 5.0**i for i in range(6)]
    with ThreadPoolExecutor(3) as pool:
        x = np.concatenate(list(pool.map(sampler.sample, shapes)))
    assert_law(stats.gamma.cdf(x, np.concatenate(shapes)), lambda u: u)
    assert sampler.diagnostics.n_accepted == len(x)


def test_verify_passes_a_right_sampler_and_fails_a_wrong_one(monkeypatch):
    sampler, shape = ConditionalSampler(GammaShape(), rng=0), np.geomspace(0.5, 100, 500)
    report = sampler.verify(shape, size=40_000)
    assert report.passed
    assert not report.unchecked
    assert sampler.diagnostics.n_proposed == 0
    monkeypatch.setattr(ConditionalRun, "accepted", lambda *args: np.ones(args[2].size, bool))
    assert not sampler.verify(shape, size=40_000)["Kolmogorov-Smirnov"].passed


@pytest.mark.parametrize(
    "pdf",
    [
        lambda x, a: np.exp(-a[:, None] * x[:, None] * np.arange(1, 3)).sum(axis=1),
        lambda x, a: np.array([math.exp(-p * q) for p, q in zip(x, a, strict=True)]),
        lambda x, a: np.exp(-x * a.astype(float)),
        lambda x, a: np.exp(-x) * (1 + np.exp(-1 / (a - 1))),
    ],
)
def test_verify_passes_parameters_as_sampling_does(pdf):
    report = ConditionalSampler(Target.from_pdf(pdf, (0, None)), rng=0).verify([1, 2], size=4000)
    assert report["Kolmogorov-Smirnov"].passed
    assert report.passed
    assert not report.unchecked


def test_verify_says_when_a_row_is_too_rough_for_quadrature():
    target = Target.from_pmf(lambda k, q: (1 + k * k % 7) * q**k, (0, 10**7))
    report = ConditionalSampler(target, rng=0).verify(1 - 1e-6, size=5000)
    assert report.passed
    assert report["fine detail"] in report.unchecked


def test_verify_reports_a_bad_row():
    report = ConditionalSampler(GammaShape()).verify([1, -1])
    assert "Row 1" in report["drawing"].detail
    assert not report.passed
