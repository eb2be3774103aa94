"""What happens when a symbol is asked for one of Python's own values."""

from __future__ import annotations

import math
import operator
from typing import Any

import numpy as np

from ..arrays import Array, Traced
from .program import Program

# What a symbol is called in text.
TEXT = "traced Symbol"


class Conversions(Traced):
    """A truth value is a branch. Any other conversion needs a value that is the same for all x."""

    @property
    def is_fixed(self: Any) -> bool:
        """Whether this is an ordinary array that does not depend on the point."""
        return not self.varies and self.mask is None and self.labels is None

    def fixed(self: Any, what: str) -> Array:
        """The value, which must not depend on the point: otherwise ``what`` is refused."""
        if not self.is_fixed:
            raise self.tape.refuse(what)
        value = self.constant
        if value is None:
            (values,) = Program(self.tape, [self.number]).evaluate(np.empty(0))
            value = np.broadcast_to(values[..., 0], self.shape)
        array: Array = value.astype(self.dtype)
        array.flags.writeable = False  # a write would not reach the symbol
        return array

    def item(self: Any, *index: Any) -> Any:
        """One element, as one of Python's numbers."""
        if index or self.shape:
            with self.tape.attempt(".item"):
                number = self.rearranged(lambda positions: positions.item(*index))
        else:
            number = self.typed(self.dtype)
        number.is_python = True
        return number

    def tolist(self: Any) -> Any:
        return [row.tolist() for row in self] if self.ndim else self.item()

    def is_integer(self: Any) -> Any:
        return np.floor(self) == self

    def __bool__(self: Any) -> bool:
        if not self.varies:
            return bool(self.fixed("a branch on x[mask] or on a Series"))
        if self.size != 1:
            raise self.tape.refuse("a branch on an array of several values: try np.where")
        truth = (self if self.boolean else self != 0).item()
        taken = self.tape.listener.decide(truth.number)
        if taken is None:
            raise self.tape.refuse("a branch on x in code that we cannot follow")
        return bool(taken)

    def __float__(self: Any) -> float:
        if not self.is_fixed and self.tape.listener.is_formatting():
            return math.nan
        return float(self.fixed("a function that takes only a plain float"))

    def __index__(self: Any) -> int:
        if not self.is_fixed and self.tape.listener.is_formatting():
            return 0
        return operator.index(self.fixed("use of x as a count or an index, as by range(k)"))

    def __array__(self: Any, dtype: Any = None, copy: Any = None) -> Array:
        value = self.fixed("a function that takes only a plain array")
        return np.array(value, dtype) if copy else np.asarray(value, dtype)

    def __hash__(self: Any) -> int:
        return hash(self.fixed("use of x as a key, as a cache does").item())

    def __format__(self: Any, specification: str) -> str:
        return repr(self)

    def __repr__(self: Any) -> str:
        text: str = self.tape.listener.as_text(f"<{TEXT} {self.storage.memory.number}>")
        return text

    def __divmod__(self: Any, other: Any) -> Any:
        return self // other, self % other

    def __round__(self: Any, digits: int | None = None) -> Any:
        return self.whole(np.rint) if digits is None else np.round(self, digits)

    def __trunc__(self: Any) -> Any:
        return self.whole(np.trunc)

    def whole(self: Any, rounding: Any) -> Any:
        """One of Python's integers, which have no limit."""
        self.tape.listener.made_whole(self)
        return rounding(self.astype(float)).typed(np.dtype(int)).item()
