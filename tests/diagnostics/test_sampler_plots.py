"""What the plots show, read back from their artists."""

import functools
import io
import subprocess
import sys

import attrs
import matplotlib
import numpy as np
import pytest
from inspected import RIGHT, Bell, normals, parabola
from matplotlib import colors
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
    main, histogram, ratio = figure_of("squeeze").axes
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
    x, share = artist(ratio, "target").get_data()
    assert share == pytest.approx(stats.norm.pdf(x) / stats.cauchy.pdf(x) / 1.520347, rel=1e-3)
    squeeze = artist(ratio, "squeeze").get_ydata()
    assert squeeze == pytest.approx(parabola(x) / stats.cauchy.pdf(x) / 1.520347, rel=1e-3)
    assert ratio.get_ylim()[0] == 0


def test_the_ratio_panel_parts_the_curves_of_a_tight_envelope():
    sampler = RIGHT["double well"]()
    sampler.sample(2_000_000)
    ratio = sampler.plot().axes[2]
    bottom, top = ratio.get_ylim()
    assert 0.9 < bottom < 1 < top
    x, f = artist(ratio, "target").get_data()
    squeeze = artist(ratio, "squeeze").get_ydata()
    body = np.abs(x) < 1.5
    assert np.median((1 - f)[body]) > 0.03 * (top - bottom)
    assert np.median((f - squeeze)[body]) > 0.03 * (top - bottom)
    assert dots(ratio, "rejected").shape[1] > 10


@pytest.mark.parametrize(
    ("name", "law"), [("two poles", stats.beta(0.5, 0.5)), ("cauchy", stats.cauchy())]
)
def test_the_histogram_lies_under_the_targets_bin_averages(name, law):
    averages, edges, _ = artist(figure_of(name).axes[1], "target, bin averages").get_data()
    assert averages == pytest.approx(np.diff(law.cdf(edges)) / np.diff(edges), rel=1e-4)


def test_bin_averages_of_a_target_too_rough_for_quadrature():
    target = rs.Target.from_pmf(lambda k: (k % 10 == 0) * np.exp(-k / 1e7), (0, np.inf))
    histogram = rs.RejectionSampler(target, rng=0).plot().axes[1]
    averages, edges, _ = artist(histogram, "target, bin averages").get_data()
    # The Kolmogorov-Smirnov bound for 10⁵ weighted points, at a false-alarm rate of 1e-5.
    exact = stats.expon(scale=1e7).cdf(edges[1:])
    assert np.cumsum(averages * np.diff(edges)) == pytest.approx(exact, abs=0.008)


def test_a_heavy_tail_at_a_huge_scale():
    assert rs.RejectionSampler(rs.Cauchy(0, 1e200), rng=0).plot().axes[1].get_yscale() == "log"


def test_many_weights_that_alternate_are_two_rows_of_dots():
    target = rs.Target.from_pmf(lambda k: 1 + 3 * (k % 2), (0, 4997))
    main, histogram, _ = rs.RejectionSampler(target, rng=0).plot().axes
    line = artist(main, "target")
    assert line.get_linestyle() == "None"
    assert set(line.get_ydata().round(6)) == {1, 4}
    averages = artist(histogram, "target, bin averages").get_data()[0]
    assert averages == pytest.approx(1 / 4998)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("squeeze", "Target: Normal(0, 1); proposal: Cauchy(0, 1)\nM = 1.520"),
        ("banana", "Target: banana; automatic envelope\nM = "),
        ("pareto", "Target: your pdf on (1, ∞); automatic"),
        ("poisson", "Target: SciPy's poisson(mu=4); proposal: SciPy's geom("),
        ("seldom accepted", "Target: Normal(0, 1) on (3, 6); proposal: Normal(0, 1)"),
        ("disk", "Target: Region; proposal: Product(Uniform(-1, 1), Uniform(-1, 1))\nM = 4"),
        ("adaptive", "Target: Bell; adaptive hull\nM = 3.528"),
        ("overflowing M", "M = exp(5001.33"),
    ],
)
def test_titles_name_the_target_the_proposal_and_M(name, words):
    assert words in figure_of(name).get_suptitle()


def test_the_envelope_and_the_rejected_points_differ_in_hue():
    main = figure_of("squeeze").axes[0]
    pair = artist(main, "envelope").get_color(), artist(main, "rejected").get_facecolor()[0]
    first, second = (colors.rgb_to_hsv(colors.to_rgb(colour))[0] for colour in pair)
    assert 0.15 < abs(first - second) < 0.85


