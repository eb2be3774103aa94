"""Arithmetic on traced values that are held as a sign and the log of a size."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .rules import undefined_where
from .symbol import Symbol
from .tape import Node, Tape


class LogForm(NamedTuple):
    """A value as ``sign · exp(size)``.

    The sign is 1 or -1, even for zero, and None stands for 1. Where the value is undefined the
    size is NaN, so dropping a sign never hides that.
    """

    size: Any
    sign: Any = None

    @property
    def signs(self) -> Any:
        return self.size.lift(1.0) if self.sign is None else self.sign


def sign_of(value: Any) -> Any:
    return (value < 0).apply("where", -1.0, 1.0)


def _sign_product(a: Any, b: Any) -> Any:
    if a is None or b is None:
        return b if a is None else a
    return a * b if a.constant is None or b.constant is None else a.lift(a.constant * b.constant)


def log(a: LogForm) -> Any:
    """The log of the value itself: NaN where that is negative, which -0 is not."""
    if a.sign is None:
        return a.size
    return a.size + undefined_where((a.sign < 0) & (a.size > -np.inf))


def negative(a: LogForm) -> LogForm:
    sign = -a.signs
    return LogForm(a.size, None if sign.tape.is_all(sign.number, 1) else sign)


def open_branch(tape: Tape, node: Node) -> int | None:
    """For a log that a mask switches off, the place of its value among the node's arguments."""
    if node.op != "where":
        return None
    return (
        1
        if tape.is_all(node.args[2], -np.inf)
        else 2
        if tape.is_all(node.args[1], -np.inf)
        else None
    )


def product(a: LogForm, b: LogForm) -> LogForm:
    """A factor that is switched off makes the product zero, whatever the other is there."""
    tape = a.size.tape
    for one, other in ((a, b), (b, a)):
        node = tape[one.size.number]
        if (on := open_branch(tape, node)) is not None:
            rest = product(LogForm(Symbol(tape, node.args[on]), one.sign), other)
            off = LogForm(rest.size.lift(-np.inf))
            return choice(Symbol(tape, node.args[0]), *((rest, off) if on == 1 else (off, rest)))
    return LogForm(a.size + b.size, _sign_product(a.sign, b.sign))


def power(base: LogForm, exponent: Any) -> LogForm:
    fixed = exponent.constant
    if fixed is not None and (fixed != np.floor(fixed)).all():
        return LogForm(exponent * log(base))
    size = exponent * base.size
    if fixed is None or not fixed.all():
        size = np.where((exponent == 0) & ~(abs(base.size) < np.inf), 0.0, size)
    if base.sign is None:
        return LogForm(size)
    if fixed is not None and (fixed == np.floor(fixed)).all():
        return LogForm(size, np.where(fixed % 2 == 1, base.sign, 1.0))
    # NaN where a negative base meets a fractional exponent.
    parity = sign_of(np.where(base.size > -np.inf, base.sign, 1.0)) ** exponent
    return LogForm(size + np.log(abs(parity)), sign_of(parity))


def choice(condition: Any, a: LogForm, b: LogForm) -> LogForm:
    signed = a.sign is not None or b.sign is not None
    sign = condition.apply("where", a.signs, b.signs) if signed else None
    return LogForm(condition.apply("where", a.size, b.size), sign)


def add(a: LogForm, b: LogForm) -> LogForm:
    total = np.logaddexp(a.size, b.size)
    if a.sign is None and b.sign is None:
        return LogForm(total)
    alike = (a.signs == b.signs).apply("where", total, a.size.apply("logsubexp", b.size))
    return LogForm(alike, (a.size < b.size).apply("where", b.signs, a.signs))


def _part(a: LogForm, sign: float) -> Any:
    """The size where the value has this sign, and elsewhere -inf; but NaN stays NaN."""
    return np.minimum(a.size, (a.signs == sign).apply("where", np.inf, -np.inf))


def total(a: LogForm, axes: Any) -> LogForm:
    if a.sign is None:
        return LogForm(np.logaddexp.reduce(a.size, axis=axes))
    above, below = (LogForm(np.logaddexp.reduce(_part(a, s), axis=axes)) for s in (1.0, -1.0))
    return add(above, negative(below))


def maximum(a: LogForm, b: LogForm) -> LogForm:
    if a.sign is None and b.sign is None:
        return LogForm(np.maximum(a.size, b.size))
    larger = np.maximum(_part(a, 1.0), _part(b, 1.0))
    if a.sign is None or b.sign is None:
        return LogForm(larger)
    size = np.maximum(larger, np.minimum(_part(a, -1.0), _part(b, -1.0)))
    return LogForm(size, np.maximum(a.sign, b.sign))


def minimum(a: LogForm, b: LogForm) -> LogForm:
    if a.sign is None and b.sign is None:
        return LogForm(np.minimum(a.size, b.size))
    return negative(maximum(negative(a), negative(b)))
