"""The alias table gives each item its share of the 2⁶⁴ words."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from rejsamp.envelopes.alias import AliasTable

WEIGHTS = st.lists(
    st.sampled_from([0.0, 1.0, 1 / 3, 1e-300]) | st.floats(0, 1e6), min_size=1, max_size=40
)


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(WEIGHTS.filter(lambda weights: sum(weights) > 1e-200), st.sampled_from([1, 7, 256, 1533]))
def test_shares(weights, repeats):
    weights = np.tile(weights, repeats)
    table = AliasTable(weights)
    own = (table.borders - (np.arange(len(table.borders)) << table.shift)) / 2.0**64
    spans = np.column_stack([1 / len(own) - own, own])
    shares = np.bincount(table.items.ravel(), spans.ravel(), len(weights))
    assert len(shares) == len(weights)
    assert np.abs(shares - weights / weights.sum()).max() < 1e-12
    assert not shares[weights == 0].any()
