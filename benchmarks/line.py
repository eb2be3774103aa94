"""The automatic envelope on the line, against SciPy's universal samplers and NumPy's own."""

import warnings
from types import SimpleNamespace

import numpy as np
from scipy.stats import sampling
from timing import kernel, table, timed

import rejsamp as rs

INF = np.inf
N = 10**6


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
    options = {"domain": support, "center": centre, "random_state": np.random.default_rng(0)}
    peer = SimpleNamespace(pdf=pdf, dpdf=slope)

    def quiet(method):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return method(peer, **options)

    def ours():
        return rs.RejectionSampler(rs.Target.from_pdf(pdf, support), require_proof=True, rng=0)

    def inversion():
        return quiet(sampling.NumericalInversePolynomial)

    def rejection():
        return quiet(sampling.TransformedDensityRejection)

    return ours, inversion, rejection if slope else inversion


def bulk(name):
    ours, inversion, rejection = (build() for build in builders(*DENSITIES[name]))
    rng = np.random.default_rng(0)
    mine, *peers, normal, uniform = timed(
        lambda: ours.sample(N),
        lambda: inversion.rvs(N),
        lambda: rejection.rvs(N),
        lambda: rng.standard_normal(N),
        lambda: rng.random(N),
    )
    return name, mine / N * 1e9, min(peers) / mine, normal / mine, uniform / mine


def end_to_end(name):
    ours, inversion, rejection = builders(*DENSITIES[name])
    large = timed(lambda: ours().sample(N), lambda: inversion().rvs(N), lambda: rejection().rvs(N))
    small = timed(
        lambda: ours().sample(1000), lambda: inversion().rvs(1000), lambda: rejection().rvs(1000)
    )
    one = timed(
        *(
            lambda draw=draw: [draw() for _ in range(50_000)]
            for draw in (ours().sample, inversion().rvs, rejection().rvs)
        ),
        repeat=3,
    )
    against_rejection = small[2] / small[0] if rejection is not inversion else "-"
    ratios = (min(large[1:]) / large[0], small[0] * 1e3, small[1] / small[0], against_rejection)
    return name, *ratios, min(one[1:]) / one[0]


def threads():
    sampler = builders(*DENSITIES["double well"])[0]()
    for name in ("numpy", "numba"):
        with kernel(name):
            one, two = timed(
                *(lambda n=n: sampler.sample(10**8, workers=n) for n in (1, 2)), repeat=5
            )
        yield name, one * 10, one / two


def main():
    header = ["density", "ns a draw", "× SciPy's faster", "× standard_normal", "× random"]
    with kernel("numpy"):
        table("10⁶ draws, NumPy only", header, map(bulk, DENSITIES))
        table(
            "With set-up and proof, NumPy only",
            [
                "density",
                "10⁶: × SciPy's faster",
                "1,000: ms",
                "1,000: × inversion",
                "1,000: × rejection",
                "one draw: × rvs()",
            ],
            map(end_to_end, DENSITIES),
        )
    with kernel("numba"):
        table("10⁶ draws, with Numba", header, map(bulk, DENSITIES))
    table("10⁸ draws on two threads", ["kernel", "ns a draw, one", "× one thread"], threads())


if __name__ == "__main__":
    main()
