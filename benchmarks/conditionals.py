"""The cost of one draw from a density that is used once, as in a Gibbs sampler.

Run as ``python benchmarks/conditionals.py``.
"""

from __future__ import annotations

import argparse
import math
import time
from typing import Any

import numpy as np
from scipy.stats.sampling import TransformedDensityRejection

import rejsamp as rs
from rejsamp.samplers.adaptive import AdaptiveRejectionSampler
from rejsamp.samplers.each import sample_each

# Starting points, and the mean evaluations for one N(0, 1) draw in Gilks and Wild's table 1.
GILKS_WILD = {(-1, 1): 2.8, (-2, 2): 3.3, (-5, 5): 4.4, (-9, 1): 4.3}


def log_rate_conditional(x: Any, count: Any, mean: Any) -> Any:
    """A Poisson count's log-rate, under a normal prior."""
    return count * x - np.exp(x) - 0.5 * (x - mean) ** 2


class ForSciPy:
    """The same density at its quickest for SciPy: plain floats, a derivative and a centre."""

    def __init__(self, count: float, mean: float) -> None:
        self.count, self.mean = count, mean
        self.centre = (count * math.log(count + 0.5) + mean) / (count + 1)
        self.offset = float(log_rate_conditional(self.centre, count, mean))

    def pdf(self, x: float) -> float:
        rate = math.exp(min(x, 700.0))
        return math.exp(self.count * x - rate - 0.5 * (x - self.mean) ** 2 - self.offset)

    def dpdf(self, x: float) -> float:
        return self.pdf(x) * (self.count - math.exp(min(x, 700.0)) - (x - self.mean))


def compare_with_scipy(n: int, n_scipy: int, repeats: int = 5) -> None:
    """Print the best CPU time per draw of each method. They take turns, to share any other load."""
    rng = np.random.default_rng(0)
    means = rng.normal(1.5, 0.5, n)
    counts = rng.poisson(np.exp(rng.normal(means, 1.0)))
    ours = theirs = math.inf
    for _ in range(repeats):
        start = time.process_time()
        sample_each(log_rate_conditional, (counts, means), rng=rng)
        ours = min(ours, (time.process_time() - start) / n)

        start = time.process_time()
        for count, mean in zip(counts[:n_scipy].tolist(), means[:n_scipy].tolist(), strict=True):
            density = ForSciPy(count, mean)
            TransformedDensityRejection(density, center=density.centre, random_state=rng).rvs()
        theirs = min(theirs, (time.process_time() - start) / min(n, n_scipy))
    print(f"One draw from each of {n:,} conditionals (SciPy timed on {min(n, n_scipy):,})")
    print(f"  sample_each                  {ours * 1e6:8.2f} µs a draw")
    print(f"  TransformedDensityRejection  {theirs * 1e6:8.2f} µs a draw")
    print(f"  ratio                        {theirs / ours:8.1f}")


class CountedNormal(rs.Target):
    """N(0, 1), counting the calls of its log-density."""

    calls = 0

    def logpdf(self, x: Any) -> Any:
        self.calls += 1
        return -0.5 * x * x

    def dlogpdf(self, x: Any) -> Any:
        return -x


def evaluations(points: tuple[int, int], size: int, seed: int) -> int:
    """Calls of the log-density for ``size`` draws from a fresh sampler."""
    target = CountedNormal()
    AdaptiveRejectionSampler(target, points=points, rng=seed).sample(size)
    return target.calls


def count_evaluations(seeds: int) -> None:
    """Print the counts beside Gilks and Wild's."""
    print(f"Evaluations for one N(0, 1) draw, starting points included (mean of {seeds:,} seeds)")
    for points, published in GILKS_WILD.items():
        mean = np.mean([evaluations(points, 1, seed) for seed in range(seeds)])
        print(f"  from {points!s:<8} {mean:5.2f}   Gilks and Wild: {published}")
    many = [evaluations((-1, 1), 1000, seed) for seed in range(max(1, seeds // 10))]
    print(f"For 1,000 draws: mean {np.mean(many):.1f}, most {max(many)} ({len(many):,} seeds)")


def main(n: int = 100_000, n_scipy: int = 1000, seeds: int = 2000) -> None:
    """Run both measurements."""
    compare_with_scipy(n, n_scipy)
    count_evaluations(seeds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n", type=int, default=100_000, help="conditionals for sample_each")
    parser.add_argument("--n-scipy", type=int, default=1000, help="of which SciPy is timed on")
    parser.add_argument("--seeds", type=int, default=2000, help="for the evaluation counts")
    main(**vars(parser.parse_args()))
