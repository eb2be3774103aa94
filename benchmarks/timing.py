"""What the benchmarks share: timing against peers, and printing."""

import contextlib
import os
import statistics
import time


def timed(*functions, repeat=25, warm=False):
    """The median time of each function. They take turns, so that drift hits them alike.

    Each then finds the caches full of the others' data. With ``warm`` it is first called twice
    untimed, as it would have been in a loop.
    """
    times = [[] for _ in functions]
    for _ in range(repeat):
        for i, function in enumerate(functions):
            for _ in range(2 * warm):
                function()
            start = time.perf_counter()
            function()
            times[i].append(time.perf_counter() - start)
    return [statistics.median(taken) for taken in times]


@contextlib.contextmanager
def kernel(name):
    os.environ["REJSAMP_KERNEL"] = name
    try:
        yield
    finally:
        del os.environ["REJSAMP_KERNEL"]


def table(title, header, rows):
    """Print a Markdown table, a row as soon as it is measured."""
    print(f"\n### {title}\n\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |", flush=True)
