"""Compute a job's blocks here, in threads, on an executor or in Dask, always in block order."""

from __future__ import annotations

import collections
import contextlib
import functools
import os
import pickle
import threading
import uuid
from collections.abc import Callable, Generator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from typing import Any, TypeAlias

import numpy as np

from ..arguments import as_count, import_extra
from ..arrays import Array
from .blocks import Block, Job
from .repair import cannot_recall, repaired

Workers: TypeAlias = int | Executor | None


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
            yield from _in_threads(job, out, threads, workers)
    elif isinstance(workers, ThreadPoolExecutor):
        yield from _in_threads(job, out, workers, _n_workers(workers))
    else:
        packed = _pack(job)

        def submit(block: int) -> Future[Block]:
            earlier = None if job.violated is None else out[job.rows(block)]
            return workers.submit(_compute_packed, packed, block, earlier)

        with contextlib.closing(_in_order(submit, len(job), _n_workers(workers))) as blocks:
            for i, done in enumerate(blocks):
                out[job.rows(i)] = done.draws
                yield done


def _n_workers(executor: Executor) -> int:
    return int(getattr(executor, "_max_workers", 256))


def _in_order(
    submit: Callable[[int], Future[Block]], n_blocks: int, n_workers: int
) -> Generator[Block, None, None]:
    """Only a few blocks for each worker are under way, which bounds the memory."""
    pending: collections.deque[Future[Block]] = collections.deque()
    try:
        for block in range(n_blocks):
            pending.append(submit(block))
            if len(pending) > 2 * n_workers:
                yield _next_result(pending)
        while pending:
            yield _next_result(pending)
    finally:
        for future in pending:
            future.cancel()


def _next_result(pending: collections.deque[Future[Block]]) -> Block:
    # In short waits, since on some systems Ctrl-C cannot break a long one.
    while not wait([pending[0]], timeout=0.1).done:
        pass
    return pending.popleft().result()


def _in_threads(job: Job, out: Array, pool: Executor, n: int) -> Generator[Block, None, None]:
    stop = threading.Event()
    try:
        yield from _in_order(
            lambda block: pool.submit(job.compute, block, out[job.rows(block)], stop), len(job), n
        )
    finally:
        stop.set()


def _pack(job: Job) -> bytes:
    """cloudpickle carries lambdas and closures, which executors' own pickling does not."""
    try:
        dumps = import_extra("cloudpickle", "parallel", "Sending this density to a process").dumps
    except ImportError as missing:
        try:
            return pickle.dumps(job)
        except (pickle.PicklingError, AttributeError):
            raise missing from None
    return bytes(dumps(job))


@functools.lru_cache(maxsize=1)
def _unpack(packed: bytes) -> Job:
    job: Job = pickle.loads(packed)
    return job


def _compute_packed(packed: bytes, block: int, earlier: Array | None) -> Block:
    return _unpack(packed).compute(block, None if earlier is None else earlier.copy())


def _chunk(packed: bytes, block_info: Any = None) -> Array:
    job = _unpack(packed)
    start, stop = block_info[None]["array-location"][0]
    support = job.envelope.density.support
    out = np.empty((stop - start, *support.shape), support.dtype)
    for first in range(start, stop, job.envelope.block_size):
        rows = slice(first - start, first - start + job.envelope.block_size)
        violations = job.compute(first // job.envelope.block_size, out[rows]).evaluations.violations
        if violations:
            with np.errstate(all="ignore"):
                repaired(job.envelope, np.concatenate(violations))
                raise cannot_recall(job.envelope, np.concatenate(violations))
    return out


def lazy_array(job: Job, rows_per_task: int) -> Any:
    """The job as a Dask array whose chunks are whole blocks."""
    dask = import_extra("dask", "dask", "to_dask")
    array = import_extra("dask.array", "dask", "to_dask")
    support, block_size = job.envelope.density.support, job.envelope.block_size
    rows = max(1, round(rows_per_task / block_size)) * block_size
    shape = (job.budget.size, *support.shape)
    name = f"rejsamp-{uuid.uuid4().hex}"
    return array.map_blocks(
        _chunk,
        dask.delayed(_pack(job), name=f"{name}-job"),
        chunks=array.core.normalize_chunks((rows, *support.shape), shape),
        meta=np.empty((0,) * len(shape), support.dtype),
        dtype=support.dtype,
        name=name,
    )
