"""An envelope that turns out wrong: the repair, the law of the draws, and what is said of them."""

import warnings

import numpy as np
import pytest
from checks import assert_law, assert_share, untraceable
from scipy import stats

import rejsamp as rs
from rejsamp.engine.repair import Violation, warn_of_repair


class Ambush(rs.Target):
    """Uniform, times ``factor`` on a stretch that it hides until set-up is over."""

    support = (0, 1)

    def __init__(self, factor, stretch=(0.6, 0.61)):
        self.factor, self.stretch, self.sprung = factor, stretch, False

    def inside(self, x):
        return (x > self.stretch[0]) & (x < self.stretch[1])

    def pdf(self, x):
        return untraceable(lambda x: np.where(self.inside(x) & self.sprung, self.factor, 1.0))(x)

    def share(self):
        width = self.stretch[1] - self.stretch[0]
        return self.factor * width / (1 + (self.factor - 1) * width)


def ambushed(factor, proposal=None, **options):
    target = Ambush(factor)
    sampler = rs.RejectionSampler(target, proposal, rng=0, **options)
    target.sprung = True
    return target, sampler


@pytest.mark.parametrize(
    ("factor", "proposal"), [(30, None), (0.2, None), (0, None), (30, rs.Uniform())]
)
def test_a_wrong_estimate_is_repaired_and_the_draws_corrected(factor, proposal):
    target, sampler = ambushed(factor, proposal)
    with pytest.warns(rs.EnvelopeWarning, match="repaired") as caught:
        x = sampler.sample(600_000)
    assert caught[0].filename == __file__
    for part in (x[:100_000], x, sampler.sample(100_000)):
        assert_share(target.inside(part), target.share())
    assert_law(x[target.inside(x)], stats.uniform(0.6, 0.01).cdf) if factor else None
    assert sampler.diagnostics.n_accepted == 700_000


def test_a_buffer_is_corrected_too():
    target, sampler = ambushed(30, rs.Uniform())
    with pytest.warns(rs.EnvelopeWarning):
        x = sampler.sample(2000)
    assert_share(target.inside(x), target.share())


@pytest.mark.parametrize("size", [2000, 3000], ids=["from the buffer", "in blocks"])
def test_calls_have_the_law_whether_or_not_they_meet_the_violation(size):
    # Each call expects 0.5 draws in the stretch, so three in five never see that it is 1% too high.
    # If the others threw their draws away and drew afresh, three fifths of its mass would be lost.
    target = Ambush(1.01, (0.6, 0.6 + 0.5 / size))
    parent = rs.RejectionSampler(target, rs.Uniform(), rng=0)
    target.sprung = True
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        x = np.array([child.sample(size) for child in parent.spawn(300)])
    assert 60 < len(caught) < 180
    assert all("corrected" in str(warning.message) for warning in caught)
    assert_share(target.inside(x), target.share())


@pytest.mark.parametrize(("factor", "corrected"), [(1.5, True), (30, False)])
def test_only_a_slight_violation_is_called_corrected(factor, corrected):
    with pytest.warns(rs.EnvelopeWarning) as caught:
        ambushed(factor, rs.Uniform())[1].sample(10_000)
    (message,) = (str(warning.message) for warning in caught)
    assert f"{factor} times the envelope" in message
    assert ("corrected" in message) == ("slightly" in message) == corrected
    assert ("Discard earlier draws" in message) == ("points=" in message) == (not corrected)


@pytest.mark.parametrize("proposal", [None, rs.Uniform()])
def test_a_slight_violation_at_the_foot_of_a_tall_peak_is_gross(proposal):
    def pdf(x):
        return 1 + sprung * 1e4 * np.exp(-(((x - 0.6) / 1e-5) ** 2))

    sprung = False
    sampler = rs.RejectionSampler(rs.Target.from_pdf(untraceable(pdf), (0, 1)), proposal)
    sprung, old, foot = True, sampler._envelope, np.array([0.6 + 3.3e-5])
    with np.errstate(all="ignore"):
        assert not Violation.worst(old, foot).is_gross
        assert Violation.behind(old, old.repaired(foot), foot).is_gross


def test_draws_are_not_called_corrected_while_a_mode_may_be_missing():
    with pytest.warns(rs.EnvelopeWarning, match="More modes may remain") as caught:
        warn_of_repair([Violation(0.5, 0.01, False)], "More modes may remain.")
    assert "corrected" not in str(caught[0].message)


def test_repair_does_not_depend_on_the_workers():
    with pytest.warns(rs.EnvelopeWarning):
        draws = [ambushed(30)[1].sample(2_500_000, workers=workers) for workers in (None, 3)]
    assert np.array_equal(*draws)


def test_streams_cannot_be_corrected_and_raise():
    with pytest.raises(rs.EnvelopeError, match="cannot be corrected"):
        list(ambushed(30)[1].batches(600_000, 1000))
    with pytest.raises(rs.EnvelopeError, match="cannot be corrected"):
        ambushed(30)[1].to_dask(600_000, 1000).compute(scheduler="synchronous")


def test_an_asserted_M_is_not_repaired():
    with pytest.raises(rs.EnvelopeError, match="too small") as caught:
        ambushed(30, rs.Uniform(), M=2)[1].sample(10_000)
    assert 0.6 < caught.value.x < 0.61
    assert caught.value.required_M == pytest.approx(30, rel=1e-3)


def test_a_proven_envelope_is_still_checked():
    class Drifting(rs.Target):
        height = 0.0

        def logpdf(self, x):
            return -x * x / 2 + self.height * (x > 2.5)

    target = Drifting()
    sampler = rs.RejectionSampler(target, require_proof=True, rng=0)
    target.height = 1.0
    with pytest.raises(rs.EnvelopeError, match="proven, yet"):
        sampler.sample(10**6)
