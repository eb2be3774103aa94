"""A posterior drawn from its prior. The acceptance rate then measures the evidence."""

import numpy as np
from scipy import special

import rejsamp as rs

HEADS, TAILS = 7, 3
A, B = 2, 2
prior = rs.Beta(A, B)


def log_joint(p):
    return HEADS * np.log(p) + TAILS * np.log1p(-p) + prior.logpdf(p)


sampler = rs.RejectionSampler(rs.Target.from_logpdf(log_joint, (0, 1)), prior, rng=0)
draws = sampler.sample(500_000)
counts = sampler.diagnostics

# The posterior is Beta(A + HEADS, B + TAILS), and M is the likelihood at its maximum.
best = HEADS / (HEADS + TAILS)
log_evidence = special.betaln(A + HEADS, B + TAILS) - special.betaln(A, B)
print(f"{'':<16}{'result':>10}{'theory':>10}")
print(f"{'posterior mean':<16}{draws.mean():10.4f}{(A + HEADS) / (A + B + HEADS + TAILS):10.4f}")
print(f"{'M':<16}{sampler.M:10.6f}{best**HEADS * (1 - best) ** TAILS:10.6f}")
print(f"{'log evidence':<16}{counts.log_normalizer:10.4f}{log_evidence:10.4f}")
print(f"\nThe standard error of the log evidence is {counts.log_normalizer_error:.1g}.")
