"""The normal beyond a cut. Drawing until one lands there soon fails; an envelope does not."""

import numpy as np
from scipy import stats

import rejsamp as rs

print(f"{'':>4}{'mean':>22}{'acceptance under the proposal':>44}")
print(f"{'cut':>4}{'result':>11}{'theory':>11}{'normal':>11}{'exponential':>13}", end="")
print(f"{'theory':>9}{'automatic':>11}")
for cut in (1, 4, 10, 30):
    tail = rs.Normal(0, 1).truncate(cut)
    automatic = rs.RejectionSampler(tail, rng=0)
    mean = automatic.sample(200_000).mean()

    # This rate makes the best of the exponentials that start at the cut.
    rate = (cut + np.sqrt(cut**2 + 4)) / 2
    shifted = rs.RejectionSampler(tail, rs.Exponential(1 / rate, loc=cut), rng=0)
    shifted.sample(200_000)
    mass = stats.norm.sf(cut)
    theory = mass * np.sqrt(2 * np.pi) * rate * np.exp(rate * cut - rate**2 / 2)

    print(
        f"{cut:4}{mean:11.4f}{stats.norm.pdf(cut) / mass:11.4f}{mass:11.2g}"
        f"{shifted.diagnostics.acceptance_rate:13.4f}{theory:9.4f}"
        f"{automatic.diagnostics.acceptance_rate:11.4f}"
    )
