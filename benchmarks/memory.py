"""Peak memory beyond the output, by tracemalloc, which sees NumPy's arrays."""

import tracemalloc

import numpy as np
from inputs import logistic_posterior
from timing import kernel, table

import rejsamp as rs


def peak_megabytes(function):
    """The function's result, and the most memory that it held beyond an array that it returns."""
    tracemalloc.start()
    try:
        result = function()
        return result, (tracemalloc.get_traced_memory()[1] - getattr(result, "nbytes", 0)) / 1e6
    finally:
        tracemalloc.stop()


def rows():
    well = rs.Target.from_logpdf(lambda x: 3 * x**2 - x**4)
    cases = [
        ("automatic", rs.RejectionSampler(well), 10**7),
        ("automatic", rs.RejectionSampler(well), 10**8),
        (
            "integers",
            rs.RejectionSampler(rs.Target.from_pmf(lambda k: k**-2.5, (1, np.inf))),
            10**7,
        ),
        ("normal under a Cauchy", rs.RejectionSampler(rs.Normal(), rs.Cauchy()), 10**7),
        ("normal under a Cauchy", rs.RejectionSampler(rs.Normal(), rs.Cauchy()), 10**8),
        (
            "normal on [4, 6] under a normal",
            rs.RejectionSampler(rs.Normal().truncate(4, 6), rs.Normal()),
            10**3,
        ),
    ]
    for name, sampler, n in cases:
        extra = peak_megabytes(lambda sampler=sampler, n=n: sampler.sample(n))[1]
        yield name, f"{n:,}", sampler.diagnostics.acceptance_rate, extra
    sampler, extra = peak_megabytes(lambda: rs.RejectionSampler(logistic_posterior(10_000)))
    yield "logistic posterior on 10,000 rows", "set-up", "-", extra


def main():
    with kernel("numpy"):
        table("Memory beyond the output", ["case", "draws", "acceptance", "MB"], rows())


if __name__ == "__main__":
    main()
