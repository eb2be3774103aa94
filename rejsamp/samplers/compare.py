"""Which of several proposals suits a target best."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, overload

import attrs

from ..arrays import exp
from ..calling.quiet import quietly
from ..diagnostics.tables import from_log, html_table, label, text_table
from ..distributions import as_target
from ..errors import DensityError, EnvelopeError, Guarantee
from .rejection import RejectionSampler

_HEADER = ("proposal", "M", "acceptance rate", "guarantee")
_PROPOSALS_FOR_INTEGRAL = 2**17
# A rate above 1 by more than the error of a Monte Carlo integral means a wrong constant.
_HIGHEST_RATE = 1.01


@attrs.frozen
class ComparisonRow:
    """How one proposal does.

    Attributes
    ----------
    name : str
    proposal : object
        As it was given.
    M, log_M : float
        The smallest constant with f ≤ M·g; infinite if the proposal cannot work.
    acceptance_rate : float
        Z/M; zero if the proposal cannot work, and NaN if Z could not be estimated.
    guarantee : Guarantee or None
        None if the proposal cannot work.
    reason : str
        Why it cannot; empty if it can.

    Examples
    --------
    >>> import rejsamp as rs
    >>> (row,) = rs.compare_proposals(rs.Normal(), [rs.Cauchy()])
    >>> round(row.M, 2), row.guarantee
    (1.52, 'proven')
    """

    name: str
    proposal: Any
    M: float = math.inf
    log_M: float = math.inf
    acceptance_rate: float = 0.0
    guarantee: Guarantee | None = None
    reason: str = ""

    def _cells(self) -> tuple[str, ...]:
        if self.guarantee is None:
            return (self.name, "-", "-", "cannot work")
        rate = "unknown" if math.isnan(self.acceptance_rate) else f"{self.acceptance_rate:.4g}"
        return (self.name, from_log(self.log_M), rate, str(self.guarantee))


@attrs.frozen(repr=False)
class Comparison(Sequence[ComparisonRow]):
    """A `ComparisonRow` for each proposal, best first. Index it by place or by name.

    Examples
    --------
    >>> import rejsamp as rs
    >>> table = rs.compare_proposals(rs.Normal(), {"cauchy": rs.Cauchy(), "t": rs.StudentT(3)})
    >>> table[0].name, round(table["cauchy"].acceptance_rate, 2)
    ('t', 0.66)
    """

    _target: str
    _rows: tuple[ComparisonRow, ...]

    def __len__(self) -> int:
        return len(self._rows)

    @overload
    def __getitem__(self, key: int | str) -> ComparisonRow: ...
    @overload
    def __getitem__(self, key: slice) -> Sequence[ComparisonRow]: ...
    def __getitem__(self, key: int | str | slice) -> ComparisonRow | Sequence[ComparisonRow]:
        if isinstance(key, str):
            return {row.name: row for row in reversed(self._rows)}[key]
        return self._rows[key]

    def _reasons(self) -> list[str]:
        return [f"{row.name}: {row.reason}" for row in self._rows if row.reason]

    def __repr__(self) -> str:
        table = text_table([_HEADER, *(row._cells() for row in self._rows)], "  ")
        return "\n".join([f"Proposals for {self._target}", *table, *self._reasons()])

    def _repr_html_(self) -> str:
        cells = [row._cells() for row in self._rows]
        return html_table(f"Proposals for {self._target}", cells, _HEADER, self._reasons())


def compare_proposals(target: Any, proposals: Iterable[Any] | Mapping[Any, Any]) -> Comparison:
    """Find M and the acceptance rate for each of several proposals.

    Parameters
    ----------
    target : Target or SciPy distribution
        The density f. It need not be normalised.
    proposals : list of proposals, or dict from names to proposals
        None stands for the automatic envelope, as it is before any draw has tightened it.

    Returns
    -------
    Comparison
        Rows with ``name``, ``proposal``, ``M``, ``log_M``, ``acceptance_rate``, ``guarantee`` and
        ``reason``, best first. Proposals that cannot work come last, each with its reason. In
        several dimensions, unless the target has a ``log_normalizer``, the rates share one Monte
        Carlo estimate of its integral; their order and their ratios do not depend on that.

    Raises
    ------
    TypeError
        If the target is not a density, or ``proposals`` is not a list or a dict.
    ValueError
        If there are no proposals.

    See Also
    --------
    RejectionSampler : To draw with the proposal that you choose.

    Examples
    --------
    >>> import rejsamp as rs
    >>> candidates = {"narrow": rs.Normal(0, 0.5), "heavy": rs.Cauchy()}
    >>> table = rs.compare_proposals(rs.Normal(), candidates)
    >>> [(row.name, round(row.acceptance_rate, 2)) for row in table]
    [('heavy', 0.66), ('narrow', 0.0)]
    """
    target = as_target(target)
    if isinstance(proposals, Mapping):
        named = [(str(name), proposal) for name, proposal in proposals.items()]
    elif isinstance(proposals, Iterable) and not isinstance(proposals, str):
        named = [(_name(proposal), proposal) for proposal in proposals]
    else:
        raise TypeError(f"proposals must be a list or a dict of them, got {label(proposals)}")
    if not named:
        raise ValueError("proposals must hold at least one proposal")

    working, failed = [], []
    for name, proposal in named:
        try:
            working.append((name, proposal, RejectionSampler(target, proposal, rng=0)))
        except (DensityError, EnvelopeError, TypeError, ValueError) as error:
            failed.append(ComparisonRow(name, proposal, reason=str(error)))
    working.sort(key=lambda entry: entry[2].log_M)
    log_integral = _log_integral(working[0][2]) if working else math.nan
    rows = []
    for name, proposal, sampler in working:
        rate = exp(log_integral - sampler.log_M)
        if rate > _HIGHEST_RATE:
            reason = (
                f"Its acceptance rate would be {rate:.4g}: its density is not normalised, or the "
                "target's log_normalizer is wrong."
            )
            failed.append(ComparisonRow(name, proposal, reason=reason))
        else:
            figures = (sampler.M, sampler.log_M, 1.0 if rate > 1 else rate, sampler.guarantee)
            rows.append(ComparisonRow(name, proposal, *figures))
    return Comparison(label(target), (*rows, *failed))


def _name(proposal: Any) -> str:
    if proposal is None:
        return "automatic"
    try:
        # SciPy's frozen distributions have no readable form of their own.
        from_scipy = type(proposal).__module__.startswith("scipy.")
        return label(as_target(proposal) if from_scipy else proposal)
    except (TypeError, ValueError):
        return label(proposal)


def _log_integral(best: RejectionSampler) -> float:
    known = best._log_normalizer()
    if known is not None:
        return known
    with quietly():
        estimate = best._envelope.monte_carlo_log_integral(_PROPOSALS_FOR_INTEGRAL)
    return estimate if estimate > -math.inf else math.nan
