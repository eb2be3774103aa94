"""First and second derivatives in several dimensions, as further nodes on the tape.

A sum over rows usually depends on the point through one or two linear predictors. Differentiating
its rows with respect to those, and not along every axis, takes far fewer operations on each row.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .derivative import chain_rule, differentiate
from .polynomial import degrees
from .rules import RULES
from .symbol import Symbol
from .tape import Tape, Untraceable


class Jet(NamedTuple):
    """Nodes for a value, its derivatives, and its second derivatives row by row, if it has them."""

    value: int
    gradient: list[int]
    hessian: list[int]

    @property
    def nodes(self) -> list[int]:
        return [self.value, *self.gradient, *self.hessian]


class RowSum(NamedTuple):
    """A sum over rows that enters the output linearly.

    Attributes
    ----------
    predictors : list of int
        The affine nodes through which the rows depend on the point.
    rows : Jet
        With the derivatives of each row's part in the output, with respect to the predictors.
    """

    total: int
    predictors: list[int]
    rows: Jet


def _derivatives(tape: Tape, outputs: list[int], seed: dict[int, int], held: set[int]) -> list[int]:
    """Derivatives, given one node's in ``seed``, with the nodes ``held`` taken as constants."""
    slopes = dict(seed)
    for number in tape.ancestry(outputs):
        node = tape[number]
        if number not in held and any(arg in slopes for arg in node.args):
            slope = chain_rule(tape, number, slopes)
            if slope is not None and not tape.is_all(slope, 0):
                slopes[number] = tape.broadcast(slope, node.shape)
    return [slopes[n] if n in slopes else tape.constant(np.zeros(tape[n].shape)) for n in outputs]


def _jet(tape: Tape, value: int, seeds: list[dict[int, int]], held: set[int], order: int) -> Jet:
    gradient = [_derivatives(tape, [value], seed, held)[0] for seed in seeds]
    if order == 1:
        return Jet(value, gradient, [])
    try:
        columns = [_derivatives(tape, gradient[: j + 1], s, held) for j, s in enumerate(seeds)]
    except Untraceable:
        return Jet(value, gradient, [])
    axes = range(len(seeds))
    return Jet(value, gradient, [columns[max(i, j)][min(i, j)] for i in axes for j in axes])


def jet(
    tape: Tape, value: int, directions: Array, order: int = 2, held: Collection[int] = ()
) -> Jet:
    """The derivatives along ``directions``. Raises `Untraceable` if it has not even the first."""
    inputs = [n for n in tape.ancestry([value]) if tape[n].op == "input"]
    seeds = [{n: tape.constant(row.reshape(tape[n].shape)) for n in inputs} for row in directions]
    return _jet(tape, value, seeds, set(held), order)


def row_sums(tape: Tape, output: int, d: int) -> list[RowSum]:
    """The sums in ``output`` that have a second derivative in at most d predictors."""
    degree, found = degrees(tape, output), []
    for number in degree:
        node = tape[number]
        if node.op not in ("sum", "linear") or math.prod(node.shape) > 1 or degree[number] <= 2:
            continue
        (rows,), shape = node.args, tape[node.args[0]].shape
        # A sum with few rows is more likely over the axes themselves.
        predictors = _predictors(tape, rows, degree) if math.prod(shape) > 2 * d else []
        if not 0 < len(predictors) <= d:
            continue
        (weight,) = _derivatives(tape, [output], {number: _ones(tape, number)}, {number})
        # Irrational steps, so that no dependence on the point can cancel.
        if not tape.is_all(differentiate(tape, [weight], np.sqrt(np.arange(2, d + 2)))[0], 0):
            continue
        seeds = [{p: _ones(tape, p)} for p in predictors]
        _, gradient, hessian = _jet(tape, rows, seeds, set(predictors), 2)
        if hessian:
            factor = Symbol(tape, weight) * (node.data.reshape(shape) if node.op == "linear" else 1)
            first, second = (
                [(factor * Symbol(tape, n)).number for n in nodes] for nodes in (gradient, hessian)
            )
            found.append(RowSum(number, predictors, Jet(rows, first, second)))
    return found


def _ones(tape: Tape, number: int) -> int:
    return tape.constant(np.ones(tape[number].shape))


def _predictors(tape: Tape, rows: int, degree: dict[int, float]) -> list[int]:
    """The affine nodes of which each row is an elementwise function; none if it is not."""
    n_rows, found, seen, waiting = math.prod(tape[rows].shape), [], set(), [rows]
    while waiting:
        number = waiting.pop()
        node, size = tape[number], math.prod(tape[number].shape)
        if number in seen or not degree[number]:
            continue
        seen.add(number)
        varying = [arg for arg in node.args if degree[arg]]
        if size not in (1, n_rows):
            return []
        is_elementwise = node.op in RULES or _keeps_rows(tape, number)
        # y - m and m are one predictor, so look through steps that have one varying argument.
        steps_on = is_elementwise and [math.prod(tape[arg].shape) for arg in varying] == [size]
        if degree[number] == 1 and not steps_on:
            found.append(number)
        elif is_elementwise:
            waiting.extend(varying)
        else:
            return []
    return sorted(found)


def _keeps_rows(tape: Tape, number: int) -> bool:
    """Whether the node only reshapes its argument, or repeats a scalar."""
    node = tape[number]
    if node.op != "gather" or len(node.args) > 1:
        return False
    source = tape.positions(node.args[0]).ravel()
    return len(source) == 1 or np.array_equal(node.data.ravel(), source)
