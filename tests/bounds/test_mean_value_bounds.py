"""The mean-value form encloses log f on every cell, and is tighter than plain intervals."""

import mpmath
import numpy as np
import pytest
from scipy import special

import rejsamp as rs
from rejsamp.bounds.enclosure import Expression
from rejsamp.bounds.mean_value import IntervalBounds
from rejsamp.calling.quiet import quietly
from rejsamp.density.density import Density

mp = mpmath.mp.clone()
mp.dps = 60

# Each log-density in NumPy and in mpmath. x appears in each several times, which plain intervals
# bound loosely; and some jump or have a corner, across which no derivative may be used.
# fmt: off
CASES = {
    "quartic": (lambda x: 3 * x**2 - x**4 + x, lambda x: 3 * x**2 - x**4 + x),
    "waves": (lambda x: x * np.sin(7 * x) - np.cos(x) * x,
              lambda x: x * mp.sin(7 * x) - mp.cos(x) * x),
    "large constant": (lambda x: 1e9 + x - x * x, lambda x: 10**9 + x - x * x),
    "gammaln": (lambda x: 2 * x - special.gammaln(x * x + 1),
                lambda x: 2 * x - mp.loggamma(x * x + 1)),
    "corner": (lambda x: x - 3 * abs(x - 0.25), lambda x: x - 3 * abs(x - 0.25)),
    "jump": (lambda x: np.where(x > 0.25, 2 - x, x - 3) + x,
             lambda x: (2 - x if x > 0.25 else x - 3) + x),
    "saw": (lambda x: 4 * x - np.floor(4 * x), lambda x: 4 * x - mp.floor(4 * x)),
}
# fmt: on


def bounds_of(logpdf):
    return IntervalBounds(Expression.of(Density.of(rs.Target.from_logpdf(logpdf, (-4, 4)))))


def random_cells(n):
    """Of every width, and half of them around the jumps."""
    rng = np.random.default_rng(0)
    width = 10 ** rng.uniform(-14, 0, n)
    low = np.where(rng.random(n) < 0.5, 0.25, rng.uniform(-3, 3, n)) - width * rng.random(n)
    return low, low + width


def escapes(bounds, exact, n=150):
    low, high = random_cells(n)
    with quietly():
        lower, upper, middle, _ = bounds(low, high)
    count = 0
    for a, b, least, most, centre in zip(low, high, lower, upper, middle, strict=True):
        values = [exact(mp.mpf(x)) for x in np.linspace(a, b, 5).clip(a, b)]
        count += not least <= min(values) <= max(values) <= most
        count += not centre <= exact(mp.mpf(a + (b - a) / 2))
    return count


@pytest.mark.parametrize("name", CASES)
def test_the_bounds_enclose_the_exact_values(name):
    logpdf, exact = CASES[name]
    assert escapes(bounds_of(logpdf), exact) == 0


@pytest.mark.parametrize("name", ["jump", "saw"])
def test_control_a_derivative_used_across_a_jump_is_caught(name, monkeypatch):
    monkeypatch.setattr("rejsamp.bounds.mean_value.is_flawed", lambda interval: False)
    logpdf, exact = CASES[name]
    assert escapes(bounds_of(logpdf), exact) > 0


def test_at_a_mode_the_gap_falls_with_the_square_of_the_width():
    width = np.array([1e-2, 1e-3, 1e-4])
    with quietly():
        lower, upper, *_ = bounds_of(lambda x: 2 * x - np.exp(x) - x)(-width, width)
    assert np.all(upper - lower < 3 * width**2)


def test_where_x_occurs_once_the_bounds_are_its_range_and_need_no_derivative():
    once, twice = bounds_of(lambda x: -2 * np.log1p(x**2)), bounds_of(lambda x: x - np.log1p(x**2))
    low, high = np.array([-1.0, 0.5, 3.0]), np.array([2.0, 0.501, 4.0])
    with quietly():
        lower, upper, *_ = once(low, high)
    assert lower == pytest.approx(-2 * np.log1p(high**2), abs=1e-13)
    assert upper == pytest.approx(-2 * np.log1p(low.clip(0) ** 2), abs=1e-13)
    assert once.work == 2 * once.expression.program().work
    assert twice.work > 2 * twice.expression.program().work
