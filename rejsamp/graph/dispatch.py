"""What a call of one of NumPy's ufuncs or functions means for traced operands."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Traced
from .composed import COMPOSED
from .rules import NAMES

# NumPy's functions on whole arrays, and what stands in for each. Filled by functions.py.
FUNCTIONS: dict[Any, Callable[..., Any]] = {}

_FLAT = frozenset((bool, int, float, str, np.float64, np.int64))
_ON_BOOLEANS: dict[Any, Any] = {
    np.add: np.logical_or,
    np.multiply: np.logical_and,
    np.bitwise_or: np.logical_or,
    np.bitwise_and: np.logical_and,
    np.bitwise_xor: np.logical_xor,
    np.invert: np.logical_not,
}

# Those that Python has as operators, and so give one of its own numbers from others.
OPERATORS = frozenset(
    getattr(np, name)
    for name in "absolute add bitwise_and bitwise_or bitwise_xor divide equal floor_divide greater "  # noqa: SIM905
    "greater_equal invert less less_equal multiply negative not_equal positive power remainder "
    "subtract".split()
)


def holds_symbol(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return not _FLAT.issuperset(map(type, value)) and any(map(holds_symbol, value))
    return isinstance(value, Traced)


def concrete(value: Any, what: str) -> Any:
    """Arguments with their symbols as arrays. ``what`` is refused if one depends on the point."""
    if isinstance(value, list | tuple) and holds_symbol(value):
        return (list if isinstance(value, list) else tuple)(concrete(v, what) for v in value)
    return value.fixed(what)[()] if isinstance(value, Traced) else value


def _natively(function: Any, what: str, args: Any, options: dict[str, Any]) -> Any:
    """A function that has no rule can still be applied to what does not depend on the point."""
    named = dict(zip(options, concrete(list(options.values()), what), strict=True))
    return function(*concrete(args, what), **named)


def _is_complex(value: Any) -> bool:
    return type(value) is complex or getattr(getattr(value, "dtype", None), "kind", "") == "c"


@functools.cache
def _entry(ufunc: np.ufunc) -> Any:
    """The tables' key for a ufunc. With SCIPY_ARRAY_API set, that is a function that wraps it."""
    if ufunc in NAMES or ufunc in COMPOSED:
        return ufunc
    return next((f for f in (*NAMES, *COMPOSED) if getattr(f, "__wrapped__", None) is ufunc), None)


def _has_rule(ufunc: np.ufunc) -> bool:
    return ufunc in _ON_BOOLEANS or ufunc in FUNCTIONS or _entry(ufunc) is not None


@functools.cache
def _result_type(ufunc: np.ufunc, *dtypes: np.dtype[Any]) -> np.dtype[Any]:
    dtype: np.dtype[Any] = ufunc(*(np.empty(0, dtype) for dtype in dtypes)).dtype
    return dtype


def _elementwise(ufunc: Any, operands: list[Any]) -> Any:
    """An elementwise ufunc's result, with the dtype that NumPy would give it."""
    first = operands[0]
    is_python = ufunc in OPERATORS and all(operand.is_python for operand in operands)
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


def _deliver(result: Any, out: Any) -> Any:
    if type(out) is not type(result):
        raise result.tape.refuse("writing into an array that we cannot follow: make a new one")
    if out.ndim:
        out.overwrite(result)
        return out
    # `y = x; y += 1` leaves x alone if it is a number, and changes it if it is an array.
    result.is_array = out.is_array
    out.storage.memory.readable = not out.is_array
    return result


def call_ufunc(
    symbol: Any, called: np.ufunc, method: str, inputs: Any, options: dict[str, Any]
) -> Any:
    tape = symbol.tape
    if any(map(_is_complex, inputs)):
        return FUNCTIONS["complex call"](tape, called, method, inputs, options)
    name = f"np.{called.__name__}" + ("" if method == "__call__" else f".{method}")
    with tape.attempt(name):
        if "out" not in options and not _has_rule(called):
            what = f"the function {called.__name__}"
            return _natively(getattr(called, method), what, inputs, options)
        out, *_ = options.pop("out", (None,))
        chosen = options.pop("where", True)
        operands = [symbol.lift(value) for value in inputs]
        if (dtype := options.pop("dtype", None)) is not None:
            operands = [operand.astype(dtype) for operand in operands]
        if chosen is not True and (out is None or method != "__call__"):
            raise tape.refuse(f"{name} with where=")
        if method != "__call__":
            result = FUNCTIONS[method](called, *operands, **options)
        elif called in FUNCTIONS:
            result = FUNCTIONS[called](*operands, **options)
        else:
            result = _elementwise(called, operands, **options)
        result = result if chosen is True else np.where(chosen, result, out)
        return result if out is None else _deliver(result, out)


def call_function(symbol: Any, called: Any, args: Any, options: dict[str, Any]) -> Any:
    name = f"{called.__module__.replace('numpy', 'np', 1)}.{called.__name__}"
    with symbol.tape.attempt(name):
        if called not in FUNCTIONS:
            return _natively(called, name, args, options)
        options = dict(options)
        out = options.pop("out", None)
        result = FUNCTIONS[called](*args, **options)
        return result if out is None else _deliver(result, out)
