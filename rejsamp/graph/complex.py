"""Complex values, as pairs of real nodes."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import special

from ..arrays import Traced
from . import composed
from .conversions import TEXT
from .dispatch import FUNCTIONS
from .rules import times
from .symbol import Symbol
from .tape import Tape

# Up to here a whole power is repeated products, which unlike the polar form have no branch cut.
_SMALL_POWER = 16
# Functions that act on the two parts separately.
_LINEAR = (np.sum, np.mean, np.reshape, np.ravel, np.squeeze, np.atleast_1d, np.transpose, np.copy)


class Complex(Traced, NDArrayOperatorsMixin):
    """A complex array that depends on the point.

    Its modulus is kept where that has a simpler form than the parts give, as for a quotient. A
    part is None if there is no rule for it: of Γ(z) only the modulus can be traced.
    """

    dtype = np.dtype(complex)

    def __init__(self, real: Any, imag: Any, modulus: Any = None) -> None:
        known = [part for part in (real, imag, modulus) if isinstance(part, Symbol)]
        self.tape: Tape = known[0].tape
        self.shape = np.broadcast_shapes(*(part.shape for part in known))
        self.ndim, self.size = len(self.shape), math.prod(self.shape)
        self.parts: list[Any] = [
            None if part is None else np.broadcast_to(known[0].lift(part), self.shape).astype(float)
            for part in (real, imag, modulus)
        ]
        # Whether NumPy's array would have views, which a change in place would have to reach.
        self.is_shared = False

    def _part(self, i: int) -> Any:
        if (part := self.parts[i]) is None:
            raise self.tape.refuse("this part of a special function of a complex argument")
        self.is_shared = True
        part = part.copy()[()] if not part.ndim else part.copy()
        part.storage.memory.writable = False
        return _as_result(part)

    real = property(lambda self: self._part(0))
    imag = property(lambda self: self._part(1))

    @property
    def pair(self) -> tuple[Any, Any]:
        if self.parts[0] is None or self.parts[1] is None:
            raise self.tape.refuse("this part of a special function of a complex argument")
        return self.parts[0], self.parts[1]

    @property
    def modulus(self) -> Any:
        if self.parts[2] is not None:
            return self.parts[2].copy()
        return abs(self.parts[0]) if _is_zero(self.parts[1]) else np.hypot(*self.pair)

    def conjugate(self) -> Complex:
        real, imag, modulus = self.parts
        return Complex(real, None if imag is None else -imag, modulus)

    conj = conjugate

    @property
    def is_real(self) -> bool:
        return _is_zero(self.parts[1])

    def as_real(self) -> Any:
        """The value of a density, which must be real by its form, as ``z * z.conj()`` is."""
        if not self.is_real:
            raise self.tape.refuse("a complex result: take its real part, or abs(z)**2")
        return self.real

    def sum(self, *args: Any, **options: Any) -> Any:
        return np.sum(self, *args, **options)

    def __getitem__(self, key: Any) -> Complex:
        view = Complex(*(None if part is None else part[key] for part in self.parts))
        self.is_shared = view.is_shared = True
        return view

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, *inputs: Any, **options: Any) -> Any:
        return _call(self.tape, ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        name = f"np.{function.__name__} of complex values"
        with self.tape.attempt(name):
            if function in _LINEAR and args[0] is self:
                result = Complex(*(function(part, *args[1:], **options) for part in self.pair))
                self.is_shared = result.is_shared = self.is_shared or function is not np.sum
                return result
            if function is np.where:
                a, b = (as_complex(self.tape, value).pair for value in args[1:])
                return Complex(np.where(args[0], a[0], b[0]), np.where(args[0], a[1], b[1]))
            if function not in _ON_ARRAYS:
                raise self.tape.refuse(name)
            return _ON_ARRAYS[function](*(as_complex(self.tape, arg) for arg in args), **options)

    def __array_namespace__(self, api_version: Any = None) -> Any:
        return Symbol(self.tape, 0).__array_namespace__()

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and hasattr(np.ndarray, name):
            self.tape.refuse(f"the attribute .{name} of complex values")
        raise AttributeError(name)

    def __repr__(self, specification: str = "") -> str:
        return self.tape.listener.as_text(f"<complex {TEXT}>")

    __format__ = __repr__

    def _refuse(self, *args: Any, **options: Any) -> Any:
        raise self.tape.refuse("a function that takes only plain complex numbers")

    __array__ = __bool__ = __complex__ = __float__ = __iter__ = __setitem__ = _refuse


def as_complex(tape: Tape, value: Any) -> Complex:
    if isinstance(value, Complex):
        return value
    lift = Symbol(tape, 0).lift
    if isinstance(value, list | tuple) and any(isinstance(item, Traced) for item in value):
        pairs = [as_complex(tape, item).pair for item in value]
        return Complex(*(lift(list(parts)) for parts in zip(*pairs, strict=True)))
    if isinstance(value, Symbol):
        tape.listener.made_real(value.number)
        return Complex(value.unmasked(), 0.0)
    return Complex(lift(np.real(value)), lift(np.imag(value)))


def _call(tape: Tape, ufunc: np.ufunc, method: str, inputs: Any, options: dict[str, Any]) -> Any:
    name = f"np.{ufunc.__name__} of complex values"
    with tape.attempt(name):
        (out,) = options.pop("out", (None,))
        if method != "__call__" or options or ufunc.__name__ not in _UFUNCS:
            raise tape.refuse(name)
        result = _UFUNCS[ufunc.__name__](*(as_complex(tape, value) for value in inputs))
        if out is None or (isinstance(out, Symbol | Complex) and not out.ndim):
            return result
        if not isinstance(out, Complex) or out.is_shared or out.shape != result.shape:
            raise tape.refuse("a change in place to a complex array: write z = z + w")
        out.parts = result.parts
        return out


def _as_result(part: Any) -> Any:
    """A real value for the function. If single, it may be Python's own, as `cmath` gives."""
    part.is_python = not part.ndim
    return part


