"""Exact binomial tails and intervals."""

from __future__ import annotations

from scipy import special


def at_least(k: int, n: int, p: float) -> float:
    """The probability of k or more successes in n trials."""
    if not 0 < k <= n:
        return float(k <= 0)
    return float(special.betainc(k, n - k + 1, min(max(p, 0.0), 1.0)))


def at_most(k: int, n: int, p: float) -> float:
    """The probability of k or fewer."""
    return at_least(n - k, n, 1 - p)


def two_sided(k: int, n: int, low: float, high: float) -> float:
    """The p-value of k successes, if their probability is between low and high."""
    return 2 * min(at_least(k, n, high), at_most(k, n, low))


def interval(k: int, n: int, risk: float) -> tuple[float, float]:
    """Clopper and Pearson's bounds on the probability; each is wrong at most ``risk`` of times."""
    low = special.betaincinv(k, n - k + 1, risk) if k else 0.0
    high = 1 - special.betaincinv(n - k, k + 1, risk) if k < n else 1.0
    return float(low), float(high)
