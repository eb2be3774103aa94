"""Random programs with branches, loops and handlers: the graph is the same function."""

import math
import random

import numpy as np
import pytest
from tracing_checks import traced

from rejsamp.graph.interval import Interval
from rejsamp.tracing.trace import columns

NAMES = ("x", "y", "u")
NUMBERS = ("-2", "-0.5", "0", "0.5", "1", "2.5")
FORMS = (
    "({} + {})", "({} - {})", "({} * {})", "({} / 4)", "abs({})", "max({}, {})", "min({}, {})",
    "math.sin({})", "math.sqrt({} + 1.01)", "math.log({} + 2.01)", "math.floor({})",
    "sum(math.cos(i * {}) for i in range(9))",
)  # fmt: skip


def expression(r, depth):
    if not depth or r.random() < 0.25:
        return r.choice(NAMES * 2 + NUMBERS)
    if r.random() < 0.1:
        return f"({expression(r, depth - 1)} if {condition(r, 0)} else {expression(r, depth - 1)})"
    return r.choice(FORMS).format(expression(r, depth - 1), expression(r, depth - 1))


def condition(r, depth):
    if depth and r.random() < 0.6:
        form = r.choice(("({} and {})", "({} or {})", "(not {})"))
        return form.format(condition(r, depth - 1), condition(r, depth - 1))
    low, high = sorted(r.sample(NUMBERS, 2), key=float)
    value = r.choice((*NAMES, "abs(x)", "(y - 1) / 2", expression(r, 1)))
    less = lambda: r.choice(("<", "<="))
    return r.choice(
        (f"{value} {less()} {high}", f"{low} {less()} {value} {less()} {high}", f"{value} != {low}")
    )


def statements(r, depth):
    kind = r.random() if depth else 1
    inner = lambda: ["    " + line for line in statements(r, depth - 1)]
    if kind < 0.45:
        return [f"if {condition(r, 1)}:", *inner(), *(["else:", *inner()] * (kind < 0.2))]
    if kind < 0.6:
        return ["try:", *inner(), "except ValueError:", *inner()]
    assignment, result = f"u = {expression(r, 2)}", f"return abs({expression(r, 2)})"
    return [r.choice((assignment, assignment, result, "return 0", "return 0", "raise ValueError"))]


def program(seed):
    r = random.Random(seed)
    body = [
        "u = x - y",
        *statements(r, 2),
        *statements(r, 2),
        f"return 1 + abs({expression(r, 2)})",
    ]
    return "def f(p):\n    x, y = map(float, p)\n" + "".join(f"    {line}\n" for line in body)


def value(f, point):
    try:
        return f(point)
    except ValueError:
        return np.nan


@pytest.mark.parametrize("first", range(0, 80, 20))
def test_random_programs(first, count=20):
    points = np.random.default_rng(0).uniform(-3.7, 3.7, (200, 2))
    points[:100] = np.round(2 * points[:100]) / 2
    n_checked = 0
    for source in map(program, range(first, first + count)):
        scope = {"math": math}
        exec(source, scope)
        expected = np.array([value(scope["f"], point) for point in points], dtype=float)
        if np.isnan(expected).mean() > 0.9:
            continue
        graph, _ = traced(scope["f"], d=2, name="pdf")
        np.testing.assert_allclose(
            np.exp(graph.evaluate(points)[0]), expected, 1e-9, 1e-12, True, source
        )
        assert graph.occupied.contains(points[expected > 0]).all(), source
        centres = columns(points)
        cells = Interval(centres - 0.25, centres + 0.25)
        assert not np.any(np.exp(graph.program.bound(cells)[0].hi) < expected - 1e-12), source
        n_checked += 1
    assert n_checked >= count / 2
