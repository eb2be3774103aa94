"""Record a user's formula as a graph, in log space."""

from __future__ import annotations

import functools
from typing import Any

import attrs
import numpy as np

from ..arrays import Array
from ..calling.caller import Caller
from ..calling.quiet import quietly
from ..graph.complex import Complex
from ..graph.derivative import differentiate
from ..graph.interval import Interval
from ..graph.logspace import in_log_space
from ..graph.program import Program
from ..graph.symbol import Symbol
from ..graph.tape import COMPARISONS, MAX_NODES, Listener, Tape, TooLarge, Untraceable
from ..support import Support
from .conditions import occupied
from .paths import Paths
from .rebinding import Rebinder
from .rolling import rolled

# Operations and constants over all paths, before loops are rolled: two or three seconds' worth.
MAX_OPERATIONS = 300_000
# Operations that choose among values and compute none.
_EXACT = (*COMPARISONS, "where", "constant", "minimum", "maximum")


def columns(x: Array) -> Array:
    """Points as programs take them: shape ``(d, n)``."""
    return np.ascontiguousarray(x.T, dtype=float) if x.ndim == 2 else x.astype(float)[None]


def new_input(support: Support, integer: Any = None) -> Symbol:
    """A point of the support, on a new tape. ``integer`` may mark the axes that are whole."""
    tape = Tape()
    whole = np.full(support.shape, support.integer if integer is None else integer, bool)
    return Symbol(tape, tape.record("input", (), support.shape, whole if whole.any() else None))


def _record(caller: Caller, x: Symbol, box: Interval) -> tuple[int, Paths]:
    """The node that holds the function's value, and what was learned on the way."""
    lifts_arrays, complex_powers = False, frozenset[int]()
    while True:
        paths = Paths(x, box, complex_powers)
        try:
            written = _explored(caller, paths, lifts_arrays)
        except Untraceable as error:
            if lifts_arrays or isinstance(error, TooLarge):
                raise
            lifts_arrays = True
            continue
        if not (missed := paths.powers.missed()):
            return written, paths
        complex_powers |= missed


def _explored(caller: Caller, paths: Paths, lifts_arrays: bool) -> int:
    x, tape, formula = paths.x, paths.tape, caller.formula

    def call() -> Any:
        """On one symbolic point, in the form in which the function takes real ones."""
        # Copies, since the function may change its argument and its state.
        point = x.typed(np.dtype(int if caller.wants_integers else float))
        if caller.batched or caller.wants_array:
            point = point.rearranged(lambda positions: positions[None])
        point.is_python = not point.ndim
        replace = Rebinder(paths, lifts_arrays)
        copy = attrs.evolve(formula, function=replace(formula.function), args=replace(formula.args))
        value = copy(point.tolist() if formula.names and point.ndim == 1 else point)
        if isinstance(value, Complex):
            value = None if paths.is_stray(value) and not value.is_real else value.as_real()
        return None if value is None else x.lift(value).to_numpy().item()

    def undefined() -> Any:
        """NaN, in a form whose bounds allow no mass."""
        return (np.log if formula.is_log else np.sqrt)(x.lift(-1.0))

    tape.refusal, tape.listener, tape.allowance = None, paths, MAX_OPERATIONS
    try:
        with quietly():
            written = paths.explore(call, undefined).number
        paths.integers.check_overflow()
    finally:
        paths.watch.close()
        tape.listener, tape.allowance = Listener(), np.inf
    return written


class Graph:
    """A density as ``sign · exp(size)``, both nodes of a tape; ``sign`` may be None.

    It is valid inside the caller's support. Raises `Untraceable` if the function does something
    that cannot be recorded.

    Attributes
    ----------
    replaces_function : bool
        Whether values must come from the graph: on a batch of points the function would be slow,
        or would take one way at a branch for all of them.
    occupied : Support
        The support itself, or a box in it outside which guards make the density zero.
    reduced_sizes : frozenset of int
        The numbers of terms in its sums, products and extremes of values that depend on x.
    """

    def __init__(self, caller: Caller, x: Symbol | None = None, heavy_tails: bool = False) -> None:
        self.input = new_input(caller.support) if x is None else x
        self.tape = self.input.tape
        inner = caller.support.interior()
        whole = Interval(inner.low.reshape(-1, 1), inner.high.reshape(-1, 1))
        self.tape.capacity = np.inf
        written, paths = _record(caller, self.input, whole)
        self.replaces_function = paths.replaces_function or caller.wants_integers
        self.reduced_sizes = frozenset(paths.reduced_sizes)
        self.occupied = occupied(self.tape, written, caller.formula.is_log, caller.support)
        unrolled, written = written, rolled(self.tape, written)
        self.as_written = Program(self.tape, [written])
        if len(self.as_written.nodes) > MAX_NODES:
            raise self.tape.too_long()
        self.tape.capacity = len(self.tape.nodes) + MAX_NODES
        size, sign = in_log_space(self.tape, written, caller.formula.is_log, whole, heavy_tails)
        self.size: int = size.number
        self.sign: int | None = None if sign is None else sign.number
        self.outputs = [self.size] + ([] if self.sign is None else [self.sign])
        self.program = Program(self.tape, self.outputs)
        paths.integers.check_digits(unrolled, self.program)
        self.is_rewritten = self.size != written and any(
            node.op not in _EXACT
            for number, node in self.program.nodes.items()
            if number not in self.as_written.nodes
        )

    def evaluate(self, x: Array) -> tuple[Array, Array | None]:
        """The log of the density's size at points, and its sign."""
        size, *sign = run(self.program, x)
        return size, sign[0] if sign else None

    def bound_as_written(self, x: Array) -> Interval:
        """What the function itself may return at points, given its rounding."""
        points = columns(x)
        return self.as_written.bound(Interval(points, points))[0]

    @functools.cached_property
    def slope(self) -> Program:
        """The derivative of a univariate log-density."""
        return Program(self.tape, differentiate(self.tape, [self.size], np.ones(())))

    def knots(self) -> Array:
        """The abscissae of tables that are looked up at x itself: good edges for cells."""
        clipping = ("input", "gather", "constant", "minimum", "maximum")
        tables = [
            node for node in self.program.nodes.values() if node.op in ("steps", "lines", "pieces")
        ]
        found = [
            node.data.knots
            for node in tables
            if all(self.tape[n].op in clipping for n in self.tape.ancestry(node.args))
        ]
        return np.concatenate([np.empty(0), *found])


def run(program: Program, x: Array) -> list[Array]:
    """A program's scalar outputs at points, in pieces that fit the cache."""
    results = [np.empty(len(x)) for _ in program.outputs]
    piece = program.piece
    for start in range(0, len(x), piece):
        values = program.evaluate(columns(x[start : start + piece]))
        for result, value in zip(results, values, strict=True):
            result[start : start + piece] = value
    return results
