"""Stand-ins for the parts of NumPy that do not ask a foreign array what to do."""

from __future__ import annotations

import contextlib
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from ...graph import functions, linalg  # noqa: F401  (they fill the table of NumPy's functions)
from ...graph.complex import Complex, as_complex
from ...graph.dispatch import FUNCTIONS, holds_symbol
from ...graph.reductions import lifted
from ...graph.symbol import Symbol
from ..origin import Origin, origin_of
from ..paths import Paths
from .python import type_of

# Their first argument is a list of arrays, which may differ in shape.
_ON_LISTS = (np.concatenate, np.hstack, np.vstack, np.column_stack, np.select, np.piecewise)


def _holds_complex(value: Any) -> bool:
    items = value if isinstance(value, list | tuple) else [value]
    return any(isinstance(item, Complex | complex) for item in items)


def _converting(convert: Any) -> Callable[..., Any]:
    def conversion(paths: Paths, value: Any, dtype: Any = None, **options: Any) -> Any:
        if _holds_complex(value) or (dtype is not None and np.dtype(dtype).kind == "c"):
            number = as_complex(paths.tape, value)
            return np.copy(number) if convert is np.array else number
        (symbol,) = lifted(value)
        symbol = symbol if dtype is None else symbol.astype(dtype, copy=False)
        if symbol.mask is not None and not options:
            return symbol.copy() if convert is np.array else symbol
        by_layout = convert is np.ascontiguousarray or "order" in options
        return symbol.viewed(lambda p: convert(p, **options), by_layout)

    return conversion


