"""One draw for each row of parameters.

Every proposal that is accepted has its row's law exactly, whichever hat it came from. So a row that
is rejected can simply try again, under a hat that has been improved in the meantime.
"""

from __future__ import annotations

import math

import attrs
import numpy as np

from ...arrays import Array, exp
from ...density.rounding import Rounding
from ...envelopes.base import Batch
from ...envelopes.conditional import decay, refusals, remainder
from ...envelopes.conditional.rows import HIGH, LOW, Rows
from ...errors import BudgetError, EnvelopeError
from .cache import Cache
from .plan import PATIENCE
from .table import Proposals
from .tree import NO_HAT

# Proposals that are made together: few enough for their arrays to stay in cache.
BATCH = 2**14
# The proposals that one row may make under a hat that is its own.
_MOST_PROPOSALS = 10**7
# A round of so many proposals costs little more than the calls that make them.
_FREE_PROPOSALS = 2048
# The most in one round, which bounds its memory.
_LARGEST_ROUND = 8 * BATCH
# Lone rows get so many times the proposals that they should need, to be done in one round.
_TO_BE_SURE = 6.0
# Rounds of proposals for a pilot, after each of which the boxes are looked at again.
_PILOT_ROUNDS = 3
# Measuring the noise costs evaluations, so only the worst points of a batch are examined.
_MOST_SUSPECTS = 32
# In log f. No density is held to less error than this, so a smaller excess needs no second look.
TOLERANCE = Rounding().floor


class Violation(Exception):
    """An estimated hat was below the density at the points ``x``."""

    def __init__(self, error: Exception, x: Array) -> None:
        super().__init__(error)
        self.error, self.x = error, x


