"""What a call of a NumPy ufunc means for traced operands."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from .composed import COMPOSED
from .rules import NAMES

_ON_BOOLEANS: dict[Any, Any] = {
    np.add: np.logical_or,
    np.multiply: np.logical_and,
    np.bitwise_or: np.logical_or,
    np.bitwise_and: np.logical_and,
    np.bitwise_xor: np.logical_xor,
    np.invert: np.logical_not,
}

# Those that Python has as operators, and so give one of its own numbers from others.
_OPERATORS = frozenset(
    getattr(np, name)
    for name in "absolute add bitwise_and bitwise_or bitwise_xor divide equal floor_divide greater "  # noqa: SIM905
    "greater_equal invert less less_equal multiply negative not_equal positive power remainder "
    "subtract".split()
)


@functools.cache
def _entry(ufunc: np.ufunc) -> Any:
    """The tables' key for a ufunc. With SCIPY_ARRAY_API set, that is a function that wraps it."""
    if ufunc in NAMES or ufunc in COMPOSED:
        return ufunc
    return next((f for f in (*NAMES, *COMPOSED) if getattr(f, "__wrapped__", None) is ufunc), None)


def has_rule(ufunc: np.ufunc) -> bool:
    return ufunc in _ON_BOOLEANS or _entry(ufunc) is not None


@functools.cache
def _result_type(ufunc: np.ufunc, *dtypes: np.dtype[Any]) -> np.dtype[Any]:
    dtype: np.dtype[Any] = ufunc(*(np.empty(0, dtype) for dtype in dtypes)).dtype
    return dtype


def call(ufunc: Any, operands: list[Any]) -> Any:
    """An elementwise ufunc's result, with the dtype that NumPy would give it."""
    first = operands[0]
    is_python = ufunc in _OPERATORS and all(operand.is_python for operand in operands)
    if ufunc in _ON_BOOLEANS and all(operand.boolean for operand in operands):
        if is_python and ufunc in (np.add, np.invert):
            raise first.tape.refuse(
                "+ or ~ on comparisons, which Python and NumPy read differently"
            )
        ufunc = _ON_BOOLEANS[ufunc]
    if (entry := _entry(ufunc)) is None:
        raise first.tape.refuse(f"the function {ufunc.__name__}")
    dtype = _result_type(ufunc, *(operand.dtype for operand in operands))
    if ufunc is np.reciprocal and dtype.kind != "f":
        raise first.tape.refuse("np.reciprocal of integers")
    if entry in NAMES:
        result = first.apply(NAMES[entry], *operands[1:])
        result.dtype = first.tape_type(dtype)
    else:
        # Without their types, so that Python's rules for its numbers are not applied inside.
        inner = [o.copy() if o.boolean or dtype.kind == "b" else o.astype(float) for o in operands]
        result = COMPOSED[entry](*inner).typed(dtype)
    result.labels, result.is_python = first.common_labels(*operands[1:]), is_python
    first.tape.listener.computed(ufunc, operands, result)
    return result
