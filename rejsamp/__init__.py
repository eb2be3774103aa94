"""Exact, fast draws from any density, by rejection sampling with a proven envelope."""

from .diagnostics.snapshot import Diagnostics
from .errors import (
    BudgetError,
    DensityError,
    EnvelopeError,
    EnvelopeWarning,
    Guarantee,
    NotLogConcaveError,
    RejectionSamplingError,
)
from .proposal import Proposal
from .target import Target

__version__ = "0.1.0"

__all__ = [
    "BudgetError",
    "DensityError",
    "Diagnostics",
    "EnvelopeError",
    "EnvelopeWarning",
    "Guarantee",
    "NotLogConcaveError",
    "Proposal",
    "RejectionSamplingError",
    "Target",
]
