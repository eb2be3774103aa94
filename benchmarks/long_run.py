"""10¹⁰ draws in flat memory, and a search of 10⁹ of them for any trace of the kernel."""

import itertools
import time

import numpy as np
from memory import peak_megabytes
from scipy import special, stats
from timing import table

import rejsamp as rs
from rejsamp.envelopes.steps.kernel import LANES

BATCH = 10**7
N_DRAWS = 10**9
N_BINS = 2**18
# Each of the kernel's streams fills one part in LANES of a block. The short lags pair draws of one
# stream, the long ones pair streams at the same step, and the last pairs blocks.
BLOCK = 2**21
LAGS = [1, 2, 3, 4, LANES, *(BLOCK // LANES * k for k in (1, 2, 3, 4)), BLOCK]
# Bins on each axis of a test of pairs: the top bits of a draw's bin, or else the lowest.
SIDE = 2**6


def chi_square(observed, probabilities):
    return float(stats.chisquare(observed, probabilities * observed.sum()).pvalue)


def flat_memory(sampler):
    for n in (10**8, 10**10):
        start = time.perf_counter()
        drawn, megabytes = peak_megabytes(lambda n=n: sum(map(len, sampler.batches(n, BATCH))))
        yield f"{drawn:,}", time.perf_counter() - start, megabytes


def bins(x):
    return np.minimum((special.ndtr(x) * N_BINS).astype(np.int32), N_BINS - 1)


def uniformity(counts):
    return chi_square(counts, np.full(len(counts), 1 / len(counts)))


class Marginal:
    """Bins of equal probability, far finer than the slots; and bins that halve along the tails."""

    edges = 2.0 ** -np.arange(25, 9, -0.25)

    def __init__(self):
        self.body, self.tails = np.zeros(N_BINS), np.zeros((2, len(self.edges) + 1))

    def add(self, x, k):
        self.body += np.bincount(k, minlength=N_BINS)
        far = x[np.abs(x) > -special.ndtri(self.edges[-1])]
        for counts, side in zip(self.tails, (far[far < 0], -far[far > 0]), strict=True):
            counts += np.bincount(self.edges.searchsorted(special.ndtr(side)), None, len(counts))

    def tests(self):
        for n_bins in (N_BINS, 2**12):
            merged = self.body.reshape(n_bins, -1).sum(axis=1)
            yield f"{n_bins:,} bins of equal probability", uniformity(merged)
        for side, counts in zip(("left", "right"), self.tails, strict=True):
            counts[-1] = self.body.sum() - counts[:-1].sum()
            shares = np.diff(self.edges, prepend=0, append=1)
            name = f"{len(counts)} bins along the {side} tail, out to 2⁻²⁵"
            yield name, chi_square(counts, shares)


class Pairs:
    """Independence of two sequences: their correlation, and a chi-square on their joint bins."""

    def __init__(self):
        self.n, self.product, self.counts = 0, 0.0, np.zeros((2, SIDE**2))

    def add(self, x, y, k, m):
        self.n, self.product = self.n + x.size, self.product + np.einsum("ij,ij", x, y)
        coarse = N_BINS // SIDE
        joint = (k // coarse * SIDE + m // coarse, (k & SIDE - 1) * SIDE + (m & SIDE - 1))
        self.counts += [np.bincount(pairs.ravel(), minlength=SIDE**2) for pairs in joint]

    def add_lag(self, x, k, lag):
        """Each draw is in one pair only, so that the counts are multinomial."""
        x, k = (a[: len(a) - len(a) % (2 * lag)].reshape(-1, 2, lag) for a in (x, k))
        self.add(x[:, 0], x[:, 1], k[:, 0], k[:, 1])

    def tests(self):
        p = 2 * special.ndtr(-abs(self.product) / np.sqrt(self.n))
        return f"{self.n:,}", self.product / self.n, float(p), *map(uniformity, self.counts)


def traces(sampler):
    """The lags take turns at the batches, and so do two spawned samplers."""
    marginal, lagged, spawned = Marginal(), {lag: Pairs() for lag in LAGS}, Pairs()
    children = sampler.spawn(2)
    for x, lag in zip(sampler.batches(N_DRAWS, BATCH), itertools.cycle(LAGS)):
        k = bins(x)
        marginal.add(x, k)
        lagged[lag].add_lag(x, k, lag)
        if lag == 1:
            a, b = (child.sample((1, BATCH // 2)) for child in children)
            spawned.add(a, b, bins(a), bins(b))
    pairs = [(f"{lag:,} apart", *found.tests()) for lag, found in lagged.items()]
    return marginal.tests(), [*pairs, ("from two spawned samplers", *spawned.tests())]


def main():
    sampler = rs.RejectionSampler(rs.Target.from_logpdf(lambda x: -x * x / 2), rng=0)
    table("Batches of 10⁷", ["draws", "seconds", "peak MB"], flat_memory(sampler))
    marginal, pairs = traces(sampler)
    table("Chi-square on 10⁹ normal draws", ["bins", "p"], marginal)
    header = ["draws", "pairs", "correlation", "its p", "p, coarse bins", "p, finest bins"]
    table("Independence of pairs among them", header, pairs)


if __name__ == "__main__":
    main()
