"""Random expressions and cells, and the contract that their bounds must keep."""

import contextlib
import functools
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import graph_special_oracle  # noqa: F401  (adds to the operations)
import numpy as np
from graph_oracle import KNOTS, OPERATIONS, NoVerdict
from mpmath import mp  # type: ignore[import-untyped]

from rejsamp.arrays import HUGE, TINY, Array
from rejsamp.graph import functions  # noqa: F401  (fills the table that symbols dispatch to)
from rejsamp.graph.derivative import differentiate
from rejsamp.graph.interval import UNDEFINED, Interval
from rejsamp.graph.logspace import in_log_space
from rejsamp.graph.program import Program
from rejsamp.graph.symbol import Symbol
from rejsamp.graph.tape import Tape, Untraceable

# An axis of the point (int), a constant (float), or an operation's name and its operands.
Expression = Any

# A claim that fails is tried again, at last with enough bits to add any two doubles exactly.
PRECISIONS = (160, 1200, 3400)

_LANDMARKS = np.concatenate(
    [
        [0.0, 0.0, 0.0, 1.0, 1.0, 2.0, 0.5, 1.5, 3.0, TINY, 3 * TINY, 1e-310, 2.3e-308, 1e-162],
        [1e-17, 1e-5, 1.461632144968362, 26.6, 37.6, 171.6, 709.78, 745.1, 2.0**53, 1.4e154, HUGE],
        np.pi * np.array([0.5, 1, 1.5, 2, 1e6 + 0.5, 1e15]),
        KNOTS,
    ]
)
_CONSTANTS = [0.0, 1.0, 1.0, -1.0, 2.0, 0.5, 3.0, -2.5, 0.1, 7.3, 1e-200, 1e200, -np.inf]
_ARITHMETIC = ["add", "subtract", "multiply", "multiply", "divide", "negative", "exp", "log"]


