"""The value on which a density is called so that NumPy tells us what it computes."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..arrays import Array, Traced
from .lookup import Steps
from .rules import COMPOSED, NAMES, RULES
from .tape import Tape

# NumPy's functions on whole arrays, and what stands in for each. Filled by functions.py.
FUNCTIONS: dict[Any, Callable[..., Any]] = {}

_ON_BOOLEANS = {
    np.add: np.logical_or,
    np.multiply: np.logical_and,
    np.bitwise_or: np.logical_or,
    np.bitwise_and: np.logical_and,
    np.bitwise_xor: np.logical_xor,
    np.invert: np.logical_not,
}
_METHODS = ["all", "any", "clip", "copy", "dot", "max", "mean", "min", "prod", "ravel", "squeeze", "std", "sum", "swapaxes", "transpose", "var"]


def holds_symbol(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(holds_symbol(item) for item in value)
    return isinstance(value, Symbol)


class Symbol(Traced, NDArrayOperatorsMixin):
    """An array whose values depend on the point.

    ``x[mask]`` keeps x's shape and remembers the mask, since its length is not known; it can be
    computed with, and assigned back through the same mask.
    """

    __pandas_priority__ = 5000

    def __init__(
        self, tape: Tape, number: int, boolean: bool = False, mask: int | None = None
    ) -> None:
        self.tape = tape
        self.number = number
        self.boolean = boolean
        self.mask = mask

    @property
    def shape(self) -> tuple[int, ...]:
        return self.tape[self.number].shape

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(bool if self.boolean else float)

    @property
    def T(self) -> Symbol:
        return self.rearranged(np.transpose)

    @property
    def constant(self) -> Array | None:
        return self.tape.value(self.number)

    def lift(self, value: Any) -> Symbol:
        """Any operand as a symbol on the same tape."""
        if isinstance(value, Symbol):
            if value.tape is not self.tape:
                raise self.tape.refuse("a value kept from an earlier call")
            return value
        if holds_symbol(value):
            stacked: Symbol = FUNCTIONS[np.stack]([self.lift(item) for item in value])
            return stacked
        array = np.asarray(value)
        if array.dtype.kind not in "biuf" or isinstance(value, np.ma.MaskedArray):
            raise self.tape.refuse(f"arithmetic with {type(value).__name__} values")
        return Symbol(self.tape, self.tape.constant(array), array.dtype.kind == "b")

    def apply(self, op: str, *others: Any, table: Any = None) -> Symbol:
        operands = [self, *map(self.lift, others)]
        masks = {operand.mask for operand in operands if operand.mask is not None}
        if masks and (len(masks) > 1 or any(o.mask is None and o.shape for o in operands)):
            raise self.tape.refuse("arithmetic between differently masked arrays")
        number = self.tape.elementwise(op, tuple(o.number for o in operands), table)
        values = operands[1:] if op == "where" else operands
        boolean = RULES[op].boolean or (
            op in ("minimum", "maximum", "where") and all(o.boolean for o in values)
        )
        return Symbol(self.tape, number, boolean, masks.pop() if masks else None)

    def unmasked(self) -> Symbol:
        if self.mask is not None:
            raise self.tape.refuse("reshaping or reducing x[mask]")
        return self

    def rearranged(self, move: Callable[[Array], Any]) -> Symbol:
        """Whatever ``move`` does to the positions of the elements, done to the elements."""
        index = move(self.tape.positions(self.unmasked().number))
        return Symbol(self.tape, self.tape.gather((self.number,), index), self.boolean)

    def step(self, edges: Array, values: Array) -> Symbol:
        return self.apply("steps", table=Steps(edges, values))

    def _become(self, other: Symbol) -> Symbol:
        self.number = self.tape.broadcast(other.number, self.shape or other.shape)
        self.boolean = self.boolean and other.boolean
        return self

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, *inputs: Any, **options: Any) -> Any:
        (out,) = options.pop("out", (None,))
        chosen = options.pop("where", True)
        if options.get("dtype", float) in (float, np.float64, None):
            options.pop("dtype", None)
        operands = [self.lift(value) for value in inputs]
        if method != "__call__" and (method in FUNCTIONS):
            result = FUNCTIONS[method](ufunc, *operands, **options)
        elif method != "__call__" or options:
            raise self.tape.refuse(f"np.{ufunc.__name__}.{method} with these arguments")
        else:
            result = self._call(ufunc, operands)
        if out is None and chosen is True:
            return result
        if not isinstance(out, Symbol):
            raise self.tape.refuse("writing into an ordinary array")
        result = result if chosen is True else np.where(chosen, result, out)
        # A number is immutable: `y = x; y += 1` must leave x alone.
        return out._become(result) if out.shape else result

    def _call(self, ufunc: np.ufunc, operands: list[Symbol]) -> Any:
        if ufunc in _ON_BOOLEANS and all(operand.boolean for operand in operands):
            ufunc = _ON_BOOLEANS[ufunc]
        if ufunc in NAMES:
            return operands[0].apply(NAMES[ufunc], *operands[1:])
        composed = COMPOSED.get(ufunc) or FUNCTIONS.get(ufunc)
        if composed is None:
            raise self.tape.refuse(f"the function {ufunc.__name__}")
        return composed(*operands)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function not in FUNCTIONS:
            raise self.tape.refuse(f"np.{function.__name__}")
        return FUNCTIONS[function](*args, **options)

    def __getitem__(self, key: Any) -> Symbol:
        if isinstance(key, Symbol) and key.boolean and key.shape == self.unmasked().shape:
            return Symbol(self.tape, self.number, self.boolean, key.unmasked().number)
        return self.rearranged(lambda positions: positions[key])

    def __setitem__(self, key: Any, value: Any) -> None:
        value = self.lift(value)
        if isinstance(key, Symbol) and key.boolean and key.shape == self.shape:
            if value.mask != key.number and (value.shape or value.mask is not None):
                raise self.tape.refuse("assignment through another mask")
            self._become(key.apply("where", Symbol(self.tape, value.number, value.boolean), self))
        else:
            index = self.tape.positions(self.unmasked().number)
            index[key] = self.size + self.tape.positions(value.unmasked().number)
            self.number = self.tape.gather((self.number, value.number), index)

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("len() of unsized object")
        return self.unmasked().shape[0]

    def __iter__(self) -> Iterator[Symbol]:
        return iter([self[i] for i in range(len(self))])

    def reshape(self, *shape: Any) -> Symbol:
        return self.rearranged(lambda positions: positions.reshape(*shape))

    def flatten(self) -> Symbol:
        return self.reshape(-1)

    def astype(self, dtype: Any, copy: bool = True) -> Symbol:
        dtype = np.dtype(dtype)
        if dtype != np.float64 and not (self.boolean and dtype.kind in "iub"):
            raise self.tape.refuse(f"conversion to {dtype}")
        return Symbol(self.tape, self.number, dtype.kind == "b", self.mask)

    def __getattr__(self, name: str) -> Any:
        if name in _METHODS:
            return lambda *args, **options: FUNCTIONS[getattr(np, name)](self, *args, **options)
        raise AttributeError(f"a traced array has no attribute {name!r}")

    def __bool__(self) -> NoReturn:
        raise self.tape.refuse("a Python branch on x (if, and, or, min, max): try np.where")

    def __float__(self) -> NoReturn:
        raise self.tape.refuse(
            "conversion of x to a float, as math.exp does: try NumPy's functions"
        )

    def __index__(self) -> NoReturn:
        raise self.tape.refuse("use of x as an index or a Python int")

    def __array__(self, *args: Any, **options: Any) -> NoReturn:
        raise self.tape.refuse("conversion of x to an ordinary array, as scipy.stats does")
