"""The sampler's interface: sizes, seeds, counts, budgets, and repair."""

import json
import math
import pickle
import subprocess
import sys

import attrs
import numpy as np
import pytest
from checks import assert_law, assert_share, untraceable
from scipy import special, stats

import rejsamp as rs


def automatic(rng=0, **options):
    return rs.RejectionSampler(rs.Normal(), rng=rng, **options)


def classic(rng=0, **options):
    return rs.RejectionSampler(rs.Normal(), rs.Cauchy(), rng=rng, **options)


both = pytest.mark.parametrize("make", [automatic, classic])


@both
def test_sizes_are_numpys(make):
    sampler = make()
    assert type(sampler.sample()) is float
    for size, shape in [
        (0, (0,)),
        (3, (3,)),
        ((), ()),
        ((2, 0), (2, 0)),
        ([50, 60], (50, 60)),
        (1e4, (10_000,)),
    ]:
        assert sampler.sample(size).shape == shape
    for size in (-1, 2.5, (2, -1), math.nan):
        with pytest.raises(ValueError, match="size"):
            sampler.sample(size)


@pytest.mark.parametrize(
    "options",
    [
        {"M": 0},
        {"M": -1},
        {"M": math.nan},
        {"M": math.inf},
        {"M": 2, "log_M": 1},
        {"log_M": math.nan},
        {"max_proposals": 0},
    ],
)
def test_bad_options(options):
    with pytest.raises(ValueError, match="M|max_proposals"):
        classic(**options)


@pytest.mark.parametrize(
    "support", [(1, 1), (2, 1), (0, math.nan), (1, 2, 3), "ab", [(0, 1), (1, 0)]]
)
def test_bad_supports(support):
    with pytest.raises(ValueError, match="support"):
        rs.Target.from_pdf(np.exp, support)


def mixed_calls(sampler, between=lambda: None):
    draws = []
    for size in (None, 3, None, 5000, 1500, None, 70_000, 2):
        draws.append(np.atleast_1d(sampler.sample(size)))
        between()
    return np.concatenate(draws)


@both
def test_a_seed_fixes_the_draws_whatever_is_read_between(make):
    watched = make()

    def look():
        assert watched.diagnostics == watched.diagnostics
        assert watched.M > 0
        watched.trials(10)
        watched.spawn(1)[0].sample(10)
        watched.proposal.sample(3, np.random.default_rng(0))

    undisturbed = make()
    assert np.array_equal(mixed_calls(undisturbed), mixed_calls(watched, look))
    for field in ("n_accepted", "n_proposed", "n_squeezed", "n_evaluations"):
        assert getattr(watched.diagnostics, field) == getattr(undisturbed.diagnostics, field)
    assert not np.isin(mixed_calls(make(1)), mixed_calls(make(0))).any()


def test_keys_come_from_the_generator_and_not_from_global_state():
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    rng = np.random.default_rng(0)
    first, second = automatic(rng), automatic(rng)
    assert first.sample() != second.sample()
    assert automatic(None).sample() != automatic(None).sample()
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


@both
def test_small_calls_have_the_law_and_exact_counts(make):
    sampler = make()
    draws = [np.atleast_1d(sampler.sample(size)) for size in [None, None, 1, 7, None, 40] * 600]
    x, found = np.concatenate(draws), sampler.diagnostics
    assert len(np.unique(x)) == len(x) == found.n_accepted
    assert found.n_proposed == found.n_accepted + found.n_rejected
    assert_law(x, special.ndtr)
    assert_share(np.arange(found.n_proposed) < found.n_accepted, found.theoretical_rate)


def test_proposals_are_counted_up_to_the_last_draw_only():
    proposed = []

    class Recorded(rs.Proposal):
        support = (0, 1)
        pdf = lambda self, x: 1.0

        def sample(self, size, rng):
            proposed.extend(x := rng.random(size))
            return x

    for size in (None, 10, 5000):
        sampler = rs.RejectionSampler(rs.Beta(2, 5), Recorded(), rng=0)
        proposed.clear()
        last = np.atleast_1d(sampler.sample(size))[-1]
        assert sampler.diagnostics.n_proposed == proposed.index(last) + 1


