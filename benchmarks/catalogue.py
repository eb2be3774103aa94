"""Sample SciPy's catalogue, moved and rescaled: how much of it is proven, and is any wrong?

    python benchmarks/catalogue.py [seed] [frozen | pdf]

With ``pdf`` the target is ``lambda x: dist.pdf(x)`` and a support, in place of the frozen object.
"""

import sys
import warnings

import numpy as np
from scipy import stats
from scipy.stats._distr_params import distcont, distdiscrete
from timing import table

import rejsamp as rs

# Their pdf is a numerical integral or a long sum, which cannot be traced. Probing one takes up to
# minutes, so they are counted as not proven without being run.
SLOW_PDF = {"ksone", "kstwo", "levy_stable", "studentized_range"}
N = 50_000
# The draws are counted between these quantiles of their own, so few values of the cdf are needed.
LEVELS = np.r_[1e-3, 1e-2, np.linspace(0.05, 0.95, 19), 0.99, 0.999]
# For the whole catalogue, a false alarm about once in a thousand runs.
ALPHA = 1e-3 / 150 / len(LEVELS)


def follows(draws, dist):
    """Whether the share of the draws below each of some points is the cdf's."""
    points = np.quantile(draws[: N // 2], LEVELS, method="lower")
    below = np.searchsorted(np.sort(draws[N // 2 :]), points, side="right")
    with np.errstate(all="ignore"):
        law = stats.binom(N // 2, np.clip(dist.cdf(points), 0, 1))
    return np.minimum(law.cdf(below), law.sf(below - 1)).min() > ALPHA / 2


def as_function(name, dist):
    if hasattr(dist, "pmf"):
        return rs.Target.from_pmf(lambda k: dist.pmf(k), dist.support())
    # SciPy's von Mises has a periodic pdf on the whole line.
    turn = dist.kwds["loc"] + np.pi * dist.kwds["scale"] * np.array([-1, 1])
    return rs.Target.from_pdf(lambda x: dist.pdf(x), turn if name == "vonmises" else dist.support())


def outcome(name, shapes, form, rng):
    if name in SLOW_PDF:
        return "not run"
    family, loc, scale = getattr(stats, name), rng.uniform(-100, 100), 10 ** rng.uniform(-1, 2)
    if hasattr(family, "pmf"):
        dist = family(*shapes, loc=round(loc))
    else:
        dist = family(*shapes, loc=loc, scale=scale)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            sampler = rs.RejectionSampler(
                dist if form == "frozen" else as_function(name, dist), rng=rng
            )
            draws = sampler.sample(N)
    except rs.RejectionSamplingError as error:
        return f"refused ({type(error).__name__})"
    if not follows(draws, dist):
        return "wrong"
    return f"{sampler.guarantee}, after a warning" if caught else str(sampler.guarantee)


def main(seed=0, form="frozen"):
    rng = np.random.default_rng(int(seed))
    for kind, catalogue in (("continuous", distcont), ("discrete", distdiscrete)):
        families = {name: shapes for name, shapes in catalogue[::-1] if isinstance(name, str)}
        found = {"proven": [], "wrong": []}
        for name in sorted(families):
            found.setdefault(outcome(name, families[name], form, rng), []).append(name)
        rows = [
            (key, len(names), f"{len(names) / len(families):.0%}",
             "" if key == "proven" else ", ".join(names))
            for key, names in found.items()
        ]  # fmt: skip
        table(f"SciPy's {kind} catalogue", ["outcome", "families", "share", "which"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
