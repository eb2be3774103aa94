"""The same seed gives the same array, whoever computes it."""

import _thread
import multiprocessing
import os
import signal
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from checks import untraceable
from distributed import Client, LocalCluster, as_completed, futures_of

import rejsamp as rs

WIDTH = 2.0
SAMPLERS = {
    "line": (lambda: (rs.Target.from_logpdf(lambda x: -((x / WIDTH) ** 2)),), 3_200_000),
    "integers": (lambda: (rs.Target.from_pmf(lambda k: k**-2.5, (1, np.inf)),), 2_200_000),
    "wide integers": (lambda: (rs.Target.from_logpmf(lambda k: -1e-6 * abs(k)),), 1_200_000),
    "given": (lambda: (rs.Normal(), rs.Cauchy()), 200_000),
    "plane": (lambda: (rs.MultivariateNormal([0, 0], [[1, 0.9], [0.9, 1]]),), 200_000),
}


def make(name):
    arguments, size = SAMPLERS[name]
    return rs.RejectionSampler(*arguments(), rng=5), size


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.mark.parametrize("name", SAMPLERS)
def test_workers_change_neither_draws_nor_counts(name, processes):
    alone, size = make(name)
    expected = alone.sample(size)
    with ThreadPoolExecutor(3) as threads:
        for workers in (1, 2, threads, processes):
            sampler, _ = make(name)
            assert np.array_equal(sampler.sample(size, workers=workers), expected)
            assert sampler.diagnostics == alone.diagnostics


@pytest.mark.parametrize("name", SAMPLERS)
def test_batches_and_dask_give_the_draws_of_sample(name):
    alone, size = make(name)
    expected = alone.sample(size)
    for batch_size in (size // 7 + 1, size - 5):
        sampler, _ = make(name)
        batches = sampler.batches(size, batch_size)
        first = next(batches)
        assert len(first) == sampler.diagnostics.n_accepted == batch_size
        assert np.array_equal(np.concatenate([first, *batches]), expected)
        assert sampler.diagnostics.n_proposed == alone.diagnostics.n_proposed
        assert sampler.diagnostics.n_squeezed == alone.diagnostics.n_squeezed
    lazy = make(name)[0].to_dask(size, size // 3)
    assert lazy.chunksize[0] == size // 3
    assert np.array_equal(lazy.compute(), expected)


def test_dask_arrays_of_any_shape():
    for size, chunks in ((10, 3), ((300, 200), (100, 50)), (0, 5), (50_000, "auto")):
        assert np.array_equal(
            make("line")[0].to_dask(size, chunks).compute(), make("line")[0].sample(size)
        )


@pytest.mark.parametrize("name", ["line", "plane"])
def test_dask_chunks_as_dask_spells_them(name):
    sampler = make(name)[0]
    for chunks, blocks in ((-1, (1, 1)), (None, (1, 1)), ((-1, 50), (1, 4)), ({0: 100}, (3, 1))):
        assert sampler.to_dask((300, 200), chunks).numblocks[:2] == blocks
    assert np.array_equal(
        make(name)[0].to_dask(70_000, chunks=-1).compute(), make(name)[0].sample(70_000)
    )
    with pytest.raises(ValueError, match="chunks"):
        sampler.to_dask(10, chunks=0)


def test_a_cluster_gives_the_same_array_even_when_a_worker_dies():
    def slow(x):
        time.sleep(0.002)
        return np.exp(-x * x / 2)

    def make_slow():
        return rs.RejectionSampler(rs.Target.from_pdf(untraceable(slow)), rs.Cauchy(), rng=0)

    size = 20 * 2**16
    expected = make_slow().sample(size, workers=4)
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        sampler, n = make("line")
        assert np.array_equal(
            sampler.sample(n, workers=client.get_executor()), make("line")[0].sample(n)
        )
        lazy = client.persist(make_slow().to_dask(size, 2**16))
        next(as_completed(futures_of(lazy)))
        assert not all(future.done() for future in futures_of(lazy))
        os.kill(min(client.run(os.getpid).values()), 9)
        assert np.array_equal(lazy.compute(), expected)


def test_an_error_in_a_worker_arrives_as_itself(processes):
    home = (os.getpid(), threading.get_ident())

    def homesick(x):
        if (os.getpid(), threading.get_ident()) != home:
            raise ZeroDivisionError("not here")
        return np.exp(-x * x)

    sampler = rs.RejectionSampler(rs.Target.from_pdf(homesick), rng=0)
    for workers in (2, processes):
        with pytest.raises(ZeroDivisionError, match="not here"):
            sampler.sample(3_000_000, workers=workers)
    assert len(sampler.sample(5000)) == sampler.diagnostics.n_accepted


@pytest.fixture
def interruptible():
    """A shell starts a background job with SIGINT ignored."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.mark.usefixtures("interruptible")
@pytest.mark.parametrize("workers", [None, 2])
def test_an_interrupt_stops_the_work_and_leaves_the_sampler_usable(workers):
    calls = []

    def pdf(x):
        calls.append(len(np.atleast_1d(x)))
        if armed and len(calls) == 20:
            _thread.interrupt_main()
        return np.exp(-x * x / 2)

    armed = False
    sampler = rs.RejectionSampler(
        rs.Target.from_pdf(untraceable(pdf), (3, 4)), rs.Normal(), max_proposals=10**12
    )
    calls.clear()
    armed = True
    with pytest.raises(KeyboardInterrupt):
        sampler.sample(10**7, workers=workers)
    assert sum(calls) < 2**16  # Less than one block.
    assert len(sampler.sample(10)) == sampler.diagnostics.n_accepted


def test_a_progress_bar(capsys):
    sampler, size = make("given")
    assert np.array_equal(sampler.sample(size, progress=True), make("given")[0].sample(size))
    assert "100%" in capsys.readouterr().err


def test_bad_workers():
    for workers, error in ((0, ValueError), ("two", TypeError)):
        with pytest.raises(error, match="workers"):
            make("given")[0].sample(10, workers=workers)
