"""Statistical checks. Each raises a false alarm with probability at most ALPHA."""

import numpy as np
from scipy import stats

ALPHA = 1e-5


def assert_share(hits, p, alpha=ALPHA):
    """A boolean array is true with probability p."""
    hits = np.asarray(hits)
    count, n = int(hits.sum()), hits.size
    tail = min(stats.binom.cdf(count, n, p), stats.binom.sf(count - 1, n, p))
    assert tail > alpha / 2, f"{count} of {n}, expected {n * p:.1f}"


def assert_mean(values, expected, alpha=ALPHA):
    values = np.asarray(values, dtype=float)
    error = values.std() / np.sqrt(values.size)
    assert abs(values.mean() - expected) <= stats.norm.isf(alpha / 2) * error, (
        f"mean {values.mean()} ± {error}, expected {expected}"
    )


def assert_law(draws, cdf):
    """Continuous draws follow cdf, in the body (KS) and in both tails (binomial)."""
    u = cdf(np.asarray(draws))
    assert stats.kstest(u, "uniform").pvalue > ALPHA / 2
    for p in (0.01, min(0.01, 30 / len(u))):
        assert_share(u < p, p, ALPHA / 8)
        assert_share(u > 1 - p, p, ALPHA / 8)


def assert_counts(observed, probabilities):
    """Chi-square; bins that expect fewer than 20 are pooled."""
    observed = np.ravel(observed)
    expected = np.ravel(probabilities) / np.sum(probabilities) * observed.sum()
    assert not observed[expected == 0].any(), "draws where there is no mass"
    rare = expected < 20
    if rare.any():
        assert_share(
            np.arange(observed.sum()) < observed[rare].sum(),
            expected[rare].sum() / observed.sum(),
            ALPHA / 2,
        )
    if (~rare).sum() > 1:
        kept = expected[~rare] * observed[~rare].sum() / expected[~rare].sum()
        assert stats.chisquare(observed[~rare], kept).pvalue > ALPHA / 2


def grid_cdf(logpdf, low, high, n=200_001):
    """The cdf of an unnormalised density by the trapezoid rule, apart from the package."""
    x = np.linspace(low, high, n)
    with np.errstate(all="ignore"):
        y = np.nan_to_num(logpdf(x), nan=-np.inf, neginf=-np.inf)
        y = np.exp(y - y.max())
    total = np.concatenate([[0], np.cumsum(y[1:] + y[:-1])])
    return lambda points: np.interp(points, x, total / total[-1])


def untraceable(function):
    """The same vectorised function, in a form that cannot be traced."""

    def opaque(x):
        values = np.frombuffer(np.asarray(x, dtype=float).tobytes())
        return function(values.reshape(np.shape(x)))

    return opaque
