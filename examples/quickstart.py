"""A posterior with no closed form: draws, diagnostics, a check and a picture.

Five readings of one quantity have Cauchy errors, and the prior is normal. The readings fall into
two groups, so the posterior has two modes.
"""

import numpy as np

import rejsamp as rs

READINGS = np.array([-3.1, -2.4, 1.6, 2.9, 7.0])


class Posterior(rs.Target):
    def logpdf(self, mu):
        return -np.sum(np.log1p((READINGS - mu) ** 2)) - 0.5 * (mu / 10) ** 2


sampler = rs.RejectionSampler(Posterior(), rng=0)
draws = sampler.sample(1_000_000)
print(f"The envelope is {sampler.guarantee}.\n")

grid = np.linspace(-40, 40, 8000)
weights = np.exp([Posterior().logpdf(mu) for mu in grid])
weights /= weights.sum()
print(f"{'':<12}{'draws':>8}{'theory':>8}")
print(f"{'mean':<12}{draws.mean():8.3f}{weights @ grid:8.3f}")
print(f"{'P(mu > 0)':<12}{np.mean(draws > 0):8.3f}{weights @ (grid > 0):8.3f}")

print()
print(sampler.diagnostics, sampler.verify(), sep="\n\n", end="\n\n")
sampler.plot().savefig("quickstart.png")
print("Saved quickstart.png")
