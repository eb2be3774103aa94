"""Follow photons through repeated Compton scatterings off electrons at rest.

Each photon's angle follows the Klein-Nishina formula at that photon's own energy, which falls at
every scattering. One sampler serves all photons and all generations.
"""

import numpy as np

import rejsamp as rs

ELECTRON_KEV = 511.0
N_PHOTONS = 200_000


class KleinNishina(rs.Target):
    """The cosine of the scattering angle, at an energy in units of the electron's rest energy."""

    support = (-1, 1)

    def pdf(self, cosine, energy):
        kept = 1 / (1 + energy * (1 - cosine))
        return kept**2 * (kept + 1 / kept - 1 + cosine**2)


def expected_after_one(energy):
    """The mean energy after one scattering, by Gauss's rule."""
    cosine, weights = np.polynomial.legendre.leggauss(64)
    weights = weights * KleinNishina().pdf(cosine, energy[:, None])
    return np.average(energy[:, None] / (1 + energy[:, None] * (1 - cosine)), 1, weights).mean()


sampler = rs.ConditionalSampler(KleinNishina(), rng=0)
rng = np.random.default_rng(1)
energy = np.full(N_PHOTONS, 1332.5 / ELECTRON_KEV)  # gamma rays from cobalt-60
heading = np.ones(N_PHOTONS)  # the cosine of the angle to the beam

print("scatterings  going forwards  mean keV  quadrature")
for generation in range(1, 11):
    expected = expected_after_one(energy[:20_000]) * ELECTRON_KEV
    cosine = sampler.sample(energy)
    energy = energy / (1 + energy * (1 - cosine))
    sideways = np.sqrt((1 - heading**2) * (1 - cosine**2))
    turn = np.cos(rng.uniform(0, 2 * np.pi, N_PHOTONS))
    heading = np.clip(heading * cosine + sideways * turn, -1, 1)
    forwards, mean = np.mean(heading > 0), energy.mean() * ELECTRON_KEV
    print(f"{generation:11d}  {forwards:14.3f}  {mean:8.1f}  {expected:10.1f}")

print(f"\nThe draws are {sampler.guarantee}.")
print(f"{sampler.diagnostics.acceptance_rate:.0%} of the proposals were accepted.")
