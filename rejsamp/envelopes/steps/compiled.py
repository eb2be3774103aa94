"""`Table.draw` in Numba. It must give the same bits, so no fast-math: that would fuse a·b + c."""

from __future__ import annotations

from collections.abc import Callable

import numba
import numpy as np

from ...arrays import Array


def _draw(state: Array, entries: Array, out: Array, in_gap: Array) -> int:
    """Returns how many places fell in the gap, even if ``in_gap`` is too short for them.

    Every instruction in the loop shows in the time.
    """
    a, b, c, counter = state[0], state[1], state[2], state[3]
    # Unsigned indices spare Numba the test for negative ones.
    one, mask = np.uint64(1), np.uint64(entries.size // 2 - 1)
    n_in_gap = 0
    for i in range(out.size):
        # One step of SFC64, the stream of numpy.random.SFC64.
        word = a + b + counter
        counter += one
        a = b ^ (b >> np.uint64(11))
        b = c + (c << np.uint64(3))
        c = ((c << np.uint64(24)) | (c >> np.uint64(40))) + word

        slot = (word & mask) << one
        x = np.float64(np.int64(word)) * entries[slot] + entries[slot + one]
        out[i] = x
        if x != x:
            in_gap[min(n_in_gap, in_gap.size - 1)] = i
            n_in_gap += 1
    state[0], state[1], state[2], state[3] = a, b, c, counter
    return n_in_gap


draw: Callable[..., int]
try:
    draw = numba.njit(nogil=True, cache=True)(_draw)
except RuntimeError:  # There is no folder in which Numba may write its cache.
    draw = numba.njit(nogil=True)(_draw)
