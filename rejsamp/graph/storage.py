"""The elements behind a traced array, which its views share as NumPy's do."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from .tape import Tape


class Memory:
    """The node that an array and all its views currently hold.

    Attributes
    ----------
    writable : bool
        False once it is not known which arrays share it.
    readable : bool
        False once it is not known whether a write has reached it.
    """

    def __init__(self, number: int) -> None:
        self.number = number
        self.writable = True
        self.readable = True


class Storage:
    """A whole memory, or the part of one at the positions ``index``."""

    def __init__(self, tape: Tape, memory: Memory, index: Array | None = None) -> None:
        self.tape, self.memory, self._index = tape, memory, index
        self._source = self._number = -1

    def read(self) -> int:
        memory = self.memory
        if not memory.readable:
            raise self.tape.refuse("an in-place change to a 0-d array that has another name")
        if self._index is None:
            return memory.number
        if self._source != memory.number:
            self._number = self.tape.gather((memory.number,), self._index)
            self._source = memory.number
        return self._number

    def write(self, number: int) -> None:
        tape, memory = self.tape, self.memory
        if not memory.writable:
            raise tape.refuse("an in-place change to a reshaped matrix")
        if self._index is not None:
            index = tape.positions(memory.number)
            index.flat[self._index.ravel()] = index.size + tape.positions(number).ravel()
            number = tape.gather((memory.number, number), index)
        memory.number = number

    def moved(self, move: Callable[[Array], Any]) -> tuple[Storage, bool]:
        """What ``move`` makes of the elements, and whether that is an array or a bare number.

        The positions are moved by NumPy itself, so they share memory when the elements would.
        """
        self.read()
        own = self.tape.positions(self.memory.number) if self._index is None else self._index
        index = move(own)
        if not isinstance(index, np.ndarray | np.integer) or index.dtype != own.dtype:
            raise self.tape.refuse("a rearrangement that does not give one array")
        if np.may_share_memory(index, own):
            return Storage(self.tape, self.memory, np.asarray(index)), True
        copy = Memory(self.tape.gather((self.memory.number,), np.asarray(index)))
        return Storage(self.tape, copy), isinstance(index, np.ndarray)


class Positions:
    """What ``np.nonzero`` gives for a vector. It can serve only as an index."""

    def __init__(self, mask: Any) -> None:
        self.mask = mask

    def __getattr__(self, name: str) -> Any:
        raise self.mask.tape.refuse("the positions from np.where(mask): use the mask itself")

    __len__ = __bool__ = __iter__ = __eq__ = __array__ = lambda self, *_, **__: self.refused


def as_mask(key: Any) -> Any:
    only = key[0] if type(key) is tuple and len(key) == 1 else key
    return only.mask if type(only) is Positions else key
