"""Fit a `TMixture` to a target, so that the greatest f/g is small."""

from __future__ import annotations

import math

import attrs
import numpy as np

from ...arrays import Array, log_sum
from ...search.objective import Mode, Objective
from .t_mixture import TMixture

_N_POINTS = 3000
_MOST_ROUNDS = 24
# Components times dimensions, to which the cost of a proposal is proportional.
_MOST_COLUMNS = 300
_GOOD_ACCEPTANCE = 0.35
# The least weight of the component that is wide everywhere.
_GUARD = 0.02


def _axes(covariance: Array) -> Array:
    width = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(width, width) + 1e-12 * np.eye(len(width))
    return np.asarray(np.linalg.cholesky(correlation).T * width)


def _first_fit(objective: Objective, modes: list[Mode]) -> TMixture:
    """A component for each mode, after a wide one with very heavy tails."""
    modes = [mode for mode in modes if mode.log_mass > modes[0].log_mass - 30]
    masses = np.exp([mode.log_mass - modes[0].log_mass for mode in modes]) + 0.02
    masses /= masses.sum()
    centres = np.array([mode.x for mode in modes])
    centre, d = masses @ centres, centres.shape[1]
    spread = sum(mass * mode.covariance for mass, mode in zip(masses, modes, strict=True))
    spread = 4 * (spread + np.diag(masses @ (centres - centre) ** 2))
    # The uniform helps only if the box is not vastly larger than the mass.
    snug = np.all(objective.support.high - objective.support.low < 1e3 * np.sqrt(np.diag(spread)))
    box = objective.support if snug else None
    weights = np.array([0.1, *masses, *[0.1] * (box is not None)])
    return TMixture(
        np.array([centre, *centres]),
        np.array([_axes(spread), *(_axes(mode.covariance) for mode in modes)]),
        np.array([0.5, *[4.0 + d / 2] * len(modes)]),
        weights / weights.sum(),
        box,
    )


def _refitted(fit: TMixture, x: Array, weight: Array) -> TMixture:
    """One step of expectation-maximisation, with the old fit counted as a few points."""
    parts = fit.log_parts(x) + np.log(fit.weights)[:, None]
    shares = np.exp(parts - np.logaddexp.reduce(parts, axis=0)) * weight
    centres, axes, d = fit.centres.copy(), fit.axes.copy(), x.shape[1]
    for k in range(1, len(centres)):
        if shares[k].sum() > 1e-6:
            offset, share = x - centres[k], shares[k] / shares[k].sum()
            # Far points count for less, or a heavy tail would blow the shape up.
            distance = (np.linalg.solve(axes[k].T, offset.T) ** 2).sum(axis=0)
            trust = 1 / (1 + 2 * d * (share @ share))
            pull = trust * share * np.minimum(1.0, 4 * d / distance)
            move = pull @ offset
            centres[k], offset = centres[k] + move, offset - move
            axes[k] = _axes((1 - trust) * axes[k].T @ axes[k] + (offset.T * pull) @ offset)
    return attrs.evolve(fit, centres=centres, axes=axes)


def _reweighted(fit: TMixture, x: Array, log_f: Array) -> TMixture:
    """Weights that make the greatest f/g at these points small."""
    parts = fit.log_parts(x)
    top = parts.max(axis=0)
    parts, weights = np.exp(parts - top), fit.weights
    for sharpness in np.geomspace(1, 30, 40):
        g = weights @ parts
        log_ratio = log_f - top - np.log(g)
        stress = np.exp(sharpness * (log_ratio - log_ratio.max()))
        pull = parts @ (stress / g) / stress.sum()
        weights = np.maximum(weights * np.clip(pull, 0.05, 20) ** (1 / (1 + sharpness)), 1e-9)
        weights[0] = max(weights[0], _GUARD)
        weights /= weights.sum()
    # A light component that is only just heavy enough would leave gaps between the known points.
    weights = weights + 0.15 / len(weights)
    return attrs.evolve(fit, weights=weights / weights.sum())


