"""The alias table gives each item its share of the words."""

import numpy as np
from checks import assert_counts
from hypothesis import given, settings
from hypothesis import strategies as st

from rejsamp.envelopes.alias import WORD_BITS, AliasTable

WEIGHTS = st.lists(
    st.sampled_from([0.0, 1.0, 1 / 3, 1e-300]) | st.floats(0, 1e6), min_size=1, max_size=40
)


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(WEIGHTS.filter(lambda weights: sum(weights) > 1e-200), st.sampled_from([1, 7, 256, 1533]))
def test_shares(weights, repeats):
    weights = np.tile(weights, repeats)
    table = AliasTable(weights)
    borders, others = table.columns.T
    starts = np.arange(len(weights)) * table.span
    own = (borders - starts) / 2.0**WORD_BITS
    rest = (starts + table.span - borders) / 2.0**WORD_BITS
    shares = own + np.bincount(others, rest, len(weights))
    assert len(shares) == len(weights)
    assert np.abs(shares - weights / weights.sum()).max() < 1e-12
    assert not shares[weights == 0].any()


def test_choices_follow_the_weights():
    weights = np.array([0, 5, 1e-3, 0, 1, 1, 30, 0.2, 0])
    items = AliasTable(weights).choose(10**6, np.random.default_rng(0))
    assert_counts(np.bincount(items, minlength=len(weights)), weights)
