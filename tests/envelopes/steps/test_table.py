"""Draws from a table, slots and gap together, follow the hat; and draws made with it the target."""

import attrs
import numpy as np
import pytest
from checks import assert_counts, assert_law, assert_share
from scipy import stats

import rejsamp as rs
from rejsamp.engine.accept import Budget, Evaluations, Run
from rejsamp.envelopes.steps.envelope import StepEnvelope
from rejsamp.envelopes.steps.table import Table

N = 400_000
WEIGHTS = np.random.default_rng(0).random(300) * (np.arange(300) % 9 > 0)
MANY_WEIGHTS = np.random.default_rng(0).random(10_000)
TARGETS = {
    "normal": rs.Target.from_logpdf(lambda x: -x * x / 2),
    "few doubles to a slot": rs.Target.from_logpdf(lambda x: -(((x - 1e6) / 1e-5) ** 2)),
    "tiny": rs.Target.from_logpdf(lambda x: -x * 1e290, (0, np.inf)),
    "huge": rs.Target.from_logpdf(lambda x: -np.abs(x / 1e305)),
    "a pole": rs.Target.from_pdf(lambda x: x**-0.9, (0, 1)),
    "islands": rs.Target.from_pdf(lambda x: 1.0 * (np.abs(x) < 1) + 1e-9 * (abs(x - 1e12) < 1e9)),
    "jagged integers": rs.Target.from_pmf(lambda k: WEIGHTS[k], (0, 299)),
    "Zipf": rs.Target.from_pmf(lambda k: k**-1.5, (1, np.inf)),
    "large negative integers": rs.Target.from_logpmf(lambda k: -(((k + 1e15) / 1e11) ** 2)),
}
TABLES = {
    "no slots": lambda cells, log_M: Table.all_gap(cells, log_M),
    "few slots": lambda cells, log_M: Table.of_rectangles(cells, log_M, 2**6),
    "many slots": lambda cells, log_M: Table.of_rectangles(cells, log_M, 2**13),
    "an urn": lambda cells, log_M: Table.of_urn(cells, log_M, 2**9),
}


@pytest.mark.parametrize("name", TARGETS)
def test_proposals_follow_the_hat_and_are_tested_above_the_squeeze(name):
    envelope = rs.RejectionSampler(TARGETS[name])._envelope
    cells, rng = envelope.cells, np.random.default_rng(0)
    for kind, make in TABLES.items():
        if kind == "an urn" and not cells.domain.integer:
            continue
        with np.errstate(all="ignore"):
            table = make(cells, envelope.log_M)
            batch = table.propose_into(np.empty(N, cells.domain.dtype), rng)
            hat = np.exp(cells.log_hat - envelope.log_M)
        cell = cells.locate(batch.points.astype(float))
        assert_counts(np.bincount(cell, minlength=len(hat)), hat)
        assert_share(np.arange(N) < len(batch.tested), envelope.gap)
        assert np.array_equal(batch.log_hat, cells.top[cell[batch.tested]])


def test_holes_are_refilled_and_counted_under_a_loose_envelope():
    """With the hat raised by 7%, it takes several rounds to fill them."""
    envelope = rs.RejectionSampler(TARGETS["normal"])._envelope
    with np.errstate(all="ignore"):
        cells = envelope.cells
        cells = attrs.evolve(cells, lower=cells.lower - 0.02, upper=cells.upper + 0.07)
        loose, out = StepEnvelope(envelope.density, cells, envelope.claim, 10**7), np.empty(N)
        costs = Run(loose, np.random.default_rng(0), Budget(N, 10**9), Evaluations()).fill(out)
        squeeze = np.exp(cells.log_squeeze).sum()
    assert loose.in_place
    assert_law(out, stats.norm.cdf)
    trials = np.diff(costs.proposed(np.arange(N + 1)))
    rate = np.sqrt(2 * np.pi) / np.exp(loose.log_M)
    assert_counts(np.bincount(trials, minlength=20), stats.geom.pmf(np.arange(20), rate))
    assert_share(np.arange(N) < costs.squeezed(0, N), squeeze / np.sqrt(2 * np.pi))


@pytest.mark.parametrize(
    ("target", "most"),
    [
        (TARGETS["normal"], 0.005),
        (TARGETS["jagged integers"], 0.005),
        (TARGETS["Zipf"], 0.025),
        (rs.Target.from_pmf(lambda k: MANY_WEIGHTS[k], (0, 9999)), 0.08),
        (rs.Histogram(np.random.default_rng(0).random(400), np.arange(401.0)), 0.02),
    ],
)
def test_a_table_for_many_draws_leaves_few_to_the_gap(target, most):
    with np.errstate(all="ignore"):
        assert rs.RejectionSampler(target)._envelope.tightened(10**8)._table.gap < most
