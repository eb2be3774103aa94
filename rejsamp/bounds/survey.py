"""The first look at a density on the line: how far it can be computed, and what lies beyond."""

from __future__ import annotations

import math

import attrs
import numpy as np

from ..arrays import Array, exp
from ..density import Density
from ..errors import DensityError, show
from ..support import Support
from . import grids
from .probes import Function, Probes

# The share of mass that may lie where doubles cannot reach.
MAX_UNRESOLVED = 1e-6
# Mass this far, in logs, below the heaviest probe's is no part of the bulk.
_NEGLIGIBLE = 40.0


@attrs.frozen(eq=False)
class Remainder:
    """Mass that the cells leave out near x, and the error to raise if it is too much."""

    log_mass: float
    x: float
    fault: float | None = None

    def error(self, density: Density, log_total: float) -> DensityError:
        if self.fault is not None:
            try:
                density.refuse_nan(np.array([self.fault]), np.array([np.nan]))
            except DensityError as error:
                if not isinstance(error.__cause__, OverflowError):
                    return error
        if self.log_mass == math.inf:
            advice = "Declare a support that leaves that part out, or check the formula's signs"
            if density.graph is None and not density.caller.formula.is_log:
                advice += f"; if it merely overflows, give it as log{density.name}"
            return DensityError(
                f"The {density.name} is not integrable: its mass keeps growing as x nears "
                f"{show(self.x)}. {advice}.",
                x=self.x,
            )
        share = 1 / (1 + exp(log_total - self.log_mass))
        kind = (
            "int64 and doubles hold every integer" if density.support.integer else "doubles reach"
        )
        return DensityError(
            f"About {share:.2g} of the mass lies at or beyond x = {show(self.x)}, further than "
            f"{kind} with any precision. Truncate the target, or sample a transformed "
            "variable, such as the log of the distance from that end.",
            x=self.x,
        )


def unresolved_share(density: Density, remainders: list[Remainder], log_total: float) -> float:
    share = sum(exp(remainder.log_mass - log_total) for remainder in remainders)
    if not share <= MAX_UNRESOLVED:
        raise max(remainders, key=lambda r: r.log_mass).error(density, log_total)
    return share


def extrapolate(density: Density, origin: float, x: float, outwards: bool, margin: float) -> float:
    """The log of the mass beyond x, if the mass per octave of distance goes on as it has.

    ``outwards`` is for a tail, away from ``origin``; otherwise the mass is between x and
    ``origin``. The trend is read from a factor ``margin`` inside x.
    """
    way = 1 if outwards else -1
    inner = density.support.interior()
    points = origin + (x - origin) / (margin * np.array([1.0, 4.0, 256.0])) ** way
    points = np.clip(np.round(points) if inner.integer else points, inner.low, inner.high)
    distance = np.log(np.abs(points - origin))
    mass = density.probe(points) + distance
    if mass[0] == -np.inf:
        return -math.inf
    decay = (mass[1:] - mass[0]) / np.abs(distance[1:] - distance[0])
    rate = float(decay[np.isfinite(decay)].max(initial=0.0))
    if rate < 1e-6:
        return math.inf
    return float(mass[0]) - math.log(rate) - rate * math.log(margin)


@attrs.frozen(eq=False)
class Survey:
    """Probes on the range where the density can be computed, and the mass beyond that range.

    Attributes
    ----------
    domain : Support
        The range; it keeps an end of the support that it reaches to the last double.
    bulk : float
        A point where the mass seems to be.
    """

    probes: Probes
    domain: Support
    bulk: float
    remainders: list[Remainder]


def zero_everywhere(density: Density, proven: bool) -> DensityError:
    support = density.support.pairs()
    if proven:
        return DensityError(f"The {density.name} is zero everywhere on its support {support}.")
    return DensityError(
        f"The {density.name} is zero at every point tried on its support {support}. If it has "
        "mass, declare a narrower support around it; if it underflows, give its logarithm.",
    )


def refuse_infinite(density: Density, integers: Array) -> None:
    if len(integers):
        k = integers[np.abs(integers).argmin()]
        raise DensityError(
            f"The {density.name} is infinite at k = {show(k)}. Leave that integer out of the "
            "support; or if the weight merely overflows, give its logarithm as logpmf.",
            x=k,
        )


