"""The draw loops: random words become points under the squeeze, or places that fell in the gap.

They are written here in NumPy and again in ``_kernel.c``, which is optional and gives the same
bits. Slots come in two kinds:

- Rows of (scale, centre). A word's low bits choose the row, and the whole word, as a signed
  number, the place in it. A centre of NaN stands for the gap.
- An urn of integers, in which `NO_INTEGER` stands for the gap. Each 16 bits of a word choose one.
"""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...arrays import Array
from ..alias import random_words

try:
    from . import _kernel
except ImportError:
    COMPILED_PATHS: tuple[str, ...] = ()
else:
    COMPILED_PATHS = tuple(filter(_kernel.supports, ("avx512", "avx2", "portable")))

NO_INTEGER = np.iinfo(np.int64).min
# Streams that run side by side, and the words that seed each.
LANES, SEED_WORDS = 8, 3
# For fewer draws than this, one stream in NumPy is done sooner than NumPy could seed eight.
_DRAWS_THAT_REPAY_LANES = 8192
# Draws at a time from each lane in NumPy: their arrays stay in the cache.
_PIECE = 2**14
# Draws from an urn for each word.
_PARTS = 4


def active_kernel() -> str:
    """The kernel that makes large numbers of draws under an automatic univariate envelope.

    The compiled kernel is built on installing, if there is a C compiler, and takes the fastest
    path that the processor allows. The environment variable ``REJSAMP_KERNEL`` overrides that
    with one of the names below, or insists on the compiled kernel with ``compiled`` (or its
    synonym ``numba``). All give the same draws.

    Returns
    -------
    str
        ``"avx512"``, ``"avx2"`` or ``"portable"`` for the compiled kernel; otherwise ``"numpy"``.

    Raises
    ------
    ValueError
        If ``REJSAMP_KERNEL`` names no kernel, or a path that this processor cannot run.
    ImportError
        If it asks for the compiled kernel, and that was not built.

    Examples
    --------
    >>> import rejsamp as rs
    >>> rs.active_kernel() in ("avx512", "avx2", "portable", "numpy")
    True
    """
    choice, available = os.environ.get("REJSAMP_KERNEL", ""), (*COMPILED_PATHS, "numpy")
    if not choice or choice in available:
        return choice or available[0]
    if not COMPILED_PATHS and choice in ("compiled", "numba", "avx512", "avx2", "portable"):
        raise ImportError(
            f"REJSAMP_KERNEL={choice} asks for the compiled kernel, which was not built when "
            "rejsamp was installed. Install it again with a C compiler and Python's headers "
            "present, or unset REJSAMP_KERNEL: the NumPy kernel gives the same draws."
        )
    if choice in ("compiled", "numba"):
        return available[0]
    names = ", ".join(map(repr, (*available, "compiled", "numba")))
    raise ValueError(f"REJSAMP_KERNEL must be one of {names} on this machine, got {choice!r}")


def draw(slots: Array, gap: float, out: Array, rng: np.random.Generator) -> Array:
    """Fill ``out``, and return the places that fell in the gap, about a share ``gap`` of all."""
    kernel = active_kernel()
    if len(out) < _DRAWS_THAT_REPAY_LANES:
        return _draw_in_numpy([lambda n: random_words(n, rng)], slots, out)
    return draw_in_lanes(kernel, random_words(LANES * SEED_WORDS, rng), slots, gap, out)


def draw_in_lanes(kernel: str, seeds: Array, slots: Array, gap: float, out: Array) -> Array:
    """`draw` with word i from stream i mod `LANES`."""
    if kernel == "numpy":
        rows: Any = map(_Seeds, seeds.reshape(LANES, SEED_WORDS))
        return _draw_in_numpy([np.random.SFC64(row).random_raw for row in rows], slots, out)
    expected = gap * len(out)
    places = np.empty(int(expected + 5 * math.sqrt(expected)), np.int64)
    count = _kernel.draw(kernel, seeds, slots, out, places)
    if count > len(places):
        places = np.empty(count, np.int64)
        _kernel.draw(kernel, seeds, slots, out, places)
    return places[:count]


class _Seeds(np.random.bit_generator.ISeedSequence):
    """Hands a generator words that are random already."""

    def __init__(self, words: Array) -> None:
        self._words = words

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Array:
        return np.asarray(self._words.view(dtype)[:n_words])


def _draw_in_numpy(lanes: Sequence[Callable[[int], Array]], slots: Array, out: Array) -> Array:
    """Each lane is a function that returns so many of its next words."""
    fill = _from_urn if slots.ndim == 1 else _from_rectangles
    in_gap, step = np.empty(len(out), bool), _PIECE * len(lanes)
    for start in range(0, len(out), step):
        fill(lanes, slots, out[start : start + step], in_gap[start : start + step])
    return in_gap.nonzero()[0]


def _from_rectangles(
    lanes: Sequence[Callable[[int], Array]], slots: Array, out: Array, in_gap: Array
) -> None:
    # As complex numbers, a slot's scale and centre come in one look-up.
    pairs, points = slots.view(complex).ravel(), out.view(float)
    for i, lane in enumerate(lanes):
        own = points[i :: len(lanes)]
        words = lane(len(own)).view(np.int64)
        x = words.astype(float)
        words &= len(slots) - 1
        chosen = pairs.take(words, mode="wrap")
        x *= chosen.real
        np.add(x, chosen.imag, out=own)
    np.isnan(points, out=in_gap)
    if out.dtype != float:
        with np.errstate(invalid="ignore"):
            out[:] = np.floor(points)


def _from_urn(
    lanes: Sequence[Callable[[int], Array]], slots: Array, out: Array, in_gap: Array
) -> None:
    n_rounds = -(-len(out) // (_PARTS * len(lanes)))
    parts = np.stack([lane(n_rounds) for lane in lanes], axis=1).view(np.uint16).ravel()
    parts &= np.uint16(len(slots) - 1)
    slots.take(parts[: len(out)], out=out, mode="wrap")
    np.equal(out, NO_INTEGER, out=in_gap)
