"""What is wrong with a row: at a point, or as a partition shows of the centre of a box."""

from __future__ import annotations

import math
from collections.abc import Callable

import attrs
import numpy as np
from scipy import special

from ...arrays import Array
from ...bounds import refusals
from ...bounds.remainder import MAX_UNRESOLVED
from ...density import invalid
from ...density.density import Density
from ...density.rounding import LOG_UNDERFLOW, MAX_NOISE
from ...errors import DensityError, RejectionSamplingError
from . import remainder
from .joint import Joint, free_of_x
from .rows import HIGH, LOW, Rows, opened
from .steps import Steps

# A value is rounding if it would hold under this share of the mass, and overflow is harmless if
# the density has fallen so far before it.
LOG_SLIGHT = math.log(1e-9)
# The width of the bounds on log f at a point, beyond which draws are no longer right. It is about
# so many times the usual rounding error.
_OVERSTATED = 20
_MOST_NOISE = _OVERSTATED * MAX_NOISE
# Where the width is more than this, the value is lost, as it is beyond the last double.
_ALL_DIGITS = 0.5
# A pdf whose peak is within this of underflow has no digits left in its tails.
_LOG_TAIL_DEPTH = 20.0


def _worded(
    joint: Joint, rows: Rows, i: int, x: float | None, wording: Callable[[Density], DensityError]
) -> RejectionSamplingError:
    """The error that row i would meet as a target of its own, with the row named."""
    caller = joint.density.caller
    convention = attrs.evolve(caller.convention, formula=joint.formula_at(rows.parameters[:, i]))
    caller = caller.replace(convention=convention, support=rows.support(i))
    own = wording(attrs.evolve(joint.density, caller=caller))
    error = rows.error(i, f"{str(own)[0].lower()}{str(own)[1:]} Check the parameters too.", x)
    error.__cause__ = own.__cause__
    return error


def zero(joint: Joint, rows: Rows, i: int, proven: bool) -> RejectionSamplingError:
    return _worded(joint, rows, i, None, lambda row: refusals.zero_everywhere(row, proven))


def too_heavy(
    joint: Joint, rows: Rows, i: int, x: float, log_odds: float
) -> RejectionSamplingError:
    """For a remainder at x whose mass is ``exp(log_odds)`` times that of the rest."""
    given = rows.as_given(x, i)
    if log_odds == math.inf:
        end = given if np.isfinite(opened(x, joint.integer)) else x * math.inf
        return _worded(joint, rows, i, x, lambda row: refusals.not_integrable(row, end))
    share = float(special.expit(log_odds))
    return _worded(joint, rows, i, x, lambda row: refusals.unresolved(row, given, share))


def refuse_negative(joint: Joint, rows: Rows, x: Array, wrong: Array) -> None:
    """Raise if any row is ``wrong`` at its x."""
    if wrong.any():
        text = (
            f"the {joint.name} is negative at x = {{x}}. Check the parameters and the support. "
            f"If it is a log-density, give it as log{joint.name}."
        )
        i = _plainest(x, wrong)
        raise rows.error(i, text, x[i])


def refuse_nan(joint: Joint, rows: Rows, i: int, x: float, may_overflow: bool = True) -> None:
    """Raise for a row that is NaN at x, unless overflow may and does explain that."""
    if not (may_overflow and joint.density.caller.overflows_at(rows.points(x, i))):
        given = np.array([rows.as_given(x, i)])
        raise _worded(joint, rows, i, x, lambda row: invalid.undefined(row.caller, row.name, given))


def require_normaliser(joint: Joint, rows: Rows) -> None:
    """Raise unless the terms that are free of x are finite."""
    if joint.normaliser is None:
        return
    values = free_of_x(joint.normaliser, rows.parameters)
    if not (finite := np.isfinite(values)).all():
        i = int(finite.argmin())
        state = "NaN" if np.isnan(values[i]) else "zero" if values[i] < 0 else "infinite"
        raise rows.error(i, f"the {joint.name} is {state} everywhere. Check the parameters.")


