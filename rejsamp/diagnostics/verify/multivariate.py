"""Draws in several dimensions, where there is no quadrature to compare them with.

Each draw is given a partner such that, if the draws are right, the two are exchangeable. The
difference of any feature between them is then symmetric about zero, whatever the tails.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from ...arrays import Array
from ...errors import show
from . import binomial
from .report import Check, judged

_STEPS = 8
_MOST_AXES_IN_PAIRS = 10
_CORNERS = 24

LogDensity = Callable[[Array], Array]


def check_invariance(
    name: str, pilot: Array, draws: Array, log_f: LogDensity, rng: np.random.Generator
) -> Check:
    """Metropolis steps leave right draws as they are, and carry wrong ones towards f.

    They use neither the envelope nor the proposal. A step is a multiple of the difference of two
    pilot draws: symmetric, on the target's own scale, and at full length a jump between modes.
    """
    n, x, here = len(draws), draws.copy(), log_f(draws)
    start = here.copy()
    if (lost := start == -np.inf).mean() > 1e-3:
        detail = f"{lost.sum():,} draws are where the density is zero, as at {show(x[lost][0])}"
        return Check(name, False, detail)
    lengths = np.append(np.array([0.1, 0.6, 1.7, 1.7]) / math.sqrt(x.shape[1]), 1.0)
    for _ in range(_STEPS):
        first, second = pilot[rng.integers(len(pilot), size=(2, n))]
        moved = x + rng.choice(lengths, (n, 1)) * (first - second)
        there = log_f(moved)
        taken = np.log(rng.random(n)) < there - here
        x[taken], here[taken] = moved[taken], there[taken]
    p_value, feature = _asymmetry(pilot, draws, x, (log_f(pilot), start, here))
    return judged(name, p_value, f"under {_STEPS} Metropolis steps, most drift in {feature}")


def check_two_samples(pilot: Array, draws: Array, others: Array, log_f: LogDensity) -> Check:
    """Against as many draws from a reference."""
    levels = (log_f(pilot), log_f(draws), log_f(others))
    p_value, feature = _asymmetry(pilot, draws, others, levels)
    return judged("reference", p_value, f"from the reference's draws, most apart in {feature}")


def check_corners(pilot: Array, draws: Array, cdf: Callable[[Array], Array]) -> Check:
    """Against a joint cdf, at corners that have a fair share of the draws below them."""
    groups = np.array_split(pilot[: _CORNERS * pilot.shape[1]], min(_CORNERS, len(pilot)))
    corners = np.array([group.max(axis=0) for group in groups])
    n, shares = len(draws), cdf(corners)
    counts = [int(np.count_nonzero((draws <= corner).all(axis=1))) for corner in corners]
    # A joint cdf is seldom a closed form; SciPy's are right to about 1e-5.
    p_values = [
        binomial.two_sided(count, n, share - 1e-4, share + 1e-4)
        for count, share in zip(counts, shares, strict=True)
    ]
    i = int(np.argmin(p_values))
    detail = f"{counts[i]:,} draws below {show(corners[i])}, expected {n * shares[i]:,.1f}"
    return judged("reference", len(corners) * p_values[i], detail)


def _asymmetry(
    pilot: Array, first: Array, second: Array, levels: tuple[Array, Array, Array]
) -> tuple[float, str]:
    """A p-value for the pairs being exchangeable, and the feature that speaks most against it."""
    scores = {}
    features = (
        _features(pilot, levels[0], *pair) for pair in zip((first, second), levels[1:], strict=True)
    )
    for (name, before), (_, after) in zip(*features, strict=True):
        change = after - before
        scores[name] = change.sum() ** 2 / max(change @ change, 1e-300)
    worst = max(scores, key=scores.__getitem__)
    # Hoeffding's bound for a sum with random signs, and the union bound over the features.
    return 2 * len(scores) * math.exp(-scores[worst] / 2), worst


def _features(
    pilot: Array, pilot_log_f: Array, x: Array, log_f: Array
) -> Iterator[tuple[str, Array]]:
    def ranks(known: Array, values: Array) -> Array:
        return 2 * np.searchsorted(np.sort(known), values) / len(known) - 1

    level = ranks(pilot_log_f, log_f)
    yield "the log-density", level
    yield "the share at low density", 1.0 * (level < -0.98)
    axes = [ranks(known, values) for known, values in zip(pilot.T, x.T, strict=True)]
    for i, axis in enumerate(axes):
        yield f"the centre of x[{i}]", axis
        yield f"the spread of x[{i}]", axis**2
        yield f"the lower tail of x[{i}]", 1.0 * (axis < -0.98)
        yield f"the upper tail of x[{i}]", 1.0 * (axis > 0.98)
    for i, j in itertools.combinations(range(len(axes)), 2):
        if j < _MOST_AXES_IN_PAIRS or j == i + 1:
            yield f"the dependence of x[{i}] and x[{j}]", axes[i] * axes[j]
