"""Rewrite a graph so that products, powers and sums of exponentials are computed as logs."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .interval import Interval
from .program import Program
from .rules import RULES
from .symbol import Symbol
from .tape import Node, Tape

_MULTIPLICATIVE = {"multiply", "divide", "negative", "absolute", "square", "sqrt", "power"}
_PASSING = {"add", "sum", "where", "gather", "maximum", "minimum"}


class LogForm(NamedTuple):
    """A value as ``sign · exp(size)``. A sign of None stands for one that is never negative."""

    size: Any
    sign: Any = None


def in_log_space(tape: Tape, output: int, is_log: bool, support: Interval) -> LogForm:
    """The density as a log form. ``support`` tells which factors keep one sign."""
    return _Rewriter(tape, output, support).run(is_log)


def _product(a: Any, b: Any) -> Any:
    return b if a is None else a if b is None else a * b


class _Rewriter:
    def __init__(self, tape: Tape, output: int, support: Interval) -> None:
        self.tape, self.output, self.support = tape, output, support
        self.order = tape.ancestry([output])
        self.plain: dict[int, Any] = {}
        self.forms: dict[int, LogForm] = {}
        self.never_negative: set[int] = set()
        self.exponential: set[int] = set()

    def run(self, is_log: bool) -> LogForm:
        wanted = self._wanted_as_logs(is_log)
        if not wanted:
            return LogForm(Symbol(self.tape, self.output))
        bounds = Program(self.tape, sorted(wanted)).bound(self.support)
        self.never_negative = {
            n for n, bound in zip(sorted(wanted), bounds, strict=True) if (bound.lo >= 0).all()
        }
        for number in self.order:
            node = self.tape[number]
            self.plain[number] = self._rewritten(number, node)
            if number in wanted:
                size, sign = self._log_form(number, node) or self._log_of_value(number)
                size = np.broadcast_to(size, node.shape) if size.shape != node.shape else size
                self.forms[number] = LogForm(size, None if number in self.never_negative else sign)
        return LogForm(self.plain[self.output]) if is_log else self.forms[self.output]

    def _wanted_as_logs(self, is_log: bool) -> set[int]:
        for number in self.order:
            node = self.tape[number]
            rule = RULES.get(node.op)
            grows = node.op == "power" and self.tape.value(node.args[1]) is None
            inherits = node.op in _MULTIPLICATIVE | _PASSING
            if grows or (rule and rule.log) or (inherits and self.exponential & set(node.args)):
                self.exponential.add(number)
        wanted = set() if is_log else {self.output}
        for number in reversed(self.order):
            node = self.tape[number]
            if self._takes_log(node):
                wanted.add(node.args[0])
            elif number in wanted and node.op in _MULTIPLICATIVE | _PASSING:
                wanted.update(self._operands(node))
        return wanted

    def _takes_log(self, node: Node) -> bool:
        """Whether this is the log of something that could overflow or underflow first."""
        if node.op == "log" and self.tape[node.args[0]].op in _MULTIPLICATIVE:
            return True
        return node.op in ("log", "log1p") and node.args[0] in self.exponential

    @staticmethod
    def _operands(node: Node) -> tuple[int, ...]:
        return (
            node.args[1:] if node.op == "where" else node.args[: 1 if node.op == "power" else None]
        )

    def _rewritten(self, number: int, node: Node) -> Any:
        if self._takes_log(node):
            size, sign = self.forms[node.args[0]]
            if node.op == "log":
                return size if sign is None else size + np.log(sign)
            if sign is None:
                return np.logaddexp(0.0, size)
        args = tuple(self.plain[arg].number for arg in node.args)
        if args != node.args:
            number = self.tape.record(node.op, args, node.shape, node.data)
        return Symbol(self.tape, number)

    def _log_of_value(self, number: int) -> LogForm:
        value = self.plain[number]
        if self.tape.is_all(value.number, 0):
            return LogForm(value.lift(-np.inf))
        if self.tape.is_all(value.number, 1):
            return LogForm(value.lift(0.0))
        if self._is_mask(value.number):
            return LogForm(value.apply("where", 0.0, -np.inf))
        if number in self.never_negative:
            return LogForm(np.log(value))
        return LogForm(np.log(abs(value)), np.sign(value))

    def _is_mask(self, number: int) -> bool:
        return all(
            self.tape[n].op in ("less", "less_equal", "equal") for n in self._sources(number)
        )

    def _sources(self, number: int) -> list[int]:
        """What a tree of ands and ors is made of."""
        sources, waiting = [], [number]
        while waiting and len(sources) < 1000:
            node = self.tape[number := waiting.pop()]
            if node.op in ("minimum", "maximum", "gather"):
                waiting.extend(node.args)
            else:
                sources.append(number)
        return sources + waiting

    def _sum_of_logs(self, a: Any, b: Any) -> Any:
        """A factor that is switched off makes the product zero, even if the other overflows."""
        for one, other in ((a, b), (b, a)):
            node = self.tape[one.number]
            if node.op == "where" and self.tape.is_all(node.args[2], -np.inf):
                condition, value = (Symbol(self.tape, arg) for arg in node.args[:2])
                return condition.apply("where", self._sum_of_logs(value, other), -np.inf)
        return a + b

    def _log_form(self, number: int, node: Node) -> LogForm | None:
        op = node.op
        plain = [self.plain[arg] for arg in node.args]
        if op in RULES and (log := RULES[op].log):
            # Where the value underflows its sign would be lost: these have their argument's.
            signed = plain[0] if op in ("expm1", "sinh") else self.plain[number]
            return LogForm(log(*plain), np.sign(signed))
        if op not in _MULTIPLICATIVE | _PASSING or self._is_mask(number):
            return None
        forms = [self.forms[arg] for arg in self._operands(node)]
        a, b = forms[0], forms[-1]
        if op == "multiply":
            return LogForm(self._sum_of_logs(a.size, b.size), _product(a.sign, b.sign))
        if op == "divide":
            return LogForm(self._sum_of_logs(a.size, -b.size), _product(a.sign, b.sign))
        if op == "negative":
            return LogForm(a.size, a.size.lift(-1.0) if a.sign is None else -a.sign)
        if op in ("absolute", "square"):
            return LogForm(a.size * (2.0 if op == "square" else 1.0))
        if op == "sqrt":
            return LogForm(0.5 * (a.size if a.sign is None else a.size + np.log(a.sign)))
        if op == "power":
            return self._log_of_power(a, plain[1])
        if op == "where":
            signs = [1.0 if form.sign is None else form.sign for form in forms]
            return LogForm(plain[0].apply("where", a.size, b.size), plain[0].apply("where", *signs))
        if number not in self.exponential and op != "gather":
            # log(1 + x²) has a bounded derivative; as logaddexp(0, 2 log|x|) it has none at 0.
            return None
        if op == "gather" and len(forms) == 1:
            size, sign = (
                None if part is None else np.broadcast_to(part, plain[0].shape).flatten()[node.data]
                for part in a
            )
            return LogForm(size, sign)
        if any(form.sign is not None for form in forms):
            return None
        if op == "gather":
            sizes = tuple(form.size.number for form in forms)
            return LogForm(Symbol(self.tape, self.tape.gather(sizes, node.data)))
        if op == "sum":
            return LogForm(np.logaddexp.reduce(a.size, axis=node.data))
        return LogForm(a.size.apply("logaddexp" if op == "add" else op, b.size))

    def _log_of_power(self, base: LogForm, exponent: Any) -> LogForm:
        fixed = exponent.constant
        size = exponent * base.size
        if fixed is None or not fixed.all():
            size = np.where((exponent == 0) & (base.size < -1e300), 0.0, size)
        if base.sign is None:
            return LogForm(size)
        # A sign of NaN carries the news that a negative base met a fractional exponent.
        return LogForm(size, base.sign**exponent)
