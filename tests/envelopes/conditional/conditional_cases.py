"""Families with varying parameters, each with its cdf by a route apart from the package."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from checks import ALPHA, assert_share
from scipy import special, stats

import rejsamp as rs

NODES, WEIGHTS = np.polynomial.legendre.leggauss(48)


class Case(NamedTuple):
    """``rows(rng, n)`` gives the parameters; ``cdf(x, *parameters)`` must take the same."""

    target: Any
    rows: Callable
    cdf: Callable
    support: Callable | None = None

    def draw(self, sampler, *rows):
        if self.support is None:
            return sampler.sample(*rows)
        parameters, support = self.support(*rows)
        return sampler.sample(*parameters, support=support)

    def levels(self, x, *rows):
        """The probability integral transform, randomised on the integers."""
        if x.dtype.kind == "f":
            return self.cdf(x, *rows)
        below = self.cdf(x - 1, *rows)
        return below + np.random.default_rng(99).random(len(x)) * (self.cdf(x, *rows) - below)


def assert_uniform(levels, *rows, n_bands=5):
    """Over all rows with both tails, and within bands of each parameter."""
    alpha = ALPHA / (5 + n_bands * len(rows))
    assert stats.kstest(levels, "uniform").pvalue > alpha
    for p in (0.01, min(0.01, 30 / len(levels))):
        assert_share(levels < p, p, alpha)
        assert_share(levels > 1 - p, p, alpha)
    for parameter in rows:
        for band in np.array_split(np.argsort(parameter), n_bands):
            assert stats.kstest(levels[band], "uniform").pvalue > alpha


def untraceable(function):
    """The same vectorised function of x and parameters, in a form that cannot be traced."""

    def opaque(x, *parameters):
        values = np.frombuffer(np.asarray(x, dtype=float).tobytes())
        return function(values.reshape(np.shape(x)), *parameters)

    return opaque


def log_uniform(rng, low, high, n):
    return np.exp(rng.uniform(np.log(low), np.log(high), n))


def integral(f, low, high):
    """Gauss's rule on each row's own range."""
    half = (high - low) / 2
    return half * sum(w * f(low + half * (1 + t)) for t, w in zip(NODES, WEIGHTS, strict=True))


def klein_nishina(c, energy):
    q = 1 / (1 + energy * (1 - c))
    return q**2 * (q + 1 / q - 1 + c**2)


def klein_nishina_cdf(c, energy):
    def f(t):  # t = -log q
        return klein_nishina(1 - np.expm1(t) / energy, energy) * np.exp(t)

    end = np.log1p(2 * energy)
    return integral(f, np.log1p(energy * (1 - c)), end) / integral(f, 0 * end, end)


def von_mises_cdf(x, kappa):
    def f(t):
        return np.exp(kappa * (np.cos(t) - 1))

    end = np.minimum(np.pi, 9 / np.sqrt(kappa))
    return 0.5 + integral(f, 0 * x, x) / integral(f, 0 * x, end) / 2


def inverse_gaussian_cdf(x, p, b):
    def f(t):  # t = log x
        return np.exp(p * t - b * (np.cosh(t) - 1))

    start = -np.arccosh(1 + 45 / b)
    middle = np.minimum(np.log(x), 0.0)
    total = integral(f, start, middle) + integral(f, middle, np.log(x))
    return total / (2 * special.kve(p, b))


def schechter_cdf(x, low):
    def beyond(t):
        return special.gamma(0.7) * special.gammaincc(0.7, t) - t**-0.3 * np.exp(-t)

    return 1 - beyond(x) / beyond(low)


def conway_maxwell_cdf(k, rate, nu):
    """The mass is summed near the mode, for each distinct row."""
    levels = np.empty(len(k))
    pairs, group = np.unique(np.array([rate, nu]), axis=1, return_inverse=True)
    order = np.argsort(group.ravel())
    for (lam, power), rows in zip(
        pairs.T, np.split(order, np.cumsum(np.bincount(group.ravel()))[:-1]), strict=True
    ):
        mode = lam ** (1 / power)
        reach = 9 * np.sqrt(mode / power) + 40
        j = np.arange(max(0, int(mode - reach)), int(mode + reach))
        totals = np.cumsum(special.softmax(j * np.log(lam) - power * special.gammaln(j + 1)))
        levels[rows] = np.append(0.0, totals)[np.clip(k[rows] - j[0] + 1, 0, len(j))]
    return levels


def conway_maxwell_rows(rng, n):
    chosen = rng.integers(500, size=n)
    return log_uniform(rng, 0.1, 800, 500)[chosen], rng.uniform(0.5, 2, 500)[chosen]


def two_modes(x, distance):
    return np.exp(-(x**2) / 2) + np.exp(-(((x - distance) / 0.02) ** 2) / 2) / 0.02


def beta(x, a, b):
    return x ** (a - 1) * (1 - x) ** (b - 1)


CASES = {
    "Klein-Nishina": Case(
        rs.Target.from_pdf(klein_nishina, (-1, 1)),
        lambda rng, n: (log_uniform(rng, 1e-2, 1e2, n),),
        klein_nishina_cdf,
    ),
    "von Mises": Case(
        rs.Target.from_logpdf(lambda x, kappa: kappa * np.cos(x), (-np.pi, np.pi)),
        lambda rng, n: (log_uniform(rng, 1e-3, 1e4, n),),
        von_mises_cdf,
    ),
    "geninvgauss": Case(
        stats.geninvgauss,
        lambda rng, n: (rng.uniform(-3, 3, n), log_uniform(rng, 1e-2, 1e2, n)),
        inverse_gaussian_cdf,
    ),
    "Beta below a half": Case(
        rs.Target.from_pdf(beta, (0, 0.5)),
        lambda rng, n: tuple(rng.uniform(0.3, 8, (2, n))),
        lambda x, a, b: special.betainc(a, b, x) / special.betainc(a, b, 0.5),
    ),
    "Beta": Case(
        rs.Target.from_pdf(beta, (0, 1)),
        lambda rng, n: tuple(rng.uniform(0.3, 8, (2, n))),
        lambda x, a, b: special.betainc(a, b, x),
    ),
    "Schechter": Case(
        rs.Target.from_pdf(lambda x: x**-1.3 * np.exp(-x), (0, None)),
        lambda rng, n: (log_uniform(rng, 1e-4, 5, n),),
        schechter_cdf,
        lambda low: ((), (low, None)),
    ),
    "Conway-Maxwell-Poisson": Case(
        rs.Target.from_pmf(lambda k, rate, nu: rate**k / special.factorial(k) ** nu, (0, None)),
        conway_maxwell_rows,
        conway_maxwell_cdf,
    ),
    "moving mode": Case(
        rs.Target.from_pdf(two_modes),
        lambda rng, n: (rng.uniform(0, 1e3, n),),
        lambda x, distance: (special.ndtr(x) + special.ndtr((x - distance) / 0.02)) / 2,
    ),
    "normal tails": Case(
        rs.Normal(),
        lambda rng, n: (rng.uniform(-2, 6, n),),
        lambda x, low: -np.expm1(special.log_ndtr(-x) - special.log_ndtr(-low)),
        lambda low: ((), (low, None)),
    ),
}
