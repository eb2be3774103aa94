"""Draws on a Dask cluster. They are the same draws as on one core, whoever computes them."""

import numpy as np
from dask.distributed import Client, LocalCluster
from scipy import special

import rejsamp as rs

SIZE = 4_000_000


def new_sampler():
    return rs.RejectionSampler(rs.Target.from_logpdf(lambda x: -(x**4)), rng=0)


# The workers import this file, and must not start clusters of their own.
if __name__ == "__main__":
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        # The scheduler serves its status even with no dashboard: let it take any free port.
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )
    with cluster, Client(cluster) as client:
        # Lazily: each chunk is made and reduced on a worker, and only the sums come back.
        lazy = new_sampler().to_dask(SIZE, chunks=2**20)
        second_moment = (lazy**2).mean().compute()
        # Or at once, into one array here.
        gathered = new_sampler().sample(SIZE, workers=client.get_executor())

    print(f"{'':<8}{'result':>8}{'theory':>8}")
    print(f"{'E x^2':<8}{second_moment:8.4f}{special.gamma(3 / 4) / special.gamma(1 / 4):8.4f}")
    same = np.array_equal(gathered, new_sampler().sample(SIZE))
    print(f"\nThe same draws as on one core: {same}")
