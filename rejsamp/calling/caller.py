"""A user's function, as one from n points to n doubles."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any, Self

import attrs
import numpy as np

from ..arrays import EPS, Array
from ..errors import DensityError
from ..formula import Formula
from ..support import Support
from .convention import NOT_A_BATCH, NUMERICAL, Convention
from .independence import Singles, batch_dependence, warn_of_reading
from .learning import conventions, explain_failure, learn, repeated, with_python_floats
from .quiet import floating_point_events, quietly
from .results import agree, has_mass, precision
from .tally import Tally

TRIAL_POINTS = 8
_REPEATED_POINTS = 4
_DISTANT_POINTS = 24
# On a wider range of integers, a function that needs them gets Python's, which cannot overflow.
_INT64_RANGE = 2**24
# Enough to hide the cost of a call, and few enough for the function's arrays to stay in cache.
LARGEST_BATCH = 4096


@attrs.frozen(eq=False, init=False)
class Caller:
    """The one adapter through which a user's function is evaluated.

    The function is called on batches only while they give the values that single points do.

    Parameters
    ----------
    formula, support
    x : ndarray, optional
        The points on which to try the function out.
    is_for_one_point : callable, optional
        Asked about a function that mixes the points of a batch, if its values do not show whether
        it was written for one point. If that cannot tell either, and returns None, the function is
        refused; or warned of, if it is no usual normaliser.

    Attributes
    ----------
    batch_size : int
        The most points in one call; 0 if they are passed singly.
    epsilon : float
        The relative precision of the function's results.
    trial : (ndarray, ndarray)
        The points on which it was tried out, and its values there.
    control : (ndarray, float) or None
        A point with mass, in a batch of length 1, and its value. It goes along with every batch
        of probes, so that a guard or a maximum over the batch shows wherever it comes into play.
    settled : bool
        Whether batches need never be looked at again.
    """

    convention: Convention
    support: Support
    batch_size: int
    epsilon: float
    trial: tuple[Array, Array]
    control: tuple[Array, float] | None = None
    settled: bool = False

    def __init__(
        self,
        formula: Formula,
        support: Support,
        x: Array | None = None,
        is_for_one_point: Callable[[Caller], bool | None] = lambda _: None,
    ) -> None:
        x = support.spread(TRIAL_POINTS) if x is None else x
        if formula.is_ours:
            untried = (x[:0], np.empty(0))
            self.__attrs_init__(Convention(formula, Tally()), support, LARGEST_BATCH, EPS, untried)
            return
        with quietly():
            convention, results = learn(formula, support, x)
            singles = _singles(convention, x, results)
            settled = convention.integers and not (
                support.shape or support.high - support.low < _INT64_RANGE
            )
            batched = _batches_agree(singles, settled)
            try:
                if batched is False:
                    singles.require_meant_singly()
            except DensityError:
                gives_numbers = not (np.ndim(results[0]) or convention.in_array)
                verdict = is_for_one_point(self._singly(singles, support))
                if not (gives_numbers and verdict):
                    if verdict is False or not singles.may_be_meant_singly(support):
                        raise
                    warn_of_reading(formula)
                settled = True
            convention = convention if batched else with_python_floats(convention, x)
        size, trial = LARGEST_BATCH if batched else 0, (x, singles.values)
        self.__attrs_init__(
            convention, support, size, singles.epsilon, trial, _control(singles), settled
        )

    @classmethod
    def _singly(cls, singles: Singles, support: Support) -> Self:
        """One that passes points singly, as these were."""
        caller, trial = object.__new__(cls), (singles.x, singles.values)
        caller.__attrs_init__(singles.convention, support, 0, singles.epsilon, trial, settled=True)
        return caller

    @classmethod
    def pointwise(cls, formula: Formula, support: Support, x: Array) -> tuple[Caller, Array]:
        """One that passes points singly, and the values at ``x``, which are all that it costs."""
        failures = []
        with quietly():
            for convention in conventions(formula, support):
                try:
                    results = convention.results(x)
                except (TypeError, IndexError, AttributeError) as error:
                    failures.append(error)
                    continue
                singles = _singles(convention, x, results)
                return cls._singly(singles, support), singles.values
            explain_failure(formula, support, x, failures[0])
        raise failures[0]

    def replace(self, **changes: Any) -> Self:
        other = object.__new__(type(self))
        other.__attrs_init__(**({name: getattr(self, name) for name in _FIELDS} | changes))
        return other

    def with_python_integers(self, support: Support) -> Self:
        """One that passes them singly, if the function takes them. They keep all their digits."""
        convention = attrs.evolve(self.convention, integers=True, in_array=False)
        x = support.spread(TRIAL_POINTS)
        try:
            with quietly():
                trial = (x, convention.each(x))
        except (TypeError, IndexError, AttributeError):
            return self
        singly = {"batch_size": 0, "control": None, "settled": True}
        return self.replace(convention=convention, support=support, trial=trial, **singly)

    def recounted(self) -> Self:
        """A copy whose count goes on apart from this one's."""
        return self.replace(convention=attrs.evolve(self.convention, tally=copy.copy(self.tally)))

    @property
    def formula(self) -> Formula:
        return self.convention.formula

    @property
    def tally(self) -> Tally:
        return self.convention.tally

    @property
    def batched(self) -> bool:
        return self.batch_size > 0

    @property
    def wants_integers(self) -> bool:
        return self.convention.integers

    @property
    def wants_array(self) -> bool:
        return self.convention.in_array

    def __call__(self, x: Array, *, forgiving: bool = False, controlled: bool = False) -> Array:
        """Evaluate.

        If ``forgiving``, a numerical exception gives NaN at its point. If ``controlled``, as
        probes are, one more evaluation for each batch checks that the batch makes no difference.
        """
        if not len(x):
            return np.empty(0)
        if len(x) > (size := self.batch_size) > 0:
            parts = (x[i : i + size] for i in range(0, len(x), size))
            values = [self(part, forgiving=forgiving, controlled=controlled) for part in parts]
            return np.concatenate(values)
        with np.errstate(all="ignore"):
            if size:
                try:
                    batch = self._controlled(x) if controlled else self._batch(x)
                except NOT_A_BATCH:
                    batch = None
                if batch is not None:
                    return batch
        with quietly():
            return self.convention.each(x, NUMERICAL if forgiving else ())

    def _batch(self, x: Array) -> Array | None:
        """While drawing, the control is spent only on what looks like a guard's answer."""
        values = self.convention.batch(x)
        if values is None or self.control is None or len(x) == 1:
            return values
        first = values.item(0)
        is_level = first == values.item(-1) != self.control[1] and np.all(values == first)
        return self._controlled(x) if is_level else values

    def _controlled(self, x: Array) -> Array | None:
        if len(x) == 1 or self.formula.is_ours:
            return self.convention.batch(x)
        points = x if self.control is None else np.concatenate([x, self.control[0]])
        if (values := self.convention.batch(points)) is None:
            return None
        if self.control is not None:
            i = len(x)
            if values.item(i) == self.control[1]:
                return values[:i]
        elif len(rows := np.flatnonzero(has_mass(values, self.formula.is_log))):
            i = rows[np.argsort(values[rows])[len(rows) // 2]]
        else:
            return values
        # Evaluated afresh, since a function that has changed is a different fault.
        with quietly():
            alone = self.convention.each(points[i : i + 1])
            if agree(alone, values[i], self.epsilon, float(self.formula.is_log))[0]:
                return values[: len(x)]
            singles = Singles(self.convention, points, self.convention.each(points), self.epsilon)
            singles.require_meant_singly(judged=np.arange(len(points)) == i)
        return singles.values[: len(x)]

    def confirmed(self, x: Array) -> tuple[Caller, Array]:
        """Checked again at points with mass, and the values there. The first may have had none."""
        if self.formula.is_ours:
            return self, self(x)
        with quietly():
            points = x if self.control is None else np.concatenate([x, self.control[0]])
            singles = _singles(self.convention, points, self.convention.results(points))
            batched = _batches_agree(singles, self.settled)
            try:
                if batched is False:
                    singles.require_meant_singly()
            except DensityError:
                # If it has had batches, their values are already part of the set-up.
                if self.batched or not singles.may_be_meant_singly(self.support):
                    raise
                warn_of_reading(self.formula)
        caller = self.replace(
            batch_size=self.batch_size if batched else 0,
            epsilon=max(self.epsilon, singles.epsilon),
            control=_control(singles),
        )
        return caller, singles.values[: len(x)]

    def require_no_guard(self) -> None:
        """For when probes were made with no control: a guard may have blanked them unseen."""
        if self.control is None or not self.batched:
            return
        (centre,), value = self.control
        points = np.concatenate([self.support.around(centre, _DISTANT_POINTS), [centre]])
        try:
            with quietly():
                values = self.convention.batch(points)
        except NOT_A_BATCH:
            return
        floor = float(self.formula.is_log)
        if values is not None and not agree(values[-1], np.array(value), self.epsilon, floor):
            evidence = (
                f"at {self.formula.at(centre)} it is {value:.10g} alone but {values[-1]:.10g} "
                "among distant points"
            )
            raise batch_dependence(self.formula, evidence, centre)

    def exception_at(self, point: Array) -> Exception | None:
        with quietly():
            return self.convention.exception_at(point)

    def is_complex_at(self, point: Array) -> bool:
        """Whether NaN there stands for a complex result."""
        with quietly():
            result = np.asarray(self.convention.results(np.asarray(point)[None])[0])
        return bool(result.dtype.kind == "c" and np.any(np.abs(result.imag) > 0))

    def is_undefined_at(self, point: Array, despite_underflow: bool = False) -> bool:
        """Whether NaN there comes from something like sqrt(-1), and not from overflow."""
        excused = {"underflow"} if despite_underflow else set()
        return self._events_at(point) - excused == {"invalid value"}

    def overflows_at(self, point: Array) -> bool:
        """Whether NaN there may come from over- or underflow, which `math` turns into errors."""
        flagged = self._events_at(point) & {"overflow", "underflow"}
        return bool(flagged) or self.exception_at(point) is not None

    def saturates_at(self, point: Array) -> bool:
        """The same, or from the log of a `scipy.special` value that reached 0 with no flag."""
        return self.overflows_at(point) or "divide by zero" in self._events_at(point)

    def _events_at(self, point: Array) -> set[str]:
        return floating_point_events(lambda: self.convention.each(np.asarray(point)[None]))


_FIELDS = tuple(attrs.fields_dict(Caller))


def _singles(convention: Convention, x: Array, results: list[Any]) -> Singles:
    return Singles(
        convention, x, convention.values(results, x), max(map(precision, results), default=EPS)
    )


def _batches_agree(singles: Singles, settled: bool) -> bool | None:
    """None if there are none to compare. Unless they agree, the values must be repeatable."""
    agreed = None if settled else singles.batches_agree()
    if not agreed:
        best = singles[np.argsort(-singles.values)[:_REPEATED_POINTS]]
        repeated(best.convention, best.x, best.values, best.epsilon)
    return agreed


def _control(singles: Singles) -> tuple[Array, float] | None:
    """The highest point, at which a difference is least likely to be rounding."""
    heights = np.where(singles.with_mass, singles.values, -np.inf)
    i = int(heights.argmax())
    return (singles.x[i : i + 1], float(heights[i])) if heights[i] > -np.inf else None
