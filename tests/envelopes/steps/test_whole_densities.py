"""Every part of a random, awkward density gets its weight."""

import numpy as np
import pytest
from checks import ALPHA, assert_law, assert_share
from whole_densities import CONTINUOUS, counts_by_part, normal, whole_density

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


@pytest.mark.parametrize("kind", ["logarithmic pole", "pole by where", "t/sinh(t)"])
@pytest.mark.parametrize(
    ("place", "scale", "other_scale"), [(1747.3, 0.01, 1e20), (3e-15, 1e-20, 1.0)]
)
def test_a_part_with_no_bound_is_kept_beside_a_far_wider_one(kind, place, scale, other_scale):
    def pdf(x):
        return CONTINUOUS[kind]((x - place) / scale) / scale + normal(x / other_scale) / other_scale

    x = rs.RejectionSampler(rs.Target.from_pdf(pdf), require_proof=True, rng=0).sample(SIZE)
    assert_share(abs(x - place) < 25 * scale, 0.5)


@pytest.mark.parametrize(("place", "scale"), [(1747.3, 0.01), (-1000.0, 4.0), (5e6, 1.0)])
def test_a_part_with_no_bound_is_found_when_the_first_cells_show_no_mass(place, scale):
    target = rs.Target.from_pdf(lambda x: CONTINUOUS["logarithmic pole"]((x - place) / scale))
    x = rs.RejectionSampler(target, require_proof=True, rng=0).sample(SIZE)
    assert_law(abs(x - place) / scale, lambda t: t - t * np.log(t))


def test_control_a_part_that_is_cut_off_fails_the_check():
    whole = whole_density(0)
    with pytest.raises(AssertionError):
        assert_weights(whole, rs.RejectionSampler(whole.target.truncate(high=whole.borders[-1])))
