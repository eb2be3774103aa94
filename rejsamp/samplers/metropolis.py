"""Markov chains for targets that no envelope is known to cover."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np

from ..arrays import Array
from ..density.pair import Pair
from ..envelopes.hull.hat import Hull
from ..envelopes.hull.knots import FAR, Knots
from ..envelopes.hull.lines import metropolis_lines
from ..envelopes.hull.proposal import HullProposal
from ..envelopes.hull.survey import survey
from ..errors import BudgetError, DensityError, show
from ..proposal import Proposal
from .adaptive_target import Curve
from .importance_weights import require_covered, uncovered, weighted_draws
from .metropolis_chain import Chain, Offers

_MOST_POINTS = 1024
# Rejections in a row after which the user's points are given up for a survey, and after which
# even that has failed.
_SLOW, _STUCK = 16, 2000


class AdaptiveRejectionMetropolisSampler(Chain):
    """A Markov chain for a target on the line that need not be log-concave (ARMS).

    Candidates come from adaptive rejection sampling under a hull of chords. Where log f is not
    concave the hull may dip below it, and a Metropolis test makes up for that (Gilks, Best and
    Tan, 1995). Each step leaves the target's law unchanged, but **the draws are dependent**;
    for independent ones use `RejectionSampler`.

    Parameters
    ----------
    target : Target or SciPy distribution
        Continuous, in one dimension.
    points : sequence of floats, optional
        The hull's first abscissae: three or more that span the mass, with some near each mode.
        If they are left out or do not serve, the support is surveyed, at a cost of about 150
        evaluations. They must not depend on ``x0``, or the step no longer preserves the target.
    x0 : float, optional
        The state to start from; in a Gibbs sampler, the variable's current value. It never enters
        the hull. By default, a first candidate.
    rng : Generator, seed or None
        Whatever `numpy.random.default_rng` takes.

    Attributes
    ----------
    independent : bool
        False.

    Raises
    ------
    DensityError
        If the density is NaN, zero everywhere or beyond double precision, or the survey finds
        that it is not integrable.
    TypeError
        If the target is on the integers or in several dimensions.

    Examples
    --------
    >>> from rejsamp import Target
    >>> target = Target.from_logpdf(lambda x: -(x**4) + 3 * x**2)
    >>> chain = AdaptiveRejectionMetropolisSampler(target, rng=0)
    >>> draws = chain.sample(1000)
    >>> chain.move_rate > 0.9
    True
    """

    def __init__(self, target: Any, *, points: Any = None, x0: Any = None, rng: Any = None) -> None:
        self._curve = curve = Curve(target, points, type(self).__name__, tangents=False)
        self._surveyed = False
        # Proposals since the last rejection, and rejections since the last acceptance.
        self._streak = self._failures = 0
        with np.errstate(all="ignore"):
            knots = curve.no_knots()
            if curve.points is not None:
                knots = knots.add(curve.points, curve(curve.points))
            self._hull = Hull(knots, metropolis_lines) if _serve(knots) else self._survey(knots)
            if not self._hull.bounded[0]:
                self._hull = self._survey(knots)
            self._offered_by = self._hull
            curve.watch(self._hull.knots)
        super().__init__(curve.target, curve.density, x0, rng)

    @property
    def hull(self) -> HullProposal:
        """The current hull. Unless the target is log-concave, it bounds nothing."""
        return HullProposal(self._hull, self._density.support.pairs())

    def _survey(self, knots: Knots) -> Hull:
        curve = self._curve
        knots = survey(curve.density.probe, curve, attrs.evolve(knots, noise=curve.noise()))
        hull = Hull(knots, metropolis_lines)
        if not hull.bounded[0]:
            x = float(knots.best()[0][0])
            raise DensityError(
                f"No hull of finite area fits the density about x = {show(x)}: doubles lack the "
                "precision to resolve it. Shift or rescale the variable.",
                x=x,
            )
        _require_resolved(hull)
        self._surveyed = True
        return hull

    def _offers(self, n: int) -> Offers:
        """Draws from min(f, hat). Only rejected points refine the hull, so it never learns of a
        state."""
        self._offered_by = hull = self._hull
        n = min(n, 1 + self._streak)
        candidates = hull.draw(n, self._rng)
        log_f = self._curve(candidates.x)
        kept = candidates.under(np.arange(n), log_f)
        n_rejected = n - int(kept.sum())
        if n_rejected:
            self._refine(candidates.x[~kept], log_f[~kept], stalled=n_rejected == n)
        if n_rejected < n:
            self._failures = 0
            _require_resolved(self._hull)
        # Batches grow for as long as they hold few rejections, each of which could have helped.
        allowed = 1 + len(hull.knots) // 16
        self._streak = min(self._streak + n, 2**20) if n_rejected < allowed else n // 2
        log_weights = np.maximum(log_f - candidates.log_hat, 0.0)
        return Offers(candidates.x[kept], log_weights[kept], log_f[kept], n)

    def _refine(self, x: Array, log_f: Array, stalled: bool) -> None:
        knots = self._hull.knots.add(x, log_f)
        self._failures += stalled
        # The hat ends at a zero of f, so the survey has to look for mass beyond it.
        if not self._surveyed and (self._failures >= _SLOW or log_f.min() == -np.inf):
            self._hull = self._survey(knots)
        elif len(knots) <= _MOST_POINTS or stalled:
            tighter = Hull(knots, metropolis_lines)
            self._hull = tighter if tighter.bounded[0] else self._hull
        if self._failures >= _STUCK:
            self._failures = 0
            raise BudgetError(
                f"The hull does not close in on the density: {_STUCK} proposals in a row were "
                f"rejected, the last at x = {show(x[-1])}. Give points that span its mass, or use "
                "RejectionSampler.",
                x=float(x[-1]),
            )

    def _weigh(self, point: Array, note: float) -> float:
        return max(note - float(self._offered_by.log_hat(point)), 0.0)

    def _note_at(self, point: Array, log_f: float) -> float:
        return log_f

    def _start(self) -> tuple[Array, float]:
        offers = self._offers(1)
        while not len(offers.points):
            offers = self._offers(1)
        return np.asarray(offers.points[0]), float(offers.notes[0])


def _serve(knots: Knots) -> bool:
    """Whether there are enough points, all with mass, and f falls towards each infinite end."""
    x, log_f = knots.x[:, 0], knots.log_f[1:-1, 0]
    if len(log_f) < 3 or log_f.min() == -np.inf:
        return False
    return bool((x[0] > -FAR or log_f[0] < log_f[1]) and (x[-1] < FAR or log_f[-1] < log_f[-2]))


def _require_resolved(hull: Hull) -> None:
    """Judge by the cell with the most mass: the highest knot may be next to a pole."""
    knots = hull.knots
    cell = int(hull.cell_shares()[1].argmax())
    at = cell + int(knots.log_f[cell + 1, 0] > knots.log_f[cell, 0])
    width = np.exp(hull.log_M - knots.log_f[at])
    knots.noise.require_resolved(knots.x[at], knots.log_f[at], width, knots.rows)


class IndependenceMetropolisSampler(Chain):
    """A Markov chain that takes its candidates from a fixed proposal.

    A candidate replaces the state with probability min(1, w(candidate) / w(state)), where
    w = f/g. No constant M is needed, but **the draws are dependent**, and where f/g is unbounded
    the chain makes long stays.

    Parameters
    ----------
    target : Target or SciPy distribution
        Continuous or on the integers, in any dimension.
    proposal : Proposal or SciPy distribution
        It must cover the target's support, and should have tails at least as heavy.
    x0 : float, int or sequence of d floats, optional
        The state to start from. By default, one of a few proposals, picked by weight.
    rng : Generator, seed or None
        Whatever `numpy.random.default_rng` takes.

    Attributes
    ----------
    independent : bool
        False.

    Raises
    ------
    EnvelopeError
        If the target has mass where the proposal cannot draw.
    DensityError
        If a density is NaN or infinite at a point, or no point with mass can be found.
    TypeError
        If one of the two is on the integers and the other is not.

    Examples
    --------
    >>> from rejsamp import Cauchy, Normal
    >>> chain = IndependenceMetropolisSampler(Normal(), Cauchy(), rng=0)
    >>> draws = chain.sample(10_000)
    >>> round(chain.move_rate, 1)
    0.7
    """

    def __init__(self, target: Any, proposal: Any, *, x0: Any = None, rng: Any = None) -> None:
        self._pair = Pair.of(target, proposal)
        require_covered(self._pair)
        super().__init__(self._pair.target, self._pair.density, x0, rng)
        density, counts = self._density, self._counts
        nearby = self._pair.draw(3, np.random.default_rng(0))
        nearby = nearby[density.support.contains(nearby)]
        self._density = density.confirmed(np.concatenate([self._point[None], nearby]))
        counts.n_evaluations = counts.n_setup_evaluations = density.n_evaluations

    @property
    def proposal(self) -> Proposal:
        """The proposal, converted if it came from SciPy."""
        return self._pair.proposal

    def _offers(self, n: int) -> Offers:
        points, log_weights = weighted_draws(self._pair, n, self._rng)
        return Offers(points, log_weights, log_weights, n)

    def _weigh(self, point: Array, note: float) -> float:
        return note

    def _note_at(self, point: Array, log_f: float) -> float:
        log_g = float(self._pair.proposal_density.anywhere(point[None])[0])
        if log_g == -np.inf:
            raise uncovered(self._pair, point)
        # At a pole of g the weight is zero, and must still beat a candidate with no mass.
        return max(log_f - log_g, -FAR)

    def _start(self) -> tuple[Array, float]:
        sizes = (64, 2**12, 2**18)
        for n in sizes:
            points, log_weights = weighted_draws(self._pair, n, self._rng)
            if log_weights.max() > -np.inf:
                # The largest log-weight plus Gumbel noise is a pick in proportion to weight.
                i = np.argmax(log_weights + self._rng.gumbel(size=n))
                return np.array(points[i]), float(log_weights[i])
        raise DensityError(
            f"The target is zero at all {sum(sizes):,} points that the proposal drew. Move the "
            "proposal to where the target has its mass; if the target is a pdf that underflows, "
            "write its logpdf."
        )
