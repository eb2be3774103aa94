"""The automatic univariate envelope, against SciPy's universal samplers and NumPy's own."""

import functools
import importlib.util
import json
import subprocess
import sys
import warnings
from types import SimpleNamespace

import numpy as np
from scipy.stats import sampling
from timing import kernel, table, timed

import rejsamp as rs
from rejsamp.envelopes.steps.kernel import COMPILED_PATHS

INF = np.inf
N = 10**6
REPEAT = 15
KERNELS = [*COMPILED_PATHS, "numpy"]


def bumps(x):
    return np.exp(-((x + 2) ** 2) / 2) + 0.5 * np.exp(-2 * (x - 3) ** 2)


# pdf, its derivative where SciPy's rejection method applies, support, and a point with mass.
DENSITIES = {
    "normal": (lambda x: np.exp(-x * x / 2), lambda x: -x * np.exp(-x * x / 2), (-INF, INF), 0),
    "gamma(3)": (lambda x: x**2 * np.exp(-x), lambda x: (2 - x) * x * np.exp(-x), (0, INF), 2),
    "beta(2.5, 6)": (
        lambda x: x**1.5 * (1 - x) ** 5,
        lambda x: x**0.5 * (1 - x) ** 4 * (1.5 - 6.5 * x),
        (0, 1),
        0.25,
    ),
    "Student t(3)": (
        lambda x: (3 + x * x) ** -2.0,
        lambda x: -4 * x * (3 + x * x) ** -3.0,
        (-INF, INF),
        0,
    ),
    "double well": (lambda x: np.exp(3 * x**2 - x**4), None, (-INF, INF), 1),
    "two bumps": (bumps, None, (-INF, INF), -2),
    "gamma(1/2), a pole": (lambda x: np.exp(-x) / np.sqrt(x), None, (0, INF), 0.5),
}


def builders(pdf, slope, support, centre):
    """Ours, SciPy's inversion, and SciPy's rejection (or its inversion again)."""
    rng = np.random.default_rng(0)
    options = {"domain": support, "center": centre, "random_state": rng}
    peer = SimpleNamespace(pdf=pdf, dpdf=slope)

    def quiet(method):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return method(peer, **options)

    def ours():
        return rs.RejectionSampler(rs.Target.from_pdf(pdf, support), require_proof=True, rng=rng)

    def inversion():
        return quiet(sampling.NumericalInversePolynomial)

    def rejection():
        return quiet(sampling.TransformedDensityRejection)

    return ours, inversion, rejection if slope else inversion


def bulk_calls(builds):
    """10⁶ draws from us, from SciPy's two, and from NumPy's normal and uniform generators."""
    (ours, *peers), rng = (build() for build in builds), np.random.default_rng(0)
    draws = [ours.sample, *(peer.rvs for peer in peers), rng.standard_normal, rng.random]
    return [functools.partial(draw, N) for draw in draws]


def with_setup(builds, n, repeat):
    ours, inversion, rejection = builds
    calls = (lambda: ours().sample(n), lambda: inversion().rvs(n), lambda: rejection().rvs(n))
    return timed(*calls, repeat=repeat)


def measure(name):
    """This density's row of each table. It is the first thing that its process does."""
    builds = builders(*DENSITIES[name])
    first, *first_peers = with_setup(builds, N, 1)
    large, *large_peers = with_setup(builds, N, REPEAT)
    small, inversion, rejection = with_setup(builds, 1000, REPEAT)
    against_rejection = "-" if builds[2] is builds[1] else rejection / small
    setup = [min(large_peers) / large, min(first_peers) / first]
    setup += [small * 1e3, inversion / small, against_rejection]

    calls = bulk_calls(builds)
    mine, *peers, normal, uniform = timed(*calls, repeat=REPEAT)
    again, *peers_again, _, uniform_again = timed(*calls, repeat=REPEAT, warm=True)
    repeated = [again / N * 1e9, min(peers_again) / again, uniform_again / again]
    samplers = [build() for build in builds]
    draws = [samplers[0].sample, *(peer.rvs for peer in samplers[1:])]
    one, *one_peers = timed(*(lambda f=f: [f() for _ in range(20_000)] for f in draws), repeat=3)
    bulk = [mine / N * 1e9, min(peers) / mine, normal / mine, uniform / mine, min(one_peers) / one]

    faster, paths = calls[1 + peers.index(min(peers))], []
    for choice in KERNELS:
        with kernel(choice):
            mine, peer = timed(calls[0], faster, repeat=REPEAT)
        paths.append(f"{mine / N * 1e9:.3g} ({peer / mine:.3g}×)")
    return [[name, *row] for row in (bulk, repeated, setup, paths)]


def in_a_fresh_process(name):
    return json.loads(subprocess.check_output([sys.executable, __file__, name]))


def against_mkl(mkl_random):
    sampler = builders(*DENSITIES["normal"])[0]()
    for generator in ("MT19937", "SFMT19937", "PHILOX4X32X10"):
        # Newer releases have renamed the class.
        state = (getattr(mkl_random, "MKLRandomState", None) or mkl_random.RandomState)(
            0, generator
        )
        calls = (sampler.sample, state.random_sample, state.standard_normal)
        times = timed(*(functools.partial(call, N) for call in calls), repeat=REPEAT)
        yield generator, *(taken / N * 1e9 for taken in times)


def threads():
    sampler = builders(*DENSITIES["double well"])[0]()
    for name in dict.fromkeys((rs.active_kernel(), "numpy")):
        calls = (functools.partial(sampler.sample, 10**8, workers=n) for n in (1, 2))
        with kernel(name):
            one, two = timed(*calls, repeat=5)
        yield name, one * 10, one / two


def main():
    bulk, repeated, setup, paths = zip(*map(in_a_fresh_process, DENSITIES), strict=True)
    header = ["ns a draw", "× SciPy's faster", "× standard_normal", "× random", "one draw: × rvs()"]
    table(f"10⁶ draws, with the {rs.active_kernel()} kernel", ["density", *header], bulk)
    header = ["ns a draw", "× SciPy's faster", "× random"]
    table("The same, as in a loop: with warm caches", ["density", *header], repeated)
    header = ["10⁶: × SciPy's faster", "the same, first in the process"]
    header += ["1,000: ms", "1,000: × inversion", "1,000: × rejection"]
    table("With set-up and proof", ["density", *header], setup)
    table("10⁶ draws by each kernel: ns a draw (× SciPy's faster)", ["density", *KERNELS], paths)
    if importlib.util.find_spec("mkl_random"):
        header = ["MKL's generator", "our normals", "its uniforms", "its normals"]
        rows = against_mkl(importlib.import_module("mkl_random"))
        table("10⁶ draws beside Intel MKL: ns a draw", header, rows)
    table("10⁸ draws on two threads", ["kernel", "ns a draw, one", "× one thread"], threads())


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps(measure(sys.argv[1])))
    else:
        main()
