"""Text that is made from a symbol. It has no digits, so the function may report it but not read it.

Python offers no hook on the text that an f-string or ``%`` builds, so where it goes is read from
the bytecode. It is a report if all that is computed from it is raised, or thrown away as the result
of `print` is.
"""

from __future__ import annotations

import dis
import functools
import types
from collections.abc import Callable, Iterable
from typing import Any

from .origin import Origin, module_of, origin_of
from .shadow import Scope

# Operations that only load values or make one from others, by the start of their names.
_COMPUTING = (
    "BINARY_", "BUILD_", "CALL", "COMPARE_OP", "CONTAINS_OP", "CONVERT_VALUE", "DICT_MERGE",
    "EXTENDED_ARG", "FORMAT_", "IS_OP", "KW_NAMES", "LIST_EXTEND", "LOAD_", "NOP", "NOT_TAKEN",
    "PRECALL", "PUSH_NULL", "RESUME", "TO_BOOL", "UNARY_",
)  # fmt: skip
_DISCARDING = ("POP_TOP", "RAISE_VARARGS")
_RETURNING = ("RETURN_VALUE", "YIELD_VALUE")
_READING = (
    "contains eq ge getitem gt iter le lt ne".split(),  # noqa: SIM905
    "count endswith find index partition rfind rindex rsplit split startswith".split(),  # noqa: SIM905
)


def is_at_percent(frame: types.FrameType) -> bool:
    """Whether the operation in progress is ``%``."""
    done = (step for step in dis.get_instructions(frame.f_code) if step.offset <= frame.f_lasti)
    *_, step = done
    return step.opname == "BINARY_OP" and step.argrepr in ("%", "%=")


def is_only_reported(frames: Iterable[types.FrameType]) -> bool:
    """Of the result of the operation in progress. ``frames`` run from it outwards."""
    for frame in frames:
        if type(frame.f_globals) is not Scope:
            continue
        ends = _ends(frame.f_code, frame.f_lasti)
        if ends.issubset(_DISCARDING):
            return True
        # Whatever a library does with text, it shows only in the result of the call.
        is_users = origin_of(module_of(frame)) is Origin.USER
        if is_users and not ends.issubset(_DISCARDING + _RETURNING):
            return False
    return False


@functools.lru_cache(maxsize=1024)
def _ends(code: types.CodeType, offset: int) -> frozenset[str]:
    """The operations that take what is computed from the result at ``offset`` off the stack."""
    steps = list(dis.get_instructions(code))
    waiting = [(sum(step.offset <= offset for step in steps), 0)]
    ends, variables = set(), set()
    while waiting:
        end = _end(steps, *waiting.pop())
        if end.opname != "STORE_FAST":
            ends.add(end.opname)
        elif end.argval not in variables:
            variables.add(end.argval)
            for i, step in enumerate(steps):
                if "LOAD_FAST" in step.opname:
                    names = step.argval if isinstance(step.argval, tuple) else (step.argval,)
                    waiting += [(i + 1, n) for n, v in enumerate(names[::-1]) if v == end.argval]
    return frozenset(ends)


def _end(steps: list[dis.Instruction], i: int, above: int) -> dis.Instruction:
    """From step ``i`` on, follow the value that has ``above`` others over it on the stack."""
    while True:
        step = steps[i]
        if step.opname == "JUMP_FORWARD":
            i = sum(other.offset < step.argval for other in steps)
            continue
        above += dis.stack_effect(step.opcode, step.arg, jump=False)
        # A later argument may be a conditional expression, whose two ways meet again.
        is_about_others = above >= 0 and step.opname.startswith("POP_JUMP")
        if not (is_about_others or step.opname.startswith(_COMPUTING)):
            return step
        i, above = i + 1, max(above, 0)


def unreadable(text: str, refuse: Callable[[], Exception]) -> str:
    """The same text, for a call whose result is unused but which may keep it or look at it."""

    def read(*args: Any, **options: Any) -> Any:
        raise refuse()

    special, named = _READING
    methods = dict.fromkeys([*(f"__{name}__" for name in special), *named], read)
    same = {"__str__": lambda self: self, "__hash__": str.__hash__}
    made: str = type("str", (str,), methods | same)(text)
    return made
