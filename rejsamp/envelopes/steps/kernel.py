"""The draw loops of a step envelope, in NumPy or, with the same bits, in compiled code."""

from __future__ import annotations

import math
import os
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
# The streams that run side by side, and the words of each one's seed.
LANES, SEED_WORDS = 8, 3
# Fewer draws come from one stream: NumPy would take longer to seed the lanes than to make them.
_DRAWS_THAT_REPAY_LANES = 2**15
# Draws at a time in NumPy: their arrays stay in the cache.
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


def draw(kernel: str, seeds: Array, slots: Array, gap: float, out: Array) -> Array:
    """Fill ``out`` from the slots, and return the places that fell in the gap.

    Parameters
    ----------
    seeds : ndarray
        A row for each of `LANES` + 1 streams of SFC64. The first `LANES` fill equal runs of the
        output, end to end. The last makes the draws beyond an odd multiple of `LANES`²; and
        all, if they are few or from an urn.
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
    kernel: str, seeds: Array, weights: AliasTable, pieces: Array, out: Array, places: Array
) -> Batch:
    """Fill ``out[places]`` from the gap. ``places`` is used up.

    Parameters
    ----------
    seeds : ndarray
        For one stream of SFC64. It gives a word for each draw's piece, and then a pair for each
        draw's place in that and its height.
    pieces : ndarray
        A row for each: its left end, its width, and the greatest number in its cell; the heights
        of its slot and of the squeeze, as fractions of the hat; the log hat and the log squeeze.
    """
    if kernel != "numpy":
        tests = np.empty((3, len(places)))
        n = _kernel.draw_gap(seeds, weights.columns, pieces, out, places, tests)
        return Batch(out, places[:n], tests[0, :n], tests[1, :n], tests[2, :n])
    stream = _seeded(seeds)
    chosen = pieces.take(weights.look_up(stream.random_raw(len(places)).view(np.int64)), axis=0)
    left, width, last, floor, squeeze, log_hat, log_squeeze = chosen.T
    x, level = np.random.Generator(stream).random((len(places), 2)).T
    x = x * width
    if out.dtype != float:
        # The whole part is added last, so that large integers are not rounded.
        whole = np.floor(left)
        left, x = whole, np.floor(x + (left - whole))
    x += left
    out[places] = np.where(x < last, x, last)
    level = level + floor * (1 - level)
    above = (level >= squeeze).nonzero()[0]
    return Batch(out, places[above], level[above], log_hat[above], log_squeeze[above])


class _Seeds(np.random.bit_generator.ISeedSequence):
    """Hands a generator words that are random already."""

    def __init__(self, words: Array) -> None:
        self._words = words

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Array:
        return np.asarray(self._words.view(dtype)[:n_words])


def _seeded(seeds: Array) -> np.random.SFC64:
    sequence: Any = _Seeds(seeds)
    return np.random.SFC64(sequence)


def _draw_in_numpy(seeds: Array, slots: Array, out: Array) -> Array:
    n, in_gap, is_urn = len(out), np.empty(len(out), bool), slots.ndim == 1
    # An odd number of the cache's lines, or the runs of 2ᵏ draws would compete for one set of it.
    run = 0 if is_urn or n < _DRAWS_THAT_REPAY_LANES else ((n // LANES**2 - 1) | 1) * LANES
    fill = _from_urn if is_urn else _from_rectangles
    for lane in range(0 if run else LANES, LANES + 1):
        rows = slice(lane * run, (lane + 1) * run if lane < LANES else n)
        fill(_seeded(seeds[lane]), slots, out[rows], in_gap[rows])
    return in_gap.nonzero()[0]


def _from_rectangles(stream: np.random.SFC64, slots: Array, out: Array, in_gap: Array) -> None:
    # As complex numbers, a slot's scale and centre come in one look-up.
    pairs, mask = slots.view(complex).ravel(), np.array(len(slots) - 1)
    chosen = np.empty(min(len(out), _PIECE), complex)
    for start in range(0, len(out), _PIECE):
        x = out[start : start + _PIECE].view(float)
        words, chosen = stream.random_raw(len(x)).view(np.int64), chosen[: len(x)]
        x[:] = words
        words &= mask
        pairs.take(words, out=chosen, mode="wrap")
        x *= chosen.real
        x += chosen.imag
        np.isnan(x, out=in_gap[start : start + _PIECE])
        if out.dtype != float:
            with np.errstate(invalid="ignore"):
                out[start : start + _PIECE] = np.floor(x)


def _from_urn(stream: np.random.SFC64, slots: Array, out: Array, in_gap: Array) -> None:
    for start in range(0, len(out), _PIECE):
        x = out[start : start + _PIECE]
        parts = stream.random_raw(-(-len(x) // _PARTS)).astype("<u8", copy=False).view("<u2")
        parts &= np.uint16(len(slots) - 1)
        slots.take(parts[: len(x)], out=x, mode="wrap")
        np.equal(x, NO_INTEGER, out=in_gap[start : start + _PIECE])
