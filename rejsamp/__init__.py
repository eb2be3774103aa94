"""Exact, fast draws from any density, by rejection sampling with a proven envelope."""

from .diagnostics.snapshot import Diagnostics
from .distributions import (
    Beta,
    Cauchy,
    Exponential,
    Gamma,
    Histogram,
    KernelDensity,
    Mixture,
    MultivariateNormal,
    MultivariateT,
    Normal,
    Product,
    Region,
    StudentT,
    Tabulated,
    Uniform,
    Weibull,
    as_proposal,
    as_target,
)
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
from .samplers.rejection import RejectionSampler, Trials
from .target import Target

__version__ = "0.1.0"

__all__ = [
    "Beta",
    "BudgetError",
    "Cauchy",
    "DensityError",
    "Diagnostics",
    "EnvelopeError",
    "EnvelopeWarning",
    "Exponential",
    "Gamma",
    "Guarantee",
    "Histogram",
    "KernelDensity",
    "Mixture",
    "MultivariateNormal",
    "MultivariateT",
    "Normal",
    "NotLogConcaveError",
    "Product",
    "Proposal",
    "Region",
    "RejectionSampler",
    "RejectionSamplingError",
    "StudentT",
    "Tabulated",
    "Target",
    "Trials",
    "Uniform",
    "Weibull",
    "as_proposal",
    "as_target",
]