def _patched(
    fit: TMixture, objective: Objective, x: Array, log_f: Array, log_aim: float, n: int
) -> TMixture:
    """With up to n more components, each where f/g is now highest and just heavy enough."""
    log_g = fit.logpdf(x)
    for _ in range(n):
        worst = int(np.argmax(log_f - log_g))
        if log_f[worst] - log_g[worst] < log_aim:
            break
        point, k = x[worst], len(fit.df)
        nearest = 1 + np.argmax(fit.log_parts(point[None])[1:k, 0])
        scale = objective.scale(point, np.sqrt((fit.axes[nearest] ** 2).sum(axis=0)))
        fit = TMixture(
            np.concatenate([fit.centres, point[None]]),
            np.concatenate([fit.axes, 1.5 * _axes(objective.mode(point, scale).covariance)[None]]),
            np.append(fit.df, fit.df[1]),
            np.insert(fit.weights, k, 0.0),
            fit.box,
        )
        part = fit.log_parts(x)[k]
        log_weight = float(np.clip(log_f[worst] - log_aim - part[worst], -20, -1))
        fit.weights[k] = math.exp(log_weight)
        log_g = np.logaddexp(log_g, log_weight + part)
    return attrs.evolve(fit, weights=fit.weights / fit.weights.sum())


def _worst_points(fit: TMixture, objective: Objective, x: Array, log_f: Array) -> Array:
    """Local maxima of f/g, from the worst of the known points."""
    ratio = Objective(lambda points: objective(points) - fit.logpdf(points), objective.support)
    ranked = np.argsort(fit.logpdf(x) - log_f)
    starts = x[ranked[np.unique(np.geomspace(1, min(len(x), 300), 12).astype(int)) - 1]]
    scale = np.sqrt((fit.axes[1] ** 2).sum(axis=0))
    tops = ratio.random_search(starts, scale, 10, np.random.default_rng(len(x)))
    best = tops[np.argsort(-ratio(tops))[[0, len(tops) // 2]]]
    return np.concatenate([tops, [ratio.maximise(start, scale, 1)[0] for start in best]])


@attrs.frozen(eq=False)
class Fit:
    """A proposal, and the points that it has been held against.

    Attributes
    ----------
    n_rounds : int
        Of fitting so far.
    """

    objective: Objective
    proposal: TMixture
    x: Array
    log_f: Array
    n_rounds: int = 0

    @classmethod
    def start(cls, objective: Objective, modes: list[Mode]) -> Fit:
        proposal = _first_fit(objective, modes)
        return cls(objective, proposal, proposal.centres[1:], objective(proposal.centres[1:]))

    def log_M(self, proposal: TMixture | None = None) -> float:
        return float((self.log_f - (proposal or self.proposal).logpdf(self.x)).max())

    def knowing(self, x: Array) -> Fit:
        log_f = self.objective(x)
        x, log_f = x[log_f > -np.inf], log_f[log_f > -np.inf]
        return attrs.evolve(self, x=np.concatenate([self.x, x]), log_f=np.append(self.log_f, log_f))

    def improved(self) -> Fit:
        fit, d, proposals = self, self.x.shape[1], []
        for round_ in range(self.n_rounds, self.n_rounds + _MOST_ROUNDS):
            proposal, known = fit.proposal, len(fit.x)
            proposals.append(proposal)
            # Even weights explore around the light components, which sit where the fit was worst.
            even = (proposal.weights + 1 / len(proposal.weights)) / 2
            explorer = attrs.evolve(proposal, weights=even)
            fit = fit.knowing(explorer.sample(_N_POINTS, np.random.default_rng(round_)))
            x = fit.x[known:]
            log_weight = fit.log_f[known:] - explorer.logpdf(x) - math.log(_N_POINTS)
            log_mass = log_sum(log_weight)
            fit = fit.knowing(_worst_points(proposal, self.objective, fit.x, fit.log_f))._thinned()
            log_M, room = fit.log_M(), _MOST_COLUMNS // d - len(proposal.df)
            # Each component costs time in every proposal, so the more there are the less will do.
            if log_mass - log_M > math.log(_GOOD_ACCEPTANCE / (1 + round_ / 6)) or room <= 0:
                break
            if round_ < 2 + d // 4 and len(x):
                proposal = _refitted(proposal, x, np.minimum(np.exp(log_weight - log_mass), 0.02))
            else:
                aim, n = max(log_mass + 0.7, log_M - 5), min(room, 2 + 16 // d)
                proposal = _patched(proposal, self.objective, fit.x, fit.log_f, aim, n)
            fit = attrs.evolve(fit, proposal=_reweighted(proposal, fit.x, fit.log_f))
        # All are judged on the same points, since later rounds have looked harder.
        best = min(proposals, key=lambda proposal: fit.log_M(proposal) + 0.01 * len(proposal.df))
        return attrs.evolve(fit, proposal=best, n_rounds=round_ + 1)

    def _thinned(self) -> Fit:
        ranked = np.argsort(self.proposal.logpdf(self.x) - self.log_f)
        kept = np.concatenate([ranked[:4000], ranked[4000::4]])
        return attrs.evolve(self, x=self.x[kept], log_f=self.log_f[kept])
