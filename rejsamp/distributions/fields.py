"""Converters and validators for parameters.

A converter is not told its field's name, so it lets through what it cannot convert and the
validator, which is told, reports it.
"""

from __future__ import annotations

import reprlib
from typing import Any

import attrs
import numpy as np

from ..arrays import Array, Traced

_MOST_SHOWN = 16


def to_array(value: Any) -> Any:
    """A read-only copy in doubles, with missing values as NaN. A traced value stays as it is."""
    if isinstance(value, Traced):
        return value
    if isinstance(value, list | tuple) and any(isinstance(item, Traced) for item in value):
        return np.stack(value)
    try:
        if value is None or np.asarray(value).dtype.kind not in "biufO":
            return value
        if isinstance(value, np.ma.MaskedArray):
            value = np.where(np.ma.getmaskarray(value), np.nan, value.data)
        elif type(value).__module__.startswith("pandas") and hasattr(value, "to_numpy"):
            value = value.astype(float)  # older releases refuse to make NaN of NA otherwise
        array = np.array(value, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError):
        return value
    array.flags.writeable = False
    return array


def to_float(value: Any) -> Any:
    array = to_array(value)
    if isinstance(array, Traced) and array.size == 1:  # type: ignore[attr-defined]
        return np.reshape(array, ())  # type: ignore[call-overload]
    return float(array) if _converted(array) and not array.ndim else value


def brief(array: Any) -> str:
    """An array as a repr shows it."""
    if not isinstance(array, np.ndarray):
        return repr(array)
    return repr(array.tolist()) if array.size <= _MOST_SHOWN else f"<array of shape {array.shape}>"


# The options of a field that holds an array, or None.
ARRAY: dict[str, Any] = {
    "eq": attrs.cmp_using(eq=np.array_equal, require_same_type=False),
    "hash": False,
    "repr": brief,
}


def finite(owner: Any, field: attrs.Attribute[Any], value: Any) -> None:
    if isinstance(value, Traced):
        return
    if not isinstance(value, float):
        raise TypeError(f"{_name(owner, field)} must be one real number, got {reprlib.repr(value)}")
    if not np.isfinite(value):
        raise ValueError(f"{_name(owner, field)} must be finite, got {value!r}")


def positive(owner: Any, field: attrs.Attribute[Any], value: Any) -> None:
    finite(owner, field, value)
    if not value > 0:
        raise ValueError(f"{_name(owner, field)} must be positive, got {value!r}")


def finite_array(owner: Any, field: attrs.Attribute[Any], value: Any) -> None:
    if isinstance(value, Traced):
        return
    if not _converted(value):
        raise TypeError(
            f"{_name(owner, field)} must be an array of real numbers, got {reprlib.repr(value)}"
        )
    if not value.size:
        raise ValueError(f"{_name(owner, field)} must not be empty, got shape {value.shape}")
    _require(np.isfinite(value), f"{_name(owner, field)} must be finite", value)


def finite_vector(owner: Any, field: attrs.Attribute[Any], value: Any) -> None:
    finite_array(owner, field, value)
    if value.ndim != 1:
        raise ValueError(f"{_name(owner, field)} must be one-dimensional, got shape {value.shape}")


def masses(owner: Any, field: attrs.Attribute[Any], value: Any) -> None:
    finite_vector(owner, field, value)
    if isinstance(value, Traced):
        return
    _require(value >= 0, f"{_name(owner, field)} must not be negative", value)
    if not value.any():
        raise ValueError(f"{_name(owner, field)} must not all be zero, got {brief(value)}")


def _converted(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == np.float64


def _name(owner: Any, field: attrs.Attribute[Any]) -> str:
    return f"{type(owner).__name__}'s {field.name}"


def _require(holds: Array, rule: str, value: Array) -> None:
    if not holds.all():
        index = tuple(np.argwhere(~np.atleast_1d(holds))[0].tolist())
        place = f" at index {index[0] if len(index) == 1 else index}" if value.ndim else ""
        raise ValueError(f"{rule}, got {float(np.atleast_1d(value)[index])!r}{place}")
