"""Run a program at one point, where NumPy's calls would cost ten times the arithmetic."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...graph.operations import evaluator
from ...graph.program import Program
from ...graph.rules import RULES
from ...graph.tape import Node

# Values are NumPy's scalars, which overflow and divide by zero as arrays do.
_FALSE, _TRUE = np.float64(0), np.float64(1)
_QUICK: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "absolute": abs,
    "square": lambda a: a * a,
    "less": lambda a, b: _TRUE if a < b else _FALSE,
    "less_equal": lambda a, b: _TRUE if a <= b else _FALSE,
    "equal": lambda a, b: _TRUE if a == b else _FALSE,
    "maximum": lambda a, b: a if a >= b or a != a else b,
    "minimum": lambda a, b: a if a <= b or a != a else b,
    "where": lambda condition, a, b: a if condition else b,
}


class ScalarProgram:
    """A program with scalar outputs, as a function of a sequence of coordinates."""

    def __init__(self, program: Program) -> None:
        self.program, nodes = program, program.nodes
        self._start: dict[int, Any] = {}
        self._inputs: list[tuple[int, int]] = []
        self._steps: list[tuple[int, Callable[..., Any], tuple[int, ...]]] = []
        self._is_scalar = True
        for number, node in nodes.items():
            if math.prod(node.shape) != 1:
                self._is_scalar &= node.op == "input"
            elif node.op == "input":
                self._inputs.append((number, 0))
            elif node.op == "constant":
                self._start[number] = np.float64(node.data.item())
            elif node.op == "gather" and [nodes[arg].op for arg in node.args] == ["input"]:
                self._inputs.append((number, node.data.item()))
            elif node.op == "gather" and [math.prod(nodes[arg].shape) for arg in node.args] == [1]:
                self._steps.append((number, operator.pos, node.args))
            elif node.op in RULES:
                self._steps.append((number, _function(node), node.args))
            else:
                self._is_scalar = False

    def __reduce__(self) -> tuple[type[ScalarProgram], tuple[Program]]:
        return ScalarProgram, (self.program,)

    def __call__(self, point: Sequence[float]) -> list[Any]:
        if not self._is_scalar:
            return [value.item() for value in self.program.evaluate(np.array(point)[:, None])]
        values = self._start.copy()
        for number, axis in self._inputs:
            values[number] = np.float64(point[axis])
        for number, function, args in self._steps:
            if len(args) == 2:
                values[number] = function(values[args[0]], values[args[1]])
            elif len(args) == 1:
                values[number] = function(values[args[0]])
            else:
                values[number] = function(*[values[arg] for arg in args])
        return [values[number] for number in self.program.outputs]


def _function(node: Node) -> Callable[..., Any]:
    if node.op in _QUICK:
        return _QUICK[node.op]
    function = evaluator(node, ())
    return function if isinstance(function, np.ufunc) else functools.partial(_on_arrays, function)


def _on_arrays(function: Callable[..., Any], *args: Any) -> Any:
    return np.float64(function(*np.array(args)[:, None]).item())
