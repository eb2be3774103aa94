"""Python's branches: run the function once for each path through it, and join the results.

``bool(symbol)`` follows a list of decisions. Past its end the first way is taken and the other is
put by for a later run. Ways that the support or earlier decisions rule out are not followed.
"""

from __future__ import annotations

import collections
import sys
import traceback
import types
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from ..graph.complex import Complex, as_complex
from ..graph.interval import Interval
from ..graph.program import Program
from ..graph.rules import undefined_where
from ..graph.symbol import Symbol
from ..graph.tape import PREDICATES, Listener, TooLarge, Untraceable, reachable
from . import exceptions
from .conditions import Box, is_plain, narrowed
from .integers import IntegerChecks
from .origin import Origin, foreign_frames, is_foreign, located, module_of, origin_of
from .powers import Powers
from .shadow import Scope
from .text import is_at_percent, is_only_reported, unreadable

# Every path is evaluated at every point, so many more would be slower than the function itself.
MAX_PATHS = 256
# Operations that give a number for NaN, and so can hide that the function would have raised.
_HIDING_NAN = ("where", *PREDICATES)

Decisions = tuple[tuple[int, bool], ...]


@attrs.define
class _Path:
    """One run: the decisions to repeat, those taken, and what they imply.

    Attributes
    ----------
    box : Box
        Holds every point that takes this path.
    partial : list of int
        Nodes that are NaN where the function would have raised.
    is_complex : bool
        Whether it has taken a fractional power of a negative number.
    """

    script: Decisions
    box: Box
    known: dict[int, bool]
    taken: Decisions = ()
    partial: list[int] = attrs.Factory(list)
    is_complex: bool = False


