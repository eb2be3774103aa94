"""Stand-ins for Python's built-ins and for `math`."""

from __future__ import annotations

import cmath
import functools
import math
import operator
import sys
import types
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import special

from ...arrays import Traced
from ...graph.complex import Complex, as_complex
from ...graph.composed import comb
from ...graph.symbol import Symbol
from ...graph.tape import Tape
from ..exceptions import OVERFLOW, genuine, of_conversion
from ..paths import Paths
from ..shadow import original_of

_FLOAT = np.dtype(float)
_REPORTING = ("debug", "info", "warning", "error", "exception", "critical", "log", "set_trace")
_ON_ITERABLES = (max, min, math.fsum)
# They give NaN only from NaN, or from a value that has overflowed.
_TOTAL = frozenset(
    "absolute add constant cos exp gather input linear maximum minimum multiply negative sin "  # noqa: SIM905
    "square subtract sum".split()
)


def materialised(function: Any, args: tuple[Any, ...]) -> tuple[Any, ...]:
    """With a generator run out, to see whether it holds symbols."""
    if args and isinstance(args[0], Iterator) and function in _ON_ITERABLES:
        return (list(args[0]), *args[1:])
    return args


def _silence(*args: Any, **options: Any) -> None:
    pass


def _length(value: Any) -> Any:
    return value.size if type(value) is Symbol and value.mask is not None else len(value)


def substitute(value: Any) -> Any:
    """What replaces a function whatever its arguments are; any other value itself.

    Most of these talk to the user, and the tracer takes also the paths that no real point takes.
    """
    if value is len:
        return _length
    if value is print or value is breakpoint:
        return _silence
    if type(value) is types.FunctionType and value.__module__ in ("logging", "pdb"):
        return _silence if value.__name__ in _REPORTING else value
    # The built-in exit closes standard input before it raises.
    return sys.exit if type(value).__name__ == "Quitter" else value


def type_of(value: Any) -> Any:
    """The type that a value would have in a call with a real point."""
    if not isinstance(value, Traced):
        return type(original_of(value))
    if isinstance(value, Complex):
        return np.ndarray if value.ndim else np.complex128
    symbol: Any = value
    symbol.tape.listener.made_real(symbol.number)
    if symbol.labels is not None:
        return sys.modules["pandas"].Series
    if symbol.ndim or symbol.is_array:
        return np.ndarray
    return type(symbol.dtype.type(0).item()) if symbol.is_python else symbol.dtype.type


def _classes(kinds: Any) -> Any:
    return tuple(map(_classes, kinds)) if isinstance(kinds, tuple) else original_of(kinds)


def _is_instance(paths: Paths, value: Any, kinds: Any) -> bool:
    if isinstance(value, Traced) and kinds is not Traced:
        return issubclass(type_of(value), _classes(kinds))
    return isinstance(value, _classes(kinds))


def _has_attribute(paths: Paths, value: Any, name: str) -> bool:
    return hasattr(type_of(value) if isinstance(value, Traced) else value, name)


def _may_be_nan(tape: Tape, number: int) -> bool:
    for node in map(tape.__getitem__, tape.ancestry([number])):
        by_number = node.op == "divide" and not tape.varies[node.args[1]]
        is_nan = node.op == "constant" and not np.isfinite(node.data).all()
        if is_nan or not (by_number or node.op in _TOTAL):
            return True
    return False


def _extreme(original: Any, ufunc: np.ufunc) -> Callable[..., Any]:
    """`max` or `min` as one operation, so that a loop over data does not fork at each row."""

    def extreme(paths: Paths, *args: Any, **options: Any) -> Any:
        if len(args) == 1 and isinstance(args[0], Symbol):
            paths.reduced(len(args[0]))
        items = list(args[0] if len(args) == 1 else args)
        if options or not all(isinstance(item, Symbol | float | int | np.number) for item in items):
            return original(items, **options)
        best, *others = map(paths.x.lift, items)
        for other in others:
            chosen = ufunc(best, other)
            if _may_be_nan(paths.tape, other.number):
                chosen = np.where(np.isnan(other), best, chosen)  # Python passes over a later NaN
            best = _number(chosen, best.is_python and other.is_python)
        return (
            best.reshape(np.broadcast_shapes(*map(np.shape, items)))
            if any(map(np.ndim, items))
            else best
        )

    return extreme


def _number(value: Any, is_python: bool = True) -> Symbol:
    number: Symbol = value.item()
    number.is_python = is_python
    return number


def _on_floats(
    function: Callable[..., Any], domain: Callable[..., Any] | None = None, grows: bool = False
) -> Callable[..., Symbol]:
    """A function of `math`. It raises outside its ``domain``, and on overflow if it ``grows``."""

    def stand_in(paths: Paths, *args: Any) -> Symbol:
        if any(map(paths.is_stray, args)):
            raise genuine(TypeError("must be real number, not complex"))
        floats = [paths.x.lift(arg).item().typed(_FLOAT) for arg in args]
        result = function(*floats)
        if paths.is_caught():
            # Only the logarithms take integers of any size.
            whole = [] if domain is _log_fails else list(map(paths.x.lift, args))
            for condition, error in of_conversion(whole):
                paths.raise_if(condition, error)
            if domain:
                paths.raise_if(domain(*floats), ValueError("math domain error"))
            if grows:
                paths.raise_if(abs(result) > OVERFLOW, OverflowError("math range error"))
        return _number(paths.partial(result) if domain else result)

    return stand_in


