"""Sums of awkward parts in two dimensions: is every part drawn with its weight?"""

import collections
import sys
import time
from pathlib import Path

from timing import table

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from plane_sums import outcome

KINDS = ("proven", "estimated", "refused", "wrong")


def main(n_sums=200):
    start = time.perf_counter()
    tally = collections.Counter(outcome(1000 + i).partition(":")[0] for i in range(n_sums))
    row = [n_sums, *(tally[kind] for kind in KINDS), (time.perf_counter() - start) / n_sums]
    table("Sums of two or three parts in the plane", ["sums", *KINDS, "seconds for each"], [row])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