class Paths(Listener):
    """Follows the paths of one function.

    Attributes
    ----------
    replaces_function : bool
        Whether values must come from the graph. The trace is of one point, and a batch of points
        takes one way at a branch for all of them.
    reduced_sizes : set of int
        The numbers of terms in its sums, products and extremes of values that depend on x.
    """

    def __init__(self, x: Symbol, box: Interval, complex_powers: frozenset[int]) -> None:
        self.x, self.tape = x, x.tape
        self.replaces_function = False
        self.reduced_sizes: set[int] = set()
        self.integers = IntegerChecks(self.tape, box)
        self.powers = Powers(self.tape, complex_powers)
        self.watch = exceptions.Watch(self.check_handled)
        self._path = _Path((), Box(box.lo, box.hi), {})
        self._pending: collections.deque[Decisions] = collections.deque()
        self._n_paths = 0
        self._root: types.FrameType | None = None
        self._verdicts: dict[tuple[int, bytes, bytes], bool | None] = {}

    def explore(self, run: Callable[[], Any], undefined: Callable[[], Any]) -> Symbol:
        """What ``run`` returns, over all its paths; ``undefined()`` on those that raise."""
        outer = self._path, self._pending, self._n_paths, self._root
        self._root = self._root or sys._getframe()
        self._pending, self._n_paths = collections.deque([()]), 1
        leaves: dict[Decisions, Symbol | None] = {}
        try:
            while self._pending:
                script, start = self._pending.popleft(), outer[0]
                self._path = _Path(script, start.box, dict(start.known))
                value = self._outcome(run)
                if self._path.taken[: len(script)] != script:
                    raise self.tape.refuse("code that takes other branches when it is run again")
                leaves[self._path.taken] = value and self._guarded(value[0], undefined)
        finally:
            # A frame that was kept would keep all its callers' variables until a collection.
            self._path, self._pending, self._n_paths, self._root = outer
        return _joined(leaves, undefined)

    def separately(self, run: Callable[[], Any]) -> Symbol:
        """The result of a call that has no side effects, with its paths joined on the spot."""
        if self.is_caught():
            return self.x.lift(run())
        return self.partial(self.explore(run, lambda: np.sqrt(self.x.lift(-1.0))))

    def _outcome(self, run: Callable[[], Any]) -> Any:
        """The result in a list, or None if the function has none on this path."""
        try:
            value = run()
            outcome = None if value is None else [self.x.lift(value)]
        except Untraceable:
            raise (self.tape.refusal or sys.exception()) from None  # type: ignore[misc]
        except (Exception, SystemExit) as error:
            if not (self._path.taken and self.is_genuine(error)):
                raise self.tape.refusal or self._crash(error) from error
            outcome = None
        if self.tape.refusal:
            raise self.tape.refusal
        return outcome

    def _crash(self, error: BaseException) -> Untraceable:
        steps = [*traceback.walk_tb(error.__traceback__)][::-1]
        steps = [step for step in steps if is_foreign(step[0])]
        what = f"code that raised {type(error).__name__} ({str(error)[:80]})".replace(": ", ", ")
        self.tape.refusal = Untraceable(located(what, *map(list, zip(*steps, strict=True)))
                                        if steps else what)  # fmt: skip
        return self.tape.refusal

    def _guarded(self, value: Symbol, undefined: Callable[[], Symbol]) -> Symbol:
        """The value, made undefined where a call would have raised but its NaN has been lost."""
        if not self._path.partial:
            return value

        def passing_nan(number: int) -> tuple[int, ...]:
            return () if self.tape[number].op in _HIDING_NAN else self.tape[number].args

        reached = reachable([value.number], passing_nan)
        for number in sorted(set(self._path.partial) - reached):
            failed = np.any(np.isnan(Symbol(self.tape, number)))
            value = self.choose(failed, undefined(), value)
        return value

    def decide(self, condition: int) -> bool | None:
        caller = next(foreign_frames(self._root), None)
        is_copy = caller is None or type(caller.f_globals) is Scope
        if not is_copy and origin_of(module_of(caller)) is not Origin.USER:  # type: ignore[arg-type]
            return None
        return self.branch(condition)

    def branch(self, condition: int) -> bool:
        path = self._path
        if (taken := self.knows(condition)) is not None:
            return taken
        if len(path.taken) < len(path.script):
            taken = path.script[len(path.taken)][1]
        else:
            self._n_paths += 1
            if self._n_paths > MAX_PATHS:
                what = f"more than {MAX_PATHS} paths through its branches: try np.where on arrays"
                raise self.tape.refuse(what, TooLarge)
            taken, self.replaces_function = True, True
            self._pending.append((*path.taken, (condition, False)))
        path.taken += ((condition, taken),)
        path.known[condition] = taken
        path.box = narrowed(self.tape, path.box, condition, taken)
        return taken

    def knows(self, condition: int) -> bool | None:
        path = self._path
        if condition in path.known:
            return path.known[condition]
        key = (condition, path.box.low.tobytes(), path.box.high.tobytes())
        if key not in self._verdicts:
            self._verdicts[key] = self._judged(condition)
        return self._verdicts[key]

    def _judged(self, condition: int) -> bool | None:
        tape, box = self.tape, self._path.box
        if is_plain(tape, condition):
            possible = [
                way for way in (True, False) if not narrowed(tape, box, condition, way).is_empty
            ]
            return possible[0] if len(possible) == 1 else None
        if (value := tape.value(condition)) is not None:
            return True if value.all() else None if value.any() else False
        program = Program(tape, [condition])
        tape.allowance -= len(program)
        ((lo, hi, _),) = program.bound(Interval(*box))
        return True if (lo > 0).all() else False if (hi < 1).all() else None

    def choose(self, condition: Any, yes: Any, no: Any) -> Any:
        """``np.where``, without a jump if the condition is the same all along the path."""
        if not isinstance(condition, Symbol):
            condition = self.x.lift(np.asarray(condition, dtype=bool))
        known = self.knows(condition.number)
        if known is not None:
            shape = () if condition.mask is not None else condition.shape
            condition = self.x.lift(np.full(shape, known))
        return np.where(condition, yes, no)

    def is_caught(self) -> bool:
        """Whether an exception raised now might be handled by the function."""
        return any(map(exceptions.is_inside_try, foreign_frames(self._root)))

    def raise_if(self, condition: Any, error: Exception) -> None:
        condition = np.any(self.x.lift(condition))
        if self.branch(condition.number):
            raise exceptions.genuine(error)

    def defined_unless(self, condition: Any, error: Exception, value: Any) -> Any:
        mask = condition.mask
        if mask is not None:
            chosen, everywhere = (Symbol(self.tape, n, True) for n in (mask, condition.number))
            condition = chosen & everywhere
        if self.knows(condition.number) is False:
            return value
        if self.is_caught():
            self.raise_if(condition, error)
            return value
        missing = self.partial(undefined_where(condition))
        return value * np.exp(Symbol(self.tape, missing.number, mask=mask))

    def partial(self, value: Symbol) -> Symbol:
        """A value whose NaN stands for an exception."""
        self._path.partial.append(value.number)
        return value

    def computed(self, operation: Any, operands: list[Any], result: Any) -> None:
        self.integers.note(operation, operands, result)
        if result.is_python and operation in exceptions.RAISING_OPERATORS and self.is_caught():
            for condition, error in exceptions.of_operator(operation, operands, result):
                self.raise_if(condition, error)

    def made_whole(self, value: Any) -> None:
        if value.dtype.kind == "f" and self.is_caught():
            self.raise_if(np.isnan(value), ValueError("cannot convert float NaN to integer"))
            if self.knows(np.isinf(value).number) is not False:
                error = OverflowError("cannot convert float infinity to integer")
                self.raise_if(abs(value) > exceptions.OVERFLOW, error)

    def powered(self, base: Any, exponent: Any, power: Any) -> Any:
        if power.number not in self.powers.followed:
            self.powers.note(base, exponent, power, self._path.box, self.is_caught)
        elif base < 0 and exponent != np.floor(exponent):
            self._path.is_complex = True
            return as_complex(self.tape, base) ** exponent
        return power

    def is_stray(self, value: Any) -> bool:
        """Whether a value is complex because of such a power, and so has no real reading."""
        return self._path.is_complex and isinstance(value, Complex)

    def made_real(self, number: int) -> None:
        self.powers.made_real.add(number)

    def as_text(self, text: str) -> str:
        def refuse() -> Untraceable:
            return self.tape.refuse("text made from x that is read or kept: only print or log it")

        if not is_only_reported(foreign_frames(self._root)):
            raise refuse()
        return unreadable(text, refuse)

    def is_formatting(self) -> bool:
        frames = list(foreign_frames(self._root))
        return bool(frames) and is_at_percent(frames[0]) and is_only_reported(frames)

    def reduced(self, n_terms: int) -> None:
        self.reduced_sizes.add(n_terms)

    def is_genuine(self, error: BaseException) -> bool:
        return exceptions.is_genuine(error)

    def check_handled(self, error: BaseException | None) -> None:
        """Refuse if an exception that may be about to be handled was a symbol's doing."""
        if exceptions.is_about_a_symbol(error):
            self.tape.refuse(f"a call that takes only plain numbers ({error})".replace(": ", ", "))

    def locate(self, what: str) -> str:
        frames = list(foreign_frames(self._root))
        return located(what, frames, [frame.f_lineno for frame in frames])


