"""The log form has the density's value, also where the density itself under- or overflows."""

from collections import Counter
from typing import Any

import attrs
import numpy as np
import pytest
from graph_checks import check_log_space, random_cells, random_expression
from graph_oracle import OPERATIONS
from mpmath import mp  # type: ignore[import-untyped]
from scipy import special

from rejsamp.calling.caller import Caller
from rejsamp.formula import Formula
from rejsamp.graph.interval import Interval
from rejsamp.graph.rules import RULES
from rejsamp.support import Support
from rejsamp.tracing.trace import Graph

WITH_LOGS = [name for name, rule in RULES.items() if rule.log]
REWRITTEN = [
    *WITH_LOGS,
    *(name for name in OPERATIONS if name.startswith("power")),
    *("multiply", "divide", "negative", "absolute", "square", "sqrt", "log", "log1p"),
    *("add", "subtract", "sum", "mix", "maximum", "minimum", "where", "less"),
]
CENTRES = np.array([-1.0, 2.0])


def _graph(f: Any, name: str = "pdf", support: Any = None) -> Graph:
    return Graph(Caller(Formula(f, name), Support.parse(support)))


@pytest.mark.parametrize("name", WITH_LOGS)
def test_each_log_rule(name: str) -> None:
    cells, points = random_cells(np.random.default_rng(0), 1, 60)
    assert check_log_space((name, 0), cells, points, is_log=False)["log form"] > 60


def test_a_wrong_log_rule_fails(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setitem(RULES, "cosh", attrs.evolve(RULES["cosh"], log=abs))
    with pytest.raises(AssertionError, match="log form"):
        test_each_log_rule("cosh")


@pytest.mark.parametrize("is_log", [False, True])
@pytest.mark.parametrize("positive", [False, True])
def test_random_expressions(is_log: bool, positive: bool) -> None:
    rng = np.random.default_rng([is_log, positive])
    tally: Counter[str] = Counter()
    for name in REWRITTEN * 2:
        expression = random_expression(rng, 2, 3, REWRITTEN, top=name)
        cells, points = random_cells(rng, 2, 6)
        if positive:
            points = np.abs(points)
            cells = Interval(points.min(axis=0), points.max(axis=0))
        tally += check_log_space(
            ("log", expression) if is_log else expression, cells, points, is_log
        )
    assert tally["log form"] > 600


EXTREME: dict[str, tuple[Any, float, Any]] = {
    "normal": (lambda x: np.exp(-x * x / 2), 1e5, lambda x: mp.exp(-x * x / 2)),
    "gamma": (lambda x: x**500 * np.exp(-x), 500, lambda x: x**500 * mp.exp(-x)),
    "poisson": (lambda x: 900**x / special.gamma(x + 1), 900, lambda x: 900**x / mp.gamma(x + 1)),
    "masked": (lambda x: (x > 0) * x**2.5 / np.exp(x), 1e4, lambda x: x**2.5 / mp.exp(x)),
    "logistic": (lambda x: np.exp(x) / (1 + np.exp(x)) ** 2, 800, lambda x: mp.exp(-x)),
    "planck": (lambda x: x**3 / (np.exp(x) - 1), 800, lambda x: x**3 / mp.expm1(x)),
    "sech": (lambda x: 1 / np.cosh(x), -900, mp.sech),
    "skewed": (lambda x: special.ndtr(3 * x), -50, lambda x: mp.ncdf(3 * x)),
    "von mises": (lambda x: 1 / special.i0(x), 900, lambda x: 1 / mp.besseli(0, x)),
    "difference": (lambda x: np.exp(-x) - np.exp(-2 * x), 900, lambda x: mp.exp(-x)),
    "product": (lambda x: np.prod(np.full(999, 0.1) * x), 2, lambda x: (0.1 * x) ** 999),
    "mixture": (
        lambda x: np.exp(-abs(x[:, None] - CENTRES)) @ [0.5, 2],
        900,
        lambda x: mp.exp(-x - 1) / 2 + 2 * mp.exp(2 - x),
    ),
    "cauchy": (lambda x: 1 / (1 + x**2), 1e200, lambda x: x**-2),
    "student": (lambda x: (1 + (x - 1) ** 2 / 3) ** -2, 1e300, lambda x: 9 * x**-4),
}


@pytest.mark.parametrize("name", EXTREME)
@pytest.mark.parametrize("is_log", [False, True])
def test_beyond_the_range_of_doubles(name: str, is_log: bool) -> None:
    f, x, real = EXTREME[name]
    graph = _graph(lambda x: np.log(f(x)), "logpdf") if is_log else _graph(f)
    size, sign = graph.evaluate(np.array([x], float))
    assert size[0] == pytest.approx(float(mp.log(real(mp.mpf(x)))), rel=1e-12)
    assert sign is None or sign[0] == 1


@pytest.mark.parametrize(
    ("f", "expected"),
    [
        (lambda x: x**1.5 * np.exp(-x), np.nan),
        (lambda x: np.abs(x**0.5) + np.exp(x), np.nan),
        (lambda x: np.sqrt(x * np.exp(x)), np.nan),
        (lambda x: np.sqrt(x * (x > 0)), 0.0),
        (lambda x: (x * np.maximum(x, 0)) ** 1.5, 0.0),
        (lambda x: (x > 0) * x**1.5 * np.exp(-x), 0.0),
        (lambda x: x**3 * np.exp(x + 2), -8.0),
        (lambda x: x ** np.floor(-x), 4.0),
    ],
)
def test_on_the_negative_axis(f: Any, expected: float) -> None:
    size, sign = _graph(f).evaluate(np.array([-2.0]))
    value = np.exp(size) * (1 if sign is None else sign)
    np.testing.assert_allclose(value, expected, rtol=1e-14)
