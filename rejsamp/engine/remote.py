"""Compute blocks in other processes. An envelope is sent to each once, and checked there."""

from __future__ import annotations

import collections
import contextlib
import itertools
import os
import pickle
import socket
import uuid
import weakref
from concurrent.futures import Executor, Future
from typing import Any

import attrs

from ..arguments import import_extra
from ..arrays import Array
from ..envelopes.base import Envelope
from ..errors import DensityError
from .accept import Budget
from .blocks import Block, Job
from .fingerprint import Fingerprint, require_unchanged
from .streams import Key

# A worker keeps so many envelopes, for samplers that take turns on one pool.
_MOST_CACHED = 4
# In a worker: the envelopes that it was sent, by name, the latest last.
_CACHE: collections.OrderedDict[str, Any] = collections.OrderedDict()
# In the parent: the name by which workers know each envelope.
_NAMES: weakref.WeakKeyDictionary[Envelope, str] = weakref.WeakKeyDictionary()


def pack(job: Job) -> bytes:
    """The job's envelopes. cloudpickle carries lambdas and closures, which pickle does not."""
    envelopes = (job.envelope, job.violated)
    try:
        dumps = import_extra("cloudpickle", "parallel", "Sending this density to a process").dumps
    except ImportError as missing:
        try:
            return pickle.dumps(envelopes)
        except (pickle.PicklingError, AttributeError):
            raise missing from None
    return bytes(dumps(envelopes))


@attrs.frozen(eq=False)
class Order:
    """A job with a name in place of its envelopes, light enough to go with every block."""

    name: str
    fingerprint: Fingerprint
    key: Key
    call: int
    budget: Budget

    @classmethod
    def of(cls, job: Job) -> Order:
        envelopes = filter(None, (job.envelope, job.violated))
        name = "".join(_NAMES.setdefault(envelope, uuid.uuid4().hex) for envelope in envelopes)
        return cls(name, Fingerprint.of(job.envelope), job.key, job.call, job.budget)

    def from_cache(self) -> Job | None:
        """The job, if this process has its envelopes and they pass the check."""
        envelopes = _CACHE.get(self.name)
        if envelopes is not None:
            # A copy from an earlier call may be stale where a new one would pass.
            with contextlib.suppress(DensityError):
                return self._checked(*envelopes)
        return None

    def from_bytes(self, packed: bytes) -> Job:
        envelopes = pickle.loads(packed)
        require_unchanged(envelopes[0])
        job = self._checked(*envelopes)
        _CACHE[self.name] = envelopes
        if len(_CACHE) > _MOST_CACHED:
            _CACHE.popitem(last=False)
        return job

    def _checked(self, envelope: Envelope, violated: Envelope | None) -> Job:
        self.fingerprint.require_match(envelope)
        return Job(envelope, self.key, self.call, self.budget, violated)


def _compute(
    order: Order, packed: bytes | None, block: int, earlier: Array | None, serial: int
) -> Block | str:
    """The block; or this worker's name, if it needs the envelopes.

    ``serial`` keeps Dask's executor from answering a second attempt with the first one's result.
    """
    job = order.from_cache()
    if job is None:
        if packed is None:
            return f"{socket.gethostname()}:{os.getpid()}"
        job = order.from_bytes(packed)
    return job.compute(block, None if earlier is None else earlier.copy())


class Dispatcher:
    """Submits a job's blocks, and again, with the envelopes, those whose worker asked for them.

    An executor does not let us choose the worker. But one that lacks the envelopes is idle, and
    so is the likeliest to take the block that carries them.
    """

    def __init__(self, job: Job, out: Array, executor: Executor) -> None:
        self._job, self._out, self._executor = job, out, executor
        self._order, self._packed = Order.of(job), b""
        self._serial = itertools.count()
        # For each worker that has asked, the task that carries the answer.
        self._deliveries: dict[str, Future[Any]] = {}

    def submit(self, block: int, packed: bytes | None = None) -> Future[Any]:
        earlier = None if self._job.violated is None else self._out[self._job.rows(block)]
        serial = next(self._serial)
        return self._executor.submit(_compute, self._order, packed, block, earlier, serial)

    def resubmit(self, pending: dict[int, Future[Any]]) -> None:
        """Replace the tasks that came back with a request. Each worker has one answer under way."""
        delivered = {worker for worker, task in self._deliveries.items() if task.done()}
        for block, task in pending.items():
            worker = _requester(task)
            if worker in delivered:
                pending[block] = self.submit(block)
            elif worker is not None and worker not in self._deliveries:
                self._packed = self._packed or pack(self._job)
                pending[block] = self._deliveries[worker] = self.submit(block, self._packed)
        for worker in delivered:
            del self._deliveries[worker]


def _requester(task: Future[Any]) -> str | None:
    if task.done() and not task.cancelled() and task.exception() is None:
        return result if isinstance(result := task.result(), str) else None
    return None
