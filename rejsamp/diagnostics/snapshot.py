"""The immutable view of a sampler's counts."""

from __future__ import annotations

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal, localcontext
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from ..arrays import Array, exp
from ..engine.counts import Counts
from .plots.history import plot_history
from .tables import html_table, text_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Bounds are printed as if they were at least this far apart, with room for any double's digits.
_LEAST_GAP, _DIGITS = 1e-6, 320


def _read_only(values: Any) -> Array:
    array = np.array(values)
    array.flags.writeable = False
    return array


def _comparable(value: Any) -> Any:
    """NaN, which stands for 'no draws yet', has to equal itself."""
    return None if isinstance(value, float) and math.isnan(value) else value


def _plain(value: Any) -> Any:
    """JSON has no infinity, which is the lower bound on log Z where there is no squeeze."""
    if isinstance(value, list):
        return [item if math.isfinite(item) else None for item in value]
    return _comparable(value)


@attrs.frozen(kw_only=True)
class Diagnostics:
    """A sampler's counts at one moment, as ``sampler.diagnostics`` gives them.

    It is immutable, and prints as a table. Rates are NaN until there are draws.

    Attributes
    ----------
    n_accepted : int
        Draws handed to the user.
    n_proposed : int
        Proposals examined to get them. The unused rest of a batch is not counted.
    n_rejected : int
        ``n_proposed - n_accepted``.
    n_evaluations, n_setup_evaluations : int
        Points or cells at which the target was evaluated, in all and during set-up.
    n_squeezed : int
        Draws accepted by the squeeze alone.
    acceptance_rate : float
        ``n_accepted / n_proposed``.
    theoretical_rate : float or None
        Z/M, with the target's integral Z known or computed apart from the counts.
    efficiency_ratio : float or None
        ``acceptance_rate / theoretical_rate``: near 1 when all is well.
    acceptance_history, history_edges : ndarray
        The rate in successive windows of proposals, and ``n_proposed`` at the end of each.
    max_ratio : float
        The largest f/(M·g) seen.
    log_normalizer, log_normalizer_error : float
        The estimate of log Z from the counts, and its standard error.
    log_normalizer_bounds : (float, float) or None
        Bounds on log Z over the sampler's ``domain``, from the areas of a proven squeeze and hat.
        They need no draws.

    Examples
    --------
    >>> import numpy as np
    >>> import rejsamp as rs
    >>> sampler = rs.RejectionSampler(rs.Target.from_pdf(np.sin, (0, np.pi)), rng=0)
    >>> draws = sampler.sample(100_000)
    >>> counts = sampler.diagnostics
    >>> counts.n_accepted, round(counts.efficiency_ratio, 2)
    (100000, 1.0)
    >>> low, high = counts.log_normalizer_bounds
    >>> bool(low < np.log(2) < high)
    True
    """

    n_accepted: int
    n_proposed: int
    n_evaluations: int
    n_setup_evaluations: int
    n_squeezed: int
    acceptance_rate: float = attrs.field(eq=_comparable)
    theoretical_rate: float | None
    acceptance_history: Array = attrs.field(converter=_read_only, eq=tuple, repr=False)
    history_edges: Array = attrs.field(converter=_read_only, eq=tuple, repr=False)
    max_ratio: float
    log_normalizer: float = attrs.field(eq=_comparable)
    log_normalizer_error: float = attrs.field(eq=_comparable)
    log_normalizer_bounds: tuple[float, float] | None = None

    @property
    def n_rejected(self) -> int:
        """Proposals examined and not accepted."""
        return self.n_proposed - self.n_accepted

    @property
    def efficiency_ratio(self) -> float | None:
        """``acceptance_rate / theoretical_rate``: near 1 when all is well."""
        if not self.theoretical_rate or not self.n_proposed:
            return None
        return self.acceptance_rate / self.theoretical_rate

    def as_dict(self) -> dict[str, Any]:
        """Every attribute as a plain value, ready for JSON.

        Returns
        -------
        dict
            Arrays and pairs are lists. What is not known yet is None.

        Examples
        --------
        >>> import rejsamp as rs
        >>> counts = rs.RejectionSampler(rs.Normal(), rs.Cauchy()).diagnostics.as_dict()
        >>> counts["n_accepted"], counts["acceptance_rate"], round(counts["theoretical_rate"], 2)
        (0, None, 0.66)
        """
        names = [field.name for field in attrs.fields(type(self))]
        values = {name: getattr(self, name) for name in (*names, "n_rejected", "efficiency_ratio")}
        return {name: _plain(np.asarray(value).tolist()) for name, value in values.items()}

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the acceptance history against the theoretical rate. It needs the ``plot`` extra.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.

        Returns
        -------
        matplotlib.axes.Axes

        Raises
        ------
        ImportError
            If Matplotlib is not installed.

        Examples
        --------
        >>> import rejsamp as rs
        >>> from matplotlib.figure import Figure
        >>> sampler = rs.RejectionSampler(rs.Normal(), rs.Cauchy(), rng=0)
        >>> draws = sampler.sample(10_000)
        >>> sampler.diagnostics.plot(Figure().add_subplot()).get_ylabel()
        'acceptance rate'
        """
        return plot_history(self.acceptance_history, self.history_edges, self.theoretical_rate, ax)

    def _repr_html_(self) -> str:
        return html_table("Diagnostics", self._rows())

    def _rows(self) -> list[tuple[str, str]]:
        def number(value: float | None) -> str:
            return "unknown" if _comparable(value) is None else f"{value:.6g}"

        estimate = number(self.log_normalizer)
        if not math.isnan(self.log_normalizer_error):
            estimate += f" ± {self.log_normalizer_error:.2g}"
        rows = [
            ("accepted", f"{self.n_accepted:,} ({self.n_squeezed:,} by the squeeze)"),
            ("rejected", f"{self.n_rejected:,}"),
            ("proposed", f"{self.n_proposed:,}"),
            ("evaluations", f"{self.n_evaluations:,} ({self.n_setup_evaluations:,} in set-up)"),
            ("acceptance rate", number(self.acceptance_rate)),
            ("theoretical rate", number(self.theoretical_rate)),
            ("efficiency ratio", number(self.efficiency_ratio)),
            ("max ratio", number(self.max_ratio)),
            ("log normalizer", estimate),
        ]
        if self.log_normalizer_bounds is not None:
            rows.append(("log Z bounds", _interval(*self.log_normalizer_bounds)))
        return rows

    def __str__(self) -> str:
        return "\n".join(["Diagnostics", *text_table(self._rows(), "  ")])


def _interval(low: float, high: float) -> str:
    """Bounds on log Z to about three digits of their gap, rounded outwards so that they hold."""
    gap = high - low if math.isfinite(high - low) else 1.0
    places = max(0, 2 - math.floor(math.log10(max(gap, _LEAST_GAP))))
    unit = Decimal(10) ** -places
    with localcontext(prec=_DIGITS):
        ends = [
            f"{Decimal(end).quantize(unit, way):f}" if math.isfinite(end) else str(end)
            for end, way in ((low, ROUND_FLOOR), (high, ROUND_CEILING))
        ]
    return f"{ends[0]} to {ends[1]}"


def snapshot(
    counts: Counts,
    log_normalizer: float | None,
    log_M: float = math.nan,
    log_normalizer_bounds: tuple[float, float] | None = None,
) -> Diagnostics:
    """The counts, set against ``log_normalizer``: log Z as known apart from them.

    ``log_M`` gives the theoretical rate while there are no draws yet.
    """
    history, edges = counts.history()
    rate = estimate = error = math.nan
    log_inverse_M = -log_M
    if counts.n_proposed:
        rate = counts.n_accepted / counts.n_proposed
        log_inverse_M = counts.log_sum_inverse_M - math.log(counts.n_proposed)
        if counts.n_accepted:
            estimate = math.log(rate) - log_inverse_M
            # With no rejection yet the binomial formula would claim an exact answer.
            error = math.sqrt(max(1 - rate, 1 / counts.n_proposed) / counts.n_accepted)
    known = log_normalizer is not None and not math.isnan(log_inverse_M)
    return Diagnostics(
        n_accepted=counts.n_accepted,
        n_proposed=counts.n_proposed,
        n_evaluations=counts.n_evaluations,
        n_setup_evaluations=counts.n_setup_evaluations,
        n_squeezed=counts.n_squeezed,
        acceptance_rate=rate,
        theoretical_rate=exp((log_normalizer or 0.0) + log_inverse_M) if known else None,
        acceptance_history=history,
        history_edges=edges,
        max_ratio=exp(counts.max_log_ratio),
        log_normalizer=estimate,
        log_normalizer_error=error,
        log_normalizer_bounds=log_normalizer_bounds,
    )
