"""Does a function's value at a point depend on the other points in its batch?

If it does, batches are of no use, and the question is whether one point at a time gives the
density that its author meant. It does for code that was written for one point, whose sum over
data or axes swallows a batch as well, and for a guard such as ``if np.any(x < 0)``. It does not
for code that normalises over its batch: for one point, ``ll - ll.max()`` is 0 whatever ll is.

Values cannot always tell the two apart: ``np.sum([...]) ** -10 * prior(x)``, with its sum meant
for data, might be the tenth power of a normalised factor. What is no usual normaliser is read one
point at a time, with a warning.
"""

from __future__ import annotations

import attrs
import numpy as np

from ..arrays import Array
from ..errors import DensityError, EnvelopeWarning, warn
from ..formula import Formula
from ..support import Support
from .convention import Convention
from .results import agree, has_mass, significant

# The precision of an adaptive solver that is run on a whole batch: `agree` then allows 10⁻³.
_SOLVER_EPSILON = 1e-5
# With k copies of a point, a sum grows as k and a norm as √k. So from 3 copies to 9, log f falls
# at least 1.7 times as far as from 1 to 3. Division by a sum makes it fall equally far.
_COPIES, _FASTER = (3, 9), 1.5
_TOO_MANY_TO_TIE = 5
# A ratio of exp(-700) is about the least that doubles hold to full precision.
_LOG_RANGE = 700
# The highest power of a sum or a mean by which anyone normalises: that of a squared amplitude.
_NORMALISING_POWER = 2
# So many batches, of so many points at every distance, show that only a batch's length matters.
_DISTANT_BATCHES = (64, 64)


def batch_dependence(formula: Formula, evidence: str, x: Array | None = None) -> DensityError:
    return DensityError(
        f"The {formula.name}'s value at a point depends on the other points in its batch: "
        f"{evidence}. Compute each value from its own point alone. There is no need to "
        "normalise: for exp(ll - ll.max()) give ll as a logpdf, and for like / like.sum() "
        "give like. For `if np.any(x > c)` write np.where(x > c, ...), give a sum or maximum "
        "over data or coordinates its axis, and give np.vectorize otypes=[float].",
        x=x,
    )


def warn_of_reading(formula: Formula) -> None:
    warn(
        f"The {formula.name}'s value at a point depends on the other points in its batch, so it "
        "is called one point at a time. That is right if it was written for one point: give a "
        "sum or mean over data its axis, and leave len(x) out, and this warning will go. If it "
        "normalises over its batch, the draws are wrong: leave the normalising out.",
        EnvelopeWarning,
    )


