"""Code for one point, in plain Python: the graph is the same function, or there is none."""

import cmath
import collections
import contextlib
import dataclasses
import fractions
import functools
import math
import numbers
import statistics
import types
from math import exp, pi

import attrs
import numpy as np
import pytest
import tracing_helpers
from scipy import integrate, linalg, special, stats
from tracing_checks import assert_same, traced
from tracing_helpers import PositivePrior, Prior

from rejsamp.graph.tape import Untraceable

DATA = [0.3, -1.2, 2.5, 0.9, 1.4]
WEIGHTS = np.array([0.1, 0.2, 0.3, 0.25, 0.15])
COUNTS = {0: 2.0, 3: 1.0, 7: 4.0}
BUFFER = np.zeros(2)
FACTOR = np.array([[2.0, 0.0], [0.5, 1.0]])
PARTS = {"left": lambda x: math.sin(x), "right": [math.cos, tracing_helpers.bump]}
Pair = collections.namedtuple("Pair", "f shift")


def elif_chain(x):
    if x < -2:
        return 1
    elif x <= 0 or x == 1.5:
        return x * x
    elif 1 < x < 3 and x != 2:
        return -x
    return 0.5


def falls_off_the_end(x):
    if x < 1:
        y = x
    elif x > 1:
        y = 2 * x
    return y


def raises_on_one_path(x):
    assert x != 2
    if 3.1 < x < 3.6:
        raise ValueError("not here")
    return x


def loops(x):
    n = 0
    while x > 0:
        x, n = x - 1, n + 1
    return n + x


def searches(x):
    return sum(1.0 if y > x else -y for y in np.linspace(-3, 3, 40))


def handles_domain(x):
    try:
        return math.log(x) + math.sqrt(3 - x)
    except ValueError:
        return -7.0


def handles_division(x):
    try:
        return math.sin(x) / x + (x - 1) ** -1
    except ZeroDivisionError:
        return 1.0


def handles_overflow(x):
    try:
        return 1 / (1 + math.exp(400 * x)) + 1e-300 * 10.0 ** (-100 * x)
    except OverflowError:
        return 5.0


def handles_in_a_helper(x):
    def inner():
        return math.acos(x)

    with contextlib.suppress(ValueError):
        return inner()
    return -1.0


def imports_inside(x):
    import math as m
    from math import erf

    return m.cos(x) * erf(x)


def asks_its_type(x):
    if isinstance(x, list | np.ndarray) or hasattr(x, "__len__"):
        raise TypeError("one number, please")
    assert isinstance(x, numbers.Real) and isinstance(x, (int, float)) and np.isscalar(x)
    return x if float is float and type(x) in (float, np.float64) else 0 * x


def builds_objects(x):
    @dataclasses.dataclass(frozen=True)
    class Line:
        slope: float

    return Prior(x * x + 1)(2.0) + Line(math.sin(x)).slope + Scaled(x).twice


@attrs.frozen
class Scaled:
    value: float = attrs.field(converter=float)

    @property
    def twice(self):
        return 2 * math.tanh(self.value)


@dataclasses.dataclass
class Power:
    exponent: float

    def of(self, base):
        return math.pow(base, self.exponent)


def by_positions(x):
    x = np.atleast_1d(x)
    y, chosen = np.zeros(len(x)), np.where(x > 0)
    y[chosen] = np.sqrt(x[chosen[0]])
    return y


def masks_within_masks(x):
    x = np.atleast_1d(x)
    y, positive = np.zeros(len(x)), x > 0
    z = x[positive]
    part = np.ones_like(z)
    part[z > 1] = z[z > 1] ** 2
    if len(z) > 0 and z.size:
        y[positive] = part
    return y


def gaussian_process(x):
    factor = linalg.cho_factor(_covariance(x))
    whitened = linalg.solve_triangular(linalg.cholesky(_covariance(x)), DATA[:3], trans="T")
    return linalg.cho_solve(factor, np.r_[x, DATA[:2]])[1] + whitened[2]


class Stateful:
    def __init__(self):
        self.settings = types.SimpleNamespace(terms=[0.0, 1.0])

    def __call__(self, x):
        self.settings.terms[0] = x
        return self.total()

    def total(self):
        return math.fsum(self.settings.terms)


def writes_a_buffer(x):
    BUFFER[0], BUFFER[1] = x, 2.0
    return BUFFER @ FACTOR @ BUFFER


