"""The sizes beyond which set-up would take many minutes, and is refused at once instead."""

from __future__ import annotations

from ..calling.batch_size import seconds_for
from ..errors import BudgetError
from .density import Density

# Set-up passes over the data some thousands of times.
MAX_ROWS = 500_000
# For code that is too long to trace: its calls in a typical set-up, and the time allowed for them.
_BATCHES, _SINGLE_POINTS, MAX_SECONDS = 300, 5000, 100


def require_within_limits(density: Density, effort: float) -> None:
    """An ``effort`` above 1 raises the limits in proportion."""
    effort, caller = max(effort, 1.0), density.caller
    if density.rows > MAX_ROWS * effort:
        raise BudgetError(
            f"The {density.name} goes over {density.rows:,} rows of data for each point, and the "
            f"limit is {MAX_ROWS * effort:,.0f}: set-up would take many minutes. Use sufficient "
            "statistics or binned data, or AdaptiveRejectionSampler if it is log-concave; or "
            f"pass effort={-(-density.rows // MAX_ROWS)} and wait."
        )
    if not density.is_too_long:
        return
    calls = _BATCHES if caller.batched else _SINGLE_POINTS
    seconds = calls * seconds_for(caller, caller.trial[0][:1])
    if seconds > MAX_SECONDS * effort:
        raise BudgetError(
            f"Set-up would take about {seconds:,.0f} s, and the limit is "
            f"{MAX_SECONDS * effort:,.0f} s: {density.obstacle}. Make it quicker, or pass "
            f"effort={2 * seconds / MAX_SECONDS:.0f} and wait."
        )
