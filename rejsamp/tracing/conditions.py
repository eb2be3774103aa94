"""What comparisons of the point with numbers say about where the point is."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..graph.tape import COMPARISONS, PREDICATES, Tape
from ..support import Support

# Guards lie near the top of a graph. Leaving deeper nodes unread only gives a larger box.
_DEEPEST = 24


class Box(NamedTuple):
    """Closed bounds on each axis, of shape ``(d, 1)``."""

    low: Array
    high: Array

    @property
    def is_empty(self) -> bool:
        return bool((self.low > self.high).any())


class _Element(NamedTuple):
    """One element of a node, by its place in the flattened value."""

    number: int
    place: int = 0


def _source(tape: Tape, element: _Element) -> _Element:
    """The same element, before it was rearranged."""
    while (node := tape[element.number]).op == "gather":
        place = int(node.data.flat[element.place])
        for arg in node.args:
            if place < (size := math.prod(tape[arg].shape)):
                break
            place -= size
        element = _Element(arg, place)
    return element


def _operands(tape: Tape, element: _Element) -> list[_Element]:
    """The elements from which an elementwise node computes this one."""
    node, found = tape[element.number], []
    for arg in node.args:
        place = element.place if tape[arg].shape else 0
        if place and tape[arg].shape != node.shape:
            place = int(np.broadcast_to(tape.positions(arg), node.shape).flat[place])
        found.append(_source(tape, _Element(arg, place)))
    return found


def _constant(tape: Tape, element: _Element) -> float:
    value = tape.value(element.number)
    return math.nan if value is None else float(value.flat[element.place])


def _is_truth(tape: Tape, element: _Element, depth: int = _DEEPEST) -> bool:
    op = tape[element.number].op
    if op in ("minimum", "maximum") and depth:
        return all(_is_truth(tape, part, depth - 1) for part in _operands(tape, element))
    return op in PREDICATES or _constant(tape, element) in (0, 1)


def _unscaled(tape: Tape, element: _Element, limit: float) -> tuple[_Element, float]:
    """A limit on (x − loc) / scale as one on x, which is the same but for a rounding."""
    for op in ("divide", "subtract"):
        if tape[element.number].op == op:
            inner, other = _operands(tape, element)
            value = _constant(tape, other)
            if math.isfinite(value) and (op == "subtract" or value > 0):
                element, limit = inner, limit + value if op == "subtract" else limit * value
    return element, limit


def is_plain(tape: Tape, condition: int) -> bool:
    """Whether this is one comparison of an axis with a number, which `narrowed` reads exactly."""
    node = tape[(element := _source(tape, _Element(condition))).number]
    if node.op not in ("less", "less_equal") or math.prod(tape[condition].shape) != 1:
        return False
    return {tape[part.number].op for part in _operands(tape, element)} == {"input", "constant"}


def narrowed(tape: Tape, box: Box, condition: int, truth: bool) -> Box:
    """A part of the box that holds every point at which a single condition has this truth."""
    return _narrowed(tape, box, _source(tape, _Element(condition)), truth, True, _DEEPEST)


def _narrowed(
    tape: Tape, box: Box, element: _Element, truth: bool, strict: bool, depth: int
) -> Box:
    """Unless ``strict``, the box may be off by a rounding, and x < c is read as x <= c."""
    op = tape[element.number].op
    if not depth or op not in (*COMPARISONS, "minimum" if truth else "maximum"):
        return box
    parts = _operands(tape, element)
    if op in ("minimum", "maximum"):
        for part in parts:
            box = _narrowed(tape, box, part, truth, strict, depth - 1)
        return box
    if op == "equal":
        is_negation = _constant(tape, parts[1]) == 0 and _is_truth(tape, parts[0])
        return _narrowed(tape, box, parts[0], not truth, strict, depth - 1) if is_negation else box
    for is_left, (axis, other) in ((True, parts), (False, parts[::-1])):
        is_upper, limit = truth == is_left, _constant(tape, other)
        if not strict:
            axis, limit = _unscaled(tape, axis, limit)
        is_size = is_upper and tape[axis.number].op == "absolute"
        axis = _operands(tape, axis)[0] if is_size else axis
        if tape[axis.number].op == "input" and not math.isnan(limit):
            low, high = box.low.copy(), box.high.copy()
            if strict and truth == (op == "less"):
                limit = math.nextafter(limit, -math.inf if is_upper else math.inf)
            if is_upper:
                high[axis.place] = min(high[axis.place, 0], limit)
            if is_size or not is_upper:
                low[axis.place] = max(low[axis.place, 0], -limit if is_size else limit)
            return Box(low, high)
    return box


def occupied(tape: Tape, output: int, is_log: bool, support: Support) -> Support:
    """A box inside the support, outside which guards such as ``0 < x < 1`` make a density zero."""
    if not any(node.op in PREDICATES for node in tape.nodes):
        return support
    zero, product = (-math.inf, "add") if is_log else (0.0, "multiply")
    whole = Box(support.low.reshape(-1, 1), support.high.reshape(-1, 1))
    nowhere = Box(np.full_like(whole.low, np.inf), np.full_like(whole.low, -np.inf))
    found: dict[_Element, Box] = {}

    def where_true(element: _Element, truth: bool, box: Box) -> Box:
        box = _narrowed(tape, box, element, truth, support.integer, _DEEPEST)
        return nowhere if box.is_empty else box

    def visit(element: _Element, depth: int) -> Box:
        if element not in found:
            found[element] = read(element, depth) if depth else whole
        return found[element]

    def read(element: _Element, depth: int) -> Box:
        op = tape[element.number].op
        if op == "constant":
            return nowhere if _constant(tape, element) == zero else whole
        if op == "where":
            condition, *ways = _operands(tape, element)
            yes, no = (
                where_true(condition, truth, visit(way, depth - 1))
                for truth, way in zip((True, False), ways, strict=True)
            )
            return Box(np.minimum(yes.low, no.low), np.maximum(yes.high, no.high))
        if op == product:
            a, b = (visit(part, depth - 1) for part in _operands(tape, element))
            return Box(np.maximum(a.low, b.low), np.minimum(a.high, b.high))
        if op == ("subtract" if is_log else "divide"):
            return visit(_operands(tape, element)[0], depth - 1)
        if not is_log and _is_truth(tape, element):
            return where_true(element, True, whole)
        return whole

    box = visit(_source(tape, _Element(output)), _DEEPEST)
    if box is whole or all(map(np.array_equal, box, whole)):
        return support
    try:
        ends = np.concatenate(box, axis=1).reshape(*support.shape, 2)
        return Support.parse(ends, support.integer)
    except ValueError:  # It is zero everywhere, which is for others to report.
        return support