@attrs.define(eq=False)
class ConditionalRun:
    """The draws of one call, and what they cost.

    Attributes
    ----------
    totals : list of (int, int)
        The proposals examined and accepted, in each round.
    n_evaluations : int
        Those made in drawing, as against building hats.
    """

    rng: np.random.Generator
    out: Array
    totals: list[tuple[int, int]] = attrs.Factory(list)
    n_evaluations: int = 0
    max_log_ratio: float = -math.inf

    def try_once(self, cache: Cache, rows: Rows) -> Rows:
        """One proposal for each row that has a hat. Returns the rows that still want a draw."""
        given, rows = rows, cache.builder.centred(rows)
        leaf, inside = cache.locate(rows)
        hat = cache.tree.hat.take(leaf)
        ready = inside & (hat != NO_HAT)
        if cache.table.needs_checks:
            ready &= ~cache.unfit(rows, leaf, np.where(ready, hat, NO_HAT))
        tried = rows
        if not ready.all():
            indices = np.flatnonzero(ready)
            tried, leaf, hat = rows.take(indices), leaf[indices], hat[indices]
        if tried.size:
            x, accepted = self._judged(cache, tried, hat)
            # A rejected proposal is overwritten later.
            self.out[tried.places] = tried.as_given(x)
            self._count(cache, leaf, 1.0, accepted)
            ready[ready] = accepted
        return given.take(np.flatnonzero(~ready))

    def pilot(self, cache: Cache, rows: Rows, weight: float) -> None:
        """Fit the boxes to a sample of the call's rows, each of which stands for ``weight``."""
        given, rows, none = rows, cache.builder.centred(rows), np.zeros(rows.size, bool)
        for round_number in range(_PILOT_ROUNDS):
            changed = False
            while not (cache.table.is_full or cache.has_too_many_boxes) and cache.improve(
                rows, *cache.locate(rows), none, weight
            ):
                changed = True
            if round_number and not changed:
                return
            ConditionalRun(self.rng, self.out).try_once(cache, given)

    def finish(self, cache: Cache, rows: Rows) -> None:
        """Draw for all these rows, building whatever hats they need."""
        if not rows.size:
            return
        if cache.has_too_many_boxes:
            cache.clear()
        self._finish(cache, cache.builder.centred(rows))

    def _finish(self, cache: Cache, rows: Rows) -> None:
        tries, earlier = np.zeros(rows.size), np.full(rows.size, NO_HAT)
        while rows.size:
            tree = cache.tree
            leaf, inside = cache.locate(rows)
            hat = np.where(inside, tree.hat[leaf], NO_HAT)
            tries, earlier = np.where(hat == earlier, tries, 0.0), hat
            unfit = cache.unfit(rows, leaf, hat)
            ready = np.flatnonzero((hat != NO_HAT) & ~unfit)
            if cache.table.is_full or cache.has_too_many_boxes:
                # The hats that there are serve the rows that they can, and then make way.
                expected = np.maximum(tries[ready], tree.proposals_per_draw(leaf[ready]))
                ready = ready[expected < PATIENCE]
                if not len(ready) and cache.has_too_many_boxes:
                    self._finish_in_halves(cache, rows.take(np.lexsort(tree.lo[:, leaf])))
                    return
                if not len(ready):
                    cache.drop_hats()
                    continue
            elif cache.improve(rows, leaf, inside, unfit | (tries > PATIENCE), 1.0):
                continue
            if tries.max() > _MOST_PROPOSALS:
                text = f"none of {_MOST_PROPOSALS:,} proposals was accepted. Narrow the support."
                raise rows.error(tries.argmax(), text, kind=BudgetError)
            repeats = self._repeats(cache, leaf[ready], tries[ready])
            ready = ready[: len(repeats)]
            tries[ready] += repeats
            left = np.ones(rows.size, bool)
            left[ready] = ~self._repeated(cache, rows.take(ready), leaf[ready], repeats)
            rows, tries, earlier = rows.take(np.flatnonzero(left)), tries[left], earlier[left]

    def _finish_in_halves(self, cache: Cache, rows: Rows) -> None:
        """For rows that need more boxes than are kept. Neighbours should be next to each other."""
        for half in np.array_split(np.arange(rows.size), 2):
            cache.clear()
            self._finish(cache, rows.take(half))

    def _repeats(self, cache: Cache, leaf: Array, tries: Array) -> Array:
        """How many proposals each row makes in the next round; later rows may have to wait."""
        wanted = cache.tree.proposals_per_draw(leaf)
        if cache.joint.is_vectorised:
            wanted *= np.clip(_FREE_PROPOSALS / wanted.sum(), 1.0, _TO_BE_SURE)
        repeats = np.clip(np.maximum(wanted, tries / 2), 1, BATCH).astype(np.intp)
        return repeats[np.cumsum(repeats) <= _LARGEST_ROUND]

    def _repeated(self, cache: Cache, rows: Rows, leaf: Array, repeats: Array) -> Array:
        """Several proposals for each row, of which the first accepted is its draw."""
        owner = np.repeat(np.arange(rows.size), repeats)
        hat = cache.tree.hat[leaf]
        parts = [owner[start : start + BATCH] for start in range(0, len(owner), BATCH)]
        results = [self._judged(cache, rows.take(part), hat[part]) for part in parts]
        x, accepted = (np.concatenate(result) for result in zip(*results, strict=True))
        hits = np.flatnonzero(accepted)
        hits = hits[np.diff(owner[hits], prepend=-1) > 0]
        winners = owner[hits]
        self.out[rows.places[winners]] = rows.as_given(x[hits], winners)
        proposed, done = repeats.astype(float), np.zeros(rows.size, bool)
        proposed[winners] = hits + 1 - (np.cumsum(repeats) - repeats)[winners]
        done[winners] = True
        self._count(cache, leaf, proposed, done)
        return done

    def _count(self, cache: Cache, leaf: Array, proposed: Array | float, accepted: Array) -> None:
        np.add.at(cache.tree.proposed, leaf, proposed)
        np.add.at(cache.tree.accepted, leaf, accepted.astype(float))
        total = int(np.sum(proposed)) if np.ndim(proposed) else len(leaf)
        self.totals.append((total, int(np.count_nonzero(accepted))))

    def _judged(self, cache: Cache, rows: Rows, hat: Array) -> tuple[Array, Array]:
        """One proposal for each row, and whether it is accepted."""
        proposals = cache.table.propose(hat, rows.values, self.rng)
        if cache.table.has_decay and len(i := np.flatnonzero(cache.table.decay[hat])):
            rate = cache.table.decay[hat[i]]
            x, log_hat = decay.propose(cache.joint, rate, rows.values[:, i], self.rng)
            self.n_evaluations += len(i)
            usable = np.isfinite(log_hat)
            proposals.x[i[usable]], proposals.log_hat[i[usable]] = x[usable], log_hat[usable]
        return proposals.x, self.accepted(cache, rows, hat, proposals)

    def accepted(self, cache: Cache, rows: Rows, hat: Array, proposals: Proposals) -> Array:
        """The accept/reject step, with every value checked against its hat."""
        x, values = proposals.x, rows.values
        batch = Batch.of(x, proposals.log_hat, None, self.rng)
        log_f, negative = cache.joint(x, values[:LOW])
        self.n_evaluations += len(x)
        log_ratio = log_f - batch.log_hat
        if cache.table.has_windows:
            log_ratio[(x < values[LOW]) | (x > values[HIGH])] = -np.inf
        if proposals.singular is not None and len(proposals.singular):
            _settle_singular(cache, rows, proposals, log_ratio)
        if negative is not None:
            wrong = negative & (log_ratio > refusals.LOG_SLIGHT)
            refusals.refuse_negative(cache.joint, rows, x, wrong)
            log_ratio[negative] = -np.inf
        top = log_ratio.max()
        if not top <= TOLERANCE:
            _audit(cache, rows, hat, proposals, log_ratio)
            top = log_ratio.max()
        self.max_log_ratio = max(self.max_log_ratio, top)
        return batch.passes(log_ratio)


