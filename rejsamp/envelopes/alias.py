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
    borders : ndarray of int64
        The word at which each column passes from its own item to the other.
    others : ndarray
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
        self.others = np.full(n, heavy[-1])
        self.others[light] = heavy.repeat(filled[1:] - filled[:-1])
        self.others[heavy[:-1]] = heavy[1:]
        self.span = -(-(2**WORD_BITS) // n)
        self.borders = np.arange(n) * self.span + (area * self.span + 0.5).astype(np.int64)

    def choose(self, n: int, rng: np.random.Generator) -> Array:
        """n items, in proportion to their weights."""
        words = random_words(n, rng) & (2**WORD_BITS - 1)
        column = words // self.span
        # Arithmetic, since `where` would branch at random.
        return np.asarray(column + (words >= self.borders[column]) * (self.others[column] - column))
