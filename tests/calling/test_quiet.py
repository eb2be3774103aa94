"""Probing a density is silent, and no other thread can tell."""

import pickle
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from checks import assert_law, untraceable
from scipy import special, stats

import rejsamp as rs
from rejsamp.calling.quiet import quietly
from rejsamp.calling.tally import Tally
from rejsamp.errors import raising, warn


def grumbling(x):
    if np.any(np.abs(x) > 1e3):
        warnings.warn("far out", stacklevel=1)
    return -x * x / 2


def test_another_thread_keeps_its_warnings_and_filters():
    inside, done = threading.Event(), threading.Event()

    def stay():
        with quietly():
            inside.set()
            done.wait(30)

    with warnings.catch_warnings(), ThreadPoolExecutor(1) as pool:
        warnings.simplefilter("error")
        before = list(warnings.filters)
        pool.submit(stay)
        try:
            assert inside.wait(30)
            assert warnings.filters == before
            with pytest.raises(UserWarning):
                warnings.warn("heard", stacklevel=1)
        finally:
            done.set()


def test_a_warning_turned_into_an_error_far_out_does_not_stop_set_up():
    def draw(seed):
        target = rs.Target.from_logpdf(untraceable(grumbling))
        return rs.RejectionSampler(target, rng=seed).sample(5000)

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        before = list(warnings.filters)
        draws = [draw(0)]
        with ThreadPoolExecutor(2) as pool:
            draws += pool.map(draw, [1, 2])
        assert warnings.filters == before
    assert_law(np.concatenate(draws), special.ndtr)


def test_silence_in_a_program_with_threads_and_without():
    program = """
import threading, warnings
from rejsamp.calling.quiet import quietly

def speak():
    with quietly():
        warnings.warn("unheard")
    try:
        warnings.warn("heard")
    except UserWarning as error:
        print(error)

thread = threading.Thread(target=speak)
thread.start(), thread.join()
warnings.simplefilter("error")
speak()
"""
    command = [sys.executable, "-W", "error::UserWarning", "-c", program]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
    assert (result.stdout.split(), result.stderr) == (["heard", "heard"], "")


def test_our_own_warnings_are_not_silenced():
    with pytest.warns(rs.EnvelopeWarning), quietly():
        warn("a mode may have been missed", rs.EnvelopeWarning)
    with pytest.raises(rs.WeightWarning), raising(rs.WeightWarning):
        warn("raised", rs.WeightWarning)


@pytest.mark.parametrize("hide", [lambda f: f, untraceable])
def test_special_functions_that_are_set_to_raise(hide):
    target = rs.Target.from_pdf(hide(lambda x: special.erfc(x) * np.exp(-x * x)))
    with special.errstate(all="raise"):
        draws = rs.RejectionSampler(target, rng=0).sample(10_000)
        assert rs.Gamma(3).truncate(2000).log_normalizer == pytest.approx(-1985.49, abs=0.01)
        assert special.geterr()["underflow"] == "raise"
    assert_law(draws, stats.skewnorm(-1, scale=0.5**0.5).cdf)


def test_each_thread_has_its_own_part_of_a_count():
    tally, together = Tally(), threading.Barrier(4)

    def count(step):
        together.wait(30)
        for _ in range(1000):
            tally.add(step)
        together.wait(30)
        return tally.in_this_thread

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(count, [1, 2, 3, 4])) == [1000, 2000, 3000, 4000]
    assert pickle.loads(pickle.dumps(tally)).n == tally.n == 10_000
