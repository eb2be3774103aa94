"""Rewrite a graph so that products, powers and sums of exponentials are computed as logs."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .interval import Interval
from .program import Program
from .rules import RULES, undefined_where
from .symbol import Symbol
from .tape import Node, Tape

_MULTIPLICATIVE = {"multiply", "divide", "negative", "absolute", "square", "sqrt", "power"}
_PASSING = {"add", "subtract", "sum", "linear", "where", "gather", "maximum", "minimum"}
# A product of more factors than this is negligible by the time that each one overflows.
_FEW = 16


class LogForm(NamedTuple):
    """A value as ``sign · exp(size)``.

    The sign is 1 or -1, even for zero, and None stands for 1. Where the value is undefined the
    size is NaN, so dropping a sign never hides that.
    """

    size: Any
    sign: Any = None


def in_log_space(tape: Tape, output: int, is_log: bool, support: Interval) -> LogForm:
    """The density as a log form. ``support`` tells which factors keep one sign."""
    return _Rewriter(tape, output, support).run(is_log)


def _product(a: Any, b: Any) -> Any:
    return b if a is None else a if b is None else a * b


def _sign(value: Any) -> Any:
    return (value < 0).apply("where", -1.0, 1.0)


def _log(form: LogForm) -> Any:
    """The log of the value itself: NaN where that is negative, which -0 is not."""
    if form.sign is None:
        return form.size
    return form.size + undefined_where((form.sign < 0) & (form.size > -np.inf))


def _log_of_power(base: LogForm, exponent: Any) -> LogForm:
    fixed = exponent.constant
    if fixed is not None and np.all(fixed != np.floor(fixed)):
        return LogForm(exponent * _log(base))
    size = exponent * base.size
    if fixed is None or not fixed.all():
        size = np.where((exponent == 0) & ~(abs(base.size) < np.inf), 0.0, size)
    if base.sign is None:
        return LogForm(size)
    if fixed is not None and np.all(fixed == np.floor(fixed)):
        return LogForm(size, base.sign**exponent)
    # NaN where a negative base meets a fractional exponent.
    parity = _sign(np.where(base.size > -np.inf, base.sign, 1.0)) ** exponent
    return LogForm(size + np.log(abs(parity)), _sign(parity))


def _log_of_difference(a: Any, b: Any) -> LogForm:
    """exp(a) - exp(b)."""
    top = np.maximum(a, b)
    size = np.where(top == -np.inf, top, top + np.log(-np.expm1(-abs(a - b))))
    return LogForm(size, _sign(a - b))


class _Rewriter:
    def __init__(self, tape: Tape, output: int, support: Interval) -> None:
        self.tape, self.output, self.support = tape, output, support
        self.order = tape.ancestry([output])
        self.plain: dict[int, Any] = {}
        self.forms: dict[int, LogForm] = {}
        self.never_negative: set[int] = set()
        self.exponential: set[int] = set()
        self.overflowing: set[int] = set()

    def run(self, is_log: bool) -> LogForm:
        logged = [self.tape[n].args[0] for n in self.order if self.tape[n].op in ("log", "log1p")]
        self._survey(self.tape.ancestry(logged) if is_log else self.order)
        wanted = self._wanted_as_logs(is_log)
        if not wanted:
            return LogForm(Symbol(self.tape, self.output))
        for number in self.order:
            node = self.tape[number]
            self.plain[number] = self._rewritten(number, node)
            if number in wanted:
                size, sign = self._log_form(number, node) or self._log_of_value(number)
                size = Symbol(self.tape, self.tape.broadcast(size.number, node.shape))
                self.forms[number] = LogForm(size, None if number in self.never_negative else sign)
        return LogForm(self.plain[self.output]) if is_log else self.forms[self.output]

    def _survey(self, numbers: list[int]) -> None:
        """Find the nodes that keep one sign, and those that can leave the range of doubles."""
        # In several dimensions the domain ends long before a power of x overflows.
        on_line = len(self.support.lo) == 1
        bounds = Program(self.tape, numbers).bound(self.support)
        for number, (lo, hi, _) in zip(numbers, bounds, strict=True):
            node = self.tape[number]
            if (lo >= 0).all():
                self.never_negative.add(number)
                if on_line and hi.size <= _FEW and (hi == np.inf).any():
                    self.overflowing.add(number)
            rule = RULES.get(node.op)
            grows = node.op == "power" and self.tape.value(node.args[1]) is None
            inherits = node.op in _MULTIPLICATIVE | _PASSING
            if grows or (rule and rule.log) or (inherits and self.exponential & set(node.args)):
                self.exponential.add(number)

    def _wanted_as_logs(self, is_log: bool) -> set[int]:
        wanted = set() if is_log else {self.output}
        for number in reversed(self.order):
            node = self.tape[number]
            if self._takes_log(node):
                wanted.add(node.args[0])
            elif number in wanted and self._splits(number, node):
                wanted.update(self._operands(node))
        return wanted

    def _splits(self, number: int, node: Node) -> bool:
        """Whether the log of this is better made from the logs of its operands."""
        if node.op in _MULTIPLICATIVE or node.op in ("where", "gather"):
            return True
        if node.op == "subtract":
            return self.exponential.issuperset(node.args)
        if node.op in _PASSING and number in self.exponential:
            return True
        return self._is_heavy_sum(node) and not self._is_sum_of_squares(node)

    def _is_sum_of_squares(self, node: Node) -> bool:
        return all(self.tape[arg].op in ("constant", "square") for arg in node.args)

    def _root(self, number: int) -> Any:
        node = self.tape[number]
        return self.plain[node.args[0]] if node.op == "square" else np.sqrt(self.plain[number])

    def _is_heavy_sum(self, node: Node) -> bool:
        """Whether this is like 1 + x², which overflows where a heavy tail still has mass."""
        return (
            node.op == "add"
            and self.never_negative.issuperset(node.args)
            and not self.overflowing.isdisjoint(node.args)
            and math.prod(node.shape) <= _FEW
        )

    def _takes_log(self, node: Node) -> bool:
        """Whether this is the log of something that could overflow or underflow first."""
        if node.op not in ("log", "log1p"):
            return False
        (arg,) = node.args
        if node.op == "log1p":
            return arg in self.exponential or arg in self.overflowing
        inner = self.tape[arg]
        return arg in self.exponential or inner.op in _MULTIPLICATIVE or self._is_heavy_sum(inner)

    def _far_out(self, number: int, log: Any, size: Any) -> Any:
        """``size``, or for a value that grows only as a power, its plain log while that works.

        log(1 + x²) has a bounded derivative; as logaddexp(0, 2 log|x|) it has none at 0.
        """
        value = self.plain[number]
        return size if number in self.exponential else np.where(value < 1e300, log(value), size)

    @staticmethod
    def _operands(node: Node) -> tuple[int, ...]:
        return (
            node.args[1:] if node.op == "where" else node.args[: 1 if node.op == "power" else None]
        )

    def _rewritten(self, number: int, node: Node) -> Any:
        if self._takes_log(node):
            form = self.forms[node.args[0]]
            if node.op == "log":
                return _log(form)
            if form.sign is None:
                return self._far_out(node.args[0], np.log1p, np.logaddexp(0.0, form.size))
        args = tuple(self.plain[arg].number for arg in node.args)
        if args != node.args:
            number = self.tape.record(node.op, args, node.shape, node.data)
        return Symbol(self.tape, number)

    def _log_of_value(self, number: int) -> LogForm:
        node = self.tape[number]
        if self._is_heavy_sum(node) and self._is_sum_of_squares(node):
            # The commonest heavy tail, in a form that is much shorter than `_far_out`'s.
            return LogForm(2 * np.log(np.hypot(*map(self._root, node.args))))
        value = self.plain[number]
        if self.tape.is_all(value.number, 0):
            return LogForm(value.lift(-np.inf))
        if self.tape.is_all(value.number, 1):
            return LogForm(value.lift(0.0))
        if self._is_mask(value.number):
            return LogForm(value.apply("where", 0.0, -np.inf))
        if number in self.never_negative:
            return LogForm(np.log(value))
        return LogForm(np.log(abs(value)), _sign(value))

    def _is_mask(self, number: int) -> bool:
        return all(
            self.tape[n].op in ("less", "less_equal", "equal") for n in self._sources(number)
        )

    def _sources(self, number: int) -> list[int]:
        """What a tree of ands and ors is made of."""
        sources: list[int] = []
        waiting = [number]
        while waiting and len(sources) < 1000:
            node = self.tape[number := waiting.pop()]
            if node.op in ("minimum", "maximum", "gather"):
                waiting.extend(node.args)
            else:
                sources.append(number)
        return sources + waiting

    def _log_of_product(self, a: LogForm, b: LogForm) -> LogForm:
        """A factor that is switched off makes the product zero, whatever the other is there."""
        for one, other in ((a, b), (b, a)):
            node = self.tape[one.size.number]
            if node.op == "where" and self.tape.is_all(node.args[2], -np.inf):
                on, value = (Symbol(self.tape, arg) for arg in node.args[:2])
                size, sign = self._log_of_product(LogForm(value, one.sign), other)
                sign = None if sign is None else on.apply("where", sign, 1.0)
                return LogForm(on.apply("where", size, -np.inf), sign)
        return LogForm(a.size + b.size, _product(a.sign, b.sign))

    def _log_form(self, number: int, node: Node) -> LogForm | None:
        op = node.op
        plain = [self.plain[arg] for arg in node.args]
        if op in RULES and (log := RULES[op].log):
            # The sign comes from the argument, since the value's is lost when it underflows.
            if op == "gamma":
                return LogForm(log(*plain), plain[0].apply("gamma_sign"))
            return LogForm(log(*plain), _sign(plain[0]) if op in ("expm1", "sinh") else None)
        if not self._splits(number, node) or self._is_mask(number):
            return None
        forms = [self.forms[arg] for arg in self._operands(node)]
        a, b = forms[0], forms[-1]
        if op == "multiply":
            return self._log_of_product(a, b)
        if op == "divide":
            return self._log_of_product(a, LogForm(-b.size, b.sign))
        if op == "negative":
            return LogForm(a.size, a.size.lift(-1.0) if a.sign is None else -a.sign)
        if op in ("absolute", "square"):
            return LogForm(a.size * (2.0 if op == "square" else 1.0))
        if op == "sqrt":
            return LogForm(0.5 * _log(a))
        if op == "power":
            return _log_of_power(a, plain[1])
        if op in ("where", "gather"):
            return self._log_of_choice(node, forms)
        if any(form.sign is not None for form in forms):
            return None
        if op == "add":
            return LogForm(self._far_out(number, np.log, np.logaddexp(a.size, b.size)))
        return self._log_of_sum(node, a, b)

    def _log_of_choice(self, node: Node, forms: list[LogForm]) -> LogForm:
        def choose(parts: list[Any]) -> Any:
            if node.op == "where":
                return self.plain[node.args[0]].apply("where", *parts)
            shapes = (self.tape[arg].shape for arg in node.args)
            whole = map(self.tape.broadcast, (part.number for part in parts), shapes)
            return Symbol(self.tape, self.tape.gather(tuple(whole), node.data))

        size = choose([form.size for form in forms])
        if all(form.sign is None for form in forms):
            return LogForm(size)
        return LogForm(size, choose([size.lift(1.0) if s is None else s for _, s in forms]))

    @staticmethod
    def _log_of_sum(node: Node, a: LogForm, b: LogForm) -> LogForm | None:
        """Sums, differences and extremes of values that are never negative."""
        if node.op == "subtract":
            return _log_of_difference(a.size, b.size)
        if node.op == "sum":
            return LogForm(np.logaddexp.reduce(a.size, axis=node.data))
        if node.op == "linear":
            if (node.data < 0).any():
                return None
            terms = a.size.flatten() + np.log(a.size.lift(node.data))
            return LogForm(np.logaddexp.reduce(terms, axis=1).reshape(node.shape))
        return LogForm(a.size.apply(node.op, b.size))
