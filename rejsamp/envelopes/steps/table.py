"""The fast draw: one 64-bit word gives a point under the squeeze, or says "in the gap"."""

from __future__ import annotations

import importlib
import math
import os
from collections.abc import Callable
from typing import Any

import numpy as np

from ...arrays import EPS, Array
from ..alias import random_words
from .cells import Segments
from .slots import Slots

_PIECE = 2**14
# NumPy loses about as much time on so many draws as it takes to load the compiled kernel.
_DRAWS_THAT_REPAY_NUMBA = 2 * 10**7


class _Numba:
    """Loads the compiled kernel once this process has been asked for enough draws."""

    def __init__(self) -> None:
        self.demand = 0
        self._kernel: Callable[..., int] | None = None
        self._tried = False

    def expect(self, n_draws: int) -> None:
        if n_draws >= _DRAWS_THAT_REPAY_NUMBA:
            self.demand += n_draws

    def kernel(self) -> Callable[..., int] | None:
        choice = os.environ.get("REJSAMP_KERNEL", "")
        if choice not in ("", "numpy", "numba"):
            raise ValueError(f"REJSAMP_KERNEL must be 'numpy' or 'numba', got {choice!r}")
        if choice == "numpy":
            return None
        due = not self._tried and self.demand >= _DRAWS_THAT_REPAY_NUMBA
        if self._kernel is None and (due or choice == "numba"):
            self._tried = True
            try:
                self._kernel = importlib.import_module(".compiled", __package__).draw
            except ImportError:
                if choice == "numba":
                    raise
        return self._kernel


NUMBA = _Numba()


class Table:
    """2ᵏ slots of equal area. Those that are not rectangles under the squeeze stand for the gap.

    A word's low k bits choose the slot, and the whole word, as a signed number, the place in it.

    Attributes
    ----------
    gap : float
        The share of the slots that stand for the gap.
    """

    def __init__(self, slots: Slots, n_slots: int, integer: bool) -> None:
        fits = slots.log_height > -np.inf
        left, half = slots.cuts[:-1][fits], np.diff(slots.cuts)[fits] / 2
        # A few roundings short, so that x stays inside; an integer's weight may end at the edge.
        reach = half * (1 - 4 * EPS) - integer * 2 * np.spacing(np.abs(left) + 2 * half)
        # As complex numbers, a slot's scale and centre come in one look-up.
        self.entries = np.full(n_slots, complex(0.0, np.nan))
        self.entries.real[: len(left)], self.entries.imag[: len(left)] = (
            reach / 2.0**63,
            left + half,
        )
        self.slots, self.integer = slots, integer
        self.gap = 1 - len(left) / n_slots

    def draw(self, out: Array, rng: np.random.Generator) -> Array:
        """Fill ``out``, and return the places that fell in the gap."""
        source: Any = rng.bit_generator
        kernel = NUMBA.kernel() if len(out) > 4096 and type(source) is np.random.SFC64 else None
        if kernel is None:
            NUMBA.demand += len(out)
            return self._draw_in_numpy(out, rng)
        state, in_gap = source.state, np.empty(256 + int(1.5 * self.gap * len(out)), np.intp)
        n_in_gap = kernel(state["state"]["state"], self.entries.view(float), out, in_gap)
        source.state = state
        if self.integer:
            np.floor(out, out=out)
        return in_gap[:n_in_gap] if n_in_gap <= len(in_gap) else np.isnan(out).nonzero()[0]

    def _draw_in_numpy(self, out: Array, rng: np.random.Generator) -> Array:
        mask = np.array(len(self.entries) - 1)
        pairs, in_gap = np.empty(min(len(out), _PIECE), complex), np.empty(len(out), bool)
        for start in range(0, len(out), _PIECE):
            x = out[start : start + _PIECE]
            words = random_words(len(x), rng)
            x[:] = words
            words &= mask
            slots = self.entries.take(words, out=pairs[: len(x)], mode="wrap")
            x *= slots.real
            x += slots.imag
            if self.integer:
                np.floor(x, out=x)
            np.isnan(x, out=in_gap[start : start + _PIECE])
        return in_gap.nonzero()[0]


class Urn:
    """2¹⁶ slots that each name one integer, or the gap. A word then serves four draws.

    Attributes
    ----------
    floor : ndarray
        The part of each cell's hat that its slots stand for.
    """

    def __init__(self, cells: Segments, log_M: float) -> None:
        log_area = log_M - math.log(2**16)
        counts = np.floor(np.exp(cells.log_squeeze - log_area)).astype(np.intp) * ~cells.splittable
        self.floor = np.nan_to_num(np.minimum(counts / np.exp(cells.log_hat - log_area), 1.0))
        self.gap = 1 - int(counts.sum()) / 2**16
        counts = np.append(counts, 2**16 - counts.sum())
        self.entries = np.repeat(np.append(cells.edges[:-1], np.nan), counts)

    def draw(self, out: Array, rng: np.random.Generator) -> Array:
        """Fill ``out``, and return the places that fell in the gap."""
        in_gap = np.empty(len(out), bool)
        for start in range(0, len(out), _PIECE):
            x = out[start : start + _PIECE]
            slots = random_words((len(x) + 3) // 4, rng).view(np.uint16)[: len(x)]
            self.entries.take(slots, out=x, mode="wrap")
            np.isnan(x, out=in_gap[start : start + _PIECE])
        return in_gap.nonzero()[0]
