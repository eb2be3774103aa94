"""Identities that turn a formula into one with less cancellation and tighter bounds."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import special

from .affine import AffineForms
from .integers import whole_nodes
from .rewrite import rewritten, with_plain_scalars
from .series import with_series
from .symbol import Symbol
from .tape import Node, Tape

_GAMMAS = ("gamma", "gammaln", "gamma_sign")
_COMPARISONS = ("less", "less_equal", "equal")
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
    (-1, "exp"): lambda u: -np.expm1(u),
    (-1, "square of cos"): lambda u: np.sin(u) ** 2,
    (-1, "square of sin"): lambda u: np.cos(u) ** 2,
    (-1, "square of tanh"): lambda u: 1 / np.cosh(u) ** 2,
}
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
    nodes = {number: tape[number] for number in tape.ancestry([output])}
    return rewritten(tape, nodes, _Simplifier(tape, nodes, is_log).replacement)[output]


class _Simplifier:
    def __init__(self, tape: Tape, nodes: dict[int, Node], is_log: bool) -> None:
        self.tape, self.is_log = tape, is_log
        self.whole = whole_nodes(nodes)
        self.affine = AffineForms(tape)
        self.divides = len(nodes) <= _LONGEST_FOR_SERIES and any(map(self._divides, nodes.values()))
        # Where a combinatorial formula is zero is decided by differences such as (k + r) - k.
        has_gammas = any(node.op in _GAMMAS for node in nodes.values())
        deciding = _GAMMAS + _COMPARISONS if has_gammas else ()
        self.decisive = {arg for node in nodes.values() if node.op in deciding for arg in node.args}

    def _divides(self, node: Node) -> bool:
        """Whether this could magnify a rounding error near zero without limit."""
        if node.op == "power" and (exponent := self.tape.value(node.args[1])) is not None:
            return bool(exponent.min() < 0)
        return node.op == "divide" and self.tape.varies[node.args[1]]

    def replacement(self, old: int, new: int) -> Any:
        node = self.tape[new]
        if node.op in ("add", "subtract"):
            collected = self._collected(new) if old in self.decisive else None
            simpler = self._beside_one(node) if collected is None else collected
            simpler = self._beside_root(node) if simpler is None else simpler
            if simpler is None and self.divides and old not in self.whole:
                return with_series(self.tape, old, Symbol(self.tape, new))
            return simpler
        if node.op == "expm1":
            return self._complement(self.tape[node.args[0]])
        if node.op == "log" and not self.is_log:
            return self._log1p(self.tape[node.args[0]])
        if node.args and self.tape[old].args[-1] in self.whole:
            return self._of_integer(node)
        return None

    def _of_integer(self, node: Node) -> Any:
        """For a node whose last argument is whole."""
        k: Any = Symbol(self.tape, node.args[-1])
        if node.op in ("floor", "ceil", "rint", "trunc"):
            return k
        if node.op == "gamma_sign":
            return k.lift(1.0)
        if node.op == "equal" and node.args[0] == node.args[1] and self._is_finite(node.args[0]):
            return k.lift(1.0)
        base = self.tape.value(node.args[0])
        if node.op == "power" and base is not None and (base < 0).all():
            parity = 1 - 2 * (k % 2)
            return parity if (base == -1).all() else parity * k.lift(-base) ** k
        return None

    def _is_finite(self, number: int) -> bool:
        """Whether this is affine in the point, and so cannot be NaN."""
        terms = self.tape.ancestry(self.affine[number].terms)
        return all(self.tape[n].op in ("input", "gather") for n in terms)

    def _collected(self, number: int) -> Any:
        """The same sum with each axis of the point in it once, if one is added and taken away."""
        form = self.affine[number]
        seen, waiting = {number}, [number]
        while waiting:
            fresh = set(self.affine.operands(waiting.pop())) - seen
            seen |= fresh
            waiting.extend(fresh)
        inner = {pair for part in seen for pair in self.affine[part].terms.items()}
        shrunk = {term for term, c in inner if abs(form.terms.get(term, Fraction(0))) < abs(c)}
        return form.symbol(self.tape) if shrunk and all(map(self._is_finite, shrunk)) else None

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
                form = _BESIDE_ONE.get((1 if scale == constant else -1, name))
                if form is not None and abs(scale) == abs(constant):
                    return constant * form(Symbol(self.tape, inner.args[0]))
        return None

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

    def _complement(self, inner: Node) -> Any:
        """exp(log P) - 1, for a probability P whose complement has a rule."""
        if inner.op not in _COMPLEMENTS:
            return None
        return -np.exp(_COMPLEMENTS[inner.op](*(Symbol(self.tape, arg) for arg in inner.args)))

    def _log1p(self, inner: Node) -> Any:
        if inner.op == "subtract" and self.tape.is_all(inner.args[0], 1):
            return np.log1p(-Symbol(self.tape, inner.args[1]))
        if inner.op == "add":
            for one, other in (inner.args, inner.args[::-1]):
                if self.tape.is_all(one, 1):
                    return np.log1p(Symbol(self.tape, other))
        return None
