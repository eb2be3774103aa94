"""The ratio of two densities: its values, its highest point, and its graph."""

from __future__ import annotations

import math
from typing import NamedTuple

import attrs
import numpy as np

from ..arrays import EPS, Array
from ..bounds.enclosure import Expression
from ..bounds.probes import ZOOM_STEPS, Probes
from ..density.density import Density
from ..graph.cancel import difference
from ..graph.interval import Interval
from ..graph.lookup import Steps
from ..graph.pieces import Pieces
from ..graph.tape import MAX_NODES, Tape
from ..support import Support
from ..tracing.trace import Graph
from .objective import Objective, values_inside

# A peak is climbed until its neighbours are this close to it, in logs.
_FLAT = 1e-7
# A peak within this of the highest, in logs, is tied with it. So many such are looked for.
_TIED, _MOST_TIES = 1e-3, 3
# Points that are this close, relative to their size, differ by a few roundings.
_SAME_POINT = 4 * EPS
# With so few operations to a value, a zoom takes this many points a side and needs fewer rounds.
_CHEAP, _CHEAP_ZOOM = 200, 48
# The best so many points are climbed by their gradients, which cost too much with more axes.
_CLIMBS, _MOST_AXES_CLIMBED = 3, 100
# A ratio is unknown if rounding may have moved its log by this share of itself.
_LOST_DIGITS = 1e-5
# In logs, so far from a typical value a pdf is close to under- or overflow.
_LOG_RANGE = 600.0
# The rounding allowed in any ratio, and the least rise that is more than rounding.
_LEAST_NOISE, _LEAST_RISE = 1e-9, 1e-6
# Rises that shrink more slowly than this, from one halving to the next, have no limit.
_CONVERGENT = 0.8
# Distances from a suspected pole in a geometric series, in units of the last place.
_FROM_POLE = (31.0, 1023.0)
# Rounding itself may move it by so many units in the last place.
_ROUNDINGS = 100
# Below this share of the mass's distance from zero, terms like exp(x) - 1 move in long stairs.
# Their noise is measured in steps of this share of a stair, kept to a range of relative sizes.
_NEAR_ZERO, _STAIR_SHARE, _STAIR_STEPS = 1e-6, 0.7, (1e-14, 0.3)
# Noise is kept finite, so that it can be taken off a value.
_MOST_NOISE = 1e300
# In several dimensions, the quantiles that give the scale, if there are more than so many points.
_SCALE_QUANTILES, _FEWEST_FOR_SCALE = [0.7, 0.3], 50
# The starts of a random search; its rounds before the climbs and after, and its last scale.
_STARTS, _FIRST_ROUNDS, _LAST_ROUNDS, _LAST_SCALE = 32, 30, 60, 1e-3
# Shares of a peak's distance from the centre: a step beyond it, and one that is barely a step.
_BEYOND, _BESIDE = 1e-3, 1e-7


class Peak(NamedTuple):
    """The highest log-ratio found, which is infinite if it has no bound, and its rounding error.

    Attributes
    ----------
    ties : ndarray
        On one axis, the places of other peaks that are as high, as by symmetry.
    """

    x: Array
    value: float
    noise: float = 0.0
    ties: Array = np.empty(0)


