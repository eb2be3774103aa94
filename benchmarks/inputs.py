"""Given proposals, scalar code, truncation, tables and data, each against its usual rival."""

import functools
import math
from types import SimpleNamespace

import numpy as np
from scipy import special, stats
from scipy.stats import sampling
from timing import table, timed

import rejsamp as rs

N = 10**6


def plain_loop(pdf, draw, proposal_pdf, M, rng):
    """Rejection sampling as one would write it in NumPy, knowing M and the rate."""
    parts, n = [], 0
    while n < N:
        x = draw(rng, int((N - n) * M * 1.01) + 10)
        parts.append(x[rng.random(len(x)) * M * proposal_pdf(x) <= pdf(x)])
        n += len(parts[-1])
    return np.concatenate(parts)[:N]


def given_proposals():
    rng = np.random.default_rng(0)
    uniform = (rs.Uniform(0, 1), lambda rng, n: rng.random(n), lambda x: 1.0)
    cases = {
        "3x² under a uniform": (lambda x: 3 * x**2, (0, 1), *uniform),
        "beta(2.5, 6) under a uniform": (
            lambda x: 87.978 * x**1.5 * (1 - x) ** 5,
            (0, 1),
            *uniform,
        ),
        "normal under a Cauchy": (
            lambda x: np.exp(-x * x / 2) / math.sqrt(2 * math.pi),
            None,
            rs.Cauchy(),
            lambda rng, n: rng.standard_cauchy(n),
            lambda x: 1 / (math.pi * (1 + x * x)),
        ),
        "gamma(3) under an exponential": (
            lambda x: x**2 * np.exp(-x) / 2,
            (0, np.inf),
            rs.Exponential(3),
            lambda rng, n: rng.exponential(3, n),
            lambda x: np.exp(-x / 3) / 3,
        ),
    }
    for name, (pdf, support, proposal, *by_hand) in cases.items():
        target = rs.Target.from_pdf(pdf, support)
        build = functools.partial(rs.RejectionSampler, target, proposal, rng=0)
        sampler = build()
        arguments = (pdf, *by_hand, sampler.M, rng)
        ours, peer = timed(
            lambda s=sampler: s.sample(N), lambda a=arguments: plain_loop(*a), repeat=5
        )
        yield name, "a plain NumPy loop", ours * 1e3, peer / ours, timed(build)[0] * 1e3


def other_inputs():
    rng = np.random.default_rng(0)

    def scalar(x):
        return math.exp(-x * x / 2)

    tail = rs.as_target(stats.norm()).truncate(4, 6)
    weights = rng.random(1000)
    listed = rs.RejectionSampler(rs.Target.from_pmf(lambda k: weights[k], (0, 999)), rng=0)
    urn = sampling.DiscreteAliasUrn(weights, random_state=rng)
    in_tail = rs.RejectionSampler(tail, rng=0)
    cases = [
        (
            "scalar `math` density, with set-up",
            "NumericalInversePolynomial",
            lambda: rs.RejectionSampler(rs.Target.from_pdf(scalar), rng=0).sample(N),
            lambda: sampling.NumericalInversePolynomial(
                SimpleNamespace(pdf=scalar), random_state=rng
            ).rvs(N),
        ),
        (
            "normal on [4, 6]",
            "truncnorm.rvs",
            lambda: in_tail.sample(N),
            lambda: stats.truncnorm.rvs(4, 6, size=N, random_state=rng),
        ),
        ("1,000 integer weights", "DiscreteAliasUrn", lambda: listed.sample(N), lambda: urn.rvs(N)),
    ]
    for name, rival, *calls in cases:
        ours, peer = timed(*calls, repeat=15)
        yield name, rival, ours * 1e3, peer / ours


def logistic_posterior(n_rows):
    rng = np.random.default_rng(0)
    x = rng.normal(size=n_rows)
    y = rng.random(n_rows) < special.expit(0.8 * x)

    def logpdf(slope):
        z = slope[:, None] * x
        return np.sum(y * z - np.logaddexp(0, z), axis=1) - slope**2 / 2

    return rs.Target.from_logpdf(logpdf)


def noisy_table(n_rows):
    return rs.Tabulated(np.linspace(0, 1, n_rows), np.random.default_rng(0).random(n_rows))


def scaling():
    for name, make, n in (
        ("logistic posterior", logistic_posterior, 1000),
        ("Tabulated", noisy_table, 10**5),
    ):
        small, large = timed(
            *(
                lambda rows=rows, make=make: rs.RejectionSampler(
                    make(rows), require_proof=True
                ).sample(10)
                for rows in (n, 10 * n)
            ),
            repeat=3,
        )
        yield name, f"{n:,}", small, large / small


def main():
    header = ["case", "peer", "ms", "× peer"]
    table("10⁶ draws, given proposal", [*header, "set-up, ms"], given_proposals())
    table("10⁶ draws, other inputs", header, other_inputs())
    table(
        "Set-up with proof",
        ["target", "rows", "seconds", "ten times the rows: × time"],
        scaling(),
    )


if __name__ == "__main__":
    main()
