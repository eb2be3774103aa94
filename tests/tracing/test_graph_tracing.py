"""Ways of writing a density in NumPy: each is traced to the same function, or refused by name."""

import dataclasses
import enum
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd  # type: ignore[import-untyped]
import pytest
import scipy
from numpy import asarray
from scipy import special
from tracing_checks import traced

from rejsamp.calling.quiet import quietly
from rejsamp.graph.tape import Untraceable
from rejsamp.tracing.trace import run

Table = dict[str, Callable[[Any], Any]]

DATA = np.array([0.3, -1.2, 2.5, 0.9, 1.4])
COUNTS = np.array([0, 3, 1, 0, 2])
WEIGHTS = np.array([0.1, 0.2, 0.3, 0.25, 0.15])
SERIES = pd.Series(DATA, index=[4, 2, 0, 1, 3])
GAPPY = pd.Series([0.3, np.nan, 2.5])
DESIGN = np.arange(15.0).reshape(5, 3) ** 0.5 - 2
MATRIX = np.array([[2.0, 0.3, -0.1], [0.5, 1.0, 0.2], [-0.4, 0.1, 1.5]])


def _assert_traced(f: Any, d: int = 0, args: Any = ()) -> None:
    graph, caller = traced(f, d, args=args)
    x = np.random.default_rng(0).uniform(-4, 4, (40, d) if d else 40)
    x[:12] = np.round(2 * x[:12]) / 2
    x[0] = 0.0
    with quietly():
        expected = caller(x, forgiving=True)
    assert np.isfinite(expected).sum() >= 5
    # Python's floats raise where NumPy's give an infinity.
    judged = ~np.isnan(expected) | np.array([caller.exception_at(p) is None for p in x])
    x, expected = x[judged], expected[judged]
    np.testing.assert_allclose(run(graph.as_written, x)[0], expected, rtol=1e-11, atol=1e-13)
    np.testing.assert_allclose(graph.evaluate(x)[0], expected, rtol=1e-11, atol=1e-13)


def masked_assignment(x: Any) -> Any:
    y = np.zeros_like(x)
    inside = (x > 0) & (x < 3)
    y[inside] = np.log(x[inside])
    y[~inside] = -7
    y[x > 2] *= 2
    return y


def made_by_zeros(x: Any) -> Any:
    x = np.atleast_1d(np.asarray(x, dtype=float))
    y = np.full(x.shape, -np.inf)
    y[x > 0] = -np.asarray(x[x > 0])
    return y


def changed_argument(x: Any) -> Any:
    x -= 1
    x **= 2
    return -x


def changed_through_alias(x: Any) -> Any:
    y = np.asarray(x)
    y += 1
    return x * y


def changed_through_view(x: Any) -> Any:
    y = x.reshape(-1)[::-1]
    before = x[:]
    y *= 2
    return x + before


def copies_are_not_aliases(x: Any) -> Any:
    for y in (+x, np.array(x), x.copy(), x.astype(float), x.flatten(), x * 1, np.clip(x, None, 9)):
        y += 1
    return x


def numbers_do_not_change(x: float) -> Any:
    first = np.sum(DATA * x)
    total = first
    total += 1
    return first * total


def clipped_in_place(x: Any) -> Any:
    y = x * 2
    np.clip(y, -1, 1, out=y)
    np.exp(y, out=y)
    np.copyto(y, 5.0, where=x > 3)
    return y


def filled_in_a_loop(x: Any) -> Any:
    terms = np.empty(3)
    for i in range(3):
        terms[i] = x**i
    terms[1] += 2
    return terms.sum()


def changed_column(x: Any) -> Any:
    first = x[:, 0]
    x[:, 0] -= 1
    x.T[1][x[:, 2] > 0] = 3.0
    return first * x[:, 1]


def changed_rows(x: Any) -> Any:
    grid = np.outer(x, x)
    for row in grid:
        row += x[0]
    return np.trace(grid)


def unpacked(x: Any) -> Any:
    a, b, c = x
    return -((b - a**2) ** 2) - abs(c)


