"""The integral, cdf and quantiles of a univariate density, with no use of its draws."""

from __future__ import annotations

import functools

import numpy as np

from ..arrays import Array, log_sum
from ..bounds import grids
from ..density.density import Density
from ..envelopes.given.envelope import ProposalEnvelope
from ..envelopes.options import Options
from ..envelopes.steps.build import step_envelope
from ..envelopes.steps.envelope import StepEnvelope
from .subject import Subject, finite_log_f

# Of the whole mass, for one cell.
_TOLERANCE = 1e-11
_MOST_CELLS = 2**16
_MOST_ROUNDS = 60
_MOST_LISTED = 2**17
# The mesh is as fine as an envelope for so many draws.
_MESH_DRAWS = 10**5
# Cells with less of the hat than this, in logs, are not worth listing.
_LOG_SLIGHT = -30.0
# The rule is held against the density at so many random points. A smooth density stays this close
# to the rule's parabolas, and the rule is then far more exact than that.
_N_TRIALS, _SMOOTH = 2**14, 1e-5


def mesh_of(subject: Subject, hints: Array) -> StepEnvelope:
    """An automatic envelope of the same target, whose cells follow its poles, tails and modes."""
    envelope = subject.envelope
    automatic = envelope.automatic if isinstance(envelope, ProposalEnvelope) else envelope
    if isinstance(automatic, StepEnvelope):
        return automatic
    return step_envelope(Density.of(subject.target), Options(hints))


