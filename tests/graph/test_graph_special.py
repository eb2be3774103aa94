"""Special functions at realistic orders: their accuracy, their tails, and the samplers on them."""

import zlib
from typing import Any

import numpy as np
import pytest
from graph_checks import LogOf, check_bounds, check_floats, shares_used
from mpmath import mp  # type: ignore[import-untyped]
from scipy import interpolate, special

from rejsamp.arrays import HUGE
from rejsamp.graph.composed_special import log_abs_gamma
from rejsamp.graph.interval import JUMP, Interval
from rejsamp.graph.pieces import piecewise_polynomial
from rejsamp.graph.tape import Untraceable

# Older SciPy is wrong just below a whole or half order.
ORDERS = [0, 1e-4, 0.3, 0.5, 1 - 2e-8, 1, 1.5 - 5e-8, 2.7, 12 - 3e-7, 12, 49.5, 50.5, 180]
SHAPES = [1e-3, 0.5, 1, 3.3, 40, 900, 9000]


def _around(rng: np.random.Generator, centre: Any, n: int) -> Any:
    """Near the centre, in units of its root, and at every scale."""
    near = np.abs(centre + np.sqrt(centre + 1) * rng.normal(size=n) * rng.choice([1, 5, 40], n))
    scales = 10 ** (rng.uniform(-1, 1, n) * rng.choice([3, 10, 300], n))
    return np.where(rng.random(n) < 0.5, near, scales)


def arguments(name: str, n: int) -> Any:
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    if name == "log_betainc":
        a, b = rng.choice(SHAPES, (2, n))
        return np.array([1 / (1 + b / _around(rng, a, n)), a, b])
    if name == "log_kummer":
        return np.array([_around(rng, 450, n), *rng.choice([2e-3, 0.5, 1, 3.3, 27, 50], (2, n))])
    if name == "hurwitz":
        return 1 + 10 ** np.array([rng.uniform(-6, 2, n), rng.uniform(-3, 12, n)])
    others = {
        "scaled_expn": [1, 2, 7, 50],
        "gamma_modulus": [0.5, 0.96, 3, 40, 1e4],
        "gamma_modulus_slope": [0.5, 0.96, 3, 40, 1e4],
    }
    is_bessel = "ve" in name or name == "bessel_j"
    second = rng.choice(others.get(name, ORDERS if is_bessel else SHAPES), n)
    first = _around(rng, second, n)
    if "pochhammer" in name:
        return np.array([np.log(first), second])
    signed = name in ("log_stdtr", "log_voigt", "voigt_slope")
    return np.array([first * (rng.choice([-1, 1], n) if signed else 1), second])


WITH_ORDERS = [
    *("log_kve", "kve_slope", "log_ive", "ive_ratio", "bessel_j", "scaled_expn", "hurwitz"),
    *("log_gammainc", "log_gammaincc", "log_betainc", "log_stdtr", "log_voigt", "voigt_slope"),
    *("gamma_modulus", "gamma_modulus_slope", "log_kummer"),
    *("log_pochhammer", "pochhammer_slope", "pochhammer_bend"),
]


@pytest.mark.parametrize("name", WITH_ORDERS)
def test_errors_are_well_inside_the_allowance(name: str, n: int = 30) -> None:
    x = arguments(name, n)
    if name == "bessel_j":
        # Far out, and where SciPy's flushes to zero, the bounds are an envelope and no allowance.
        x = x[:, (x[0] < 1e8) & (special.jv(x[1], x[0]) != 0)]
    shares = shares_used(name, x)
    assert len(shares) > n / 3
    assert max(shares) < 0.75


@pytest.mark.parametrize("name", WITH_ORDERS)
@pytest.mark.parametrize("order_varies", [False, True])
def test_cells_hold_their_inner_points(name: str, order_varies: bool) -> None:
    rng, low = np.random.default_rng(0), arguments(name, 1000)
    high = low + np.abs(low) * 10 ** rng.uniform(-4, 1, low.shape)
    high[1:] = high[1:] if order_varies else low[1:]
    points = np.clip(low + (high - low) * rng.random((4, *low.shape)), low, high)
    check_floats((name, *range(len(low))), Interval(low, high), points, own=True)


@pytest.mark.parametrize("name", [name for name in WITH_ORDERS if name != "hurwitz"])
def test_derivatives_at_a_fixed_order(name: str) -> None:
    judged = 0
    for x, *orders in arguments(name, 4).T.tolist():
        ends = np.sort([x, x * (1 - 1e-3)]).reshape(2, 1, 1)
        judged += check_bounds((name, 0, *orders), Interval(*ends), ends)["value"]
    assert judged


