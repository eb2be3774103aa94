"""Half the mass lies in a mode a millionth wide. A grid misses it; interval bounds cannot."""

import numpy as np

import rejsamp as rs

CENTRE, WIDTH = 37.31416, 1e-6


def pdf(x):
    return np.exp(-(x**2) / 2) + np.exp(-(((x - CENTRE) / WIDTH) ** 2) / 2) / WIDTH


grid = np.linspace(-100, 100, 1_000_001)
on_grid = pdf(grid)[grid > 30].sum() / pdf(grid).sum()

sampler = rs.RejectionSampler(rs.Target.from_pdf(pdf), require_proof=True, rng=0)
draws = sampler.sample(200_000)
far = draws[draws > 30]

print(f"{'':<22}{'result':>10}{'theory':>10}")
print(f"{'share in the mode':<22}{len(far) / len(draws):10.4f}{0.5:10.4f}")
print(f"{'its width, millionths':<22}{far.std() * 1e6:10.4f}{WIDTH * 1e6:10.4f}")
print(f"\nA grid of a million points gives the mode a share of {on_grid:.1g}.")
print(f"The envelope is {sampler.guarantee}.")
sampler.plot().savefig("hidden_mode.png")
