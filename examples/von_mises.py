"""Angles with density exp(κ cos θ). As κ grows, a uniform proposal wastes more and more."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import special

import rejsamp as rs


def log_density(theta, kappa):
    return kappa * np.cos(theta)


kappas = [0.5, 1, 2, 5, 10, 100, 1000]
rates = []
print(f"{'kappa':>6}{'uniform':>10}{'theory':>10}{'automatic':>11}")
for kappa in kappas:
    target = rs.Target.from_logpdf(log_density, (-np.pi, np.pi), args=(kappa,))
    row = []
    for proposal in (rs.Uniform(-np.pi, np.pi), None):
        sampler = rs.RejectionSampler(target, proposal, rng=0)
        sampler.sample(50_000)
        row.append(sampler.diagnostics.acceptance_rate)
    rates.append(row)
    # Z = 2π·I₀(κ) and M = 2π·exp(κ).
    print(f"{kappa:6g}{row[0]:10.4f}{special.i0e(kappa):10.4f}{row[1]:11.4f}")

figure, ax = plt.subplots(layout="constrained")
smooth = np.geomspace(0.4, 1200)
ax.loglog(smooth, special.i0e(smooth), color="black", label="I₀(κ)·exp(−κ)")
ax.loglog(kappas, rates, "o", label=["uniform proposal", "automatic envelope"])
ax.set(xlabel="κ", ylabel="acceptance rate")
ax.legend()
figure.savefig("von_mises.png")
