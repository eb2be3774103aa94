"""Silence what a density says when it is probed far from its mass, in this thread alone.

`warnings.catch_warnings` swaps the filters of the whole process, so it has no place in a library
that threads may share. One filter is installed on import instead, and it matches a warning only
in a thread that is inside `quietly`.
"""

from __future__ import annotations

import contextlib
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import cast

import numpy as np
import scipy
from scipy import special

from ..errors import EnvelopeWarning, WeightWarning

# Before 1.16, one setting of `special.errstate` served the whole process.
_SPECIAL_IS_PER_THREAD = tuple(map(int, scipy.__version__.split(".")[:2])) >= (1, 16)


class _Thread(threading.local):
    is_quiet = False


_THREAD = _Thread()


class _WhileQuiet(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return _THREAD.is_quiet and category not in (EnvelopeWarning, WeightWarning)


class ProbingWarning(Warning, metaclass=_WhileQuiet):
    """To the filters, the base of every warning but our own that is given inside `quietly`."""


warnings.simplefilter("ignore", ProbingWarning)
_FILTER = ("ignore", None, ProbingWarning, None, 0)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Ignore floating-point errors, those of `scipy.special`, and other code's warnings.

    A filter that the program added after importing us comes first. It is overruled only while no
    other thread exists to see that. Otherwise it holds, and a warning that it turns into an
    exception counts as a numerical failure at that point.
    """
    with np.errstate(all="ignore"):
        if _THREAD.is_quiet:
            yield
            return
        alone = threading.active_count() == 1
        filters = cast("list[object]", warnings.filters)
        overrules = alone and filters[:1] != [_FILTER]
        loud = loud_special() if alone or _SPECIAL_IS_PER_THREAD else {}
        try:
            _THREAD.is_quiet = True
            if overrules:
                filters.insert(0, _FILTER)
            if loud:
                special.seterr(**dict.fromkeys(loud, "ignore"))
            yield
        finally:
            _THREAD.is_quiet = False
            if overrules and _FILTER in filters:  # the density may have reset them
                filters.remove(_FILTER)
            if loud:
                special.seterr(**loud)


def loud_special() -> dict[str, str]:
    """The errors of `scipy.special` that are not ignored. Lack of memory never should be."""
    actions = special.geterr()
    actions.pop("memory", None)
    if {*actions.values()} == {"ignore"}:  # Nearly always; and this is asked at every call.
        return {}
    return {kind: action for kind, action in actions.items() if action != "ignore"}


def floating_point_events(call: Callable[[], object]) -> set[str]:
    """Which of "overflow", "underflow", "divide by zero" and "invalid value" NumPy meets."""
    events: set[str] = set()
    with quietly(), np.errstate(all="call", call=lambda event, _: events.add(event)):
        call()
    return events
