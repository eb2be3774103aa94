import tracemalloc

import numpy as np
import pytest
from checks import assert_counts, assert_law, grid_cdf
from scipy import stats

from rejsamp.distributions import Histogram, KernelDensity, Tabulated

X = np.array([0.0, 1, 2, 3, 3.5, 5, 6])
Y = np.array([2.0, 2, 0, 0, 4, 1, 0])
DATA = np.random.default_rng(0).gamma(2, size=(60, 2)) @ [[1, 0.5], [0, 2]]


def test_table_with_level_and_zero_stretches():
    cdf = grid_cdf(lambda x: np.log(np.interp(x, X, Y)), 0, 6)
    table = Tabulated(X, Y)
    draws = table.sample(50_000, 0)
    assert_law(draws, cdf)
    assert not np.any((draws > 2) & (draws < 3))
    np.testing.assert_allclose(table.cdf(draws), cdf(draws), atol=1e-8)
    with pytest.raises(AssertionError):
        assert_law(Histogram(np.diff(cdf(X)), X).sample(50_000, 0), cdf)


def test_mean_of_a_narrow_table():
    assert Tabulated([0.2, 0.25, 0.3], [1, 3, 2]).mean == pytest.approx(0.253704, abs=1e-6)


@pytest.mark.parametrize(
    "rows", [[6, 5, 4, 3, 2, 1, 0], [3, 0, 6, 1, 5, 2, 4], [0, 1, 1, 2, 3, 4, 5, 6, 0]]
)
@pytest.mark.parametrize("factor", [1e-310, 1, 4e307])
def test_order_repeated_rows_and_units_change_nothing(rows, factor):
    x = np.linspace(-1, 7, 33)
    table = Tabulated(X[rows].tolist(), Y[rows] * factor)
    np.testing.assert_allclose(table.pdf(x), np.interp(x, X, Y, 0, 0) / 8.25)


def test_pandas_columns_are_read_by_position():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame({"x": X, "y": Y}, index=np.arange(7)[::-1])
    assert Tabulated(frame.x, frame.y) == Tabulated(X, Y)
    assert KernelDensity(frame) == KernelDensity(np.stack([X, Y], axis=1))
    with pytest.raises(ValueError, match="y must be finite, got nan at index 1"):
        Tabulated([0, 1], pd.Series([1, None], dtype="Int64"))


def test_inputs_are_copied():
    x, y = X.copy(), Y.copy()
    made = [Tabulated(x, y), Histogram(y[1:], x), KernelDensity(x)]
    x *= 2
    y[:] = 1
    fresh = [Tabulated(X, Y), Histogram(Y[1:], X), KernelDensity(X)]
    assert [density.pdf(1.5) for density in made] == [density.pdf(1.5) for density in fresh]


def test_a_million_rows():
    x = np.linspace(-8, 8, 10**6)
    y = np.exp(-(x**2) / 2)
    for density in (Tabulated(x, y), Histogram(y[1:] + y[:-1], x)):
        assert density.var == pytest.approx(1)
        assert_law(density.sample(10_000, 0), stats.norm.cdf)


def test_histogram_counts_are_masses():
    counts, edges = np.array([1, 0, 1, 2]), np.array([0, 1, 2, 12, 12.5])
    for histogram in (Histogram(counts, edges), Histogram(counts[::-1], edges[::-1])):
        np.testing.assert_allclose(histogram.pdf([0.5, 1.5, 5, 12.2]), [0.25, 0, 0.025, 1])
        assert_counts(np.histogram(histogram.sample(20_000, 0), edges)[0], counts)


def test_histogram_draws_do_not_round_into_an_empty_bin():
    histogram = Histogram([1, 0], 2.0**53 + np.array([0, 4, 8]))
    assert np.all(histogram.pdf(histogram.sample(1000, 0)) > 0)


