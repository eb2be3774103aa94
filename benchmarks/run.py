"""Every benchmark, or those that are named, each in a fresh process and on one thread."""

import os
import platform
import subprocess
import sys
from pathlib import Path

import numpy as np
import scipy

import rejsamp as rs

BENCHMARKS = [
    "line", "inputs", "styles", "memory", "limits", "dimensions", "posteriors",
    "varying_parameters", "conditionals", "catalogue", "idioms", "whole_support", "plane_support",
    "long_run",
]  # fmt: skip


def main(names):
    print(
        f"Python {platform.python_version()}, NumPy {np.__version__}, SciPy {scipy.__version__}, "
        f"{os.cpu_count()} cores, the {rs.active_kernel()} kernel"
    )
    print("A figure under × is the peer's time over ours: above 1, rejsamp is faster.", flush=True)
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    for name in names or BENCHMARKS:
        script = Path(__file__).with_name(f"{name}.py")
        subprocess.run([sys.executable, script], env=environment, check=True)


if __name__ == "__main__":
    main(sys.argv[1:])
