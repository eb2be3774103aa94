"""One draw for each of many values of a density's parameters."""

from __future__ import annotations

import copy
import math
from typing import Any

import attrs

from ..arguments import Size, as_count
from ..diagnostics.snapshot import Diagnostics, snapshot
from ..diagnostics.verify.conditional import verify
from ..diagnostics.verify.report import Report
from ..engine.conditional.state import ConditionalState
from ..engine.streams import Streams
from ..envelopes.conditional.family import Family, Request
from ..errors import Guarantee

_LEAST_VERIFIED = 100


class ConditionalSampler:
    """Exact draws from a density whose parameters differ from one draw to the next.

    The parameters' range is cut into boxes, each with one envelope that is proven for all the
    parameters in it. Envelopes are built when parameters first need them, and kept between calls.

    Parameters
    ----------
    target : Target or SciPy family
        A density on one axis that takes parameters after x, as ``logpdf(self, x, energy)`` or
        ``Target.from_pdf(f, support)`` with ``f(x, a, b)``. It need not be normalised. Or a SciPy
        family that is not frozen, such as ``stats.geninvgauss``, whose shapes are the parameters.
    require_proof : bool
        Make `sample` raise `EnvelopeError` instead of drawing from an estimated envelope.
    rng : optional
        Whatever `numpy.random.default_rng` takes.

    Raises
    ------
    TypeError
        If ``target`` is neither.
    ValueError
        If it has several axes.

    Examples
    --------
    >>> import numpy as np
    >>> import rejsamp as rs
    >>> von_mises = rs.Target.from_logpdf(lambda x, kappa: kappa * np.cos(x), (-np.pi, np.pi))
    >>> sampler = rs.ConditionalSampler(von_mises, rng=0)
    >>> sampler.sample(np.geomspace(0.01, 1000, 5000)).shape, sampler.guarantee
    ((5000,), 'proven')
    """

    def __init__(self, target: Any, *, require_proof: bool = False, rng: Any = None) -> None:
        self._state = ConditionalState(Family.of(target), bool(require_proof), Streams.of(rng))

    @property
    def target(self) -> Any:
        """The `Target`, or the SciPy family."""
        return self._state.family.source

    @property
    def guarantee(self) -> Guarantee:
        """``"proven"`` if every draw so far was, and otherwise ``"estimated"``."""
        return Guarantee.ESTIMATED if self._state.reason else Guarantee.PROVEN

    @property
    def guarantee_reason(self) -> str:
        """What first stood in the way of a proof; empty if nothing has."""
        return self._state.reason

    def sample(self, *parameters: Any, size: Size = None, support: Any = None) -> Any:
        """One draw for each element of the parameters.

        Parameters
        ----------
        *parameters : array_like
            The target's parameters, in the order in which it takes them.
        size : None, int or tuple of int
            The result's shape, to which the parameters must broadcast; by default, their own.
        support : (low, high), optional
            Narrows the target's support. Each end is None, a number or an array, and broadcasts
            with the parameters. On the integers both ends are included.

        Returns
        -------
        float, int or ndarray
            A number if all arguments are numbers and there is no ``size``.

        Raises
        ------
        DensityError
            If a row has a NaN parameter or an empty support, or its density is improper, zero
            everywhere, NaN or negative. The message names the row and its parameters, and
            ``.row`` is its index in the result. The sampler still works afterwards.
        EnvelopeError
            With ``require_proof``, if there can be no proof.
        TypeError, ValueError
            If the parameters are not as many as the target takes, or do not broadcast.

        Warns
        -----
        EnvelopeWarning
            If an estimated envelope was found too low. The call's draws are then made again.

        Examples
        --------
        >>> import rejsamp as rs
        >>> tails = rs.ConditionalSampler(rs.Normal(), rng=0)
        >>> tails.sample(support=([0, 10, 100], None)).astype(int)[1:]
        array([ 10, 100])
        """
        family = self._state.family
        if size is None and (values := family.single_row(parameters, support)) is not None:
            draw = self._state.try_single(values)
            if draw is not None:
                return int(draw) if family.integer else draw
        request = Request.parse(family, parameters, size, support)
        draws = self._state.draw(request)
        if size is None and not request.layout.shape:
            return draws.item()
        return draws.reshape(request.layout.shape)

    def spawn(self, n: int) -> list[ConditionalSampler]:
        """Samplers with independent streams and fresh counts, for other threads or processes.

        Parameters
        ----------
        n : int

        Returns
        -------
        list of ConditionalSampler
            Each starts with a copy of the envelopes built so far.

        Examples
        --------
        >>> import rejsamp as rs
        >>> first, second = rs.ConditionalSampler(rs.Normal(), rng=0).spawn(2)
        >>> first.sample(support=(1, 2)) == second.sample(support=(1, 2))
        False
        """
        with self._state.lock:
            return [self._sibling(s) for s in self._state.streams.spawn(as_count(n, "n"))]

    def _sibling(self, streams: Streams) -> ConditionalSampler:
        sibling = copy.copy(self)
        sibling._state = self._state.sibling(streams)
        return sibling

    def verify(self, *parameters: Any, size: int = 100_000, support: Any = None) -> Report:
        """Test draws for these parameters against quadrature of each row's density.

        A copy of the sampler draws for the rows, and then many times for a few of them, the
        extremes among them. The stream, the counts and the envelopes stay as they are.

        Parameters
        ----------
        *parameters, support
            As for `sample`.
        size : int
            The number of draws that are tested, at least 100.

        Returns
        -------
        Report
            Each check gives the row that came out worst. A right sampler fails at most once in
            10⁵ calls. An error or a warning met while drawing makes a failed report.

        Raises
        ------
        TypeError, ValueError
            If the arguments are not ones that `sample` takes, or there are no rows.

        Examples
        --------
        >>> import rejsamp as rs
        >>> from scipy import stats
        >>> rs.ConditionalSampler(stats.gamma, rng=0).verify([0.5, 2, 300]).passed
        True
        """
        size = as_count(size, "size", _LEAST_VERIFIED)
        request = Request.parse(self._state.family, parameters, None, support)
        with self._state.lock:
            streams = Streams.of(self._state.streams.substream())
            return verify(self._state.sibling(streams), request, size)

    @property
    def diagnostics(self) -> Diagnostics:
        """A snapshot of the counts so far. Each row has its own log Z, so none is estimated."""
        with self._state.lock:
            counts = snapshot(self._state.counts(), None)
        return attrs.evolve(counts, log_normalizer=math.nan, log_normalizer_error=math.nan)

    def reset_diagnostics(self) -> None:
        """Start the counts again from zero."""
        with self._state.lock:
            self._state.reset_counts()

    def __repr__(self) -> str:
        return f"ConditionalSampler({self._state.family.name}, guarantee={self.guarantee!r})"