def _counting(function: Callable[..., Any]) -> Callable[..., Symbol]:
    """A function from Python's integers to one of them."""

    def stand_in(paths: Paths, *args: Any) -> Symbol:
        counts: list[Any] = [paths.x.lift(arg) for arg in args]
        if any(count.dtype.kind == "f" for count in counts):
            raise paths.tape.refuse("a float where `math` takes only integers: apply int to it")
        counts = [count.astype(float) for count in counts]
        negative = functools.reduce(operator.or_, [count < 0 for count in counts])
        if paths.knows(negative.number) is not False:
            counts = [np.maximum(count, 0.0) for count in counts]
        value = paths.defined_unless(negative, ValueError("negative value"), function(*counts))
        paths.integers.note_rounded((result := _number(value.typed(np.dtype(int)))).number)
        return result

    return stand_in


def _permutations(n: Any, k: Any = None) -> Any:
    return special.gamma(n + 1) if k is None else comb(n, k) * special.gamma(np.minimum(k, n) + 1)


def _is_pole(x: Any) -> Any:
    return (x <= 0) & (x == np.floor(x))


def _power_fails(x: Any, p: Any) -> Any:
    return ((x == 0) & (p < 0)) | ((x < 0) & (p != np.floor(p)))


def _log(x: Any, base: Any = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _is_close(paths: Paths, a: Any, b: Any, *, rel_tol: float = 1e-9, abs_tol: float = 0.0) -> Any:
    tolerance = np.maximum(rel_tol * np.maximum(abs(a), abs(b)), abs_tol)
    return _number((a == b) | ((abs(a - b) <= tolerance) & np.isfinite(a - b)))


def _over_array(original: Any, ufunc: np.ufunc) -> Callable[..., Any]:
    """`sum`, `all` or `any` in one step, if it is given one traced array."""

    def stand_in(paths: Paths, *args: Any, **options: Any) -> Any:
        if len(args) == 1 and not options and isinstance(args[0], Symbol) and args[0].ndim == 1:
            return ufunc.reduce(args[0])
        return original(*args, **options)

    return stand_in


def _on_complex(function: Callable[..., Any]) -> Callable[..., Any]:
    def stand_in(paths: Paths, z: Any) -> Any:
        if paths.is_caught():
            raise paths.tape.refuse("cmath inside try")
        return function(as_complex(paths.tape, z))

    return stand_in


def _rounding(ufunc: np.ufunc) -> Callable[..., Symbol]:
    return lambda paths, x: paths.x.lift(x).whole(ufunc)


def _log_fails(x: Any, base: Any = 2.0) -> Any:
    return (x <= 0) | (base <= 0)


def _is_beyond_one(x: Any) -> Any:
    return abs(x) > 1


STAND_INS: dict[Any, Callable[..., Any]] = {
    float: _on_floats(lambda x: x),
    int: _rounding(np.trunc),
    complex: lambda paths, real, imag=0.0: as_complex(paths.tape, real) + 1j * imag,
    cmath.phase: _on_complex(np.angle),
    type: lambda paths, *args: type(*args),
    isinstance: _is_instance,
    hasattr: _has_attribute,
    max: _extreme(max, np.maximum),
    min: _extreme(min, np.minimum),
    sum: _over_array(sum, np.add),
    all: _over_array(all, np.logical_and),
    any: _over_array(any, np.logical_or),
    math.floor: _rounding(np.floor),
    math.ceil: _rounding(np.ceil),
    math.fsum: lambda paths, terms: _number(np.sum(paths.x.lift(terms).astype(float))),
    math.isclose: _is_close,
    math.factorial: _counting(_permutations),
    math.perm: _counting(_permutations),
    math.comb: _counting(comb),
    math.log: _on_floats(_log, _log_fails),
    math.log2: _on_floats(np.log2, _log_fails),
    math.log10: _on_floats(np.log10, _log_fails),
    math.log1p: _on_floats(np.log1p, lambda x: x <= -1),
    math.sqrt: _on_floats(np.sqrt, lambda x: x < 0),
    math.pow: _on_floats(np.power, _power_fails, grows=True),
    math.asin: _on_floats(np.arcsin, _is_beyond_one),
    math.acos: _on_floats(np.arccos, _is_beyond_one),
    math.acosh: _on_floats(np.arccosh, lambda x: x < 1),
    math.atanh: _on_floats(np.arctanh, lambda x: abs(x) >= 1),
    math.gamma: _on_floats(special.gamma, _is_pole, grows=True),
    math.lgamma: _on_floats(special.gammaln, _is_pole),
    math.erf: _on_floats(special.erf),
    math.erfc: _on_floats(special.erfc),
    math.atan: _on_floats(np.arctan),
    math.atan2: _on_floats(np.arctan2),
    math.asinh: _on_floats(np.arcsinh),
    math.fmod: _on_floats(np.fmod, lambda a, b: b == 0),
    math.copysign: _on_floats(np.copysign),
    math.hypot: _on_floats(lambda *parts: functools.reduce(np.hypot, parts[1:], abs(parts[0]))),
    math.dist: lambda paths, p, q: _number(np.linalg.norm(paths.x.lift(p) - paths.x.lift(q))),
}
for _name in ("exp", "log", "sqrt", "sin", "cos", "sinh", "cosh"):
    STAND_INS[getattr(cmath, _name)] = _on_complex(getattr(np, _name))
for _name in ("exp", "exp2", "expm1", "sinh", "cosh"):
    STAND_INS[getattr(math, _name)] = _on_floats(getattr(np, _name), grows=True)
for _name in "cbrt cos degrees fabs isfinite isinf isnan radians sin tan tanh".split():  # noqa: SIM905
    STAND_INS[getattr(math, _name)] = _on_floats(getattr(np, _name))