def _joined(leaves: dict[Decisions, Symbol | None], undefined: Callable[[], Symbol]) -> Symbol:
    """The tree of decisions as nested choices, from its leaves up."""
    values = {path: undefined() if leaf is None else leaf for path, leaf in leaves.items()}
    forks = {path[:i]: path[i][0] for path in leaves for i in range(len(path))}
    choices: dict[int, tuple[Any, Symbol, Symbol]] = {}
    for path in sorted(forks, key=len, reverse=True):
        yes, no = (values[(*path, (forks[path], way))] for way in (True, False))
        condition: Any = Symbol(yes.tape, forks[path], boolean=True)
        # Where ways end in the same value, as after `and` and `or`, they share one choice.
        for way, inner, other in ((condition, yes, no), (~condition, no, yes)):
            if inner.number in choices:
                second, a, b = choices[inner.number]
                if other.number in (a.number, b.number):
                    second, kept = (second, a) if other.number == b.number else (~second, b)
                    condition, yes, no = way & second, kept, other
                    break
        if not yes.varies and no.varies:
            condition, yes, no = ~condition, no, yes
        values[path] = yes if yes.number == no.number else np.where(condition, yes, no)  # type: ignore[assignment]
        if yes.number != no.number:
            choices[values[path].number] = (condition, yes, no)
    return values[()]
