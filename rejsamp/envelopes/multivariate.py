"""Choose the automatic multivariate envelope: a tilted normal, boxes, or a fitted proposal."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..density.density import Density
from ..errors import EnvelopeError
from ..search.modes import Found, first_modes, only_mode, search_modes
from ..search.objective import Mode
from ..search.overflow import knowing_modes
from .base import Envelope
from .boxes.build import MOST_AXES, OpenProof, box_envelope
from .boxes.search import starts_without_proof
from .given.multivariate import refuse_too_many_axes
from .mixture.build import estimated_envelope
from .options import SKIPPED_PROOF, Options
from .truncated_normal.build import truncated_normal_envelope

# A proof is kept unless a fitted proposal would accept this much more often, in logs.
_WORTH_OF_A_PROOF = 2.0


def multivariate_envelope(density: Density, options: Options) -> Envelope:
    if (normal := truncated_normal_envelope(density, options)) is not None:
        return normal
    refuse_too_many_axes(density)
    points = options.points

    def searched(starts: Array) -> Found:
        return search_modes(density, points, starts, options.effort, options.progress)

    if density.graph is None or not options.effort:
        return estimated_envelope(searched(points[:0]), options, density.obstacle or SKIPPED_PROOF)
    options.progress("search")
    if density.support.low.size > MOST_AXES:
        found = only_mode(density, points) or searched(
            starts_without_proof(density, options.effort)
        )
        reason = f"boxes do not pay in more than {MOST_AXES} dimensions"
        return estimated_envelope(found, options, reason)
    modes = first_modes(density, points).modes
    if not modes:
        modes = first_modes(density, starts_without_proof(density, options.effort)).modes
    proof = box_envelope(knowing_modes(density, modes), modes, options)
    if isinstance(proof, OpenProof) and proof.saw_higher:
        # Boxes that are framed around a minor mode may fail where those around the main one do not.
        modes = first_modes(density, _with_modes(proof.starts, modes)).modes
        proof = box_envelope(knowing_modes(density, modes), modes, options)
    if not isinstance(proof, OpenProof):
        return proof
    try:
        found = searched(_with_modes(proof.starts, modes))
        fitted = estimated_envelope(found, options, proof.reason)
    except EnvelopeError:
        if proof.loose is None:
            raise
        return proof.loose
    if proof.loose is not None and proof.loose.log_M < fitted.log_M + _WORTH_OF_A_PROOF:
        return proof.loose
    return fitted


def _with_modes(starts: Array, modes: list[Mode]) -> Array:
    return np.vstack([*(mode.x for mode in modes), starts])
