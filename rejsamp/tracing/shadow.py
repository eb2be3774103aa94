"""Stand-ins for modules, classes and objects that read through to them and keep what is written.

Whatever is read passes through a rebinder, so a method comes back as a copy that is bound to the
shadow. Whatever is written stays in the shadow, and so no symbol reaches the user's objects.
"""

from __future__ import annotations

import builtins
import functools
import sys
import types
from collections.abc import Callable
from typing import Any

Replace = Callable[[Any], Any]

_get = object.__getattribute__
_BINARY = "add sub mul truediv floordiv mod pow matmul and or xor".split()  # noqa: SIM905
_PROTOCOLS = [
    f"__{name}__"
    for name in (
        *"call getitem setitem len iter next contains bool eq ne lt le gt ge hash neg abs "  # noqa: SIM905
        "float int index array enter exit repr str instancecheck subclasscheck".split(),
        *(side + name for name in _BINARY for side in ("", "r", "i")),
    )
]


class Scope(dict[str, Any]):
    """The globals and built-ins of a copied function, each replaced when it is first read."""

    def __init__(self, source: dict[str, Any], replace: Any) -> None:
        # Python reads these without calling __missing__.
        direct: dict[str, Any] = {
            key: source[key] for key in ("__name__", "__package__") if key in source
        }
        super().__init__(direct, __builtins__=self, __import__=replace.importer)
        self.source, self.replace = source, replace

    def __missing__(self, name: str) -> Any:
        value = self.source[name] if name in self.source else vars(builtins)[name]
        if isinstance(value, type) and issubclass(value, BaseException):
            # Not kept, so that we come here whenever an `except` clause is tried.
            self.replace.paths.check_handled(sys.exception())
            return value
        self[name] = value = self.replace(value)
        return value


class Module:
    """A module, whose variables are those that the copies of its functions see."""

    __slots__ = ("__dict__", "_module", "_replace")

    def __init__(self, module: types.ModuleType, scope: Scope) -> None:
        self._module, self._replace, self.__dict__ = module, scope.replace, scope

    def __getattr__(self, name: str) -> Any:
        self.__dict__[name] = value = self._replace(getattr(self._module, name))
        return value


class Shadow:
    """An object or a class, which `isinstance` takes for the original. Made by `shadow`."""

    # Named so that an attribute that a frozen class sets by `object.__setattr__` cannot clash.
    __slots__ = ("__dict__", "__weakref__", "_shadow_of", "_shadow_replace", "_shadow_written")

    def __getattribute__(self, name: str) -> Any:
        own = _get(self, "__dict__")
        if name in own:
            return own[name]
        original, replace = original_of(self), _get(self, "_shadow_replace")
        if name == "__class__":
            return type(original)
        if type(original) is super or isinstance(original, type):
            value = replace(getattr(original, name))
        elif name == "__dict__":
            own.update({key: replace(v) for key, v in vars(original).items() if key not in own})
            return own
        elif isinstance(defined := _defined(type(original), name), property):
            return replace(defined.fget)(self)
        elif isinstance(defined, functools.cached_property) and name not in vars(original):
            value = replace(defined.func)(self)
        else:
            try:
                value = replace(_defined(type(original), "__getattribute__")(original, name))
            except AttributeError:
                if not hasattr(type(original), "__getattr__"):
                    raise
                return replace(type(original).__getattr__)(self, name)
        own[name] = value
        return value

    def __setattr__(self, name: str, value: Any) -> None:
        kind, replace = type(original_of(self)), _get(self, "_shadow_replace")
        object.__setattr__(self, "_shadow_written", True)
        if isinstance(kind.__setattr__, types.FunctionType):
            replace(kind.__setattr__)(self, name, value)
        elif isinstance(defined := _defined(kind, name), property):
            replace(defined.fset)(self, value)
        else:
            # A new object may have been made through `__class__`, and so have no shadow yet.
            _get(self, "__dict__")[name] = replace.fresh(value)


class _ShadowType(type):
    """The type of a shadow, which lends the original's class attributes, as to dataclasses."""

    def __getattr__(cls, name: str) -> Any:
        if name.startswith("__array"):
            raise AttributeError(name)
        return getattr(vars(cls)["_shadowed"], name)


def _defined(kind: type, name: str) -> Any:
    return next((vars(base)[name] for base in kind.__mro__ if name in vars(base)), None)


def _forwarding(name: str) -> Callable[..., Any]:
    def forward(self: Shadow, *args: Any, **options: Any) -> Any:
        original, replace = original_of(self), _get(self, "_shadow_replace")
        if name == "__call__" and isinstance(original, type):
            return replace.construct(original, args, options)
        method = _defined(type(original), name)
        if isinstance(method, types.FunctionType):
            return replace(method)(self, *args, **options)
        return method.__get__(original)(*map(original_of, args), **options)

    return forward


@functools.lru_cache(maxsize=256)
def _shadow_type(kind: Any) -> type:
    # Python looks special methods up on the type, so this has just those that the original's has.
    members: dict[str, Any] = {n: _forwarding(n) for n in _PROTOCOLS if _defined(kind, n)}
    if getattr(kind, "__array_ufunc__", True) is None:
        members["__array_ufunc__"] = None
    return _ShadowType(kind.__name__, (Shadow,), {**members, "_shadowed": kind, "__slots__": ()})


def shadow(original: Any, replace: Replace, written: bool = False) -> Any:
    kind: Any = type(original)
    made: Any = object.__new__(_shadow_type(kind))
    for name, value in (("of", original), ("replace", replace), ("written", written)):
        object.__setattr__(made, f"_shadow_{name}", value)
    return made


def is_shadow(value: Any) -> bool:
    return type(type(value)) is _ShadowType


def original_of(value: Any) -> Any:
    """What a shadow stands for, and any other value itself."""
    return _get(value, "_shadow_of") if is_shadow(value) else value


def contents(value: Shadow) -> dict[str, Any] | None:
    """What has been read through a shadow; None if it no longer equals its original."""
    return None if _get(value, "_shadow_written") else _get(value, "__dict__")
