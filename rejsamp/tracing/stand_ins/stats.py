"""Stand-ins for the public methods of `scipy.stats`' distributions.

They do what SciPy's do around the methods that a subclass writes: check the parameters, move and
rescale x, and mask the support. Those methods, such as ``_logpdf``, are then traced like any other
code, so a family needs an entry of its own, in families.py, only if SciPy computes it in C.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ...graph.affine import constant_difference
from ...graph.dispatch import holds_symbol
from ...graph.rules import undefined_where
from ...graph.symbol import Symbol
from ..paths import Paths
from . import families

# What each method gives below the support and above it.
_OUTSIDE = {
    "pdf": (0.0, 0.0),
    "pmf": (0.0, 0.0),
    "logpdf": (-np.inf, -np.inf),
    "logpmf": (-np.inf, -np.inf),
    "cdf": (0.0, 1.0),
    "sf": (1.0, 0.0),
    "logcdf": (-np.inf, 0.0),
    "logsf": (0.0, -np.inf),
}
# The levels at which each gives the lower end of the support and the upper.
_QUANTILES = {"ppf": (0, 1), "isf": (1, 0)}


def _array(paths: Paths, value: Any) -> Any:
    return paths.x.lift(value).to_numpy() if holds_symbol(value) else np.asarray(value)


def _definer(dist: Any, method: str) -> Any:
    return next(base for base in dist.__class__.__mro__ if method in vars(base))


def _is_scipys(dist: Any, method: str) -> bool:
    return str(_definer(dist, method).__module__).startswith("scipy.")


def _is_discrete(dist: Any) -> bool:
    return hasattr(dist.__class__, "pmf")


def _formula(dist: Any, name: str, z: Any, shapes: list[Any]) -> Any:
    """The subclass's own method, at points of the standard support."""
    method = f"_{name}"
    if name in ("pdf", "pmf") and _is_scipys(dist, method):
        # Where a family has both, SciPy often leaves the plain form to Boost.
        family = _definer(dist, method)
        if _definer(dist, f"_log{name}") is family and not family.__name__.startswith("rv_"):
            return np.exp(getattr(dist, f"_log{name}")(z, *shapes))
    value = getattr(dist, method)(z, *shapes)
    is_clipped = _is_discrete(dist) and not name.startswith("log")
    return np.clip(value, 0, 1) if is_clipped and not _is_scipys(dist, method) else value


def _is_closed(dist: Any, name: str) -> tuple[bool, bool]:
    """Whether SciPy calls the formula at the lower end of the support, and at the upper."""
    is_density = name.endswith(("pdf", "pmf"))
    if _is_discrete(dist):
        return True, is_density
    mask = vars(_definer(dist, "_support_mask"))["_support_mask"].__name__
    return (is_density and mask == "_support_mask",) * 2


def _may_hold(paths: Paths, condition: Any) -> bool:
    if isinstance(condition, Symbol):
        return paths.knows(condition.number) is not False
    return bool(np.any(condition))


def _compared(order: Any, z: Any, end: Any) -> Any:
    """``order(z, end)``, without a loc and scale that both have, as a truncation point does."""
    if not (isinstance(z, Symbol) and isinstance(end, Symbol) and end.varies):
        return order(z, end)
    tape, a, b = z.tape, z.number, end.number
    left, right = tape[a], tape[b]
    if right.op == "gather" and not tape[right.args[0]].shape and len(right.args) == 1:
        right = tape[right.args[0]]
    are_quotients = left.op == right.op == "divide" and left.args[1] == right.args[1]
    if are_quotients and tape.listener.knows((Symbol(tape, left.args[1]) <= 0).number) is False:
        a, b = left.args[0], right.args[0]
    difference = constant_difference(tape, a, b)
    return order(z, end) if difference is None else z.lift(order(difference, 0.0))


def _public(name: str, paths: Paths, dist: Any, /, *args: Any, **options: Any) -> Any:
    """``dist.pdf(x, *shapes, loc=0, scale=1)``, or another of the methods in `_OUTSIDE`."""
    paths.replaces_function = True
    x = args[0] if args else options.pop("k" if _is_discrete(dist) else "x")
    shapes, loc, scale = dist._parse_args(*args[1:], **options)
    x, loc, scale, *shapes = (_array(paths, value) for value in (x, loc, scale, *shapes))
    mask = x.mask if isinstance(x, Symbol) else None
    if mask is not None and not any(value.ndim for value in (loc, scale, *shapes)):
        x = Symbol(paths.tape, x.number)  # x[mask]: the other elements are computed and not used
    shape = np.broadcast_shapes(*(value.shape for value in (x, loc, scale, *shapes)))
    # SciPy hands its formulas arrays, which they may index and change.
    x, *shapes = (value if value.ndim else value[None] for value in (x.astype(float), *shapes))
    if name in _QUANTILES:
        value = _quantile(paths, dist, name, x, shapes) * scale + loc
    else:
        value = _standard(paths, dist, name, (x - loc) / scale, shapes)
    if name == "logpdf":
        value = value - np.log(scale)
    elif name == "pdf":
        value = value / scale
    for invalid in (np.logical_not(dist._argcheck(*shapes)), scale <= 0):
        if _may_hold(paths, invalid):
            missing = undefined_where(paths.x.lift(invalid))
            value = value + missing if name.startswith("log") else value * np.exp(missing)
    value = paths.x.lift(value).rearranged(
        lambda p: np.broadcast_to(p, shape or (1,)).reshape(shape)
    )
    return Symbol(paths.tape, value.number, mask=mask)


