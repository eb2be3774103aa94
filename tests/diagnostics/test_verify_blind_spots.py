"""`verify` sees what the sampler cannot, and does not fail a sampler for its own faults."""

import attrs
import numpy as np
import pytest
from checks import untraceable
from scipy import special

import rejsamp as rs
from rejsamp.support import Support

OUTSIDE = "outside the domain"


def with_domain(sampler, pairs):
    """As if set-up had taken the density to end there."""
    envelope = sampler._state.envelope
    claim = attrs.evolve(envelope.claim, domain=Support.parse(pairs))
    sampler._state.envelope = attrs.evolve(envelope, claim=claim)
    return sampler


def two_modes(x):
    return np.exp(-x * x / 2) + 0.01 * np.exp(-((x - 30) ** 2) / 2)


@pytest.mark.parametrize("disguise", [lambda f: f, untraceable])
@pytest.mark.parametrize(("high", "passed"), [(20, False), (40, True)])
def test_a_mode_beyond_the_domain_is_found(disguise, high, passed):
    sampler = rs.RejectionSampler(rs.Target.from_pdf(disguise(two_modes)), rs.Cauchy(0, 3), rng=0)
    check = with_domain(sampler, (-20, high)).verify(2000)[OUTSIDE]
    assert check.passed is passed
    assert ("near x = " in check.detail) is not passed


@pytest.mark.parametrize(("high", "passed"), [(10, False), (1e12, True)])
def test_a_tail_beyond_the_domain_is_found_in_the_plane(high, passed):
    target = rs.Product([rs.Cauchy(), rs.Normal()])
    sampler = rs.RejectionSampler(target, rs.Product([rs.Cauchy(), rs.Cauchy()]), rng=0)
    assert with_domain(sampler, [(-1e12, high), (-50, 50)]).verify(2000)[OUTSIDE].passed is passed


@pytest.mark.parametrize("disguise", [lambda f: f, untraceable])
@pytest.mark.parametrize(
    "logpdf",
    [
        lambda x: special.gammaln(x) - special.gammaln(x + 3),
        lambda x: 3 * x**2 - x**4,
        lambda x: np.log(1 - x / np.sqrt(1 + x * x)),
    ],
)
def test_rounding_beyond_the_domain_is_not_taken_for_mass(logpdf, disguise):
    sampler = rs.RejectionSampler(rs.Target.from_logpdf(disguise(logpdf), (1, np.inf)), rng=0)
    assert sampler.verify(2000).passed


@pytest.mark.parametrize("disguise", [lambda f: f, untraceable])
def test_weights_too_rough_for_quadrature_do_not_fail_a_right_sampler(disguise):
    weights = disguise(lambda k: (k % 100 == 0) * np.exp(-k / 1e6))
    report = rs.RejectionSampler(rs.Target.from_pmf(weights, (0, np.inf)), rng=0).verify(20_000)
    assert report.passed
    assert report["envelope"].passed
    assert "too rough" in report["distribution"].detail
