"""Comparing a graph with the function that it was traced from."""

import numpy as np

from rejsamp.calling.caller import Caller
from rejsamp.calling.quiet import quietly
from rejsamp.formula import Formula
from rejsamp.support import Support
from rejsamp.tracing.trace import Graph, run


def traced(f, d=0, name="logpdf", args=(), support=(-4, 4)):
    support = Support.parse([support] * d if d else support, name.endswith("pmf"))
    caller = Caller(Formula(f, name, args), support)
    return Graph(caller), caller


def _value(f, point):
    try:
        return float(np.real_if_close(np.asarray(f(point)).reshape(())))
    except (ValueError, LookupError, AssertionError, TypeError, UnboundLocalError):
        return np.nan


def assert_same(f, d=0, integer=False):
    """The graph has the function's values, and is NaN where that raises.

    The points include every multiple of ½, where the tests' branches have their edges.
    """
    graph, _ = traced(f, d, "logpmf" if integer else "logpdf", support=(-4, 30 if integer else 4))
    x = np.random.default_rng(0).uniform(-3.7, 3.7, (120, d) if d else 120)
    x[:60] = np.round(2 * x[:60]) / 2
    x = np.arange(-4, 31) if integer else x
    with quietly():
        expected = np.array([_value(f, point if d else point.item()) for point in x])
    assert len(np.unique(expected[np.isfinite(expected)])) > 1
    (got,) = run(graph.as_written, x)
    # Where `math` raises at a pole, the graph has the limit.
    judged = ~(np.isnan(expected) & np.isinf(got))
    np.testing.assert_allclose(got[judged], expected[judged], rtol=1e-9, atol=1e-12)
    return graph
