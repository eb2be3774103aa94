"""Rewrite a graph so that products, powers and sums of exponentials are computed as logs."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from . import logform
from .gamma_ratios import with_gamma_ratios
from .identities import simplified
from .integers import whole_nodes
from .interval import Interval
from .like_terms import without_opposite_terms
from .logform import LogForm, sign_of
from .ranges import FEW, LOG_MODERATE, MODERATE, MULTIPLICATIVE, PASSING, Ranges
from .rewrite import decisions, with_arguments
from .rules import RULES
from .symbol import Symbol
from .tape import COMPARISONS, Node, Tape, reachable

# A sum of more terms than this, of both signs, would cost too much as logs.
_MOST_SIGNED_TERMS = 64
# A sum above this is not changed by a term in which one factor has underflowed.
_SAFE_FLOOR = 1e-15
# A mask is looked for in this many conditions at most.
_MOST_CONDITIONS = 1000


def in_log_space(
    tape: Tape, output: int, is_log: bool, support: Interval, heavy_tails: bool = False
) -> LogForm:
    """The density as a log form. ``support`` tells which factors keep one sign.

    ``heavy_tails`` keeps sums such as 1 + x² from overflowing, as is always done on one axis. In
    several dimensions the domain usually ends long before they would.
    """
    heavy_tails = heavy_tails or len(support.lo) == 1

    def rewrite(number: int, is_log: bool) -> LogForm:
        if not is_log and tape[number].op == "exp":
            number, is_log = tape[number].args[0], True
        return _Rewriter(tape, number, is_log, support, heavy_tails).run()

    def log(value: Any) -> Any:
        return rewrite(np.log(value).number, is_log=True).size

    size, sign = rewrite(simplified(tape, output, is_log), is_log)
    shorter = without_opposite_terms(tape, size.number, support)
    return LogForm(Symbol(tape, with_gamma_ratios(tape, shorter, support, log)), sign)


class _Rewriter:
    """Gives each node a plain form, and those whose log is wanted a log form too."""

    def __init__(
        self, tape: Tape, output: int, is_log: bool, support: Interval, heavy_tails: bool
    ) -> None:
        self.tape, self.output, self.is_log = tape, output, is_log
        self.order = tape.ancestry([output])
        logged = [tape[n].args[0] for n in self.order if tape[n].op in ("log", "log1p")]
        surveyed = tape.ancestry(logged) if is_log else self.order
        self.ranges = Ranges(tape, surveyed, support, heavy_tails)
        self.plain: dict[int, Any] = {}
        self.forms: dict[int, LogForm] = {}

    def run(self) -> LogForm:
        wanted = self._wanted_as_logs()
        if not wanted:
            return LogForm(Symbol(self.tape, self.output))
        kept = decisions(self.tape, self.order)
        for number in self.order:
            node = self.tape[number]
            as_written = number in kept
            self.plain[number] = (
                Symbol(self.tape, number) if as_written else self._rewritten(number, node)
            )
            if number in wanted:
                size, sign = self._log_form(number, node) or self._log_of_value(number)
                size = Symbol(self.tape, self.tape.broadcast(size.number, node.shape))
                self.forms[number] = LogForm(
                    size, None if number in self.ranges.never_negative else sign
                )
        return LogForm(self.plain[self.output]) if self.is_log else self.forms[self.output]

    def _wanted_as_logs(self) -> set[int]:
        wanted = set() if self.is_log else {self.output}
        for number in reversed(self.order):
            node = self.tape[number]
            if self._takes_log(node):
                wanted.add(node.args[0])
            elif number in wanted and self._splits(number, node):
                wanted.update(self._operands(node))
        return wanted

    def _splits(self, number: int, node: Node) -> bool:
        """Whether the log of this is better made from the logs of its operands."""
        if node.op == "gather":
            # The log of one coordinate would otherwise seem to depend on them all.
            return any(self.tape[arg].op != "input" for arg in node.args)
        if node.op in MULTIPLICATIVE or node.op == "where":
            return True
        if node.op == "subtract":
            return number in self.ranges.extreme or self.ranges.exponential.issuperset(node.args)
        if node.op in PASSING and number in self.ranges.exponential:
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
            and self.ranges.never_negative.issuperset(node.args)
            and not self.ranges.overflowing.isdisjoint(node.args)
            and math.prod(node.shape) <= FEW
        )

    def _takes_log(self, node: Node) -> bool:
        """Whether this is the log of something that could overflow or underflow first."""
        if node.op not in ("log", "log1p"):
            return False
        (arg,) = node.args
        if node.op == "log1p":
            return arg in self.ranges.exponential or arg in self.ranges.overflowing
        inner = self.tape[arg]
        return (
            arg in self.ranges.exponential
            or inner.op in MULTIPLICATIVE
            or self._is_heavy_sum(inner)
        )

    def _far_out(self, number: int, log: Any, size: Any) -> Any:
        """``size``; or, for a sum with a term that can vanish, its plain log while that works.

        log(1 + x²) has a bounded derivative; as logaddexp(0, 2 log|x|) it has none at 0.
        """
        value, span = self.plain[number], self.ranges[number]
        if number in self.ranges.exponential:
            has_floor = span.is_defined and (log is np.log1p or span.least > _SAFE_FLOOR)
            if not (has_floor and number in self.ranges.vanishing):
                return size
            if span.is_bounded:
                return log(value)
        return (value < MODERATE).apply("where", log(value), size)

    @staticmethod
    def _operands(node: Node) -> tuple[int, ...]:
        return (
            node.args[1:] if node.op == "where" else node.args[: 1 if node.op == "power" else None]
        )

    def _rewritten(self, number: int, node: Node) -> Any:
        if self._takes_log(node):
            form = self.forms[node.args[0]]
            if node.op == "log":
                return logform.log(form)
            if form.sign is None:
                return self._far_out(node.args[0], np.log1p, np.logaddexp(0.0, form.size))
        if node.op == "absolute" and node.args[0] in self.ranges.never_negative:
            return self.plain[node.args[0]]
        args = tuple(self.plain[arg].number for arg in node.args)
        return Symbol(self.tape, with_arguments(self.tape, number, args))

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
        if number in self.ranges.never_negative:
            return LogForm(np.log(value))
        if self.ranges[number].most < 0:
            return logform.negative(LogForm(np.log(-value)))
        return LogForm(np.log(abs(value)), sign_of(value))

    def _is_mask(self, number: int) -> bool:
        """Whether this is a tree of ands and ors of comparisons."""
        waiting = [number]
        for _ in range(_MOST_CONDITIONS):
            if not waiting:
                return True
            node = self.tape[waiting.pop()]
            if node.op in ("minimum", "maximum", "gather"):
                waiting.extend(node.args)
            elif node.op not in COMPARISONS:
                return False
        return False

    def _log_form(self, number: int, node: Node) -> LogForm | None:
        op = node.op
        plain = [self.plain[arg] for arg in node.args]
        if op in RULES and (log := RULES[op].log):
            size = log(*plain, *(() if node.data is None else (node.data,)))
            return LogForm(size, self._sign_from_argument(node, plain[0]))
        if not self._splits(number, node) or self._is_mask(number):
            return None
        forms = [self.forms[arg] for arg in self._operands(node)]
        a, b = forms[0], forms[-1]
        if op == "multiply":
            return logform.product(a, b)
        if op == "divide":
            return logform.product(a, LogForm(-b.size, b.sign))
        if op == "negative":
            return logform.negative(a)
        if op in ("absolute", "square"):
            return LogForm(a.size * (2.0 if op == "square" else 1.0))
        if op == "sqrt":
            return LogForm(0.5 * logform.log(a))
        if op == "power":
            return logform.power(a, plain[1])
        if op == "where":
            return logform.choice(plain[0], a, b)
        if op == "gather":
            return self._log_of_gather(node, forms)
        if op in ("maximum", "minimum"):
            return logform.maximum(a, b) if op == "maximum" else logform.minimum(a, b)
        if op in ("add", "subtract"):
            return self._log_of_sum(number, node, a, b)
        return self._log_of_total(number, node, a)

    def _sign_from_argument(self, node: Node, x: Any) -> Any:
        """The value's own sign is lost when it underflows."""
        if node.op == "gamma":
            is_whole = node.args[0] in whole_nodes(self.tape.subgraph(node.args))
            return None if is_whole else x.apply("gamma_sign")
        return sign_of(x) if node.op in ("expm1", "sinh") else None

    def _log_of_gather(self, node: Node, forms: list[LogForm]) -> LogForm:
        def gather(parts: list[Any]) -> Any:
            shapes = (self.tape[arg].shape for arg in node.args)
            whole = map(self.tape.broadcast, (part.number for part in parts), shapes)
            return Symbol(self.tape, self.tape.gather(tuple(whole), node.data))

        size = gather([form.size for form in forms])
        if all(form.sign is None for form in forms):
            return LogForm(size)
        return LogForm(size, gather([form.signs for form in forms]))

    def _log_of_sum(self, number: int, node: Node, a: LogForm, b: LogForm) -> LogForm | None:
        in_logs = logform.add(a, b if node.op == "add" else logform.negative(b))
        if a.sign is None and b.sign is None:
            if node.op == "add":
                return LogForm(self._far_out(number, np.log, in_logs.size))
            if self.ranges.exponential.issuperset(node.args):
                return in_logs
        if number not in self.ranges.extreme:
            return None
        if not all(map(self._is_plainly_computed, node.args)):
            return in_logs
        spans = [self.ranges[arg] for arg in node.args]
        if all(span.is_bounded for span in spans) and any(span.avoids_zero for span in spans):
            return None
        # Terms of both signs keep more digits, and smoother bounds, where they are added plainly.
        moderate = abs(np.maximum(a.size, b.size)) < LOG_MODERATE
        return logform.choice(moderate, self._log_of_value(number), in_logs)

    def _is_plainly_computed(self, number: int) -> bool:
        """Whether its plain value is right wherever its true one is moderate."""

        def operands(part: int) -> tuple[int, ...]:
            node = self.tape[part]
            is_split = part in self.ranges.extreme and self._splits(part, node)
            return self._operands(node) if is_split else ()

        return all(
            self.ranges[part].is_defined
            and all(self.ranges[n].is_bounded for n in (part, *operands(part)))
            for part in reachable([number], operands)
            if operands(part)
        )

    def _log_of_total(self, number: int, node: Node, a: LogForm) -> LogForm | None:
        """A sum over axes, or a product with a matrix."""
        source = self.tape[node.args[0]].shape
        signed = a.sign is not None or (node.op == "linear" and (node.data < 0).any())
        if signed and (number not in self.ranges.extreme or math.prod(source) > _MOST_SIGNED_TERMS):
            return None
        if node.op == "sum":
            return logform.total(a, node.data)
        terms = a.size.flatten() + np.log(a.size.lift(np.abs(node.data)))
        signs = None
        if signed:
            signs = np.broadcast_to(a.signs, source).flatten() * np.where(node.data < 0, -1.0, 1.0)
        size, sign = logform.total(LogForm(terms, signs), 1)
        return LogForm(size.reshape(node.shape), None if sign is None else sign.reshape(node.shape))