def _standard(paths: Paths, dist: Any, name: str, z: Any, shapes: list[Any]) -> Any:
    """The method for loc = 0 and scale = 1."""
    (low, high), (below, above) = dist._get_support(*shapes), _OUTSIDE[name]
    has_low, has_high = _is_closed(dist, name)
    cuts, inside = [], z
    for end, is_beyond, clip, value in (
        (low, np.less if has_low else np.less_equal, np.maximum, below),
        (high, np.greater if has_high else np.greater_equal, np.minimum, above),
    ):
        is_infinite = not isinstance(end, Symbol) and np.isinf(end).all()
        if not is_infinite and _may_hold(paths, beyond := _compared(is_beyond, z, end)):
            # Clipped, so that a cell across an end of the support is not bounded by log(negative).
            inside = clip(inside, end)
            cuts.append((beyond, value))
    if name.endswith("pmf") and not hasattr(dist, "xk"):
        cuts.append((np.logical_not(dist._nonzero(z, *shapes)) & ~np.isnan(z), below))
    elif name.endswith("pdf") and not _is_scipys(dist, "_support_mask"):
        cuts, inside = [(np.logical_not(dist._support_mask(z, *shapes)), below)], z
    result = _formula(dist, name, inside, shapes)
    for beyond, value in cuts:
        if _may_hold(paths, beyond):
            result = np.where(np.logical_not(beyond), result, value)
    return result


def _quantile(paths: Paths, dist: Any, name: str, q: Any, shapes: list[Any]) -> Any:
    value = getattr(dist, f"_{name}")(np.clip(q, 0, 1), *shapes)
    for level, end in zip(_QUANTILES[name], dist._get_support(*shapes), strict=True):
        value = paths.choose(q == level, end, value)
    outside = paths.x.lift((q < 0) | (q > 1))
    return value * np.exp(undefined_where(outside)) if _may_hold(paths, outside) else value


def _apply_where(
    paths: Paths, cond: Any, args: Any, f1: Any, f2: Any = None, fill_value: Any = None, xp: Any = 0
) -> Any:
    """SciPy's lazy ``where``. A side that is never taken is not traced."""
    args = args if isinstance(args, tuple | list) else (args,)
    cond = paths.x.lift(cond)
    known = paths.knows(cond.number)
    yes = 0.0 if known is False else f1(*args)
    no = 0.0 if known else fill_value if f2 is None else f2(*args)
    shape = np.broadcast_shapes(*map(np.shape, (cond, *args)))
    return np.broadcast_to(paths.choose(cond, yes, no), shape).copy()


def _lazy_select(
    paths: Paths, condlist: Any, choicelist: Any, arrays: Any, default: Any = 0
) -> Any:
    result = default
    for cond, choice in zip(condlist, choicelist, strict=True):
        result = _apply_where(paths, cond, arrays, choice, fill_value=result)
    return result


def _promote(paths: Paths, *args: Any, broadcast: bool = False, **options: Any) -> Any:
    arrays = [_array(paths, arg) * 1.0 for arg in args]
    arrays = list(np.broadcast_arrays(*arrays)) if broadcast else arrays
    return arrays[0] if len(arrays) == 1 else tuple(arrays)


STAND_INS: dict[str, Callable[..., Any]] = {
    **{f"rv_continuous.{name}": functools.partial(_public, name) for name in _OUTSIDE | _QUANTILES},
    **{f"rv_discrete.{name}": functools.partial(_public, name) for name in _OUTSIDE},
    # SciPy's helpers, which insist on NumPy's own arrays.
    "apply_where": _apply_where,
    "_lazywhere": lambda paths, cond, arrays, f, fillvalue=None, f2=None: _apply_where(
        paths, cond, arrays, f, f2, fillvalue
    ),
    "_lazyselect": _lazy_select,
    "xp_promote": _promote,
    **families.STAND_INS,
}  # fmt: skip
