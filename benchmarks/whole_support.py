"""Thousands of random univariate densities made of awkward parts with known weights."""

import collections
import sys
import time
from pathlib import Path

import numpy as np
from scipy import stats
from timing import table

import rejsamp as rs

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from whole_densities import counts_by_part, whole_density

SIZE, ALPHA = 4000, 1e-5


def verdict(seed, n):
    whole = whole_density(seed)
    try:
        sampler = rs.RejectionSampler(whole.target, rng=seed)
    except rs.RejectionSamplingError:
        outcome = "refused"
    else:
        counts = counts_by_part(whole, sampler.sample(SIZE))
        below, above = stats.binom.cdf, stats.binom.sf
        tails = below(counts, SIZE, whole.weights), above(counts - 1, SIZE, whole.weights)
        outcome = str(sampler.guarantee) if np.min(tails) > ALPHA / (6 * n) else "wrong"
    if outcome != "proven":
        print(outcome, whole.description, file=sys.stderr)
    return outcome


def main(n=3000):
    start = time.process_time()
    tally = collections.Counter(verdict(seed, n) for seed in range(n))
    outcomes = ["proven", "estimated", "refused", "wrong"]
    row = [n, *(tally[outcome] for outcome in outcomes), (time.process_time() - start) / n * 1e3]
    table("Whole univariate densities", ["densities", *outcomes, "ms each"], [row])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
