"""The rejection sampler."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from ..arguments import Count, Size, as_count, as_shape
from ..calling.quiet import quietly
from ..diagnostics.tables import label
from ..distributions import as_target
from ..engine.lazy import lazy_draws
from ..engine.progress import progress_bar, setup_progress
from ..engine.state import SMALL, SamplerState
from ..engine.streams import Streams
from ..engine.workers import Workers, as_workers
from ..envelopes.build import build_envelope
from ..errors import EnvelopeWarning, Guarantee, warn
from .base import EnvelopeSampler, Trials

__all__ = ["RejectionSampler", "Trials"]


def _as_number(value: Any, name: str) -> float:
    try:
        if hasattr(value, "__float__"):
            return float(value)
    except (TypeError, ValueError):
        pass
    raise TypeError(f"{name} must be a number, got {value!r}")


def _given_log_M(M: Any, log_M: Any) -> float | None:
    if M is not None and log_M is not None:
        raise ValueError("give M or log_M, not both")
    if M is not None:
        if not 0 < _as_number(M, "M") < math.inf:
            raise ValueError(f"M must be positive and finite, got {M!r}")
        return math.log(M)
    if log_M is not None and not math.isfinite(_as_number(log_M, "log_M")):
        raise ValueError(f"log_M must be finite, got {log_M!r}")
    return None if log_M is None else float(log_M)


class RejectionSampler(EnvelopeSampler):
    """Exact, independent draws from a target, by acceptance–rejection.

    A proposal x is drawn from a density g, and accepted with probability f(x) / (M·g(x)), where
    f ≤ M·g everywhere [1]_. Give g and M, g alone, or neither: what is left out is found, and
    proven where the target's formula allows.

    Parameters
    ----------
    target : Target or SciPy distribution
        The density f. It need not be normalised.
    proposal : Proposal or SciPy distribution, optional
        The normalised density g. If left out, an envelope is built from the target alone.
    M, log_M : float, optional
        A constant with f ≤ M·g, or its log. If left out, the smallest is found.
    squeeze : callable, optional
        A cheap function below the target's pdf, which spares evaluations of the target.
    require_proof : bool, default False
        Raise `EnvelopeError` unless the envelope can be proven.
    max_proposals : int, optional
        The most proposals for one call; 10⁸ + 1000·size by default.
    points : array_like, shape (n,) or (n, d), optional
        Places where you know or suspect mass: modes, pilot draws, a periodogram's peaks. The
        search looks there too. A hint never weakens a proof.
    effort : float, default 1.0
        Scales the budgets of the proof and the search. 0 skips the proof.
    progress : bool, default False
        Show a tqdm bar during set-up. It needs the ``progress`` extra.
    rng : Generator, seed or None
        Whatever `numpy.random.default_rng` takes. It is used once, here, to draw a key.

    Raises
    ------
    DensityError
        If the function is not a density: negative, NaN, zero everywhere, not integrable, or
        beyond the precision of doubles.
    EnvelopeError
        If M is too small, no finite M exists, the squeeze is above the target, or a proof was
        required and cannot be had.
    TypeError, ValueError
        If an argument is not of the kind described above.

    Warns
    -----
    EnvelopeWarning
        If the envelope is estimated, and there is evidence that the search missed a mode.

    See Also
    --------
    AdaptiveRejectionSampler : For a log-concave density that is costly to evaluate.
    ConditionalSampler : For a density whose parameters change from draw to draw.

    Notes
    -----
    Threads may share a sampler: their calls take turns. After a fork, a sampler that had no seed
    takes a new stream in the child. One that had a seed or a generator repeats the parent's
    draws, as a pickled copy does, so give each process one of `spawn`'s children.

    References
    ----------
    .. [1] J. von Neumann, "Various techniques used in connection with random digits", National
       Bureau of Standards Applied Mathematics Series 12, 36–38, 1951.

    Examples
    --------
    The density is enough:

    >>> import rejsamp as rs
    >>> sampler = rs.RejectionSampler(rs.Target.from_logpdf(lambda x: 3 * x**2 - x**4), rng=0)
    >>> sampler.sample(1000).shape, sampler.guarantee
    ((1000,), 'proven')

    The classic method, with a proposal and a constant of your own:

    >>> class Parabola(rs.Target):
    ...     support = (0, 1)
    ...     def pdf(self, x):
    ...         return 6 * x * (1 - x)
    >>> sampler = rs.RejectionSampler(Parabola(), rs.Uniform(0, 1), M=2, rng=0)
    >>> draws = sampler.sample(100_000)
    >>> round(sampler.diagnostics.acceptance_rate, 1), sampler.guarantee
    (0.5, 'asserted')
    """

    _state: SamplerState

    def __init__(
        self,
        target: Any,
        proposal: Any = None,
        *,
        M: float | None = None,
        log_M: float | None = None,
        squeeze: Callable[..., Any] | None = None,
        require_proof: bool = False,
        max_proposals: Count | None = None,
        points: Any = None,
        effort: float = 1.0,
        progress: bool = False,
        rng: Any = None,
    ) -> None:
        log_M = _given_log_M(M, log_M)
        if log_M is not None and proposal is None:
            raise ValueError("M bounds the target against a proposal: give one, or leave M out")
        if squeeze is not None and not callable(squeeze):
            raise TypeError(f"squeeze must be a function, got {type(squeeze).__name__}")
        if not 0 <= _as_number(effort, "effort") < math.inf:
            raise ValueError(f"effort must be finite and at least 0, got {effort!r}")
        budget = None if max_proposals is None else as_count(max_proposals, "max_proposals", 1)
        streams = Streams.of(rng)
        self._target = as_target(target)
        self._given_M = M
        with setup_progress(progress) as report, quietly():
            envelope = build_envelope(
                self._target,
                proposal,
                log_M,
                squeeze,
                points,
                require_proof=require_proof,
                effort=float(effort),
                progress=report,
            )
        self._state = SamplerState(envelope, streams, budget)
        self._state.counts.add_setup(envelope.density.n_evaluations)
        if envelope.claim.doubt:
            warn(envelope.claim.doubt, EnvelopeWarning)

    @property
    def M(self) -> float:
        """The constant in f ≤ M·g, for f as it was written and g normalised.

        A given M is returned as it was given. An automatic envelope tightens with use, and its
        M falls.
        """
        return super().M if self._given_M is None else float(self._given_M)

    @property
    def guarantee(self) -> Guarantee:
        """``"proven"``, ``"estimated"`` by numerical search, or ``"asserted"`` by giving M."""
        return self._envelope.claim.guarantee

    @property
    def guarantee_reason(self) -> str:
        """What stood in the way of a proof; empty if nothing did."""
        return self._envelope.claim.reason

    def sample(self, size: Size = None, *, workers: Workers = None, progress: bool = False) -> Any:
        """Draw from the target.

        Parameters
        ----------
        size : None, int or tuple of int
            As in NumPy: None gives one draw.
        workers : int or concurrent.futures.Executor, optional
            A number of threads (-1 for all cores), or an executor. It does not change the draws.
        progress : bool, default False
            Show a tqdm bar. It needs the ``progress`` extra.

        Returns
        -------
        float, int or ndarray
            Of shape ``size``, with one more axis of length d in d dimensions. Draws on the
            integers are ``int64``.

        Raises
        ------
        BudgetError
            If the draws would take more than ``max_proposals``.
        DensityError
            If the density is NaN at a proposal, has changed since the sampler was made, or is
            another density in a worker process.
        EnvelopeError
            If the target is above an envelope that was proven or asserted.
        concurrent.futures.CancelledError, concurrent.futures.BrokenExecutor
            If the executor drops the work or loses a worker. The sampler stays usable.

        Warns
        -----
        EnvelopeWarning
            If an estimated envelope turned out wrong. It is repaired before the call returns.

        Examples
        --------
        >>> import rejsamp as rs
        >>> sampler = rs.RejectionSampler(rs.Gamma(3), rng=0)
        >>> type(sampler.sample()), sampler.sample((2, 3)).shape
        (<class 'float'>, (2, 3))
        >>> print(sampler.sample(2_000_000, workers=2).mean().round(1))
        3.0
        """
        state = self._state
        if size is None and workers is None:
            draw = next(state.buffer.singles, None)
            return state.single() if draw is None else draw
        shape, workers = as_shape(size), as_workers(workers)
        if size is None:
            return state.single()
        n = math.prod(shape)
        if progress:
            with progress_bar(total=n, unit=" draws", unit_scale=True) as bar:
                draws = state.few(n) if n <= SMALL else state.many(n, workers, bar)
                bar.update(n - bar.n)
        else:
            draws = state.few(n) if n <= SMALL else state.many(n, workers, None)
        return draws if len(shape) == 1 else draws.reshape(shape + draws.shape[1:])

    def to_dask(self, size: Size, chunks: Any = "auto") -> Any:
        """The draws of ``sample(size)`` as a lazy Dask array. It needs the ``dask`` extra.

        Parameters
        ----------
        size : int or tuple of int
        chunks : int, tuple, dict or str, default "auto"
            As in Dask: -1 or None keeps an axis whole. The axis of length d, in d dimensions,
            may be left out.

        Returns
        -------
        dask.array.Array
            Its draws do not enter `diagnostics`, unless they are few enough to be made at once.

        Raises
        ------
        EnvelopeError
            When it is computed, if an estimated envelope turns out wrong.
        DensityError
            When it is computed, if the density has changed or is another one in a worker.

        Examples
        --------
        >>> import rejsamp as rs
        >>> lazy = rs.RejectionSampler(rs.Gamma(3), rng=0).to_dask(2_000_000, chunks=1_000_000)
        >>> print(lazy.numblocks, lazy.mean().compute().round(1))
        (2,) 3.0
        """
        return lazy_draws(self._state, as_shape(size), chunks)

    def __repr__(self) -> str:
        return (
            f"RejectionSampler({label(self._target)}, {label(self.proposal)}, M={self.M:.6g}, "
            f"guarantee={self.guarantee!r})"
        )
