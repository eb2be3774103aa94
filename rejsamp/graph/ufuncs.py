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


@functools.cache
def _result_type(ufunc: np.ufunc, *dtypes: np.dtype[Any]) -> np.dtype[Any]:
    dtype: np.dtype[Any] = ufunc(*(np.empty(0, dtype) for dtype in dtypes)).dtype
    return dtype


def call(ufunc: Any, operands: list[Any]) -> Any:
    """An elementwise ufunc's result, with the dtype that NumPy would give it."""
    first = operands[0]
    is_python = all(operand.is_python for operand in operands)
    if ufunc in _ON_BOOLEANS and all(operand.boolean for operand in operands):
        if is_python and ufunc in (np.add, np.invert):
            raise first.tape.refuse(
                "+ or ~ on comparisons, which Python and NumPy read differently"
            )
        ufunc = _ON_BOOLEANS[ufunc]
    if ufunc not in NAMES and ufunc not in COMPOSED:
        raise first.tape.refuse(f"the function {ufunc.__name__}")
    dtype = _result_type(ufunc, *(operand.dtype for operand in operands))
    if ufunc is np.reciprocal and dtype.kind != "f":
        raise first.tape.refuse("np.reciprocal of integers")
    if ufunc in NAMES:
        result = first.apply(NAMES[ufunc], *operands[1:]).typed(dtype)
    else:
        result = COMPOSED[ufunc](*operands).typed(dtype)
    result.labels, result.is_python = first.common_labels(*operands[1:]), is_python
    return result
