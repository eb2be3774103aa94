"""Sum each distinct row of a data set once, times the number of its copies."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from .polynomial import degrees
from .rewrite import rewritten
from .rules import RULES
from .symbol import Symbol
from .tape import Tape

# Rows are merged if that leaves at most this share of them.
_WORTHWHILE = 0.75
_FEWEST_ROWS = 17


def with_repeats_merged(tape: Tape, output: int) -> int:
    """A node equal to ``output``. Counts and other small integers repeat a great deal."""
    degree = degrees(tape, output)

    def replacement(old: int, new: int) -> Symbol | None:
        node = tape[new]
        is_total = node.op == "sum" and degree[old] and math.prod(node.shape) == 1
        merged = _merged_sum(tape, node.args[0]) if is_total else None
        return None if merged is None else Symbol(tape, merged)

    return rewritten(tape, degree, replacement)[output]


def _merged_sum(tape: Tape, rows: int) -> int | None:
    n = math.prod(tape[rows].shape)
    # The nodes that have rows, and for each that brings data of its own, a table of that.
    tables: dict[int, Array | None] = {}
    waiting = [rows] if n >= _FEWEST_ROWS else []
    while waiting:
        node = tape[number := waiting.pop()]
        if number in tables or math.prod(node.shape) == 1:
            continue
        is_source = node.op in ("constant", "linear", "gather")
        if math.prod(node.shape) != n or not (is_source or node.op in RULES):
            return None
        tables[number] = node.data.reshape(n, -1) if is_source else None
        waiting.extend(() if is_source else node.args)
    if not tables:
        return None
    data = np.hstack([np.zeros((n, 1)), *(table for table in tables.values() if table is not None)])
    # Bytes, so that 0 and -0 stay apart.
    keys = np.ascontiguousarray(data).view(f"V{data[0].nbytes}").ravel()
    _, kept, counts = np.unique(keys, return_index=True, return_counts=True)
    if not 1 < len(kept) <= _WORTHWHILE * n:
        return None
    short: dict[int, int] = {}
    for number in sorted(tables):
        node, table = tape[number], tables[number]
        if table is None:
            args = (short[a] if a in short else tape.gather((a,), np.array(0)) for a in node.args)
            short[number] = tape.record(node.op, tuple(args), kept.shape, node.data)
        else:
            own = table[kept] if node.op == "linear" else table[kept, 0]
            short[number] = tape.record(node.op, node.args, kept.shape, own)
    weighted = tape.elementwise("multiply", (short[rows], tape.constant(counts)))
    return tape.record("sum", (weighted,), (), (0,))
