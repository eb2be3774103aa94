"""Exceptions in traced code: which are the function's own, and where one would be handled.

A symbol never raises, where `math.log` or Python's division would. Outside a ``try`` that only
leaves the function undefined there. Inside one, the handler gives it a value, so the tracer has
to branch and raise in earnest.
"""

from __future__ import annotations

import dis
import functools
import itertools
import re
import sys
import traceback
import types
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..arrays import HUGE, Traced
from ..graph.conversions import TEXT
from .origin import Origin, is_foreign, module_of, origin_of
from .shadow import Scope

_DIVIDING = (np.divide, np.floor_divide, np.remainder)
RAISING_OPERATORS = (*_DIVIDING, np.power, np.add, np.subtract, np.multiply)
# As good as infinite. Intervals can show a value to be above this, but never above HUGE.
OVERFLOW = HUGE * (1 - 1e-11)

_MARK = "_raised_for_real_points_too"


def genuine(error: Exception) -> Exception:
    """Mark an exception that a stand-in raises because its original would."""
    setattr(error, _MARK, True)
    return error


def is_genuine(error: BaseException) -> bool:
    """Whether this comes from `raise`, `assert` or `exit`, or from arithmetic on plain numbers."""
    if hasattr(error, _MARK) or isinstance(error, SystemExit | UnboundLocalError):
        return True
    last = error.__traceback__
    while last is not None and last.tb_next is not None:
        last = last.tb_next
    if last is None:
        return False
    is_copy = type(last.tb_frame.f_globals) is Scope
    if last.tb_frame.f_code.co_name == "_natively" or (
        is_copy and isinstance(error, ArithmeticError)
    ):
        # As from math.log(0), on a path where no symbol is left.
        return isinstance(error, ArithmeticError | ValueError) and TEXT not in str(error)
    is_raise = dis.opname[last.tb_frame.f_code.co_code[last.tb_lasti]] == "RAISE_VARARGS"
    # A TypeError may be a complaint about the symbol itself.
    return is_raise and is_copy and not isinstance(error, TypeError)


def is_about_a_symbol(error: BaseException | None) -> bool:
    """Whether this may be a complaint about a symbol's type, which a real point would not draw."""
    if hasattr(error, _MARK):
        return False
    # Code often asks whether a value is a sequence by trying it as one.
    is_probe = re.search(r"unsized|'(float|int|NoneType|numpy\.\w+)'", str(error))
    if "Symbol" in str(error) or (isinstance(error, TypeError) and not is_probe):
        return True
    # Code that we do not step into may have looked at the type of its argument.
    return not is_probe and any(
        isinstance(value, Traced)
        for frame, _ in traceback.walk_tb(getattr(error, "__traceback__", None))
        if is_foreign(frame) and origin_of(module_of(frame)) is Origin.CLOSED
        for value in frame.f_locals.values()
    )


class Watch:
    """Reports each exception that reaches a ``try`` in a copied function, on this thread.

    A bare ``except:`` runs no code that could tell us, so this is Python's hook for debuggers. It
    slows every call, and so is set only once a function of the user's turns out to have a handler.
    """

    def __init__(self, report: Callable[[BaseException], None]) -> None:
        self._report = report
        self._is_set = False

    def include(self, code: types.CodeType) -> None:
        if not self._is_set and _has_handler(code):
            self._is_set, self._earlier = True, sys.gettrace()
            sys.settrace(self._on_call)

    def close(self) -> None:
        if self._is_set:
            self._is_set = False
            sys.settrace(self._earlier)

    def _on_call(self, frame: types.FrameType, event: str, argument: Any) -> Any:
        if type(frame.f_globals) is not Scope or not _protected(frame.f_code):
            return None
        frame.f_trace_lines = False
        return self._on_event

    def _on_event(self, frame: types.FrameType, event: str, argument: Any) -> Any:
        if event == "exception" and is_inside_try(frame):
            self._report(argument[1].with_traceback(argument[2]))
        return self._on_event


@functools.lru_cache(maxsize=1024)
def _has_handler(code: types.CodeType) -> bool:
    inner = [constant for constant in code.co_consts if isinstance(constant, types.CodeType)]
    return bool(code.co_exceptiontable and _protected(code)) or any(map(_has_handler, inner))


@functools.lru_cache(maxsize=1024)
def _protected(code: types.CodeType) -> list[range]:
    """The stretches of bytecode from which an exception may be handled, and not only passed on."""
    bytecode: Any = dis.Bytecode(code)
    names = [instruction.opname for instruction in bytecode]
    pairs = itertools.pairwise(names)
    handles = any(a == "PUSH_EXC_INFO" and b != "WITH_EXCEPT_START" for a, b in pairs)
    if handles or "suppress" in code.co_names:
        return [range(entry.start, entry.end) for entry in bytecode.exception_entries]
    return []


def is_inside_try(frame: types.FrameType) -> bool:
    if not frame.f_code.co_exceptiontable or origin_of(module_of(frame)) is Origin.CLOSED:
        return False
    return any(frame.f_lasti in stretch for stretch in _protected(frame.f_code))


def handles_numpy_errors(code: types.CodeType) -> bool:
    """Whether code may branch on NumPy's floating-point flags, which symbols do not set."""
    suspects = {"FloatingPointError", "RuntimeWarning", "Warning"}
    if suspects.isdisjoint(code.co_names) and "raise" not in code.co_consts:
        return False
    return bool(_protected(code))


@functools.lru_cache(maxsize=1024)
def tests_identity(code: types.CodeType) -> bool:
    """Whether code asks ``is True`` or ``is False``, which no symbol could answer."""
    inner = [constant for constant in code.co_consts if isinstance(constant, types.CodeType)]
    if any(map(tests_identity, inner)):
        return True
    if bool not in map(type, code.co_consts):
        return False
    pairs = itertools.pairwise(dis.get_instructions(code))
    return any(type(a.argval) is bool and b.opname == "IS_OP" for a, b in pairs)


def of_conversion(operands: list[Any]) -> Iterator[tuple[Any, Exception]]:
    """Where one of Python's integers is too large to become a float."""
    for operand in operands:
        if operand.dtype.kind == "i" and operand.varies:
            too_large = abs(operand.astype(float)) > OVERFLOW
            yield too_large, OverflowError("int too large to convert to float")


def of_operator(ufunc: Any, operands: list[Any], result: Any) -> Iterator[tuple[Any, Exception]]:
    """Where an operator raises on Python's numbers, and what."""
    if operands[0].dtype != operands[1].dtype:
        yield from of_conversion(operands)
    left, right = (operand.astype(float) for operand in operands)
    if ufunc is np.power:
        yield (left == 0) & (right < 0), ZeroDivisionError("zero to a negative power")
        if result.dtype.kind == "f":
            yield abs(result) > OVERFLOW, OverflowError("result too large")
    elif ufunc in _DIVIDING:
        yield right == 0, ZeroDivisionError("division by zero")
