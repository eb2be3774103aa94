"""Acceptance–rejection with a proposal and an M of your own, and the pictures in docs/method.md."""

import matplotlib.pyplot as plt
import numpy as np

import rejsamp as rs

TARGET, ENVELOPE, SQUEEZE = "black", "#aa3377", "#009e73"
ACCEPTED, REJECTED = "#4a98d0", "#e69f00"


class Ripple(rs.Target):
    def pdf(self, x):
        return np.exp(-(x**2) / 2) * (2 + np.cos(4 * x))


def squeeze(x):
    return np.maximum(0, 1 - x**2 / 2)


# f/g = √(2π)·(2 + cos 4x), which is at most 3·√(2π) = 7.5199.
target, proposal, M = Ripple(), rs.Normal(0, 1), 7.52
Z = np.sqrt(2 * np.pi) * (2 + np.exp(-8))

sampler = rs.RejectionSampler(target, proposal, M=M, squeeze=squeeze, rng=0)
draws = sampler.sample(200_000)
counts = sampler.diagnostics

under_squeeze = 4 * np.sqrt(2) / 3
print(f"{'':<24}{'result':>8}{'theory':>8}")
print(f"{'acceptance rate':<24}{counts.acceptance_rate:8.4f}{Z / M:8.4f}")
print(f"{'Z':<24}{np.exp(counts.log_normalizer):8.4f}{Z:8.4f}")
print(f"{'settled by the squeeze':<24}{counts.n_squeezed / counts.n_proposed:8.4f}", end="")
print(f"{under_squeeze / M:8.4f}")

x = np.linspace(-3.6, 3.6, 600)
trials = sampler.trials(1500)


def new_row(titles):
    figure, panels = plt.subplots(1, 3, figsize=(10.5, 3.4), sharey=True, layout="constrained")
    for ax, title in zip(panels, titles, strict=True):
        ax.set(xlim=(x[0], x[-1]), xlabel="x")
        ax.set_title(title, size="medium")
    return figure, panels


def dots(ax, kept, colour, label=None):
    ax.scatter(trials.points[kept], trials.heights[kept], s=5, lw=0, color=colour, label=label)


figure, (throw, keep, project) = new_row(
    ["1. Throw points under M·g", "2. Keep those under f", "3. Their x's have density f/Z"]
)
dots(throw, slice(None), "0.55")
throw.plot(x, M * proposal.pdf(x), color=ENVELOPE, label="envelope M·g")
throw.set(ylim=(0, 3.2), ylabel="height")
dots(keep, trials.accepted, ACCEPTED, "accepted")
dots(keep, ~trials.accepted, REJECTED, "rejected")
keep.plot(x, M * proposal.pdf(x), color=ENVELOPE)
keep.plot(x, target.pdf(x), color=TARGET, label="target f")
keep.plot(x, squeeze(x), color=SQUEEZE, label="squeeze s")
heights, edges = np.histogram(draws, 90, (x[0], x[-1]), density=True)
project.stairs(Z * heights, edges, fill=True, color=ACCEPTED, alpha=0.55, label="histogram × Z")
project.plot(x, target.pdf(x), color=TARGET)
figure.legend(loc="outside lower center", ncols=6, frameon=False, markerscale=2.5)
figure.savefig("method.png")

# Each envelope meets the target at x = 0. That is the smallest M, where there is one.
scales = [0.6, 1, 2.5]
Ms = [target.pdf(0) / rs.Normal(0, scale).pdf(0) for scale in scales]
figure, panels = new_row(
    [
        "Normal(0, 0.6): no M will do",
        f"Normal(0, 1): {Z / Ms[1]:.0%} accepted",
        f"Normal(0, 2.5): {Z / Ms[2]:.0%} accepted",
    ]
)
for ax, scale, constant in zip(panels, scales, Ms, strict=True):
    f, envelope = target.pdf(x), constant * rs.Normal(0, scale).pdf(x)
    both = np.minimum(f, envelope)
    ax.fill_between(x, both, color=ACCEPTED, alpha=0.55, lw=0, label="accepted")
    ax.fill_between(x, both, envelope, color=REJECTED, alpha=0.55, lw=0, label="rejected")
    ax.fill_between(x, both, f, fc="none", ec="0.2", hatch="/////", lw=0, label="missed")
    ax.plot(x, envelope, color=ENVELOPE, label="envelope M·g")
    ax.plot(x, f, color=TARGET, label="target f")
panels[0].set(ylim=(0, 3.2), ylabel="height")
handles, _ = panels[0].get_legend_handles_labels()
figure.legend(handles=handles, loc="outside lower center", ncols=5, frameon=False)
figure.savefig("proposals.png")
