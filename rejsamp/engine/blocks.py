"""A call cut into blocks, each with its own stream, so that anyone can compute any of them."""

from __future__ import annotations

import threading
from typing import NamedTuple

import attrs

from ..arrays import Array
from ..calling.quiet import quietly
from ..envelopes.base import Envelope
from .accept import Budget, Evaluations, Run
from .buffer import empty_draws
from .counts import DrawCosts
from .repair import correct
from .streams import DRAWS, Key, stream


class Block(NamedTuple):
    draws: Array
    costs: DrawCosts
    evaluations: Evaluations


@attrs.frozen
class Job:
    """One call's draws.

    Attributes
    ----------
    call : int
        How many calls came before; with ``key`` and a block's number it fixes that block's stream.
    violated : Envelope or None
        The envelope that made earlier draws, which this job corrects.
    """

    envelope: Envelope
    key: Key
    call: int
    budget: Budget
    violated: Envelope | None = None

    def __len__(self) -> int:
        return -(-self.budget.size // self.envelope.block_size)

    def rows(self, block: int) -> slice:
        start = block * self.envelope.block_size
        return slice(start, min(start + self.envelope.block_size, self.budget.size))

    def compute(
        self, block: int, out: Array | None = None, stop: threading.Event | None = None
    ) -> Block:
        """One block, written into ``out`` if given. There it finds the draws to correct."""
        support, rows = self.envelope.density.support, self.rows(block)
        if out is None:
            out = empty_draws(rows.stop - rows.start, support)
        rng = stream(self.key, DRAWS, self.call, block)
        run = Run(self.envelope, rng, self.budget, Evaluations(), stop)
        earlier = None if self.violated is None else out.astype(float)
        with quietly():
            costs = run.fill(out)
            if self.violated is not None and earlier is not None:
                fresh = out.astype(float)
                correct(earlier, self.violated, fresh, run)
                out[:] = fresh
        return Block(out, costs, run.evaluations)
