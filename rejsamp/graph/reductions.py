"""Sums and products over axes, and the linear algebra that is made of them."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .dispatch import holds_symbol
from .symbol import Symbol

_LOGICAL = (np.logical_and, np.logical_or)
# These may be applied in any grouping.
_ASSOCIATIVE = (np.add, np.multiply, np.maximum, np.minimum, np.logaddexp, *_LOGICAL)


def lifted(*values: Any) -> list[Symbol]:
    """The values as symbols without labels. At least one must hold a symbol."""
    return [symbol.to_numpy() for symbol in _labelled(*values)]


def _labelled(*values: Any) -> list[Symbol]:
    first: Any = values
    while not isinstance(first, Symbol):
        first = next(item for item in first if holds_symbol(item))
    return [first.lift(value) for value in values]


def _axes(x: Symbol, axis: Any) -> tuple[int, ...]:
    every = np.arange(x.ndim)
    if axis is None or not x.ndim:
        return tuple(every.tolist())
    return tuple(sorted(np.atleast_1d(every[np.array(axis, dtype=int)]).tolist()))


def _as_terms(ufunc: Any, x: Symbol) -> Symbol:
    """The operand in the dtype in which NumPy would combine its elements."""
    if ufunc not in _ASSOCIATIVE:
        raise x.tape.refuse(f"a reduction by np.{ufunc.__name__}")
    if ufunc in _LOGICAL:
        return x if x.boolean else x != 0
    if ufunc is np.logaddexp:
        return x.astype(float)
    return x.astype(int) if x.boolean and ufunc in (np.add, np.multiply) else x


def reduce(ufunc: Any, x: Symbol, axis: Any = 0, keepdims: bool = False) -> Symbol:
    x = _as_terms(ufunc, x)
    if x.mask is not None and ufunc is np.add and axis in (None, 0, -1) and not keepdims:
        everywhere = Symbol(x.tape, x.number).typed(x.dtype)
        x, axis = Symbol(x.tape, x.mask).apply("where", everywhere, 0.0).typed(x.dtype), None
    axes = _axes(x.unmasked(), axis)
    kept = tuple(length for i, length in enumerate(x.shape) if i not in axes)
    n_terms = math.prod(x.shape[i] for i in axes)
    if x.varies and ufunc not in _LOGICAL:
        x.tape.listener.reduced(n_terms)
    if n_terms == 0:
        result = x.lift(np.full(kept, ufunc.identity))
    elif ufunc is np.add and n_terms > 1:
        result = Symbol(x.tape, x.tape.record("sum", (x.number,), kept, axes))
    else:
        rows = x.rearranged(lambda p: np.moveaxis(p, axes, range(len(axes))).reshape(-1, *kept))
        result = _halving(ufunc, rows)
    result = result.typed(x.dtype)
    return result.rearranged(lambda p: np.expand_dims(p, axes)) if keepdims else result


def _halving(ufunc: Any, rows: Symbol) -> Symbol:
    """Halving keeps the graph shallow, and needs no rule beyond the ufunc's own."""
    odd_ones = []
    while len(rows) > 1:
        half = len(rows) // 2
        if len(rows) % 2:
            odd_ones.append(rows[-1])
        rows = ufunc(rows[:half], rows[half : 2 * half])
    result = rows[0]
    for term in odd_ones:
        result = ufunc(result, term)
    return result


def accumulate(ufunc: Any, x: Symbol, axis: int | None = 0) -> Symbol:
    """Running totals, in steps that double the number of terms in each."""
    x = _as_terms(ufunc, x.flatten() if axis is None else x)
    rows, reach = x.rearranged(lambda p: np.moveaxis(p, axis or 0, 0)), 1
    while reach < len(rows):
        rows[reach:] = ufunc(rows[:-reach], rows[reach:])
        reach *= 2
    return rows.rearranged(lambda p: np.moveaxis(p, 0, axis or 0))


def reduction(ufunc: Any) -> Callable[..., Symbol]:
    def reduced(a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False) -> Symbol:
        x = a if dtype is None else a.astype(dtype)
        if x.labels is not None and ufunc.identity is not None:
            x = np.where(np.isnan(x), np.array(ufunc.identity, x.dtype), x)
        return reduce(ufunc, x, axis, keepdims)

    return reduced


_sum = reduction(np.add)


