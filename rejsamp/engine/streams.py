"""Random streams. A sampler has one key, and each place under the key has a stream of its own."""

from __future__ import annotations

import hashlib
from typing import Any, TypeAlias

import numpy as np

from ..arrays import Array

Key: TypeAlias = tuple[int, ...]

# The first word of a place says what its stream is for.
DRAWS, SUBSTREAMS, CHILDREN = range(3)
# 192 bits, which is the size of SFC64's seed.
_KEY_WORDS = 6


class _Hashed(np.random.bit_generator.ISeedSequence):
    """Seeds from a hash, at a fraction of `SeedSequence`'s cost, which each block would feel."""

    def __init__(self, words: tuple[int, ...]) -> None:
        self._text = repr(words).encode()

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Array:
        kind = np.dtype(dtype).newbyteorder("<")
        digest = hashlib.shake_256(self._text).digest(n_words * kind.itemsize)
        return np.frombuffer(digest, kind).astype(dtype)


def new_key(rng: Any) -> Key:
    """A key from whatever `numpy.random.default_rng` takes. A Generator is advanced."""
    return tuple(np.random.default_rng(rng).integers(2**32, size=_KEY_WORDS).tolist())


def stream(key: Key, *place: int) -> np.random.Generator:
    """The generator for one place under a key, independent of that for any other."""
    seed: Any = _Hashed((*key, *map(int, place)))
    return np.random.Generator(np.random.SFC64(seed))
