"""Remembered values, by which a density is known not to have changed."""

from __future__ import annotations

import attrs
import numpy as np

from ..arrays import Array
from ..calling.caller import Caller
from ..calling.results import agree
from ..errors import DensityError


@attrs.frozen(eq=False)
class Sentinels:
    """Points with mass, and what the function returned at them during set-up."""

    x: Array = attrs.Factory(lambda: np.empty(0))
    values: Array = attrs.Factory(lambda: np.empty(0))

    def check(self, caller: Caller, name: str) -> None:
        x, then = self.x, self.values
        now = caller(x, forgiving=True)
        if now.tobytes() == then.tobytes():
            return
        changed = ~agree(now, then, caller.epsilon, float(caller.formula.is_log))
        if changed.any():
            i = changed.argmax()
            raise DensityError(
                f"The density has changed since the sampler was made: the {name} at "
                f"{caller.formula.at(x[i])} was {then[i]:.10g} and is now {now[i]:.10g}. "
                "Make a new sampler for new parameters or data.",
                x=x[i],
            )
