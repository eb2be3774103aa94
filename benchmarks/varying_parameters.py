"""ConditionalSampler against samplers written for one family, with set-up counted."""

import math

import numpy as np
from memory import peak_megabytes
from scipy import stats
from scipy.stats.sampling import TransformedDensityRejection
from timing import table, timed

import rejsamp as rs

# SciPy's geninvgauss loops over the rows in Python, so it is timed on fewer and scaled up.
N_FOR_LOOP = 2000
VON_MISES = rs.Target.from_logpdf(lambda x, kappa: kappa * np.cos(x), (-np.pi, np.pi))
rng = np.random.default_rng(0)


def fresh(target, *parameters, **options):
    sampler = rs.ConditionalSampler(target, require_proof=True, rng=rng)
    return sampler.sample(*parameters, **options)


def against_peers():
    kappa = 10 ** rng.uniform(-1, 2, 10**6)
    ours, peer = timed(lambda: fresh(VON_MISES, kappa), lambda: rng.vonmises(0, kappa), repeat=7)
    yield "10⁶ von Mises, κ from 0.1 to 100", ours * 1e3, "`Generator.vonmises`", peer / ours

    p, b = rng.uniform(-3, 3, 10**5), 10 ** rng.uniform(-2, 2, 10**5)
    ours, peer = timed(
        lambda: fresh(stats.geninvgauss, p, b),
        lambda: stats.geninvgauss.rvs(p[:N_FOR_LOOP], b[:N_FOR_LOOP], random_state=rng),
        repeat=3,
    )
    ratio = peer * len(p) / N_FOR_LOOP / ours
    yield "10⁵ generalised inverse Gaussians", ours * 1e3, "`stats.geninvgauss.rvs`", ratio

    low = rng.uniform(-2, 6, 10**6)
    ours, peer = timed(
        lambda: fresh(rs.Normal(), support=(low, None)),
        lambda: stats.truncnorm.rvs(low, np.inf, random_state=rng),
        repeat=3,
    )
    yield "10⁶ normals above limits from -2 to 6", ours * 1e3, "`stats.truncnorm.rvs`", peer / ours


class NormalForSciPy:
    def pdf(self, x):
        return math.exp(-x * x / 2)

    def dpdf(self, x):
        return -x * self.pdf(x)


def one_row():
    """The peer is the cheapest that there is: a standard normal, in plain floats."""
    cases = {
        "von Mises": (VON_MISES, [10 ** rng.uniform(-1, 2, 10**5)]),
        "generalised inverse Gaussian": (
            stats.geninvgauss,
            [rng.uniform(-3, 3, 10**5), 10 ** rng.uniform(-2, 2, 10**5)],
        ),
    }
    for name, (target, parameters) in cases.items():
        sampler = rs.ConditionalSampler(target, rng=rng)
        sampler.sample(*(values[500:] for values in parameters))
        rows = np.transpose(parameters)[:500].tolist()
        ours, peer = timed(
            lambda rows=rows, sampler=sampler: [sampler.sample(*row) for row in rows],
            lambda rows=rows: [
                TransformedDensityRejection(NormalForSciPy(), random_state=rng) for _ in rows
            ],
            repeat=7,
        )
        yield name, ours / len(rows) * 1e6, peer / ours


def growth():
    for n in (10**6, 10**7):
        kappa = 10 ** rng.uniform(-1, 2, n)
        (seconds,) = timed(lambda kappa=kappa: fresh(VON_MISES, kappa), repeat=3)
        _, megabytes = peak_megabytes(lambda kappa=kappa: fresh(VON_MISES, kappa))
        yield "von Mises", f"{n:,}", seconds / n * 1e9, megabytes
    # No two of these rows can share a hat, so the cap on those kept comes into play.
    target = rs.Target.from_logpdf(lambda x, m: np.logaddexp(-(x**2), -((x - m) ** 2)))
    distance = rng.uniform(0, 1e10, 6000)
    (seconds,) = timed(lambda: fresh(target, distance), repeat=1)
    _, megabytes = peak_megabytes(lambda: fresh(target, distance))
    yield (
        "two modes up to 10¹⁰ apart",
        f"{len(distance):,}",
        seconds / len(distance) * 1e9,
        megabytes,
    )


def main():
    table(
        "One draw for each row, from a fresh sampler",
        ["rows", "ms", "peer", "× the peer"],
        against_peers(),
    )
    table(
        "A call for one row, from a sampler in use",
        ["family", "µs", "× building one TransformedDensityRejection"],
        one_row(),
    )
    table(
        "Time and memory by the number of rows",
        ["family", "rows", "ns a row", "MB beyond input and output"],
        growth(),
    )


if __name__ == "__main__":
    main()
