"""The same density written with math and if, or with scipy.stats, against its NumPy form."""

import math

import numpy as np
from scipy import stats
from timing import table, timed

import rejsamp as rs

N = 10**6
DATA = np.random.default_rng(0).normal(3, 2, 200)
PLANE = [(-np.inf, np.inf), (0, np.inf)]


def crystal_ball(x):
    if x > -1.5:
        return math.exp(-x * x / 2)
    return math.exp(-1.125) * (2 / (0.5 - x)) ** 3


def crystal_ball_in_numpy(x):
    return np.where(x > -1.5, np.exp(-x * x / 2), np.exp(-1.125) * (2 / (0.5 - x)) ** 3)


def guarded_gamma(x):
    if x <= 0:
        return 0.0
    return x**1.5 * math.exp(-x) / math.gamma(2.5)


def normal(x, mean, sd):
    return np.exp(-(((x - mean) / sd) ** 2) / 2) / (sd * np.sqrt(2 * np.pi))


pdf, logpdf = rs.Target.from_pdf, rs.Target.from_logpdf
CASES = {
    "normal, `math`": (pdf(lambda x: math.exp(-x * x / 2)), pdf(lambda x: np.exp(-x * x / 2))),
    "Crystal Ball, `math` and `if`": (pdf(crystal_ball), pdf(crystal_ball_in_numpy)),
    "gamma, `math` and `if`": (
        pdf(guarded_gamma),
        pdf(lambda x: np.where(x > 0, x**1.5 * np.exp(-x) / math.gamma(2.5), 0.0)),
    ),
    "two normals, `stats.norm.pdf`": (
        pdf(lambda x: 0.3 * stats.norm.pdf(x, -2, 0.5) + 0.7 * stats.norm.pdf(x, 3, 1)),
        pdf(lambda x: 0.3 * normal(x, -2, 0.5) + 0.7 * normal(x, 3, 1)),
    ),
    "`stats.beta(2, 6).pdf`": (
        pdf(stats.beta(2, 6).pdf, (0, 1)),
        pdf(lambda x: 42 * x * (1 - x) ** 5, (0, 1)),
    ),
    "`stats.binom.pmf(2, 10, p)`": (
        pdf(lambda p: stats.binom.pmf(2, 10, p), (0, 1)),
        pdf(lambda p: 45 * p**2 * (1 - p) ** 8, (0, 1)),
    ),
    "mean and scale of 200 rows, `stats.norm.logpdf`": (
        logpdf(lambda p: stats.norm.logpdf(DATA, p[0], p[1]).sum(), PLANE),
        logpdf(lambda p: np.sum(-(((DATA - p[0]) / p[1]) ** 2) / 2 - np.log(p[1])), PLANE),
    ),
}


def rows():
    for name, targets in CASES.items():
        calls = [
            lambda t=target: rs.RejectionSampler(t, require_proof=True, rng=0).sample(N)
            for target in targets
        ]
        idiom, numpy = timed(*calls, repeat=3 if "rows" in name else 25)
        yield name, idiom * 1e3, numpy * 1e3, idiom / numpy


def main():
    header = ["density", "ms", "in NumPy, ms", "time over NumPy's"]
    table("10⁶ proven draws with set-up, by how the density is written", header, rows())


if __name__ == "__main__":
    main()