def accumulates_amplitudes(x):
    amplitude = np.zeros_like(x, dtype=complex)
    for y in DATA:
        amplitude += np.exp(1j * y * x) / (x - y + 0.1j)
    return np.abs(amplitude) ** 2


def _covariance(x):
    return np.array([[1 + x * x, 0.3 * x, 0], [0.3 * x, 2.0, 0.1], [0, 0.1, 1.0]])


UNIVARIATE = {
    "math": lambda x: math.exp(-x * x / 2) / math.sqrt(2 * math.pi) + math.atan2(x, 2),
    "from math import": lambda x: exp(-abs(x)) / pi,
    "math's domains": lambda x: math.log(x + 3.5, 3) + math.asin(x / 3) + math.pow(x + 3, 0.5),
    "gamma": lambda x: math.gamma(x + 4.1) + math.lgamma(x + 4.2) + math.erfc(x),
    "rounding": lambda x: int(x) + math.floor(x) * math.ceil(x) + round(x) + math.trunc(2 * x),
    "remainders": lambda x: math.fmod(x, 1.5) + sum(divmod(x, 2)) + int(3 * x) % 2,
    "lengths": lambda x: math.hypot(x, 1, 2) + math.dist((x, 1), (0, 3)) + math.fabs(float(x)),
    "sums": lambda x: math.fsum(math.cos(y * x) for y in DATA) + math.prod([x, x + 1]),
    "tests": lambda x: math.isclose(x, 1) + 2.0 * math.isfinite(x) + float(x).is_integer(),
    "conditional expression": lambda x: math.sqrt(x) if x > 0 else -x,
    "single points": lambda x: 5.0 if x <= 1 and x >= 1 else x if x < 2 or x > 2 else 7.0,
    "truth of a number": lambda x: (x and 2.0) + (x - 1 or 3.0),
    "max and min": lambda x: max(0, 1 - abs(x)) + min(x, 1, x * x) + max(y * x for y in DATA),
    "max passes over a later NaN": lambda x: max(-1, np.log(x)) + min(np.sqrt(x + 3), 2),
    "max does not hide an error": lambda x: min(1, math.sqrt(x + 3)),
    "nor does a branch": lambda x: x if math.sqrt(x + 3) > 1 else 5.0,
    "max by a key": lambda x: max([x, -2.0, 1.0], key=abs) + sorted([x, 0.5, 2])[1],
    "all and any": lambda x: all(x > y for y in DATA[:2]) + 2.0 * any(x * WEIGHTS > 0.5),
    "a loop of max": lambda x: sum(max(0, 1 - y * x) for y in np.linspace(-1, 1, 400)),
    "a guard on the batch": lambda x: np.zeros_like(x) if np.any(x > 3.9) else x,
    "vectorize": np.vectorize(lambda x: math.exp(x) if x < 0 else 1.0 - x, otypes=[float]),
    "vectorize over data": lambda x: np.vectorize(lambda r: r * r if abs(r) < 1 else abs(r))(
        np.linspace(-3, 3, 30) - x
    ).sum(),
    "another module": lambda x: tracing_helpers.bump(x, centre=1) + PositivePrior(2)(x + 3),
    "containers of functions": lambda x: PARTS["left"](x) + sum(f(x) for f in PARTS["right"]),
    "a default": lambda x, p=Pair(math.erf, 1.0): p.f(x - p.shift),  # noqa: B008
    "partial": functools.partial(lambda f, x: f(x), math.sinh),
    "eval": lambda x: eval("math.sin(x) + exp(x)"),
    "statistics": statistics.NormalDist(1, 2).pdf,
    "Polynomial": np.polynomial.Polynomial([1, -2, 0.5], domain=[0, 3]),
    "Chebyshev": lambda x: np.polynomial.Chebyshev([1, -2, 0.5, 1])(x / 4),
    "bins": lambda x: WEIGHTS[np.digitize(x, [-1, 0, 0.5, 2])] + DATA[int(abs(x))],
    "searchsorted": lambda x: WEIGHTS[np.searchsorted([-1, 0, 0.5, 2], x)],
    "lists into NumPy": lambda x: np.dot([x, 1], np.exp([x, -x])) + np.linalg.norm([x, 2]),
    "a fixed solver": lambda x: linalg.solve_triangular(FACTOR, [x, 1], lower=True).sum(),
    "a determinant": lambda x: np.linalg.slogdet(_covariance(x))[1] + np.linalg.det(_covariance(x)),
    "an inverse": lambda x: np.linalg.solve(_covariance(x), np.ones(3)) @ np.arange(3),
    "Cholesky's factor": lambda x: np.linalg.cholesky(_covariance(x)).sum(),
    "polygamma and zeta": lambda x: special.polygamma(1, x + 5) + special.zeta(x + 6),
    "orthogonal polynomials": lambda x: special.hermite(3)(x) + special.spherical_jn(1, x + 5),
    "heights of a table": lambda x: np.interp(DATA, [-1, 0, 2], [x, 1, x * x]) @ WEIGHTS,
    "insert and isin": lambda x: np.insert(WEIGHTS * x, 1, 3.0)[:3].sum() + np.isin(x, [1, 2]),
    "softmax": lambda x: special.softmax([x, 0, 1])[0],
    "an amplitude": lambda m: abs(1 / (m * m - 0.6 + 0.1j) + 0.3 * cmath.exp(1j) / (m - 1j)) ** 2,
    "complex parts": lambda x: (z := (x + 2j) ** 3 / (1 - 1j * x)).real + z.imag + np.angle(z),
    "times its conjugate": lambda x: (z := np.exp(1j * x) + 0.5) * z.conjugate(),
    "cmath": lambda x: abs(cmath.sqrt(complex(x, 1)) + cmath.sin(x + 1j) * cmath.log(x + 1j)),
    "complex powers": lambda x: np.real((x + 1j) ** 0.3 + 2 ** (1j * x) + np.sinh(x - 1j) ** -2),
    "a sum of amplitudes": lambda x: abs(np.sum(WEIGHTS / (x - np.array(DATA) + 0.2j))),
    "complex to avoid NaN": lambda x: np.real(
        ((z := np.asarray(x) + 0j) > -1) * np.exp(-z * z) + (z <= -1) * (0.3 - z) ** -3.5
    ),
    "a Fourier sum": lambda x: abs(np.exp(1j * x * np.arange(5)) @ WEIGHTS),
    "is True": lambda x: x if (float(x) > 3.4) is True else -x,
    "NumPy's own Python": lambda x: np.linspace(0, x, 5).sum() + np.tensordot(WEIGHTS * x, DATA, 1),
    "a fixed rule": lambda x: integrate.trapezoid(np.exp(WEIGHTS * x), DATA),
    "a changed copy": lambda x: dataclasses.replace(Power(1.0), exponent=x).of(2.0),
    "an object with state": Stateful(),
}
for _f in (
    elif_chain, falls_off_the_end, raises_on_one_path, loops, searches, handles_domain,
    handles_division, handles_overflow, handles_in_a_helper, imports_inside, asks_its_type,
    builds_objects, by_positions, writes_a_buffer, accumulates_amplitudes,
    masks_within_masks, gaussian_process,
):  # fmt: skip
    UNIVARIATE[_f.__name__] = _f


