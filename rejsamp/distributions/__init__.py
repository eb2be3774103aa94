"""Ready-made distributions, one family a file, and the conversion of SciPy's."""

from .beta import Beta
from .cauchy import Cauchy
from .convert import as_proposal, as_target
from .exponential import Exponential
from .gamma import Gamma
from .histogram import Histogram
from .kernel_density import KernelDensity
from .mixture import Mixture
from .multivariate_normal import MultivariateNormal
from .multivariate_t import MultivariateT
from .normal import Normal
from .product import Product
from .region import Region
from .student_t import StudentT
from .tabulated import Tabulated
from .uniform import Uniform
from .weibull import Weibull

__all__ = [
    "Beta",
    "Cauchy",
    "Exponential",
    "Gamma",
    "Histogram",
    "KernelDensity",
    "Mixture",
    "MultivariateNormal",
    "MultivariateT",
    "Normal",
    "Product",
    "Region",
    "StudentT",
    "Tabulated",
    "Uniform",
    "Weibull",
    "as_proposal",
    "as_target",
]
