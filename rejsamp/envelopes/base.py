"""What every envelope offers to the accept/reject step."""

from __future__ import annotations

import abc
import functools
import math
from typing import Any, NamedTuple

import attrs
import numpy as np

from ..arguments import Size, as_shape
from ..arrays import Array
from ..density.density import Density
from ..errors import Guarantee
from ..proposal import Proposal
from ..support import Support

# Draws that take some milliseconds: long beside a task's overhead, and short enough to share out.
_BLOCK = 2**16


class Batch(NamedTuple):
    """Proposals, and what is needed to judge those that the squeeze did not settle.

    Attributes
    ----------
    tested : ndarray or None
        The indices of those; None for all. The other arrays have one value for each.
    level : ndarray
        The proposal's height as a fraction of the hat.
    """

    points: Array
    tested: Array | None
    level: Array
    log_hat: Array
    log_squeeze: Array | None

    @classmethod
    def of(
        cls, points: Array, log_hat: Array, log_squeeze: Array | None, rng: np.random.Generator
    ) -> Batch:
        """Give each point a uniform height under the hat, and settle those under the squeeze."""
        level = rng.random(len(points))
        if log_squeeze is None:
            return cls(points, None, level, log_hat, None)
        tested = np.flatnonzero(~(level < np.exp(log_squeeze - log_hat)))
        return cls(points, tested, level[tested], log_hat[tested], log_squeeze[tested])

    @classmethod
    def all_accepted(cls, points: Array) -> Batch:
        return cls(points, np.empty(0, np.intp), *np.empty((3, 0)))

    @property
    def tested_points(self) -> Array:
        points = self.points if self.tested is None else self.points.take(self.tested, axis=0)
        return points.astype(float, copy=False)

    def passes(self, log_ratio: Array) -> Array:
        """The accept/reject test, given log(f/hat) at the tested points. NaN is a rejection."""
        return np.asarray(self.level < np.exp(log_ratio))

    def accepted(self, passed: Array) -> Array:
        """Which of all the points are accepted, given which of the tested ones passed."""
        if self.tested is None:
            return passed
        accepted = np.ones(len(self.points), bool)
        accepted[self.tested] = passed
        return accepted


@attrs.frozen(eq=False)
class Claim:
    """How far an envelope can be trusted, and on what range.

    Attributes
    ----------
    doubt : str
        Evidence that an estimated envelope misses a mode, as a sentence for the warning at
        set-up; empty if there is none.
    """

    guarantee: Guarantee
    reason: str
    domain: Support
    unresolved_mass: float
    doubt: str = ""


class Envelope(abc.ABC):
    """A hat above the target and a squeeze below it. It never changes: a better one replaces it.

    Subclasses are ``attrs.frozen(eq=False, slots=False)``, which leaves room for cached tables.

    Attributes
    ----------
    log_M : float
        The log of the hat's integral.
    """

    density: Density
    claim: Claim
    log_M: float

    @property
    def block_size(self) -> int:
        """The draws that share one random stream."""
        return _BLOCK

    @property
    def in_place(self) -> bool:
        """Whether so few proposals need testing that it pays to make them in the output itself."""
        return False

    @abc.abstractmethod
    def propose(self, n: int, rng: np.random.Generator) -> Batch: ...

    def propose_into(self, out: Array, rng: np.random.Generator) -> Batch:
        """`propose` into an array of the support's dtype."""
        batch = self.propose(len(out), rng)
        out[:] = batch.points
        return batch

    @abc.abstractmethod
    def log_hat(self, x: Array) -> Array: ...

    @abc.abstractmethod
    def log_squeeze(self, x: Array) -> Array: ...

    @property
    def proposal(self) -> Proposal:
        return Hat(self)

    @functools.cached_property
    def interior(self) -> Support:
        """Where the target may be evaluated: not at the domain's very ends, where poles are."""
        return self.claim.domain.interior()

    @property
    def needs_audit(self) -> bool:
        """Whether draws that the squeeze lets through could be wrong."""
        return self.claim.guarantee is not Guarantee.PROVEN

    @property
    def is_repairable(self) -> bool:
        return self.claim.guarantee is Guarantee.ESTIMATED

    def check_unchanged(self) -> int:
        """Raise if a function has changed since set-up. Returns the target's evaluations."""
        return self.density.check_unchanged()

    def weigh(self, n: int) -> tuple[Array, Array]:
        """n proposals from a fixed stream, and f/hat at each."""
        x = self.propose(n, np.random.default_rng(0)).points
        inside, ratio = self.interior.contains(x), np.zeros(n)
        ratio[inside] = np.exp(self.density.probe(x[inside]) - self.log_hat(x[inside]))
        return x, np.nan_to_num(ratio, posinf=0.0)

    def monte_carlo_log_integral(self, n: int) -> float:
        """log Z by importance sampling, from n proposals of a fixed stream."""
        mean = float(self.weigh(n)[1].mean())
        return self.log_M + math.log(mean) if mean else -math.inf

    def log_integral(self) -> float | None:
        """log Z, computed without the sampler's draws."""
        return None

    def log_integral_bounds(self) -> tuple[float, float] | None:
        """The logs of the areas under a proven squeeze and hat, which enclose log Z."""
        return None

    def tightened(self, n_draws: int) -> Envelope:
        """An envelope fit for so many draws."""
        return self

    def repaired(self, violations: Array) -> Envelope:
        """An estimated envelope that holds at these points too."""
        raise NotImplementedError

    def noise(self, x: Array) -> Array:
        """The rounding error to allow when comparing the target with this envelope."""
        return self.density.noise(x)


@attrs.frozen(repr=False)
class Hat(Proposal):
    """An automatic envelope's hat, normalised."""

    _envelope: Envelope

    @property
    def support(self) -> Any:
        support = self._envelope.density.support
        # Boxes in a whitened frame may overhang the support.
        return [(-np.inf, np.inf)] * support.low.size if support.shape else support.pairs()

    def _formula(self) -> Any:
        name = "logpmf" if self._envelope.density.support.integer else "logpdf"
        return attrs.evolve(super()._formula(), function=self._log_density, name=name)

    def _log_density(self, x: Any) -> Any:
        x, shape = np.asarray(x, dtype=float), self._envelope.density.support.shape
        values = self._envelope.log_hat(x.reshape(-1, *shape)) - self._envelope.log_M
        return values.reshape(x.shape[: x.ndim - len(shape)])[()]

    def logpdf(self, x: Any) -> Any:
        return self._derive("logpdf", x)

    def sample(self, size: Size = None, rng: Any = None) -> Any:
        shape, support = as_shape(size), self._envelope.density.support
        with np.errstate(all="ignore"):
            batch = self._envelope.propose(int(np.prod(shape)), np.random.default_rng(rng))
        return batch.points.astype(support.dtype).reshape(shape + support.shape)[()]

    def __repr__(self) -> str:
        return "<automatic envelope>"
