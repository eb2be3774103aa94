"""Samplers that are right, and proposals that lie, for the tests of verify and plot."""

import math

import numpy as np
from scipy import special, stats

import rejsamp as rs

INF = np.inf
PLANE = [(-INF, INF)] * 2


class Bell(rs.Target):
    def logpdf(self, x):
        return -(x**2) / 2

    def dlogpdf(self, x):
        return -x


class Liar(rs.Proposal):
    """Has the density of ``claimed``, times ``factor``, and the draws of ``actual``."""

    def __init__(self, claimed, actual, factor=1.0):
        self.claimed, self.actual, self.factor = claimed, actual, factor
        self.support = claimed.support

    def logpdf(self, x):
        return self.claimed.logpdf(x) + math.log(self.factor)

    def sample(self, size, rng):
        return self.actual.sample(size, rng)


def parabola(x):
    return np.maximum(0, 1 - x**2 / 2) / np.sqrt(2 * np.pi)


def banana(x):
    return -(x[:, 0] ** 2) / 2 - 10 * (x[:, 1] - x[:, 0] ** 2) ** 2


def normals(d, variance=1.0):
    return rs.MultivariateNormal(np.zeros(d), variance)


def square():
    return rs.Product([rs.Uniform(-1, 1)] * 2)


def disk():
    return rs.Region(lambda x: np.sum(x**2, axis=-1) < 1, [(-1, 1)] * 2)


def poisson(mean):
    return rs.Target.from_logpmf(lambda k: k * np.log(mean) - special.gammaln(k + 1), (0, INF))


def _maker(*arguments, **options):
    return lambda rng=0: rs.RejectionSampler(*arguments, **options, rng=rng)


RIGHT = {
    "double well": _maker(rs.Target.from_logpdf(lambda x: -(x**4) + 3 * x**2)),
    "squeeze": _maker(rs.Normal(), rs.Cauchy(), squeeze=parabola),
    "two poles": _maker(rs.Beta(0.5, 0.5)),
    "strong pole": _maker(rs.Gamma(0.1)),
    "pareto": _maker(rs.Target.from_pdf(lambda x: x**-1.1, (1, INF))),
    "cauchy": _maker(rs.Cauchy()),
    "spike": _maker(rs.Mixture([rs.Normal(), rs.Normal(37.3, 1e-6)])),
    "far": _maker(rs.Normal(1e6, 1e-3)),
    "overflowing M": _maker(rs.Target.from_logpdf(lambda x: 5000 - x**2 / 2), rs.Cauchy()),
    "always accepted": _maker(rs.Normal(), rs.Normal(), M=1),
    "seldom accepted": _maker(rs.Normal().truncate(3, 6), rs.Normal()),
    "probed jump": _maker(rs.Target.from_pdf(lambda x: math.exp(-abs(x)) * (2 if x > 0.3 else 1))),
    "kernels": _maker(rs.KernelDensity(np.sqrt(np.arange(8.0)))),
    "zipf": _maker(rs.Target.from_pmf(lambda k: k**-2.5, (1, INF))),
    "poisson": _maker(stats.poisson(4), stats.geom(0.2, loc=-1)),
    "wide poisson": _maker(poisson(1e9)),
    "one integer": _maker(rs.Target.from_logpmf(lambda k: -1e4 * np.log(k), (1, INF))),
    "disk": _maker(disk(), square()),
    "banana": _maker(rs.Target.from_logpdf(banana, PLANE)),
    "three axes": _maker(normals(3), normals(3, 2.25)),
    "far hull": lambda rng=0: rs.AdaptiveRejectionSampler(rs.Normal(1e6, 1e-3), rng=rng),
    "adaptive": lambda rng=0: rs.AdaptiveRejectionSampler(Bell(), points=[-1, 1.5], rng=rng),
}
