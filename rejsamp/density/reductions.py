"""What a graph can tell of sums and maxima over a batch, where values alone do not."""

from __future__ import annotations

import contextlib
from typing import Any

import attrs
import numpy as np

from ..arrays import Array
from ..calling.caller import Caller
from ..calling.independence import batch_dependence
from ..calling.quiet import quietly
from ..formula import Formula
from ..graph.tape import Untraceable
from ..tracing.trace import Graph

_N_COMPANIONS = 4096
# A guard over the batch gives a point one of a few values, and a normaliser any of a continuum.
_MOST_BRANCHES, _DIGITS = 4, 4


def reduces_data(caller: Caller) -> bool | None:
    """Whether every sum or maximum in the function has several terms even for one point.

    One that is taken over a batch is left with a single term. None if no graph shows any.
    """
    with contextlib.suppress(Untraceable):
        if sizes := Graph(caller).reduced_sizes:
            return min(sizes) > 1
    return None


def require_independent(caller: Caller, graph: Graph) -> None:
    """Raise if a sum or maximum carries one point of a batch into the value at another.

    Trial values miss that where they underflow, or where the normalised factor is level. So a
    batch of two is traced, which neither underflows nor is costly to evaluate at every scale.
    """
    if not caller.batched or caller.formula.is_ours or 1 not in graph.reduced_sizes:
        return
    formula, support = caller.formula, caller.support
    (point, *_) = (caller.control or caller.trial)[0]
    beside = Formula(_beside, formula.name, (formula, np.asarray(point)))
    try:
        pair = Graph(caller.replace(convention=attrs.evolve(caller.convention, formula=beside)))
    except Untraceable:
        return
    with quietly():
        log_f, _ = pair.evaluate(support.around(point, _N_COMPANIONS))
    if len(np.unique(log_f[np.isfinite(log_f)].round(_DIGITS))) > _MOST_BRANCHES:
        raise batch_dependence(formula, "it takes a sum, a mean or an extreme over them")


def _beside(batch: Any, formula: Formula, point: Array) -> Any:
    """The value at a fixed point, as a function of another point in its batch."""
    return np.ravel(formula(np.concatenate([point[None], batch])))[:1]


def longest_axis(graph: Graph) -> int:
    """The longest axis of anything that is computed anew for each point: the rows of its data."""
    varying = (node for number, node in graph.program.nodes.items() if graph.tape.varies[number])
    return max((max(node.shape, default=1) for node in varying), default=1)
