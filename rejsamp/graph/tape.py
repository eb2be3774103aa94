"""The expression graph of a density at one point, as a list in which arguments come first."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..arrays import Array

# Beyond this, one round of bounds would take seconds.
MAX_NODES = 60_000
# The constants, tables and indices of one tape, in bytes.
MAX_BYTES = 2**29

# Operations whose result is 0 or 1, whatever their arguments are.
COMPARISONS = ("less", "less_equal", "equal")
PREDICATES = (*COMPARISONS, "isnan")

_SIMPLIFIED = frozenset(
    ("where", "equal", "negative", "add", "subtract", "multiply", "divide", "power")
)
_T = TypeVar("_T")


class Untraceable(Exception):
    """An operation that the graph cannot record. The message names it."""


class TooLarge(Untraceable):
    """A limit was passed, so no other way of tracing the function is worth trying."""


class Listener:
    """Follows a user's function while it is traced. This one stands for no function at all.

    Attributes
    ----------
    branches_at_once : bool
        Whether a comparison of Python's numbers must give `True` or `False` itself.
    """

    branches_at_once = False

    def decide(self, condition: int) -> bool | None:
        """The way that Python takes at a branch, or None if it must not branch."""
        return None

    def knows(self, condition: int) -> bool | None:
        """The value of a condition, if it has the same one in all elements and at all points."""
        return None

    def computed(self, operation: Any, operands: list[Any], result: Any) -> None:
        """Told of each ufunc and conversion to integers, and may raise as Python would."""

    def powered(self, base: Any, exponent: Any, power: Any) -> Any:
        """What ``**`` gives on Python's numbers, where NumPy would give ``power``."""
        return power

    def made_real(self, number: int) -> None:
        """Told of each value that goes where a complex one could give a real result."""

    def made_whole(self, value: Any) -> None:
        """Told of each conversion to Python's integers, and may raise as Python would."""

    def as_text(self, text: str) -> str:
        """What the function gets as the text of a value that depends on the point."""
        return text

    def is_formatting(self) -> bool:
        """Whether a number is wanted only by ``"%f" % x``, for text that will not be read."""
        return False

    def reduced(self, n_terms: int) -> None:
        """Told of each sum, product or extreme of values that depend on the point."""

    def defined_unless(self, condition: Any, error: Exception, value: Any) -> Any:
        """``value``, from a call that raises ``error`` where ``condition`` holds."""
        raise NotImplementedError

    def is_genuine(self, error: BaseException) -> bool:
        """Whether the function would raise this for a real point too."""
        return False

    def locate(self, what: str) -> str:
        """An obstacle, with its place in the user's code."""
        return what


class _Attempt:
    def __init__(self, tape: Tape, what: str) -> None:
        self.tape, self.what = tape, what

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        unexpected = isinstance(error, Exception) and not isinstance(error, Untraceable)
        if error is not None and unexpected and not self.tape.listener.is_genuine(error):
            raise self.tape.refuse(f"{self.what} with these arguments") from error


class Node(NamedTuple):
    """An elementwise rule's name, or one of the structural operations.

    ``input``; ``constant`` (data: its value); ``gather`` (indices into the flattened arguments,
    end to end); ``sum`` (axes); ``linear`` (a matrix applied to the flattened argument).
    """

    op: str
    args: tuple[int, ...]
    shape: tuple[int, ...]
    data: Any = None


def _key(op: str, args: tuple[int, ...], shape: tuple[int, ...], data: Any) -> tuple[Any, ...]:
    return op, args, shape, data.tobytes() if isinstance(data, np.ndarray) else data


def reachable(starts: Iterable[int], successors: Callable[[int], Iterable[int]]) -> set[int]:
    """The starts, their successors, and so on."""
    seen = set(starts)
    found = list(seen)
    for number in found:  # It grows meanwhile.
        for successor in successors(number):
            if successor not in seen:
                seen.add(successor)
                found.append(successor)
    return seen


