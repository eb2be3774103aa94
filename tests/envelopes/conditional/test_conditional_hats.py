"""A box's hat lies above every row in it, and what is kept stays within its cap."""

import numpy as np
import pytest
from conditional_cases import CASES, assert_uniform
from scipy import special

import rejsamp as rs
from rejsamp.engine.conditional import cache, table
from rejsamp.envelopes.conditional.rows import LOW

# Terms of a log-density in x > 0, with a and b in (0.5, 3). With -x²/50 any sum is integrable.
TERMS = [
    lambda x, a, b: (a - 1) * np.log(x) / 3,
    lambda x, a, b: b * np.sin(a * x),
    lambda x, a, b: -abs(x - a * b),
    lambda x, a, b: np.where(x < a, b, -b * x),
    lambda x, a, b: np.logaddexp(-x, -(((x - 4 * a) / (0.05 * b)) ** 2)),
    lambda x, a, b: -a * np.log1p((x / b) ** 2),
    lambda x, a, b: -special.gammaln(x + a) + special.gammaln(b),
    lambda x, a, b: np.where(x > a - 1, 0.0, -np.inf),
    lambda x, a, b: -(x**a) / b,
    lambda x, a, b: np.floor(a * x) % 2,
]


@pytest.mark.parametrize("seed", range(12))
def test_hat_is_above_all_rows_of_its_box(seed):
    rng = np.random.default_rng(seed)
    terms = [TERMS[i] for i in rng.choice(len(TERMS), 3, replace=False)]

    def logpdf(x, a, b):
        return sum(term(x, a, b) for term in terms) - x * x / 50

    sampler = rs.ConditionalSampler(rs.Target.from_logpdf(logpdf, (0, None)), rng=0)
    sampler.sample(*rng.uniform(0.5, 3, (2, 3000)))
    assert sampler.guarantee == "proven"
    hats, tree = sampler._state.cache.table, sampler._state.cache.tree
    leaf = rng.choice(np.flatnonzero(tree.hat[: tree.n_nodes] >= 0), 50_000)
    # Faces and corners are where a bound is tightest.
    shares = np.clip(rng.uniform(-0.5, 1.5, (2, len(leaf))), 0, 1)
    lo, hi = tree.lo[:LOW, leaf], tree.hi[:LOW, leaf]
    a, b = parameters = np.clip(lo + shares * (hi - lo), lo, hi)
    x = np.exp(rng.uniform(-6, 3, len(leaf)))

    owner = hats.hat_of(np.arange(hats.n_cells))
    cell = np.searchsorted(owner + 1j * hats.left[: hats.n_cells], tree.hat[leaf] + 1j * x) - 1
    covered = (owner[cell] == tree.hat[leaf]) & (x <= hats.left[cell] + hats.width[cell])
    # What no cell covers must be negligible.
    log_hat = np.where(covered, hats.log_height[cell], hats.log_area[tree.hat[leaf]] - 40)
    log_hat += hats.log_scale(tree.hat[leaf], parameters)
    joint = sampler._state.cache.joint
    left_out = joint.normaliser.evaluate(np.array([x, a, b]))[0].ravel() if joint.normaliser else 0
    excess = logpdf(x, a, b) - left_out - log_hat
    assert -1 < excess.max() < 1e-9


def test_hats_and_boxes_stay_within_their_caps(monkeypatch):
    monkeypatch.setattr(table, "MOST_HATS", 32)
    monkeypatch.setattr(cache, "MOST_BOXES", 4)
    monkeypatch.setattr("rejsamp.envelopes.conditional.build.MOST_BOXES", 4)
    monkeypatch.setattr(cache, "MOST_NODES", 256)
    case = CASES["moving mode"]
    sampler = rs.ConditionalSampler(case.target, rng=0)
    distance = np.repeat(np.arange(1e4, 1e6, 1e4), 20)
    assert_uniform(case.levels(sampler.sample(distance), distance), distance)
    kept = sampler._state.cache
    assert kept.table.n_hats <= 32
    assert kept.tree.n_nodes <= 2 * 256
