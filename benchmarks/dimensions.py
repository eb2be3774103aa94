"""Several dimensions: acceptance, set-up, evaluations, and independent draws against emcee."""

import time

import emcee
import numpy as np
from memory import peak_megabytes
from scipy import special
from timing import table

import rejsamp as rs

N = 10**5
LINE = (-np.inf, np.inf)


def banana(d):
    return lambda x: -(x[:, 0] ** 2) / 2 - 10 * np.sum((x[:, 1:] - x[:, :1] ** 2) ** 2, axis=1)


def mixture(d):
    return lambda x: np.logaddexp(-np.sum((x - 5) ** 2, 1) / 2, -np.sum((x + 5) ** 2, 1) / 2)


def correlated_t(d):
    precision = np.linalg.inv(0.9 + 0.1 * np.eye(d))
    return lambda x: -(10 + d) / 2 * np.log1p(np.sum(x @ precision * x, axis=1) / 10)


def logistic(d, n_rows=100):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, d))
    y = rng.random(n_rows) < special.expit(X @ rng.normal(size=d))

    def logpdf(b):
        z = b @ X.T
        return np.sum(y * z - np.logaddexp(0, z), axis=1) - np.sum(b**2, axis=1) / 2

    return logpdf


def spike(d):
    def logpdf(x):
        narrow = -np.sum(((x - 3.3) / 1e-5) ** 2, axis=1) / 2 - d * np.log(1e-5)
        return np.logaddexp(-np.sum(x**2, axis=1) / 2, narrow)

    return logpdf


def sampler_for(make, d):
    return rs.RejectionSampler(rs.Target.from_logpdf(make(d), [LINE] * d), rng=0)


def acceptance():
    cases = [(make, d) for d in (2, 3, 5) for make in (banana, mixture, correlated_t)]
    for make, d in [*cases, (spike, 3), (logistic, 10)]:
        start = time.perf_counter()
        sampler = sampler_for(make, d)
        seconds = time.perf_counter() - start
        x = sampler.sample(N)
        megabytes = peak_megabytes(lambda make=make, d=d: sampler_for(make, d))[1]
        name = make.__name__
        if make is spike:
            name = f"unit mode and one 10⁻⁵ wide, which got {np.mean(x[:, 0] > 3.2999):.3f} of 0.5"
        yield name, d, sampler.guarantee, sampler.diagnostics.acceptance_rate, seconds, megabytes


def evaluations():
    def sinusoid(x):
        return np.prod(1 + np.sin(4 * np.pi * x - np.pi / 2), axis=1)

    sampler = rs.RejectionSampler(rs.Target.from_pdf(sinusoid, [(0, 1)] * 2), rng=0)
    sampler.sample(N)
    yield "2-d sinusoid", N / sampler.diagnostics.n_evaluations, 0.761


def against_emcee():
    for d in (2, 3):
        start = time.perf_counter()
        x = sampler_for(logistic, d).sample(N)
        ours = N / (time.perf_counter() - start)
        # The walkers start on exact draws, so emcee pays for no burn-in.
        chain = emcee.EnsembleSampler(32, d, logistic(d), vectorize=True)
        start = time.perf_counter()
        chain.run_mcmc(x[:32], 5000)
        seconds = time.perf_counter() - start
        theirs = 32 * 5000 / chain.get_autocorr_time().mean() / seconds
        yield (
            f"logistic posterior, {d}-d, 100 rows",
            f"{ours:,.0f}",
            f"{theirs:,.0f}",
            ours / theirs,
        )


def main():
    header = ["target", "d", "guarantee", "acceptance", "set-up, s", "set-up, MB"]
    table("Several dimensions, 10⁵ draws", header, acceptance())
    table(
        "Draws for each evaluation, with set-up", ["target", "ours", "A* sampling"], evaluations()
    )
    header = ["target", "draws a second", "emcee's effective samples a second", "× emcee"]
    table("Against emcee, 10⁵ draws with set-up", header, against_emcee())


if __name__ == "__main__":
    main()