@pytest.mark.parametrize("proposal", [None, rs.Cauchy()])
def test_evaluations_are_those_that_the_function_sees(proposal):
    calls = []

    def pdf(x):
        value = math.exp(-(float(x) ** 2) / 2) if abs(x) < 100 else 0.0
        calls.append(x)
        return value

    sampler = rs.RejectionSampler(rs.Target.from_pdf(untraceable(pdf)), proposal, rng=0)
    in_setup = len(calls)
    before = sampler.diagnostics
    assert before.n_evaluations == before.n_setup_evaluations == pytest.approx(in_setup, abs=30)
    calls.clear()
    mixed_calls(sampler)
    n_calls = len(calls)
    assert sampler.diagnostics.n_evaluations - before.n_evaluations == n_calls


@both
@pytest.mark.parametrize("sizes", [[10_000], [1] * 10_000, [3_000_000, 10] * 3], ids=len)
def test_history(make, sizes):
    sampler = make()
    for size in sizes:
        sampler.sample(size)
    found = sampler.diagnostics
    assert 20 <= len(found.acceptance_history) <= 2048
    assert np.mean(found.acceptance_history) == pytest.approx(found.acceptance_rate, abs=0.01)
    assert found.acceptance_history.std() > 0


@both
def test_diagnostics_are_an_immutable_printable_snapshot(make):
    sampler = make()
    assert json.loads(json.dumps(sampler.diagnostics.as_dict(), allow_nan=False))["n_accepted"] == 0
    sampler.sample(12_345)
    found = sampler.diagnostics
    sampler.sample()
    assert found.n_accepted == json.loads(json.dumps(found.as_dict()))["n_accepted"] == 12_345
    assert "12,345" in str(found)
    with pytest.raises(attrs.exceptions.FrozenInstanceError):
        found.n_accepted = 0
    sampler.reset_diagnostics()
    sampler.sample()
    assert sampler.diagnostics.n_accepted == 1


def test_the_integral_is_estimated_across_changing_envelopes():
    sampler = rs.RejectionSampler(rs.Target.from_logpdf(lambda x: 1000 - x * x / 2), rng=0)
    log_Ms = {sampler.log_M for size in (10, 30_000, 10**6, 5 * 10**6) if len(sampler.sample(size))}
    found = sampler.diagnostics
    assert len(log_Ms) > 1
    assert (
        abs(found.log_normalizer - 1000 - math.log(2 * math.pi) / 2)
        < 4.5 * found.log_normalizer_error
    )


@both
def test_trials(make):
    sampler = make()
    trials = sampler.trials(50_000)
    assert np.array_equal(trials.accepted, trials.heights < stats.norm.pdf(trials.points))
    assert_law(trials.heights / (sampler.M * sampler.proposal.pdf(trials.points)), lambda u: u)
    assert_law(trials.points[trials.accepted], special.ndtr)
    assert sampler.diagnostics.n_proposed == 0


@both
def test_spawned_samplers_are_independent_and_reproducible(make):
    parent = make()
    parent.sample(10)
    family = [*parent.spawn(2), *parent.spawn(1)]
    assert [(child.M, child.diagnostics.n_accepted) for child in family] == [(parent.M, 0)] * 3
    draws = np.array([member.sample(5000) for member in [*family, parent]])
    assert len(np.unique(draws)) == draws.size
    again = make()
    again.sample(10)
    assert np.array_equal(again.spawn(3)[2].sample(5000), draws[2])


@both
def test_a_pickle_carries_on_where_it_left_off(make):
    sampler = make()
    sampler.sample()
    assert np.array_equal(mixed_calls(pickle.loads(pickle.dumps(sampler))), mixed_calls(sampler))


