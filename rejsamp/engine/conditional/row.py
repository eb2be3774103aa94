"""A short cut for one row whose box has a proven hat: the same steps, in plain Python."""

from __future__ import annotations

import math

import numpy as np

from ...envelopes.conditional import decay
from ...envelopes.conditional.location import keeps_digits
from ...envelopes.conditional.rows import HIGH, LOW
from .cache import Cache
from .run import TOLERANCE, ConditionalRun
from .table import Proposals

# After so many rejections the row goes the usual way, which may improve its hat.
_MOST_PROPOSALS = 32
# A draw made this way weighs as much as so many in bulk, whose proposals are far cheaper.
_WEIGHT = 8.0


def try_row(run: ConditionalRun, cache: Cache, given: list[float]) -> float | None:
    """A draw for the row with these values, or None if it must go the usual way."""
    if cache.joint.location is None:
        return _try_centred(run, cache, given, given)
    *parameters, low, high = given
    location = float(cache.joint.location([0.0, *parameters])[0])
    if not keeps_digits(location, low, high):
        return None
    draw = _try_centred(run, cache, [*parameters, low - location, high - location], given)
    return None if draw is None else min(max(draw + location, low), high)


def _try_centred(
    run: ConditionalRun, cache: Cache, values: list[float], given: list[float]
) -> float | None:
    tree, table = cache.tree, cache.table
    leaf = tree.leaf_with_hat(values)
    if leaf is None or not table.is_proven.item(hat := tree.hat.item(leaf)):
        return None
    if table.is_checked.item(hat):
        row = cache.builder.centred(cache.joint.family.row_of(given))
        if cache.unfit(row, np.array([leaf]), np.array([hat]))[0]:
            return None
    draw, proposed = None, 0
    while draw is None and proposed < _MOST_PROPOSALS:
        draw, proposed = _proposal(run, cache, hat, values, given), proposed + 1
    found = draw is not None
    tree.proposed[leaf] += proposed
    tree.accepted[leaf] += found
    tree.served[leaf] += _WEIGHT - 1
    run.totals.append((proposed, found))
    return draw


def _proposal(
    run: ConditionalRun,
    cache: Cache,
    hat: int,
    values: list[float],
    given: list[float],
) -> float | None:
    """One proposal: its x if it is accepted."""
    table, shape = cache.table, cache.joint.shape
    assert shape is not None
    choice, place, level = run.rng.random(3).tolist()
    cell, log_hat = 0, math.nan
    if rate := table.decay.item(hat):
        x, log_hat = decay.propose_one(cache.joint, rate, values, place)
        run.n_evaluations += 1
    if not math.isfinite(log_hat):
        x, log_hat, cell = table.propose_one(hat, values, choice, place)
    if not values[LOW] <= x <= values[HIGH]:
        return None
    log_f, *sign = shape([x, *values[:LOW]])
    run.n_evaluations += 1
    is_singular = not rate and table.is_singular.item(cell)
    log_ratio = log_f - log_hat
    if log_ratio <= TOLERANCE and not is_singular and (not sign or sign[0] > 0):
        run.max_log_ratio = max(run.max_log_ratio, log_ratio)
        return x if level < math.exp(log_ratio) else None
    # Whatever is out of the ordinary is judged as it is in bulk.
    singular = np.flatnonzero([is_singular])
    proposals = Proposals(np.array([x]), np.array([log_hat]), np.array([cell]), singular)
    row = cache.builder.centred(cache.joint.family.row_of(given))
    return proposals.x.item() if run.accepted(cache, row, np.array([hat]), proposals) else None
