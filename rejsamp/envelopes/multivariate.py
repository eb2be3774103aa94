"""Choose the automatic multivariate envelope: a tilted normal, boxes, or a fitted proposal."""

from __future__ import annotations

import numpy as np

from ..density.density import Density
from ..search.modes import first_modes
from ..search.overflow import knowing_modes
from .base import Envelope
from .boxes.build import MOST_AXES, OpenProof, box_envelope
from .boxes.search import starts_without_proof
from .given.multivariate import refuse_too_many_axes
from .mixture.build import estimated_envelope
from .options import SKIPPED_PROOF, Options
from .truncated_normal.build import truncated_normal_envelope


def multivariate_envelope(density: Density, options: Options) -> Envelope:
    if (normal := truncated_normal_envelope(density, options)) is not None:
        return normal
    refuse_too_many_axes(density)
    if density.graph is None or not options.effort:
        return estimated_envelope(density, options, density.obstacle or SKIPPED_PROOF)
    if density.support.low.size > MOST_AXES:
        reason = f"boxes do not pay in more than {MOST_AXES} dimensions"
        return estimated_envelope(
            density, options, reason, starts_without_proof(density, options.effort)
        )
    options.progress("search")
    modes = first_modes(density, options.points)
    proof = box_envelope(knowing_modes(density, modes), modes, options)
    if not isinstance(proof, OpenProof):
        return proof
    starts = np.vstack([*(mode.x for mode in modes), proof.starts])
    return estimated_envelope(density, options, proof.reason, starts)
