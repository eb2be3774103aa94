"""Identities that turn a formula into one with less cancellation and tighter bounds."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from .affine import constant_difference
from .counting import with_exact_counts
from .rewrite import rewritten_output, with_plain_scalars
from .rules import rounded, times
from .series import with_series
from .symbol import Symbol
from .tape import Node, Tape

# A longer graph is a loop over data, in which a search for series would be slow and vain.
_LONGEST_FOR_SERIES = 500

# 1 + sign·f(u), for the functions f that come close to -sign.
_BESIDE_ONE: dict[tuple[int, str], Callable[[Any], Any]] = {
    (-1, "cos"): lambda u: 2 * np.sin(0.5 * u) ** 2,
    (+1, "cos"): lambda u: 2 * np.cos(0.5 * u) ** 2,
    (-1, "cosh"): lambda u: -2 * np.sinh(0.5 * u) ** 2,
    (-1, "erf"): special.erfc,
    (+1, "erf"): lambda u: special.erfc(-u),
    (-1, "erfc"): special.erf,
    (-1, "tanh"): lambda u: 2 * special.expit(-2 * u),
    (+1, "tanh"): lambda u: 2 * special.expit(2 * u),
    (-1, "coth"): lambda u: -2 / np.expm1(2 * u),
    (+1, "coth"): lambda u: -2 / np.expm1(-2 * u),
    (-1, "exp"): lambda u: -np.expm1(u),
    (-1, "square of cos"): lambda u: np.sin(u) ** 2,
    (-1, "square of sin"): lambda u: np.cos(u) ** 2,
    (-1, "square of tanh"): lambda u: 1 / np.cosh(u) ** 2,
}
# For a function that levels off: how far it is below its limit, and whether it is odd.
_SHORTFALLS: dict[str, tuple[Callable[[Any], Any], bool]] = {
    "erf": (special.erfc, True),
    "tanh": (lambda u: 2 * special.expit(-2 * u), True),
    "ndtr": (lambda u: special.ndtr(-u), False),
    "expit": (lambda u: special.expit(-u), False),
}
# Up to here none of them has lost more than five digits to its limit.
_LEVEL_FROM = 3.0
_BASES = {"log2": 2, "log10": 10}
_COMPLEMENTS: dict[str, Callable[..., Any]] = {
    "log_gammainc": lambda x, a: x.apply("log_gammaincc", a),
    "log_gammaincc": lambda x, a: x.apply("log_gammainc", a),
    "log_betainc": lambda x, a, b: (1 - x).apply("log_betainc", b, a),
    "log_stdtr": lambda t, df: (-t).apply("log_stdtr", df),
}


def simplified(tape: Tape, output: int, is_log: bool) -> int:
    """A node with the same real value as ``output``."""
    if not tape[output].shape:
        output = with_plain_scalars(tape, tape.ancestry([output]))[output]
    output = with_exact_counts(tape, output)
    return rewritten_output(tape, output, _Simplifier(tape, output, is_log).replacement)


class _Simplifier:
    def __init__(self, tape: Tape, output: int, is_log: bool) -> None:
        self.tape, self.is_log = tape, is_log
        nodes = [tape[number] for number in tape.ancestry([output])]
        self.divides = len(nodes) <= _LONGEST_FOR_SERIES and any(map(self._divides, nodes))

    def _divides(self, node: Node) -> bool:
        """Whether this could magnify a rounding error near zero without limit."""
        if node.op == "power" and (exponent := self.tape.value(node.args[1])) is not None:
            return bool(exponent.min() < 0)
        return node.op == "divide" and self.tape.varies[node.args[1]]

    def replacement(self, old: int, new: int) -> Any:
        node = self.tape[new]
        if node.op in ("add", "subtract"):
            identities = (self._beside_one, self._beside_root, self._between_tails, self._shifted)
            for identity in identities:
                if (simpler := identity(node)) is not None:
                    return simpler
            return with_series(self.tape, old, Symbol(self.tape, new)) if self.divides else None
        if node.op == "expm1":
            return self._complement(self.tape[node.args[0]])
        if node.op == "log":
            return self._log1p(node.args[0])
        if node.op in _BASES:
            log = self._log1p(node.args[0])
            log = np.log(Symbol(self.tape, node.args[0])) if log is None else log
            return times(log, 1 / math.log(_BASES[node.op]))
        return None

    def _scalar(self, number: int) -> float | None:
        value = self.tape.value(number)
        return None if value is None or value.shape or not np.isfinite(value) else float(value)

    def _scaled(self, number: int) -> tuple[float, Node]:
        """A node as a constant times another."""
        node = self.tape[number]
        if node.op == "multiply":
            for factor, other in (node.args, node.args[::-1]):
                if (scale := self._scalar(factor)) is not None:
                    return scale, self.tape[other]
        if node.op == "divide" and self.tape.is_all(node.args[1], 2):
            return 0.5, self.tape[node.args[0]]
        return 1.0, node

    def _beside_one(self, node: Node) -> Any:
        """c ± c·f(u), in a form that does not cancel."""
        signs = (1, 1 if node.op == "add" else -1)
        for i in (0, 1):
            if constant := self._scalar(node.args[i]):
                scale, inner = self._scaled(node.args[1 - i])
                constant, scale, name = signs[i] * constant, signs[1 - i] * scale, inner.op
                if name == "square":
                    inner = self.tape[inner.args[0]]
                    name = f"square of {inner.op}"
                elif name == "divide" and self.tape.is_all(inner.args[0], 1):
                    inner = self.tape[inner.args[1]]
                    name = "coth" if inner.op == "tanh" else name
                form = _BESIDE_ONE.get((1 if scale == constant else -1, name))
                if form is not None and abs(scale) == abs(constant):
                    return constant * form(Symbol(self.tape, inner.args[0]))
        return None

    def _between_tails(self, node: Node) -> Any:
        """c·F(a) - c·F(b), which cancels where F levels off, by how far F is from its limit."""
        (scale, first), (other, second) = map(self._scaled, node.args)
        if first.op != second.op or first.op not in _SHORTFALLS or node.shape or not scale:
            return None
        shortfall, is_odd = _SHORTFALLS[first.op]
        a: Any = Symbol(self.tape, first.args[0])
        b: Any = Symbol(self.tape, second.args[0])
        other = other if node.op == "add" else -other
        if other == scale and is_odd:
            b = -b
        elif other != -scale:
            return None
        value = Symbol(self.tape, self.tape.elementwise(node.op, node.args))
        if is_odd:
            left = scale * (shortfall(-a) - shortfall(-b))
            value = (np.maximum(a, b) < -_LEVEL_FROM).apply("where", left, value)
        right = scale * (shortfall(b) - shortfall(a))
        return (np.minimum(a, b) > _LEVEL_FROM).apply("where", right, value)

    def _angle(self, u: int, root: int) -> tuple[Any, Any] | None:
        """√c and arcsinh(u/√c), if ``root`` is √(c + u²) for a constant c > 0."""
        node = self.tape[root]
        halves = node.op == "power" and self.tape.is_all(node.args[1], 0.5)
        if not (node.op == "sqrt" or halves) or self.tape[node.args[0]].op != "add":
            return None
        terms = self.tape[node.args[0]].args
        for constant, square in (terms, terms[::-1]):
            if self.tape[square][:2] == ("square", (u,)) and (self._scalar(constant) or 0) > 0:
                scale = np.sqrt(Symbol(self.tape, constant))
                return scale, np.arcsinh(Symbol(self.tape, u) / scale)
        return None

    def _beside_root(self, node: Node) -> Any:
        """√(c + u²) ± u and 1 ± u/√(c + u²), which cancel in one tail."""
        a, b, sign = *node.args, 1 if node.op == "add" else -1
        for one, other, outer in ((a, b, 1), (b, a, sign)):
            if (found := self._angle(other, one)) is not None:
                return outer * found[0] * np.exp(sign * found[1])
            is_ratio = self.tape[other].op == "divide" and self.tape.is_all(one, 1)
            if is_ratio and (found := self._angle(*self.tape[other].args)) is not None:
                return 2 * outer * special.expit(2 * sign * found[1])
        return None

    def _shifted(self, node: Node) -> Any:
        """F(a) - F(b) for a constant a - b, where F is arctan or u/√(c + u²), which are odd."""
        first, second = (self.tape[arg] for arg in node.args)
        if node.shape or first.op != second.op or first.op not in ("arctan", "divide"):
            return None
        unit: Any = 1.0
        if first.op == "divide":
            one, other = self._angle(*first.args), self._angle(*second.args)
            if one is None or other is None or one[0].number != other[0].number:
                return None
            unit = one[0]
        a: Any = Symbol(self.tape, first.args[0])
        b: Any = Symbol(self.tape, second.args[0])
        b = b if node.op == "subtract" else -b
        if (difference := constant_difference(self.tape, a.number, b.number)) is None:
            return None
        shift = rounded(a.lift(difference))
        if first.op == "arctan":
            far = np.arctan(shift / (1 + a * b))
        else:
            ra, rb = np.hypot(unit, a), np.hypot(unit, b)
            far = shift * (unit / ra) * (unit / rb) * (a / rb + b / rb) / ra / (a / ra + b / rb)
        value = Symbol(self.tape, self.tape.elementwise(node.op, node.args))
        return (a * b > unit**2).apply("where", far, value)

    def _complement(self, inner: Node) -> Any:
        """exp(log P) - 1, for a probability P whose complement has a rule."""
        if inner.op not in _COMPLEMENTS:
            return None
        return -np.exp(_COMPLEMENTS[inner.op](*(Symbol(self.tape, arg) for arg in inner.args)))

    def _log1p(self, number: int) -> Any:
        """log(1 ± u), whose relative error counts where it is a factor of a pdf."""
        inner = self.tape[number]
        if self.is_log:
            return None
        if inner.op == "subtract" and self.tape.is_all(inner.args[0], 1):
            return np.log1p(-Symbol(self.tape, inner.args[1]))
        if inner.op == "add":
            for one, other in (inner.args, inner.args[::-1]):
                if self.tape.is_all(one, 1):
                    return np.log1p(Symbol(self.tape, other))
        return None
