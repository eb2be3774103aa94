"""What is called in place of a function that would not let a symbol through.

A stand-in takes the `Paths` of the trace, and then its original's arguments, of which at least
one holds a symbol. To add one, add an entry to the table of the module for its library.
"""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from . import arrays, interpolators, python, special, stats
from .arrays import TABLES, is_liftable, lifting
from .python import materialised, substitute, type_of

__all__ = [
    "TABLES",
    "find",
    "is_liftable",
    "lifting",
    "materialised",
    "name_of",
    "substitute",
    "type_of",
    "unwrapped",
]  # fmt: skip

# By identity, since a user's globals need not be hashable.
_BY_IDENTITY = {
    id(original): stand_in
    for table in (python.STAND_INS, arrays.STAND_INS, special.STAND_INS)
    for original, stand_in in table.items()
}
# SciPy's, by subpackage and name, so that its slow modules need not be imported.
_BY_NAME = {
    "stats": stats.STAND_INS,
    "_lib": stats.STAND_INS,
    "_external": stats.STAND_INS,
    "interpolate": interpolators.STAND_INS,
    "linalg": special.LINEAR_ALGEBRA,
}
_CACHED = type(functools.cache(abs))


def find(value: Any) -> Callable[..., Any] | None:
    if id(value) in _BY_IDENTITY:
        return _BY_IDENTITY[id(value)]
    if type(value) in (type(find), type) and str(value.__module__).startswith("scipy."):
        return _BY_NAME.get(value.__module__.split(".")[1], {}).get(value.__qualname__)
    if type(value) is np.ufunc and value.__name__.startswith("_"):
        return stats.STAND_INS.get(value.__name__)
    return None


def name_of(function: Any) -> str:
    module = str(getattr(function, "__module__", "")).partition("._")[0]
    name = getattr(function, "__qualname__", "a call")
    return name if module == "builtins" else f"{module}.{name}"


def unwrapped(value: Any) -> Any:
    """The function inside a wrapper that only makes it quicker; any other value itself."""
    if type(value) is _CACHED:
        return value.__wrapped__
    if type(value) is type(find) and isinstance(getattr(value, "__wrapped__", None), np.ufunc):
        return value.__wrapped__ if value.__module__ == "scipy.special" else value  # type: ignore[attr-defined]
    if "numba" in sys.modules and type(value).__module__.startswith("numba."):
        return getattr(getattr(value, "_dispatcher", value), "py_func", value)
    return value
