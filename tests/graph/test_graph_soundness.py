"""Bounds hold the values and derivatives that mpmath and NumPy give; broken rules do not."""

import zlib
from collections import Counter
from typing import Any

import attrs
import graph_checks
import numpy as np
import pytest
from graph_checks import (
    bound,
    check_bounds,
    check_floats,
    random_cells,
    random_expression,
    trace,
)
from graph_oracle import COVERED, OPERATIONS
from graph_special_oracle import SPECIAL
from scipy import special

from rejsamp.arrays import HUGE, TINY
from rejsamp.graph import interval as iv
from rejsamp.graph.composed import COMPOSED
from rejsamp.graph.interval import JUMP, UNDEFINED, Interval
from rejsamp.graph.rules import RULES, transcendental


def _check_alone(name: str, n_cells: int) -> Counter[str]:
    rng, arity = np.random.default_rng(zlib.crc32(name.encode())), OPERATIONS[name].arity
    expression = (name, *range(arity))
    if name in RULES or name.startswith("power"):
        # np.interp can stray by a rounding outside its rows, and PPoly overflows early.
        check_floats(expression, *random_cells(rng, arity, 3000), own=name in ("lines", "pieces"))
    return check_bounds(expression, *random_cells(rng, arity, n_cells))


def test_the_oracle_covers_every_rule() -> None:
    assert set(RULES) <= set(OPERATIONS)
    # The rest are recorded with rounded constants, and have tests of their own.
    rest = {function.__name__ for function in set(COMPOSED) - COVERED}
    assert {name for name in rest if not name.startswith("eval_")} == {"lpmv", "voigt_profile"}


@pytest.mark.parametrize("name", OPERATIONS)
def test_each_operation_alone(name: str) -> None:
    assert _check_alone(name, 16)["value"] >= 10


@pytest.mark.parametrize("d", [1, 2])
def test_random_expressions(d: int) -> None:
    # The twins of the functions with orders are too slow at the extreme arguments that arise here.
    rng, names = np.random.default_rng(d), [name for name in OPERATIONS if name not in SPECIAL]
    tally: Counter[str] = Counter()
    for name in names:
        expression = random_expression(rng, d, 3, names, top=name)
        tally += check_bounds(expression, *random_cells(rng, d, 4))
    assert min(tally["value"], tally["slope"], tally["curvature"]) > 400


def _flawless(name: str) -> dict[str, Any]:
    sound = RULES[name].bound
    return {"bound": lambda *args: sound(*args)._replace(flaw=None)}


BROKEN = [
    ("add", "value", {"bound": lambda a, b: iv.outward(a.lo + b.lo, a.hi + b.hi, error=1e-30)}),
    ("multiply", "float|form", {"bound": lambda a, b: iv.outward(a.lo * b.lo, a.hi * b.hi)}),
    ("exp", "value", {"bound": iv.monotone(np.exp)}),
    ("cos", "float", {"bound": transcendental.wave(np.cos, 1e-3)}),
    ("cosh", "form", {"bound": iv.monotone(np.cosh)}),
    (
        "erfc",
        "float|value",
        {"bound": iv.monotone(special.erfc, falling=True, error=1e-30, slack=1e-307)},
    ),
    ("log", "float", _flawless("log")),
    ("floor", "slope", _flawless("floor")),
    ("where", "slope", _flawless("where")),
    ("sin", "slope", {"partials": (lambda y, x: np.cos(x) * (1 + 1e-6),)}),
    ("maximum", "slope", {"partials": (lambda y, a, b: 1.0, None)}),
]


@pytest.mark.parametrize(("name", "fault", "change"), BROKEN, ids=[row[0] for row in BROKEN])
def test_a_broken_rule_fails(
    name: str, fault: str, change: dict[str, Any], monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setitem(RULES, name, attrs.evolve(RULES[name], **change))
    with pytest.raises(AssertionError, match=fault):
        _check_alone(name, 300)


def _check_subnormals(name: str, monkeypatch: pytest.MonkeyPatch) -> Counter[str]:
    # It takes over 2,000 bits to see that sin x is not x here.
    monkeypatch.setattr(graph_checks, "PRECISIONS", (3400,))
    x = np.array([[TINY, -3 * TINY, 1e-310, -2e-308]])
    return check_bounds((name, 0), Interval(x, x), x[None])


@pytest.mark.parametrize(
    "name",
    ["sin", "tan", "sinh", "tanh", "arcsin", "arctan", "arcsinh", "arctanh", "expm1", "log1p"],
)
def test_subnormal_results(name: str, monkeypatch: pytest.MonkeyPatch) -> None:
    assert _check_subnormals(name, monkeypatch)["value"] == 4


def test_a_rule_that_ignores_underflow_fails(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setitem(RULES, "sinh", attrs.evolve(RULES["sinh"], bound=iv.monotone(np.sinh)))
    with pytest.raises(AssertionError, match="value"):
        _check_subnormals("sinh", monkeypatch)


def test_a_kink_that_is_not_flagged_fails_taylors_form(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setitem(RULES, "sign", attrs.evolve(RULES["sign"], **_flawless("sign")))
    with pytest.raises(AssertionError, match="curvature"):
        _check_alone("absolute", 300)


LOG_X = ("log", 0)
SWITCHED = ("where", ("less", 0, 0.0), -np.inf, 1.0)


@pytest.mark.parametrize(
    ("expression", "low", "high", "flaw"),
    [
        (LOG_X, 1.0, HUGE, 0),
        (LOG_X, 0.0, 1.0, JUMP),
        (LOG_X, -1.0, 1.0, UNDEFINED),
        (("multiply", 0, LOG_X), 0.0, 1.0, UNDEFINED),
        (("xlogy", 0, 0), 0.0, 0.0, 0),
        (("sin", LOG_X), 0.0, 1.0, UNDEFINED),
        (("subtract", SWITCHED, SWITCHED), -2.0, -1.0, UNDEFINED),
        (("logaddexp", SWITCHED, 0), -2.0, -1.0, 0),
        (("where", ("less", 0.0, 0), LOG_X, 0.0), -2.0, -1.0, 0),
        (("reciprocal", 0), -1.0, 1.0, JUMP),
        (("tan", 0), 1.5, 1.6, JUMP),
        (("absolute", 0), -1.0, 1.0, 0),
        (("remainder", 0, 2.0), 4.0, 5.9, 0),
        (("remainder", 0, 2.0), 4.0, 6.0, JUMP),
        (("sqrt", ("expm1", 0)), 0.0, 1.0, 0),
    ],
)
def test_flaws_are_no_worse_than_they_must_be(
    expression: Any, low: float, high: float, flaw: int
) -> None:
    tape, output = trace(expression, 1)
    (bounds,) = bound(tape, [output], Interval(np.array([[low]]), np.array([[high]])))
    assert bounds.flaw == flaw


@pytest.mark.parametrize("name", OPERATIONS)
def test_bounds_close_on_a_point(name: str) -> None:
    arity = OPERATIONS[name].arity
    tape, output = trace((name, *range(arity)), arity)
    x = np.array([[0.7], [0.4], [0.2]])[:arity] + (name in ("arccosh", "hurwitz"))
    x[1:] += 0.6 * name.startswith(("gamma_modulus", "scaled_expn"))
    ((lo, hi, flaw),) = bound(tape, [output], Interval(x, x))
    assert flaw == 0
    assert hi - lo <= (1e-8 if name in SPECIAL or name == "snapped" else 1e-11) * (1 + abs(hi))
