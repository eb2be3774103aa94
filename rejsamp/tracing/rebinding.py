"""A copy of a user's function, and of all that it reaches, through which symbols can pass.

`math`, the built-ins, NumPy's constructors and SciPy offer no hook for a foreign number. So the
function's own bytecode is run with other globals, in which those names are stand-ins. Everything
is copied when it is first reached; no module and no object of the user's is changed.
"""

from __future__ import annotations

import collections
import contextlib
import copy
import enum
import functools
import sys
import types
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from ..arrays import Traced
from ..graph.symbol import Symbol
from . import stand_ins
from .exceptions import handles_numpy_errors, tests_identity
from .origin import FAMILIES, Origin, origin_of
from .paths import Paths
from .shadow import Module, Scope, contents, is_shadow, original_of, shadow

_ATOMS = frozenset((type(None), bool, int, float, complex, str, bytes, range, np.float64, np.int64))
# A shadow would not pass for one of these.
_UNSHADOWED = (
    int, float, complex, str, bytes, tuple, list, dict, set, np.ndarray, np.generic, enum.Enum,
    BaseException, Traced,
)  # fmt: skip
_MUTABLE = (list, dict, set, collections.deque)


@functools.lru_cache(maxsize=1024)
def _origin_of_class(kind: Any) -> Origin:
    if kind in (np.vectorize, types.SimpleNamespace):
        return Origin.LIBRARY
    # The markers of dataclasses are told apart by identity.
    if issubclass(kind, (*_UNSHADOWED, type)) or kind.__module__ == "dataclasses":
        return Origin.CLOSED
    found = {origin_of(base.__module__) for base in kind.__mro__}
    return next(origin for origin in Origin if origin in found)


def _origin_of(instance: Any) -> Origin:
    kind: Any = type(instance)
    return _origin_of_class(kind)


def _is_plain_family(value: Any) -> bool:
    """Whether this is one of our distributions, of numbers alone, and so takes symbols as it is."""
    kind = type(value)
    if not (kind.__module__.startswith(FAMILIES) and attrs.has(kind)):
        return False
    # The fields of one that is being made from symbols are in its shadow.
    return _ATOMS.issuperset(type(getattr(value, f.name, value)) for f in attrs.fields(kind))


def _reaches_symbol(value: Any, seen: set[int], or_fixed: bool = False) -> bool:
    """Whether this holds a value that depends on the point, or if ``or_fixed`` any symbol."""
    if isinstance(value, Traced):
        return or_fixed or not isinstance(value, Symbol) or not value.is_fixed
    if type(value) in _ATOMS or id(value) in seen:
        return False
    seen.add(id(value))
    inside: Any = ()
    if is_shadow(value):
        if (read := contents(value)) is None:
            return True
        inside = () if isinstance(original_of(value), type) else read.values()
    elif isinstance(value, list | tuple | dict):
        inside = value.values() if isinstance(value, dict) else value
    elif isinstance(value, types.SimpleNamespace):
        inside = vars(value).values()
    elif isinstance(value, types.FunctionType) and type(value.__globals__) is Scope:
        with contextlib.suppress(ValueError):  # an empty cell
            inside = [cell.cell_contents for cell in value.__closure__ or ()]
    if _ATOMS.issuperset(map(type, inside)):
        return False
    return any(_reaches_symbol(item, seen, or_fixed) for item in inside)


def _for_library(value: Any) -> Any:
    """An argument for a function that runs as it is. The user's objects stay behind shadows."""
    if isinstance(value, Symbol):
        return value.fixed("")[()]
    if type(value) in (list, tuple) and any(is_shadow(v) or type(v) is Symbol for v in value):
        return type(value)(map(_for_library, value))
    original = original_of(value)
    return value if original is value or _origin_of(original) is Origin.USER else original


