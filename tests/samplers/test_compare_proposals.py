"""compare_proposals against closed forms."""

import math

import pytest
from inspected import Bell, Liar, disk, square
from scipy import stats

import rejsamp as rs


def test_rows_are_best_first_and_failures_have_reasons():
    cauchy = stats.cauchy()
    given = [rs.Normal(0, 0.5), rs.Normal(0, 3), rs.Exponential(), cauchy, stats.poisson(2), None]
    table = rs.compare_proposals(Bell(), given)
    assert len(table) == 6
    assert [row.name for row in table[:2]] == ["automatic", "Cauchy(loc=0.0, scale=1.0)"]
    assert table[1].proposal is cauchy
    assert [row.acceptance_rate for row in table[1:3]] == pytest.approx([0.657745, 1 / 3], rel=1e-3)
    assert math.isclose(table[2].M, 3 * math.sqrt(2 * math.pi), rel_tol=1e-3)
    assert table[2].log_M == pytest.approx(math.log(table[2].M))
    assert {(row.guarantee, row.reason) for row in table[:3]} == {("proven", "")}
    for row, cause in zip(table[3:], ["No finite M", "does not cover", "integers"], strict=True):
        assert cause in row.reason
        assert row.reason in str(table)
        assert (row.M, row.acceptance_rate, row.guarantee) == (math.inf, 0, None)


def test_names_stay_text():
    table = rs.compare_proposals(Bell(), {"<i>": rs.Normal(0, 0.5), "a & b": rs.Cauchy()})
    assert table["a & b"] is table[0]
    assert "<i>" in str(table)
    assert "<i>" not in table._repr_html_()
    assert "a &amp; b" in table._repr_html_()


def test_an_M_that_overflows():
    target = rs.Target.from_logpdf(lambda x: 5000 - x**2 / 2)
    table = rs.compare_proposals(target, [rs.Normal(0, 2), rs.Cauchy()])
    assert [row.acceptance_rate for row in table] == pytest.approx([0.657745, 0.5], rel=1e-3)
    assert "exp(5001.33" in str(table)


def test_in_the_plane_the_integral_is_estimated():
    table = rs.compare_proposals(disk(), [rs.Product([rs.Uniform(-2, 2)] * 2), square()])
    rates = [row.acceptance_rate for row in table]
    assert rates == pytest.approx([math.pi / 4, math.pi / 16], rel=0.01)


def test_an_impossible_rate_does_not_win():
    heavy = Liar(rs.Cauchy(), rs.Cauchy(), 2)
    table = rs.compare_proposals(Bell(), [heavy, rs.Cauchy()])
    assert table[-1].proposal is heavy
    assert "not normalised" in table[-1].reason


def test_bad_arguments():
    with pytest.raises(TypeError, match="list or a dict"):
        rs.compare_proposals(Bell(), rs.Cauchy())
    with pytest.raises(ValueError, match="at least one"):
        rs.compare_proposals(Bell(), [])
    with pytest.raises(TypeError, match="as a target"):
        rs.compare_proposals(math.exp, [rs.Cauchy()])