def without_isolated_nan(density: Density, x: Array, y: Array, domain: Support) -> Array:
    """Treat NaN at a lone point, like sin(x)/x at 0, as zero. Any other NaN is an error."""
    missing = np.flatnonzero(np.isnan(y))
    if not len(missing):
        return y
    if domain.integer:
        density.refuse_nan(x, y)
    inner, reach = domain.interior(), np.maximum(1e-9 * np.abs(x[missing]), 1e-60)
    for near in (x[missing] - reach, x[missing] + reach):
        near = near[inner.contains(near)]
        density.refuse_nan(near, density.probe(near))
    return np.where(np.isnan(y), -np.inf, y)


def survey(density: Density, hints: Array, ceiling: Function | None = None) -> Survey:
    """With ``ceiling``, which bounds log f at points, a coarse look will do: intervals follow.

    ``hints`` are points at which a search should look too.
    """
    support = _reach(density)
    probes = _search(density, support, hints) if ceiling is None else _ladder(density, support)
    if support.integer:
        # Far out it may be overflow after the mass has ended, which the ends' cuts deal with.
        refuse_infinite(density, probes.x[(probes.y == np.inf) & (np.abs(probes.x) < 8)])
    if not np.isfinite(probes.y).any():
        without_isolated_nan(density, probes.x, probes.y, support)
        return Survey(probes, support, float(probes.x[len(probes.x) // 2]), [])
    mass = np.where(np.isfinite(probes.y), probes.y + probes.log_spacing(), -np.inf)
    i = int(mass.argmax())
    density.log_scale = float(probes.y[i])
    finder = _EndFinder(density, ceiling, float(probes.x[i]), float(mass[i]))
    lost = finder.lost(probes.x, probes.y)
    ends, remainders = [], []
    for way, declared, reached in (
        (-1, density.support.low, support.low),
        (1, density.support.high, support.high),
    ):
        outward = slice(i, None, way)
        cut, fault = finder.cut(probes.x[outward], probes.y[outward], lost[outward])
        ends.append(float(reached) if cut is None else cut)
        last = float(probes.x[outward][-1]) if cut is None else cut
        remainders.append(finder.remainder(last, float(declared), fault))
    for remainder in remainders:
        if remainder.log_mass == math.inf:
            raise remainder.error(density, 0.0)
    domain = Support(np.array(ends[0]), np.array(ends[1]), support.integer)
    inner = domain.interior()
    probes = probes.inside(float(inner.low), float(inner.high))
    y = without_isolated_nan(density, probes.x, probes.y, domain)
    return Survey(Probes(probes.x, y), domain, finder.bulk, remainders)


def _ladder(density: Density, support: Support) -> Probes:
    x = grids.ladder(support)
    return Probes(x, density.probe(x))


def _search(density: Density, support: Support, hints: Array) -> Probes:
    """Look ever harder until there is mass, then climb every peak in sight."""
    probes = _ladder(density, support)
    hints = hints[support.interior().contains(hints)]
    probes = probes.joined(hints, density.probe(hints))
    for fineness in (4, 64, 1024) if density.caller.batched else (1, 16, 128):
        x = grids.dense(support, fineness)
        y = density.probe(x)
        if fineness > 4:
            seen = y > -np.inf
            kept = np.convolve(seen, np.ones(3), "same") > 0
            x, y = x[kept], y[kept]
        probes = probes.joined(x, y)
        if np.any(probes.y > -np.inf):
            break
    else:
        ordinary = probes.inside(-1e30, 1e30)
        without_isolated_nan(density, ordinary.x, ordinary.y, support)
        raise zero_everywhere(density, proven=False)
    probes = probes.zoomed(density.probe, probes.peaks(0.01), 0.01, support.integer)
    top = probes.known().max()
    if density.underflows(top - 10):
        raise DensityError(
            f"The {density.name} is at most {exp(top):.3g}, so small that it underflows and loses "
            f"its precision. Give it as log{density.name}."
        )
    return probes


def _reach(density: Density) -> Support:
    """The support, cut short for scalar code on the integers once its weights have died away.

    Such code may take factorials or loop up to k, and would never return from k = 2⁵³.
    """
    support, caller = density.support, density.caller
    scalar = not caller.batched or isinstance(caller.formula.function, np.vectorize)
    if not (support.integer and scalar and density.graph is None):
        return support
    ends, inner = [support.low, support.high], support.interior()
    start = float(np.clip(0, inner.low, inner.high))
    for side, way in enumerate((-1, 1)):
        top, previous, alive = -math.inf, math.inf, None
        for octave in range(4, 53):
            k = start + way * 2.0**octave
            if not inner.contains(k):
                break
            (value,) = density.probe(np.array([k]))
            top = max(top, value)
            if value > previous or value > top - 800:
                alive = k
            if math.isnan(value) or (octave >= (20 if alive is None else 16) and alive != k):
                end = k if alive is None or math.isnan(value) else start + 2 * (alive - start)
                ends[side] = np.array(end)
                break
            previous = value
    return Support(ends[0], ends[1], True)


@attrs.frozen
class _EndFinder:
    density: Density
    ceiling: Function | None
    bulk: float
    log_mass: float

    def _matters(self, x: Array, y: Array) -> Array:
        distance = np.minimum(np.abs(x - self.bulk), 1e308)
        for end in (self.density.support.low, self.density.support.high):
            distance = np.minimum(distance, np.abs(x - end) + self.density.support.integer)
        matters: Array = y + np.log(distance) > self.log_mass - _NEGLIGIBLE
        return matters

    def lost(self, x: Array, y: Array) -> Array:
        """Where a value is a number, but overflow or cancellation has emptied it of meaning."""
        if self.ceiling is None:
            remote = np.abs(x) > 1e30 * min(1 + abs(self.bulk), 1e30)
            return np.asarray(((y == -np.inf) | self.density.underflows(y)) & remote)
        ceiling = self.ceiling(x)
        vague = (y == -np.inf) | (ceiling > y + 1 + 1e-9 * np.abs(y))
        return np.asarray(vague & self._matters(x, ceiling))

    def cut(self, x: Array, y: Array, lost: Array) -> tuple[float | None, float | None]:
        """Given probes from the bulk outwards: the last usable point, and the first NaN."""
        failed = ~(y < np.inf)
        lost = lost & np.logical_and.accumulate((lost | failed)[::-1])[::-1]
        heavy = np.flatnonzero(self._matters(x, y) & ~failed & ~lost)
        bad = np.flatnonzero((failed | lost) & (np.arange(len(x)) > heavy.max(initial=0)))
        if not len(bad):
            return None, None
        for i in bad[np.isnan(y[bad])][:1]:
            if (
                1e-30 < abs(x[i]) < 1e30
                and lost.any()
                and self.density.caller.is_undefined_at(x[i])
            ):
                lost = np.zeros_like(lost)
                bad = bad[bad >= i]
        good, first_bad, value = x[bad[0] - 1], x[bad[0]], y[bad[0]]
        if self.ceiling is None and value == -np.inf == y[bad[0] - 1]:
            # Zeros that began at an ordinary distance are real zeros.
            later = np.flatnonzero(failed[bad[0] :])
            return (float(x[bad[0] + later[0] - 1]) if len(later) else None), None
        support = self.density.support
        end = float(support.high if first_bad > good else support.low)
        for _ in range(3):
            fractions = np.linspace(0, 1, 25)
            points = grids.between(good, first_bad, fractions, end if math.isfinite(end) else 0.0)
            points = np.round(points) if support.integer else points
            points[0], points[-1] = good, first_bad
            values = self.density.probe(points)
            broken = ~(values < np.inf) | (self.lost(points, values) & lost.any())
            broken[0], broken[-1] = False, True
            j = int(broken.argmax())
            good, first_bad, value = points[j - 1], points[j], values[j]
            if not self._matters(good, values[j - 1]):
                break
        near_end = abs(first_bad - end) <= 1e-9 * abs(end) < math.inf
        near_end |= end == 0 and abs(first_bad) < 1e-30
        if not math.isnan(value) or near_end or abs(first_bad) > 1e30:
            return float(good), None
        if self.density.caller.is_undefined_at(first_bad):
            self.density.refuse_nan(np.append(x, first_bad), np.append(y, np.nan))
        return float(good), float(first_bad)

    def remainder(self, last: float, end: float, fault: float | None) -> Remainder:
        support = self.density.support
        if support.integer and last == end:
            return Remainder(-math.inf, end)
        margin = 1.0 if fault is None else 8 / 7
        if math.isfinite(end) and not support.integer:
            log_mass = extrapolate(self.density, end, last, False, margin)
            return Remainder(log_mass, end, fault)
        remote = abs(last) > 1e15 and abs(self.bulk) > abs(last) / 1024
        origin = float(np.clip(0.0, support.low, support.high)) if remote else self.bulk
        log_mass = extrapolate(self.density, origin, last, True, margin)
        if last == origin:
            log_mass = math.inf
        return Remainder(log_mass, end if log_mass == math.inf else last, fault)
