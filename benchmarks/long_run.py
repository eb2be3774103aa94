"""10¹⁰ draws in flat memory, and a search of 10⁹ of them for any trace of the table."""

import time

import numpy as np
from memory import peak_megabytes
from scipy import special, stats
from timing import table

import rejsamp as rs

BATCH = 10**7
N_BINS = 2**18


def chi_square(observed, probabilities):
    return float(stats.chisquare(observed, probabilities * observed.sum()).pvalue)


def flat_memory(sampler):
    for n in (10**8, 10**10):
        start = time.perf_counter()
        drawn, megabytes = peak_megabytes(lambda n=n: sum(map(len, sampler.batches(n, BATCH))))
        yield f"{drawn:,}", time.perf_counter() - start, megabytes


def traces(sampler):
    """Bins of equal probability, far finer than the cells; and bins that halve along the tails."""
    edges = 2.0 ** -np.arange(25, 9, -0.25)
    body, tails = np.zeros(N_BINS), np.zeros((2, len(edges) + 1))
    for x in sampler.batches(10**9, BATCH):
        u = special.ndtr(x)
        body += np.bincount(np.minimum((u * N_BINS).astype(int), N_BINS - 1), minlength=N_BINS)
        for counts, p in zip(tails, (u, 1 - u), strict=True):
            counts += np.bincount(np.searchsorted(edges, p[p < edges[-1]]), minlength=len(counts))
    tails[:, -1] = 10**9 - tails.sum(axis=1)
    for n_bins in (N_BINS, 2**12):
        merged = body.reshape(n_bins, -1).sum(axis=1)
        yield f"{n_bins:,} of equal probability", chi_square(merged, np.full(n_bins, 1 / n_bins))
    for side, counts in zip(("left", "right"), tails, strict=True):
        shares = np.diff(edges, prepend=0, append=1)
        yield f"{len(counts)} along the {side} tail, out to 2⁻²⁵", chi_square(counts, shares)


def main():
    sampler = rs.RejectionSampler(rs.Target.from_logpdf(lambda x: -x * x / 2), rng=0)
    sampler.sample(10**8)  # Loading the kernel is no part of the memory that is measured.
    table("Batches of 10⁷", ["draws", "seconds", "peak MB"], flat_memory(sampler))
    table("Chi-square on 10⁹ normal draws", ["bins", "p"], traces(sampler))


if __name__ == "__main__":
    main()
