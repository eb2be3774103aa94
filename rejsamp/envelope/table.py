"""The fast draw: one 64-bit word gives a point under the squeeze, or says "in the gap"."""

from __future__ import annotations

import importlib
import os
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import EPS, Array
from .alias import AliasTable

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
    """Uniform draws from ranges of given mass, and from a gap that the caller fills."""

    def __init__(self, left: Array, width: Array, mass: Array, gap: float, integer: bool) -> None:
        self.alias = AliasTable(np.append(mass, gap))
        self.integer = integer
        items = self.alias.items
        # x = left + distance·scale. Distances are negative in a column's own entry. The scale is
        # a few roundings short, so that x stays inside its cell.
        scale = np.append(width, 0.0)[items] / np.maximum(self.alias.spans, 1) * (1 - 4 * EPS)
        scale[1::2] *= -1
        self.entries = np.stack([scale, np.append(left, np.nan)[items]], axis=1)

    def draw(self, out: Array, rng: np.random.Generator) -> Array:
        """Fill ``out``, and return the places that fell in the gap."""
        source: Any = rng.bit_generator
        kernel = NUMBA.kernel() if len(out) > 4096 and type(source) is np.random.SFC64 else None
        if kernel is None:
            NUMBA.demand += len(out)
            return self._draw_in_numpy(out, rng)
        state, in_gap = source.state, np.empty(len(out), np.intp)
        arguments = (self.alias.borders, self.entries, self.alias.shift, self.integer)
        n_in_gap = kernel(state["state"]["state"], *arguments, out, in_gap)
        source.state = state
        return in_gap[:n_in_gap].copy()

    def _draw_in_numpy(self, out: Array, rng: np.random.Generator) -> Array:
        # As complex numbers, an entry's two halves come in one look-up.
        entries = self.entries.view(complex).ravel()
        found = np.empty(min(len(out), _PIECE), complex)
        in_gap = [np.empty(0, np.intp)]
        source = rng.bit_generator
        for start in range(0, len(out), _PIECE):
            x = out[start : start + _PIECE]
            if type(source) is np.random.SFC64:
                words = source.random_raw(len(x))
            else:  # Not every generator's raw words have 64 bits.
                words = rng.integers(2**64, size=len(x), dtype=np.uint64)
            entry, x[:] = self.alias.entries(words)
            pairs = entries.take(entry, out=found[: len(x)], mode="wrap")
            x *= pairs.real
            if self.integer:
                np.floor(x, out=x)
            x += pairs.imag
            in_gap.append(np.isnan(x).nonzero()[0] + start)
        return np.concatenate(in_gap)
