"""Does a graph compute what its function does?"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..calling.caller import Caller
from ..calling.results import agree, has_mass, significant
from ..tracing.trace import Graph, run

# Values of a pdf below this have underflowed in some factor.
_UNDERFLOWED = 1e-290
# The precision that is asked of a function that cancels where its graph does not.
_CANCELLING_EPSILON = 1e-6
# What the tape makes of differences from 1.
_UNCANCELLED = frozenset(("expm1", "expit", "ndtr"))


def avoids_cancellation(graph: Graph) -> bool:
    """Whether the graph may compute exp(x) - 1 or its like better than the function does."""
    return not _UNCANCELLED.isdisjoint([node.op for node in graph.as_written.nodes.values()])


def disagreement(
    graph: Graph, caller: Caller, x: Array, expected: Array, at_mass: bool
) -> Array | None:
    """A point at which the graph does not give the function's value, if there is one."""
    # A function that cancels may be far off where the graph is right, but not at its mass.
    allowed = 0
    if avoids_cancellation(graph):
        allowed = len(x) // 2 if at_mass else len(x)
    (got,) = run(graph.as_written, x)
    if allowed == len(x) or got.tobytes() == expected.tobytes():
        return None
    if caller.wants_integers:  # Python's own do not overflow, where the graph as written may
        got = _in_range(graph, x, got, caller.formula.is_log)
    floor = significant(expected, caller.formula.is_log) + _UNDERFLOWED
    epsilon = _CANCELLING_EPSILON if allowed else caller.epsilon
    # Where the function overflows or raises, the graph may still have real arithmetic's value.
    wrong = np.flatnonzero((expected < np.inf) & ~agree(got, expected, epsilon, floor))
    if len(wrong) <= allowed:
        return None
    # Rounding can part two right answers; the graph's bounds hold both.
    lo, hi, _ = graph.bound_as_written(x[wrong])
    held = (lo <= expected[wrong]) & (expected[wrong] <= hi) & ~np.isnan(got[wrong])
    return np.asarray(x[wrong[~held][0]]) if np.sum(~held) > allowed else None


def _in_range(graph: Graph, x: Array, values: Array, is_log: bool) -> Array:
    """The values as written, with those from log space where they over- or underflowed."""
    size, sign = graph.evaluate(x)
    with np.errstate(all="ignore"):
        rescued = size if is_log else np.exp(size) * (1 if sign is None else sign)
    return np.where(has_mass(values, is_log), values, rescued)