@pytest.mark.parametrize("size", [100, 100_000])
def test_the_budget_is_for_each_call_and_leaves_the_sampler_usable(size):
    sampler = classic(max_proposals=int(size * 1.2))
    with pytest.raises(rs.BudgetError, match="max_proposals"):
        sampler.sample(size)
    for _ in range(4):
        sampler.sample(size // 2)
    assert sampler.diagnostics.n_accepted == 2 * size


def test_a_hopeless_call_ends_early():
    sampler = rs.RejectionSampler(rs.Normal().truncate(7, 8), rs.Normal(), rng=0)
    with pytest.raises(rs.BudgetError):
        sampler.sample(1000)
    assert sampler.diagnostics.n_evaluations < 100_000


@pytest.mark.parametrize("size", [100, 100_000])
@pytest.mark.parametrize("proposal", [None, rs.Cauchy()])
def test_a_changed_target_is_an_error(proposal, size):
    data = np.array([0.0, 1.0])
    target = rs.Target.from_logpdf(lambda mu: -np.sum((data - mu) ** 2))
    sampler = rs.RejectionSampler(target, proposal, rng=0)
    data[0] = 0.5
    with pytest.raises(rs.DensityError, match="changed"):
        sampler.sample(size)
    data[0] = 0.0
    assert len(sampler.sample(size)) == sampler.diagnostics.n_accepted


@pytest.mark.parametrize(
    ("options", "kind"),
    [
        ({"effort": -1}, ValueError),
        ({"effort": math.nan}, ValueError),
        ({"effort": math.inf}, ValueError),
        ({"effort": "high"}, TypeError),
        ({"effort": None}, TypeError),
        ({"effort": np.ones(2)}, TypeError),
        ({"points": [math.nan]}, ValueError),
        ({"points": [[1, 2]]}, ValueError),
        ({"points": "ab"}, TypeError),
    ],
)
def test_bad_effort_and_points(options, kind):
    with pytest.raises(kind, match=next(iter(options))):
        automatic(**options)


def test_no_effort_skips_the_proof():
    sampler = automatic(effort=0)
    assert (sampler.guarantee, "effort=0" in sampler.guarantee_reason) == ("estimated", True)
    assert_law(sampler.sample(20_000), special.ndtr)
    with pytest.raises(rs.EnvelopeError, match="effort=0"):
        automatic(effort=0, require_proof=True)


def test_points_show_where_to_look():
    place, width = 1234.56789, 1e-6
    spike = lambda x: -(((x - place) / width) ** 2) / 2 - math.log(width)
    target = rs.Target.from_logpdf(untraceable(lambda x: np.logaddexp(-x * x / 2, spike(x))))
    assert_share(rs.RejectionSampler(target, points=[place], rng=0).sample(10_000) > 100, 0.5)


@both
def test_a_bar_during_set_up_leaves_nothing_behind(make, capsys):
    quiet = make()
    assert capsys.readouterr().err == ""
    shown = make(progress=True)
    assert "set-up" in capsys.readouterr().err
    assert np.array_equal(pickle.loads(pickle.dumps(shown)).sample(10**5), quiet.sample(10**5))
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("kind", [rs.RejectionSampler, rs.AdaptiveRejectionSampler])
def test_log_normalizer_may_be_a_method(kind):
    class Bell(rs.Target):
        logpdf = lambda self, x: -x * x / 2
        log_normalizer = lambda self: math.log(2 * math.pi) / 2

    sampler = kind(Bell(), rng=0)
    assert sampler.diagnostics.theoretical_rate == pytest.approx(math.sqrt(2 * math.pi) / sampler.M)


def test_errors_keep_their_fields_across_processes():
    error = pickle.loads(pickle.dumps(rs.EnvelopeError("too small", x=2.5, required_M=3.0)))
    assert (str(error), error.x, error.required_M) == ("too small", 2.5, 3.0)


def test_importing_is_light():
    heavy = ["scipy.stats", "matplotlib", "numba", "dask", "tqdm"]
    code = (
        "import sys, rejsamp as rs; rs.RejectionSampler(rs.Normal()).sample(10**5);"
        f"print([name for name in {heavy} if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
