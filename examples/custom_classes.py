"""A target and a proposal of your own: Wigner's semicircle from a tent."""

import numpy as np

import rejsamp as rs


class Semicircle(rs.Target):
    support = (-1, 1)

    def pdf(self, x):  # It need not be normalised.
        return np.sqrt(1 - x**2)


class Tent(rs.Proposal):
    def __init__(self, width):
        self.width = width
        self.support = (-width, width)

    def sample(self, size, rng):
        return rng.triangular(-self.width, 0, self.width, size)

    def pdf(self, x):  # This one must be.
        return (self.width - np.abs(x)) / self.width**2


width = np.sqrt(2)
sampler = rs.RejectionSampler(Semicircle(), Tent(width), rng=0)
draws = sampler.sample(200_000)

# The tent's sides touch the circle at x = ±1/width.
M = width**2 / np.sqrt(width**2 - 1)
print(f"{'':<12}{'result':>8}{'theory':>8}")
print(f"{'M':<12}{sampler.M:8.4f}{M:8.4f}")
print(f"{'acceptance':<12}{sampler.diagnostics.acceptance_rate:8.4f}{np.pi / 2 / M:8.4f}")
print(f"{'variance':<12}{draws.var():8.4f}{1 / 4:8.4f}")

# The draws are right only if the proposal's sample agrees with its pdf. This tests that.
print(f"\n{sampler.verify()}")
