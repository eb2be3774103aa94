"""Univariate draws against a cdf: their moments, their shape and their tails.

But for the chi-square, each p-value is exact or an upper bound at any number of draws, since the
normal approximation is poor at one in a million.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import attrs
import numpy as np
from scipy import special

from ...arrays import Array
from ...errors import show
from ..quadrature import Quadrature
from . import binomial
from .report import LEVEL, Check, judged, skipped

_TAIL_RANKS = (1, 3, 10, 100, 1000)
_LEAST_IN_BIN = 100
_MOST_BINS = 200
# The rounding error in adding up a cdf or a moment.
_ROUNDING = 1e-12
# An error in the cdf hides faults if it is this share of the draws' own scatter.
_NOTICEABLE = 0.1


@attrs.frozen
class Law:
    """A cdf that is right to within ``error``."""

    cdf: Callable[[Array], Array]
    error: float
    integer: bool

    @classmethod
    def of(cls, quadrature: Quadrature, unresolved: float = 0.0) -> Law:
        """For draws that leave out an ``unresolved`` share of the mass."""
        return cls(quadrature.cdf, quadrature.error + unresolved + _ROUNDING, quadrature.integer)

    def bracket(self, x: Array) -> tuple[Array, Array]:
        """Bounds on P(X < x) from below and on P(X ≤ x) from above.

        A continuous draw was rounded, and one double may hold a noticeable mass beside a pole.
        """
        ends = (x - 1, x) if self.integer else (np.nextafter(x, -np.inf), np.nextafter(x, np.inf))
        return self.cdf(ends[0]) - self.error, self.cdf(ends[1]) + self.error


def check_moments(draws: Array, quadrature: Quadrature) -> list[Check]:
    """The mean and the variance, by Bernstein's inequality.

    That needs a bounded variable, so the draws and the density alike are clipped where one run in
    fifty has a draw. A moment is tested only if it hardly depends on what lies beyond.
    """
    n, nodes, weights = len(draws), quadrature.nodes, quadrature.weights
    ends = np.searchsorted(np.cumsum(weights), [0.01 / n, 0.5, 1 - 0.01 / n])
    low, median, high = nodes[np.minimum(ends, len(nodes) - 1)]
    if not low < high:
        return [skipped(name, "all the mass is at one point") for name in ("mean", "variance")]
    unit, log_odds = high / 2 - low / 2, math.log(2 / LEVEL)
    centre = median + unit * (weights @ ((np.clip(nodes, low, high) - median) / unit))
    grain = 0.0 if quadrature.integer else np.spacing(np.abs(nodes))
    checks = []
    for name, power in (("mean", 1), ("variance", 2)):
        whole, kept, nudged, seen = (
            ((x - centre) / unit) ** power
            for x in (nodes, *(np.clip(x, low, high) for x in (nodes, nodes + grain, draws)))
        )
        expected = weights @ kept
        variance, reach = weights @ (kept - expected) ** 2, np.abs(kept - expected).max()
        standard_error = math.sqrt(variance / n)
        if not weights @ np.abs(whole - kept) <= standard_error or (
            reach * log_odds / n > 8 * standard_error * math.sqrt(2 * log_odds)
        ):
            checks.append(skipped(name, "it is infinite, or rests on draws too rare to test it"))
            continue
        slack = 2 * reach * quadrature.error + weights @ np.abs(nudged - kept) + _ROUNDING
        gap = max(abs(seen.mean() - expected) - slack, 0.0)
        p_value = 2 * math.exp(-n * gap**2 / (2 * variance + 2 * reach * gap / 3)) if gap else 1.0
        origin, scale = (centre if power == 1 else 0.0), unit**power
        detail = _beside(
            origin + scale * seen.mean(), origin + scale * expected, scale * standard_error
        )
        checks.append(judged(name, p_value, detail))
    return checks


def _beside(seen: float, expected: float, error: float) -> str:
    """Both numbers, to the digits that the error leaves."""
    size = np.nan_to_num(np.log10(max(abs(seen), abs(expected))) - np.log10(error))
    digits = int(np.clip(size + 3, 2, 16))
    shown = 0.0 if abs(expected) < 1e-4 * error else expected
    return f"{seen:.{digits}g}, expected {shown:.{digits}g} ± {error:.2g}"


def check_law(draws: Array, law: Law, in_bins: bool = False) -> Iterator[Check]:
    """The shape and the tails."""
    if law.error > _NOTICEABLE / math.sqrt(len(draws)):
        reason = f"the cdf is known only to {law.error:.1g}, so a smaller fault would pass"
        yield skipped("fine detail", reason)
    ordered = np.sort(draws)
    yield check_bins(draws, law) if in_bins else check_distance(ordered, law)
    yield from check_tails(ordered, law)


def check_distance(ordered: Array, law: Law) -> Check:
    """Kolmogorov and Smirnov's distance, with the Dvoretzky-Kiefer-Wolfowitz bound on it."""
    n = len(ordered)
    # A cdf may be slow, and leaving out draws so close together loses a twentieth of the distance.
    ranks = np.arange(0, n, max(1, math.isqrt(n) // 8))
    below, above = law.bracket(ordered[ranks])
    gaps = np.maximum((ranks + 1) / n - above, below - ranks / n)
    distance = max(float(gaps.max()), 0.0)
    detail = f"the cdfs differ by {distance:.2g}, near x = {show(ordered[ranks[gaps.argmax()]])}"
    return judged("Kolmogorov-Smirnov", 2 * math.exp(-2 * n * distance**2), detail)


def check_bins(draws: Array, law: Law) -> Check:
    """Pearson's chi-square on integers. Draws that are set aside say where the bins may end."""
    name = "chi-square"
    pilot, draws = np.split(draws, [min(2000, len(draws) // 10)])
    n, candidates = len(draws), np.unique(np.concatenate([pilot - 1, pilot]))
    least = max(_LEAST_IN_BIN / n, 0.0 if len(candidates) <= _MOST_BINS else 1 / _MOST_BINS)
    ends, totals = [], [0.0]
    for end, total in zip(candidates, law.cdf(candidates), strict=True):
        if total - totals[-1] >= least and 1 - total >= least:
            ends.append(end)
            totals.append(total)
    if not ends:
        return skipped(name, f"there are not two bins that each expect {_LEAST_IN_BIN} draws")
    expected = n * np.diff([*totals, 1.0])
    observed = np.bincount(np.searchsorted(ends, draws), minlength=len(expected))
    gaps = np.maximum(np.abs(observed - expected) - 2 * n * law.error, 0.0)
    statistic = float((gaps**2 / expected).sum())
    detail = f"{statistic:.1f} on {len(ends)} degrees of freedom"
    # So far out, the approximation understates the p-value of a small bin about threefold.
    return judged(name, 4 * special.chdtrc(len(ends), statistic), detail)


def check_tails(ordered: Array, law: Law) -> list[Check]:
    """Whether the kth draw from each end is too far out, or not far enough."""
    n = len(ordered)
    ranks = np.array([k for k in _TAIL_RANKS if k <= n / 10])
    checks = []
    for name, x in (("lower tail", ordered[ranks - 1]), ("upper tail", ordered[n - ranks])):
        beyond, through = law.bracket(x)
        if name == "upper tail":
            beyond, through = 1 - through, 1 - beyond
        p_values = [
            2 * min(binomial.at_least(k, n, most), binomial.at_most(k - 1, n, least))
            for k, least, most in zip(ranks.tolist(), beyond, through, strict=True)
        ]
        i = int(np.argmin(p_values))
        seen = np.count_nonzero(ordered <= x[i] if name == "lower tail" else ordered >= x[i])
        expected = n * max(through[i] - law.error, 0.0)
        detail = f"{seen:,} at or beyond x = {show(x[i])}, expected {expected:,.1f}"
        checks.append(judged(name, len(ranks) * p_values[i], detail))
    return checks
