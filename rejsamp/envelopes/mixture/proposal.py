"""A mixture whose components are of several families, each in coordinates of its own."""

from __future__ import annotations

import abc
import functools
from typing import Any

import attrs
import numpy as np
from scipy import special

from ...arguments import Size, as_shape
from ...arrays import HUGE, Array
from ...proposal import Proposal
from ...search.coordinates import Unconstrained
from ...support import Support
from ..truncated_normal.tilting import Tilted

# Values of components that are held at once: 512 kB, which stays in cache.
_PIECE = 2**16
# A chi-square with few degrees of freedom can underflow.
_LEAST_CHI_SQUARE = 1e-200


def standard_t(df: float, n: int, d: int, rng: np.random.Generator) -> Array:
    stretch = np.sqrt(df / np.maximum(rng.chisquare(df, (n, 1)), _LEAST_CHI_SQUARE))
    return np.asarray(stretch * rng.standard_normal((n, d)))


def standard_t_logpdf(df: Any, d: int, squares: Array) -> Array:
    """At points with these squared lengths."""
    log_height = (
        special.gammaln((df + d) / 2) - special.gammaln(df / 2) - d / 2 * np.log(np.pi * df)
    )
    return np.asarray(log_height - (df + d) / 2 * np.log1p(squares / df))


def triangular(rows: Array) -> Array:
    """Upper triangular axes for the covariance ``rows.T @ rows``, which is never formed."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


class Family(abc.ABC):
    """Components that are evaluated together."""

    def __len__(self) -> int:
        return 1

    @abc.abstractmethod
    def log_parts(self, x: Array) -> Array:
        """Each component's log-density, one a row. It may be NaN outside the target's support."""

    @abc.abstractmethod
    def draw(self, counts: Array, rng: np.random.Generator) -> Array:
        """So many points from each component."""


@attrs.frozen(eq=False, slots=False)
class StudentTs(Family):
    """Component k is y = ``centres[k] + t @ axes[k]``, for a standard t with ``df[k]``."""

    coordinates: Unconstrained
    centres: Array
    axes: Array
    df: Array

    def __len__(self) -> int:
        return len(self.df)

    @functools.cached_property
    def _whitening(self) -> tuple[Array, Array, Array]:
        k, d = self.centres.shape
        spread = np.hypot.reduce(self.axes, axis=1, keepdims=True)
        inverse = np.linalg.inv(self.axes / spread).transpose(0, 2, 1) / spread
        offsets = inverse @ self.centres[..., None]
        return inverse.reshape(k * d, d), offsets.reshape(-1, 1), np.linalg.slogdet(inverse)[1]

    def squared_distances(self, y: Array) -> Array:
        inverse, offsets, _ = self._whitening
        z = inverse @ y.T
        z -= offsets
        z *= z
        return np.asarray(z.reshape(*self.centres.shape, -1).sum(axis=1))

    def log_parts(self, x: Array) -> Array:
        squares = self.squared_distances(self.coordinates.to_y(x))
        parts = standard_t_logpdf(self.df[:, None], x.shape[1], squares)
        parts += self._whitening[2][:, None]
        parts -= self.coordinates.log_jacobian(x)
        return parts

    def draw(self, counts: Array, rng: np.random.Generator) -> Array:
        y = [
            centre + standard_t(df, count, len(centre), rng) @ axes
            for count, centre, axes, df in zip(
                counts, self.centres, self.axes, self.df, strict=True
            )
        ]
        return self.coordinates.to_x(np.concatenate(y))

    def plus(self, centre: Array, axes: Array, df: float) -> StudentTs:
        centres, axes = np.vstack([self.centres, centre]), np.vstack([self.axes, axes[None]])
        return StudentTs(self.coordinates, centres, axes, np.append(self.df, df))


@attrs.frozen(eq=False)
class Flat(Family):
    """The uniform on a bounded box."""

    box: Support

    def log_parts(self, x: Array) -> Array:
        level = -np.log(self.box.high - self.box.low).sum()
        return np.where(self.box.contains(x), level, -np.inf)[None]

    def draw(self, counts: Array, rng: np.random.Generator) -> Array:
        return rng.uniform(self.box.low, self.box.high, (counts[0], self.box.low.size))


@attrs.frozen(eq=False)
class CutNormal(Family):
    """A normal cut by the faces of the support, for mass that is pressed into a corner."""

    tilted: Tilted

    def log_parts(self, x: Array) -> Array:
        return self.tilted.logpdf(x)[None]

    def draw(self, counts: Array, rng: np.random.Generator) -> Array:
        return self.tilted.propose(counts[0], rng)[0]


@attrs.frozen(eq=False, slots=False, repr=False)
class FittedMixture(Proposal):
    """``weights`` has one entry for each component, in the order of `families`.

    Attributes
    ----------
    guard : StudentTs
        One wide component with very heavy tails, so that f/g is bounded far from the mass.
    main : StudentTs
        In unconstrained coordinates. The first spans all the modes, and patches are added last.
    """

    guard: StudentTs
    others: tuple[Family, ...]
    main: StudentTs
    weights: Array

    @property
    def support(self) -> Any:
        return [(-np.inf, np.inf)] * self.main.centres.shape[1]

    @property
    def families(self) -> tuple[Family, ...]:
        return (self.guard, *self.others, self.main)

    def by_family(self, rows: Array) -> list[Array]:
        """An array with one row for each component, split into one for each family."""
        return np.split(rows, np.cumsum([len(family) for family in self.families[:-1]]))

    def log_parts(self, x: Array) -> Array:
        parts = np.concatenate([family.log_parts(x) for family in self.families])
        return np.asarray(np.fmax(parts, -np.inf, out=parts))

    def logpdf(self, x: Any) -> Any:
        x = np.asarray(x, dtype=float)
        flat = x.reshape(-1, x.shape[-1])
        values, piece = np.empty(len(flat)), max(64, _PIECE // self.main.centres.size)
        with np.errstate(all="ignore"):
            for start in range(0, len(flat), piece):
                parts = self.log_parts(flat[start : start + piece])
                top = np.maximum(parts.max(axis=0), -HUGE)
                parts -= top
                total = self.weights @ np.exp(parts, out=parts)
                values[start : start + piece] = top + np.log(total)
        return values.reshape(x.shape[:-1])[()]

    def sample(self, size: Size = None, rng: Any = None) -> Any:
        shape, rng = as_shape(size), np.random.default_rng(rng)
        n = int(np.prod(shape))
        counts = self.by_family(rng.multinomial(n, self.weights))
        with np.errstate(all="ignore"):
            parts = [family.draw(k, rng) for family, k in zip(self.families, counts, strict=True)]
        x = np.clip(np.concatenate(parts).take(rng.permutation(n), axis=0), -HUGE, HUGE)
        return x.reshape(*shape, x.shape[1])

    def __repr__(self) -> str:
        return f"<fitted mixture of {len(self.weights)} components>"
