"""The buffer from which small calls are served."""

from __future__ import annotations

import operator
from collections.abc import Iterator
from typing import Any

import attrs

from ..arrays import Array
from .counts import Counts, DrawCosts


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
