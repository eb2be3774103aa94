"""Random formulas of the kinds that are rewritten keep their real value, and their slope."""

import functools
from collections import Counter
from typing import Any

import numpy as np
import pytest
from graph_checks import LogOf, by_mpmath, by_numpy, is_switched_off, verify
from graph_oracle import NoVerdict
from mpmath import mp  # type: ignore[import-untyped]

from rejsamp.graph import guards, integers
from rejsamp.graph.interval import UNDEFINED, Interval
from rejsamp.graph.tape import Untraceable

# The oracle takes the log of an exponential, which is not exact.
_NOISE = mp.mpf(1e-300)
WHOLE = [-3.0, -1.0, 1.0, 2.0, 3.0, 10.0]
CONSTANTS = [*WHOLE, 0.5, 2.3, -0.7, 0.0]
JOINING = ["add", "subtract", "subtract", "multiply", "multiply", "divide", "maximum", "minimum"]


def pick(rng: np.random.Generator, choices: list[Any]) -> Any:
    return choices[rng.integers(len(choices))]


def affine(rng: np.random.Generator) -> Any:
    x = pick(rng, [0, 0, 0, ("negative", 0), ("multiply", 2.0, 0), ("divide", 0, 2.0)])
    return pick(rng, [x, ("add", x, pick(rng, CONSTANTS)), ("subtract", ("add", x, 2.3), 0)])


def formula(rng: np.random.Generator, depth: int) -> Any:
    u, c = affine(rng), pick(rng, CONSTANTS)
    if depth == 0:
        smooth = pick(rng, ["exp", "sinh", "sin", "cos", "tanh", "log1p", "sqrt", "floor"])
        return pick(
            rng,
            [
                *(u, c, (smooth, u), (smooth, 0), ("subtract", 1.0, (smooth, u))),
                ("divide", ("subtract", (smooth, u), u), ("square", 0)),
                *(("rgamma", u), ("gammaln", u), ("comb", u, 3.0), ("remainder", u, 3.0)),
                ("exp", ("subtract", ("gammaln", ("add", u, c)), ("gammaln", u))),
                *(("power", -1.0, 0), ("power_1.5", u), ("exp", ("negated_square", u))),
            ],
        )
    a, b = formula(rng, depth - 1), formula(rng, depth - 1)
    compare = pick(rng, ["less", "less_equal", "greater", "greater_equal"])
    condition = (compare, pick(rng, [0, 0, u, ("absolute", 0), a]), c)
    other = pick(rng, [("greater", 0, -1.0), ("isnan", a), ("logical_not", ("isnan", a))])
    condition = pick(
        rng, [condition, other, (pick(rng, ["logical_and", "logical_or"]), condition, other)]
    )
    return ("where", condition, a, b) if rng.random() < 0.35 else (pick(rng, JOINING), a, b)


def _log_size(expression: Any, x: float) -> Any:
    point = np.array([x])
    if is_switched_off(expression, point):
        raise NoVerdict
    return mp.log(abs(by_mpmath(expression, point)))


def _holds(expression: Any, x: float, lo: float, hi: float, flaw: int) -> bool:
    size = _log_size(expression, x)
    return bool(flaw == UNDEFINED if mp.isnan(size) else lo - _NOISE <= size <= hi + _NOISE)


def _rises(expression: Any, low: float, high: float, lo: float, hi: float) -> bool:
    first, last = _log_size(expression, low), _log_size(expression, high)
    if not (mp.isfinite(first) and mp.isfinite(last)):
        raise NoVerdict
    slack = 1e-15 / (mp.mpf(high) - low)
    return bool(lo - slack <= (last - first) / (mp.mpf(high) - low) <= hi + slack)


def check(seed: int, integer: bool, n_formulas: int) -> Counter[str]:
    rng, tally = np.random.default_rng(seed), Counter[str]()
    for _ in range(n_formulas):
        expression = formula(rng, rng.integers(1, 3))
        graph = LogOf(lambda x, e=expression: by_numpy(e, x[None]), (-2e3, 2e3), integer)
        low = rng.choice([1, 3, 12, 900], 6) * rng.uniform(-1, 1, 6)
        high = low + rng.choice([0, 1e-3, 1, 4], 6)
        if integer:
            low, high = np.floor(low), np.floor(high)
        else:
            low[0], high[0] = rng.uniform(-1e-3, 1e-3), 1e-3
        bounds = graph.on(low, high)
        try:
            slopes = graph.slope_on(low, high)
        except Untraceable:
            slopes = Interval(low - np.inf, high + np.inf)
        for i, (a, b) in enumerate(zip(low.tolist(), high.tolist(), strict=True)):
            lo, hi, flaw = (part[i].item() for part in bounds)
            for x in {a, b, np.clip(round((a + b) / 2), a, b).item()}:
                claim = functools.partial(_holds, expression, x, lo, hi, flaw)
                verify(claim, tally, "value", expression, x, a, b)
            if a < b and not flaw:
                claim = functools.partial(_rises, expression, a, b, slopes.lo[i], slopes.hi[i])
                verify(claim, tally, "slope", expression, a, b)
    return tally


@pytest.mark.parametrize("integer", [False, True])
def test_random_formulas(integer: bool) -> None:
    tally = check(0, integer, 120)
    assert tally["value"] > 800
    assert tally["slope"] > 50


def test_a_guard_that_assumes_too_much_fails(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(guards._Reader, "_least_above", lambda self, number, low, _: low + 9)
    with pytest.raises(AssertionError, match="wrong"):
        check(0, False, 150)


def test_a_fraction_taken_for_an_integer_fails(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(integers, "_is_whole", lambda value: bool(np.isfinite(value).all()))
    with pytest.raises(AssertionError, match=r"wrong|malformed"):
        check(0, True, 150)
