"""Build hats for boxes: by intervals where they close, and otherwise by probing."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NoReturn

import attrs
import numpy as np

from ...arrays import Array
from ...errors import EnvelopeError, show
from . import refusals
from .bounds import IntervalBounds
from .hats import Hats
from .joint import Joint, free_of_x
from .location import keeps_digits
from .partition import Partition
from .probed import ProbedBounds, Scan
from .refine import refined
from .rows import LOW, Boxes, Rows
from .steps import Steps

# Boxes that are built together, and the cells that each may have. Their product bounds memory.
MOST_BOXES, _CELLS = 192, 1024
# A single row that needs more gets so many, with correspondingly fewer rows built together.
_LONG_PROOF = 2**14
_MOST_LONG_PROOFS = MOST_BOXES * _CELLS // _LONG_PROOF
# The cells that such long proofs may take in all, unless rows share them: a second's work.
_MOST_UNSHARED = 2**19
# Once the finished hats have so many cells, the other boxes wait until those have been stored.
_MOST_FINISHED = 2**17
# If more boxes than this fail together, the fault may lie with every row in them.
_MANY_FAILURES = 16
# For each batch of boxes. They are evaluated singly, which is slow.
_POINTS_CONFIRMED = 6


class Restart(Exception):
    """The hats so far must be dropped, and the call made again with this builder."""

    def __init__(self, builder: Builder) -> None:
        self.builder = builder


@attrs.frozen(eq=False)
class Builder:
    """How to bound one joint density. What building teaches makes a new one.

    Attributes
    ----------
    reason : str
        Why some hats are estimated; empty while all are proven. Intervals are still tried first,
        and probes start from the edges with which they closed in on whatever the bounds allow.
    scan : Scan or None
        Of the first row that may need probes.
    n_unshared : int
        The cells of long proofs that failed, or served a single row.
    """

    joint: Joint
    require_proof: bool
    intervals: IntervalBounds | None
    reason: str
    scan: Scan | None = None
    n_unshared: int = 0

    @classmethod
    def of(cls, joint: Joint, require_proof: bool, reason: str = "") -> Builder:
        if joint.terms is not None:
            return cls(joint, require_proof, IntervalBounds(joint), reason)
        if require_proof:
            raise EnvelopeError(f"No proof is possible: {joint.density.obstacle}.")
        return cls(joint, require_proof, None, joint.density.obstacle)

    def repaired(self, violations: Array) -> Builder:
        """After an estimated hat was too low at these values of x."""
        assert self.scan is not None
        return attrs.evolve(self, scan=self.scan.repaired(violations))

    def centred(self, rows: Rows) -> Rows:
        """The rows as the hats measure them."""
        if self.joint.location is None:
            return rows
        location = free_of_x(self.joint.location.program, rows.parameters)
        if not keeps_digits(location, *rows.values[LOW:]).all():
            joint = Joint.of(self.joint.family, self.joint.region, rows, may_centre=False)
            raise Restart(Builder.of(joint, self.require_proof))
        return rows.centred(location)

    def build(self, boxes: Boxes) -> tuple[list[Hats], Builder]:
        """Hats for as many boxes as there is room for. A point gets a hat or an error."""
        builder, results = self, []
        if self.reason and self.scan is None:
            builder = attrs.evolve(self, scan=Scan.of(self.joint, boxes.centre))
        for hats, n_unshared in builder._attempts(boxes):
            builder = builder._charged(n_unshared)
            results.append(hats)
            if sum(len(hats.cells.box) for hats in results) > _MOST_FINISHED:
                break
        return results, builder._confirmed(results)

    def _attempts(self, boxes: Boxes) -> Iterator[tuple[Hats, int]]:
        """Hats for every box, and what they add to ``n_unshared``."""
        refusals.require_normaliser(self.joint, boxes.centre)
        if (bounds := self.intervals) is None:
            yield from self._by_probes(boxes)
            return
        for hats, steps in refined(Partition.start(bounds, boxes), bounds, _CELLS):
            failed, done = hats.halvings > 0, steps.partition.boxes
            # A narrower box is the usual remedy, unless single rows have failed like this.
            again = failed & (done.is_point | bool(self.n_unshared or self.reason))
            yield hats.only(~again), 0
            if self.reason and again.any():
                part = steps.partition.only(again)
                yield from self._by_probes(part.boxes, (part.box, part.x))
            elif again.any():
                n_batches = math.ceil(again.sum() / _MOST_LONG_PROOFS)
                for some in np.array_split(np.flatnonzero(again), n_batches):
                    yield from self._by_long_proofs(bounds, done.take(some))
            elif failed.sum() > _MANY_FAILURES:
                # If no row can be drawn, that should show before there is a box for each.
                trial = self._attempts(Boxes.points(done.centre.take(np.flatnonzero(failed)[:1])))
                yield hats.only(np.zeros(done.size, bool)), sum(n for _, n in trial)

    def _by_long_proofs(self, bounds: IntervalBounds, boxes: Boxes) -> Iterator[tuple[Hats, int]]:
        for hats, steps in refined(Partition.start(bounds, boxes), bounds, _LONG_PROOF):
            failed, is_point = hats.halvings > 0, steps.partition.boxes.is_point
            if (failed & is_point).any():
                self._give_up(steps, int((failed & is_point).argmax()))
            yield hats, int(steps.partition.counts[failed | is_point].sum())

    def _charged(self, n_unshared: int) -> Builder:
        builder = attrs.evolve(self, n_unshared=self.n_unshared + n_unshared)
        if n_unshared and builder.n_unshared > _MOST_UNSHARED and not self.require_proof:
            self._estimate(
                f"intervals bound the {self.joint.name} so loosely that each row would need a "
                "long proof of its own, which require_proof=True insists on"
            )
        return builder

    def _give_up(self, steps: Steps, number: int) -> NoReturn:
        partition, rows = steps.partition, steps.partition.boxes.centre
        own = (partition.box == number) & ~steps.is_left_to_probes
        x = partition.x[np.where(own, steps.areas, -np.inf).argmax()]
        where = f"near x = {show(rows.as_given(x, number))}"
        text = f"intervals do not bound the {self.joint.name} closely {where}"
        if self.require_proof:
            raise rows.error(number, f"{text}, so there is no proof.", x, EnvelopeError)
        self._estimate(f"for row {rows.describe(number)}, {text}")

    def _estimate(self, reason: str) -> NoReturn:
        # The boxes were made narrow for the proof's sake, which probes have no need of.
        raise Restart(attrs.evolve(self, reason=reason))

    def _by_probes(self, boxes: Boxes, *edges: tuple[Array, Array]) -> Iterator[tuple[Hats, int]]:
        assert self.scan is not None
        bounds = ProbedBounds(self.joint, self.scan)
        partition = Partition.start(bounds, boxes, *self.scan.edges(boxes), *edges)
        for hats, steps in refined(partition, bounds, 2 * _CELLS):
            again = (hats.halvings > 0) & steps.partition.boxes.is_point
            yield hats.only(~again), 0
            for i in np.flatnonzero(again)[:, None]:
                yield self._after_search(bounds, steps.partition.boxes.take(i)), 0

    def _after_search(self, bounds: ProbedBounds, point: Boxes) -> Hats:
        rows, peaks = point.centre, Scan.of(self.joint, point.centre).peaks
        if not len(peaks):
            raise refusals.zero(self.joint, rows, 0, proven=False)
        partition = Partition.start(bounds, point, point.edges(peaks))
        ((hats, steps),) = refined(partition, bounds, _LONG_PROOF)
        if hats.halvings[0]:
            text = (
                f"no hat was found that lies close to the {self.joint.name} near x = {{x}}. If "
                "it is infinite or overflows there, narrow the support or give its logarithm."
            )
            raise rows.error(0, text, steps.partition.x[steps.areas.argmax()])
        return hats

    def _confirmed(self, results: list[Hats]) -> Builder:
        """With our reading of the function checked where the new hats found mass."""
        points = np.concatenate([hats.heaviest.T[hats.halvings == 0] for hats in results])
        if not len(points):
            return self
        points = points[:: math.ceil(len(points) / _POINTS_CONFIRMED)]
        joint = self.joint.confirmed(np.concatenate(points))
        if joint.terms is None and self.intervals is not None:
            raise Restart(Builder.of(joint, self.require_proof))
        return attrs.evolve(self, joint=joint)