def _standardised(x: Any, scale: float = 2.0) -> Any:
    return asarray(x) / scale


class Tail(enum.Enum):
    LIGHT, HEAVY = range(2)


@dataclasses.dataclass(frozen=True)
class Prior:
    scale: float

    def __call__(self, x: Any) -> Any:
        return -(np.asarray(x) ** 2) / self.scale


class Model:
    tail = Tail.HEAVY

    def __init__(self) -> None:
        self.prior, self.link = Prior(3.0), _standardised

    def _residual(self, x: Any) -> Any:
        return np.asarray(x, dtype=float) - 1

    def logpdf(self, x: Any) -> Any:
        assert isinstance(self, Model) and self.tail is Tail.HEAVY
        return self.prior(x) - abs(self.link(self._residual(x)))


class Refined(Model):
    def logpdf(self, x: Any) -> Any:
        return 2 * super().logpdf(x)


ON_THE_LINE: Table = {
    "arithmetic": lambda x: -(x**4) + 3 * x**2 - x / 7 + 2**x - 1 / (1 + x * x),
    "powers": lambda x: abs(x) ** 1.5 + np.power(x, 3) + np.float_power(2, x) + np.cbrt(x),
    "fractional power of a negative": lambda x: np.log(x**1.5 * np.exp(-x)),
    "roots": lambda x: np.sqrt(x) + np.square(x) + np.reciprocal(x + 9),
    "exponentials": lambda x: np.exp(x) + np.exp2(x) + np.expm1(x),
    "logs": lambda x: np.log(x) + np.log2(x) + np.log10(x) + np.log1p(x),
    "logaddexp": lambda x: np.logaddexp(x, -2 * x) + np.logaddexp2(x, 1e4),
    "trigonometry": lambda x: np.sin(x) * np.cos(2 * x) + np.tan(x / 3) + np.sinc(x),
    "inverse trigonometry": lambda x: np.arcsin(x / 4) * np.arccos(x / 3) + np.arctan(x),
    "angles": lambda x: np.arctan2(x, 1 - x) + np.deg2rad(x) + np.degrees(x),
    "hyperbolic": lambda x: np.sinh(x) - np.cosh(x) * np.tanh(x),
    "inverse hyperbolic": lambda x: np.arcsinh(x) + np.arccosh(x + 3) + np.arctanh(x / 3),
    "kinks": lambda x: np.fabs(x) * np.sign(x - 1) + np.hypot(x, 2) + np.heaviside(x, 0.3),
    "heaviside of NaN": lambda x: np.heaviside(np.log(x), 0.5),
    "extremes": lambda x: np.minimum(x, 1) * np.maximum(x, -1) + np.fmax(np.log(x), -1),
    "clip": lambda x: np.clip(x, -1, 2) + x.clip(min=0) + np.clip(1.0, None, x),
    "rounding": lambda x: np.floor(x) + np.ceil(x) * np.rint(x) + np.trunc(x),
    "round": lambda x: np.round(x, 1) + x.round() + np.around(9 * x, -1),
    "remainders": lambda x: x % 0.1 + x // 0.1 + np.mod(x * 1e17, 3) + x % -2,
    "masks": lambda x: (x > 0) * x + ((x <= -1) | (x >= 2)) * 3.0 + ((x == 1) ^ (x != 2)),
    "sums of masks are ors": lambda x: 1.0 * (abs(x[:] > 0) + ~(x > -1)),
    "sums of counts are not": lambda x: (x > 0).astype(int) + np.add(x > 1, x > 2, dtype=float),
    "products of masks count": lambda x: np.prod(x < DATA) + np.prod(x - 1 < DATA),
    "where": lambda x: np.where(x > 0, np.log(x), np.where(np.floor(x + 2), 1, -np.inf)),
    "where=": lambda x: np.log(x, out=np.full_like(x, -3), where=x > 0),
    "isnan": lambda x: np.where(np.isnan(np.sqrt(x)), -1, x) + np.isfinite(np.log(x)),
    "nan_to_num": lambda x: np.nan_to_num(np.log(x), nan=-2, neginf=-9),
    "piecewise": lambda x: np.piecewise(x, [x < 1, x < -1], [np.sin, 2, lambda t: t**2]),
    "piecewise, one condition": lambda x: np.piecewise(x, x > 0, [lambda t, a: a * t], 3),
    "select": lambda x: np.select([x < -1, x < 1], [x, x**2], default=-1),
    "interp": lambda x: np.interp(x, [-2, 0, 3], [1, 0, 2]) + np.interp(x, [0, 1], [1, 2], 5, 6),
    "polyval": lambda x: np.polyval([1, -2, 0.5], x) + np.polyval([3], x) + np.poly1d([1, 2])(x),
    "polynomial.polyval": lambda x: np.polynomial.polynomial.polyval(x, [1, -2, 0.5]),
    "gamma": lambda x: special.gammaln(x + 0.1) + special.gamma(x + 0.1) + special.psi(x + 5),
    "log of gamma": lambda x: np.log(special.gamma(x + 0.1)),
    "beta": lambda x: special.betaln(x + 5, 2.5) + special.beta(x + 0.1, 1.3),
    "binom": lambda x: special.binom(2.0, x) + special.binom(x, 0.3),
    "comb and factorial": lambda x: special.comb(3, x) + scipy.special.factorial(x),
    "error functions": lambda x: special.erf(x) * special.erfc(x) + special.erfcx(x),
    "ndtr": lambda x: special.ndtr(x) + special.log_ndtr(x) + np.log(1 - special.ndtr(x / 2)),
    "expit": lambda x: special.expit(x) + special.log_expit(x) + special.logit(x / 4),
    "xlogy": lambda x: special.xlogy(x, abs(x)) + special.xlog1py(x + 1, x),
    "xlogy of NaN": lambda x: special.xlogy(0, np.sqrt(x)),
    "bessel": lambda x: special.i0(x) + special.i0e(x) + np.i0(x) + special.i1(x) * special.i1e(x),
    "bessel K": lambda x: special.k0(x) + special.k0e(x) + special.k1(x) * special.k1e(x),
    "logsumexp": lambda x: special.logsumexp([x, -x * x], axis=0),
    "logsumexp with weights": lambda x: special.logsumexp(DATA * x, b=WEIGHTS),
    "logsumexp with signs": lambda x: special.logsumexp([x, x - 1], b=[1, -1]),
    "data chosen by x": lambda x: np.sum(DATA[x < DATA]),
    "conversion to integers": lambda x: (3 * x).astype(int) + x.astype(bool),
    "a cache": functools.lru_cache(lambda x: -x * x),
    "tolist": lambda x: (DATA * x).tolist()[0],
    "a constant": lambda x: 2,
    "a long integer": lambda x: x / math.factorial(25) * 1e25,
    "a list": lambda x: [-x * x],
    "a sum over data": lambda x: -np.sum((DATA - x) ** 2),
    "no data": lambda x: -x * x + np.sum(np.append(np.empty(0) - x, x)),
    "Python's sum": lambda x: sum(-((y - x) ** 2) for y in DATA),
    "a product over data": lambda x: np.log(np.prod(1 / (1 + (DATA - x) ** 2))),
    "integer data": lambda x: np.sum(special.xlogy(COUNTS, x + 5) - COUNTS / 2 * x),
    "broadcast against data": lambda x: np.log(np.exp(-((x[:, None] - DATA) ** 2)) @ WEIGHTS),
    "outer": lambda x: np.subtract.outer(x, DATA).max(axis=-1),
    "a masked sum": lambda x: np.sum((DATA - x)[x < DATA]) + np.sum(x > DATA),
    "statistics": lambda x: np.mean(DATA * x) + np.var(DATA * x, ddof=1) + (DATA * x).std(),
    "average": lambda x: np.average(np.sin(DATA * x), weights=WEIGHTS),
    "all and any": lambda x: np.all(x < DATA) + 2.0 * np.any(np.floor(DATA - x)),
    "running totals": lambda x: np.cumsum(DATA - x) @ np.cumprod(DATA + x) + (x < DATA).cumsum()[3],
    "differences": lambda x: np.diff(np.sin(DATA * x), 2).sum() + np.diff(x < DATA).sum(),
    "a list of terms": lambda x: np.sum([x, x**2], axis=0) + np.array([x, 2 * x]).prod(axis=0),
    "a Series": lambda x: -((SERIES - x) ** 2 * SERIES).sum() + np.dot(SERIES, SERIES - x),
    "a Series skips NaN": lambda x: np.sum((GAPPY - x) ** 2) + np.log(SERIES - x).mean(),
    "its array does not": lambda x: np.log(SERIES - x).to_numpy().sum() + (SERIES * x).values[0],
    "partial": functools.partial(_standardised, scale=3.0),
    "a callable object": Prior(2.0),
    "methods through self": Model().logpdf,
    "methods through super": Refined().logpdf,
}
for _f in (
    masked_assignment,
    made_by_zeros,
    changed_argument,
    changed_through_alias,
    changed_through_view,
    copies_are_not_aliases,
    numbers_do_not_change,
    clipped_in_place,
    filled_in_a_loop,
):
    ON_THE_LINE[_f.__name__] = _f

