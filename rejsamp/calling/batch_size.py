"""How many points to pass at once to a function that cannot be traced.

A likelihood that broadcasts its points against its data takes memory in proportion to both. That
cannot be measured without touching the whole process, so it is judged by the data within the
function's reach, and by time: no code fills memory faster than the machine can write it.
"""

from __future__ import annotations

import contextlib
import gc
import math
import sys
import time
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..arrays import Array
from .caller import LARGEST_BATCH, Caller
from .convention import NOT_A_BATCH
from .quiet import quietly

# Doubles in one temporary of the function's: 8 MB.
_TEMPORARY = 2**20
# A batch of this size already hides the cost of a call, so there is no need to try for more.
_AMPLE = 512
_MOST_OBJECTS = 2000
_FEWEST_TIMED, _TIMED_POINTS = 4, 16
_TIMINGS, _LONG_SECONDS = 3, 0.05
# No call has so large an overhead, but for a loop in Python.
_LOOP_SECONDS = 2e-3
# The thread's own time does not depend on the machine's load, but Windows counts it in 16 ms ticks.
_clock = time.perf_counter if sys.platform == "win32" else time.thread_time
# An order of magnitude quicker than any arithmetic on an element.
_SECONDS_PER_ELEMENT = 1e-10
# At this cost for a point, the largest batch could write some hundreds of MB.
_COSTLY_SECONDS = 3e-5


def batch_size(caller: Caller) -> tuple[int, int]:
    """The points for one call, and the rows of data that each is known to be set against.

    The data decide where they can, since timings vary and a batch's length can move a last digit.
    """
    rows = _largest_array([caller.formula.function, *caller.formula.args])
    size = max(1, min(LARGEST_BATCH, _TEMPORARY // rows))
    if _AMPLE <= size < LARGEST_BATCH:
        return size, 0
    n = max(_FEWEST_TIMED, min(size, _TIMED_POINTS))
    x = np.resize(caller.trial[0], (n, *caller.support.shape))
    cheap = n * _COSTLY_SECONDS if size == LARGEST_BATCH else 0.0
    if (several := seconds_for(caller, x, cheap)) < cheap:
        return size, 0
    one = seconds_for(caller, x[:1])
    if one > _LOOP_SECONDS and several < 2 * one:
        return LARGEST_BATCH, 0  # it loops over its data, with one row at a time in memory
    seconds = (several - one) / (n - 1)
    if size < LARGEST_BATCH and seconds > rows * _SECONDS_PER_ELEMENT:
        return size, rows
    # The data are a table that it only looks up; or they are out of sight, as a grid is.
    size = LARGEST_BATCH
    while size > 1 and size * seconds > LARGEST_BATCH * _COSTLY_SECONDS:
        size //= _TIMED_POINTS
    return size, 0


def seconds_for(caller: Caller, x: Array, short: float = 0.0) -> float:
    """The time for these points, at best. A long or ``short`` one needs no second call."""
    evaluate = caller.convention.batch if caller.batched else caller.convention.each
    best = math.inf
    for _ in range(_TIMINGS):
        start = _clock()
        with quietly(), contextlib.suppress(*NOT_A_BATCH):
            evaluate(x)
        best = min(best, _clock() - start)
        if not short < best < _LONG_SECONDS:
            break
    return best


def _largest_array(roots: list[Any]) -> int:
    """The size of the largest array, table or list that can be reached from these objects."""
    queue, seen, largest = list(roots), set(map(id, roots)), 1
    for item in queue:
        if isinstance(item, np.ndarray):
            largest = max(largest, item.size)
        elif isinstance(item, list | tuple) and len(item) > _TEMPORARY // LARGEST_BATCH:
            largest = max(largest, len(item))
        elif len(queue) < _MOST_OBJECTS:
            found = {id(part): part for part in _parts(item) if id(part) not in seen}
            seen.update(found)
            queue.extend(found.values())
    return largest


def _parts(item: Any) -> Iterator[Any]:
    if isinstance(item, types.FunctionType):
        yield from (item.__closure__, item.__defaults__, item.__kwdefaults__)
        names = _names(item.__code__)
        for value in (item.__globals__[name] for name in names if name in item.__globals__):
            if isinstance(value, types.ModuleType):  # as in data.rows
                yield from (vars(value).get(name) for name in names)
            else:
                yield value
    elif not isinstance(item, types.ModuleType | types.FrameType):
        yield from gc.get_referents(item)


def _names(code: types.CodeType) -> list[str]:
    inner = [item for item in code.co_consts if isinstance(item, types.CodeType)]
    return [*code.co_names, *(name for item in inner for name in _names(item))]
