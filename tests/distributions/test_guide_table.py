"""The guide table from which tables and hulls pick their entries."""

import numpy as np

from rejsamp.distributions.numerics import locate


def test_the_guide_table_finds_the_entry_that_a_binary_search_does():
    rng = np.random.default_rng(3)
    areas = rng.exponential(size=200) ** 8 * (rng.random(200) < 0.8)
    cumulative = np.concatenate([[0.0], areas, [0.0]]).cumsum()
    on_borders = [cumulative, np.nextafter(cumulative, 0)]
    choice = np.concatenate([rng.uniform(0, cumulative[-1], 20_000), *on_borders])
    expected = cumulative[:-1].searchsorted(choice, side="right")
    np.testing.assert_array_equal(locate(cumulative, choice), expected)