def _is_zero(part: Any) -> bool:
    return part is not None and bool(part.tape.is_all(part.number, 0))


def _sum(*terms: Any) -> Any:
    return None if any(term is None for term in terms) else sum(terms[1:], terms[0])


def _product(a: Complex, b: Complex, multiply: Any = np.multiply) -> Complex:
    def term(i: int, j: int, sign: int = 1) -> Any:
        # Exact zeros are left out, since 0·inf would be NaN.
        left, right = a.parts[i], b.parts[j]
        if _is_zero(left) or _is_zero(right):
            return Symbol(a.tape, a.tape.constant(multiply(np.zeros(a.shape), np.zeros(b.shape))))
        if left is None or right is None:
            return None
        return multiply(left, right) if sign > 0 else -multiply(left, right)

    if multiply is np.multiply and _numbers(a) == _numbers(b.conjugate()):
        return Complex(a.modulus**2, 0.0)
    has_modulus = all(
        z.parts[2] is not None or all(p is not None for p in z.parts[:2]) for z in (a, b)
    )
    modulus = a.modulus * b.modulus if multiply is np.multiply and has_modulus else None
    return Complex(_sum(term(0, 0), term(1, 1, -1)), _sum(term(0, 1), term(1, 0)), modulus)


def _numbers(z: Complex) -> list[int | None]:
    """What identifies a value whose parts are known; nothing equals one whose parts are not."""
    return [id(z) if part is None else part.number for part in z.parts[:2]]


def _reciprocal(z: Complex) -> Complex:
    real, imag, _ = z.parts
    if _is_zero(imag):
        return Complex(1 / real, 0.0)
    if real is None or imag is None:
        return Complex(None, None, 1 / z.modulus)
    square = real**2 + imag**2
    return Complex(real / square, -imag / square, 1 / z.modulus)


def _polar(modulus: Any, angle: Any) -> Complex:
    return Complex(modulus * np.cos(angle), modulus * np.sin(angle), modulus)


def _angle(z: Complex) -> Any:
    return np.arctan2(*z.pair[::-1])


def _log(z: Complex) -> Complex:
    return Complex(np.log(z.modulus), _angle(z))


def _exp(z: Complex) -> Complex:
    real, imag = z.pair
    return Complex(np.exp(real), 0.0) if _is_zero(imag) else _polar(np.exp(real), imag)


def _root(z: Complex) -> Complex:
    """The principal square root. Unlike the polar form's, its parts are exactly 0 on the axes."""
    real, imag = z.pair
    size = np.sqrt(z.modulus)
    if _is_zero(imag):
        across = np.sqrt(np.maximum(-real, 0.0))
        # The sign of the zero chooses the side of the cut.
        is_below = np.signbit(imag.constant).all()
        return Complex(np.sqrt(np.maximum(real, 0.0)), -across if is_below else across, size)
    larger = np.sqrt((z.modulus + abs(real)) / 2)
    # By a quotient, since |z| - |real| would cancel. It is at most the larger part.
    smaller = np.where(larger == 0, 0.0, np.minimum(abs(imag) / (2 * larger), larger))
    across = np.where(real < 0, larger, smaller)
    return Complex(np.where(real < 0, smaller, larger), np.where(imag < 0, -across, across), size)


