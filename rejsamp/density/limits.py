"""The sizes beyond which set-up would take minutes, and is refused at once instead."""

from __future__ import annotations

from ..calling.batch_size import seconds_for
from ..errors import BudgetError
from .density import Density

# Set-up passes over the data some thousands of times; on one axis, about a thousand times.
MAX_ROWS, MAX_UNIVARIATE_ROWS = 500_000, 2_000_000
# For one call of code that is too long to trace. Set-up makes up to some hundreds of calls with
# batches, or some thousands with single points.
MAX_BATCH_SECONDS, MAX_POINT_SECONDS = 0.2, 0.025


def require_within_limits(density: Density, effort: float) -> None:
    """An ``effort`` above 1 raises the limits in proportion."""
    effort, caller = max(effort, 1.0), density.caller
    most = MAX_ROWS if density.support.shape else MAX_UNIVARIATE_ROWS
    if density.rows > most * effort:
        raise BudgetError(
            f"The {density.name} goes over {density.rows:,} rows of data for each point, and the "
            f"limit is {most * effort:,.0f}: set-up would take many minutes. Use sufficient "
            "statistics or binned data, or AdaptiveRejectionSampler if it is log-concave; or "
            f"pass effort={-(-density.rows // most)} and wait."
        )
    if not density.is_too_long:
        return
    limit = MAX_BATCH_SECONDS if caller.batched else MAX_POINT_SECONDS
    seconds = seconds_for(caller, caller.trial[0][:1])
    if seconds > limit * effort:
        raise BudgetError(
            f"One call of the {density.name} takes {seconds:.2g} s, and for code that is too long "
            f"to trace the limit is {limit * effort:.2g} s: set-up would take minutes. Here "
            f"{density.obstacle}. Or pass effort={2 * seconds / limit:.0f} and wait."
        )
