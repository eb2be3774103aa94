"""Sample every continuous distribution in SciPy from its pdf and its support alone."""

import sys
import warnings

import numpy as np
from scipy import stats
from scipy.stats._distr_params import distcont
from timing import table

import rejsamp as rs

# Their own pdf or cdf is a slow numerical integral or sum.
SLOW = {
    "gausshyper", "genhyperbolic", "geninvgauss", "ksone", "kstwo", "levy_stable",
    "norminvgauss", "studentized_range",
}  # fmt: skip
N = 50_000
# For the whole catalogue, a false alarm about once in a thousand runs.
ALPHA = 1e-6


def outcome(name, shapes, rng):
    loc, scale = rng.uniform(-100, 100), 10 ** rng.uniform(-1, 2)
    dist = getattr(stats, name)(*shapes, loc=loc, scale=scale)
    # SciPy's von Mises has a periodic pdf on the whole line.
    support = (loc - np.pi * scale, loc + np.pi * scale) if name == "vonmises" else dist.support()
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            x = rs.RejectionSampler(
                rs.Target.from_pdf(lambda x: dist.pdf(x), support), rng=rng
            ).sample(N)
    except rs.RejectionSamplingError as error:
        return "refused", f"{name}: {error}"
    with np.errstate(all="ignore"):
        u = dist.cdf(x)
    tails = [stats.binomtest(int(np.sum(v < p)), N, p) for v in (u, 1 - u) for p in (1e-2, 1e-3)]
    if not min(test.pvalue for test in [stats.kstest(u, "uniform"), *tails]) > ALPHA:
        return "wrong", name
    return ("right, after a warning", name) if caught else ("right", "")


def main(seed=0):
    rng, outcomes = np.random.default_rng(seed), {"right": [], "refused": [], "wrong": []}
    for name, shapes in distcont:
        if name not in SLOW:
            verdict, detail = outcome(name, shapes, rng)
            outcomes.setdefault(verdict, []).append(detail)
    rows = [(key, len(found), "; ".join(filter(None, found))) for key, found in outcomes.items()]
    table("SciPy's continuous catalogue", ["outcome", "distributions", "which"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
