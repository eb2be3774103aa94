"""Place the points of a hull for one target of any shape: several modes, poles, long tails."""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Array, log_sum
from ...bounds.grids import evenly
from ...bounds.refusals import not_integrable, unresolved
from ...density.density import Density
from .bracket import WIDE, guesses, nowhere_positive, origin
from .hat import Hull
from .knots import FAR, Knots
from .lines import metropolis_lines

# Logs of shares of the mass: one that can be left out, and one that is too much to lose at a pole.
_NEGLIGIBLE, _TOO_MUCH = np.log(1e-7), np.log(1e-6)
# The first grid has so many even points within so many first steps of the origin, and beyond them
# a point in each of so many octaves.
_N_EVEN, _EVEN_STEPS, _N_OCTAVES = 32, 8, 12
# Along a tail, the step grows by an octave after every so many.
_STEPS_PER_OCTAVE = 16
# A rise in log f towards a finite end that may be the foot of a pole.
_POLE_RISE = 0.01
# A fall in the log of the mass per octave that rounding does not explain.
_LEAST_FALL = 1e-6
# A local maximum whose two neighbours together lie so far below it may rise much higher.
_SHARP = 4.0
# A cell is split while its area is in doubt by more than this share of the whole.
_DOUBT = 0.005
# Rounds in which lesser modes are maximised. One at a jump would never look smooth.
_MODE_ROUNDS = 40
# Enough to halve a cell from the largest double to the least.
_MOST_ROUNDS = 2200
_MOST_POINTS = 5000


def place_knots(density: Density, knots: Knots) -> Knots:
    """``knots`` and enough further points for a hull that follows log f closely."""
    scan = _Scan(density, knots)
    scan.add(_first_grid(knots))
    if not scan.has_mass():
        scan.add(np.concatenate(list(guesses(knots.x[0], knots.x[-1]))))
    if not scan.has_mass():
        raise nowhere_positive(scan.undefined[0] if scan.undefined else np.nan, 0)
    for side in (0, -1):
        _follow_tail(scan, side)
    for turn in range(_MOST_ROUNDS):
        doubtful = _doubtful_midpoints(scan.knots, at_modes=turn < _MODE_ROUNDS)
        if not len(doubtful) or len(scan.knots) > _MOST_POINTS:
            break
        scan.add(doubtful)
    # NaN is forgiven far from the mass; near it, this raises.
    density(scan.undefined_near_mass())
    return scan.knots


class _Scan:
    """Knots so far. A point at which log f is NaN, or a pole, is held as a zero of f."""

    def __init__(self, density: Density, knots: Knots) -> None:
        self.density, self.knots = density, knots
        self.undefined: list[float] = []

    def add(self, x: Array) -> Array:
        x = np.setdiff1d(x[(x > self.knots.x[0]) & (x < self.knots.x[-1])], self.knots.x)
        log_f = self.density.probe(x)
        self.undefined += x[np.isnan(log_f)].tolist()
        self.knots = self.knots.add(x, np.where(np.isfinite(log_f), log_f, -np.inf))
        return log_f

    def has_mass(self) -> bool:
        return bool(self.knots.log_f.max() > -np.inf)

    def log_mass(self) -> float:
        """A rough log Z that errs low: each cell at the height of its lower end."""
        x, log_f = self.knots.x[:, 0], self.knots.log_f[:, 0]
        return log_sum(np.log(np.diff(x)) + np.minimum(log_f[1:], log_f[:-1]))

    def undefined_near_mass(self) -> Array:
        x, log_f = self.knots.x[:, 0], self.knots.log_f[:, 0]
        beside = np.maximum(log_f[:-2], log_f[2:]) + np.log(x[2:] - x[:-2])
        return np.intersect1d(x[1:-1][beside > self.log_mass() + _NEGLIGIBLE], self.undefined)


def _first_grid(knots: Knots) -> Array:
    """An even grid over the likeliest part of the support, and a geometric one beyond."""
    low, high = knots.x[0, 0], knots.x[-1, 0]
    centre, step = map(float, origin(low, high))
    radius = _EVEN_STEPS * step
    first, last = (low, high) if high - low < WIDE else (centre - radius, centre + radius)
    # Off the round numbers, at which densities have their poles and their 0/0.
    even = evenly(last, first, _N_EVEN)
    geometric = (radius + step / 2) * 2.0 ** np.arange(_N_OCTAVES)
    return np.concatenate([even, centre + geometric, centre - geometric])


def _follow_tail(scan: _Scan, side: int) -> None:
    """Walk towards one end of the support, an octave or more at a time, while there is mass."""
    end = float(scan.knots.x[side, 0])
    anchor = end if abs(end) < FAR else float(origin(scan.knots.x[0], scan.knots.x[-1])[0][0])
    outermost, inner = (1, 2) if side == 0 else (-2, -3)
    for turn in range(_MOST_ROUNDS):
        x, log_f = scan.knots.x[:, 0], scan.knots.log_f[:, 0]
        here, ratio = x[outermost], 2.0 ** (1 + turn // _STEPS_PER_OCTAVE)
        distance = abs(here - anchor)
        log_share = log_f[outermost] + np.log(distance) - scan.log_mass()
        # Short of a finite end only a pole hides mass from the refinement that follows.
        tame = abs(end) < FAR and not log_f[outermost] > log_f[inner] + _POLE_RISE
        if tame or not log_share > _NEGLIGIBLE:
            return
        trial = anchor + (here - anchor) * (ratio if abs(end) == FAR else 1 / ratio)
        values = scan.add(np.array([trial]))
        if len(values) and values[0] < np.inf:
            continue
        if abs(end) < FAR and log_share < _TOO_MUCH:
            return
        # Doubles go no further. The density is proper if its mass in each octave still falls.
        fall = log_f[inner] - log_f[outermost] + np.log(abs(x[inner] - anchor) / distance)
        if fall > _LEAST_FALL:
            raise unresolved(scan.density, here, math.inf)
        raise not_integrable(scan.density, end if abs(end) < FAR else end * math.inf)


def _beside_sharp_modes(log_f: Array) -> Array:
    """The cells around each local maximum that is still too sharp to show how high it goes."""
    left, right = log_f[1:-1] - log_f[:-2], log_f[1:-1] - log_f[2:]
    sharp = (left > 0) & (right >= 0) & (left + right > _SHARP) & (left + right < np.inf)
    return np.asarray(np.append(sharp, False) | np.append(False, sharp))


def _doubtful_midpoints(knots: Knots, at_modes: bool) -> Array:
    hull = Hull(knots, metropolis_lines)
    x, log_f = knots.x[:, 0], knots.log_f[:, 0]
    hat, squeeze = (share[:, 0] for share in hull.cell_shares())
    # Where the hat is only the chord, a peak may hide under neither: allow for the higher end.
    box = np.exp(np.maximum(log_f[1:], log_f[:-1]) + np.log(np.diff(x)) - hull.log_M[0])
    box[(x[:-1] == -FAR) | (x[1:] == FAR)] = 0.0
    upper = np.fmax(hat, box)
    middle = (x[1:] + x[:-1]) / 2
    splittable = (middle > x[:-1]) & (middle < x[1:]) & (x[:-1] > -FAR) & (x[1:] < FAR)
    doubtful = upper - squeeze > _DOUBT * upper.sum()
    return np.asarray(middle[splittable & (doubtful | (at_modes & _beside_sharp_modes(log_f)))])
