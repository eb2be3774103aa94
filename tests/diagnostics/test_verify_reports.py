"""verify passes right samplers, fails wrong ones for the right cause, and disturbs nothing."""

import html
import math

import numpy as np
import pytest
from checks import untraceable
from inspected import PLANE, RIGHT, Bell, Liar, disk, normals, square
from scipy import special, stats

import rejsamp as rs


def failed(report):
    assert report.passed == (not report.failures) == bool(report)
    return {check.name for check in report.failures}


@pytest.mark.parametrize("name", RIGHT)
def test_a_right_sampler_passes(name):
    report = RIGHT[name]().verify(3000 if name == "seldom accepted" else 20_000)
    assert report.passed, report
    assert report["acceptance rate"].passed
    assert report.false_alarm_rate == 1e-5


@pytest.mark.parametrize(
    ("target", "unchecked"),
    [
        (rs.Exponential(), set()),
        (rs.StudentT(1.3), {"mean", "variance"}),
        (rs.StudentT(3), {"variance"}),
        (rs.Cauchy(), {"mean", "variance"}),
    ],
)
def test_moments_are_tested_only_where_they_can_be(target, unchecked):
    report = rs.RejectionSampler(target, rng=0).verify()
    assert {check.name for check in report.unchecked} == unchecked
    assert ("not checked" in str(report)) == bool(unchecked)


def test_without_a_quadrature_the_report_says_so_and_a_reference_still_serves(monkeypatch):
    def refuse(*args):
        raise rs.DensityError("not integrable")

    monkeypatch.setattr("rejsamp.diagnostics.verify.run.Quadrature", refuse)
    sampler = rs.RejectionSampler(Bell(), rng=0)
    report = sampler.verify(5000)
    assert {"moments", "distribution"} <= {check.name for check in report.unchecked}
    assert "give a reference" in str(report)
    assert sampler.verify(5000, reference=stats.norm())["Kolmogorov-Smirnov"].passed
    assert "Kolmogorov-Smirnov" in failed(sampler.verify(5000, reference=stats.norm(0.2)))
    with pytest.raises(rs.DensityError, match="not integrable"):
        sampler.verify(5000, reference=Bell())


def test_a_proposal_that_draws_from_another_density_fails():
    liar = Liar(rs.Normal(0, 2), rs.Normal(0.2, 2))
    report = rs.RejectionSampler(Bell(), liar, rng=0).verify()
    assert {"mean", "Kolmogorov-Smirnov"} <= failed(report)
    assert report["envelope"].passed


def test_a_proposal_that_never_draws_in_one_tail_fails():
    class Clipped(rs.Proposal):
        def logpdf(self, x):
            return rs.Normal(0, 2).logpdf(x)

        def sample(self, size, rng):
            return 2 * special.ndtri(rng.uniform(0, special.ndtr(3.3 / 2), size))

    assert failed(rs.RejectionSampler(Bell(), Clipped(), rng=0).verify()) == {
        "acceptance rate",
        "upper tail",
    }


def test_an_integer_proposal_that_leaves_out_its_last_value_fails():
    class Die(rs.Proposal):
        support = (1, 6)

        def pmf(self, k):
            return np.full(np.shape(k), 1 / 6)

        def sample(self, size, rng):
            return rng.integers(1, 6, size)

    target = rs.Target.from_pmf(lambda k: 1.0 * k, (1, 6))
    assert {"chi-square", "mean"} <= failed(rs.RejectionSampler(target, Die(), rng=0).verify(5000))


@pytest.mark.parametrize(
    "actual",
    [
        rs.MultivariateNormal([0.4, 0], 4),
        rs.MultivariateNormal([0, 0], 2.5),
        rs.MultivariateNormal([0, 0], [[4, 1], [1, 4]]),
    ],
    ids=["shifted", "narrow", "correlated"],
)
def test_a_lying_proposal_fails_in_the_plane(actual):
    target = rs.Target.from_logpdf(lambda x: -np.sum(x**2, axis=-1) / 2, PLANE)
    report = rs.RejectionSampler(target, Liar(normals(2, 4), actual), rng=0).verify(50_000)
    assert "invariance" in failed(report)


