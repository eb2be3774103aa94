"""Targets on the integers."""

import math

import numpy as np
import pytest
from checks import assert_counts, assert_mean, assert_share, untraceable
from scipy import special, stats

import rejsamp as rs

INF = np.inf
WEIGHTS = np.random.default_rng(0).random(1000) * (np.arange(1000) % 7 > 0)


def assert_pmf(k, pmf, low, high):
    """Chi-square on low..high, with all beyond in one bin."""
    assert k.dtype == np.int64
    assert k.min() >= low
    p = pmf(np.arange(low, high + 1))
    observed = np.bincount(np.minimum(k, high + 1) - low, minlength=len(p) + 1)
    assert_counts(observed, np.append(p, max(0, 1 - p.sum())))


# fmt: off
CASES = {
    "both ends": (lambda k: 0.1**k / math.factorial(k), (0, 10), "proven",
                  lambda k: 0.1**k / special.factorial(k) * 0.904837418, 10),
    "factorials for ever": (lambda k: 3**k / math.factorial(k), (0, INF), "proven",
                            stats.poisson(3).pmf, 20),
    "int(k) inside": (lambda k: 3.0**k / math.factorial(int(k)), (0, INF), "proven",
                      stats.poisson(3).pmf, 20),
    "zeta": (lambda k: k**-2.5, (1, INF), "proven", lambda k: 0.745441 * k**-2.5, 200),
    "zeta, probed": (untraceable(lambda k: k**-2.5), (1, INF), "estimated",
                     stats.zipf(2.5).pmf, 200),
    "integer powers": (lambda k: 1 / k**4, (1, INF), "proven", stats.zipf(4).pmf, 20),
    "equal weights": (lambda k: 1 / 1533, (0, 1532), "proven", stats.randint(0, 1533).pmf, 1532),
    "a table": (lambda k: WEIGHTS[k], (0, 999), "proven",
                lambda k: WEIGHTS[k] / WEIGHTS.sum(), 999),
    "a dict": (lambda k: {-1: 1, 0: 0, 1: 3}[k], (-1, 1), "proven",
               lambda k: np.array([0.25, 0, 0.75]), 1),
    "one integer": (lambda k: 2.0, (7, 7), "proven", lambda k: np.ones(1), 7),
    "even numbers": (lambda k: (k % 2 == 0) * 0.99**k, (0, INF), "proven",
                     lambda k: (k % 2 == 0) * 0.99**k * (1 - 0.99**2), 900),
}
# fmt: on


@pytest.mark.parametrize("name", CASES)
def test_draws_the_weights(name):
    function, support, guarantee, pmf, high = CASES[name]
    sampler = rs.RejectionSampler(rs.Target.from_pmf(function, support), rng=0)
    assert sampler.guarantee == guarantee
    assert_pmf(sampler.sample(10**6), pmf, support[0], high)
    assert sampler.diagnostics.efficiency_ratio == pytest.approx(1, abs=0.003)


def test_a_coarse_envelope_on_the_integers(monkeypatch):
    monkeypatch.setattr("rejsamp.envelopes.steps.proof.FIRST_GAP", 0.7)
    monkeypatch.setattr("rejsamp.envelopes.steps.proof._CHEAP", 0)
    sampler = rs.RejectionSampler(rs.Target.from_pmf(lambda k: 0.99**k, (0, INF)), rng=0)
    hat, pmf = sampler.proposal, stats.geom(0.01, loc=-1).pmf
    monkeypatch.setattr("rejsamp.envelopes.steps.envelope.tighten", lambda cells, goal: cells)
    assert_pmf(sampler.sample(100_000), pmf, 0, 600)
    with pytest.raises(AssertionError):
        assert_pmf(hat.sample(100_000, np.random.default_rng(0)), pmf, 0, 600)


def test_control_a_dropped_end_fails_the_check():
    with pytest.raises(AssertionError):
        assert_pmf(
            np.random.default_rng(0).integers(0, 1532, 10**6), stats.randint(0, 1533).pmf, 0, 1532
        )


def test_a_huge_poisson_needs_no_huge_table():
    class Poisson(rs.Target):
        support = (0, INF)

        def logpmf(self, k):
            return k * np.log(1e9) - special.gammaln(k + 1)

    sampler = rs.RejectionSampler(Poisson(), require_proof=True, rng=0)
    k = sampler.sample(500_000)
    assert_mean(k - 10**9, 0)
    assert_mean((k - 10**9) ** 2, 1e9)
    assert_counts(np.bincount(k % 16), np.ones(16))
    assert sampler.diagnostics.n_evaluations < 100_000


def test_all_the_mass_on_one_integer():
    k = rs.RejectionSampler(rs.Target.from_pmf(lambda k: k**-10000, (1, INF))).sample(10_000)
    assert set(k) == {1}


def test_the_whole_line_and_single_draws():
    sampler = rs.RejectionSampler(rs.Target.from_logpmf(lambda k: -0.3 * abs(k + 5)), rng=0)
    assert type(sampler.sample()) is int
    assert_share(sampler.sample(100_000) == -5, math.tanh(0.15))
    assert sampler.proposal.pmf(np.arange(-500, 500)).sum() == pytest.approx(1)


def test_scipy_distributions_truncate_with_their_ends():
    k = rs.RejectionSampler(rs.as_target(stats.poisson(3)).truncate(50, 52), rng=0).sample(100_000)
    assert_counts(np.bincount(k - 50), stats.poisson.pmf([50, 51, 52], 3))


@pytest.mark.parametrize(
    ("function", "support", "cause"),
    [
        (lambda k: 1 / k, (1, INF), "not integrable"),
        (lambda k: k**-1.2, (1, INF), "int64"),
        (lambda k: 1.0, (0, 10**18), "int64|not integrable"),
        (lambda k: 1 / k**2, (0, 100), "infinite at k = 0"),
        (lambda k: 1 / k**2, (0, INF), "infinite at k = 0"),
        (lambda k: 5.0 - k, (0, 10), "negative"),
    ],
)
def test_refusals(function, support, cause):
    with pytest.raises(rs.DensityError, match=cause):
        rs.RejectionSampler(rs.Target.from_pmf(function, support))
