"""Random streams. A sampler has one key, and each place under the key has a stream of its own."""

from __future__ import annotations

import hashlib
import os
from typing import Any, TypeAlias

import attrs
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
        # The digest has 64 bytes, and SFC64 asks for 24.
        digest = hashlib.blake2b(self._text).digest()
        return np.frombuffer(digest, np.dtype(dtype).newbyteorder("<"), n_words).astype(dtype)


def new_key(rng: Any) -> Key:
    """A key from whatever `numpy.random.default_rng` takes. A Generator is advanced."""
    if rng is None:  # A new generator would ask the system too, and then take far longer.
        return tuple(memoryview(os.urandom(4 * _KEY_WORDS)).cast("I"))
    return tuple(np.random.default_rng(rng).integers(2**32, size=_KEY_WORDS).tolist())


def stream(key: Key, *place: int) -> np.random.Generator:
    """The generator for one place under a key, independent of that for any other."""
    seed: Any = _Hashed((*key, *map(int, place)))
    return np.random.Generator(np.random.SFC64(seed))


@attrs.define(eq=False)
class Streams:
    """A key, and how many of the streams under it are in use. Its owner's lock guards it.

    Attributes
    ----------
    seeded : bool
        Whether the user gave a seed or a generator, and so expects the draws to repeat.
    """

    key: Key
    seeded: bool
    _n_calls: int = 0
    _n_substreams: int = 0
    _n_children: int = 0
    _generator: np.random.Generator | None = None

    @classmethod
    def of(cls, rng: Any) -> Streams:
        """From a user's ``rng``. Later use of a generator that they passed moves nothing here."""
        return cls(new_key(rng), seeded=rng is not None)

    def next_call(self) -> int:
        """A number that no call has had, for the streams of its blocks."""
        self._n_calls += 1
        return self._n_calls

    @property
    def generator(self) -> np.random.Generator:
        """One running stream, for a method that cannot be cut into blocks. Do not keep it."""
        if self._generator is None:
            self._generator = stream(self.key, DRAWS, self.next_call())
        return self._generator

    def substream(self) -> np.random.Generator:
        """A stream that is independent of the draws, and of every other substream."""
        self._n_substreams += 1
        return stream(self.key, SUBSTREAMS, self._n_substreams)

    def spawn(self, n: int) -> list[Streams]:
        """Streams for n further samplers."""
        places = range(self._n_children, self._n_children + n)
        self._n_children += n
        return [Streams(new_key(stream(self.key, CHILDREN, i)), self.seeded) for i in places]

    def restart(self) -> None:
        """Leave the running stream, and if there was no seed, the key too."""
        self._generator = None
        if not self.seeded:
            self.key = new_key(None)
