"""What works at run time passes a user's type checker."""

import os
import subprocess
import sys
from pathlib import Path

import rejsamp as rs

PROGRAM = """
import numpy as np
import rejsamp as rs

sampler, adaptive = rs.RejectionSampler(rs.Normal()), rs.AdaptiveRejectionSampler(rs.Normal())
sampler.sample(np.int32(5))
sampler.sample([2, 3])
sampler.sample(1e6)
sampler.sample((np.int64(2), 3))
sampler.batches(1e6, np.int64(1000))
sampler.spawn(np.int8(2))[0].to_dask([2, 3], chunks=-1)
adaptive.spawn(2)[0].hull.sample(1e3)
adaptive.trials(1e3)
rs.IndependenceMetropolisSampler(rs.Normal(), rs.Cauchy()).sample([2, 3])
rs.importance_sample(rs.Normal(), rs.Cauchy(), 1e4)
sampler.sample("five")
"""


def test_mypy_takes_the_sizes_that_numpy_takes_and_no_others(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", "program.py"]
    where = os.environ | {"MYPYPATH": str(Path(rs.__file__).parents[1])}
    output = subprocess.run(command, cwd=tmp_path, env=where, capture_output=True, text=True).stdout
    errors = [line.split(":")[1] for line in output.splitlines() if ": error:" in line]
    assert errors == [str(PROGRAM.count("\n"))], output
