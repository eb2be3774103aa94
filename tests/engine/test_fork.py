"""Every kind of sampler, in a forked child and among threads."""

import functools
import multiprocessing
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from checks import assert_law, untraceable
from scipy import special

import rejsamp as rs
from rejsamp.envelopes.hull.hat import Hull

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")


class AtOneParameter:
    """A `ConditionalSampler` with the other samplers' way of being called."""

    def __init__(self, target, rng):
        family = rs.Target.from_logpdf(lambda x, loc: target.logpdf(x - loc))
        self.sampler = rs.ConditionalSampler(family, rng=rng)

    def sample(self, size):
        return self.sampler.sample(0.0, size=size)

    @property
    def diagnostics(self):
        return self.sampler.diagnostics


INDEPENDENT = {
    "automatic": rs.RejectionSampler,
    "given": lambda target, rng: rs.RejectionSampler(target, rs.Cauchy(), rng=rng),
    "child": lambda target, rng: rs.RejectionSampler(target, rng=rng).spawn(1)[0],
    "adaptive": rs.AdaptiveRejectionSampler,
    "conditional": AtOneParameter,
}
CHAINS = {
    "ARMS": rs.AdaptiveRejectionMetropolisSampler,
    "independence": lambda target, rng: rs.IndependenceMetropolisSampler(
        target, rs.Normal(), rng=rng
    ),
}
SAMPLERS = INDEPENDENT | CHAINS


def in_a_fork(function):
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=lambda: sender.send(function()))
    child.start()
    sender.close()
    try:
        assert receiver.poll(60), "the child hangs"
        return receiver.recv()
    finally:
        child.kill()
        child.join()


def mixed_calls(sampler):
    return np.concatenate([np.atleast_1d(sampler.sample(size)) for size in (None, 5, 3000)])


def used(name, rng):
    """A sampler that holds draws made ahead, if its kind does."""
    sampler = SAMPLERS[name](rs.Normal(), rng=rng)
    for size in (1000, None, None):
        sampler.sample(size)
    return sampler


@needs_fork
@pytest.mark.parametrize("name", SAMPLERS)
def test_an_unseeded_sampler_takes_a_new_stream_in_each_child(name):
    draw = functools.partial(mixed_calls, used(name, None))
    first, second, parent = in_a_fork(draw), in_a_fork(draw), draw()
    # Chains start from one state, and may stay at it for a step.
    shared = np.isin(first, second).sum() + np.isin(first, parent).sum()
    assert shared <= (10 if name in CHAINS else 0)


@needs_fork
@pytest.mark.parametrize("name", SAMPLERS)
def test_a_seeded_sampler_carries_on_as_its_parent_does(name):
    draw = functools.partial(mixed_calls, used(name, 0))
    assert np.array_equal(in_a_fork(draw), draw())


@needs_fork
@pytest.mark.parametrize("name", ["given", "adaptive"])
def test_batches_under_way_and_later_children_part_at_a_fork(name):
    sampler = SAMPLERS[name](rs.Normal(), rng=None)
    batches = sampler.batches(100_000, 30_000)
    next(batches)

    def rest():
        return np.concatenate([*batches, sampler.spawn(1)[0].sample(10)])

    draws = np.array([in_a_fork(rest), in_a_fork(rest), rest()])
    assert len(np.unique(draws)) == draws.size == 3 * 70_010


class Gate:
    """Holds up the thread named "held", once it gets here, until it is opened."""

    def __init__(self):
        self.reached, self.opened = threading.Event(), threading.Event()

    def __call__(self, x):
        if threading.current_thread().name == "held":
            self.reached.set()
            self.opened.wait()
        return -x * x / 2

    def fork_while_held(self, in_thread, in_child):
        thread = threading.Thread(target=in_thread, name="held")
        thread.start()
        try:
            assert self.reached.wait(60)
            return in_a_fork(in_child)
        finally:
            self.opened.set()
            thread.join()


@needs_fork
@pytest.mark.parametrize("name", SAMPLERS)
def test_a_fork_while_a_thread_draws(name):
    gate = Gate()
    sampler = SAMPLERS[name](rs.Target.from_logpdf(untraceable(gate)), rng=0)
    draw = functools.partial(sampler.sample, 5000)
    assert_law(gate.fork_while_held(draw, draw), special.ndtr)


@needs_fork
def test_a_fork_while_a_thread_computes_a_cached_value(monkeypatch):
    gate, compute = Gate(), Hull.looseness.func
    monkeypatch.setattr(Hull.looseness, "func", lambda hull: gate(0) + compute(hull))
    first, second = (rs.AdaptiveRejectionSampler(rs.Normal(), rng=0) for _ in range(2))
    assert len(gate.fork_while_held(first.sample, lambda: second.sample(10))) == 10


@pytest.mark.parametrize("name", SAMPLERS)
def test_threads_that_share_a_sampler_never_get_the_same_draw(name):
    sampler = SAMPLERS[name](rs.Normal(), rng=1)

    def draw(_):
        sizes = ([None] * 40 + [5, 3000]) * 5
        return np.concatenate([np.atleast_1d(sampler.sample(size)) for size in sizes])

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as threads:
            x = np.concatenate(list(threads.map(draw, range(4))))
    finally:
        sys.setswitchinterval(interval)
    counts = sampler.diagnostics
    if name in CHAINS:
        assert len(x) == counts.n_steps
        # The state that the chain started from is drawn too if the first step stays there.
        assert len(np.unique(x)) - counts.n_moves in (0, 1)
    else:
        assert len(np.unique(x)) == len(x) == counts.n_accepted
    assert_law(x, special.ndtr)
