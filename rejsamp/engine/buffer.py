"""Memory for draws: the arrays that large calls fill, and the buffer that serves small ones."""

from __future__ import annotations

import math
import operator
import sys
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from ..arrays import Array
from ..support import Support
from .counts import Counts, DrawCosts

# On Linux, NumPy asks for huge pages for an array that is at least two of them long.
_HUGE_PAGE = 2**21


def empty_draws(n: int, support: Support) -> Array:
    """An array for n draws. A large one is laid on whole huge pages.

    Otherwise its ends lie on hundreds of small pages, which take the system as long to supply as
    it takes the kernel to make a million draws.
    """
    shape, item = (n, *support.shape), np.dtype(support.dtype).itemsize
    size = math.prod(shape)
    if size * item < 2 * _HUGE_PAGE or sys.platform != "linux":
        return np.empty(shape, support.dtype)
    n_pages = -(-size * item // _HUGE_PAGE) + 1
    memory: Array = np.empty(n_pages * _HUGE_PAGE // item, support.dtype)
    start = -memory.__array_interface__["data"][0] % _HUGE_PAGE // item
    return memory[start : start + size].reshape(shape)


@attrs.define(eq=False)
class Buffer:
    """Draws made and not yet handed out.

    Single draws are taken straight from ``singles``, an iterator over a list, which needs no
    lock and no counting: how far it has advanced is read off later.
    """

    draws: Array
    costs: DrawCosts | None = None
    counted: int = 0
    taken: int = 0
    singles: Iterator[Any] = attrs.Factory(lambda: iter(()))
    _listed: list[Any] = attrs.Factory(list)

    def __len__(self) -> int:
        return len(self.draws) - self.taken

    def proposals_behind(self, n: int) -> int:
        """What the next n draws cost."""
        if self.costs is None:
            return 0
        before, after = self.costs.proposed(np.array([self.taken, self.taken + n])).tolist()
        return int(after - before)

    def offer_singles(self, n: int) -> None:
        rows = self.draws[self.taken : self.taken + n]
        self._listed = rows.tolist() if rows.ndim == 1 else list(rows.copy())
        self.singles = iter(self._listed)

    def withdraw_singles(self) -> None:
        # Emptying the iterator in one step leaves no moment at which another thread could take
        # a draw that is also put back.
        self.taken += len(self._listed) - len(list(self.singles))
        self._listed = []

    def count(self, counts: Counts) -> None:
        taken = self.taken + len(self._listed) - operator.length_hint(self.singles)
        if self.costs is not None:
            counts.add_draws(self.costs, self.counted, taken)
        self.counted = taken
