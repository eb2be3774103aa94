"""Random sums of awkward parts in two dimensions, with known weights, for tests and benchmarks."""

import numpy as np
from scipy import special, stats

import rejsamp as rs

N_DRAWS = 4000
# For each sum, so that a hundred of them raise a false alarm with probability 1e-5.
ALPHA = 1e-7


def _normal(u):
    return np.exp(-(u**2) / 2) / np.sqrt(2 * np.pi)


def _beta(u, a, b):
    return u ** (a - 1) * (1 - u) ** (b - 1) / special.beta(a, b)


# Densities of one variable, each with at most 1e-6 of its mass beyond 30.
FACTORS = {
    "normal": _normal,
    "pole by where": lambda u: np.where(u > 0, u**-0.5 * np.exp(-u) / np.sqrt(np.pi), 0.0),
    "two poles by where": lambda u: np.where((u > 0) & (u < 1), _beta(u, 0.6, 0.7), 0.0),
    "two-sided pole": lambda u: abs(u) ** -0.4 * np.exp(-abs(u)) / (2 * special.gamma(0.6)),
    "mask": lambda u: (abs(u) < 1) * 0.75 * (1 - u**2),
    "uniform": lambda u: np.where((u >= 0) & (u <= 1), 1.0, 0.0),
    "nan_to_num": lambda u: np.nan_to_num(_beta(u, 2.5, 5.5)),
    "x/sinh x": lambda u: u / np.sinh(u) * 2 / np.pi**2,
    "sin²x/x²": lambda u: (
        np.sin(u) ** 2 / u**2 * np.exp(-abs(u)) / (2 * np.arctan(2) - np.log(5) / 2)
    ),
    "logistic": lambda u: np.exp(-u) / (1 + np.exp(-u)) ** 2,
    "gumbel": lambda u: np.exp(-u) * np.exp(-np.exp(-u)),
    "planck": lambda u: np.where(u > 0, u**3 / (np.exp(u) - 1) * 15 / np.pi**4, 0.0),
}


def random_sum(seed):
    """A pdf, the names of its parts' factors, and the parts' centres and weights."""
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 4)
    names = rng.choice(list(FACTORS), (n, 2)).tolist()
    # Distinct sites, which may share a row or a column; one may be the origin.
    sites = np.stack(np.divmod(rng.choice(9, n, replace=False), 3), axis=1) - 1.0
    centres, widths = sites * rng.choice([128, 200, 1000]), np.ones((n, 2))
    if rng.random() < 0.5:
        centres, widths = (
            centres + rng.uniform(-3, 3, (n, 2)),
            np.exp(rng.uniform(-1.5, 0.5, (n, 2))),
        )
    weights = rng.dirichlet(np.full(n, 4.0))

    def pdf(p):
        total = 0.0
        for (first, second), centre, width, weight in zip(
            names, centres, widths, weights, strict=True
        ):
            u, v = (p[:, 0] - centre[0]) / width[0], (p[:, 1] - centre[1]) / width[1]
            total = total + weight / width.prod() * FACTORS[first](u) * FACTORS[second](v)
        return total

    return pdf, names, centres, weights


def outcome(seed):
    """The guarantee, if every part got its weight; or else what went wrong."""
    pdf, _, centres, weights = random_sum(seed)
    try:
        sampler = rs.RejectionSampler(rs.Target.from_pdf(pdf, [(None, None)] * 2), rng=seed)
        x = sampler.sample(N_DRAWS)
    except rs.RejectionSamplingError as error:
        return f"refused: {error}"
    nearest = np.abs(x[:, None] - centres).max(axis=2).argmin(axis=1)
    counts = np.bincount(nearest, minlength=len(weights))
    if stats.chisquare(counts, N_DRAWS * weights).pvalue < ALPHA:
        return f"wrong: {sampler.guarantee}, with shares {counts / N_DRAWS} for {weights}"
    return str(sampler.guarantee)
