"""Every example runs, and its results agree with the theory that it prints beside them."""

import re
import runpy
import subprocess
import sys
from decimal import Decimal
from math import pi, sqrt
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot as plt

matplotlib.use("agg")

EXAMPLES = sorted((Path(__file__).parents[1] / "examples").glob("*.py"))
# With about fifty random results, a false alarm has probability below 1e-5 in all.
STANDARD_ERRORS_ALLOWED = 5.3
# Of the theory, for an example that has no entry below.
DEFAULT_TOLERANCE = 0.01


def rate(p, n_accepted):
    """The standard error of an acceptance rate."""
    return p * sqrt((1 - p) / n_accepted)


def mean(deviation, n):
    return deviation / sqrt(n)


# For each row of an example's table, the standard error of each result in it; 0 if it is exact.
STANDARD_ERRORS = {
    "bayesian_evidence": [mean(0.124, 5e5), 0, sqrt(0.58 / 5e5)],
    "buffon_needle": [rate(2 / pi, 1e6), pi * sqrt((1 - 2 / pi) / 1e6), mean(0.223, 1e6)],
    "classic_method": [rate(2 / 3, 2e5), 7.52 * rate(2 / 3, 2e5), mean(0.433, 3e5)],
    "custom_classes": [0, rate(pi / 4, 2e5), mean(0.25, 2e5)],
    "dask_cluster": [mean(0.369, 4e6)],
    "disk_and_ball": [4 * rate(pi / 4, 5e5), *(rate(p, 4e3) for p in (0.52, 0.165, 0.016, 0.0025))],
    "gibbs_poisson": [0.004, 0.006, 0.009, 0.005, 0.004, 0.0025, 0.0025, 0.004, 0.0013, 0.0018],
    "hidden_mode": [mean(0.5, 2e5), mean(0.71, 1e5)],
    # Evaluations a draw include the audit of one in 512 of the squeezed draws.
    "normal_from_cauchy": [0, *[rate(0.658, 5e5), mean(1.2, 5e5)] * 2, mean(0.23, 5e5)],
    "quickstart": [mean(2.05, 1e6), mean(0.463, 1e6)],
    "tabulated_spectrum": [mean(20, 5e5), mean(17, 5e5), rate(0.517, 5e5)],
    "tail_truncation": [
        (mean(deviation, 2e5), rate(p, 2e5))
        for deviation, p in [(0.45, 0.876), (0.22, 0.975), (0.1, 0.995), (0.034, 0.9994)]
    ],
    "von_mises": [rate(p, 5e4) for p in (0.645, 0.466, 0.309, 0.184, 0.128, 0.04, 0.0126)],
}
# The places, among the numbers that end a row, of a result and of its theory.
COLUMNS = {
    "gibbs_poisson": [(-3, -1)],
    "tail_truncation": [(1, 2), (4, 5)],
    "von_mises": [(1, 2)],
}


def table_rows(output):
    """The numbers that end each row of the first table, with the digits that were printed."""
    table = re.search(r"(?:theory|quadrature).*\n((?:.+\n)+)", output)[1]
    ends = (re.search(r"(?: +-?\d[\d.e+-]*)+$", row) for row in table.splitlines())
    return [[Decimal(number) for number in end[0].split()] for end in ends]


def assert_agrees_with_theory(name, output):
    rows, columns = table_rows(output), COLUMNS.get(name, [(-2, -1)])
    for row, errors in zip(rows, STANDARD_ERRORS.get(name, [None] * len(rows)), strict=True):
        errors = errors if isinstance(errors, tuple) else (errors,)
        for (i, j), error in zip(columns, errors, strict=True):
            result, theory = float(row[i]), float(row[j])
            rounding = 1.001 * 10.0 ** row[i].as_tuple().exponent
            if error is None:
                allowed = DEFAULT_TOLERANCE * abs(theory)
            else:
                allowed = STANDARD_ERRORS_ALLOWED * error
            assert abs(result - theory) <= allowed + rounding, row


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
    assert_agrees_with_theory(path.stem, output)
    assert "FAILED" not in output
    figures = re.findall(r'savefig\("(.+?)"', source)
    assert sorted(file.name for file in tmp_path.iterdir()) == sorted(figures)


def test_a_poor_value_of_pi_is_not_taken():
    table = "result theory\ncross 0.6366 0.6366\npi {} 3.1416\nsin 0.7854 0.7854\n"
    assert_agrees_with_theory("buffon_needle", table.format("3.1440"))
    with pytest.raises(AssertionError, match=r"3\.1550"):
        assert_agrees_with_theory("buffon_needle", table.format("3.1550"))