class Rebinder:
    """Replaces each value once, so that what was one object stays one.

    With ``lifts_arrays``, numeric arrays become symbols too, so that symbols can index them and
    be written into them. That is slower, and so is tried second.
    """

    def __init__(self, paths: Paths, lifts_arrays: bool) -> None:
        self.paths, self.lifts_arrays = paths, lifts_arrays
        # With the original, which must outlive the use of its id.
        self._replaced: dict[int, tuple[Any, Any]] = {}
        self._scopes: dict[int, Scope] = {}
        self._lifted: list[Symbol] = []
        self._arrays: list[Any] = []

    def __call__(self, value: Any) -> Any:
        if type(value) in _ATOMS or is_shadow(value) or isinstance(value, Traced):
            return value
        if id(value) not in self._replaced:
            self._remember(value, self._replacement(value))
        return self._replaced[id(value)][1]

    def _remember(self, value: Any, new: Any) -> Any:
        self._replaced[id(value)], self._replaced[id(new)] = (value, new), (new, new)
        return new

    def importer(self, *args: Any, **options: Any) -> Any:
        return self(__import__(*args, **options))

    def _scope(self, source: dict[str, Any]) -> Scope:
        if id(source) not in self._scopes:
            self._scopes[id(source)] = Scope(source, self)
        return self._scopes[id(source)]

    def _replacement(self, value: Any) -> Any:
        if isinstance(value, types.ModuleType):
            return Module(value, self._scope(vars(value)))
        if isinstance(value, type):
            return self._class(value)
        if (inner := stand_ins.substitute(stand_ins.unwrapped(value))) is not value:
            return self(inner)
        if stand_in := stand_ins.find(value):
            return self._switching(value, functools.partial(self._stand_in, value, stand_in), True)
        if isinstance(value, types.FunctionType):
            return self._function(value)
        if isinstance(value, types.MethodType):
            if _is_plain_family(value.__self__):
                return value
            return types.MethodType(self(value.__func__), self(value.__self__))
        if isinstance(value, types.BuiltinMethodType) and isinstance(value.__self__, _MUTABLE):
            return getattr(self(value.__self__), value.__name__)
        if type(value) is functools.partial:
            return functools.partial(self(value.func), *self(value.args), **self(value.keywords))
        if isinstance(value, (*_MUTABLE, tuple, np.ndarray)):
            return self._container(value)
        if type(value).__name__ == "DataFrame" and type(value).__module__.startswith("pandas"):
            return value.copy(deep=False)  # so that a new column stays in the copy
        if _origin_of(value) is not Origin.CLOSED:
            return shadow(value, self)
        return self._closed(value)

    def _closed(self, value: Any) -> Any:
        if not self.lifts_arrays:
            return value
        return stand_ins.lifting(value, self.paths.x, functools.partial(self._copy, remember=False))

    def _class(self, kind: type) -> Any:
        if kind is super:
            return self._super
        if not stand_ins.find(kind) and _origin_of_class(kind) is Origin.CLOSED:
            return kind
        made = shadow(kind, self)
        if issubclass(kind, float | int | complex):
            object.__setattr__(made, "dtype", np.dtype(kind))  # for dtype=float
        return made

    def _super(self, *args: Any) -> Any:
        if not args:
            frame = sys._getframe(1)
            args = (frame.f_locals["__class__"], frame.f_locals[frame.f_code.co_varnames[0]])
        kind, owner = original_of(args[0]), args[1]
        return shadow(super(kind, original_of(owner) if isinstance(owner, type) else owner), self)

    def construct(self, kind: Any, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
        """``kind(*args, **options)``, for a class behind a shadow."""
        if kind is type and len(args) == 1:
            return self(stand_ins.type_of(args[0]))
        if type(kind).__call__ is not type.__call__ or not _reaches_symbol((args, options), set()):
            return self._natively(kind, args, options)
        if stand_in := stand_ins.find(kind):
            return self._stand_in(kind, stand_in, *args, **options)
        bare = object.__new__(kind) if kind.__new__ is object.__new__ else None
        bare = kind.__new__(kind, *args, **options) if bare is None else bare
        made = self._remember(bare, shadow(bare, self, written=True))
        if isinstance(kind.__init__, types.FunctionType):
            self(kind.__init__)(made, *args, **options)
        else:
            kind.__init__(bare, *args, **options)
        return made

    def _function(self, function: types.FunctionType) -> Any:
        if type(function.__globals__) is Scope:
            return function
        origin = origin_of(function.__globals__.get("__name__"))
        if origin is Origin.USER:
            return self._copy(function, remember=True)
        if origin is Origin.CLOSED:
            return self._closed(function)
        copied = functools.cache(lambda: self._copy(function, remember=False))
        return self._switching(function, lambda *args, **kw: self.fresh(copied()(*args, **kw)))

    def _switching(
        self, function: Any, traced: Callable[..., Any], or_fixed: bool = False
    ) -> Callable[..., Any]:
        """``traced`` for a call that holds a symbol, and otherwise the function itself."""

        def call(*args: Any, **options: Any) -> Any:
            args = stand_ins.materialised(function, args)
            if _reaches_symbol((args, options), set(), or_fixed):
                return traced(*args, **options)
            return self._natively(function, args, options)

        call.__name__ = getattr(function, "__name__", "call")
        call.__wrapped__ = function  # type: ignore[attr-defined]
        return call

    def _stand_in(self, function: Any, stand_in: Any, /, *args: Any, **options: Any) -> Any:
        with self.paths.tape.attempt(stand_ins.name_of(function)):
            return stand_in(self.paths, *args, **options)

    def _natively(self, function: Any, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
        named = {key: _for_library(value) for key, value in options.items()}
        return self.fresh(function(*map(_for_library, args), **named))

    def fresh(self, value: Any) -> Any:
        """A value made during the trace. A container is not copied, since it may have an alias."""
        return value if isinstance(value, _MUTABLE) else self(value)

    def _copy(self, original: types.FunctionType, remember: bool) -> types.FunctionType:
        if remember and handles_numpy_errors(original.__code__):
            what = f"the handler for NumPy's floating-point errors in {original.__name__}"
            self.paths.tape.refuse(f"{what}: test the argument with `if`")
        self.paths.branches_at_once |= remember and tests_identity(original.__code__)
        if remember:
            self.paths.watch.include(original.__code__)
        old = original.__closure__ or ()
        fresh = [cell for cell in old if id(cell) not in self._replaced]
        for cell in fresh:
            self._remember(cell, types.CellType())
        scope, cells = self._scope(original.__globals__), tuple(map(self, old))
        new = types.FunctionType(original.__code__, scope, original.__name__, None, cells)
        if remember:
            self._remember(original, new)  # before its closure is replaced, which may hold it
        for cell in fresh:
            with contextlib.suppress(ValueError):  # an empty cell stays empty
                self(cell).cell_contents = self(cell.cell_contents)
        new.__defaults__, new.__kwdefaults__ = map(
            self, (original.__defaults__, original.__kwdefaults__)
        )
        vars(new).update({key: self(value) for key, value in vars(original).items()})
        return new

    def _container(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return self._array(value)
        items = value.values() if isinstance(value, dict) else value
        is_flat = _ATOMS.issuperset(map(type, items))
        if is_flat and self.lifts_arrays and type(value) in stand_ins.TABLES:
            return stand_ins.TABLES[type(value)](value)
        if isinstance(value, tuple):
            return value if is_flat else tuple.__new__(type(value), map(self, value))
        new = self._remember(value, copy.copy(value))
        if not is_flat and not isinstance(value, set):
            for key, item in list(value.items() if isinstance(value, dict) else enumerate(value)):
                new[key] = self(item)
        return new

    def _array(self, array: Any) -> Any:
        if array.dtype == object:
            return array.copy()
        if not self.lifts_arrays or not stand_ins.is_liftable(array):
            return array
        lifted = self.paths.x.lift(array)
        for other, symbol in zip(self._arrays, self._lifted, strict=True):
            if np.may_share_memory(array, other):
                # Their symbols do not share it, so a write to one would not show in the other.
                lifted.storage.memory.writable = symbol.storage.memory.writable = False
        self._arrays.append(array)
        self._lifted.append(lifted)
        return lifted
