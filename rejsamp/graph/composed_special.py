"""SciPy's special functions in terms of the rules, many of which are for their logs."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from ..arrays import Array, Traced
from .rules import times
from .rules.complex_plane import LEAST_REAL_PART
from .rules.incomplete import HIGHEST_EXPN, KUMMER_SHAPES
from .rules.waves import HIGHEST_ORDER

# The leading coefficient of a polynomial of higher degree may overflow.
_HIGHEST_DEGREE = 100
# Γ of a complex number is shifted into the right half-plane by at most this many steps.
_MOST_SHIFTS = 20


def _lifted(*values: Any) -> list[Any]:
    symbol: Any = next(value for value in values if isinstance(value, Traced))
    return [symbol.lift(value) for value in values]


def _fixed(value: Any, what: str, lowest: float, highest: float, whole: bool = False) -> Array:
    """An order or a degree, which must not depend on the point."""
    fixed: Array | None = value.constant
    if fixed is None or not np.all((fixed >= lowest) & (fixed <= highest)):
        raise value.refusal(f"{what} that is not a constant from {lowest:g} to {highest:g}")
    if whole and np.any(fixed % 1):
        raise value.refusal(f"{what} that is not a whole number")
    return fixed


def _parity(odd: Array, x: Any) -> Any:
    """What an odd function gains from the sign of x."""
    return np.where(odd, np.sign(x), 1.0)


def _kve(v: Any, x: Any) -> Any:
    return np.exp(x.apply("log_kve", v))


def _ive(v: Any, x: Any) -> Any:
    order = v.constant
    if order is not None and not order.any():
        return special.i0e(x + order)
    if order is not None and not np.any(order % 1):
        return _parity(order % 2 == 1, x) * np.exp(abs(x).apply("log_ive", v))
    value = np.exp(x.apply("log_ive", v))
    if order is not None and order.min() >= 0:
        return value
    # For a negative order that is not whole (DLMF 10.27.2).
    weight = times(np.sin(times(-v, math.pi)), 2 / math.pi)
    reflected = value + weight * _kve(v, x) * np.exp(-2 * x)
    if order is not None:
        return np.where((order >= 0) | (order % 1 == 0), value, reflected)
    whole = np.where(x < 0, 1 - 2 * (v % 2), 1.0) * np.exp(abs(x).apply("log_ive", v))
    return np.where(v == np.floor(v), whole, np.where(v >= 0, value, reflected))


def _jv(v: Any, x: Any) -> Any:
    order = _fixed(v, "Bessel's J of an order", -HIGHEST_ORDER, HIGHEST_ORDER)
    if np.any(order % 1):
        return x.apply("bessel_j", _fixed(v, "Bessel's J of a fractional order", 0, HIGHEST_ORDER))
    odd = order % 2 == 1
    signs = np.where(odd & (order < 0), -1.0, 1.0)
    return signs * _parity(odd, x) * abs(x).apply("bessel_j", np.abs(order))


def spherical_jn(n: Any, z: Any) -> Any:
    n, z = _lifted(n, z)
    order = _fixed(n, "spherical_jn of an order", 0, HIGHEST_ORDER - 1, whole=True)
    value = times(abs(z).apply("bessel_j", order + 0.5), math.sqrt(math.pi / 2)) / np.sqrt(abs(z))
    return np.where(z == 0, (order == 0) * 1.0, _parity(order % 2 == 1, z) * value)


def _expn(n: Any, x: Any) -> Any:
    order = _fixed(n, "expn of an order", 1, HIGHEST_EXPN, whole=True)
    return x.apply("scaled_expn", order) * np.exp(-x)


def _hyp1f1(a: Any, b: Any, x: Any) -> Any:
    """For x < 0 it is positive, and has bounds, only if b > a: by Kummer's transformation."""
    above, below = (_fixed(shape, "hyp1f1 of a shape", *KUMMER_SHAPES) for shape in (a, b))
    right = x.apply("log_kummer", a, b) + x
    if np.any(below - above < KUMMER_SHAPES[0]):
        return np.exp(right)
    return np.exp(np.where(x < 0, (-x).apply("log_kummer", b - a, b), right))


def zeta(x: Any, q: Any = None) -> Any:
    """Riemann's or Hurwitz's, for x > 1 and q > 0."""
    x, q = _lifted(x, 1.0 if q is None else q)
    if q.constant is not None and np.all(q.constant >= 1):
        return x.apply("hurwitz", q)
    return q**-x + x.apply("hurwitz", q + 1)


def polygamma(n: Any, x: Any) -> Any:
    n, x = _lifted(n, x)
    order = _fixed(n, "polygamma of an order", 0, _HIGHEST_DEGREE, whole=True).item()
    if order < 3:
        return x.apply(("digamma", "trigamma", "tetragamma")[int(order)])
    return times(zeta(order + 1, x), (-1) ** (order + 1) * math.gamma(order + 1))


def log_abs_gamma(real: Any, imaginary: Any) -> Any:
    """log|Γ(real + i·imaginary)|.

    The term -π|y|/2 is kept apart, with NumPy's π, so that it cancels against a factor exp(πy).
    """
    a, y = _lifted(real, imaginary)
    least = (
        0.0 if a.constant is None else _fixed(a, "Γ of a real part", -_MOST_SHIFTS, np.inf).min()
    )
    shifts = max(0, math.ceil(LEAST_REAL_PART - least))
    size = y.apply("gamma_modulus", a + shifts) - np.pi / 2 * abs(y)
    return size - sum(np.log(np.hypot(a + shift, y)) for shift in range(shifts))


