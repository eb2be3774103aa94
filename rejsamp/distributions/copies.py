"""Copies of SciPy's objects that are the same distribution, which their own pickles need not be.

``stats.Normal(mu=1)`` comes back as a standard normal, since its ``__new__`` looks at arguments
that pickle does not pass. A frozen ``poisson_binom`` loses the methods that it sets on itself.
"""

from __future__ import annotations

import types
from collections.abc import Callable
from typing import Any

import attrs


def is_a(obj: Any, *names: str) -> bool:
    """isinstance, for classes that SciPy does not export or that older releases lack."""
    return any(cls.__name__ in names and in_scipy(cls) for cls in type(obj).__mro__)


def in_scipy(definition: Any) -> bool:
    return str(getattr(definition, "__module__", "")).startswith("scipy.")


def is_newer_kind(obj: Any) -> bool:
    return is_a(obj, "ContinuousDistribution", "DiscreteDistribution")


def faithful(source: Any) -> Any:
    """What to put in a pickle or a deep copy for a true copy of ``source`` to come out."""
    return _stand_in(source, {}) if is_newer_kind(source) else _Call(_refrozen, (source,))


@attrs.frozen(eq=False)
class _Call:
    """Comes out as ``function(*args)``, with these attributes."""

    function: Callable[..., Any]
    args: tuple[Any, ...]
    attributes: dict[str, Any] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return self.function, self.args, self.attributes


def _stand_in(value: Any, made: dict[int, _Call]) -> Any:
    """Transformed distributions hold others, and bound methods of those and of themselves."""
    if isinstance(value, types.MethodType) and is_newer_kind(value.__self__):
        return _Call(getattr, (_stand_in(value.__self__, made), value.__name__))
    if type(value) is dict:
        return {key: _stand_in(item, made) for key, item in value.items()}
    if not is_newer_kind(value):
        return value
    if id(value) not in made:
        attributes: dict[str, Any] = {}
        made[id(value)] = _Call(_blank, (type(value),), attributes)
        attributes.update(_stand_in(vars(value), made))
    return made[id(value)]


def _blank(cls: type) -> Any:
    return object.__new__(cls)


def _refrozen(frozen: Any) -> Any:
    """A frozen class of a family's own may prepare its generator, so it is made anew."""
    if type(frozen).__name__.startswith("rv_") or not in_scipy(type(frozen)):
        return frozen
    return frozen.dist(*frozen.args, **frozen.kwds)
