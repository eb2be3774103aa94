"""A Gibbs sampler for a hierarchical Poisson model, checked against quadrature.

    count[i] ~ Poisson(exposure[i] · exp(theta[i]))
    theta[i] ~ Normal(mu, 1 / precision)
    mu ~ Normal(0, 3²),  precision ~ Gamma(3, rate 2)

The conditionals of mu and the precision are standard. Those of the thetas are not, but they are
log-concave and independent, so one call of `sample_each` draws them all, for all chains at once.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

import rejsamp as rs

Array = NDArray[Any]

# Invented data: events at eight sites, and how long each was watched.
COUNTS = np.array([0, 2, 3, 7, 11, 4, 38, 19])
EXPOSURES = np.array([1.5, 4.0, 1.0, 6.5, 3.0, 9.0, 12.0, 2.5])
MU_VARIANCE, SHAPE, RATE = 9.0, 3.0, 2.0
NAMES = ["mu", "precision", *(f"theta[{i}]" for i in range(len(COUNTS)))]


def log_conditional(theta: Any, count: Any, exposure: Any, mu: Any, precision: Any) -> Any:
    """log p(theta | everything else), up to a constant."""
    return count * theta - exposure * np.exp(theta) - 0.5 * precision * (theta - mu) ** 2


def gibbs(n_chains: int, n_sweeps: int, rng: np.random.Generator) -> Array:
    """The parameters in the order of `NAMES`, with shape (n_sweeps, n_chains, parameters)."""
    n = len(COUNTS)
    data = np.tile(COUNTS, n_chains), np.tile(EXPOSURES, n_chains)
    mu, precision = np.zeros(n_chains), np.ones(n_chains)
    sweeps = []
    for _ in range(n_sweeps):
        args = (*data, np.repeat(mu, n), np.repeat(precision, n))
        theta = rs.sample_each(log_conditional, args, rng=rng).reshape(n_chains, n)

        variance = 1 / (1 / MU_VARIANCE + n * precision)
        mu = rng.normal(variance * precision * theta.sum(axis=1), np.sqrt(variance))

        squares = np.square(theta - mu[:, None]).sum(axis=1)
        precision = rng.gamma(SHAPE + n / 2, 1 / (RATE + squares / 2))
        sweeps.append(np.column_stack([mu, precision, theta]))
    return np.array(sweeps)


def quadrature() -> Array:
    """The posterior means on a grid. Given mu and the precision, each theta integrates alone."""
    theta = np.linspace(-14, 6, 501)
    mu, precision = np.meshgrid(np.linspace(-4, 4, 81), np.geomspace(0.02, 20, 61))
    mu, precision = mu.reshape(-1, 1), precision.reshape(-1, 1)
    prior = np.sqrt(precision) * np.exp(-0.5 * precision * (theta - mu) ** 2)
    log_likelihood = np.outer(theta, COUNTS) - np.outer(np.exp(theta), EXPOSURES)
    likelihood = np.exp(log_likelihood - log_likelihood.max(axis=0))
    evidence = prior @ likelihood
    theta_means = (prior * theta) @ likelihood / evidence
    # The power is SHAPE, not SHAPE - 1, because the grid is even in log(precision).
    hyperprior = np.exp(-0.5 * mu**2 / MU_VARIANCE - RATE * precision) * precision**SHAPE
    weights = hyperprior[:, 0] * evidence.prod(axis=1)
    return np.asarray(weights @ np.hstack([mu, precision, theta_means]) / weights.sum())


def main(n_chains: int = 200, n_sweeps: int = 120, burn_in: int = 20) -> Array:
    """Print both answers, and return their differences in standard errors."""
    chain_means = gibbs(n_chains, n_sweeps, np.random.default_rng(0))[burn_in:].mean(axis=0)
    # The chains are independent, so their spread gives the error whatever the autocorrelation.
    means, errors = chain_means.mean(axis=0), chain_means.std(axis=0, ddof=1) / np.sqrt(n_chains)
    exact = quadrature()
    print(f"{'':<10}{'Gibbs':>9}{'error':>9}{'quadrature':>12}")
    for name, mean, error, value in zip(NAMES, means, errors, exact, strict=True):
        print(f"{name:<10}{mean:9.4f}{error:9.4f}{value:12.4f}")
    return np.asarray((means - exact) / errors)


if __name__ == "__main__":
    if np.abs(main()).max() > 5:
        raise SystemExit("The Gibbs sampler and the quadrature disagree.")