def mean(x: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    n_terms = math.prod(x.shape[i] for i in _axes(x, axis))
    if x.labels is not None:
        n_terms = _sum(~np.isnan(x))
    return _sum(x, axis, keepdims=keepdims) / n_terms


def variance(x: Any, axis: Any = None, *, ddof: float = 0, keepdims: bool = False) -> Any:
    n_terms = math.prod(x.unmasked().shape[i] for i in _axes(x, axis))
    squares = (x - mean(x, axis, keepdims=True)) ** 2
    return _sum(squares, axis, keepdims=keepdims) / max(n_terms - ddof, 0)


def norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = x.to_numpy().astype(float)
    if ord is not None and len(_axes(x, axis)) != 1:
        raise x.tape.refuse("a matrix norm")
    if ord in (np.inf, -np.inf):
        return reduce(np.maximum if ord > 0 else np.minimum, abs(x), axis, keepdims)
    if ord in (None, 2):
        return np.sqrt(_sum(x**2, axis, keepdims=keepdims))
    return _sum(abs(x) ** ord, axis, keepdims=keepdims) ** (1 / ord)


def logsumexp(a: Any, axis: Any = None, b: Any = None, keepdims: bool = False) -> Any:
    terms, weights = lifted(a, 1.0 if b is None else b)
    if weights.constant is None or not np.all(weights.constant >= 0):
        return np.log(_sum(weights * np.exp(terms), axis, keepdims=keepdims))
    return reduce(np.logaddexp, terms if b is None else terms + np.log(weights), axis, keepdims)


def _product_type(*factors: Symbol) -> np.dtype[Any]:
    dtype = np.result_type(*(factor.dtype for factor in factors))
    if dtype.kind == "b":
        raise factors[0].tape.refuse("a matrix product of booleans")
    return dtype


def matmul(a: Any, b: Any) -> Any:
    a, b = _labelled(a, b)
    if a.common_labels(b) is not None and a.ndim + b.ndim > 2:
        raise a.tape.refuse("a matrix product with a pandas Series: try .to_numpy()")
    a, b, dtype = a.to_numpy(), b.to_numpy(), _product_type(a, b)
    shape = np.matmul(np.zeros(a.shape, bool), np.zeros(b.shape, bool)).shape
    for matrix, vector in ((a.constant, b), (None if b.constant is None else b.constant.T, a)):
        if matrix is None or matrix.ndim > 2 or not np.isfinite(matrix).all():
            continue
        if vector.size == matrix.shape[-1] > 0:
            matrix = np.ascontiguousarray(np.atleast_2d(matrix))
            number = a.tape.record("linear", (vector.number,), shape, matrix)
            return Symbol(a.tape, number).typed(dtype)
    a, b = a[None] if a.ndim == 1 else a, b[:, None] if b.ndim == 1 else b
    return _sum(a[..., None] * b[..., None, :, :], axis=-2).rearranged(lambda p: p.reshape(shape))


def dot(a: Any, b: Any) -> Any:
    a, b = _labelled(a, b)
    if b.ndim > 2:
        raise a.tape.refuse("np.dot with more than two axes")
    return matmul(a, b) if a.ndim and b.ndim else (a * b).to_numpy()


def einsum(subscripts: str, *operands: Any, optimize: Any = False) -> Any:
    """Each operand is laid out on the axes of all the letters; the product is then summed."""
    inputs, arrow, output = subscripts.replace(" ", "").partition("->")
    terms, symbols = inputs.split(","), lifted(*operands)
    spare = [s.ndim - len(t.replace("...", "")) for t, s in zip(terms, symbols, strict=True)]
    dots = "0123456789"[: max(spare)]
    terms = [t.replace("...", dots[len(dots) - n :]) for t, n in zip(terms, spare, strict=True)]
    letters = "".join(sorted(set("".join(terms))))
    if not arrow:
        output = "..." + "".join(c for c in letters if inputs.count(c) == 1 and c.isalpha())
    output = output.replace("...", dots)
    order = output + "".join(c for c in letters if c not in output)
    if len(symbols) == 1 and order == output:
        return symbols[0].viewed(lambda p: np.einsum(subscripts, p))
    product: Any = np.ones((), _product_type(*symbols))
    for term, symbol in zip(terms, symbols, strict=True):
        present = [order.index(c) for c in order if c in term]
        absent = tuple(i for i in range(len(order)) if i not in present)
        moved = np.einsum(
            symbol.tape.positions(symbol.number), [order.index(c) for c in term], present
        )
        product = product * symbol.flatten()[np.expand_dims(moved, absent)]
    return _sum(product, axis=tuple(range(len(output), len(order))))