@attrs.frozen(eq=False)
class Singles:
    """Points, and the values that the function gave for each alone."""

    convention: Convention
    x: Array
    values: Array
    epsilon: float

    def __getitem__(self, rows: Array) -> Singles:
        return Singles(self.convention, self.x[rows], self.values[rows], self.epsilon)

    @property
    def with_mass(self) -> Array:
        return has_mass(self.values, self.convention.formula.is_log)

    def differ(self, batch: Array, epsilon: float = 0.0) -> Array:
        """Where a batch's values are not these. A point that failed alone says nothing."""
        if batch.tobytes() == self.values.tobytes():
            return np.zeros(len(batch), bool)
        floor = significant(self.values, self.convention.formula.is_log)
        same = agree(batch, self.values, max(epsilon, self.epsilon), floor)
        return ~same & ~np.isnan(self.values)

    def batches_agree(self) -> bool | None:
        """Whether batches give the same values; None if the function takes none."""
        # Two lengths, neither of them d: a sum over data, or x[0], can pass for one of them.
        # Both orders, since np.vectorize takes the type of all results from the first.
        lengths = [n for n in (8, 5, 3) if (n,) != self.x.shape[1:]]
        order = self.values.argsort()[: max(1, np.count_nonzero(~np.isnan(self.values)))]
        same, is_blank = True, not np.count_nonzero(self.with_mass)
        for n, rows in zip(lengths, (order, order[::-1]), strict=False):
            part = self[rows.take(np.arange(n), mode="wrap")]
            try:
                batch = self.convention.batch(part.x)
            except Exception:
                return None
            if batch is None:
                return None
            if is_blank:
                part._require_no_mass(batch)
            same = same and not np.count_nonzero(part.differ(batch))
        return same

    def _require_no_mass(self, batch: Array) -> None:
        appears = has_mass(batch, self.convention.formula.is_log)
        if appears.any():
            raise self._dependence(int(appears.argmax()), batch)

    def require_meant_singly(self, judged: Array | None = None) -> None:
        """Given that batches differ, raise unless these are the values that were meant.

        ``judged`` marks the points at which a difference counts, in a function that will go on
        getting batches. A guard must then blank the whole batch, which shows while drawing too.
        """
        goes_singly = judged is None
        judged = np.ones(len(self.x), bool) if judged is None else judged
        # A guard is set off by points that have no mass, or that have the guard's own value.
        rows = np.flatnonzero(self.with_mass)
        while len(rows):
            rows = rows.repeat(2) if len(rows) == 1 else rows
            part = self[rows]
            if (batch := self._batch(part.x)) is None:
                return
            wrong = part.differ(batch, _SOLVER_EPSILON) & judged[rows] & ~part._lost(batch)
            if not wrong.any():
                return
            if not (np.all(batch == batch[0]) and np.any(part.values == batch[0])):
                i = int(wrong.argmax())
                if part._follows_first(i, judged[rows]) or part._rounds(i, batch) or part._sums():
                    return
                if goes_singly and (part._switches(wrong, batch) or part._averages(batch)):
                    return
                raise part._dependence(i, batch)
            rows = rows[part.values != batch[0]]

    def may_be_meant_singly(self, support: Support) -> bool:
        """Given that `require_meant_singly` has failed, whether they fit no usual normaliser."""
        part = self[np.flatnonzero(self.with_mass)]
        if len(part.x) < 2 or (shift := part._shift()) is None:
            return False
        if np.isfinite(shift[0]) and agree(shift, shift[0], self.epsilon, 1.0).all():
            return part._only_counts(support)
        pair = part[np.array([shift.argmin(), shift.argmax()])]
        return pair._is_power_of_a_sum() or pair._is_power_of_a_mean()

    def _only_counts(self, support: Support) -> bool:
        """Whether a value depends on the number of its companions alone, as in f(x) / len(x)."""
        point, (n_batches, n) = self.x[:1], _DISTANT_BATCHES
        copies = self._batch(point.repeat(1 + n, axis=0))
        for distant in np.split(support.around(point[0], n_batches * n), n_batches):
            batch = self._batch(np.concatenate([point, distant]))
            if batch is None or copies is None or not agree(batch[0], copies[0], self.epsilon):
                return False
        return True

    def _is_power_of_a_sum(self) -> bool:
        """Whether copies of a point lower its value by more than normalising would."""
        k = _COPIES[0]
        shifts = (self[np.full(k, i)]._shift() for i in range(len(self.x)))
        least_fall = _NORMALISING_POWER * np.log(k) + _SOLVER_EPSILON
        return any(shift is not None and shift.max() < -least_fall for shift in shifts)

    def _is_power_of_a_mean(self) -> bool:
        """Whether two points pull each other's values in a way that normalising does not.

        After division by the pth power of a mean, the pth roots of batch/alone have mean 1, and
        higher roots have less. Taking a mean of logs away leaves their product 1.
        """
        if (shift := self._shift()) is None or not shift.min() < 0 < shift.max():
            return False
        roots = np.exp(shift / _NORMALISING_POWER)
        return bool(min(roots.mean() - 1, abs(shift.sum())) > _SOLVER_EPSILON)

    def _shift(self) -> Array | None:
        """log(batch/alone) when these points make one batch."""
        batch = self._batch(self.x)
        return None if batch is None else self._log(batch) - self._log(self.values)

    def _lost(self, batch: Array) -> Array:
        """Where a point underflows beside the best, as in a logsumexp shifted by one maximum."""
        alone = self._log(self.values)
        return np.asarray(np.maximum(alone, self._log(batch)) < alone.max() - _LOG_RANGE)

    def _follows_first(self, i: int, judged: Array) -> bool:
        """Whether all is well with point i first, as when np.vectorize has guessed at integers."""
        rows = np.roll(np.arange(len(self.x)), -i)
        batch = self._batch(self.x[rows])
        return batch is not None and not np.any(self[rows].differ(batch) & judged[rows])

    def _switches(self, wrong: Array, batch: Array) -> bool:
        """Whether the points fall in two classes, of which one sets off a guard for the other.

        A maximum ranks them all, unless they tie; and then it scales the losers by one factor.
        """
        if len(np.unique(self.x, axis=0)) < _TOO_MANY_TO_TIE or wrong.all():
            return False
        losers = self[wrong]
        shift = self._log(batch[wrong]) - self._log(losers.values)
        if np.isfinite(shift[0]) and agree(shift, shift[0], floor=1.0).all():
            return False
        apart = self._batch(losers.x)
        return apart is None or not losers.differ(apart).any()

    def _averages(self, batch: Array) -> bool:
        """Whether a factor is averaged over the batch, as under a mean that is meant for data.

        The ratios alone/batch then have mean 1. After division by a mean, their reciprocals do.
        """
        ratios = np.exp(self._log(self.values) - self._log(batch))
        return bool(agree(ratios.mean(), np.ones(()), self.epsilon))

    def _rounds(self, i: int, batch: Array) -> bool:
        """Whether point i differs whatever its companions are, as rounding in vector code does."""
        shift = self._log(batch) - self._log(self.values)
        if agree(shift, shift[i], floor=1.0).all():
            return False  # but one factor for all is a normalising constant
        copies = self._batch(self.x[np.full(len(batch), i)])
        return copies is not None and bool(agree(copies[i], batch[i], self.epsilon))

    def _sums(self) -> bool:
        """Whether copies of a point add up, as they do under a sum meant for data or axes."""
        evident = False
        for i in np.unique(np.linspace(0, len(self.x) - 1, 4).astype(int)):
            batches = [self._batch(self.x[np.full(k, i)]) for k in _COPIES]
            values = np.array([self.values[i], *(np.nan if b is None else b[0] for b in batches)])
            one, some, many = self._log(values)
            if agree(one, some, self.epsilon, 1.0):
                continue
            growth = (many - some) / (some - one)
            # Under a sum of pdfs or a logsumexp it rises, and only by equal steps.
            least = 1 - _SOLVER_EPSILON if some > one else _FASTER
            if not (np.isinf(some) or growth >= least):
                return False
            evident = True
        return evident

    def _log(self, values: Array) -> Array:
        return values if self.convention.formula.is_log else np.log(np.abs(values))

    def _batch(self, x: Array) -> Array | None:
        try:
            return self.convention.batch(x)
        except Exception:
            return None

    def _dependence(self, i: int, batch: Array) -> DensityError:
        formula = self.convention.formula
        evidence = (
            f"at {formula.at(self.x[i])} it is {self.values[i]:.10g} alone but {batch[i]:.10g} "
            "among others"
        )
        return batch_dependence(formula, evidence, self.x[i])
