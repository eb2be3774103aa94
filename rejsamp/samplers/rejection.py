"""The rejection sampler."""

from __future__ import annotations

import copy
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np

from ..arguments import Size, as_count, as_shape, import_extra
from ..arrays import Array, exp
from ..calling.caller import quietly
from ..diagnostics.snapshot import Diagnostics, snapshot
from ..diagnostics.subject import Subject
from ..distributions import as_target
from ..engine.accept import Evaluations, evaluate
from ..engine.blocks import stream
from ..engine.counts import Counts
from ..engine.repair import repaired
from ..engine.state import SMALL, SamplerState
from ..engine.workers import Workers, as_workers, lazy_array
from ..envelopes.base import Envelope
from ..envelopes.build import build_envelope
from ..errors import Guarantee
from ..proposal import Proposal
from ..target import Target
from .inspection import Inspectable, counted_draws

# Streams that are not the draws' own, which is 0.
_SUBSTREAM, _CHILDREN = 1, 2


@attrs.frozen(eq=False)
class Trials:
    """Proposals and their fates.

    Attributes
    ----------
    points : ndarray
    heights, log_heights : ndarray
        Uniform between 0 and the envelope M·g, on the scale of the target as it was written.
    accepted : ndarray of bool
        Whether the height is below the target.
    """

    points: Array
    heights: Array
    log_heights: Array
    accepted: Array


def _given_log_M(M: Any, log_M: Any) -> float | None:
    if M is not None and log_M is not None:
        raise ValueError("give M or log_M, not both")
    for name, value in (("M", M), ("log_M", log_M)):
        if value is not None and not hasattr(value, "__float__"):
            raise TypeError(f"{name} must be a number, got {value!r}")
    if M is not None:
        if not 0 < M < math.inf:
            raise ValueError(f"M must be positive and finite, got {M!r}")
        return math.log(M)
    if log_M is not None and not math.isfinite(log_M):
        raise ValueError(f"log_M must be finite, got {log_M!r}")
    return None if log_M is None else float(log_M)


