"""The draw loops of a step envelope, in NumPy or, with the same bits, in compiled code."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...arrays import Array
from ..alias import AliasTable
from ..base import Batch

try:
    from . import _kernel
except ImportError:
    COMPILED_PATHS: tuple[str, ...] = ()
else:
    COMPILED_PATHS = tuple(filter(_kernel.supports, ("avx512", "avx2", "portable")))

NO_INTEGER = np.iinfo(np.int64).min
# Streams that run side by side, and the words that seed each.
LANES, SEED_WORDS = 8, 3
# Draws at a time in NumPy: their arrays stay in the cache.
_PIECE = 2**15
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


def draw(kernel: str, seeds: Array, slots: Array, gap: float, out: Array) -> Array:
    """Fill ``out`` from the slots, and return the places that fell in the gap.

    Parameters
    ----------
    seeds : ndarray
        For `LANES` streams of SFC64. Word i comes from stream i mod `LANES`.
    slots : ndarray
        Either rows of (scale, centre): a word's low bits choose the row, and the whole word, as a
        signed number, the place in it. A centre of NaN stands for the gap.
        Or an urn of integers, with `NO_INTEGER` for the gap: each 16 bits of a word choose one.
    gap : float
        The share of the slots that stand for the gap.
    """
    if kernel == "numpy":
        return _draw_in_numpy(seeds, slots, out)
    expected = gap * len(out)
    places = np.empty(int(expected + 5 * math.sqrt(expected)) + 1, np.int64)
    count = _kernel.draw(kernel, seeds, slots, out, places)
    if count > len(places):
        places = np.empty(count, np.int64)
        _kernel.draw(kernel, seeds, slots, out, places)
    return places[:count]


def draw_gap(
    kernel: str, words: Array, weights: AliasTable, pieces: Array, out: Array, places: Array
) -> Batch:
    """Fill ``out[places]`` from the gap. ``places`` is used up.

    Parameters
    ----------
    words : ndarray
        Three rows, for each draw's piece, its place in that, and its height.
    pieces : ndarray
        A row for each: its left end, its width, and the greatest number in its cell; the heights
        of its slot and of the squeeze, as fractions of the hat; the log hat and the log squeeze.
    """
    if kernel != "numpy":
        tests = np.empty(words.shape)
        n = _kernel.draw_gap(words, weights.columns, pieces, out, places, tests)
        return Batch(out, places[:n], tests[0, :n], tests[1, :n], tests[2, :n])
    chosen = pieces.take(weights.look_up(words[0]), axis=0)
    left, width, last, floor, squeeze, log_hat, log_squeeze = chosen.T
    x, level = (words[1:].view(np.uint64) >> np.uint64(11)).view(np.int64) * 2.0**-53
    x *= width
    if out.dtype != float:
        # The whole part is added last, so that large integers are not rounded.
        whole = np.floor(left)
        left, x = whole, np.floor(x + (left - whole))
    x += left
    out[places] = np.where(x < last, x, last)
    level += floor * (1 - level)
    above = (level >= squeeze).nonzero()[0]
    return Batch(out, places[above], level[above], log_hat[above], log_squeeze[above])


class _Seeds(np.random.bit_generator.ISeedSequence):
    """Hands a generator words that are random already."""

    def __init__(self, words: Array) -> None:
        self._words = words

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Array:
        return np.asarray(self._words.view(dtype)[:n_words])


def _next_words(streams: Sequence[np.random.SFC64], n: int) -> Array:
    """At least n words: as many from each stream."""
    words = np.empty((-(-n // LANES), LANES), np.uint64)
    for i, stream in enumerate(streams):
        words[:, i] = stream.random_raw(len(words))
    return words.view(np.int64).ravel()


def _draw_in_numpy(seeds: Array, slots: Array, out: Array) -> Array:
    rows: Any = map(_Seeds, seeds.reshape(LANES, SEED_WORDS))
    streams, in_gap = list(map(np.random.SFC64, rows)), np.empty(len(out), bool)
    for start in range(0, len(out), _PIECE):
        x, flags = out[start : start + _PIECE], in_gap[start : start + _PIECE]
        if slots.ndim == 1:
            parts = _next_words(streams, -(-len(x) // _PARTS)).view(np.uint16)[: len(x)]
            parts &= np.uint16(len(slots) - 1)
            slots.take(parts, out=x, mode="wrap")
            np.equal(x, NO_INTEGER, out=flags)
            continue
        words, points = _next_words(streams, len(x))[: len(x)], x.view(float)
        points[:] = words
        words &= len(slots) - 1
        # As complex numbers, a slot's scale and centre come in one look-up.
        chosen = slots.view(complex).take(words, mode="wrap")
        points *= chosen.real
        points += chosen.imag
        np.isnan(points, out=flags)
        if x.dtype != float:
            with np.errstate(invalid="ignore"):
                x[:] = np.floor(points)
    return in_gap.nonzero()[0]
