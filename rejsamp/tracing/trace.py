"""Record a user's formula as a graph, in log space."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from ..arrays import Array
from ..calling.caller import Caller, quietly
from ..graph.derivative import differentiate
from ..graph.interval import Interval
from ..graph.logspace import in_log_space
from ..graph.program import Program
from ..graph.symbol import Symbol
from ..graph.tape import Tape, Untraceable
from ..support import Support
from .rebinding import rebound

# Operations that choose among values and compute none.
_EXACT = ("less", "less_equal", "equal", "where", "constant", "minimum", "maximum")


def columns(x: Array) -> Array:
    """Points as programs take them: shape ``(d, n)``."""
    return np.ascontiguousarray(x.T, dtype=float) if x.ndim == 2 else x.astype(float)[None]


def new_input(support: Support, integer: Any = None) -> Symbol:
    """A point of the support, on a new tape. ``integer`` may mark the axes that are whole."""
    tape = Tape()
    whole = np.full(support.shape, support.integer if integer is None else integer, bool)
    return Symbol(tape, tape.record("input", (), support.shape, whole if whole.any() else None))


def _record(caller: Caller, x: Symbol) -> int:
    """Call the function on one symbolic point, in the form in which it takes real ones."""
    tape, formula = x.tape, caller.formula
    if caller.wants_integers:
        raise Untraceable("code that needs x to be an integer, as an index or math.factorial does")
    for rebind in (False, True):
        tape.refusal = None
        # A copy, since the function may change its argument.
        point = x.copy()[None] if caller.batched or caller.wants_array else x.copy()
        point.is_python = not point.ndim
        try:
            with quietly():
                if rebind:
                    value = rebound(formula.function, formula.args, x)(point)
                else:
                    value = formula.function(point, *formula.args)
                result = x.lift(value).to_numpy().reshape(()).number
            if tape.refusal is None:
                return result
        except Exception as error:
            tape.refuse(f"code that raised {type(error).__name__}: {error}")
    raise Untraceable(tape.refusal)


class Graph:
    """A density as ``sign · exp(size)``, both nodes of a tape; ``sign`` may be None.

    Raises `Untraceable` if the function does something that cannot be recorded.
    """

    def __init__(self, caller: Caller, x: Symbol | None = None) -> None:
        self.input = new_input(caller.support) if x is None else x
        self.tape = self.input.tape
        written = _record(caller, self.input)
        inner = caller.support.interior()
        whole = Interval(inner.low.reshape(-1, 1), inner.high.reshape(-1, 1))
        size, sign = in_log_space(self.tape, written, caller.formula.is_log, whole)
        self.size: int = size.number
        self.sign: int | None = None if sign is None else sign.number
        self.outputs = [self.size] + ([] if self.sign is None else [self.sign])
        self.as_written = Program(self.tape, [written])
        self.program = Program(self.tape, self.outputs)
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
        """The derivative of the log-density on the line."""
        return Program(self.tape, differentiate(self.tape, [self.size], np.ones(())))

    def knots(self) -> Array:
        """The abscissae of tables that are looked up at x itself: good edges for cells."""
        clipping = ("input", "gather", "constant", "minimum", "maximum")
        tables = [node for node in self.program.nodes.values() if node.op in ("steps", "lines")]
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
