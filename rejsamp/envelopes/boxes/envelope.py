"""The proven multivariate envelope: on each box, the exponential of a plane."""

from __future__ import annotations

import functools

import attrs
import numpy as np

from ...arrays import Array, log_sum
from ...density.density import Density
from ..alias import AliasTable
from ..base import Batch, Claim, Envelope
from ..refine import economic_gap, tighten
from .cells import Boxes

# Proposals with which log Z is estimated.
_N_INTEGRAL = 2**17
# Bounding a box costs so many times its arithmetic; an evaluation costs at least the second.
_INTERVAL_COST, _LEAST_WORK = 3, 30
# Tightening is worth a new table only if it would shrink the gap below this share.
_WORTH_TIGHTENING = 0.8
# The shear moves x by a few doubles, and the target with it by at most the second.
_SHEAR_DOUBLES, _MOST_SHEAR_NOISE = 8, 1e-3
# The rounding in a plane's value at a point, and in the area under the planes.
_PLANE_NOISE = 1e-7
# The formulae are 0/0 on a level side, so log f is taken to fall by at least this.
_LEAST_FALL = 1e-30


@attrs.frozen(eq=False)
class TiltedBoxes:
    """Boxes on which each axis is a truncated exponential that falls from its higher end."""

    start: Array
    stretch: Array
    shrink: Array
    log_crest: Array

    @classmethod
    def of(cls, cells: Boxes, rows: Array) -> TiltedBoxes:
        low, high, slope = cells.low[rows], cells.high[rows], cells.planes.slope[rows]
        fall = np.maximum(np.abs(slope) * (high - low), _LEAST_FALL)
        start, way = np.where(slope > 0, high, low), np.where(slope > 0, 1.0, -1.0)
        log_crest = cells.planes.upper[rows] + fall.sum(axis=1) / 2
        return cls(start, way * (high - low) / fall, np.expm1(-fall), log_crest)

    def draw(self, box: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """A point of z in each of these boxes, and the log of the hat there."""
        z = rng.random((len(box), self.start.shape[1]))
        z *= self.shrink.take(box, axis=0)
        np.log1p(z, out=z)
        log_hat = self.log_crest.take(box) + z @ np.ones(z.shape[1])
        z *= self.stretch.take(box, axis=0)
        z += self.start.take(box, axis=0)
        return z, log_hat


@attrs.frozen(eq=False, slots=False)
class BoxEnvelope(Envelope):
    density: Density
    cells: Boxes
    claim: Claim
    log_M: float = attrs.field(init=False)

    @log_M.default
    def _log_area(self) -> float:
        return log_sum(self.cells.log_hat)

    @functools.cached_property
    def _tables(self) -> tuple[AliasTable, TiltedBoxes, Array]:
        """The boxes' weights and shapes, and the log of squeeze/hat on each."""
        cells = self.cells
        weights = np.exp(cells.log_hat - cells.log_hat.max())
        kept = np.flatnonzero(weights)
        depth = cells.planes.lower[kept] - cells.planes.upper[kept]
        return AliasTable(weights[kept]), TiltedBoxes.of(cells, kept), depth

    def propose(self, n: int, rng: np.random.Generator) -> Batch:
        table, boxes, depths = self._tables
        box = table.choose(n, rng)
        z, log_hat = boxes.draw(box, rng)
        x, depth = self.cells.frame.to_x(z), depths.take(box)
        if not self.interior.contains_all(x):
            depth[~self.interior.contains(x)] = -np.inf
        return Batch.of(x, log_hat, log_hat + depth, rng)

    def _plane(self, levels: Array, x: Array) -> Array:
        cells, (low, high) = self.cells, self.cells.frame.cover()
        z = cells.frame.to_z(x)
        cell = cells.locate(z)
        covered = ((z >= low) & (z <= high)).all(axis=1) & ~cells.holes[cell]
        return np.where(covered, levels[cell] + cells.rise(cell, z), -np.inf)

    def log_hat(self, x: Array) -> Array:
        return self._plane(self.cells.planes.upper, x)

    def log_squeeze(self, x: Array) -> Array:
        return np.where(self.interior.contains(x), self._plane(self.cells.planes.lower, x), -np.inf)

    def noise(self, x: Array) -> Array:
        nudged = x + _SHEAR_DOUBLES * np.spacing(np.abs(x))
        nudged = np.clip(nudged, self.interior.low, self.interior.high)
        moved = np.nan_to_num(np.abs(self.density.probe(nudged) - self.density.probe(x)), posinf=0)
        noise = self.density.noise(x) + np.minimum(moved, _MOST_SHEAR_NOISE)
        return np.asarray(noise + _PLANE_NOISE)

    def log_integral(self) -> float:
        return self.monte_carlo_log_integral(_N_INTEGRAL)

    def log_integral_bounds(self) -> tuple[float, float]:
        cells = self.cells
        # A box that overhangs the domain by a hair keeps its squeeze, but not all of that counts.
        x = cells.frame.enclose(cells.low.T, cells.high.T)
        inside = self.claim.domain.contains(x.lo.T) & self.claim.domain.contains(x.hi.T)
        above = _PLANE_NOISE + (self.claim.unresolved_mass if cells.holes.any() else 0.0)
        return log_sum(cells.log_squeeze[inside]) - _PLANE_NOISE, self.log_M + above

    def tightened(self, n_draws: int) -> BoxEnvelope:
        cells = self.cells
        cell_cost = _INTERVAL_COST * cells.bounds.work / max(self.density.work, _LEAST_WORK)
        goal = economic_gap(cells, n_draws, cell_cost)
        if goal > _WORTH_TIGHTENING * cells.gap or cells.budget <= 0:
            return self
        allowed = min(cells.budget, int(2 * n_draws / cell_cost))
        finer = tighten(attrs.evolve(cells, budget=allowed), goal)
        # The claim has accounted for the holes that there were, and for no others.
        if finer.holes.sum() > cells.holes.sum():
            return attrs.evolve(self, cells=attrs.evolve(cells, budget=0))
        finer = attrs.evolve(finer, budget=cells.budget - (allowed - finer.budget))
        return attrs.evolve(self, cells=finer)
