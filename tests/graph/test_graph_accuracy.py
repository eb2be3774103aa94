"""The installed NumPy and SciPy are as accurate as the proofs assume, with room to spare."""

import contextlib

import numpy as np
import pytest
from graph_checks import bound, trace
from graph_oracle import OPERATIONS, NoVerdict
from mpmath import mp  # type: ignore[import-untyped]

from rejsamp.arrays import Array
from rejsamp.graph.interval import Interval
from rejsamp.graph.program import Program
from rejsamp.graph.rules import RULES

# These are exact or correctly rounded, so they are allowed no more than they need.
EXACT = "absolute ceil floor gamma_sign isnan negative rint rounded sign sqrt square steps trunc"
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


def shares_used(name: str, x: Array) -> list[float]:
    """At each point, the error of the computed value as a share of what the bounds allow."""
    tape, output = trace((name, *range(len(x))), len(x))
    ((lo, hi, flaw),) = bound(tape, [output], Interval(x, x))
    (value,) = Program(tape, [output]).evaluate(x)
    shares = []
    for i in np.flatnonzero((flaw == 0) & np.isfinite(lo) & np.isfinite(hi) & (lo < hi)):
        with contextlib.suppress(NoVerdict), mp.workprec(160):
            error = OPERATIONS[name].real(*map(mp.mpf, x[:, i].tolist())) - float(value[i])
            shares.append(float(abs(error) / max(hi[i] - value[i], value[i] - lo[i])))
    return shares


@pytest.mark.parametrize("name", APPROXIMATE)
def test_errors_are_well_inside_the_allowance(name: str) -> None:
    shares = shares_used(name, sample(np.random.default_rng(0), OPERATIONS[name].arity, 120))
    assert len(shares) > 12
    assert max(shares) < 0.75