@pytest.mark.parametrize("data", [DATA[:, 0], DATA], ids=["1-d", "2-d"])
@pytest.mark.parametrize("weights", [None, np.arange(60) % 4], ids=["equal", "weighted"])
def test_kernel_density_matches_scipy(data, weights):
    ours, oracle = KernelDensity(data, weights=weights), stats.gaussian_kde(data.T, weights=weights)
    draws = ours.sample(20_000, 0)
    assert draws.shape == (20_000, *data.shape[1:])
    np.testing.assert_allclose(ours.pdf(draws[:3000]), oracle.pdf(draws[:3000].T))
    assert ours.logpdf(np.full(data.shape[1:], np.inf)) == -np.inf
    spread = np.cov(data.T, aweights=weights, ddof=0) + oracle.covariance
    np.testing.assert_allclose(ours.var, np.diag(spread))
    np.testing.assert_allclose(ours.mean, np.average(data, axis=0, weights=weights))

    direction = np.array([1.0, -1.0])[: oracle.d]
    kernels = stats.norm(
        direction @ oracle.dataset, (direction @ oracle.covariance @ direction) ** 0.5
    )
    cdf = lambda x: kernels.cdf(x[:, None]) @ oracle.weights
    assert_law(draws.reshape(20_000, -1) @ direction, cdf)
    if data.ndim == 1:
        np.testing.assert_allclose(ours.cdf(draws[:100]), cdf(draws[:100]))
    else:
        assert not hasattr(ours, "cdf")


def test_bandwidth_is_a_standard_deviation_or_a_covariance():
    expected = stats.norm.pdf([1, 1], scale=[2, 3]).prod()
    for bandwidth in ([2, 3], [[4, 0], [0, 9]]):
        assert KernelDensity([[0, 0]], bandwidth).pdf([1, 1]) == pytest.approx(expected)


def test_kernel_density_is_evaluated_in_bounded_memory():
    density, x = KernelDensity(np.linspace(0, 1, 3000)), np.linspace(0, 1, 3000)
    tracemalloc.start()
    try:
        density.logpdf(x)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 5e6  # all the terms at once would take 72 MB


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Tabulated([0, 1, 2], [1, np.nan, 1]), "y must be finite, got nan at index 1"),
        (lambda: Tabulated([2, 1, 0], [1, 1, -1]), "y must not be negative, got -1.0 at index 2"),
        (lambda: Tabulated([0, np.inf], [1, 1]), "x must be finite, got inf at index 1"),
        (lambda: Tabulated([0, 1], np.ma.array([1, 1], mask=[0, 1])), "nan at index 1"),
        (lambda: Tabulated([0, 1], [0, 0]), "y must not all be zero"),
        (lambda: Tabulated([0, 1, 2], [1, 1]), "same length, got 3 and 2"),
        (lambda: Tabulated([1], [1]), "two distinct points"),
        (lambda: Tabulated([1, 0, 1], [1, 1, 2]), "x = 1.0 at index 0 and at index 2"),
        (lambda: Tabulated([-1e308, 1e308], [1, 1]), "doubles can hold"),
        (lambda: Histogram([1, 1], [0, 1]), "one more than its counts"),
        (lambda: Histogram([1, 1, 1], [0, 2, 1, 3]), "got 1.0 after 2.0 at index 2"),
        (lambda: Histogram([1, 1], [0, 0, 1]), "strictly"),
        (lambda: Histogram([1, -2], [0, 1, 2]), "counts must not be negative.*index 1"),
        (lambda: KernelDensity([]), "must not be empty"),
        (lambda: KernelDensity([[0, 1], [np.nan, 2]]), r"nan at index \(1, 0\)"),
        (lambda: KernelDensity([0.1] * 7), "give a bandwidth"),
        (lambda: KernelDensity(DATA.T), "one observation a row"),
        (lambda: KernelDensity(np.outer(X, [1, 3])), "every direction"),
        (lambda: KernelDensity(X, -1), "bandwidth must be positive"),
        (lambda: KernelDensity(X, weights=[1, 2]), "one for each of 7 observations"),
    ],
)
def test_bad_data(make, message):
    with pytest.raises(ValueError, match=message):
        make()
