"""Walker's alias method, addressed by one 64-bit word."""

from __future__ import annotations

import numpy as np

from ..arrays import Array


class AliasTable:
    """2ᵏ columns of equal area, each shared between its own item and one other.

    A word's top k bits choose the column. Its signed distance from the column's border then
    chooses the entry, and is left over as a uniform position within it.

    Attributes
    ----------
    borders : ndarray of int64
        The word at which each column passes from its own item to the other.
    items, spans : ndarray
        For entry ``2·column`` (the other item) and ``2·column + 1`` (its own): the item, and the
        number of words that lead to it.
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

        own = np.round(area * 2.0**self.shift).astype(np.int64)
        columns = np.arange(n_columns)
        self.borders = (columns << self.shift) + own
        self.items = np.stack([other, np.minimum(columns, len(weights) - 1)], axis=1).ravel()
        self.spans = np.stack([2**self.shift - own, own], axis=1).ravel()

    def entries(self, words: Array) -> tuple[Array, Array]:
        """The entry of each word and its distance from the border. Overwrites the words."""
        entry = (words >> np.uint64(self.shift)).view(np.int64)
        words = words.view(np.int64)
        distance = self.borders.take(entry)
        np.subtract(words, distance, out=distance)
        entry += entry
        entry -= np.right_shift(distance, 63, out=words)
        return entry, distance

    def choose(self, n: int, rng: np.random.Generator) -> Array:
        """n items, in proportion to their weights."""
        return self.items.take(self.entries(rng.integers(2**64, size=n, dtype=np.uint64))[0])
