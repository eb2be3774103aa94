"""Seeded draws do not change unnoticed.

After a change that is meant to move them, run this file to record them again, and say in
CHANGELOG.md that they moved.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import rejsamp as rs

RECORD = Path(__file__).with_suffix(".json")
# Skewed, since a symmetric density has ties that the last digit of exp would break.
SKEWED = rs.Target.from_logpdf(lambda x: 1.3 * x - np.exp(x - 0.2))


def later_call(sampler, size):
    sampler.sample(size)
    return sampler.sample(size)


def automatic(target=SKEWED):
    return rs.RejectionSampler(target, rng=0)


CASES = {
    "single draws": lambda: [draw() for draw in [automatic().sample] * 5],
    "a small call": lambda: automatic().sample(1000),
    "two blocks": lambda: automatic().sample(1_100_000),
    "a later call": lambda: later_call(automatic(), 100_000),
    "a spawned sampler": lambda: automatic().spawn(2)[1].sample(50_000),
    "few integers": lambda: automatic(rs.Target.from_pmf(lambda k: k**1.7, (1, 30))).sample(50_000),
    "many integers": lambda: automatic(
        rs.Target.from_logpmf(lambda k: -k / 70_001, (0, np.inf))
    ).sample(50_000),
    "a given proposal": lambda: rs.RejectionSampler(SKEWED, rs.Cauchy(), M=9, rng=0).sample(5000),
    "a box": lambda: automatic(
        rs.Target.from_logpdf(lambda x, y: 1.3 * x - x * x * y, [(0, 2), (0.5, 3)])
    ).sample(5000)[:, 0],
    "conditional": lambda: rs.ConditionalSampler(
        rs.Target.from_logpdf(lambda x, a: a * x - np.exp(x)), rng=0
    ).sample(np.linspace(1.5, 9, 1000)),
    "adaptive": lambda: rs.AdaptiveRejectionSampler(SKEWED, points=(-1, 2), rng=0).sample(500),
    "each": lambda: rs.sample_each(lambda x, a: a * x - np.exp(x), (np.arange(1.5, 9),), rng=0),
}


def summary(draws):
    """The first and last few, and a sum to which every draw and its place matter."""
    x = np.asarray(draws, dtype=float)
    return [*x[:3].tolist(), *x[-2:].tolist(), float(np.mean(x * np.linspace(1, 2, len(x))))]


@pytest.mark.parametrize("name", CASES)
def test_seeded_draws_are_as_recorded(name):
    recorded = json.loads(RECORD.read_text())[name]
    # Processors differ in the last digits of exp and log, and so do the cells' edges.
    assert summary(CASES[name]()) == pytest.approx(recorded, rel=1e-9, abs=1e-9)


if __name__ == "__main__":
    lines = (f"  {json.dumps(name)}: {json.dumps(summary(make()))}" for name, make in CASES.items())
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
