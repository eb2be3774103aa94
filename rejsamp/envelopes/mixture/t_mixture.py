"""A mixture of multivariate t's, laid out so that many components cost little."""

from __future__ import annotations

import functools
from typing import Any

import attrs
import numpy as np
from scipy import special

from ...arguments import Size, as_shape
from ...arrays import Array
from ...proposal import Proposal
from ...support import Support


@attrs.frozen(eq=False, slots=False, repr=False)
class TMixture(Proposal):
    """Component k is ``centres[k] + t @ axes[k]``, for a standard t with ``df[k]``.

    With a bounded ``box``, the uniform on it is one more component, the last.
    """

    centres: Array
    axes: Array
    df: Array
    weights: Array
    box: Support | None

    @property
    def support(self) -> Any:
        return [(-np.inf, np.inf)] * self.centres.shape[1]

    @functools.cached_property
    def _whitening(self) -> tuple[Array, Array, Array]:
        k, d = self.centres.shape
        inverse = np.linalg.inv(self.axes).transpose(0, 2, 1) / np.sqrt(self.df)[:, None, None]
        log_height = special.gammaln((self.df + d) / 2) - special.gammaln(self.df / 2)
        log_height += np.linalg.slogdet(inverse)[1] - d / 2 * np.log(np.pi)
        offsets = inverse @ (self.centres - self.centres[0])[..., None]
        return inverse.reshape(k * d, d), offsets.reshape(k * d, 1), log_height[:, None]

    def log_parts(self, x: Array) -> Array:
        """Each component's log-density, one a row."""
        (k, d), (inverse, offsets, log_height) = self.centres.shape, self._whitening
        z = inverse @ (x - self.centres[0]).T
        z -= offsets
        z *= z
        parts: Array = np.log1p(z.reshape(k, d, -1).sum(axis=1))
        parts *= -(self.df[:, None] + d) / 2
        parts += log_height
        if self.box is None:
            return parts
        level = np.where(self.box.contains(x), -np.log(self.box.high - self.box.low).sum(), -np.inf)
        return np.concatenate([parts, level[None]])

    def logpdf(self, x: Any) -> Any:
        x = np.asarray(x, dtype=float)
        flat = x.reshape(-1, x.shape[-1])
        values, piece = np.empty(len(flat)), max(64, 2**16 // self.centres.size)
        with np.errstate(all="ignore"):
            for start in range(0, len(flat), piece):
                parts = self.log_parts(flat[start : start + piece])
                top = np.maximum(parts.max(axis=0), -1e300)
                parts -= top
                values[start : start + piece] = top + np.log(
                    self.weights @ np.exp(parts, out=parts)
                )
        return values.reshape(x.shape[:-1])[()]

    def sample(self, size: Size = None, rng: Any = None) -> Any:
        shape, rng, (k, d) = as_shape(size), np.random.default_rng(rng), self.centres.shape
        n = int(np.prod(shape))
        counts = rng.multinomial(n, self.weights)
        parts = []
        for count, centre, axes, df in zip(counts, self.centres, self.axes, self.df, strict=False):
            stretch = np.sqrt(df / np.maximum(rng.chisquare(df, (count, 1)), 1e-200))
            parts.append(centre + (stretch * rng.standard_normal((count, d))) @ axes)
        if self.box is not None:
            parts.append(rng.uniform(self.box.low, self.box.high, (counts[k], d)))
        return np.concatenate(parts).take(rng.permutation(n), axis=0).reshape(*shape, d)

    def __repr__(self) -> str:
        return f"<fitted mixture of {len(self.weights)} components>"
