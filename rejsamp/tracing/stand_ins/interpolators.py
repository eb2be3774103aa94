"""Stand-ins for SciPy's interpolators of one variable, which become tables in the graph."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...graph.pieces import piecewise_polynomial
from ...graph.rules import undefined_where
from ..paths import Paths
from ..shadow import contents, is_shadow, original_of

# FITPACK's ways of going on beyond the data, by name and by number.
_FITPACK_MODES = ("extrapolate", "zeros", "raise", "const")


def _fixed(paths: Paths, interpolator: Any) -> Any:
    if is_shadow(interpolator) and contents(interpolator) is None:
        raise paths.tape.refuse("an interpolator whose table depends on x")
    return original_of(interpolator)


def _beyond(paths: Paths, curve: Any, x: Any, ends: Any, mode: Any) -> Any:
    """``curve(x)`` between the ends. ``mode`` is one of FITPACK's, "periodic", or two values."""
    x, (low, high) = paths.x.lift(x).to_numpy().astype(float), map(float, ends)
    outside = (x < low) | (x > high)
    if mode == "extrapolate" or paths.knows(outside.number) is False:
        return np.copy(curve(x))
    if mode == "periodic":
        return np.copy(curve(low + (x - low) % (high - low)))
    y = curve(np.clip(x, low, high))
    if mode == "raise":
        y = paths.defined_unless(outside, ValueError("outside the interpolation range"), y)
    elif mode != "const":
        for side, fill in zip(
            (x < low, x > high), (0, 0) if mode == "zeros" else mode, strict=True
        ):
            y = y * np.exp(undefined_where(side)) if np.isnan(fill) else np.where(side, fill, y)
    return np.copy(y)


def _pieces(paths: Paths, x: Any, breaks: Any, coefficients: Any, mode: Any) -> Any:
    if coefficients.ndim != 2 or coefficients.dtype.kind == "c" or breaks[0] > breaks[-1]:
        raise paths.tape.refuse("a spline of vectors or complex values, or on falling knots")
    curve = lambda u: piecewise_polynomial(u, breaks, coefficients)  # noqa: E731
    return _beyond(paths, curve, x, breaks[[0, -1]], mode)


def _mode(spline: Any, extrapolate: Any) -> Any:
    chosen = spline.extrapolate if extrapolate is None else extrapolate
    return chosen if chosen == "periodic" else "extrapolate" if chosen else (np.nan, np.nan)


def _polynomials(paths: Paths, self: Any, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    from scipy.interpolate import BPoly, PPoly

    spline = _fixed(paths, self)
    mode = _mode(spline, extrapolate)
    basis = type(spline)._evaluate.__qualname__.lstrip("_")
    if basis == "BPoly._evaluate":
        spline = PPoly.from_bernstein_basis(BPoly(spline.c, spline.x))
        paths.replaces_function = True
    elif basis != "PPoly._evaluate":
        raise paths.tape.refuse(f"a {type(spline).__name__}: try PPoly")
    spline = spline.derivative(nu) if nu else spline
    return _pieces(paths, x, spline.x, spline.c, mode)


def _from_basis(paths: Paths, x: Any, tck: Any, nu: int, mode: Any) -> Any:
    from scipy.interpolate import BSpline

    knots, weights, degree = (tck.t, tck.c, tck.k) if isinstance(tck, BSpline) else tck
    spline = BSpline(np.array(knots), np.array(weights), int(degree))
    base = spline.t[spline.k : len(spline.t) - spline.k]
    if base[0] == base[1] or base[-2] == base[-1]:
        raise paths.tape.refuse("a spline whose first or last piece has no width")
    breaks = np.unique(base)
    # Taylor's coefficients at the start of each piece, highest first.
    orders = np.arange(max(spline.k - nu, 0) + 1)
    factorials = np.cumprod(np.maximum(orders, 1))
    rows = [spline(breaks[:-1], nu + order) / factorials[order] for order in orders[::-1]]
    # They are rounded, so beside a zero the function itself may not keep to the graph's bounds.
    paths.replaces_function = True
    if nu or spline.c.ndim != 1 or not spline.c.min() >= 0:
        return _pieces(paths, x, breaks, np.array(rows), mode)

    def curve(u: Any) -> Any:
        # Between its ends a spline is a mean of its weights: rounding must not make it negative.
        y = piecewise_polynomial(u, breaks, np.array(rows))
        return paths.choose((u < breaks[0]) | (u > breaks[-1]), y, np.maximum(y, 0.0))

    return _beyond(paths, curve, x, breaks[[0, -1]], mode)


def _basis_spline(paths: Paths, self: Any, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    spline = _fixed(paths, self)
    return _from_basis(paths, x, spline, nu, _mode(spline, extrapolate))


def _fitpack(paths: Paths, x: Any, tck: Any, der: int = 0, ext: Any = 0) -> Any:
    return _from_basis(paths, x, original_of(tck), der, _FITPACK_MODES[ext])


def _univariate_spline(paths: Paths, self: Any, x: Any, nu: int = 0, ext: Any = None) -> Any:
    spline = _fixed(paths, self)
    ext = spline.ext if ext is None else _FITPACK_MODES.index(ext) if isinstance(ext, str) else ext
    return _fitpack(paths, x, spline._eval_args, nu, ext)


def _interp1d(paths: Paths, self: Any, x: Any) -> Any:
    table = _fixed(paths, self)
    if not hasattr(table, "_kind") or table.y.ndim != 1 or table.y.dtype.kind == "c":
        raise paths.tape.refuse(f"this {type(table).__name__}: try CubicSpline or np.interp")
    knots, values, kind = table.x.astype(float), table.y.astype(float), table._kind
    mode: Any = "extrapolate" if table._extrapolate else "raise"
    if not (table._extrapolate or table.bounds_error):
        mode = (table._fill_value_below.item(), table._fill_value_above.item())
    if kind == "spline" and table._spline.k:
        spline = table._spline
        if np.isnan(values).any():
            raise paths.tape.refuse("a spline through NaN")
        return _from_basis(paths, x, (spline.t, spline.c[:, 0], spline.k), 0, mode)
    if kind == "linear" and mode == "extrapolate":
        return _pieces(
            paths, x, knots, np.array([np.diff(values) / np.diff(knots), values[:-1]]), mode
        )
    if kind == "linear":
        return _beyond(paths, lambda u: np.interp(u, knots, values), x, knots[[0, -1]], mode)
    if mode == "extrapolate" and kind in ("previous", "next"):
        mode = (np.nan, values[-1]) if kind == "previous" else (values[0], np.nan)
    middles = knots[1:] / 2 + knots[:-1] / 2
    edges = {
        "spline": knots[1:],
        "previous": knots[1:],
        "next": np.nextafter(knots[:-1], np.inf),
        "nearest": np.nextafter(middles, np.inf),
        "nearest-up": middles,
    }[kind]
    return _beyond(paths, lambda u: u.step(edges, values), x, knots[[0, -1]], mode)


STAND_INS: dict[str, Callable[..., Any]] = {
    "_Interpolator1D.__call__": _interp1d,
    "_PPolyBase.__call__": _polynomials,
    "BSpline.__call__": _basis_spline,
    "UnivariateSpline.__call__": _univariate_spline,
    "splev": _fitpack,
}
