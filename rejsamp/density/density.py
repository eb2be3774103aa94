"""A target, bound once: its log-density on arrays, checked, with its graph where it has one."""

from __future__ import annotations

from collections.abc import Callable

import attrs
import numpy as np

from ..arrays import Array, exp
from ..calling.batch_size import batch_size
from ..calling.caller import Caller
from ..calling.learning import LARGEST_EXACT
from ..calling.results import agree
from ..calling.tally import Tally
from ..errors import DensityError
from ..formula import Formula, HasDensity
from ..graph.tape import MAX_NODES, TooLarge, Untraceable
from ..support import Support
from ..tracing.integers import Inexact, TooManyDigits
from ..tracing.trace import Graph
from . import invalid, noise
from .agreement import avoids_cancellation, disagreement
from .reductions import longest_axis, reduces_data, require_independent
from .rounding import LOG_UNDERFLOW, Rounding
from .sentinels import Sentinels

_UNDERFLOW = exp(LOG_UNDERFLOW)
# Doubles in the widest temporary of a traced function: 256 kB, which stays in cache.
_CACHED = 2**15
# The operations in a typical formula, for one that cannot be traced.
_TYPICAL_WORK = 20
_N_SENTINELS = 4
# At the mass it is enough that they agree as closely as logs of this size would.
_TYPICAL_LOG = 100.0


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
    declared : Support or None
        The user's support, if the graph has shown a smaller box to hold all the mass.
    rows : int
        The terms in its longest sum over data, as far as that is known.
    is_too_long : bool
        Whether tracing stopped at a limit on size.
    """

    caller: Caller
    name: str
    graph: Graph | None = None
    obstacle: str = ""
    trusts_graph: bool = False
    negative_is_zero: bool = False
    log_scale: float | None = None
    has_faded: Callable[[Density, Array], Array] | None = None
    declared: Support | None = None
    rows: int = 0
    is_too_long: bool = False
    sentinels: Sentinels = attrs.Factory(Sentinels)

    @classmethod
    def of(cls, source: HasDensity, support: Support | None = None, owner: str = "") -> Density:
        formula = source._formula()
        support = support or Support.parse(source.support, formula.integer)
        name = f"{owner}'s {formula.name}" if owner else formula.name
        density = cls(Caller(formula, support, is_for_one_point=reduces_data), name).traced()
        return density._on_occupied() if support.shape and not owner else density

    @classmethod
    def jointly(
        cls, formula: Formula, support: Support, x: Array, trace: Callable[[Caller], Graph]
    ) -> Density:
        """Of x and its parameters together, tried out at the points ``x``."""
        return cls(Caller(formula, support, x, reduces_data), formula.name).traced(trace)

    @classmethod
    def pointwise(cls, formula: Formula, support: Support, x: Array) -> tuple[Density, Array]:
        """One that is evaluated only where it is asked to be, and `probe` at the first points."""
        caller, values = Caller.pointwise(formula, support, x)
        best = np.argsort(-values, kind="stable")[:2]
        density = cls(caller, formula.name, sentinels=Sentinels(x[best], values[best]))
        return density, density._log_of(x, values)

    def traced(self, trace: Callable[[Caller], Graph] = Graph) -> Density:
        """With a graph, or with the reason that there can be none."""
        caller = self.caller
        try:
            graph = trace(caller)
        except Untraceable as error:
            density = self._keeping_digits(error) if isinstance(error, Inexact) else self
            density = density._untraced(f"the {self.name} cannot be traced because of {error}")
            return attrs.evolve(density, is_too_long=isinstance(error, TooLarge))
        require_independent(caller, graph)
        if caller.batched and (size := _CACHED // graph.as_written.width) != caller.batch_size:
            caller = caller.replace(batch_size=max(1, size))
        trusted = not caller.batched or graph.replaces_function or avoids_cancellation(graph)
        density = attrs.evolve(
            self, caller=caller, graph=graph, trusts_graph=trusted, rows=longest_axis(graph)
        )
        return density._compared(*caller.trial, at_mass=False)

    def _keeping_digits(self, obstacle: Inexact) -> Density:
        """For a function that would be wrong on floats, as ``k**3 % 7`` is."""
        if self.support.shape or not self.support.integer:
            return self
        if isinstance(obstacle, TooManyDigits):
            raise DensityError(
                f"The {self.name} cannot be computed exactly because of {obstacle}. Narrow the "
                "support, or keep the integers small, as pow(3, k, 7) does for 3**k % 7."
            )
        support = Support.parse(obstacle.within, True) if obstacle.within else self.support
        return attrs.evolve(self, caller=self.caller.with_python_integers(support))

    def _on_occupied(self) -> Density:
        """On the box outside which its guards make it zero, where they fold away in a new trace."""
        if self.graph is None or self.graph.occupied is self.support:
            return self
        caller = Caller(self.caller.formula, self.graph.occupied, is_for_one_point=reduces_data)
        caller.tally.add(self.n_evaluations)
        return Density(caller, self.name, declared=self.support).traced()

    def _untraced(self, obstacle: str) -> Density:
        caller = self.caller.replace(support=self.declared or self.support)
        rows = 0
        if caller.batched and not caller.formula.is_ours:
            size, rows = batch_size(caller)
            caller = caller.replace(batch_size=size)
        return attrs.evolve(
            self, caller=caller, graph=None, obstacle=obstacle, trusts_graph=False, rows=rows
        )

    def _compared(self, x: Array, values: Array, at_mass: bool) -> Density:
        """Without the graph, if that does not give the function's values."""
        if self.graph is None or self.caller.formula.is_ours:
            return self
        if (point := disagreement(self.graph, self.caller, x, values, at_mass)) is None:
            return self
        return self._untraced(
            f"the traced {self.name} disagrees with the function itself at {self.at(point)}"
        )

    def compared_at(self, x: Array) -> Density:
        """Without the graph, if that does not give the function's values at these points."""
        return self._compared(x, self.caller(x, forgiving=True), at_mass=True) if len(x) else self

    def confirmed(self, x: Array) -> Density:
        """With our reading of the function checked at points with mass, and values remembered."""
        if self.graph is not None and self.caller.wants_integers and self.caller.settled:
            x = x[np.abs(x) <= LARGEST_EXACT]
        if not len(x):
            return self._watching(*self.caller.trial)
        caller, values = self.caller.confirmed(x)
        density = attrs.evolve(self, caller=caller)._compared(x, values, at_mass=True)
        if self.caller.control is None and not density.trusts_graph:
            density.caller.require_no_guard()
        if not density.trusts_graph and density._graph_is_better(x, values):
            density = attrs.evolve(density, trusts_graph=True)
        computed = ~np.isnan(values)
        if not computed.any():
            return density._watching(*caller.trial)
        return density._watching(x[computed], values[computed])

    def _graph_is_better(self, x: Array, values: Array) -> bool:
        if self.graph is None or not self.caller.batched:
            return self.graph is not None
        # As in log(exp(-x²/2)) at x = 38, where the function itself has few digits left.
        return self.graph.is_rewritten and not (
            agree(self._log_of(x, values), self.exact(x), floor=_TYPICAL_LOG).all()
        )

    def _watching(self, x: Array, values: Array) -> Density:
        """With the first of these points as its sentinels."""
        if self.caller.formula.is_ours:
            return self
        x, values = x[:_N_SENTINELS], values[:_N_SENTINELS]
        if self.caller.batched:  # remembered as they will be checked, to the last digit
            values = self.caller(x, forgiving=True)
        return attrs.evolve(self, sentinels=Sentinels(x, values))

    def check_unchanged(self) -> int:
        """Raise if the remembered values no longer hold. Returns the evaluations spent."""
        self.sentinels.check(self.caller, self.name)
        return len(self.sentinels.x)

    def recounted(self) -> Density:
        """A copy whose count of evaluations goes on apart from this one's."""
        return attrs.evolve(self, caller=self.caller.recounted())

    @property
    def support(self) -> Support:
        return self.caller.support

    @property
    def tally(self) -> Tally:
        """Counts the points and cells at which the function or its graph is evaluated."""
        return self.caller.tally

    @property
    def n_evaluations(self) -> int:
        return self.tally.n

    @property
    def work(self) -> int:
        """Roughly, the arithmetic operations in one evaluation."""
        if self.graph is not None:
            return self.graph.program.work
        return MAX_NODES if self.is_too_long else _TYPICAL_WORK

    def at(self, x: Array) -> str:
        """A point, as messages name it: "x = 1.5" or "(mu, sigma) = (0, 2)"."""
        return self.caller.formula.at(x)

    def probe(self, x: Array) -> Array:
        """log f at points of the support, with NaN where it cannot be computed."""
        return self._log(x, forgiving=True)

    def exact(self, x: Array) -> Array:
        """`probe` by the graph where there is one, which rounds less than the function may."""
        if self.graph is None:
            return self.probe(x)
        self.tally.add(len(x))
        return self._signed(x, *self.graph.evaluate(x))

    def __call__(self, x: Array) -> Array:
        """log f at points of the support; NaN is an error."""
        values = self._log(x, forgiving=self.has_faded is not None, drawing=True)
        if not (len(x) and np.isnan(values.max())):
            return values
        if self.has_faded is not None:
            missing = np.flatnonzero(np.isnan(values))
            lost = missing[[self.caller.saturates_at(point) for point in x[missing]]]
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
            raise invalid.undefined(self.caller, self.name, x[np.isnan(values)])

    @property
    def rounding(self) -> Rounding:
        """``rounding(log_f)`` is the least error that values of log f must be allowed."""
        return Rounding(self.caller.epsilon, self.graph is None and not self.caller.formula.is_log)

    def underflows(self, log_f: Array) -> Array:
        """Where a pdf that has no graph to rescue it has few digits left."""
        return self.rounding.underflows & (log_f < LOG_UNDERFLOW) & (log_f > -np.inf)

    def noise(self, x: Array, *, in_graph: bool = False) -> Array:
        """The rounding error in log f at x, cancellation included. It costs evaluations.

        It is never NaN, and where f is exactly zero it is finite. With ``in_graph``, it leaves
        out the function's distance from a graph that has been confirmed.
        """
        with np.errstate(all="ignore"):
            if self.graph is None:
                return noise.measured(self.probe, self.caller, x)
            error = noise.enclosed(self.graph, x)
            if (unknown := np.isnan(error)).any():
                error[unknown] = noise.measured(self.probe, self.caller, x[unknown])
            if not (self.trusts_graph or in_graph):
                values = self.caller(x, forgiving=True)
                difference = self._log_of(x, values) - self.exact(x)
                error += noise.explained(self.graph, x, values, difference)
            return error

    def roughness(self, x: Array, step: Array | float) -> Array:
        """How much log f scatters as x is multiplied again and again by ``1 + step``."""
        return noise.roughness(self.probe, self.support, x, step)

    def _log(self, x: Array, forgiving: bool, drawing: bool = False) -> Array:
        if not len(x):
            return np.empty(0)
        if self.graph is not None and self.trusts_graph:
            return self.exact(x)
        return self._log_of(x, self.caller(x, forgiving=forgiving, controlled=not drawing))

    def _log_of(self, x: Array, values: Array) -> Array:
        """log f from the function's values, with the graph's where those over- or underflowed."""
        graph, is_log = self.graph, self.caller.formula.is_log
        least = values.min(initial=np.inf)
        if least > (-np.inf if is_log else _UNDERFLOW) and values.max(initial=0.0) < np.inf:
            return values if is_log else np.log(values)
        with np.errstate(all="ignore"):
            sign = None if is_log or least >= 0 else np.sign(values)
            size = values.copy() if is_log else np.log(np.abs(values))
            if graph is not None and graph.is_rewritten:
                computed = (size > (-np.inf if is_log else LOG_UNDERFLOW)) & (size < np.inf)
                # A negative value may be cancellation that the graph avoids.
                lost = np.flatnonzero(~(computed if sign is None else computed & (sign > 0)))
                size[lost], found_sign = graph.evaluate(x[lost])
                sign = np.ones(len(x)) if sign is None else sign
                sign[lost] = 1.0 if found_sign is None else found_sign
            return self._signed(x, size, sign)

    def _signed(self, x: Array, size: Array, sign: Array | None) -> Array:
        """log f from log |f|. A negative value is zero if it is rounding, or else an error."""
        if sign is None:
            return size
        size = np.where(np.isnan(sign), np.nan, size)
        if not self.negative_is_zero and np.any(sign < 0):
            invalid.refuse_negative(self.caller, self.name, x, size, sign, self.log_scale)
        return np.where(sign < 0, -np.inf, size)
