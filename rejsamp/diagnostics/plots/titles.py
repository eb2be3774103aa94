"""The words on a plot: short names for the target, the proposal and the axes."""

from __future__ import annotations

import math
import numbers
from typing import Any

import attrs

from ...distributions.base import Distribution
from ...envelopes.base import Envelope
from ...envelopes.given.envelope import OwnEnvelope, ProposalEnvelope
from ...envelopes.hull.envelope import HullEnvelope
from ...target import FunctionTarget, Target, axis_names
from ..tables import from_log, label

# In characters: two names share a line of the title.
_LONGEST_NAME = 44


def title(target: Target, envelope: Envelope, rate: str) -> str:
    """Two lines: what is drawn from what, and how well."""
    if isinstance(envelope, ProposalEnvelope):
        source = f"proposal: {name_of(envelope.proposal)}"
    elif isinstance(envelope, OwnEnvelope):
        source = "its own proposal"
    else:
        source = "adaptive hull" if isinstance(envelope, HullEnvelope) else "automatic envelope"
    M = from_log(envelope.log_M)
    return f"Target: {name_of(target)}; {source}\nM = {M} ({envelope.claim.guarantee}), {rate}"


def name_of(density: Any) -> str:
    """What a person would call it: "Normal(0, 1)", "Posterior", "banana", "pdf on (0, 1)"."""
    if isinstance(density, FunctionTarget):
        return _function_name(density)
    kind = type(density)
    if isinstance(density, Distribution) and attrs.has(kind) and not label(density).startswith("<"):
        name = f"{kind.__name__}{_parameters(density)}"
    else:
        name = label(density).strip("<>")
    return name if len(name) <= _LONGEST_NAME else kind.__name__


def _parameters(distribution: Any) -> str:
    """In brackets, if they are all numbers or distributions."""
    shown = []
    for field in attrs.fields(type(distribution)):
        value = getattr(distribution, field.name)
        if field.name == "components":
            return f"({', '.join(map(name_of, value))})"
        if not isinstance(value, numbers.Real):
            return ""
        if not field.kw_only:
            shown.append(f"{value:g}")
        elif value != field.default:
            shown.append(f"{field.name}={value:g}")
    return f"({', '.join(shown)})"


def _function_name(target: FunctionTarget) -> str:
    if target.whole is not None and not isinstance(target.whole, FunctionTarget):
        name = name_of(target.whole)
    else:
        function = target.formula.function
        name = getattr(getattr(function, "func", function), "__name__", "<lambda>")
        name = f"your {target.formula.name}" if name == "<lambda>" else name[:_LONGEST_NAME]
    low, high = target.support[0], target.support[-1]
    if isinstance(low, numbers.Real) and (math.isfinite(low) or math.isfinite(high)):
        return f"{name} on ({low:g}, {high:g})".replace("inf)", "∞)").replace("(-inf", "(-∞")
    return name


def axis_labels(target: Target, shape: tuple[int, ...], integer: bool) -> tuple[str, ...]:
    """One for each axis: the target's ``names`` if it has them."""
    if not shape:
        return axis_names(target, 1) or ("k" if integer else "x",)
    return axis_names(target, shape[0]) or tuple(f"x[{i}]" for i in range(shape[0]))