@pytest.mark.parametrize(
    ("target", "honest"), [(Bell(), rs.Cauchy()), (disk(), square())], ids=["line", "plane"]
)
def test_an_unnormalised_proposal_fails_on_its_rate_alone(target, honest):
    report = rs.RejectionSampler(target, Liar(honest, honest, 1.25), rng=0).verify(20_000)
    assert failed(report) == {"acceptance rate"}
    assert "not normalised" in report["acceptance rate"].detail


@pytest.mark.parametrize("make", [rs.RejectionSampler, rs.AdaptiveRejectionSampler])
@pytest.mark.parametrize("error", [-0.01, 0.0, 0.01])
def test_a_wrong_log_normalizer_is_named(make, error):
    target = Bell()
    target.log_normalizer = math.log(2 * math.pi) / 2 + error
    report = make(target, rng=0).verify(20_000)
    assert failed(report) == ({"acceptance rate"} if error else set())
    assert ("integral is near 0.9189385" in report["acceptance rate"].detail) == bool(error)


@pytest.mark.parametrize(
    ("name", "right", "wrong"),
    [
        ("squeeze", stats.norm(), stats.norm(0, 1.05)),
        ("squeeze", rs.Normal(), rs.StudentT(20)),
        ("squeeze", special.ndtr, stats.logistic(0, 0.55).cdf),
        ("squeeze", lambda x: (1 + math.erf(x / 2**0.5)) / 2, lambda x: (1 + math.erf(x)) / 2),
        ("squeeze", Bell(), rs.Normal().truncate(-3, 3)),
        ("pareto", stats.pareto(0.1), stats.pareto(0.11)),
        ("poisson", stats.poisson(4), stats.poisson(4.15)),
        ("poisson", stats.poisson(4).cdf, stats.poisson(4, loc=1).cdf),
        ("zipf", stats.zipf(2.5), stats.zipf(2.7)),
        ("adaptive", stats.norm, stats.norm(0.08)),
        ("three axes", stats.multivariate_normal(np.zeros(3)), normals(3, 1.15)),
        (
            "three axes",
            rs.Target.from_logpdf(lambda x: -np.sum(x**2, axis=-1) / 2),
            rs.Target.from_logpdf(lambda x: -np.sum(x**2, axis=-1) / 2.5),
        ),
        ("disk", disk(), rs.Region(lambda x: np.sum(x**2, axis=-1) < 0.9, [(-1, 1)] * 2)),
        (
            "three axes",
            lambda x: special.ndtr(x).prod(axis=-1),
            lambda x: special.ndtr(x - 0.1).prod(axis=-1),
        ),
    ],
)
def test_the_right_reference_passes_and_a_wrong_one_fails(name, right, wrong):
    sampler = RIGHT[name]()
    report = sampler.verify(20_000, right)
    assert report.passed, report
    assert failed(sampler.verify(20_000, reference=wrong)) - {"acceptance rate", "envelope"}


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"size": 10}, ValueError, "at least 100"),
        ({"size": 1000.5}, ValueError, "whole number"),
        ({"reference": "norm"}, TypeError, "distribution or a cdf"),
        ({"reference": rs.Normal}, TypeError, "instance"),
        ({"reference": stats.gamma}, TypeError, "shape parameters"),
        ({"reference": stats.poisson(3)}, TypeError, "on the integers"),
        ({"reference": normals(2)}, TypeError, "2-dimensional"),
        ({"reference": stats.norm.logpdf}, ValueError, "from 0 to 1"),
    ],
)
def test_bad_arguments_are_refused(arguments, error, message):
    with pytest.raises(error, match=message):
        rs.RejectionSampler(Bell(), rng=0).verify(**{"size": 1000, **arguments})


def test_the_budget_holds():
    sampler = rs.RejectionSampler(Bell(), rs.Cauchy(), max_proposals=5000, rng=0)
    with pytest.raises(rs.BudgetError, match="smaller size"):
        sampler.verify()
    assert sampler.verify(1000).passed


