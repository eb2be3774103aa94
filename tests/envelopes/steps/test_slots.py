"""Slots and the pieces of the gap tile the area under the hat exactly."""

import math

import numpy as np
import pytest

import rejsamp as rs
from rejsamp.envelopes.steps.slots import lay_slots

WEIGHTS = np.random.default_rng(0).random(300) * (np.arange(300) % 9 > 0)
TARGETS = [
    rs.Normal(),
    rs.Normal(1e6, 1e-3),
    rs.Gamma(0.1),
    rs.Histogram([1, 0, 30, 2], [0, 1, 2, 2.001, 9]),
    rs.Target.from_pmf(lambda k: WEIGHTS[k], (0, 299)),
    rs.Target.from_pmf(lambda k: k**-1.5, (1, np.inf)),
]


@pytest.mark.parametrize("n_slots", [2**9, 2**14])
@pytest.mark.parametrize("target", TARGETS, ids=range(len(TARGETS)))
def test_every_cell_gets_its_share_of_the_hat(target, n_slots):
    with np.errstate(all="ignore"):
        envelope = rs.RejectionSampler(target)._envelope.tightened(10**8)
        cells = envelope.cells
        left, _, (edges, cell, floor) = lay_slots(cells, envelope.log_M - math.log(n_slots))
        hat = np.exp(cells.top[cell] - envelope.log_M + np.log(np.diff(edges)))
    n_rectangles = len(left)
    assert hat @ floor == pytest.approx(n_rectangles / n_slots, abs=1e-12)
    assert np.abs(np.bincount(cell, hat) - np.exp(cells.log_hat - envelope.log_M)).max() < 1e-12
    cell, floor = cell[hat > 0], floor[hat > 0]
    assert np.all(floor <= np.exp(cells.lower[cell] - cells.top[cell]) * (1 + 1e-12))
    assert n_rectangles > (0.97 if n_slots > 1000 else 0.4) * n_slots
