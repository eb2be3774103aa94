"""Large inputs, at the size that users bring and at ten times it, under caps on time and memory.

Each runs in a process of its own, on Linux or macOS. It must give draws or a refusal.
"""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from timing import table, timed

import rejsamp as rs

MOST_SECONDS, MOST_MEGABYTES, MOST_SECONDS_TO_REFUSE = 30, 2000, 5
N_DRAWS = 100
SPAWN = multiprocessing.get_context("spawn")


def untraced_likelihood(n):
    data = np.random.default_rng(0).normal(size=n)

    def logpdf(mu):
        # Going through bytes stands for compiled code.
        mu = np.frombuffer(np.asarray(mu, dtype=float).tobytes())
        return -0.5 * np.sum((mu[:, None] - data) ** 2, axis=1)

    return rs.Target.from_logpdf(logpdf)


def listed_weights(n):
    weights = np.random.default_rng(0).random(n)
    return rs.Target.from_pmf(lambda k: weights[k], (0, n - 1))


def many_dimensions(d):
    return rs.Target.from_logpdf(lambda p: -0.5 * np.sum(p**2, axis=-1), [(None, None)] * d)


def many_operations(n):
    data = np.random.default_rng(0).normal(size=n // 4).tolist()
    return rs.Target.from_logpdf(lambda mu: -sum(0.5 * (y - mu) ** 2 for y in data))


def traced_likelihood(n):
    data = np.random.default_rng(0).standard_t(3, size=n)
    return rs.Target.from_logpdf(lambda mu: -2 * np.sum(np.log1p((data - mu) ** 2 / 3)))


def kernel_density(n):
    return rs.KernelDensity(np.random.default_rng(0).normal(size=n))


CASES = [
    ("untraced likelihood, rows", untraced_likelihood, 10**4),
    ("listed weights", listed_weights, 5 * 10**6),
    ("dimensions", many_dimensions, 10**3),
    ("operations", many_operations, 10**6),
    ("traced likelihood, rows", traced_likelihood, 10**6),
    ("kernel density, rows", kernel_density, 10**6),
]


def peak_megabytes():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e3)


def attempt(make, size, connection):
    # The system ends this process at the cap on time. The one on memory is kept loose, since
    # address space runs ahead of the memory in use.
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    if sys.platform == "linux":
        resource.setrlimit(resource.RLIMIT_AS, (3 * MOST_MEGABYTES * 10**6,) * 2)
    target = make(size)
    start, held = time.process_time(), peak_megabytes()
    resource.setrlimit(resource.RLIMIT_CPU, (int(start) + 1 + MOST_SECONDS,) * 2)
    try:
        sampler = rs.RejectionSampler(target, rng=0)
        sampler.sample(N_DRAWS)
        outcome = str(sampler.guarantee)
    except (rs.RejectionSamplingError, ValueError) as error:
        outcome = f"refused: {str(error)[:60]}…"
    except MemoryError:
        outcome = "out of memory"
    connection.send((outcome, time.process_time() - start, peak_megabytes() - held))


def capped(make, size):
    receiver, sender = SPAWN.Pipe(duplex=False)
    process = SPAWN.Process(target=attempt, args=(make, size, sender))
    process.start()
    sender.close()
    try:
        outcome, seconds, megabytes = receiver.recv()
    except EOFError:
        return "no answer", "-", "-", "NO"
    finally:
        process.join()
    allowed = MOST_SECONDS_TO_REFUSE if outcome.startswith("refused") else MOST_SECONDS
    within = outcome != "out of memory" and seconds < allowed and megabytes < MOST_MEGABYTES
    return outcome, seconds, round(megabytes), "yes" if within else "NO"


def large_inputs():
    for name, make, usual in CASES:
        for size in (usual, 10 * usual):
            yield name, f"{size:,}", *capped(make, size)


def on_a_pool():
    n_draws = 10**7
    for n_rows in (10**6, 10**7):
        sampler = rs.RejectionSampler(kernel_density(n_rows), rng=0)
        with ProcessPoolExecutor(2, SPAWN) as pool:
            rs.RejectionSampler(rs.Normal(), rs.Cauchy()).sample(10**6, workers=pool)
            draws = [lambda s=sampler, w=w: s.sample(n_draws, workers=w) for w in (None, pool)]
            first = timed(draws[1], repeat=1)[0]
            alone, later = timed(*draws, repeat=3)
        yield f"{n_rows:,}", alone, alone / first, alone / later


def main():
    table(
        f"Set-up and {N_DRAWS} draws, capped at {MOST_SECONDS} s ({MOST_SECONDS_TO_REFUSE} s for a "
        f"refusal) and {MOST_MEGABYTES:,} MB beyond the input",
        ["input", "size", "outcome", "CPU s", "MB", "within the caps"],
        large_inputs(),
    )
    table(
        "10⁷ draws from a kernel density on two processes",
        ["rows", "s on one thread", "× one thread, first call", "× one thread, later calls"],
        on_a_pool(),
    )


if __name__ == "__main__":
    main()
