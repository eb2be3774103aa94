"""Bounds stay sound and useful out to the ends of the support, and beside zeros and poles."""

import math
from typing import Any

import numpy as np
import pytest
from graph_checks import LogOf, bound, cell
from mpmath import mp  # type: ignore[import-untyped]
from scipy import special, stats

from rejsamp.arrays import HUGE
from rejsamp.graph.composed import comb, factorial, log_abs_gamma, perm
from rejsamp.graph.interval import JUMP, UNDEFINED

LAST = 2.0**53
LOG_ZERO = -1e290


def bi(k: Any, n: Any, p: float) -> Any:
    return special.binom(n, k) * p**k * (1 - p) ** (n - k)


def normal(x: Any, mean: float) -> Any:
    return np.exp(-((x - mean) ** 2) / 2)


# A pmf on (0, ∞), its law, and the integers between which it is not zero.
PMFS = {
    "binomial": (lambda k: bi(k, 10, 0.9), stats.binom(10, 0.9).pmf, 0, 10),
    "trials": (lambda n: bi(5, n, 0.7), lambda n: stats.binom.pmf(5, n, 0.7), 5, LAST),
    "factorials": (
        lambda k: 720 / special.gamma(k + 1) / special.gamma(7 - k) / 64,
        stats.binom(6, 0.5).pmf,
        0,
        6,
    ),
    "hypergeometric": (
        lambda k: comb(12, k) * comb(8, 10 - k) / special.comb(20, 10),
        stats.hypergeom(20, 12, 10).pmf,
        2,
        10,
    ),
    "population": (
        lambda n: comb(n - 7, 3) * 21 / comb(n + 5, 5),
        lambda n: special.comb(n - 7, 3) * 21 / special.comb(n + 5, 5),
        10,
        LAST,
    ),
    "negative binomial": (
        lambda k: special.binom(k + 2.3 - 1, k) * 0.4**2.3 * 0.6**k,
        stats.nbinom(2.3, 0.4).pmf,
        0,
        LAST,
    ),
    "by comb": (lambda k: comb(k + 4 - 1, k) * 0.5 ** (k + 4), stats.nbinom(4, 0.5).pmf, 0, LAST),
    "falling": (
        lambda k: special.poch(10 - k, k) / factorial(k) / 2**9,
        stats.binom(9, 0.5).pmf,
        0,
        9,
    ),
    "beta-binomial": (
        lambda k: special.binom(20, k) * special.beta(k + 2, 23 - k) / special.beta(2, 3),
        stats.betabinom(20, 2, 3).pmf,
        0,
        20,
    ),
    "sibuya": (
        lambda k: (-1) ** k * special.binom(0.9, k + 1) * 0.5**k,
        lambda k: (-1) ** k * special.binom(0.9, k + 1) * 0.5**k,
        0,
        LAST,
    ),
    "birthday": (
        lambda k: perm(30, k) / 30.0**k,
        lambda k: special.perm(30, k) / 30.0**k,
        0,
        30,
    ),
}


@pytest.mark.parametrize("name", PMFS)
def test_combinatorial_pmfs_are_surely_zero_where_they_are_zero(name: str) -> None:
    f, pmf, first, last = PMFS[name]
    graph, k = LogOf(f, (0, LAST), integer=True), np.arange(40.0)
    np.testing.assert_allclose(np.exp(graph.at(k)), pmf(k), rtol=1e-11)
    lo, hi, flaw = graph.on(k, k)
    np.testing.assert_allclose(np.exp([lo, hi]), [pmf(k)] * 2, rtol=1e-9)
    assert (flaw == 0).all()
    for low, high in ((0, first - 1), (last + 1, LAST)):
        if low < high:
            assert graph.on(low, high).hi < LOG_ZERO
            assert graph.on(low, high).flaw < UNDEFINED
    if last == LAST:
        assert graph.on(1e15, 2e15).hi < 10


def test_a_part_that_has_ended_leaves_the_slope_of_the_other() -> None:
    def f(k: Any) -> Any:
        return bi(k, 30, 0.2) + np.exp(-100) * 100.0**k / factorial(k)

    graph = LogOf(f, (0, LAST), integer=True)
    assert graph.on(95, 105).flaw == 0
    lo, hi, _ = graph.slope_on(95, 105)
    assert -0.06 < lo < hi < 0.06


