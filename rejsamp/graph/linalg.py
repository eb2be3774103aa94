"""Determinants, inverses and factors of small matrices that depend on the point."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from .dispatch import FUNCTIONS
from .reductions import lifted
from .symbol import Symbol

# Expansion by minors needs no pivots, which would be branches, but its cost doubles with each row.
MAX_ROWS = 6


def _rows(matrix: Symbol) -> list[list[Any]]:
    if matrix.ndim != 2 or not len(matrix) == matrix.shape[1] <= MAX_ROWS:
        raise matrix.tape.refuse(
            f"linear algebra on a matrix that depends on x and has more than {MAX_ROWS} rows"
        )
    return [list(row) for row in matrix.astype(float)]


def _minors(matrix: Symbol) -> Any:
    entries = _rows(matrix)

    @functools.cache
    def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> Any:
        total: Any = 0.0 if rows else 1.0
        for place, j in enumerate(columns):
            entry = entries[rows[0]][j]
            if not matrix.tape.is_all(entry.number, 0):
                term = entry * minor(rows[1:], columns[:place] + columns[place + 1 :])
                total = total - term if place % 2 else total + term
        return total

    return minor


def determinant(matrix: Symbol) -> Any:
    if not matrix.varies:
        return np.linalg.det(matrix.fixed("np.linalg.det"))
    every = tuple(range(len(matrix)))
    return _minors(matrix)(every, every)


def _log_determinant(matrix: Symbol) -> tuple[Any, Any]:
    if not matrix.varies:
        sign, size = np.linalg.slogdet(matrix.fixed("np.linalg.slogdet"))
        return sign, size
    value = determinant(matrix)
    return np.sign(value), np.log(abs(value))


def inverse(matrix: Symbol) -> Any:
    if not matrix.varies:
        return matrix.lift(np.linalg.inv(matrix.fixed("np.linalg.inv")))
    minor, every = _minors(matrix), tuple(range(len(matrix)))
    others = [every[:i] + every[i + 1 :] for i in every]
    cofactors = [[(-1.0) ** (i + j) * minor(others[j], others[i]) for j in every] for i in every]
    return matrix.lift(cofactors) / minor(every, every)


def cholesky(matrix: Symbol) -> Any:
    if not matrix.varies:
        return matrix.lift(np.linalg.cholesky(matrix.fixed("np.linalg.cholesky")))
    rows, error = _rows(matrix), np.linalg.LinAlgError("not positive definite")
    for i, row in enumerate(rows):
        for j in range(i + 1):
            rest = row[j] - sum(row[k] * rows[j][k] for k in range(j))
            if j < i:
                row[j] = rest / rows[j][j]
            else:
                row[j] = matrix.tape.listener.defined_unless(rest <= 0, error, np.sqrt(rest))
        row[i + 1 :] = [0.0] * (len(rows) - i - 1)
    return matrix.lift(rows)


def _solve(matrix: Any, b: Any) -> Any:
    matrix, b = lifted(matrix, b)
    return inverse(matrix) @ b


FUNCTIONS.update(
    {
        np.linalg.det: determinant,
        np.linalg.slogdet: _log_determinant,
        np.linalg.inv: inverse,
        np.linalg.cholesky: cholesky,
        np.linalg.solve: _solve,
    }
)