def bumped_after_set_up(factor, width):
    """A probed sampler whose target then changes on a stretch that it does not watch."""
    bump = {"factor": 1.0}

    def pdf(x):
        return np.exp(-(x**2) / 2) * np.where(np.abs(x - 2.6) < width, bump["factor"], 1.0)

    sampler = rs.RejectionSampler(rs.Target.from_pdf(untraceable(pdf)), rng=0)
    bump["factor"] = factor
    return sampler


@pytest.mark.parametrize(
    ("factor", "side"), [(3, "above the envelope"), (0.3, "below the squeeze")]
)
def test_the_scan_finds_what_the_draws_do_not_meet(factor, side):
    report = bumped_after_set_up(factor, 0.002).verify(200)
    assert failed(report) == {"envelope"}
    assert f"{side} at x = 2.6" in report["envelope"].detail.replace("2.59", "2.6")
    assert bumped_after_set_up(1, 0.002).verify(200).passed


def test_a_repair_is_a_failure_and_leaves_the_sampler_unrepaired():
    sampler = bumped_after_set_up(30, 0.15)
    log_M = sampler.log_M
    # Only proposals in the gap are tested. About one in 1,600 falls there and on the bump.
    report = sampler.verify(30_000)
    assert failed(report) == {"drawing", "envelope"}
    assert "EnvelopeWarning" in report["drawing"].detail
    assert sampler.log_M == log_M


def test_an_error_while_drawing_is_a_failure():
    class Moving(rs.Target):
        centre = 0.0

        def logpdf(self, x):
            return -((x - self.centre) ** 2)

    for make in (rs.RejectionSampler, rs.AdaptiveRejectionSampler):
        sampler = make(Moving(), rng=0)
        sampler.target.centre = 1.0
        assert "has changed" in sampler.verify(5000)["drawing"].detail
        with pytest.raises(rs.DensityError, match="has changed"):
            sampler.sample(5000)


def test_a_hull_over_a_target_that_is_not_log_concave_fails():
    class Shoulder(Bell):
        def logpdf(self, x):
            return np.logaddexp(-(x**2) / 2, -50 * (x - 3.5) ** 2)

    sampler = rs.AdaptiveRejectionSampler(Shoulder(), points=[-1, 1], rng=0)
    report = sampler.verify(20_000)
    assert failed(report) == {"drawing", "envelope"}
    assert "NotLogConcaveError" in report["drawing"].detail


@pytest.mark.parametrize("name", ["double well", "probed jump", "poisson", "disk", "adaptive"])
def test_verify_disturbs_nothing(name):
    sampler, twin = RIGHT[name](7), RIGHT[name](7)
    assert np.array_equal(sampler.sample(10), twin.sample(10))
    sampler.verify(5000)
    assert (sampler.diagnostics, sampler.log_M) == (twin.diagnostics, twin.log_M)
    for size in (10, 5000):
        assert np.array_equal(sampler.sample(size), twin.sample(size))
    assert sampler.diagnostics == twin.diagnostics
    assert np.array_equal(sampler.spawn(1)[0].sample(50), twin.spawn(1)[0].sample(50))


@pytest.mark.parametrize("name", ["double well", "adaptive"])
def test_reports_follow_the_seed_and_each_call_has_new_draws(name):
    sampler = RIGHT[name](3)
    first = sampler.verify(1000)
    assert first == RIGHT[name](3).verify(1000)
    assert first != sampler.verify(1000)


def test_the_printed_and_the_notebook_forms():
    class Named(Bell):
        def __repr__(self):
            return "<b>A & B</b>"

    sampler = rs.RejectionSampler(Named(), rng=0)
    report = sampler.verify(5000, rs.Normal(1, 1))
    for text in (str(report), html.unescape(report._repr_html_())):
        for part in ("<b>A & B</b>: FAILED", "5,000 draws", "1e-05", "upper tail", "loc=1.0"):
            assert part in text
    assert "<b>" not in report._repr_html_()
    sampler.sample(1234)
    assert "1,234" in sampler.diagnostics._repr_html_()
