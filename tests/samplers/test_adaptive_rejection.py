"""AdaptiveRejectionSampler: its law, its cost in evaluations, and what it refuses."""

import math
import pickle

import numpy as np
import pytest
from checks import assert_counts, assert_law, assert_mean, assert_share
from log_concave_cases import INF, LINE, LOG_CONCAVE, NOT_DENSITIES, Opaque
from scipy import stats

import rejsamp as rs
from rejsamp.samplers.adaptive import AdaptiveRejectionSampler


class Counted(rs.Target):
    """A normal density with its derivative."""

    def __init__(self, loc=0.0):
        self.loc, self.seen, self.fault = loc, [], None

    def logpdf(self, x):
        self.seen.append(x)
        if self.fault is not None:
            raise self.fault
        return -0.5 * (x - self.loc) ** 2

    def dlogpdf(self, x):
        return self.loc - x


@pytest.mark.parametrize("kind", [rs.Target.from_logpdf, Opaque], ids=["traced", "chords"])
@pytest.mark.parametrize("name", LOG_CONCAVE)
def test_law(name, kind):
    logpdf, support, cdf = LOG_CONCAVE[name]
    sampler = AdaptiveRejectionSampler(kind(logpdf, support), rng=list(name.encode()))
    assert_law(sampler.sample(20_000), cdf)
    assert sampler.diagnostics.max_ratio < 1.001


def test_a_million_draws_are_exact_and_cheap():
    sampler = AdaptiveRejectionSampler(stats.norm(), rng=0)
    draws = sampler.sample(1_000_000)
    edges = np.array([-INF, *np.linspace(-4, 4, 161), INF])
    observed = np.histogram(draws, edges)[0]
    assert_counts(observed, np.diff(stats.norm.cdf(edges)))
    assert_mean(draws[1:] * draws[:-1], 0)
    assert sampler.diagnostics.n_evaluations < 600
    with pytest.raises(AssertionError):
        assert_counts(observed, np.diff(stats.norm(0, 1.01).cdf(edges)))


@pytest.mark.parametrize(
    ("points", "published"), [((-1, 1), 2.8), ((-2, 2), 3.3), ((-5, 5), 4.4), ((-9, 1), 4.3)]
)
def test_first_draws_match_gilks_and_wilds_table_and_the_law(points, published):
    # The mean's standard error is under 0.035, so 0.2 leaves room for the table's own rounding.
    target, n = Counted(), 800
    draws = [
        AdaptiveRejectionSampler(
            target, points=points, rng=[points[1] - points[0], -points[0], i]
        ).sample()
        for i in range(n)
    ]
    assert len(target.seen) / n == pytest.approx(published, abs=0.2)
    assert {type(x) for x in target.seen} == {np.float64}
    assert_law(draws, stats.norm.cdf)
    hat = AdaptiveRejectionSampler(target, points=points).proposal
    if points != (-1, 1):
        with pytest.raises(AssertionError):
            assert_law(hat.sample(n, 0), stats.norm.cdf)


def test_first_draw_under_a_hull_of_chords():
    logpdf, support, cdf = LOG_CONCAVE["beta"]
    fresh = AdaptiveRejectionSampler(Opaque(logpdf, support), points=(0.05, 0.5, 0.9), rng=0)
    assert_law([sampler.sample() for sampler in fresh.spawn(1000)], cdf)
    with pytest.raises(AssertionError):
        assert_law(fresh.proposal.sample(1000, 0), cdf)


def test_a_thousand_draws_take_at_most_35_evaluations_on_average():
    target = Counted()
    for seed in range(20):
        AdaptiveRejectionSampler(target, points=(-1, 1), rng=seed).sample(1000)
    assert len(target.seen) / 20 <= 35


@pytest.mark.parametrize(
    "points", [[0.3], [5, 6], [-1, 0], [-1e100, 1e100], [-1, 1e-15], [1, 1, -1]]
)
def test_poor_starting_points_are_repaired(points):
    target = Counted()
    assert_law(AdaptiveRejectionSampler(target, points=points, rng=3).sample(5000), stats.norm.cdf)
    assert len(target.seen) < 400


@pytest.mark.parametrize(
    ("target", "cdf"),
    [
        (rs.Target.from_logpdf(lambda x: x - math.exp(x)), stats.gumbel_l.cdf),
        (rs.Target.from_pdf(lambda x: max(0, 1 - abs(x))), stats.triang(0.5, -1, 2).cdf),
        (
            rs.Target.from_pdf(lambda x: np.exp(-(x**2) / 2), (100, 101)),
            stats.truncnorm(100, 101).cdf,
        ),
        (rs.Target.from_pdf(stats.norm(30, 1).pdf), stats.norm(30, 1).cdf),
        (stats.laplace(730), stats.laplace(730).cdf),
        (rs.Normal().truncate(40), stats.truncnorm(40, INF).cdf),
    ],
)
def test_ways_of_writing_a_density(target, cdf):
    assert_law(AdaptiveRejectionSampler(target, rng=4).sample(5000), cdf)