def _settle_singular(cache: Cache, rows: Rows, proposals: Proposals, log_ratio: Array) -> None:
    """In a singular cell the density is its extrapolated mean, and the draw one of its edges."""
    table, i = cache.table, proposals.singular
    assert i is not None
    left, width = table.left[proposals.cell[i]], table.width[proposals.cell[i]]
    rows, right = rows.take(i), left + width
    mass = remainder.singular_mass(cache.joint, rows, left, right)
    log_ratio[i] = mass - np.log(width) - proposals.log_hat[i]
    goes_left = (rows.values[LOW] < left) & ((rows.values[HIGH] <= right) | (i % 2 == 0))
    proposals.x[i] = np.where(goes_left, left, right)


def _audit(cache: Cache, rows: Rows, hat: Array, proposals: Proposals, log_ratio: Array) -> None:
    """Raise for values that are NaN or above the hat, unless rounding or overflow explains them."""
    joint, x = cache.joint, proposals.x
    for i in np.flatnonzero(np.isnan(log_ratio)).tolist():
        refusals.refuse_nan(joint, rows, i, x[i])
    # A proposal that lands exactly on a pole has probability near zero.
    log_ratio[~(log_ratio < np.inf)] = -np.inf
    allowed = joint.density.rounding(log_ratio + proposals.log_hat)
    above = np.flatnonzero(log_ratio > allowed)
    above = above[np.argsort(-log_ratio[above])[:_MOST_SUSPECTS]]
    if len(above):
        above = above[log_ratio[above] > joint.density.noise(rows.points(x[above], above))]
    if len(above):
        i = above[0]
        text = f"at x = {{x}} the {joint.name} is {exp(log_ratio[i]):.4g} times its hat."
        if cache.table.is_proven[hat[i]]:
            text += " That hat was proven, so NumPy or SciPy is less accurate here than is assumed."
            raise rows.error(i, text, x[i], EnvelopeError)
        raise Violation(rows.error(i, text, x[i], EnvelopeError), x[above])
