"""The disk from its square gives π. The ball from its cube shows the curse of dimensionality."""

import math

import numpy as np

import rejsamp as rs


def ball_from_cube(d):
    ball = rs.Region(lambda x: np.sum(x**2, axis=-1) < 1, [(-1, 1)] * d)
    return rs.RejectionSampler(ball, rs.Product([rs.Uniform(-1, 1)] * d), rng=0)


def share_of_cube(d):
    return (math.pi / 4) ** (d / 2) / math.gamma(d / 2 + 1)


disk = ball_from_cube(2)
disk.sample(500_000)
print(f"{'':<20}{'result':>10}{'theory':>10}")
print(f"{'pi':<20}{4 * disk.diagnostics.acceptance_rate:10.4f}{math.pi:10.4f}")
disk.plot().savefig("disk.png")

for d in (3, 5, 8, 10):
    sampler = ball_from_cube(d)
    sampler.sample(4000)
    rate = sampler.diagnostics.acceptance_rate
    print(f"{f'acceptance, d = {d}':<20}{rate:10.5f}{share_of_cube(d):10.5f}")

print(f"\nAt d = 20 the rate is {share_of_cube(20):.3g}:")
try:
    ball_from_cube(20).sample(1000)
except rs.BudgetError as error:
    print(f"BudgetError: {error}")
