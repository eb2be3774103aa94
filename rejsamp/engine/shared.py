"""State that threads share, that can be pickled, and that survives a fork."""

from __future__ import annotations

import functools
import os
import sys
import threading
import weakref
from typing import Any

from .streams import Streams

_INSTANCES: weakref.WeakSet[Shared] = weakref.WeakSet()


class Shared:
    """The base of every sampler's changing state. Whoever changes it holds ``lock``."""

    def __init__(self, streams: Streams) -> None:
        self.streams = streams
        self.lock = threading.RLock()
        _INSTANCES.add(self)

    def __getstate__(self) -> dict[str, Any]:
        with self.lock:
            return {name: value for name, value in vars(self).items() if name != "lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        Shared.__init__(self, self.streams)

    def discard_buffer(self) -> None:
        """Forget the draws that were made and not yet handed out, if any are kept."""

    def _after_fork(self) -> None:
        # A thread that held the lock does not exist in the child. It may have left the buffer
        # half changed, and the generator's own lock held.
        interrupted = not self.lock.acquire(blocking=False)
        self.lock = threading.RLock()
        if interrupted or not self.streams.seeded:
            self.streams.restart()
            self.discard_buffer()


def _unlock_cached_properties() -> None:
    """Before Python 3.12, each holds a lock for its whole class while it computes a value."""
    prefix = __name__.partition(".")[0] + "."
    modules = [module for name, module in sys.modules.items() if name.startswith(prefix) and module]
    classes = {cls for module in modules for cls in vars(module).values() if isinstance(cls, type)}
    for cls in classes:
        for member in vars(cls).values():
            if isinstance(member, functools.cached_property):
                vars(member)["lock"] = threading.RLock()


def _after_fork() -> None:
    if sys.version_info < (3, 12):
        _unlock_cached_properties()
    for shared in list(_INSTANCES):
        shared._after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
