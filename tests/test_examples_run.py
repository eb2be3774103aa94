"""Every example runs, and its results agree with the theory that it prints beside them."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot as plt

matplotlib.use("agg")

EXAMPLES = sorted((Path(__file__).parents[1] / "examples").glob("*.py"))
# The places, among the numbers that end a row, of a result and of its theory.
COLUMNS = {
    "gibbs_poisson": [(-3, -1)],
    "tail_truncation": [(1, 2), (4, 5)],
    "von_mises": [(1, 2)],
}


def table_rows(output):
    """The numbers that end each row of the first table."""
    table = re.search(r"(?:theory|quadrature).*\n((?:.+\n)+)", output)[1]
    ends = (re.search(r"(?: +-?\d[\d.e+-]*)+$", row) for row in table.splitlines())
    return [[float(number) for number in end[0].split()] for end in ends]


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_example(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    source = path.read_text(encoding="utf-8")
    if "LocalCluster" in source:
        # Its workers import the main script, so it has to be one.
        output = subprocess.check_output([sys.executable, path], text=True, timeout=120)
        assert "as on one core: True" in output
    else:
        runpy.run_path(str(path), run_name="__main__")
        plt.close("all")
        output = capsys.readouterr().out
    for row in table_rows(output):
        for result, theory in COLUMNS.get(path.stem, [(-2, -1)]):
            # About five standard errors of the least precise row.
            tolerance = {"abs": 0.04} if path.stem == "gibbs_poisson" else {"rel": 0.08}
            assert row[result] == pytest.approx(row[theory], **tolerance)
    assert "FAILED" not in output
    figures = re.findall(r'savefig\("(.+?)"', source)
    assert sorted(file.name for file in tmp_path.iterdir()) == sorted(figures)