def handles_index(k):
    try:
        return DATA[k]
    except IndexError:
        return -9.0


def handles_large_integers(k):
    try:
        return math.log(0.5 * 10 ** (20 * k)) + math.atan(7 ** (30 * k))
    except OverflowError:
        return -1.0


INTEGER = {
    "handles_large_integers": handles_large_integers,
    "factorial": lambda k: math.exp(-5) * 5**k / math.factorial(k),
    "comb": lambda k: math.comb(20, k) * 0.3**k + math.perm(6, k),
    "exact": lambda k: special.comb(12, k + 4, exact=True) / special.factorial(k + 4, exact=True),
    "parity": lambda k: 1 / (k + 5) if k % 2 else (k + 1) // 3,
    "an array of weights": lambda k: WEIGHTS[k] if k < 5 else 0.0,
    "a list of weights": lambda k: DATA[k] if 0 <= k < len(DATA) else 0.5**k,
    "a dict of weights": lambda k: COUNTS.get(k, 0.5) + (COUNTS[k] if k in COUNTS else 0),  # noqa: SIM401
    "a membership test": lambda k: k if k in (1, 2, 8) else -1,
    "handles_index": handles_index,
}


def log_prior(p):
    return -(p[0] ** 2) if p[1] > 0 and all(abs(p) < 3.5) else -np.inf


def log_posterior(p):
    lp = log_prior(p)
    if not np.isfinite(lp):
        return -np.inf
    return lp - sum((y - p[0]) ** 2 for y in DATA) / p[1] - math.log(p[1])


@pytest.mark.parametrize("name", UNIVARIATE)
def test_univariate(name):
    assert_same(UNIVARIATE[name])


