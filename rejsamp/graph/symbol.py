"""The value on which a density is called so that NumPy tells us what it computes."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..arrays import Array, Traced
from . import ufuncs
from .lookup import Steps
from .rules import RULES
from .storage import Memory, Storage
from .tape import Tape

# NumPy's functions on whole arrays, and what stands in for each. Filled by functions.py.
FUNCTIONS: dict[Any, Callable[..., Any]] = {}

_BOOL, _FLOAT = np.dtype(bool), np.dtype(float)
# Other containers, such as np.matrix and masked arrays, have an arithmetic of their own.
_NUMBERS = (int, float, np.generic, list, tuple, range, np.memmap)
_METHODS = frozenset(
    "all any cumprod cumsum diagonal dot max mean min prod ravel repeat round squeeze std "  # noqa: SIM905
    "sum swapaxes take trace var".split()
)


def holds_symbol(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(holds_symbol(item) for item in value)
    return isinstance(value, Symbol)


def _is_series(value: Any) -> bool:
    return type(value).__name__ == "Series" and type(value).__module__.startswith("pandas")


def _refusal(what: str) -> Any:
    def refuse(self: Symbol, *args: Any, **options: Any) -> NoReturn:
        raise self.tape.refuse(what)

    return refuse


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

    def typed(self, dtype: np.dtype[Any]) -> Symbol:
        """A copy that holds the same numbers as ``dtype``."""
        if dtype.kind == "u" or (dtype.kind == "i" and dtype.itemsize < 4):
            raise self.tape.refuse(f"arithmetic in {dtype}, which wraps around")
        copy = Symbol(self.tape, self.number, mask=self.mask)
        copy.dtype, copy.labels = _FLOAT if dtype.kind == "f" else dtype, self.labels
        return copy

    def lift(self, value: Any) -> Symbol:
        """Any operand as a symbol on the same tape."""
        if isinstance(value, Symbol):
            if value.tape is not self.tape:
                raise self.tape.refuse("a value kept from an earlier call")
            return value
        if holds_symbol(value):
            stacked: Symbol = FUNCTIONS[np.stack]([self.lift(item) for item in value])
            return stacked
        if type(value) is int and abs(value) >= 2**63:
            value = float(value)
        plain = isinstance(value, _NUMBERS) or type(value) is np.ndarray
        if (
            not (plain or _is_series(value))
            or (array := np.asarray(value)).dtype.kind not in "biuf"
        ):
            raise self.tape.refuse(f"arithmetic with {type(value).__name__} values")
        symbol = Symbol(self.tape, self.tape.constant(array))
        symbol.dtype, symbol.labels = array.dtype, None if plain else value.index
        symbol.is_array = isinstance(value, np.ndarray)
        symbol.is_python = type(value) in (bool, int, float)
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
        return self.apply("steps", table=Steps(edges, values))

    def _deliver(self, result: Symbol, out: Any) -> Symbol:
        if not isinstance(out, Symbol):
            raise self.tape.refuse("writing into an ordinary array")
        if out.ndim:
            out.overwrite(result)
            return out
        # `y = x; y += 1` leaves x alone if it is a number, and changes it if it is an array.
        result.is_array = out.is_array
        out.storage.memory.readable = not out.is_array
        return result

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, *inputs: Any, **options: Any) -> Any:
        name = f"np.{ufunc.__name__}" + ("" if method == "__call__" else f".{method}")
        with self.tape.attempt(name):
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
        name = f"np.{function.__name__}"
        if function not in FUNCTIONS:
            raise self.tape.refuse(name)
        with self.tape.attempt(name):
            options = dict(options)
            out = options.pop("out", None)
            result = FUNCTIONS[function](*args, **options)
            return result if out is None else self._deliver(result, out)

    def _is_selected_by(self, key: Any) -> bool:
        return isinstance(key, Symbol) and key.boolean and key.shape == self.unmasked().shape

    def __getitem__(self, key: Any) -> Symbol:
        if self._is_selected_by(key):
            return Symbol(self.tape, self.number, mask=key.number).typed(self.dtype)
        return self.viewed(lambda positions: positions[key])

    def __setitem__(self, key: Any, value: Any) -> None:
        value = self.lift(value)
        if self._is_selected_by(key):
            if value.mask != key.number and value.ndim:
                raise self.tape.refuse("assignment through another mask")
            number = self.tape.elementwise("where", (key.number, value.number, self.number))
        else:
            index = self.tape.positions(self.unmasked().number)
            index[key] = self.size + self.tape.positions(value.unmasked().number)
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
        if not (dtype.kind in "bi" or dtype == _FLOAT) or not np.can_cast(self.dtype, dtype):
            raise self.tape.refuse(f"conversion to {dtype}")
        converted = self.typed(dtype)
        converted.is_array = self.is_array
        return converted

    def __getattr__(self, name: str) -> Any:
        if name in _METHODS:
            return functools.partial(getattr(np, name), self)
        if name == "real":
            return self
        if name == "values" and self.labels is not None:
            return self.to_numpy()
        if not name.startswith("_") and (hasattr(np.ndarray, name) or self.labels is not None):
            self.tape.refuse(f"the attribute .{name}")
        raise AttributeError(f"a traced array has no attribute {name!r}")

    __bool__ = _refusal("a Python branch on x (if, and, or, min, max): try np.where")
    __float__ = _refusal("conversion of x to a float, as math.exp does: try NumPy's functions")
    __index__ = _refusal("use of x as an index or a Python int")
    __round__ = __trunc__ = _refusal("Python's rounding of x: try np.round")
    __hash__ = _refusal("use of x as a key, as a cache does")
    __array__ = _refusal("conversion of x to an ordinary array, as scipy.stats does")