def test_pointwise_mode_takes_a_pdf_written_for_arrays():
    class ForArrays(rs.Target):
        support = (0, INF)

        def pdf(self, x):
            return np.prod(x[:, None] * np.exp(-x[:, None] * [0.25, 0.75]), axis=1)

        def dlogpdf(self, x):
            return 2 / x - 1

    sampler = AdaptiveRejectionSampler(ForArrays(), points=(0, 1, 5), rng=5)
    assert_law(sampler.sample(5000), stats.gamma(3).cdf)


@pytest.mark.parametrize("name", NOT_DENSITIES)
def test_what_is_no_density_is_refused_with_the_cause(name):
    logpdf, support, cause = NOT_DENSITIES[name]
    with pytest.raises(rs.DensityError, match=cause):
        AdaptiveRejectionSampler(rs.Target.from_logpdf(logpdf, support), rng=0).sample(1000)


@pytest.mark.parametrize("kind", [rs.Target.from_logpdf, Opaque])
@pytest.mark.parametrize(
    ("logpdf", "support"),
    [
        (lambda x: -np.log1p(x**2), LINE),
        (lambda x: -15 * np.log1p(x**2 / 29), LINE),
        (lambda x: -(x**4) + 3 * x**2, LINE),
        (lambda x: np.logaddexp(-(x**2) / 2, -((x - 50) ** 2) / 2), LINE),
        (lambda x: -0.5 * np.log(x) - x, (0, INF)),
        (lambda x: np.where(np.abs(x - 0.7) < 0.1, -INF, -(x**2)), LINE),
    ],
)
def test_what_is_not_log_concave_is_sent_to_rejection_sampler(logpdf, support, kind):
    with pytest.raises(rs.NotLogConcaveError, match="RejectionSampler") as caught:
        AdaptiveRejectionSampler(kind(logpdf, support), rng=0).sample(1000)
    assert np.isfinite(caught.value.x)


@pytest.mark.parametrize("factor", [-1, 0.5, 1.2])
def test_a_wrong_derivative_is_named(factor):
    target = Counted()
    target.dlogpdf = lambda x: -factor * x
    with pytest.raises(rs.NotLogConcaveError, match="dlogpdf"):
        AdaptiveRejectionSampler(target, points=(-1, 1), rng=0).sample(1000)


def test_a_refuted_hull_gives_no_more_draws():
    sampler = AdaptiveRejectionSampler(rs.Cauchy(), points=(-0.5, 0, 0.5), rng=0)
    for size in (1000, None):
        with pytest.raises(rs.NotLogConcaveError):
            sampler.sample(size)
    assert sampler.diagnostics.n_accepted == sampler.diagnostics.n_proposed == 0


@pytest.mark.parametrize("points", [None, (-1, 1)])
def test_a_changed_target_is_an_error_until_it_is_restored(points):
    target = Counted()
    sampler = AdaptiveRejectionSampler(target, points=points, rng=0)
    sampler.sample()
    target.loc = 0.5
    with pytest.raises(rs.DensityError, match="changed"):
        sampler.sample()
    target.loc = 0.0
    assert_law(sampler.sample(5000), stats.norm.cdf)


def test_an_interrupted_call_counts_its_evaluations_and_no_draws():
    target = Counted()
    sampler = AdaptiveRejectionSampler(target, points=(-1, 1), rng=0)
    target.fault = KeyboardInterrupt()
    with pytest.raises(KeyboardInterrupt):
        sampler.sample(100)
    target.fault = None
    assert_law(sampler.sample(5000), stats.norm.cdf)
    assert sampler.diagnostics.n_accepted == 5000
    assert sampler.diagnostics.n_evaluations == len(target.seen)


def test_diagnostics():
    target = Opaque(lambda x: 3000 - 0.5 * x**2)
    target.log_normalizer = 3000 + 0.5 * math.log(2 * math.pi)
    sampler = AdaptiveRejectionSampler(target, rng=0)
    assert sampler.diagnostics.n_setup_evaluations == target.count
    sampler.sample(10_000)
    seen = sampler.diagnostics
    assert seen.n_evaluations == target.count
    assert seen.n_accepted == 10_000 >= seen.n_squeezed > 9900
    assert seen.n_proposed - seen.n_squeezed <= seen.n_evaluations - seen.n_setup_evaluations
    assert seen.efficiency_ratio == pytest.approx(1, abs=0.003)
    assert seen.log_normalizer == pytest.approx(target.log_normalizer, abs=0.003)
    assert len(seen.acceptance_history) >= 20
    sampler.reset_diagnostics()
    assert sampler.diagnostics.n_proposed == sampler.diagnostics.n_evaluations == 0
    assert AdaptiveRejectionSampler(Counted()).diagnostics.theoretical_rate is None