def _voigt_profile(x: Any, sigma: Any, gamma: Any) -> Any:
    if sigma.constant is not None and not sigma.constant.any():
        return times(gamma / (x**2 + gamma**2), 1 / math.pi)
    # Constant widths are combined here, so that the rule sees one number and not an interval.
    s, g = (part if part.constant is None else part.constant for part in (sigma, gamma))
    scale = s * math.sqrt(2)
    normal = gamma.constant is not None and not gamma.constant.any()
    shape = -((x / scale) ** 2) if normal else (x / scale).apply("log_voigt", g / scale)
    return np.exp(shape) / (scale * math.sqrt(math.pi))


def _orthogonal(name: str) -> Callable[..., Any]:
    """A polynomial as the product of its linear factors, which neither cancels nor overflows."""
    evaluate, find_roots = getattr(special, f"eval_{name}"), getattr(special, f"roots_{name}")

    def polynomial(n: Any, *others: Any) -> Any:
        *shapes, x = others
        degree = int(_fixed(n, f"eval_{name} of a degree", 0, _HIGHEST_DEGREE, whole=True).item())
        fixed = [_fixed(shape, f"eval_{name} of a shape", -1, np.inf).item() for shape in shapes]
        if degree == 0:
            return np.ones_like(x, float)
        roots = find_roots(degree, *fixed)[0]
        beyond = roots.max() + 1
        leading = evaluate(degree, *fixed, beyond) / np.prod(beyond - roots)
        if x.mask is not None:
            return leading * math.prod(x - root for root in roots)
        return leading * np.prod(x[..., None] - roots, axis=-1)

    return polynomial


def _lpmv(m: Any, v: Any, x: Any) -> Any:
    degree = int(_fixed(v, "lpmv of a degree", 0, _HIGHEST_DEGREE, whole=True).item())
    order = int(_fixed(m, "lpmv of an order", -degree, degree, whole=True).item())
    size = abs(order)
    factor = (-1.0) ** size * math.prod(range(1, 2 * size, 2))
    if order < 0:
        factor *= (-1) ** size / math.perm(degree + size, 2 * size)
    polynomial = special.eval_gegenbauer(degree - size, size + 0.5, x)
    return factor * polynomial * (((1 - x) * (1 + x)) ** (size / 2) if size else 1.0)


SPECIAL_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    special.i0: lambda x: special.i0e(x) * np.exp(abs(x)),
    special.i1e: lambda x: special.i0e(x) * x.apply("bessel_ratio"),
    special.i1: lambda x: special.i1e(x) * np.exp(abs(x)),
    special.k0: lambda x: special.k0e(x) * np.exp(-x),
    special.k1: lambda x: special.k1e(x) * np.exp(-x),
    special.kve: _kve,
    special.kv: lambda v, x: _kve(v, x) * np.exp(-x),
    special.kn: lambda n, x: special.kv(np.trunc(n), x),
    special.ive: _ive,
    special.iv: lambda v, x: _ive(v, x) * np.exp(abs(x)),
    special.jv: _jv,
    special.j0: lambda x: special.jv(0, x),
    special.j1: lambda x: special.jv(1, x),
    special.gammainc: lambda a, x: np.exp(x.apply("log_gammainc", a)),
    special.gammaincc: lambda a, x: np.exp(x.apply("log_gammaincc", a)),
    special.chdtr: lambda df, x: special.gammainc(df / 2, x / 2),
    special.chdtrc: lambda df, x: special.gammaincc(df / 2, x / 2),
    special.gdtr: lambda rate, a, x: special.gammainc(a, rate * x),
    special.gdtrc: lambda rate, a, x: special.gammaincc(a, rate * x),
    special.pdtr: lambda k, mean: special.gammaincc(np.floor(k) + 1, mean),
    special.pdtrc: lambda k, mean: special.gammainc(np.floor(k) + 1, mean),
    special.betainc: lambda a, b, x: np.exp(x.apply("log_betainc", a, b)),
    special.fdtr: lambda m, n, x: special.betainc(m / 2, n / 2, 1 / (1 + n / (m * x))),
    special.fdtrc: lambda m, n, x: special.betainc(n / 2, m / 2, n / (n + m * x)),
    special.stdtr: lambda df, t: np.exp(t.apply("log_stdtr", df)),
    special.exp1: lambda x: special.expn(1, x),
    special.expn: _expn,
    special.hyp1f1: _hyp1f1,
    special.erfcinv: lambda p: times(special.ndtri(p / 2), -math.sqrt(0.5)),
    special.voigt_profile: _voigt_profile,
    special.lpmv: _lpmv,
}
for _name in ("legendre", "hermite", "hermitenorm", "laguerre", "chebyt", "chebyu", "sh_legendre",
              "genlaguerre", "gegenbauer", "jacobi"):  # fmt: skip
    SPECIAL_FUNCTIONS[getattr(special, f"eval_{_name}")] = _orthogonal(_name)
if hasattr(special, "betaincc"):  # From SciPy 1.12.
    SPECIAL_FUNCTIONS[special.betaincc] = lambda a, b, x: special.betainc(b, a, 1 - x)
