"""On boxes of every size and place, log f lies between the planes and under the level bounds."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import special, stats

import rejsamp as rs
from rejsamp.bounds.enclosure import LOG_ZERO, Expression
from rejsamp.bounds.frame import Frame
from rejsamp.bounds.taylor import TaylorBounds
from rejsamp.density.density import Density
from rejsamp.support import Support

LINE, POSITIVE = (-np.inf, np.inf), (0, np.inf)
RNG = np.random.default_rng(0)
U, W = RNG.normal(5, 1, 40), RNG.uniform(0.5, 2, 40)
X, Y = np.column_stack([np.ones(40), U]), 1 + 0.5 * U + RNG.normal(size=40)
K, GROUP = RNG.integers(0, 4, 40), RNG.integers(0, 2, 40)
Q = np.linalg.inv(0.8 + 0.2 * np.eye(3))


def beta_binomial(p):
    a, b = np.exp(p[1]) * special.expit(p[0]), np.exp(p[1]) * special.expit(-p[0])
    return np.sum(special.betaln(a + K, b + 5 - K) - special.betaln(a, b)) - np.log(a + b)


def heteroscedastic(p):
    mean = p[0] + p[1] * U
    variance = 0.1 + mean**2 * np.exp(2 * p[2])
    return -np.sum((Y - mean) ** 2 / variance + np.log(variance)) / 2


SCALED = [LINE, LINE, POSITIVE]
# Each of these sums is reduced to a cost that does not depend on the rows.
REDUCED = {
    "squares": lambda p: -np.sum((Y - X @ p[:2]) ** 2) / p[2] ** 2 - 40 * np.log(p[2]),
    "dot": lambda p: -(r := Y - p[0] - p[1] * U) @ r * np.exp(-p[2]),
    "scaled": lambda p: np.sum(-np.log(p[2]) - ((Y - X @ p[:2]) / p[2]) ** 2 / 2),
    "weighted": lambda p: -W @ (Y - p[0] * (U - p[1])) ** 2 / p[2],
    "bilinear": lambda p: -np.sum((Y - X @ p[:2]) / (W * p[2]) * (Y - X @ p[:2])),
    "groups": lambda p: -np.sum((Y - p[:2][GROUP]) ** 2 / (2 * p[2])),
    "scipy": lambda p: stats.norm.logpdf(Y, X @ p[:2], p[2]).sum(),
}
CASES = {name: (function, SCALED) for name, function in REDUCED.items()} | {
    "banana": (lambda p: -(p[0] ** 2) / 2 - 10 * (p[1] - p[0] ** 2) ** 2, [LINE] * 2),
    "t": (lambda p: -3 * np.log1p(p @ Q @ p / 3), [LINE] * 3),
    "saddle": (lambda p: np.tanh(p[0] * p[1] - p[0] ** 2 / 9 + p[1]), [LINE] * 2),
    "mixture": (lambda p: np.logaddexp(-p @ p, -abs(p[0] - 2) - np.cosh(p[1])), [LINE] * 2),
    "waves": (lambda p: np.sin(3 * p[0]) * np.cos(p[0] * p[1]), [(-5, 5)] * 2),
    "jump": (lambda p: np.where(p[0] > p[1], -p @ p, 2 - np.maximum(p[0], 1)), [LINE] * 2),
    "gamma": (lambda p: 9 * (p[0] * np.log(p[1]) - special.gammaln(p[0])) - p[1], [POSITIVE] * 2),
    "logistic": (lambda p: np.sum((K > 1) * (X @ p) - np.logaddexp(0, X @ p)), [LINE] * 2),
    "poisson": (lambda p: K @ (X @ p) - W @ np.exp(X @ p / 5) - p @ p, [LINE, POSITIVE]),
    "probit": (lambda p: np.sum(special.log_ndtr((K - 1.5) * (p[0] + p[1] * W))), [LINE] * 2),
    "laplace": (lambda p: -np.sum(abs(Y - X @ p)), [LINE] * 2),
    "robust": (lambda p: -np.sum(np.log1p(((Y - X @ p[:2]) / p[2]) ** 2)), SCALED),
    "prior": (lambda p: -np.sum(np.cosh(Y - X @ p)) if p[0] > 0 else -np.inf, [LINE] * 2),
    "heteroscedastic": (heteroscedastic, [LINE, LINE, (-5, 2)]),
    "beta-binomial": (beta_binomial, [(-30, 30), (-10, 12)]),
}


def taylor_bounds(function, support, correlation=0.0):
    density = Density.of(rs.Target.from_logpdf(function, support))
    limits, d = density.support, len(support)
    domain = Support(np.maximum(limits.low, -1e6), np.minimum(limits.high, 1e6))
    covariance = 0.01 * (correlation + (1 - correlation) * np.eye(d))
    frame = Frame.whitened(domain, limits, np.array([0.3, 0.1, 0.9])[:d], covariance)
    return TaylorBounds(Expression.of(density), frame)


def random_boxes(frame, n, rng):
    shape, (least, most) = (n, len(frame.origin)), frame.cover()
    size = 10 ** rng.uniform(-3, 3, (n, 1))
    centre = frame.origin + size * rng.normal(size=shape) * rng.choice([0.1, 1, 10], (n, 1))
    half = size * 10 ** rng.uniform(-1.5, 0, shape)
    low, high = np.maximum(centre - half, least), np.minimum(centre + half, most)
    return low[(low < high).all(axis=1)], high[(low < high).all(axis=1)]


def violations(bounds, function, shift=0.0, floor=-np.inf):
    """The points, of those at corners and inside, at which a bound that is moved in fails."""
    rng, frame = np.random.default_rng(1), bounds.frame
    low, high = random_boxes(frame, 150, rng)
    planes = bounds(low, high, floor)
    level = np.minimum(bounds.plain(low, high)[0], bounds.by_affine_arithmetic(low.T, high.T))
    box = np.repeat(np.arange(len(low)), 10)
    share = np.clip(rng.uniform(-0.5, 1.5, (len(box), low.shape[1])), 0, 1)
    z = np.clip(low[box] + share * (high - low)[box], low[box], high[box])
    y = np.array([function(x) if frame.domain.contains(x) else np.nan for x in frame.to_x(z)])
    rise = (planes.slope[box] * (z - (low + (high - low) / 2)[box])).sum(axis=1)
    slack = 1e-9 * (1 + abs(y) + abs(rise)) - shift
    assert np.isfinite(y).sum() > 100
    above = y > np.minimum(planes.upper[box] + rise, np.minimum(planes.top, level)[box]) + slack
    return z[(y > LOG_ZERO) & (above | (y < planes.lower[box] + rise - slack))]


@pytest.fixture(autouse=True)
def _overflow_is_expected():
    with np.errstate(all="ignore"):
        yield


@pytest.mark.parametrize("correlation", [0.0, 0.9])
@pytest.mark.parametrize("name", CASES)
def test_the_bounds_hold(name, correlation):
    function, support = CASES[name]
    bounds = taylor_bounds(function, support, correlation)
    assert not len(violations(bounds, function))
    assert not len(violations(bounds, function, floor=max(bounds.at_origin, -1e300) - 20))


@pytest.mark.parametrize("name", ["squares", "logistic", "heteroscedastic"])
def test_control_bounds_that_are_moved_in_a_little_fail(name):
    function, support = CASES[name]
    assert len(violations(taylor_bounds(function, support), function, shift=1e-4))


@pytest.mark.parametrize("name", ["banana", "squares", "logistic", "heteroscedastic"])
def test_the_gap_shrinks_as_the_square_of_the_box(name):
    bounds, half = taylor_bounds(*CASES[name]), np.array([[1e-3], [1e-4]])
    planes = bounds(bounds.frame.origin - half, bounds.frame.origin + half)
    wide, narrow = planes.upper - planes.lower
    assert 80 < wide / narrow < 150


@pytest.mark.parametrize("name", REDUCED)
def test_sums_of_squares_lose_their_rows(name):
    assert taylor_bounds(REDUCED[name], SCALED).plain.program.width < 10


def test_a_concave_tail_is_held_under_a_cone():
    def function(p):
        predictor = X @ (p - [0.3, 0.1]) - 5 * (p[1] - 0.1)
        return np.sum(predictor / 2 - np.logaddexp(0, predictor))

    bounds = taylor_bounds(function, [LINE] * 2)
    assert not len(violations(bounds, function))
    low, high = np.array([[100.0, -1e6]]), np.array([[1e6, 1e6]])
    assert bounds(low, high).top < bounds.at_origin - 100 < bounds.plain(low, high)[0]


def test_the_rounding_of_a_factorisation_is_covered():
    rng, t = np.random.default_rng(2), 1e6 + np.arange(40.0)
    y = 3 + 0.25 * t + np.round(rng.normal(size=40), 2)
    bounds = taylor_bounds(lambda p: -np.sum((y - p[0] - p[1] * t) ** 2), [LINE] * 2)
    assert bounds.plain.program.width < 10
    z = np.array([3, 0.25]) + np.outer(rng.normal(size=20), [1e4, -1e-2])
    planes = bounds(z, z)
    for (a, b), lower, upper in zip(z, planes.middle, planes.top, strict=True):
        rows = zip(map(Fraction, y), map(Fraction, t), strict=True)
        exact = -sum((v - Fraction(a) - Fraction(b) * u) ** 2 for v, u in rows)
        assert lower <= exact <= upper < lower + 1e-3