def test_the_hull_is_an_envelope_and_a_proposal():
    sampler = AdaptiveRejectionSampler(rs.Gamma(2.5), rng=0)
    loose = sampler.M
    sampler.sample(1000)
    hull, x = sampler.hull, np.linspace(0.01, 2000, 20_001)
    log_f = stats.gamma(2.5).logpdf(x)
    assert np.all(hull.log_squeeze(x) <= log_f + 1e-9)
    assert np.all(log_f <= sampler.log_M + sampler.proposal.logpdf(x) + 1e-9)
    np.testing.assert_allclose(hull.log_hat(hull.points), stats.gamma(2.5).logpdf(hull.points))
    assert hull.log_hat(-1.0) == -INF
    assert 1 < sampler.M < min(loose, 1.02)
    assert isinstance(sampler.proposal, rs.Proposal)
    assert sampler.guarantee == "estimated"
    assert "log-concave" in sampler.guarantee_reason


def test_single_draws_have_the_law_exact_counts_and_few_evaluations():
    target = Counted()
    sampler = AdaptiveRejectionSampler(target, points=(-1, 1), rng=0)
    draws = [sampler.sample() for _ in range(20_000)]
    seen = sampler.diagnostics
    assert_law(draws, stats.norm.cdf)
    assert len(set(draws)) == seen.n_accepted == 20_000
    assert seen.n_evaluations == len(target.seen) < 160
    # Each proposal that the squeeze did not settle became a knot, if only for a draw made ahead.
    assert 0 <= len(sampler.hull.points) - 2 - (seen.n_proposed - seen.n_squeezed) <= 3
    target.loc = 0.001
    with pytest.raises(rs.DensityError, match="changed"):
        [sampler.sample() for _ in range(1400)]


@pytest.mark.parametrize("size", [100, 50_000])
def test_batches_are_the_draws_of_sample(size):
    whole, parts = (AdaptiveRejectionSampler(rs.Gamma(3), rng=0) for _ in range(2))
    for n_earlier in (0, size):
        batches = parts.batches(size, size // 7)
        first = next(batches)
        assert parts.diagnostics.n_accepted == n_earlier + len(first) == n_earlier + size // 7
        assert np.array_equal(np.concatenate([first, *batches]), whole.sample(size))
        assert parts.diagnostics.n_proposed == whole.diagnostics.n_proposed


def test_trials_and_domain():
    sampler, twin = (
        AdaptiveRejectionSampler(rs.Gamma(3), points=(0.5, 6), rng=0) for _ in range(2)
    )
    trials = sampler.trials(20_000)
    assert np.array_equal(trials.accepted, trials.heights < stats.gamma(3).pdf(trials.points))
    assert_law(trials.points[trials.accepted], stats.gamma(3).cdf)
    assert_share(trials.accepted, 1 / sampler.M)
    assert sampler.diagnostics == twin.diagnostics
    assert np.array_equal(sampler.sample(100), twin.sample(100))
    assert (sampler.domain, sampler.unresolved_mass) == ((0, INF), 0)


def test_sizes_seeds_spawning_and_pickling():
    first, second = (AdaptiveRejectionSampler(rs.Normal(), rng=7) for _ in range(2))
    children = second.spawn(2)
    assert type(first.sample()) is type(second.sample()) is float
    restored = pickle.loads(pickle.dumps(first))
    draws = first.sample((2, 3))
    assert draws.shape == (2, 3)
    np.testing.assert_array_equal(draws, second.sample((2, 3)))
    np.testing.assert_array_equal(draws, restored.sample((2, 3)))
    assert first.sample(0).shape == (0,)
    assert children[0].sample() != children[1].sample()
    assert children[0].diagnostics.n_accepted == 1


@pytest.mark.parametrize(
    ("target", "points", "kind", "words"),
    [
        (stats.poisson(3), None, TypeError, "integers"),
        (rs.MultivariateNormal([0, 0], np.eye(2)), None, TypeError, "2-dimensional"),
        (rs.Gamma(2), (-1, 1), ValueError, "support"),
        (rs.Normal(), (0, np.nan), ValueError, "finite"),
        (rs.Normal(), (), ValueError, "one or more"),
        (rs.Normal(), "ab", TypeError, "numbers"),
    ],
)
def test_bad_arguments(target, points, kind, words):
    with pytest.raises(kind, match=words):
        AdaptiveRejectionSampler(target, points=points)
