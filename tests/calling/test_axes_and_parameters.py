"""Densities that take one argument for each axis, or parameters after x."""

import dataclasses
import functools
import math

import numpy as np
import pytest
from checks import assert_law
from scipy import special, stats

import rejsamp as rs
from rejsamp.target import axis_names

LINE = (None, None)
PLANE = [LINE, LINE]


def chain(a, b, slope=1.0):
    return -(a**2) / 2 - (b - slope * a) ** 2 / 2


class Chain(rs.Target):
    support = PLANE

    def logpdf(self, a, b):
        return chain(a, b)


def scalar(a, b):
    return -math.pow(a, 2) / 2 - (b - a) ** 2 / 2 if a < 50 else -math.inf


@pytest.mark.parametrize(
    "target",
    [
        Chain(),
        Chain().truncate(-40, 40),
        rs.Target.from_logpdf(chain, PLANE),
        rs.Target.from_logpdf(chain, PLANE, args=(1.0,)),
        rs.Target.from_logpdf(lambda a, b, slope: chain(a, b, slope), PLANE, args=1.0),
        rs.Target.from_logpdf(functools.partial(chain, slope=1.0), PLANE),
        rs.Target.from_logpdf(scalar, PLANE),
        rs.Target.from_logpdf(np.vectorize(scalar), PLANE),
    ],
)
def test_one_argument_for_each_axis(target):
    assert target.names == ("a", "b")
    assert target.pdf(1, 3) == pytest.approx(math.exp(-2.5))
    sampler = rs.RejectionSampler(target, require_proof=True, rng=0)
    a, b = sampler.sample(10_000).T
    assert_law(a, special.ndtr)
    assert_law(b - a, special.ndtr)


def test_a_vector_and_its_args_are_not_taken_for_axes():
    target = rs.Target.from_logpdf(lambda p, mu, s=1: -np.sum((p - mu) ** 2) / s, PLANE, args=2.0)
    assert target.names is None
    assert target.logpdf([[2, 3], [0, 0]]).tolist() == [-1, -8]


def test_points_may_come_whole_or_by_axis():
    target = rs.Target.from_pdf(lambda *x: x[0] * x[1], [(0, 1), (0, 4)])
    x, y = np.meshgrid([0.5, 2], [1, 3])
    assert target.pdf(x, y).tolist() == [[0.5, 0], [1.5, 0]]
    assert target.pdf(np.stack([x, y], axis=-1)).tolist() == [[0.5, 0], [1.5, 0]]
    with pytest.raises(ValueError, match=r"shape \(\.\.\., 2\)"):
        target.pdf([1, 2, 3])


def test_a_region_and_a_proposal_by_axis():
    class Square(rs.Proposal):
        support = [(-1, 1)] * 2

        def pdf(self, x, y):
            return 0.25

        def sample(self, size, rng):
            return rng.uniform(-1, 1, (size, 2))

    disk = rs.Region(lambda x, y: x * x + y * y < 1, [(-1, 1)] * 2)
    assert disk.names == ("x", "y")
    for proposal in (None, Square()):
        draws = rs.RejectionSampler(disk, proposal, rng=0).sample(10_000)
        assert_law(np.sum(draws**2, axis=1), stats.uniform.cdf)


def test_errors_name_the_axes():
    target = rs.Target.from_pdf(lambda mass, spin: mass - spin, [(0, 1), (0, 1)])
    with pytest.raises(rs.DensityError, match=r"negative at \(mass, spin\) = \("):
        rs.RejectionSampler(target)


def test_a_subclass_keeps_its_own_names():
    @dataclasses.dataclass
    class Files(Chain):
        names: list
        size: int

    assert Files(["u", "v"], 3).truncate(0, 1).names == ("u", "v")
    assert axis_names(Files([1, 2], 3), 2) is axis_names(Files(["one.csv"], 3), 2) is None


@pytest.mark.parametrize(
    ("function", "support", "d"),
    [
        (lambda p: -(p[0] ** 2) - p[1] ** 2, LINE, 2),
        (lambda p: -(p[:, 0] ** 2) - p[:, 2] ** 2, LINE, 3),
        (lambda p: chain(*p), LINE, 2),
        (lambda p: -p @ np.eye(20) @ p, LINE, 20),
        (lambda p: -(p[0] ** 2) - p[2] ** 2, PLANE, 3),
    ],
)
def test_a_function_of_a_vector_is_asked_for_its_support(function, support, d):
    with pytest.raises(rs.DensityError, match=rf"vector of {d} .* support=\[.*\] \* {d}"):
        rs.RejectionSampler(rs.Target.from_logpdf(function, support))


def test_parameters_broadcast_and_come_before_args():
    target = rs.Target.from_pdf(lambda x, a, c: c * math.pow(x, a), (0, 2), args=10)
    assert target.pdf([[1.0], [2.0], [3.0]], [1, 3]).tolist() == [[10, 10], [20, 80], [0, 0]]
    counts = rs.Target.from_pmf(lambda k, q: [1, 2, 4][k] * q, (0, 2))
    assert counts.truncate(1).pmf([0, 1, 2], 0.5).tolist() == [0, 1, 2]


def test_unfilled_parameters_are_named():
    class Scattering(rs.Target):
        def logpdf(self, x, energy):
            return -energy * x * x

    assert Scattering().pdf(1.0, 2.0) == pytest.approx(math.exp(-2))
    for sampler in (rs.RejectionSampler, rs.AdaptiveRejectionSampler):
        with pytest.raises(TypeError, match="takes energy after x.*args=.*ConditionalSampler"):
            sampler(Scattering())
