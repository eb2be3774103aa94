"""A copy of a user's function in which ``np.asarray`` and its like let a symbol through.

NumPy offers no hook for the functions that create arrays. The copy has its own globals, so
neither NumPy nor the user's module is changed.
"""

from __future__ import annotations

import functools
import types
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from .functions import as_symbol, logsumexp
from .symbol import Symbol, holds_symbol

_CONVERTERS = (np.asarray, np.asanyarray, np.ascontiguousarray, np.array)
_CREATORS = (np.zeros, np.ones, np.empty, np.full)
_MODULES = ("numpy", "scipy", "scipy.special")


class _Module:
    def __init__(self, module: types.ModuleType, replace: Callable[[Any], Any]) -> None:
        self._module, self._replace = module, replace

    def __getattr__(self, name: str) -> Any:
        return self._replace(getattr(self._module, name))


def _converting(convert: Any) -> Callable[..., Any]:
    def conversion(value: Any, *args: Any, **options: Any) -> Any:
        if not holds_symbol(value):
            return convert(value, *args, **options)
        symbol, dtype = as_symbol(value), args[0] if args else options.get("dtype")
        symbol = symbol.astype(symbol.dtype if dtype is None else dtype)
        return symbol.rearranged(lambda p: np.array(p, ndmin=options.get("ndmin", 0)))

    return conversion


def _stacking(function: Any) -> Callable[..., Any]:
    """``np.sum([a, b])``: NumPy does not look for symbols inside a list."""
    traced = logsumexp if function is special.logsumexp else function
    return lambda x, *args, **options: (
        traced(as_symbol(x), *args, **options) if holds_symbol(x) else function(x, *args, **options)
    )


def _names(code: types.CodeType) -> set[str]:
    inner = [_names(item) for item in code.co_consts if isinstance(item, types.CodeType)]
    return set(code.co_names).union(*inner)


def rebound(function: Any, x: Symbol) -> Any:
    """The copy. It reaches the plain functions that this one calls, in the same module."""
    home = getattr(getattr(function, "func", function), "__module__", None)
    copies: dict[int, Any] = {}

    def is_one_of(value: Any, *options: Any) -> bool:
        return any(value is option for option in options)

    def replace(value: Any) -> Any:
        if isinstance(value, types.ModuleType) and value.__name__ in _MODULES:
            return _Module(value, replace)
        if is_one_of(value, *_CONVERTERS):
            return _converting(value)
        if is_one_of(value, *_CREATORS):
            return lambda *args, **options: x.lift(value(*args, **options))
        if is_one_of(value, np.sum, np.prod, np.max, np.min, np.mean, special.logsumexp):
            return _stacking(value)
        if isinstance(value, functools.partial):
            return functools.partial(replace(value.func), *value.args, **value.keywords)
        if isinstance(value, types.MethodType):
            return types.MethodType(replace(value.__func__), value.__self__)
        if isinstance(value, types.FunctionType) and value.__module__ == home:
            return copies.get(id(value)) or copy(value)
        return value

    def copy(original: types.FunctionType) -> types.FunctionType:
        scope = dict(original.__globals__)
        cells = tuple(types.CellType() for _ in original.__closure__ or ())
        new = types.FunctionType(original.__code__, scope, None, original.__defaults__, cells)
        new.__kwdefaults__ = original.__kwdefaults__
        copies[id(original)] = new
        for name in _names(original.__code__) & scope.keys():
            scope[name] = replace(scope[name])
        for cell, old in zip(cells, original.__closure__ or (), strict=True):
            cell.cell_contents = replace(old.cell_contents)
        return new

    return replace(function)