X = np.linspace(-0.95, 0.95, 23)
POLYNOMIALS = [
    *(
        lambda x, name=name, n=n: getattr(special, f"eval_{name}")(n, x)
        for name in ("legendre", "hermite", "hermitenorm", "laguerre", "chebyt", "chebyu")
        for n in (0, 1, 30)
    ),
    lambda x: special.eval_sh_legendre(4, x),
    lambda x: special.eval_genlaguerre(7, 2.5, x),
    lambda x: special.eval_gegenbauer(5, -0.3, x),
    lambda x: special.eval_jacobi(6, 0.5, 3, x),
    lambda x: special.lpmv(3, 5, x),
    lambda x: special.lpmv(-1, 4, x),
    lambda x: special.lpmv(0, 2, x),
]
PROFILES = [
    lambda x: special.voigt_profile(9 * x, 1.3, 0.2),
    lambda x: special.voigt_profile(9 * x, 0, 0.2),
    lambda x: special.voigt_profile(9 * x, 1.3, 0),
    lambda x: special.voigt_profile(0.7, x + 1, 2 - x),
    lambda x: special.ive(4 * x, 2.5),
    lambda x: special.kv(4 * x, x + 1),
]


@pytest.mark.parametrize("f", POLYNOMIALS + PROFILES)
def test_values_are_scipys(f: Any) -> None:
    expected = f(X)
    found = LogOf(f, (-1, 1), is_log=True).at(X)
    np.testing.assert_allclose(
        found + 0 * X, expected, rtol=1e-11, atol=1e-13 * abs(expected).max()
    )


@pytest.mark.parametrize("real", [0.5, 0.9586, 0.1, -2.5, 30])
def test_gamma_of_a_complex_number(real: float) -> None:
    y = np.array([-40, -0.3, 0, 2, 15, 17, 1e6])
    found = LogOf(lambda y: log_abs_gamma(real, y), is_log=True).at(y)
    np.testing.assert_allclose(found, special.loggamma(real + 1j * y).real, rtol=1e-13, atol=1e-13)


# A density on the positive axis, and the log of it by mpmath, at points where SciPy's fails.
TAILS: dict[str, tuple[Any, Any, list[float]]] = {
    "matern": (
        lambda x: x**30 * special.kv(30, x),
        lambda x: x**30 * mp.besselk(30, x),
        [1e-200, 1e13],
    ),
    "chi": (
        lambda x: special.iv(2.5, x) * np.exp(-2 * x),
        lambda x: mp.besseli(2.5, x) * mp.exp(-2 * x),
        [1e-200, 900, 1e13],
    ),
    "survival": (
        lambda x: 1 - special.gammainc(3, x),
        lambda x: mp.exp(-x) * (1 + x + x * x / 2),
        [50, 900, 1e200],
    ),
    "student": (lambda x: 1 - special.stdtr(1, x), lambda x: mp.acot(x) / mp.pi, [1e20, 1e300]),
    "exp1": (special.exp1, mp.e1, [1e-300, 900]),
    "voigt": (lambda x: special.voigt_profile(x, 1, 2), lambda x: 2 / mp.pi / x**2, [1e200]),
    "airy": (lambda x: (special.j1(x) / x) ** 2, lambda x: 0.25, [1e-200]),
}


@pytest.mark.parametrize("name", TAILS)
def test_tails_beyond_the_range_of_doubles(name: str) -> None:
    f, real, x = TAILS[name]
    graph = LogOf(f, (1e-310, HUGE))
    expected = [float(mp.log(real(mp.mpf(point)))) for point in x]
    np.testing.assert_allclose([graph.on(x, x).hi, graph.at(x)], [expected] * 2, rtol=1e-8)


def test_an_oscillating_tail_is_held_by_its_envelope() -> None:
    x = np.array([10, 1e4, 1e12, 1e200])
    hi = LogOf(lambda x: special.j1(x) ** 2).on(x, 2 * x).hi
    np.testing.assert_allclose(hi, np.log(2 / np.pi / x), atol=0.01)


def test_an_order_that_varies_is_named() -> None:
    with pytest.raises(Untraceable, match="eval_legendre of a degree that is not a constant"):
        LogOf(lambda k: special.eval_legendre(k, 0.3))


def _spline(table: Any) -> LogOf:
    return LogOf(lambda x: piecewise_polynomial(x, table.x, table.c), is_log=True)


@pytest.mark.parametrize("degree", [0, 1, 3, 5])
def test_splines_have_tight_bounds_and_jump_only_if_they_do(degree: int) -> None:
    knots = np.linspace(0, 10, 200)
    table = interpolate.PPoly.from_spline(
        interpolate.make_interp_spline(knots, np.sin(knots), degree)
    )
    graph, low = _spline(table), np.random.default_rng(0).uniform(0, 9, 50)
    values = table(low + np.linspace(0, 1, 400)[:, None])
    lo, hi, flaw = graph.on(low, low + 1)
    assert ((lo <= values) & (values <= hi)).all()
    np.testing.assert_allclose([lo, hi], [values.min(0), values.max(0)], atol=1e-3)
    assert (flaw == (JUMP if degree == 0 else 0)).all()
    np.testing.assert_allclose(graph.at(low), table(low), atol=1e-14)