def require_values(joint: Joint, steps: Steps) -> None:
    """Raise if a centre's density is NaN or negative at edges, or infinite at an integer."""
    partition, x, box = steps.partition, steps.partition.x, steps.partition.box
    rows = partition.boxes.centre.take(box)
    own = rows.values
    inside = (own[LOW] <= x) & (x <= own[HIGH]) & ~steps.is_far
    log_f, is_negative = joint(x, own[:LOW])
    scale = steps.log_mass[box] + LOG_SLIGHT
    if is_negative is not None:
        area = np.minimum(log_f, log_f[steps.other]) + steps.log_width
        wrong = inside & is_negative & is_negative[steps.other] & (area > scale)
        refuse_negative(joint, rows, x, wrong)
    if joint.integer and joint.terms is not None and (wrong := inside & (log_f == np.inf)).any():
        i = _plainest(x, wrong)
        raise rows.error(i, f"the {joint.name} is infinite at k = {{x}}.", x[i])
    missing = np.isnan(log_f)
    # NaN at a lone point, as of sin(x)/x, does no harm.
    extent = np.where(steps.extent < np.inf, steps.extent, 0.0)
    is_wide = joint.integer | (steps.width > np.exp(LOG_SLIGHT) * extent)
    spans = inside & missing & (missing[steps.other] | joint.integer) & is_wide
    if not spans.any():
        return
    # Overflow counts as zero only where the density has died away before it.
    beside = np.maximum(np.roll(steps.centre, 1), np.roll(steps.centre, -1))
    is_inner = (x > own[LOW]) & (x < own[HIGH]) & (np.abs(x) > np.exp(LOG_SLIGHT) * extent)
    abrupt = missing & inside & is_inner & (beside + np.log(extent) > scale)
    abrupt &= partition.total(spans)[box] > 0
    abrupt &= np.roll(missing, 1) | np.roll(missing, -1)
    for number in np.unique(box[spans]):
        i = _plainest(x, spans & (box == number))
        refuse_nan(joint, rows, i, x[i], may_overflow=not abrupt[box == number].any())


def require_values_at(joint: Joint, rows: Rows, x: Array, log_height: Array) -> None:
    """Raise if a row's density at its x is NaN, or negative and not slight beside that height."""
    log_f, is_negative = joint(x, rows.parameters)
    if is_negative is not None:
        refuse_negative(joint, rows, x, is_negative & (log_f > log_height + LOG_SLIGHT))
    if (missing := np.isnan(log_f)).any():
        i = int(missing.argmax())
        refuse_nan(joint, rows, i, x[i])


def require_integrable(joint: Joint, rows: Rows) -> None:
    """Raise if the mass keeps growing towards an open end."""
    mass, end = remainder.tail_mass(joint, rows)
    if mass.max() == np.inf:
        i = int(mass.argmax())
        raise too_heavy(joint, rows, i, end[i], math.inf)


def imprecise(joint: Joint, steps: Steps) -> Array:
    """The boxes at whose centres doubles cannot resolve the density. At a point it is an error."""
    partition, edges, other = steps.partition, steps.partition.edges, steps.other
    epsilon = joint.density.caller.epsilon
    guess = _OVERSTATED * epsilon * np.abs(steps.centre)
    noise = edges.centre_hi - edges.centre_lo if steps.proves else guess
    noise = np.where(steps.weights > 0, np.minimum(noise, noise[other]), 0.0)
    blurred = partition.total(steps.weights * noise) > _MOST_NOISE
    blurred |= partition.total(steps.weights * (noise > _ALL_DIGITS)) > MAX_UNRESOLVED
    most = steps.areas_under(np.maximum, steps.centre, steps.in_centre)
    heavy = most > steps.log_mass[partition.box] + math.log(MAX_NOISE)
    coarse = steps.is_loose & steps.is_indivisible & heavy & (steps.hat < np.inf)
    peak = partition.most(np.where(steps.in_centre, steps.centre, -np.inf))
    underflows = joint.density.rounding.underflows & (peak > -np.inf)
    # Beside a singular cell, it is the pole's remainder that has the last word.
    coarse &= ~partition.most((steps.hat == np.inf) & steps.is_indivisible)[partition.box]
    causes = {
        "rounding blurs its log": blurred,
        "single doubles hold much of its mass": partition.most(coarse & (not joint.integer)),
        "it underflows": underflows & (peak < LOG_UNDERFLOW + _LOG_TAIL_DEPTH),
    }
    for cause, found in causes.items():
        if (at_point := found & partition.boxes.is_point).any():
            number = int(at_point.argmax())
            x = partition.x[np.where(partition.box == number, most, -np.inf).argmax()]
            text = (
                f"doubles cannot resolve the {joint.name} near x = {{x}}: {cause}. Write it in "
                "logarithms without large constants, or shift, scale or transform x."
            )
            raise partition.boxes.centre.error(number, text, x)
    return np.asarray(np.any(list(causes.values()), axis=0))


def _plainest(x: Array, among: Array) -> int:
    """The index of the candidate whose size is nearest to 1."""
    candidates = np.flatnonzero(among)
    return int(candidates[np.abs(np.abs(x[candidates]) - 1).argmin()])
