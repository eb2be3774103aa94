"""What `verify` found."""

from __future__ import annotations

import textwrap

import attrs

from ..tables import html_table, text_table

FALSE_ALARM_RATE = 1e-5
# No report has more than six statistical checks, so by the union bound each may have a sixth.
LEVEL = FALSE_ALARM_RATE / 6


@attrs.frozen
class Check:
    """One line of a `Report`.

    Attributes
    ----------
    name : str
    passed : bool or None
        None if the check could not be made.
    detail : str
        What was seen and what was expected, or why the check could not be made.
    p_value : float or None
        Of a statistical check: at most this often is a right sampler as far off.

    Examples
    --------
    >>> import rejsamp as rs
    >>> check = rs.RejectionSampler(rs.Normal(), rng=0).verify(1000)["envelope"]
    >>> check.name, check.passed
    ('envelope', True)
    """

    name: str
    passed: bool | None
    detail: str
    p_value: float | None = None


def judged(name: str, p_value: float, detail: str) -> Check:
    return Check(name, bool(p_value > LEVEL), detail, min(float(p_value), 1.0))


def skipped(name: str, reason: str) -> Check:
    return Check(name, None, reason)


def raised(name: str, error: Exception) -> Check:
    # A warning speaks of a repair, but that was made to a copy of the sampler.
    message = str(error).partition(" It has been repaired")[0]
    return Check(name, False, f"{type(error).__name__}: {message}")


@attrs.frozen(repr=False)
class Report:
    """The result of ``sampler.verify()``. It is true if it passed.

    ``report["mean"]`` is the check of that name.

    Attributes
    ----------
    passed : bool
        Whether no check failed.
    checks : tuple of Check
        All of them, including those that could not be made.
    failures, unchecked : tuple of Check
        Those that failed, and those that could not be made.
    target : str
        The target's name.
    size : int
        The draws asked for.
    against : str
        What the draws were compared with.
    false_alarm_rate : float
        How often, at most, a right sampler fails.

    Examples
    --------
    >>> import rejsamp as rs
    >>> report = rs.RejectionSampler(rs.Normal(), rng=0).verify(1000, reference=rs.Normal(1, 1))
    >>> report.passed, report["mean"].passed, report["envelope"].passed
    (False, False, True)
    """

    target: str
    size: int
    against: str
    checks: tuple[Check, ...]
    false_alarm_rate: float = FALSE_ALARM_RATE

    @property
    def failures(self) -> tuple[Check, ...]:
        return tuple(check for check in self.checks if check.passed is False)

    @property
    def unchecked(self) -> tuple[Check, ...]:
        return tuple(check for check in self.checks if check.passed is None)

    @property
    def passed(self) -> bool:
        return not self.failures

    def __bool__(self) -> bool:
        return self.passed

    def __getitem__(self, name: str) -> Check:
        return {check.name: check for check in self.checks}[name]

    def _title(self) -> str:
        return f"Verification of {self.target}: {'PASSED' if self.passed else 'FAILED'}"

    def _rows(self) -> list[tuple[str, str, str, str]]:
        verdicts = {True: "ok", False: "FAILED", None: "not checked"}
        return [
            (c.name, verdicts[c.passed], "" if c.p_value is None else f"{c.p_value:.2g}", c.detail)
            for c in self.checks
        ]

    def _notes(self) -> list[str]:
        return [
            f"{self.size:,} draws, against {self.against}.",
            f"False-alarm rate: at most {self.false_alarm_rate:g} in all; a check fails at "
            f"p < {LEVEL:.2g}.",
        ]

    def __repr__(self) -> str:
        rows = [("check", "result", "p", "detail")]
        for name, verdict, p_value, detail in self._rows():
            first, *rest = textwrap.wrap(detail, 60) or [""]
            rows += [(name, verdict, p_value, first), *(("", "", "", line) for line in rest)]
        return "\n".join([self._title(), *text_table(rows, "  "), *self._notes()])

    def _repr_html_(self) -> str:
        header = ("check", "result", "p", "detail")
        return html_table(self._title(), self._rows(), header, self._notes())