@pytest.mark.parametrize("name", ["squeeze", "used hull", "disk"])
def test_a_figures_legend_is_inside_it_and_off_its_panels(name):
    if name == "used hull":
        sampler = rs.AdaptiveRejectionSampler(rs.Gamma(3), rng=0)
        sampler.sample(100_000)
    figure = sampler.plot() if name == "used hull" else figure_of(name)
    figure.draw_without_rendering()
    box = figure.legends[0].get_window_extent()
    assert 0 <= box.x0 < box.x1 <= figure.bbox.width
    assert not any(box.overlaps(ax.get_tightbbox()) for ax in figure.axes)


@pytest.mark.parametrize("name", ["squeeze", "cauchy"])
def test_the_legend_of_a_given_ax_is_above_the_envelope(name):
    ax = RIGHT[name]().plot(Figure(figsize=(4, 3)).add_subplot())
    peak = ax.transData.transform(artist(ax, "envelope").get_xydata())[:, 1].max()
    assert peak < ax.get_legend().get_window_extent().y0


def test_axes_take_the_targets_names_as_text():
    plane = rs.Target.from_logpdf(lambda mu, nu: -(mu**2) - nu**2, [(-5, 5)] * 2)
    main = rs.RejectionSampler(plane, normals(2), rng=0).plot().axes[0]
    assert (main.get_xlabel(), main.get_ylabel()) == ("mu", "nu")

    class Priced(rs.Target):
        support, names = [(0, 1)] * 3, ("a", r"$\nonsense{$", "c")

        def pdf(self, x):
            return x[..., 0]

    figure = rs.RejectionSampler(Priced(), rs.Product([rs.Uniform()] * 3), M=1, rng=0).plot()
    figure.draw_without_rendering()
    assert tuple(ax.get_xlabel() for ax in figure.axes[3:6]) == Priced.names
    assert figure.axes[1].get_ylabel() == Priced.names[1]


def test_heavy_tails_get_log_axes_and_light_ones_do_not():
    def scales(target):
        ax = rs.RejectionSampler(target, rng=0).plot(Figure().add_subplot())
        return ax.get_xscale(), ax.get_yscale()

    assert scales(rs.StudentT(3)) == ("asinh", "log")
    assert scales(stats.lognorm(1)) == ("log", "linear")
    assert scales(stats.zipf(2.5)) == ("linear", "log")
    assert scales(stats.laplace()) == scales(rs.Exponential()) == ("linear", "linear")
    assert scales(rs.Product([rs.Cauchy(), rs.Normal()])) == ("asinh", "linear")


def test_scales_suit_the_target():
    assert figure_of("double well").axes[0].get_xscale() == "linear"
    assert figure_of("pareto").axes[0].get_xscale() == "log"
    assert figure_of("cauchy").axes[0].get_yscale() == "log"
    assert figure_of("two poles").axes[0].get_ylim()[1] < 10
    assert figure_of("far").axes[0].get_xlabel() == "x − 1000000"
    assert figure_of("overflowing M").axes[0].get_ylabel() == "density / 1e2172"
    assert [ax.get_xlabel() for ax in figure_of("spike").axes] == ["x", "x − 37.3"] * 3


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
    assert len(figure_of("three axes").axes) == 6 + 1
    many = rs.RejectionSampler(normals(8), normals(8, 1.2), M=2.1, rng=0).plot()
    assert len(many.axes) == 21 + 1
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
    main, histogram, _ = sampler.plot().axes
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


def test_the_table_shows_bounds_on_log_z_that_hold():
    counts = rs.RejectionSampler(Bell()).diagnostics
    (row,) = (line for line in str(counts).splitlines() if "log Z bounds" in line)
    low, _, high = row.split()[-3:]
    exact = counts.log_normalizer_bounds
    assert float(low) <= exact[0] < np.log(2 * np.pi) / 2 < exact[1] <= float(high)
    assert float(high) - float(low) < 1.03 * (exact[1] - exact[0])
    assert high in counts._repr_html_()
    assert counts.as_dict()["log_normalizer_bounds"] == list(exact)
    open_below = attrs.evolve(counts, log_normalizer_bounds=(-np.inf, 1e300))
    assert "-inf to 1000" in str(open_below)
    assert open_below.as_dict()["log_normalizer_bounds"] == [None, 1e300]
    assert "bounds" not in str(rs.RejectionSampler(Bell(), effort=0).diagnostics)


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