class RejectionSampler(Inspectable):
    """Exact, independent draws from a target.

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
    require_proof : bool
        Raise `EnvelopeError` unless the envelope can be proven.
    max_proposals : int, optional
        The most proposals for one call; 10⁸ + 1000·size by default.
    rng : optional
        Whatever `numpy.random.default_rng` takes.

    Examples
    --------
    >>> import rejsamp as rs
    >>> sampler = rs.RejectionSampler(rs.Target.from_logpdf(lambda x: 3 * x**2 - x**4), rng=0)
    >>> sampler.sample(1000).shape, sampler.guarantee
    ((1000,), 'proven')
    """

    def __init__(
        self,
        target: Any,
        proposal: Any = None,
        *,
        M: float | None = None,
        log_M: float | None = None,
        squeeze: Callable[..., Any] | None = None,
        require_proof: bool = False,
        max_proposals: int | None = None,
        points: Any = None,
        effort: float = 1.0,
        rng: Any = None,
    ) -> None:
        log_M = _given_log_M(M, log_M)
        if log_M is not None and proposal is None:
            raise ValueError("M bounds the target against a proposal: give one, or leave M out")
        if squeeze is not None and not callable(squeeze):
            raise TypeError(f"squeeze must be a function, got {type(squeeze).__name__}")
        if max_proposals is not None:
            max_proposals = as_count(max_proposals, "max_proposals", 1)
        key = tuple(np.random.default_rng(rng).integers(2**32, size=6).tolist())
        self._target = as_target(target)
        self._given_M = M
        with quietly():
            envelope = build_envelope(
                self._target,
                proposal,
                log_M,
                squeeze,
                points,
                require_proof=require_proof,
                effort=effort,
            )
        self._start(envelope, key, max_proposals)
        self._state.counts.add_setup(envelope.density.n_evaluations)

    def _start(self, envelope: Envelope, key: tuple[int, ...], max_proposals: int | None) -> None:
        self._state = SamplerState(envelope, key, max_proposals)
        self._n_substreams = self._n_children = 0
        self._integral: tuple[Envelope, float | None] | None = None

    @property
    def _envelope(self) -> Envelope:
        return self._state.envelope

    @property
    def target(self) -> Target:
        return self._target

    @property
    def proposal(self) -> Proposal:
        """The proposal that was given, or the automatic envelope as it now stands."""
        return self._envelope.proposal

    @property
    def log_M(self) -> float:
        """The log of `M`, for when that overflows."""
        return self._envelope.log_M

    @property
    def M(self) -> float:
        """The constant in f ≤ M·g, for f as it was written and g normalised."""
        return exp(self.log_M) if self._given_M is None else float(self._given_M)

    @property
    def guarantee(self) -> Guarantee:
        """``"proven"``, ``"estimated"`` by numerical search, or ``"asserted"`` by giving M."""
        return self._envelope.claim.guarantee

    @property
    def guarantee_reason(self) -> str:
        """What stood in the way of a proof; empty if nothing did."""
        return self._envelope.claim.reason

    @property
    def domain(self) -> Any:
        """The range on which the guarantee holds, in the form of a support."""
        return self._envelope.claim.domain.pairs()

    @property
    def unresolved_mass(self) -> float:
        """The estimated share of the mass outside `domain`, or nearer a pole than any double."""
        return self._envelope.claim.unresolved_mass

    def sample(self, size: Size = None, *, workers: Workers = None, progress: bool = False) -> Any:
        """Draw from the target.

        Parameters
        ----------
        size : None, int or tuple of int
            As in NumPy. In d dimensions the result has one more axis, of length d.
        workers : int or concurrent.futures.Executor, optional
            A number of threads (-1 for all cores), or an executor. It does not change the draws.
        progress : bool
            Show a tqdm bar.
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
            tqdm = import_extra("tqdm.auto", "progress", "progress=True").tqdm
            with tqdm(total=n, unit=" draws", unit_scale=True) as bar:
                draws = state.few(n) if n <= SMALL else state.many(n, workers, bar)
                bar.update(n - bar.n)
        else:
            draws = state.few(n) if n <= SMALL else state.many(n, workers, None)
        return draws if len(shape) == 1 else draws.reshape(shape + draws.shape[1:])

    def batches(self, size: int, batch_size: int) -> Iterator[Array]:
        """The draws of ``sample(size)`` in arrays of ``batch_size``, in flat memory.

        Raises `EnvelopeError` if an estimated envelope turns out wrong part-way.
        """
        n, batch_size = as_count(size, "size"), as_count(batch_size, "batch_size", 1)
        if n > SMALL:
            return self._state.in_batches(n, batch_size)
        return (self._state.few(min(batch_size, n - i)) for i in range(0, n, batch_size))

    def to_dask(self, size: Size, chunks: Any = "auto") -> Any:
        """The draws of ``sample(size)`` as a lazy Dask array. They do not enter the counts.

        Computing it raises `EnvelopeError` if an estimated envelope turns out wrong.
        """
        array = import_extra("dask.array", "dask", "to_dask")
        shape, support = as_shape(size), self._envelope.density.support
        n = math.prod(shape)
        if not isinstance(chunks, tuple | list | dict):
            chunks = (chunks if isinstance(chunks, str) else as_count(chunks, "chunks", 1),)
            chunks *= len(shape)
        if not isinstance(chunks, dict) and len(chunks) == len(shape):
            chunks = (*chunks, *support.shape)
        chunks = array.core.normalize_chunks(chunks, shape + support.shape, dtype=support.dtype)
        if n <= SMALL:
            flat = array.from_array(self._state.few(n))
        else:
            with self._state.lock:
                job = self._state.job(n)
            flat = lazy_array(job, math.prod(max(axis) for axis in chunks[: len(shape)]))
        return flat.reshape(shape + support.shape).rechunk(chunks)

    def _substream(self) -> np.random.Generator:
        """A stream that is independent of the draws, and of every other substream."""
        with self._state.lock:
            self._n_substreams += 1
            return stream(self._state.key, _SUBSTREAM, self._n_substreams)

    def trials(self, n: int) -> Trials:
        """n proposals for a closer look. They change neither the stream nor the counts."""
        n, rng, envelope, evaluations = (
            as_count(n, "n"),
            self._substream(),
            self._envelope,
            Evaluations(),
        )
        with np.errstate(all="ignore"):
            points = envelope.propose(max(n, 1), rng).points[:n]
            log_hat, log_level = envelope.log_hat(points), np.log(rng.random(n))
            log_ratio = evaluate(
                envelope, points, log_hat, envelope.log_squeeze(points), evaluations
            )
            if evaluations.violations and not envelope.is_repairable:
                repaired(envelope, np.concatenate(evaluations.violations))
            points = points.astype(envelope.density.support.dtype)
            log_heights = log_hat + log_level
            return Trials(points, np.exp(log_heights), log_heights, log_level < log_ratio)

    def spawn(self, n: int) -> list[RejectionSampler]:
        """n samplers with this envelope, independent streams and fresh counts."""
        state = self._state
        with state.lock:
            first = self._n_children
            self._n_children += as_count(n, "n")
            places = range(first, self._n_children)
        return [self._sibling(stream(state.key, _CHILDREN, place)) for place in places]

    def _sibling(self, rng: np.random.Generator) -> RejectionSampler:
        sibling = copy.copy(self)
        key = tuple(rng.integers(2**32, size=6).tolist())
        sibling._start(self._envelope, key, self._state.max_proposals)
        return sibling

    def _subject(self) -> Subject:
        rng = self._substream()
        draws = functools.partial(counted_draws, self._sibling(rng))
        return Subject(self._target, self._envelope, rng, draws)

    @property
    def diagnostics(self) -> Diagnostics:
        """A snapshot of the counts so far."""
        with self._state.lock:
            counts, bounds = self._state.settled_counts(), self._envelope.log_integral_bounds()
            return snapshot(counts, self._log_normalizer(), self.log_M, bounds)

    def reset_diagnostics(self) -> None:
        """Start the counts again from zero."""
        with self._state.lock:
            self._state.settled_counts()
            self._state.counts = Counts()

    def _log_normalizer(self) -> float | None:
        known = self._target.log_normalizer
        if known is not None:
            return float(known() if callable(known) else known)
        envelope = self._envelope
        if self._integral is None or self._integral[0] is not envelope:
            with quietly():
                self._integral = (envelope, envelope.log_integral())
        return self._integral[1]

    def __repr__(self) -> str:
        return (
            f"RejectionSampler({self._target!r}, {self.proposal!r}, M={self.M:.6g}, "
            f"guarantee={self.guarantee!r})"
        )