def _full(paths: Paths, shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    value = paths.x.lift(fill_value)
    return np.broadcast_to(value.astype(value.dtype if dtype is None else dtype), shape).copy()


def _vectorized(paths: Paths, self: Any, *args: Any, **options: Any) -> Any:
    """`np.vectorize`: each element has its own paths, so that theirs do not multiply."""
    if self.signature is not None:
        raise paths.tape.refuse("np.vectorize with a signature")
    given: dict[Any, Any] = {**dict(enumerate(args)), **options}
    arrays = {key: value for key, value in given.items() if key not in self.excluded}
    shape = np.broadcast_shapes(*(np.shape(paths.x.lift(value)) for value in arrays.values()))
    arrays = {key: _elements(value, shape) for key, value in arrays.items()}

    first_types: set[Any] = set()

    def element(i: int) -> Any:
        chosen = {**given, **{key: values[i] for key, values in arrays.items()}}
        positional = [chosen.pop(n) for n in range(len(args))]
        value = self.pyfunc(*positional, **chosen)
        if i == 0 and value is not None:
            first_types.add(paths.x.lift(value).dtype)
        return value

    paths.replaces_function = True
    results = [paths.separately(lambda i=i: element(i)) for i in range(int(np.prod(shape)))]  # type: ignore[misc]
    joined = paths.x.lift(results).reshape(shape)
    # Without otypes NumPy takes the type from the first result, which for one point is its own.
    if self.otypes is None and len(results) > 1 and first_types != {joined.dtype}:
        raise paths.tape.refuse("np.vectorize with results of two types: give otypes=[float]")
    return joined.astype(self.otypes[0] if self.otypes else joined.dtype)


def _elements(value: Any, shape: tuple[int, ...]) -> Any:
    value = lifted(value)[0] if holds_symbol(value) else value
    return np.broadcast_to(value, shape).ravel().tolist()


def is_liftable(value: Any) -> bool:
    return type(value) is np.ndarray and value.dtype in (float, int, bool)


class _Lifting:
    """A function of NumPy's that takes lists of symbols, and returns its arrays as symbols.

    If it has no rule but is written in Python, its own code is traced, as a ``copy``.
    """

    def __init__(self, function: Any, x: Symbol, copy: Callable[[Any], Any]) -> None:
        self._function, self._x, self._copy = function, x, copy

    def __getattr__(self, name: str) -> Any:
        return lifting(getattr(self._function, name), self._x, self._copy)

    def _stacked(self, value: Any) -> Any:
        if type(value) not in (list, tuple) or not holds_symbol(value):
            return value
        return as_complex(self._x.tape, value) if _holds_complex(value) else self._x.lift(value)

    def __call__(self, *args: Any, **options: Any) -> Any:
        written = getattr(self._function, "_implementation", None)
        is_python = isinstance(written, types.FunctionType)
        if is_python and self._function not in FUNCTIONS and _varies([*args, *options.values()]):
            return self._stepped_into(written, args, options)
        if self._function in _ON_LISTS:
            args = tuple([*map(self._stacked, a)] if type(a) in (list, tuple) else a for a in args)
        else:
            args = tuple(map(self._stacked, args))
        result = self._function(*args, **options)
        return self._x.lift(result) if is_liftable(result) else result

    def _stepped_into(self, written: Any, args: Any, options: dict[str, Any]) -> Any:
        tape = self._x.tape
        earlier = tape.refusal
        with contextlib.suppress(Exception):
            result = self._copy(written)(*args, **options)
            if tape.refusal is earlier:
                return result
        # The function is the obstacle that a user can do something about, and not its insides.
        tape.refusal = earlier
        raise tape.refuse(f"np.{written.__name__}")


class _Row:
    """``np.r_``, of numbers and vectors."""

    def __init__(self, x: Symbol) -> None:
        self._x = x

    def __getitem__(self, key: Any) -> Any:
        if not holds_symbol(key):
            return self._x.lift(np.r_[key])
        parts = key if isinstance(key, tuple) else (key,)
        return np.concatenate([np.atleast_1d(self._x.lift(part)) for part in parts])


def _varies(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return holds_symbol(value) and any(map(_varies, value))
    return isinstance(value, Symbol) and not value.is_fixed


def lifting(value: Any, x: Symbol, copy: Callable[[Any], Any]) -> Any:
    """Any of NumPy's or SciPy's functions as a `_Lifting`, and any other value itself."""
    if value is np.r_:
        return _Row(x)
    owner = getattr(value, "__self__", value)
    module = str(getattr(value, "__module__", ""))
    is_numpys = module.startswith("numpy") and origin_of(module) is Origin.CLOSED
    if isinstance(owner, np.ufunc) or (
        is_numpys and callable(value) and hasattr(value, "__name__")
    ):
        return _Lifting(value, x, copy)
    return value


def _table(base: Any) -> type:
    class Table(base):  # type: ignore[misc]
        """A sequence of numbers that a symbol can index."""

        def __getitem__(self, key: Any) -> Any:
            if isinstance(key, Symbol) and key.varies:
                return key.lift(self)[key].item()
            return super().__getitem__(key)

    return Table


class _Weights(dict[Any, Any]):
    """A dict from numbers to numbers, in which a symbol can be looked up."""

    def _found(self, key: Symbol, values: Any, default: float) -> Any:
        keys = np.array(list(self), dtype=float)
        order = np.argsort(keys)
        edges = np.stack([keys[order], np.nextafter(keys[order], np.inf)], axis=1).ravel()
        table = np.full(len(edges) + 1, default, dtype=float)
        table[1::2] = np.array(values, dtype=float)[order]
        return key.step(edges, table).item()

    def __contains__(self, key: Any) -> bool:
        if isinstance(key, Symbol) and key.varies:
            return bool(self._found(key, [1.0] * len(self), 0.0) > 0)
        return super().__contains__(key)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, Symbol) and key.varies:
            missing = self._found(key, [1.0] * len(self), 0.0) < 1
            entry = self._found(key, list(self.values()), 0.0)
            return key.tape.listener.defined_unless(missing, KeyError("no such key"), entry)
        return super().__getitem__(key)

    def get(self, key: Any, default: Any = None) -> Any:
        if isinstance(key, Symbol) and key.varies:
            if not isinstance(default, int | float):
                return self[key] if key in self else default  # noqa: SIM401
            return self._found(key, list(self.values()), default)
        return super().get(key, default)


TABLES: dict[type, type] = {list: _table(list), tuple: _table(tuple), dict: _Weights}

STAND_INS: dict[Any, Callable[..., Any]] = {
    **{f: _converting(f) for f in (np.asarray, np.asanyarray, np.ascontiguousarray, np.array)},
    np.float64: lambda paths, x: paths.x.lift(x).astype(float),
    np.int64: lambda paths, x: paths.x.lift(x).astype(int),
    np.full: _full,
    np.isscalar: lambda paths, x: isinstance(x, Symbol) and type_of(x) is not np.ndarray,
    np.vectorize.__call__: _vectorized,
}
