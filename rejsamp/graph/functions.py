"""NumPy's functions on whole arrays, expressed in the graph's few structural operations.

To add one, add an entry to the table at the end. It takes only the arguments that it honours:
any other makes the call untraceable.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from ..arrays import HUGE
from . import reductions
from .dispatch import FUNCTIONS
from .lookup import Lines
from .reductions import accumulate, lifted, reduction
from .rules import rounded
from .storage import Positions
from .symbol import Symbol


def _array(x: Any) -> Symbol:
    """A new array, as opposed to a number or a Series."""
    array: Symbol = x.to_numpy().copy()
    array.is_array = True
    return array


def _joining(function: Any) -> Callable[..., Symbol]:
    def join(parts: Any, axis: Any = ...) -> Symbol:
        symbols = [part.unmasked() for part in lifted(*parts)]
        tape = symbols[0].tape
        starts = np.cumsum([0] + [symbol.size for symbol in symbols])
        positions = [tape.positions(s.number) + n for s, n in zip(symbols, starts, strict=False)]
        index = function(positions) if axis is ... else function(positions, axis)
        joined = Symbol(tape, tape.gather(tuple(s.number for s in symbols), index))
        return joined.typed(np.result_type(*(symbol.dtype for symbol in symbols)))

    return join


def _moving(function: Any) -> Callable[..., Symbol]:
    def move(x: Symbol, *args: Any, **options: Any) -> Symbol:
        if any(isinstance(arg, str) and arg in "AKak" for arg in (*args, *options.values())):
            raise x.tape.refuse("an order of elements that depends on their place in memory")
        by_layout = function in (np.ravel, np.reshape)
        return x.viewed(lambda p: function(p, *args, **options), by_layout)

    return move


def _nonzero(x: Any) -> tuple[Any, ...]:
    if x.is_fixed:
        return np.nonzero(x.fixed("np.nonzero"))
    if x.ndim != 1:
        raise x.tape.refuse("the positions from np.where(mask): use the mask itself")
    return (Positions(x.copy() if x.boolean else x != 0),)


def _where(condition: Any, a: Any, b: Any) -> Symbol:
    condition, a, b = lifted(condition, a, b)
    chosen = (condition if condition.boolean else condition != 0).apply("where", a, b)
    return _array(chosen.typed(np.result_type(a.dtype, b.dtype)))


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = np.where(condition, choice, default)
    return default


def _piecewise(x: Any, condlist: Any, funclist: Any, *args: Any, **options: Any) -> Any:
    single = not isinstance(condlist, list | tuple) and np.ndim(condlist) == np.ndim(x)
    x, *conditions = lifted(x, *([condlist] if single else condlist))
    conditions = [condition if condition.boolean else condition != 0 for condition in conditions]
    pieces, y = list(zip(conditions, funclist, strict=False)), _filled(x, 0)
    if len(funclist) > len(conditions):
        # The last piece goes everywhere first, so that no cell seems to fall between pieces.
        pieces.insert(0, (x.lift(np.ones(x.shape, bool)), funclist[-1]))
    for condition, piece in pieces:
        y[condition] = piece(x[condition], *args, **options) if callable(piece) else piece
    return y


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    low, high = a_min if min is None else min, a_max if max is None else max
    x = a if low is None else np.maximum(a, low)
    return (x if high is None else np.minimum(x, high)).copy()


def _round(x: Any, decimals: int = 0) -> Any:
    if x.dtype.kind != "f":
        raise x.tape.refuse("np.round of integers")
    scale = 10.0 ** abs(decimals)
    return np.rint(x * scale) / scale if decimals >= 0 else np.rint(x / scale) * scale


def _nan_to_num(x: Any, *, nan: float = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    y = np.clip(x, -HUGE, HUGE)
    y = y if posinf is None else np.where(x == np.inf, posinf, y)
    y = y if neginf is None else np.where(x == -np.inf, neginf, y)
    return np.where(np.isnan(x), nan, y)


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    x, xp, fp = lifted(x, xp, fp)
    xp = xp.fixed("np.interp on knots that depend on x")
    if x.is_fixed and fp.varies and left is right is None:
        weights = [np.interp(x.fixed("np.interp"), xp, row) for row in np.eye(len(xp))]
        return np.stack(weights, axis=-1) @ fp
    fp = fp.fixed("np.interp at x in a table that depends on x")
    x, table = x.to_numpy(), x.tape.table(Lines, xp, fp)
    if not table.is_regular():
        raise x.tape.refuse("np.interp on a table that is not finite and increasing")
    y = x.apply("lines", table=table)
    y = y if left is None else np.where(x < table.knots[0], left, y)
    return (y if right is None else np.where(x > table.knots[-1], right, y)).astype(float)


def _polyval(p: Any, x: Any) -> Any:
    x, y, *rest = lifted(x, *p)
    if not rest:
        return y * _filled(x, 1)
    return functools.reduce(lambda total, coefficient: total * x + coefficient, rest, y)


def _sinc(x: Any) -> Any:
    angle = x.to_numpy() * rounded(x.lift(np.pi))
    # Here the series is off by less than a rounding, and so are its first two derivatives.
    series = rounded(1 - angle**2 / 6 + angle**4 / 120)
    return np.clip(np.where(abs(x) < 1e-5, series, np.sin(angle) / angle), -1, 1)


def _difference(x: Any, n: int = 1, axis: int = -1) -> Any:
    x = x.to_numpy()
    for _ in range(n):
        later, earlier = np.delete(x, 0, axis), np.delete(x, -1, axis)
        x = later != earlier if x.boolean else later - earlier
    return x


def _average(x: Any, axis: Any = None, weights: Any = None) -> Any:
    if weights is None:
        return np.mean(x.to_numpy(), axis)
    x, weights = lifted(x, weights)
    if weights.shape != x.shape:
        x, axis = np.moveaxis(x, axis, -1), -1
    return np.sum(x * weights, axis) / np.sum(weights, axis)


def _filled(x: Any, fill_value: Any, dtype: Any = None) -> Any:
    if dtype is not None and np.dtype(dtype).kind == "c":
        return _filled(x, 0.0, float) + complex(fill_value)
    zeros = np.zeros(x.tape[x.number].shape, bool)
    filled = x.lift(zeros).astype(x.dtype if dtype is None else dtype)
    filled.mask = x.mask
    value = x.lift(fill_value)
    if value.constant is not None:
        value = x.lift(value.constant.astype(filled.dtype))
    filled.overwrite(value)
    return _array(filled)


def _copyto(dst: Symbol, src: Any, *, where: Any = True) -> None:
    dst.overwrite(_where(where, dst.lift(src), dst))


def _put_mask(a: Symbol, mask: Any, values: Any) -> None:
    a, mask, values = lifted(a, mask, values)
    if values.mask is None and values.size == 1:
        values = values.reshape(())
    elif values.mask != mask.number:
        raise a.tape.refuse("np.place or np.putmask with several values")
    a[mask] = values


def _broadcast_arrays(*arrays: Any) -> tuple[Any, ...]:
    shape = np.broadcast_shapes(*map(np.shape, arrays))
    return tuple(np.broadcast_to(array, shape) for array in lifted(*arrays))


def look_up(table: Symbol, index: Symbol) -> Any:
    """``table[index]``, for a vector of constants and integers that depend on the point."""
    values, n = table.fixed("an index that depends on x, into values that do too"), len(table)
    if values.ndim != 1:
        raise table.tape.refuse("an index that depends on x, into a matrix")
    listener, index = table.tape.listener, index.astype(float)
    outside = (index < -n) | (index >= n)
    if listener.knows((index < 0).number) is not False:
        index = np.where(index < 0, index + n, index)  # type: ignore[assignment]
    entry = index.step(np.arange(1, n), values)
    return listener.defined_unless(outside, IndexError("index out of range"), entry).typed(
        table.dtype
    )


def _search_sorted(a: Any, v: Any, side: str = "left") -> Any:
    a, v = lifted(a, v)
    edges = a.fixed("np.searchsorted in values that depend on x").astype(float)
    if not np.all(edges[:-1] <= edges[1:]):
        raise v.tape.refuse("a search in values that are not increasing")
    edges = {"left": np.nextafter(edges, np.inf), "right": edges}[side]
    return v.step(edges, np.arange(len(edges) + 1)).typed(np.dtype(np.intp))


def _is_close(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    return (a == b) | ((abs(a - b) <= atol + rtol * np.abs(b)) & np.isfinite(b))


def _trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Any:
    y, widths = lifted(y, dx if x is None else np.diff(x, axis=axis if np.ndim(x) > 1 else -1))
    y, widths = (FUNCTIONS[np.moveaxis](a, axis, -1) if a.ndim > 1 else a for a in (y, widths))
    return np.sum(widths * (y[..., 1:] + y[..., :-1]) / 2, axis=-1)


def _linspace(start: Any, stop: Any, num: int = 50, endpoint: bool = True) -> Any:
    shares = np.linspace(0, 1, num, endpoint=endpoint)
    return start + np.multiply.outer(shares, stop - start)


def _insert(arr: Any, obj: Any, values: Any, axis: Any = None) -> Symbol:
    def insert(positions: list[Any]) -> Any:
        return np.insert(positions[0], obj, positions[1], axis)

    arr, values = lifted(arr, values)
    return _joining(insert)([arr, values.astype(arr.dtype)])


def _diagonal_matrix(v: Symbol) -> Any:
    return np.diagonal(v) if v.ndim == 2 else np.where(np.eye(len(v), dtype=bool), v, 0)


def _outer(ufunc: Any, a: Symbol, b: Symbol) -> Any:
    return ufunc(a[(..., *[None] * b.ndim)], b.unmasked())


FUNCTIONS.update(
    {
        "reduce": reductions.reduce,
        "accumulate": accumulate,
        "outer": _outer,
        "look up": look_up,
        np.sum: reduction(np.add),
        np.prod: reduction(np.multiply),
        np.max: reduction(np.maximum),
        np.amax: reduction(np.maximum),
        np.min: reduction(np.minimum),
        np.amin: reduction(np.minimum),
        np.all: reduction(np.logical_and),
        np.any: reduction(np.logical_or),
        np.cumsum: lambda x, axis=None: accumulate(np.add, x, axis),
        np.cumprod: lambda x, axis=None: accumulate(np.multiply, x, axis),
        np.mean: reductions.mean,
        np.average: _average,
        np.var: reductions.variance,
        np.std: lambda *args, **options: np.sqrt(reductions.variance(*args, **options)),
        np.linalg.norm: reductions.norm,
        np.matmul: reductions.matmul,
        np.dot: reductions.dot,
        np.inner: lambda a, b: reductions.dot(a, np.transpose(b)),
        np.outer: lambda a, b: np.multiply.outer(*(part.flatten() for part in lifted(a, b))),
        np.einsum: reductions.einsum,
        np.trace: lambda x: np.sum(np.diagonal(x), axis=-1),
        np.diff: _difference,
        np.append: lambda arr, values, axis=None: FUNCTIONS[np.concatenate]([arr, values], axis),
        np.where: lambda *args: _where(*args) if args[1:] else _nonzero(*args),
        np.nonzero: _nonzero,
        np.flatnonzero: lambda x: _nonzero(x)[0],
        np.select: _select,
        np.piecewise: _piecewise,
        np.copyto: _copyto,
        np.place: _put_mask,
        np.putmask: _put_mask,
        np.extract: lambda condition, arr: lifted(arr, condition)[0][condition],
        np.broadcast_arrays: _broadcast_arrays,
        np.searchsorted: _search_sorted,
        np.digitize: lambda x, bins, right=False: _search_sorted(
            bins, x, "left" if right else "right"
        ),
        np.linspace: _linspace,
        np.allclose: lambda *args, **options: np.all(_is_close(*args, **options)),
        np.vdot: lambda a, b: reductions.dot(*(part.flatten() for part in lifted(a, b))),
        np.insert: _insert,
        np.isin: lambda x, values: np.any(np.equal.outer(x, np.ravel(values)), axis=-1),
        np.isclose: _is_close,
        np.isneginf: lambda x: x == -np.inf,
        np.isposinf: lambda x: x == np.inf,
        np.count_nonzero: lambda x, axis=None: np.sum(x != 0, axis),
        np.nansum: lambda x, axis=None: np.sum(np.where(np.isnan(x), 0.0, x), axis),
        np.diag: _diagonal_matrix,
        np.result_type: lambda *parts: np.result_type(
            *(p.dtype if isinstance(p, Symbol) else p for p in parts)
        ),
        np.iscomplexobj: lambda x: False,
        np.clip: _clip,
        np.round: _round,
        np.around: _round,
        np.nan_to_num: _nan_to_num,
        np.interp: _interp,
        np.polyval: _polyval,
        np.sinc: _sinc,
        np.i0: lambda x: _array(special.i0(x)),
        np.real: lambda x: x.to_numpy(),
        np.imag: lambda x: _filled(x, 0),
        np.copy: _array,
        np.shape: lambda x: x.shape,
        np.ndim: lambda x: x.ndim,
        np.size: lambda x: x.size,
        np.zeros_like: lambda x, dtype=None: _filled(x, 0, dtype),
        np.ones_like: lambda x, dtype=None: _filled(x, 1, dtype),
        np.empty_like: lambda x, dtype=None: _filled(x, 0, dtype),
        np.full_like: _filled,
    }
)
for _name in {"trapezoid", "trapz"} & vars(np).keys():
    FUNCTIONS[getattr(np, _name)] = _trapezoid
for _join in (np.stack, np.concatenate, np.hstack, np.vstack, np.column_stack):
    FUNCTIONS[_join] = _joining(_join)
for _name in (  # noqa: SIM905
    "atleast_1d atleast_2d broadcast_to delete diagonal expand_dims flip moveaxis ravel repeat "
    "reshape roll squeeze swapaxes take tile transpose"
).split():
    FUNCTIONS[getattr(np, _name)] = _moving(getattr(np, _name))
