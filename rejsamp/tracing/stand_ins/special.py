"""Stand-ins for the functions of `scipy.special` and `scipy.linalg` that are not ufuncs."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from ...graph import composed, composed_special
from ...graph.reductions import lifted, logsumexp
from ..paths import Paths


def _composed(function: Callable[..., Any]) -> Callable[..., Any]:
    # With exact=True the arguments are integers, and the value is the same real number.
    def stand_in(paths: Paths, *args: Any, exact: bool = False) -> Any:
        return function(*(arg.astype(float) for arg in lifted(*args)))

    return stand_in


def _log_softmax(paths: Paths, x: Any, axis: Any = None) -> Any:
    return lifted(x)[0] - logsumexp(x, axis, keepdims=True)


def _linear(name: str) -> Callable[..., Any]:
    """A solver with a fixed matrix is the product with what it makes of the identity."""

    def solve(paths: Paths, matrix: Any, b: Any, *args: Any, **options: Any) -> Any:
        from scipy import linalg

        b = paths.x.lift(b)
        return getattr(linalg, name)(matrix, np.eye(len(b)), *args, **options) @ b

    return solve


STAND_INS: dict[Any, Callable[..., Any]] = {
    special.logsumexp: lambda paths, *args, **options: logsumexp(*args, **options),
    special.log_softmax: _log_softmax,
    special.softmax: lambda *args, **options: np.exp(_log_softmax(*args, **options)),
    special.factorial: _composed(composed.factorial),
    special.perm: _composed(composed.perm),
    special.polygamma: _composed(composed_special.polygamma),
    special.spherical_jn: _composed(composed_special.spherical_jn),
    special.zeta: _composed(composed_special.zeta),
    special.comb: _composed(composed.comb),
}
LINEAR_ALGEBRA: dict[str, Callable[..., Any]] = {
    **{name: _linear(name) for name in ("solve", "solve_triangular", "cho_solve")},
    "inv": lambda paths, a: np.linalg.inv(paths.x.lift(a)),
    "det": lambda paths, a: np.linalg.det(paths.x.lift(a)),
    "norm": lambda paths, a, *args, **options: np.linalg.norm(paths.x.lift(a), *args, **options),
}
