"""Walker's alias method, addressed by one 64-bit word."""

from __future__ import annotations

import numpy as np

from ..arrays import Array


def random_words(n: int, rng: np.random.Generator) -> Array:
    """n random int64s."""
    if type(rng.bit_generator) is np.random.SFC64:
        return rng.bit_generator.random_raw(n).view(np.int64)
    # Slower, but not every generator's raw words have 64 bits.
    return rng.integers(2**64, size=n, dtype=np.uint64).view(np.int64)


class AliasTable:
    """2ᵏ columns of equal area, each shared between its own item and one other.

    Attributes
    ----------
    borders : ndarray of int64
        The word at which each column passes from its own item to the other. A word's top k bits
        are its column.
    items : ndarray
        For each column, the other item and its own.
    """

    def __init__(self, weights: Array) -> None:
        bits = max(8, (len(weights) - 1).bit_length())
        n_columns, self.shift = 2**bits, 64 - bits
        area = np.zeros(n_columns)
        area[: len(weights)] = weights * (n_columns / weights.sum())
        is_heavy = area >= min(1.0, area.max())
        light, heavy = np.flatnonzero(~is_heavy), np.flatnonzero(is_heavy)

        # Heavy items fill the light columns in turn. One that has given more than it could spare
        # has its own column filled by the next, so running totals settle everything.
        needed = np.append(0.0, np.cumsum(1 - area[light]))
        spare = np.cumsum(np.maximum(area[heavy] - 1, 0.0))
        other = np.empty(n_columns, np.intp)
        donor = np.searchsorted(spare, needed[:-1], side="right")
        other[light] = heavy[np.minimum(donor, len(heavy) - 1)]
        other[heavy] = np.append(heavy[1:], heavy[-1])
        given = needed[np.minimum(np.searchsorted(needed, spare), len(light))]
        area[heavy] = np.clip(1 + spare - given, 0.0, 1.0)

        columns = np.arange(n_columns)
        self.borders = (columns << self.shift) + np.round(area * 2.0**self.shift).astype(np.int64)
        self.items = np.stack([other, np.minimum(columns, len(weights) - 1)], axis=1)

    def choose(self, n: int, rng: np.random.Generator) -> Array:
        """n items, in proportion to their weights."""
        words = random_words(n, rng)
        column = (words.view(np.uint64) >> np.uint64(self.shift)).view(np.int64)
        # The difference wraps around, and so is negative just where the word is below the border.
        is_own = -((words - self.borders.take(column)) >> 63)
        return np.asarray(self.items.take(2 * column + is_own))
