"""Search a multivariate density for its modes.

The search climbs from scattered points in rounds, and each new mode earns it more evaluations.
It counts the climbs that end at each mode. By the estimate of Good and Turing, the modes that were
reached only once then stand for those that were not reached at all.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import attrs
import numpy as np

from ..arrays import Array, log_sum
from ..bounds.refusals import refuse_undefined
from ..density.density import Density
from ..errors import DensityError
from ..graph import interval as iv
from ..graph.concavity import is_concave
from . import scatter
from .cancellation import is_noisy, without_noise_at
from .candidates import Candidates
from .climb import Climber
from .objective import Mode
from .overflow import knowing_modes, refuse_nan_beside
from .region import SearchRegion

# Evaluations for each axis, at effort 1: the scattered points; the rounds, while one mode is known;
# what each further mode earns; and the most in all.
_SCATTERED, _ALLOWANCE, _EARNED, _MOST = 250, 700, 4000, 50_000
# So many times more points are scattered where they are cheap, or where most of them show nothing.
_GENEROUS, _CHEAP_WORK = 20, 1000
# But no more than so many for that, at effort 1.
_MOST_SCATTERED = 30_000
# The points tried before a density is taken to be zero.
_LAST_RESORT = 2**17
# A round climbs from so many of the best points that are left, and as many from all over.
_STARTS = 2
# The search is over after so many rounds in a row with no new mode.
_BARREN_ROUNDS = 2
# The user's points from which to climb, at effort 1; and the values tried for each coordinate.
_MOST_HINTS, _N_VARIANTS = 48, 32
# With so many modes that were reached only once, the density is rugged. Each round then also scans
# along the axes through the heaviest few, with so many points for each axis.
_RUGGED, _N_SCANNED, _SCAN = 5, 8, 5000
# A point of a scan within so many widths of a known mode belongs to it.
_NEAR = 5.0
# Modes whose log-mass is so far below the heaviest's play no part.
_NEGLIGIBLE = 30.0
# The user's points settle the matter if the modes that they lead to outweigh the rest by this log.
_DOMINANT = 7.0
# Beside a pole, the mass is looked for around so many of the scattered points.
_N_RANKS = 12
# The most points at which the density is infinite that are looked into.
_N_INFINITIES = 8
# One climb starts from the best of so many points of ordinary size.
_N_ORDINARY = 16


@attrs.frozen(eq=False)
class Found:
    """The result of a search.

    Attributes
    ----------
    modes : list of Mode
        Heaviest first; none if no mass was seen.
    hits : dict
        For each mode, however slight, the climbs that ended there.
    doubt : str
        The evidence that a mode was missed, as the text of a warning; empty if there is none.
    """

    modes: list[Mode]
    region: SearchRegion
    hits: dict[Mode, int]
    doubt: str = ""


def first_modes(density: Density, points: Array) -> Found:
    """A short search, for a proof to start from. That will find any other modes."""
    search = _Search(density)
    search.scatter(_SCATTERED * (1 + density.support.low.size), points)
    search.climb_from(search.best(points, _STARTS))
    search.climb_from_ordinary_point()
    search.climb_from(search.candidates.best())
    if search.refusals or search.noisy & search.hits.keys():
        return search_modes(density, points, points[:0])
    return search.result()


def only_mode(density: Density, points: Array) -> Found | None:
    """If log f is concave and a short search reaches a top, there is no other to look for."""
    graph, anywhere = density.graph, iv.exactly(density.support.spread(1).T)
    if graph is None or graph.sign is not None or not is_concave(graph.tape, graph.size, anywhere):
        return None
    found = first_modes(density, points)
    if len(found.modes) != 1:
        return None
    # A climb may stall on a long slope, or where one steep axis hides the others in rounding.
    (mode,) = found.modes
    coordinates, log_f = found.region.around(mode.x)
    axes = coordinates.axes_in_y(mode)
    return found if np.all(log_f(np.stack([axes, -axes])) < log_f.at(0 * mode.x)) else None


def search_modes(
    density: Density,
    points: Array,
    starts: Array,
    effort: float = 1.0,
    progress: Callable[[str], None] = lambda step: None,
    earlier: Found | None = None,
) -> Found:
    """A thorough search, from the user's ``points`` and from ``starts``, which come best first.

    After an ``earlier`` one it keeps those modes, and tries other points.
    """
    # A caller who skips the proof still needs a search.
    search, effort = _Search(density, earlier), effort or 1.0
    n = math.ceil(_SCATTERED * density.support.low.size * effort)
    generous = max(n, min(n * _GENEROUS, math.ceil(_MOST_SCATTERED * effort)))
    if density.graph is not None and density.work <= _CHEAP_WORK:
        n = generous
    search.scatter(n, np.concatenate([points, starts]))
    if not density.caller.formula.is_log and len(search.candidates) < n / 2:
        n = generous
        search.scatter(n, points[:0])
    hints = search.best(points, math.ceil(_MOST_HINTS * effort))
    hinted = search.climb_from(hints)
    search.climb_from_ordinary_point()
    search.climb_from(np.concatenate([search.candidates.best(), starts[:_STARTS]]))
    if search.hits:
        search.add(scatter.around(search.modes[0], search.region.box, n, search.rng))
    search.climb_in_rounds(effort, progress)
    if search.is_rugged:
        hinted |= search.climb_from(search.varied(hints))
    return attrs.evolve(search.result(), doubt=search.doubt(hinted))


class _Search:
    """The changing state of one search."""

    def __init__(self, density: Density, earlier: Found | None = None) -> None:
        earlier = earlier or Found([], SearchRegion(density, density.support), {})
        self.density, self.region, self.hits = density, earlier.region, dict(earlier.hits)
        self.rng = np.random.default_rng(sum(self.hits.values()))
        self.noisy: set[Mode] = set()
        self.refusals: dict[Mode, DensityError] = {}
        self.missing = self.scattered = np.empty((0, density.support.low.size))
        self.candidates = Candidates(density.support.low.size, self.elsewhere, self.rng)

    @property
    def climber(self) -> Climber:
        return Climber(self.region)

    @property
    def modes(self) -> list[Mode]:
        return sorted(self.hits, key=lambda mode: -mode.log_mass)

    @property
    def n_distinct(self) -> int:
        """Climbs up one pole end in different places, so poles are not counted."""
        return max(1, sum(mode.pole is None for mode in self.hits))

    @property
    def n_seen_once(self) -> int:
        return sum(mode.pole is None and hits == 1 for mode, hits in self.hits.items())

    @property
    def n_earning(self) -> int:
        """Further modes that matter; or all, while the heaviest is no easier to find than they."""
        if not self.hits or self.n_seen_once >= self.hits[self.modes[0]]:
            return self.n_distinct - 1
        return max(0, sum(mode.pole is None for mode in self._heavy_modes) - 1)

    @property
    def _heavy_modes(self) -> list[Mode]:
        modes = self.modes
        return [mode for mode in modes if not mode.log_mass < modes[0].log_mass - _NEGLIGIBLE]

    @property
    def is_rugged(self) -> bool:
        """Whether unseen modes seem to draw twice as many climbs as the heaviest one does."""
        return self.n_seen_once >= _RUGGED and self.n_seen_once > 2 * self.hits[self.modes[0]]

    def add(self, x: Array) -> None:
        x = x[self.region.contains(x)]
        self.candidates.add(x, self.region.heights(x))

    def scatter(self, n: int, hints: Array) -> None:
        density = self.density
        for size in (n, _LAST_RESORT):
            x = np.concatenate([scatter.all_over(density.support, size, self.rng), hints])
            x = x[self.region.contains(x)]
            log_f = density.probe(x)
            if not self.hits and np.any(log_f > -np.inf) and not np.all(log_f > -np.inf):
                middling = np.argsort(-log_f)[np.sum(log_f > -np.inf) // 2]
                self.region = self.region.knowing_simplex(x[middling])
            self.candidates.add(x, self.region.heights(x, log_f))
            self.scattered = self.candidates.x
            refuse_undefined(density, x, log_f)
            self.missing = np.concatenate([self.missing, x[np.isnan(log_f)]])
            if len(self.candidates) or len(self.candidates.infinite):
                return
        if np.isnan(log_f).mean() > 0.5:
            density.refuse_nan(x, log_f)

    def best(self, x: Array, n: int) -> Array:
        """The n highest of these points that have mass."""
        x = x[self.region.contains(x)]
        height = self.region.heights(x)
        return np.asarray(x[np.argsort(-height)[: min(n, np.sum(height > -np.inf))]])

    def varied(self, hints: Array) -> Array:
        """The best of each hint with one coordinate changed: it may give a period but no phase."""
        variants = (scatter.varied(x, self.region.box, _N_VARIANTS, self.rng) for x in hints)
        return np.concatenate([hints[:0], *(self.best(x, 1) for x in variants)])

    def _nearest(self, x: Array) -> tuple[Array, Array]:
        """For each point, the index in ``hits`` of the nearest mode, and the distance to it."""
        distances = np.array([mode.distance(x) for mode in self.hits])
        return distances.argmin(axis=0), distances.min(axis=0)

    def elsewhere(self, x: Array, height: Array) -> Array:
        """Where a step towards the nearest known mode leads downhill, there may be another."""
        elsewhere = np.ones(len(x), bool)
        if self.hits:
            nearest, modes = self._nearest(x)[0], list(self.hits)
            for i in np.unique(nearest):
                rows = nearest == i
                elsewhere[rows] = ~self.climber.slopes_up(x[rows], height[rows], modes[i])
        return elsewhere

    def climb_in_rounds(self, effort: float, progress: Callable[[str], None]) -> None:
        tally, d = self.density.tally, self.density.support.low.size
        first, barren = tally.in_this_thread, 0
        while barren < _BARREN_ROUNDS * effort:
            progress("searching for modes")
            n_known = len(self.hits)
            self._look_further(_SCAN * d)
            for take in (self.candidates.best, self.candidates.any) * _STARTS:
                self.climb_from(take())
                allowance = min(_ALLOWANCE + _EARNED * self.n_earning, _MOST) * d * effort
                if tally.in_this_thread - first > allowance:
                    return
            barren = barren + 1 if len(self.hits) == n_known and not self.is_rugged else 0

    def _look_further(self, n: int) -> None:
        if self.n_earning and not len(self.candidates):
            # Few of the first points may have had mass, as under a prior that is written as an if.
            self.add(scatter.all_over(self.density.support, n, self.rng))
        if self.is_rugged:
            x = scatter.along_axes(self.modes[:_N_SCANNED], self.region.box, n, self.rng)
            # Scans are drawn to the heaviest modes, so their return to one is not counted.
            before = dict(self.hits)
            self.climb_from(self.best(x[self._nearest(x)[1] > _NEAR], _STARTS))
            self.hits = {mode: before.get(mode, 1) for mode in self.hits}

    def climb_from(self, starts: Array) -> set[Mode]:
        """Returns the modes that were reached."""
        reached = set()
        for start in starts:
            if self.region.contains(start) and self.density.probe(start[None])[0] > -np.inf:
                mode = self._climb(start)
                if mode is None or not math.isfinite(mode.log_mass):
                    continue
                reached.add(mode)
                self.hits[mode] = self.hits.get(mode, 0) + 1
                if self.hits[mode] == 1:
                    self._drop_noise(mode)
        return reached

    def _climb(self, start: Array) -> Mode | None:
        """None if it ends in overflow beyond the mass, which is then cut off."""
        try:
            return self.climber.climb(start, list(self.hits), self.rng)
        except DensityError as growth:
            precise = [mode for mode in self.modes if mode not in self.noisy]
            if precise and np.shape(growth.x) == start.shape:
                self.region = without_noise_at(self.region, precise[0], growth.x)
                if not self.region.contains(growth.x):
                    return None
            raise

    def climb_from_ordinary_point(self) -> None:
        """Far out, where the highest values may be found, they may be only rounding noise."""
        self.climb_from(self.best(self.density.support.spread(_N_ORDINARY), 1))

    def _drop_noise(self, new: Mode) -> None:
        """Forget modes that are only rounding noise, as seen from one that is not."""
        if is_noisy(self.region, new.x):
            self.noisy.add(new)
        others = [mode for mode in self.modes if mode is not new]
        pairs = [(mode, new) for mode in others if mode not in self.noisy][:1]
        if new not in self.noisy:
            pairs += [(new, mode) for mode in others if mode in self.noisy or mode is others[0]]
        for near, far in pairs:
            if far.log_f > near.log_f - _NEGLIGIBLE and near in self.hits and far in self.hits:
                try:
                    self.region = region = without_noise_at(self.region, near, far.x)
                except DensityError as refusal:
                    # It stands unless this mode, too, turns out to be noise.
                    self.refusals[near] = refusal
                    continue
                self.hits = {
                    mode: n for mode, n in self.hits.items() if region.box.contains(mode.x)
                }

    def _explain_infinities(self) -> None:
        """Each is overflow beyond the mass, which is cut off; or a pole; or a cause for refusal."""
        infinite = self.candidates.infinite
        for x in infinite[np.argsort(np.abs(infinite).max(axis=1))][:_N_INFINITIES]:
            if self.hits and self.region.contains(x):
                self.region = without_noise_at(self.region, self.modes[0], x)
            self.climb_from(x[None])

    def result(self) -> Found:
        self._explain_infinities()
        if standing := [mode for mode in self.refusals if mode in self.hits]:
            raise self.refusals[standing[0]]
        if self.hits and len(self.scattered) and (pole := self.modes[0].pole) is not None:
            # The highest points lie up the pole. The mass is around some of the lower ones.
            ranks = np.unique(np.geomspace(1, len(self.scattered), _N_RANKS).astype(int)) - 1
            self.hits[attrs.evolve(self.climber.widest(self.scattered[ranks]), pole=pole)] = 0
        modes = self._heavy_modes
        if modes:
            missing = self.missing[self.region.contains(self.missing)]
            refuse_nan_beside(knowing_modes(self.density, modes), modes[0], missing)
        return Found(modes, self.region, self.hits)

    def doubt(self, hinted: set[Mode]) -> str:
        if not self.is_rugged:
            return ""
        shown, others = (
            log_sum(np.array([mode.log_mass for mode in modes]))
            for modes in (hinted, self.hits.keys() - hinted)
        )
        if shown > others + _DOMINANT:
            return ""
        return (
            f"The {self.density.name} has many modes, and the search was still finding new ones "
            f"when its budget ended: {self.n_seen_once} of the {self.n_distinct} that it found "
            "were reached only once. The draws leave out any mode that it missed, which may hold "
            "most of the mass. Pass places where there may be mass as points=, or raise effort=."
        )
