"""Photon energies from a tabulated spectrum, as emitted and behind a filter."""

import numpy as np
from scipy import integrate

import rejsamp as rs

# An invented X-ray spectrum, in keV: a continuum, and a line at 59.
ENERGY = np.array([10, 15, 20, 30, 40, 50, 58, 59, 60, 70, 85, 100])
FLUX = np.array([0, 2.0, 5.5, 8.0, 7.0, 5.5, 4.3, 30.0, 4.0, 2.8, 1.3, 0])
spectrum = rs.Tabulated(ENERGY, FLUX)


def transmission(energy):
    return np.exp(-((35 / energy) ** 3))


def filtered(energy):
    return spectrum.pdf(energy) * transmission(energy)


emitted = spectrum.sample(500_000, rng=0)
# With the spectrum as the proposal and M = 1, a rejected photon is an absorbed one.
sampler = rs.RejectionSampler(rs.Target.from_pdf(filtered, spectrum.support), spectrum, M=1, rng=1)
passed = sampler.sample(500_000)

grid = np.linspace(10, 100, 9001)
before = np.interp(grid, ENERGY, FLUX)
after = before * transmission(grid)
share = integrate.trapezoid(after, grid) / integrate.trapezoid(before, grid)
print(f"{'':<24}{'result':>8}{'theory':>8}")
print(f"{'mean energy, emitted':<24}{emitted.mean():8.2f}{np.average(grid, weights=before):8.2f}")
print(f"{'mean energy, filtered':<24}{passed.mean():8.2f}{np.average(grid, weights=after):8.2f}")
print(f"{'share transmitted':<24}{sampler.diagnostics.acceptance_rate:8.4f}{share:8.4f}")
sampler.plot().savefig("tabulated_spectrum.png")
