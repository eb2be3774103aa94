"""Every part of a random, awkward density gets its weight."""

import numpy as np
import pytest
from checks import ALPHA, assert_share
from whole_densities import counts_by_part, whole_density

import rejsamp as rs

N_PROVEN, N_GROUPS, SIZE = 240, 8, 4000


def assert_weights(whole, sampler):
    for count, weight in zip(
        counts_by_part(whole, sampler.sample(SIZE)), whole.weights, strict=True
    ):
        assert_share(np.arange(SIZE) < count, weight, ALPHA / (3 * N_PROVEN))


@pytest.mark.parametrize("group", range(N_GROUPS))
def test_every_part_gets_its_weight(group):
    for seed in range(group, N_PROVEN, N_GROUPS):
        whole = whole_density(seed)
        print(whole.description)
        assert_weights(whole, rs.RejectionSampler(whole.target, require_proof=True, rng=seed))


def test_control_a_part_that_is_cut_off_fails_the_check():
    whole = whole_density(0)
    with pytest.raises(AssertionError):
        assert_weights(whole, rs.RejectionSampler(whole.target.truncate(high=whole.borders[-1])))
