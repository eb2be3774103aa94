"""Build hats for boxes: by intervals where they close, and otherwise by probing."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple, NoReturn

import attrs
import numpy as np

from ...arrays import Array
from ...errors import EnvelopeError, show
from . import refusals
from .bounds import Bounds, IntervalBounds
from .hats import Hats
from .joint import Joint
from .partition import FIRST_EDGES, Partition
from .probed import ProbedBounds, Scan
from .rows import HIGH, LOW, Boxes
from .steps import Steps

# Boxes that are built together, and the pieces that each may have. Their product bounds memory.
MOST_BOXES, _PIECES = 192, 1024
# A single row that needs more gets so many, with correspondingly fewer rows built together.
_LONG_PROOF = 2**14
_MOST_LONG_PROOFS = MOST_BOXES * _PIECES // _LONG_PROOF
# The pieces that such long proofs may take in all, unless rows share them: a second's work.
_MOST_UNSHARED = 2**19
# Enough to reach any double by cutting in four.
_MOST_ROUNDS = 64
# While fewer pieces than this are cut, a round's time goes to NumPy's calls: finer cuts are free.
_FEW_PIECES = 200
# A single row's hat must accept at least one proposal in so many.
_LOG_MOST_PROPOSALS = math.log(4096)
# A log beyond this has no digits left after the point.
_LARGEST_LOG = 1e15
# A box without a hat is halved so many times before the next attempt.
MOST_HALVINGS = 6
_MANY_FAILURES = 16
# Probes stand for a whole box only if log f drifts across it by less than the first of these on
# average, and by less than the second wherever there is mass to speak of.
_MEAN_DRIFT, _LOCAL_DRIFT, _SOME_MASS = 1.0, 6.0, 1e-3
# Probes start from every octave of the usual scales, and evenly over a finite support.
_OCTAVES = np.outer([-1.3, 1.3], 2.0 ** np.arange(-10, 24)).ravel()
_EVEN = (np.arange(32) + 0.618) / 32


class NoProof(Exception):
    """Intervals do not close. The message says where."""


class Built(NamedTuple):
    """Hats for some of the boxes that were asked for.

    Attributes
    ----------
    indices : ndarray
        Which of them.
    halvings : ndarray
        0 for a box that has a hat, and otherwise how often it should be halved.
    heaviest : ndarray
        For each, a point with mass at its centre.
    """

    indices: Array
    hats: Hats
    halvings: Array
    heaviest: Array

    def only(self, kept: Array) -> Built:
        hats = self.hats.only(kept)
        return Built(self.indices[kept], hats, self.halvings[kept], self.heaviest[kept])


@attrs.define(eq=False)
class Builder:
    """What has been learned about how to bound one joint density.

    Attributes
    ----------
    reason : str
        Why some hats are estimated; empty while all are proven. Intervals are still tried first,
        and probes start from the edges with which they closed in on whatever the bounds allow.
    scan : Scan or None
        Of the first row that was probed.
    violations : ndarray
        Values of x at which an estimated hat was too low.
    needs_long_proofs : bool
        Whether a single row has needed one.
    spent : int
        The pieces of long proofs that failed, or served a single row.
    """

    joint: Joint
    require_proof: bool
    intervals: IntervalBounds | None
    reason: str
    scan: Scan | None = None
    violations: Array = attrs.Factory(lambda: np.empty(0))
    caution: float = 1.0
    needs_long_proofs: bool = False
    spent: int = 0

    @classmethod
    def of(cls, joint: Joint, require_proof: bool) -> Builder:
        if joint.terms is not None:
            return cls(joint, require_proof, IntervalBounds(joint), "")
        if require_proof:
            raise EnvelopeError(f"No proof is possible: {joint.density.obstacle}.")
        return cls(joint, require_proof, None, joint.density.obstacle)

    def build(self, boxes: Boxes) -> Iterator[tuple[Built, bool]]:
        """A result for every box, with whether it is proven. A point gets a hat or an error."""
        refusals.require_normaliser(self.joint, boxes.centre)
        if self.intervals is None:
            yield from self._by_probes(boxes, np.arange(boxes.size), *_no_edges())
            return
        for built, steps in self._refined(self.intervals, boxes, *_no_edges(), _PIECES):
            failed = built.halvings > 0
            # A narrower box is the usual remedy, unless single rows have failed like this.
            again = failed & (boxes.is_point[built.indices] | self.needs_long_proofs)
            again |= failed & bool(self.reason)
            yield built.only(~again), True
            indices = built.indices[again]
            if self.reason and len(indices):
                part = steps.partition.only(again)
                yield from self._by_probes(part.boxes, indices, part.box, part.x)
            elif len(indices):
                for some in np.array_split(indices, math.ceil(len(indices) / _MOST_LONG_PROOFS)):
                    yield from self._by_long_proofs(boxes.take(some), some)
            elif failed.sum() > _MANY_FAILURES:
                # If no row can be drawn, that should show before there is a box for each.
                list(self.build(Boxes.points(boxes.centre.take(built.indices[failed][:1]))))

    def _by_long_proofs(self, boxes: Boxes, indices: Array) -> Iterator[tuple[Built, bool]]:
        assert self.intervals is not None
        for built, steps in self._refined(self.intervals, boxes, *_no_edges(), _LONG_PROOF):
            failed, is_point = built.halvings > 0, steps.partition.boxes.is_point
            if (failed & is_point).any():
                self._give_up(steps, int((failed & is_point).argmax()))
            self.needs_long_proofs = True
            self.spent += int(steps.partition.counts[failed | is_point].sum())
            if self.spent > _MOST_UNSHARED and not self.require_proof:
                raise NoProof(
                    f"intervals bound the {self.joint.name} so loosely that each row would need a "
                    "long proof of its own, which require_proof=True insists on"
                )
            yield built._replace(indices=indices[built.indices]), True

    def _give_up(self, steps: Steps, number: int) -> NoReturn:
        partition, rows = steps.partition, steps.partition.boxes.centre
        own = (partition.box == number) & ~steps.is_left_to_probes
        x = partition.x[np.where(own, steps.areas, -np.inf).argmax()]
        where = f"near x = {show(rows.as_given(x, number))}"
        text = f"intervals do not bound the {self.joint.name} closely {where}"
        if self.require_proof:
            raise rows.error(number, f"{text}, so there is no proof.", x, EnvelopeError)
        raise NoProof(f"for row {rows.describe(number)}, {text}")

    def _by_probes(
        self, boxes: Boxes, indices: Array, box: Array, x: Array
    ) -> Iterator[tuple[Built, bool]]:
        if self.scan is None:
            self.scan = Scan.of(self.joint, boxes.centre)
        bounds = ProbedBounds(self.joint, self.caution, self.scan.period)
        low, high = boxes.lo[LOW][:, None], boxes.hi[HIGH][:, None]
        common = np.tile(
            np.concatenate([_OCTAVES, self.scan.peaks, self.violations]), (boxes.size, 1)
        )
        more = np.hstack([common, low + (high - low) * _EVEN])
        box = np.append(box, np.repeat(np.arange(boxes.size), more.shape[1]))
        for built, _ in self._refined(bounds, boxes, box, np.append(x, more), 2 * _PIECES):
            again = (built.halvings > 0) & boxes.is_point[built.indices]
            yield built._replace(indices=indices[built.indices]).only(~again), False
            for i in built.indices[again]:
                point = boxes.take(i[None])
                yield self._after_search(bounds, point)._replace(indices=indices[i, None]), False

    def _after_search(self, bounds: Bounds, point: Boxes) -> Built:
        rows, peaks = point.centre, Scan.of(self.joint, point.centre).peaks
        if not len(peaks):
            raise refusals.zero(self.joint, rows, 0, proven=False)
        box = np.zeros(len(peaks), np.intp)
        ((built, steps),) = self._refined(bounds, point, box, peaks, _LONG_PROOF)
        if built.halvings[0]:
            x = steps.partition.x[steps.areas.argmax()]
            text = (
                f"no hat was found that lies close to the {self.joint.name} near x = {{x}}. If "
                "it is infinite or overflows there, narrow the support or give its logarithm."
            )
            raise rows.error(0, text, x)
        return built

    def _refined(
        self, bounds: Bounds, boxes: Boxes, box: Array, x: Array, budget: int
    ) -> Iterator[tuple[Built, Steps]]:
        """Cut loose pieces, starting from the edges x. Boxes are yielded as they are finished."""
        # A parameter is often the place of a mode, a pole or a jump.
        usual = np.hstack([np.tile(FIRST_EDGES, (boxes.size, 1)), boxes.centre.parameters.T])
        box = np.append(box, np.repeat(np.arange(boxes.size), usual.shape[1]))
        partition = Partition.start(bounds, boxes, box, np.append(x, usual))
        indices = np.arange(boxes.size)
        for rounds_left in range(_MOST_ROUNDS, -1, -1):
            steps = Steps(partition, bounds)
            wanted = partition.total(steps.to_cut)
            n_parts = 8 if wanted.sum() < _FEW_PIECES else 4
            going = (wanted > 0) & (partition.counts + 3 * wanted <= budget) & (rounds_left > 0)
            if not going.any():
                yield self._finished(steps, indices), steps
                return
            to_cut = steps.to_cut & going[partition.box]
            if partition.counts[~going].sum() > max(len(partition.x) // 2, 8 * _FEW_PIECES):
                done = Steps(partition.only(~going), bounds)
                yield self._finished(done, indices[~going]), done
                to_cut, indices = to_cut[going[partition.box]], indices[going]
                partition = partition.only(going)
            partition = partition.cut(bounds, np.flatnonzero(to_cut), n_parts)

    def _finished(self, steps: Steps, indices: Array) -> Built:
        joint, partition, boxes = self.joint, steps.partition, steps.partition.boxes
        mask_axes = np.zeros(0, bool) if joint.terms is None else joint.terms.mask_axes
        hats = Hats.of(steps, mask_axes)
        refusals.require_values(joint, steps)
        if steps.proves and (empty := hats.log_area == -np.inf).any():
            raise refusals.zero(joint, boxes.centre, int(empty.argmax()), proven=True)
        failed = ~(np.abs(hats.log_area) < _LARGEST_LOG) | (
            boxes.is_point & (hats.loss > _LOG_MOST_PROPOSALS)
        )
        failed |= (partition.total(steps.to_cut) > 0) & (
            hats.log_area - steps.log_ideal > _LOG_MOST_PROPOSALS
        )
        if (doubtful := failed | hats.has_remainder).any():
            refusals.require_integrable(joint, boxes.centre.take(np.flatnonzero(doubtful)))
        failed |= refusals.imprecise(joint, steps)
        halvings = np.where(failed, MOST_HALVINGS, 0)
        if not steps.proves:
            halvings = np.maximum(halvings, _halvings_for_probes(steps))
        masses = np.where(steps.width > 0, steps.masses, -np.inf)
        best = np.flatnonzero(masses == partition.most(masses)[partition.box])
        best = best[np.searchsorted(partition.box[best], np.arange(boxes.size))]
        heaviest = partition.x[best] + steps.width[best] / 2
        return Built(indices, hats, halvings, np.floor(heaviest) if joint.integer else heaviest)


def _no_edges() -> tuple[Array, Array]:
    return np.empty(0, np.intp), np.empty(0)


def _halvings_for_probes(steps: Steps) -> Array:
    """A mode that moves far within a box may lie anywhere between the places where it was seen."""
    drift = steps.drift.sum(axis=0)
    mean = steps.partition.total(steps.weights * np.minimum(drift, 2 * _LOCAL_DRIFT))
    local = steps.partition.most(
        np.where((steps.weights > _SOME_MASS) & (drift < np.inf), drift, 0)
    )
    excess = np.maximum(mean / _MEAN_DRIFT, local / _LOCAL_DRIFT)
    return np.clip(np.ceil(np.log2(excess)), 0, MOST_HALVINGS).astype(np.intp)
