"""Rounding noise excuses rounding, and never a density that is truly zero."""

import attrs
import numpy as np
import pytest
from checks import untraceable

import rejsamp as rs
from rejsamp.density.density import Density
from rejsamp.density.rounding import Rounding


@pytest.mark.parametrize("hide", [lambda f: f, untraceable])
@pytest.mark.parametrize(
    ("make", "function", "support", "zeros"),
    [
        (rs.Target.from_pmf, lambda k: (k % 2 == 1) * 1.0, (0, 10**7), [0, 2, 5_000_000]),
        (rs.Target.from_pmf, lambda k: k % 100, (0, 10**7), [100, 9_999_900]),
        (rs.Target.from_pdf, lambda x: np.maximum(np.sin(x), 0), (0, 99), [4.0, 5.0]),
        (rs.Target.from_logpdf, lambda x: np.where(x < 3, -x, -np.inf), (0, 9), [3.5, 8.0]),
    ],
)
def test_no_error_is_allowed_where_the_density_is_zero(make, function, support, zeros, hide):
    density, x = Density.of(make(hide(function), support)), np.array(zeros, float)
    log_f = density(x)
    assert np.all(log_f == -np.inf)
    assert np.all(density.rounding(log_f) + density.noise(x) < 1e-3)


@pytest.mark.parametrize("hide", [lambda f: f, untraceable])
def test_cancellation_is_noise(hide):
    density = Density.of(rs.Target.from_logpdf(hide(lambda x: (1e8 - x * x) - 1e8)))
    x = np.array([0.3, 1.7])
    assert np.all(np.abs(density(x) + x * x) > density.rounding(density(x)) / 10)
    assert np.all(density.noise(x) < 1e-5)


def test_a_computed_pdf_loses_its_digits_near_the_least_double():
    log_f = np.array([-5.0, -600.0, -740.0])
    assert (Rounding(underflows=True)(log_f) > 1e-3).tolist() == [False, False, True]
    assert np.all(Rounding()(log_f) < 1e-8)


def test_a_density_and_its_caller_are_frozen():
    density = Density.of(rs.Target.from_pdf(lambda x: np.exp(-x * x)))
    for value, field in ((density, "graph"), (density.caller, "epsilon")):
        with pytest.raises(attrs.exceptions.FrozenInstanceError):
            setattr(value, field, None)


def test_precision_that_shows_only_at_the_mass_is_learned_there():
    def pdf(x):
        return np.float32(np.exp(-x)) if x > 20 else 0

    density = Density.of(rs.Target.from_pdf(pdf))
    confirmed = density.confirmed(np.array([21.0, 22.0]))
    assert density.caller.epsilon < 1e-15 < 1e-7 < confirmed.caller.epsilon