IN_SPACE: Table = {
    "columns": lambda x: x[:, 0] * x[:, 1] - x[:, 2] ** 2,
    "last axis": lambda x: x[..., 0] - np.sum(x[..., 1:] ** 2, axis=-1),
    "one point": lambda x: x[0] * x[1] - x[[2, 0]].prod(),
    "transposed": lambda x: x.T[0] - x.T[2],
    "quadratic form": lambda x: -x @ MATRIX @ x + x.dot(x) + np.inner(x, MATRIX)[1],
    "batched quadratic form": lambda x: np.sum((x @ MATRIX) * x, axis=1),
    "einsum": lambda x: np.einsum("...i,ij,...j", x, MATRIX, x) + np.einsum("ni->n", x),
    "solve": lambda x: x @ np.linalg.solve(MATRIX, x),
    "regression": lambda x: np.sum(special.log_expit((2 * (COUNTS > 0) - 1) * (DESIGN @ x))),
    "norms": lambda x: sum(np.linalg.norm(x, p, axis=-1) for p in (None, 1, 3, np.inf, -np.inf)),
    "a region": lambda x: np.where(np.all(abs(x) < 3, axis=-1), 0.0, -np.inf),
    "neighbours": lambda x: np.sum(np.diff(x) ** 2, axis=-1) + (np.roll(x, 1, -1) * x).min(-1),
    "joined": lambda x: np.column_stack([x[:, 0], x[:, 2]]).sum(1) + np.hstack([x, -x])[:, 4],
    "reshaped": lambda x: np.tile(x, 2).reshape(2, 3).T.ravel()[3] + np.flip(x)[0],
    "unpacked": unpacked,
    "changed_column": changed_column,
    "changed_rows": changed_rows,
}


