"""Run part of a tape on many points, or on many cells, at once.

Inside, each value has its node's shape and then one more axis, which runs over the points.
"""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

from ..arrays import Array
from ..calling.quiet import loud_special
from . import interval as iv
from .guards import guarded_reads
from .integers import tightened, whole_nodes
from .interval import UNDEFINED, Interval
from .operations import bounder, evaluator, with_flaws
from .tape import Node, Tape

# The key of the points or cells among a run's values.
_X = -1
# Elements in a step's array: larger ones leave the cache, and cost page faults.
_CACHED_ELEMENTS, _MOST_POINTS = 2**14, 8192
# A last axis shorter than this makes NumPy's inner loops short; one of length 1 is skipped.
_FEWEST_POINTS = 8
# A call that would have more elements than this in one step is run in pieces.
_MOST_ELEMENTS = 2**18


# The key of a step's value, the function that gives it, and the keys of that one's arguments.
_Step = tuple[Hashable, Callable[..., Any], Sequence[Hashable]]


@contextlib.contextmanager
def _all_errors_ignored() -> Iterator[None]:
    with special.errstate(all="ignore"), np.errstate(all="ignore"):
        yield


def _quietly() -> contextlib.AbstractContextManager[Any]:
    # Older SciPy shares its setting among threads, so it is left alone unless the user has set it.
    return _all_errors_ignored() if loud_special() else np.errstate(all="ignore")


class _Plan:
    """Steps in order. Those that do not depend on x are run once, and values are freed early."""

    def __init__(self, steps: Sequence[_Step], outputs: Sequence[int]) -> None:
        self.outputs, self.steps = outputs, []
        fixed: dict[Hashable, Any] = {}
        # For each value, the list of those that are freed after the last step to read it.
        freed_with: dict[Hashable, list[Hashable]] = {}
        for key, function, args in steps:
            if all(map(fixed.__contains__, args)):
                fixed[key] = function(*map(fixed.__getitem__, args))
            else:
                spent: list[Hashable] = []
                self.steps.append((key, function, args, spent))
                freed_with.update(dict.fromkeys(args, spent))
        freed_with.update({number: [] for number in outputs})
        for key, spent in freed_with.items():
            spent.append(key)
        self.fixed = {key: fixed[key] for key in fixed.keys() & freed_with.keys()}

    def run(self, x: Any, known: Mapping[Any, Interval]) -> list[Any]:
        values = {**self.fixed, _X: x}
        value_of = values.__getitem__
        for key, function, args, spent in self.steps:
            values[key] = function(*map(value_of, args))
            if key in known:
                values[key] = iv.intersect(values[key], known[key].lo, known[key].hi)
            for arg in spent:
                del values[arg]
        return list(map(value_of, self.outputs))


def _cut(a: Interval, rows: slice) -> Interval:
    lo, hi = (end if end.shape[-1] == 1 else end[..., rows] for end in a[:2])
    return Interval(lo, lo if a.lo is a.hi else hi)


def _joined(parts: Sequence[Array], lengths: Sequence[int]) -> Array:
    shape = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
    whole = [np.broadcast_to(part, (*shape, n)) for part, n in zip(parts, lengths, strict=True)]
    return np.concatenate(whole, axis=-1)


def _joined_bounds(parts: Sequence[Interval], lengths: Sequence[int]) -> Interval:
    los, his, flaws = zip(*parts, strict=True)
    filled = [np.zeros(1, np.int8) if flaw is None else flaw for flaw in flaws]
    flaw = None if all(flaw is None for flaw in flaws) else _joined(filled, lengths)
    return Interval(_joined(los, lengths), _joined(his, lengths), flaw)


class Program:
    """The steps that compute some nodes of a tape.

    Attributes
    ----------
    width, work : int
        Elements for each point: in the largest step, and in all steps together.
    """

    def __init__(self, tape: Tape, outputs: Sequence[int]) -> None:
        self.outputs = list(outputs)
        self.nodes = tape.subgraph(outputs)
        sizes: dict[int, int] = {}
        for number, node in self.nodes.items():
            if node.op == "input" or not sizes.keys().isdisjoint(node.args):
                sizes[number] = math.prod(node.shape)
        self.width, self.work = max(sizes.values(), default=1), sum(sizes.values())
        self._n_steps = len(sizes)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if not isinstance(value, _Plan)}

    @property
    def piece(self) -> int:
        """How many points it is quickest to take at once."""
        piece = min(_MOST_POINTS, _CACHED_ELEMENTS // self.width)
        return piece if piece >= _FEWEST_POINTS else 1

    def __len__(self) -> int:
        return self._n_steps

    def evaluate(self, x: Array) -> list[Array]:
        """The outputs at points ``x``, of shape ``(d, n)``."""
        with _quietly():
            if self._fits(x):
                return self._for_points.run(x, {})
            pieces, lengths = self._pieces(x)
            results = [self._for_points.run(x[..., rows], {}) for rows in pieces]
        return [_joined(parts, lengths) for parts in zip(*results, strict=True)]

    def bound(self, x: Interval, known: Mapping[int, Interval] | None = None) -> list[Interval]:
        """Bounds on the outputs over cells ``x``, helped by bounds ``known`` for inner nodes."""
        known = known or {}
        with _quietly():
            if self._fits(x.lo):
                bounds = self._for_cells.run(x, known)
            else:
                pieces, lengths = self._pieces(x.lo)
                results = [
                    self._for_cells.run(_cut(x, rows), {k: _cut(a, rows) for k, a in known.items()})
                    for rows in pieces
                ]
                bounds = [_joined_bounds(parts, lengths) for parts in zip(*results, strict=True)]
        return [
            a if a.flaw is None else Interval(a.lo, a.hi, np.minimum(a.flaw, UNDEFINED))
            for a in bounds
        ]

    def _fits(self, x: Array) -> bool:
        return bool(x.shape[-1] <= max(1, _MOST_ELEMENTS // self.width))

    def _pieces(self, x: Array) -> tuple[list[slice], list[int]]:
        n, piece = x.shape[-1], self.piece
        starts = range(0, n, piece)
        return [slice(i, i + piece) for i in starts], [min(piece, n - i) for i in starts]

    def _sources(self, node: Node) -> list[Node]:
        return list(map(self.nodes.__getitem__, node.args))

    @functools.cached_property
    def _for_points(self) -> _Plan:
        steps: list[_Step] = []
        for number, node in self.nodes.items():
            function = evaluator(node, self._sources(node))
            steps.append((number, function, (_X,) if node.op == "input" else node.args))
        return _Plan(steps, self.outputs)

    @functools.cached_property
    def _for_cells(self) -> _Plan:
        whole = whole_nodes(self.nodes)
        facts = guarded_reads(self.nodes, self.outputs, whole)
        steps: dict[Hashable, _Step] = {}
        for number, node in self.nodes.items():
            args: Sequence[Hashable] = (_X,) if node.op == "input" else node.args
            if facts:
                reads = [facts.get((number, position)) for position in range(len(args))]
                for fact in filter(None, reads):
                    steps.setdefault(fact, (fact, fact.narrow, (fact.number,)))
                args = [fact or arg for fact, arg in zip(reads, args, strict=True)]
            bound = bounder(node, self._sources(node))
            if whole.issuperset(node.args):
                bound = tightened(bound, node, number in whole)
            steps[number] = (number, with_flaws(bound, node), args)
        return _Plan(list(steps.values()), self.outputs)
