"""A copy of a user's function in which ``np.asarray`` and its like let a symbol through.

NumPy offers no hook for the functions that create arrays, nor SciPy for those written in Python.
The copy has its own globals, so neither they nor the user's module are changed.
"""

from __future__ import annotations

import contextlib
import enum
import functools
import types
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from ..graph import functions  # noqa: F401  (fills the table that symbols dispatch to)
from ..graph.composed import comb, factorial
from ..graph.reductions import lifted, logsumexp
from ..graph.symbol import Symbol, holds_symbol

_MODULES = ("numpy", "scipy", "scipy.special")


def _converting(convert: Any) -> Callable[..., Symbol]:
    def conversion(value: Any, dtype: Any = None, **options: Any) -> Symbol:
        (symbol,) = lifted(value)
        symbol = symbol if dtype is None else symbol.astype(dtype, copy=False)
        if symbol.mask is not None and not options:
            return symbol.copy() if convert is np.array else symbol
        by_layout = convert is np.ascontiguousarray or "order" in options
        return symbol.viewed(lambda p: convert(p, **options), by_layout)

    return conversion


def _stacking(function: Any) -> Callable[..., Any]:
    """``np.sum([a, b])``: NumPy does not look for symbols inside a list."""
    return lambda x, *args, **options: function(
        lifted(x)[0] if isinstance(x, list | tuple) else x, *args, **options
    )


# What is called in place of a function when an argument holds a symbol.
_STAND_INS: dict[Any, Callable[..., Any]] = {
    **{f: _converting(f) for f in (np.asarray, np.asanyarray, np.ascontiguousarray, np.array)},
    **{f: _stacking(f) for f in (np.sum, np.prod, np.max, np.min, np.mean, np.all, np.any)},
    special.logsumexp: logsumexp,
    special.factorial: lambda n: factorial(*lifted(n)),
    special.comb: lambda n, k: comb(*lifted(n, k)),
}
# Arrays made by these may later have symbols written into them.
_CREATORS = {np.zeros: np.zeros, np.empty: np.zeros, np.ones: np.ones, np.full: np.full}


def _look_up(table: dict[Any, Any], value: Any) -> Any:
    # By identity, since a user's globals need not be hashable.
    return next((entry for key, entry in table.items() if key is value), None)


def _proxy(original: Any, replace: Callable[[Any], Any]) -> Any:
    """A module or an object whose attributes pass through ``replace``."""

    def forward(name: str) -> Any:
        return lambda _, *args, **options: replace(getattr(original, name))(*args, **options)

    protocols = ("call", "getitem", "len", "iter", "contains", "bool", "eq", "hash", "setattr")
    members = {
        name: forward(name)
        for name in (f"__{protocol}__" for protocol in protocols)
        if hasattr(original, name)
    }
    members["__getattribute__"] = lambda _, name: replace(getattr(original, name))
    return type(type(original).__name__, (), members)()


def _names(code: types.CodeType) -> set[str]:
    inner = [_names(item) for item in code.co_consts if isinstance(item, types.CodeType)]
    return set(code.co_names).union(*inner)


class _Rebinder:
    """Replaces each value once, so that what was one object stays one."""

    def __init__(self, function: Any, x: Symbol) -> None:
        self.x = x
        function = function.func if isinstance(function, functools.partial) else function
        self.homes = {getattr(function, "__module__", None)}
        # With the original, which must outlive the use of its id.
        self.replaced: dict[int, tuple[Any, Any]] = {}

    def __call__(self, value: Any) -> Any:
        if id(value) not in self.replaced:
            new = self._replacement(value)
            self.replaced[id(value)], self.replaced[id(new)] = (value, new), (new, new)
        return self.replaced[id(value)][1]

    def _replacement(self, value: Any) -> Any:
        if isinstance(value, types.ModuleType):
            return _proxy(value, self) if value.__name__ in _MODULES else value
        if stand_in := _look_up(_STAND_INS, value):
            return self._guarded(value, stand_in)
        if create := _look_up(_CREATORS, value):
            return lambda *args, **options: self._created(create(*args, **options))
        if type(value) is functools.partial:
            return functools.partial(self(value.func), *value.args, **value.keywords)
        if isinstance(value, types.MethodType):
            function = self(value.__func__)
            owner = value.__self__ if function is value.__func__ else self(value.__self__)
            return types.MethodType(function, owner)
        if isinstance(value, types.FunctionType):
            return self._copy(value) if value.__module__ in self.homes else value
        return _proxy(value, self) if self._has_methods_at_home(value) else value

    def _has_methods_at_home(self, value: Any) -> bool:
        # A proxy would not pass for a number, a container or a member of an enumeration.
        if isinstance(
            value, type | enum.Enum | int | float | str | tuple | list | dict | np.ndarray
        ):
            return False
        return any(base.__module__ in self.homes for base in type(value).__mro__[:-1])

    def _guarded(self, function: Any, stand_in: Any) -> Callable[..., Any]:
        def call(*args: Any, **options: Any) -> Any:
            if not holds_symbol([*args, *options.values()]):
                return function(*args, **options)
            with self.x.tape.attempt(function.__name__):
                return stand_in(*args, **options)

        return call

    def _created(self, array: Any) -> Any:
        return self.x.lift(array) if array.dtype in (float, int, bool) else array

    def _copy(self, original: types.FunctionType) -> types.FunctionType:
        scope = dict(original.__globals__)
        cells = tuple(types.CellType() for _ in original.__closure__ or ())
        new = types.FunctionType(original.__code__, scope, None, original.__defaults__, cells)
        new.__kwdefaults__ = original.__kwdefaults__
        vars(new).update(vars(original))
        # Before its globals are replaced, since it may be among them.
        self.replaced[id(original)] = (original, new)
        for name in _names(original.__code__) & scope.keys():
            scope[name] = self(scope[name])
        for cell, old in zip(cells, original.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # an empty cell stays empty
                cell.cell_contents = self(old.cell_contents)
        return new


def rebound(function: Any, args: tuple[Any, ...], x: Symbol) -> Callable[[Symbol], Any]:
    """``function(x, *args)``, reaching the functions and methods that it calls in its module."""
    replace = _Rebinder(function, x)
    copy, extra = replace(function), [replace(arg) for arg in args]
    return lambda point: copy(point, *extra)
