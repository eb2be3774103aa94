"""The cost of one draw from a density that is used once, as in a Gibbs sampler."""

import math

import numpy as np
from scipy.stats.sampling import TransformedDensityRejection
from timing import table, timed

import rejsamp as rs

N, N_FOR_SCIPY = 100_000, 1000
# Starting points, and the mean evaluations for one N(0, 1) draw in Gilks and Wild's table 1.
GILKS_WILD = {(-1, 1): 2.8, (-2, 2): 3.3, (-5, 5): 4.4, (-9, 1): 4.3}


def log_rate_conditional(x, count, mean):
    """A Poisson count's log-rate, under a normal prior."""
    return count * x - np.exp(x) - 0.5 * (x - mean) ** 2


class ForSciPy:
    """The same density at its quickest for SciPy: plain floats, a derivative and a centre."""

    def __init__(self, count, mean):
        self.count, self.mean = count, mean
        self.centre = (count * math.log(count + 0.5) + mean) / (count + 1)
        self.offset = float(log_rate_conditional(self.centre, count, mean))

    def pdf(self, x):
        rate = math.exp(min(x, 700.0))
        return math.exp(self.count * x - rate - 0.5 * (x - self.mean) ** 2 - self.offset)

    def dpdf(self, x):
        return self.pdf(x) * (self.count - math.exp(min(x, 700.0)) - (x - self.mean))


def against_scipy():
    rng = np.random.default_rng(0)
    means = rng.normal(1.5, 0.5, N)
    counts = rng.poisson(np.exp(rng.normal(means, 1.0)))
    rows = list(zip(counts.tolist(), means.tolist(), strict=True))[:N_FOR_SCIPY]

    def one_each():
        for row in rows:
            density = ForSciPy(*row)
            TransformedDensityRejection(density, center=density.centre, random_state=rng).rvs()

    ours, peer = timed(
        lambda: rs.sample_each(log_rate_conditional, (counts, means), rng=rng), one_each, repeat=7
    )
    ours, peer = ours / N, peer / N_FOR_SCIPY
    yield "Poisson log-rates", ours * 1e6, peer / ours


class CountedNormal(rs.Target):
    """N(0, 1), counting the calls of its log-density."""

    calls = 0

    def logpdf(self, x):
        self.calls += 1
        return -0.5 * x * x

    def dlogpdf(self, x):
        return -x


def evaluations(points, size, seed):
    """Calls of the log-density for ``size`` draws from a fresh sampler."""
    target = CountedNormal()
    rs.AdaptiveRejectionSampler(target, points=points, rng=seed).sample(size)
    return target.calls


def against_gilks_and_wild():
    for points, published in GILKS_WILD.items():
        counts = [evaluations(points, 1, seed) for seed in range(2000)]
        yield 1, points, len(counts), np.mean(counts), max(counts), published
    counts = [evaluations((-1, 1), 1000, seed) for seed in range(200)]
    yield "1,000", (-1, 1), len(counts), np.mean(counts), max(counts), "-"


def main():
    table(
        "One draw from each of 10⁵ conditionals",
        ["conditionals", "µs a draw", "× one TransformedDensityRejection for each"],
        against_scipy(),
    )
    table(
        "Evaluations of N(0, 1) in adaptive rejection",
        ["draws", "points", "seeds", "mean", "most", "Gilks and Wild's mean"],
        against_gilks_and_wild(),
    )


if __name__ == "__main__":
    main()
