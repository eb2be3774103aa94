"""Batches are sized by the memory that they take."""

import functools

import numpy as np
import pandas as pd
import pytest
from checks import untraceable

import rejsamp as rs
from rejsamp.density.density import Density
from rejsamp.density.limits import require_within_limits

ROWS = np.random.default_rng(0).normal(size=20_000)


def likelihood(mu, rows):
    return -np.sum(np.log1p((np.asarray(rows) - mu[..., None]) ** 2), axis=-1)


class Model:
    def __init__(self):
        self.frame = pd.DataFrame({"y": ROWS.copy()})

    def __call__(self, mu):
        return likelihood(mu, self.frame["y"])


def longest_batch(function, n):
    lengths = []

    def logpdf(x):
        lengths.append(x.size)
        return function(x)

    Density.of(rs.Target.from_logpdf(untraceable(logpdf))).probe(np.linspace(0, 1, n))
    return max(lengths)


@pytest.mark.parametrize(
    "function",
    [
        lambda mu: likelihood(mu, ROWS),
        functools.partial(likelihood, rows=ROWS.tolist()),
        Model(),
    ],
    ids=["global", "list", "table in an object"],
)
def test_a_temporary_of_a_likelihood_takes_a_few_megabytes(function):
    assert 1e6 < longest_batch(function, 200) * ROWS.nbytes < 1e7


def test_a_grid_made_inside_the_function_is_noticed():
    assert longest_batch(lambda mu: likelihood(mu, np.linspace(0, 1, 40_000)), 300) <= 257


def test_a_loop_over_the_rows_does_not_shorten_them():
    assert longest_batch(lambda mu: -sum((y - mu) ** 2 for y in ROWS[:5000]), 1000) >= 1000


def test_beyond_the_limit_on_rows_set_up_is_refused_unless_effort_allows_it():
    rows = np.zeros(2_100_000)
    for hide in (lambda f: f, untraceable):
        density = Density.of(rs.Target.from_logpdf(hide(lambda mu: likelihood(mu, rows))))
        require_within_limits(density, effort=2)
        with pytest.raises(rs.BudgetError, match="2,100,000 rows.*limit is 2,000,000.*effort=2"):
            require_within_limits(density, effort=1)


def test_a_table_that_is_only_looked_up_does_not_shorten_them():
    table = np.zeros(5_000_000)
    assert longest_batch(lambda x: table[(np.abs(x) * 1000).astype(int)], 5000) >= 4096
