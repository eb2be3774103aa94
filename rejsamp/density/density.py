"""A target, bound once: its log-density on arrays, checked, with its graph where it has one."""

from __future__ import annotations

from collections.abc import Callable

import attrs
import numpy as np

from ..arrays import Array, exp
from ..calling.caller import Caller, agree
from ..errors import DensityError, show
from ..formula import HasDensity
from ..graph.interval import Interval
from ..graph.tape import Untraceable
from ..support import Support
from ..tracing.trace import Graph, columns, run

# Below this a pdf has lost digits to underflow, or soon will.
LOG_UNDERFLOW = -690.0
_UNDERFLOW = exp(LOG_UNDERFLOW)


@attrs.define
class Tally:
    """Points and cells at which a graph was evaluated. Copies of a density share one."""

    n: int = 0


@attrs.frozen(eq=False)
class Density:
    """log f for any target, however it was written. What set-up learns makes a new one.

    Attributes
    ----------
    graph : Graph or None
        None if the function could not be traced; ``obstacle`` then says why.
    trusts_graph : bool
        Whether values come from the graph. The function itself is an independent check on the
        proof, so it is preferred where it takes arrays and keeps its precision.
    log_scale : float or None
        A typical log f where the mass is, against which a negative value is judged.
    has_faded : callable or None
        In several dimensions, which points lie beyond the mass. Overflow there counts as zero.
    sentinels : (ndarray, ndarray)
        Points, and what the function returned at them during set-up.
    """

    caller: Caller
    name: str
    graph: Graph | None = None
    obstacle: str = ""
    trusts_graph: bool = False
    negative_is_zero: bool = False
    log_scale: float | None = None
    has_faded: Callable[[Density, Array], Array] | None = None
    sentinels: tuple[Array, Array] = (np.empty(0), np.empty(0))
    tally: Tally = attrs.Factory(Tally)

    @classmethod
    def of(cls, source: HasDensity, support: Support | None = None, owner: str = "") -> Density:
        formula = source._formula()
        support = support or Support.parse(source.support, formula.integer)
        name = f"{owner}'s {formula.name}" if owner else formula.name
        return cls(Caller(formula, support), name).traced()

    def traced(self) -> Density:
        """With a graph, or with the reason that there can be none."""
        try:
            graph = Graph(self.caller)
        except Untraceable as error:
            return attrs.evolve(
                self, obstacle=f"the {self.name} cannot be traced because of {error}"
            )
        density = attrs.evolve(self, graph=graph, trusts_graph=not self.caller.batched)
        return density._graph_checked(self.support.spread(8), at_mass=False)

    @property
    def support(self) -> Support:
        return self.caller.support

    @property
    def n_evaluations(self) -> int:
        """Points and cells evaluated so far."""
        return self.caller.n_evaluations + self.tally.n

    @property
    def work(self) -> int:
        """Roughly, the arithmetic operations in one evaluation."""
        return 20 if self.graph is None else self.graph.program.work

    @property
    def _avoids_cancellation(self) -> bool:
        """Whether the graph may compute exp(x) - 1 or its like better than the function does."""
        nodes = () if self.graph is None else self.graph.as_written.nodes.values()
        return any(node.op in ("expm1", "expit", "ndtr") for node in nodes)

    def probe(self, x: Array) -> Array:
        """log f at points of the support, with NaN where it cannot be computed."""
        return self._log(x, forgiving=True)

    def exact(self, x: Array) -> Array:
        """`probe` by the graph where there is one, which rounds less than the function may."""
        if self.graph is None:
            return self.probe(x)
        self.tally.n += len(x)
        return self._signed(x, *self.graph.evaluate(x))

    def __call__(self, x: Array) -> Array:
        """log f at points of the support; NaN is an error."""
        if self.has_faded is None:
            return self._log(x, forgiving=False)
        values = self.probe(x)
        missing = np.flatnonzero(np.isnan(values))
        if len(missing):
            lost = missing[[self.caller.overflows_at(point) for point in x[missing]]]
            with np.errstate(all="ignore"):
                values[lost[self.has_faded(self, x[lost])]] = -np.inf
            # What the function raises elsewhere reaches the caller as itself.
            self.caller(x[np.isnan(values)])
            self.refuse_nan(x, values)
        return values

    def anywhere(self, x: Array, within: Support | None = None) -> Array:
        """log f, with -inf and no evaluation outside the support, or outside ``within``."""
        within = within or self.support
        if within.contains_all(x):
            return self(x)
        inside = np.flatnonzero(within.contains(x))
        values = np.full(len(x), -np.inf)
        values[inside] = self(x.take(inside, axis=0))
        return values

    def refuse_nan(self, x: Array, values: Array) -> None:
        if len(values) and np.isnan(values.max()):
            bad = x[np.isnan(values)]
            point = bad[np.argmin(np.abs(np.abs(bad) - 1).reshape(len(bad), -1).sum(axis=1))]
            cause = self.caller.exception_at(point)
            fault = "is NaN" if cause is None else f"raised {type(cause).__name__} ({cause})"
            remedy = "if a term overflows, write it as a logpdf"
            if cause is None and self.caller.is_complex_at(point):
                fault, remedy = "is complex", "if it is an amplitude, give abs(psi)**2"
            raise DensityError(
                f"The {self.name} {fault} at x = {show(point)}, inside its support "
                f"{self.support.pairs()}. If the density does not live there, declare the "
                f"support; {remedy}.",
                x=point,
            ) from cause

    def rounding(self, log_f: Array) -> Array:
        """The least error that values of log f must be allowed."""
        size = np.where(np.isfinite(log_f), np.abs(log_f), 0.0)
        error: Array = 1e-9 + 8 * self.caller.epsilon * (1 + size)
        return np.where(self.underflows(log_f), np.inf, error)

    def underflows(self, log_f: Array) -> Array:
        """Where a pdf that has no graph to rescue it has few digits left."""
        exposed = self.graph is None and not self.caller.formula.is_log
        return exposed & (log_f < LOG_UNDERFLOW) & (log_f > -np.inf)

    def noise(self, x: Array) -> Array:
        """The rounding error in log f at x, cancellation included. It costs evaluations."""
        with np.errstate(all="ignore"):
            if self.graph is not None:
                return self._noise_by_graph(self.graph, x)
            return self._measured_noise(x)

    def _measured_noise(self, x: Array) -> Array:
        if self.support.integer or not len(x):
            return np.full(len(x), 1e-4)
        return self.roughness(x, 37 * self.caller.epsilon)

    def roughness(self, x: Array, step: Array | float) -> Array:
        """How much log f scatters as x is multiplied again and again by ``1 + step``."""
        inner, powers = self.support.interior(), np.arange(-4, 5).reshape(-1, *[1] * x.ndim)
        near = np.clip(x * (1 + step) ** powers, inner.low, inner.high)
        values = self.probe(near.reshape(-1, *self.support.shape)).reshape(len(near), -1)
        # The median, since a jump is not noise.
        scatter = np.sort(np.abs(np.diff(values, 2, axis=0)), axis=0)
        scatter = scatter[np.isfinite(scatter).sum(axis=0) // 2, np.arange(len(x))]
        return np.asarray(np.nan_to_num(8 * scatter, posinf=0))

    def _noise_by_graph(self, graph: Graph, x: Array) -> Array:
        points = columns(x)
        size = graph.program.bound(Interval(points, points))[0]
        noise = size.hi - size.lo + np.zeros(len(x))
        if size.flaw is not None:
            # A branch that intervals cannot decide widens them, and is no rounding error.
            flawed = np.broadcast_to(size.flaw > 0, len(x))
            noise[flawed] = self._measured_noise(x[flawed])
        if self.trusts_graph:
            return np.asarray(noise)
        discrepancy = np.fmax(np.abs(self.probe(x) - self.exact(x)), 0.0)
        if discrepancy.max(initial=0.0) < 1e-12:
            return np.asarray(noise + discrepancy)
        written, value = graph.bound_as_written(x), self.caller(x, forgiving=True)
        explained = (written.lo <= value) & (value <= written.hi)
        if self._avoids_cancellation:
            explained |= discrepancy < 1
        return np.asarray(noise + np.where(explained, discrepancy, 0.0))

    def confirmed(self, x: Array) -> Density:
        """With our reading of the function checked at points with mass, and values remembered."""
        self.caller.confirm(x)
        density = self._graph_checked(x, at_mass=True)
        if density.graph is not None and not density.trusts_graph:
            # As in log(exp(-x²/2)) at x = 38, where the function itself has few digits left.
            precise = agree(density.probe(x), density.exact(x), floor=100.0).all()
            density = attrs.evolve(density, trusts_graph=not precise)
        return attrs.evolve(density, sentinels=(x[:4], self.caller(x[:4], forgiving=True)))

    def check_unchanged(self) -> int:
        """Raise if the remembered values no longer hold. Returns the evaluations spent."""
        x, then = self.sentinels
        now = self.caller(x)
        if now.tobytes() != then.tobytes():
            floor = float(self.caller.formula.is_log)
            for i in np.flatnonzero(~agree(now, then, self.caller.epsilon, floor)):
                raise DensityError(
                    f"The density has changed since the sampler was made: the {self.name} at "
                    f"x = {show(x[i])} was {then[i]:.10g} and is now {now[i]:.10g}. "
                    "Make a new sampler for new parameters or data.",
                    x=x[i],
                )
        return len(x)

    def _graph_checked(self, x: Array, at_mass: bool) -> Density:
        """Without the graph, if that does not compute what the function does."""
        # A function that cancels may be far off where the graph is right, but not at its mass.
        allowed = 0 if not self._avoids_cancellation else len(x) // 2 if at_mass else len(x)
        if self.graph is None or allowed == len(x):
            return self
        expected = self.caller(x, forgiving=True)
        (got,) = run(self.graph.as_written, x)
        largest = np.abs(expected[np.isfinite(expected)]).max(initial=0)
        floor = 1.0 if self.caller.formula.is_log else 1e-6 * largest + 1e-290
        precision = 1e-6 if allowed else self.caller.epsilon
        wrong = np.flatnonzero((expected < np.inf) & ~agree(got, expected, precision, floor))
        if len(wrong) > allowed:
            # Rounding can part two right answers; the graph's bounds hold both.
            lo, hi, _ = self.graph.bound_as_written(x[wrong])
            held = (lo <= expected[wrong]) & (expected[wrong] <= hi) & ~np.isnan(got[wrong])
            if np.sum(~held) > allowed:
                obstacle = (
                    f"the traced {self.name} disagrees with the function itself at "
                    f"x = {show(x[wrong[~held][0]])}"
                )
                return attrs.evolve(self, graph=None, obstacle=obstacle)
        return self

    def _log(self, x: Array, forgiving: bool) -> Array:
        graph, is_log = self.graph, self.caller.formula.is_log
        if not len(x):
            return np.empty(0)
        if graph is not None and self.trusts_graph:
            values = self.exact(x)
        else:
            values = self._written(x, forgiving)
            if values.min() > (-np.inf if is_log else _UNDERFLOW) and values.max() < np.inf:
                return values if is_log else np.log(values)
            with np.errstate(all="ignore"):
                values = self._rescued(x, values)
        if not forgiving:
            self.refuse_nan(x, values)
        return values

    def _written(self, x: Array, forgiving: bool) -> Array:
        # Pieces bound the memory of a function that broadcasts x against its data.
        piece = 4096 if self.graph is None else max(4, 2**15 // self.graph.as_written.width)
        if len(x) <= piece:
            return self.caller(x, forgiving=forgiving)
        starts = range(0, len(x), piece)
        return np.concatenate([self.caller(x[i : i + piece], forgiving=forgiving) for i in starts])

    def _rescued(self, x: Array, values: Array) -> Array:
        """log f from the function's values, with the graph's where those over- or underflowed."""
        graph, is_log = self.graph, self.caller.formula.is_log
        sign = None if is_log or values.min() >= 0 else np.sign(values)
        size = values.copy() if is_log else np.log(np.abs(values))
        if graph is not None and graph.is_rewritten:
            least = -np.inf if is_log else LOG_UNDERFLOW
            lost = np.flatnonzero(~((size > least) & (size < np.inf)))
            size[lost], found_sign = graph.evaluate(x[lost])
            sign = np.ones(len(x)) if sign is None else sign
            sign[lost] = 1.0 if found_sign is None else found_sign
        return self._signed(x, size, sign)

    def _signed(self, x: Array, size: Array, sign: Array | None) -> Array:
        if sign is None:
            return size
        size = np.where(np.isnan(sign), np.nan, size)
        negative = sign < 0
        if negative.any() and not self.negative_is_zero:
            scale = self.log_scale
            if scale is None:
                scale = size[(sign > 0) & np.isfinite(size)].max(initial=np.log(1e-2))
            true = negative & (size > scale + np.log(4096 * self.caller.epsilon))
            if true.any():
                i = np.flatnonzero(true)[np.argmin(np.abs(size[true] - scale))]
                raise DensityError(
                    f"The {self.name} is negative at x = {show(x[i])}, where it is "
                    f"{-exp(size[i]):.6g}. If it is a log-density, give it as "
                    f"log{self.caller.formula.name}; "
                    "otherwise declare a support on which it is not negative.",
                    x=x[i],
                )
        return np.where(negative, -np.inf, size)
