"""The installed NumPy and SciPy are as accurate as the proofs assume, with room to spare."""

import numpy as np
import pytest
from graph_checks import shares_used
from graph_oracle import OPERATIONS

from rejsamp.arrays import Array
from rejsamp.graph.rules import RULES

# These are exact or correctly rounded, so they are allowed no more than they need.
EXACT = "absolute ceil floor gamma_sign isnan negative rint rounded"
EXACT += " sign snapped sqrt square steps trunc"
APPROXIMATE = sorted(
    name
    for name in RULES
    if name in ("power", "hypot", "arctan2", "logaddexp")
    or (OPERATIONS[name].arity == 1 and name not in EXACT.split())
)


def sample(rng: np.random.Generator, arity: int, n: int) -> Array:
    shape = (arity, n)
    kinds = [rng.uniform(0, top, shape) for top in (1, 3, 40, 750)]
    kinds += [10 ** rng.uniform(-20, 20, shape), 10 ** rng.uniform(-290, 300, shape)]
    return np.asarray(np.choose(rng.integers(6, size=shape), kinds) * rng.choice([-1, 1], shape))


@pytest.mark.parametrize("name", APPROXIMATE)
def test_errors_are_well_inside_the_allowance(name: str) -> None:
    shares = shares_used(name, sample(np.random.default_rng(0), OPERATIONS[name].arity, 120))
    assert len(shares) > 12
    assert max(shares) < 0.75
