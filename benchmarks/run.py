"""Every benchmark, beside its peers, on one thread unless it says otherwise."""

import importlib
import os
import platform

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

versions = [
    f"{name} {importlib.import_module(name).__version__}" for name in ("numpy", "scipy", "numba")
]
print(f"Python {platform.python_version()}, {', '.join(versions)}, {os.cpu_count()} cores")
print("A figure under × is the peer's time over ours: above 1, rejsamp is faster.")
for name in ("line", "inputs", "memory", "dimensions", "conditionals", "catalogue", "long_run"):
    importlib.import_module(name).main()
