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


def _triangular_inverse(paths: Paths, factor: Any, lower: bool) -> Any:
    factor = paths.x.lift(factor)
    kept = np.tri(len(factor), dtype=bool)
    return np.linalg.inv(np.where(kept if lower else kept.T, factor, 0.0))


def _solve_triangular(
    paths: Paths, a: Any, b: Any, trans: Any = 0, lower: bool = False, check_finite: bool = True
) -> Any:
    inverse = _triangular_inverse(paths, a, lower)
    return (inverse if trans in (0, "N") else inverse.T) @ paths.x.lift(b)


def _cho_solve(paths: Paths, c_and_lower: Any, b: Any, check_finite: bool = True) -> Any:
    inverse = _triangular_inverse(paths, *c_and_lower)
    inverse = inverse if c_and_lower[1] else inverse.T
    return inverse.T @ (inverse @ paths.x.lift(b))


def _cholesky(paths: Paths, a: Any, lower: bool = False, check_finite: bool = True) -> Any:
    a = paths.x.lift(a)
    return np.linalg.cholesky(a) if lower else np.linalg.cholesky(a.T).T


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
    "solve": lambda paths, a, b: np.linalg.solve(paths.x.lift(a), paths.x.lift(b)),
    "solve_triangular": _solve_triangular,
    "cho_solve": _cho_solve,
    "cholesky": _cholesky,
    "cho_factor": lambda paths, a, lower=False: (_cholesky(paths, a, lower), lower),
    "inv": lambda paths, a: np.linalg.inv(paths.x.lift(a)),
    "det": lambda paths, a: np.linalg.det(paths.x.lift(a)),
    "norm": lambda paths, a, *args, **options: np.linalg.norm(paths.x.lift(a), *args, **options),
}
