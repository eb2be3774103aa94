"""In several dimensions, tell NaN that is a fault from overflow where no mass is left."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..density.density import Density


def refuse_undefined(density: Density, x: Array, y: Array) -> None:
    """Raise for NaN that is neither overflow far out nor 0/0 on a line of no volume."""
    x = x[np.isnan(y)]
    x = x[np.argsort(np.abs(x).max(axis=1, initial=0.0))[:4]]
    beside = x + 1e-7 * (np.abs(x) + 1e-50) * np.sqrt(np.arange(2, x.shape[1] + 2))
    for point in beside[density.support.interior().contains(beside)]:
        if density.caller.is_undefined_at(point):
            density.refuse_nan(point[None], density.probe(point[None]))
