"""Random univariate densities made of parts with known weights, for tests and benchmarks.

Each part is normalised, awkward in its own way, and lies apart from the others.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

import rejsamp as rs

ROOT_2PI = np.sqrt(2 * np.pi)
# The integrals of N(t)·tanh(t)/t and of N(t)·(exp(t) - 1)/t, by mpmath.
TANH, EXPM1 = 0.8219985644, 1.1949576619


def normal(t):
    return np.exp(-t * t / 2) / ROOT_2PI


# Densities of t, each with all but 10⁻⁸ of its mass within 25 of zero.
CONTINUOUS = {
    "normal": normal,
    "pole by where": lambda t: np.where(t > 0, np.exp(-t) / np.sqrt(np.pi * t), 0.0),
    "pole on both sides": lambda t: np.exp(-abs(t)) / (2 * np.sqrt(np.pi * abs(t))),
    "logarithmic pole": lambda t: np.where(abs(t) < 1, -np.log(abs(t)) / 2, 0.0),
    "mask": lambda t: ((t > 0) & (t < 1)) * 6 * t * (1 - t),
    "where": lambda t: np.where(abs(t) < 1, np.sqrt(1 - t * t) * 2 / np.pi, 0.0),
    "nan_to_num": lambda t: np.nan_to_num(t**1.5 * (1 - t) ** 4.5) / special.beta(2.5, 5.5),
    "maximum": lambda t: np.maximum(0.75 * (1 - t * t), 0),
    "tanh(t)/t": lambda t: normal(t) * np.tanh(t) / t / TANH,
    "expm1(t)/t": lambda t: normal(t) * (np.exp(t) - 1) / t / EXPM1,
    "t/sinh(t)": lambda t: t / np.sinh(t) * 2 / np.pi**2,
    "logistic": lambda t: np.exp(t) / (1 + np.exp(t)) ** 2,
    "cosh": lambda t: np.cosh(t) * normal(t) / np.exp(0.5),
    "Gumbel": lambda t: np.exp(t) * np.exp(-np.exp(t)),
    "Bessel": lambda t: np.where(t > 0, t * np.exp(-(t * t + 9) / 2) * special.i0(3 * t), 0.0),
}
# Weights of j, each with all but 10⁻⁸ of its mass between 0 and 250.
DISCRETE = {
    "binomial": lambda j: special.binom(30, j) * 0.2**j * 0.8 ** (30 - j),
    "comb": lambda j: special.comb(10, j) * 0.9**j * 0.1 ** (10 - j),
    "hypergeometric": lambda j: (
        special.comb(20, j) * special.comb(30, 12 - j) / special.comb(50, 12)
    ),
    "Poisson": lambda j: np.where(j >= 0, np.exp(-7) * 7.0**j / special.factorial(j), 0.0),
    "Poisson by gammaln": lambda j: np.exp(j * np.log(100) - 100 - special.gammaln(j + 1)),
    "negative binomial": lambda j: (j >= 0) * special.binom(j + 2, 2) * 0.5 ** (j + 3),
    "one integer": lambda j: 1.0 * (j == 17),
    "odd numbers": lambda j: ((j % 2 == 1) & (j > 0) & (j < 200)) / 100,
    "every seventh": lambda j: np.where((j >= 0) & (j % 7 == 0), 0.5 ** (j / 7 + 1), 0.0),
}
ROUND_PLACES = (0, 1, 2, 8, 64, 100, 256, 1000, 1024, 10**4)


class Whole(NamedTuple):
    target: rs.Target
    borders: np.ndarray  # between the parts, in order
    weights: np.ndarray
    description: str


def whole_density(seed):
    rng = np.random.default_rng(seed)
    integer, n = rng.random() < 0.3, rng.integers(2, 4)
    kinds = DISCRETE if integer else CONTINUOUS
    names = rng.choice(list(kinds), n)
    while True:
        at_round = rng.choice(ROUND_PLACES, n) * rng.choice([-1, 1], n)
        places = np.where(rng.random(n) < 0.5, at_round, rng.uniform(-2000, 2000, n))
        places = np.sort(np.round(places) if integer else places)
        scales = np.ones(n) if integer else rng.choice([0.01, 0.1, 0.37, 1, 4], n)
        # A pole's last double holds the root of its share of the scale: keep that below 10⁻⁶.
        poles = np.array(["pole" in name for name in names])
        resolved = np.all(~poles | (np.spacing(abs(places)) < 1e-13 * scales))
        ends = places + (250 if integer else 25 * scales)
        if resolved and np.all(ends[:-1] < (places - 25 * scales)[1:]):
            break
    weights = rng.dirichlet(np.full(n, 4))
    parts = list(zip(names.tolist(), *(v.tolist() for v in (places, scales, weights)), strict=True))
    terms = [(kinds[name], *numbers) for name, *numbers in parts]

    def continuous(x):
        return sum(w * f((x - place) / scale) / scale for f, place, scale, w in terms)

    def discrete(k):
        return sum(w * f(k - place) for f, place, _, w in terms)

    target = rs.Target.from_pmf(discrete) if integer else rs.Target.from_pdf(continuous)
    return Whole(target, ends[:-1], weights, f"seed {seed}: {parts}")


def counts_by_part(whole, draws):
    return np.bincount(np.searchsorted(whole.borders, draws), minlength=len(whole.weights))
