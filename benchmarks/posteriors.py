"""Posteriors: the guarantee, agreement with an independent reference, and speed against emcee."""

import sys
import time
import warnings

import emcee
import numpy as np
from posterior_models import models, period_search
from scipy import integrate, stats
from timing import table

import rejsamp as rs

N = 10**4
WALKERS, STEPS, BURN_IN = 32, 5000, 1000
QUANTILES = [0.025, 0.25, 0.5, 0.75, 0.975]


def ours(logpdf, support, n=N, **options):
    """The sampler, its draws, the seconds for set-up and for all, and the warnings at each."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", rs.EnvelopeWarning)
        start = time.process_time()
        sampler = rs.RejectionSampler(rs.Target.from_logpdf(logpdf, support), rng=0, **options)
        set_up, n_early = time.process_time() - start, len(caught)
        x = sampler.sample(n)
    warned = "at set-up" if n_early else "while drawing" if caught else "no"
    return sampler, x, set_up, time.process_time() - start, warned


def theirs(model):
    """emcee's chain, its effective size for the slowest parameter, and the seconds that it took.

    It starts at the mass, and is charged for no burn-in.
    """
    low, high = np.transpose(model.support)

    def logpdf(p):
        with np.errstate(all="ignore"):
            return np.where(np.all((p > low) & (p < high), axis=1), model.logpdf(p), -np.inf)

    scatter = 1e-4 * np.random.default_rng(0).standard_normal((WALKERS, len(low)))
    chain = emcee.EnsembleSampler(WALKERS, len(low), logpdf, vectorize=True)
    chain.random_state = np.random.RandomState(0).get_state()
    state = chain.run_mcmc(model.start * (1 + scatter), BURN_IN, store=False)
    start = time.process_time()
    chain.run_mcmc(state, STEPS)
    seconds = time.process_time() - start
    size = WALKERS * STEPS / chain.get_autocorr_time(tol=0).max()
    return chain.get_chain(flat=True), size, seconds


def largest_z(x, reference, size):
    """Over all parameters, of the share of the draws below each of the reference's quantiles."""
    p = np.array(QUANTILES)[:, None]
    below = np.mean(x[:, None] < np.quantile(reference, QUANTILES, axis=0), axis=0)
    return float(np.max(np.abs(below - p) / np.sqrt(p * (1 - p) * (1 / len(x) + 1 / size))))


def posteriors(chosen=""):
    for model in (model for model in models() if chosen in model.name):
        sampler, x, set_up, seconds, warned = ours(model.logpdf, model.support)
        reference, size, their_seconds = theirs(model)
        speed = N / seconds / (size / their_seconds)
        if model.exact:
            reference, size = model.exact(10**5, np.random.default_rng(0)), 10**5
        yield (
            model.name, x.shape[1], sampler.guarantee, warned, sampler.diagnostics.acceptance_rate,
            set_up, "exact" if model.exact else "emcee", largest_z(x, reference, size), speed,
        )  # fmt: skip


def hidden(logpdf):
    """The same function, in a form that cannot be traced."""
    return lambda p: logpdf(np.frombuffer(np.asarray(p, float).tobytes()).reshape(np.shape(p)))


def period_searches():
    ways = [
        ("traced", lambda f: f, {}),
        ("not traced", hidden, {}),
        ("not traced, with the period as a hint", hidden, {"points": [[1, 3.7005, 0.1]]}),
    ]
    for name, disguise, options in ways:
        right, warned = np.zeros((2, 20), bool)
        for seed in range(20):
            model = period_search(seed)
            _, x, _, _, warning = ours(disguise(model.logpdf), model.support, 1000, **options)
            right[seed], warned[seed] = np.abs(x[:, 1] - 3.7).max() < 0.01, warning == "at set-up"
        yield name, right.sum(), warned.sum(), np.sum(~right & ~warned)


def truncated_normals():
    for d in (10, 50, 100):
        start = time.process_time()
        normal = rs.as_target(stats.multivariate_normal(np.zeros(d), 0.5 + 0.5 * np.eye(d)))
        sampler = rs.RejectionSampler(normal.truncate(4), rng=0)
        set_up = time.process_time() - start
        sampler.sample(N)
        rate = N / (time.process_time() - start - set_up)
        yield d, sampler.guarantee, sampler.diagnostics.acceptance_rate, set_up, f"{rate:,.0f}"


def costly():
    t, calls = np.linspace(0, 10, 20), []

    def growth(rate, limit):
        return integrate.odeint(lambda u, _: rate * u * (1 - u / limit), 0.5, t)[:, 0]

    y = growth(0.9, 10) + np.random.default_rng(0).normal(0, 0.3, 20)

    def logpdf(p):
        calls.append(1)
        return -np.sum((y - growth(p[0], p[1])) ** 2) / (2 * p[2] ** 2) - 21 * np.log(p[2])

    target = rs.Target.from_logpdf(logpdf, [(0, 5), (0, 100), (0, 10)])
    sampler = rs.RejectionSampler(target, rng=0)
    n_calls = len(calls)
    sampler.sample(1000)
    yield "logistic growth by odeint", 3, n_calls // 3, sampler.diagnostics.acceptance_rate


def main(chosen=""):
    header = ["model", "d", "guarantee", "warns", "acceptance", "set-up, s"]
    header += ["reference", "largest z", "× emcee"]
    table("Posteriors, 10⁴ draws with set-up", header, posteriors(chosen))
    if not chosen:
        header = ["d", "guarantee", "acceptance", "set-up, s", "draws a second"]
        table("A normal with correlation 0.5, every axis above 4", header, truncated_normals())
        header = ["model", "d", "evaluations in set-up, for each axis", "acceptance"]
        table("Code that cannot be traced", header, costly())
        header = ["likelihood", "right", "warned at set-up", "wrong in silence"]
        table("A period search on 20 data sets", header, period_searches())


if __name__ == "__main__":
    main(*sys.argv[1:])
