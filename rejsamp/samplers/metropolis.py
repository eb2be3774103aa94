"""Markov chains for targets that no envelope is known to cover."""

from __future__ import annotations

from typing import Any

from ..calling.quiet import quietly
from ..density.pair import Pair
from ..distributions import as_target
from ..engine.metropolis import HullChain, IndependenceChain
from ..engine.streams import Streams
from ..engine.weights import require_covered
from ..envelopes.hull.build import metropolis_hull
from ..envelopes.hull.proposal import HullProposal
from ..proposal import Proposal
from .chain import Chain


class AdaptiveRejectionMetropolisSampler(Chain):
    """A Markov chain for a univariate target that need not be log-concave (ARMS).

    Candidates come from adaptive rejection sampling under a hull of chords. Where log f is not
    concave the hull may dip below it, and a Metropolis test makes up for that [1]_. Each step
    leaves the target's law unchanged, but **the draws are dependent**; for independent ones
    use `RejectionSampler`.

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

    References
    ----------
    .. [1] W. R. Gilks, N. G. Best and K. K. C. Tan, "Adaptive rejection Metropolis sampling within
       Gibbs sampling", Applied Statistics 44, 455–472, 1995.

    Examples
    --------
    >>> import rejsamp as rs
    >>> target = rs.Target.from_logpdf(lambda x: -(x**4) + 3 * x**2)
    >>> chain = rs.AdaptiveRejectionMetropolisSampler(target, rng=0)
    >>> draws = chain.sample(1000)
    >>> chain.move_rate > 0.9
    True
    """

    _state: HullChain

    def __init__(self, target: Any, *, points: Any = None, x0: Any = None, rng: Any = None) -> None:
        target = as_target(target)
        with quietly():
            state = HullChain(*metropolis_hull(target, points), x0, Streams.of(rng))
        super().__init__(target, state)

    @property
    def hull(self) -> HullProposal:
        """The current hull. Unless the target is log-concave, it bounds nothing."""
        return HullProposal(self._state.hull, self._state.density.support.pairs())


class IndependenceMetropolisSampler(Chain):
    """A Markov chain that takes its candidates from a fixed proposal.

    A candidate replaces the state with probability min(1, w(candidate) / w(state)), where
    w = f/g [1]_. No constant M is needed, but **the draws are dependent**, and where f/g is
    unbounded the chain makes long stays.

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

    References
    ----------
    .. [1] L. Tierney, "Markov chains for exploring posterior distributions", Annals of Statistics
       22, 1701–1728, 1994.

    Examples
    --------
    >>> import rejsamp as rs
    >>> chain = rs.IndependenceMetropolisSampler(rs.Normal(), rs.Cauchy(), rng=0)
    >>> draws = chain.sample(10_000)
    >>> round(chain.move_rate, 1)
    0.7
    """

    _state: IndependenceChain

    def __init__(self, target: Any, proposal: Any, *, x0: Any = None, rng: Any = None) -> None:
        pair = Pair.of(target, proposal)
        require_covered(pair)
        with quietly():
            super().__init__(pair.target, IndependenceChain(pair, x0, Streams.of(rng)))

    @property
    def proposal(self) -> Proposal:
        """The proposal, converted if it came from SciPy."""
        return self._state.pair.proposal
