"""Log-concave densities that are hard in different ways, each with SciPy's cdf."""

import numpy as np
from scipy import stats

import rejsamp as rs

INF = np.inf
LINE = (-INF, INF)


def normal(loc, scale):
    return lambda x: -0.5 * ((x - loc) / scale) ** 2, LINE, stats.norm(loc, scale).cdf


LOG_CONCAVE = {
    "normal": normal(0, 1),
    "far and narrow": normal(1e6, 1e-3),
    "between two equal guesses": normal(0.5, 1e-6),
    "very wide": normal(0, 1e100),
    "very narrow": normal(0, 1e-100),
    "flat to the last digit at zero": normal(-1e30, 1e22),
    "linear, in the thousands": (lambda x: 5000 - x, (0, INF), stats.expon.cdf),
    "steep at the boundary": (lambda x: -1e200 * x, (0, INF), stats.expon(0, 1e-200).cdf),
    "flat": (lambda x: 0 * x - 7000, (2, 5), stats.uniform(2, 3).cdf),
    "kink": (lambda x: -np.abs(x - 730), LINE, stats.laplace(730).cdf),
    "undeclared cliff": (lambda x: np.where(x > 3, -x, -INF), LINE, stats.expon(3).cdf),
    "undeclared island": (
        lambda x: np.where(np.abs(x - 20) < 1, 0.0, -INF),
        LINE,
        stats.uniform(19, 2).cdf,
    ),
    "overflows at zero": (lambda x: x - np.exp(x + 900), LINE, stats.gumbel_l(-900).cdf),
    "large terms": (lambda x: 1e8 * np.log(x) - x, (0, INF), stats.gamma(1e8 + 1).cdf),
    "beta": (lambda x: 1.5 * np.log(x) + 5 * np.log1p(-x), (0, 1), stats.beta(2.5, 6).cdf),
    "far tail": (lambda x: -0.5 * x**2, (-101, -100), stats.truncnorm(-101, -100).cdf),
    "single precision": (lambda x: np.float32(-0.5 * x**2), LINE, stats.norm.cdf),
}

# Each with the words that name its cause.
NOT_DENSITIES = {
    "wrong sign": (lambda x: 50 * x**2, LINE, "not integrable"),
    "level": (lambda x: 0 * x, LINE, "not integrable"),
    "support left out": (lambda x: -x, LINE, "not integrable"),
    "undefined": (lambda x: 0.5 * np.log(1 - x**2), LINE, "NaN.*support"),
    "zero": (lambda x: 0 * x - INF, LINE, "zero"),
    "noisy": (lambda x: 1e15 * np.cos(x), (-3, 3), "precision"),
    "between doubles": (lambda x: -(((x - 1e6) / 1e-12) ** 2), LINE, "precision"),
}


class Opaque(rs.Target):
    """A log-density that cannot be traced, and counts the points at which it is evaluated."""

    def __init__(self, function, support=LINE):
        self.function, self.support, self.count = function, support, 0

    def logpdf(self, x):
        x = np.frombuffer(np.asarray(x, dtype=float).tobytes()).reshape(np.shape(x))
        self.count += x.size
        return self.function(x)
