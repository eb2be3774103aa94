"""The value on which a density is called so that NumPy tells us what it computes."""

from __future__ import annotations

import functools
import math
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..arrays import Array, Traced
from . import ufuncs
from .lookup import Steps
from .program import Program
from .rules import RULES
from .storage import Memory, Storage
from .tape import Tape

# NumPy's functions on whole arrays, and what stands in for each. Filled by functions.py.
FUNCTIONS: dict[Any, Callable[..., Any]] = {}

_BOOL, _FLOAT = np.dtype(bool), np.dtype(float)
# Other containers, such as np.matrix and masked arrays, have an arithmetic of their own.
_NUMBERS = (int, float, np.generic, list, tuple, range, np.memmap)
_METHODS = frozenset(
    "all any conj conjugate cumprod cumsum diagonal dot max mean min prod ravel repeat round "  # noqa: SIM905
    "squeeze std sum swapaxes take trace var".split()
)
_INDEX = "an index that depends on x"
_FLAT = frozenset((bool, int, float, str, np.float64, np.int64))


def holds_symbol(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return not _FLAT.issuperset(map(type, value)) and any(map(holds_symbol, value))
    return isinstance(value, Traced)


def _concrete(value: Any, what: str) -> Any:
    """Arguments with their symbols as arrays. ``what`` is refused if one depends on the point."""
    if isinstance(value, list | tuple) and holds_symbol(value):
        return (list if isinstance(value, list) else tuple)(_concrete(v, what) for v in value)
    return value.fixed(what)[()] if isinstance(value, Symbol) else value


def _natively(function: Any, what: str, args: Any, options: dict[str, Any]) -> Any:
    """A function that has no rule can still be applied to what does not depend on the point."""
    named = dict(zip(options, _concrete(list(options.values()), what), strict=True))
    return function(*_concrete(args, what), **named)


def _is_complex(value: Any) -> bool:
    return type(value) is complex or getattr(getattr(value, "dtype", None), "kind", "") == "c"


def _is_series(value: Any) -> bool:
    return type(value).__name__ == "Series" and type(value).__module__.startswith("pandas")


def _attempted(method: Callable[..., Symbol]) -> Callable[..., Symbol]:
    """For a method that takes fewer options than an array's does."""

    def attempt(self: Symbol, *args: Any, **options: Any) -> Symbol:
        with self.tape.attempt(f".{method.__name__}"):
            return method(self, *args, **options)

    return attempt


class Symbol(Traced, NDArrayOperatorsMixin):
    """An array whose values depend on the point.

    Attributes
    ----------
    mask : int or None
        ``x[mask]`` holds all of x and remembers the mask, since its length is not known. It can
        be computed with, summed, and assigned back through the same mask.
    labels : pandas.Index or None
        Set where the function would hold a pandas Series, which aligns by label and skips NaN.
    is_array : bool
        Whether a value with no axes may be a 0-d array, which unlike a number can change.
    is_python : bool
        Whether it may be one of Python's own numbers, as x is in code for one point.
    """

    __pandas_priority__ = 5000

    def __init__(
        self, tape: Tape, number: int, boolean: bool = False, mask: int | None = None
    ) -> None:
        self.tape: Tape = tape
        self.storage = Storage(tape, Memory(number))
        self.dtype: np.dtype[Any] = _BOOL if boolean else _FLOAT
        self.mask = mask
        self.labels: Any = None
        self.is_array = False
        self.is_python = False

    @property
    def number(self) -> int:
        return self.storage.read()

    @property
    def boolean(self) -> bool:
        return self.dtype.kind == "b"

    @property
    def shape(self) -> tuple[int, ...]:
        if self.mask is not None:
            raise self.tape.refuse("the length of x[mask], or reshaping or reducing it")
        return self.tape[self.number].shape

    @property
    def ndim(self) -> int:
        return len(self.shape) if self.mask is None else 1

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def T(self) -> Symbol:
        return self.transpose()

    @property
    def constant(self) -> Array | None:
        return self.tape.value(self.number)

    @property
    def varies(self) -> bool:
        """Whether the value depends on the point."""
        return self.tape.varies[self.number]

    @property
    def is_fixed(self) -> bool:
        """Whether this is an ordinary array that does not depend on the point."""
        return not self.varies and self.mask is None and self.labels is None

    def fixed(self, what: str) -> Array:
        """The value, which must not depend on the point: otherwise ``what`` is refused."""
        if not self.is_fixed:
            raise self.tape.refuse(what)
        value = self.constant
        if value is None:
            (values,) = Program(self.tape, [self.number]).evaluate(np.empty(0))
            value = np.broadcast_to(values[..., 0], self.shape)
        value = value.astype(self.dtype)
        value.flags.writeable = False  # a write would not reach the symbol
        return value

    def tape_type(self, dtype: np.dtype[Any]) -> np.dtype[Any]:
        """The dtype as which values of ``dtype`` are followed."""
        if dtype.kind == "u" or (dtype.kind == "i" and dtype.itemsize < 4):
            raise self.tape.refuse(f"arithmetic in {dtype}, which wraps around")
        return _FLOAT if dtype.kind == "f" else dtype

    def typed(self, dtype: np.dtype[Any]) -> Symbol:
        """A copy that holds the same numbers as ``dtype``."""
        copy = Symbol(self.tape, self.number, mask=self.mask)
        copy.dtype, copy.labels = self.tape_type(dtype), self.labels
        return copy

    def item(self, *index: Any) -> Symbol:
        """One element, as one of Python's numbers."""
        with self.tape.attempt(".item"):
            number = self.rearranged(lambda positions: positions.item(*index))
        number.is_python = True
        return number

    def tolist(self) -> Any:
        return [row.tolist() for row in self] if self.ndim else self.item()

    def fill(self, value: Any) -> None:
        self.overwrite(self.lift(value))

    def is_integer(self) -> Any:
        return np.floor(self) == self

    def lift(self, value: Any) -> Symbol:
        """Any operand as a symbol on the same tape."""
        if isinstance(value, Symbol):
            if value.tape is not self.tape:
                raise self.tape.refuse("a value kept from an earlier call")
            return value
        if isinstance(value, list | tuple) and holds_symbol(value):
            stacked: Symbol = FUNCTIONS[np.stack]([self.lift(item) for item in value])
            return stacked
        if type(value) in (int, float):
            number = Symbol(self.tape, self.tape.constant(value))
            number.dtype, number.is_python = np.dtype(type(value)), True
            return number
        plain = isinstance(value, _NUMBERS) or type(value) is np.ndarray
        if (
            not (plain or _is_series(value))
            or (array := np.asarray(value)).dtype.kind not in "biuf"
        ):
            raise self.tape.refuse(f"arithmetic with {type(value).__name__} values")
        symbol = Symbol(self.tape, self.tape.constant(array))
        symbol.dtype, symbol.labels = array.dtype, None if plain else value.index
        symbol.is_array = isinstance(value, np.ndarray)
        symbol.is_python = type(value) is bool
        return symbol

    def common_labels(self, *others: Symbol) -> Any:
        found = [operand.labels for operand in (self, *others) if operand.labels is not None]
        if not all(labels.equals(found[0]) for labels in found[1:]):
            raise self.tape.refuse("arithmetic between pandas Series with different indexes")
        return found[0] if found else None

    def apply(self, op: str, *others: Any, table: Any = None) -> Symbol:
        operands = [self, *map(self.lift, others)]
        masks = {operand.mask for operand in operands if operand.mask is not None}
        if masks and (len(masks) > 1 or any(o.mask is None and o.shape for o in operands)):
            raise self.tape.refuse("arithmetic between differently masked arrays")
        number = self.tape.elementwise(op, tuple(o.number for o in operands), table)
        result = Symbol(self.tape, number, RULES[op].boolean, masks.pop() if masks else None)
        result.labels = self.common_labels(*operands[1:])
        return result

    def unmasked(self) -> Symbol:
        """This, if it is an ordinary array."""
        if self.labels is not None:
            raise self.tape.refuse("indexing or reducing a pandas Series: try .to_numpy()")
        if self.mask is not None:
            raise self.tape.refuse("reshaping or reducing x[mask]")
        return self

    def rearranged(self, move: Callable[[Array], Any]) -> Symbol:
        """A copy, with whatever ``move`` does to the positions of the elements done to them."""
        index = move(self.tape.positions(self.unmasked().number))
        return Symbol(self.tape, self.tape.gather((self.number,), index)).typed(self.dtype)

    def viewed(self, move: Callable[[Array], Any], by_layout: bool = False) -> Symbol:
        """As `rearranged`, but a view where NumPy's is one.

        ``by_layout`` says that this depends on the order of the elements in memory.
        """
        result = self.unmasked().copy()
        source = self if self.shape or self.is_array else result
        result.storage, result.is_array = source.storage.moved(move)
        if by_layout and sum(length > 1 for length in self.shape) > 1:
            self.storage.memory.writable = result.storage.memory.writable = False
        return result

    def overwrite(self, value: Symbol) -> None:
        if not np.can_cast(value.dtype, self.dtype, "same_kind"):
            raise self.tape.refuse(f"writing {value.dtype} values into an array of {self.dtype}")
        if value.mask != self.mask and value.ndim:
            raise self.tape.refuse("assignment through another mask")
        self.storage.write(self.tape.broadcast(value.number, self.tape[self.number].shape))

    def step(self, edges: Array, values: Array) -> Symbol:
        return self.apply("steps", table=self.tape.table(Steps, edges, values))

    def _deliver(self, result: Symbol, out: Any) -> Symbol:
        if not isinstance(out, Symbol):
            raise self.tape.refuse("writing into an array that we cannot follow: make a new one")
        if out.ndim:
            out.overwrite(result)
            return out
        # `y = x; y += 1` leaves x alone if it is a number, and changes it if it is an array.
        result.is_array = out.is_array
        out.storage.memory.readable = not out.is_array
        return result

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, *inputs: Any, **options: Any) -> Any:
        if any(map(_is_complex, inputs)):
            return FUNCTIONS["complex call"](self.tape, ufunc, method, inputs, options)
        name = f"np.{ufunc.__name__}" + ("" if method == "__call__" else f".{method}")
        with self.tape.attempt(name):
            if "out" not in options and not (ufuncs.has_rule(ufunc) or ufunc in FUNCTIONS):
                what = f"the function {ufunc.__name__}"
                return _natively(getattr(ufunc, method), what, inputs, options)
            out, *_ = options.pop("out", (None,))
            chosen = options.pop("where", True)
            operands = [self.lift(value) for value in inputs]
            if (dtype := options.pop("dtype", None)) is not None:
                operands = [operand.astype(dtype) for operand in operands]
            if chosen is not True and (out is None or method != "__call__"):
                raise self.tape.refuse(f"{name} with where=")
            if method != "__call__":
                result = FUNCTIONS[method](ufunc, *operands, **options)
            elif ufunc in FUNCTIONS:
                result = FUNCTIONS[ufunc](*operands, **options)
            else:
                result = ufuncs.call(ufunc, operands, **options)
            result = result if chosen is True else np.where(chosen, result, out)
            return result if out is None else self._deliver(result, out)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if any(isinstance(arg, Traced) and not isinstance(arg, Symbol) for arg in args):
            return NotImplemented
        name = f"np.{function.__name__}"
        with self.tape.attempt(name):
            if function not in FUNCTIONS:
                return _natively(function, name, args, options)
            options = dict(options)
            out = options.pop("out", None)
            result = FUNCTIONS[function](*args, **options)
            return result if out is None else self._deliver(result, out)

    def __array_namespace__(self, api_version: Any = None) -> Any:
        # With SCIPY_ARRAY_API set, SciPy asks this, and must hear what it hears of NumPy's arrays.
        return getattr(sys.modules.get("scipy._lib._array_api"), "np_compat", np)

    def _is_selected_by(self, key: Any) -> bool:
        is_mask = isinstance(key, Symbol) and key.boolean and key.varies
        return is_mask and key.shape == self.unmasked().shape

    def __getitem__(self, key: Any) -> Symbol:
        if self._is_selected_by(key):
            return Symbol(self.tape, self.number, mask=key.number).typed(self.dtype)
        if isinstance(key, Symbol) and key.varies and key.dtype.kind == "i":
            entry: Symbol = FUNCTIONS["look up"](self, key)
            return entry
        key = _concrete(key, _INDEX)
        return self.viewed(lambda positions: positions[key])

    def __setitem__(self, key: Any, value: Any) -> None:
        value = self.lift(value)
        if self._is_selected_by(key):
            if value.mask != key.number and value.ndim:
                raise self.tape.refuse("assignment through another mask")
            number = self.tape.elementwise("where", (key.number, value.number, self.number))
        else:
            index = self.tape.positions(self.unmasked().number)
            index[_concrete(key, _INDEX)] = self.size + self.tape.positions(value.unmasked().number)
            number = self.tape.gather((self.number, value.number), index)
        self.overwrite(Symbol(self.tape, number).typed(value.dtype))

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("len() of unsized object")
        return self.shape[0]

    def __iter__(self) -> Iterator[Symbol]:
        return (self[i] for i in range(len(self)))

    @_attempted
    def copy(self) -> Symbol:
        copy = self.typed(self.dtype)
        copy.is_array = self.is_array
        return copy

    def __copy__(self, memo: Any = None) -> Symbol:
        return self.copy()

    __deepcopy__ = __copy__

    def to_numpy(self) -> Symbol:
        """Without labels, and sharing its elements."""
        bare = self.copy()
        bare.storage, bare.labels = self.storage, None
        return bare

    @_attempted
    def reshape(self, *shape: Any) -> Symbol:
        return self.viewed(lambda positions: positions.reshape(*shape), by_layout=True)

    def transpose(self, *axes: Any) -> Symbol:
        return self.viewed(lambda positions: positions.transpose(*axes))

    def clip(self, min: Any = None, max: Any = None, **options: Any) -> Any:
        return np.clip(self, min, max, **options)

    @_attempted
    def flatten(self) -> Symbol:
        return self.rearranged(np.ravel)

    @_attempted
    def astype(self, dtype: Any, copy: bool = True) -> Symbol:
        dtype = np.dtype(dtype)
        if dtype == self.dtype and not copy:
            return self
        if dtype == np.complex128:
            return FUNCTIONS["as complex"](self.tape, self)  # type: ignore[no-any-return]
        if dtype.kind == "b" and not self.boolean:
            converted: Symbol = self != 0
        elif dtype.kind == "i" and not self.boolean:
            converted = self.apply("trunc").typed(dtype)
            self.tape.listener.computed(np.trunc, [self], converted)
        elif dtype.kind in "bi" or dtype == _FLOAT:
            converted = self.typed(dtype)
        else:
            raise self.tape.refuse(f"conversion to {dtype}")
        converted.is_array = self.is_array
        return converted

    def __getattr__(self, name: str) -> Any:
        if name in _METHODS:
            return functools.partial(getattr(np, name), self)
        if name in ("real", "imag"):
            return getattr(np, name)(self)
        if name == "values" and self.labels is not None:
            return self.to_numpy()
        if not name.startswith("_") and (hasattr(np.ndarray, name) or self.labels is not None):
            self.tape.refuse(f"the attribute .{name}")
        raise AttributeError(f"a traced array has no attribute {name!r}")

    def __bool__(self) -> bool:
        if not self.varies:
            return bool(self.fixed("a branch on x[mask] or on a Series"))
        if self.size != 1:
            raise self.tape.refuse("a branch on an array of several values: try np.where")
        truth = (self if self.boolean else self != 0).rearranged(lambda p: p.reshape(()))
        taken = self.tape.listener.decide(truth.number)
        if taken is None:
            raise self.tape.refuse("a branch on x in code that we cannot follow")
        return taken

    def __float__(self) -> float:
        return float(self.fixed("a function that takes only a plain float"))

    def __index__(self) -> int:
        return self.fixed("use of x as a count or an index, as by range(k)").__index__()

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        value = self.fixed("a function that takes only a plain array")
        return np.array(value, dtype) if copy else np.asarray(value, dtype)

    def __hash__(self) -> int:
        return hash(self.fixed("use of x as a key, as a cache does").item())

    def __format__(self, specification: str) -> str:
        # As text it may be printed or logged; no number can be read back from it.
        return "<traced value>"

    def __divmod__(self, other: Any) -> Any:
        return self // other, self % other

    def __round__(self, digits: int | None = None) -> Any:
        return self.whole(np.rint) if digits is None else np.round(self, digits)

    def __trunc__(self) -> Symbol:
        return self.whole(np.trunc)

    def whole(self, rounding: Any) -> Symbol:
        """One of Python's integers, which have no limit."""
        return rounding(self.astype(float)).typed(np.dtype(int)).item()  # type: ignore[no-any-return]