@pytest.mark.parametrize(
    ("f", "period", "residue"),
    [
        (lambda k: (k % 2 == 1) * 1.0, 2, 1),
        (lambda k: (k % 100 == 0) * 1.0, 100, 0),
        (lambda k: (1 + (-1) ** k) / 2, 2, 0),
        (lambda k: (np.floor(k / 3) * 3 == k) * 1.0, 3, 0),
        (lambda k: ((3 * k + 1) % 7 == 0) * 1.0, 7, 2),
        (lambda k: (k // 5 * 5 == k) * 1.0, 5, 0),
    ],
)
def test_divisibility_is_decided_at_each_integer(f: Any, period: int, residue: int) -> None:
    k = np.concatenate([np.arange(200.0), 1e7 + np.arange(200), 3e14 + np.arange(200)])
    lo, hi, _ = LogOf(f, (0, LAST), integer=True).on(k, k)
    np.testing.assert_allclose(np.exp([lo, hi]), [k % period == residue] * 2, atol=1e-12)
    assert (hi[k % period != residue] < LOG_ZERO).all()


@pytest.mark.parametrize(
    ("f", "expected"),
    [
        (lambda k: np.floor(np.log10(k)) + 1, lambda k: len(str(k))),
        (lambda k: np.floor(np.log2(k * k)) + 1, lambda k: (k * k).bit_length()),
        (lambda k: 2 - (np.log(k**3) < np.log(1e9)) * 1.0, lambda k: 2 - (k < 1000)),
        (lambda k: comb(k, 3) % 7 + 1, lambda k: math.comb(k, 3) % 7 + 1),
        (lambda k: (special.binom(k, 2) == k * (k - 1) / 2) * 2.0, lambda k: 2),
    ],
)
def test_ties_at_integers_are_decided_as_written(f: Any, expected: Any) -> None:
    graph, k = LogOf(f, (1, LAST), integer=True), np.arange(1.0, 1025)
    size = np.log([expected(int(point)) for point in k])
    np.testing.assert_allclose(graph.at(k), size)
    lo, hi, _ = graph.on(k, k)
    assert ((lo <= size) & (size <= hi)).all()


def test_an_integer_is_its_own_floor_on_any_range() -> None:
    graph = LogOf(lambda k: (np.floor(k - 3) == k - 3) * 1.0, (0, LAST), integer=True)
    assert graph.on(0, 1e9) == (0, 0, 0)


@pytest.mark.parametrize(
    "zeroed",
    [
        np.nan_to_num,
        lambda y: np.where(np.isnan(y), 0.0, y),
        lambda y: np.where(np.isfinite(y), y, 0.0),
        lambda y: np.where(y > 0, y, 0.0),
        lambda y: np.fmax(y, 0),
    ],
)
@pytest.mark.parametrize(
    "f",
    [
        lambda x: x**1.5 * (1 - x) ** 4.5,
        lambda x: np.sqrt(x - x * x * (x > 0)) ** 3 * np.exp(-x) * np.sqrt(1 - x),
        lambda x: np.arccos(2 * x - 1),
    ],
)
def test_nan_that_is_replaced_is_surely_zero(zeroed: Any, f: Any) -> None:
    graph = LogOf(lambda x: zeroed(f(x)))
    _, hi, flaw = graph.on([-HUGE, 1.001], [-1e-9, HUGE])
    assert (hi < LOG_ZERO).all()
    assert (flaw == 0).all()
    assert np.exp(graph.at([0.3, 7.0])) == pytest.approx([f(0.3), 0])


def test_nan_throughout_is_told_from_nan_in_part() -> None:
    graph = LogOf(lambda x: x**1.5 * np.exp(-x))
    outputs = [graph.size.number, np.isnan(graph.size).number]
    size, missing = bound(graph.tape, outputs, cell([-2, -1, 1], [-1, 1, 2]))
    assert size.flaw.tolist() == [UNDEFINED, UNDEFINED, 0]
    assert (missing.lo.tolist(), missing.hi.tolist()) == ([1, 0, 0], [1, 1, 0])


@pytest.mark.parametrize(
    "f",
    [
        lambda x: np.where(x > 8, (x - 8) ** -0.5, 0),
        lambda x: np.where(x <= 8, 0, (x - 8) ** -0.5),
        lambda x: np.where(x <= 8, 0, 1) * (x - 8) ** -0.5,
        lambda x: (x > 8) * (x < 20) * (x - 8) ** -0.5,
        lambda x: (x > 8) * (x - 8) ** -0.5 + (x < 1) * (1 - x) ** 0.5,
    ],
)
def test_a_branch_may_assume_its_condition(f: Any) -> None:
    _, hi, flaw = LogOf(f).on(7, 9)
    assert flaw <= UNDEFINED
    assert hi == pytest.approx(-0.5 * np.log(np.spacing(8.0)))


def test_a_step_function_is_a_mask() -> None:
    graph = LogOf(lambda x: np.heaviside(x, 0) * x**1.5 * np.exp(-x) + normal(x, -50))
    assert graph.on(-51, -49).flaw == 0
    assert graph.at(-50) == 0


def test_a_value_used_outside_the_branch_may_not() -> None:
    graph = LogOf(lambda x: np.where(x > 8, np.sqrt(x - 8), 0) + np.sqrt(x - 8), is_log=True)
    assert graph.on(7, 9).flaw == UNDEFINED
    assert LogOf(lambda x: np.where(x > 8, np.sqrt(x - 8), 0), is_log=True).on(7, 9).flaw == JUMP


def _student(nu: Any, gammaln: Any) -> Any:
    return gammaln((nu + 1) / 2) - gammaln(nu / 2)


# A density, the same by mpmath if it differs, and places at which plain arithmetic fails.
HARD: dict[str, tuple[Any, Any, list[float]]] = {
    "signed overflow": (
        lambda x: (np.sinh(x) - x) * np.exp(-2 * x) + normal(x, 1000),
        lambda x: (mp.sinh(x) - x) * mp.exp(-2 * x) + mp.exp(-((x - 1000) ** 2) / 2),
        [0.1, 3, 800, 1000, 1e4, 1e100],
    ),
    "signed underflow": (
        lambda x: np.exp(-x) + 0.5 * np.sin(x) * np.exp(-x),
        lambda x: mp.exp(-x) * (1 + mp.sin(x) / 2),
        [1, 4, 900, 2e4],
    ),
    "clipped": (
        lambda x: np.maximum((x - 2) * np.exp(-x), 0),
        lambda x: (x - 2) * mp.exp(-x),
        [3, 900, 1e200],
    ),
    "series": (
        lambda x: np.exp(-x * np.arange(1, 4)) @ [3.0, -3.0, 1.0],
        lambda x: 3 * mp.exp(-x) - 3 * mp.exp(-2 * x) + mp.exp(-3 * x),
        [0.1, 900],
    ),
    "high powers": (
        lambda x: (x**200 - x**199) * np.exp(-x),
        lambda x: (x**200 - x**199) * mp.exp(-x),
        [2, 200, 1e9],
    ),
    "cosine": (
        lambda x: (1 - np.cos(x)) / x**2,
        lambda x: (1 - mp.cos(x)) / x**2,
        [1e-200, 1e-7, 3],
    ),
    "form factor": (
        lambda q: ((np.sin(50 * q) - q * np.cos(50 * q) * 50) / q**3) ** 2,
        lambda q: ((mp.sin(50 * q) - q * mp.cos(50 * q) * 50) / q**3) ** 2,
        [1e-200, 1e-9, 1e-5, 2],
    ),
    "langevin": (lambda x: 1 / np.tanh(x) - 1 / x, lambda x: mp.coth(x) - 1 / x, [1e-200, 1e-4, 3]),
    "halo": (
        lambda r: (np.log(1 + r) - r / (1 + r)) * r**-2,
        lambda r: (mp.log(1 + r) - r / (1 + r)) * r**-2,
        [1e-200, 1e-4, 3],
    ),
    "roots": (
        lambda x: (1 - (1 + x * x) ** -1.5) / x + (np.exp(x) - 1 - x) / x**2,
        lambda x: (1 - (1 + x * x) ** -1.5) / x + (mp.exp(x) - 1 - x) / x**2,
        [1e-100, 1e-4, 3],
    ),
    "bessel": (
        lambda x: special.i0(x) * np.exp(-x) / x,
        lambda x: mp.besseli(0, x) * mp.exp(-x) / x,
        [1, 1e20, 1e300],
    ),
    "fermi": (
        lambda t: np.exp(np.pi * (y := 0.3 / np.sqrt(t))) * np.exp(log_abs_gamma(1.0, y)) ** 2,
        lambda t: 2 * mp.pi * (y := 0.3 / mp.sqrt(t)) / -mp.expm1(-2 * mp.pi * y),
        [1e-300, 1e-9, 0.3],
    ),
    "skew t": (
        lambda x: (1 - x / np.sqrt(3 + x**2)) * (np.sqrt(x * x + 2) - x),
        lambda x: (1 - x / mp.sqrt(3 + x**2)) * (mp.sqrt(x * x + 2) - x),
        [0.1, 1e9, 1e200],
    ),
    "skew t's other side": (
        lambda x: (x / (3 + x**2) ** 0.5 - 1) * (x - np.sqrt(x * x + 2)) * (x + np.sqrt(x * x + 1)),
        lambda x: (x / mp.sqrt(3 + x**2) - 1) * (x - mp.sqrt(x * x + 2)) * (x + mp.sqrt(x * x + 1)),
        [0.1, 1e9, 1e200],
    ),
    "blurred box": (
        lambda x: special.erf(x + 1) / 2 + special.erf(1 - x) / 2,
        lambda x: (mp.erfc(x - 1) - mp.erfc(x + 1)) / 2,
        [0.1, 3.9, 4.1, 1e3],
    ),
    "plateau": (
        lambda x: np.tanh(2 - x) - np.tanh(-2 - x),
        lambda x: mp.sinh(4) / mp.cosh(2 - x) / mp.cosh(2 + x),
        [0.1, 30, 1e3],
    ),
    "bin": (
        lambda x: special.ndtr(x + 1) - special.ndtr(x),
        lambda x: mp.ncdf(-x) - mp.ncdf(-x - 1),
        [0.1, 9, 1e3],
    ),
    "coth": (
        lambda x: (1 / np.tanh(x) - 1) * -(1 + 1 / np.tanh(-x)),
        lambda x: (mp.coth(x) - 1) ** 2,
        [1e-9, 1, 30, 300],
    ),
    "angle subtended": (
        lambda x: np.arctan(x + 1) + np.arctan(2 - x),
        lambda x: mp.atan(x + 1) + mp.atan(2 - x),
        [0.1, 2.2, 2.4, 1e9, 1e100],
    ),
    "solenoid": (
        lambda x: (1 - x) / np.sqrt((1 - x) ** 2 + 3) - (-2 - x) / np.sqrt((-2 - x) ** 2 + 3),
        lambda x: (1 - x) / mp.sqrt((1 - x) ** 2 + 3) + (2 + x) / mp.sqrt((2 + x) ** 2 + 3),
        [0.1, 1.7, 1.9, 1e9, 1e200],
    ),
    "erf": (lambda x: 0.5 + 0.5 * special.erf(-x), lambda x: mp.erfc(x) / 2, [1, 9, 1e3]),
    "tanh": (lambda x: 1 - np.tanh(x) ** 2, lambda x: mp.sech(x) ** 2, [1, 30, 1e3]),
    "log": (lambda x: np.log(1 + x) / x, lambda x: mp.log1p(x) / x, [1e-200, 1e-12, 5]),
    "student": (
        lambda nu: np.exp(_student(nu, special.gammaln)),
        lambda nu: mp.exp(_student(nu, mp.loggamma)),
        [1e-200, 3, 40, 1e12, 1e300],
    ),
    "yule": (
        lambda k: special.beta(k, 2.7),
        lambda k: mp.gammaprod([k, 2.7], [k + 2.7]),
        [0.5, 1e9, 1e15, 1e300],
    ),
}


@pytest.mark.parametrize("name", HARD)
def test_values_and_bounds_keep_their_digits(name: str) -> None:
    f, real, x = HARD[name]
    graph = LogOf(f, (1e-300, HUGE))
    with mp.workprec(2400):
        expected = np.array([float(mp.log(real(mp.mpf(point)))) for point in x])
    lo, hi, flaw = graph.on(x, x)
    assert ((lo <= expected) & (expected <= hi) & (flaw == 0)).all()
    np.testing.assert_allclose([lo, hi, graph.at(x)], [expected] * 3, rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("name", ["form factor", "langevin", "halo", "roots"])
def test_a_series_is_held_to_its_reach(name: str) -> None:
    f, real, _ = HARD[name]
    x = np.geomspace(1e-6, 0.03, 60)
    lo, hi, _ = LogOf(f, (1e-300, HUGE), is_log=True).on(x, x)
    with mp.workprec(300):
        assert all(a <= real(mp.mpf(point)) <= b for a, point, b in zip(lo, x, hi, strict=True))
    np.testing.assert_allclose(lo, hi, rtol=1e-7)


def test_a_signed_sum_loses_no_digits_where_plain_arithmetic_works() -> None:
    x = np.geomspace(1e-3, 500, 50)
    size = LogOf(lambda x: np.sinh(x) - 0.99 * x, (0, HUGE)).at(x)
    np.testing.assert_array_equal(size, np.log(np.sinh(x) - 0.99 * x))


@pytest.mark.parametrize("support", [(-5, 5), (-HUGE, HUGE)])
def test_a_variance_is_smooth_where_one_of_its_terms_vanishes(support: Any) -> None:
    graph = LogOf(lambda x: np.log(0.09 + x**2 * np.exp(2 * x)), support, is_log=True)
    assert graph.on(-0.01, 0.01).flaw == 0
    lo, hi, _ = graph.slope_on(-0.01, 0.01)
    assert -0.25 < lo < hi < 0.25


COUNTS = np.array([0, 1, 2, 3, 7, 20])


@pytest.mark.parametrize(
    "marginal",
    [
        lambda a, b: np.sum(special.betaln(a + COUNTS, b + 20 - COUNTS) - special.betaln(a, b)),
        lambda a, b: np.sum(special.betaln(a + COUNTS, b + 20 - COUNTS)) - 6 * special.betaln(a, b),
        lambda a, b: (
            special.betaln(a + COUNTS, b + 20 - COUNTS) @ np.ones(6)
            + 6 * (special.gammaln(a + b) - special.gammaln(a) - special.gammaln(b))
        ),
    ],
)
def test_a_beta_binomial_marginal_has_bounds_beyond_overflow(marginal: Any) -> None:
    graph = LogOf(lambda v: marginal(0.25 * np.exp(v), 0.75 * np.exp(v)), is_log=True)
    assert graph.at(1.0) == pytest.approx(marginal(0.25 * np.e, 0.75 * np.e), rel=1e-13)
    binomial = np.sum(COUNTS * np.log(0.25) + (20 - COUNTS) * np.log(0.75))
    assert graph.at([40, 800, 1e5]) == pytest.approx(binomial, rel=1e-9)
    for low, high, slope in ((40, 1e9, 0), (-1e9, -40, 4)):
        lo, hi, _ = graph.slope_on(low, high)
        assert slope - 1e-8 < lo <= hi < slope + 1e-8


WEIGHTS = np.array([2.0, 0.5, 1.0, 3.0, 0.1, 7.0])


@pytest.mark.parametrize(
    "f",
    [
        lambda a: np.sum(WEIGHTS * (special.gammaln(a + COUNTS) - special.gammaln(a))),
        lambda a: np.sum(special.gammaln(a * WEIGHTS + COUNTS) - special.gammaln(a * WEIGHTS)),
        lambda a: np.sum(special.gammaln(a + COUNTS)) - 5 * special.gammaln(a),
        lambda a: np.sum(special.gammaln(a * WEIGHTS + 2)) - 6 * special.gammaln(a),
        lambda a: np.sum(np.diff(special.gammaln(a / 3 + COUNTS)) * WEIGHTS[1:]),
        lambda a: np.sum(special.gammaln(a - 2.5 + COUNTS) - special.gammaln(a + COUNTS[::-1])),
        lambda a: np.sum(np.where(a > COUNTS, np.log(a - COUNTS), np.sqrt(COUNTS - a))),
        lambda a: np.sum(np.where(a - COUNTS > 0, (a - COUNTS)[::-1], 1.0)),
        lambda a: np.sum(np.where(a - COUNTS > 0, np.sum(a - COUNTS), 1.0)),
    ],
)
def test_rewrites_and_guards_keep_the_elements_of_arrays_apart(f: Any) -> None:
    graph, a = LogOf(f, (1e-300, HUGE), is_log=True), np.array([0.01, 0.7, 2.2, 5.3, 31.0])
    with np.errstate(invalid="ignore"):
        expected = np.array([f(point) for point in a])
    np.testing.assert_allclose(graph.at(a), expected, rtol=1e-12)
    lo, hi, _ = graph.on(a * 0.5, a * 1.5)
    assert ((lo <= expected) & (expected <= hi)).all()
