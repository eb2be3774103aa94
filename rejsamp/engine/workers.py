"""Compute a job's blocks here, in threads or on an executor, always in block order."""

from __future__ import annotations

import contextlib
import os
import threading
from collections.abc import Callable, Generator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from typing import Any, TypeAlias

from ..arguments import as_count
from ..arrays import Array
from .blocks import Block, Job
from .remote import Dispatcher

Workers: TypeAlias = int | Executor | None
# Tasks by the number of their block.
Pending: TypeAlias = dict[int, Future[Any]]

# Assumed of an executor that does not say.
_MANY_WORKERS = 256
# In seconds. Neither a cancellation nor, on some systems, Ctrl-C breaks a wait.
_LONGEST_WAIT = 0.1


def as_workers(workers: Any) -> Workers:
    if workers is None or isinstance(workers, Executor):
        return workers
    try:
        return (os.cpu_count() or 1) if workers == -1 else as_count(workers, "workers", 1)
    except TypeError:
        raise TypeError(
            f"workers must be a number of threads or a concurrent.futures.Executor, got {workers!r}"
        ) from None


def compute(job: Job, out: Array, workers: Workers) -> Generator[Block, None, None]:
    """Fill ``out``, yielding each block once it is there. Closing this stops the work."""
    if workers is None or workers == 1:
        for block in range(len(job)):
            yield job.compute(block, out[job.rows(block)])
    elif isinstance(workers, int):
        with ThreadPoolExecutor(workers) as threads:
            yield from _in_threads(job, out, threads)
    elif isinstance(workers, ThreadPoolExecutor):
        yield from _in_threads(job, out, workers)
    else:
        dispatcher = Dispatcher(job, out, workers)
        blocks = _in_order(len(job), workers, dispatcher.submit, dispatcher.resubmit)
        with contextlib.closing(blocks):
            for i, done in enumerate(blocks):
                out[job.rows(i)] = done.draws
                yield done


def _in_threads(job: Job, out: Array, pool: Executor) -> Generator[Block, None, None]:
    stop = threading.Event()
    try:
        yield from _in_order(
            len(job),
            pool,
            lambda block: pool.submit(job.compute, block, out[job.rows(block)], stop),
        )
    finally:
        stop.set()


def _in_order(
    n_blocks: int,
    executor: Executor,
    submit: Callable[[int], Future[Any]],
    resubmit: Callable[[Pending], None] = lambda pending: None,
) -> Generator[Block, None, None]:
    """Only two blocks for each worker are under way, which bounds the memory."""
    ahead = 2 * int(getattr(executor, "_max_workers", _MANY_WORKERS))
    pending: Pending = {}
    try:
        for block in range(n_blocks):
            for later in range(block + len(pending), min(block + ahead + 1, n_blocks)):
                pending[later] = submit(later)
            while not _is_ready(pending[block]):
                if _has_closed(executor):
                    raise BrokenExecutor("The executor's client was closed, so there are no draws.")
                resubmit(pending)
                running = [task for task in pending.values() if not task.done()]
                if not _is_ready(pending[block]):
                    wait(running, _LONGEST_WAIT, FIRST_COMPLETED)
            yield pending.pop(block).result()
    except BrokenExecutor:
        # It is failing the other tasks itself, and before Python 3.12 dies on a cancelled one.
        pending.clear()
        raise
    finally:
        if not _has_closed(executor):
            for task in pending.values():
                task.cancel()


def _has_closed(executor: Executor) -> bool:
    """A Dask client that closes may never settle its executor's tasks, nor answer a cancel."""
    return getattr(getattr(executor, "_client", None), "status", None) in ("closing", "closed")


def _is_ready(task: Future[Any]) -> bool:
    if task.cancelled():
        raise CancelledError("The executor cancelled some of the work, so there are no draws.")
    return task.done() and isinstance(task.result(), Block)
