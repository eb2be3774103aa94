"""A call's draws as a Dask array."""

from __future__ import annotations

import math
import uuid
from typing import Any

import numpy as np

from ..arguments import as_count, import_extra
from ..arrays import Array
from ..calling.quiet import quietly
from .blocks import Job
from .buffer import empty_draws
from .remote import Order, pack
from .repair import Violation, cannot_recall, repaired
from .state import SMALL, SamplerState


def lazy_draws(state: SamplerState, shape: tuple[int, ...], chunks: Any) -> Any:
    array = import_extra("dask.array", "dask", "to_dask")
    support, n = state.envelope.density.support, math.prod(shape)
    if not isinstance(chunks, tuple | list | dict):
        if chunks is None or isinstance(chunks, str) or chunks == -1:
            chunks = (chunks,) * len(shape)
        else:
            chunks = (as_count(chunks, "chunks", 1),) * len(shape)
    if not isinstance(chunks, dict) and len(chunks) == len(shape):
        chunks = (*chunks, *support.shape)
    chunks = array.core.normalize_chunks(chunks, shape + support.shape, dtype=support.dtype)
    if n <= SMALL:
        flat = array.from_array(state.few(n))
    else:
        with state.lock:
            flat = _flat_array(state.job(n), math.prod(map(max, chunks[: len(shape)])))
    return flat.reshape(shape + support.shape).rechunk(chunks)


def _flat_array(job: Job, rows_per_task: int) -> Any:
    """The job as a Dask array whose chunks are whole blocks."""
    dask = import_extra("dask", "dask", "to_dask")
    array = import_extra("dask.array", "dask", "to_dask")
    support, block_size = job.envelope.density.support, job.envelope.block_size
    rows = max(1, round(rows_per_task / block_size)) * block_size
    shape = (job.budget.size, *support.shape)
    name = f"rejsamp-{uuid.uuid4().hex}"
    return array.map_blocks(
        _chunk,
        # As a task of its own, this goes to each worker once.
        dask.delayed((Order.of(job), pack(job)), name=f"{name}-job", traverse=False),
        chunks=array.core.normalize_chunks((rows, *support.shape), shape),
        meta=np.empty((0,) * len(shape), support.dtype),
        dtype=support.dtype,
        name=name,
    )


def _chunk(shipped: tuple[Order, bytes], block_info: Any = None) -> Array:
    order, packed = shipped
    job = order.from_cache() or order.from_bytes(packed)
    envelope, (start, stop) = job.envelope, block_info[None]["array-location"][0]
    out = empty_draws(stop - start, envelope.density.support)
    for first in range(start, stop, envelope.block_size):
        rows = slice(first - start, first - start + envelope.block_size)
        violations = job.compute(first // envelope.block_size, out[rows]).evaluations.violations
        if violations:
            points = np.concatenate(violations)
            with quietly():
                repaired(envelope, points)
                raise cannot_recall(Violation.worst(envelope, points))
    return out