def random_numbers(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    kinds = [
        rng.choice(_LANDMARKS, shape),
        rng.uniform(0, 1, shape),
        rng.uniform(0, 6, shape),
        10 ** rng.uniform(-3, 3, shape),
        10 ** rng.uniform(-323, 308, shape),
    ]
    numbers: Array = np.choose(rng.choice([0, 0, 1, 2, 2, 3, 4], shape), kinds)
    return np.asarray(numbers * rng.choice([-1, 1, 1], shape) + 0.0)


def random_cells(rng: np.random.Generator, d: int, n: int) -> tuple[Interval, Array]:
    """Cells of every width, and points of shape ``(4, d, n)`` in them: inner ones, then ends."""
    shape = (d, n)
    anchor = random_numbers(rng, shape)
    with np.errstate(all="ignore"):
        scale = np.where(rng.random(shape) < 0.7, np.abs(anchor), 1.0)
        reach = scale * (10 ** rng.uniform(-16, 0.5, n) * (rng.random((2, *shape)) < 0.75))
        far = rng.random(n) < 0.2
        other = np.where(far, random_numbers(rng, shape), anchor + reach[1])
        lo, hi = np.clip(np.sort([anchor - reach[0], other], axis=0), -HUGE, HUGE)
        u = rng.random(shape)
        inner = np.clip([lo * (1 - u) + hi * u, anchor], lo, hi)
    return Interval(lo, hi), np.array([*inner, lo, hi])


def random_expression(
    rng: np.random.Generator, d: int, depth: int, names: Sequence[str], top: str = ""
) -> Expression:
    if not top and (depth == 0 or rng.random() < 0.15):
        return int(rng.integers(d)) if rng.random() < 0.75 else float(rng.choice(_CONSTANTS))
    name = top or str(rng.choice(_ARITHMETIC if rng.random() < 0.5 else names))
    return (
        name,
        *(random_expression(rng, d, depth - 1, names) for _ in range(OPERATIONS[name].arity)),
    )


def by_numpy(expression: Expression, x: Any) -> Any:
    if isinstance(expression, int):
        return x[expression]
    if isinstance(expression, float):
        return x.lift(expression) if isinstance(x, Symbol) else np.full(x.shape[1:], expression)
    name, *operands = expression
    return OPERATIONS[name].numpy(*(by_numpy(operand, x) for operand in operands)).astype(float)


@functools.lru_cache(maxsize=1000)
def _real(expression: Expression, x: tuple[float, ...], key: str, precision: int) -> Any:
    # The key tells axis 1 from the constant 1.0, which the cache would take for equal.
    def value(part: Expression) -> Any:
        if isinstance(part, tuple):
            return OPERATIONS[part[0]].real(*map(value, part[1:]))
        return mp.mpf(x[part] if isinstance(part, int) else part)

    return value(expression)


def by_mpmath(expression: Expression, x: Array) -> Any:
    return _real(expression, tuple(x.tolist()), repr(expression), mp.prec)


def trace(expression: Expression, d: int) -> tuple[Tape, int]:
    tape = Tape()
    return tape, by_numpy(expression, Symbol(tape, tape.record("input", (), (d,)))).number


def bound(tape: Tape, outputs: list[int], cells: Interval) -> list[Interval]:
    """Bounds with one entry for each cell, checked for their form."""
    results = []
    for lo, hi, flaw in Program(tape, outputs).bound(cells):
        lo, hi, flaw, _ = np.broadcast_arrays(lo, hi, 0 if flaw is None else flaw, cells.lo[0])
        assert np.all((lo <= hi) & (lo < np.inf) & (hi > -np.inf)), "malformed bounds"
        results.append(Interval(lo, hi, flaw))
    return results


def _at(bounds: Interval, i: int) -> tuple[Any, Any, int]:
    assert bounds.flaw is not None
    return mp.mpf(float(bounds.lo[i])), mp.mpf(float(bounds.hi[i])), int(bounds.flaw[i])


def verify(claim: Callable[[], bool], tally: Counter[str], kind: str, *context: Any) -> None:
    try:
        for precision in PRECISIONS:
            with mp.workprec(precision):
                if claim():
                    tally[kind] += 1
                    return
    except NoVerdict:
        return
    raise AssertionError(f"wrong {kind}: {context}")


def _holds(expression: Expression, x: Array, bounds: Interval, i: int) -> bool:
    value, (lo, hi, flaw) = by_mpmath(expression, x), _at(bounds, i)
    return bool(flaw == UNDEFINED if mp.isnan(value) else lo <= value <= hi)


def _combination(weights: Sequence[Any], parts: Sequence[Interval], i: int) -> tuple[Any, Any]:
    ends = [
        sorted(w * end for end in _at(p, i)[:2]) for w, p in zip(weights, parts, strict=True) if w
    ]
    return mp.fsum(lo for lo, _ in ends), mp.fsum(hi for _, hi in ends)


def _expands(expression: Expression, x: Array, c: Array, parts: list[Interval], i: int) -> bool:
    """Whether f(x) - f(c) lies in the expansion with these first, then second, derivatives."""
    there, here = by_mpmath(expression, x), by_mpmath(expression, c)
    if mp.isinf(there) or mp.isinf(here):
        return bool(there == here)
    steps = [mp.mpf(a) - mp.mpf(b) for a, b in zip(x.tolist(), c.tolist(), strict=True)]
    weights = steps + [a * b / 2 for a in steps for b in steps]
    lo, hi = _combination(weights[: len(parts)], parts, i)
    noise = mp.ldexp(abs(here), -3300)
    return bool(lo - noise <= there - here <= hi + noise)


def check_bounds(expression: Expression, cells: Interval, points: Array) -> Counter[str]:
    """Check values, the mean-value form and Taylor's form. Counts the claims that were judged."""
    d, n = cells.lo.shape
    tape, output = trace(expression, d)
    values, missing = bound(tape, [output, tape.elementwise("isnan", (output,))], cells)
    first: list[int] = []
    second: list[int] = []
    try:
        first = [differentiate(tape, [output], axis)[0] for axis in np.eye(d)]
        second = [number for axis in np.eye(d) for number in differentiate(tape, first, axis)]
    except Untraceable as error:
        assert "derivative" in str(error)
    centre = points[0]
    slopes, curvatures = bound(tape, first, cells), bound(tape, second, cells)
    taylor = bound(tape, first, Interval(centre, centre)) + curvatures
    tally: Counter[str] = Counter()
    for i in range(n):
        c = centre[:, i]
        for x in np.unique(points[:, :, i], axis=0):
            context = (
                expression,
                cells.lo[:, i].tolist(),
                cells.hi[:, i].tolist(),
                x.tolist(),
                c.tolist(),
            )
            verify(functools.partial(_holds, expression, x, values, i), tally, "value", *context)
            if missing.lo[i]:
                verify(lambda x=x: mp.isnan(by_mpmath(expression, x)), tally, "NaN", *context)
            if not first or _at(values, i)[2] or np.array_equal(x, c):
                continue
            claim = functools.partial(_expands, expression, x, c)
            verify(functools.partial(claim, slopes, i), tally, "slope", *context)
            if second and not any(_at(slope, i)[2] for slope in slopes):
                verify(functools.partial(claim, taylor, i), tally, "curvature", *context)
    return tally


def check_floats(expression: Expression, cells: Interval, points: Array, own: bool) -> None:
    """The bounds hold NumPy's results, or if ``own`` those of the graph's evaluation."""
    tape, output = trace(expression, len(cells.lo))
    (lo, hi, flaw), missing = bound(tape, [output, tape.elementwise("isnan", (output,))], cells)
    for x in points:
        with np.errstate(all="ignore"):
            value = Program(tape, [output]).evaluate(x)[0] if own else by_numpy(expression, x)
        # At a pole the sign of the infinity follows that of a zero, which intervals do not keep.
        excused = np.where(np.isnan(value), flaw == UNDEFINED, np.isinf(value) & (flaw != 0))
        held = np.where(missing.lo == 1, np.isnan(value), excused | ((lo <= value) & (value <= hi)))
        for i in np.flatnonzero(~held):
            cell = cells.lo[:, i].tolist(), cells.hi[:, i].tolist()
            raise AssertionError(f"wrong float: {expression} at {x[:, i].tolist()} in {cell}")


def is_switched_off(expression: Expression, x: Array) -> bool:
    """Whether a zero factor meets NaN or an infinity, which the rewrite may take for zero."""
    if not isinstance(expression, tuple):
        return False
    name, *operands = expression
    if name in ("multiply", "divide") and mp.isnan(by_mpmath(expression, x)):
        return any(by_mpmath(part, x) == 0 or is_switched_off(part, x) for part in operands)
    return any(is_switched_off(part, x) for part in operands)


def _holds_in_logs(
    expression: Expression, x: Array, form: list[Interval], is_log: bool, i: int
) -> bool:
    if is_switched_off(expression, x):
        raise NoVerdict
    value, (lo, hi, flaw) = by_mpmath(expression, x), _at(form[0], i)
    if mp.isnan(value):
        return flaw == UNDEFINED
    if is_log:
        noise = mp.ldexp(1 + abs(value), -1100) if mp.isfinite(value) else 0
        return bool(lo - noise <= value <= hi + noise)
    least, most = _at(form[1], i)[:2] if len(form) > 1 else (1, 1)
    size = mp.log(abs(value))
    noise = mp.ldexp(1 + abs(size), -1100) if mp.isfinite(size) else 0
    return bool(lo - noise <= size <= hi + noise and (not value or least <= mp.sign(value) <= most))


def check_log_space(
    expression: Expression, cells: Interval, points: Array, is_log: bool
) -> Counter[str]:
    """The rewritten graph's bounds, at points and on cells, hold the real value."""
    tape, output = trace(expression, len(cells.lo))
    whole = Interval(cells.lo.min(axis=1, keepdims=True), cells.hi.max(axis=1, keepdims=True))
    outputs = [
        part.number for part in in_log_space(tape, output, is_log, whole) if part is not None
    ]
    tally: Counter[str] = Counter()
    x = points[1]
    for form in (bound(tape, outputs, cells), bound(tape, outputs, Interval(x, x))):
        for i, point in enumerate(x.T):
            claim = functools.partial(_holds_in_logs, expression, point, form, is_log, i)
            verify(claim, tally, "log form", expression, point.tolist(), is_log)
    return tally


def shares_used(name: str, x: Array) -> list[float]:
    """At each point, the error of the computed value as a share of what the bounds allow."""
    tape, output = trace((name, *range(len(x))), len(x))
    ((lo, hi, flaw),) = bound(tape, [output], Interval(x, x))
    (value,) = Program(tape, [output]).evaluate(x)
    shares = []
    for i in np.flatnonzero((flaw == 0) & np.isfinite(lo) & np.isfinite(hi) & (lo < hi)):
        with contextlib.suppress(NoVerdict), mp.workprec(160):
            error = OPERATIONS[name].real(*map(mp.mpf, x[:, i].tolist())) - float(value[i])
            shares.append(float(abs(error) / max(hi[i] - value[i], value[i] - lo[i])))
    return shares


def cell(low: Any, high: Any) -> Interval:
    return Interval(*(np.array(end, float).reshape(1, -1) for end in (low, high)))


class LogOf:
    """A univariate density in log space."""

    def __init__(
        self, f: Any, support: Any = (-HUGE, HUGE), integer: bool = False, is_log: bool = False
    ) -> None:
        self.tape = tape = Tape()
        x = Symbol(tape, tape.record("input", (), (), np.array(True) if integer else None))
        self.size, self.sign = in_log_space(tape, f(x).number, is_log, cell(*support))

    def on(self, low: Any, high: Any) -> Interval:
        return bound(self.tape, [self.size.number], cell(low, high))[0]

    def slope_on(self, low: Any, high: Any) -> Interval:
        slope = differentiate(self.tape, [self.size.number], np.ones(()))
        return bound(self.tape, slope, cell(low, high))[0]

    def at(self, x: Any) -> Any:
        return Program(self.tape, [self.size.number]).evaluate(cell(x, x).lo)[0]