@attrs.frozen(eq=False)
class Ratio:
    """log(above/below) on a domain, around ``centre``, where the mass is."""

    above: Density
    below: Density
    domain: Support
    centre: Array

    def __call__(self, x: Array) -> Array:
        """NaN where rounding, underflow or overflow has left the ratio unknown."""
        above, below = self.above.exact(x), values_inside(self.below.support, self.below.exact, x)
        declared = self.below.support.contains(x)
        ratio = above - below
        epsilon = max(self.above.caller.epsilon, self.below.caller.epsilon)
        error = epsilon * (np.abs(above) + np.abs(below))
        unknown = np.isfinite(ratio) & (
            error > (_LOST_DIGITS + _ROUNDINGS * epsilon) * np.maximum(1, np.abs(ratio))
        )
        unknown |= self.above.underflows(above) | self.below.underflows(below)
        scale = self.above.log_scale or 0.0
        unknown |= declared & (below == -np.inf) & (above < scale - _LOG_RANGE)
        if self.above.graph is None or self.below.graph is None:
            # A logpdf may be the log of something that underflows.
            unknown |= declared & (above < scale - _LOG_RANGE)
        unknown |= (above == np.inf) & (below > _LOG_RANGE)
        return np.where(above == -np.inf, -np.inf, np.where(unknown, np.nan, ratio))

    def noise(self, x: Array) -> Array:
        noise = self.above.noise(x) + values_inside(self.below.support, self.below.noise, x, 0.0)
        if self.above.graph is None and not self.domain.shape and not self.domain.integer:
            small = np.flatnonzero(
                (np.abs(x) < _NEAR_ZERO * np.minimum(1.0, np.abs(self.centre))) & (x != 0)
            )
            step = np.clip(_STAIR_SHARE * EPS / np.abs(x[small]), *_STAIR_STEPS)
            noise[small] += self.above.roughness(x[small], step)
        return np.asarray(noise + _LEAST_NOISE)

    def expression(self) -> Expression:
        """Of two traced densities. It is valid only inside the support of ``below``."""
        above, below, tape = self.above.graph, self.below.graph, Tape()
        assert above is not None and below is not None
        tape.capacity = len(above.program.nodes) + len(below.program.nodes) + MAX_NODES
        (size, *sign), (other, *_) = _copied(above, tape), _copied(below, tape)
        inner, declared = self.domain.interior(), self.below.support.interior()
        low, high = np.maximum(inner.low, declared.low), np.minimum(inner.high, declared.high)
        shared = Interval(low.reshape(-1, 1), high.reshape(-1, 1))
        value = difference(tape, size, other, shared)
        return Expression(tape, value, size, sign[0] if sign else None, self.above)

    def highest(self, x: Array) -> Peak:
        """Search from these points."""
        x = x[self.domain.interior().contains(x)]
        x, y = self._search_multivariate(x) if self.domain.shape else self._search_univariate(x)
        peak = self._best(x, y)
        if math.isfinite(peak.value) and not _is_enclosed(peak, x, y):
            return peak._replace(value=peak.value + self._still_to_rise(peak))
        return peak if self.domain.shape else peak._replace(ties=_ties(peak, x, y))

    def _search_univariate(self, x: Array) -> tuple[Array, Array]:
        x = np.unique(x)
        y = self(x)
        # Two points that differ only by rounding, and have one value, would pass for a peak.
        is_new = np.ones(len(x), bool)
        is_new[1:] = (y[1:] != y[:-1]) | (np.diff(x) > _SAME_POINT * np.abs(x[1:]))
        probes = Probes(x[is_new], y[is_new])
        if len(x) and not np.any(probes.y == np.inf):
            is_cheap = max(self.above.work, self.below.work) <= _CHEAP and self.above.graph
            steps = _CHEAP_ZOOM if is_cheap else ZOOM_STEPS
            probes = probes.zoomed(self, probes.peaks(_FLAT), _FLAT, self.domain.integer, steps)
        return probes.x, probes.y

    def _search_multivariate(self, x: Array) -> tuple[Array, Array]:
        objective, rng = Objective(self, self.domain.interior()), np.random.default_rng(0)
        y = objective(x)
        if not np.isfinite(y.max(initial=-np.inf)):
            return x, y
        if len(x) > _FEWEST_FOR_SCALE:
            scale = np.subtract(*np.quantile(x, _SCALE_QUANTILES, axis=0))
            scale = np.where(scale > 0, scale, 1.0)
        else:
            scale = objective.scale(x[y.argmax()])
        ranked = np.argsort(-y)[: np.isfinite(y).sum()]
        ranks = np.geomspace(1, max(1, len(ranked) // 4), _STARTS)
        starts = ranked[np.unique(ranks.astype(int)) - 1]
        found = objective.random_search(x[starts], scale / 4, _FIRST_ROUNDS, rng)
        found = found[np.argsort(-objective(found))]
        tops = found[:_CLIMBS]
        if len(scale) <= _MOST_AXES_CLIMBED:
            tops = np.array([objective.maximise(start, scale) for start in tops])
        tops = objective.random_search(tops, scale * _LAST_SCALE, _LAST_ROUNDS, rng)
        return np.concatenate([x, found, tops]), np.concatenate(
            [y, objective(found), objective(tops)]
        )

    def _best(self, x: Array, y: Array) -> Peak:
        """The point that is highest once its rounding error is taken off."""
        best = Peak(self.centre, -math.inf)
        ranked = np.argsort(-np.where(np.isnan(y), -np.inf, y), kind="stable")
        if len(y) and y[ranked[0]] == np.inf:
            infinite = x[y == np.inf]
            distance = np.abs(infinite - self.centre).reshape(len(infinite), -1).sum(axis=1)
            return Peak(infinite[distance.argmin()], math.inf)
        start, step = 0, 4
        while start < len(ranked) and y[ranked[start]] - _LEAST_RISE > best.value - best.noise:
            rows = ranked[start : start + step]
            rows = rows[np.isfinite(y[rows])]
            noise = np.minimum(self.noise(x[rows]), _MOST_NOISE)
            i = int(np.argmax(y[rows] - noise))
            if y[rows[i]] - noise[i] > best.value - best.noise:
                best = Peak(x[rows[i]], float(y[rows[i]]), float(noise[i]))
            start, step = start + step, 4 * step
        return best

    def _still_to_rise(self, peak: Peak) -> float:
        """What the ratio would gain beyond the peak, if that is only where the doubles end."""
        x, inner = peak.x, self.domain.interior()

        def values(points: Array) -> Array:
            return values_inside(inner, self, np.round(points) if inner.integer else points, np.nan)

        def remaining(points: Array) -> float:
            """From points one and two steps back, in a geometric series of distances."""
            last, before = -np.diff(np.append(peak.value, values(points)))
            if not last > _LOST_DIGITS + 2 * peak.noise or not math.isfinite(last):
                return 0.0
            return last * last / (before - last) if last < _CONVERGENT * before else math.inf

        # Out along a tail, until the ratio can no longer be computed.
        ray = x - self.centre
        further = x + _BEYOND * ray + np.sign(ray) * inner.integer
        unbounded = np.isinf(np.where(ray > 0, self.above.support.high, self.above.support.low))
        nearer = further if inner.integer else x + _BESIDE * ray
        beside, beyond = values(np.array([nearer, further]))
        stuck = beyond > peak.value + _LEAST_RISE or (np.isnan(beyond) and not beside < peak.value)
        stuck = stuck and (np.all(unbounded | inner.contains(np.array([further]))))
        rise = remaining(np.array([x - ray / 2, x - 0.75 * ray])) if stuck else 0.0
        if inner.integer or rise:
            return rise
        # Up a pole, at an end of the support or inside it, along any axis.
        for axis in np.eye(x.size).reshape(x.size, *x.shape):
            gap = np.minimum(x - self.above.support.low, self.above.support.high - x)
            unit = np.where(
                gap < _BESIDE * np.abs(ray),
                np.maximum(gap, np.spacing(np.abs(x))),
                np.spacing(np.abs(x)),
            )
            sides = [x + way * np.multiply.outer(_FROM_POLE, unit * axis) for way in (1, -1)]
            sides = [side for side in sides if np.isfinite(values(side)).all()]
            rise = max(rise, min((remaining(side) for side in sides), default=0.0))
        return rise


def _copied(graph: Graph, tape: Tape) -> list[int]:
    """A graph's outputs on another tape, where what equals an earlier node or table shares it."""
    copies: dict[int, int] = {}
    for number, (op, args, shape, data) in graph.program.nodes.items():
        if isinstance(data, Steps | Pieces):
            values = data.values if isinstance(data, Steps) else data.coefficients
            data = tape.table(type(data), data.knots, values)
        copies[number] = tape.record(op, tuple([copies[arg] for arg in args]), shape, data)
    return [copies[number] for number in graph.outputs]


def _ties(peak: Peak, x: Array, y: Array) -> Array:
    """The highest of each run of sorted probes that are near the top, but for the peak's own."""
    near = np.flatnonzero(y > peak.value - _TIED)
    runs = np.split(near, np.flatnonzero(np.diff(near) > 1)[: _MOST_TIES + 1] + 1)
    return np.array([x[run[y[run].argmax()]] for run in runs if len(run) and peak.x not in x[run]])


def _is_enclosed(peak: Peak, x: Array, y: Array) -> bool:
    """Whether sorted probes show an ordinary maximum: flat on top, and falling on both sides."""
    if x.ndim > 1 or not 0 < (i := int(np.searchsorted(x, peak.x))) < len(x) - 1:
        return False
    is_flat = peak.value - y[i - 1 : i + 2].min() <= _FLAT
    has_room = np.diff(x[i - 1 : i + 2]).min() > _FROM_POLE[-1] * np.spacing(np.abs(peak.x))
    # On each side, the first value that is not near the top must be a number, and not a zero.
    sides = [side[~(side > peak.value - 1)][:1] for side in (y[i::-1], y[i:])]
    return bool(is_flat and has_room and np.isfinite(np.concatenate(sides)).sum() == len(sides))
