"""What the plots show, read back from their artists."""

import functools
import io
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from inspected import RIGHT, Bell, normals
from matplotlib import pyplot as plt
from matplotlib.figure import Figure
from scipy import stats

import rejsamp as rs

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def no_windows(monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: pytest.fail("a plot must not show itself"))
    yield
    plt.close("all")


@functools.cache
def figure_of(name):
    return RIGHT[name]().plot()


def artist(ax, label):
    return dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))[label]


def dots(ax, label):
    return np.asarray(artist(ax, label).get_offsets()).T


@pytest.mark.parametrize("name", RIGHT)
def test_each_kind_of_target_has_its_draws_in_view(name):
    figure = figure_of(name)
    assert isinstance(figure, Figure)
    ax = figure.axes[1 if name == "three axes" else 0]
    x, y = np.concatenate([c.get_offsets() for c in ax.collections if len(c.get_offsets()) > 100]).T
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    assert np.mean((left <= x) & (x <= right) & (bottom <= y) & (y <= top)) > 0.8
    # And they are not huddled at one side of it.
    across = (ax.transData + ax.transAxes.inverted()).transform(np.asarray(np.c_[x, y]))[:, 0]
    assert np.ptp(np.quantile(across, [0.01, 0.99])) > 0.2


def test_the_curves_and_the_dots_are_the_samplers():
    main, histogram = figure_of("squeeze").axes
    x, hat = artist(main, "envelope").get_data()
    assert hat == pytest.approx(1.520347 * stats.cauchy.pdf(x), rel=1e-3)
    assert artist(main, "target").get_ydata() == pytest.approx(stats.norm.pdf(x))
    assert artist(main, "squeeze").get_ydata().max() == pytest.approx(stats.norm.pdf(0), rel=1e-3)
    x, y = dots(main, "accepted")
    assert (y < stats.norm.pdf(x)).all()
    x, y = dots(main, "rejected")
    assert len(x) > 100
    assert ((y > stats.norm.pdf(x)) & (y < 1.522 * stats.cauchy.pdf(x))).all()
    heights, edges, _ = artist(histogram, "20,000 draws").get_data()
    assert heights == pytest.approx(np.diff(stats.norm.cdf(edges)) / np.diff(edges), abs=0.06)


def test_scales_suit_the_target():
    assert figure_of("double well").axes[0].get_xscale() == "linear"
    assert figure_of("pareto").axes[0].get_xscale() == "log"
    assert figure_of("cauchy").axes[0].get_yscale() == "log"
    assert figure_of("two poles").axes[0].get_ylim()[1] < 10
    assert figure_of("far").axes[0].get_xlabel() == "x − 1000000"
    assert figure_of("overflowing M").axes[0].get_ylabel() == "density / 1e2172"
    assert [ax.get_xlabel() for ax in figure_of("spike").axes] == ["x", "x − 37.3"] * 2


def test_integers_are_bars():
    bars = artist(figure_of("poisson").axes[0], "target")
    k = np.round([bar.get_x() + bar.get_width() / 2 for bar in bars])
    assert [bar.get_height() for bar in bars] == pytest.approx(stats.poisson.pmf(k, 4))
    assert set(range(11)) <= set(k)


def test_the_plane_and_above():
    main = figure_of("disk").axes[0]
    assert np.hypot(*dots(main, "accepted")).max() < 1 < np.hypot(*dots(main, "rejected")).min()
    outline = np.concatenate([path.vertices for path in main.collections[-1].get_paths()])
    assert np.hypot(*outline.T) == pytest.approx(1, abs=0.03)
    assert len(figure_of("three axes").axes) == 6
    many = rs.RejectionSampler(normals(8), normals(8, 1.2), M=2.1, rng=0).plot()
    assert len(many.axes) == 21
    assert "first 6 of 8" in many.texts[0].get_text()


def test_the_hulls_of_the_adaptive_sampler():
    main = figure_of("adaptive").axes[0]
    assert artist(main, "hull points").get_xdata().tolist() == [-1, 1.5]
    x, hat = artist(main, "envelope").get_data()
    assert np.log(hat) == pytest.approx(np.minimum(x + 0.5, 1.125 - 1.5 * x), abs=1e-6)


@pytest.mark.parametrize("name", ["spike", "poisson", "three axes", "adaptive"])
def test_a_given_ax_is_used_and_nothing_is_disturbed(name):
    sampler, twin, ax = RIGHT[name](), RIGHT[name](), Figure().add_subplot()
    assert sampler.plot(ax=ax) is ax
    assert dots(ax, "accepted").size > 100
    assert not plt.get_fignums()
    assert np.array_equal(sampler.sample(3000), twin.sample(3000))
    assert sampler.diagnostics == twin.diagnostics


def test_a_sampler_that_cannot_draw_is_still_pictured():
    sampler = rs.RejectionSampler(Bell(), rs.Cauchy(), max_proposals=10, rng=0)
    main, histogram = sampler.plot().axes
    assert dots(main, "rejected").size
    assert "BudgetError" in histogram.texts[0].get_text()
    hopeless = rs.RejectionSampler(rs.Normal().truncate(8, 9), rs.Normal(), rng=0)
    assert "too low" in hopeless.plot().axes[1].texts[0].get_text()


def test_a_users_name_is_not_read_as_mathematics():
    class Priced(Bell):
        def __repr__(self):
            return r"from $\nonsense{ to $5"

    figure = rs.RejectionSampler(Priced(), rng=0).plot()
    figure.savefig(io.BytesIO(), dpi=20)
    assert r"$\nonsense{ to $5" in figure.texts[0].get_text()


def test_the_history():
    sampler = rs.RejectionSampler(rs.Normal(), rs.Cauchy(), rng=0)
    assert "Too few" in sampler.diagnostics.plot().texts[0].get_text()
    sampler.sample(20_000)
    counts, ax = sampler.diagnostics, Figure().add_subplot()
    assert counts.plot(ax) is ax
    assert np.array_equal(artist(ax, "in each window").get_data()[0], counts.acceptance_history)
    assert artist(ax, "theory").get_ydata()[0] == pytest.approx(0.657745, rel=1e-3)
    assert artist(ax, "so far").get_ydata()[-1] == pytest.approx(counts.acceptance_rate, abs=0.005)


def test_the_history_with_no_theory():
    sampler = RIGHT["adaptive"]()
    sampler.sample(2000)
    assert sampler.diagnostics.plot().get_legend_handles_labels()[1] == ["in each window", "so far"]


def test_without_matplotlib_the_extra_is_named(monkeypatch):
    for module in ("matplotlib", "matplotlib.pyplot"):
        monkeypatch.setitem(sys.modules, module, None)
    sampler = RIGHT["double well"]()
    for plot in (sampler.plot, sampler.diagnostics.plot):
        with pytest.raises(ImportError, match="'plot' extra"):
            plot()


def test_verify_needs_neither_matplotlib_nor_scipy_stats():
    code = (
        "import sys, rejsamp as rs; assert rs.RejectionSampler(rs.Normal(), rng=0).verify(500); "
        "print(sorted({'matplotlib', 'scipy.stats'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
