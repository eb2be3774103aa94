"""Sample densities written in the idioms of public code: how many are proven, and is any wrong?

    python benchmarks/idioms.py [name ...]

Each law is checked by integrating the function itself, on plain numbers, with SciPy.
"""

import itertools
import sys
import time
import warnings

import numpy as np
from idiom_densities import DENSITIES
from scipy import integrate, stats
from timing import table

import rejsamp as rs

N = 100_000
# The draws are counted between these quantiles of a pilot's.
LEVELS = np.r_[1e-3, 1e-2, np.linspace(0.05, 0.95, 19), 0.99, 0.999]
# For the whole survey, a false alarm about once in a thousand runs.
ALPHA = 1e-3 / len(DENSITIES)
# A tail is integrated over this many octaves, and a pmf summed this far.
OCTAVES, LAST_COUNT = 40, 150
GRID = 600


def value_at(case, *point):
    """The function's value, called as its author would; 0 where it overflows."""
    try:
        value = case.function(*(np.array([x]) if case.takes_arrays else x for x in point))
    except (OverflowError, ZeroDivisionError):
        return 0.0
    value = float(np.ma.filled(value).item())
    value = np.exp(value) if case.kind == "logpdf" else value
    return value if np.isfinite(value) else 0.0


def masses_on_the_line(case, cuts):
    low, high = case.support
    if case.kind == "pmf":
        k = np.arange(int(low), int(min(high, LAST_COUNT)) + 1)
        return np.bincount(np.searchsorted(cuts, k), [value_at(case, i) for i in k.tolist()])
    steps = np.ptp(cuts) * 2.0 ** np.arange(-4, OCTAVES)
    edges = np.unique(np.clip(np.r_[cuts[0] - steps, cuts, cuts[-1] + steps], low, high))
    pieces = [
        integrate.quad(lambda x: value_at(case, x), a, b, epsabs=0, epsrel=1e-5, limit=20)[0]
        for a, b in itertools.pairwise(edges)
    ]
    return np.bincount(np.searchsorted(cuts, edges[1:]), pieces)


def p_value_in_the_plane(case, draws):
    """Counts in blocks of a grid over the draws, against the midpoint rule."""
    edges = np.linspace(draws.min(axis=0), draws.max(axis=0), GRID + 1).T
    x, y = (
        part.ravel() for part in np.meshgrid(*(edges[:, 1:] + edges[:, :-1]) / 2, indexing="ij")
    )
    f = case.function if case.takes_arrays else np.vectorize(case.function, otypes=[float])
    values = np.ravel(f(x, y))
    values = np.exp(values) if case.kind == "logpdf" else values
    masses = values.reshape(12, GRID // 12, 12, -1).sum(axis=(1, 3)).ravel()
    return p_value(np.histogram2d(*draws.T, edges[:, :: GRID // 12])[0].ravel(), masses)


def p_value(counts, masses):
    expected = np.pad(masses, (0, len(counts) - len(masses))) * (counts.sum() / masses.sum())
    large = expected > 10
    pooled = [np.append(part[large], part[~large].sum() + 10) for part in (counts, expected)]
    return stats.chisquare(*pooled).pvalue


def outcome(case):
    """The guarantee, the set-up time in ms, the p-value of the law, and any obstacle."""
    target = getattr(rs.Target, f"from_{case.kind}")(case.function, case.support)
    start = time.process_time()
    try:
        sampler = rs.RejectionSampler(target, rng=0)
        taken = 1e3 * (time.process_time() - start)
        pilot, draws = sampler.sample(N // 5), sampler.sample(N)
    except rs.RejectionSamplingError as error:
        return "refused", np.nan, np.nan, str(error)[:150]
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", integrate.IntegrationWarning)
        if draws.ndim == 2:
            p = p_value_in_the_plane(case, draws)
        else:
            cuts = np.unique(np.quantile(pilot, LEVELS, method="lower"))
            counts = np.bincount(np.searchsorted(cuts, draws), minlength=len(cuts) + 1)
            p = p_value(counts, masses_on_the_line(case, cuts))
    reason = "" if sampler.guarantee == "proven" else sampler.guarantee_reason
    return sampler.guarantee if p > ALPHA else "WRONG", taken, float(p), reason


def main(names=()):
    verdicts = []

    def rows():
        for name in names or DENSITIES:
            row = outcome(DENSITIES[name])
            verdicts.append(row[0])
            yield name, *row

    table("Idioms of public code", ["density", "result", "set-up, ms", "p", "obstacle"], rows())
    counts = (
        f"{verdicts.count(kind)} {kind}" for kind in ("proven", "estimated", "refused", "WRONG")
    )
    print(f"\nOf {len(verdicts)}: {', '.join(counts).lower()}.")


if __name__ == "__main__":
    main(sys.argv[1:])