def _leaving_the_reals(function: Any) -> Callable[..., Any]:
    """A function of `np.emath`, whose result is complex if its argument is negative."""

    def extended(x: Any, *others: Any) -> Any:
        tape = next(value.tape for value in (x, *others) if isinstance(value, Traced))
        z = as_complex(tape, x)
        is_real = z.is_real and tape.listener.knows((z.parts[0] < 0).number) is False
        return function(x if is_real else z, *others)

    return extended


def _power(z: Complex, p: Complex) -> Any:
    real, imag = p.pair
    if not _is_zero(imag):
        return _exp(_product(p, _log(z)))
    n = real.constant.item() if real.constant is not None and not real.ndim else math.nan
    if (n - 0.5).is_integer() and abs(2 * n) <= _SMALL_POWER:
        z, n = _root(z), 2 * n
    if not (n.is_integer() and 0 < abs(n) <= _SMALL_POWER):
        return _polar(z.modulus**real, real * _angle(z))
    return functools.reduce(_product, [z if n > 0 else _reciprocal(z)] * int(abs(n)))


def _sine(z: Complex) -> Complex:
    a, b = z.pair
    return Complex(np.sin(a) * np.cosh(b), np.cos(a) * np.sinh(b))


def _cosine(z: Complex) -> Complex:
    a, b = z.pair
    return Complex(np.cos(a) * np.cosh(b), -np.sin(a) * np.sinh(b))


def _turned(z: Complex) -> Complex:
    """i·z."""
    return Complex(-z.pair[1], z.pair[0])


def _faddeeva(z: Complex) -> Complex:
    """In the upper half plane, its real part is the Voigt profile."""
    x, y = z.pair
    if z.tape.listener.knows((y < 0).number) is not False:
        raise z.tape.refuse("wofz in the lower half plane")
    profile = special.voigt_profile(times(x, math.sqrt(2)), 1.0, times(y, math.sqrt(2)))
    return Complex(times(profile, math.sqrt(2 * math.pi)), None)


def _ordering(name: str) -> Callable[..., Any]:
    """For real values that were made complex, as is done to keep a power from being NaN."""

    def compare(a: Complex, b: Complex) -> Any:
        if not (a.is_real and b.is_real):
            raise a.tape.refuse("an order among complex values")
        return getattr(np, name)(a.pair[0], b.pair[0])

    return compare


_UFUNCS: dict[str, Callable[..., Any]] = {
    "add": lambda a, b: Complex(_sum(a.parts[0], b.parts[0]), _sum(a.parts[1], b.parts[1])),
    "subtract": lambda a, b: Complex(a.pair[0] - b.pair[0], a.pair[1] - b.pair[1]),
    "negative": lambda z: Complex(-z.pair[0], -z.pair[1], z.parts[2]),
    "positive": lambda z: Complex(*z.parts),
    "multiply": _product,
    "matmul": lambda a, b: _product(a, b, np.matmul),
    "square": lambda z: _product(z, z),
    "reciprocal": _reciprocal,
    "divide": lambda a, b: _product(a, _reciprocal(b)),
    "power": _power,
    "sqrt": _root,
    "absolute": lambda z: _as_result(z.modulus),
    "conjugate": Complex.conjugate,
    "exp": _exp,
    "log": _log,
    "sin": _sine,
    "cos": _cosine,
    "sinh": lambda z: -_turned(_sine(_turned(z))),
    "cosh": lambda z: _cosine(_turned(z)),
    "gamma": lambda z: Complex(None, None, np.exp(composed.log_abs_gamma(*z.pair))),
    "loggamma": lambda z: Complex(composed.log_abs_gamma(*z.pair), None),
    "wofz": _faddeeva,
    **{name: _ordering(name) for name in ("less", "less_equal", "greater", "greater_equal")},
}
_EMATH = {np.emath.sqrt: np.sqrt, np.emath.log: np.log, np.emath.power: np.power}
_ON_ARRAYS: dict[Any, Callable[..., Any]] = {
    **_EMATH,
    np.real: lambda z: z.real,
    np.imag: lambda z: z.imag,
    np.angle: _angle,
    np.dot: lambda a, b: _product(a, b, np.dot),
    np.shape: lambda z: z.shape,
    np.ndim: lambda z: z.ndim,
    np.iscomplexobj: lambda z: True,
}

FUNCTIONS.update({"complex call": _call, "as complex": as_complex})
FUNCTIONS.update({name: _leaving_the_reals(ufunc) for name, ufunc in _EMATH.items()})