def _falling_back(attempt: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def f(x: Any) -> Any:
        try:
            return attempt(x)
        except Exception:
            return 0 * x

    return f


def _writing(make: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def f(x: Any) -> Any:
        y = make(x)
        y[x > 0] = 2.5
        return y

    return f


def changed_0d_array(x: float) -> Any:
    y = np.where(x > 0, np.sum(DATA * x), 1.0)
    z = y
    z += 1
    return y


def changed_flattened_matrix(x: float) -> Any:
    grid = MATRIX.T * x
    grid.ravel()[0] = 0.0
    return grid.sum()


REFUSED: list[tuple[str, Callable[[Any], Any]]] = [
    ("Python and NumPy", lambda x: ((x > 0) + (x > 1)) * np.sum(DATA * x)),
    ("struve", lambda x: special.struve(0, x)),
    ("np.median", lambda x: np.median(DATA * x)),
    ("as a key", lambda x: {x: 1.0}[x]),
    ("float32", lambda x: x.astype(np.float32)),
    ("tan of complex", lambda x: abs(np.tan(1j * x))),
    ("np.subtract", lambda x: np.subtract.reduce(DATA * x)),
    ("np.sum", lambda x: np.sum(DATA * x, where=DATA > 0)),
    ("np.max", lambda x: np.max(DATA * x, initial=1.0)),
    ("np.interp", lambda x: np.interp(x, [0, 1], [0, 1], period=2)),
    ("np.interp", lambda x: np.interp(x, [1, 0], [0, 1])),
    ("np.stack", lambda x: np.stack([x, x], dtype=int, casting="unsafe")[0]),
    ("place in memory", lambda x: np.ravel(MATRIX.T * x, "K")[1]),
    ("matrix norm", lambda x: np.linalg.norm(MATRIX * x, 2)),
    ("booleans", lambda x: 1.0 * ((x < DATA) @ (DATA > 0))),
    ("length of x", lambda x: (DATA * x)[x < DATA].shape[0]),
    ("length of x", lambda x: np.piecewise(DATA - x, [x < DATA], [np.mean]).sum()),
    ("x.mask", lambda x: (DATA * x)[x < DATA].prod()),
    ("uint8", lambda x: (x > 0).astype(np.uint8) - 1),
    ("uint8", lambda x: np.sum(COUNTS.astype(np.uint8) - (x < DATA))),
    ("reciprocal of integers", lambda x: np.reciprocal(np.where(x > 0, 1, 2))),
    ("array of int64", _writing(lambda x: np.zeros_like(x, dtype=int))),
    ("array of int64", _writing(lambda x: np.full(x.shape, 0))),
    ("array of int64", _writing(lambda x: np.where(x > 1, 1, 0))),
    ("array of bool", _writing(lambda x: x > 1)),
    ("0-d array", changed_0d_array),
    ("reshaped matrix", changed_flattened_matrix),
    ("different indexes", lambda x: np.sum((SERIES - x) * pd.Series(DATA))),
    ("pandas Series", lambda x: (SERIES * x)[0]),
    ("pandas Series", lambda x: (SERIES * x).std()),
    ("DataFrame", lambda x: (x * pd.DataFrame(DESIGN)).sum().max()),
    ("MaskedArray", lambda x: np.sum(x * np.ma.masked_less(DATA, 0))),
    ("np.sum", _falling_back(lambda x: np.sum(DATA * x, initial=1.0))),
    ("flatten", _falling_back(lambda x: (MATRIX * x).flatten("F")[1])),
    ("argmax", _falling_back(lambda x: (DATA * x).argmax())),
    ("comb", _falling_back(lambda x: special.comb(3, x, repetition=True))),
]


@pytest.mark.parametrize("name", ON_THE_LINE)
def test_on_the_line(name: str) -> None:
    _assert_traced(ON_THE_LINE[name])


@pytest.mark.parametrize("name", IN_SPACE)
def test_in_three_dimensions(name: str) -> None:
    _assert_traced(IN_SPACE[name], d=3)


def test_extra_arguments_are_rebound_too() -> None:
    _assert_traced(lambda x, prior, shift: prior(x - shift), args=(Prior(2.0), 0.5))


@pytest.mark.parametrize(("cause", "f"), REFUSED, ids=[cause for cause, _ in REFUSED])
def test_refused(cause: str, f: Any) -> None:
    with pytest.raises(Untraceable, match=cause):
        traced(f)


def test_data_are_copied() -> None:
    data = DATA.copy()
    graph, _ = traced(lambda x: np.sum(data * x))
    data[:] = 0
    assert graph.evaluate(np.ones(1))[0] == pytest.approx(DATA.sum())


def test_rebinding_changes_nothing_of_the_users() -> None:
    model = Model()
    before = dict(vars(model)), dict(globals())
    traced(model.logpdf)
    assert vars(model) == before[0]
    assert all(globals()[name] is value for name, value in before[1].items())
