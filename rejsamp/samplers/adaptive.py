"""Adaptive rejection sampling for a log-concave target (Gilks and Wild, 1992)."""

from __future__ import annotations

import copy
import functools
import math
from typing import Any, Self

import numpy as np

from ..arguments import Size, as_count, as_shape
from ..arrays import Array, exp
from ..diagnostics.snapshot import Diagnostics, snapshot
from ..diagnostics.subject import Subject
from ..engine.counts import Counts
from ..envelopes.hull.hat import Hull
from ..envelopes.hull.knots import Knots
from ..envelopes.hull.proposal import HullProposal
from ..errors import DensityError, Guarantee, NotLogConcaveError, show
from ..target import Target
from .adaptive_calls import ChangeGuard, seed_from, shaped
from .adaptive_start import searched_hull, with_points
from .adaptive_target import Curve
from .inspection import HullEnvelope, Inspectable, counted_draws

_LARGEST_BATCH = 2**14
_MOST_POINTS = 4096
# In evaluations that a cell is expected to cost.
_WORTH_A_SPLIT = 3.0
_MOST_PREPARATIONS = 32
# Rejections in a row after which the starting points are given up for a search, and after which
# even that has failed.
_SLOW, _STUCK = 16, 500


class AdaptiveRejectionSampler(Inspectable):
    """Exact, independent draws from a log-concave target, with few evaluations of it.

    Tangents to log f make the hat and chords make the squeeze, and each evaluation tightens
    both: n draws cost about 3·n^⅓ evaluations. The derivative is the target's ``dlogpdf``, or
    comes from tracing its formula. Failing both, extended chords make the hat.

    Parameters
    ----------
    target : Target or SciPy distribution
        Continuous, in one dimension, with a concave log-density.
    points : sequence of floats, optional
        The hull's first abscissae, best a standard deviation or so to either side of the mode.
        They are found if left out, and added to if they do not enclose the mode. With ``points``
        and ``dlogpdf`` both given, the target is called one point at a time and is not tried out
        or traced first, which makes a single draw cheapest.
    rng : Generator, seed or None
        Whatever `numpy.random.default_rng` takes.

    Attributes
    ----------
    guarantee : Guarantee
        ``"estimated"``; `guarantee_reason` says why.
    independent : bool
        True: the draws are independent, though the hull adapts.

    Raises
    ------
    NotLogConcaveError
        Here or in `sample`, as soon as the values seen fit no concave log-density.
    DensityError
        If the density is NaN, zero everywhere, not integrable or beyond double precision.
    TypeError
        If the target is on the integers or in several dimensions.

    Examples
    --------
    >>> from rejsamp import Target
    >>> target = Target.from_logpdf(lambda x: 3 * x - np.exp(x))
    >>> sampler = AdaptiveRejectionSampler(target, rng=0)
    >>> sampler.sample(10_000).shape
    (10000,)
    >>> sampler.diagnostics.n_evaluations < 300
    True
    """

    independent = True
    guarantee = Guarantee.ESTIMATED
    guarantee_reason = (
        "the hull lies above the target if it is log-concave, which is checked only at the points "
        "where it has been evaluated"
    )

    def __init__(self, target: Any, *, points: Any = None, rng: Any = None) -> None:
        self._curve = curve = Curve(target, points, type(self).__name__, tangents=True)
        seed = seed_from(rng)
        with np.errstate(all="ignore"):
            self._hull = self._first_hull()
            traced = curve.density.graph is not None
            curve.watch(self._hull.knots)
            if traced and curve.density.graph is None:
                # The trace has proved wrong where the mass is, and its slopes with it.
                self._hull = self._first_hull()
        self._refutation: NotLogConcaveError | None = None
        self._begin(seed)
        self._counts.add_setup(curve.density.n_evaluations)

    def _first_hull(self) -> Hull:
        curve = self._curve
        if curve.points is None:
            return searched_hull(curve, curve.no_knots(), audit=True)
        log_f = curve.at_points()
        hull = Hull(with_points(curve, curve.no_knots(), curve.points, log_f))
        return hull if hull.bounded[0] else searched_hull(curve, hull.knots, audit=False)

    def _begin(self, seed: np.random.SeedSequence) -> None:
        self._seed, self._rng = seed, np.random.default_rng(seed)
        self._guard = ChangeGuard(trust_first=self._curve.pointwise)
        self._counts = Counts()
        self._n_asides = 0

    def __repr__(self) -> str:
        return f"<{type(self).__name__} for {self.target!r}, {len(self._hull.knots)} points>"

    @property
    def target(self) -> Target:
        """The target, converted if it came from SciPy."""
        return self._curve.target

    @property
    def hull(self) -> HullProposal:
        """The current hull, with ``points``, ``log_hat(x)`` and ``log_squeeze(x)``."""
        return HullProposal(self._hull, self._curve.density.support.pairs())

    @property
    def proposal(self) -> HullProposal:
        """The current hat, normalised: f ≤ M·g."""
        return self.hull

    @property
    def log_M(self) -> float:
        """The log of the area under the current hat."""
        return float(self._hull.log_M[0])

    @property
    def M(self) -> float:
        """The area under the current hat; see `log_M` where this overflows or underflows."""
        return exp(self.log_M)

    @property
    def diagnostics(self) -> Diagnostics:
        """An immutable snapshot of the counts so far."""
        return snapshot(self._counts, self.target.log_normalizer, self.log_M)

    def reset_diagnostics(self) -> None:
        """Set the counts to zero. The hull and the stream stay as they are."""
        self._counts = Counts()

    def spawn(self, n: int) -> list[Self]:
        """Make ``n`` samplers that start from this hull, with independent streams and no counts."""
        return [self._sibling(seed) for seed in self._seed.spawn(as_count(n, "n"))]

    def _sibling(self, seed: np.random.SeedSequence) -> Self:
        sibling = copy.copy(self)
        sibling._curve = self._curve.fork()
        sibling._begin(seed)
        return sibling

    def _subject(self) -> Subject:
        # Children have the places 0, 1, 2, ... under this seed, so none has this one.
        self._n_asides += 1
        place = (*self._seed.spawn_key, 2**32 - 1, self._n_asides)
        rng = np.random.default_rng(np.random.SeedSequence(self._seed.entropy, spawn_key=place))
        draws = functools.partial(counted_draws, self._sibling(seed_from(rng)))
        hull = self.hull
        return Subject(self.target, HullEnvelope(self.target, hull), rng, draws, hull.points)

    def sample(self, size: Size = None) -> Any:
        """Draw from the target.

        Parameters
        ----------
        size : int, tuple of ints or None
            None gives one draw.

        Returns
        -------
        float or ndarray

        Raises
        ------
        NotLogConcaveError
            Draws from earlier calls are then in doubt, and every later call raises it again.
        DensityError
            If the density is NaN at a point, or has changed since the sampler was made.
        """
        shape = as_shape(size)
        if self._refutation is not None:
            raise copy.copy(self._refutation)
        draws = np.empty(math.prod(shape))
        density = self._curve.density
        spent = density.n_evaluations
        try:
            with np.errstate(all="ignore"):
                self._guard.before(len(draws), density)
                self._prepare(len(draws))
                self._fill(draws)
        except NotLogConcaveError as error:
            # A target that has changed contradicts its old hull too, and that is the truer cause.
            density.check_unchanged()
            self._refutation = copy.copy(error)
            raise
        finally:
            self._counts.add_evaluations(density.n_evaluations - spent)
        return shaped(draws, shape)

    def _prepare(self, n: int) -> None:
        """Split the cells in which n draws would cost several evaluations: a point in the middle
        does more good than one where a draw happens to fall."""
        for _ in range(_MOST_PREPARATIONS if n * self._hull.looseness > _WORTH_A_SPLIT else 0):
            x = self._hull.splits(_WORTH_A_SPLIT / n)
            if not len(x) or len(self._hull.knots) >= _MOST_POINTS:
                return
            self._tighten(x, self._curve(x))

    def _tighten(self, x: Array, log_f: Array) -> None:
        # Building a hull is what checks the new values, so it is done even if none is needed.
        tighter = Hull(with_points(self._curve, self._hull.knots, x, log_f))
        full = len(self._hull.knots) >= _MOST_POINTS and self._hull.looseness < 0.01
        if tighter.bounded[0] and not full:
            self._hull = tighter

    def _fill(self, draws: Array) -> None:
        # Counted apart, so that a call that fails counts no draws.
        counts = Counts()
        failures = 0
        while (filled := counts.n_accepted) < len(draws):
            # Few enough that, while the hull is small, it hears of each evaluation before the next.
            n_tests = 0.5 + len(self._hull.knots) // 32
            n = min(len(draws) - filled, _LARGEST_BATCH, math.ceil(n_tests / self._hull.looseness))
            accepted = self._try(n, counts)
            draws[filled : counts.n_accepted] = accepted
            failures = 0 if len(accepted) else failures + 1
            if failures == _SLOW:
                self._hull = searched_hull(self._curve, self._hull.knots, audit=False)
            elif failures == _STUCK:
                raise _stuck(self._hull.knots)
        if len(draws):
            self._hull.require_resolved()
        self._counts.absorb(counts)

    def _try(self, n: int, counts: Counts) -> Array:
        """Test n candidates from the hull as it stands, then tighten it with what was learnt."""
        hull, curve = self._hull, self._curve
        candidates = hull.draw(n, self._rng)
        rejected = tested = np.flatnonzero(~candidates.squeezed)
        if len(tested):
            x = candidates.x[tested]
            log_f = curve(x)
            self._counts.add_evaluations(0, float(np.max(log_f - candidates.log_hat[tested])))
            rejected = tested[~candidates.under(tested, log_f)]
            self._tighten(x, log_f)
        proposed = np.append(np.arange(0, n, max(16, n // 128))[1:], n)
        counts.add_run(proposed, proposed - rejected.searchsorted(proposed), float(hull.log_M[0]))
        counts.n_squeezed += n - len(tested)
        return np.delete(candidates.x, rejected)


def _stuck(knots: Knots) -> DensityError:
    x = float(knots.best()[0][0])
    return DensityError(
        f"The hull does not close in on the density near x = {show(x)}: {_STUCK} proposals in a "
        "row were rejected. Its values there may lack precision; write a logpdf, in doubles, with "
        "any large constant taken out.",
        x=x,
    )
