"""Checks on plain arguments, and on the extras that some arguments need."""

from __future__ import annotations

import importlib
import operator
from collections.abc import Sequence
from types import ModuleType
from typing import Any, SupportsIndex, TypeAlias

import numpy as np
from numpy.typing import NDArray

Count: TypeAlias = SupportsIndex | float | np.floating[Any]
Size: TypeAlias = Count | Sequence[Count] | NDArray[np.integer[Any]] | None

_REALS, _SEQUENCES = (float, np.floating), (tuple, list, range)


def as_count(value: Any, name: str, least: int = 0) -> int:
    """A whole number; ``1e6`` counts as one."""
    if isinstance(value, _REALS):
        if not float(value).is_integer():
            raise ValueError(f"{name} must be a whole number, got {value!r}")
        value = int(value)
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"{name} must be a whole number, got {value!r}")
    count = operator.index(value)
    if count < least:
        raise ValueError(f"{name} must be at least {least}, got {count}")
    return count


def as_shape(size: Any) -> tuple[int, ...]:
    """NumPy's ``size`` argument as a shape."""
    if size is None:
        return ()
    if isinstance(size, _SEQUENCES) or (isinstance(size, np.ndarray) and size.ndim):
        return tuple(as_count(length, "size") for length in size)
    return (as_count(size, "size"),)


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs {package}. Install it, or install rejsamp with its '{extra}' extra."
        ) from error
