"""Checks of a conditional sampler: the univariate ones, for each of a few rows."""

from __future__ import annotations

import attrs
import numpy as np

from ...arrays import Array
from ...calling.quiet import quietly
from ...density.density import Density
from ...engine.conditional.state import ConditionalState
from ...envelopes.conditional.family import Request
from ...envelopes.conditional.joint import Joint
from ...envelopes.conditional.rows import LOW, Rows
from ...envelopes.options import Options
from ...envelopes.steps.build import step_envelope
from ...errors import DensityError, EnvelopeError
from ...target import Target
from ..quadrature import Quadrature
from . import univariate
from .report import Check, Report, judged, raised, skipped

# The rows from which those to test are chosen, how many are, and the draws that each needs.
_CANDIDATES, _MOST_ROWS, _LEAST_DRAWS = 2**16, 8, 100


def verify(state: ConditionalState, request: Request, size: int) -> Report:
    """``state`` is a copy, which is used up."""
    if not request.size:
        raise ValueError("verify needs at least one row of parameters")
    candidates = request.scattered(_CANDIDATES)
    rows = candidates.take(_chosen(candidates)[: min(_MOST_ROWS, size // _LEAST_DRAWS)])
    against = f"quadrature of {rows.size} of the {request.size:,} rows"
    repeated = [np.repeat(column, size // rows.size) for column in rows.values]
    again = Request.parse(state.family, repeated[:LOW], None, tuple(repeated[LOW:]))
    try:
        # The rows that are tested then share their hats with the others, as they do in use.
        state.draw(request, repairs=False)
        draws = state.draw(again, repairs=False).astype(float).reshape(rows.size, -1)
    except (DensityError, EnvelopeError) as error:
        checks = [raised("envelope" if isinstance(error, EnvelopeError) else "drawing", error)]
    else:
        counts = state.counts()
        detail = f"above the density at each of {counts.n_proposed:,} proposals"
        assert state.cache is not None
        with quietly():
            by_row = [_checks(state.cache.joint, rows, i, draws[i]) for i in range(rows.size)]
        checks = [Check("envelope", True, detail), *_worst(rows, by_row)]
    return Report(state.family.name, size, against, tuple(checks))


def _chosen(rows: Rows) -> Array:
    """Distinct rows: the extremes on each axis, and then others from all over."""
    extremes = np.array([rows.values.argmin(axis=1), rows.values.argmax(axis=1)]).T.ravel()
    order = np.append(extremes, np.linspace(0, rows.size - 1, _MOST_ROWS).astype(np.intp))
    first = np.unique(rows.values[:, order], axis=1, return_index=True)[1]
    return np.asarray(order[np.sort(first)])


def _checks(joint: Joint, rows: Rows, i: int, draws: Array) -> list[Check]:
    formula, ends = joint.formula_at(rows.parameters[:, i]), rows.support(i).pairs()
    target = getattr(Target, f"from_{formula.name}")(formula.function, ends, args=formula.args)
    try:
        mesh = step_envelope(Density.of(target), Options(draws[:_LEAST_DRAWS]))
        quadrature = Quadrature(mesh)
    except DensityError as error:
        return [skipped("quadrature", str(error))]
    law = univariate.Law.of(quadrature)
    return [*univariate.check_moments(draws, quadrature), *univariate.check_law(draws, law)]


def _worst(rows: Rows, by_row: list[list[Check]]) -> list[Check]:
    """For each check the row that did worst, with Bonferroni's allowance for the choice."""
    by_name: dict[str, list[Check]] = {}
    for i, checks in enumerate(by_row):
        for check in checks:
            named = attrs.evolve(check, detail=f"row {rows.describe(i)}: {check.detail}")
            by_name.setdefault(check.name, []).append(named)
    combined = []
    for name, checks in by_name.items():
        made = [(check.p_value, check.detail) for check in checks if check.p_value is not None]
        combined.append(judged(name, len(made) * min(made)[0], min(made)[1]) if made else checks[0])
    return combined
