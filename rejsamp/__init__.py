"""Exact, fast draws from any density, by rejection sampling with a proven envelope."""

from .diagnostics.chain import ChainDiagnostics
from .diagnostics.snapshot import Diagnostics
from .diagnostics.verify.report import Check, Report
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
from .envelopes.hull.proposal import HullProposal
from .envelopes.steps.kernel import active_kernel
from .errors import (
    BudgetError,
    DensityError,
    EnvelopeError,
    EnvelopeWarning,
    Guarantee,
    NotLogConcaveError,
    RejectionSamplingError,
    WeightWarning,
)
from .proposal import Proposal
from .samplers.adaptive import AdaptiveRejectionSampler
from .samplers.compare import Comparison, ComparisonRow, compare_proposals
from .samplers.conditional import ConditionalSampler
from .samplers.each import sample_each
from .samplers.importance import ImportanceSample, importance_sample
from .samplers.metropolis import AdaptiveRejectionMetropolisSampler, IndependenceMetropolisSampler
from .samplers.rejection import RejectionSampler, Trials
from .target import Target

__version__ = "0.2.0"

__all__ = [
    "AdaptiveRejectionMetropolisSampler",
    "AdaptiveRejectionSampler",
    "Beta",
    "BudgetError",
    "Cauchy",
    "ChainDiagnostics",
    "Check",
    "Comparison",
    "ComparisonRow",
    "ConditionalSampler",
    "DensityError",
    "Diagnostics",
    "EnvelopeError",
    "EnvelopeWarning",
    "Exponential",
    "Gamma",
    "Guarantee",
    "Histogram",
    "HullProposal",
    "ImportanceSample",
    "IndependenceMetropolisSampler",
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
    "Report",
    "StudentT",
    "Tabulated",
    "Target",
    "Trials",
    "Uniform",
    "Weibull",
    "WeightWarning",
    "active_kernel",
    "as_proposal",
    "as_target",
    "compare_proposals",
    "importance_sample",
    "sample_each",
]