class Quadrature:
    """Adaptive Simpson's rule, or its form for sums, starting from an envelope's cells.

    Only the cells' edges are taken, not their bounds. A rule that includes the ends of a cell
    cannot overlook a jump in it, as Gauss's can.

    Attributes
    ----------
    edges : ndarray
        Cell i holds ``edges[i] <= x < edges[i + 1]``.
    nodes, weights : ndarray
        Sorted points and their shares of the mass, for expectations.
    log_integral : float
    error : float
        An estimate of the greatest error in `cdf`, and of the relative error in the integral.
    """

    def __init__(self, mesh: StepEnvelope, hints: Array | None = None) -> None:
        cells = mesh.tightened(_MESH_DRAWS).cells
        self.density, self.domain = mesh.density, mesh.claim.domain
        self.integer = cells.domain.integer
        points = [cells.edges] if hints is None else [cells.edges, hints]
        if self.integer:
            # No rule on a few integers can see a pattern such as 'even ones only'.
            n_heavy = np.count_nonzero(cells.log_hat > mesh.log_M + _LOG_SLIGHT)
            order = np.argsort(-cells.top)[:n_heavy]
            order = order[cells.widths[order] > 1]
            listed = order[np.cumsum(cells.widths[order]) <= _MOST_LISTED]
            points += [np.arange(cells.edges[i], cells.edges[i + 1]) for i in listed]
        edges = grids.within(np.concatenate(points), cells.edges[0], cells.edges[-1], self.integer)
        self._integrate(edges)
        misfit = self._misfit(mesh)
        self.error += mesh.claim.unresolved_mass + (2 * misfit if not misfit < _SMOOTH else 0.0)

    def _misfit(self, mesh: StepEnvelope) -> float:
        """The share of the mass between the density and the parabolas that the rule takes it for.

        Halving a cell can give the same wrong sum twice, as on a comb of integers.
        """
        x = mesh.propose(_N_TRIALS, np.random.default_rng(0)).points
        cell = np.searchsorted(self.edges[1:-1], x, side="right")
        nodes, log_hat = self._nodes(self.edges[cell], self.edges[cell + 1]), mesh.log_hat(x)
        a, b, c = np.exp(self.log_f(nodes) - log_hat[:, None]).T
        t, middle = ((y - nodes[:, 0]) / (nodes[:, 2] - nodes[:, 0]) for y in (x, nodes[:, 1]))
        bend = (b - a - (c - a) * middle) / (middle * (1 - middle))
        parabola = a + (c - a) * t + bend * t * (1 - t)
        # NaN is a cell of one or two numbers, which the rule sums exactly.
        distance = np.nan_to_num(np.abs(np.exp(self.log_f(x) - log_hat) - parabola), posinf=0.0)
        return float(distance.mean() * np.exp(mesh.log_M - self.log_integral))

    def log_f(self, x: Array) -> Array:
        return finite_log_f(self.density, self.domain, x)

    def _nodes(self, low: Array, stop: Array) -> Array:
        last = stop - 1 if self.integer else np.nextafter(stop, -np.inf)
        half = (last - low) / 2
        return np.stack([low, low + (np.floor(half) if self.integer else half), last], axis=1)

    def _rule(self, low: Array, stop: Array) -> tuple[Array, Array]:
        """Three nodes for each of the ranges ``low <= x < stop``, and their log masses."""
        nodes = self._nodes(low, stop)
        half, span = nodes[:, 1] - low, nodes[:, 2] - low
        if self.integer:
            # The weights that sum any quadratic over the range exactly.
            centre = np.where(span > 1, span * (span**2 - 1) / (6 * half * (span - half)), 0.0)
            end = np.where(span > 0, (span + 1) / 2 - centre * half / span, 0.0)
            weights = np.stack([span + 1 - centre - end, centre, end], axis=1)
            log_weights = np.log(weights)
        else:
            log_weights = np.log(stop - low)[:, None] + np.log(np.array([1, 4, 1]) / 6)
        used = log_weights > -np.inf
        log_weights[used] += self.log_f(nodes[used])
        return nodes, log_weights

    def _integrate(self, edges: Array) -> None:
        low, stop = edges[:-1], edges[1:]
        nodes, terms = self._rule(low, stop)
        done: list[tuple[Array, Array]] = []
        log_done, log_errors, budget = -np.inf, [-np.inf], _MOST_CELLS + len(low)
        for rounds_left in range(_MOST_ROUNDS, -1, -1):
            cut = grids.between(low, stop, np.array(0.5))
            cut = np.floor(cut) if self.integer else cut
            divisible = (low < cut) & (cut < stop)
            done.append((nodes[~divisible], terms[~divisible]))
            log_done = np.logaddexp(log_done, log_sum(terms[~divisible]))
            if not divisible.any():
                break
            whole = np.logaddexp.reduce(terms[divisible], axis=1)
            low = np.concatenate([low[divisible], cut[divisible]])
            stop = np.concatenate([cut[divisible], stop[divisible]])
            nodes, terms = self._rule(low, stop)
            halves = np.logaddexp(*np.split(np.logaddexp.reduce(terms, axis=1), 2))
            log_total = np.logaddexp(log_done, log_sum(halves))
            change = np.abs(np.exp(whole - log_total) - np.exp(halves - log_total))
            budget -= len(whole)
            settled = ~(change > _TOLERANCE)
            if not rounds_left or 2 * np.count_nonzero(~settled) > budget:
                settled[:] = True
            log_errors.append(np.log(np.nansum(change[settled])) + log_total)
            both = np.tile(settled, 2)
            done.append((nodes[both], terms[both]))
            log_done = np.logaddexp(log_done, log_sum(terms[both]))
            low, stop, nodes, terms = (part[~both] for part in (low, stop, nodes, terms))
        nodes, terms = (np.concatenate(parts) for parts in zip(*done, strict=True))
        order = np.argsort(nodes[:, 0])
        self.edges: Array = np.append(nodes[order, 0], edges[-1])
        self.log_integral = log_sum(terms)
        weights = np.exp(terms[order] - self.log_integral)
        weights /= weights.sum()
        self.nodes: Array = nodes[order][weights > 0]
        self.weights: Array = weights[weights > 0]
        self._masses: Array = weights.sum(axis=1)
        rounding = 4 * self.density.caller.epsilon * (1 + abs(self.log_integral))
        self.error = float(np.exp(np.array(log_errors) - self.log_integral).sum()) + rounding

    @functools.cached_property
    def _totals(self) -> Array:
        return np.append(0.0, np.cumsum(self._masses))

    def cdf(self, x: Array) -> Array:
        """The share of the mass at or below x."""
        stop = np.clip(np.floor(x) + 1 if self.integer else x, self.edges[0], self.edges[-1])
        cell = np.searchsorted(self.edges, stop, side="right") - 1
        shares = self._totals[cell]
        inside = stop > self.edges[cell]
        if inside.any():
            terms = self._rule(self.edges[cell[inside]], stop[inside])[1]
            part = np.exp(terms - self.log_integral).sum(axis=1)
            shares[inside] += np.minimum(part, self._masses[cell[inside]])
        return np.asarray(np.minimum(shares, 1.0))

    def quantiles(self, levels: Array) -> Array:
        """Rough quantiles: each is in the right cell."""
        cell = np.searchsorted(self._totals, levels * self._totals[-1]) - 1
        cell = np.clip(cell, 0, len(self._masses) - 1)
        fraction = np.nan_to_num((levels - self._totals[cell]) / self._masses[cell])
        x = grids.between(self.edges[cell], self.edges[cell + 1], np.clip(fraction, 0, 1))
        return np.minimum(np.floor(x), self.edges[cell + 1] - 1) if self.integer else x