class Tape:
    """Nodes by number. An expression that is recorded twice gets one number.

    Attributes
    ----------
    varies : list of bool
        For each node, whether it depends on the input.
    allowance : float
        How many more operations may be recorded, counting those that repeat earlier ones.
    capacity : float
        How many nodes the tape may hold.
    """

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.varies: list[bool] = []
        self.refusal: Untraceable | None = None
        self.listener = Listener()
        self.allowance, self.capacity = math.inf, float(MAX_NODES)
        self._numbers: dict[Any, int] = {}
        self._tables: dict[Any, Any] = {}
        self._n_bytes = 0

    def __getitem__(self, number: int) -> Node:
        return self.nodes[number]

    def __getstate__(self) -> dict[str, Any]:
        # The keys hold a second copy of all data.
        return {**vars(self), "_numbers": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._numbers = {_key(*node): number for number, node in enumerate(self.nodes)}

    def refuse(self, what: str, kind: type[Untraceable] = Untraceable) -> Untraceable:
        """``what`` names the obstacle, and may go on with a colon and a way round it."""
        error = kind(self.listener.locate(what))
        # Remembered, since the density may catch the exception and carry on down another path.
        self.refusal = self.refusal or kind(*error.args)
        return error

    def attempt(self, what: str) -> _Attempt:
        """Any failure inside counts as a refusal, so that a density cannot swallow it unseen."""
        return _Attempt(self, what)

    def table(self, kind: Callable[..., _T], *arrays: Any) -> _T:
        """``kind(*arrays)``, made once, so that look-ups in equal tables get one number."""
        doubles = [np.asarray(array, dtype=float) for array in arrays]
        key = (
            kind,
            *[(array.shape, hashlib.sha256(array.ravel().data).digest()) for array in doubles],
        )
        if key not in self._tables:
            self._spend(sum(array.nbytes for array in doubles))
            self._tables[key] = kind(*doubles)
        found: _T = self._tables[key]
        return found

    def too_long(self) -> Untraceable:
        what = f"a formula of more than {MAX_NODES:,} operations"
        return self.refuse(f"{what}: write its loops as sums over arrays", TooLarge)

    def _spend(self, n_bytes: int) -> None:
        self._n_bytes += n_bytes
        if self._n_bytes > MAX_BYTES:
            what = f"more than {MAX_BYTES >> 20} MB of data and indices"
            raise self.refuse(f"{what}: work on whole arrays, not element by element", TooLarge)

    def record(
        self, op: str, args: tuple[int, ...], shape: tuple[int, ...], data: Any = None
    ) -> int:
        if 0 in shape and op != "constant":
            return self.constant(np.empty(shape))
        if op in ("equal", "less_equal") and args[0] == args[1]:
            # Intervals cannot see that both are one value. Rewrites make this of floor(k) == k.
            missing = self.elementwise("isnan", args[:1])
            op, args = "equal", (missing, self.constant(0.0))
        key = _key(op, args, shape, data)
        number = self._numbers.get(key, len(self.nodes))
        self.allowance -= 1
        if self.allowance < 0 or number > self.capacity:
            raise self.too_long()
        if number == len(self.nodes):
            if shape and isinstance(data, np.ndarray):
                self._spend(data.nbytes)
                data = np.frombuffer(key[-1], data.dtype).reshape(data.shape)  # one copy, not two
            self._numbers[key] = number
            self.varies.append(any(map(self.varies.__getitem__, args)) or op == "input")
            self.nodes.append(Node(op, args, shape, data))
        return number

    def constant(self, value: Any) -> int:
        array = np.array(value, float, order="C")
        return self.record("constant", (), array.shape, array)

    def value(self, number: int) -> Array | None:
        node = self.nodes[number]
        return node.data if node.op == "constant" else None

    def is_all(self, number: int, value: float) -> bool:
        node = self.nodes[number]
        if node.op != "constant":
            return False
        return bool((node.data == value).all() if node.shape else float(node.data) == value)

    def elementwise(self, op: str, args: tuple[int, ...], data: Any = None) -> int:
        shape: tuple[int, ...] = ()
        for arg in args:
            if (other := self.nodes[arg].shape) and other != shape:
                shape = np.broadcast_shapes(shape, other) if shape else other
        simpler = self._simplify(op, args)
        if simpler is not None:
            return self.broadcast(simpler, shape)
        if op in ("add", "multiply") and args[0] > args[1]:
            args = args[::-1]
        return self.record(op, args, shape, data)

    def gather(self, args: tuple[int, ...], index: Array) -> int:
        index = np.array(index, dtype=np.intp, order="C")
        if all(self.nodes[arg].op == "constant" for arg in args):
            return self.constant(np.concatenate([self[arg].data.ravel() for arg in args])[index])
        only = self.nodes[args[0]]
        if len(args) == 1 and only.op == "gather":
            return self.gather(only.args, only.data.ravel()[index])
        if len(args) == 1 and np.array_equal(index, self.positions(args[0])):
            return args[0]
        return self.record("gather", args, index.shape, index)

    def positions(self, number: int) -> Array:
        shape = self.nodes[number].shape
        return np.arange(math.prod(shape)).reshape(shape)

    def broadcast(self, number: int, shape: tuple[int, ...]) -> int:
        if self.nodes[number].shape == shape:
            return number
        return self.gather((number,), np.broadcast_to(self.positions(number), shape))

    def ancestry(self, outputs: Iterable[int]) -> list[int]:
        """The outputs and all that they depend on, arguments first."""
        return sorted(reachable(outputs, lambda number: self.nodes[number].args))

    def subgraph(self, outputs: Iterable[int]) -> dict[int, Node]:
        """The nodes of the `ancestry`, by number."""
        return {number: self.nodes[number] for number in self.ancestry(outputs)}

    def _inside(self, number: int, op: str) -> int | None:
        node = self.nodes[number]
        return node.args[0] if node.op == op else None

    def _simplify(self, op: str, args: tuple[int, ...]) -> int | None:
        """Identities of real numbers that shorten the graph or tighten its bounds."""
        if op not in _SIMPLIFIED:
            return None
        a, b = args[0], args[-1]
        if op == "where" and (condition := self.value(a)) is not None:
            return args[1] if condition.all() else None if condition.any() else b
        if op == "equal" and self[a].op == self[b].op == "constant":
            return self.constant(self[a].data == self[b].data)
        if op == "negative":
            return self.constant(-self[a].data) if self[a].op == "constant" else self._inside(a, op)
        if op in ("add", "subtract") and self.is_all(b, 0):
            return a
        if op in ("multiply", "divide", "power") and self.is_all(b, 1):
            return a
        if (op == "add" and self.is_all(a, 0)) or (op == "multiply" and self.is_all(a, 1)):
            return b
        if (op == "power" and self.is_all(b, 2)) or (op == "multiply" and a == b):
            return self.elementwise("square", (a,))
        if op == "multiply":
            return self._regroup_square(a, b) or self._regroup_square(b, a)
        if op == "subtract":
            return self._near_one(a, b)
        if op == "divide" and self[b].op == "add":
            for one, other in (self[b].args, self[b].args[::-1]):
                if self.is_all(one, 1) and (u := self._inside(other, "exp")) is not None:
                    if a == other:
                        return self.elementwise("expit", (u,))
                    if self.is_all(a, 1):
                        return self.elementwise("expit", (self.elementwise("negative", (u,)),))
        return None

    def _regroup_square(self, product: int, x: int) -> int | None:
        """(c·x)·x as c·x², which intervals know to have one sign."""
        node = self.nodes[product]
        if node.op == "negative" and node.args == (x,):
            return self.elementwise("negative", (self.elementwise("square", (x,)),))
        if node.op == "multiply" and x in node.args:
            factor = node.args[node.args[0] == x]
            if self[factor].op == "constant":
                return self.elementwise("multiply", (factor, self.elementwise("square", (x,))))
        return None

    def _near_one(self, a: int, b: int) -> int | None:
        """Differences from 1 that cancel, in forms that do not."""
        if self[b].op == "multiply" and a in self[b].args:
            share = self[b].args[self[b].args[0] == a]
            if self[share].op == "expit":
                rest = self.elementwise("subtract", (self.constant(1.0), share))
                return self.elementwise("multiply", (a, rest))
        if self.is_all(b, 1) and (u := self._inside(a, "exp")) is not None:
            return self.elementwise("expm1", (u,))
        if self.is_all(a, 1):
            if (u := self._inside(b, "exp")) is not None:
                return self.elementwise("negative", (self.elementwise("expm1", (u,)),))
            for name in ("expit", "ndtr"):
                if (u := self._inside(b, name)) is not None:
                    return self.elementwise(name, (self.elementwise("negative", (u,)),))
        return None
