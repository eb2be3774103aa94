"""NumPy's functions on whole arrays, expressed in the graph's few structural operations."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from .lookup import Lines
from .rules import rounded
from .symbol import FUNCTIONS, Symbol, holds_symbol


def _lifted(*values: Any) -> list[Symbol]:
    first: Any = values
    while not isinstance(first, Symbol):
        first = next(item for item in first if holds_symbol(item))
    return [first.lift(value) for value in values]


def as_symbol(value: Any) -> Symbol:
    return _lifted(value)[0]


def _axes(x: Symbol, axis: Any) -> tuple[int, ...]:
    every = np.arange(x.ndim)
    return tuple(sorted(np.atleast_1d(every if axis is None else every[np.array(axis)]).tolist()))


def reduce(ufunc: np.ufunc, x: Symbol, axis: Any = 0, keepdims: bool = False) -> Symbol:
    axes = _axes(x, axis)
    if x.mask is not None and ufunc is np.add and len(axes) == x.ndim:
        x = Symbol(x.tape, x.mask, True).apply("where", Symbol(x.tape, x.number), 0.0)
    kept = tuple(length for i, length in enumerate(x.unmasked().shape) if i not in axes)
    n_terms = math.prod(x.shape[i] for i in axes)
    if ufunc is np.add and n_terms > 1:
        result = Symbol(x.tape, x.tape.record("sum", (x.number,), kept, axes))
    elif n_terms == 0:
        result = x.lift(np.full(kept, ufunc.identity))
    else:
        # Halving keeps the graph shallow, and needs no rule beyond the ufunc's own.
        result = x.rearranged(lambda p: np.moveaxis(p, axes, range(len(axes))).reshape(-1, *kept))
        odd_ones = []
        while len(result) > 1:
            half = len(result) // 2
            if len(result) % 2:
                odd_ones.append(result[-1])
            result = ufunc(result[:half], result[half : 2 * half])
        result = result[0]
        for term in odd_ones:
            result = ufunc(result, term)
        if ufunc is np.add:
            result = result.astype(float)
    return result.rearranged(lambda p: np.expand_dims(p, axes)) if keepdims else result


def _reduction(ufunc: np.ufunc, truth: bool = False) -> Callable[..., Symbol]:
    def reduction(x: Any, axis: Any = None, *, keepdims: bool = False) -> Symbol:
        return reduce(ufunc, x != 0 if truth and not x.boolean else x, axis, keepdims)

    return reduction


def _mean(x: Any, axis: Any = None, *, keepdims: bool = False, ddof: int = 0) -> Any:
    n_terms = math.prod(x.unmasked().shape[i] for i in _axes(x, axis))
    return np.sum(x, axis, keepdims=keepdims) / (n_terms - ddof)


def _variance(x: Any, axis: Any = None, **options: Any) -> Any:
    return _mean((x - _mean(x, axis, keepdims=True)) ** 2, axis, **options)


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if ord is not None and len(_axes(x, axis)) != 1:
        raise x.tape.refuse("a matrix norm")
    if ord == np.inf:
        return np.max(abs(x), axis, keepdims=keepdims)
    if ord in (None, 2):
        return np.sqrt(np.sum(x**2, axis, keepdims=keepdims))
    return np.sum(abs(x) ** ord, axis, keepdims=keepdims) ** (1 / ord)


def logsumexp(x: Any, axis: Any = None, b: Any = None, keepdims: bool = False) -> Symbol:
    x = as_symbol(x)
    return reduce(np.logaddexp, x if b is None else x + np.log(x.lift(b)), axis, keepdims)


def _matmul(a: Any, b: Any) -> Any:
    a, b = _lifted(a, b)
    shape = np.matmul(np.empty(a.shape, bool), np.empty(b.shape, bool)).shape
    for matrix, vector in ((a.constant, b), (None if b.constant is None else b.constant.T, a)):
        if matrix is not None and matrix.ndim <= 2 and vector.size == matrix.shape[-1]:  # noqa: SIM102
            if np.isfinite(matrix).all():
                matrix = np.ascontiguousarray(np.atleast_2d(matrix))
                return Symbol(a.tape, a.tape.record("linear", (vector.number,), shape, matrix))
    a, b = a[None] if a.ndim == 1 else a, b[:, None] if b.ndim == 1 else b
    return np.sum(a[..., None] * b[..., None, :, :].astype(float), axis=-2).reshape(shape)


def _dot(a: Any, b: Any) -> Any:
    a, b = _lifted(a, b)
    if b.ndim > 2:
        raise a.tape.refuse("np.dot with more than two axes")
    return _matmul(a, b) if a.ndim and b.ndim else a * b


def _einsum(subscripts: str, *operands: Any, optimize: Any = False) -> Any:
    """Each operand is laid out on the axes of all the letters; the product is then summed."""
    inputs, arrow, output = subscripts.replace(" ", "").partition("->")
    terms, symbols = inputs.split(","), _lifted(*operands)
    spare = [s.ndim - len(t.replace("...", "")) for t, s in zip(terms, symbols, strict=True)]
    dots = "0123456789"[: max(spare)]
    terms = [t.replace("...", dots[len(dots) - n :]) for t, n in zip(terms, spare, strict=True)]
    letters = "".join(sorted(set("".join(terms))))
    if not arrow:
        output = "..." + "".join(c for c in letters if inputs.count(c) == 1 and c.isalpha())
    output = output.replace("...", dots)
    order = output + "".join(c for c in letters if c not in output)
    product: Any = 1.0
    for term, symbol in zip(terms, symbols, strict=True):
        present = [order.index(c) for c in order if c in term]
        absent = tuple(i for i in range(len(order)) if i not in present)
        moved = np.einsum(
            symbol.tape.positions(symbol.number), [order.index(c) for c in term], present
        )
        product = product * symbol.flatten()[np.expand_dims(moved, absent)]
    return (
        np.sum(product, axis=tuple(range(len(output), len(order)))) if order != output else product
    )


def _solve(matrix: Any, b: Any) -> Any:
    if isinstance(matrix, Symbol):
        raise matrix.tape.refuse("np.linalg.solve with a matrix that depends on x")
    return np.linalg.inv(matrix) @ b


def _joining(function: Any) -> Callable[..., Symbol]:
    def join(parts: Any, *args: Any, **options: Any) -> Symbol:
        symbols = [part.unmasked() for part in _lifted(*parts)]
        tape = symbols[0].tape
        starts = np.cumsum([0] + [symbol.size for symbol in symbols])
        positions = [tape.positions(s.number) + n for s, n in zip(symbols, starts, strict=False)]
        number = tape.gather(
            tuple(s.number for s in symbols), function(positions, *args, **options)
        )
        return Symbol(tape, number, all(symbol.boolean for symbol in symbols))

    return join


def _moving(function: Any) -> Callable[..., Symbol]:
    return lambda x, *args, **options: x.rearranged(lambda p: function(p, *args, **options))


def _where(condition: Any, a: Any, b: Any) -> Symbol:
    condition, a, b = _lifted(condition, a, b)
    chosen: Symbol = (condition if condition.boolean else condition != 0).apply("where", a, b)
    return chosen


def _select(conditions: Any, choices: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(conditions, choices, strict=True))):
        default = np.where(condition, choice, default)
    return default


def _piecewise(x: Any, conditions: Any, pieces: Any, *args: Any, **options: Any) -> Any:
    conditions = list(conditions) if isinstance(conditions, list | tuple) else [conditions]
    values = [piece(np.copy(x), *args, **options) if callable(piece) else piece for piece in pieces]
    otherwise = values.pop() if len(values) > len(conditions) else 0.0
    return _select(conditions[::-1], values[::-1], otherwise)


def _clip(x: Any, a_min: Any = None, a_max: Any = None, **ends: Any) -> Any:
    low, high = ends.get("min", a_min), ends.get("max", a_max)
    x = x if low is None else np.maximum(x, low)
    return x if high is None else np.minimum(x, high)


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    table = Lines(xp, fp)
    if not (np.all(np.diff(table.knots) > 0) and np.isfinite(table.slopes.values).all()):
        raise x.tape.refuse("np.interp on knots that are not finite and increasing")
    y = x.apply("lines", table=table)
    y = y if left is None else np.where(x < table.knots[0], left, y)
    return y if right is None else np.where(x > table.knots[-1], right, y)


def _polyval(coefficients: Any, x: Any) -> Any:
    y, *rest = coefficients
    for coefficient in rest:
        y = y * x + coefficient
    return y


def _sinc(x: Any) -> Any:
    angle = np.pi * x
    return np.clip(np.where(abs(x) < 1e-9, rounded(x.lift(1.0)), np.sin(angle) / angle), -1, 1)


def _difference(x: Any, axis: int = -1) -> Any:
    return np.delete(x, 0, axis) - np.delete(x, -1, axis)


def _filled(value: float) -> Callable[..., Symbol]:
    return lambda x, dtype=None: x.lift(np.full(x.unmasked().shape, value, dtype or x.dtype))


FUNCTIONS.update(
    {
        "reduce": reduce,
        "outer": lambda ufunc, a, b: ufunc(a[(..., *[None] * b.ndim)], b),
        np.sum: _reduction(np.add),
        np.prod: _reduction(np.multiply),
        np.max: _reduction(np.maximum),
        np.amax: _reduction(np.maximum),
        np.min: _reduction(np.minimum),
        np.amin: _reduction(np.minimum),
        np.all: _reduction(np.logical_and, truth=True),
        np.any: _reduction(np.logical_or, truth=True),
        np.mean: _mean,
        np.var: _variance,
        np.std: lambda *args, **options: np.sqrt(_variance(*args, **options)),
        np.linalg.norm: _norm,
        np.linalg.solve: _solve,
        np.matmul: _matmul,
        np.dot: _dot,
        np.inner: lambda a, b: _dot(a, np.transpose(b)),
        np.outer: lambda a, b: np.ravel(a)[:, None] * np.ravel(b),
        np.einsum: _einsum,
        np.diff: _difference,
        np.where: _where,
        np.select: _select,
        np.piecewise: _piecewise,
        np.clip: _clip,
        np.interp: _interp,
        np.polyval: _polyval,
        np.sinc: _sinc,
        np.i0: special.i0,
        np.real: lambda x: x,
        np.copy: lambda x: Symbol(x.tape, x.number, x.boolean, x.mask),
        np.shape: lambda x: x.shape,
        np.ndim: lambda x: x.ndim,
        np.size: lambda x: x.unmasked().size,
        np.zeros_like: _filled(0.0),
        np.ones_like: _filled(1.0),
        np.empty_like: _filled(0.0),
        np.full_like: lambda x, fill_value, dtype=None: _filled(fill_value)(x, dtype),
    }
)
for _name in "stack concatenate hstack vstack column_stack".split():  # noqa: SIM905
    FUNCTIONS[getattr(np, _name)] = _joining(getattr(np, _name))
for _name in (  # noqa: SIM905
    "atleast_1d atleast_2d broadcast_to delete diagonal expand_dims flip moveaxis ravel repeat "
    "reshape roll squeeze swapaxes take tile transpose"
).split():
    FUNCTIONS[getattr(np, _name)] = _moving(getattr(np, _name))
