"""Walker's alias method, addressed by one 64-bit word."""

from __future__ import annotations

import numpy as np

from ..arrays import Array

# Of each word: so many that no sum overflows.
WORD_BITS = 62


def random_words(n: int, rng: np.random.Generator) -> Array:
    """n random int64s."""
    if type(rng.bit_generator) is np.random.SFC64:
        return rng.bit_generator.random_raw(n).view(np.int64)
    # Slower, but not every generator's raw words have 64 bits.
    return rng.integers(2**64, size=n, dtype=np.uint64).view(np.int64)


class AliasTable:
    """A column of equal area for each item, shared between that item and one other.

    Attributes
    ----------
    span : int
        The words that fall in each column.
    columns : ndarray of int64
        For each, the word at which it passes from its own item to the other, and the other.
    """

    def __init__(self, weights: Array) -> None:
        n = len(weights)
        area = weights * (n / weights.sum())
        is_heavy = area >= min(1.0, area.max())
        light, heavy = (~is_heavy).nonzero()[0], is_heavy.nonzero()[0]

        # Heavy items fill the light columns in turn. One that has given more than it could spare
        # has its own column filled by the next, so running totals settle everything.
        needed = np.zeros(len(light) + 1)
        (1 - area[light]).cumsum(out=needed[1:])
        spare = np.maximum(area[heavy] - 1, 0.0).cumsum()
        filled = np.zeros(len(heavy) + 1, np.intp)
        filled[1:-1], filled[-1] = needed[:-1].searchsorted(spare[:-1]), len(light)
        area[heavy] = np.minimum(np.maximum(1 + spare - needed[filled[1:]], 0.0), 1.0)
        self.span, self.columns = -(-(2**WORD_BITS) // n), np.empty((n, 2), np.int64)
        borders, others = self.columns.T
        others[light] = heavy.repeat(filled[1:] - filled[:-1])
        others[heavy[:-1]], others[heavy[-1]] = heavy[1:], heavy[-1]
        borders[:] = np.arange(n) * self.span + (area * self.span + 0.5).astype(np.int64)

    def choose(self, n: int, rng: np.random.Generator) -> Array:
        """n items, in proportion to their weights."""
        return self.look_up(random_words(n, rng))

    def look_up(self, words: Array) -> Array:
        words = words & (2**WORD_BITS - 1)
        own = words // self.span
        border, other = self.columns.take(own, axis=0).T
        # Arithmetic, since `where` would branch at random.
        return np.asarray(own + (words >= border) * (other - own))
