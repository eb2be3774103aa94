"""Workers in other processes: what they are sent, what they check, and how they fail."""

import multiprocessing
import os
import pickle
import sys
import threading
from concurrent.futures import (
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from types import SimpleNamespace

import module_settings
import numpy as np
import pytest
from checks import assert_law, untraceable
from scipy import stats

import rejsamp as rs

BLOCK = 2**16


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


SETTINGS = {
    "the target": ({"TARGET_SCALE": 0.9}, rs.Cauchy, "density"),
    "the target's tail": ({"TAIL_STARTS": 3.0}, rs.Cauchy, "density"),
    "the target, with no proposal": ({"TARGET_SCALE": 0.999}, lambda: None, "density"),
    "the proposal": ({"PROPOSAL_SCALE": 2, "DRAW_SCALE": 2}, module_settings.Laplace, "density"),
    "the proposal's draws": ({"DRAW_SCALE": 2}, module_settings.FixedLaplace, "proposal"),
    "the squeeze": ({"SQUEEZE_HEIGHT": 0.5}, rs.Cauchy, "squeeze"),
}


@pytest.mark.parametrize("name", SETTINGS)
def test_a_worker_that_would_draw_from_another_density_says_so(name, pool, monkeypatch):
    settings, proposal, culprit = SETTINGS[name]
    for setting, value in settings.items():
        monkeypatch.setattr(module_settings, setting, value)
    target = rs.Target.from_logpdf(module_settings.logpdf)
    squeeze = module_settings.squeeze if culprit == "squeeze" else None
    sampler = rs.RejectionSampler(target, proposal(), squeeze=squeeze, rng=0)
    with pytest.raises(rs.DensityError, match=f"The {culprit} in a worker differs"):
        sampler.sample(BLOCK, workers=pool)
    with pytest.raises(rs.DensityError, match=f"The {culprit} in a worker differs"):
        sampler.to_dask(BLOCK).compute(scheduler="processes", pool=pool)
    assert len(sampler.sample(BLOCK, workers=2)) == sampler.diagnostics.n_accepted


def test_a_worker_is_checked_again_at_each_task(monkeypatch):
    sampler = rs.RejectionSampler(rs.Target.from_logpdf(module_settings.logpdf), rs.Cauchy())
    lazy = sampler.to_dask(BLOCK)
    assert len(lazy.compute(scheduler="synchronous")) == BLOCK
    monkeypatch.setattr(module_settings, "TAIL_STARTS", 3.0)
    with pytest.raises(rs.DensityError, match="changed"):
        lazy.compute(scheduler="synchronous")


@pytest.mark.skipif(not hasattr(stats, "truncate"), reason="this SciPy lacks truncate")
@pytest.mark.parametrize("proposal", [None, rs.Uniform(0, 3)])
def test_an_object_that_plain_pickle_changes_gives_no_wrong_draws(proposal, pool, monkeypatch):
    monkeypatch.setitem(sys.modules, "cloudpickle", None)
    target = stats.truncate(stats.Normal(mu=0.5, sigma=1), 0, 3)
    try:
        x = rs.RejectionSampler(target, proposal, rng=0).sample(BLOCK, workers=pool)
    except rs.DensityError as error:
        assert "in a worker differs" in str(error)
    else:
        assert_law(x, stats.truncnorm(-0.5, 2.5, loc=0.5).cdf)


def correlated_normal(p):
    return -p @ (np.eye(3) + 0.3) @ p / 2


HONEST = {
    "a pole": lambda: (rs.Beta(0.5, 2),),
    "estimated steps": lambda: (rs.Target.from_pdf(untraceable(lambda x: np.exp(-x * x))),),
    "single precision": lambda: (rs.Target.from_logpdf(lambda x: np.float32(-x * x)), rs.Cauchy()),
    "SciPy's integers": lambda: (stats.binom(10, 0.3), stats.poisson(3)),
    "SciPy's own sampler": lambda: (rs.Normal(), stats.laplace()),
    "a region": lambda: (rs.Region(lambda p: np.sum(p**2, axis=-1) < 1, [(-1, 1)] * 2),),
    "a normal on a box": lambda: (rs.Target.from_logpdf(correlated_normal, [(2, None)] * 3),),
    "a fitted proposal": lambda: (
        rs.Target.from_logpdf(untraceable(lambda p: -np.sum(p**4, axis=-1)), [(None, None)] * 2),
    ),
}


@pytest.mark.parametrize("name", HONEST)
def test_every_kind_of_envelope_passes_the_check(name, pool):
    sampler = rs.RejectionSampler(*HONEST[name](), rng=0)
    twin = rs.RejectionSampler(*HONEST[name](), rng=0)
    assert np.array_equal(sampler.sample(5000, workers=pool), twin.sample(5000))


class Metered(Executor):
    """Records the bytes of each task."""

    def __init__(self, pool):
        self.pool, self._max_workers, self.sizes = pool, pool._max_workers, []

    def submit(self, function, *args):
        self.sizes.append(len(pickle.dumps(args)))
        return self.pool.submit(function, *args)


def test_a_large_envelope_travels_to_each_worker_once_and_light(pool):
    data = np.random.default_rng(0).normal(size=100_000)
    sampler, twin = (rs.RejectionSampler(rs.KernelDensity(data), rng=0) for _ in range(2))
    metered = Metered(pool)
    for _ in range(3):
        assert np.array_equal(sampler.sample(20 * BLOCK, workers=metered), twin.sample(20 * BLOCK))
    large = [size for size in metered.sizes if size > 20_000]
    # Now and then the wrong one of the two workers takes a delivery.
    assert 1 <= len(large) <= 8 < 60 <= len(metered.sizes)
    assert max(large) < 1.2 * data.nbytes


def test_a_repair_on_processes_gives_the_draws_of_one_thread(pool):
    def make():
        pdf, height = untraceable(lambda x: 1.0 + height * (abs(x - 0.6) < 1e-3)), 0
        sampler = rs.RejectionSampler(rs.Target.from_pdf(pdf, (0, 1)), rs.Uniform(), rng=0)
        height = 3
        return sampler

    with pytest.warns(rs.EnvelopeWarning):
        draws = [make().sample(3 * BLOCK, workers=workers) for workers in (None, pool)]
    assert np.array_equal(*draws)


@pytest.mark.parametrize("kind", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_a_pool_that_is_shut_down_ends_the_call(kind):
    options = {"mp_context": multiprocessing.get_context("spawn")}
    sampler = rs.RejectionSampler(rs.Normal(), rs.Cauchy(), rng=0)
    pool = kind(1, **options) if kind is ProcessPoolExecutor else kind(1)
    submit, submitted = pool.submit, []

    def submit_and_soon_shut_down(*args):
        submitted.append(submit(*args))
        if len(submitted) == 3:
            threading.Thread(target=pool.shutdown, kwargs={"cancel_futures": True}).start()
        return submitted[-1]

    pool.submit = submit_and_soon_shut_down
    with pytest.raises((CancelledError, RuntimeError), match="cancelled|shutdown"):
        sampler.sample(40 * BLOCK, workers=pool)
    assert len(sampler.sample(5000)) == sampler.diagnostics.n_accepted


def test_a_task_that_is_cancelled_while_it_is_waited_for_ends_the_call():
    class Dropping(Executor):
        def submit(self, function, *args):
            future = Future()
            threading.Timer(0.05, future.cancel).start()
            return future

    with pytest.raises(CancelledError, match="no draws"):
        rs.RejectionSampler(rs.Normal(), rs.Cauchy()).sample(2 * BLOCK, workers=Dropping())


def test_a_dask_client_that_closes_and_abandons_its_tasks_ends_the_call():
    class Abandoning(Executor):
        _client = SimpleNamespace(status="running")

        def submit(self, function, *args):
            threading.Timer(0.05, setattr, (self._client, "status", "closed")).start()
            return Future()

    with pytest.raises(BrokenExecutor, match="closed"):
        rs.RejectionSampler(rs.Normal(), rs.Cauchy()).sample(2 * BLOCK, workers=Abandoning())


def test_a_pool_whose_worker_dies_ends_the_call():
    home = os.getpid()

    def fatal(x):
        if os.getpid() != home:
            os._exit(1)
        return np.exp(-x * x)

    sampler = rs.RejectionSampler(rs.Target.from_pdf(fatal), rs.Cauchy(), rng=0)
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    with pool, pytest.raises(BrokenExecutor):
        sampler.sample(10 * BLOCK, workers=pool)
    assert len(sampler.sample(5000)) == sampler.diagnostics.n_accepted
