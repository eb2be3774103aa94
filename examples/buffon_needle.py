"""Buffon's needle as rejection sampling.

A needle as long as the lines are apart falls at a uniform angle θ, and crosses a line with
probability sin θ. So a throw is a proposal under M = π, a crossing is an acceptance, and the
angles of the needles that cross have density sin(θ)/2.
"""

import matplotlib.pyplot as plt
import numpy as np

import rejsamp as rs

crossing = rs.Target.from_pdf(np.sin, (0, np.pi))
sampler = rs.RejectionSampler(crossing, rs.Uniform(0, np.pi), M=np.pi, rng=0)
angles = sampler.sample(1_000_000)
rate = sampler.diagnostics.acceptance_rate

print(f"{'':<22}{'result':>8}{'theory':>8}")
print(f"{'share that cross':<22}{rate:8.4f}{2 / np.pi:8.4f}")
print(f"{'pi':<22}{2 / rate:8.4f}{np.pi:8.4f}")
print(f"{'mean sin of crossing':<22}{np.sin(angles).mean():8.4f}{np.pi / 4:8.4f}")

# A trial's height is twice the distance from the needle's centre to the nearest line.
throws, rng = sampler.trials(150), np.random.default_rng(0)
x = rng.uniform(0, 8, 150)
y = rng.integers(0, 5, 150) + rng.choice([-0.5, 0.5], 150) * throws.heights
dx, dy = np.cos(throws.points) / 2, np.sin(throws.points) / 2
figure, ax = plt.subplots(layout="constrained")
ax.hlines(range(5), -0.5, 8.5, color="black", lw=0.8)
for kept, colour in ((throws.accepted, "C0"), (~throws.accepted, "C1")):
    ax.plot([(x - dx)[kept], (x + dx)[kept]], [(y - dy)[kept], (y + dy)[kept]], color=colour)
ax.set(aspect="equal", title="Needles that cross a line (blue) are accepted")
ax.set_axis_off()
figure.savefig("buffon_needle.png")
