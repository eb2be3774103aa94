"""Posteriors on simulated data that are not centred, written as their users would.

Each log-density takes a batch of points, one a row, so that emcee can call it the same way.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

LINE, POSITIVE = (-np.inf, np.inf), (0, np.inf)


class Model(NamedTuple):
    """``start`` is near the mass, for emcee. ``exact(n, rng)`` makes draws without rejsamp."""

    name: str
    logpdf: Any
    support: list
    start: Any
    exact: Any = None


def linear_model_draws(X, y):
    """Under flat priors on the coefficients and on σ, which comes last."""
    best, (residual,), *_ = np.linalg.lstsq(X, y, rcond=None)
    root = np.linalg.inv(np.linalg.qr(X, mode="r"))

    def draw(n, rng):
        sigma = np.sqrt(residual / rng.chisquare(len(y) - len(best) - 1, (n, 1)))
        return np.hstack([best + sigma * rng.standard_normal((n, len(best))) @ root.T, sigma])

    return draw


def linear_model(name, X, y):
    def logpdf(p):
        squares = np.sum((y - p[:, :-1] @ X.T) ** 2, axis=1)
        return -len(y) * np.log(p[:, -1]) - squares / (2 * p[:, -1] ** 2)

    exact = linear_model_draws(X, y)
    start = exact(1, np.random.default_rng(0))[0]
    return Model(name, logpdf, [LINE] * X.shape[1] + [POSITIVE], start, exact)


def regression(d):
    rng = np.random.default_rng(0)
    X = np.column_stack([np.ones(1000), rng.normal(66, 4, (1000, d - 2))])
    y = X @ np.r_[6, np.full(d - 2, 0.06)] + rng.normal(0, 0.9, 1000)
    return linear_model("normal regression, 1,000 rows", X, y)


def autoregression():
    rng, y = np.random.default_rng(0), [50.0, 50.0]
    for noise in rng.normal(size=500):
        y.append(10 + 1.1 * y[-1] - 0.3 * y[-2] + noise)
    X = np.column_stack([np.ones(500), y[1:-1], y[:-2]])
    return linear_model("AR(2) time series, 500 steps", X, np.array(y[2:]))


def heteroscedastic():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, 50)
    y = 4 - x + rng.normal(size=50) * np.hypot(0.3, (4 - x) / 2)

    def logpdf(p):
        line = p[:, :1] * x + p[:, 1:2]
        variance = 0.09 + line**2 * np.exp(2 * p[:, 2:])
        return -np.sum((y - line) ** 2 / variance + np.log(variance), axis=1) / 2

    return Model("heteroscedastic line, 50 rows", logpdf, [(-5, 1), (0, 10), (-10, 1)], [-1, 4, -1])


def logistic():
    rng = np.random.default_rng(0)
    X = np.column_stack([np.ones(1000), rng.normal(45, 12, 1000), rng.normal(27, 4, 1000)])
    y = rng.random(1000) < special.expit(X @ [-5, 0.05, 0.1])

    def logpdf(b):
        z = b @ X.T
        return np.sum(y * z - np.logaddexp(0, z), axis=1) - np.sum(b**2, axis=1) / 200

    return Model("logistic regression, 1,000 rows", logpdf, [LINE] * 3, [-5, 0.05, 0.1])


def poisson():
    rng = np.random.default_rng(0)
    x = rng.uniform(10, 30, 300)
    y = rng.poisson(np.exp(-1 + 0.1 * x))

    def logpdf(b):
        z = b[:, :1] + b[:, 1:] * x
        return np.sum(y * z - np.exp(z), axis=1)

    return Model("Poisson regression, 300 rows", logpdf, [LINE] * 2, [-1, 0.1])


def robust():
    rng = np.random.default_rng(0)
    x = rng.normal(60, 5, 200)
    y = 3 + 0.5 * x + rng.standard_t(4, 200)

    def logpdf(p):
        z = (y - p[:, :1] - p[:, 1:2] * x) / p[:, 2:]
        return -2.5 * np.sum(np.log1p(z**2 / 4), axis=1) - 200 * np.log(p[:, 2])

    return Model("line with t errors, 200 rows", logpdf, [LINE, LINE, POSITIVE], [3, 0.5, 1])


def mixture():
    rng = np.random.default_rng(2)
    y = np.concatenate([rng.normal(-3, 1, 30), rng.normal(3, 1, 20)])

    def logpdf(p):
        a, b, s, t, w = (p[:, i : i + 1] for i in range(5))
        first = np.log(w / s) - ((y - a) / s) ** 2 / 2
        second = np.log((1 - w) / t) - ((y - b) / t) ** 2 / 2
        prior = 4 * np.log(p[:, 4] * (1 - p[:, 4])) - np.sum(p[:, :4] ** 2, axis=1) / 8
        return np.where(p[:, 0] < p[:, 1], np.logaddexp(first, second).sum(1) + prior, -np.inf)

    support = [LINE, LINE, POSITIVE, POSITIVE, (0, 1)]
    return Model("two normal components, 50 values", logpdf, support, [-3, 3, 1, 1, 0.6])


def beta_binomial():
    k = np.array([0, 1, 2, 3, 4, 5, 7, 2, 1, 3] * 6)

    def logpdf(p):
        b = np.exp(p[:, 1:]) / (1 + np.exp(p[:, :1]))
        a = b * np.exp(p[:, :1])
        terms = special.betaln(a + k, b + 20 - k) - special.betaln(a, b)
        return terms.sum(axis=1) + (np.log(a) + np.log(b))[:, 0] - 2.5 * p[:, 1]

    def exact(n, rng):
        step = np.array([0.005, 0.02])
        grid = np.mgrid[-2.8:-0.8:0.005, 0.5:20:0.02].reshape(2, -1).T
        weight = special.softmax(np.concatenate([logpdf(part) for part in np.split(grid, 100)]))
        return rng.choice(grid, n, p=weight) + step * rng.uniform(-0.5, 0.5, (n, 2))

    return Model("beta-binomial, 60 groups", logpdf, [LINE] * 2, [-1.8, 3.2], exact)


def eight_schools():
    """The data of Rubin (1981), with the effects as parameters: a funnel."""
    y, s = np.array([28, 8, -3, 7, -1, 1, 18, 12.0]), np.array([15, 10, 16, 11, 9, 11, 10, 18.0])

    def logpdf(p):
        mu, tau, theta = p[:, :1], p[:, 1:2], p[:, 2:]
        terms = ((theta - mu) / tau) ** 2 / 2 + np.log(tau) + ((y - theta) / s) ** 2 / 2
        return -terms.sum(axis=1) - p[:, 0] ** 2 / 50 - np.log1p(p[:, 1] ** 2 / 25)

    def exact(n, rng):
        grid = np.arange(0.001, 150, 0.002)[:, None]
        variance = s**2 + grid**2
        precision = 1 / 25 + (1 / variance).sum(axis=1)
        centre = (y / variance).sum(axis=1) / precision
        level = (
            centre**2 * precision - np.log(precision) - (np.log(variance) + y**2 / variance).sum(1)
        )
        i = rng.choice(len(grid), n, p=special.softmax(level / 2 - np.log1p(grid[:, 0] ** 2 / 25)))
        mu, tau = rng.normal(centre[i], precision[i] ** -0.5)[:, None], grid[i]
        shrunk = 1 / (1 / s**2 + 1 / tau**2)
        return np.hstack([mu, tau, rng.normal(shrunk * (y / s**2 + mu / tau**2), shrunk**0.5)])

    support = [LINE, POSITIVE] + [LINE] * 8
    return Model("eight schools, centred", logpdf, support, [4, 3, *[4] * 8], exact)


def change_point():
    year = np.arange(1851, 1963)
    y = np.random.default_rng(0).poisson(np.where(year < 1891, 3.1, 0.9))

    def logpdf(p):
        rate = np.where(year < p[:, :1], p[:, 1:2], p[:, 2:])
        return np.sum(y * np.log(rate) - rate, axis=1) - p[:, 1] - p[:, 2]

    def exact(n, rng):
        before, years = np.cumsum(y)[:-1], np.arange(1, len(y))
        shape = 1 + np.column_stack([before, y.sum() - before])
        rate = 1 + np.column_stack([years, len(y) - years])
        level = (special.gammaln(shape) - shape * np.log(rate)).sum(axis=1)
        i = rng.choice(len(level), n, p=special.softmax(level))
        return np.column_stack([year[i] + rng.random(n), rng.gamma(shape[i]) / rate[i]])

    support = [(1851, 1962), POSITIVE, POSITIVE]
    return Model("change point, 112 years", logpdf, support, [1891.5, 3, 1], exact)


def period_search(seed=0):
    rng = np.random.default_rng(seed)
    t = rng.uniform(0, 3000, 50)
    y = 2 * np.sin(2 * np.pi * t / 3.7 + 2) + rng.normal(size=50)

    def logpdf(p):
        return -np.sum((y - p[:, :1] * np.sin(2 * np.pi * t / p[:, 1:2] + p[:, 2:])) ** 2, 1) / 2

    support = [(0, 10), (1, 100), (0, 2 * np.pi)]
    return Model("period search, 50 times", logpdf, support, [2, 3.7, 2])


def models():
    yield from (regression(d) for d in (3, 4, 5, 10))
    for make in (
        heteroscedastic, autoregression, logistic, poisson, robust, mixture, beta_binomial,
        eight_schools, change_point, period_search,
    ):  # fmt: skip
        yield make()
