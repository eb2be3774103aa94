"""A count that threads may share."""

from __future__ import annotations

from threading import get_ident

import attrs


@attrs.frozen(eq=False)
class Tally:
    """Each thread adds to an entry of its own, so there is no lock for a fork to leave held."""

    _by_thread: dict[int, int] = attrs.Factory(dict)

    def add(self, n: int) -> None:
        thread = get_ident()
        self._by_thread[thread] = self._by_thread.get(thread, 0) + n

    @property
    def in_this_thread(self) -> int:
        """Its growth during a call is that call's cost, whatever other threads are doing."""
        return self._by_thread.get(get_ident(), 0)

    @property
    def n(self) -> int:
        return sum(self._by_thread.copy().values())

    def __copy__(self) -> Tally:
        return Tally(self._by_thread.copy())

    def __reduce__(self) -> tuple[type[Tally], tuple[dict[int, int]]]:
        return Tally, ({0: self.n},)
