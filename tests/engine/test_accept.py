"""The accept/reject step and its audit."""

import attrs
import numpy as np
import pytest
from checks import assert_share, untraceable

import rejsamp as rs
from rejsamp.density.density import Density
from rejsamp.engine.accept import Budget, Evaluations, Run
from rejsamp.engine.streams import new_key, stream
from rejsamp.envelopes.base import Batch, Claim, Envelope
from rejsamp.errors import Guarantee


@attrs.frozen(eq=False, slots=False)
class Flat(Envelope):
    """A hat of 1 on the unit interval, and an estimated squeeze of ``height``."""

    density: Density
    height: float
    log_M = 0.0

    @property
    def claim(self):
        return Claim(Guarantee.ESTIMATED, "", self.density.support, 0.0)

    def propose(self, n, rng):
        x = rng.random(n)
        return Batch.of(x, self.log_hat(x), self.log_squeeze(x), rng)

    def log_hat(self, x):
        return np.zeros(len(x))

    def log_squeeze(self, x):
        return np.full(len(x), np.log(self.height))


def run(pdf, height, n, seed):
    envelope = Flat(Density.of(rs.Target.from_pdf(pdf, (0, 1))), height)
    out, evaluations = np.empty(n), Evaluations()
    with np.errstate(all="ignore"):
        Run(envelope, stream(new_key(seed)), Budget(n, 10**9), evaluations).fill(out)
    return out, evaluations


def test_the_squeeze_spares_evaluations_and_leaves_the_law_alone():
    x, evaluations = run(lambda x: 0.8 + 0.2 * x, 0.8, 200_000, 0)
    assert_share(x < 0.5, 0.425 / 0.9)
    assert not evaluations.violations
    assert 0.2 < evaluations.n_evaluations / evaluations.n_judged < 0.22


@pytest.mark.parametrize("wrap", [lambda f: f, untraceable])
@pytest.mark.parametrize("depth", [0.0, 0.5])
@pytest.mark.parametrize(("n_calls", "size"), [(1, 20_000), (40, 500)])
def test_the_audit_finds_a_notch_that_holds_one_draw_in_a_hundred(wrap, depth, n_calls, size):
    pdf = wrap(lambda x: np.where(np.abs(x - 0.305) < 0.005, depth, 1.0))
    for seed in range(3):
        calls = (run(pdf, 1.0, size, (seed, call))[1] for call in range(n_calls))
        found = next(found.violations for found in calls if found.violations)
        assert np.abs(np.concatenate(found) - 0.305).max() < 0.005


def test_underflow_below_a_vanishing_squeeze_is_no_violation():
    pdf = untraceable(lambda x: np.where(x < 0.5, 1.0, 0.0))
    assert not run(pdf, 1e-320, 20_000, 0)[1].violations
    assert run(pdf, 1e-200, 20_000, 0)[1].violations


@pytest.mark.parametrize(
    ("target", "log_integral"),
    [
        (rs.Target.from_logpdf(lambda x: 5000 - x * x / 2), 5000 + np.log(2 * np.pi) / 2),
        (rs.Target.from_pdf(lambda x: 3 + 0 * x, (0, 1e-7)), np.log(3e-7)),
        (rs.Target.from_pmf(lambda k: k, (1, 100)), np.log(5050)),
    ],
)
def test_the_areas_of_a_proven_envelope_enclose_the_integral(target, log_integral):
    low, high = rs.RejectionSampler(target).diagnostics.log_normalizer_bounds
    assert low <= log_integral <= high < low + 0.1


def test_an_estimated_envelope_gives_no_bounds_on_the_integral():
    target = rs.Target.from_pdf(untraceable(lambda x: np.exp(-x * x)))
    assert rs.RejectionSampler(target).diagnostics.log_normalizer_bounds is None
