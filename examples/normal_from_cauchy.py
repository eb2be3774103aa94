"""The normal from the Cauchy: a squeeze saves evaluations, and KL limits the acceptance rate."""

import numpy as np
from scipy import stats

import rejsamp as rs

target, proposal = rs.Normal(0, 1), rs.Cauchy(0, 1)


def parabola(x):
    return np.maximum(0, 1 - x**2 / 2) / np.sqrt(2 * np.pi)


plain = rs.RejectionSampler(target, proposal, rng=0)
squeezed = rs.RejectionSampler(target, proposal, squeeze=parabola, rng=1)
draws = plain.sample(500_000)
squeezed.sample(500_000)

M = np.sqrt(2 * np.pi / np.e)
settled = 4 / (3 * np.sqrt(np.pi)) / M  # The area under the parabola, over M.
print(f"{'':<36}{'result':>8}{'theory':>8}")
print(f"{'M':<36}{plain.M:8.4f}{M:8.4f}")
for name, sampler, share in (("no squeeze", plain, 0), ("squeeze", squeezed, settled)):
    counts = sampler.diagnostics
    cost = (counts.n_evaluations - counts.n_setup_evaluations) / counts.n_accepted
    print(f"{name + ': acceptance':<36}{counts.acceptance_rate:8.4f}{1 / M:8.4f}")
    print(f"{name + ': evaluations a draw':<36}{cost:8.4f}{(1 - share) * M:8.4f}")

# KL is the mean of log(f/g) under f, and log M is its maximum.
kl = np.mean(target.logpdf(draws) - proposal.logpdf(draws))
exact = stats.norm.expect(lambda x: stats.norm.logpdf(x) - stats.cauchy.logpdf(x))
print(f"{'KL(f, g)':<36}{kl:8.4f}{exact:8.4f}")
print(f"\n1/M = {1 / plain.M:.4f} <= exp(-KL) = {np.exp(-kl):.4f}\n")

others = [proposal, rs.StudentT(3), rs.Normal(0, 2), rs.Normal(0, 0.9)]
print(rs.compare_proposals(target, others))
squeezed.plot().savefig("normal_from_cauchy.png")
