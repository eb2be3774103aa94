"""The value on which a density is called so that NumPy tells us what it computes."""

from __future__ import annotations

import functools
import math
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..arrays import HUGE, Array, Traced
from . import dispatch
from .conversions import Conversions
from .dispatch import FUNCTIONS, concrete, holds_symbol
from .lookup import Steps
from .rules import NAMES, RULES
from .storage import Memory, Storage, as_mask
from .tape import Tape

_BOOL, _FLOAT = np.dtype(bool), np.dtype(float)
# Other containers, such as np.matrix and masked arrays, have an arithmetic of their own.
_NUMBERS = (int, float, np.generic, list, tuple, range, np.memmap)
_METHODS = frozenset(
    "all any conj conjugate cumprod cumsum diagonal dot max mean min prod ravel repeat round "  # noqa: SIM905
    "squeeze std sum swapaxes take trace var".split()
)
_ATTRIBUTES: dict[str, Any] = {"real": np.real, "imag": np.imag, "flat": np.ravel}
# Operations that the listener is told of: on an integer axis, and on Python's numbers.
_COUNTING = ("floor_divide", "remainder", "power")
_RAISING = (*_COUNTING, "divide")
_MAKING_REAL = frozenset(
    (np.absolute, np.conjugate, np.real, np.imag, np.angle, np.iscomplexobj, np.linalg.norm)
)
_INDEX = "an index that depends on x"


def _is_series(value: Any) -> bool:
    return type(value).__name__ == "Series" and type(value).__module__.startswith("pandas")


def _attempted(method: Callable[..., Symbol]) -> Callable[..., Symbol]:
    """For a method that takes fewer options than an array's does."""

    def attempt(self: Symbol, *args: Any, **options: Any) -> Symbol:
        with self.tape.attempt(f".{method.__name__}"):
            return method(self, *args, **options)

    return attempt


class Symbol(Conversions, NDArrayOperatorsMixin):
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
    # Most symbols keep these.
    labels: Any = None
    is_array = False
    is_python = False

    def __init__(
        self, tape: Tape, number: int, boolean: bool = False, mask: int | None = None
    ) -> None:
        self.tape: Tape = tape
        self.storage = Storage(tape, Memory(number))
        self.dtype: np.dtype[Any] = _BOOL if boolean else _FLOAT
        self.mask = mask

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
    def size(self) -> Any:
        if self.mask is not None:
            return np.sum(Symbol(self.tape, self.mask, boolean=True))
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
            if type(value) is int and value > HUGE:
                number = self.lift(math.log(value)).apply("rounded").apply("exp")
            else:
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

    def fill(self, value: Any) -> None:
        self.overwrite(self.lift(value))

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, *inputs: Any, **options: Any) -> Any:
        result = None if options or method != "__call__" else self._of_doubles(ufunc, inputs)
        if result is None:
            result = dispatch.call_ufunc(self, ufunc, method, inputs, options)
        if ufunc in _MAKING_REAL:
            self.tape.listener.made_real(self.number)
        is_eager = self.tape.listener.branches_at_once and isinstance(result, Symbol)
        return bool(result) if is_eager and result.is_python and result.boolean else result

    def _of_doubles(self, ufunc: np.ufunc, inputs: tuple[Any, ...]) -> Symbol | None:
        """A short way for the commonest call, whose time counts in set-up. None for any other."""
        tape, name, numbers = self.tape, NAMES.get(ufunc), []
        if name is None or self.dtype is not _FLOAT:
            return None
        is_python = ufunc in dispatch.OPERATORS
        for value in inputs:
            kind = type(value)
            if kind is Symbol and value.dtype is _FLOAT and value.tape is tape:
                if value.mask is not None or value.labels is not None:
                    return None
                numbers.append(value.storage.read())
                is_python &= value.is_python
            elif kind is float or kind is int:
                numbers.append(tape.constant(value))
            elif kind is np.float64 or (kind is np.ndarray and value.dtype.kind in "if"):
                numbers.append(tape.constant(value))
                is_python = False
            else:
                return None
        result = Symbol(tape, tape.elementwise(name, tuple(numbers)), RULES[name].boolean)
        result.is_python = is_python
        has_digits = name in _COUNTING and tape[0].data is not None
        if has_digits or (is_python and name in _RAISING):
            tape.listener.computed(ufunc, [self.lift(value) for value in inputs], result)
        return result

    def _powered(self, base: Any, exponent: Any, power: Any) -> Any:
        """Python's ``**``, unlike NumPy's, gives a negative number a complex fractional power."""
        if isinstance(power, Symbol) and power.is_python and power.dtype.kind == "f":
            return self.tape.listener.powered(self.lift(base), self.lift(exponent), power)
        return power

    def __pow__(self, other: Any) -> Any:
        return self._powered(self, other, super().__pow__(other))

    def __rpow__(self, other: Any) -> Any:
        return self._powered(other, self, super().__rpow__(other))

    def __ipow__(self, other: Any) -> Any:
        return self**other if self.is_python else super().__ipow__(other)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if any(isinstance(arg, Traced) and not isinstance(arg, Symbol) for arg in args):
            return NotImplemented
        if function in _MAKING_REAL:
            self.tape.listener.made_real(self.number)
        return dispatch.call_function(self, function, args, options)

    def __array_namespace__(self, api_version: Any = None) -> Any:
        # With SCIPY_ARRAY_API set, SciPy asks this, and must hear what it hears of NumPy's arrays.
        return getattr(sys.modules.get("scipy._lib._array_api"), "np_compat", np)

    def _selected_by(self, key: Any) -> int | None:
        """The mask of ``self[key]``, if the key is one that depends on the point."""
        if not (isinstance(key, Symbol) and key.boolean) or key.is_fixed:
            return None
        if self.mask is not None and key.mask == self.mask:
            return self.tape.elementwise("minimum", (self.mask, key.number))
        return key.number if key.shape == self.unmasked().shape else None

    def __getitem__(self, key: Any) -> Symbol:
        key = as_mask(key)
        if (mask := self._selected_by(key)) is not None:
            return Symbol(self.tape, self.number, mask=mask).typed(self.dtype)
        if isinstance(key, Symbol) and key.varies and key.dtype.kind == "i":
            entry: Symbol = FUNCTIONS["look up"](self, key)
            return entry
        key = concrete(key, _INDEX)
        return self.viewed(lambda positions: positions[key])

    def __setitem__(self, key: Any, value: Any) -> None:
        key, value = as_mask(key), self.lift(value)
        if (mask := self._selected_by(key)) is not None:
            if value.mask != mask and value.ndim:
                raise self.tape.refuse("assignment through another mask")
            number = self.tape.elementwise("where", (key.number, value.number, self.number))
        else:
            index = self.tape.positions(self.unmasked().number)
            index[concrete(key, _INDEX)] = self.size + self.tape.positions(value.unmasked().number)
            number = self.tape.gather((self.number, value.number), index)
        self.overwrite(Symbol(self.tape, number, mask=self.mask).typed(value.dtype))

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
        # Unpickling asks for such names before the symbol has any attributes.
        if name.startswith("_"):
            raise AttributeError(name)
        if name in _METHODS:
            return functools.partial(getattr(np, name), self)
        if name in _ATTRIBUTES:
            return _ATTRIBUTES[name](self)
        if name == "values" and self.labels is not None:
            return self.to_numpy()
        number = int if self.dtype.kind == "i" else float
        exists = hasattr(np.ndarray, name) or hasattr(number, name) or self.labels is not None
        if exists:
            self.tape.refuse(f"the attribute .{name}")
        raise AttributeError(f"a traced array has no attribute {name!r}")
