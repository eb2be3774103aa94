"""Tracing leaves nothing behind, names what stops it, and gives up quickly."""

import builtins
import collections
import concurrent.futures
import gc
import logging
import math
import os
import queue
import re
import subprocess
import sys
import weakref

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats
from tracing_checks import assert_same, traced

import rejsamp as rs
from rejsamp.arrays import Traced
from rejsamp.graph.tape import TooLarge, Untraceable
from rejsamp.tracing.trace import MAX_OPERATIONS

SEEN = []
last = None


class Recording(rs.Target):
    history = collections.deque(maxlen=5)

    def __init__(self):
        self.buffers, self.log, self.queue = {}, {"x": []}, queue.Queue()
        self.remember = self.log["x"].append

    def logpdf(self, x, earlier=[]):  # noqa: B006
        global last
        last = self.latest = x
        for record in (SEEN.append, self.history.append, earlier.append, self.queue.put):
            record(x)
        self.remember((x, f"{np.sum(x):.3f}"))
        if np.shape(x) not in self.buffers:
            self.buffers[np.shape(x)] = np.empty(np.shape(x))
        out = self.buffers[np.shape(x)]
        out[...] = x
        return -np.square(out) / 2


def test_no_symbol_stays_in_the_users_objects():
    target = Recording()
    traced(target.logpdf)
    roots = [target, SEEN, last, Recording.history, Recording.logpdf.__defaults__]
    for _ in range(4):
        roots += gc.get_referents(*(root for root in roots if not isinstance(root, type)))
    assert len(target.log["x"]) > 5
    assert not any(isinstance(root, Traced) for root in roots)


def test_a_path_that_should_never_be_taken_neither_exits_nor_reports(capsys, caplog):
    def f(x):
        if math.sin(x) * math.cos(x) > 0.6:
            print("impossible")
            logging.getLogger("model").error("impossible at %s", x)
            sys.exit(1)
        return x

    assert_same(f)
    assert not capsys.readouterr().out and not caplog.records


def test_no_module_is_changed_while_a_function_is_traced():
    modules = (math, np, builtins, special, stats, sys.modules[__name__])
    before = [dict(vars(module)) for module in modules]
    traced(lambda x: math.exp(x) if float(x) > 0 else stats.norm.pdf(np.asarray(x)))
    for module, old in zip(modules, before, strict=True):
        assert all(vars(module)[name] is value for name, value in old.items())


def test_threads_do_not_share_their_paths():
    def check(n):
        assert_same(lambda x: sum(math.exp(x / n) if x > i / 2 else i for i in range(-n, n)))

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with concurrent.futures.ThreadPoolExecutor(4) as pool:
            list(pool.map(check, range(2, 8)))
    finally:
        sys.setswitchinterval(interval)


def test_the_array_api_switch_keeps_the_proof():
    code = """
import numpy as np, rejsamp as rs
from scipy import special, stats
f = lambda x: special.xlogy(np.ones(()), x) - special.gammaln(x) + stats.t.logpdf(x, 3)
print(rs.RejectionSampler(rs.Target.from_logpdf(f, (0, 50))).guarantee)
"""
    env = {**os.environ, "SCIPY_ARRAY_API": "1"}
    done = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True)
    assert done.stdout.strip() == "proven", done.stderr


def by_quad(x):
    return integrate.quad(lambda t: math.exp(-t * t * (1 + x * x)), 0, 1)[0]


def to_a_limit(x):
    return integrate.quad(math.exp, -5, x)[0]


def by_odeint(x):
    return integrate.odeint(lambda y, t: -x * y, 1.0, [0, 1])[-1, 0]


def by_solve_ivp(x):
    return integrate.solve_ivp(lambda t, y: -x * y, (0, 1), [1.0]).y[0, -1]


def by_brentq(x):
    return optimize.brentq(lambda y: y**3 + y - x, -9, 9)


def by_struve(x):
    return special.struve(0, x)


def by_tukey(x):
    return stats.tukeylambda.pdf(x, 0.5)


def by_median(x):
    return np.median(x * np.arange(3))


@pytest.mark.parametrize(
    ("f", "obstacle"),
    [
        (by_quad, "the call to scipy.integrate.quad"),
        (to_a_limit, "the call to scipy.integrate.quad"),
        (by_odeint, "the call to scipy.integrate.odeint"),
        (by_solve_ivp, "the call to scipy.integrate.solve_ivp"),
        (by_brentq, "the call to scipy.optimize.brentq"),
        (by_struve, "the function struve"),
        (by_tukey, "the function tklmbda inside scipy.stats.tukeylambda_gen._pdf"),
        (by_median, "np.median"),
    ],
)
def test_the_obstacle_is_named_with_its_line(f, obstacle):
    line = f.__code__.co_firstlineno + 1
    with pytest.raises(
        Untraceable, match=f"^{re.escape(obstacle)} at \\w+.py:{line}(: a .* can be traced)?$"
    ):
        traced(lambda x: 2 * f(x))


def test_a_long_formula_is_given_up_at_its_limit():
    class Rows:
        def __iter__(self):
            for row in range(10**6):
                assert row <= MAX_OPERATIONS
                yield row

    def f(x):
        rows = Rows() if isinstance(x, Traced) else range(3)
        return sum(x * (row + 0.5) for row in rows)

    with pytest.raises(TooLarge, match="operations at .*: write its loops"):
        traced(f)


def test_a_loop_that_never_ends_for_a_symbol_is_given_up():
    def f(x):
        while x > 1:
            x = math.log(x)
        return x

    def halving(x):
        while x > 1e-300:
            x = x / 2
        return x

    assert_same(f)
    with pytest.raises(TooLarge, match="paths"):
        traced(halving)


def test_tracing_keeps_no_variable_of_its_callers_alive():
    def simulate():
        sampler = rs.RejectionSampler(rs.Target.from_logpdf(lambda x: -x * x), rng=0)
        draws = sampler.sample(10)
        return weakref.ref(draws)

    gc.disable()
    try:
        assert simulate()() is None
    finally:
        gc.enable()