@pytest.mark.parametrize("name", INTEGER)
def test_integer(name):
    assert_same(INTEGER[name], integer=True)


def test_a_guarded_posterior_occupies_the_box_of_its_prior():
    graph = assert_same(log_posterior, d=2)
    assert graph.replaces_function
    assert graph.occupied.pairs() == [(-3.5, 3.5), (0, 3.5)]


@pytest.mark.parametrize(
    ("f", "name", "expected"),
    [
        (lambda x: x if 0 < x < 1 else 0, "pdf", (0, 1)),
        (lambda x: 0 if x < -1 or x > 3 else 1 if x < 0 else 0 if x < 2 else 2, "pdf", (-1, 3)),
        (lambda x: (x > 1) * np.exp(-x) / 3, "pdf", (1, 4)),
        (lambda x: (x > 1) + 0.1, "pdf", (-4, 4)),
        (lambda x: np.where(x > 1, x, 0.0), "logpdf", (-4, 4)),
        (lambda x: np.where((x < 1) | (x > 2), x, -np.inf) - x, "logpdf", (-4, 4)),
        (lambda x: 1.0 if np.minimum(x > 1, -1.0) else 0.0, "pdf", (-4, 4)),
        (lambda x: stats.uniform.logpdf(x, 1, 2) - x, "logpdf", (1, 3)),
        (lambda x: 1.0 if (x - 1) / -2 < 1 else 0.0, "pdf", (-4, 4)),
        (lambda k: 1.0 if -2 < k < 2.5 else 0.0, "pmf", (-1, 2)),
    ],
)
def test_the_occupied_range(f, name, expected):
    assert traced(f, name=name)[0].occupied.pairs() == expected


def test_branches_that_the_support_decides_leave_no_jump():
    graph, _ = traced(lambda x: x * x if x > 0 and math.exp(x) > 0.5 else 0.0, support=(0, None))
    assert [node.op for node in graph.as_written.nodes.values()] == ["input", "square"]


ROWS = np.random.default_rng(0).normal(size=(300, 2)).round(1).tolist()


def regression(p):
    total = 0
    for u, y in ROWS:
        total -= (y - p[0] - p[1] * u) ** 2 / (2 + math.cos(p[1])) + math.log(2 + math.cos(p[1]))
    return total - (1 - sum(u * p[i % 2] for i, (u, _) in enumerate(ROWS)))


def likelihood(p):
    return math.prod(1 + math.sin(p[0] * u + y) / 9 for u, y in ROWS) * p[1]


@pytest.mark.parametrize("f", [regression, likelihood])
def test_a_loop_over_data_becomes_operations_on_arrays(f):
    assert len(assert_same(f, d=2).as_written) < len(ROWS) / 2


def test_a_recurrence_is_left_as_it_is():
    def f(x):
        state = total = 0.0
        for u, y in ROWS:
            state = 0.9 * state + x * u
            total += (y - state) ** 2
        return total

    assert_same(f)


def test_numba():
    numba = pytest.importorskip("numba")
    assert_same(numba.njit(lambda x: math.exp(x) if x < 0 else 1.0))


def handles_numpy_errors(x):
    try:
        with np.errstate(invalid="raise"):
            return np.sqrt(x + 3.9)
    except FloatingPointError:
        return 0.0


def swallows_a_type_error(x):
    try:
        return float(fractions.Fraction(x)) if x > 3.9 else x
    except TypeError:
        return x


@pytest.mark.parametrize(
    ("cause", "f", "name"),
    [
        ("floating-point errors", handles_numpy_errors, "logpdf"),
        ("plain numbers", swallows_a_type_error, "logpdf"),
        ("256 paths", lambda x: sum(1.0 if math.sin(y * x) > 0 else 0 for y in range(99)), "pdf"),
        ("range", lambda k: sum(range(k)), "pmf"),
        (r"2\*\*53", lambda k: DATA[3**k % 5], "pmf"),
        ("factorial", lambda k: math.comb(200, k) % 2, "pmf"),
        ("overflow", lambda x: np.asarray(x).astype(int) ** 12, "pdf"),
        (
            "two types",
            lambda x: np.vectorize(lambda r: r if r < 99 else 0)(x + WEIGHTS).sum(),
            "pdf",
        ),
        ("complex result", lambda x: np.exp(1j * x) * np.exp(-1j * x), "pdf"),
    ],
)
def test_code_that_would_be_misread_is_refused(cause, f, name):
    with pytest.raises(Untraceable, match=cause):
        traced(f, name=name, support=(0, 100))
