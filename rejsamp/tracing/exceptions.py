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
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..arrays import HUGE
from ..graph.conversions import TEXT
from .origin import Origin, module_of, origin_of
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
    # Code often asks whether a value is a sequence by trying it as one.
    is_probe = re.search(r"unsized|'(float|int|NoneType|numpy\.\w+)'", str(error))
    return "Symbol" in str(error) or (isinstance(error, TypeError) and not is_probe)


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
            yield abs(operand) > OVERFLOW, OverflowError("int too large to convert to float")


def of_operator(ufunc: Any, operands: list[Any], result: Any) -> Iterator[tuple[Any, Exception]]:
    """Where an operator raises on Python's numbers, and what."""
    left, right = operands
    if left.dtype != right.dtype:
        yield from of_conversion(operands)
    if ufunc is np.power:
        yield (left == 0) & (right < 0), ZeroDivisionError("zero to a negative power")
        if result.dtype.kind == "f":
            yield abs(result) > OVERFLOW, OverflowError("result too large")
    elif ufunc in _DIVIDING:
        yield right == 0, ZeroDivisionError("division by zero")
